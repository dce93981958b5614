# From a formula that R evaluates to one that the library reads.
#
# R computes every variable. Where the library would compute the same values from plain columns, it gets
# the expression. It then knows that `log(x)` is made of `x`, and its model predicts without R. Any other
# variable goes as a column that is named by its call.

text_of <- function(expression) {
  deparse1(expression, width.cutoff = 500L, backtick = TRUE)
}

# The library names no package.
library_text <- function(expression, digits = NULL) {
  text <- deparse1(
    expression,
    width.cutoff = 500L,
    backtick = TRUE,
    control = c("niceNames", digits)
  )
  gsub("\\b(base|stats|splines)::", "", text)
}

# A call with the constants that it takes from `env` written out, and with what R has learned for it in
# the library's words.
written_out <- function(expression, env, columns) {
  if (is.name(expression) && !as.character(expression) %in% c(columns, "")) {
    value <- get0(as.character(expression), env)
    return(
      if (is.atomic(value) && length(value) && !is.object(value)) {
        as.vector(value)
      } else {
        expression
      }
    )
  }
  if (!is.call(expression)) {
    return(if (is.atomic(expression)) unname(expression) else expression)
  }
  arguments <- lapply(as.list(expression)[-1], written_out, env, columns)
  if (is.list(arguments$coefs)) {
    arguments[c("alpha", "norm2")] <- list(
      arguments$coefs$alpha,
      arguments$coefs$norm2[-1]
    )
  }
  is_idle <- lengths(arguments) == 0 |
    seq_along(arguments) %in%
      which(names(arguments) %in% c("coefs", "intercept"))
  as.call(c(expression[[1]], arguments[!is_idle]))
}

backticked <- function(name) {
  paste0("`", gsub("([`\\\\])", "\\\\\\1", name), "`")
}

is_call_of <- function(expression, name) {
  is.call(expression) && identical(expression[[1]], as.name(name))
}

variables_of <- function(terms, which = "variables") {
  as.list(attr(terms, which))[-1]
}

# The terms of the right side, or of both right sides of a hurdle. `.` stands for the `candidates`.
sides_of <- function(formula, candidates, offset, is_hurdle) {
  if (length(formula) != 3) {
    refuse("formula", "the formula needs a response and `~`, as in `y ~ a + b`")
  }
  right <- fixed_formula(formula)[[3]]
  sides <- if (is_hurdle && is_call_of(right, "|")) {
    as.list(right)[-1]
  } else {
    list(right)
  }
  if (!is.null(offset)) {
    # As in pscl, the argument is for the positive part alone.
    if (is_hurdle) {
      sides <- rep_len(sides, 2)
    }
    sides[[1]] <- bquote(.(sides[[1]]) + offset(.(offset)))
  }
  lapply(sides, function(side) {
    formula[[3]] <- side
    terms <- stats::terms(formula, data = candidates, keep.order = TRUE)
    if (any(vapply(variables_of(terms), is_bar, NA))) {
      refuse(
        "formula",
        "add a random effect in parentheses, as in `+ (1 | g)`; put a condition inside I(), ",
        "or use `hurdle = TRUE`"
      )
    }
    terms
  })
}

# The argument `offset`. R would count it once with a like offset in the formula, and glm() counts both.
offset_beside <- function(offset, formula) {
  is_repeated <- grepl(
    text_of(call("offset", offset)),
    text_of(formula),
    fixed = TRUE
  )
  if (is_repeated) call("I", offset) else offset
}

# The model frame of all rows, with the variables of every side.
frame_of <- function(sides, data) {
  formula <- stats::formula(sides[[1]])
  for (terms in sides[-1]) {
    formula[[3]] <- call("+", formula[[3]], terms[[3]])
  }
  stats::model.frame(formula, data, na.action = stats::na.pass)
}

