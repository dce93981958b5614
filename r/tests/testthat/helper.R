simulated <- function(rows = 120) {
  set.seed(1)
  data <- data.frame(
    x = runif(rows, 1, 5),
    z = rnorm(rows),
    w = sample(1:4, rows, TRUE),
    g = factor(
      sample(c("b", "c", "a"), rows, TRUE),
      c("c", "unused", "a", "b")
    ),
    word = sample(c("b", "A", "a c"), rows, TRUE),
    flag = runif(rows) < 0.5,
    grade = ordered(sample(1:3, rows, TRUE)),
    day = as.Date("2024-01-01") + sample(60, rows, TRUE),
    row.names = paste0("r", seq_len(rows))
  )
  data$y <- rpois(rows, exp(0.3 * data$x))
  data$amount <- rgamma(rows, 5, 5 / data$x)
  data$hits <- rbinom(rows, data$w, plogis(data$z))
  data
}

quietly <- function(expression) {
  suppressWarnings(expression, classes = "robglm_warning")
}

# `call` is one of glm().
expect_as_glm <- function(call, newdata) {
  call <- substitute(call)
  caller <- parent.frame()
  exact <- call
  exact$control <- list(epsilon = 1e-14, maxit = 100)
  expected <- suppressWarnings(eval(exact, caller))
  call[[1]] <- quote(robglm_fit)
  call$estimator <- "ml"
  found <- quietly(eval(call, caller))
  for (method in list(coef, vcov, fitted, residuals, nobs, deviance, predict)) {
    testthat::expect_equal(
      quietly(method(found)),
      method(expected),
      tolerance = 1e-6
    )
  }
  for (type in c("link", "response")) {
    testthat::expect_equal(
      quietly(predict(found, newdata, type, se.fit = TRUE)),
      suppressWarnings(predict(expected, newdata, type, se.fit = TRUE))[1:2],
      tolerance = 1e-6
    )
  }
  invisible(found)
}
