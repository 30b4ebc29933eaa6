strata <- split(d, d$stratum)
list(survival = unlist(lapply(strata, function(rows) {
  given <- rows[!is.na(rows$survival), ]
  stepfun(given$time, c(1, given$survival))(rows$time[is.na(rows$survival)] * (1 + 1e-9))
})))
