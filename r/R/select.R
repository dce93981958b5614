# The entry points.

robglm_select <- function(
  formula,
  family = NULL,
  data = NULL,
  weights,
  subset,
  na.action,
  offset,
  ...,
  frequency_weights,
  sampling_weights,
  cluster,
  survey_strata,
  fpc,
  design = NULL,
  report = NULL,
  force = FALSE,
  threads = NULL,
  progress = FALSE
) {
  run(TRUE, match.call(), environment(), parent.frame(), list(...))
}

robglm_fit <- function(
  formula,
  family = NULL,
  data = NULL,
  weights,
  subset,
  na.action,
  offset,
  ...,
  frequency_weights,
  sampling_weights,
  cluster,
  survey_strata,
  fpc,
  design = NULL,
  report = NULL,
  force = FALSE,
  threads = NULL,
  progress = FALSE
) {
  run(FALSE, match.call(), environment(), parent.frame(), list(...))
}

robglm_options <- function() {
  options <- native("options")
  table <- as_frame(options, list(topic = "", name = "", help = ""))
  table$choices <- lapply(options, `[[`, "choices")
  # R has its own ways to read data, and its own arguments for these.
  is_own <- table$name %in%
    c("formula", "subset", "weights", "contrasts", roles)
  table <- table[table$topic != "reading" & !is_own, ]
  `row.names<-`(table, NULL)
}

# Those of some names that have a value for each of so many rows, as a data frame.
plain_columns <- function(names, evaluate, count) {
  values <- lapply(stats::setNames(nm = unique(names)), function(name) {
    value <- tryCatch(evaluate(as.name(name)), error = function(error) NULL)
    if (is.atomic(value) && NROW(value) == count) value
  })
  structure(
    Filter(Negate(is.null), values),
    row.names = .set_row_names(count),
    class = "data.frame"
  )
}

# The columns that `.` stands for, without any that only numbers the rows and is not named.
without_row_numbers <- function(candidates, formula) {
  named <- all.vars(formula)
  is_unnamed <- "." %in% named & !names(candidates) %in% named
  for (name in names(candidates)[is_unnamed]) {
    value <- candidates[[name]]
    objection <- if (
      is.numeric(value) && !is.object(value) && !is.matrix(value)
    ) {
      native("left_out", name, as.double(value))
    }
    issue(objection)
    if (length(objection)) candidates[[name]] <- NULL
  }
  candidates
}

# The formula, the columns and the options for the library, and what a result keeps of R's own frame.
request_of <- function(call, formula, data, na.action, options) {
  evaluate <- function(expression) eval(expression, data, environment(formula))
  weights <- role_variables(call, evaluate)
  # As in glm(), `.` includes the column of `weights`.
  candidates <- if (is.list(data)) {
    groups <- unlist(lapply(sides_of_groups(formula), function(side) {
      all.vars(side[[3]])
    }))
    data[
      !names(data) %in%
        c(field(weights[names(weights) != "weights"], "column"), groups)
    ]
  }
  candidates <- without_row_numbers(candidates, formula)
  offset <- if (!is.null(evaluate(call$offset))) {
    offset_beside(call$offset, formula)
  }
  is_hurdle <- isTRUE(options$hurdle)
  sides <- sides_of(formula, candidates, offset, is_hurdle)
  with_effects <- c(sides, sides_of_effects(formula))
  frame <- frame_of(c(with_effects, sides_of_groups(formula)), data)
  count <- nrow(frame)
  for (own in weights) {
    if (NROW(own$value) != count) {
      refuse(
        "data",
        "`",
        own$column,
        "` has ",
        NROW(own$value),
        " values for ",
        count,
        " rows"
      )
    }
    frame[[own$column]] <- own$value
  }

  named <- c(
    all.vars(attr(frame, "terms")),
    unlist(lapply(weights, function(own) all.vars(own$again)))
  )
  plain <- plain_columns(named, evaluate, count)
  attr(plain, "row.names") <- .row_names_info(frame, 0L)

  subset <- subset_rows(evaluate(call$subset), frame)
  picked <- function(value) {
    if (is.null(subset$places)) value else pick(value, subset$places)
  }
  rows <- subset$rows[!is.na(subset$rows)]
  treated <- treat_missing(picked(frame), rows, na.action)
  frame <- treated$frame

  response <- response_of(frame)
  predictors <- lapply(
    predictors_of(frame, with_effects),
    with_contrasts,
    setdiff(rows, treated$dropped)
  )
  variables <- c(
    response,
    predictors,
    predictors_of(frame, sides_of_groups(formula))
  )
  variables <- variables[
    !duplicated(field(variables, "label")) |
      seq_along(variables) <= length(response)
  ]
  columns <- as.list(frame[field(weights, "column")])
  named_roles <- split(unname(field(weights, "column")), roles[names(weights)])
  options[names(named_roles)] <- named_roles
  # The library drops incomplete rows itself, and tells of them.
  values <- unname(c(lapply(variables, `[[`, "value"), columns))
  is_complete <- if (length(treated$dropped)) {
    do.call(stats::complete.cases, values)
  } else {
    logical()
  }
  is_told <- !is_complete[treated$dropped] &
    !identical(options$missing, "impute")
  in_use <- if (all(is_told)) rows else setdiff(rows, treated$dropped[!is_told])
  if (length(in_use) < nrow(frame)) {
    columns[["(subset)"]] <- replace(numeric(nrow(frame)), in_use, 1)
    options$subset <- "`(subset)`"
  }

  plain <- picked(plain)
  of_rows <- as_options(options[c("subset", "frequency_weights")])
  shared <- share_out(variables, plain, environment(formula), columns, of_rows)
  variables <- shared$variables
  left <- paste(field(variables[seq_along(response)], "text"), collapse = ", ")
  right <- paste(vapply(sides, side_text, "", variables), collapse = " | ")
  right <- paste(c(right, group_texts(formula, variables)), collapse = " + ")
  options$formula <- paste(
    if (length(response) == 2) sprintf("cbind(%s)", left) else left,
    "~",
    right
  )
  for (name in intersect(names(options), c("keep", "effect_of", "models"))) {
    options[[name]] <- terms_text(options[[name]], variables)
  }
  options$contrasts <- contrast_options(variables)
  options$trust_rows <- c(
    options$trust_rows,
    setdiff(which(subset$places %in% options$trust_rows), seq_len(count))
  )
  computed <- c(Filter(function(own) !own$is_native, variables), weights)
  list(
    columns = shared$columns,
    roles = field(weights, "column"),
    options = options,
    frame = frame,
    data = plain,
    subset = subset,
    offset = offset,
    candidates = lapply(
      sides_of(formula, candidates, NULL, is_hurdle),
      stats::formula
    ),
    variables = variables,
    omission = treated$class,
    env = environment(formula),
    computed = stats::setNames(
      lapply(computed, `[[`, "again"),
      field(computed, "column")
    ),
    needed = field(
      Filter(function(own) !own$is_native, variables[-seq_along(response)]),
      "column"
    )
  )
}

