# Prints the seconds of a mixed model, reading left out, and then its log likelihood.
#   Rscript mixed_times.R glmer|glmmTMB DATA FORMULA FAMILY
suppressMessages({
  library(lme4)
  library(glmmTMB)
})
options(warn = -1)
args <- commandArgs(TRUE)
data <- read.csv(args[2], stringsAsFactors = TRUE)
fit <- function() get(args[1])(as.formula(args[3]), data, get(args[4]))
seconds <- system.time(model <- fit())[["elapsed"]]
# A short fit is timed again, warm, and the best is taken.
if (seconds < 10) seconds <- min(replicate(3, system.time(fit())[["elapsed"]]))
cat(seconds, format(c(logLik(model)), digits = 12), "\n")
