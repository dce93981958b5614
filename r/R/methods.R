# What R's generics ask of a result.

coefficient_matrix <- function(object) {
  table <- object$table
  test <- if (all(is.na(table$degrees_of_freedom))) "z" else "t"
  columns <- c(
    "Estimate",
    "Std. Error",
    paste(test, "value"),
    sprintf("Pr(>|%s|)", test)
  )
  values <- as.matrix(table[c("estimate", "std_error", "statistic", "p_value")])
  `dimnames<-`(values, list(table$name, columns))
}

print.robglm <- function(x, ...) {
  cat(x$answer)
  invisible(x)
}

no_other_dispersion <- "its errors rest on its own dispersion, so choose `errors` or a quasi family"

summary.robglm <- function(object, ...) {
  refuse_arguments(list(...), "dispersion", no_other_dispersion)
  refuse_arguments(list(...), "correlation", "use cov2cor(vcov(fit))")
  structure(
    list(result = object, coefficients = coefficient_matrix(object)),
    class = "summary.robglm"
  )
}

print.summary.robglm <- function(x, ...) {
  print(x$result)
  cat(x$result$details)
  codes <- unique(vapply(x$result$warnings, `[[`, "", "code"))
  if (length(codes)) {
    cat(
      "\nWarnings, which `$warnings` has in full: ",
      toString(codes),
      "\n",
      sep = ""
    )
  }
  invisible(x)
}

coef.robglm <- function(object, complete = TRUE, ...) {
  stats::setNames(object$table$estimate, object$table$name)[
    complete | !is.na(object$table$estimate)
  ]
}

vcov.robglm <- function(object, complete = TRUE, ...) {
  refuse_arguments(list(...), "dispersion", no_other_dispersion)
  shown <- complete | !is.na(object$table$estimate)
  object$covariance[shown, shown, drop = FALSE]
}

wald_tests <- function(table, level) {
  native(
    "wald_tests",
    as.double(t(table[c("estimate", "std_error", "degrees_of_freedom")])),
    level
  )
}

# A result of the first release has the library's lines only for the coefficients that compare levels with
# the first. The others have Wald's intervals.
intervals_of <- function(object, level) {
  if (is_hurdle(object)) {
    return(rbind(
      intervals_of(object$zero, level),
      intervals_of(object$positive, level)
    ))
  }
  table <- object$table
  intervals <- do.call(cbind, wald_tests(table, level)[c("lower", "upper")])
  places <- match(table$name, object[["line_names"]])
  is_own <- !is.na(places) & !is.na(table$std_error)
  if (any(is_own)) {
    intervals[is_own, ] <- do.call(
      cbind,
      native("intervals", object$lines, level)
    )[places[is_own], ]
  }
  intervals
}

confint.robglm <- function(object, parm, level = 0.95, ...) {
  refuse_arguments(
    list(...)[!identical(list(...)$method, "Wald")],
    c("method", "nsim"),
    "its intervals are those of its summary, and VarCorr() has those of any variances"
  )
  if (!isTRUE(level > 0 && level < 1)) {
    refuse("option", "`level` must be between 0 and 1")
  }
  intervals <- intervals_of(object, level)
  ends <- paste(
    format(
      50 * c(1 - level, 1 + level),
      trim = TRUE,
      scientific = FALSE,
      digits = 3
    ),
    "%"
  )
  dimnames(intervals) <- list(object$table$name, ends)
  if (missing(parm)) intervals else intervals[parm, , drop = FALSE]
}

with_all_effects <- "for a typical group, use predict(re.form = NA)"

fitted.robglm <- function(object, ...) {
  refuse_arguments(list(...), c("level", "re.form"), with_all_effects)
  if (is_hurdle(object)) {
    predict(object)
  } else {
    by_row(object, object$diagnostics$fitted)
  }
}

residuals.robglm <- function(
  object,
  type = c("deviance", "pearson", "working", "response", "partial"),
  ...
) {
  refuse_arguments(list(...), c("level", "re.form"), with_all_effects)
  if (is_hurdle(object)) {
    if (!missing(type) && match.arg(type) != "response") {
      refuse(
        "option",
        "a hurdle has response residuals only; its `zero` and `positive` have all"
      )
    }
    return(
      by_row(object, stats::model.response(object$frame)[object$rows]) -
        fitted(object)
    )
  }
  type <- match.arg(type)
  if (type == "partial") {
    return(residuals(object, "working") + predict(object, type = "terms"))
  }
  rows <- object$diagnostics
  unit <- object$figures$scale * sqrt(rows$multiplier)
  by_row(
    object,
    switch(
      type,
      working = require_current(object)$diagnostics$working_residual,
      deviance = rows$deviance_residual * unit,
      pearson = rows$pearson_residual * unit,
      response = rows$response - rows$fitted
    )
  )
}

