# What R's generics ask of a result.

coefficient_matrix <- function(object) {
  table <- object$table
  test <- if (all(is.na(table$degrees_of_freedom))) "z" else "t"
  columns <- c("Estimate", "Std. Error", paste(test, "value"), sprintf("Pr(>|%s|)", test))
  values <- as.matrix(table[c("estimate", "std_error", "statistic", "p_value")])
  `dimnames<-`(values, list(table$name, columns))
}

print.robglm <- function(x, ...) {
  cat(x$answer)
  if (isTRUE(x$is_recoded) || isTRUE(x$zero$is_recoded) || isTRUE(x$positive$is_recoded)) {
    cat("\nThe same model in R's contrasts, as coef() gives it:\n")
    stats::printCoefmat(coefficient_matrix(x), signif.stars = FALSE)
  }
  invisible(x)
}

summary.robglm <- function(object, ...) {
  structure(list(result = object, coefficients = coefficient_matrix(object)), class = "summary.robglm")
}

print.summary.robglm <- function(x, ...) {
  print(x$result)
  cat(x$result$details)
  for (found in x$result$warnings) cat("\nWarning: ", found$message, "\n", sep = "")
  invisible(x)
}

coef.robglm <- function(object, ...) stats::setNames(object$table$estimate, object$table$name)

vcov.robglm <- function(object, complete = TRUE, ...) {
  shown <- complete | !is.na(object$table$estimate)
  object$covariance[shown, shown, drop = FALSE]
}

# The library's intervals, and Wald's for the coefficients that R has recoded.
intervals_of <- function(object, level) {
  if (inherits(object, "robglm_hurdle")) {
    return(rbind(intervals_of(object$zero, level), intervals_of(object$positive, level)))
  }
  table <- object$table
  reach <- critical_value(level, table$degrees_of_freedom) * table$std_error
  intervals <- cbind(table$estimate - reach, table$estimate + reach)
  places <- match(table$name, object[["line_names"]])
  is_own <- !is.na(places) & !is.na(reach)
  if (any(is_own)) {
    intervals[is_own, ] <- do.call(cbind, native("intervals", object$lines, level))[places[is_own], ]
  }
  intervals
}

confint.robglm <- function(object, parm, level = 0.95, ...) {
  if (!isTRUE(level > 0 && level < 1)) refuse("option", "`level` must be between 0 and 1")
  intervals <- intervals_of(object, level)
  ends <- paste(format(50 * c(1 - level, 1 + level), trim = TRUE, digits = 3), "%")
  dimnames(intervals) <- list(object$table$name, ends)
  if (missing(parm)) intervals else intervals[parm, , drop = FALSE]
}

# Values of the rows in use, with their names, and with NA for the others under `na.exclude`.
by_row <- function(object, values) {
  stats::naresid(object$na.action, stats::setNames(values, object$row_names))
}

fitted.robglm <- function(object, ...) {
  if (inherits(object, "robglm_hurdle")) predict(object) else by_row(object, object$diagnostics$fitted)
}

residuals.robglm <- function(object, type = c("deviance", "pearson", "response"), ...) {
  if (inherits(object, "robglm_hurdle")) {
    if (!missing(type) && match.arg(type) != "response") {
      refuse("option", "a hurdle has response residuals only; its `zero` and `positive` have all")
    }
    return(by_row(object, stats::model.response(object$frame)[object$rows]) - fitted(object))
  }
  rows <- object$diagnostics
  unit <- object$figures$scale * sqrt(rows$multiplier)
  by_row(object, switch(match.arg(type),
    deviance = rows$deviance_residual * unit,
    pearson = rows$pearson_residual * unit,
    response = rows$response - rows$fitted
  ))
}

deviance.robglm <- function(object, ...) object$figures$deviance

logLik.robglm <- function(object, ...) { # nolint: object_name_linter.
  figures <- object$figures
  if (is.null(figures$log_likelihood)) {
    return(structure(NA_real_, df = figures$rank, nobs = figures$n, class = "logLik"))
  }
  misfit <- -2 * figures$log_likelihood
  parameters <- round((figures$aic - misfit) / 2)
  # BIC counts the rows that were kept.
  rows <- if (parameters > 0) signif(exp((figures$bic - misfit) / parameters), 9) else figures$n
  structure(figures$log_likelihood, df = parameters, nobs = rows, class = "logLik")
}

nobs.robglm <- function(object, ...) object$figures$n

weights.robglm <- function(object, ...) by_row(object, object$weights %||% rep(1, length(object$rows)))

df.residual.robglm <- function(object, ...) nobs(object) - NROW(object[["set_aside"]]) - object$figures$rank

model.frame.robglm <- function(formula, ...) pick(formula$frame, formula$rows)

formula.robglm <- function(x, ...) x$formula

plot.robglm <- function(x, which = 1:2, ...) {
  if (inherits(x, "robglm_hurdle")) {
    plot(x$zero, which, ...)
    plot(x$positive, which, ...)
    return(invisible(x))
  }
  if (length(which) > 1 && prod(graphics::par("mfrow")) == 1) {
    before <- graphics::par(mfrow = c(1, 2))
    on.exit(graphics::par(before))
  }
  rows <- x$diagnostics
  weight <- rows$robustness_weight * rows$x_weight
  draw <- function(across, up, xlab, ylab) {
    given <- list(xlab = xlab, ylab = ylab, pch = ifelse(weight == 0, 4, 1), col = 1 + (weight == 0))
    do.call(graphics::plot, c(list(across, up), utils::modifyList(given, list(...))))
  }
  if (1 %in% which) {
    draw(rows$fitted, rows$deviance_residual, "Fitted mean", "Scaled deviance residual")
    graphics::abline(h = 0, lty = 3)
  }
  if (2 %in% which) draw(rows$row, weight, "Row", "Weight in the fit")
  invisible(x)
}
