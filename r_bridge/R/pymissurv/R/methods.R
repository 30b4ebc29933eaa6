refuse_further <- function(what, ...) {
  if (...length()) {
    given <- setdiff(names(list(...)), "")
    of_a_curve <- what %in% c("print", "summary", "quantile")
    stop("`", what, "` of this fit does not take ",
         if (length(given)) toString(sprintf("`%s`", given)) else "further arguments", ".",
         if (of_a_curve) paste0(" For the curve alone, use ", what, "(survfit(fit), ...)."),
         call. = FALSE)
  }
}

# Most limits do not come from a standard error, so they cannot be moved to another level.
check_level <- function(fit, level) {
  if (!isTRUE(all.equal(level, fit$level))) {
    stop("The limits are at the fit's level, ", fit$level, ". For another, use update(fit, ",
         "conf_level = ", if (is.numeric(level)) level else 0.9, ").", call. = FALSE)
  }
}

print.pymissurv <- function(x, ...) {
  refuse_further("print", ...)
  cat(x$report, "\n", sep = "")
  invisible(x)
}

summary.pymissurv <- function(object, times, conf.int = object$level, ...) {
  check_level(object, conf.int)
  if (!missing(times)) return(curve_summary(object, times, sys.call(), ...))
  refuse_further("summary", ...)
  structure(object$table, coefficients = coefficient_table(object), shown = object$shown,
            conf.int = ratio_table(object), call = object$call,
            table = if (inherits(object, "survfit")) summary(object$curve)$table,
            class = c("summary.pymissurv", "data.frame"))
}

# R reads a survfit as steps. Where that would be wrong, Python first adds a row at each time.
curve_summary <- function(fit, times, call, extend = FALSE, ...) {
  curve <- survfit(fit)
  if (!isTRUE(fit$rows_suffice) && !has_causes(fit) && length(fit$steps) && is.numeric(times)) {
    wanted <- list(times = as.double(times), extend = as.logical(extend))
    curve <- request("curve_with_rows_at", wanted, call, python_of(fit, call))$value
  }
  summary(curve, times = times, extend = extend, ...)
}

coefficient_table <- function(fit) {
  rows <- fit$table[names(coef(fit)), , drop = FALSE]
  table <- cbind(Estimate = rows$estimate, `Std. Error` = rows$std_err)
  rownames(table) <- names(coef(fit))
  if (!isTRUE(fit$regression)) return(table)
  z <- rows$estimate / rows$std_err
  p <- rows$p_value  # it agrees with the limits, which need not be Wald's
  # The referral model's coefficients are of log time, so exp(coef) would be no hazard ratio.
  if ("time_ratio" %in% names(rows)) {
    p <- if (is.null(fit$p_values)) 2 * stats::pnorm(-abs(z)) else fit$p_values
    return(cbind(table, `z value` = z, `Pr(>|z|)` = p))
  }
  if (is.null(p)) p <- z  # there are no coefficients
  table <- cbind(table[, 1, drop = FALSE], exp(rows$estimate), rows$std_err, z, p)
  colnames(table) <- c("coef", "exp(coef)", "se(coef)", "z", "Pr(>|z|)")
  table
}

ratio_table <- function(fit) {
  if (!"exp(coef)" %in% colnames(coefficient_table(fit))) return(NULL)
  table <- exp(cbind(coef(fit), -coef(fit), confint(fit)))
  level <- sub("^0", "", format(fit$level))
  colnames(table) <- c("exp(coef)", "exp(-coef)", paste(c("lower", "upper"), level))
  table
}

# As for coxph, beside the columns.
`$.summary.pymissurv` <- function(x, name) {
  if (name %in% c("coef", "coefficients")) return(attr(x, "coefficients"))
  if (name %in% c("conf.int", "table")) attr(x, name) else NextMethod()
}

coef.summary.pymissurv <- function(object, ...) attr(object, "coefficients")

# A part of the summary is a plain data frame.
`[.summary.pymissurv` <- function(x, ...) {
  x <- structure(x, coefficients = NULL, shown = NULL, conf.int = NULL, call = NULL, table = NULL,
                 class = "data.frame")
  NextMethod()
}

print.summary.pymissurv <- function(x, ...) {
  shown <- min(attr(x, "shown"), nrow(x))
  done <- NROW(attr(x, "conf.int"))
  if (done) {
    cat("Call:", deparse(attr(x, "call")), "", sep = "\n")
    stats::printCoefmat(coef(x), cs.ind = c(1, 3), tst.ind = 4, has.Pvalue = TRUE, ...)
    cat("\n")
    print(signif(attr(x, "conf.int"), 4))
    cat("\n")
  }
  if (shown > done) print(x[(done + 1):shown, if (done) 1:4 else TRUE, drop = FALSE], ...)
  if (shown < nrow(x)) {
    cat("Not shown: the baseline's rows, which are for covariates of 0. See survfit(fit).\n")
  }
  invisible(x)
}

update.pymissurv <- function(object, ...) {
  if (isTRUE(object$bootstrapped)) {
    stop("This fit is bootstrapped. Update the fit that it came from, and bootstrap that.")
  }
  if (is_pooled(object) && length(object$steps) > 1) {
    stop("This fit is from pool_fits. Update each of the fits that it came from, and pool those.")
  }
  NextMethod()
}

survfit.pymissurv <- function(formula, newdata, ..., states = has_causes(formula)) {
  if (...length()) stop("The curve was fixed by the fit. Give options such as conf_level there.")
  if (!isTRUE(states) && !isFALSE(states)) stop("`states` must be TRUE or FALSE.", call. = FALSE)
  if (missing(newdata)) {
    if (!states) return(formula$curve)
    return(if (has_causes(formula)) formula$state_curves else ask(formula, "state_curves"))
  }
  if (states) return(ask(formula, "state_curves", list(newdata = new_rows(formula, newdata))))
  chosen_curves(formula, NULL, NULL, newdata, sys.call())$value
}

has_causes <- function(fit) !is.null(fit[["state_curves"]])

print.pymissurv_plan <- print.pymissurv
