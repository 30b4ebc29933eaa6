skip_if_not_installed("msm")
cav <- subset(msm::cav, PTNUM %in% unique(PTNUM)[1:200])
moves <- c("1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4")
cells <- rbind(c(1, 2), c(2, 1), c(2, 3), c(3, 2), c(1, 4), c(2, 4), c(3, 4))
in_msm <- function(data, cells, ...) {
  msm::msm(state ~ years, PTNUM, data, replace(matrix(0, 4, 4), cells, 0.1), deathexact = 4,
           center = FALSE, ..., control = list(fnscale = 1000, reltol = 1e-14, maxit = 1000))
}
close <- function(ours, theirs) expect_equal(as.vector(ours), as.vector(theirs), tolerance = 1e-3)
tenth <- function(x) x / 10  # only R knows it
own <- list("1 -> 2" = ~ tenth(dage), "2 -> 1" = ~ 1, "2 <-> 3" = ~ 1, "1 -> 4" = NULL,
            "2 -> 4" = ~ 1, "3 -> 4" = ~ 1)
fit <- multistate(state ~ sex, cav, own, id = PTNUM, time = years, death = state == 4)
plain <- multistate(state ~ 1, cav, moves, id = PTNUM, time = years, death = state == 4)
theirs <- in_msm(transform(cav, decades = dage / 10), cells,
                 covariates = list("1-2" = ~ decades, "1-4" = ~ sex))
new <- data.frame(sex = 1, dage = 40)
at <- list(decades = 4, sex = 1)

test_that("the estimates are msm's, with a formula for each move", {
  expect_named(coef(fit), c("1->2[tenth(dage)]", "1->4[sex]"))
  of <- function(matrices) c(matrices$decades[1, 2], matrices$sex[1, 4])
  close(coef(fit), of(theirs$Qmatrices))
  close(sqrt(diag(vcov(fit))), of(theirs$QmatricesSE))
  close(exp(confint(fit)[1, ]), msm::hazard.msm(theirs)$decades[1, 2:3])
  close(broom::tidy(fit)$std.error, of(theirs$QmatricesSE))
  close(AIC(fit), theirs$minus2loglik + 2 * 9)
  close(anova(plain, fit)$Chisq[2], in_msm(cav, cells)$minus2loglik - theirs$minus2loglik)
  expect_equal(anova(fit)$Df[2], 1)
  expect_output(print(fit), "Multistate model")
  expect_output(print(summary(fit)), "1->4[sex]", fixed = TRUE)
})

test_that("forecasts for new people are msm's", {
  chances <- msm::pmatrix.msm(theirs, 5, covariates = at)
  close(rates(fit, newdata = new)$estimate, msm::qmatrix.msm(theirs, at)$estimates[cells])
  close(states(fit, 5, newdata = new, from_state = 2)$probability, chances[2, ])
  close(predict(fit, new, times = 5), 1 - chances[1, 4])
  close(time_in_states(fit, 5, newdata = new)$estimate, msm::totlos.msm(theirs, tot = 5, covariates = at))
  close(mean_stay(fit, newdata = new)$estimate, msm::sojourn.msm(theirs, at)$estimates)
  women <- transform(cav[!duplicated(cav$PTNUM), ], sex = 1)
  end <- max(cav$years)
  close(tail(curves_by(fit, "sex")$surv, 1), mean(predict(fit, women, times = end)))
  expect_error(rates(fit, newdata = new["dage"]), "sex")
  expect_error(predict(fit, new), "Each move has its own")
})

test_that("the observed moves are msm's table", {
  counts <- msm::statetable.msm(state, PTNUM, cav)
  expect_equal(observed_moves(fit), counts)
  check <- goodness_of_fit(fit)
  by_previous <- as.data.frame(check, by = "previous")
  close(by_previous$observed, t(counts[, 1:3]))
  close(sum(as.data.frame(check)$observed), sum(counts[, 1:3]))
})

test_that("states may be a factor, and partly known", {
  coded <- transform(cav, state = replace(state, state < 4 & years > 0 & seq_along(state) %% 9 == 0, 99))
  expected <- -in_msm(coded, cells, censor = 99, censor.states = 1:3)$minus2loglik / 2
  expect_equal(update(plain, data = coded, unknown = list("99" = 1:3))$loglik[1], expected)
  coded$grade <- factor(coded$state, labels = c("none", "mild", "severe", "dead", "alive"))
  named <- multistate(grade ~ 1, coded, id = PTNUM, time = years, death = grade == "dead",
                      transitions = c("severe <-> mild <-> none", paste(levels(coded$grade)[1:3], "-> dead")),
                      unknown = list(alive = c("none", "mild", "severe")), initial = "none")
  expect_equal(named$loglik[1], expected)
  expect_equal(states(named, 1)$state, c("none", "mild", "severe", "dead"))
})

stages <- c("1 -> 2 -> 3", "1 -> 4", "2 -> 4", "3 -> 4")
stated <- c("1 as 2" = 0.02, "2 as 1" = 0.2, "2 as 3" = 0.05, "3 as 2" = 0.1)
hidden <- multistate(state ~ 1, cav, stages, stated, PTNUM, years, state == 4, firstobs == 1)

