# The Python bridge registers these too, so this file holds methods for stats' generics alone.

coef.pymissurv_estimates <- function(object, ...) object[["coefficients"]]

logLik.pymissurv_estimates <- function(object, ...) object[["loglik"]]

nobs.pymissurv_estimates <- function(object, ...) attr(object[["loglik"]], "nobs")

# Of the t in Wald tests, which mice and lmtest read: Inf, or with clusters one less than their number.
df.residual.pymissurv_estimates <- function(object, ...) {
  if (!is.null(object[["degrees_of_freedom"]])) return(object[["degrees_of_freedom"]])
  if (isTRUE(object[["wald"]])) return(Inf)
  stop("This fit was saved without its degrees of freedom. Fit it again.", call. = FALSE)
}

vcov.pymissurv_estimates <- function(object, ...) {
  if (is.null(object[["var"]])) {
    stop("This fit has too many parameters for a covariance matrix. Round the times.")
  }
  object[["var"]]
}

confint.pymissurv_estimates <- function(object, parm, level = object[["level"]], ...) {
  if (...length()) stop("`confint` of this fit takes only `parm` and `level`.")
  if (isTRUE(all.equal(level, object[["level"]]))) {
    limits <- object[["limits"]]
  } else if (object[["wald"]]) {
    limits <- stats::confint.default(object, level = level)
  } else {
    stop("These limits do not come from a normal quantile. Fit again with conf_level = ", level, ".")
  }
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

# A default method takes a fit for any list, and can give NULL or nonsense with no word, as
# `residuals` and `time` would. So each is refused, but for those that only call our own methods.
.onLoad <- function(...) {
  stats <- asNamespace("stats")
  has_method <- function(generic, class, where) {
    exists(paste(generic, class, sep = "."), where, inherits = FALSE)
  }
  for (generic in setdiff(getNamespaceExports(stats), c("AIC", "BIC", "getCall", "update"))) {
    if (has_method(generic, "default", stats) &&
          !has_method(generic, "pymissurv_estimates", environment(refuse_default))) {
      registerS3method(generic, "pymissurv_estimates", refuse_default, stats)
    }
  }
}

refuse_default <- function(...) {
  of_a_curve <- utils::getS3method(.Generic, "survfit", optional = TRUE, asNamespace("survival"))
  if ("survfit" %in% .Class && !is.null(of_a_curve)) return(NextMethod())
  stop("`", .Generic, "` is not defined for a pymissurv fit. For its estimates, use coef, vcov ",
       "and confint.", call. = FALSE)
}
