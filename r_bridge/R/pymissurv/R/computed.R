# Python knows a fixed list of R's functions. A variable of a formula that calls any other, or the
# caller's own version of one, is worked out by R's model.frame, and goes to Python as a column.

JOINS_TERMS <- c("~", "+", "-", "*", ":", "/", "^", "%in%", "(")
HOLDS_VARIABLES <- c("Surv", "survival::Surv", "strata", "offset", "cluster")
STANDARD_PACKAGES <- c("base", "stats", "splines", "survival")

joins_terms <- function(expression) {
  is.call(expression) && no_backticks(as_text(expression[[1]])) %in% JOINS_TERMS
}

needs_r <- function(expression, where) {
  if (!is.call(expression)) return(FALSE)
  if (!all(nzchar(as.character(expression)))) return(TRUE)  # as in x[, 1]
  written <- as_text(expression[[1]])
  name <- sub(sprintf("^(%s)::", paste(STANDARD_PACKAGES, collapse = "|")), "", no_backticks(written))
  own <- if (is.name(expression[[1]])) get0(name, where, mode = "function")
  is_standard <- is.null(own) || is.primitive(own) ||
    environmentName(environment(own)) %in% STANDARD_PACKAGES
  is_known <- name %in% c(python_module()$FUNCTIONS, HOLDS_VARIABLES) || startsWith(name, "np.")
  !(is_known && is_standard) || any(vapply(as.list(expression)[-1], needs_r, NA, where))
}

# Returns the formula for Python, and the terms that make each new column.
with_computed <- function(formula, data) {
  where <- environment(formula)
  computed <- list()
  variable <- function(expression) {
    if (is.call(expression) && as_text(expression[[1]]) %in% HOLDS_VARIABLES) {
      expression[-1] <- lapply(as.list(expression)[-1], variable)
      return(expression)
    }
    if (!needs_r(expression, where)) return(expression)
    alone <- stats::as.formula(call("~", call("identity", expression)), where)
    # Without identity(), it can remember its knots for new data.
    if (!joins_terms(expression)) alone[[2]] <- expression
    frame <- stats::model.frame(alone, data, na.action = stats::na.pass)
    name <- no_backticks(as_text(expression))
    computed[[name]] <<- attr(frame, "terms")
    names <- lapply(names(as_columns(frame[[1]], name, nrow(data))), as.name)
    if (length(names) == 1) names[[1]] else call("(", Reduce(function(a, b) call("+", a, b), names))
  }
  terms <- function(expression) {
    if (!joins_terms(expression)) return(variable(expression))
    expression[-1] <- lapply(as.list(expression)[-1], terms)
    expression
  }
  if (length(formula) == 3) formula[[2]] <- variable(formula[[2]])
  computed <- lapply(computed, `attr<-`, "in_outcome", TRUE)
  formula[[length(formula)]] <- terms(formula[[length(formula)]])
  list(formula = formula, computed = computed)
}

as_columns <- function(value, name, size) {
  if (inherits(value, "coxph.penalty")) {
    stop("`", name, "` is a penalised term, which no estimator here can fit.", call. = FALSE)
  }
  if (NROW(value) != size) {
    stop("`", name, "` has ", NROW(value), " values, but the data have ", size, " rows.", call. = FALSE)
  }
  class(value) <- setdiff(class(value), "AsIs")
  if (!is.matrix(value) || inherits(value, "Surv")) return(stats::setNames(list(value), name))
  suffixes <- if (ncol(value) == 1) "" else seq_len(ncol(value))
  stats::setNames(lapply(seq_len(ncol(value)), function(k) unname(value[, k])), paste0(name, suffixes))
}

add_computed <- function(data, computed) {
  for (name in names(computed)) {
    frame <- stats::model.frame(computed[[name]], data, na.action = stats::na.pass)
    columns <- as_columns(frame[[1]], name, nrow(data))
    data[names(columns)] <- columns
  }
  data
}

# With no `data`, as inside with(), the columns are the caller's vectors of the outcome's length.
data_from_caller <- function(formula, call) {
  where <- environment(formula)
  size <- NROW(eval(formula[[2]], where))
  data <- data.frame(row.names = seq_len(size))
  named <- c(all.vars(formula), all.vars(call), unlist(Filter(is.character, as.list(call))))
  for (name in unique(c(named, "id", "time"))) {
    if (is_one_a_row(value <- get0(name, where), data)) data[[name]] <- value
  }
  data
}

# Python swaps a column for its gold version, which could not reach a value that R worked out.
refuse_corrected <- function(computed, corrected) {
  for (name in names(computed)) {
    if (length(inside <- intersect(corrected, all.vars(computed[[name]])))) {
      stop("`", inside[1], "` has a gold version, but is inside `", name, "`, which only R can work ",
           "out. Make a column of each version, and name those.", call. = FALSE)
    }
  }
}

# Nor could an imputed value.
refuse_incomplete <- function(computed, data, subset) {
  rows <- if (is.logical(subset)) which(subset) else TRUE
  for (name in names(Filter(function(x) !isTRUE(attr(x, "in_outcome")), computed))) {
    inside <- data[rows, intersect(all.vars(computed[[name]]), names(data)), drop = FALSE]
    if (length(gaps <- names(Filter(anyNA, inside)))) {
      stop("`", gaps[1], "` has missing values, but is inside `", name, "`, which only R can work out. ",
           "Write that with functions such as log, I, ns or cut; or make it a column.", call. = FALSE)
    }
  }
}

# Python quotes such a column's name, and coxph would not.
with_names_as_written <- function(fit, computed) {
  if (!length(computed)) return(fit)
  fit$computed <- computed
  has_r_names <- !is.null(attr(arguments_of(fit), "computed"))
  if (!inherits(fit, "pymissurv") || has_r_names) return(fit)
  names(fit$coefficients) <- no_backticks(names(fit$coefficients))
  for (field in c("limits", "var", "table")) {
    if (length(fit[[field]])) dimnames(fit[[field]]) <- lapply(dimnames(fit[[field]]), no_backticks)
  }
  fit
}
