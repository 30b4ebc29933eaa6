test_that("the caller's own functions work in a formula, and on new data", {
  decades <- function(x) floor(x / 10)
  log <- function(x) x^2 / 1000
  powers <- function(x) cbind(x / 60, (x / 60)^3)
  new <- patients[c(3, 8, 20), ]
  for (right in c("decades(age) * sex", "log(age) + strata(decades(age) > 5)", "powers(age):sex",
                  "I(qnorm(age / 100) + 1)")) {
    formula <- as.formula(paste("Surv(time, status) ~", right))
    fit <- as_cox(formula)
    theirs <- coxph(formula, patients, eps = 1e-11)
    expect_equal(sort(unname(coef(fit))), sort(unname(coef(theirs))), tolerance = 1e-6)
    expect_equal(predict(fit, new, reference = "zero"), predict(theirs, new, reference = "zero"),
                 tolerance = 1e-6)
  }
  fit <- as_cox(Surv(time, status) ~ decades(age) + patients$meal.cal, subset = !is.na(meal.cal))
  expect_named(coef(fit), c("decades(age)", "patients$meal.cal"))
  expect_equal(rownames(vcov(fit)), names(coef(fit)))
  expect_error(curves_by(fit, "age"), "inside `decades(age)`", fixed = TRUE)
  expect_error(as_cox(Surv(time, status) ~ pspline(age)), "penalised")
  expect_error(as_cox(Surv(time, status) ~ decades(age), gold_covariates = c(age = "wt.loss")),
               "has a gold version")
  died <- function(status) status == 2
  expect_equal(kaplan_meier(Surv(time, died(status)) ~ 1, lung)$curve$surv,
               survfit(Surv(time, status) ~ 1, lung)$surv)
})

test_that("there need be no data frame", {
  fit <- with(visits, adjusted_ph(result ~ age + arm, sensitivity = 1, specificity = 1, id = who,
                                  time = visit, subset = age > -2))
  expect_equal(coef(fit), coef(perfect(subset(visits, age > -2))))
})

