fit <- adjusted_ph(result ~ age + arm, visits, 0.9, 0.98, id = who, time = visit)
varied <- sensitivity_analysis(fit, sensitivity = c(0.8, 0.9), specificity = c(0.9, 0.98))

# The lines of an uncompressed PDF.
in_pdf <- function(plotting, ...) {
  pdf(file <- tempfile(), 6, 4, compress = FALSE, useKerning = FALSE, ...)
  tryCatch(force(plotting), finally = dev.off())
  iconv(readLines(file, warn = FALSE), "latin1", "UTF-8")
}

test_that("figures are shapes and text on R's device, and never images", {
  figures <- list(
    Age = in_pdf(plot_hazard_ratios(fit, labels = c(age = "Age"))),
    `Alive and free` = in_pdf(plot_states(fit)),
    `Cumulative incidence` = in_pdf(plot_curves(fit, "arm", kind = "incidence", xlim = c(0, 3))),
    Observed = in_pdf(plot(goodness_of_fit(fit))),
    `As fitted` = in_pdf(plot(varied)),
    `arm=a` = in_pdf(plot(fit, by = "arm", fun = "event"))
  )
  for (words in names(figures)) {
    expect_false(any(grepl("/Subtype /Image", figures[[words]], fixed = TRUE)))
    expect_true(any(grepl(paste0("(", words), figures[[words]], fixed = TRUE)), label = words)
  }
  expect_true(any(grepl("/Subtype /Image", in_pdf(plot(as.raster(diag(2)))), fixed = TRUE)))
  expect_silent(in_pdf(plot_curves(fit, xlabel = "\u2265 5 years")))
  plot_curves(fit, file = file <- tempfile(fileext = ".svg"), xlabel = "Years since entry")
  expect_match(paste(readLines(file), collapse = ""), "Years since entry")
})

test_that("a curve is drawn where R's own coordinates put it, in one panel", {
  theirs <- summary(survfit(Surv(time, status) ~ 1, lung), times = 310)
  page <- in_pdf({
    par(mfrow = c(1, 2))
    before <- par("mar")
    plot.new()
    plot_curves(kaplan_meier(Surv(time, status) ~ 1, lung), band = FALSE)
    expect_equal(par("mar"), before)
    place <- c(grconvertX(310, "user", "device"), grconvertY(theirs$surv, "user", "device"))
  })
  corners <- read.table(text = grep("^[0-9.]+ [0-9.]+ l$", page, value = TRUE))
  expect_lt(min(abs(corners[[1]] - place[1]) + abs(corners[[2]] - place[2])), 0.02)
  expect_gte(min(corners[[1]]), 3 * 72)
})
