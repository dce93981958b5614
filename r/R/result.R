# A result as an R object. It holds plain values only.

coefficient_frame <- function(lines, variables) {
  columns <- numbers("estimate", "std_error", "statistic", "p_value", "degrees_of_freedom")
  table <- as_frame(lines, c(list(name = ""), columns, numbers("lower", "upper")))
  table$name <- in_r_words(table$name, variables, are_coefficients = TRUE)
  table
}

result_of <- function(parts, request) {
  fields <- parts$fields
  result <- c(
    fields[c("answer", "details", "warnings", "json")],
    list(file = fields$model),
    request[c("columns", "computed", "needed", "variables", "env")]
  )
  if (length(parts$halves)) {
    own <- hurdle_of(lapply(parts$halves, result_of, request), fields$json)
  } else {
    own <- single_of(fields, list2DF(parts$diagnostics), request)
  }
  left_out <- if (length(own$rows) < length(request$rows)) which(!request$rows %in% own$rows)
  omission <- if (identical(request$omission, "exclude")) "exclude" else "omit"
  row_names <- attr(request$frame, "row.names")
  result$row_names <- row_names[own$rows]
  result$na.action <- if (length(left_out)) {
    structure(left_out, names = row_names[request$rows[left_out]], class = omission)
  }
  result$frame <- request$frame
  result$weights <- if (!is.null(request$weights)) request$frame[[request$weights]][own$rows]
  structure(c(result, own), class = c(if (length(parts$halves)) "robglm_hurdle", "robglm", "robglm_model"))
}

single_of <- function(fields, diagnostics, request) {
  json <- fields$json
  fit <- json[["fit"]] %||% json
  in_r <- function(texts) in_r_words(texts, request$variables)
  # As for glm(), the argument `offset` is no part of the formula, so that `update` can change it.
  if (!is.null(request$offset)) {
    fit$formula <- sub(sprintf(" + offset(%s)", request$offset), "", fit$formula, fixed = TRUE)
  }
  table <- coefficient_frame(fit$coefficients, request$variables)
  is_estimated <- !is.na(table$estimate)
  covariance <- matrix(NA_real_, nrow(table), nrow(table), dimnames = list(table$name, table$name))
  covariance[is_estimated, is_estimated] <- as.double(fields$covariance)
  aside <- c(numbers("row"), list(reason = "", column = NA_character_), numbers("value", "evidence"))
  own <- list(
    table = table, lines = fields$coefficients, line_names = table$name,
    covariance = covariance, diagnostics = diagnostics, rows = diagnostics$row,
    formula = stats::as.formula(in_r(fit$formula), request$env),
    figures = fit[c("n", "rank", "scale", "deviance", "log_likelihood", "aic", "bic")],
    converged = fit$converged, set_aside = as_frame(fit[["set_aside"]], aside)
  )
  if (!is.null(json[["fit"]])) {
    probabilities <- c(numeric(), unlist(json$term_probabilities))
    own$selected <- in_r(json$selected)
    own$term_probabilities <- stats::setNames(probabilities, in_r(names(probabilities)))
    own$models <- as_frame(json$models, numbers("score", "gap", "weight"))
    own$models$terms <- lapply(json$models, function(model) in_r(model$terms))
  }
  in_r_contrasts(own, request$frame)
}

hurdle_of <- function(halves, json) {
  names(halves) <- c("zero", "positive")
  tables <- Map(function(half, part) {
    half$table$name <- paste0(part, "_", half$table$name)
    half$table
  }, halves, names(halves))
  table <- do.call(rbind, unname(tables))
  # The two likelihoods share no parameter.
  covariance <- matrix(0, nrow(table), nrow(table), dimnames = list(table$name, table$name))
  first <- seq_len(nrow(tables$zero))
  covariance[first, first] <- halves$zero$covariance
  covariance[-first, -first] <- halves$positive$covariance
  formula <- halves$positive$formula
  formula[[3]] <- call("|", formula[[3]], halves$zero$formula[[3]])
  both <- function(name) halves$zero$figures[[name]] + halves$positive$figures[[name]]
  figures <- list(n = halves$zero$figures$n, rank = both("rank"), deviance = both("deviance"))
  c(halves, list(
    table = table, covariance = covariance, rows = halves$zero$rows, formula = formula,
    figures = c(figures, json[c("log_likelihood", "aic", "bic")]),
    converged = halves$zero$converged && halves$positive$converged
  ))
}
