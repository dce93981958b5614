# The generics of car and lmtest.
# nolint start: object_name_linter.

# The library's own tests of whole terms, which allow for a selection.
own_term_tests <- function(part) {
  tests <- as_frame(
    fit_json(part)$term_tests,
    numbers("df", "statistic", "p_value")
  )
  is_penalised <- any(vapply(
    fit_json(part)$coefficients,
    function(line) !is.null(line$profile),
    NA
  ))
  tests$name <- rep(
    if (is_penalised) "penalised_likelihood_ratio" else "wald",
    nrow(tests)
  )
  tests$is_selective <- rep(TRUE, nrow(tests))
  tests
}

# Type II tests a term in the model without the products that contain it, and type III in the whole model.
tests_of_type <- function(part, is_third, test) {
  terms <- chosen_terms(part)
  factors <- attr(part$terms, "factors") > 0
  pairs <- lapply(seq_along(terms), function(term) {
    contains <- if (is_third) {
      seq_along(terms) == term
    } else {
      colSums(factors[, term] & !factors) == 0
    }
    c(
      sum_of(terms[!contains | seq_along(terms) == term]),
      sum_of(terms[!contains])
    )
  })
  models <- unique(c(sum_of(terms), unlist(pairs)))
  nested_table(part, list(models), lapply(pairs, match, models), 1, test)$steps
}

Anova.robglm <- function(mod, type = 2, test.statistic = NULL, ...) {
  refuse_arguments(
    list(...),
    c("vcov.", "error", "error.estimate"),
    "give `errors` or `cluster` to the fit itself"
  )
  is_third <- match.arg(as.character(type), c("II", "III", "2", "3")) %in%
    c("III", "3")
  usual <- if (require_current(mod)$job$selects) "Wald" else "LR"
  test <- c(LR = "Chisq", Wald = "Wald", F = "F")[[match.arg(
    test.statistic %||% usual,
    c("LR", "Wald", "F")
  )]]
  for_each_part(mod, function(part) {
    steps <- if (test == "Wald" && !is_third) {
      own_term_tests(part)
    } else {
      tests_of_type(part, is_third, test)
    }
    names <- c(
      likelihood_ratio = "LR Chisq",
      penalised_likelihood_ratio = "LR Chisq"
    )
    tests <- test_columns(steps, names, from_second = FALSE, chi = "Pr(>Chisq)")
    table <- data.frame(
      tests[1],
      Df = steps$df,
      tests[2],
      row.names = names(chosen_terms(part)),
      check.names = FALSE
    )
    as_anova(
      table,
      part,
      sprintf(
        "Analysis of Deviance Table (Type %s tests)",
        if (is_third) "III" else "II"
      ),
      steps
    )
  })
}

has_own_tests <- function(x) !is_classical(x) || require_current(x)$job$selects

# As for glm(), a fit by maximum likelihood has z tests.
fewest_freedom <- function(x) {
  if (is_classical(x)) {
    Inf
  } else {
    min(x$table$degrees_of_freedom, Inf, na.rm = TRUE)
  }
}

coeftest.robglm <- function(x, vcov. = NULL, df = NULL, ...) {
  is_own <- is.null(vcov.) && is.null(df) && has_own_tests(x)
  tests <- lmtest::coeftest.default(x, vcov., df %||% fewest_freedom(x), ...)
  if (is_own) {
    tests[] <- coefficient_matrix(x)[rownames(tests), ]
  }
  tests
}

coefci.robglm <- function(
  x,
  parm = NULL,
  level = 0.95,
  vcov. = NULL,
  df = NULL,
  ...
) {
  if (is.null(vcov.) && is.null(df) && has_own_tests(x)) {
    return(confint(x, parm %||% !is.na(coef(x)), level))
  }
  lmtest::coefci.default(x, parm, level, vcov., df %||% fewest_freedom(x), ...)
}

linearHypothesis.robglm <- function(model, ..., test = NULL) {
  freedom <- fewest_freedom(model)
  test <- test %||% if (is.finite(freedom)) "F" else "Chisq"
  # car takes the degrees of freedom of its F test from df.residual().
  if (is.finite(freedom)) {
    model$figures$rows_kept <- freedom + model$figures$rank
  }
  car::linearHypothesis.default(model, ..., test = test, singular.ok = TRUE)
}

vif.robglm_hurdle <- function(mod, ...) car::vif(mod$positive, ...)

results_of <- function(object, changes) {
  Reduce(
    model_after,
    if (length(changes)) changes else list(. ~ 1),
    require_current(object),
    accumulate = TRUE
  )
}

waldtest.robglm <- function(
  object,
  ...,
  vcov = NULL,
  test = c("F", "Chisq"),
  name = NULL
) {
  results <- results_of(object, list(...))
  if (is.null(vcov) && has_own_tests(object)) {
    return(anova_of_results(results, "Wald"))
  }
  name <- name %||% function(result) text_of(formula(result))
  do.call(
    lmtest::waldtest.default,
    c(results, list(vcov = vcov, test = match.arg(test), name = name))
  )
}

lrtest.robglm <- function(object, ..., name = NULL) {
  results <- results_of(object, list(...))
  for (result in Filter(
    function(own) is_mixed(own) && fit_json(own)$settings$estimator != "ml",
    results
  )) {
    require_independent(
      result,
      "greatest likelihood but under `ml`",
      "use anova(test = \"LRT\")"
    )
  }
  kept <- lapply(results, function(result) result$rows[is_kept(result)])
  if (length(unique(kept)) > 1) {
    refuse(
      "model",
      "the models were fitted to different rows, so their likelihoods cannot be compared; ",
      "anova() fits them all to the rows of the largest"
    )
  }
  if (
    any(vapply(
      results,
      function(result) fit_json(result)$errors != "model",
      NA
    ))
  ) {
    message <- "the fit has sandwich errors, which a likelihood ratio ignores; anova() allows for them"
    issue(list(list(code = "likelihood_ratio", message = message)))
  }
  do.call(
    lmtest::lrtest.default,
    c(results, list(name = name %||% function(result) text_of(formula(result))))
  )
}
# nolint end
