# The generics of broom, with its names.

as_tibble <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) {
    tibble::as_tibble(frame)
  } else {
    frame
  }
}

other_tests <- c(
  "ci_method",
  "method",
  "bootstrap",
  "standardize",
  "p_adjust",
  "keep",
  "drop"
)
no_other_tests <- "it has its own tests and intervals, and as.glm(fit) takes any"

tidy.robglm <- function(
  x,
  conf.int = FALSE,
  conf.level = 0.95,
  exponentiate = FALSE,
  ...
) {
  refuse_arguments(
    Filter(Negate(isFALSE), list(...)),
    c("vcov", other_tests),
    no_other_tests
  )
  refuse_arguments(
    Filter(function(own) !identical(own, "fixed"), list(...)),
    "effects",
    "use VarCorr()"
  )
  table <- x$table
  scaled <- if (exponentiate) exp else identity
  tidy <- data.frame(
    term = table$name,
    estimate = scaled(table$estimate),
    std.error = table$std_error,
    statistic = table$statistic,
    p.value = table$p_value
  )
  if (conf.int) {
    tidy[c("conf.low", "conf.high")] <- scaled(unname(confint(
      x,
      level = conf.level
    )))
  }
  as_tibble(tidy)
}

glance.robglm <- function(x, ...) {
  set_aside <- union(
    x[["set_aside"]]$row,
    union(x$zero$set_aside$row, x$positive$set_aside$row)
  )
  as_tibble(data.frame(
    logLik = as.double(logLik(x)),
    AIC = x$figures$aic %||% NA_real_,
    BIC = x$figures$bic %||% NA_real_,
    deviance = deviance(x),
    nobs = nobs(x),
    set.aside = length(set_aside),
    converged = x$converged
  ))
}

# The rows that were fitted are described by the one model that `fitted` and `residuals` describe.
fit_of_own_rows <- function(x, type, se_fit) {
  if (
    is_hurdle(x) || is.null(x$job) || (is_mixed(x) || is_absorbed(x)) && se_fit
  ) {
    x$file <- x[["single_file"]] %||% x$file
    return(predict(x, NULL, type, se.fit = se_fit))
  }
  linear <- x$diagnostics$linear
  fit <- if (match.arg(type, c("link", "response")) == "link") {
    linear
  } else {
    x$diagnostics$fitted
  }
  if (!se_fit) {
    return(fit)
  }
  errors <- errors_of_sums(
    x,
    equation_in(x)$x[, !is.na(coef(x)), drop = FALSE]
  )$std_error
  list(
    fit = fit,
    se.fit = errors *
      if (type == "link") {
        1
      } else {
        abs(native("means", x$single_file, linear)$slope)
      }
  )
}

augment.robglm <- function(
  x,
  data = NULL,
  newdata = NULL,
  type.predict = NULL,
  type.residuals = NULL,
  se_fit = FALSE,
  ...
) {
  type <- type.predict %||% if (is_hurdle(x)) "response" else "link"
  with_fit <- function(rows, found) {
    rows$.fitted <- unname(if (se_fit) found$fit else found)
    rows$.se.fit <- if (se_fit) unname(found$se.fit)
    rows
  }
  if (!is.null(newdata)) {
    return(as_tibble(with_fit(
      newdata,
      predict(x, newdata, type, se.fit = se_fit)
    )))
  }
  if (!is.null(data) && nrow(data) != given_rows(x)) {
    refuse("data", "`data` must have the rows that were given to the fit")
  }
  x$na.action <- NULL
  rows <- if (is.null(data)) {
    pick(x$frame, x$rows)
  } else {
    pick(data, places_of(x, x$rows))
  }
  rows <- with_fit(
    structure(rows, terms = NULL),
    fit_of_own_rows(x, type, se_fit)
  )
  rows$.resid <- unname(
    if (is.null(type.residuals)) residuals(x) else residuals(x, type.residuals)
  )
  if (!is_hurdle(x)) {
    rows$.weight <- unname(weights(x, "robustness"))
    rows$.set.aside <- !is_kept(x)
  }
  as_tibble(rows)
}
