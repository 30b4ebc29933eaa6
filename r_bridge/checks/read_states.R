# One row a reading. `others` are the variables of the moves' own formulas, and of the first state's.
extra <- model.frame(reformulate(c("1", sprintf("identity(%s)", others))), columns, na.action = na.pass)
rows <- data.frame(id = frame$`(id)`, time = as_days(frame$`(time)`), state = frame[[1]])
death <- frame$`(death)`
rows$is_death <- if (is.null(death) || inherits(death, "Surv")) FALSE else as_binary(death) %in% 1
sorted <- order(rows$id, rows$time, na.last = NA)
frame <- frame[sorted, , drop = FALSE]
rows <- rows[sorted, ]
subject <- match(rows$id, unique(rows$id))
has <- function(chosen) subject %in% subject[which(chosen)]
own <- function(values) values[!is.na(values)][match(subject, subject[!is.na(values)])]
is_read <- !is.na(rows$state) & !rows$is_death
died <- if (inherits(death, "Surv")) own(death[sorted, 2]) == 1 else has(rows$is_death)
usable <- (has(is_read) | died) & (has(!rows$is_death) | !is.null(frame$`(entry)`))
usable <- usable & (own(frame$`(weights)`) > 0) %in% TRUE

# A gap takes the subject's one value. A variable that changes must have one at the first time.
needed <- c(frame[c(variables, intersect("(cluster)", names(frame)))],
            extra[rownames(frame), , drop = FALSE])
for (values in lapply(needed, as.matrix)) {
  present <- complete.cases(values)
  first <- which(present)[match(subject, subject[present])]
  changes <- any(values != values[first, ], na.rm = TRUE)
  usable <- usable & has(present & (rows$time == own(rows$time) | !changes))
}
for (name in variables) {
  present <- which(complete.cases(frame[name]))
  gaps <- setdiff(seq_along(subject), present)
  frame[gaps, name] <- frame[present[match(subject[gaps], subject[present])], name]
}
is_first <- usable & !duplicated(subject)
acts <- is_first | (usable & duplicated(subject, fromLast = TRUE))  # a last row's values never do
x <- design_of(frame[acts, , drop = FALSE])
state <- replace(as.character(rows$state), !is_read, NA)
counts <- list(rows = sum(is_read & usable), subjects = sum(is_first), deaths = sum(died & is_first),
               events = sum(is_first & has(state != own(state))),
               time = mean(rows$time[is_read & usable]),
               covariate_mean = colMeans(x[is_first[acts], , drop = FALSE]))
