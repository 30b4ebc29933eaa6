# A `state` past the last is a code for one of the `sets`. A `sure` row cannot be misread, and the
# `kind` of a death is 3. A subject's first row is the set of their first states, among which
# msm shares out the chances.
named <- function(letter) grep(paste0("^", letter, "[0-9]"), names(d), value = TRUE)
as_matrix <- function(cells, values) replace(matrix(0, size, size), cells, values)
is_hidden <- length(wrong) > 0
codes <- sort(unique(d$state[d$state > size]))
in_msm <- function(...) {
  arguments <- list(
    state ~ time, subject = quote(id), data = d, obstype = quote(kind), center = FALSE,
    obstrue = if (is_hidden) quote(sure), censor = if (length(codes)) codes,
    censor.states = if (length(codes)) sets[codes - size], ...
  )
  suppressWarnings(do.call(msm::msm, Filter(Negate(is.null), arguments)))
}
