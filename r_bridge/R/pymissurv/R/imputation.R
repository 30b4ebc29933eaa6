# It is not called `pool`, which would hide that of mice.
pool_fits <- function(fits) {
  if (inherits(fits, "mira")) fits <- fits$analyses
  if (!is.list(fits) || !length(fits) || !all(vapply(fits, inherits, NA, "pymissurv"))) {
    stop("`fits` must be a list of pymissurv's fits, or come from with() on mice's imputations.",
         call. = FALSE)
  }
  first <- fits[[1]]
  others <- unname(as.list(fits)[-1])
  pooled <- call_python("pool_with", list(), sys.call(), first, others)
  pooled$formula <- first$formula
  with_names_as_written(pooled, first$computed)
}

# Python holds only the columns that the fit used, so its values go into the caller's own table.
completed_tables <- function(fit) {
  if (!is_pooled(checked_fit(fit)) || length(fit$steps) > 1) {
    stop('This fit imputed nothing. It needs missing = "impute", and a covariate with gaps.', call. = FALSE)
  }
  data <- whole_data(fit, parent.frame())
  sent <- Filter(function(x) is.null(dim(x)) && anyNA(x) && !all(is.na(x)), arguments_of(fit)$data)
  lapply(ask(fit, "completed_columns", list(names = as.list(names(sent)))), function(columns) {
    for (name in names(columns)) {
      if (is.null(data[[name]])) data[[name]] <- sent[[name]]
      gaps <- is.na(data[[name]])
      data[[name]][gaps] <- columns[[name]][gaps]
    }
    data
  })
}

is_pooled <- function(fit) isTRUE(fit$imputations > 1)
