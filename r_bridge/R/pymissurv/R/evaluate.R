# Python holds only the columns that the fit used, so R works out the scores and sends their values.

evaluate_fit <- function(fit, horizon, score = NULL, newdata = NULL, ...) {
  where <- parent.frame()
  sent <- arguments_of(checked_fit(fit))
  data <- if (is.null(newdata)) whole_data(fit, where) else as.data.frame(newdata)
  values <- function(x) {
    if (is_formula(x)) return(values(eval(x[[length(x)]], data, environment(x))))
    if (is.list(x)) return(lapply(x, values))
    if (is.character(x) && length(x) == 1) {
      if (x == "risk" && !x %in% names(data)) return(NULL)
      x <- eval(if (x %in% names(data)) as.name(x) else str2lang(x), data, where)
    }
    by_row(x, data, sent[["id"]])
  }
  scores <- named_scores(eval(substitute(score), data, where), substitute(score), data)
  arguments <- list(horizon = horizon, score = if (length(scores)) lapply(scores, values), ...)
  if (!is.null(newdata)) {
    texts <- texts_in(sent[names(sent) != "data"])
    arguments$newdata <- used_columns(add_computed(data, fit$computed), texts)
  }
  ask(fit, "evaluate", arguments)
}

evaluate <- evaluate_fit

# The data that the call named, if they still are those that were fitted. Otherwise what was sent.
whole_data <- function(fit, where) {
  sent <- as.data.frame(arguments_of(fit)$data)
  used <- Filter(function(x) !all(is.na(x)), sent)
  for (place in c(environment(fit$formula), where)) {
    data <- tryCatch(as.data.frame(eval(fit$call$data, place)), error = function(e) NULL)
    shared <- intersect(names(used), names(data))
    if (length(shared) && identical(as.list(data[shared]), as.list(used[shared]))) return(data)
  }
  sent
}

named_scores <- function(score, written, data) {
  if (is.null(score)) return(NULL)
  is_several <- (is.list(score) || (is.character(score) && length(score) != nrow(data))) &&
    (is.null(names(score)) || anyNA(suppressWarnings(as.numeric(names(score)))))
  scores <- if (is_several) as.list(score) else list(score)
  is_listed <- is_several && is.call(written) && length(written) == length(scores) + 1
  names(scores) <- vapply(seq_along(scores), function(k) {
    each <- scores[[k]]
    if (isTRUE(nzchar(names(scores)[k]))) return(names(scores)[k])
    if (is.null(each) || (identical(each, "risk") && !each %in% names(data))) return("the fit's risks")
    if (is.character(each)) return(each[1])
    if (is_several && !is_listed) return(paste("score", k))
    strtrim(deparse1(if (is_listed) written[[k + 1]] else written), 60)
  }, "")
  scores
}

# A vector that is named by subject, as from tapply(), is spread over their rows.
by_row <- function(x, data, id) {
  if (is.null(x)) return(NULL)
  if (all(is.na(x))) {
    stop("The score has no values. If it is a column of the fitted data, they have changed or are ",
         "out of reach: give its values, one for each row.", call. = FALSE)
  }
  if (is.factor(x)) stop("A score must be numbers. For a factor's order, use as.integer().", call. = FALSE)
  ids <- data[[if (is.null(id)) "id" else id]]
  is_by_subject <- !is.null(names(x)) && !is.null(ids) && !identical(names(x), rownames(data)) &&
    all(names(x) %in% as.character(ids)) && !anyDuplicated(names(x))
  as.vector(if (is_by_subject) x[match(as.character(ids), names(x))] else x)
}

summary.pymissurv_evaluation <- function(object, ...) {
  table <- object$table
  if (anyDuplicated(table$measure)) return(table)
  data.frame(table[setdiff(names(table), c("measure", "score", "horizon"))], row.names = table$measure)
}
