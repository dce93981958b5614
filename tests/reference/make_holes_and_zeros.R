# Writes hurdles.json and mice.json. Run it from the root of the repository.
suppressMessages({library(pscl); library(mice); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
read <- function(name) read.csv(file.path("data", paste0(name, ".csv")), stringsAsFactors = TRUE)
save <- function(x, name) write_json(x, file.path("tests/reference", name), auto_unbox = TRUE, digits = 10)

articles <- transform(read("articles"), copies = 1 + kid5)
by_pscl <- function(formula, options, dist, weights = rep(1, nrow(articles))) {
  articles$.weights <- weights
  fit <- hurdle(as.formula(formula), articles, weights = .weights, dist = dist, reltol = 1e-15, maxit = 1e5)
  list(formula = formula, options = options, estimates = unname(coef(fit)), std_errors = unname(sqrt(diag(vcov(fit)))),
       log_likelihood = c(logLik(fit)), aic = AIC(fit), means = unname(predict(fit, articles))[seq(1, 915, by = 61)])
}
all <- "art ~ fem + mar + kid5 + log(phd) + sqrt(ment)"
apart <- "art ~ fem + sqrt(ment) + offset(log(phd)) | mar + kid5"
both <- "art ~ fem + sqrt(ment) + offset(log(phd))"
save(list(
  by_pscl(all, "family=poisson", "poisson"),
  by_pscl(all, "family=negative-binomial", "negbin"),
  by_pscl(apart, "family=poisson weights=copies", "poisson", articles$copies),
  by_pscl(apart, "family=negative-binomial weights=copies", "negbin", articles$copies),
  by_pscl(both, "family=poisson", "poisson"),
  by_pscl(both, "family=negative-binomial", "negbin")
), "hurdles.json")

# mice is given the terms' own columns, so that it imputes a logarithm where the model has one.
by_mice <- function(data, formula, factors = character()) {
  frame <- model.frame(as.formula(formula), read(data), na.action = na.pass)
  frame <- setNames(data.frame(as.list(frame)), make.names(names(frame)))
  frame[factors] <- lapply(frame[factors], factor)
  fits <- lapply(complete(mice(frame, m = 200, seed = 1, printFlag = FALSE), "all"), lm)
  pooled <- pool(fits)$pooled
  list(data = data, formula = formula, estimates = pooled$estimate, std_errors = sqrt(pooled$t), between = sqrt(pooled$b))
}
save(list(
  by_mice("airquality", "Temp ~ Ozone + Solar.R + Wind"),
  by_mice("pbc", "albumin ~ age + sex + log(bili) + hepato + log(chol) + log(copper) + platelet + factor(stage)", "hepato")
), "mice.json")
