# Reads the arguments of the estimator that calls this. Those in `columns` may be bare column names.
estimate <- function(name, columns, own = list()) {
  frame <- parent.frame()
  where <- parent.frame(2)
  formal <- setdiff(names(formals(sys.function(sys.parent()))), c("...", names(own)))
  given <- Filter(function(x) !eval(call("missing", as.name(x)), frame), formal)
  data <- if ("data" %in% given) frame$data
  arguments <- sapply(setdiff(given, "data"), simplify = FALSE, function(argument) {
    if (argument %in% columns) column_or_value(argument, frame, data, where) else frame[[argument]]
  })
  further <- eval(quote(list(...)), frame)
  if (sum(nzchar(names(further))) < length(further)) {
    stop("Name each of the further arguments.", call. = FALSE)
  }
  arguments <- lapply(c(arguments, own, further), function(x) {
    if (inherits(x, "formula")) x <- as_text(with_constants(x, data, environment(x)))
    if (inherits(x, "pymissurv")) x$curve else x
  })
  if (is.data.frame(data)) data <- used_columns(data, unlist(Filter(is.character, arguments)))
  call_python(name, c(arguments, list(data = data)), sys.call(sys.parent()))
}

column_or_value <- function(argument, frame, data, where) {
  written <- do.call(substitute, list(as.name(argument), frame))
  if (!any(all.vars(written) %in% names(data)) || any(c("$", "[[") %in% all.names(written))) {
    return(frame[[argument]])
  }
  if (is.name(written)) {
    name <- as.character(written)
    variable <- tryCatch(frame[[argument]], error = function(e) NULL)
    if (is_constant(variable) && !identical(variable, name)) {
      stop(sprintf("`%s` is both a column and a variable. Write \"%s\" for the column, or rename one.",
                   name, name), call. = FALSE)
    }
    return(name)
  }
  outcomes <- c("Surv", "survival::Surv", "<", "<=", ">", ">=", "==", "!=", "%in%")
  operator <- as_text(written[[1]])
  if (operator %in% outcomes || argument %in% c("time", "horizon")) {
    return(as_text(with_constants(written, data, where)))
  }
  eval(written, data, where)
}

is_constant <- function(x) is.atomic(x) && length(x) == 1 && !is.object(x)

as_text <- function(expression) deparse1(expression, control = "digits17")

# Python sees only the columns, so single values from R, as in `age > cut`, are written in.
with_constants <- function(expression, data, where) {
  others <- setdiff(all.vars(expression), names(data))
  values <- Filter(is_constant, mget(others, where, ifnotfound = list(NULL), inherits = TRUE))
  attributes(expression) <- NULL
  do.call(substitute, list(expression, lapply(values, unname)))
}

# The others keep their names, for Python's hints, but what they hold cannot stop a fit.
used_columns <- function(data, texts) {
  data <- as.data.frame(data)
  unescaped <- gsub("\\", "", c(texts, "id time day result"), fixed = TRUE)
  is_used <- vapply(names(data), function(name) {
    pattern <- paste0("(?<![\\w.])\\Q", gsub("\\", "", name, fixed = TRUE), "\\E(?![\\w.])")
    any(grepl(pattern, unescaped, perl = TRUE))
  }, NA)
  data[!is_used] <- list(rep(NA, nrow(data)))
  for (name in names(Filter(function(x) !is.null(attr(x, "contrasts")), data))) {
    warning("The contrasts of `", name, "` were not used: coding is by treatment.", call. = FALSE)
  }
  data
}
