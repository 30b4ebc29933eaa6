# A Surv of any type, with R's own columns. A subject may have several rows.
frame <- frame[complete.cases(frame), ]
y <- frame[[1]]
rows <- data.frame(stratum = group_of(frame[c(variables[!is_stratum], variables[is_stratum])]),
                   weight = frame$`(weights)`)
status <- y[, "status"]
if (attr(y, "type") %in% c("left", "interval")) {
  if (attr(y, "type") == "left") status <- 2 - status
  rows$left <- ifelse(status == 2, -Inf, y[, 1])
  rows$right <- ifelse(status == 0, Inf, ifelse(status == 3, y[, 2], y[, 1]))
} else {
  if (ncol(y) == 3) rows$entry <- y[, 1]
  rows$time <- y[, ncol(y) - 1]
  rows$status <- status
  rows$id <- if (is.null(frame$`(id)`)) seq_along(status) else frame$`(id)`
}
x <- NULL
counts <- list(rows = nrow(rows), events = sum(rows$weight * (status > 0)))
