n_clusters <- length(unique(d$cluster)) + clusters_never_at_risk
# One row a subject and interval. Where none or all have the event, the hazard is 0 or 1.
d <- d[ave(d$event, d$interval, FUN = function(y) min(y) < max(y)) == 1, ]
terms <- scale(as.matrix(d[grep("^x", names(d))]))
centre <- as.numeric(attr(terms, "scaled:center"))
unit <- as.numeric(attr(terms, "scaled:scale"))
x <- cbind(terms, outer(d$interval, sort(unique(d$interval)), "==") + 0)
middle <- mean(d$offset)
rate_at <- function(b) exp(drop(x %*% b) + d$offset - middle)
# glm has no line search, so it starts where a general optimiser ends.
loss <- function(b) {
  rate <- rate_at(b)
  -sum(d$weight * ifelse(d$event == 1, log(-expm1(-rate)), -rate))
}
slope <- function(b) -crossprod(x, d$weight * score_at(rate_at(b)))
score_at <- function(rate) ifelse(d$event == 1, rate / expm1(rate), -rate)
start <- nlminb(rep(c(0, -2), c(ncol(terms), ncol(x) - ncol(terms))), loss, slope)$par
fit <- glm(d$event ~ 0 + x, family = quasibinomial("cloglog"), weights = d$weight, start = start,
           offset = d$offset - middle, control = glm.control(epsilon = 1e-14, maxit = 500))
# Where a rate is extreme, glm can even leave the maximum.
b <- if (isTRUE(loss(coef(fit)) < loss(start) + 1e-6)) coef(fit) else start
# glm uses the expected information. The observed one gives the errors, and the last digits.
for (step in 1:3) {
  rate <- rate_at(b)
  score <- score_at(rate)
  curvature <- ifelse(d$event == 1, score * (rate + score - 1), rate)
  covariance <- solve(crossprod(x, d$weight * curvature * x))
  b <- b - drop(covariance %*% slope(b))
}
if (robust) {
  meat <- crossprod(rowsum(d$weight * score * x, if (n_clusters) d$cluster else d$subject))
  if (n_clusters) meat <- meat * n_clusters / (n_clusters - 1)
  covariance <- covariance %*% meat %*% covariance
}
is_term <- seq_len(ncol(x)) <= ncol(terms)
beta <- b[is_term] / unit
list(coefficient = beta, std_err = sqrt(diag(covariance))[is_term] / unit,
     hazard = -expm1(-exp(b[!is_term] - sum(beta * centre) - middle)),
     log_likelihood = -loss(b))
