# The generics of a survfit, which read a fit's curve.

# survminer looks for the class and the fields. A corrected curve has neither, since survminer
# would test the raw data beside it.
as_survfit_too <- function(fit) {
  fields <- unclass(fit$curve)
  structure(c(unclass(fit), fields[setdiff(names(fields), names(fit))]), class = c(class(fit), "survfit"))
}

lines.pymissurv <- function(x, ...) graphics::lines(survfit(x), ...)

points.pymissurv <- function(x, ...) graphics::points(survfit(x), ...)

dim.pymissurv <- function(x) dim(survfit(x))

# Some of its curves; or as for any list, some of its fields.
`[.pymissurv` <- function(x, i, ...) {
  if (!missing(i) && is.character(i) && all(i %in% names(x))) return(unclass(x)[i])
  survfit(x)[i, ...]
}

quantile.pymissurv <- function(x, probs = c(0.25, 0.5, 0.75), conf.int = TRUE, scale = 1, ...) {
  refuse_further("quantile", ...)
  found <- stats::quantile(survfit(x), probs, conf.int = conf.int, scale = scale)
  if (isTRUE(x$rows_suffice)) return(found)
  # R would read a smooth curve only to within a step of its grid.
  curve <- chosen_curves(x, NULL, NULL, NULL, sys.call())$python
  exact <- request("quantile", list(p = probs), sys.call(), curve)
  filled <- function(shape, values) {
    replace(shape, TRUE, matrix(values / scale, ncol = length(probs), byrow = TRUE))
  }
  if (!is.list(found)) return(filled(found, exact$value$estimate))
  Map(filled, found, exact$value[c("estimate", "lower", "upper")])
}

median.pymissurv <- function(x, na.rm = FALSE, ...) stats::quantile(x, 0.5, conf.int = FALSE, ...)

# For those of survival's generics that have no meaning here.
refuse <- function(...) {
  stop("`", .Generic, "` is not defined for a pymissurv fit. For its curve, use survfit(fit).", call. = FALSE)
}
