# Methods for the generics of packages that are only suggested. R registers each when it loads.

# car

Anova.pymissurv <- function(mod, type = c("II", "III", 2, 3), test.statistic = c("LR", "Wald"), ...) {
  refuse_further("Anova", ...)
  call <- sys.call()
  labels <- tested_terms(checked_regression(mod, "Anova"))
  type <- if (match.arg(arg = as.character(type)[1], c("II", "III", 2, 3)) %in% c("II", 2)) "II" else "III"
  used <- attr(stats::terms(mod), "factors") > 0
  # Type II tests a term in the model that lacks the higher terms that contain it.
  higher <- sapply(labels, simplify = FALSE, function(label) {
    setdiff(labels[colSums(used[, label] & !used[, labels, drop = FALSE]) == 0], label)
  })
  by_wald <- if (missing(test.statistic)) !has_likelihood(mod) else match.arg(test.statistic) == "Wald"
  if (by_wald) {
    table <- wald_tests(mod, if (type == "II") higher else lapply(higher, `[`, 0))
    return(as_anova(table, sprintf("Type %s Wald tests", type)))
  }
  require_likelihood(mod, 'test.statistic = "LR"')
  if (type == "III" && length(unlist(higher))) {
    stop('With interactions, type III tests need test.statistic = "Wald".', call. = FALSE)
  }
  tests <- vapply(labels, function(label) {
    ratio_test(without_terms(mod, higher[[label]], call),
               without_terms(mod, c(label, higher[[label]]), call), call)
  }, numeric(3))
  table <- stats::setNames(as.data.frame(t(tests)), c("LR Chisq", "Df", "Pr(>Chisq)"))
  as_anova(table, sprintf("Type %s likelihood-ratio tests", type))
}

# A term's coefficients are those in every hazard or move that has the main formula.
wald_tests <- function(fit, higher) {
  terms <- sent_terms(fit)
  texts <- texts_in(arguments_of(fit)[c("death_formula", "transitions")])
  owners <- ask(fit, "coefficient_terms",
                list(terms = unname(terms), others = unname(grep("^\\s*~", texts, value = TRUE))))
  variance <- wald_variance(fit)
  statistic <- function(labels) {
    chosen <- owners %in% match(labels, names(terms))
    if (!any(chosen)) return(c(0, 0))
    correlation <- suppressWarnings(stats::cov2cor(variance[chosen, chosen, drop = FALSE]))
    if (!all(is.finite(correlation)) || rcond(correlation) < 1e-12) {
      stop("There is no Wald test of ", labels[1], ", since the covariance of its coefficients is ",
           "singular, as with too few clusters or an infinite estimate.", call. = FALSE)
    }
    z <- (coef(fit) / sqrt(diag(variance)))[chosen]
    c(sum(z * solve(correlation, z)), length(z))
  }
  found <- vapply(names(higher), function(x) statistic(c(x, higher[[x]])) - statistic(higher[[x]]), c(0, 0))
  chisq <- found[1, ]
  df <- found[2, ]
  table <- data.frame(df, chisq, stats::pf(chisq / df, df, df.residual(fit), lower.tail = FALSE),
                      row.names = names(higher))
  if (is.infinite(df.residual(fit))) return(stats::setNames(table, c("Df", "Chisq", "Pr(>Chisq)")))
  table$chisq <- chisq / df
  stats::setNames(table, c("Df", "F", "Pr(>F)"))
}

wald_variance <- function(fit) {
  is_profiled <- !fit$wald && is.infinite(df.residual(fit)) && !isTRUE(fit$bootstrapped)
  if (isTRUE(fit$regression) && (is_profiled || !fit$converged)) {
    warning("Wald tests and limits are unreliable for this fit: see fit$diagnostics. Prefer drop1 ",
            "and profile_intervals.", call. = FALSE)
  }
  vcov(fit)
}

# multcomp

modelparm.pymissurv <- function(model, coef. = coef, vcov. = wald_variance, df = NULL, ...) {
  if (is.null(df) && is.finite(df.residual(model))) df <- df.residual(model)
  utils::getS3method("modelparm", "default", envir = asNamespace("multcomp"))(model, coef., vcov., df, ...)
}

# emmeans

recover_data.pymissurv <- function(object, data = NULL, params = NULL, ..., hazard = NULL) {
  found <- tryCatch(ask(checked_regression(object, "emmeans"), "subjects", list(hazard = hazard)),
                    error = conditionMessage)
  if (is.character(found)) return(found)  # which emmeans shows, whereas it hides an error
  model <- stats::terms(if (is.null(found$formula)) object else stats::as.formula(found$formula))
  labels <- Filter(Negate(is_special), attr(model, "term.labels"))
  model <- stats::terms(stats::reformulate(labels, env = environment(model)))
  weights <- if (is.null(data)) found$weight
  if (is.null(data)) {
    data <- found$columns
    # The columns inside a variable that R worked out.
    inside <- setdiff(intersect(all.vars(model), names(arguments_of(object)$data)), names(data))
    data[inside] <- arguments_of(object)$data[found$row, inside, drop = FALSE]
  }
  # Given the fit's own call, it would take Surv() for a transformation of the response.
  data <- emmeans::recover_data(call("pymissurv", outcome ~ 1), model, NULL, data = droplevels(data),
                                params = setdiff(all.vars(model), names(data)), ...)
  if (length(unique(weights)) > 1) data[["(weights)"]] <- weights
  data
}

emm_basis.pymissurv <- function(object, trms, xlev, grid, ..., hazard = NULL) {
  has_columns <- function(x) !any(all.vars(x) %in% setdiff(names(arguments_of(object)$data), names(grid)))
  found <- design_of(object, hazard, add_computed(grid, Filter(has_columns, of_covariates(object))))
  if (nrow(found$x) < nrow(grid)) stop("A term is missing at some of these values.", call. = FALSE)
  variance <- if ("vcov." %in% names(list(...))) emmeans::.my.vcov(object, ...) else wald_variance(object)
  is_of_time <- "time_ratio" %in% names(object$table)
  list(X = sweep(found$x, 2, found$centre), bhat = coef(object)[found$places], nbasis = matrix(NA),
       V = variance[found$places, found$places, drop = FALSE],
       dffun = function(k, dfargs) dfargs$df, dfargs = list(df = df.residual(object)),
       misc = list(tran = "log", inv.lbl = if (is_of_time) "response" else "hazard"))
}

# broom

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
