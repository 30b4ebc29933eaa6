plot.pymissurv <- function(x, col = c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
                           xlab = "Time", ylab = NULL, ..., fun = "S", conf.int = TRUE, lty = 1,
                           lwd = 2, ylim = NULL, xmax = NULL, by = NULL) {
  fit <- x
  if (has_causes(x)) {
    taken <- c("x", "xlab", "ylab", "xlim", "ylim", "conf.int")
    if (length(given <- setdiff(names(match.call())[-1], taken))) {
      stop("`plot` of competing causes does not take `", given[1], "`. Use plot(survfit(fit), ...).",
           call. = FALSE)
    }
    if (!is.logical(conf.int)) check_level(x, conf.int)
    return(plot_curves(x, xlabel = xlab, ylabel = ylab, ylim = ylim, band = !isFALSE(conf.int), ...))
  }
  if (!is.null(by)) x[c("curve", "contrasts")] <- list(curves_by(x, by), list())
  if (!is.logical(conf.int)) check_level(x, conf.int)
  if (length(refused <- intersect(names(list(...)), c("cumhaz", "conf.type", "conf.times")))) {
    stop("`plot` of this fit does not take `", refused[1],
         "`. Use `fun`, or plot(survfit(fit), ...).")
  }
  scale <- plot_scale(fun, x$curve)
  has_limits <- !isFALSE(conf.int) && !all(is.na(x$curve$lower))
  if (is.null(ylim) && !is.null(scale$of)) {
    values <- c(1, x$curve$surv, unlist(lapply(x$contrasts, `[[`, "surv")))
    if (has_limits) values <- c(values, x$curve$lower, x$curve$upper)
    ylim <- range(scale$of(values), finite = TRUE)
  }
  strata <- names(x$curve$strata)
  col <- rep_len(col, max(length(strata), 1))
  lty <- rep_len(lty, length(col))
  # Every line must be drawn on the same scale.
  shared <- Filter(Negate(is.null), list(fun = scale$fun, xmax = xmax))
  add <- function(how, curve, ...) {
    do.call(how, c(list(curve), Filter(Negate(is.null), list(...)), shared))
  }
  add(plot, x$curve, conf.int = FALSE, col = col, lty = lty, lwd = lwd, xlab = xlab,
       ylab = if (is.null(ylab)) scale$label else ylab, ylim = ylim, ...)
  if (has_limits) {
    thrice <- rep(col, each = 3)
    add(graphics::lines, x$curve, conf.int = "only", col = thrice, lty = rep(1, length(thrice)),
         lwd = 0.5)
  }
  grey <- "#555555"
  for (i in seq_along(x$contrasts)) {
    shade <- if (is.null(strata)) grey else col
    add(graphics::lines, x$contrasts[[i]], conf.int = FALSE, col = shade, lty = i + 1)
  }
  own <- if (is.null(strata)) col else grey
  others <- length(x$contrasts)
  as_names <- function(types) if (is.numeric(types)) LINE_TYPES[(types - 1) %% 6 + 1] else types
  key <- data.frame(
    legend = c(strata, "Estimate", sprintf("%g%% limits", 100 * x$level), names(x$contrasts)),
    col = c(col[seq_along(strata)], own, own, rep(grey, others)),
    lty = c(as_names(c(lty[seq_along(strata)], lty[1])), as_names(c(1, 1 + seq_len(others)))),
    lwd = c(rep(lwd[1], length(strata) + 1), 0.5, rep(1, others))
  )
  if (!has_limits) key <- key[-(length(strata) + 2), ]
  falls_early <- x$curve$surv[ceiling(length(x$curve$surv) / 4)] < 0.5
  corners <- if (scale$rises) c("topleft", "bottomright") else c("bottomleft", "topright")
  do.call(graphics::legend, c(corners[1 + falls_early], key, bty = "n"))
  invisible(fit)
}

LINE_TYPES <- c("solid", "dashed", "dotted", "dotdash", "longdash", "twodash")

# What to pass as `fun`, the axis' label, and where it sets the axis' range, the function itself.
plot_scale <- function(fun, curve) {
  if (is.function(fun)) {
    return(list(fun = fun, of = fun, label = "", rises = fun(0.4) > fun(0.6)))
  }
  minus_log <- function(y) -log(y)
  # R would work out its own limits for "cumhaz", and only Kaplan-Meier has a hazard of its own.
  cumhaz <- if (isTRUE(all.equal(curve$cumhaz, -log(curve$surv)))) minus_log else "cumhaz"
  known <- c("S", "surv", "identity", "log", "pct", "logpct", "event", "F", "cumhaz", "cloglog")
  plain <- if (is.null(curve$meaning)) "Survival probability" else curve$meaning
  switch(match.arg(fun, known),
    S = , surv = , identity = list(label = plain, rises = FALSE),
    log = list(fun = "log", label = plain, rises = FALSE),
    pct = , logpct = list(fun = fun, label = "Survival (%)", rises = FALSE),
    event = , F = list(fun = "event", of = function(y) 1 - y, label = "Cumulative incidence",
                       rises = TRUE),
    cumhaz = list(fun = cumhaz, of = minus_log, label = "Cumulative hazard", rises = TRUE),
    cloglog = list(fun = "cloglog", of = function(y) log(-log(y)), label = "Log cumulative hazard",
                   rises = TRUE)
  )
}
