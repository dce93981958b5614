skip_if_not_installed("lme4")

sleep <- lme4::sleepstudy
herds <- lme4::cbpp
near <- function(found, expected, tolerance = 2e-3) {
  testthat::expect_equal(found, expected, tolerance = tolerance, ignore_attr = TRUE)
}

test_that("a linear mixed model has the parts that lmer() gives", {
  halved <- function(x) x / 2
  for (formula in c(
    Reaction ~ Days + (Days | Subject),
    Reaction ~ (halved(Days) || Subject) + halved(Days)
  )) {
    fit <- robglm_fit(
      formula,
      data = sleep,
      subset = Days > 0,
      errors = "model",
      trust_column = "Reaction"
    )
    peer <- lme4::lmer(formula, sleep, subset = Days > 0)
    expect_equal(fixef(fit), lme4::fixef(peer), tolerance = 1e-4)
    near(vcov(fit), as.matrix(vcov(peer)))
    expect_equal(
      dimnames(ranef(fit)$Subject),
      dimnames(lme4::ranef(peer)$Subject)
    )
    near(ranef(fit)$Subject, lme4::ranef(peer)$Subject)
    near(as.data.frame(VarCorr(fit))[1:5], as.data.frame(lme4::VarCorr(peer)))
    for (method in list(
      fitted,
      residuals,
      sigma,
      nobs,
      hatvalues,
      model.matrix
    )) {
      near(method(fit), method(peer))
    }
    near(predict(fit, sleep[c(5, 50), ]), predict(peer, sleep[c(5, 50), ]))
    near(
      predict(fit, data.frame(Days = 3), re.form = NA),
      predict(peer, data.frame(Days = 3), re.form = NA)
    )
    expect_equal(model.frame(fit)$Subject, model.frame(peer)$Subject)
  }
})

test_that("nested models are tested as lme4 tests them", {
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  fit <- quietly(robglm_fit(
    formula,
    binomial,
    herds,
    estimator = "ml",
    quadrature = 1
  ))
  peer <- lme4::glmer(formula, herds, binomial)
  near(
    c(logLik(fit), AIC(fit), BIC(fit)),
    c(logLik(peer), AIC(peer), BIC(peer))
  )
  near(
    drop1(fit, test = "Chisq")[c("AIC", "LRT")],
    drop1(peer, test = "Chisq")[c("AIC", "LRT")]
  )
  smaller <- quietly(update(fit, . ~ . - period))
  near(
    anova(smaller, fit)$Deviance[2],
    anova(update(peer, . ~ . - period), peer)$Chisq[2]
  )
  near(
    add1(smaller, ~ . + period, test = "Chisq")$LRT[2],
    drop1(peer, test = "Chisq")$LRT[2]
  )

  # A variance cannot be negative, which halves the p-value.
  independent <- quietly(update(fit, . ~ . - (1 | herd), quadrature = NULL))
  ratio <- 2 *
    c(logLik(peer) - logLik(glm(formula(independent), binomial, herds)))
  near(
    anova(independent, fit)$`Pr(>Chi)`[2] /
      pchisq(ratio, 1, lower.tail = FALSE),
    0.5,
    0.01
  )
  near(robglm_compare(fit, independent)$statistic, ratio)
})

test_that("a selection keeps the random effects, and other packages read it", {
  set.seed(1)
  sleep$noise <- rnorm(180)
  sleep$Subject <- ordered(sleep$Subject)
  sleep$Reaction[7] <- 9000
  chosen <- quietly(robglm_select(
    Reaction ~ . + (Days | Subject),
    data = sleep
  ))
  expect_equal(chosen$set_aside$row, 7)
  expect_equal(
    formula(chosen),
    Reaction ~ Days + (Days | Subject),
    ignore_attr = TRUE
  )
  expect_equal(row.names(add1(chosen)), c("<none>", "noise"))
  expect_equal(unserialize(serialize(chosen, NULL))$table, chosen$table)
  near(robglm_effects(chosen)$estimate, fixef(chosen)[["Days"]])
  expect_output(print(VarCorr(chosen)), "Residual")
  for (refused in c(as.glm, estfun.robglm, function(fit) {
    predict(fit, re.form = ~ (1 | Subject))
  })) {
    expect_error(refused(chosen), class = "robglm_option_error")
  }
  expect_error(
    ranef(robglm_fit(Reaction ~ Days, data = sleep[-7, ])),
    "no random effects"
  )

  skip_if_not_installed("emmeans")
  means <- summary(emmeans::emmeans(chosen, ~Days, at = list(Days = 0)))
  near(c(means$emmean, means$SE), c(coef(chosen)[1], sqrt(vcov(chosen)[1, 1])))
  expect_lt(means$df, 20)
  skip_if_not_installed("marginaleffects")
  typical <- marginaleffects::predictions(chosen, sleep[1, ], re.form = NA)
  near(c(typical$estimate, typical$std.error), c(means$emmean, means$SE))
})

test_that("the arguments of lme4 that cannot be honoured are refused", {
  fit <- robglm_fit(Reaction ~ Days + (Days | Subject), data = sleep)
  expect_error(confint(fit, method = "boot"), "`method`")
  expect_error(logLik(fit, REML = TRUE), "`REML`")
  expect_error(fitted(fit, level = 0), "re.form")
  expect_error(update(fit, nAGQ = 1), "quadrature")
  expect_equal(predict(fit, sleep, allow.new.levels = TRUE), fitted(fit))
  round_ids <- transform(sleep, Subject = 1e5 * as.integer(Subject))
  expect_equal(
    predict(
      update(fit, data = round_ids),
      transform(round_ids, Subject = factor(Subject))
    ),
    fitted(fit),
    tolerance = 1e-5
  )
})
