set.seed(1)

test_that("adjusted_ph at perfect accuracy is a cloglog glm", {
  fit <- adjusted_ph(result ~ age + arm, visits, 1, 1, id = who, time = visit)
  plain <- glm(result ~ age + arm + factor(visit), binomial("cloglog"), visits, epsilon = 1e-14)
  expect_equal(unname(coef(fit)), unname(coef(plain)[2:3]), tolerance = 1e-6)
  expect_equal(AIC(fit), AIC(plain), tolerance = 1e-8)
  expect_equal(vcov(fit), vcov(plain)[2:3, 2:3], tolerance = 0.05, ignore_attr = TRUE)
  expect_equal(confint(fit), confint.default(fit))
  expect_equal(confint(fit, "age", 0.8), confint.default(fit, "age", 0.8))
  expect_equal(summary(fit)["age", "hazard_ratio"], exp(coef(fit)[["age"]]))
  expect_output(print(fit), "Hazard ratios")
  new <- data.frame(age = 1, arm = "a", visit = 1:4)
  expected <- unname(cumprod(1 - predict(plain, new, type = "response")))
  expect_equal(survfit(fit, newdata = new[1, ])$surv, expected, tolerance = 1e-6)
})

test_that("each way to give an accuracy arrives", {
  with_sensitivity <- function(...) {
    coef(adjusted_ph(result ~ age, transform(visits, se = 0.9), ..., 0.99, id = who, time = visit))
  }
  expected <- with_sensitivity(0.9)
  expect_equal(with_sensitivity("se"), expected)
  expect_equal(with_sensitivity(c(`1` = 0.9, `2` = 0.9, `3` = 0.9, `4` = 0.9)), expected)
  expect_equal(with_sensitivity(since_onset(0.9)), expected)
  expect_equal(with_sensitivity(study_counts(9e6, 1e7)), expected, tolerance = 1e-4)
})

test_that("kaplan_meier is survfit, and plots", {
  fit <- kaplan_meier(Surv(time, status) ~ sex, lung, weights = age / 50, conf_type = "logit")
  theirs <- survfit(Surv(time, status) ~ sex, lung, weights = age / 50, conf.type = "logit")
  fields <- c("time", "surv", "strata", "upper")
  expect_equal(unclass(survfit(fit))[fields], unclass(theirs)[fields])
  pdf(NULL)
  on.exit(dev.off())
  expect_invisible(plot(fit))
  expect_gte(par("usr")[2], max(lung$time))
})

test_that("the two-endpoint methods reduce to survfit", {
  d <- transform(people, time = pmin(onset, 4), status = onset <= 4)
  d$y <- Surv(d$time, d$status)
  theirs <- survfit(y ~ 1, d)
  expect_equal(validation_survival(y ~ 1, d, gold = Surv(time, status))$curve$surv, theirs$surv)
  expect_equal(validation_survival(y ~ 1, d, gold = y)$curve$surv, theirs$surv)
  corrected <- predictive_value_survival(theirs, params = c(tau0 = 0.75))
  expect_equal(survfit(corrected)$surv, 1 - 0.75 * (1 - theirs$surv))
})

test_that("referral_regression finds the truth", {
  d <- data.frame(x = rnorm(4000), u = 30)
  true <- rweibull(4000, 3, exp(3 + 0.3 * d$x))
  d <- transform(d, entry = runif(4000) * true, time = pmin(true, 30), status = true <= 30)
  fit <- referral_regression(Surv(entry, time, status) ~ x, subset(d, entry < u), u, knots = 0:1)
  expect_equal(unname(coef(fit)), c(3, 0.3), tolerance = 0.02)
})

