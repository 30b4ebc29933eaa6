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

call_python <- function(name, arguments, call, fit = NULL) {
  if (!is.null(fit) && reticulate::py_is_null_xptr(fit$python)) {
    stop("This fit was made in another R session, so Python no longer has it. Fit it again.")
  }
  answer <- python_module()$serve(name, serialize(arguments, NULL), fit$python)
  reply <- unserialize(answer[[1]])
  for (each in reply$warnings) {
    warning(warningCondition(each$message, class = c(each$classes, "pymissurv_warning"), call = call))
  }
  if (!is.null(reply$error)) {
    classes <- c(reply$error$classes, "pymissurv_error")
    stop(errorCondition(reply$error$message, class = classes, call = call))
  }
  value <- reply$value
  if (inherits(value, "pymissurv")) {
    value$python <- answer[[2]]
    value$call <- call
  }
  value
}
