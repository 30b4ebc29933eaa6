# With one row a subject, every earlier visit was a negative test.
schedule <- sort(unique(c(time[is_test], if (entry_tests_count) min(entry[usable]))))
if (layout %in% c("right", "counting") && !is.null(visits)) {
  schedule <- visits[visits > min(entry, na.rm = TRUE) & visits <= max(schedule)]
}
schedule <- schedule[c(TRUE, diff(schedule) > 1.5e-8 * max(schedule))]
visit_at <- function(time) findInterval(time * (1 - 1.5e-8), c(0, schedule), left.open = TRUE)
visit <- ifelse(at_start %in% FALSE, visit_at(time), 0)

# A negative gold test refutes an ordinary positive at that visit, or soon after it.
if (!is.null(frame$`(gold)`)) {
  gold <- as_binary(frame$`(gold)`) %in% 1
  ordinary <- is_test & !gold
  gaps <- diff(time[ordinary])[diff(subject[ordinary]) == 0 & diff(visit[ordinary]) > 0]
  soon <- margin + if (length(gaps)) 0.24 * median(gaps) else 0
  refutes <- is_test & gold & tests$status == 0
  refuting <- split(time[refutes], subject[refutes])
  for (row in which(ordinary & tests$status == 1)) {
    wait <- refuting[[as.character(subject[row])]] - time[row]
    if (any(wait >= -margin & wait <= soon)) tests$status[row] <- 0
  }
}
# At face value, a subject is at risk from entry to the first positive test, or else the last test.
by_subject <- function(values, summary) tapply(values[is_test], subject[is_test], summary)
first_positive <- by_subject(ifelse(tests$status == 1, visit, Inf), min)
missed <- by_subject(findInterval(entry + margin, schedule), max)
count <- pmax(pmin(first_positive, by_subject(visit, max)) - missed, 0)
who <- rep(unique(subject[is_test]), count)
interval <- sequence(count) + rep(missed, count)
# The covariates of an interval are those of the latest row before it, or else of the first row.
span <- length(schedule) + 2
before <- findInterval(who * span + interval - 1, subject * span + visit)
frame <- frame[pmax(before, match(who, subject)), ]
stratum <- group_of(frame[variables[is_stratum]])
rows <- data.frame(subject = who, interval = stratum * span + interval,
                   event = as.numeric(interval == rep(first_positive, count)),
                   weight = frame$`(weights)`, offset = offset_of(frame))
rows$cluster <- frame$`(cluster)`
x <- design_of(frame)
counts$visit <- schedule

# For an effect that changes with time: what multiplies its column in each row.
middle <- ((c(min(entry[usable]), head(schedule, -1)) + schedule) / 2)[interval]
steps <- function(times) diag(length(times) + 1)[findInterval(middle, times) + 1, ]
spline <- function(knots) {
  apply(diag(length(knots)), 2, function(values) splinefun(knots, values, "natural")(middle))
}
