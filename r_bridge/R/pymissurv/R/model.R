# A regression's terms, frame and matrix. They have a row for each subject.

formula.pymissurv <- function(x, ...) {
  if (!length(x$formula)) stop("This fit has no formula.", call. = FALSE)
  stats::formula(stats::as.formula(x$formula, env = parent.frame()))
}

formula_text <- function(fit) {
  if (is.character(fit$formula)) fit$formula else as_text(stats::formula(fit))
}

terms.pymissurv <- function(x, ...) {
  model <- stats::terms(stats::formula(x), specials = c("strata", "cluster"))
  attr(model, "intercept") <- 1L  # each model has its own, so `- 1` changes nothing
  model
}

labels.pymissurv <- function(object, ...) labels(stats::terms(object))

checked_regression <- function(fit, what) {
  if (!isTRUE(fit$regression)) {
    stop("`", what, "` needs a regression. For groups, see log_rank_test and compare.", call. = FALSE)
  }
  fit
}

arguments_of <- function(fit) fit$steps[[1]]$arguments

is_special <- function(labels) grepl("^(survival::)?(strata|cluster)\\(", labels)

# Each variable as it was sent to Python, with R's own values and columns in place.
sent_variables <- function(fit) {
  pairs <- function(own, sent) {
    if (!joins_terms(own)) return(stats::setNames(deparse1(sent, backtick = TRUE, control = "digits17"),
                                                  as_text(own)))
    unlist(unname(Map(pairs, as.list(own)[-1], as.list(sent)[-1])))
  }
  sent <- pairs(str2lang(as_text(stats::formula(fit))), str2lang(arguments_of(fit)$formula))
  model <- stats::terms(fit)
  stats::setNames(sent[vapply(as.list(attr(model, "variables"))[-1], as_text, "")],
                  vapply(as.list(attr(model, "variables"))[-1], deparse1, ""))
}

# The same for each term, by its label.
sent_terms <- function(fit) {
  factors <- attr(stats::terms(fit), "factors")
  variables <- sent_variables(fit)
  vapply(colnames(factors), function(term) paste(variables[factors[, term] > 0], collapse = ":"), "")
}

row_labels <- function(fit, rows, newdata = NULL) {
  rownames(as.data.frame(if (is.null(newdata)) arguments_of(fit)$data else newdata))[rows]
}

model.frame.pymissurv <- function(formula, ...) {
  fit <- checked_regression(formula, "model.frame")
  refuse_further("model.frame", ...)
  variables <- sent_variables(fit)[-1]
  variables <- variables[!grepl("^(survival::)?cluster\\(", variables)]
  found <- ask(fit, "model_frame", list(variables = unname(variables)))
  sorted <- order(found$row)
  columns <- Map(function(text, frame) {
    frame <- frame[sorted, , drop = FALSE]
    if (is_special(text)) return(do.call(survival::strata, frame))
    if (length(frame) == 1) frame[[1]] else `rownames<-`(as.matrix(frame), NULL)
  }, variables, found$frames[variables])
  structure(columns, class = "data.frame", row.names = row_labels(fit, found$row[sorted]),
            terms = stats::delete.response(stats::terms(fit)))
}

model.matrix.pymissurv <- function(object, data = NULL, ..., hazard = NULL) {
  refuse_further("model.matrix", ...)
  found <- design_of(checked_regression(object, "model.matrix"), hazard, new_rows(object, data))
  if (is.null(hazard) && ncol(found$x) < length(coef(object))) {
    stop("This fit has a model matrix for each hazard. Give one, as in hazard = \"onset\". To ",
         "compare levels, use emmeans.", call. = FALSE)
  }
  sorted <- order(found$row)
  contrasts <- stats::setNames(found$contrasts, vapply(names(found$contrasts), function(text) {
    variables <- sent_variables(object)
    c(names(variables)[no_backticks(variables) == no_backticks(text)], text)[1]
  }, ""))
  structure(found$x[sorted, , drop = FALSE], assign = found$assign,
            dimnames = list(row_labels(object, found$row[sorted], data), colnames(found$x)),
            contrasts = if (length(contrasts)) contrasts)
}

design_of <- function(fit, hazard, rows = NULL) {
  found <- ask(fit, "model_matrix",
               list(terms = unname(sent_terms(fit)), hazard = hazard, newdata = rows))
  colnames(found$x) <- names(coef(fit))[found$places]
  found
}
