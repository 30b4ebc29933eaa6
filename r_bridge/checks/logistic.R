x <- cbind(1, as.matrix(d[grep("^x", names(d))]))
fit <- glm(d$event ~ 0 + x, family = quasibinomial, weights = d$weight,
           control = glm.control(epsilon = 1e-14, maxit = 500))
covariance <- summary(fit)$cov.unscaled
if (robust) {
  size <- length(unique(d$cluster))
  meat <- crossprod(rowsum(d$weight * (d$event - fitted(fit)) * x, d$cluster))
  covariance <- covariance %*% meat %*% covariance * if (clustered) size / (size - 1) else 1
}
list(coefficient = coef(fit), std_err = sqrt(diag(covariance)))
