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
  expect_equal(
    coef(found),
    coef(glm(y ~ x, poisson, d[-c(1:9, 40), ])),
    tolerance = 1e-6
  )
  kept <- quietly(update(found, . ~ . + damped(z), keep = ~ damped(z)))
  expect_equal(kept$selected, c("x", "damped(z)"))
})

test_that("errors are conditions with a kind and a place, and their advice is in R's words", {
  d$y[7] <- -1
  error <- expect_error(
    robglm_fit(y ~ x, poisson, d),
    class = "robglm_data_error"
  )
  expect_equal(error[c("row", "column")], list(row = 7, column = "y"))
  expect_error(
    robglm_fit(hits / w ~ x, binomial, d),
    "`weights = ...`",
    fixed = TRUE
  )
  expect_error(
    robglm_select(y ~ x, d, gaol = "explain"),
    "goal",
    class = "robglm_option_error"
  )
  expect_error(
    robglm_fit(amount ~ x * (1 | g), d),
    class = "robglm_formula_error"
  )
  expect_error(robglm_load(tempfile()), class = "robglm_io_error")
})

test_that("every method works on every kind of result, also after saveRDS", {
  d$z[5] <- NA
  options <- list(
    list(),
    list(goal = "predict"),
    list(goal = "cautious"),
    list(hurdle = TRUE),
    list(forms = TRUE),
    list(missing = "impute", imputations = 2),
    list(cluster = "day"),
    list(frequency_weights = "w"),
    list(sampling_weights = "w"),
    list(effect_of = "damped(z)"),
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
    expect_equal(
      generics::tidy(found, conf.int = TRUE)$estimate,
      unname(coef(first))
    )
    expect_equal(generics::glance(found)$logLik, as.double(logLik(first)))
    expect_equal(
      quietly(generics::augment(found, d))$.resid,
      unname(residuals(first))
    )
    expect_length(fitted(found), rows)
    expect_equal(
      quietly(predict(found, d))[names(fitted(found))],
      quietly(predict(first))
    )
    expect_identical(plot(found), found)
  }
})

test_that("a saved model predicts the same, or names the function that it lacks", {
  path <- tempfile()
  fit <- robglm_fit(
    y ~ splines::ns(x, 3) * flag + log(w) + grade + day,
    poisson,
    d
  )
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
  expect_equal(
    robglm_effects(fit)$estimate[1],
    coef(fit)[["x"]] * mean(d$y),
    tolerance = 1e-6
  )
  expect_equal(
    robglm_contrast(fit, "2 * x")[["std_error"]],
    2 * sqrt(vcov(fit)[["x", "x"]])
  )
  expect_equal(robglm_evaluate(fit, d)[["deviance"]], deviance(fit))
  expect_true("goal" %in% robglm_options()$name)
})

test_that("an interrupt stops a long job", {
  wide <- as.data.frame(matrix(rnorm(19 * 2000), 2000))
  system(sprintf("(sleep 2; kill -INT %d)", Sys.getpid()), wait = FALSE)
  outcome <- tryCatch(
    robglm_select(
      V1 ~ .,
      wide,
      goal = "cautious",
      search = "exhaustive",
      threads = 1
    ),
    interrupt = function(condition) "stopped"
  )
  expect_equal(outcome, "stopped")
})

