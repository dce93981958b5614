# R's tools on results that no glm() has: with rows set aside, other errors, a selection or two parts.
d <- simulated()
d$g <- droplevels(d$g)
damaged <- transform(d, y = replace(y, c(7, 40), 500))
kept <- glm(y ~ x + g + z, poisson, d[-c(7, 40), ])

test_that("every table has the rows that the largest model has kept", {
  fit <- quietly(robglm_fit(y ~ x + g + z, poisson, damaged))
  expect_equal(
    anova(fit),
    anova(kept, test = "Chisq"),
    tolerance = 1e-5,
    ignore_attr = TRUE
  )
  expect_equal(
    drop1(fit, test = "LRT"),
    drop1(kept, test = "LRT"),
    tolerance = 1e-5,
    ignore_attr = TRUE
  )
  expect_equal(hatvalues(fit)[-c(7, 40)], hatvalues(kept), tolerance = 1e-4)
  expect_equal(
    unname(c(
      hatvalues(fit)[7],
      cooks.distance(fit)[7],
      weights(fit, "robustness")[7]
    )),
    c(0, 0, 0)
  )
  expect_equal(c(nobs(fit), sigma(fit)), c(nobs(kept), sigma(kept)))
  expect_equal(coef(as.glm(fit)), coef(kept))
  expect_equal(
    robglm_compare(fit, . ~ x)$p_value[2],
    anova(update(kept, . ~ x), kept, test = "LRT")[2, 5]
  )

  # These rows are strays only without the term that explains them.
  d$shifted <- seq_len(120) <= 10
  d$amount <- d$x + d$z + 30 * d$shifted
  fits <- list(quietly(robglm_fit(amount ~ x, data = d, errors = "model")))
  fits[[2]] <- update(fits[[1]], . ~ . + shifted)
  expect_equal(nobs(fits[[1]]), 110)
  right <- anova(
    glm(amount ~ x, data = d),
    glm(amount ~ x + shifted, data = d),
    test = "F"
  )
  expect_equal(anova(fits[[1]], fits[[2]]), right, ignore_attr = TRUE)
  expect_equal(add1(fits[[1]], ~ . + shifted, test = "F")$`F value`, right$F)
  skip_if_not_installed("lmtest")
  expect_error(lmtest::lrtest(fits[[1]], fits[[2]]), "different rows")
})

test_that("cluster errors and their degrees of freedom carry over", {
  for (package in c("car", "emmeans", "lmtest", "parameters")) {
    skip_if_not_installed(package)
  }
  d$site <- rep(1:12, c(rep(5, 10), 30, 40))
  fit <- quietly(robglm_fit(y ~ x + flag, poisson, d, cluster = ~site))
  own <- fit$table[3, ]
  found <- as.data.frame(pairs(emmeans::emmeans(fit, "flag")))
  expect_equal(c(found$SE, found$df), c(own$std_error, own$degrees_of_freedom))
  p_values <- c(
    found$p.value,
    drop1(fit, test = "Chisq")["flag", "Pr(>Chi)"],
    anova(fit)["flag", "Pr(>Chi)"],
    car::Anova(fit)["flag", "Pr(>Chisq)"],
    lmtest::coeftest(fit)[3, 4],
    parameters::model_parameters(fit)$p[3]
  )
  expect_equal(p_values, rep(own$p_value, 6), tolerance = 1e-5)
  expect_equal(
    lmtest::waldtest(fit, "flag")$`Pr(>Chi)`[2],
    own$p_value,
    tolerance = 1e-5
  )
  expect_equal(
    car::linearHypothesis(fit, "flagTRUE")$Res.Df[2],
    min(fit$table$degrees_of_freedom)
  )
  expect_equal(lmtest::coefci(fit), confint(fit))
  expect_warning(lmtest::lrtest(fit), class = "likelihood_ratio")
})

