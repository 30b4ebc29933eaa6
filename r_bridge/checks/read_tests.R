# One row a test; or, with Surv(), one row a subject.
y <- frame[[1]]
layout <- if (inherits(y, "Surv")) attr(y, "type") else "tests"
if (layout == "tests") {
  tests <- data.frame(id = frame$`(id)`, time = as_days(frame$`(time)`), status = as_binary(y))
} else if (layout == "interval") {
  # A negative test at the left end, and a positive one at the right.
  negative <- which(y[, 3] == 0 | (y[, 3] == 3 & y[, 1] > 0 & y[, 1] < y[, 2]))
  positive <- which(y[, 3] > 0)
  tests <- data.frame(id = c(negative, positive), status = rep(0:1, lengths(list(negative, positive))),
                      time = c(y[negative, 1], ifelse(y[, 3] == 3, y[, 2], y[, 1])[positive]))
  frame <- frame[tests$id, ]
} else {
  tests <- data.frame(id = ifelse(is.na(y), NA, seq_len(nrow(frame))), as_endpoint(y))
}
sorted <- order(tests$id, tests$time, na.last = NA)
frame <- frame[sorted, ]
tests <- tests[sorted, ]
subject <- match(tests$id, unique(tests$id))
has <- function(chosen) subject %in% subject[which(chosen)]
own <- function(values) values[!is.na(values)][match(subject, subject[!is.na(values)])]

entry <- if (is.null(frame$`(entry)`)) tests$entry else as_days(frame$`(entry)`)
entry <- if (is.null(entry)) 0 * subject else own(entry)
time <- tests$time
margin <- 1.5e-8 * max(time)
at_start <- time <= entry + margin
if (!is.null(visits) && all(entry == 0, na.rm = TRUE)) {
  time <- nearest(time, visits)
  at_start <- time == 0
} else if (!is.null(visits)) {
  later <- visits[visits > min(entry, na.rm = TRUE)]
  entry <- nearest(entry, c(min(entry, na.rm = TRUE), later))
  time <- ifelse(at_start, entry, pmax(nearest(time, later), later[findInterval(entry, later) + 1]))
}

death <- frame$`(death)`
if (inherits(death, "Surv")) {
  died <- own(death[, 2])
  exit <- own(death[, 1]) + 0 * died
} else if (!is.null(death)) {
  is_death <- as_binary(death) %in% 1
  tests$status[is_death] <- NA
  died <- has(is_death)
  exit <- ifelse(died, own(ifelse(is_death, time, NA)), ave(time, subject, FUN = max))
}
is_test <- !is.na(tests$status) & (at_start %in% FALSE | (at_start %in% TRUE & entry_tests_count))
if (is.null(death)) {
  died <- 0 * subject
  exit <- ave(time * is_test, subject, FUN = max)
}
followed <- has(exit > entry + margin) & !has(at_start & tests$status == 1)
# With a model of disease at entry, a test then is enough, whatever its result.
followed <- followed | has(is_test & at_start & !is.na(exit))

# A gap takes the subject's one value or, if the variable changes, the latest earlier one.
usable <- followed
for (name in c(variables, "(weights)", grep("^\\((death_|cluster|prevalent_)", names(frame), value = TRUE))) {
  present <- complete.cases(frame[name])
  first <- which(present)[match(subject, subject[present])]
  latest <- ave(seq_along(subject) * present, subject, FUN = cummax)
  differs <- rowSums(as.matrix(frame[[name]] != frame[first, name])) > 0
  changes <- any(differs & (followed | startsWith(name, "(prevalent_")), na.rm = TRUE)
  usable <- usable & has(present & (at_start | !changes))
  frame[[name]] <- frame[ifelse(latest > 0, latest, first), name]
}
usable <- usable & frame$`(weights)` > 0
is_test <- is_test & usable
counts <- list(rows = if (layout == "tests") sum(is_test) else length(unique(subject[usable])),
               subjects = length(unique(subject[usable])), events = sum(tests$status[is_test]))