test_that("the dot leaves out a column that numbers the rows", {
  data <- simulated()[c("y", "x")]
  data <- cbind(X = seq_len(nrow(data)), data[order(data$y), ])
  expect_warning(
    chosen <- robglm_select(y ~ ., poisson, data),
    class = "column_left_out"
  )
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

test_that("a result of the first release opens, and has the methods that it had", {
  quine <- MASS::quine
  check <- function(saved) {
    old <- saved$result
    expect_equal(
      unname(predict(old, head(quine), type = "response")),
      unname(saved$means)
    )
    expect_output(print(summary(old)), "Days")
    expect_equal(
      confint(old),
      as.matrix(old$table[c("lower", "upper")]),
      ignore_attr = TRUE,
      tolerance = 0.5
    )
    expect_equal(
      unname(lengths(list(
        fitted(old),
        residuals(old),
        weights(old),
        model.frame(old)[[1]]
      ))),
      rep(146, 4)
    )
    expect_equal(nrow(generics::augment(old)), generics::glance(old)$nobs)
    expect_error(anova(old), "earlier release")
  }
  for (saved in readRDS(test_path("released.rds"))) {
    quietly(check(saved))
  }
})

test_that("rows keep their places under an unsorted subset that repeats some", {
  d$y[40] <- 500
  d$x[60] <- NA
  rows <- c(120:30, 40, NA, 31)
  fit <- quietly(robglm_fit(
    y ~ x,
    poisson,
    d,
    subset = rows,
    na.action = na.exclude
  ))
  expect_equal(fit$set_aside$row, c(40, 40))
  expect_equal(
    names(fitted(fit)),
    names(fitted(glm(y ~ x, poisson, d, subset = rows, na.action = na.exclude)))
  )
  added <- generics::augment(fit, d)
  expect_equal(added$y[added$.set.aside], c(500, 500))
  expect_equal(added$.fitted, coef(fit)[[1]] + coef(fit)[[2]] * added$x)
  expect_equal(nrow(quietly(update(fit, trust_rows = 40))$set_aside), 0)
})

test_that("an argument is honoured, or refused by name", {
  fit <- robglm_fit(y ~ x, poisson, d, cluster = day, estimator = "ml")
  expect_error(update(fit, strata = d$w), "strata")
  expect_error(update(fit, cluster = cbind(w, day)), "one column")
  expect_error(vcov(fit, dispersion = 2), "dispersion")
  expect_error(anova(fit, test = "Rao"), "Rao")
  expect_error(
    robglm_fit(
      y ~ s,
      poisson,
      transform(d, s = `Encoding<-`(c("caf\xe9", "x"), "bytes"))
    ),
    "encoding"
  )
  for (package in c("bit64", "haven", "mgcv")) {
    skip_if_not_installed(package)
  }
  d$id <- bit64::as.integer64("9007199254740992000") + as.integer(d$day)
  expect_equal(vcov(update(fit, cluster = id)), vcov(fit))
  expect_equal(
    robglm_fit(
      y ~ x,
      mgcv::Tweedie(1.1, power(0)),
      d,
      estimator = "ml"
    )$json$settings$power,
    1.1
  )
  d$likert <- haven::labelled_spss(
    replace(d$w, 1:20, 9L),
    c(refused = 9L),
    na_values = 9L
  )
  imputed <- function(data) {
    coef(quietly(robglm_fit(y ~ x + likert, poisson, data, missing = "impute")))
  }
  expect_equal(imputed(d), imputed(transform(d, likert = replace(w, 1:20, NA))))
})

test_that("ordinary calls predict, and have effects", {
  x <- cbind(a = d$x, b = d$z)
  found <- robglm_fit(
    d$y ~ x,
    poisson,
    weights = rep(1:2, 60),
    estimator = "ml"
  )
  right <- glm(d$y ~ x, poisson, weights = rep(1:2, 60))
  expect_equal(
    predict(found, list(x = x[1:3, ])),
    predict(right, list(x = x[1:3, ])),
    tolerance = 1e-6
  )

  shift <- 0.5
  fit <- robglm_fit(
    y ~ log(x - shift) + splines::bs(z, 3) + poly(w, 2),
    poisson,
    d,
    subset = day > min(day) + 9
  )
  new <- transform(d[1:2, ], x = c(0, 2))
  expect_equal(unname(is.na(quietly(predict(fit, new)))), c(TRUE, FALSE))
  rows <- d[d$day > min(d$day) + 9, ]
  slope <- mean(fitted(fit) / (rows$x - shift)) * coef(fit)[[2]]
  expect_equal(robglm_effects(fit)$estimate[1], slope, tolerance = 1e-6)
})
