predict.pymissurv <- function(object, newdata = NULL, type = c("lp", "risk", "survival"),
                              se.fit = FALSE, reference = c("sample", "zero"), times, ...,
                              na.action = stats::na.pass, hazard = NULL) {
  refuse_further("predict", ...)
  type <- if (missing(type) && !missing(times)) "survival" else match.arg(type)
  if (!is.null(newdata)) newdata <- as.data.frame(newdata)
  if (type == "survival") {
    if (!is.null(hazard)) stop('`hazard` is not for type = "survival".', call. = FALSE)
    found <- predicted_survival(object, newdata, times, sys.call())
  } else {
    if (!missing(times)) stop('`times` is for type = "survival".', call. = FALSE)
    found <- ask(object, "linear_predictors", list(
      newdata = new_rows(object, newdata), centred = match.arg(reference) == "sample",
      hazard = hazard, padded = is.null(newdata) && isTRUE(object$pads)
    ))
  }
  rows <- if (is.null(newdata)) found$row else rows_shown(found$row, nrow(newdata), na.action)
  laid_out <- function(x) {
    if (!is.matrix(x)) return(stats::setNames(x[match(rows, found$row)], row_labels(object, rows, newdata)))
    `dimnames<-`(x[match(rows, found$row), , drop = FALSE], list(rownames(newdata)[rows], times))
  }
  value <- laid_out(if (type == "risk") exp(found$fit) else found$fit)
  if (!se.fit) return(value)
  list(fit = value, se.fit = laid_out(found$se) * if (type == "risk") value else 1)
}

# Those with a missing value stay, as NA, unless `na.action` omits or refuses them.
rows_shown <- function(complete, size, na.action) {
  rows <- data.frame(row = match(seq_len(size), complete))
  left_out <- attr(match.fun(na.action)(rows), "na.action")
  if (inherits(left_out, "omit")) complete else seq_len(size)
}

predicted_survival <- function(fit, newdata, times, call) {
  if (is.null(newdata) || missing(times)) {
    stop('type = "survival" needs `newdata` and `times`.', call. = FALSE)
  }
  rows <- new_rows(fit, newdata)
  complete <- if (isTRUE(fit$regression)) ask(fit, "complete_rows", list(newdata = rows)) else 1
  found <- list(survival = numeric(), std_err = numeric())
  if (length(complete)) {
    curves <- request("predict", list(newdata = rows[complete, , drop = FALSE]), call, python_of(fit, call))
    found <- request("at", list(times = times), call, curves$python)$value
  }
  shaped <- function(x) matrix(x, length(complete), length(times), byrow = TRUE)
  list(row = complete, fit = shaped(found$survival), se = shaped(found$std_err))
}
