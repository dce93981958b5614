# The generics of insight and parameters, on which makers of tables rest. The defaults serve for the others.
# nolint start: object_name_linter.

find_statistic.robglm <- function(x, ...) {
  if (all(is.na(x$table$degrees_of_freedom))) "z-statistic" else "t-statistic"
}

get_statistic.robglm <- function(x, ...) {
  table <- x$table[!is.na(x$table$estimate), ]
  structure(
    data.frame(Parameter = table$name, Statistic = table$statistic),
    statistic = find_statistic.robglm(x)
  )
}

get_df.robglm <- function(x, type = "residual", ...) {
  freedoms <- x$table$degrees_of_freedom[!is.na(x$table$estimate)]
  freedoms[is.na(freedoms)] <- Inf
  switch(
    match.arg(
      tolower(type),
      c("residual", "analytical", "model", "normal", "wald", "any")
    ),
    residual = ,
    analytical = df.residual(x),
    model = attr(logLik(x), "df"),
    normal = Inf,
    if (length(unique(freedoms)) == 1) freedoms[1] else freedoms
  )
}

# The rows that the result has kept, so that nothing depends on data that have since changed.
get_data.robglm <- function(x, ...) {
  used <- c(all.vars(x$formula), all.vars(x$offset_argument), x$roles)
  rows <- pick(
    require_current(x)$data[intersect(used, names(x$data))],
    x$rows[is_kept(x)]
  )
  rows[] <- lapply(rows, without_unused_levels)
  rows
}

get_predicted.robglm <- function(
  x,
  data = newdata,
  predict = "expectation",
  ci = NULL,
  newdata = NULL,
  ...
) {
  refuse_arguments(
    list(...),
    c("vcov", "ci_method", "iterations", "type"),
    no_other_tests
  )
  kind <- match.arg(predict, c("expectation", "response", "link", "prediction"))
  interval <- if (is.null(ci)) {
    "none"
  } else if (kind == "prediction") {
    "prediction"
  } else {
    "confidence"
  }
  type <- if (kind == "link" && is.null(ci)) "link" else "response"
  found <- cbind(stats::predict(
    x,
    data,
    type,
    interval = interval,
    level = ci %||% 0.95
  ))
  if (kind == "link" && !is.null(ci)) {
    found[] <- require_single(x, "one link")$family$linkfun(found)
  }
  ends <- if (!is.null(ci)) {
    data.frame(
      CI_low = pmin(found[, 2], found[, 3]),
      CI_high = pmax(found[, 2], found[, 3]),
      row.names = NULL
    )
  }
  structure(
    unname(found[, 1]),
    class = c("get_predicted", "numeric"),
    ci_data = ends,
    ci = ci,
    predict = kind
  )
}

is_in_component <- function(x, names, component) {
  component <- match.arg(
    component,
    c("all", "conditional", "zero_inflated", "zi")
  )
  component == "all" |
    (is_hurdle(x) & startsWith(names, "zero_")) != (component == "conditional")
}

get_varcov.robglm_hurdle <- function(x, component = "all", ...) {
  covariance <- NextMethod(component = "all")
  is_wanted <- is_in_component(x, rownames(covariance), component)
  covariance[is_wanted, is_wanted, drop = FALSE]
}

find_formula.robglm_hurdle <- function(x, ...) {
  structure(
    list(conditional = x$positive$formula, zero_inflated = x$zero$formula[-2]),
    class = c("insight_formula", "list")
  )
}

find_formula.robglm_mixed <- function(x, ...) {
  random <- lapply(random_terms(x$formula), function(bar) {
    stats::as.formula(call("~", bar))
  })
  structure(
    list(
      conditional = fixed_formula(x$formula),
      random = if (length(random) == 1) random[[1]] else random
    ),
    class = c("insight_formula", "list")
  )
}

find_parameters.robglm_hurdle <- function(x, flatten = FALSE, ...) {
  names <- split(
    x$table$name,
    ifelse(startsWith(x$table$name, "zero_"), "zero_inflated", "conditional")
  )
  if (flatten) x$table$name else names
}

# The coefficients' own tests and intervals, or Wald's with another covariance.
tests_of <- function(model, level, vcov, vcov_args, is_wald) {
  table <- model$table
  table[c("lower", "upper")] <- confint(model, level = level)
  table <- table[!is.na(table$estimate), ]
  if (!is.null(vcov)) {
    table$std_error <- sqrt(diag(insight::get_varcov(
      model,
      vcov = vcov,
      vcov_args = vcov_args
    )))
  }
  if (is_wald || !is.null(vcov)) {
    table[c("statistic", "p_value", "lower", "upper")] <- wald_tests(
      table,
      level
    )
  }
  table
}

# The default would work out Wald's tests, which ignore a selection and mislead under separation.
model_parameters.robglm <- function(
  model,
  ci = 0.95,
  exponentiate = FALSE,
  component = "all",
  vcov = NULL,
  vcov_args = NULL,
  ...
) {
  given <- Filter(Negate(isFALSE), list(...))
  is_wald <- names(given) %in%
    c("ci_method", "method") &
    vapply(given, identical, NA, "wald")
  refuse_arguments(given[!is_wald], other_tests, no_other_tests)
  if (length(ci) > 1) {
    refuse("option", "`ci` takes one level")
  }
  ci <- ci %||% 0.95
  found <- tests_of(model, ci, vcov, vcov_args, any(is_wald))
  exponentiate <- isTRUE(exponentiate) ||
    identical(exponentiate, "nongaussian") && model$family$link != "identity"
  if (exponentiate) {
    found[c("estimate", "lower", "upper")] <- exp(found[c(
      "estimate",
      "lower",
      "upper"
    )])
    found$std_error <- found$std_error * found$estimate
  }
  table <- data.frame(
    Parameter = found$name,
    Coefficient = found$estimate,
    SE = found$std_error,
    CI = ci,
    CI_low = found$lower,
    CI_high = found$upper,
    statistic = found$statistic,
    df_error = get_df.robglm(model, "wald"),
    p = found$p_value
  )
  names(table)[7] <- substr(find_statistic.robglm(model), 1, 1)
  table <- table[is_in_component(model, table$Parameter, component), ]
  structure(
    table,
    ci = ci,
    exponentiate = exponentiate,
    class = c("parameters_model", "data.frame")
  )
}

p_value.robglm <- function(model, ...) {
  model_parameters.robglm(model, ...)[c("Parameter", "p")]
}

ci.robglm <- function(x, ci = 0.95, ...) {
  model_parameters.robglm(x, ci, ...)[c("Parameter", "CI", "CI_low", "CI_high")]
}
# nolint end
