# Tests among nested models. The library repeats a result's job, and fits them all to the rows that it kept.

ask_nested <- function(object, question, columns = object$columns) {
  job <- require_current(object)$job
  options <- job$options[!names(job$options) %in% c("validate", "stability")]
  attended("nested", job$selects, columns, options, question, job$threads)
}

# `models` has, for each of the result's parts, the models in the library's words. Each of the `steps` has the
# places of a larger and a smaller one. It returns the `models` and the `steps` as data frames.
nested_table <- function(object, models, steps, reference, test, has_own_variances = FALSE, ...) {
  wanted <- c(Chisq = "any", LRT = "likelihood_ratio", F = "f", Wald = "wald", none = "any")
  if (!test %in% names(wanted)) {
    refuse("option", "there is no test `", test, "` for a result of robglm; the choices are ", toString(names(wanted)))
  }
  found <- ask_nested(object, list(
    models = lapply(unname(models), function(texts) as.list(unname(texts))),
    parts = as.list(if (is_hurdle(object)) 0:1 else object[["part"]] - 1L), std_errors = as.list(object$table$std_error),
    steps = lapply(unname(steps), function(step) as.list(as.integer(step - 1))), reference = as.integer(reference - 1),
    wanted = wanted[[test]], has_own_variances = has_own_variances
  ), ...)
  list(
    models = as_frame(found$models, numbers("rank", "residual_df", "deviance", "aic")),
    steps = as_frame(found$steps, c(numbers("df", "statistic", "p_value"), name = NA_character_))
  )
}

test_names <- list(
  likelihood_ratio = c("LRT", "likelihood-ratio tests"),
  f = c("F value", "F tests"),
  wald = c("Chisq", "Wald's tests, with the fit's own covariance and degrees of freedom"),
  quasi_deviance = c("LRT", "quasi-deviance tests, scaled by the fit's own covariance"),
  penalised_likelihood_ratio = c("LRT", "penalised likelihood-ratio tests"),
  combined = c("Chisq", "tests that add up those of the two parts")
)

kind_of <- function(steps) c(stats::na.omit(steps$name), "likelihood_ratio")[1]

# The columns of the tests, under a first line without any if `from_second`. `names` has other names for the
# statistics of some kinds.
test_columns <- function(steps, names = NULL, from_second = TRUE, chi = "Pr(>Chi)") {
  kind <- kind_of(steps)
  columns <- lapply(steps[c("statistic", "p_value")], function(values) c(if (from_second) NA, values))
  names(columns) <- c(c(names, stats::setNames(test_names[[kind]][1], kind))[[kind]], if (kind == "f") "Pr(>F)" else chi)
  columns[nzchar(names(columns))]
}

