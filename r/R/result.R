# A result as an R object. The library gives it only text and numbers, so saveRDS() keeps it whole.

is_hurdle <- function(object) inherits(object, "robglm_hurdle")

# For what needs more of a result than the first release has saved.
require_current <- function(object) {
  if (is.null(object$job)) {
    refuse(
      "model",
      "this result was saved by an earlier release, and lacks what this needs; fit it again with update()"
    )
  }
  invisible(object)
}

# For what a hurdle has only in its two parts.
require_single <- function(object, what) {
  if (is_hurdle(object)) {
    refuse(
      "option",
      "a hurdle has no ",
      what,
      "; ask its parts, `$positive` and `$zero`"
    )
  }
  require_current(object)
}

coefficient_frame <- function(lines, variables) {
  columns <- numbers(
    "estimate",
    "std_error",
    "statistic",
    "p_value",
    "degrees_of_freedom"
  )
  table <- as_frame(
    lines,
    c(list(name = ""), columns, numbers("lower", "upper"))
  )
  table$name <- in_r_words(table$name, variables, are_coefficients = TRUE)
  table
}

shared_fields <- c(
  "call",
  "job",
  "columns",
  "computed",
  "needed",
  "variables",
  "env",
  "frame",
  "data",
  "candidates"
)

# `part` is 1 for the zero part of a hurdle, and 2 for its positive part.
result_of <- function(parts, request, part = NULL) {
  fields <- parts$fields
  result <- c(
    fields[c("answer", "details", "warnings", "json")],
    list(file = fields$model, part = part, places = request$subset$places),
    request[shared_fields],
    list(
      request = request[c("subset", "offset", "omission", "family", "roles")]
    )
  )
  if (length(parts$halves)) {
    own <- hurdle_of(
      Map(result_of, parts$halves, list(request), 1:2),
      fields$json
    )
  } else {
    own <- single_of(fields, list2DF(parts$diagnostics), request, part)
  }
  is_used <- request$subset$rows %in% own$rows
  result$row_names <- request$subset$names[is_used]
  omission <- if (identical(request$omission, "exclude")) "exclude" else "omit"
  result$na.action <- if (!all(is_used)) {
    structure(
      which(!is_used),
      names = request$subset$names[!is_used],
      class = omission
    )
  }
  result$roles <- request$roles
  result$weights <- if ("weights" %in% names(request$roles)) {
    request$frame[[result$roles[["weights"]]]][own$rows]
  }
  result$offset_argument <- if (!identical(part, 1L)) request$offset
  result <- structure(
    c(result, own),
    class = c(
      if (length(parts$halves)) "robglm_hurdle",
      if (!is.null(part)) "robglm_part",
      if (length(random_terms(own$formula))) "robglm_mixed",
      if (any(vapply(group_terms(own$formula), is_absorbing, NA))) {
        "robglm_absorbed"
      },
      "robglm",
      "robglm_model"
    )
  )
  with_fields_of_glm(result)
}

# A plain fit of other terms, with the data, the options and the triage of a result.
with_terms <- function(object, terms) {
  request <- c(unclass(object)[shared_fields], object$request)
  options <- utils::modifyList(
    fit_json(object)$settings,
    list(formula = object$job$options[["formula"]], models = terms)
  )
  request$job[c("selects", "options")] <- list(FALSE, as_options(options))
  result_of(
    attended(
      "run",
      FALSE,
      request$columns,
      request$job$options,
      "",
      FALSE,
      request$job$threads
    ),
    request
  )
}

# Many tools read these without asking a generic.
with_fields_of_glm <- function(result) {
  result$coefficients <- coef(result)
  result$model <- frame_for(result, result$formula)
  result$terms <- if (is_hurdle(result)) {
    result$positive$terms
  } else {
    attr(result$model, "terms")
  }
  result$xlevels <- stats::.getXlevels(
    attr(result$model, "terms"),
    result$model
  )
  used <- result$variables[vapply(
    variables_of(attr(result$model, "terms")),
    text_of,
    ""
  )]
  contrasts <- Filter(Negate(is.null), lapply(used, `[[`, "contrasts"))
  result$contrasts <- if (length(contrasts)) contrasts
  result$fitted.values <- if (!is_hurdle(result)) {
    stats::setNames(result$diagnostics$fitted, result$row_names)
  }
  result[c("rank", "deviance", "df.residual")] <- list(
    result$figures$rank,
    deviance(result),
    df.residual(result)
  )
  result
}

