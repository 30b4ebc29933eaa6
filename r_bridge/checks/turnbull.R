# The log-likelihood of a step function, for an event after `left` and at or before `right`.
log_likelihood <- function(d, time, surv) {
  rounding <- sqrt(.Machine$double.eps) * max(1, mean(time))
  at <- function(t) c(1, surv, 0)[findInterval(t, c(time, Inf)) + 1]
  before <- at(d$left + ifelse(d$left == d$right, -rounding, rounding))
  sum(d$weight * log(pmax(before - at(d$right + rounding), 0)))
}
d <- d[d$weight > 0, ]
ours <- theirs <- 0
for (rows in split(d, d$stratum)) {
  own <- curve_stratum == rows$stratum[1]
  ours <- ours + log_likelihood(rows, curve_time[own], curve_survival[own])
  if (with_survfit) {
    outcome <- Surv(rows$left, rows$right, type = "interval2")
    fit <- survfit(outcome ~ 1, weights = rows$weight, se.fit = FALSE)
    theirs <- theirs + log_likelihood(rows, fit$time, fit$surv)
  }
}
list(log_likelihood = ours, shortfall_from_survfit = max(theirs - ours, 0))
