# One row a subject and interval. Where none or all have the event, the hazard is 0 or 1.
d <- d[ave(d$event, d$interval, FUN = function(y) min(y) < max(y)) == 1, ]
terms <- scale(as.matrix(d[grep("^x", names(d))]))
centre <- as.numeric(attr(terms, "scaled:center"))
unit <- as.numeric(attr(terms, "scaled:scale"))
x <- cbind(terms, outer(d$interval, sort(unique(d$interval)), "==") + 0)
# glm has no line search, so it starts where a general optimiser ends.
loss <- function(b) {
  rate <- exp(drop(x %*% b))
  -sum(d$weight * ifelse(d$event == 1, log(-expm1(-rate)), -rate))
}
slope <- function(b) -crossprod(x, d$weight * score_at(exp(drop(x %*% b))))
score_at <- function(rate) ifelse(d$event == 1, rate / expm1(rate), -rate)
start <- nlminb(rep(c(0, -2), c(ncol(terms), ncol(x) - ncol(terms))), loss, slope)$par
fit <- glm(d$event ~ 0 + x, family = quasibinomial("cloglog"), weights = d$weight, start = start,
           control = glm.control(epsilon = 1e-14, maxit = 500))
rate <- exp(fit$linear.predictors)
# glm reports the expected information, so the observed one is worked out from its fit.
score <- score_at(rate)
curvature <- ifelse(d$event == 1, score * (rate + score - 1), rate)
covariance <- solve(crossprod(x, d$weight * curvature * x))
if (robust) {
  covariance <- covariance %*% crossprod(rowsum(d$weight * score * x, d$subject)) %*% covariance
}
is_term <- seq_len(ncol(x)) <= ncol(terms)
beta <- coef(fit)[is_term] / unit
list(coefficient = beta, std_err = sqrt(diag(covariance))[is_term] / unit,
     hazard = -expm1(-exp(coef(fit)[!is_term] - sum(beta * centre))),
     log_likelihood = -deviance(fit) / 2)
