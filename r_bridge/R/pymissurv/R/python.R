# Everything crosses as the bytes of serialize(), which reticulate cannot get wrong.

session <- new.env()

python_module <- function() {
  if (is.null(session$module)) {
    session$module <- import_module()
    reg.finalizer(session, function(e) e$module$finish(), onexit = TRUE)
  }
  session$module
}

import_module <- function() {
  recorded <- system.file("python", package = "pymissurv")
  if (nzchar(recorded) && !reticulate::py_available() && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    reticulate::use_python(readLines(recorded, encoding = "UTF-8"), required = TRUE)
  }
  # A folder named pymissurv in the working directory would hide the Python package.
  before <- setwd(R.home())
  on.exit(setwd(before))
  tryCatch(
    reticulate::import("pymissurv.r_bridge.reticulate"),
    error = function(e) {
      stop("Python's pymissurv did not load. Set RETICULATE_PYTHON to the Python that has it, ",
           "and restart R. ", conditionMessage(e), call. = FALSE)
    }
  )
}

check_named <- function(arguments) {
  if (sum(nzchar(names(arguments))) < length(arguments)) {
    stop("Name each of the further arguments.", call. = FALSE)
  }
}

# Calls a function of the package, or a member of `target`. Returns the answer as R has it, and
# as Python has it.
request <- function(name, arguments, call, target = NULL, others = list()) {
  check_named(arguments)
  names(arguments) <- as.character(names(arguments))
  answer <- python_module()$serve(name, serialize(arguments, NULL), target,
                                  lapply(unname(others), python_of, call))
  reply <- unserialize(answer[[1]])
  for (each in reply$warnings) {
    warning(warningCondition(each$message, class = c(each$classes, "pymissurv_warning"), call = call))
  }
  if (!is.null(reply$message)) message(reply$message)
  if (!is.null(reply$error)) {
    classes <- c(reply$error$classes, "pymissurv_error")
    stop(errorCondition(reply$error$message, class = classes, call = call))
  }
  list(value = reply$value, python = answer[[2]])
}

# A result keeps the steps that made it, so that another R session can make it again in Python.
call_python <- function(name, arguments, call, fit = NULL, others = list()) {
  answer <- request(name, arguments, call, if (!is.null(fit)) python_of(fit, call), others)
  value <- answer$value
  if (inherits(value, c("pymissurv", "pymissurv_result"))) {
    value$steps <- c(fit$steps, list(list(name = name, arguments = arguments, others = others)))
    value$live <- list2env(list(python = answer$python), parent = emptyenv())
    value$call <- call
    if (identical(value$estimator, "kaplan_meier") && !has_causes(value)) value <- as_survfit_too(value)
  }
  value
}

python_of <- function(x, call) {
  if (is.null(x[["steps"]])) {
    stop("This fit was saved without its data, in another R session. Fit it again.", call. = FALSE)
  }
  python_module()
  if (reticulate::py_is_null_xptr(x$live$python)) {
    answer <- NULL
    for (step in x$steps) {
      answer <- suppressWarnings(request(step$name, step$arguments, call, answer$python, step$others))
    }
    if (!isTRUE(all.equal(answer$value$table$estimate, x$table$estimate, tolerance = 1e-6))) {
      stop("This saved fit was made again in Python, and its estimates differ, as they may with ",
           "another version. Fit it again.", call. = FALSE)
    }
    x$live$python <- answer$python
  }
  x$live$python
}
