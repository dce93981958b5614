# From a formula that R evaluates to one that the library reads.
#
# R computes every variable. Where the library would compute the same values from plain columns, it gets
# the expression. It then knows that `log(x)` is made of `x`, and its model predicts without R. Any other
# variable goes as a column that is named by its call.

text_of <- function(expression) deparse1(expression, width.cutoff = 500L, backtick = TRUE)

# The library writes its numbers out, and names no package.
library_text <- function(expression) {
  before <- options(scipen = 10)
  on.exit(options(before))
  text <- deparse1(expression, width.cutoff = 500L, backtick = TRUE, control = "niceNames")
  gsub("\\b(base|stats|splines)::", "", text)
}

backticked <- function(name) paste0("`", gsub("([`\\\\])", "\\\\\\1", name), "`")

is_call_of <- function(expression, name) is.call(expression) && identical(expression[[1]], as.name(name))

variables_of <- function(terms, which = "variables") as.list(attr(terms, which))[-1]

# The terms of the right side, or of both right sides of a hurdle. `.` stands for the `candidates`.
sides_of <- function(formula, candidates, offset, is_hurdle) {
  if (length(formula) != 3) {
    refuse("formula", "the formula needs a response and `~`, as in `y ~ a + b`")
  }
  right <- formula[[3]]
  sides <- if (is_hurdle && is_call_of(right, "|")) as.list(right)[-1] else list(right)
  if (!is.null(offset)) sides[[1]] <- bquote(.(sides[[1]]) + offset(.(offset)))
  lapply(sides, function(side) {
    formula[[3]] <- side
    terms <- stats::terms(formula, data = candidates, keep.order = TRUE)
    if (any(vapply(variables_of(terms), is_call_of, NA, "|"))) {
      refuse("formula", "`|` gives no random effects here; put a condition inside I(), ",
             "name the column as `cluster`, or use `hurdle = TRUE`")
    }
    terms
  })
}

# The model frame of all rows, with the variables of every side.
frame_of <- function(sides, data) {
  formula <- stats::formula(sides[[1]])
  for (terms in sides[-1]) formula[[3]] <- call("+", formula[[3]], terms[[3]])
  stats::model.frame(formula, data, na.action = stats::na.pass)
}

# A variable has its `label` in R, its `value`, the call `again` that computes it in new rows, and the
# `text` by which the library would compute it.
variable <- function(expression, value, again = expression) {
  is_operation <- is.call(expression) && !grepl("^[[:alpha:].]", text_of(expression[[1]]))
  wrapper <- if (inherits(value, "Date")) "as.Date" else if (is_operation) "I"
  text <- library_text(if (is.null(wrapper)) expression else call(wrapper, expression))
  is_plain <- is.name(expression) && is.null(wrapper)
  column <- if (is.name(expression)) text else text_of(expression)
  list(
    label = text_of(expression), expression = expression, again = again, is_plain = is_plain,
    value = if (inherits(value, "Date")) as.double(value) else value,
    text = text, column = if (is_plain) as.character(expression) else column
  )
}

# The response as one variable, or as its successes and its failures.
response_of <- function(frame) {
  expression <- variables_of(attr(frame, "terms"))[[1]]
  if (NCOL(frame[[1]]) != 2) {
    return(list(variable(expression, frame[[1]], variables_of(attr(frame, "terms"), "predvars")[[1]])))
  }
  is_pair <- is_call_of(expression, "cbind") && length(expression) == 3
  lapply(1:2, function(k) {
    side <- if (is_pair) expression[[k + 1]] else bquote(.(expression)[, .(as.double(k))])
    variable(side, frame[[1]][, k])
  })
}

without_offset <- function(expression) if (is_call_of(expression, "offset")) expression[[2]] else expression

# The other variables that these sides use.
predictors_of <- function(frame, sides) {
  used <- unlist(lapply(sides, function(terms) {
    factors <- attr(terms, "factors")
    places <- c(if (length(factors)) which(rowSums(factors) > 0), attr(terms, "offset"))
    lapply(variables_of(terms)[places], text_of)
  }))
  terms <- attr(frame, "terms")
  places <- which(vapply(variables_of(terms), text_of, "") %in% used)
  inner <- function(which) lapply(variables_of(terms, which)[places], without_offset)
  unname(Map(variable, inner("variables"), frame[places], inner("predvars")))
}

