# One row a subject and interval. Where none or all have the event, the hazard is 0 or 1.
d <- d[ave(d$event, d$interval, FUN = function(y) min(y) < max(y)) == 1, ]
terms <- as.matrix(d[grep("^x", names(d))])
x <- cbind(terms, outer(d$interval, sort(unique(d$interval)), "==") + 0)
fit <- glm(d$event ~ 0 + x, family = quasibinomial("cloglog"), weights = d$weight,
           start = rep(c(0, log(mean(d$event))), c(ncol(terms), ncol(x) - ncol(terms))),
           control = glm.control(epsilon = 1e-14, maxit = 200))
rate <- exp(fit$linear.predictors)
# glm reports the expected information, so the observed one is worked out from its fit.
score <- ifelse(d$event == 1, rate / expm1(rate), -rate)
curvature <- ifelse(d$event == 1, score * (rate + score - 1), rate)
covariance <- solve(crossprod(x, d$weight * curvature * x))
if (robust) {
  covariance <- covariance %*% crossprod(rowsum(d$weight * score * x, d$subject)) %*% covariance
}
own <- seq_len(ncol(terms))
list(coefficient = coef(fit)[own], std_err = sqrt(diag(covariance))[own],
     log_likelihood = -deviance(fit) / 2,
     hazard = -expm1(-exp(coef(fit)[ncol(terms) + seq_len(ncol(x) - ncol(terms))])))
