# Likelihood-ratio tests and AIC. Python checks that each pair of fits is nested.

has_likelihood <- function(fit) !is.na(stats::AIC(fit))

require_likelihood <- function(fit, what) {
  if (!has_likelihood(checked_regression(fit, what))) {
    stop("This fit has no true likelihood, as with sampling weights, clusters or imputations, so `",
         what, "` has no meaning. Use the Wald tests in summary(fit) or car::Anova(fit).", call. = FALSE)
  }
  if (!fit$converged) ask(fit, "aic")  # which stops, unless it is only that an estimate is infinite
}

deviance.pymissurv <- function(object, ...) {
  require_likelihood(object, "deviance")
  -2 * as.numeric(logLik(object))
}

extractAIC.pymissurv <- function(fit, scale = 0, k = 2, ...) {
  if (scale != 0) stop("`scale` is only for linear models.", call. = FALSE)
  require_likelihood(fit, "extractAIC")
  c(attr(logLik(fit), "df"), stats::AIC(fit, k = k))
}

# The statistic, its degrees of freedom and the p-value.
ratio_test <- function(fit, other, call) {
  found <- request("likelihood_ratio_test", list(), call, python_of(fit, call), list(other))$value
  unname(found[c("statistic", "df", "p_value")])
}

# A refit does not repeat the warnings of the `fit` that it comes from.
with_new_warnings <- function(fit, refit) {
  withCallingHandlers(refit, pymissurv_warning = function(w) {
    if (conditionMessage(w) %in% fit$diagnostics) invokeRestart("muffleWarning")
  })
}

# As in R, a variable that is subtracted still leaves out the subjects who lack it.
without_terms <- function(fit, labels, call) {
  if (!length(labels)) return(fit)
  terms <- sent_terms(fit)
  step <- fit$steps[[1]]
  step$arguments$formula <- paste(c(step$arguments$formula, terms[labels]), collapse = " - ")
  if (length(effects <- step$arguments$time_varying)) {
    owners <- ask(fit, "effect_terms", list(terms = unname(terms), time_varying = names(effects)))
    effects <- effects[!names(terms)[owners] %in% labels]
    step$arguments$time_varying <- if (length(effects)) effects
  }
  with_new_warnings(fit, call_python(step$name, step$arguments, call))
}

# Strata and clusters are part of every model.
tested_terms <- function(fit) {
  labels <- attr(stats::terms(fit), "term.labels")
  if (all(is_special(labels))) stop("This fit has no terms to test.", call. = FALSE)
  labels[!is_special(labels)]
}

as_anova <- function(table, ...) structure(table, heading = c(...), class = c("anova", "data.frame"))

anova.pymissurv <- function(object, ..., test = "Chisq") {
  match.arg(test, c("Chisq", "LRT"))
  call <- sys.call()
  fits <- lapply(list(object, ...), checked_fit)
  heading <- sprintf("Model %d: %s", seq_along(fits), vapply(fits, formula_text, ""))
  if (length(fits) == 1) {
    require_likelihood(object, "anova")
    labels <- tested_terms(object)
    fits <- lapply(c(0, seq_along(labels)), function(count) {
      without_terms(object, labels[seq_along(labels) > count], call)
    })
    names(fits) <- c("NULL", no_backticks(labels))
    heading <- "Terms added sequentially (first to last)"
  }
  tests <- vapply(seq_along(fits)[-1], function(k) ratio_test(fits[[k]], fits[[k - 1]], call), numeric(3))
  table <- data.frame(vapply(fits, function(x) as.numeric(logLik(x)), 0), rbind(NA, t(tests)),
                      row.names = names(fits))
  names(table) <- c("loglik", "Chisq", "Df", "Pr(>|Chi|)")
  if (!is_pooled(object)) return(as_anova(table, "Likelihood-ratio tests", heading))
  table$Chisq <- table$Chisq / table$Df
  as_anova(stats::setNames(table[-1], c("F", "Df", "Pr(>F)")), "Tests pooled over imputations", heading)
}

drop1.pymissurv <- function(object, scope, scale = 0, test = c("none", "Chisq", "LRT"), k = 2,
                            trace = FALSE, ...) {
  refuse_further("drop1", ...)
  require_likelihood(object, "drop1")
  call <- sys.call()
  if (missing(scope)) scope <- Filter(Negate(is_special), stats::drop.scope(stats::terms(object)))
  if (!is.character(scope)) {
    scope <- attr(stats::terms(stats::update.formula(stats::formula(object), scope)), "term.labels")
  }
  if (length(unknown <- setdiff(scope, attr(stats::terms(object), "term.labels")))) {
    stop("`scope` has ", toString(unknown), ", which the formula lacks.", call. = FALSE)
  }
  single_terms(object, scope, -1, scale, k, match.arg(test), function(label) {
    if (is_special(label)) rep(NA_real_, 3) else ratio_test(object, without_terms(object, label, call), call)
  })
}

add1.pymissurv <- function(object, scope, scale = 0, test = c("none", "Chisq", "LRT"), k = 2,
                           trace = FALSE, ...) {
  refuse_further("add1", ...)
  require_likelihood(object, "add1")
  call <- sys.call()
  model <- stats::formula(object)
  if (!is.character(scope)) scope <- stats::add.scope(model, stats::update.formula(model, scope))
  single_terms(object, scope, 1, scale, k, match.arg(test), function(label) {
    larger <- stats::update(object, paste("~ . +", label), evaluate = FALSE)
    ratio_test(with_new_warnings(object, eval(larger, environment(model))), object, call)
  })
}

# Each AIC follows from its test, for which a spline baseline has the same knots in both fits.
single_terms <- function(fit, scope, sign, scale, k, test, test_of) {
  aic <- extractAIC.pymissurv(fit, scale, k)[2]
  tests <- cbind(NA, vapply(scope, test_of, numeric(3), USE.NAMES = FALSE))
  table <- data.frame(tests[2, ], aic + c(0, sign * (k * tests[2, -1] - tests[1, -1])), tests[1, ],
                      tests[3, ], row.names = c("<none>", scope))
  names(table) <- c("Df", "AIC", "LRT", "Pr(>Chi)")
  as_anova(table[if (test == "none") 1:2 else 1:4],
           paste("Single term", if (sign < 0) "deletions" else "additions"), "\nModel:", formula_text(fit))
}
