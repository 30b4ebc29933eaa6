# Reads the arguments of the function that calls this, each by the kind that Python declares.
estimate <- function(name, own = list()) {
  frame <- parent.frame()
  where <- parent.frame(2)
  estimator <- sys.function(sys.parent())
  call <- match.call(estimator, sys.call(sys.parent()), envir = where)
  kinds <- request("kinds", list(callee = name), call)$value
  formal <- setdiff(names(formals(estimator)), c("...", ".name", names(own)))
  given <- Filter(function(x) !eval(call("missing", as.name(x)), frame), formal)
  data <- if ("data" %in% given) frame$data
  if (is.null(data) && "formula" %in% given && is_formula(frame$formula)) {
    data <- data_from_caller(frame$formula, call)
  }
  arguments <- read_arguments(setdiff(given, c("data", "na.action")), kinds, frame, data, where)
  formula <- arguments[["formula"]]
  replacing <- arguments[intersect(kinds$of_columns, names(arguments))]
  replaced <- unlist(lapply(replacing, names))
  computed <- list()
  if (is.data.frame(data)) {
    data <- as.data.frame(data)
    for (argument in names(arguments)) {
      arguments[argument] <- each_formula(arguments[argument], function(each) {
        rewritten <- with_computed(each, data)
        data <<- add_computed(data, rewritten$computed)
        data <<- with_own_vectors(data, rewritten$formula, environment(each))
        refuse_corrected(rewritten$computed, replaced)
        if (identical(arguments[["missing"]], "impute")) {
          refuse_incomplete(rewritten$computed, data, arguments[["subset"]])
        }
        if (argument %in% c("formula", kinds$terms)) {
          computed[names(rewritten$computed)] <<- rewritten$computed
        }
        rewritten$formula
      })
    }
    # Python takes these as columns or expressions, so a vector becomes a column.
    for (argument in setdiff(intersect(kinds$column, names(arguments)), kinds$vector)) {
      if (is_one_a_row(arguments[[argument]], data) && is.null(names(arguments[[argument]]))) {
        data[[sprintf("(%s)", argument)]] <- arguments[[argument]]
        arguments[[argument]] <- sprintf("(%s)", argument)
      }
    }
  }
  arguments <- each_formula(c(arguments, own), function(x) {
    as_text(with_constants(x, data, environment(x)))
  })
  if ("na.action" %in% given) check_missing(frame$na.action, data, arguments, kinds)
  arguments <- lapply(arguments, function(x) if (inherits(x, "pymissurv")) x$curve else x)
  # The call itself repeats any warning about an argument.
  is_random <- suppressWarnings(request("is_random", c(list(callee = name), arguments), call))$value
  if (is_random) arguments <- with_seed(arguments)
  texts <- c(texts_in(arguments), replaced)
  if (is.data.frame(data)) data <- used_columns(data, texts)
  fit <- call_python(name, with_naming(c(arguments, list(data = data)), computed), call)
  action <- if ("na.action" %in% given) frame$na.action else getOption("na.action")
  if (!is.null(action) && identical(match.fun(action), stats::na.exclude)) fit$pads <- TRUE
  if (is_formula(formula) || is.character(formula)) fit$formula <- formula
  with_names_as_written(fit, computed)
}

# A fit keeps the names that it was made with. For R's, Python needs to know what R worked out.
with_naming <- function(arguments, computed) {
  naming <- getOption("pymissurv.names", "python")
  if (!identical(naming, "r") && !identical(naming, "python")) {
    stop('The option pymissurv.names must be "r" or "python".', call. = FALSE)
  }
  if (naming == "r") attr(arguments, "computed") <- as.character(names(computed))
  arguments
}

JOINERS <- c("c", "list", "cbind")

# Those that are `named`, and those in `...`. A column's bare name is never evaluated.
read_arguments <- function(named, kinds, frame, data, where) {
  symbols <- sapply(named, as.name, simplify = FALSE)
  together <- as.call(c(quote(list), symbols, quote(...)))
  written <- as.list(do.call(substitute, list(together, frame)))[-1]
  check_named(written)
  read <- function(argument, written, value) {
    if (argument == "subset") return(chosen_rows(written, value, data, where))
    if (!argument %in% kinds$column) return(value)
    if (argument %in% kinds$pair && is.call(written) && as_text(written[[1]]) %in% JOINERS) {
      return(lapply(unname(as.list(written)[-1]), function(x) {
        column_or_value(x, eval(x, where), TRUE, data, where)
      }))
    }
    column_or_value(written, value, argument %in% kinds$as_written, data, where)
  }
  places <- c(named, sprintf("..%d", seq_len(length(written) - length(named))))
  Map(function(argument, written, place) read(argument, written, eval(as.name(place), frame)),
      as.character(names(written)), written, places)
}

# Python's seed comes from R's generator, so that set.seed() fixes the result.
with_seed <- function(arguments) {
  if (is.null(arguments[["seed"]])) arguments$seed <- sample.int(.Machine$integer.max, 1)
  arguments
}

