# A robust Poisson fit of 200,000 rows from R, beside glmrob's. It needs the package installed.

set.seed(1)
rows <- 200000
data <- as.data.frame(matrix(rnorm(rows * 20), rows))
data$y <- rpois(rows, exp(1 + 0.3 * data$V1 - 0.2 * data$V2))

best_time <- function(job, runs) min(replicate(runs, system.time(job())[["elapsed"]]))
ours <- best_time(function() robglm::robglm_fit(y ~ ., poisson, data, estimator = "cr", threads = 1), 5)
theirs <- best_time(function() robustbase::glmrob(y ~ ., poisson, data), 3)
cat(sprintf("robglm %.3f s, glmrob %.2f s, %.0f times as fast\n", ours, theirs, theirs / ours))
