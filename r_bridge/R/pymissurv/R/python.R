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
  arguments <- lapply(arguments, function(x) if (inherits(x, "formula")) as_text(x) else x)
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

as_text <- function(expression) deparse1(expression, control = "digits17")

# Evaluates the arguments of `call` in `where`. Those named in `columns` may be bare column names.
estimate <- function(name, call, where, columns = character(), own = list()) {
  data <- eval(call[["data"]], where)
  written <- as.list(call)[-1]
  written <- written[!names(written) %in% c("data", names(own))]
  arguments <- Map(function(argument, expression) {
    if (argument %in% columns) column_or_value(expression, data, where) else eval(expression, where)
  }, names(written), written)
  if (is.data.frame(data)) {
    # Python refuses list and matrix columns, which matters only if they are used.
    plain <- vapply(data, function(x) is.atomic(x) && (is.null(dim(x)) || inherits(x, "Surv")), NA)
    used <- c(all.vars(call), unlist(lapply(Filter(is.language, arguments), all.vars)))
    data <- as.data.frame(data)[plain | names(data) %in% used]
  }
  call_python(name, c(arguments, own, list(data = data)), call)
}

column_or_value <- function(expression, data, where) {
  mentions_data <- any(all.vars(expression) %in% names(data))
  if (mentions_data && is.name(expression)) {
    return(as.character(expression))
  }
  operator <- if (is.call(expression)) as_text(expression[[1]]) else ""
  is_outcome <- operator %in% c("Surv", "survival::Surv", "<", "<=", ">", ">=", "==", "!=", "%in%")
  if (mentions_data && is_outcome && !any(c("$", "[[") %in% all.names(expression))) {
    return(as_text(expression))
  }
  value <- eval(expression, data, where)
  if (inherits(value, "pymissurv")) value$curve else value
}
