# The arguments that weigh or group the rows, and a design of the survey package.

# The library's names for the arguments that give each row a value.
roles <- c(
  weights = "prior_weights",
  frequency_weights = "frequency_weights",
  sampling_weights = "sampling_weights",
  cluster = "cluster",
  survey_strata = "survey_strata",
  fpc = "fpc"
)

kinds_of_weight <- c("weights", "frequency_weights", "sampling_weights")

summands <- function(expression) {
  if (is_call_of(expression, "+")) {
    do.call(c, lapply(as.list(expression)[-1], summands), quote = TRUE)
  } else {
    list(expression)
  }
}

role_variable <- function(expression, value, role) {
  if (NCOL(value) > 1 || is.list(value)) {
    refuse(
      "option",
      "`",
      role,
      "` takes one column",
      if (role == "cluster") "; for several ways, use a formula such as ~ a + b"
    )
  }
  # Identifiers of 64 bits would merge as doubles.
  if (
    role %in%
      c("cluster", "survey_strata") &&
      is.object(value) &&
      !is.factor(value)
  ) {
    value <- as.character(value)
  }
  column <- if (is.name(expression)) {
    as.character(expression)
  } else if (length(all.vars(expression))) {
    text_of(expression)
  } else {
    paste0("(", role, ")")
  }
  if (!is.null(value)) {
    stats::setNames(
      list(list(column = column, value = value, again = expression)),
      role
    )
  }
}

# A role's variable may also be given as the name of a column, or as a formula such as `~ site`.
# Only clusters may be several, as in `~ firm + year`.
role_variables <- function(call, evaluate) {
  of_role <- function(role) {
    expression <- call[[role]]
    if (!is_call_of(expression, "+")) {
      value <- evaluate(expression)
      if (inherits(value, "formula")) {
        expression <- value[[length(value)]]
      } else if (is.character(value) && length(value) == 1) {
        expression <- as.name(value)
      } else {
        return(role_variable(expression, value, role))
      }
    }
    parts <- if (role == "cluster") summands(expression) else list(expression)
    Reduce(c, lapply(parts, function(part) role_variable(part, evaluate(part), role)))
  }
  Reduce(c, lapply(intersect(names(roles), names(call)), of_role), list())
}

# The data of a survey's design, with a column for each of its roles, and a call that names those.
with_design <- function(design, call) {
  given <- intersect(c("data", setdiff(names(roles), "weights")), names(call))
  if (length(given)) {
    refuse(
      "option",
      "a `design` has the data, the weights, the clusters and the strata, so leave out `",
      given[1],
      "`"
    )
  }
  if (
    !inherits(design, "survey.design2") ||
      !is.data.frame(design$variables) ||
      length(design$postStrata) ||
      !isFALSE(design$pps)
  ) {
    refuse(
      "option",
      "`design` must be from svydesign(), without calibration, replicate weights, `pps` or a database"
    )
  }
  strata <- factor(design$strata[[1]])
  units <- match(design$cluster[[1]], unique(design$cluster[[1]]))
  sizes <- design$fpc$popsize
  if (NCOL(sizes) > 1) {
    issue(list(list(
      code = "first_stage",
      message = paste(
        "only the design's first stage is used, without its finite population correction,",
        "so the standard errors may be too large"
      )
    )))
    sizes <- NULL
  }
  # A subset of a design lacks some of the units that were drawn. Each comes back as a row without weight.
  firsts <- match(levels(strata), strata)
  lacking <- rep(
    firsts,
    design$fpc$sampsize[firsts, 1] -
      tabulate(strata[!duplicated(data.frame(strata, units))])
  )
  rows <- c(seq_along(units), lacking)
  columns <- list(
    sampling_weights = c(unname(1 / design$prob), numeric(length(lacking))),
    cluster = if (anyDuplicated(units)) {
      c(units, max(units) + seq_along(lacking))
    },
    survey_strata = strata[rows],
    fpc = if (length(sizes)) {
      pmin(design$fpc$sampsize[rows, 1] / sizes[rows, 1], 1)
    }
  )
  data <- pick(design$variables, rows)
  # Those rows get a value in each column, so that they are not counted as incomplete.
  data[] <- lapply(design$variables, function(column) {
    known <- which.min(rowSums(cbind(is.na(column))))
    pick(column, replace(rows, -seq_along(units), known))
  })
  for (role in names(Filter(length, columns))) {
    data[[paste0("(", role, ")")]] <- columns[[role]]
    call[[role]] <- as.name(paste0("(", role, ")"))
  }
  list(data = data, call = call)
}