# R works out `subset` itself, as it does for coxph.
chosen_rows <- function(written, value, data, where) {
  uses_columns <- any(all.vars(written) %in% names(data))
  rows <- if (uses_columns) eval(written, data, where) else value
  if (!is.numeric(rows)) return(as.vector(rows))
  everyone <- seq_len(NROW(data))
  if (anyNA(rows) || anyDuplicated(rows) || !all(abs(rows) %in% everyone)) {
    stop("`subset` must be a condition, or row numbers with none repeated.", call. = FALSE)
  }
  everyone %in% everyone[rows]
}

check_missing <- function(action, data, arguments, kinds) {
  action <- if (!is.null(action)) match.fun(action)
  if (identical(action, stats::na.omit) || identical(action, stats::na.exclude)) return()
  if (!identical(action, stats::na.fail)) {
    stop("`na.action` must be na.omit, na.exclude or na.fail.", call. = FALSE)
  }
  others <- arguments[setdiff(intersect(kinds$column, names(arguments)), kinds$partial)]
  texts <- texts_in(c(arguments[c("formula", kinds$terms)], others))
  rows <- if (is.logical(arguments[["subset"]])) which(arguments[["subset"]]) else TRUE
  used <- c(data[rows, is_named_in(data, texts), drop = FALSE], Filter(is.numeric, others))
  if (length(gaps <- names(Filter(anyNA, used)))) {
    stop("There are missing values in ", toString(gaps), ", and na.action is na.fail.", call. = FALSE)
  }
}

column_or_value <- function(written, value, as_written, data, where) {
  if (!any(all.vars(written) %in% names(data)) || any(c("$", "[[") %in% all.names(written))) {
    return(value)
  }
  if (is.name(written)) {
    name <- as.character(written)
    variable <- tryCatch(value, error = function(e) NULL)
    if (is_constant(variable) && !identical(variable, name)) {
      stop(sprintf("`%s` is both a column and a variable. Write \"%s\" for the column, or rename one.",
                   name, name), call. = FALSE)
    }
    return(name)
  }
  outcomes <- c("Surv", "survival::Surv", "<", "<=", ">", ">=", "==", "!=", "%in%")
  if (as_text(written[[1]]) %in% outcomes || as_written) {
    return(as_text(with_constants(written, data, where)))
  }
  unname(eval(written, data, where))
}

is_formula <- function(x) inherits(x, "formula")

is_plain_list <- function(x) is.list(x) && !is.object(x)

# An argument may be a list of formulas.
each_formula <- function(x, change) {
  if (is_plain_list(x)) x[] <- lapply(x, each_formula, change)
  if (is_formula(x)) change(x) else x
}

texts_in <- function(x) if (is_plain_list(x)) unlist(lapply(x, texts_in)) else if (is.character(x)) x

is_constant <- function(x) is.atomic(x) && length(x) == 1 && !is.object(x)

is_one_a_row <- function(x, data) is.atomic(x) && NROW(x) == nrow(data) && nrow(data) > 1

as_text <- function(expression) deparse1(expression, control = "digits17")

# One that is escaped is part of a name.
no_backticks <- function(text) gsub("\\\\(`)|`", "\\1", text)

own_values <- function(expression, data, where) {
  others <- setdiff(all.vars(expression), names(data))
  mget(others, where, ifnotfound = list(NULL), inherits = TRUE)
}

# Python sees only the columns, so the caller's vectors with a value for each row become columns.
with_own_vectors <- function(data, expression, where) {
  vectors <- Filter(function(x) is_one_a_row(x, data), own_values(expression, data, where))
  for (name in names(vectors)) data[[name]] <- vectors[[name]]
  data
}

# Other values from R, as in `age > limit` or `cut(age, breaks)`, are written in.
with_constants <- function(expression, data, where) {
  is_plain <- function(x) is.atomic(x) && length(x) && !is.object(x)
  values <- Filter(is_plain, own_values(expression, data, where))
  attributes(expression) <- NULL
  do.call(substitute, list(expression, lapply(values, as.vector)))
}

is_named_in <- function(data, texts) {
  unescaped <- gsub("\\", "", texts, fixed = TRUE)
  vapply(names(data), function(name) {
    pattern <- paste0("(?<![\\w.])\\Q", gsub("\\", "", name, fixed = TRUE), "\\E(?![\\w.])")
    any(grepl(pattern, unescaped, perl = TRUE, ignore.case = TRUE))
  }, NA)
}

# The others keep their names, for Python's hints, but what they hold cannot stop a fit.
used_columns <- function(data, texts) {
  data[!is_named_in(data, c(texts, "id time day result"))] <- list(rep(NA, nrow(data)))
  for (name in names(Filter(function(x) !is.null(attr(x, "contrasts")), data))) {
    warning("The contrasts of `", name, "` were not used: coding is by treatment.", call. = FALSE)
  }
  data
}
