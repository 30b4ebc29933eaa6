# States: 1 free, 2 after onset, 3 dead, and 99 alive but not tested.
terms <- list(grep("^x", names(d), value = TRUE), grep("^z", names(d), value = TRUE))
of_entry <- grep("^p", names(d), value = TRUE)
unit <- vapply(d[c(unlist(terms), of_entry)], sd, 0)
d[names(unit)] <- lapply(d[names(unit)], function(x) (x - mean(x)) / sd(x))
moves <- if (any(d$state == 3)) rbind(c(1, 2), c(1, 3), c(2, 3)) else rbind(c(1, 2))
terms <- terms[c(1, 2, 2)][seq_len(nrow(moves))]
start <- errors <- matrix(0, max(moves), max(moves))
start[moves] <- rates
errors[rbind(c(1, 2), c(2, 1))] <- 1 - c(specificity, sensitivity)
# With no error msm has no hidden state at entry, so it gets one that no test is open to.
if (prevalence && !any(errors > 0)) {
  errors[1, 2] <- 0.1
  d$sure[d$state < 3] <- 1
}
wrong <- rev(estimated)[errors[rbind(c(1, 2), c(2, 1))] > 0]
arguments <- list(
  state ~ time, subject = quote(id), data = d, qmatrix = start, center = FALSE,
  covariates = if (length(unlist(terms))) {
    formulas <- lapply(terms[lengths(terms) > 0], reformulate)
    setNames(formulas, paste(moves[, 1], moves[, 2], sep = "-")[lengths(terms) > 0])
  },
  deathexact = if (max(moves) == 3) 3,
  censor = if (any(d$state == 99)) 99, censor.states = if (any(d$state == 99)) 1:2,
  ematrix = if (length(wrong)) errors, obstrue = if (length(wrong)) quote(sure),
  initprobs = if (prevalence) c(0.9, 0.1, 0)[seq_len(max(moves))], est.initprobs = prevalence,
  initcovariates = if (length(of_entry)) reformulate(of_entry),
  method = if (prevalence) "BFGS",  # it then has no derivatives, and would take Nelder-Mead
  fixedpars = if (!all(wrong)) nrow(moves) + length(unlist(terms)) + which(!wrong),
  control = list(fnscale = nrow(d), maxit = 2000, reltol = 1e-14)
)
fit <- suppressWarnings(do.call(msm::msm, Filter(Negate(is.null), arguments)))
by_term <- function(matrices) {
  unlist(lapply(seq_along(terms), function(k) {
    vapply(terms[[k]], function(name) matrices[[name]][moves[k, 1], moves[k, 2]] / unit[name], 0)
  }))
}
list(log_likelihood = -fit$minus2loglik / 2, coefficient = by_term(fit$Qmatrices),
     std_err = by_term(fit$QmatricesSE),
     log_odds_ratio = if (length(of_entry)) fit$hmodel$icoveffect[, 1] / unit[of_entry],
     accuracy = if (any(estimated)) diag(fit$Ematrices$baseline)[2:1][estimated])
