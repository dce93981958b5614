# How often BIC finds the true model among lme4's fits of all subsets, on the data of `quality group-data`.
#   Rscript mixed_selection.R FILE
suppressMessages(library(lme4))
options(warn = -1)
data <- read.csv(commandArgs(TRUE))
terms <- paste0("x", 1:4)
subsets <- lapply(0:15, function(bits) terms[bitwAnd(bits, 2^(0:3)) > 0])

bic <- function(subset, rows) {
  formula <- reformulate(c(subset, "(1 | x5)"), "y")
  family <- rows$family[1]
  fit <- function() {
    if (family == "gaussian") {
      lmer(formula, rows, REML = FALSE, control = lmerControl(calc.derivs = FALSE))
    } else {
      glmer(formula, rows, family, control = glmerControl("nloptwrap", calc.derivs = FALSE))
    }
  }
  tryCatch(BIC(suppressMessages(fit())), error = function(error) Inf)
}

for (setting in split(data, data[c("damage", "family")])) {
  chosen <- lapply(split(setting, setting$run), function(rows) subsets[[which.min(sapply(subsets, bic, rows))]])
  cat(sprintf(
    "%s, damage %s: true model %.3f, useless trait %.3f\n", setting$family[1], setting$damage[1],
    mean(sapply(chosen, identical, terms[1:2])), mean(sapply(chosen, function(own) "x4" %in% own))
  ))
}