other_ways <- c(
  prior_weights = "in R, prior weights are `weights`",
  contrasts = "set them on the factor, with contrasts() or C()",
  control = "robglm has its own solver, so leave it out",
  start = "robglm finds its own start, so leave it out",
  nAGQ = "the points of quadrature are `quadrature`",
  REML = "variances are by REML, unless `estimator = \"ml\"`"
)

# `arguments` is the frame of the entry point.
run <- function(selects, call, arguments, caller, options) {
  family <- arguments$family
  data <- arguments$data
  if (is.data.frame(family) && is.null(data)) {
    names(call)[names(call) == "family"] <- "data"
    data <- family
    family <- NULL
  }
  survey <- if (!is.null(arguments$design)) with_design(arguments$design, call)
  data <- survey$data %||% data
  if (!is.null(data) && !is.list(data) && !is.environment(data)) {
    refuse("data", "`data` must be a data frame, and not a ", class(data)[1])
  }
  threads <- arguments$threads
  if (!is.null(threads) && !(length(threads) == 1 && threads %in% 1:1024)) {
    refuse("option", "`threads` must be from 1 to 1024, or NULL for all cores")
  }
  for (name in intersect(names(options), names(other_ways))) {
    refuse("option", "there is no option `", name, "`; ", other_ways[[name]])
  }
  if (is.list(data)) {
    is_labelled <- vapply(data, inherits, NA, "haven_labelled")
    if (any(is_labelled)) {
      data[is_labelled] <- lapply(data[is_labelled], without_missing_codes)
    }
  }
  na.action <- if ("na.action" %in% names(call)) {
    arguments$na.action
  } else if (!identical(options$missing, "impute")) {
    getOption("na.action")
  }
  # Whoever says what to do with incomplete rows does not want them imputed.
  if ("na.action" %in% names(call) && !identical(na.action, stats::na.pass)) {
    options$missing <- options$missing %||% "drop"
  }
  formula <- stats::as.formula(arguments$formula, caller)
  options <- utils::modifyList(family_options(family, caller), options)
  request <- request_of(
    survey$call %||% call,
    formula,
    data,
    na.action,
    options
  )
  request$job <- list(
    selects = selects,
    options = as_options(request$options),
    threads = as.integer(threads %||% 0)
  )
  parts <- attended(
    "run",
    selects,
    request$columns,
    request$job$options,
    as_utf8(path.expand(arguments$report %||% ""), "`report`"),
    isTRUE(arguments$force),
    request$job$threads,
    progress = isTRUE(arguments$progress)
  )
  issue(parts$fields$warnings)
  result_of(parts, c(request, list(call = call, family = family)))
}
