# The entry points.

robglm_select <- function(formula, family = NULL, data = NULL, weights, subset, na.action, offset,
                          ..., frequency_weights, sampling_weights, cluster, report = NULL,
                          force = FALSE, threads = NULL, progress = FALSE) {
  run(TRUE, match.call(), environment(), parent.frame(), list(...))
}

robglm_fit <- function(formula, family = NULL, data = NULL, weights, subset, na.action, offset,
                       ..., frequency_weights, sampling_weights, cluster, report = NULL,
                       force = FALSE, threads = NULL, progress = FALSE) {
  run(FALSE, match.call(), environment(), parent.frame(), list(...))
}

robglm_options <- function() {
  options <- native("options")
  table <- as_frame(options, list(topic = "", name = "", help = ""))
  table$choices <- lapply(options, `[[`, "choices")
  # R has its own ways to read data, and its own arguments for these.
  is_own <- table$name %in% c("formula", "subset", "weights", roles)
  table <- table[table$topic != "reading" & !is_own, ]
  `row.names<-`(table, NULL)
}

# The library's names for the arguments that give each row a value.
roles <- c(
  weights = "prior_weights", frequency_weights = "frequency_weights",
  sampling_weights = "sampling_weights", cluster = "cluster"
)

# Each role's variable. A role may also be given as the name of a column.
role_variables <- function(call, evaluate) {
  given <- Filter(Negate(is.null), as.list(call)[intersect(names(roles), names(call))])
  found <- lapply(given, function(expression) {
    value <- evaluate(expression)
    if (is.character(value) && length(value) == 1) {
      expression <- as.name(value)
      value <- evaluate(expression)
    }
    column <- if (is.name(expression)) as.character(expression) else text_of(expression)
    if (!is.null(value)) list(column = column, value = value, again = expression)
  })
  Filter(Negate(is.null), found)
}

# The columns that `.` stands for, without any that only numbers the rows and is not named.
without_row_numbers <- function(candidates, formula) {
  named <- all.vars(formula)
  is_unnamed <- "." %in% named & !names(candidates) %in% named
  for (name in names(candidates)[is_unnamed]) {
    value <- candidates[[name]]
    objection <- if (is.numeric(value) && !is.object(value) && !is.matrix(value)) {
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
    data[!names(data) %in% field(weights[names(weights) != "weights"], "column")]
  }
  candidates <- without_row_numbers(candidates, formula)
  offset <- if (!is.null(evaluate(call$offset))) call$offset
  sides <- sides_of(formula, candidates, offset, isTRUE(options$hurdle))
  frame <- frame_of(sides, data)
  count <- nrow(frame)
  for (own in weights) {
    if (NROW(own$value) != count) {
      refuse("data", "`", own$column, "` has ", NROW(own$value), " values for ", count, " rows")
    }
    frame[[own$column]] <- own$value
  }

  # Rows keep their numbers in the data, unless the subset repeats or reorders them.
  rows <- subset_rows(evaluate(call$subset), frame)
  picks <- if (is.unsorted(rows, strictly = TRUE)) rows
  picked <- function(value) if (is.null(picks)) value else pick(value, picks)
  if (!is.null(picks)) rows <- seq_along(rows)
  treated <- treat_missing(picked(frame), rows, na.action)
  frame <- treated$frame

  response <- response_of(frame)
  variables <- c(response, predictors_of(frame, sides))
  lapply(variables, check_contrasts)
  columns <- as.list(frame[field(weights, "column")])
  options[roles[names(weights)]] <- field(weights, "column")
  # The library drops incomplete rows itself, and tells of them.
  values <- unname(c(lapply(variables, `[[`, "value"), columns))
  is_complete <- if (length(treated$dropped)) do.call(stats::complete.cases, values) else logical()
  is_told <- !is_complete[treated$dropped] & !identical(options$missing, "impute")
  in_use <- if (all(is_told)) rows else setdiff(rows, treated$dropped[!is_told])
  if (length(in_use) < nrow(frame)) {
    columns[["(subset)"]] <- replace(numeric(nrow(frame)), in_use, 1)
    options$subset <- "`(subset)`"
  }

  find <- function(name) {
    value <- tryCatch(evaluate(as.name(name)), error = function(error) NULL)
    if (is.atomic(value) && NROW(value) == count && NCOL(value) == 1) picked(value)
  }
  shared <- share_out(variables, find, columns, as_options(options[c("subset", "frequency_weights")]))
  variables <- shared$variables
  left <- paste(field(variables[seq_along(response)], "text"), collapse = ", ")
  right <- paste(vapply(sides, side_text, "", variables), collapse = " | ")
  options$formula <- paste(if (length(response) == 2) sprintf("cbind(%s)", left) else left, "~", right)
  for (name in intersect(names(options), c("keep", "effect_of", "models"))) {
    options[[name]] <- terms_text(options[[name]], variables)
  }
  computed <- c(Filter(function(own) !own$is_native, variables), weights)
  list(
    columns = shared$columns, weights = weights$weights$column, options = options, frame = frame, rows = rows,
    offset = if (!is.null(offset)) variables[[text_of(offset)]]$text,
    variables = variables, omission = treated$class, env = environment(formula),
    computed = stats::setNames(lapply(computed, `[[`, "again"), field(computed, "column")),
    needed = field(Filter(function(own) !own$is_native, variables[-seq_along(response)]), "column")
  )
}

other_ways <- c(
  prior_weights = "in R, prior weights are `weights`",
  contrasts = "set them on the factor, with contrasts() or C()",
  control = "robglm has its own solver, so leave it out",
  start = "robglm finds its own start, so leave it out"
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
  request <- request_of(call, formula, data, na.action, options)
  parts <- attended(
    "run", selects, request$columns, as_options(request$options),
    path.expand(arguments$report %||% ""), isTRUE(arguments$force), as.integer(threads %||% 0),
    progress = isTRUE(arguments$progress)
  )
  issue(parts$fields$warnings)
  result <- result_of(parts, request)
  result$call <- call
  result
}
