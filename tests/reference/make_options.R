# Writes options.json and bases.json. Run it from the root of the repository.
suppressMessages({library(sandwich); library(splines); library(statmod); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
read <- function(name) read.csv(file.path("data", paste0(name, ".csv")), stringsAsFactors = TRUE)
save <- function(x, name) write_json(x, file.path("tests/reference", name), auto_unbox = TRUE, digits = 12, pretty = TRUE)
tight <- glm.control(epsilon = 1e-14, maxit = 200)

case <- function(data, formula, options, estimates, covariance) {
  list(data = data, formula = formula, options = options,
       estimates = I(unname(estimates)), std_errors = I(unname(sqrt(diag(covariance)))))
}

by_glm <- function(data, formula, options, family, covariance = vcov, weights = NULL) {
  frame <- read(data)
  frame$.weights <- if (is.null(weights)) 1 else frame[[weights]]
  fit <- glm(as.formula(formula), family, frame, weights = .weights, control = tight)
  case(data, formula, options, coef(fit), covariance(fit))
}
hc0 <- function(fit) vcovHC(fit, "HC0")
clustered <- function(column) function(fit) vcovCL(fit, cluster = fit$data[[column]], type = "HC0")

# R has no truncated families, so their likelihoods are maximised directly. A last parameter is log(theta).
by_likelihood <- function(data, formula, options, log_density, extra = NULL) {
  start <- glm(as.formula(formula), poisson, read(data))
  x <- model.matrix(start)
  beta <- seq_len(ncol(x))
  misfit <- function(p) -sum(log_density(start$y, exp(drop(x %*% p[beta])), exp(p[-beta])))
  p <- c(coef(start), extra)
  slope <- function(p) sapply(seq_along(p), function(j) {
    h <- replace(0 * p, j, 1e-5)
    (misfit(p + h) - misfit(p - h)) / 2e-5
  })
  p <- optim(p, misfit, slope, method = "BFGS")$par
  for (step in 1:10) p <- p - solve(optimHess(p, misfit, slope), slope(p))
  c(case(data, formula, options, p[beta], solve(optimHess(p, misfit, slope))[beta, beta]), observed_information = TRUE)
}

seizures <- "Ysum ~ Age10 + Base4 + Trt"
survival <- "time ~ log(wbc) + ag"
save(list(
  by_glm("quine", "Days ~ Eth + Age", "family=tweedie", tweedie(1.5, 0)),
  by_glm("quine", "Days ~ Eth + Age", "family=tweedie power=1.2", tweedie(1.2, 0)),
  by_glm("boston", "medv ~ rm + lstat", "family=inverse-gaussian", inverse.gaussian("log")),
  by_glm("boston", "nox ~ dis + indus", "family=beta", quasibinomial()),
  by_likelihood("boston", "rad ~ nox + chas", "family=truncated-poisson",
                function(y, mu, theta) dpois(y, mu, log = TRUE) - log1p(-exp(-mu))),
  by_likelihood("leuk", survival, "family=truncated-negative-binomial",
                function(y, mu, theta) dnbinom(y, theta, mu = mu, log = TRUE) - log1p(-dnbinom(0, theta, mu = mu)), 0),
  by_glm("epilepsy", seizures, "family=poisson errors=sandwich", poisson(), hc0),
  by_glm("boston", "medv ~ rm + lstat", "errors=sandwich", gaussian(), hc0),
  by_glm("pima", "type ~ glu + bmi", "errors=sandwich link=probit", binomial("probit"), hc0),
  by_glm("carrots", "cbind(success, total - success) ~ logdose", "errors=sandwich", binomial(), hc0),
  by_glm("boston", "medv ~ rm + lstat", "cluster=tax", gaussian(), clustered("tax")),
  by_glm("boston", "medv ~ rm + lstat", "family=gamma link=log cluster=rad", Gamma("log"), clustered("rad")),
  by_glm("epilepsy", seizures, "family=poisson cluster=Age", poisson(), clustered("Age")),
  by_glm("boston", "medv ~ rm + lstat", "prior_weights=dis", gaussian(), weights = "dis"),
  by_glm("boston", "medv ~ rm + lstat", "family=gamma link=log prior_weights=dis", Gamma("log"), weights = "dis"),
  by_glm("epilepsy", seizures, "family=poisson prior_weights=Age", poisson(), weights = "Age"),
  by_glm("epilepsy", seizures, "family=poisson sampling_weights=Age", poisson(), hc0, "Age")
), "options.json")

# Fitted to the first 300 rows. The others reach beyond them in every variable.
boston <- read("boston")
later <- seq(301, 506, by = 7)
by_lm <- function(right) {
  formula <- paste("medv ~", right)
  fit <- lm(as.formula(formula), boston[1:300, ])
  list(formula = formula, rows = later, predictions = unname(suppressWarnings(predict(fit, boston[later, ]))))
}
save(lapply(c(
  "ns(crim, 4)", "ns(lstat, df = 3) * chas", "ns(dis, knots = c(3, 5), Boundary.knots = c(2, 8))", "ns(log(tax), 2)",
  "bs(dis, 5)", "bs(lstat)", "bs(rm, degree = 2, df = 4) + nox", "bs(dis, knots = c(3, 5), degree = 1)",
  "poly(dis, 3)", "poly(tax, 2, raw = TRUE)", "poly(rm, 2):lstat",
  "scale(crim) * scale(rm)", "0 + scale(dis, center = FALSE)", "0 + scale(dis, scale = FALSE)",
  "cut(lstat, c(0, 5, 10, 40))", "cut(rm, breaks = c(3, 6, 7, 9), right = FALSE) * lstat",
  "ifelse(rm > 6 & !(chas == 1), lstat, 0) + pmin(dis, 4) + pmax(age, 50) + I(rad %in% c(4, 24) | zn > 20)"
), by_lm), "bases.json")
