# What Python's fits offer beyond R's generics. Arguments in `...` have their Python names.

ask <- function(fit, name, arguments = list()) {
  call_python(name, arguments, sys.call(-1), checked_fit(fit))
}

checked_fit <- function(fit) {
  if (!inherits(fit, "pymissurv")) {
    stop("`fit` must come from one of pymissurv's estimators.", call. = FALSE)
  }
  fit
}

bootstrap_fit <- function(fit, n = 1000, ...) {
  result <- ask(fit, "bootstrap", with_seed(list(n = n, ...)))
  result$formula <- fit$formula
  result$pads <- fit$pads
  result$bootstrapped <- TRUE
  with_names_as_written(result, fit$computed)
}

bootstrap <- bootstrap_fit

states <- function(fit, times, by = NULL, levels = NULL, newdata = NULL, ...) {
  whose <- chosen_people(checked_fit(fit), by, levels, newdata)
  ask(fit, "states", c(list(times = times, ...), whose))
}

time_in_states <- function(fit, t, by = NULL, levels = NULL, newdata = NULL, ...) {
  whose <- chosen_people(checked_fit(fit), by, levels, newdata)
  ask(fit, "time_in_states", c(list(t = t, ...), whose))
}

mean_stay <- function(fit, until = NULL, by = NULL, levels = NULL, newdata = NULL, ...) {
  whose <- chosen_people(checked_fit(fit), by, levels, newdata)
  ask(fit, "mean_stay", c(list(until = until, ...), whose))
}

rates <- function(fit, times = NULL, newdata = NULL) {
  ask(fit, "rates", list(times = times, newdata = new_rows(checked_fit(fit), newdata)))
}

state_probabilities <- function(fit) ask(fit, "state_probabilities")

observed_moves <- function(fit) {
  counts <- ask(fit, "observed_moves")
  as.table(matrix(unlist(counts[-1]), nrow(counts),
                  dimnames = list(from = counts[[1]], to = names(counts)[-1])))
}

chosen_people <- function(fit, by, levels, newdata) {
  Filter(Negate(is.null), list(by = settable(fit, by), levels = levels, newdata = new_rows(fit, newdata)))
}

incident_curve <- function(fit) ask(fit, "incident_curve")

onset_probabilities <- function(fit) ask(fit, "onset_probabilities")

test_proportional_hazards <- function(fit) ask(fit, "test_proportional_hazards")

goodness_of_fit <- function(fit) ask(fit, "goodness_of_fit")

hazard_ratios <- function(fit) ask(fit, "hazard_ratios")

odds_ratios <- function(fit) ask(fit, "odds_ratios")

hazard_ratio_curve <- function(fit, term, times) {
  ask(fit, "hazard_ratio_curve", list(term = term, times = times))
}

profile_intervals <- function(fit, terms = NULL) {
  ask(fit, "profile_intervals", list(terms = if (!is.null(terms)) as.list(terms)))
}

log_rank_test <- function(fit, rho = 0) ask(fit, "log_rank_test", list(rho = rho))

results_table <- function(fit, ...) ask(fit, "table", list(...))

methods_text <- function(fit) ask(fit, "methods")

fit_detail <- function(fit, name, ...) ask(fit, name, list(...))

fitted_sensitivity <- function(fit) {
  found <- ask(fit, "fitted_sensitivity")
  message(found$report)
  values <- found$values
  structure(function(day) values[pmin(day + 1, length(values))], limits = found$limits)
}

sensitivity_analysis <- function(fit, ...) {
  grid <- lapply(list(...), function(x) {
    if (!is.list(x) || is.object(x)) return(x)
    lapply(x, by_day, fit$steps[[1]]$arguments$max_duration)
  })
  ask(fit, "sensitivity_analysis", grid)
}

study_power <- function(...) call_python("power", list(...), sys.call())

load_dataset <- function(name = "") call_python("load", list(name = name), sys.call())

simulate_data <- function(.name = "", n, ...) {
  arguments <- c(if (!missing(n)) list(n = n), list(...))
  if (is.double(arguments$window) && isTRUE(all(arguments$window %% 1 == 0))) {
    arguments$window <- as.integer(arguments$window)
  }
  arguments$sensitivity <- by_day(arguments[["sensitivity"]], length(arguments[["survival"]]) + 1)
  call_python(paste0("simulate.", .name), if (missing(n)) arguments else with_seed(arguments), sys.call())
}

find_episodes <- function(data, ...) call_python("find_episodes", list(data = data, ...), sys.call())

wide_to_long <- function(data, results, id = NULL) {
  call_python("wide_to_long", list(data = data, results = as.list(results), id = id), sys.call())
}

curves_by <- function(fit, by, levels = NULL) {
  chosen_curves(fit, by, levels, NULL, sys.call())$value
}

compare <- function(fit, at, by = NULL, levels = NULL, newdata = NULL, ...) {
  curves <- chosen_curves(fit, by, levels, newdata, sys.call())
  request("compare", list(at = at, ...), sys.call(), curves$python)$value
}

restricted_mean <- function(fit, t, by = NULL, levels = NULL, newdata = NULL, ...) {
  curves <- chosen_curves(fit, by, levels, newdata, sys.call())
  request("restricted_mean", list(t = t, ...), sys.call(), curves$python)$value
}

# A survfit does not hold how its errors go together, so these stay in Python.
chosen_curves <- function(fit, by, levels, newdata, call) {
  target <- python_of(checked_fit(fit), call)
  if (!is.null(newdata)) {
    if (!is.null(by)) stop("Give `by` or `newdata`, not both.", call. = FALSE)
    return(request("predict", list(newdata = new_rows(fit, newdata)), call, target))
  }
  if (is.null(by)) {
    if (!is.null(levels)) stop("`levels` are those of the column `by`. Give it.", call. = FALSE)
    return(request("curve", list(), call, target))
  }
  request("curves_by", list(name = settable(fit, by), levels = levels), call, target)
}

settable <- function(fit, by) {
  for (name in names(fit$computed)) {
    if (any(by %in% all.vars(fit$computed[[name]]))) {
      stop("`", by, "` is inside `", name, "`, which R worked out, so it cannot be set. Make that a ",
           "column, and give its name as `by`.", call. = FALSE)
    }
  }
  by
}

new_rows <- function(fit, newdata) {
  if (is.null(newdata) || !length(of_covariates(fit))) return(newdata)
  add_computed(as.data.frame(newdata), of_covariates(fit))
}

of_covariates <- function(fit) Filter(function(x) !isTRUE(attr(x, "in_outcome")), fit$computed)

print.pymissurv_result <- function(x, ...) print.pymissurv(x, ...)

as.data.frame.pymissurv_result <- function(x, ..., by) {
  if (missing(by)) return(x$table)
  request("to_frame", list(by = by), sys.call(), python_of(x, sys.call()))$value
}