test_that("tables of a selection have the p-values that allow for it", {
  for (package in c("car", "lmtest", "parameters")) {
    skip_if_not_installed(package)
  }
  chosen <- quietly(robglm_select(y ~ x + g + z, poisson, damaged))
  own <- chosen$table$p_value[2]
  found <- c(
    car::Anova(chosen)$`Pr(>Chisq)`,
    lmtest::coeftest(chosen)[2, 4],
    parameters::p_value(chosen)$p[2]
  )
  expect_equal(log(found), rep(log(own), 3), tolerance = 1e-5)
  expect_equal(lmtest::lrtest(chosen, . ~ . + g)$Df[2], 2)
  expect_equal(
    quietly(lmtest::lrtest(update(chosen, keep = "g"), "g"))$Df[2],
    -2
  )
  right <- add1(update(kept, . ~ x), ~ . + g + z, test = "Chisq")
  expect_equal(
    add1(chosen, test = "Chisq"),
    right,
    tolerance = 1e-5,
    ignore_attr = TRUE
  )
})

test_that("a hurdle gives what pscl's does", {
  for (package in c("emmeans", "lmtest", "pscl", "sandwich")) {
    skip_if_not_installed(package)
  }
  fit <- quietly(robglm_fit(
    y ~ x + g | x,
    poisson,
    d,
    offset = log(w),
    hurdle = TRUE,
    estimator = "ml"
  ))
  right <- pscl::hurdle(y ~ x + g | x, d, offset = log(w), reltol = 1e-14)
  order <- c(5:6, 1:4)
  same <- function(found, right) {
    expect_equal(
      unname(found),
      unname(right),
      tolerance = 1e-4,
      ignore_attr = TRUE
    )
  }
  same(lmtest::coeftest(fit)[, 1:3], lmtest::coeftest(right)[order, 1:3])
  same(sandwich::estfun(fit), sandwich::estfun(right)[, order])
  same(sandwich::sandwich(fit), sandwich::sandwich(right)[order, order])
  same(model.matrix(fit), model.matrix(right))
  same(model.matrix(fit, model = "zero"), model.matrix(right, model = "zero"))
  same(
    c(df.residual(fit), extractAIC(fit)),
    c(df.residual(right), extractAIC(right))
  )

  at_five <- function(...) as.data.frame(emmeans::emmeans(fit, "g", ...))$emmean
  new <- data.frame(x = mean(d$x), g = levels(d$g), w = 5)
  same(at_five(at = list(w = 5)), predict(fit, new))
  expect_error(at_five(offset = log(5)), "`at`")

  fit <- quietly(update(fit, offset = NULL))
  right <- pscl::hurdle(y ~ x + g | x, d, reltol = 1e-14)
  smaller <- quietly(update(fit, . ~ . - x))
  ratio <- lmtest::lrtest(pscl::hurdle(y ~ g | 1, d, reltol = 1e-14), right)
  same(as.matrix(lmtest::lrtest(smaller, fit)), as.matrix(ratio))
  same(anova(smaller, fit)$`Pr(>Chi)`, ratio$`Pr(>Chisq)`)
  same(sum(drop1(fit, "x", test = "LRT")$LRT, na.rm = TRUE), ratio$Chisq[2])
  means <- function(model) {
    as.matrix(as.data.frame(emmeans::emmeans(model, "g"))[2:3])
  }
  same(means(fit), means(right))
  skip_if_not_installed("marginaleffects")
  effects <- function(model) {
    as.matrix(as.data.frame(marginaleffects::avg_comparisons(model))[c(
      "estimate",
      "std.error"
    )])
  }
  same(effects(fit), effects(right))
})

