test_that("absorbed effects give the fit with a coefficient for each level", {
  chicks <- as.data.frame(ChickWeight)
  fit <- robglm_fit(
    weight ~ Time + I(Time^2) + absorb(Chick),
    poisson,
    chicks,
    estimator = "ml"
  )
  peer <- glm(
    weight ~ factor(Chick, ordered = FALSE) + Time + I(Time^2),
    poisson,
    chicks
  )
  own <- names(coef(fit))
  expect_equal(coef(fit), coef(peer)[own], tolerance = 1e-6)
  expect_equal(vcov(fit), vcov(peer)[own, own], tolerance = 1e-5)
  for (method in list(
    fitted,
    residuals,
    hatvalues,
    df.residual,
    deviance,
    AIC,
    BIC,
    predict
  )) {
    expect_equal(
      method(fit),
      method(peer),
      tolerance = 1e-5,
      ignore_attr = TRUE
    )
  }
  expect_equal(
    predict(fit, chicks[1:3, ]),
    predict(peer, chicks[1:3, ]),
    tolerance = 1e-6
  )
  expect_equal(
    drop1(fit, test = "LRT")[own, "LRT"],
    drop1(peer, test = "LRT")[own, "LRT"],
    tolerance = 1e-5
  )
  expect_equal(anova(fit)[own, "Resid. Df"], anova(peer)[own, "Resid. Df"])
  smaller <- update(fit, . ~ . - I(Time^2))
  expect_equal(
    anova(smaller, fit)$Deviance[2],
    anova(peer)$Deviance[4],
    tolerance = 1e-5
  )
  expect_error(as.glm(fit), "absorbed")
  chosen <- suppressWarnings(robglm_select(
    log(weight) ~ . + absorb(Chick),
    data = chicks
  ))
  expect_equal(chosen$selected, "Time")
})

test_that("matched sets have the conditional estimates, however they are written", {
  fit <- robglm_fit(
    case ~ spontaneous + induced + strata(stratum),
    binomial,
    infert
  )
  # These are the figures of survival's clogit().
  expect_equal(unname(coef(fit)), c(1.98587552, 1.40901163), tolerance = 1e-6)
  expect_equal(c(logLik(fit)), -64.2022369, tolerance = 1e-6)
  expect_equal(
    sum(-diff(anova(fit, test = "LRT")[["Resid. Dev"]])),
    2 * (90.7793549 - 64.2022369),
    tolerance = 1e-6
  )
  plain <- suppressWarnings(robglm_fit(
    case ~ spontaneous + induced + factor(stratum),
    binomial,
    infert
  ))
  expect_equal(coef(summary(plain)), coef(summary(fit)))
  expect_equal(predict(plain, infert[1:3, ]), predict(fit)[1:3])
})

test_that("clusters may be of two ways", {
  skip_if_not_installed("sandwich")
  chicks <- as.data.frame(ChickWeight)
  fit <- suppressWarnings(robglm_fit(
    weight ~ Time,
    data = chicks,
    cluster = ~ Chick + Time,
    estimator = "ml"
  ))
  peer <- sandwich::vcovCL(
    lm(weight ~ Time, chicks),
    ~ Chick + Time,
    type = "HC0",
    multi0 = FALSE
  )
  expect_equal(vcov(fit), peer, tolerance = 1e-6)
  expect_equal(unname(weights(fit)), rep(1, nrow(chicks)))
})

test_that("a survey's design gives the errors of svyglm(), in a subset too", {
  skip_if_not_installed("survey")
  api <- new.env()
  data(api, package = "survey", envir = api)
  strata <- survey::svydesign(
    ~1,
    strata = ~stype,
    weights = ~pw,
    fpc = ~fpc,
    data = api$apistrat
  )
  clusters <- survey::svydesign(
    ~dnum,
    weights = ~pw,
    fpc = ~fpc,
    data = api$apiclus1
  )
  for (design in list(
    strata,
    subset(strata, ell > 10),
    clusters,
    subset(clusters, stype == "H")
  )) {
    fit <- suppressWarnings(robglm_fit(
      api00 ~ ell + meals,
      design = design,
      estimator = "ml"
    ))
    peer <- survey::svyglm(api00 ~ ell + meals, design)
    expect_equal(vcov(fit), vcov(peer), tolerance = 1e-6, ignore_attr = TRUE)
    expect_equal(fitted(fit), fitted(peer), ignore_attr = TRUE)
    expect_equal(
      names(coef(suppressWarnings(update(fit, . ~ meals)))),
      c("(Intercept)", "meals")
    )
  }
  expect_error(
    robglm_fit(api00 ~ ell, data = api$apistrat, design = strata),
    "leave out `data`"
  )
  expect_error(
    robglm_fit(api00 ~ ell, design = survey::as.svrepdesign(clusters)),
    "replicate"
  )
})

test_that("the units that a survey's subset lacks are not counted as incomplete rows", {
  skip_if_not_installed("survey")
  api <- new.env()
  data(api, package = "survey", envir = api)
  schools <- api$apiclus1
  schools$ell[which(schools$stype == "H")[1]] <- NA
  design <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = schools)
  design <- subset(design, stype == "H")
  fit <- suppressWarnings(robglm_fit(api00 ~ ell, design = design, estimator = "ml"))
  expect_equal(fit_json(fit)$rows_dropped, 1)
  expect_equal(
    vcov(fit),
    vcov(survey::svyglm(api00 ~ ell, design)),
    tolerance = 1e-6,
    ignore_attr = TRUE
  )
})

test_that("a selection that keeps a factor of tiny levels has the methods of matched sets", {
  chosen <- suppressWarnings(robglm_select(
    case ~ spontaneous + induced + factor(stratum),
    binomial,
    infert,
    keep = "factor(stratum)"
  ))
  right <- robglm_fit(
    case ~ spontaneous + induced + strata(stratum),
    binomial,
    infert
  )
  expect_equal(coef(chosen), coef(right))
  expect_equal(
    drop1(chosen, test = "LRT")$LRT,
    drop1(right, test = "LRT")$LRT,
    tolerance = 1e-6
  )
  expect_equal(predict(chosen, infert[1:3, ]), predict(chosen)[1:3])
})
