# Perfect tests from time 0, so disease at entry is a logistic glm, and onset a cloglog one.
set.seed(2)
cohort <- transform(people, ill = runif(300) < plogis(-1.5 + 0.8 * age))
later <- subset(visits, !who %in% cohort$who[cohort$ill])
screened <- rbind(later, transform(people, visit = 0, result = cohort$ill))
half <- function(x) x / 2  # only R knows it
fit <- adjusted_ph(result ~ age + arm, screened, 1, 1, id = who, time = visit,
                   prevalent = ~ half(age), time_varying = list(arm = 2))
at_entry <- glm(ill ~ half(age), binomial, cohort, epsilon = 1e-14)
onset <- glm(result ~ age + I((arm == "a") * (visit <= 2)) + I((arm == "a") * (visit > 2)) +
               factor(visit), binomial("cloglog"), later, epsilon = 1e-14)

# People by the visits 1 to 4: the chance of no onset since entry.
free <- function(new) {
  hazards <- sapply(1:4, function(k) predict(onset, transform(new, visit = k), type = "response"))
  unname(t(apply(1 - matrix(hazards, ncol = 4), 1, cumprod)))
}
well <- function(new) unname(1 - predict(at_entry, new, type = "response"))
risk <- function(level, visit) {
  1 - mean(well(cohort) * free(transform(cohort, arm = level))[, visit])
}
close <- function(ours, theirs) expect_equal(unname(ours), unname(theirs), tolerance = 1e-6)

test_that("the ratios are those of the two glms", {
  close(coef(fit), coef(onset)[2:4])
  close(broom::tidy(fit, exponentiate = TRUE)$estimate, exp(coef(onset)[2:4]))
  close(unlist(odds_ratios(fit)[c("odds_ratio", "lower", "upper")]),
        exp(c(coef(at_entry)[2], confint.default(at_entry)[2, ])))
  close(AIC(fit), AIC(onset) + AIC(at_entry))
  close(hazard_ratio_curve(fit, "arm", c(2, 3))$estimate, exp(coef(onset)[3:4]))
  close(hazard_ratio_curve(fit, "age", 1)$estimate, exp(coef(onset)[2]))
  expect_output(print(summary(fit)), "prevalent[Intercept]", fixed = TRUE)
  expect_error(predict(fit), "With `time_varying`", class = "pymissurv_DataError")
})

test_that("each way to give time_varying arrives", {
  periods <- function(given) names(coef(perfect(visits, time_varying = given)))
  expect_equal(periods(c(age = 2))[1:2], c("age[up to 2]", "age[after 2]"))
  expect_equal(periods(list(age = c(1, 3)))[2], "age[1 to 3]")
  expect_match(periods(list(age = "spline", arm = 2))[1:3], "^age\\[at ")
})

test_that("anova adds a term with its steps", {
  steps <- perfect(later, time_varying = list(arm = 2))
  without <- glm(result ~ age + factor(visit), binomial("cloglog"), later, epsilon = 1e-14)
  close(unlist(anova(steps)["arm", c("Chisq", "Df")]), c(deviance(without) - deviance(onset), 2))
})

test_that("curves start below 1, but for those free at entry", {
  total <- c(mean(well(cohort)), colMeans(well(cohort) * free(cohort)))
  close(summary(fit, times = 0:4)$surv, total)
  close(summary(incident_curve(fit), times = 0:4)$surv, total / total[1])
  ratios <- pymissurv::compare(fit, 3, by = "arm", scale = "ratio")
  close(ratios$estimate[1], risk("a", 3) / risk("b", 3))
})

test_that("states are for groups, for new people and from a later start", {
  ill <- function(...) with(states(fit, 3, ...), probability[state == "alive after onset"])
  new <- data.frame(age = c(-1, 2), arm = "a")
  close(ill(by = "arm", levels = "a"), risk("a", 3))
  close(ill(newdata = new), 1 - well(new) * free(new)[, 3])
  close(ill(newdata = new, start = 1), 1 - free(new)[, 3] / free(new)[, 1])
  spent <- time_in_states(fit, 3, newdata = new[1, ], start = 1, from_state = "alive and free")
  close(spent$estimate[1], sum(c(0.5, 1, 0.5) * free(new)[1, 1:3]) / free(new)[1, 1])  # trapezia
  expect_error(states(fit, 3, from_state = "cured"), "from_state", class = "pymissurv_DataError")
})

test_that("since_onset takes times, and values to estimate", {
  retested <- merge(people, data.frame(visit = 1:4))
  retested$result <- retested$visit >= retested$onset & runif(1200) < 0.8
  with_sensitivity <- function(given) {
    suppressWarnings(adjusted_ph(result ~ age, retested, given, 0.99, id = who, time = visit,
                                 baseline = "exponential"))
  }
  expect_equal(coef(with_sensitivity(since_onset(c(0.9, 0.9), times = 2))),
               coef(with_sensitivity(0.9)), tolerance = 1e-5)
  for (values in list(c("estimate", 0.9), list("estimate", 0.9))) {
    estimated <- with_sensitivity(since_onset(values, times = 2))
    expect_output(print(estimated), "estimated up to 2 after onset, then 0.9")
    expect_true("sensitivity[0 to 2]" %in% rownames(summary(estimated)))
  }
})

test_that("the advice to let a ratio change is R", {
  turning <- transform(visits, age = age * (1 - 2 * (onset > 2)))
  advice <- tryCatch(test_proportional_hazards(perfect(turning)), warning = conditionMessage)
  code <- sprintf("perfect(turning, %s)", sub(".* add (.*)\\.$", "\\1", advice))
  expect_match(names(coef(eval(str2lang(code))))[1], "age[up to ", fixed = TRUE)
})

test_that("the figures are drawn", {
  file <- tempfile(fileext = ".svg")
  has <- function(words) any(grepl(words, readLines(file), fixed = TRUE))
  plot_hazard_ratio_curve(fit, "arm", file = file)
  expect_true(has("Hazard ratio for arm"))
  plot_curves(fit, by = "arm", kind = "hazard", file = file)
  expect_true(has("azard") && !has("Hazard ratio for arm"))
})

test_that("a saved fit is made again with its options", {
  saveRDS(fit, file <- tempfile())
  again <- readRDS(file)
  expect_true(reticulate::py_is_null_xptr(again$live$python))
  close(odds_ratios(again)$odds_ratio, exp(coef(at_entry)[2]))
  close(hazard_ratio_curve(again, "arm", 3)$estimate, exp(coef(onset)[4]))
})
