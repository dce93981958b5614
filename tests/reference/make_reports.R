# Writes reports.json and firth.json. Run it from the root of the repository.
suppressMessages({library(MASS); library(car); library(brglm2); library(sandwich); library(splines); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
read <- function(name) read.csv(paste0(name, ".csv"), stringsAsFactors = TRUE)
save <- function(x, name) write_json(x, file.path("tests/reference", name), auto_unbox = TRUE, digits = 12, na = "null")
tight <- glm.control(epsilon = 1e-14, maxit = 200)

# A function of the coefficients, with its error from differences in each of them.
delta <- function(of, beta, covariance) {
  slopes <- sapply(seq_along(beta), function(j) {
    step <- replace(0 * beta, j, 1e-3 * sqrt(covariance[j, j]))
    (of(beta + step) - of(beta - step)) / (2 * step[j])
  })
  c(of(beta), sqrt(drop(slopes %*% covariance %*% slopes)))
}

# Each effect by brute force: predict every row with the column changed.
effects_of <- function(fit, frame, columns, covariance) {
  mean_at <- function(beta, column, values) {
    frame[[column]] <- values
    fit$coefficients <- beta
    weighted.mean(predict(fit, frame, type = "response"), fit$prior.weights)
  }
  of_column <- function(column) {
    x <- frame[[column]]
    if (is.factor(x)) {
      at <- function(beta, level) mean_at(beta, column, factor(level, levels(x)))
      changes <- lapply(levels(x)[-1], function(level) function(beta) at(beta, level) - at(beta, levels(x)[1]))
    } else {
      step <- 1e-4 * min(x[x > 0], sd(x))
      changes <- list(function(beta) (mean_at(beta, column, x + step) - mean_at(beta, column, x - step)) / (2 * step))
    }
    lapply(changes, delta, coef(fit), covariance)
  }
  do.call(c, lapply(columns, of_column))
}

report <- function(data, formula, options, family, columns, weights = NULL, covariance = vcov, likelihood = TRUE) {
  frame <- read(file.path("data", data))
  frame$.weights <- if (is.null(weights)) 1 else frame[[weights]]
  fit <- if (is.null(family)) glm.nb(as.formula(formula), frame, weights = .weights, control = tight)
  else glm(as.formula(formula), family, frame, weights = .weights, control = tight)
  tests <- suppressMessages(Anova(fit, test.statistic = "Wald", vcov. = covariance(fit)))
  names <- tail(names(coef(fit)), 2)
  contrast <- sprintf("exp(`%s`) - 2 * `%s`^2", names[1], names[2])
  at <- function(beta) eval(str2lang(contrast), as.list(beta))
  list(data = data, formula = formula, options = options,
       likelihood = I(if (likelihood) c(logLik(fit), AIC(fit), BIC(fit))[!is.na(AIC(fit))] else numeric()),
       theta_std_error = if (is.null(family)) fit$SE.theta else NA,
       term_statistics = I(tests$Chisq[!is.na(tests$Chisq)]),
       effects = effects_of(fit, frame, columns, covariance(fit)),
       contrast = contrast, contrast_value = delta(at, coef(fit), covariance(fit)))
}

days <- "Days ~ Eth * Age + Sex + Lrn"
pupils <- c("Eth", "Age", "Sex", "Lrn")
prices <- "medv ~ ns(lstat, 3) + rm * nox + log(dis)"
tracts <- c("lstat", "rm", "nox", "dis")
claims <- "Claims ~ Group + Age + District + offset(log(Holders))"
seizures <- "Ysum ~ Base4 * Trt + Age10"
patients <- c("Base4", "Trt", "Age10")
clustered <- function(fit) vcovCL(fit, cluster = fit$data$Age, type = "HC0")
save(list(
  report("quine", days, "family=poisson", poisson(), pupils),
  report("quine", days, "family=negative-binomial", NULL, pupils),
  report("quine", days, "family=quasi-poisson", quasipoisson(), pupils),
  report("boston", prices, "", gaussian(), tracts),
  report("boston", prices, "prior_weights=tax", gaussian(), tracts, "tax"),
  report("boston", prices, "family=gamma link=inverse", Gamma(), tracts),
  report("boston", prices, "family=gamma prior_weights=tax", Gamma("log"), tracts, "tax", likelihood = FALSE),
  report("boston", prices, "family=inverse-gaussian", inverse.gaussian("log"), tracts),
  report("pima", "type ~ poly(age, 2) + glu * bmi", "", binomial(), c("age", "glu", "bmi")),
  report("pima", "type ~ glu + bmi", "link=probit errors=sandwich", binomial("probit"), c("glu", "bmi"),
         covariance = function(fit) vcovHC(fit, "HC0")),
  report("carrots", "cbind(success, total - success) ~ logdose + block", "link=cloglog", binomial("cloglog"), c("logdose", "block")),
  report("insurance", claims, "family=poisson", poisson(), c("Group", "Age", "District")),
  report("epilepsy", seizures, "family=poisson prior_weights=Age", poisson(), patients, "Age"),
  report("epilepsy", seizures, "family=negative-binomial prior_weights=Age", NULL, patients, "Age"),
  report("epilepsy", seizures, "family=poisson cluster=Age", poisson(), patients, covariance = clustered)
), "reports.json")

firth <- function(data, formula, options, family) {
  fit <- glm(as.formula(formula), family, read(data), method = brglmFit, type = "MPL_Jeffreys", epsilon = 1e-12, maxit = 5000)
  list(data = data, formula = formula, options = options, estimates = unname(coef(fit)), std_errors = unname(sqrt(diag(vcov(fit)))))
}
save(list(
  firth("tests/hard-inputs/separated-logistic", "y ~ dose + age", "family=binomial", binomial()),
  firth("tests/hard-inputs/separated-logistic", "y ~ dose + age", "family=binomial link=probit", binomial("probit")),
  firth("data/vaso", "Y ~ log(Volume) + log(Rate)", "family=binomial link=cloglog", binomial("cloglog")),
  firth("data/carrots", "cbind(success, total - success) ~ logdose + block", "", binomial()),
  firth("data/insurance", "Claims ~ Group + Age + offset(log(Holders))", "family=poisson", poisson())
), "firth.json")
