d <- simulated()
damped <- function(v) v / (1 + abs(v))

test_that("a selection names the rows by their places, and its warnings have classes", {
  d$y[40] <- 500
  quietly(expect_warning(
    found <- robglm_select(y ~ x + damped(z) + g, poisson, d, subset = -(1:9)),
    class = "rows_set_aside"
  ))
  expect_equal(found$set_aside$row, 40)
  expect_equal(formula(found), y ~ x)
  expect_named(found$term_probabilities, c("x", "damped(z)", "g"))
  expect_equal(coef(found), coef(glm(y ~ x, poisson, d[-c(1:9, 40), ])), tolerance = 1e-6)
  kept <- quietly(update(found, . ~ . + damped(z), keep = ~ damped(z)))
  expect_equal(kept$selected, c("x", "damped(z)"))
})

test_that("errors are conditions with a kind and a place, and their advice is in R's words", {
  d$y[7] <- -1
  error <- expect_error(robglm_fit(y ~ x, poisson, d), class = "robglm_data_error")
  expect_equal(error[c("row", "column")], list(row = 7, column = "y"))
  expect_error(robglm_fit(hits / w ~ x, binomial, d), "`weights = ...`", fixed = TRUE)
  expect_error(robglm_select(y ~ x, d, gaol = "explain"), "goal", class = "robglm_option_error")
  expect_error(robglm_fit(amount ~ x + (1 | g), d), class = "robglm_formula_error")
  expect_error(robglm_load(tempfile()), class = "robglm_io_error")
})

test_that("every method works on every kind of result, also after saveRDS", {
  d$z[5] <- NA
  options <- list(
    list(), list(goal = "predict"), list(goal = "cautious"), list(hurdle = TRUE),
    list(forms = TRUE), list(missing = "impute", imputations = 2), list(cluster = "day"),
    list(frequency_weights = "w"), list(sampling_weights = "w"), list(effect_of = "damped(z)"),
    list(validate = 3, stability = 5)
  )
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (own in options) {
    path <- tempfile()
    arguments <- list(y ~ x + damped(z) + grade, poisson, d, report = path)
    first <- quietly(do.call(robglm_select, c(arguments, own)))
    expect_match(readLines(path, 1), "html")
    saveRDS(first, path)
    found <- readRDS(path)
    rows <- 119 + identical(own$missing, "impute")
    expect_output(print(summary(found)), "Selected")
    expect_equal(dim(vcov(found)), rep(nrow(confint(found)), 2))
    expect_equal(generics::tidy(found, conf.int = TRUE)$estimate, unname(coef(first)))
    expect_equal(generics::glance(found)$logLik, as.double(logLik(first)))
    expect_equal(quietly(generics::augment(found, d))$.resid, unname(residuals(first)))
    expect_length(fitted(found), rows)
    expect_equal(quietly(predict(found, d))[names(fitted(found))], quietly(predict(first)))
    expect_identical(plot(found), found)
  }
})

test_that("a saved model predicts the same, or names the function that it lacks", {
  path <- tempfile()
  fit <- robglm_fit(y ~ splines::ns(x, 3) * flag + log(w) + grade + day, poisson, d)
  robglm_save(fit, path)
  expect_equal(predict(robglm_load(path), d[5:1, ]), predict(fit)[5:1])

  fit <- robglm_save(robglm_fit(y ~ x + damped(z), poisson, d), path)
  expect_error(predict(robglm_load(path), d), "lacks the function `damped`")
  d[["damped(z)"]] <- damped(d$z)
  expect_equal(predict(robglm_load(path), d), predict(fit))
  expect_error(robglm_effects(fit), "damped")
})

test_that("effects, contrasts and measures are those of the coefficients", {
  fit <- robglm_fit(y ~ x + word, poisson, d, estimator = "ml")
  expect_equal(robglm_effects(fit)$estimate[1], coef(fit)[["x"]] * mean(d$y), tolerance = 1e-6)
  expect_equal(robglm_contrast(fit, "2 * x")[["std_error"]], 2 * sqrt(vcov(fit)[["x", "x"]]))
  expect_equal(robglm_evaluate(fit, d)[["deviance"]], deviance(fit))
  expect_true("goal" %in% robglm_options()$name)
})

test_that("an interrupt stops a long job", {
  wide <- as.data.frame(matrix(rnorm(19 * 2000), 2000))
  system(sprintf("(sleep 2; kill -INT %d)", Sys.getpid()), wait = FALSE)
  outcome <- tryCatch(
    robglm_select(V1 ~ ., wide, goal = "cautious", search = "exhaustive", threads = 1),
    interrupt = function(condition) "stopped"
  )
  expect_equal(outcome, "stopped")
})

test_that("the dot leaves out a column that numbers the rows", {
  data <- simulated()[c("y", "x")]
  data <- cbind(X = seq_len(nrow(data)), data[order(data$y), ])
  expect_warning(chosen <- robglm_select(y ~ ., poisson, data), class = "column_left_out")
  expect_named(coef(chosen), c("(Intercept)", "x"))
})

test_that("saving replaces another kind of file only by force", {
  fit <- quietly(robglm_fit(y ~ x, poisson, simulated()))
  path <- tempfile(fileext = ".csv")
  writeLines("x", path)
  expect_error(robglm_save(fit, path), "force = TRUE", class = "robglm_error")
  expect_identical(readLines(path), "x")
  robglm_save(fit, path, force = TRUE)
  expect_match(paste(readLines(path), collapse = ""), "robglm-model")
})