test_that("episode_duration takes dates, a function and priors", {
  d <- expand.grid(offset = 0:20, id = 1:150)
  d$date <- as.Date("2021-01-01") + d$offset
  d$ct <- ifelse(d$id <= 60 & d$offset >= 5 & d$offset < 9 + d$id %% 3, 25, 40)
  fit <- suppressWarnings(episode_duration(
    d, function(day) 0.99, time = date, result = ct < 40, max_duration = 15, window = range(d$date),
    prior = prior_smooth(splines = 6), total_episodes = negative_binomial(60, 10),
    chains = 1, draws = 100, warmup = 100, seed = 1
  ))
  expect_equal(coef(fit)[["mean_duration"]], 5, tolerance = 0.05)
  expect_equal(fit$episodes$first_positive[1], as.Date("2021-01-06"))
})

test_that("errors and warnings arrive as conditions, and NA stays missing", {
  expect_error(perfect(visits[-2]), "no column 'age'", class = "pymissurv_DataError")
  expect_error(perfect(visits, colour = 1), "colour", class = "pymissurv_error")
  gaps <- transform(visits, arm = ifelse(who == 7, NA, as.character(arm)))
  gaps$unused <- I(as.list(gaps$who))
  expect_warning(perfect(gaps), "subject 7", class = "pymissurv_MissingDataWarning")
})

test_that("a saved fit keeps its numbers, and one without its data says so", {
  fit <- bootstrap(perfect(visits), 40, seed = 1)
  expect_error(confint(fit, level = 0.5), "conf_level = 0.5")
  saved <- unserialize(serialize(fit, NULL))
  expect_equal(vcov(saved), vcov(fit))
  saved$steps <- NULL
  expect_error(bootstrap(saved, 20), "another R session")
})

test_that("names are looked up as R users expect, or refused if they are in doubt", {
  d <- transform(lung, w = 1 + (age > 60), unused = as.Date("2020-01-01") + Inf)
  w <- rep(1, nrow(d))
  cut <- 60
  through_dots <- function(...) survfit(kaplan_meier(...))$surv
  expected <- survfit(Surv(time, status) ~ I(age > cut), d, weights = w)$surv
  expect_equal(through_dots(Surv(time, status) ~ I(age > cut), d, weights = w), expected)
  expect_equal(do.call(through_dots, list(Surv(time, status) ~ I(age > cut), d, "w")), expected)
  w <- 2
  expect_error(kaplan_meier(Surv(time, status) ~ 1, d, w), "both a column and a variable")
  expect_equal(nobs(perfect(transform(visits, age = scale(age)))), 300)
})

test_that("subset, na.action and update work as they do for coxph", {
  limit <- 60
  expected <- survfit(Surv(time, status) ~ sex, lung, subset = age > limit)$surv
  fit <- kaplan_meier(Surv(time, status) ~ sex, lung, subset = age > limit, na.action = na.omit)
  expect_equal(fit$curve$surv, expected)
  for (rows in list(which(lung$age > 60), -which(lung$age <= 60), lung$age > 60, "age > 60")) {
    expect_equal(kaplan_meier(Surv(time, status) ~ sex, lung, subset = rows)$curve$surv, expected)
  }
  expect_error(kaplan_meier(Surv(time, status) ~ 1, lung, subset = c(1, 1)), "none repeated")
  expect_error(update(fit, . ~ wt.loss, na.action = na.fail), "missing values in wt.loss")
  expect_equal(update(fit, na.action = "na.fail")$curve$surv, expected)
  expect_error(update(fit, na.action = na.pass), "must be na.omit")

  full <- adjusted_ph(result ~ age + arm, visits, 1, 1, id = who, time = visit)
  plain <- glm(result ~ age + factor(visit), binomial("cloglog"), visits, epsilon = 1e-14)
  expect_equal(coef(update(full, . ~ . - arm)), coef(plain)["age"], tolerance = 1e-6)
  expect_error(update(bootstrap(full, 40), . ~ age), "bootstrapped")
})

test_that("the caller's own vectors come before a column in another case", {
  Age <- rev(lung$age)
  breaks <- c(0, 55, 65, Inf)
  fit <- kaplan_meier(Surv(time, status) ~ cut(Age, breaks), lung)
  expect_equal(fit$curve$surv, survfit(Surv(time, status) ~ cut(Age, breaks), lung)$surv)
  capitals <- setNames(lung, toupper(names(lung)))
  expect_equal(kaplan_meier(Surv(time, status) ~ sex, capitals)$curve$surv,
               survfit(Surv(time, status) ~ sex, lung)$surv)
  by_parts <- adjusted_ph(result ~ age + arm, visits, 1, 1, id = paste(who, arm), time = visits$visit)
  expect_equal(coef(by_parts), coef(perfect(visits)))
})

