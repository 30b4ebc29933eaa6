test_that("an uncertain onset is two columns, however they are written", {
  d <- simulate_data("referral_cohort", 2000, onset_width = 12, horizon = 25, seed = 1)
  model <- Surv(entry, time, status) ~ age + alcohol
  fit <- referral_regression(model, d, u, onset = c(earliest, latest))
  expect_true(prod(confint(fit)["alcohol", ] + 0.4) < 0)
  expect_true(all(d$earliest == 0))
  ends <- c("earliest", "latest")
  expect_equal(coef(referral_regression(model, d, u, onset = ends)), coef(fit))
  expect_equal(coef(referral_regression(model, d, u, onset = cbind(0, earliest + 12))), coef(fit))
  expect_equal(coef(update(fit, . ~ . - age)),
               coef(referral_regression(update(model, . ~ alcohol), d, u, onset = c("earliest", "latest"))))
  known <- transform(d, entry = entry - onset, time = time - onset, u = u - onset)
  expect_equal(coef(referral_regression(model, d, u, onset = c(onset, onset))),
               coef(referral_regression(model, known, u)), tolerance = 1e-6)
  expect_error(referral_regression(model, d, u, onset = c(latest, earliest)), "Swap them")
  expect_error(referral_regression(model, d, u, onset = latest), "must be a pair")
  expect_error(referral_regression(model, d, u, onset = c(d$earliest, d$latest)), "`onset`")
})

test_that("a budget is divided, and its plan is drawn", {
  plan <- plan_validation(Surv(edrel, rel) ~ instit + stage, nwtco, "instit",
                          budget = 50000, costs = c(review = 200, subject = 10), seed = 1)
  expect_equal(plan$cost, 10 * plan$n_subjects + 200 * plan$n_reviews)
  expect_lte(plan$cost, 50000)
  expect_equal(lengths(plan[c("subjects", "rows")]), c(subjects = plan$n_subjects, rows = plan$n_reviews))
  expect_true(all(plan$rows %in% plan$subjects))
  expect_equal(which(!is.na(plan$strata)), plan$subjects)
  expect_equal(min(plan$splits$std_err), plan$std_err)
  same <- plan_validation(Surv(edrel, rel) ~ instit + stage, nwtco, "instit",
                          budget = 50000, costs = c(10, 200), seed = 1)
  expect_equal(same$rows, plan$rows)
  plot(plan, file = file <- tempfile(fileext = ".pdf"))
  expect_gt(file.size(file), 1000)
  expect_error(plan_validation(Surv(edrel, rel) ~ instit, nwtco, "instit", budget = 500, costs = c(10, 200)),
               "too small")
})

test_that("episodes have an estimated sensitivity and incidence, and groups", {
  tests <- simulate_data("infection_survey", 8000, episodes = 2400, survival = exp(-(1:39 / 18)^2),
                         sensitivity = 0.8, seed = 1)
  tests$arm <- factor(tests$id %% 2, labels = c("a", "b"))
  fit <- suppressWarnings(episode_duration(
    tests, "estimate", incidence = "estimate", formula = ~ arm, window = c(1, 58), max_duration = 45,
    chains = 1, draws = 100, warmup = 100, seed = 1, progress = FALSE
  ))
  expect_true(prod(confint(fit)["duration_ratio[arm=b]", ] - 1) < 0)
  expect_message(curve <- fitted_sensitivity(fit), "estimated with the durations")
  expect_lt(abs(curve(10) - 0.8), 0.08)
  expect_equal(attr(curve, "limits")$estimate, curve(0:44))
  expect_equal(fit_detail(fit, "fitted_incidence")$day, 1:58)
  expect_equal(names(survfit(fit)$strata), c("arm=a", "arm=b"))
})
