# The seconds that mice takes for 20 imputations and their pooled fit, and the coefficients.
#   Rscript benches/r/mice_times.R FILE FORMULA FAMILY
suppressMessages(library(mice))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1], stringsAsFactors = TRUE)
fit <- function(completed) glm(as.formula(arguments[2]), arguments[3], completed)
seconds <- system.time(
  pooled <- pool(lapply(complete(mice(rows, m = 20, seed = 1, printFlag = FALSE), "all"), fit))
)[["elapsed"]]
cat(seconds, pooled$pooled$estimate, "\n")
