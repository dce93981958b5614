d <- simulated()
new <- d[9:1, ]

test_that("each family, link and kind of response gives the numbers of glm", {
  expect_as_glm(glm(amount ~ x + z, data = d), new)
  expect_as_glm(glm(y ~ x + g, poisson, d), new)
  expect_as_glm(glm(y ~ x + g, "quasipoisson", d, weights = w), new)
  expect_as_glm(glm(amount ~ x + word, Gamma("log"), d, weights = w / 2), new)
  expect_as_glm(glm(amount ~ x, inverse.gaussian("log"), d), new)
  expect_as_glm(
    glm(cbind(hits, w - hits) ~ z + flag, binomial("probit"), d),
    new
  )
  expect_as_glm(glm(hits / w ~ z, binomial, d, weights = w), new)
  expect_as_glm(glm(y > 2 ~ z * x, binomial("cloglog"), d), new)
  expect_as_glm(glm(factor(flag, c(TRUE, FALSE)) ~ z, binomial, d), new)
})

test_that("formulas mean what they mean in R", {
  damped <- function(v, by) v / (1 + abs(v) / by)
  both <- function(v) cbind(low = pmin(v, 3), high = pmax(v, 3))
  sqrt <- function(v) v^3
  degree <- 2
  expect_as_glm(glm(y ~ damped(z, 2) * g + both(x), poisson, d), new)
  expect_as_glm(glm(y ~ sqrt(x) + poly(z, degree) + (w > 2), poisson, d), new)
  expect_as_glm(
    glm(y ~ splines::ns(x, 3) + scale(z) + cut(w, c(0, 2, 4)), poisson, d),
    new
  )
  expect_as_glm(glm(y ~ g:x + x + z %in% flag + day, poisson, d), new)
  expect_as_glm(glm(y ~ 0 + g + x^2 + I(z / 1e6), poisson, d), new)
  expect_as_glm(glm(y ~ (. - w)^2, poisson, d[c("y", "x", "z", "w")]), new)
  expect_as_glm(glm(y ~ z, poisson, d, offset = log(w)), new)
  expect_as_glm(glm(y ~ z + offset(log(w)), poisson, d, offset = log(w)), new)
  expect_as_glm(glm(damped(amount, 3) ~ x + offset(tanh(z)), gaussian, d), new)
})

test_that("factors have the contrasts of R", {
  contrasts(d$flag) <- "contr.sum"
  d$g <- droplevels(d$g)
  contrasts(d$g) <- contr.helmert(3)
  fit <- expect_as_glm(glm(y ~ grade * x + g + flag, poisson, d), d[9:1, ])
  expect_output(print(fit), "grade.L")
  expect_equal(robglm_contrast(fit, "g2")[["estimate"]], coef(fit)[["g2"]])
  expect_as_glm(
    glm(y ~ g + (z > 0) + poly(x, 2L) + I(x > 1e-5 + 2), poisson, d),
    d[9:1, ]
  )
  expect_as_glm(glm(y ~ x:z + x:grade, poisson, d), d[9:1, ])
  expect_as_glm(glm(y ~ 0 + grade + g, poisson, d), d[9:1, ])
  expect_as_glm(glm(y ~ x:g + grade + g + x + offset(z), poisson, d), d[9:1, ])
  expect_error(
    robglm_fit(y ~ C(grade, contr.poly, 1), poisson, d),
    "fewer contrasts"
  )
  d$word <- c("NA", "", "EU")[d$grade]
  expect_as_glm(glm(y ~ word, poisson, d), d[9:1, ])
})

test_that("subset and na.action choose the rows of glm", {
  d$x[c(3, 50)] <- NA
  d$w[20] <- NA
  expect_as_glm(
    glm(y ~ splines::ns(x, 2) + g, poisson, d, subset = z > -1),
    new
  )
  expect_as_glm(
    glm(
      y ~ x,
      poisson,
      d,
      weights = w,
      subset = -(5:9),
      na.action = na.exclude
    ),
    new
  )
  expect_as_glm(glm(y ~ log(z + 2) + x - x, poisson, d), new)
  expect_as_glm(glm(y ~ z, poisson, d, subset = c(60:10, 15)), new)
  filled <- function(frame) replace(frame, is.na(frame), 2)
  expect_as_glm(glm(y ~ x, poisson, d, na.action = filled), new)
  expect_error(
    robglm_fit(y ~ x, poisson, d, na.action = na.fail),
    "missing values"
  )
})

test_that("the likelihood and the intervals are those of glm", {
  found <- robglm_fit(
    y ~ x + g,
    poisson,
    tibble::as_tibble(d),
    estimator = "ml"
  )
  expected <- glm(y ~ x + g, poisson, d)
  expect_equal(logLik(found), logLik(expected))
  expect_equal(BIC(found), BIC(expected))
  expect_equal(
    confint(found, level = 0.9),
    confint.default(expected, level = 0.9),
    tolerance = 1e-4
  )
  expect_equal(coef(summary(found)), coef(summary(expected)), tolerance = 1e-4)
  aliased <- y ~ x + I(2 * x) + z
  expect_equal(
    vcov(quietly(robglm_fit(aliased, poisson, d, estimator = "ml"))),
    vcov(glm(aliased, poisson, d)),
    tolerance = 1e-4
  )
  theta <- MASS::negative.binomial(2)
  expect_equal(
    coef(robglm_fit(y ~ x, theta, d, estimator = "ml")),
    coef(glm(y ~ x, theta, d)),
    tolerance = 1e-4
  )
})

test_that("the estimator cr is that of glmrob", {
  d$y[1:5] <- 40
  control <- robustbase::glmrobMqle.control(acc = 1e-12, maxit = 200, tcc = 1.6)
  models <- list(poisson = y ~ x + word, binomial = cbind(hits, w - hits) ~ z)
  for (family in names(models)) {
    expected <- robustbase::glmrob(
      models[[family]],
      family,
      d,
      control = control
    )
    found <- quietly(robglm_fit(
      models[[family]],
      family,
      d,
      estimator = "cr",
      tuning = 1.6
    ))
    expect_equal(coef(found), coef(expected), tolerance = 1e-6)
    expect_equal(vcov(found), vcov(expected), tolerance = 1e-5)
  }
})

test_that("update can change the offset, and the frame is that of the rows in use", {
  first <- quietly(robglm_fit(
    y ~ x,
    poisson,
    d,
    w,
    z > 0,
    offset = z,
    estimator = "ml"
  ))
  found <- quietly(update(first, . ~ ., offset = log(x)))
  expected <- glm(y ~ x, poisson, d, w, z > 0, offset = log(x))
  for (method in list(coef, df.residual, weights, function(fit) {
    model.frame(fit)$x
  })) {
    expect_equal(method(found), method(expected), tolerance = 1e-6)
  }
})
