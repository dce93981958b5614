# Tests among nested models. The library repeats a result's job, and fits them all to the rows that it kept.

ask_nested <- function(object, question, columns = object$columns) {
  job <- require_current(object)$job
  options <- job$options[!names(job$options) %in% c("validate", "stability")]
  attended("nested", job$selects, columns, options, question, job$threads)
}

# `models` has, for each of the result's parts, the models in the library's words. Each of the `steps` has the
# places of a larger and a smaller one. It returns the `models` and the `steps` as data frames.
nested_table <- function(
  object,
  models,
  steps,
  reference,
  test,
  has_own_variances = FALSE,
  ...
) {
  wanted <- c(
    Chisq = "any",
    LRT = "likelihood_ratio",
    F = "f",
    Wald = "wald",
    none = "any"
  )
  if (!test %in% names(wanted)) {
    refuse(
      "option",
      "there is no test `",
      test,
      "` for a result of robglm; the choices are ",
      toString(names(wanted))
    )
  }
  found <- ask_nested(
    object,
    list(
      models = lapply(unname(models), function(texts) as.list(unname(texts))),
      parts = as.list(if (is_hurdle(object)) 0:1 else object[["part"]] - 1L),
      std_errors = as.list(object$table$std_error),
      steps = lapply(unname(steps), function(step) {
        as.list(as.integer(step - 1))
      }),
      reference = as.integer(reference - 1),
      wanted = wanted[[test]],
      has_own_variances = has_own_variances
    ),
    ...
  )
  list(
    models = as_frame(
      found$models,
      numbers("rank", "residual_df", "deviance", "aic")
    ),
    steps = as_frame(
      found$steps,
      c(numbers("df", "statistic", "p_value"), name = NA_character_)
    )
  )
}

# The chosen terms in the library's words, under R's labels.
chosen_terms <- function(object) {
  texts <- vapply(fit_json(object)$term_tests, `[[`, "", "term")
  stats::setNames(texts, attr(object$terms, "term.labels"))
}

sum_of <- function(texts) paste(c(texts, "1"[!length(texts)]), collapse = " + ")

offsets_of <- function(part) {
  terms <- part$terms
  sort(vapply(
    c(
      lapply(variables_of(terms)[attr(terms, "offset")], without_offset),
      part$offset_argument
    ),
    text_of,
    ""
  ))
}

# The columns of several results, which must be of the same data, family and weights.
shared_columns <- function(results) {
  if (!all(vapply(results, inherits, NA, "robglm"))) {
    refuse("option", "only results of robglm can be compared")
  }
  alike <- function(result) {
    names <- c(
      "family",
      "link",
      "power",
      "estimator",
      "prior_weights",
      "frequency_weights",
      "sampling_weights",
      "cluster",
      "survey_strata",
      "fpc"
    )
    list(
      is_hurdle(require_current(result)),
      nrow(result$frame),
      unname(fit_json(result)$settings[names]),
      result$columns[["(subset)"]],
      lapply(parts_of(result), offsets_of)
    )
  }
  if (length(unique(lapply(results, alike))) > 1) {
    refuse(
      "model",
      "the models differ in their data, subset, family, weights, offsets, clusters or estimator"
    )
  }
  columns <- list()
  for (result in results) {
    for (name in intersect(names(columns), names(result$columns))) {
      if (!identical(columns[[name]], result$columns[[name]])) {
        refuse(
          "model",
          "the models have different values of `",
          name,
          "`, so they are not of the same data"
        )
      }
    }
    columns[names(result$columns)] <- result$columns
  }
  columns
}

# The result of the same call with more candidate terms, unless it has them all. Triage must see every term.
with_candidates <- function(object, more) {
  wanted <- term_keys(stats::terms(stats::as.formula(call("~", more))))
  known <- lapply(object$candidates, function(side) {
    term_keys(stats::terms(side))
  })
  if (all(vapply(known, function(keys) all(wanted %in% keys), NA))) {
    return(object)
  }
  call <- object$call
  wider <- lapply(
    object$candidates,
    stats::update.formula,
    bquote(. ~ . + .(more))
  )
  call$formula <- with_group_terms(wider[[1]], group_terms(object$formula))
  if (length(wider) == 2) {
    call$formula[[3]] <- call("|", wider[[1]][[3]], wider[[2]][[3]])
  }
  larger <- suppressWarnings(eval(call, object$env), classes = "robglm_warning")
  if (!is.null(object[["part"]])) {
    larger <- parts_of(larger)[[object$part]]
  }
  shared_columns(list(object, larger))
  larger
}

# The sum of some terms. A label such as `x:z > 0` cannot be parsed, so they are made from their variables.
terms_as_call <- function(terms, labels) {
  product <- function(label) {
    Reduce(
      function(a, b) call(":", a, b),
      variables_of(terms)[attr(terms, "factors")[, label] > 0]
    )
  }
  Reduce(function(a, b) call("+", a, b), lapply(labels, product))
}

term_keys <- function(terms) {
  factors <- attr(terms, "factors")
  vapply(
    attr(terms, "term.labels"),
    function(label) toString(sort(rownames(factors)[factors[, label] > 0])),
    ""
  )
}

# A result that is given by what to change in another: a formula, or terms to drop by label or number.
# It keeps the triage of that one, and is not selected again.
model_after <- function(object, change) {
  if (inherits(change, "robglm")) {
    return(change)
  }
  labels <- attr(terms(object), "term.labels")
  if (is.numeric(change)) {
    change <- labels[change]
  }
  if (is.character(change)) {
    change <- paste(". ~ . -", paste(change, collapse = " - "))
  }
  has_parts <- is_hurdle(object) || !is.null(object[["part"]])
  changed <- if (!has_parts) stats::update.formula(formula(object), change)
  if (
    has_parts || !identical(group_terms(changed), group_terms(object$formula))
  ) {
    if (object$job$selects) {
      refuse(
        "option",
        "a hurdle, or a model with other random or absorbed effects, would be selected again; fit both"
      )
    }
    call <- stats::update(object, stats::as.formula(change), evaluate = FALSE)
    return(suppressWarnings(eval(call, object$env), classes = "robglm_warning"))
  }
  wanted <- stats::terms(fixed_formula(changed))
  if (
    !identical(offsets_of(list(terms = wanted)), offsets_of(object["terms"])) ||
      attr(wanted, "intercept") != attr(object$terms, "intercept") ||
      !identical(wanted[[2]], object$terms[[2]])
  ) {
    refuse(
      "formula",
      "only terms can be changed here; fit the other model with update()"
    )
  }
  places <- match(term_keys(wanted), term_keys(object$terms))
  texts <- chosen_terms(object)[places]
  if (anyNA(places)) {
    object <- with_candidates(
      object,
      terms_as_call(wanted, attr(wanted, "term.labels")[is.na(places)])
    )
    texts[is.na(places)] <- term_texts(wanted, object$variables)[is.na(places)]
  }
  with_terms(object, sum_of(texts))
}

robglm_compare <- function(larger, smaller) {
  require_single(larger, "comparison but by anova()")
  smaller <- model_after(larger, smaller)
  found <- ask_nested(
    larger,
    fit_json(smaller)$formula,
    shared_columns(list(larger, smaller))
  )
  tests <- as_frame(
    found$tests,
    c(list(name = ""), numbers("statistic", "p_value"))
  )
  data.frame(
    test = tests$name,
    df = found$df,
    statistic = tests$statistic,
    p_value = tests$p_value
  )
}
