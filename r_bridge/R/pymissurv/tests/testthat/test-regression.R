people$site <- gl(3, 1, 300, labels = c("x", "y", "z"))
people$noise <- replace(sin(people$who), c(2, 5, 9), NA)
rows <- merge(visits, people[c("who", "site", "noise")])
exact <- function(formula, ...) adjusted_ph(formula, rows, 1, 1, id = who, time = visit, ...)
cloglog <- function(right, data = rows) {
  glm(reformulate(c("factor(visit)", right), "result"), binomial("cloglog"), data, epsilon = 1e-14)
}
gain <- function(small, large) deviance(small) - deviance(large)
close <- function(ours, theirs, tolerance = 1e-5) {
  expect_equal(as.vector(unlist(ours)), as.vector(unlist(theirs)), tolerance = tolerance)
}
fit <- adjusted_ph(result ~ age + arm * site, rows, 1, 1, id = who, time = visit)
plain <- cloglog(c("age", "arm * site"))
patients$ecog <- factor(pmin(patients$ph.ecog, 2))
cox_fit <- function(formula, ...) validation_ph(formula, patients, gold = Surv(time, status), ...)
robust <- function(formula, ...) coxph(formula, patients, robust = TRUE, eps = 1e-11, model = TRUE, ...)

test_that("terms, model.frame and model.matrix are coxph's", {
  powers <- function(x) cbind(x / 60, (x / 60)^3)
  limit <- 5
  formula <- Surv(time, status) ~ splines::ns(age, 2) + ecog + powers(pat.karno) + I(wt.loss > limit) +
    strata(sex) + ecog:wt.loss
  ours <- suppressWarnings(cox_fit(formula))
  theirs <- robust(formula)
  expect_equal(labels(terms(ours)), labels(terms(theirs)))
  matrix <- model.matrix(ours)
  expect_equal(dimnames(matrix), list(rownames(model.matrix(theirs)), names(coef(ours))))
  close(matrix, model.matrix(theirs))
  expect_equal(attr(matrix, "assign"), attr(model.matrix(theirs), "assign"))
  close(model.matrix(ours, patients[2:4, ]), model.matrix(theirs)[1:3, ])
  frame <- model.frame(ours)
  expect_equal(dimnames(frame), dimnames(model.frame(theirs)[-1]))
  for (name in names(frame)) close(as.numeric(frame[[name]]), as.numeric(model.frame(theirs)[[name]]))
  close(model.matrix(fit), model.matrix(~ age + arm * site, people)[, -1])
})

test_that("drop1, add1, extractAIC and step are glm's", {
  close(extractAIC(fit, k = 3), extractAIC(plain, k = 3))
  close(deviance(fit), deviance(plain))
  ours <- drop1(fit, test = "Chisq")
  expect_equal(rownames(ours), c("<none>", "age", "arm:site"))
  close(ours, drop1(plain, c("age", "arm:site"), test = "LRT")[-2])
  small <- update(fit, . ~ arm)
  close(add1(small, ~ . + age + site, test = "Chisq"),
        add1(cloglog("arm"), ~ . + age + site, test = "LRT")[-2])
  theirs <- step(glm(result ~ factor(visit) + age + arm * site, binomial("cloglog"), rows),
                 list(lower = ~ factor(visit)), trace = 0)
  chosen <- step(fit, trace = 0)
  expect_equal(labels(terms(chosen)), labels(terms(theirs))[-1])
  close(chosen$anova$AIC, theirs$anova$AIC)
  expect_true("age" %in% labels(terms(step(small, ~ arm + age, trace = 0))))
  layered <- adjusted_ph(result ~ age + arm + strata(site), rows, 1, 1, id = who, time = visit)
  expect_equal(labels(terms(step(layered, trace = 0))), c("age", "strata(site)"))
})

