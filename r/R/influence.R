# What each row gives to a fit, and new responses from it.

figures_of_rows <- function(model, what) require_single(model, what)$diagnostics

# As for glm(), a row that `na.exclude` keeps a place for has no leverage.
hatvalues.robglm <- function(model, ...) {
  leverages <- by_row(model, figures_of_rows(model, "leverages")$leverage)
  replace(leverages, is.na(leverages), 0)
}

cooks.distance.robglm <- function(model, ...) {
  refuse_arguments(
    list(...),
    c("infl", "res", "dispersion", "hat"),
    "use as.glm(fit)"
  )
  by_row(model, figures_of_rows(model, "Cook's distances")$cooks_distance)
}

rstandard.robglm <- function(model, type = c("deviance", "pearson"), ...) {
  refuse_arguments(list(...), "infl", "use as.glm(fit)")
  by_row(
    model,
    figures_of_rows(model, "standardised residuals")[[paste0(
      "standardised_",
      match.arg(type)
    )]]
  )
}

# A hurdle's columns are those of its two parts. The positive part has nothing from a row that is zero.
estfun.robglm <- function(x, ...) {
  require_independent(
    x,
    "scores of single rows",
    "give `errors` to the fit itself"
  )
  if (length(unlist(fit_json(require_current(x))$imputed))) {
    refuse(
      "option",
      "the scores of imputed rows cannot be pooled; give `errors` or `cluster` to the fit itself"
    )
  }
  if ("frequency_weights" %in% names(x$roles)) {
    refuse(
      "option",
      "sandwich would count a row with a frequency once; give `errors` or `cluster` to the fit itself"
    )
  }
  of_part <- function(part) {
    scores <- replace(
      numeric(length(x$rows)),
      match(part$rows, x$rows),
      part$diagnostics$score
    )
    scores * equation_in(part, rows = x$rows)$x
  }
  scores <- do.call(cbind, unname(lapply(parts_of(x), of_part)))
  dimnames(scores) <- list(x$row_names, x$table$name)
  stats::naresid(x$na.action, scores[, !is.na(coef(x)), drop = FALSE])
}

bread.robglm <- function(x, ...) {
  require_independent(
    x,
    "scores of single rows",
    "give `errors` to the fit itself"
  )
  bread <- 0 * vcov(x, complete = FALSE)
  last <- 0
  for (part in parts_of(require_current(x))) {
    own <- last + seq_len(part$figures$rank)
    bread[own, own] <- part$figures$bread
    last <- max(own)
  }
  bread * length(x$rows)
}

# The draws are R's own, from the fitted means and the fit's dispersion. Those means have any groups' effects.
simulate.robglm <- function(object, nsim = 1, seed = NULL, ...) {
  refuse_arguments(
    list(...),
    c("re.form", "use.u"),
    "its draws keep the groups' effects that were fitted"
  )
  family <- require_single(object, "simulation")$family
  fit <- fit_json(object)
  name <- fit$settings$family
  if (isTRUE(fit$conditional)) {
    refuse("option", "matched sets cannot be simulated row by row")
  }
  if (
    !name %in%
      c("gaussian", "poisson", "binomial", "gamma", "negative-binomial")
  ) {
    refuse("option", "R cannot simulate from the family `", name, "`")
  }
  if (
    any(c("frequency_weights", "sampling_weights") %in% names(object$roles))
  ) {
    refuse("option", "a row that stands for several cannot be simulated as one")
  }
  means <- object$fitted.values
  weights <- prior_weights(object)
  if (name == "gamma") {
    is_likeliest <- fit$settings$estimator %in%
      c("ml", "triage") &&
      !is_mixed(object) &&
      !is_absorbed(object)
    shapes <- weights *
      if (is_likeliest) {
        MASS::gamma.shape(as.glm(object))$alpha
      } else {
        1 / fit$dispersion
      }
    family$simulate <- function(object, nsim) {
      stats::rgamma(nsim * length(means), shapes, shapes / means)
    }
  }
  if (name == "negative-binomial") {
    family$simulate <- function(object, nsim) {
      MASS::rnegbin(nsim * length(means), means, fit$theta %||% 1e12)
    }
  }
  fields <- list(
    family = family,
    fitted.values = means,
    prior.weights = weights,
    model = object$model,
    deviance = object$figures$scale^2,
    df.residual = 1
  )
  draws <- stats::simulate(
    structure(fields, class = c("glm", "lm")),
    nsim,
    seed
  )
  if (inherits(object$na.action, "exclude")) {
    places <- by_row(object, seq_along(means))
    draws <- structure(
      draws[places, , drop = FALSE],
      row.names = names(places),
      seed = attr(draws, "seed")
    )
  }
  draws
}