# A variable has its `label` in R, its `value`, and the call `again` that computes it in new rows. The
# library would compute it within a `wrapper`, if it has one.
variable <- function(expression, value, again = expression) {
  is_operation <- is.call(expression) &&
    !grepl("^[[:alpha:].]", text_of(expression[[1]]))
  wrapper <- if (inherits(value, "Date")) {
    "as.Date"
  } else if (is_operation) {
    "I"
  }
  own <- list(
    label = text_of(expression),
    expression = expression,
    again = again,
    wrapper = wrapper,
    is_plain = is.name(expression) && is.null(wrapper),
    value = if (inherits(value, "Date")) as.double(value) else value
  )
  own$column <- if (own$is_plain) {
    as.character(expression)
  } else if (is.name(expression)) {
    wrapped_text(own, expression)
  } else {
    own$label
  }
  own
}

wrapped_text <- function(variable, expression, ...) {
  library_text(
    if (is.null(variable$wrapper)) {
      expression
    } else {
      call(variable$wrapper, expression)
    },
    ...
  )
}

# The response as one variable, or as its successes and its failures.
response_of <- function(frame) {
  expression <- variables_of(attr(frame, "terms"))[[1]]
  if (NCOL(frame[[1]]) != 2) {
    return(list(variable(
      expression,
      frame[[1]],
      variables_of(attr(frame, "terms"), "predvars")[[1]]
    )))
  }
  is_pair <- is_call_of(expression, "cbind") && length(expression) == 3
  lapply(1:2, function(k) {
    side <- if (is_pair) {
      expression[[k + 1]]
    } else {
      bquote(.(expression)[, .(as.double(k))])
    }
    variable(side, frame[[1]][, k])
  })
}

without_offset <- function(expression) {
  if (is_call_of(expression, "offset")) expression[[2]] else expression
}

# The other variables that these sides use.
predictors_of <- function(frame, sides) {
  used <- unlist(lapply(sides, function(terms) {
    factors <- attr(terms, "factors")
    places <- c(
      if (length(factors)) which(rowSums(factors) > 0),
      attr(terms, "offset")
    )
    lapply(variables_of(terms)[places], text_of)
  }))
  terms <- attr(frame, "terms")
  places <- which(vapply(variables_of(terms), text_of, "") %in% used)
  inner <- function(which) {
    lapply(variables_of(terms, which)[places], without_offset)
  }
  unname(Map(variable, inner("variables"), frame[places], inner("predvars")))
}

field <- function(variables, name) vapply(variables, `[[`, "", name)

# Settles who computes each variable. It returns the variables with their `text` for the library, and the
# columns that it needs. `data` has the plain columns, and `env` whatever else a formula may name.
share_out <- function(variables, data, env, columns, options) {
  given <- stats::setNames(
    lapply(variables, `[[`, "value"),
    field(variables, "column")
  )
  is_plain <- vapply(variables, `[[`, NA, "is_plain")
  sources <- function(which) {
    names <- unique(unlist(lapply(variables[which], function(v) {
      all.vars(v$expression)
    })))
    Filter(
      function(value) NCOL(value) == 1,
      as.list(data)[intersect(names, names(data))]
    )
  }
  joined <- function(...) {
    all <- c(...)
    as_columns(all[!duplicated(names(all))])
  }
  texts <- ifelse(is_plain, field(variables, "label"), "")
  # Under a subset R has learned its knots from all rows, so the library must be told them.
  for (spelling in list(
    function(own) wrapped_text(own, own$expression),
    function(own) {
      wrapped_text(own, written_out(own$again, env, names(data)), "digits17")
    }
  )) {
    is_open <- !nzchar(texts)
    if (!any(is_open)) {
      break
    }
    texts[is_open] <- attended(
      "computes",
      joined(given, sources(is_open), columns),
      options,
      as_utf8(vapply(variables[is_open], spelling, ""), "the formula"),
      as_utf8(field(variables[is_open], "column"), "the formula")
    )
  }
  is_native <- nzchar(texts)
  for (k in seq_along(variables)) {
    variables[[k]]$is_native <- is_native[k]
    variables[[k]]$text <- if (is_native[k]) {
      texts[k]
    } else {
      backticked(variables[[k]]$column)
    }
    variables[[k]]$suffixes <- if (NCOL(given[[k]]) > 1) colnames(given[[k]])
    variables[[k]]$value <- NULL
  }
  list(
    variables = stats::setNames(variables, field(variables, "label")),
    columns = joined(
      given[is_plain | !is_native],
      sources(is_native & !is_plain),
      columns
    )
  )
}

