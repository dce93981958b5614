# The generics of emmeans and marginaleffects. Both use the equation of the one model that `coef` describes.
# nolint start: object_name_linter.

# For each part, its linear predictor at the result's coefficients, with its columns.
equations_in <- function(object, newdata, groups = NULL) {
  last <- 0
  lapply(parts_of(require_unabsorbed(object)), function(part) {
    found <- equation_in(part, newdata, groups = groups)
    estimates <- coef(object)[last + seq_len(ncol(found$x))]
    last <<- last + ncol(found$x)
    found$x <- found$x[, !is.na(estimates), drop = FALSE]
    found$linear <- drop(found$x %*% stats::na.omit(estimates)) + found$offset
    c(found, native("means", part$single_file, found$linear))
  })
}

recover_data.robglm <- function(object, data = NULL, params = "pi", ...) {
  terms <- stats::delete.response(attr(require_current(object)$model, "terms"))
  call <- object$call
  call$offset <- if (!is_hurdle(object)) object$offset_argument
  # A hurdle's mean is not linear in an offset, so the grid must have that offset's columns.
  if (is_hurdle(object) && !is.null(object$offset_argument)) {
    terms <- stats::terms(stats::update.formula(
      terms,
      bquote(~ . + offset(.(object$offset_argument)))
    ))
  }
  params <- union(params, setdiff(all.vars(terms), names(object$data)))
  if (!is.null(data)) {
    return(emmeans::recover_data(
      call,
      terms,
      NULL,
      data = data,
      params = params,
      ...
    ))
  }
  # The grid is made of the rows that were kept, and that have every variable.
  rows <- is_kept(object) & stats::complete.cases(object$model)
  frame <- structure(
    pick(object$model, rows),
    terms = attr(object$model, "terms")
  )
  if (is_hurdle(object)) {
    frame <- data.frame()
  }
  data <- pick(object$data, object$rows[rows])
  data[] <- lapply(data, without_unused_levels)
  data[["(offset)"]] <- frame[["(offset)"]]
  emmeans::recover_data(
    call,
    terms,
    NULL,
    data = data,
    params = params,
    frame = frame,
    pwts = prior_weights(object)[rows],
    ...
  )
}

emm_basis.robglm <- function(object, trms, xlev, grid, mode = "response", ...) {
  # emmeans adds any offset itself, and its grid may lack those columns.
  for (name in setdiff(names(object$data), names(grid))) {
    grid[[name]] <- pick(object$data[[name]], rep(object$rows[1], nrow(grid)))
  }
  covariance <- emmeans::.my.vcov(require_unabsorbed(object), ...)
  if (is_hurdle(object)) {
    return(hurdle_basis(
      object,
      grid,
      match.arg(mode, c("response", "prob0")),
      covariance
    ))
  }
  if (!missing(mode)) {
    refuse("option", "only a hurdle has a `mode`")
  }
  is_aliased <- anyNA(coef(object))
  rows <- if (is_aliased) {
    stats::na.omit(pick(model.matrix(object), is_kept(object)))
  }
  # As for glm(), a fit by maximum likelihood has t tests only in these families.
  has_z <- is_classical(object) &&
    !object$family$family %in% c("gaussian", "Gamma")
  freedom <- function(multiples) {
    if (has_z) Inf else errors_of_sums(object, multiples)$degrees_of_freedom
  }
  list(
    X = equation_in(object, grid)$x,
    bhat = coef(object),
    V = covariance,
    nbasis = if (is_aliased) {
      estimability::nonest.basis(rows)
    } else {
      estimability::all.estble
    },
    dffun = function(k, dfargs) dfargs$freedom(k),
    dfargs = list(freedom = freedom),
    misc = emmeans::.std.link.labels(object$family, list())
  )
}

# The estimates are those in the grid's rows, with their covariance by the delta method.
hurdle_basis <- function(object, grid, mode, covariance) {
  is_entry <- function(k) {
    any(vapply(
      c(emmeans::emmeans, emmeans::ref_grid),
      identical,
      NA,
      sys.function(k)
    ))
  }
  is_of_grid <- vapply(seq_len(sys.nframe()), is_entry, NA)
  has_offset <- function(frame) {
    eval(quote(!missing(offset) && !is.null(offset)), frame)
  }
  if (any(vapply(sys.frames()[which(is_of_grid)], has_offset, NA))) {
    refuse(
      "option",
      "emmeans would add `offset` to a hurdle's means; give the exposure with `at`"
    )
  }
  parts <- equations_in(object, grid)
  size <- if (mode == "response") parts$positive$mean else -1
  slopes <- cbind(
    parts$zero$x * parts$zero$slope * size,
    parts$positive$x *
      parts$positive$slope *
      parts$zero$mean *
      (mode == "response")
  )
  list(
    X = diag(nrow(grid)),
    bhat = parts$zero$mean * size + (mode == "prob0"),
    V = slopes %*% covariance %*% t(slopes),
    nbasis = estimability::all.estble,
    dffun = function(k, dfargs) dfargs$df,
    dfargs = list(df = df.residual(object)),
    misc = list(offset.mult = 0)
  )
}

get_coef.robglm <- function(model, ...) coef(model)[!is.na(coef(model))]

set_coef.robglm <- function(model, coefs, ...) {
  model$table$estimate[match(names(coefs), model$table$name)] <- coefs
  model$coefficients <- coef(model)
  model
}

get_predict.robglm <- function(
  model,
  newdata = NULL,
  type = "response",
  re.form = NULL,
  ...
) {
  refuse_arguments(
    list(...),
    "groups",
    "use `re.form = NA`, or robglm_effects()"
  )
  parts <- equations_in(model, newdata, groups_of(re.form))
  estimate <- switch(
    match.arg(type %||% "response", c("response", "link")),
    response = Reduce(`*`, lapply(parts, `[[`, "mean")),
    link = if (is_hurdle(model)) {
      require_single(model, "one linear predictor")
    } else {
      parts[[1]]$linear
    }
  )
  data.frame(
    rowid = newdata[["rowid"]] %||% seq_along(estimate),
    estimate = estimate
  )
}

.onLoad <- function(libname, pkgname) {
  # marginaleffects takes a class that it does not know only from this option.
  options(
    marginaleffects_model_classes = union(
      getOption("marginaleffects_model_classes"),
      "robglm"
    )
  )
}
# nolint end