test_that("summary honours an argument or refuses it", {
  fit <- adjusted_ph(result ~ age + arm, visits, 1, 1, id = who, time = visit)
  table <- coef(summary(fit))
  expect_equal(colnames(table), colnames(coef(summary(coxph(Surv(time, status) ~ age, lung)))))
  expect_equal(table[, "z"], coef(fit) / sqrt(diag(vcov(fit))))
  expect_equal(table[, "Pr(>|z|)"], summary(fit)$p_value[1:2], ignore_attr = TRUE)
  expect_equal(summary(fit, times = 2.5)$surv, fit$curve$surv[2])
  expect_error(summary(fit, conf.int = 0.9), "update(fit, conf_level = 0.9)", fixed = TRUE)
  narrower <- summary(update(fit, conf_level = 0.9), conf.int = 0.9)
  expect_equal(narrower$lower[1:2], unname(confint.default(fit, level = 0.9)[, 1]))
  expect_error(summary(fit, scale = 2), "does not take `scale`")
  expect_error(print(fit, rmean = 2), "does not take `rmean`")
  expect_error(confint(fit, method = "profile"), "only `parm` and `level`")
  expect_false(any(grepl("^hazard", capture.output(summary(fit)))))
  expect_output(print(summary(fit)["hazard[1]", ]), "hazard[1]", fixed = TRUE)
})

test_that("set.seed fixes the bootstrap", {
  fit <- perfect(visits)
  errors <- function(seed) {
    set.seed(seed)
    vcov(bootstrap(fit, 40))
  }
  expect_identical(errors(1), errors(1))
  expect_false(identical(errors(1), errors(2)))
})

test_that("plot draws the estimate, its limits and the naive curve on one scale", {
  fit <- adjusted_ph(result ~ 1, visits, 0.9, 0.98, id = who, time = visit)
  last_heights <- function(...) {
    pdf(NULL)
    on.exit(dev.off())
    dev.control("enable")
    plot(fit, ...)
    steps <- Filter(function(x) identical(x[[2]][[1]]$name, "C_plotXY") && x[[2]][[3]] != "n",
                    recordPlot()[[1]])
    sort(vapply(steps, function(x) tail(x[[2]][[2]]$y, 1), 0))
  }
  ends <- c(fit$curve$surv[4], fit$naive$surv[4], fit$curve$lower[4], fit$curve$upper[4])
  expect_equal(last_heights(), sort(ends))
  expect_equal(last_heights(fun = "event", lty = "dotted", lwd = 3), sort(1 - ends))
  expect_equal(last_heights(fun = "cumhaz"), sort(-log(ends)))
  expect_equal(last_heights(fun = sqrt, conf.int = FALSE), sort(sqrt(ends[1:2])))
  expect_error(last_heights(conf.int = 0.9), "conf_level = 0.9")
})

