# Tables of tests, in the shapes that glm() gives them.

test_names <- list(
  likelihood_ratio = c("LRT", "likelihood-ratio tests"),
  f = c("F value", "F tests"),
  wald = c(
    "Chisq",
    "Wald's tests, with the fit's own covariance and degrees of freedom"
  ),
  quasi_deviance = c(
    "LRT",
    "quasi-deviance tests, scaled by the fit's own covariance"
  ),
  penalised_likelihood_ratio = c("LRT", "penalised likelihood-ratio tests"),
  combined = c("Chisq", "tests that add up those of the two parts")
)

kind_of <- function(steps) c(stats::na.omit(steps$name), "likelihood_ratio")[1]

# The columns of the tests, under a first line without any if `from_second`. `names` has other names for the
# statistics of some kinds.
test_columns <- function(
  steps,
  names = NULL,
  from_second = TRUE,
  chi = "Pr(>Chi)"
) {
  kind <- kind_of(steps)
  columns <- lapply(steps[c("statistic", "p_value")], function(values) {
    c(if (from_second) NA, values)
  })
  names(columns) <- c(
    c(names, stats::setNames(test_names[[kind]][1], kind))[[kind]],
    if (kind == "f") "Pr(>F)" else chi
  )
  columns[nzchar(names(columns))]
}

as_anova <- function(table, object, title, steps, more = NULL) {
  aside <- sum(!is_kept(object))
  heading <- c(
    paste0(title, "\n"),
    more %||% paste("Model:", text_of(formula(object))),
    if (!is.null(steps)) {
      paste0("These are ", test_names[[kind_of(steps)]][2], ".")
    },
    if (aside > 0) {
      paste0(
        "Every model leaves out the rows that triage set aside (",
        aside,
        ")."
      )
    },
    if (object$job$selects && !isTRUE(steps$is_selective[1])) {
      "The p-values ignore that the model was selected."
    },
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
  table <- do.call(
    rbind,
    unname(Map(
      function(table, part) {
        table[setdiff(names, names(table))] <- NA_real_
        structure(table[names], row.names = paste0(part, "_", row.names(table)))
      },
      tables,
      names(tables)
    ))
  )
  structure(
    table,
    heading = unique(unlist(lapply(tables, attr, "heading"), use.names = FALSE))
  )
}

usual_test <- function(object, test) {
  has_scale <- isTRUE(object$figures$has_scale)
  if (is.null(test)) {
    if (has_scale) "F" else "Chisq"
  } else if (isFALSE(test)) {
    "none"
  } else {
    test
  }
}

anova.robglm <- function(object, ..., dispersion = NULL, test = NULL) {
  refuse_arguments(
    list(dispersion = dispersion),
    "dispersion",
    no_other_dispersion
  )
  refuse_arguments(
    list(...),
    "refit",
    "its ratios are always of plain likelihoods"
  )
  if (...length()) {
    return(anova_of_results(list(object, ...), test))
  }
  test <- usual_test(object, test)
  for_each_part(object, function(part) {
    terms <- chosen_terms(part)
    models <- vapply(
      c(0, seq_along(terms)),
      function(count) sum_of(terms[seq_len(count)]),
      ""
    )
    found <- nested_table(
      part,
      list(models),
      lapply(seq_along(terms), `+`, 1:0),
      length(models),
      test
    )
    table <- data.frame(
      Df = c(NA, found$steps$df),
      Deviance = c(NA, pmax(0, -diff(found$models$deviance))),
      `Resid. Df` = found$models$residual_df,
      `Resid. Dev` = found$models$deviance,
      row.names = c("NULL", names(terms)),
      check.names = FALSE
    )
    tests <- if (test != "none") {
      test_columns(found$steps, c(likelihood_ratio = "", f = "F"))
    }
    table[names(tests)] <- tests
    title <- "Analysis of Deviance Table\n\nTerms added sequentially (first to last)"
    as_anova(table, part, title, if (test != "none") found$steps)
  })
}

anova_of_results <- function(results, test) {
  columns <- shared_columns(results)
  ranks <- vapply(
    results,
    function(result) result$figures$rank + variance_parameters(result),
    0
  )
  reference <- which.max(ranks)
  largest <- results[[reference]]
  test <- usual_test(largest, test)
  models <- lapply(seq_along(parts_of(largest)), function(k) {
    vapply(
      results,
      function(result) fit_json(parts_of(result)[[k]])$formula,
      ""
    )
  })
  steps <- lapply(seq_along(results)[-1], function(k) {
    if (ranks[k] >= ranks[k - 1]) k - 0:1 else k - 1:0
  })
  found <- nested_table(
    largest,
    models,
    steps,
    reference,
    test,
    columns = columns
  )
  table <- data.frame(
    `Resid. Df` = found$models$residual_df,
    `Resid. Dev` = found$models$deviance,
    Df = c(NA, diff(found$models$rank)),
    Deviance = c(NA, -diff(found$models$deviance)),
    check.names = FALSE
  )
  tests <- if (test != "none") {
    test_columns(found$steps, c(likelihood_ratio = "", f = "F"))
  }
  table[names(tests)] <- tests
  formulas <- paste0(
    "Model ",
    seq_along(results),
    ": ",
    vapply(results, function(own) text_of(formula(own)), "")
  )
  as_anova(
    table,
    largest,
    "Analysis of Deviance Table",
    if (test != "none") found$steps,
    formulas
  )
}
