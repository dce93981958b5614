# Prints the best seconds of three runs of fepois on one thread, reading left out, and then its first coefficient.
#   Rscript absorbed_times.R DATA FORMULA
args <- commandArgs(TRUE)
data <- read.csv(args[1])
fit <- function() fixest::fepois(as.formula(args[2]), data, nthreads = 1, notes = FALSE)
seconds <- system.time(model <- fit())[["elapsed"]]
cat(min(seconds, replicate(2, system.time(fit())[["elapsed"]])), format(coef(model)[[1]], digits = 12), "\n")
