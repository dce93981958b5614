# R's contrasts as the library's option.

is_category <- function(value) {
  is.factor(value) || is.character(value) || is.logical(value)
}

# As in glm(), a factor that has lost levels loses its own contrasts.
without_unused_levels <- function(value) {
  if (is.factor(value) && any(tabulate(value, nlevels(value)) == 0)) {
    droplevels(value)
  } else {
    value
  }
}

# The name of a function or a matrix, as glm() would use it in these rows.
contrasts_of <- function(variable, rows) {
  given <- attr(variable$value, "contrasts")
  own <- attr(without_unused_levels(variable$value[rows]), "contrasts")
  if (is.null(own) && !is.null(given)) {
    message <- paste0(
      "`",
      variable$label,
      "` has levels without rows, so its own contrasts are not used"
    )
    issue(list(list(code = "contrasts_dropped", message = message)))
  }
  own %||% getOption("contrasts")[[1 + is.ordered(variable$value)]]
}

# The same in the library's words. It is NULL where each level is compared with the first.
coding_text <- function(contrasts, variable, rows) {
  value <- variable$value[rows]
  levels <- if (is.logical(value)) c("FALSE", "TRUE") else levels(factor(value))
  if (identical(contrasts, "contr.treatment") || length(levels) < 2) {
    return(NULL)
  }
  if (is.character(contrasts)) {
    if (contrasts %in% c("contr.sum", "contr.helmert", "contr.poly")) {
      return(sub("contr.", "", contrasts, fixed = TRUE))
    }
    contrasts <- match.fun(contrasts)(levels)
  }
  column <- function(k) {
    values <- stats::setNames(
      as.list(as.double(contrasts[, k])),
      level_names(levels, variable$label)
    )
    list(
      name = level_names(colnames(contrasts)[k] %||% k, variable$label),
      values = values
    )
  }
  native("as_json", lapply(seq_len(ncol(contrasts)), column))
}

# Gives each predictor that is a category its `contrasts` and its `coding`.
with_contrasts <- function(variable, rows) {
  if (is_category(variable$value)) {
    variable$contrasts <- contrasts_of(variable, rows)
    variable$coding <- coding_text(variable$contrasts, variable, rows)
  }
  variable
}

contrast_options <- function(variables) {
  coded <- Filter(function(own) !is.null(own$coding), variables)
  sprintf("%s=%s", field(coded, "text"), field(coded, "coding"))
}
