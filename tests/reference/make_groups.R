# Writes groups.csv, which is simulated, and groups.json with the fits of glmmTMB and lme4 to it and to some sets in data/.
library(lme4)
library(glmmTMB)
set.seed(1)
d <- data.frame(site = rep(1:24, each = 15), item = rep(1:15, 24), ward = rep(1:3, each = 5), pair = rep(1:120, each = 3))
d$x <- round(rnorm(360), 3)
d$w <- sample(3, 360, TRUE)
eta <- with(d, 0.3 * x + rnorm(24, 0, 0.5)[site] + rnorm(24, 0, 0.3)[site] * x + rnorm(15, 0, 0.3)[item] +
  rnorm(72, 0, 0.3)[3 * site - 3 + ward])
d$level <- round(eta + rnorm(360, 0, 0.5), 3)
d$count <- rnbinom(360, 5, mu = exp(1 + eta))
d$amount <- round(rgamma(360, 8, 8 / exp(1 + eta / 2)), 3)
d$event <- rbinom(360, 1, plogis(eta + rnorm(120, 0, 2)[d$pair]))
write.csv(d, "groups.csv", row.names = FALSE, quote = FALSE)

case <- function(formula, options, fit, deviations, likelihood = c(logLik(fit)), intervals = NULL) {
  table <- if (inherits(fit, "glmmTMB")) coef(summary(fit))$cond else coef(summary(fit))
  Filter(Negate(is.null), list(
    formula = jsonlite::unbox(formula), options = jsonlite::unbox(options), estimates = table[, 1], std_errors = table[, 2],
    std_devs = unlist(lapply(deviations, attr, "stddev"), use.names = FALSE),
    log_likelihood = jsonlite::unbox(likelihood), intervals = intervals
  ))
}
laplace <- function(formula, family, options, ...) {
  fit <- glmmTMB(as.formula(formula), d, family, ...)
  case(formula, paste(options, "estimator=ml quadrature=1"), fit, VarCorr(fit)$cond)
}
published <- function(file, formula, family, name) {
  data <- read.csv(file.path("../../data", file), stringsAsFactors = TRUE)
  fit <- glmmTMB(as.formula(formula), data, family)
  options <- sprintf("family=%s estimator=ml quadrature=1", name)
  c(list(file = jsonlite::unbox(file.path("data", file))), case(formula, options, fit, VarCorr(fit)$cond))
}
invisible(Sys.setlocale("LC_COLLATE", "C"))
restricted_slopes <- lmer(level ~ x + (x | site), d)
slopes <- lmer(level ~ x + (x | site), d, REML = FALSE)
restricted <- lmer(level ~ x + (1 | site) + (1 | item), d)
weighted <- lmer(level ~ x + (1 | site), d, REML = FALSE, weights = w)
pairs <- glmer(event ~ x + (1 | pair), d, binomial, nAGQ = 25)
cases <- list(
  crossed = laplace("count ~ x + (1 | site) + (1 | item) + offset(log(w))", poisson, "family=poisson"),
  nested = laplace("count ~ x + (1 | site) + (1 | site:ward)", nbinom2, "family=negative-binomial"),
  uncorrelated = laplace("amount ~ x + (x || site)", Gamma("log"), "family=gamma"),
  probit = laplace("event ~ x + (1 | pair)", binomial("probit"), "family=binomial link=probit"),
  slopes = case("level ~ x + (x | site)", "estimator=ml", slopes, VarCorr(slopes), intervals = c(t(confint(slopes)[c(1, 3), ]))),
  restricted = case("level ~ x + (1 | site) + (1 | item)", "trust_column=level errors=model", restricted, VarCorr(restricted), NULL),
  restricted_slopes = case("level ~ x + (x | site)", "errors=model", restricted_slopes, VarCorr(restricted_slopes), NULL),
  weighted = case("level ~ x + (1 | site)", "estimator=ml prior_weights=w", weighted, VarCorr(weighted)),
  quadrature = case("event ~ x + (1 | pair)", "family=binomial estimator=ml quadrature=25", pairs, VarCorr(pairs)),
  enough_points = case("event ~ x + (1 | pair)", "family=binomial estimator=ml", pairs, VarCorr(pairs)),
  cbpp = published("cbpp.csv", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)", binomial, "binomial"),
  grouseticks = published(
    "grouseticks.csv", "TICKS ~ factor(YEAR) + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)", poisson, "poisson"
  ),
  sleepstudy = published("sleepstudy.csv", "Reaction ~ Days + (Days | Subject)", gaussian, "gaussian"),
  penicillin = published("penicillin.csv", "diameter ~ 1 + (1 | plate) + (1 | sample)", gaussian, "gaussian"),
  verbagg = published("verbagg.csv", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", binomial, "binomial"),
  epil = published("seizures.csv", "y ~ log(base) * trt + log(age) + I(period == 4) + (1 | subject)", poisson, "poisson"),
  salamanders = published("salamanders.csv", "count ~ spp + mined + (1 | site)", nbinom2, "negative-binomial")
)
cases$nested$formula <- jsonlite::unbox("count ~ x + (1 | site/ward)")
jsonlite::write_json(cases, "groups.json", digits = 8)
