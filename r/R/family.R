# R's families as the library's options.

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
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) {
    refuse("option", "`family` must be a family such as `poisson()`, or the name of one")
  }
  own <- function(name) get0(name, environment(family$variance), inherits = FALSE)
  name <- tolower(sub("\\(.*", "", family$family))
  renamed <- c(
    quasipoisson = "quasi-poisson", quasibinomial = "quasi-binomial",
    inverse.gaussian = "inverse-gaussian", `negative binomial` = "negative-binomial"
  )
  powers <- c(`mu^0` = "log", `mu^1` = "identity", `mu^0.5` = "sqrt", `mu^-1` = "inverse")
  list(
    family = if (name %in% names(renamed)) renamed[[name]] else name,
    link = if (family$link %in% names(powers)) powers[[family$link]] else family$link,
    theta = own(".Theta"),
    power = if (name == "tweedie") own("var.power")
  )
}