as_anova <- function(table, object, title, steps, more = NULL) {
  aside <- sum(!is_kept(object))
  heading <- c(
    paste0(title, "\n"), more %||% paste("Model:", text_of(formula(object))),
    if (!is.null(steps)) paste0("These are ", test_names[[kind_of(steps)]][2], "."),
    if (aside > 0) paste0("Every model leaves out the rows that triage set aside (", aside, ")."),
    if (object$job$selects && !isTRUE(steps$is_selective[1])) "The p-values ignore that the model was selected.",
    ""
  )
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# A hurdle's table is that of each part.
for_each_part <- function(object, table_of) {
  tables <- lapply(parts_of(require_current(object)), table_of)
  if (length(tables) == 1) {
    return(tables[[1]])
  }
  names <- unique(unlist(lapply(tables, names)))
  table <- do.call(rbind, unname(Map(function(table, part) {
    table[setdiff(names, names(table))] <- NA_real_
    structure(table[names], row.names = paste0(part, "_", row.names(table)))
  }, tables, names(tables))))
  structure(table, heading = unique(unlist(lapply(tables, attr, "heading"), use.names = FALSE)))
}

# The chosen terms in the library's words, under R's labels.
chosen_terms <- function(object) {
  texts <- vapply(fit_json(object)$term_tests, `[[`, "", "term")
  stats::setNames(texts, attr(object$terms, "term.labels"))
}

sum_of <- function(texts) paste(c(texts, "1"[!length(texts)]), collapse = " + ")

usual_test <- function(object, test) {
  has_scale <- isTRUE(object$figures$has_scale)
  if (is.null(test)) if (has_scale) "F" else "Chisq" else if (isFALSE(test)) "none" else test
}

anova.robglm <- function(object, ..., dispersion = NULL, test = NULL) {
  refuse_arguments(list(dispersion = dispersion), "dispersion", no_other_dispersion)
  if (...length()) {
    return(anova_of_results(list(object, ...), test))
  }
  test <- usual_test(object, test)
  for_each_part(object, function(part) {
    terms <- chosen_terms(part)
    models <- vapply(c(0, seq_along(terms)), function(count) sum_of(terms[seq_len(count)]), "")
    found <- nested_table(part, list(models), lapply(seq_along(terms), `+`, 1:0), length(models), test)
    table <- data.frame(
      Df = c(NA, found$steps$df), Deviance = c(NA, pmax(0, -diff(found$models$deviance))),
      `Resid. Df` = found$models$residual_df, `Resid. Dev` = found$models$deviance,
      row.names = c("NULL", names(terms)), check.names = FALSE
    )
    tests <- if (test != "none") test_columns(found$steps, c(likelihood_ratio = "", f = "F"))
    table[names(tests)] <- tests
    title <- "Analysis of Deviance Table\n\nTerms added sequentially (first to last)"
    as_anova(table, part, title, if (test != "none") found$steps)
  })
}

offsets_of <- function(part) {
  terms <- part$terms
  sort(vapply(c(lapply(variables_of(terms)[attr(terms, "offset")], without_offset), part$offset_argument), text_of, ""))
}

# The columns of several results, which must be of the same data, family and weights.
shared_columns <- function(results) {
  if (!all(vapply(results, inherits, NA, "robglm"))) refuse("option", "only results of robglm can be compared")
  alike <- function(result) {
    names <- c("family", "link", "power", "estimator", "prior_weights", "frequency_weights", "sampling_weights", "cluster")
    list(
      is_hurdle(require_current(result)), nrow(result$frame), unname(fit_json(result)$settings[names]),
      result$columns[["(subset)"]], lapply(parts_of(result), offsets_of)
    )
  }
  if (length(unique(lapply(results, alike))) > 1) {
    refuse("model", "the models differ in their data, subset, family, weights, offsets, clusters or estimator")
  }
  columns <- list()
  for (result in results) {
    for (name in intersect(names(columns), names(result$columns))) {
      if (!identical(columns[[name]], result$columns[[name]])) {
        refuse("model", "the models have different values of `", name, "`, so they are not of the same data")
      }
    }
    columns[names(result$columns)] <- result$columns
  }
  columns
}

anova_of_results <- function(results, test) {
  columns <- shared_columns(results)
  ranks <- vapply(results, function(result) result$figures$rank, 0)
  reference <- which.max(ranks)
  largest <- results[[reference]]
  test <- usual_test(largest, test)
  models <- lapply(seq_along(parts_of(largest)), function(k) {
    vapply(results, function(result) fit_json(parts_of(result)[[k]])$formula, "")
  })
  steps <- lapply(seq_along(results)[-1], function(k) if (ranks[k] >= ranks[k - 1]) k - 0:1 else k - 1:0)
  found <- nested_table(largest, models, steps, reference, test, columns = columns)
  table <- data.frame(
    `Resid. Df` = found$models$residual_df, `Resid. Dev` = found$models$deviance,
    Df = c(NA, diff(found$models$rank)), Deviance = c(NA, -diff(found$models$deviance)), check.names = FALSE
  )
  tests <- if (test != "none") test_columns(found$steps, c(likelihood_ratio = "", f = "F"))
  table[names(tests)] <- tests
  formulas <- paste0("Model ", seq_along(results), ": ", vapply(results, function(own) text_of(formula(own)), ""))
  as_anova(table, largest, "Analysis of Deviance Table", if (test != "none") found$steps, formulas)
}

# The chosen model beside others that each lack a term, or have one more.
single_terms <- function(object, chosen, others, is_dropped, test, k) {
  steps <- lapply(seq_along(others) + 1, function(other) if (is_dropped) c(1, other) else c(other, 1))
  found <- nested_table(object, list(c(sum_of(chosen), others)), steps, 1, test, has_own_variances = TRUE)
  table <- data.frame(
    Df = c(NA, found$steps$df), Deviance = found$models$deviance,
    AIC = found$models$aic + (k - 2) * found$models$rank, row.names = c("<none>", names(others))
  )
  if (all(is.na(table$AIC))) table$AIC <- NULL
  tests <- if (test != "none") {
    test_columns(found$steps, if (object$figures$has_scale) c(likelihood_ratio = "scaled dev."))
  }
  table[names(tests)] <- tests
  as_anova(table, object, paste("Single term", if (is_dropped) "deletions" else "additions"), if (test != "none") found$steps)
}

drop1.robglm <- function(object, scope, scale = 0, test = "none", k = 2, ...) {
  if (scale != 0) refuse_arguments(list(scale = scale), "scale", no_other_dispersion)
  given <- if (!missing(scope)) scope
  for_each_part(object, function(part) {
    terms <- chosen_terms(part)
    labels <- given %||% stats::drop.scope(part$terms)
    if (!is.character(labels)) labels <- attr(stats::terms(stats::update.formula(part$formula, labels)), "term.labels")
    everywhere <- unlist(lapply(parts_of(object), function(own) names(chosen_terms(own))))
    for (label in setdiff(labels, everywhere)) refuse("formula", "the model has no term `", label, "` to drop")
    labels <- intersect(labels, names(terms))
    single_terms(part, terms, vapply(labels, function(label) sum_of(terms[names(terms) != label]), ""), TRUE, test, k)
  })
}

# The result of the same call with more candidate terms, unless it has them all. Triage must see every term.
with_candidates <- function(object, more) {
  wanted <- term_keys(stats::terms(stats::as.formula(call("~", more))))
  known <- lapply(object$candidates, function(side) term_keys(stats::terms(side)))
  if (all(vapply(known, function(keys) all(wanted %in% keys), NA))) {
    return(object)
  }
  call <- object$call
  wider <- lapply(object$candidates, stats::update.formula, bquote(. ~ . + .(more)))
  call$formula <- wider[[1]]
  if (length(wider) == 2) call$formula[[3]] <- call("|", wider[[1]][[3]], wider[[2]][[3]])
  larger <- suppressWarnings(eval(call, object$env), classes = "robglm_warning")
  if (is.null(object[["part"]])) larger else parts_of(larger)[[object$part]]
}

# The sum of some terms. A label such as `x:z > 0` cannot be parsed, so they are made from their variables.
terms_as_call <- function(terms, labels) {
  product <- function(label) {
    Reduce(function(a, b) call(":", a, b), variables_of(terms)[attr(terms, "factors")[, label] > 0])
  }
  Reduce(function(a, b) call("+", a, b), lapply(labels, product))
}

term_keys <- function(terms) {
  factors <- attr(terms, "factors")
  vapply(attr(terms, "term.labels"), function(label) toString(sort(rownames(factors)[factors[, label] > 0])), "")
}

add1.robglm <- function(object, scope, scale = 0, test = "none", k = 2, ...) {
  if (scale != 0) refuse_arguments(list(scale = scale), "scale", no_other_dispersion)
  given <- if (!missing(scope)) scope
  for_each_part(object, function(part) {
    candidates <- part$candidates[[if (identical(part[["part"]], 1L)) length(part$candidates) else 1]]
    wider <- if (is.character(given)) stats::reformulate(c(".", given)) else given %||% bquote(~ . + .(candidates[[3]]))
    wider <- stats::terms(stats::update.formula(part$formula, wider))
    is_new <- !term_keys(wider) %in% term_keys(part$terms)
    labels <- if (is.character(given)) attr(wider, "term.labels")[is_new] else stats::add.scope(part$terms, wider)
    if (!length(labels)) refuse("formula", "`scope` has no term to add")
    larger <- with_candidates(part, terms_as_call(wider, labels))
    terms <- chosen_terms(part)
    added <- term_texts(wider, larger$variables)[labels]
    table <- single_terms(larger, terms, vapply(added, function(term) sum_of(c(terms, term)), ""), FALSE, test, k)
    attr(table, "heading")[2] <- paste("Model:", text_of(formula(part)))
    table
  })
}

robglm_compare <- function(larger, smaller) {
  require_single(larger, "comparison but by anova()")
  if (!inherits(smaller, "robglm")) {
    # Only its columns and its formula are wanted.
    call <- larger$call
    call$formula <- stats::update.formula(larger$formula, smaller)
    call[[1]] <- robglm_fit
    call <- call[names(call) %in% c("", names(formals(robglm_fit)), "estimator", "link", "theta", "power", "missing")]
    call$report <- NULL
    call$estimator <- fit_json(larger)$settings$estimator
    smaller <- suppressWarnings(eval(call, larger$env), classes = "robglm_warning")
  }
  found <- ask_nested(larger, fit_json(smaller)$formula, shared_columns(list(larger, smaller)))
  tests <- as_frame(found$tests, c(list(name = ""), numbers("statistic", "p_value")))
  data.frame(test = tests$name, df = found$df, statistic = tests$statistic, p_value = tests$p_value)
}
