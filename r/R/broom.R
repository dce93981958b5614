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

augment.robglm <- function(x, data = NULL, newdata = NULL, type.predict = NULL, ...) {
  is_hurdle <- inherits(x, "robglm_hurdle")
  type <- type.predict %||% if (is_hurdle) "response" else "link"
  if (!is.null(newdata)) {
    newdata$.fitted <- unname(predict(x, newdata, type))
    return(as_tibble(newdata))
  }
  data <- data %||% x$model
  if (nrow(data) != nrow(x$model)) refuse("data", "`data` must have the rows that were given to the fit")
  rows <- structure(pick(data, x$rows), terms = NULL)
  x$na.action <- NULL
  rows$.fitted <- unname(predict(x, type = type))
  rows$.resid <- unname(residuals(x))
  if (!is_hurdle) {
    rows$.weight <- x$diagnostics$robustness_weight * x$diagnostics$x_weight
    rows$.set.aside <- x$rows %in% x$set_aside$row
  }
  as_tibble(rows)
}
