# The chosen model's terms, frame and matrix, and other models that are made from them.

# The model frame of a formula in a result's rows. It has R's own values of the variables that the user
# wrote, and computes any chosen forms.
frame_for <- function(object, formula) {
  if (is_call_of(formula[[3]], "|")) {
    formula[[3]][[1]] <- as.name("+")
  }
  terms <- stats::terms(fixed_formula(formula))
  whole <- attr(object$frame, "terms")
  expressions <- variables_of(terms)
  places <- match(
    vapply(expressions, text_of, ""),
    vapply(variables_of(whole), text_of, "")
  )
  is_whole <- identical(as.integer(object$rows), seq_len(nrow(object$frame)))
  in_use <- function(value) {
    without_unused_levels(if (is_whole) value else pick(value, object$rows))
  }
  computed <- function(expression) {
    eval(expression, object$data, environment(formula))
  }
  values <- Map(
    function(expression, place) {
      in_use(if (is.na(place)) computed(expression) else object$frame[[place]])
    },
    expressions,
    places
  )
  names(values) <- vapply(
    expressions,
    function(own) if (is.name(own)) as.character(own) else text_of(own),
    ""
  )
  expressions[!is.na(places)] <- variables_of(whole, "predvars")[places[
    !is.na(places)
  ]]
  attr(terms, "predvars") <- as.call(c(quote(list), expressions))
  values[["(weights)"]] <- object[["weights"]]
  if (!is.null(object$offset_argument)) {
    values[["(offset)"]] <- as.vector(in_use(computed(object$offset_argument)))
  }
  terms <- structure(terms, dataClasses = vapply(values, stats::.MFclass, ""))
  for (side in c(
    sides_of_effects(formula),
    sides_of_groups(formula)
  )) {
    labels <- setdiff(
      intersect(vapply(variables_of(side), text_of, ""), names(object$frame)),
      names(values)
    )
    values[labels] <- lapply(object$frame[labels], in_use)
  }
  structure(
    values,
    terms = terms,
    row.names = object$row_names,
    class = "data.frame",
    na.action = object$na.action
  )
}

model.frame.robglm <- function(formula, ...) {
  refuse_arguments(
    list(...),
    c("data", "subset", "na.action"),
    "use model.frame(terms(fit), ...)"
  )
  formula[["model"]] %||% pick(formula$frame, formula$rows)
}

# One part of a hurdle, under its name here or in pscl.
part_named <- function(object, model) {
  if (!is_hurdle(object)) {
    return(object)
  }
  if (match.arg(model, c("positive", "count", "zero")) == "zero") {
    object$zero
  } else {
    object$positive
  }
}

terms.robglm <- function(x, model = "positive", ...) {
  part <- part_named(x, model)
  part[["terms"]] %||% stats::terms(part$formula)
}

# The columns `x` of the one model that a result describes, and its `offset`, in new rows or in its own.
# The offset has the effects of any `groups`.
equation_in <- function(
  object,
  newdata = NULL,
  rows = object$rows,
  groups = "typical"
) {
  options <- as_options(list(groups = if (is_mixed(object)) groups))
  file <- require_current(object)$single_file
  columns <- if (is.null(newdata)) {
    own_columns(object, rows)
  } else {
    new_columns(object, newdata, list(), file)
  }
  found <- matrix(
    native("model_columns", file, columns, options),
    ncol = nrow(object$table) + 1
  )
  x <- found[, -ncol(found), drop = FALSE]
  colnames(x) <- object$table$name
  list(x = x, offset = found[, ncol(found)])
}

model.matrix.robglm <- function(object, data = NULL, model = "positive", ...) {
  refuse_arguments(
    list(...),
    c("contrasts.arg", "xlev"),
    "use model.matrix(terms(fit), ...)"
  )
  part <- part_named(object, model)
  x <- equation_in(part, data, object$rows)$x
  rownames(x) <- if (is.null(data)) object$row_names else row.names(data)
  structure(
    x,
    assign = as.integer(part$figures$terms_of_coefficients),
    contrasts = part$contrasts
  )
}

# A formula without `|` is for both parts.
updated_sides <- function(old, new) {
  sides <- function(formula) {
    right <- formula[[length(formula)]]
    lapply(
      if (is_call_of(right, "|")) as.list(right)[-1] else list(right, right),
      function(side) {
        formula[[length(formula)]] <- side
        formula
      }
    )
  }
  both <- Map(stats::update.formula, sides(old), sides(stats::as.formula(new)))
  both[[1]][[3]] <- call("|", both[[1]][[3]], both[[2]][[3]])
  both[[1]]
}

update.robglm_hurdle <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  call <- object$call
  if (!missing(formula.)) {
    call$formula <- updated_sides(formula(object), formula.)
  }
  changes <- match.call(expand.dots = FALSE)$...
  for (name in names(changes)) {
    call[[name]] <- changes[[name]]
  }
  if (evaluate) eval(call, parent.frame()) else call
}

update.robglm_part <- function(object, ...) {
  refuse(
    "option",
    "a part of a hurdle cannot be fitted alone; update the whole, as with `. ~ . - a | . - b`"
  )
}

# The data of a result's call if they are still as they were, and otherwise the columns that it has saved.
data_of <- function(object) {
  saved <- object$data[seq_len(given_rows(object)), , drop = FALSE]
  whole <- tryCatch(
    eval(object$call$data, object$env),
    error = function(error) NULL
  )
  shared <- intersect(names(whole), names(saved))
  if (
    is.data.frame(whole) &&
      length(shared) &&
      identical(as.list(whole)[shared], as.list(saved)[shared])
  ) {
    others <- setdiff(names(whole), shared)
    saved[others] <- whole[others]
  }
  saved
}

as.glm <- function(x, ...) UseMethod("as.glm")

as.glm.robglm <- function(x, ...) {
  require_independent(
    x,
    "`glm`",
    "give the rows that it kept to lme4 or fixest"
  )
  family <- require_single(x, "one `glm`")$family
  if (is.null(family$variance)) {
    refuse("option", "glm() has no family `", family$family, "`")
  }
  # The call names an environment, so that it prints briefly and can be evaluated anywhere.
  given <- seq_len(given_rows(x))
  held <- list2env(
    list(data = data_of(x), family = family, contrasts = x$contrasts),
    NULL,
    emptyenv()
  )
  part <- function(name) call("$", held, as.name(name))
  held$subset <- places_of(x, x$rows[is_kept(x)])
  counts <- x$frame[x$roles[names(x$roles) %in% kinds_of_weight]]
  held$weights <- Reduce(`*`, counts)[given]
  call <- call(
    "glm",
    formula = x$formula,
    family = part("family"),
    data = part("data"),
    subset = part("subset")
  )
  call[[1]] <- quote(stats::glm)
  if (length(counts)) {
    call$weights <- part("weights")
  }
  if (length(x$contrasts)) {
    call$contrasts <- part("contrasts")
  }
  call$offset <- x$offset_argument
  if (!is.null(fit_json(x)$theta) && is.null(fit_json(x)$settings$theta)) {
    call$family <- NULL
    call$link <- as.name(family$link)
    call[[1]] <- quote(MASS::glm.nb)
  }
  eval(as.call(c(as.list(call), list(...))), environment(x$formula))
}
