gapped <- transform(visits, age = ifelse(who %% 4 == 0, NA, age), note = paste("of", who))
gapped$arm[gapped$who %% 7 == 0] <- NA
fit <- adjusted_ph(result ~ age + arm, gapped, 1, 1, id = who, time = visit, missing = "impute",
                   imputations = 3, seed = 1)
tables <- completed_tables(fit)
fits <- lapply(tables, function(table) adjusted_ph(result ~ age + arm, table, 1, 1, id = who, time = visit))

test_that("the completed tables are the caller's, with the gaps filled", {
  expect_length(tables, 3)
  for (table in tables) {
    expect_false(anyNA(table))
    table$age[is.na(gapped$age)] <- NA
    table$arm[is.na(gapped$arm)] <- NA
    expect_identical(table, gapped)
  }
  by_glm <- sapply(tables, function(table) {
    coef(glm(result ~ age + arm + factor(visit), binomial("cloglog"), table, epsilon = 1e-14))[2:3]
  })
  expect_equal(unname(coef(fit)), unname(rowMeans(by_glm)), tolerance = 1e-6)
  expect_error(completed_tables(fits[[1]]), "imputed nothing")
})

test_that("pool_fits equals mice, and can be saved", {
  skip_if_not_installed("mice")
  pooled <- pool_fits(mice::as.mira(fits))
  expected <- mice::pool(fits, dfcom = Inf)$pooled
  expect_equal(unname(coef(pooled)), expected$estimate)
  expect_equal(unname(diag(vcov(pooled))), expected$t)
  expect_equal(summary(pooled)$fmi[1:2], expected$fmi, tolerance = 1e-4)
  expect_equal(confint(pooled), confint(fit), tolerance = 1e-6)
  reopened <- unserialize(serialize(pooled, NULL))
  expect_equal(compare(reopened, 3, by = "arm"), compare(fit, 3, by = "arm"), tolerance = 1e-6)
  expect_error(pool_fits(list(fits[[1]], update(fits[[2]], . ~ age, data = tables[[2]]))), "different models")
  expect_error(pool_fits(fits[1]), "`pool_fits` needs")
  expect_error(pool_fits(fits[[1]]), "must be a list")
})

test_that("predictions and tests are pooled", {
  new <- data.frame(age = c(-1, 2), arm = c("a", "b"))
  centre <- mean(sapply(tables, function(x) mean(x$age[!duplicated(x$who)])))
  expect_equal(unname(predict(fit, new)), c(cbind(new$age - centre, 1:0) %*% coef(fit)))
  smaller <- pool_fits(lapply(tables, function(table) update(fits[[1]], . ~ age, data = table)))
  expect_equal(anova(smaller, fit)$F[2], coef(fit)[[2]]^2 / vcov(fit)[2, 2])
  skip_if_not_installed("emmeans")
  expect_equal(summary(emmeans::emmeans(fit, "arm"))$emmean, c(0, coef(fit)[[2]]))
})

test_that("what would read one imputation alone is refused", {
  for (generic in list(model.frame, model.matrix, predict)) expect_error(generic(fit), "differ between")
  for (generic in list(drop1, anova, deviance)) expect_error(generic(fit), "imputations")
  expect_error(bootstrap_fit(fit), "fit to each completed table, and give those to `pool_fits`")
  expect_error(update(pool_fits(fits), . ~ age), "Update each")
  half <- function(x) x / 2
  expect_error(adjusted_ph(result ~ half(age), gapped, 1, 1, who, visit, missing = "impute"), "only R can")
})

test_that("set.seed fixes the imputations", {
  again <- function(seed) {
    set.seed(seed)
    coef(update(fit, seed = NULL, imputations = 2))
  }
  expect_identical(again(1), again(1))
  expect_false(identical(again(1), again(2)))
})
