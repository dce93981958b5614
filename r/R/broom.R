# The generics of broom, with its names.

as_tibble <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

tidy.robglm <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  table <- x$table
  scaled <- if (exponentiate) exp else identity
  tidy <- data.frame(
    term = table$name, estimate = scaled(table$estimate), std.error = table$std_error,
    statistic = table$statistic, p.value = table$p_value
  )
  if (conf.int) tidy[c("conf.low", "conf.high")] <- scaled(unname(confint(x, level = conf.level)))
  as_tibble(tidy)
}

glance.robglm <- function(x, ...) {
  set_aside <- union(x[["set_aside"]]$row, union(x$zero$set_aside$row, x$positive$set_aside$row))
  as_tibble(data.frame(
    logLik = as.double(logLik(x)), AIC = x$figures$aic %||% NA_real_,
    BIC = x$figures$bic %||% NA_real_, deviance = deviance(x), nobs = nobs(x),
    set.aside = length(set_aside), converged = x$converged
  ))
}

augment.robglm <- function(x, data = NULL, newdata = NULL, type.predict = NULL, se_fit = FALSE, ...) {
  is_hurdle <- inherits(x, "robglm_hurdle")
  type <- type.predict %||% if (is_hurdle) "response" else "link"
  with_fit <- function(rows) {
    found <- predict(x, newdata, type, se.fit = se_fit)
    rows$.fitted <- unname(if (se_fit) found$fit else found)
    rows$.se.fit <- if (se_fit) unname(found$se.fit)
    rows
  }
  if (!is.null(newdata)) {
    return(as_tibble(with_fit(newdata)))
  }
  data <- data %||% x$frame
  if (nrow(data) != nrow(x$frame)) refuse("data", "`data` must have the rows that were given to the fit")
  x$na.action <- NULL
  rows <- with_fit(structure(pick(data, x$rows), terms = NULL))
  rows$.resid <- unname(residuals(x))
  if (!is_hurdle) {
    rows$.weight <- x$diagnostics$robustness_weight * x$diagnostics$x_weight
    rows$.set.aside <- x$rows %in% x$set_aside$row
  }
  as_tibble(rows)
}
