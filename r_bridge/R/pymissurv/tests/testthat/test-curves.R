ours <- kaplan_meier(Surv(time, status) ~ sex, lung)
theirs <- survfit(Surv(time, status) ~ sex, lung)

# What is added to an empty plot.
added <- function(add, curve, ...) {
  pdf(NULL)
  on.exit(dev.off())
  dev.control("enable")
  plot(c(0, 1000), 0:1)
  add(curve, ...)
  lapply(Filter(function(x) identical(x[[2]][[1]]$name, "C_plotXY"), recordPlot()[[1]]),
         function(x) lapply(x[[2]][[2]][c("x", "y")], unname))
}

test_that("survival's generics give survival's answer, or refuse", {
  cox <- Surv(time, status) ~ age + sex
  full <- adjusted_ph(result ~ age + arm, visits, 1, 1, id = who, time = visit)
  pairs <- list(coxph = list(as_cox(cox), coxph(cox, patients, robust = TRUE, eps = 1e-11, model = TRUE)),
                survfit = list(ours, theirs))
  plain <- function(x) as.vector(unlist(x))
  reads <- list(
    coxph = list(
      labels = labels, coef = function(x) plain(coef(x)), vcov = function(x) plain(vcov(x)),
      logLik = function(x) plain(logLik(x)), predict = function(x) plain(predict(x)),
      model.matrix = function(x) plain(model.matrix(x)),
      model.frame = function(x) model.frame(x)[c("age", "sex")],
      summary = function(x) plain(summary(x)$conf.int),
      survfit = function(x) summary(survfit(x, patients[1, ]), times = 300)$surv
    ),
    survfit = list(
      `[` = function(x) x[2]$surv, dim = dim, quantile = quantile, median = median,
      lines = function(x) added(lines, x, conf.int = TRUE),
      points = function(x) tryCatch(added(points, x), error = conditionMessage),  # survival 3.5's fails
      summary = function(x) summary(x, times = 300)$lower
    )
  )
  # These mean something else here, or have tests of their own.
  differ <- list(coxph = c("print", "nobs"), survfit = c("print", "plot", "coef", "vcov", "confint"))
  for (class in names(pairs)) {
    generics <- Filter(function(generic) {
      method <- getS3method(generic, class, optional = TRUE, envir = asNamespace("survival"))
      !is.null(method) && environmentName(environment(method)) %in% c("survival", "stats")
    }, attr(methods(class = class), "info")$generic)
    expect_gt(length(generics), 9)
    for (generic in generics) {
      for (fit in list(pairs[[class]][[1]], full)) {
        own <- lapply(setdiff(class(fit), "survfit"), getS3method, f = generic, optional = TRUE,
                      envir = asNamespace("survival"))
        expect_gt(length(unlist(own)), 0, label = generic)
      }
      if (!is.null(read <- reads[[class]][[generic]])) {
        expect_equal(read(pairs[[class]][[1]]), read(pairs[[class]][[2]]), tolerance = 1e-6, label = generic)
      } else if (!generic %in% differ[[class]]) {
        expect_error(get(generic, asNamespace("survival"))(pairs[[class]][[1]]),
                     "is not defined for a pymissurv fit|no true likelihood|needs a regression",
                     label = generic)
      }
    }
  }
  expect_equal(nobs(pairs$coxph[[1]]), nrow(patients))
  expect_equal(ours[c("converged", "level")], list(converged = TRUE, level = 0.95))
})

test_that("the quantiles of a smooth curve are exact", {
  fit <- adjusted_ph(result ~ 1, visits, 1, 1, id = who, time = visit, baseline = "weibull")
  intervals <- with(people, Surv(ifelse(onset > 1, pmin(onset - 1, 4), NA),
                                 ifelse(onset > 4, NA, onset), type = "interval2"))
  expected <- predict(survreg(intervals ~ 1), data.frame(1), type = "quantile", p = c(0.25, 0.5))
  expect_equal(quantile(fit, c(0.25, 0.5))$quantile, c(`25` = expected[1], `50` = expected[2]), tolerance = 1e-5)
  expect_equal(as.vector(median(fit, scale = 2)), expected[2] / 2, tolerance = 1e-5)
})

