# Arguments that are left out take Python's defaults, so none is repeated here.

call_estimator <- function(.name, formula, data, ..., subset, na.action) estimate(.name)

kaplan_meier <- function(formula, data, weights, ..., subset, na.action) estimate("kaplan_meier")

adjusted_ph <- function(formula, data, sensitivity, specificity, id, time, gold, weights, ...,
                        subset, na.action, entry, death, death_formula, cluster) {
  estimate("adjusted_ph")
}

multistate <- function(formula, data, transitions, misread, id, time, death, gold, unknown, initial,
                       ..., subset, na.action, entry, weights, cluster) {
  estimate("multistate")
}

validation_survival <- function(formula, data, gold, weights, ..., subset, na.action, sampled_by) {
  estimate("validation_survival")
}

validation_ph <- function(formula, data, gold, gold_covariates, sampled_by, probability, ...,
                          subset, na.action) {
  estimate("validation_ph")
}

plan_validation <- function(formula, data, term, n, gold, gold_covariates, sampled_by, ...,
                            subset, na.action) {
  estimate("plan_validation")
}

predictive_value_survival <- function(formula, data, gold, params, weights, ...,
                                      subset, na.action) {
  estimate("predictive_value_survival")
}

referral_regression <- function(formula, data, horizon, ..., subset, na.action, onset) {
  estimate("referral_regression")
}

episode_duration <- function(data, sensitivity, id, time, result, max_duration = 120, ...,
                             subset, na.action) {
  estimate("episode_duration",
           list(sensitivity = by_day(sensitivity, max_duration), max_duration = max_duration))
}

option <- function(.kind, ...) structure(list(...), kind = .kind, class = "pymissurv_option")

# Python cannot call an R function, so it is given the function's value on each day.
by_day <- function(sensitivity, days) {
  if (!is.function(sensitivity)) return(sensitivity)
  option("by_day", values = vapply(seq_len(days) - 1, sensitivity, 0))
}

since_onset <- function(values, times = NULL) {
  # Beside "estimate", c() has turned the numbers into text.
  if (is.character(values)) values <- lapply(unname(values), utils::type.convert, as.is = TRUE)
  option("SinceOnset", values = values, times = times)
}

study_counts <- function(correct, total) option("StudyCounts", correct = correct, total = total)

negative_binomial <- function(mean, size) option("NegativeBinomial", mean = mean, size = size)

prior_smooth <- function(...) option("Smooth", ...)

prior_random_walk <- function(...) option("RandomWalk", ...)

prior_independent <- function(...) option("Independent", ...)

prior_combination <- function(mean, covariance, k) {
  option("Combination", mean = mean, covariance = as.matrix(covariance), k = k)
}