# The library's formula in R's words. As for glm(), the argument `offset` is no part of it, so that `update`
# can change it.
formula_of <- function(text, request, part) {
  if (!is.null(request$offset)) {
    offset <- request$variables[[text_of(request$offset)]]$text
    text <- sub(sprintf(" + offset(%s)", offset), "", text, fixed = TRUE)
  }
  response <- request$candidates[[1]][[2]]
  if (identical(part, 1L)) {
    response <- bquote(I(.(response) > 0))
  }
  right <- in_r_language(str2lang(text)[[3]], request$variables)
  # A chosen curve must be found whether or not splines is attached.
  lacks_curves <- "ns" %in% all.names(right) && !exists("ns", request$env)
  env <- if (lacks_curves) {
    list2env(list(ns = splines::ns), parent = request$env)
  } else {
    request$env
  }
  stats::as.formula(call("~", response, right), env)
}

single_of <- function(fields, diagnostics, request, part) {
  json <- fields$json
  fit <- json[["fit"]] %||% json
  in_r <- function(texts) in_r_words(texts, request$variables)
  table <- coefficient_frame(fit$coefficients, request$variables)
  is_estimated <- !is.na(table$estimate)
  covariance <- matrix(
    NA_real_,
    nrow(table),
    nrow(table),
    dimnames = list(table$name, table$name)
  )
  covariance[is_estimated, is_estimated] <- as.double(fields$covariance)
  if (is.unsorted(request$subset$rows, na.rm = TRUE)) {
    diagnostics <- list2DF(lapply(
      diagnostics,
      `[`,
      order(match(diagnostics$row, request$subset$rows))
    ))
  }
  aside <- c(
    numbers("row"),
    list(reason = "", column = NA_character_),
    numbers("value", "evidence")
  )
  own <- list(
    table = table,
    lines = fields$coefficients,
    line_names = table$name,
    covariance = covariance,
    diagnostics = diagnostics,
    rows = diagnostics$row,
    formula = formula_of(fit$formula, request, part),
    family = family_of(fit, request$family),
    figures = c(
      fit[c("n", "rank", "scale", "deviance", "log_likelihood", "aic", "bic")],
      fields$working
    ),
    converged = fit$converged,
    set_aside = as_frame(fit[["set_aside"]], aside),
    single_file = fields[["single_model"]] %||% fields$model
  )
  own$set_aside$row <- as.double(places_of(request$subset, own$set_aside$row))
  if (!is.null(json[["fit"]])) {
    probabilities <- c(numeric(), unlist(json$term_probabilities))
    own$selected <- in_r(json$selected)
    own$term_probabilities <- stats::setNames(
      probabilities,
      in_r(names(probabilities))
    )
    own$models <- as_frame(json$models, numbers("score", "gap", "weight"))
    own$models$terms <- lapply(json$models, function(model) in_r(model$terms))
  }
  own
}

# The JSON of the one model that a result describes, or of a hurdle's positive part.
fit_json <- function(object) {
  json <- (object[["positive"]] %||% object)$json
  json[["fit"]] %||% json
}

# Whether it is the fit of glm(), with that function's conventions for tests.
is_classical <- function(object) {
  fit_json(object)$settings$estimator == "ml" &&
    fit_json(object)$errors == "model"
}

parts_of <- function(object) {
  if (is_hurdle(object)) {
    unclass(object)[c("zero", "positive")]
  } else {
    list(object)
  }
}

hurdle_formula <- function(halves) {
  formula <- halves$positive$formula
  formula[[3]] <- call("|", formula[[3]], halves$zero$formula[[3]])
  formula
}

hurdle_of <- function(halves, json) {
  names(halves) <- c("zero", "positive")
  tables <- Map(
    function(half, part) {
      half$table$name <- paste0(part, "_", half$table$name)
      half$table
    },
    halves,
    names(halves)
  )
  table <- do.call(rbind, unname(tables))
  # The two likelihoods share no parameter.
  covariance <- matrix(
    0,
    nrow(table),
    nrow(table),
    dimnames = list(table$name, table$name)
  )
  first <- seq_len(nrow(tables$zero))
  covariance[first, first] <- halves$zero$covariance
  covariance[-first, -first] <- halves$positive$covariance
  both <- function(name) {
    halves$zero$figures[[name]] + halves$positive$figures[[name]]
  }
  figures <- c(
    halves$zero$figures[c("n", "rows_kept")],
    rank = both("rank"),
    deviance = both("deviance")
  )
  c(
    halves,
    list(
      table = table,
      covariance = covariance,
      rows = halves$zero$rows,
      formula = hurdle_formula(halves),
      family = halves$positive$family,
      figures = c(figures, json[c("log_likelihood", "aic", "bic")]),
      converged = halves$zero$converged && halves$positive$converged
    )
  )
}
