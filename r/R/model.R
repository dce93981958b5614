# What needs only a model: its file, predictions, effects and contrasts.

robglm_load <- function(path) {
  structure(
    list(file = native("load", as_utf8(path.expand(path), "`path`"))),
    class = "robglm_model"
  )
}

robglm_save <- function(object, path, force = FALSE) {
  native(
    "save",
    object$file,
    as_utf8(path.expand(path), "`path`"),
    isTRUE(force)
  )
  invisible(object)
}

print.robglm_model <- function(x, ...) {
  fields <- native("describe", x$file, character())
  cat(encodeString(fields$formula), "\n", sep = "")
  cat(
    encodeString(fields$family),
    " family, ",
    encodeString(fields$link),
    " link\n",
    sep = ""
  )
  invisible(x)
}

# The columns of new rows that a model may use. Nothing in a model's file is ever run as code, so only
# a result from this session, or from `readRDS`, computes R's variables again.
new_columns <- function(object, newdata, options, file = object$file) {
  if (!is.list(newdata)) {
    newdata <- as.data.frame(newdata, optional = TRUE)
  }
  count <- if (is.data.frame(newdata)) {
    nrow(newdata)
  } else {
    max(0, vapply(newdata, NROW, 0))
  }
  column <- function(name) {
    again <- object$computed[[name]]
    if (is.null(again)) {
      # As for glm(), a variable may lie beside the formula.
      value <- newdata[[name]] %||% get0(name, object$env %||% emptyenv())
      return(if (!is.function(value) && NROW(value) == count) value)
    }
    # The response and the weights may well be absent.
    is_in_data <- length(all.vars(again)) > 0 &&
      all(all.vars(again) %in% names(newdata))
    value <- if (name %in% object$needed || is_in_data) {
      eval(again, newdata, object$env)
    }
    if (inherits(value, "Date")) as.double(value) else value
  }
  names <- native("describe", file, as_options(options))$columns
  columns <- Filter(
    Negate(is.null),
    stats::setNames(lapply(names, column), names)
  )
  # A model without predictors still needs to know how many rows there are.
  if (length(columns)) {
    return(as_columns(columns))
  }
  stats::setNames(list(numeric(count)), c(names(newdata), "row")[1])
}

own_columns <- function(object, rows = object$rows) {
  if (is.null(object$columns)) {
    refuse("data", "a model from a file has no rows of its own; give `newdata`")
  }
  lapply(object$columns, pick, rows)
}

# Without `newdata`, the rows are those that the model was fitted to.
ask <- function(command, object, newdata, options, expression = "") {
  columns <- if (is.null(newdata)) {
    own_columns(object)
  } else {
    new_columns(object, newdata, options)
  }
  found <- attended(
    "ask",
    command,
    object$file,
    columns,
    as_options(options),
    expression
  )
  issue(found$warnings)
  found[names(found) != "warnings"]
}

by_new_row <- function(object, newdata, values) {
  if (is.null(newdata)) {
    return(by_row(object, values))
  }
  names <- row.names(newdata) %||% seq_len(NROW(values))
  if (is.matrix(values)) {
    `rownames<-`(values, names)
  } else {
    stats::setNames(values, names)
  }
}

# The standard error and the degrees of freedom of the sum of the estimated coefficients that each row gives.
errors_of_sums <- function(object, multiples) {
  native("errors_of_sums", object$single_file, as.double(t(multiples)))
}

