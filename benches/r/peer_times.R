# The R side of the speed comparison. Prints the seconds spent computing, reading left out,
# and then the answer: the coefficients, or the scores of all subsets.
#   Rscript peer_times.R fit    DATA FORMULA FAMILY        glmrob, or lmrob for gaussian
#   Rscript peer_times.R select DATA FORMULA FAMILY M B    the Müller-Welsh criterion on glmrob's bare fitter, all subsets
# robustbase has no selection of its own, so `select` is the quickest loop that an R user would write.
suppressMessages(library(robustbase))
options(warn = -1)
args <- commandArgs(TRUE)
frame <- model.frame(as.formula(args[3]), data.table::fread(args[2], stringsAsFactors = TRUE, data.table = FALSE))
X <- model.matrix(attr(frame, "terms"), frame)
y <- model.response(frame)
if (is.factor(y)) y <- as.numeric(y) - 1
family <- get(args[4])()
control <- glmrobMqle.control()
cr <- function(X, y, start = NULL)
  robustbase:::glmrobMqle(X, y, start = start, family = family, weights.on.x = "none", control = control)$coefficients

select <- function(m, B) {
  n <- length(y)
  mu <- family$linkinv(drop(X %*% cr(X, y)))
  s <- sqrt(family$variance(mu))
  strata <- split(order((y - mu) / s), cut(seq_len(n), 8))
  rows <- replicate(B, unlist(lapply(strata, sample, round(m / 8), TRUE)))
  term <- attr(X, "assign")
  sapply(seq_len(2^max(term)) - 1, function(bits) {
    Z <- X[, term == 0 | bitwAnd(bits, 2^pmax(term - 1, 0)) > 0, drop = FALSE]
    beta <- cr(Z, y)
    boot <- matrix(apply(rows, 2, function(i) tryCatch(cr(Z[i, , drop = FALSE], y[i], beta), error = function(e) beta)), ncol(Z))
    loss <- function(b) mean(pmin(4, ((y - family$linkinv(Z %*% b)) / s)^2))
    loss(beta) + loss(boot - rowMeans(boot) + beta) + 2 * log(n) * ncol(Z) / n
  })
}

set.seed(1)
seconds <- system.time(answer <-
  if (args[1] == "select") select(as.numeric(args[5]), as.numeric(args[6]))
  else if (args[4] == "gaussian") lmrob.fit(X, y, lmrob.control())$coefficients
  else cr(X, y)
)[["elapsed"]]
# A short fit is timed again, warm, and the best is taken.
if (seconds < 0.5 && args[4] == "gaussian")
  seconds <- min(replicate(10, system.time(lmrob.fit(X, y, lmrob.control()))[["elapsed"]]))
cat(seconds, format(answer, digits = 12), "\n")
