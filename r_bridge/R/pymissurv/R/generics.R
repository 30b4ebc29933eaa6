# The generics that R's other regressions answer.

formula.pymissurv <- function(x, ...) {
  if (!length(x$formula)) stop("This fit has no formula.", call. = FALSE)
  stats::as.formula(x$formula, env = parent.frame())
}

predict.pymissurv <- function(object, newdata = NULL, type = c("lp", "risk", "survival"),
                              se.fit = FALSE, reference = c("sample", "zero"), times, ...) {
  refuse_further("predict", ...)
  type <- if (missing(type) && !missing(times)) "survival" else match.arg(type)
  if (type == "survival") return(predicted_survival(object, newdata, times, se.fit, sys.call()))
  if (!missing(times)) stop('`times` is for type = "survival".', call. = FALSE)
  rows <- new_rows(object, newdata)
  found <- ask(object, "linear_predictors",
               list(newdata = rows, centred = match.arg(reference) == "sample"))
  labels <- rownames(if (is.null(newdata)) object$steps[[1]]$arguments$data else newdata)[found$row]
  value <- stats::setNames(if (type == "risk") exp(found$fit) else found$fit, labels)
  if (!se.fit) return(value)
  list(fit = value, se.fit = stats::setNames(found$se, labels) * if (type == "risk") value else 1)
}

predicted_survival <- function(fit, newdata, times, se.fit, call) {
  if (is.null(newdata) || missing(times)) {
    stop('type = "survival" needs `newdata` and `times`.', call. = FALSE)
  }
  curves <- chosen_curves(fit, NULL, NULL, newdata, call)
  found <- request("at", list(times = times), call, curves$python)$value
  shaped <- function(x) matrix(x, nrow(newdata), byrow = TRUE, dimnames = list(rownames(newdata), times))
  if (se.fit) list(fit = shaped(found$survival), se.fit = shaped(found$std_err)) else shaped(found$survival)
}

anova.pymissurv <- function(object, ..., test = "Chisq") {
  match.arg(test, c("Chisq", "LRT"))
  call <- sys.call()
  fits <- lapply(list(object, ...), checked_fit)
  heading <- sprintf("Model %d: %s", seq_along(fits), vapply(fits, formula_text, ""))
  if (length(fits) == 1) {
    fits <- adding_terms(object, call)
    heading <- "Terms added sequentially (first to last)"
  }
  tests <- vapply(seq_along(fits)[-1], function(k) {
    request("likelihood_ratio_test", list(), call, python_of(fits[[k]], call),
            other = python_of(fits[[k - 1]], call))$value
  }, numeric(3))
  table <- data.frame(vapply(fits, function(x) as.numeric(logLik(x)), 0), rbind(NA, t(tests)),
                      row.names = names(fits))
  names(table) <- c("loglik", "Chisq", "Df", "Pr(>|Chi|)")
  structure(table, heading = c("Likelihood-ratio tests", heading), class = c("anova", "data.frame"))
}

formula_text <- function(fit) {
  if (is.character(fit$formula)) fit$formula else as_text(fit$formula)
}

# The fits with none of the terms, then the first, and so on, from the arguments that made this one.
adding_terms <- function(fit, call) {
  if (!isTRUE(fit$regression) || !length(fit$steps)) {
    stop("`anova` of one fit needs a regression. For groups, see log_rank_test.", call. = FALSE)
  }
  if (is.na(stats::AIC(fit))) {
    stop("This fit has no true likelihood, as with sampling weights or clusters. Use the Wald tests ",
         "in summary(fit).", call. = FALSE)
  }
  step <- fit$steps[[1]]
  model <- stats::terms(stats::as.formula(step$arguments$formula))
  labels <- attr(model, "term.labels")
  is_kept <- grepl("^(survival::)?(strata|cluster)\\(", labels)
  offsets <- vapply(as.list(attr(model, "variables"))[1 + attr(model, "offset")], as_text, "")
  added <- labels[!is_kept]
  if (!length(added)) stop("This fit has no terms to test.", call. = FALSE)
  smaller <- lapply(seq_along(added) - 1, function(count) {
    terms <- c("1", added[seq_len(count)], labels[is_kept], offsets)
    step$arguments$formula <- paste(as_text(model[[2]]), "~", paste(terms, collapse = " + "))
    step$arguments$time_varying <- effects_among(step$arguments$time_varying, added, count)
    call_python(step$name, step$arguments, call)
  })
  stats::setNames(c(smaller, list(fit)), c("NULL", no_backticks(added)))
}

# Those of `time_varying` that belong to the first `count` terms. A name may be one coefficient's.
effects_among <- function(effects, terms, count) {
  plain <- function(names) gsub("\\[[^]]*\\]|[ `]", "", names)
  kept <- effects[plain(names(effects)) %in% plain(terms[seq_len(count)])]
  if (length(kept)) kept
}

# mice passes options for other models, so `...` cannot be refused here.
tidy.pymissurv <- function(x, conf.int = FALSE, conf.level = x$level, exponentiate = FALSE, ...) {
  table <- coefficient_table(x)
  errors <- x$table[rownames(table), "std_err"]
  found <- data.frame(term = rownames(table), estimate = unname(coef(x)), std.error = errors)
  if (isTRUE(x$regression)) {
    found$statistic <- found$estimate / errors
    found$p.value <- unname(table[, "Pr(>|z|)"])
  } else if (exponentiate) {
    stop("Only a regression's coefficients can be exponentiated.", call. = FALSE)
  }
  if (conf.int) found[c("conf.low", "conf.high")] <- unname(confint(x, level = conf.level))
  scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(found))
  if (exponentiate) found[scaled] <- exp(found[scaled])
  found
}

glance.pymissurv <- function(x, ...) {
  data.frame(nobs = nobs(x), logLik = as.numeric(logLik(x)), AIC = stats::AIC(x),
             df.residual = df.residual(x), converged = x$converged)
}