test_that("misreadings take each of their forms", {
  errors <- replace(matrix(0, 4, 4), cells[1:4, ], stated)
  theirs <- msm::msm(state ~ years, PTNUM, cav, replace(matrix(0, 4, 4), cells[-c(2, 4), ], 0.1),
                     ematrix = errors, deathexact = 4, obstrue = firstobs, fixedpars = 6:9,
                     control = list(fnscale = 1000, reltol = 1e-14, maxit = 1000))
  expect_equal(hidden$loglik[1], -theirs$minus2loglik / 2)
  chances <- state_probabilities(hidden)
  expect_equal(rownames(chances), rownames(cav))
  lived <- !cav$PTNUM %in% cav$PTNUM[cav$state == 4]  # msm's smoothing takes a death as undated
  close(as.matrix(chances[lived, as.character(1:4)]), msm::viterbi.msm(theirs)$pstate[lived, ])
  expect_equal(rownames(update(hidden, misread = names(stated))$misreadings), names(stated))

  is_older <- cav$dage > 30
  cav$chance <- 0.02
  mixed <- update(hidden, misread = list("1 as 2" = "chance", "2 as 1" = ~ is_older, "2 as 3" = "estimate",
                                         "3 as 2" = study_counts(9e5, 1e6)))
  expect_equal(nrow(mixed$misreadings), 4)
  close(mixed$misreadings["3 as 2", "estimate"], 0.1)
  varied <- as.data.frame(sensitivity_analysis(hidden, misread = list("2 as 1" = c(0.1, 0.2))))
  close(tail(varied$log_likelihood, 1), -theirs$minus2loglik / 2)
  expect_error(update(hidden, misread = c(stated, "1 as 2" = 0.3)), "a name of its own")
  expect_error(update(hidden, transitions = list("1 -> 2" = ~ sex, "2 -> 3")), "a name of its own")
})

test_that("new data need the columns of `initial`", {
  later <- subset(cav, years > 3 & state < 4)
  fit <- multistate(pmin(state, 2) ~ 1, later, "1 -> 2", c("1 as 2" = 1e-9, "2 as 1" = 0.1), PTNUM, years,
                    initial = ~ tenth(dage))
  logit <- summary(fit)[c("initial[2][Intercept]", "initial[2][tenth(dage)]"), "estimate"]
  close(states(fit, min(later$years), newdata = new)$probability[2], plogis(sum(logit * c(1, 4))))
  expect_error(states(fit, 5, newdata = new["sex"]), "dage")
})

test_that("advice on a move's formula is in R's syntax", {
  cav$lived <- !cav$PTNUM %in% cav$PTNUM[cav$state == 4]
  said <- capture_warnings(multistate(1 + (state == 4) ~ lived, cav, "1 -> 2", id = PTNUM, time = years))
  expect_match(said, "list('1->2' = '~ <the other terms>')", fixed = TRUE, all = FALSE)
})

test_that("na.fail looks in each move's formula", {
  expect_error(update(plain, transitions = replace(own, 1, c(~ pdiag)), na.action = na.fail,
                      data = transform(cav, pdiag = replace(pdiag, 1, NA))), "missing values in pdiag")
})

test_that("a term is tested in the moves that have the main formula", {
  skip_if_not_installed("car")
  skip_if_not_installed("emmeans")
  without <- in_msm(transform(cav, decades = dage / 10), cells, covariates = list("1-2" = ~ decades))
  table <- drop1(fit, test = "Chisq")
  expect_equal(table$Df, c(NA, 1))
  expect_equal(table$LRT[2], without$minus2loglik - theirs$minus2loglik, tolerance = 1e-2)
  close(table$AIC, c(AIC(theirs), AIC(without)))
  close(car::Anova(fit, test.statistic = "Wald")$Chisq, coef(fit)[2]^2 / vcov(fit)[2, 2])
  first <- cav[!duplicated(cav$PTNUM), ]
  expect_equal(model.frame(fit)$sex, first$sex)
  close(predict(fit, hazard = "1->2"), (first$dage - mean(first$dage)) / 10 * coef(fit)[[1]])
  close(summary(pairs(emmeans::emmeans(fit, "sex", hazard = "1->4")))$estimate, -coef(fit)[2])
  expect_error(emmeans::emmeans(fit, "sex"), "'1->2', '1->4'")
})

test_that("it is drawn, bootstrapped and saved", {
  pdf(NULL)
  on.exit(dev.off())
  expect_silent({
    plot(fit, by = "sex")
    plot_states(fit, newdata = new)
    plot_diagram(fit)
    plot_curves(fit, kind = "hazard")
    plot(goodness_of_fit(fit))
  })
  resampled <- suppressWarnings(bootstrap_fit(plain, 40, seed = 1))
  expect_equal(rates(resampled)$std_err, rates(plain)$std_err, tolerance = 0.3)
  expect_equal(rates(unserialize(serialize(fit, NULL)), newdata = new), rates(fit, newdata = new))
})
