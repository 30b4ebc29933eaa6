# Nothing is fitted. Each log rate, and each log odds of a misreading, is a covariate with a
# coefficient of 1 for that one alone. msm takes the cells of a matrix row by row.
alone <- function(names, cells) {
  sapply(names, function(x) as.numeric(names == x)[order(cells[, 1], cells[, 2])], simplify = FALSE)
}
# With covariates msm miscalculates a lone misreading, so it gets a second that never happens.
if (is_hidden && nrow(wrong) == 1) {
  wrong <- rbind(wrong, rev(wrong))
  d$odds2 <- -200
}
fit <- in_msm(
  qmatrix = as_matrix(moves, 1), covariates = reformulate(named("move")),
  covinits = alone(named("move"), moves), fixedpars = TRUE,
  ematrix = if (is_hidden) as_matrix(wrong, 1 / (1 + tabulate(wrong[, 1])[wrong[, 1]])),
  misccovariates = if (is_hidden) reformulate(named("odds")),
  misccovinits = if (is_hidden) alone(named("odds"), wrong),
  initprobs = if (is_hidden) as.matrix(d[!duplicated(d$id), named("first")])
)
list(log_likelihood = sum(d$weight[!duplicated(d$id)] * msm::logLik.msm(fit, by.subject = TRUE)))