test_that("summary, predict and formula are as for coxph", {
  formula <- Surv(time, status) ~ age + sex
  fit <- as_cox(formula)
  theirs <- coxph(formula, patients, robust = TRUE, eps = 1e-11)
  expect_equal(summary(fit)$conf.int, summary(theirs)$conf.int, tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(summary(fit)$coefficients[, 5], coef(summary(theirs))[, 6], tolerance = 1e-6,
               ignore_attr = TRUE)
  expect_output(print(summary(fit)), "exp(-coef) lower .95", fixed = TRUE)
  expect_equal(formula(fit), formula)
  expect_equal(unname(predict(fit)), unname(predict(theirs)), tolerance = 1e-6)
  new <- patients[c(3, 8), ]
  expect_equal(predict(fit, new, se.fit = TRUE), predict(theirs, new, se.fit = TRUE), tolerance = 1e-6)
  expect_equal(predict(fit, new, "risk"), predict(theirs, new, "risk"), tolerance = 1e-6)
  expect_equal(predict(fit, new, times = c(100, 300)),
               t(summary(survfit(theirs, new), times = c(100, 300))$surv), ignore_attr = TRUE)
  expect_error(predict(fit, new, type = "survival"), "needs `newdata` and `times`")
  expect_error(predict(fit, new, collapse = 1), "does not take `collapse`")
})

test_that("anova tests nested fits, or adds the terms in turn", {
  fit <- adjusted_ph(result ~ age + arm, visits, 1, 1, id = who, time = visit)
  theirs <- anova(as_glm(result ~ 1), as_glm(result ~ age), as_glm(result ~ age + arm), test = "LRT")
  table <- anova(fit)
  expect_equal(rownames(table), c("NULL", "age", "arm"))
  expect_equal(table$Chisq, theirs$Deviance, tolerance = 1e-6)
  expect_equal(table[[4]], theirs[[5]], tolerance = 1e-6)
  expect_equal(anova(update(fit, . ~ age), fit)$Chisq[2], theirs$Deviance[3], tolerance = 1e-6)
  expect_error(anova(as_cox(Surv(time, status) ~ age)), "no true likelihood")
})

test_that("tidy is as for coxph, and mice pools the fits", {
  skip_if_not_installed("broom")
  skip_if_not_installed("mice")
  formula <- Surv(time, status) ~ age + sex
  theirs <- broom::tidy(coxph(formula, patients, robust = TRUE), exponentiate = TRUE, conf.int = TRUE)
  ours <- broom::tidy(as_cox(formula), exponentiate = TRUE, conf.int = TRUE)
  shared <- c("estimate", "statistic", "p.value", "conf.low", "conf.high")
  expect_equal(ours[shared], as.data.frame(theirs[shared]), tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(broom::glance(as_cox(formula))$nobs, 228)

  imputed <- mice::mice(lung[c("time", "status", "age", "meal.cal")], m = 3, seed = 1, printFlag = FALSE)
  fits <- with(imputed, validation_ph(Surv(time, status) ~ age + meal.cal, gold = Surv(time, status)))
  plain <- with(imputed, coxph(Surv(time, status) ~ age + meal.cal, robust = TRUE))$analyses
  estimates <- sapply(plain, coef)
  variances <- rowMeans(sapply(plain, function(x) diag(vcov(x)))) + 4 / 3 * apply(estimates, 1, var)
  pooled <- summary(suppressWarnings(mice::pool(fits)))  # a recent mice remarks on infinite df
  expect_equal(pooled$estimate, unname(rowMeans(estimates)), tolerance = 1e-6)
  expect_equal(pooled$std.error, unname(sqrt(variances)), tolerance = 1e-6)
  # Rubin's degrees of freedom, for a large sample.
  df <- 2 / (4 / 3 * apply(estimates, 1, var) / variances)^2
  expect_equal(pooled$p.value, unname(2 * pt(-abs(rowMeans(estimates)) / sqrt(variances), df)),
               tolerance = 1e-4)
  expect_equal(df.residual(fits$analyses[[1]]), Inf)
})

test_that("coeftest has the clusters' t, and no default method answers", {
  skip_if_not_installed("lmtest")
  fit <- suppressWarnings(perfect(transform(visits, site = who %% 12), cluster = "site"))
  p <- 2 * pt(-abs(coef(fit)) / sqrt(diag(vcov(fit))), 11)
  expect_equal(lmtest::coeftest(fit)[, 4], p)
  expect_equal(coef(summary(fit))[, 5], p)
  expect_equal(lmtest::coefci(fit), confint(fit))
  for (generic in c("residuals", "fitted", "weights", "sigma", "na.action", "time",
                    "case.names", "variable.names")) {
    expect_error(get(generic)(fit), paste0("`", generic, "` is not defined"), fixed = TRUE)
  }
})

test_that("summary at given times is exact in continuous time, and with late entry", {
  fit <- perfect(visits, baseline = "weibull")
  times <- c(0, 0.013, 1.01, 2, 2.999)
  last <- pmin(people$onset, 4)
  intervals <- with(people, Surv(ifelse(onset > 1, pmin(onset - 1, 4), NA),
                                 ifelse(onset > 4, NA, onset), type = "interval2"))
  theirs <- survreg(intervals ~ age + arm, people)
  expected <- sapply(times, function(t) mean(1 - psurvreg(t, predict(theirs, type = "lp"), theirs$scale)))
  found <- summary(fit, times = c(times, 9))
  expect_equal(found$time, times)
  expect_equal(found$surv, expected, tolerance = 1e-6)
  expect_equal(found$n.risk, sapply(times, function(t) sum(last >= t)))
  expect_warning(summary(fit, times = 9, extend = TRUE), class = "pymissurv_ExtrapolationWarning")

  late <- transform(patients, entry = time / 2)
  fit <- validation_ph(Surv(entry, time, status) ~ age + strata(sex), late, gold = Surv(time, status))
  at_risk <- function(t) with(late, tapply(entry < t & time >= t, sex, sum))
  expect_equal(summary(fit, times = c(100, 400))$n.risk, c(rbind(at_risk(100), at_risk(400))))
})

test_that("a bootstrap runs in a forked child, after one in the parent", {
  skip_on_os("windows")
  # Large enough that one job uses threads.
  fit <- adjusted_ph(result ~ age + arm, visits, 0.9, 0.98, id = who, time = visit)
  one <- function(jobs) vcov(bootstrap_fit(fit, 500, seed = 1, n_jobs = jobs, progress = FALSE))
  both <- function() lapply(1:2, one)
  expected <- both()
  child <- parallel::mcparallel(both())
  found <- parallel::mccollect(child, wait = FALSE, timeout = 60)
  if (is.null(found)) system2("kill", c("-9", child$pid))
  expect_equal(found[[1]], expected)
})

test_that("a backtick in a column's name stays in the tables", {
  visits[["a`b"]] <- visits$age
  fit <- adjusted_ph(result ~ `a\`b`, visits, 1, 1, id = who, time = visit)
  expect_equal(rownames(anova(fit))[2], "a`b")
  expect_true("a`b" %in% c(rownames(results_table(fit)), results_table(fit)$Term))
})

test_that("a fit works after readRDS in another session, and from knitr's cache", {
  skip_if_not_installed("knitr")
  folder <- tempfile()
  dir.create(folder)
  before <- setwd(folder)
  on.exit(setwd(before))
  in_new_session <- function(code) {
    system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), stdout = TRUE, env = "R_TESTS=")
  }
  fit <- bootstrap_fit(perfect(visits), 40)
  saveRDS(fit, "fit.rds")
  in_new_session("library(pymissurv); saveRDS(compare(readRDS('fit.rds'), 2, by = 'arm'), 'out.rds')")
  expect_equal(readRDS("out.rds"), compare(fit, 2, by = "arm"))

  writeLines(c("```{r}", "library(pymissurv)", "```",
               "```{r, cache = TRUE}", "cat('ran\\n', file = 'log', append = TRUE)",
               "fit <- kaplan_meier(Surv(time, status) ~ sex, lung)", "```",
               "p = `r round(log_rank_test(fit)[['p_value']], 5)`"), "report.Rmd")
  for (run in 1:2) in_new_session("unlink('report.md'); knitr::knit('report.Rmd', quiet = TRUE)")
  expect_equal(readLines("log"), "ran")
  expect_equal(tail(readLines("report.md"), 1), "p = 0.00131")  # survdiff's

  changed <- readRDS("fit.rds")
  changed$table$estimate[1] <- 9
  expect_error(curves_by(changed, "arm"), "its estimates differ")
})