field <- function(variables, name) vapply(variables, `[[`, "", name)

# Settles who computes each variable. It returns the variables with their final `text`, and the columns
# that the library needs. `find` gives a plain column, or NULL if there is none of that name.
share_out <- function(variables, find, columns, options) {
  given <- stats::setNames(lapply(variables, `[[`, "value"), field(variables, "column"))
  is_plain <- vapply(variables, `[[`, NA, "is_plain")
  sources <- function(which) {
    names <- unique(unlist(lapply(variables[which], function(v) all.vars(v$expression))))
    Filter(Negate(is.null), stats::setNames(lapply(names, find), names))
  }
  joined <- function(...) {
    all <- c(...)
    as_columns(all[!duplicated(names(all))])
  }
  is_native <- is_plain
  if (!all(is_plain)) {
    calls <- variables[!is_plain]
    is_native[!is_plain] <- attended(
      "computes", joined(given, sources(!is_plain), columns), options,
      enc2utf8(field(calls, "text")), enc2utf8(field(calls, "column"))
    )
  }
  for (k in seq_along(variables)) {
    variables[[k]]$is_native <- is_native[k]
    if (!is_native[k]) variables[[k]]$text <- backticked(variables[[k]]$column)
    variables[[k]]$suffixes <- if (NCOL(given[[k]]) > 1) colnames(given[[k]])
    variables[[k]]$value <- NULL
  }
  list(
    variables = stats::setNames(variables, field(variables, "label")),
    columns = joined(given[is_plain | !is_native], sources(is_native & !is_plain), columns)
  )
}

# A right side in the library's words.
side_text <- function(terms, variables) {
  texts <- vapply(variables_of(terms), function(expression) {
    variables[[text_of(without_offset(expression))]]$text %||% text_of(expression)
  }, "")
  factors <- attr(terms, "factors")
  products <- vapply(seq_along(attr(terms, "term.labels")), function(term) {
    paste(texts[factors[, term] > 0], collapse = ":")
  }, "")
  parts <- c(products, sprintf("offset(%s)", texts[attr(terms, "offset")]))
  if (!length(parts) || !attr(terms, "intercept")) parts <- c(attr(terms, "intercept"), parts)
  paste(parts, collapse = " + ")
}

# Terms that an option names, as text or as a formula, in the library's words.
terms_text <- function(given, variables) {
  if (inherits(given, "formula")) given <- list(given)
  texts <- vapply(given, function(one) if (is.character(one)) one else text_of(one[[length(one)]]), "")
  translate <- function(expression) {
    known <- variables[[text_of(expression)]]
    if (!is.null(known)) {
      known$text
    } else if (is.call(expression) && length(expression) == 3 &&
      text_of(expression[[1]]) %in% c("`+`", "`:`", "`*`", "`|`")) {
      paste(translate(expression[[2]]), as.character(expression[[1]]), translate(expression[[3]]))
    } else {
      text_of(expression)
    }
  }
  vapply(texts, function(text) tryCatch(translate(str2lang(text)), error = function(e) text), "")
}

# Names of terms or of coefficients as R has them.
in_r_words <- function(texts, variables, are_coefficients = FALSE) {
  for (own in variables) {
    if (own$text != own$label && (are_coefficients || !startsWith(own$text, "I("))) {
      texts <- gsub(own$text, own$label, texts, fixed = TRUE)
    }
    for (k in rev(seq_along(if (are_coefficients) own$suffixes))) {
      pattern <- paste0("(^|:)\\Q", own$label, k, "\\E(?=:|$)")
      name <- gsub("\\", "\\\\", paste0(own$label, own$suffixes[k]), fixed = TRUE)
      texts <- gsub(pattern, paste0("\\1", name), texts, perl = TRUE)
    }
  }
  texts
}
