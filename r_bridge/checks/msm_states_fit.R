# Covariates are x for the moves, e for the misreadings and p for the first state. Those named
# "after" mark the time past a knot.
unit <- vapply(d[named("[xep]")], sd, 0)
d[names(unit)] <- lapply(d[names(unit)], function(x) (x - mean(x[!duplicated(d$id)])) / sd(x))
formula_of <- function(names) if (length(names)) reformulate(names)
by_move <- setNames(lapply(terms, formula_of), paste(moves[, 1], moves[, 2], sep = "-"))
by_row <- if (is_hidden) order(wrong[, 1], wrong[, 2])  # as msm lists them
is_stated <- if (is_hidden) !estimated[by_row]
fit <- in_msm(
  qmatrix = as_matrix(moves, rates), covariates = if (any(lengths(terms))) by_move[lengths(terms) > 0],
  ematrix = if (is_hidden) as_matrix(wrong, chances), misccovariates = formula_of(named("e")),
  initprobs = if (is_hidden) first / sum(first), est.initprobs = fits_first,
  initcovariates = formula_of(named("p")),
  fixedpars = if (any(is_stated)) nrow(moves) + sum(lengths(terms)) + which(is_stated),
  use.deriv = !is_hidden,  # with its derivatives, the search can stop short
  method = "BFGS", control = list(fnscale = nrow(d) / 30, maxit = 2000, reltol = 1e-14)
)
rate <- do.call(rbind, lapply(0:length(named("after")), function(piece) {
  at <- c(0 * unit[named("x")], setNames(seq_along(named("after")) <= piece, named("after")))
  q <- msm::qmatrix.msm(fit, if (length(at)) as.list(at + 0) else 0,
                        ci = if (fit$foundse) "delta" else "none")
  if (fit$foundse) cbind(q$estimates[moves], q$SE[moves]) else cbind(q[moves], NA)
}))
by_term <- function(matrices) {
  unlist(lapply(seq_along(terms), function(k) {
    own <- intersect(terms[[k]], names(unit))
    vapply(own, function(x) c(matrices[[x]][moves[k, , drop = FALSE]], NA)[1] / unit[x], 0)
  }))
}
# By the delta method from the log odds: msm's own errors are wrong for a state with two misreadings.
misread <- if (any(estimated)) {
  p <- msm::ematrix.msm(fit, 0, ci = "none")[wrong]
  jacobian <- diag(p, length(p)) - outer(p, p) * outer(wrong[, 1], wrong[, 1], "==")
  odds <- which(names(fit$estimates) == "p")[order(by_row)]
  variance <- if (fit$foundse) diag(jacobian %*% fit$covmat[odds, odds] %*% jacobian) else NA
  cbind(p, sqrt(variance))[estimated, , drop = FALSE]
}
list(log_likelihood = -fit$minus2loglik / 2, rate = rate[, 1], rate_std_err = rate[, 2],
     coefficient = by_term(fit$Qmatrices), coefficient_std_err = by_term(fit$QmatricesSE),
     misreading = misread[, 1], misreading_std_err = misread[, 2],
     first_state = if (is_hidden) as.matrix(fit$hmodel$initprobs)[first > 0, 1])
