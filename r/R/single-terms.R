# Tables of single terms that are dropped or added.

# The chosen model beside others that each lack a term, or have one more.
single_terms <- function(object, chosen, others, is_dropped, test, k) {
  steps <- lapply(seq_along(others) + 1, function(other) {
    if (is_dropped) c(1, other) else c(other, 1)
  })
  found <- nested_table(
    object,
    list(c(sum_of(chosen), others)),
    steps,
    1,
    test,
    has_own_variances = TRUE
  )
  table <- data.frame(
    Df = c(NA, found$steps$df),
    Deviance = found$models$deviance,
    AIC = found$models$aic + (k - 2) * found$models$rank,
    row.names = c("<none>", names(others))
  )
  if (all(is.na(table$AIC))) {
    table$AIC <- NULL
  }
  tests <- if (test != "none") {
    test_columns(
      found$steps,
      if (object$figures$has_scale) c(likelihood_ratio = "scaled dev.")
    )
  }
  table[names(tests)] <- tests
  as_anova(
    table,
    object,
    paste("Single term", if (is_dropped) "deletions" else "additions"),
    if (test != "none") found$steps
  )
}

drop1.robglm <- function(object, scope, scale = 0, test = "none", k = 2, ...) {
  if (scale != 0) {
    refuse_arguments(list(scale = scale), "scale", no_other_dispersion)
  }
  given <- if (!missing(scope)) scope
  for_each_part(object, function(part) {
    terms <- chosen_terms(part)
    labels <- given %||% stats::drop.scope(part$terms)
    if (!is.character(labels)) {
      labels <- attr(
        stats::terms(stats::update.formula(
          fixed_formula(part$formula),
          labels
        )),
        "term.labels"
      )
    }
    everywhere <- unlist(lapply(parts_of(object), function(own) {
      names(chosen_terms(own))
    }))
    for (label in setdiff(labels, everywhere)) {
      refuse("formula", "the model has no term `", label, "` to drop")
    }
    labels <- intersect(labels, names(terms))
    single_terms(
      part,
      terms,
      vapply(labels, function(label) sum_of(terms[names(terms) != label]), ""),
      TRUE,
      test,
      k
    )
  })
}

add1.robglm <- function(object, scope, scale = 0, test = "none", k = 2, ...) {
  if (scale != 0) {
    refuse_arguments(list(scale = scale), "scale", no_other_dispersion)
  }
  given <- if (!missing(scope)) scope
  for_each_part(object, function(part) {
    candidates <- part$candidates[[
      if (identical(part[["part"]], 1L)) length(part$candidates) else 1
    ]]
    wider <- if (is.character(given)) {
      stats::reformulate(c(".", given))
    } else {
      given %||% bquote(~ . + .(candidates[[3]]))
    }
    wider <- stats::terms(stats::update.formula(
      fixed_formula(part$formula),
      wider
    ))
    is_new <- !term_keys(wider) %in% term_keys(part$terms)
    labels <- if (is.character(given)) {
      attr(wider, "term.labels")[is_new]
    } else {
      stats::add.scope(part$terms, wider)
    }
    if (!length(labels)) {
      refuse("formula", "`scope` has no term to add")
    }
    larger <- with_candidates(part, terms_as_call(wider, labels))
    terms <- chosen_terms(part)
    added <- term_texts(wider, larger$variables)[labels]
    table <- single_terms(
      larger,
      terms,
      vapply(added, function(term) sum_of(c(terms, term)), ""),
      FALSE,
      test,
      k
    )
    attr(table, "heading")[2] <- paste("Model:", text_of(formula(part)))
    table
  })
}
