# The curves at their event times. With `causes`, they are Aalen and Johansen's.
d <- d[d$weight > 0, ]
if (causes && !errors) d$id <- seq_len(nrow(d))
if (causes && errors && !robust) {  # R would take counts of subjects as sampling weights
  copy <- sequence(d$weight)
  d <- transform(d[rep(seq_len(nrow(d)), d$weight), ], id = paste(id, copy), weight = 1)
}
status <- if (causes) factor(d$status, 0:causes) else d$status
outcome <- if (is.null(d$entry)) Surv(d$time, status) else Surv(d$entry, d$time, status)
options <- list(weights = d$weight, id = d$id, se.fit = errors, conf.type = conf.type,
                conf.int = conf.int)
if (!causes) options$robust <- robust
fit <- suppressWarnings(do.call(survfit, c(outcome ~ d$stratum, options)))
at <- rowSums(as.matrix(fit$n.event)) > 0
by_time <- function(x) c(t(matrix(x, length(at))[at, , drop = FALSE]))
chance <- by_time(if (causes) fit$pstate else fit$surv)
# At a chance of 0 or 1, errors and limits are a matter of convention.
inside <- chance > 1e-9 & chance < 1 - 1e-9
c(list(time = fit$time[at], probability = chance), if (errors) list(
  std_err = (by_time(fit$std.err) * if (isFALSE(fit$logse)) 1 else chance)[inside],
  lower_limit = by_time(fit$lower)[inside], upper_limit = by_time(fit$upper)[inside]
))
