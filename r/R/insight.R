# The generics of insight and parameters, on which makers of tables rest. The defaults serve for the others.

find_statistic.robglm <- function(x, ...) { # nolint: object_name_linter.
  if (all(is.na(x$table$degrees_of_freedom))) "z-statistic" else "t-statistic"
}

get_statistic.robglm <- function(x, ...) { # nolint: object_name_linter.
  table <- x$table[!is.na(x$table$estimate), ]
  structure(data.frame(Parameter = table$name, Statistic = table$statistic), statistic = find_statistic.robglm(x))
}

get_df.robglm <- function(x, type = "residual", ...) { # nolint: object_name_linter.
  freedoms <- x$table$degrees_of_freedom[!is.na(x$table$estimate)]
  freedoms[is.na(freedoms)] <- Inf
  switch(match.arg(tolower(type), c("residual", "analytical", "model", "normal", "wald", "any")),
    residual = ,
    analytical = df.residual(x),
    model = attr(logLik(x), "df"),
    normal = Inf,
    if (length(unique(freedoms)) == 1) freedoms[1] else freedoms
  )
}

# The rows that the result has kept, so that nothing depends on data that have since changed.
get_data.robglm <- function(x, ...) { # nolint: object_name_linter.
  used <- c(all.vars(x$formula), all.vars(x$offset_argument), x$roles)
  rows <- pick(require_current(x)$data[intersect(used, names(x$data))], x$rows[is_kept(x)])
  rows[] <- lapply(rows, without_unused_levels)
  rows
}

get_predicted.robglm <- function(x, data = NULL, predict = "expectation", ci = NULL, ...) { # nolint: object_name_linter.
  kind <- match.arg(predict, c("expectation", "response", "link", "prediction"))
  type <- if (kind == "link") "link" else "response"
  interval <- if (is.null(ci)) "none" else if (kind == "prediction") "prediction" else "confidence"
  found <- cbind(stats::predict(x, data, type, interval = interval, level = ci %||% 0.95))
  ends <- if (!is.null(ci)) data.frame(CI_low = found[, "lwr"], CI_high = found[, "upr"], row.names = NULL)
  structure(unname(found[, 1]), class = c("get_predicted", "numeric"), ci_data = ends, ci = ci, predict = kind)
}

find_formula.robglm_hurdle <- function(x, ...) { # nolint: object_name_linter.
  structure(list(conditional = x$positive$formula, zero_inflated = x$zero$formula[-2]), class = c("insight_formula", "list"))
}

find_parameters.robglm_hurdle <- function(x, flatten = FALSE, ...) { # nolint: object_name_linter.
  names <- split(x$table$name, ifelse(startsWith(x$table$name, "zero_"), "zero_inflated", "conditional"))
  if (flatten) x$table$name else names
}

# The default would work out Wald's tests, which ignore a selection and mislead under separation.
model_parameters.robglm <- function(model, ci = 0.95, exponentiate = FALSE, ...) { # nolint: object_name_linter.
  refuse_arguments(
    Filter(Negate(isFALSE), list(...)), c("vcov", "ci_method", "bootstrap", "standardize", "p_adjust", "keep", "drop"),
    "it has its own tests and intervals, and as.glm(fit) takes any"
  )
  found <- tidy.robglm(model, conf.int = TRUE, conf.level = ci %||% 0.95, exponentiate = isTRUE(exponentiate))
  found <- found[!is.na(found$estimate), ]
  table <- data.frame(
    Parameter = found$term, Coefficient = found$estimate,
    SE = found$std.error * if (isTRUE(exponentiate)) found$estimate else 1,
    CI = ci %||% 0.95, CI_low = found$conf.low, CI_high = found$conf.high, statistic = found$statistic,
    df_error = get_df.robglm(model, "wald"), p = found$p.value
  )
  names(table)[7] <- substr(find_statistic.robglm(model), 1, 1)
  structure(table, ci = table$CI[1], exponentiate = isTRUE(exponentiate), class = c("parameters_model", "data.frame"))
}

p_value.robglm <- function(model, ...) model_parameters.robglm(model, ...)[c("Parameter", "p")] # nolint: object_name_linter.

ci.robglm <- function(x, ci = 0.95, ...) model_parameters.robglm(x, ci, ...)[c("Parameter", "CI", "CI_low", "CI_high")]
