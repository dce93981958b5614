# With `estimator = "ml"`, each of R's tools must give what it gives for the same glm().
d <- simulated()
d$g <- droplevels(d$g)
d$coded <- d$g
contrasts(d$coded) <- contr.sum(3)
d$holed <- replace(d$z, c(3, 50), NA)

models <- alist(
  linear = glm(amount ~ x + g * z, gaussian, d),
  weighted = glm(amount ~ x + word, gaussian, d, weights = w),
  counts = glm(y ~ x + g + flag, poisson, d),
  offset = glm(y ~ z + g + offset(log(w)), poisson, d),
  offset_argument = glm(y ~ z + g, poisson, d, offset = log(w)),
  weighted_counts = glm(y ~ x + g, poisson, d, weights = w),
  quasi = glm(y ~ x + g, quasipoisson, d),
  pairs = glm(cbind(hits, w - hits) ~ z + g, binomial, d),
  shares = glm(hits / w ~ z + g, binomial("probit"), d, weights = w),
  binary = glm(flag ~ x + g, binomial, d),
  gamma = glm(amount ~ log(x) + g, Gamma("log"), d),
  ordered = glm(y ~ grade * x + coded, poisson, d),
  spline = glm(y ~ splines::ns(x, 3) + g, poisson, d, subset = z > -1),
  unsorted = glm(y ~ poly(x, 2) + g, poisson, d, subset = c(110:20, 30)),
  excluded = glm(y ~ holed + g, poisson, d, na.action = na.exclude),
  no_intercept = glm(y ~ 0 + g + x, poisson, d)
)

numbers_of <- function(table) {
  as.matrix(as.data.frame(
    unclass(table),
    check.names = FALSE,
    row.names = row.names(table)
  ))
}
is_quasi <- function(fit) family(fit)$family == "quasipoisson"
# For a glm, insight does not follow a subset of row numbers.
has_known_rows <- function(fit) {
  !is.call(fit$call$subset) || fit$call$subset[[1]] != "c"
}
has_scale <- function(fit) !family(fit)$family %in% c("poisson", "binomial")
last_term <- function(fit) rev(attr(terms(fit), "term.labels"))[1]
smaller <- function(fit) update(fit, paste(". ~ . -", last_term(fit)))
a_factor <- function(fit) names(fit$xlevels)[1]
figures <- function(found, names) unname(as.matrix(as.data.frame(found)[names]))

