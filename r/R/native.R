# Calling the library, and turning what it reports into conditions.

`%||%` <- function(value, otherwise) { # nolint: object_name_linter.
  if (is.null(value)) otherwise else value
}

refuse <- function(kind, ..., row = NULL, column = NULL) {
  classes <- c(paste0("robglm_", kind, "_error"), "robglm_error")
  stop(errorCondition(paste0(...), row = row, column = column, class = classes))
}

# For a method that is given arguments which it cannot honour. Others in `...` are passed on by generic tools.
refuse_arguments <- function(given, names, instead) {
  for (name in intersect(names(Filter(Negate(is.null), given)), names)) {
    refuse(
      "option",
      "`",
      name,
      "` does not apply to a result of robglm; ",
      instead
    )
  }
}

issue <- function(warnings) {
  for (found in warnings) {
    classes <- c(paste0("robglm_", found$code), found$code, "robglm_warning")
    warning(warningCondition(found$message, code = found$code, class = classes))
  }
}

native <- function(name, ...) {
  reply <- .Call(paste0("wrap__", name), ..., PACKAGE = "robglm")
  if (!is.null(error <- reply$error)) {
    refuse(error$kind, error$message, row = error$row, column = error$column)
  }
  reply$value
}

# The same for work that may be long. Whatever stops R meanwhile is held until the library has returned.
attended <- function(name, ..., progress = FALSE) {
  held <- structure(list(), class = c("interrupt", "condition"))
  hold <- function(condition) held <<- condition
  attend <- function(counts) {
    tryCatch(
      {
        if (progress && length(counts)) {
          message("\r", counts[1], "/", counts[2], appendLF = FALSE)
        }
        # Only now and then does R look for an interrupt, but always when it sleeps.
        Sys.sleep(0)
        TRUE
      },
      interrupt = hold,
      error = hold
    )
  }
  tryCatch(native(name, ..., attend), robglm_cancelled_error = function(error) {
    if (inherits(held, "error")) {
      stop(held)
    }
    signalCondition(held)
    invokeRestart("abort")
  })
}

# The library takes any text for UTF-8, so other bytes must not reach it.
as_utf8 <- function(text, where) {
  is_unknown <- Encoding(text) == "bytes" | !validEnc(text)
  if (any(is_unknown)) {
    refuse(
      "data",
      where,
      " has text in an unknown encoding; declare it with Encoding(), or convert it with iconv()"
    )
  }
  enc2utf8(text)
}

# Options as a named vector of text, in which a list is its name repeated.
as_options <- function(options) {
  options <- options[lengths(options) > 0]
  if (length(options) && !all(nzchar(names(options) %||% ""))) {
    refuse("option", "every option needs its name, as in `goal = \"predict\"`")
  }
  as_text <- function(value) {
    if (!is.atomic(value)) {
      refuse("option", "an option takes numbers, text, TRUE or FALSE")
    }
    if (is.logical(value)) {
      tolower(value)
    } else if (is.numeric(value)) {
      sprintf("%.17g", value)
    } else {
      as_utf8(as.character(value), "an option")
    }
  }
  texts <- lapply(options, as_text)
  stats::setNames(
    as.character(unlist(texts)),
    rep(names(texts), lengths(texts))
  )
}

# A column that is labelled, as one from SPSS, may declare some of its numbers missing.
without_missing_codes <- function(value) {
  if (inherits(value, "haven_labelled")) {
    replace(as.vector(unclass(value)), is.na(value), NA)
  } else {
    value
  }
}

# To the library, empty text is a missing value.
level_names <- function(levels, name) {
  sub("^$", "(blank)", as_utf8(paste0(levels), paste0("`", name, "`")))
}

# A column as the library takes it: a factor, doubles, or a matrix of them. A date is its text, as in a
# file.
as_column <- function(value, name) {
  if (
    !is.atomic(value) ||
      is.complex(value) ||
      NCOL(value) > 1 && !is.numeric(value)
  ) {
    refuse(
      "data",
      "`",
      name,
      "` is neither numbers nor categories",
      column = name
    )
  }
  if (NCOL(value) > 1) {
    return(matrix(as.double(value), nrow(value)))
  }
  value <- without_missing_codes(value)
  if (is.logical(value)) {
    value <- factor(value, c(FALSE, TRUE))
  }
  if (inherits(value, "Date")) {
    value <- format(value)
  }
  if (is.character(value)) {
    value <- factor(as_utf8(value, paste0("`", name, "`")))
  }
  if (!is.factor(value)) {
    return(as.double(value))
  }
  structure(
    as.integer(value),
    levels = level_names(levels(value), name),
    class = "factor"
  )
}

as_columns <- function(values) {
  stats::setNames(
    Map(as_column, values, names(values)),
    as_utf8(as.character(names(values)), "the name of a column")
  )
}

# A data frame from the library's list of records. `empty` has a value of each column's type.
as_frame <- function(records, empty) {
  column <- function(name) {
    cell <- function(record) record[[name]] %||% empty[[name]]
    vapply(records, cell, empty[[name]], USE.NAMES = FALSE)
  }
  list2DF(stats::setNames(lapply(names(empty), column), names(empty)))
}

numbers <- function(...) {
  as.list(stats::setNames(rep(NA_real_, ...length()), c(...)))
}