test_that("ggsurvplot draws a Kaplan-Meier fit as it does a survfit", {
  skip_if_not_installed("survminer")
  pdf(NULL)
  on.exit(dev.off())
  drawn <- lapply(list(ours, theirs), function(fit) {
    figure <- suppressMessages(suppressWarnings(
      survminer::ggsurvplot(fit, lung, pval = TRUE, risk.table = TRUE, surv.median.line = "v")
    ))
    list(as.list(figure$data.survplot), figure$data.survtable,
         unname(lapply(figure$plot$layers, function(x) list(x$aes_params$label, as.list(x$data)))))
  })
  expect_equal(drawn[[1]], drawn[[2]], ignore_attr = TRUE)
})

test_that("curves with no model come with their intervals", {
  ends <- data.frame(left = c(NA, 1, 1, 3, 4), right = c(2, 2, 5, 5, NA))
  fit <- kaplan_meier(Surv(left, right, type = "interval2") ~ 1, ends)
  # The likelihood is p^2 (1 - p)^2, for the masses of (1, 2] and (4, 5].
  expect_equal(fit$intervals, data.frame(left = c(1, 4), right = c(2, 5), mass = 0.5))
  expect_equal(summary(fit, times = 3)$surv, 0.5)
  expect_output(print(fit), "Turnbull")
  left <- kaplan_meier(Surv(c(1, 2, 3), c(1, 0, 1), type = "left") ~ 1)
  expect_equal(left$intervals$mass, c(2, 1) / 3)
  free <- adjusted_ph(result ~ 1, visits, 1, 1, id = who, time = visit, baseline = "nonparametric")
  expect_equal(free$intervals$mass, as.vector(table(pmin(people$onset, 5))) / 300, tolerance = 1e-6)
  expect_equal(as.vector(median(free)), median(people$onset))
})

test_that("competing causes give survfit's states, as a survfitms", {
  ended <- transform(mgus2, etime = ifelse(pstat == 1, ptime, futime),
                     event = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censor", "pcm", "death")))
  fit <- kaplan_meier(Surv(etime, event) ~ sex, ended)
  theirs <- survfit(Surv(etime, event) ~ sex, ended)
  at <- summary(theirs, times = 120)
  expect_output(print(fit), "Aalen-Johansen")
  expect_s3_class(survfit(fit), "survfitms")
  expect_equal(survfit(fit)$pstate, theirs$pstate, ignore_attr = TRUE)
  expect_equal(summary(fit, times = 120)[c("pstate", "std.err")], at[c("pstate", "std.err")],
               ignore_attr = TRUE)
  expect_equal(states(fit, 120)$probability, c(t(at$pstate)))
  expect_equal(dim(fit), dim(theirs))
  expect_equal(c(fit[2, "pcm"]$pstate), c(theirs[2, "pcm"]$pstate))
  expect_equal(added(lines, fit), added(lines, theirs))
  expect_equal(survfit(fit, states = FALSE)$surv, theirs$pstate[, 1])
  expect_equal(states(kaplan_meier(Surv(etime, event) ~ sex, ended, id = id), 120), states(fit, 120))
  expect_error(quantile(fit), "multi-state")
  expect_error(states(fit, 120, by = "sex"), "does not take `by`")
  expect_error(survfit(ours, states = TRUE), "no states")
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot(fit, xlab = "Months"))
  expect_error(plot(fit, fun = "event"), "does not take `fun`")
})

test_that("a fit with death gives a survfitms when asked for states", {
  fit <- adjusted_ph(result ~ sex, load_dataset("pbc_cohort"), 0.7, 0.97, death = Surv(futime, died),
                     death_formula = ~ 1, baseline = "exponential")
  curves <- survfit(fit, data.frame(sex = "m"), states = TRUE)
  expect_s3_class(curves, "survfitms")
  leaving <- sum(fit$table[c("onset_rate", "death_before_rate"), "estimate"])
  expect_equal(curves$pstate[, "alive and free"], exp(-leaving * curves$time), tolerance = 1e-6)
  mean <- survfit(fit, states = TRUE)
  expect_equal(1 - rowSums(mean$pstate[, c("alive after onset", "dead after onset")]), survfit(fit)$surv)
})