test_that("with missing covariates, every test is on the same subjects", {
  gaps <- suppressWarnings(adjusted_ph(result ~ age + noise, rows, 1, 1, id = who, time = visit))
  fits <- lapply(list(NULL, "age", c("age", "noise")), cloglog, na.omit(rows))
  expect_silent(table <- anova(gaps))
  close(table$Chisq[-1], c(gain(fits[[1]], fits[[2]]), gain(fits[[2]], fits[[3]])))
  close(drop1(gaps, test = "Chisq")["noise", "LRT"], table$Chisq[3])
  expect_error(suppressWarnings(add1(update(gaps, . ~ age), "noise")), "different subjects")
  expect_error(step(gaps, trace = 0), "number of rows in use has changed")
})

test_that("a term goes with its columns from R, and with its steps in time", {
  powers <- function(x) cbind(x, x^2)
  ours <- drop1(exact(result ~ powers(age) + arm, time_varying = list(arm = 2)), test = "Chisq")
  full <- cloglog(c("poly(age, 2)", "arm", "I((arm == 'a') * (visit > 2))"))
  expect_equal(ours$Df, c(NA, 2, 2))
  close(ours$LRT[-1], c(gain(cloglog(labels(terms(full))[-(1:2)]), full), gain(cloglog("poly(age, 2)"), full)))
  expect_error(model.matrix(exact(result ~ arm, time_varying = list(arm = 2))), "time_varying")
})

test_that("there is no likelihood test with sampling weights or clusters", {
  clustered <- exact(result ~ age, cluster = who %% 50)
  for (each in list(cox_fit(Surv(time, status) ~ age), clustered)) {
    for (generic in c(drop1, step, extractAIC, anova)) expect_error(generic(each), "no true likelihood")
  }
  expect_error(drop1(kaplan_meier(Surv(time, status) ~ sex, lung)), "needs a regression")
})

test_that("Anova is car's own, by the likelihood ratio or by Wald", {
  skip_if_not_installed("car")
  close(car::Anova(fit), car::Anova(plain)[-1, ])
  expect_error(car::Anova(fit, type = 3), "Wald")
  formula <- Surv(time, status) ~ age + sex * ecog
  ours <- suppressWarnings(cox_fit(formula))
  for (type in 2:3) {
    close(car::Anova(ours, type = type),
          suppressWarnings(car::Anova(robust(formula), type = type, test.statistic = "Wald")))
  }
  expect_error(car::Anova(ours, test.statistic = "LR"), "no true likelihood")
  clustered <- exact(result ~ age + arm, cluster = who %% 50)
  close(car::Anova(clustered)[["Pr(>F)"]], coef(summary(clustered))[, 5])
})

test_that("glht and emmeans give coxph's contrasts", {
  skip_if_not_installed("multcomp")
  skip_if_not_installed("emmeans")
  decades <- function(x) floor(x / 10)
  formula <- Surv(time, status) ~ decades(age) + ecog * sex + factor(inst > 10)
  ours <- suppressWarnings(cox_fit(formula))
  theirs <- robust(formula)
  for (average in c(FALSE, TRUE)) {
    tukey <- lapply(list(ours, theirs), function(x) {
      suppressWarnings(multcomp::glht(x, multcomp::mcp(ecog = "Tukey", interaction_average = average)))
    })
    expect_equal(coef(tukey[[1]]), coef(tukey[[2]]), tolerance = 1e-5)
    close(vcov(tukey[[1]]), vcov(tukey[[2]]))
  }
  paired <- function(x, ...) {
    summary(pairs(emmeans::emmeans(x, ~ ecog | sex, ...), adjust = "none"), type = "response", infer = TRUE)
  }
  formula <- Surv(time, status) ~ decades(age) + ecog * sex
  ours <- suppressWarnings(cox_fit(formula))
  shown <- c("ratio", "SE", "asymp.LCL", "p.value")
  close(paired(ours)[shown], paired(robust(formula), data = patients)[shown])
  grid <- summary(emmeans::ref_grid(ours, at = list(age = 70)))
  close(grid[c("prediction", "SE")], predict(ours, grid, se.fit = TRUE))

  clustered <- exact(result ~ arm + offset(age / 2), cluster = who %% 50)
  p <- coef(summary(clustered))[, 5]
  close(summary(multcomp::glht(clustered, multcomp::mcp(arm = "Tukey")))$test$pvalues, p)
  close(summary(pairs(emmeans::emmeans(clustered, "arm")))$p.value, p)
})