deviance.robglm <- function(object, ...) object$figures$deviance

logLik.robglm <- function(object, ...) {
  refuse_arguments(
    Filter(isTRUE, list(...)),
    "REML",
    "its likelihood is always the plain one"
  )
  figures <- object$figures
  if (is.null(figures$log_likelihood)) {
    return(structure(
      NA_real_,
      df = figures$rank,
      nobs = figures$n,
      class = "logLik"
    ))
  }
  misfit <- -2 * figures$log_likelihood
  parameters <- round((figures$aic - misfit) / 2)
  # BIC counts the rows that were kept.
  rows <- if (parameters > 0) {
    signif(exp((figures$bic - misfit) / parameters), 9)
  } else {
    figures$n
  }
  structure(
    figures$log_likelihood,
    df = parameters,
    nobs = rows,
    class = "logLik"
  )
}

nobs.robglm <- function(object, ...) {
  figures <- object$figures
  figures$rows_kept %||%
    (figures$n - NROW((object[["zero"]] %||% object)$set_aside))
}

df.residual.robglm <- function(object, ...) {
  absorbed <- if (is_absorbed(object)) {
    fit_json(object)[c("absorbed_rank", "uninformative_rows")]
  }
  nobs(object) - object$figures$rank - sum(unlist(absorbed))
}

# For a glm, early versions of R give the root of the mean deviance, and later ones that of the dispersion.
sigma.robglm <- function(object, ...) {
  is_of_deviance <- is.null(utils::getS3method("sigma", "glm", optional = TRUE))
  figures <- require_single(object, "one scale")$figures
  if (is_of_deviance) figures$sigma else figures$scale
}

extractAIC.robglm <- function(fit, scale = 0, k = 2, ...) {
  if (scale != 0) {
    refuse_arguments(list(scale = scale), "scale", no_other_dispersion)
  }
  c(fit$figures$rank, (fit$figures$aic %||% NA) + (k - 2) * fit$figures$rank)
}

# As in glm(), prior weights include the trials. Frequencies and sampling weights multiply them.
prior_weights <- function(object) {
  response <- object$frame[[1]]
  trials <- if (NCOL(response) == 2) {
    rowSums(response)[object$rows]
  } else {
    rep(1, length(object$rows))
  }
  counts <- lapply(
    object$frame[object$roles[names(object$roles) %in% kinds_of_weight[-1]]],
    `[`,
    object$rows
  )
  unname(Reduce(`*`, counts, trials * (object[["weights"]] %||% 1)))
}

weights.robglm <- function(
  object,
  type = c("prior", "working", "robustness"),
  ...
) {
  by_row(
    object,
    switch(
      match.arg(type),
      prior = prior_weights(object),
      working = require_single(
        object,
        "working weights"
      )$diagnostics$working_weight,
      robustness = if (is_hurdle(object)) {
        as.double(is_kept(object))
      } else {
        object$diagnostics$robustness_weight * object$diagnostics$x_weight
      }
    )
  )
}

family.robglm <- function(object, ...) {
  object[["family"]] %||% family_of(fit_json(object), NULL)
}

formula.robglm <- function(x, ...) {
  if (is_hurdle(x)) hurdle_formula(x) else x$formula
}

plot.robglm <- function(x, which = 1:2, ...) {
  if (is_hurdle(x)) {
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
    given <- list(
      xlab = xlab,
      ylab = ylab,
      pch = ifelse(weight == 0, 4, 1),
      col = 1 + (weight == 0)
    )
    do.call(
      graphics::plot,
      c(list(across, up), utils::modifyList(given, list(...)))
    )
  }
  if (1 %in% which) {
    draw(
      rows$fitted,
      rows$deviance_residual,
      "Fitted mean",
      "Scaled deviance residual"
    )
    graphics::abline(h = 0, lty = 3)
  }
  if (2 %in% which) {
    draw(places_of(x, rows$row), weight, "Row", "Weight in the fit")
  }
  invisible(x)
}
