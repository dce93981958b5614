# Backward selection by the penalised prediction error of Salibian-Barrera and Van Aelst, with the fast and
# robust bootstrap vectorised over the resamples. Prints the seconds spent computing, and the full model's score.
#   Rscript fast_bootstrap.R DATA FORMULA M B
suppressMessages(library(robustbase))
options(warn = -1)
args <- commandArgs(TRUE)
frame <- model.frame(as.formula(args[2]), read.csv(args[1]))
X <- model.matrix(attr(frame, "terms"), frame)
X[, -1] <- scale(X[, -1])
y <- model.response(frame)
n <- length(y)
corner <- 4.685061

select <- function(m, B) {
  full <- lmrob.fit(X, y, lmrob.control(k.max = 1000, maxit.scale = 1000))
  sigma <- full$scale
  counts <- rmultinom(B, m, rep(1, n))
  room <- function(residuals) pmax(1 - (residuals / (sigma * corner))^2, 0)
  loss <- function(residuals) { t <- room(residuals); corner^2 / 3 * (1 - mean(t * t * t)) }
  score <- function(columns) {
    Z <- X[, columns, drop = FALSE]
    p <- ncol(Z)
    r <- full$init.S$residuals
    for (step in 1:50) {
      root <- room(r)
      last <- r
      r <- drop(y - Z %*% solve(crossprod(Z * root), crossprod(Z, root^2 * y)))
      if (max(abs(r - last)) < 1e-5 * sigma) break
    }
    t <- room(r)
    correction <- solve(crossprod(Z, Z * (t * (5 * t - 4))), crossprod(Z * t))
    # One product gives the upper triangles of all B matrices.
    upper <- which(upper.tri(diag(p), diag = TRUE))
    pairs <- arrayInd(upper, c(p, p))
    grams <- crossprod(Z[, pairs[, 1], drop = FALSE] * Z[, pairs[, 2], drop = FALSE] * t^2, counts)
    sides <- crossprod(Z * (t^2 * r), counts)
    gram <- diag(p)
    for (b in seq_len(B)) {
      gram[upper] <- grams[, b]
      sides[, b] <- chol2inv(chol.default(gram)) %*% sides[, b]
    }
    sigma^2 * (loss(r) + log(n) * p / n + loss(r - (Z %*% correction) %*% sides))
  }
  kept <- seq_len(ncol(X))
  first <- score(kept)
  while (length(kept) > 1) kept <- kept[-(1 + which.min(sapply(2:length(kept), function(j) score(kept[-j]))))]
  first
}

set.seed(1)
seconds <- system.time(answer <- select(as.numeric(args[3]), as.numeric(args[4])))[["elapsed"]]
cat(seconds, answer, "\n")