test_that("with death, a term is tested in every hazard that has it", {
  skip_if_not_installed("car")
  skip_if_not_installed("emmeans")
  cohort <- simulate_data("illness_death", 600, shape = 1, seed = 1)
  cohort <- transform(cohort, sex = gl(2, 1, 600)[id], albumin = sin(id))
  with_death <- function(formula, ...) {
    adjusted_ph(formula, cohort, 0.8, 0.98, death = Surv(futime, died), baseline = "exponential", ...)
  }
  both <- with_death(result ~ sex + albumin)
  close(drop1(both, "sex", test = "Chisq")[2, c("Df", "LRT")],
        c(3, 2 * (logLik(both) - logLik(with_death(result ~ albumin)))))
  of_sex <- grep("sex", names(coef(both)))
  close(car::Anova(both, test.statistic = "Wald")["sex", 1:2],
        c(3, mahalanobis(coef(both)[of_sex], 0 * of_sex, vcov(both)[of_sex, of_sex])))
  difference <- function(...) summary(pairs(emmeans::emmeans(both, "sex", ...), reverse = TRUE))$estimate
  close(c(difference(), difference(hazard = "death_after")), coef(both)[of_sex[-2]])
  expect_error(model.matrix(both), "for each hazard")
  apart <- with_death(result ~ sex + albumin, death_formula = ~ sex)
  expect_equal(c(drop1(apart, "sex")$Df[2], car::Anova(apart, test.statistic = "Wald")$Df), c(1, 1, 1))
  expect_error(car::Anova(with_death(result ~ sex, death_formula = ~ sex), test.statistic = "Wald"),
               "repeats the main one")
})

test_that("a referral fit has time ratios, and likelihood tests only by the full method", {
  skip_if_not_installed("emmeans")
  cohort <- simulate_data("referral_cohort", 1500, seed = 1)
  referred <- function(right, method = "full") {
    referral_regression(reformulate(right, "Surv(entry, time, status)"), cohort, 15, method = method)
  }
  full <- suppressWarnings(referred(c("age", "alcohol")))
  close(drop1(full, "alcohol", test = "Chisq")$LRT[2],
        2 * (logLik(full) - logLik(suppressWarnings(referred("age")))))
  close(model.matrix(full), model.matrix(~ age + alcohol, cohort))
  ratio <- summary(pairs(emmeans::emmeans(full, "alcohol"), reverse = TRUE), type = "response")$ratio
  close(ratio, exp(coef(full)[["alcohol"]]))
  expect_error(drop1(suppressWarnings(referred("age", "hybrid"))), "no true likelihood")
})

test_that("predict treats missing values as coxph does", {
  formula <- Surv(time, status) ~ age + meal.cal + ecog
  new <- patients[c(1:5, 14), ]
  for (action in c(na.omit, na.exclude)) {
    ours <- suppressWarnings(cox_fit(formula, na.action = action, subset = age > 45))
    theirs <- coxph(formula, patients, subset = age > 45, na.action = action, robust = TRUE, eps = 1e-11)
    close(predict(ours, se.fit = TRUE), predict(theirs, se.fit = TRUE))
  }
  expect_equal(names(predict(ours)), rownames(patients)[patients$age > 45])
  expect_equal(predict(ours, new, "risk"), predict(theirs, new, "risk"), tolerance = 1e-5)
  expect_equal(predict(ours, new, na.action = na.omit), predict(theirs, new, na.action = na.omit),
               tolerance = 1e-5)
  expect_error(predict(ours, new, na.action = na.fail), "missing values")
  expect_equal(predict(ours, new[3, ]), c(`3` = NA_real_))
  chances <- predict(ours, new, times = c(100, 300))
  expect_equal(unname(which(is.na(chances[, 2]))), c(3, 5, 6))
  close(chances[c(1, 2, 4), ], t(summary(survfit(theirs, new[c(1, 2, 4), ]), times = c(100, 300))$surv))
  expect_true(all(is.na(predict(ours, new[3, ], times = 100))))
  # With a row for each test, there is a value for each subject.
  padded <- predict(suppressWarnings(exact(result ~ noise, na.action = na.exclude)), reference = "zero")
  close(padded, people$noise * coef(cloglog("noise"))[["noise"]])
})

