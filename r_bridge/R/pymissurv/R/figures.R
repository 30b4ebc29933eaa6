# Python lays these out, and R draws their shapes and text on its own device.

draw <- function(x, name, arguments, file, width, height) {
  call <- sys.call(-1)
  size <- if (is.null(file)) graphics::par("fin") else c(6.8, 4.6)
  size <- c(if (is.null(width)) size[1] else width, if (is.null(height)) size[2] else height)
  arguments$newdata <- new_rows(x, arguments[["newdata"]])
  place <- list(size = size, file = if (!is.null(file)) path.expand(file))
  others <- lapply(Filter(length, arguments["pinned"]), checked_fit)
  arguments$pinned <- NULL
  figure <- request(name, c(arguments, place), call, python_of(x, call), others)$value
  if (is.null(file)) draw_figure(figure, 72 * size)
  invisible(x)
}

# The `size` and the shapes are in points.
draw_figure <- function(figure, size) {
  grDevices::dev.hold()
  on.exit(grDevices::dev.flush())
  before <- graphics::par(mar = rep(0, 4), xpd = FALSE)
  graphics::plot.new()
  graphics::plot.window(c(0, size[1]), c(0, size[2]), asp = 1, xaxs = "i", yaxs = "i")
  scale <- diff(graphics::grconvertX(c(0, 72), "user", "inches"))
  for (shape in figure$shapes) draw_shape(shape, scale)
  # So that lines() and abline() can add to it, R is left with the coordinates of the data.
  converters <- list(x = graphics::grconvertX, y = graphics::grconvertY)
  ends <- Map(function(axis, convert) convert(axis$ends, "user", "ndc"), figure$axes, converters)
  graphics::par(before)
  usr <- Map(function(axis, ends, convert) {
    limits <- if (axis$log) log10(axis$limits) else axis$limits
    limits[1] + diff(limits) * (convert(0:1, "npc", "ndc") - ends[1]) / diff(ends)
  }, figure$axes, ends, converters)
  graphics::par(xlog = figure$axes$x$log, ylog = figure$axes$y$log, usr = unlist(usr))
  do.call(graphics::clip, as.list(c(figure$axes$x$limits, figure$axes$y$limits)))
}

draw_shape <- function(shape, scale) {
  do.call(graphics::clip, as.list(shape$clip))
  x <- shape$x
  y <- shape$y
  switch(shape$kind,
    fill = graphics::polypath(x, y, col = shape$col, border = NA),
    hatch = graphics::polygon(x, y, density = shape$density / scale, col = shape$col, border = NA),
    line = graphics::lines(x, y, col = shape$col, lwd = shape$width * scale * 96 / 72,
                           lty = shape$lty, lend = shape$lend, ljoin = shape$ljoin),
    text = graphics::text(x, y, shape$text, adj = c(shape$adjustment, 0), srt = shape$angle,
                          cex = shape$size * scale / graphics::par("ps") / graphics::par("cex"),
                          font = shape$font, col = shape$col)
  )
}

plot_curves <- function(fit, by = NULL, ..., file = NULL, width = NULL, height = NULL) {
  draw(checked_fit(fit), "plot", list(by = settable(fit, by), ...), file, width, height)
}

plot_hazard_ratio_curve <- function(fit, term, ..., file = NULL, width = NULL, height = NULL) {
  draw(checked_fit(fit), "plot_hazard_ratio_curve", list(term = term, ...), file, width, height)
}

figure_of <- function(name) {
  function(fit, ..., file = NULL, width = NULL, height = NULL) {
    draw(checked_fit(fit), name, list(...), file, width, height)
  }
}

plot_hazard_ratios <- figure_of("plot_hazard_ratios")
plot_states <- figure_of("plot_states")
plot_diagram <- figure_of("plot_diagram")
plot_referral <- figure_of("plot_referral")
plot_sensitivity_bounds <- figure_of("plot_sensitivity_bounds")

plot.pymissurv_result <- function(x, ..., file = NULL, width = NULL, height = NULL) {
  draw(x, "plot", list(...), file, width, height)
}