tools <- list(
  stats = list(
    coefficients = function(fit) fit$coefficients,
    anova = function(fit) numbers_of(anova(fit, test = "Chisq")),
    anova_f = function(fit) {
      if (has_scale(fit)) numbers_of(anova(fit, test = "F"))
    },
    anova_of_two = function(fit) {
      numbers_of(anova(smaller(fit), fit, test = "LRT"))
    },
    drop1 = function(fit) numbers_of(drop1(fit, test = "Chisq", k = 3)),
    drop1_f = function(fit) {
      if (has_scale(fit)) numbers_of(drop1(fit, test = "F"))
    },
    add1 = function(fit) {
      numbers_of(add1(fit, ~ . + day + tanh(z), test = "Chisq"))
    },
    add1_f = function(fit) {
      if (has_scale(fit)) numbers_of(add1(fit, ~ . + day, test = "F"))
    },
    terms = function(fit) {
      attributes(terms(fit))[c(
        "term.labels",
        "order",
        "intercept",
        "predvars",
        "dataClasses"
      )]
    },
    model.matrix = model.matrix,
    model.frame = function(fit) {
      lapply(model.frame(fit), function(value) {
        if (is.factor(value)) value else c(value)
      })
    },
    family = function(fit) unclass(family(fit))[c("family", "link")],
    prior_weights = weights,
    working_weights = function(fit) weights(fit, "working"),
    working_residuals = function(fit) residuals(fit, "working"),
    sigma = sigma,
    df.residual = df.residual,
    hatvalues = hatvalues,
    cooks.distance = cooks.distance,
    rstandard = function(fit) {
      cbind(rstandard(fit), rstandard(fit, type = "pearson"))
    },
    simulate = function(fit) {
      if (!is_quasi(fit) && is.null(fit$na.action)) {
        as.matrix(simulate(fit, 2, seed = 1))
      }
    },
    term_predictions = function(fit) predict(fit, type = "terms")[, ],
    new_term_predictions = function(fit) {
      predict(fit, d[9:4, ], "terms", se.fit = TRUE)[1:2]
    },
    as.glm = function(fit) {
      coef(summary(
        if (inherits(fit, "glm")) fit else as.glm(fit, epsilon = 1e-14)
      ))
    }
  ),
  car = list(
    Anova = function(fit) numbers_of(car::Anova(fit)),
    Anova_third = function(fit) numbers_of(car::Anova(fit, type = 3)),
    Anova_wald = function(fit) {
      numbers_of(car::Anova(fit, test.statistic = "Wald"))[, c("Df", "Chisq")]
    },
    vif = function(fit) suppressMessages(car::vif(fit))
  ),
  lmtest = list(
    coeftest = function(fit) unclass(lmtest::coeftest(fit))[, ],
    lrtest = function(fit) {
      if (!is_quasi(fit)) numbers_of(lmtest::lrtest(fit, smaller(fit)))
    },
    lrtest_of_a_term = function(fit) {
      # For a glm, lmtest would look for the data in the global environment.
      change <- if (inherits(fit, "glm")) smaller(fit) else last_term(fit)
      if (!is_quasi(fit)) numbers_of(lmtest::lrtest(fit, change))
    }
  ),
  sandwich = list(
    estfun = function(fit) sandwich::estfun(fit)[, ],
    bread = sandwich::bread,
    vcovHC = sandwich::vcovHC,
    vcovCL = function(fit) sandwich::vcovCL(fit, cluster = ~day, type = "HC0")
  ),
  emmeans = list(
    means = function(fit) {
      found <- summary(suppressMessages(emmeans::emmeans(
        fit,
        a_factor(fit),
        type = "response"
      )))
      unname(as.matrix(found[-1]))
    },
    pairs = function(fit) {
      figures(
        pairs(suppressMessages(emmeans::emmeans(fit, a_factor(fit)))),
        c("estimate", "SE", "df", "p.value")
      )
    }
  ),
  marginaleffects = list(
    comparisons = function(fit) {
      found <- marginaleffects::avg_comparisons(fit, variables = a_factor(fit))
      if (has_known_rows(fit)) figures(found, c("estimate", "std.error"))
    },
    predictions = function(fit) {
      figures(
        marginaleffects::predictions(fit, d[9:4, ], type = "response"),
        c("estimate", "std.error")
      )
    }
  ),
  insight = list(
    parameters = function(fit) insight::get_parameters(fit)[1:2],
    names = function(fit) insight::find_parameters(fit)$conditional,
    covariance = function(fit) insight::get_varcov(fit)[, ],
    statistic = function(fit) insight::get_statistic(fit)$Statistic,
    variables = insight::find_variables,
    data = function(fit) {
      if (is.null(fit$call$subset)) {
        lapply(
          insight::get_data(fit)[insight::find_predictors(fit, flatten = TRUE)],
          as.vector
        )
      }
    },
    rows = insight::n_obs,
    link = function(fit) {
      c(insight::link_function(fit)(0.3), insight::link_inverse(fit)(0.3))
    },
    info = function(fit) {
      insight::model_info(fit)[c(
        "family",
        "link_function",
        "is_binomial",
        "is_count",
        "is_linear"
      )]
    },
    freedom = function(fit) {
      c(
        insight::get_df(fit, type = "residual"),
        insight::get_df(fit, type = "wald")
      )
    },
    predicted = function(fit) {
      as.vector(insight::get_predicted(fit, data = d[9:4, ]))
    }
  )
)

fits <- lapply(models, function(call) {
  exact <- as.call(c(as.list(call), epsilon = 1e-14, maxit = 100))
  call[[1]] <- quote(robglm_fit)
  call$estimator <- "ml"
  list(robglm = quietly(eval(call)), glm = suppressWarnings(eval(exact)))
})

for (package in names(tools)) {
  test_that(paste("the tools of", package, "give what they give for glm"), {
    skip_if_not_installed(package)
    for (tool in names(tools[[package]])) {
      for (model in names(models)) {
        found <- lapply(fits[[model]], function(fit) {
          suppressWarnings(tools[[package]][[tool]](fit))
        })
        expect_equal(
          found$robglm,
          found$glm,
          tolerance = 1e-5,
          label = paste(tool, "of", model)
        )
      }
    }
  })
}