test_that("an option gives R's names, wherever they show or are taken", {
  before <- options(pymissurv.names = "r")
  on.exit(options(before))
  patients$old <- patients$age > 65
  patients$`half loss` <- patients$wt.loss / 2
  halves <- function(x) factor(x > 80, labels = c("low", "high"))
  formula <- Surv(time, status) ~ sex + ecog + old + ecog:sex + poly(age, 2) + halves(ph.karno) +
    old:`half loss` + I(age > 50)
  ours <- suppressWarnings(validation_ph(formula, patients, gold = Surv(time, status)))
  theirs <- coef(coxph(formula, patients, eps = 1e-11))
  expect_equal(coef(ours)[names(theirs)], theirs, tolerance = 1e-5)
  stepped <- exact(result ~ arm + site, time_varying = list(sitey = 2))
  plan <- plan_validation(Surv(time, status) ~ sex + old, patients, "oldTRUE", 50)
  expect_output(print(plan), "Whom to validate")
  options(pymissurv.names = "other")
  expect_error(exact(result ~ arm), 'must be "r" or "python"')
  options(before)  # a fit keeps its names

  for (shown in list(rownames(vcov(ours)), rownames(confint(ours)), rownames(summary(ours)),
                     rownames(hazard_ratios(ours)), colnames(model.matrix(ours)),
                     colnames(fit_detail(ours, "covariance")))) {
    expect_equal(shown, names(coef(ours)))
  }
  expect_output(print(ours), "\noldTRUE +[0-9]")
  expect_named(coef(stepped), c("arma", "sitey[up to 2]", "sitey[after 2]", "sitez"))
  close(hazard_ratio_curve(stepped, "sitey", 3)$estimate, exp(coef(stepped)[3]))
  expect_equal(rownames(profile_intervals(stepped, "arma")), "arma")
  varied <- sensitivity_analysis(unserialize(serialize(stepped, NULL)), sensitivity = c(0.9, 1))
  expect_equal(unique(as.data.frame(varied)$term), names(coef(stepped)))
  plot(varied, term = "arma", file = file <- tempfile(fileext = ".svg"))
  said <- c(capture.output(print(varied), print(stepped)), readLines(file))
  expect_false(any(grepl("[T.", said, fixed = TRUE)))
  expect_equal(rownames(drop1(stepped)), c("<none>", "arm", "site"))
  expect_named(coef(suppressWarnings(bootstrap_fit(stepped, 5))), names(coef(stepped)))
  expect_named(coef(exact(result ~ arm)), "arm[T.a]")
})

test_that("data sets and generators arrive", {
  expect_equal(load_dataset("pbcseq")$bili, pbcseq$bili)
  expect_equal(levels(load_dataset("pbcseq")$sex), levels(pbcseq$sex))
  expect_error(load_dataset(), "pbc_ascites")
  expect_error(simulate_data("study"), "repeated_tests")
  drawn <- function() {
    set.seed(1)
    simulate_data("repeated_tests", 4000, hazard_ratio = 1, survival = c(0.8, 0.5), sensitivity = 1,
                  specificity = 1)
  }
  tests <- drawn()
  expect_identical(tests, drawn())
  close(tapply(tests$result, tests$time, mean), c(0.2, 0.5), tolerance = 0.05)
  others <- list(
    simulate_data("stages", 20, rates = c("1 -> 2" = 0.3, "2 -> 3" = 0.1), misread = c("1 as 2" = 0.1)),
    simulate_data("illness_death", 20, gaps = c(1, 2)),
    simulate_data("uniform_endpoints", 20, missing = c(0.2, 0.5), max_delay = 2),
    simulate_data("wiener_endpoints", 20, pilot = 5, visits = 1:3),
    simulate_data("chart_review", 50, reviews = 20),
    simulate_data("infection_survey", 200, episodes = 20, survival = 0.9^(1:30), window = c(1, 40),
                  sensitivity = function(day) 0.9)
  )
  for (each in others) expect_gte(nrow(each), 20)
  expect_s3_class(simulate_data("gamma_process_survival", limit = -0.5, n_visits = 3), "survfit")
})
