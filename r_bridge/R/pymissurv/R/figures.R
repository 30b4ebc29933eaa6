# Python draws these, at the size of R's device.

draw <- function(x, name, arguments, file, width, height) {
  call <- sys.call(-1)
  size <- if (is.null(file)) grDevices::dev.size() else c(6.8, 4.6)
  size <- c(if (is.null(width)) size[1] else width, if (is.null(height)) size[2] else height)
  arguments$newdata <- new_rows(x, arguments[["newdata"]])
  place <- list(size = size, file = if (!is.null(file)) path.expand(file))
  pixels <- request(name, c(arguments, place), call, python_of(x, call))$value
  if (is.null(file)) {
    before <- graphics::par(mar = rep(0, 4))
    on.exit(graphics::par(before))
    graphics::plot.new()
    graphics::plot.window(c(0, size[1]), c(0, size[2]), asp = 1, xaxs = "i", yaxs = "i")
    graphics::rasterImage(pixels, 0, 0, size[1], size[2])
  }
  invisible(x)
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
