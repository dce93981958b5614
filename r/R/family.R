# R's families as the library's options, and back.

family_names <- c(
  quasipoisson = "quasi-poisson",
  quasibinomial = "quasi-binomial",
  inverse.gaussian = "inverse-gaussian",
  `negative binomial` = "negative-binomial"
)

family_options <- function(family, env) {
  if (is.null(family)) {
    return(list())
  }
  if (is.character(family) && length(family) == 1) {
    options <- robglm_options()
    is_ours <- family %in% options$choices[[match("family", options$name)]]
    if (is_ours || !exists(family, env, mode = "function")) {
      return(list(family = family))
    }
    family <- get(family, env, mode = "function")
  }
  if (is.function(family)) {
    family <- family()
  }
  if (!inherits(family, "family")) {
    refuse(
      "option",
      "`family` must be a family such as `poisson()`, or the name of one"
    )
  }
  if (inherits(family, "extended.family")) {
    refuse(
      "option",
      "the family `",
      family$family,
      "` belongs to mgcv; name one of robglm's, as in ",
      "`family = \"negative-binomial\"` or `family = \"tweedie\", power = 1.5`"
    )
  }
  name <- tolower(sub("\\(.*", "", family$family))
  powers <- c(
    `mu^0` = "log",
    `mu^1` = "identity",
    `mu^0.5` = "sqrt",
    `mu^-1` = "inverse"
  )
  list(
    family = if (name %in% names(family_names)) family_names[[name]] else name,
    link = if (family$link %in% names(powers)) {
      powers[[family$link]]
    } else {
      family$link
    },
    # Each package keeps these under a name of its own, and the variance shows them in all.
    theta = if (name == "negative binomial") {
      signif(1 / (family$variance(1) - 1), 12)
    },
    power = if (name == "tweedie") signif(log2(family$variance(2)), 12)
  )
}

# The family of a fit, from the fields of its JSON. One that glm() cannot fit has only its name and its link.
family_of <- function(fit, given) {
  name <- fit$settings$family
  link <- stats::make.link(fit$settings$link)
  usual <- list(
    gaussian = stats::gaussian,
    poisson = stats::poisson,
    binomial = stats::binomial,
    gamma = stats::Gamma,
    `quasi-poisson` = stats::quasipoisson,
    `quasi-binomial` = stats::quasibinomial,
    `inverse-gaussian` = stats::inverse.gaussian
  )
  if (name %in% names(usual)) {
    return(usual[[name]](link))
  }
  if (
    name == "negative-binomial" &&
      !is.null(fit$theta) &&
      requireNamespace("MASS", quietly = TRUE)
  ) {
    return(MASS::negative.binomial(fit$theta, link))
  }
  if (name == "tweedie" && inherits(given, "family")) {
    return(given)
  }
  structure(
    c(list(family = name, link = link$name), link[names(link) != "name"]),
    class = "family"
  )
}