test_that("own times, entry and death take R's own spellings", {
  skip_if_not_installed("msm")
  expect_warning(
    fit <- adjusted_ph(state %in% 2:3 ~ sex + dage, msm::cav, "estimate", "estimate", id = PTNUM,
                       time = years, death = state == 4, baseline = "exponential"),
    "does not follow the data"
  )
  expect_equal(sum(time_in_states(fit, 10)$estimate), 10)
  expect_message(restricted_mean(fit, 10), "counts the dead")
  expect_equal(as.numeric(logLik(fit)), -1676.022763, tolerance = 1e-8)
  expect_equal(coef(fit)[["death_after[sex]"]], 0.50221, tolerance = 1e-4)
  expect_equal(sum(states(fit, 10)$probability), 1)
  expect_equal(nrow(onset_probabilities(fit)), 1973)
  expect_warning(other <- update(fit, death_formula = ~ log(dage + 1)), "does not follow")
  expect_equal(names(coef(other))[3], "death_before[log(dage + 1)]")

  d <- transform(pbcseq, now = age + day / 365.25, end = age + futime / 365.25)
  by_age <- adjusted_ph(ascites ~ sex, d, 0.7, 0.97, time = now, entry = age, prevalent = "drop",
                        death = Surv(end, status == 2), baseline = "weibull", start = 40)
  expect_equal(nobs(by_age), sum(d$day == 0 & d$ascites == 0))
  curves <- survfit(by_age, data.frame(sex = c("m", "f")))
  expect_equal(summary(curves, times = 40.001)$surv, c(1, 1))
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot(by_age, fun = "event"))
  expect_error(states(kaplan_meier(Surv(time, status) ~ 1, lung), 1), "from adjusted_ph")
})

test_that("clusters, an accuracy's formula and persistent errors take R's own spellings", {
  d <- transform(pbcseq, site = id %% 20)
  fit <- adjusted_ph(hepato ~ trt, d, 0.8, 0.9, time = day, prevalent = "drop",
                     baseline = "exponential")
  robust <- update(fit, cluster = site)
  expect_equal(coef(robust), coef(fit))
  expect_equal(vcov(update(fit, . ~ . + cluster(site))), vcov(robust))
  row <- coef(summary(robust))["trt", ]
  expect_equal(row[[5]], 2 * pt(-abs(row[["coef"]] / row[["se(coef)"]]), 19))
  richer <- update(fit, specificity = ~ sex, error_correlation = "estimate")
  expect_true(all(c("specificity[sex[T.f]]", "error_correlation") %in% rownames(summary(richer))))
})

test_that("a validation sample is planned and fitted with R's own spellings", {
  model <- Surv(edrel, rel) ~ I(instit == 2) + I(stage > 2) + I(age / 12)
  d <- transform(nwtco, central = ifelse(rel == 1 | instit == 2 | in.subcohort, histol, NA))
  fit <- validation_ph(model, d, gold_covariates = c(instit = "central"), sampled_by = rel + instit)
  expect_equal(unname(coef(fit)), c(1.462569, 0.597394, 0.071501), tolerance = 1e-6)
  expect_equal(coef(update(fit, sampled_by = ~ rel + instit)), coef(fit))
  expect_equal(coef(update(fit, gold_covariates = list(instit = "central"))), coef(fit))
  expect_equal(colnames(coef(summary(fit)))[2], "exp(coef)")
  expect_s3_class(survfit(fit, data.frame(instit = 1:2, stage = 1, age = 24)), "survfit")

  set.seed(1)
  plan <- plan_validation(model, nwtco, term = "I(instit == 2)", n = 400, subset = age > 0)
  expect_equal(as.vector(table(plan$strata[plan$rows])), plan$allocation$n)
  expect_output(print(plan), "400 subjects to validate")
  d$central <- replace(d$histol, -plan$rows, NA)
  planned <- update(fit, sampled_by = plan$strata, subset = age > 0)
  expect_lt(abs(coef(planned)[[1]] - 1.594287), 3 * sqrt(vcov(planned)[1, 1]))
})

test_that("a vector of one element stays a vector where Python wants one", {
  fit <- perfect(visits)
  both <- curves_by(fit, "arm")
  expect_equal(curves_by(fit, "arm", "a")$surv, both[2]$surv)
  expect_equal(curves_by(fit, "age", 1)$surv, curves_by(fit, "age", 0:1)[2]$surv)
  planned <- study_power(hazard_ratio = 2, survival = 0.5, sensitivity = 1, specificity = 1, n = 100)
  expect_gt(planned$power, 0.5)
})

test_that("call_estimator reads a bare column among the further arguments", {
  fit <- call_estimator("kaplan_meier", Surv(time, status) ~ sex, lung, weights = age)
  expect_equal(fit$curve$surv, survfit(Surv(time, status) ~ sex, lung, weights = age)$surv)
})