test_that("curves by arm, comparisons and the log-rank test arrive", {
  fit <- perfect(visits)
  plain <- as_glm(result ~ age + arm)
  by_hand <- sapply(c("b", "a"), function(level) {
    chance <- function(at) predict(plain, transform(people, arm = level, visit = at), type = "response")
    mean((1 - chance(1)) * (1 - chance(2)))
  })
  expect_equal(summary(curves_by(fit, "arm"), times = 2)$surv, unname(by_hand), tolerance = 1e-6)
  expect_equal(curves_by(fit, "arm", "a")$surv[2], by_hand[["a"]], tolerance = 1e-6)
  expect_equal(compare(fit, 2, by = "arm")$estimate[1], unname(diff(by_hand)), tolerance = 1e-5)
  groups <- kaplan_meier(Surv(time, status) ~ sex, lung)
  expect_equal(log_rank_test(groups, 1)[["statistic"]], survdiff(formula(groups), lung, rho = 1)$chisq)
  expect_equal(restricted_mean(groups, 500)$estimate,
               unname(summary(survfit(formula(groups), lung), rmean = 500)$table[, "rmean"]))
  expect_error(log_rank_test(fit), "adjusted_ph has no `log_rank_test`")
})

test_that("checks, sensitivity analysis and power arrive", {
  fit <- adjusted_ph(result ~ age, visits, 0.9, 0.98, id = who, time = visit)
  varied <- sensitivity_analysis(fit, sensitivity = c(0.8, 1), specificity = 1)
  expect_equal(as.data.frame(varied)$estimate[2], coef(as_glm(result ~ age))[["age"]], tolerance = 1e-6)
  expect_output(print(varied), "Sensitivity analysis")
  expect_equal(hazard_ratios(fit)$naive_hazard_ratio, exp(coef(as_glm(result ~ age))[["age"]]),
               tolerance = 1e-6)
  expect_equal(test_proportional_hazards(fit)$term, "age")
  expect_equal(unlist(profile_intervals(fit, "age")[2:3]), confint(fit)[1, ], tolerance = 0.05,
               ignore_attr = TRUE)
  expect_equal(sum(as.data.frame(goodness_of_fit(fit))$observed), sum(visits$result))
  expect_equal(fit_detail(fit, "aic"), AIC(fit))
  expect_match(methods_text(fit), "Sensitivity was taken as known, at 0.9.", fixed = TRUE)
  # One visit and a perfect test: two proportions, on the complementary log-log scale.
  planned <- study_power(hazard_ratio = 2, survival = 0.8, sensitivity = 1, specificity = 1, n = 200)
  free <- 0.8^(1:2)
  expect_equal(planned$std_err, sqrt(sum((1 - free) / (100 * free * log(free)^2))))
})
