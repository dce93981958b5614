# What needs only a model: its file, predictions, effects and contrasts.

robglm_load <- function(path) {
  structure(list(file = native("load", path.expand(path))), class = "robglm_model")
}

robglm_save <- function(object, path, force = FALSE) {
  native("save", object$file, path.expand(path), isTRUE(force))
  invisible(object)
}

print.robglm_model <- function(x, ...) {
  fields <- native("describe", x$file, character())
  cat(encodeString(fields$formula), "\n", sep = "")
  cat(encodeString(fields$family), " family, ", encodeString(fields$link), " link\n", sep = "")
  invisible(x)
}

# The columns of new rows that a model may use. Nothing in a model's file is ever run as code, so only
# a result from this session, or from `readRDS`, computes R's variables again.
new_columns <- function(object, newdata, options) {
  newdata <- as.data.frame(newdata, optional = TRUE)
  column <- function(name) {
    again <- object$computed[[name]]
    if (is.null(again)) {
      # As for glm(), a variable may lie beside the formula.
      value <- newdata[[name]] %||% get0(name, object$env %||% emptyenv())
      return(if (!is.function(value) && NROW(value) == nrow(newdata)) value)
    }
    compute <- function() eval(again, newdata, object$env)
    # The response and the weights may well be absent.
    is_in_data <- all(all.vars(again) %in% names(newdata))
    value <- if (name %in% object$needed || is_in_data) compute()
    if (inherits(value, "Date")) as.double(value) else value
  }
  names <- native("describe", object$file, as_options(options))$columns
  columns <- Filter(Negate(is.null), stats::setNames(lapply(names, column), names))
  # A model without predictors still needs to know how many rows there are.
  if (length(columns)) {
    return(as_columns(columns))
  }
  stats::setNames(list(numeric(nrow(newdata))), c(names(newdata), "row")[1])
}

# Without `newdata`, the rows are those that the model was fitted to.
ask <- function(command, object, newdata, options, expression = "") {
  columns <- if (!is.null(newdata)) {
    new_columns(object, newdata, options)
  } else if (!is.null(object$columns)) {
    lapply(object$columns, pick, object$rows)
  } else {
    refuse("data", "a model from a file has no rows of its own; give `newdata`")
  }
  found <- attended("ask", command, object$file, columns, as_options(options), expression)
  issue(found$warnings)
  found[names(found) != "warnings"]
}

predict.robglm_model <- function(object, newdata = NULL, type = c("link", "response"),
                                 se.fit = FALSE, interval = c("none", "confidence", "prediction"),
                                 level = 0.95, na.action = stats::na.pass, ...) {
  if (!is.null(newdata)) newdata <- match.fun(na.action)(newdata)
  fields <- native("describe", object$file, character())
  interval <- match.arg(interval)
  has_one_link <- is.null(fields[["zero"]])
  needs_means <- !has_one_link || interval != "none"
  type <- if (missing(type) && needs_means) "response" else match.arg(type)
  if (type == "link" && needs_means) {
    refuse("option", "intervals and hurdles are predicted with `type = \"response\"`")
  }
  if (se.fit && type == "response" && any(!has_one_link, fields$mean_from_family)) {
    refuse("option", "this model's means have no standard errors; ask for an `interval`")
  }
  options <- list(level = level, interval = if (interval == "prediction") "observation", ...)
  rows <- ask("predict", object, newdata, options)$rows
  named <- function(values) {
    if (is.null(newdata)) by_row(object, values) else stats::setNames(values, row.names(newdata))
  }
  fit <- named(if (type == "link") rows$linear else rows$prediction)
  if (interval != "none") fit <- cbind(fit, lwr = named(rows$lower), upr = named(rows$upper))
  if (!se.fit) {
    return(fit)
  }
  slope <- if (type == "link") 1 else abs(stats::make.link(fields$link)$mu.eta(rows$linear))
  list(fit = fit, se.fit = named(rows$linear_error * slope))
}

robglm_evaluate <- function(object, newdata = NULL, ...) {
  unlist(ask("evaluate", object, newdata, list(...)))
}

robglm_effects <- function(object, newdata = NULL, ...) {
  computed <- intersect(object$needed, native("describe", object$file, character())$columns)
  if (length(computed)) {
    refuse("formula", "robglm cannot follow a change through `", computed[1], "`, which R computed")
  }
  options <- list(...)
  labels <- list(variable = "", contrast = "", group = "")[seq_len(2 + !is.null(options$by))]
  figures <- numbers("estimate", "std_error", "p_value", "lower", "upper")
  as_frame(ask("effects", object, newdata, options)$effects, c(labels, figures))
}

robglm_contrast <- function(object, expression, level = 0.95) {
  unlist(ask("contrast", object, data.frame(), list(level = level), enc2utf8(expression)))
}
