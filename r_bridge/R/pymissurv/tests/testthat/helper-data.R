set.seed(1)
people <- data.frame(who = 1:300, age = rnorm(300), arm = gl(2, 150, labels = c("b", "a")))
people$onset <- ceiling(rexp(300, 0.2 * exp(0.5 * people$age)))
visits <- subset(merge(people, data.frame(visit = 1:4)), visit <= onset)
visits$result <- visits$visit == visits$onset
perfect <- function(...) {
  adjusted_ph(result ~ age + arm, ..., id = "who", time = "visit", sensitivity = 1, specificity = 1)
}

# With everyone validated, validation_ph is coxph with robust errors.
patients <- transform(lung, sex = factor(sex, labels = c("m", "f")))
as_cox <- function(formula, ...) validation_ph(formula, patients, gold = Surv(time, status), ...)
as_glm <- function(formula) {
  glm(update(formula, . ~ . + factor(visit)), binomial("cloglog"), visits, epsilon = 1e-14)
}