variable_texts <- function(terms, variables) {
  vapply(
    variables_of(terms),
    function(expression) {
      variables[[text_of(without_offset(expression))]]$text %||%
        text_of(expression)
    },
    ""
  )
}

# Each term in the library's words, under its label.
term_texts <- function(terms, variables) {
  texts <- variable_texts(terms, variables)
  product <- function(label) {
    paste(texts[attr(terms, "factors")[, label] > 0], collapse = ":")
  }
  vapply(attr(terms, "term.labels"), product, "")
}

# A right side in the library's words.
side_text <- function(terms, variables) {
  offsets <- variable_texts(terms, variables)[attr(terms, "offset")]
  parts <- c(term_texts(terms, variables), sprintf("offset(%s)", offsets))
  if (!length(parts) || !attr(terms, "intercept")) {
    parts <- c(attr(terms, "intercept"), parts)
  }
  paste(parts, collapse = " + ")
}

# An expression of the library's with each variable as it was written in R.
in_r_language <- function(expression, variables) {
  texts <- vapply(variables, function(own) text_of(str2lang(own$text)), "")
  translate <- function(part, is_argument = FALSE) {
    own <- variables[[match(text_of(part), texts)]]
    if (!is.null(own)) {
      if (identical(own$wrapper, "I") && !is_argument) {
        call("(", own$expression)
      } else {
        own$expression
      }
    } else if (is.call(part)) {
      as.call(c(
        part[[1]],
        lapply(as.list(part)[-1], translate, is_call_of(part, "offset"))
      ))
    } else {
      part
    }
  }
  translate(expression)
}

# Terms that an option names, as text or as a formula, in the library's words.
terms_text <- function(given, variables) {
  if (inherits(given, "formula")) {
    given <- list(given)
  }
  texts <- vapply(
    given,
    function(one) if (is.character(one)) one else text_of(one[[length(one)]]),
    ""
  )
  translate <- function(expression) {
    known <- variables[[text_of(expression)]]
    if (!is.null(known)) {
      known$text
    } else if (
      is_call_of(expression, "(") &&
        !is.null(variables[[text_of(expression[[2]])]])
    ) {
      translate(expression[[2]])
    } else if (
      is.call(expression) &&
        length(expression) == 3 &&
        text_of(expression[[1]]) %in% c("`+`", "`:`", "`*`", "`|`")
    ) {
      paste(
        translate(expression[[2]]),
        as.character(expression[[1]]),
        translate(expression[[3]])
      )
    } else {
      text_of(expression)
    }
  }
  vapply(
    texts,
    function(text) {
      tryCatch(translate(str2lang(text)), error = function(e) text)
    },
    ""
  )
}

# Names of terms or of coefficients as R has them.
in_r_words <- function(texts, variables, are_coefficients = FALSE) {
  for (own in variables) {
    # In the name of a coefficient, R writes 2L as 2.
    if (are_coefficients) {
      own$label <- deparse1(
        own$expression,
        width.cutoff = 500L,
        backtick = TRUE,
        control = "niceNames"
      )
    }
    if (
      own$text != own$label && (are_coefficients || !startsWith(own$text, "I("))
    ) {
      texts <- gsub(own$text, own$label, texts, fixed = TRUE)
    }
    for (k in rev(seq_along(if (are_coefficients) own$suffixes))) {
      pattern <- paste0("(^|:)\\Q", own$label, k, "\\E(?=:|$)")
      name <- gsub(
        "\\",
        "\\\\",
        paste0(own$label, own$suffixes[k]),
        fixed = TRUE
      )
      texts <- gsub(pattern, paste0("\\1", name), texts, perl = TRUE)
    }
  }
  texts
}
