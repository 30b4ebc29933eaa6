print.pymissurv <- function(x, ...) {
  cat(x$report, "\n", sep = "")
  invisible(x)
}

summary.pymissurv <- function(object, ...) object$table

survfit.pymissurv <- function(formula, newdata, ...) {
  if (...length()) stop("The curve was fixed by the fit. Give options such as conf_level there.")
  if (missing(newdata)) {
    return(formula$curve)
  }
  call_python("predict", list(newdata = newdata), sys.call(), formula)
}

bootstrap <- function(fit, n = 1000, ...) {
  if (!inherits(fit, "pymissurv")) stop("`fit` must come from one of pymissurv's estimators.")
  call_python("bootstrap", list(n = n, ...), sys.call(), fit)
}

plot.pymissurv <- function(x, col = c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
                           xlab = "Time", ylab = "Survival probability", ...) {
  strata <- names(x$curve$strata)
  col <- rep_len(col, max(length(strata), 1))
  plot(x$curve, conf.int = FALSE, col = col, lwd = 2, xlab = xlab, ylab = ylab, ...)
  has_limits <- !all(is.na(x$curve$lower))
  if (has_limits) {
    thrice <- rep(col, each = 3)
    graphics::lines(x$curve, conf.int = "only", col = thrice, lty = rep(1, length(thrice)), lwd = 0.5)
  }
  grey <- "#555555"
  for (i in seq_along(x$contrasts)) {
    shade <- if (is.null(strata)) grey else col
    graphics::lines(x$contrasts[[i]], conf.int = FALSE, col = shade, lty = i + 1)
  }
  own <- if (is.null(strata)) col else grey
  others <- length(x$contrasts)
  key <- data.frame(
    legend = c(strata, "Estimate", sprintf("%g%% limits", 100 * x$level), names(x$contrasts)),
    col = c(col[seq_along(strata)], own, own, rep(grey, others)),
    lty = c(rep(1, length(strata) + 2), 1 + seq_len(others)),
    lwd = c(rep(2, length(strata) + 1), 0.5, rep(1, others))
  )
  if (!has_limits) key <- key[-(length(strata) + 2), ]
  corner <- if (x$curve$surv[ceiling(length(x$curve$surv) / 4)] < 0.5) "topright" else "bottomleft"
  do.call(graphics::legend, c(corner, key, bty = "n"))
  invisible(x)
}
