# Perfect tests and no censoring, so each measure is the plain one.
scored <- transform(visits, guess = plogis(round(age + sin(who), 1)))
fit <- adjusted_ph(result ~ age + arm, scored, 1, 1, id = who, time = visit)
once <- scored[!duplicated(scored$who), ]
auc <- function(score, rows = once) mean(sign(outer(score[rows$onset <= 3], score[rows$onset > 3], "-")) + 1) / 2

test_that("a column that the fit did not use is judged", {
  found <- summary(evaluate(fit, 3, guess))
  slope <- coef(glm(onset <= 3 ~ qlogis(guess), binomial, once))[[2]]
  expect_equal(found[c("auc", "brier", "calibration_slope"), "estimate"],
               c(auc(once$guess), mean(((once$onset <= 3) - once$guess)^2), slope))
  by_subject <- rev(tapply(scored$guess, scored$who, mean))
  for (score in list("guess", scored$guess, round(by_subject, 12), ~guess)) {
    expect_equal(summary(evaluate_fit(fit, 3, score))$estimate, found$estimate)
  }
})

test_that("scores are compared, at several horizons", {
  found <- evaluate(fit, 2:3, list(age, own = NULL, risks = list("2" = guess / 2, "3" = guess)))
  rows <- subset(as.data.frame(found), measure == "brier" & score == "risks")
  expect_equal(rows$estimate, with(once, c(mean(((onset <= 2) - guess / 2)^2), mean(((onset <= 3) - guess)^2))))
  gap <- subset(found$differences, score == "risks" & against == "age" & horizon == 3)
  expect_equal(gap$estimate, auc(once$guess) - auc(once$age))
})

test_that("new data get the terms that R worked out", {
  half <- function(x) x / 2
  trained <- adjusted_ph(result ~ half(age), scored[scored$who %% 2 == 0, ], 1, 1, id = who, time = visit)
  new <- once[once$who %% 2 == 1, ]
  found <- evaluate(trained, 3, c("risk", "guess"), scored[scored$who %% 2 == 1, ])
  expect_equal(subset(summary(found), measure == "auc")$estimate, c(auc(new$age, new), auc(new$guess, new)))
})

test_that("data that have changed since the fit are not used", {
  changing <- scored
  earlier <- adjusted_ph(result ~ age, changing, 1, 1, id = who, time = visit)
  changing <- changing[rev(seq_len(nrow(changing))), ]
  expect_error(evaluate(earlier, 3, guess), "have changed")
  expect_error(evaluate(fit, 9), "past the follow-up")
})

test_that("it prints and plots", {
  found <- evaluate(fit, 3, guess)
  expect_output(print(found), "Judging guess, by time 3")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_invisible(plot(found, kind = "roc"))
  expect_equal(graphics::par("xlog"), FALSE)
})
