# States: 1 free, 2 after onset, 3 dead, and 99 alive. Nothing is fitted.
moves <- if (any(d$state == 3)) rbind(c(1, 2), c(1, 3), c(2, 3)) else rbind(c(1, 2))
linear <- function(letter, coefficients) {
  drop(as.matrix(d[grep(paste0("^", letter, "[0-9]"), names(d))]) %*% as.numeric(coefficients))
}
# Each move's log rate is a covariate with a coefficient of 1, for that move alone.
d$move1 <- linear("x", onset) + if (on_visits) c(log_rates, 0)[d$time + 1] else log_rates[1]
if (nrow(moves) == 3) {
  d$move2 <- linear("z", death_before) + log_rates[2]
  d$move3 <- linear("z", death_after) + log_rates[3]
}
ill <- if (length(prevalent)) plogis(prevalent[1] + linear("p", prevalent[-1])) else 0 * d$time
rates <- errors <- matrix(0, max(moves), max(moves))
rates[moves] <- 1
errors[rbind(c(1, 2), c(2, 1))] <- 1 - c(specificity, sensitivity)
# With no error msm has no hidden state at entry, so it gets one that no test is open to.
if (!any(errors > 0)) {
  errors[1, 2] <- 0.1
  d$sure[d$state < 3] <- 1
}
own <- paste0("move", seq_len(nrow(moves)))
arguments <- list(
  state ~ time, subject = quote(id), data = d, qmatrix = rates, ematrix = errors,
  obstrue = quote(sure), covariates = reformulate(own), center = FALSE,
  covinits = sapply(own, function(name) as.numeric(own == name), simplify = FALSE),
  initprobs = cbind(1 - ill, ill, 0)[!duplicated(d$id), seq_len(max(moves))],
  deathexact = if (max(moves) == 3) 3,
  censor = if (any(d$state == 99)) 99, censor.states = if (any(d$state == 99)) 1:2, fixedpars = TRUE
)
fit <- suppressWarnings(do.call(msm::msm, Filter(Negate(is.null), arguments)))
list(log_likelihood = -fit$minus2loglik / 2)