test_that("every tool answers or refuses by name, on every kind of result", {
  for (package in c(
    "car",
    "emmeans",
    "insight",
    "lmtest",
    "parameters",
    "sandwich"
  )) {
    skip_if_not_installed(package)
  }
  d$holed <- replace(d$z, 1:15, NA)
  d$share <- plogis(d$z + d$x - 3 + sin(1:120))
  d$curved <- 3 * sin(2 * d$x) + d$z
  results <- quietly(list(
    robglm_select(
      y ~ x + holed + grade,
      poisson,
      d,
      keep = c("holed", "grade"),
      imputations = 3,
      missing = "impute"
    ),
    robglm_select(
      curved ~ x + grade,
      data = d,
      keep = "grade",
      goal = "predict"
    ),
    robglm_select(
      y ~ x + grade,
      poisson,
      damaged,
      keep = "grade",
      goal = "cautious",
      replicates = 20
    ),
    robglm_select(
      y ~ x + grade,
      "negative-binomial",
      damaged,
      keep = "grade",
      hurdle = TRUE
    ),
    robglm_fit(amount ~ x + grade, data = d, estimator = "mm"),
    robglm_fit(I(x > 3) ~ x + grade, binomial, d),
    robglm_fit(share ~ x + grade, "beta", d),
    robglm_fit(y ~ x + I(2 * x) + grade, poisson, d, frequency_weights = w),
    robglm_fit(y ~ 0 + x + grade, quasipoisson, d, sampling_weights = w)
  ))
  always <- list(
    anova,
    function(fit) drop1(fit, test = "LRT"),
    function(fit) add1(fit, ~ . + z, test = "Chisq"),
    car::Anova,
    function(fit) car::Anova(fit, type = 3, test.statistic = "LR"),
    lmtest::coeftest,
    model.frame,
    model.matrix,
    weights,
    function(fit) summary(emmeans::emmeans(fit, "grade")),
    parameters::model_parameters,
    insight::get_data
  )
  mostly <- list(
    hatvalues,
    rstandard,
    simulate,
    as.glm,
    sandwich::sandwich,
    function(fit) {
      predict(fit, type = "terms")
    }
  )
  refused <- 0
  for (fit in results) {
    for (tool in always) {
      expect_gt(NROW(suppressMessages(tool(fit))), 1)
    }
    for (tool in mostly) {
      found <- tryCatch(
        suppressWarnings(tool(fit)),
        robglm_option_error = function(error) NULL
      )
      refused <- refused + is.null(found)
    }
  }
  expect_equal(refused, 11)
})

test_that("tools do not fall back on other data, or on other errors than were asked for", {
  for (package in c("car", "lmtest", "parameters", "sandwich")) {
    skip_if_not_installed(package)
  }
  inside <- function(formula, d) {
    robglm_fit(formula, poisson, d, estimator = "ml")
  }
  fit <- quietly(inside(y ~ x + g, d[120:1, ]))
  expect_error(add1(fit, ~ . + z), "same data")
  expect_equal(
    lmtest::lrtest(fit, "g")$Chisq[2],
    drop1(fit, test = "LRT")["g", "LRT"]
  )
  found <- parameters::model_parameters(fit, vcov = "HC3")
  expect_equal(
    found$SE,
    unname(sqrt(diag(sandwich::vcovHC(glm(y ~ x + g, poisson, d))))),
    tolerance = 1e-4
  )
  expect_error(generics::tidy(fit, vcov = "HC3"), "vcov")

  fit <- quietly(robglm_fit(
    y ~ x + z + g,
    "negative-binomial",
    damaged,
    errors = "sandwich"
  ))
  expect_equal(
    formula(quietly(step(fit, trace = 0, k = 5))),
    y ~ x,
    ignore_attr = TRUE
  )
  expect_length(coef(update(as.glm(fit), . ~ . + flag)), 6)
  expect_equal(dim(simulate(fit, 2)), c(120, 2))
  hurdle <- quietly(robglm_fit(y ~ x + z | w, poisson, d, hurdle = TRUE))
  expect_equal(car::vif(hurdle), car::vif(hurdle$positive))
  expect_error(update(hurdle$zero, . ~ 1), "whole")
})
