# Writes panels.json: absorbed effects, matched sets, two ways of clustering, and surveys. Run it from the project's root.
suppressMessages({
  library(fixest)
  library(survey)
  library(survival)
  library(sandwich)
})
options(survey.lonely.psu = "adjust")
sets <- sapply(c("wagepan", "infert", "apistrat", "nhanes"), function(name) read.csv(sprintf("data/%s.csv", name)), simplify = FALSE)
plain <- ssc(K.adj = FALSE, G.df = "conventional")
case <- function(file, formula, options, fit, covariance = vcov(fit), log_likelihood = NULL) {
  list(
    file = file, formula = formula, options = options,
    estimates = I(unname(coef(fit))), std_errors = I(unname(sqrt(diag(covariance)))), log_likelihood = log_likelihood
  )
}

wages <- feols(lwage ~ expersq + married + union | nr + year, sets$wagepan, vcov = "iid", fixef.tol = 1e-10)
hours <- fepois(hours ~ expersq + married + union | nr + year, sets$wagepan, fixef.tol = 1e-10, glm.tol = 1e-12)
unions <- fepois(union ~ married + lwage | nr + year, sets$wagepan, vcov = "iid", ssc = plain, fixef.tol = 1e-10, glm.tol = 1e-12)
pooled <- lm(lwage ~ educ + union, sets$wagepan)
of_wages <- "lwage ~ expersq + married + union + absorb(nr, year)"
matched <- function(file, formula) {
  fit <- clogit(as.formula(formula), sets[[file]], method = "exact")
  case(file, formula, "family=binomial", fit, log_likelihood = fit$loglik[2])
}
schools <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = sets$apistrat)
districts <- svydesign(~dnum, strata = ~stype, weights = ~pw, nest = TRUE, data = sets$apistrat)
lonely <- svydesign(~1, strata = ~dnum, weights = ~pw, data = sets$apistrat)
people <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = sets$nhanes)
of_schools <- function(options, design) {
  case("apistrat", "api00 ~ ell + meals", paste("sampling_weights=pw", options), svyglm(api00 ~ ell + meals, design))
}

cases <- list(
  feols = case("wagepan", of_wages, "", wages, log_likelihood = c(logLik(wages))),
  feols_clustered = case("wagepan", of_wages, "cluster=nr", wages, vcov(wages, cluster = ~nr, ssc = plain)),
  fepois_clustered = case(
    "wagepan", "hours ~ expersq + married + union + absorb(nr, year)", "family=poisson cluster=nr",
    hours, vcov(hours, cluster = ~nr, ssc = plain), c(logLik(hours))
  ),
  fepois_with_zeros = case("wagepan", "union ~ married + lwage + absorb(nr, year)", "family=poisson", unions, log_likelihood = c(logLik(unions))),
  two_ways = case("wagepan", "lwage ~ educ + union", "cluster=nr cluster=year", pooled, vcovCL(pooled, ~ nr + year, type = "HC0", multi0 = FALSE)),
  one_case = matched("infert", "case ~ spontaneous + induced + strata(stratum)"),
  several_cases = matched("infert", "case ~ spontaneous + induced + strata(pooled.stratum)"),
  large_sets = matched("infert", "case ~ spontaneous + induced + age + strata(education)"),
  mostly_cases = matched("wagepan", "union ~ married + lwage + strata(nr)"),
  stratified = of_schools("survey_strata=stype fpc=fpc", schools),
  domain = of_schools("survey_strata=stype fpc=fpc subset=ell>10", subset(schools, ell > 10)),
  nested = of_schools("survey_strata=stype cluster=dnum", districts),
  lonely = of_schools("survey_strata=dnum", lonely),
  nhanes = case(
    "nhanes", "HI_CHOL ~ race + RIAGENDR", "family=binomial sampling_weights=WTMEC2YR survey_strata=SDMVSTRA cluster=SDMVPSU",
    svyglm(HI_CHOL ~ race + RIAGENDR, people, family = quasibinomial, epsilon = 1e-14)
  )
)
jsonlite::write_json(cases, "tests/reference/panels.json", auto_unbox = TRUE, digits = 12, null = "null", pretty = TRUE)