# Each term's part in the linear predictor, about its mean in the rows kept.
term_predictions <- function(object, newdata, se.fit, terms) {
  if (!inherits(object, "robglm")) {
    refuse("option", "a model from a file has no rows to centre its terms on")
  }
  is_estimated <- !is.na(coef(require_single(object, "one linear predictor")))
  columns <- function(data) {
    equation_in(object, data)$x[, is_estimated, drop = FALSE]
  }
  centres <- attr(object$terms, "intercept") *
    colMeans(pick(columns(NULL), is_kept(object)), na.rm = TRUE)
  x <- sweep(columns(newdata), 2, centres)
  labels <- attr(object$terms, "term.labels")
  for_each_term <- function(figure) {
    of_term <- function(term) {
      x[, object$figures$terms_of_coefficients[is_estimated] != term] <- 0
      figure(x)
    }
    found <- matrix(
      vapply(seq_along(labels), of_term, numeric(nrow(x))),
      nrow(x),
      dimnames = list(NULL, labels)
    )
    by_new_row(object, newdata, found[, terms %||% labels, drop = FALSE])
  }
  fit <- for_each_term(function(x) drop(x %*% coef(object)[is_estimated]))
  attr(fit, "constant") <- sum(centres * coef(object)[is_estimated])
  if (se.fit) {
    list(
      fit = fit,
      se.fit = for_each_term(function(x) errors_of_sums(object, x)$std_error)
    )
  } else {
    fit
  }
}

predict.robglm_model <- function(
  object,
  newdata = NULL,
  type = c("link", "response", "terms"),
  se.fit = FALSE,
  interval = c("none", "confidence", "prediction"),
  level = 0.95,
  na.action = stats::na.pass,
  terms = NULL,
  re.form = NULL,
  allow.new.levels = TRUE,
  ...
) {
  refuse_arguments(list(...), "dispersion", no_other_dispersion)
  if (!isTRUE(allow.new.levels)) {
    refuse(
      "option",
      "a new group always gets the mean over all groups, so `allow.new.levels` must be TRUE"
    )
  }
  if (!is.null(newdata)) {
    newdata <- match.fun(na.action)(newdata)
  }
  interval <- match.arg(interval)
  is_hurdle <- native("describe", object$file, character())$is_hurdle
  needs_means <- is_hurdle || interval != "none"
  type <- if (missing(type) && needs_means) "response" else match.arg(type)
  if (type != "response" && needs_means) {
    refuse(
      "option",
      "intervals and hurdles are predicted with `type = \"response\"`"
    )
  }
  if (type == "terms") {
    return(term_predictions(object, newdata, se.fit, terms, ...))
  }
  if (!is.null(terms)) {
    refuse("option", "`terms` needs `type = \"terms\"`")
  }
  if (se.fit && is_hurdle) {
    refuse(
      "option",
      "a hurdle's means have no standard errors; ask for an `interval`"
    )
  }
  options <- list(
    level = level,
    interval = if (interval == "prediction") "observation",
    ...
  )
  options$groups <- c(options$groups, groups_of(re.form))
  rows <- ask("predict", object, newdata, options)$rows
  named <- function(values) by_new_row(object, newdata, values)
  fit <- named(if (type == "link") rows$linear else rows$prediction)
  if (interval != "none") {
    fit <- cbind(fit, lwr = named(rows$lower), upr = named(rows$upper))
  }
  if (!se.fit) {
    return(fit)
  }
  slope <- if (type == "link") {
    1
  } else {
    abs(native("means", object$file, rows$linear)$slope)
  }
  list(fit = fit, se.fit = named(rows$linear_error * slope))
}

robglm_evaluate <- function(object, newdata = NULL, ...) {
  unlist(ask("evaluate", object, newdata, list(...)))
}

robglm_effects <- function(object, newdata = NULL, ...) {
  computed <- intersect(
    object$needed,
    native("describe", object$file, character())$columns
  )
  if (length(computed)) {
    refuse(
      "formula",
      "robglm cannot follow a change through `",
      computed[1],
      "`, which R computed"
    )
  }
  options <- list(...)
  labels <- list(variable = "", contrast = "", group = "")[seq_len(
    2 + !is.null(options$by)
  )]
  figures <- numbers("estimate", "std_error", "p_value", "lower", "upper")
  as_frame(ask("effects", object, newdata, options)$effects, c(labels, figures))
}

robglm_contrast <- function(object, expression, level = 0.95) {
  unlist(ask(
    "contrast",
    object,
    data.frame(),
    list(level = level),
    as_utf8(expression, "the expression")
  ))
}
