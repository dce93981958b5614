# The terms of a formula that give groups of rows their own effects: random ones, absorb() and strata().

is_bar <- function(expression) {
  is_call_of(expression, "|") || is_call_of(expression, "||")
}

is_absorbing <- function(expression) {
  is_call_of(expression, "absorb") || is_call_of(expression, "strata")
}

is_group_term <- function(expression) {
  is_absorbing(expression) ||
    is_call_of(expression, "(") &&
      (is_bar(expression[[2]]) || is_group_term(expression[[2]]))
}

# The `fixed` part of a right side, which is NULL if nothing is left, and its terms of `groups` without any
# parentheses.
parted <- function(side) {
  if (is_group_term(side)) {
    return(
      if (is_absorbing(side)) {
        list(groups = list(side))
      } else if (is_bar(side[[2]])) {
        list(groups = list(side[[2]]))
      } else {
        parted(side[[2]])
      }
    )
  }
  if (!(is_call_of(side, "+") || is_call_of(side, "-")) || length(side) != 3) {
    return(list(fixed = side))
  }
  left <- parted(side[[2]])
  right <- if (is_call_of(side, "+")) {
    parted(side[[3]])
  } else {
    list(fixed = side[[3]])
  }
  fixed <- if (is.null(right$fixed)) {
    left$fixed
  } else if (is.null(left$fixed) && is_call_of(side, "+")) {
    right$fixed
  } else {
    as.call(list(side[[1]], left$fixed %||% 1, right$fixed))
  }
  list(fixed = fixed, groups = c(left$groups, right$groups))
}

group_terms <- function(formula) parted(formula[[length(formula)]])$groups

random_terms <- function(formula) Filter(is_bar, group_terms(formula))

fixed_formula <- function(formula) {
  formula[[length(formula)]] <- parted(formula[[length(formula)]])$fixed %||% 1
  formula
}

with_group_terms <- function(formula, terms) {
  add <- function(side, term) {
    call("+", side, if (is_bar(term)) call("(", term) else term)
  }
  formula[[3]] <- Reduce(add, terms, formula[[3]])
  formula
}

# What names the groups of such a term.
groups_in <- function(term) {
  if (is_bar(term)) list(term[[3]]) else as.list(term)[-1]
}

terms_with_side <- function(side, formula) {
  formula[[3]] <- side
  stats::terms(formula, keep.order = TRUE)
}

sides_of_effects <- function(formula) {
  lapply(lapply(random_terms(formula), `[[`, 2), terms_with_side, formula)
}

sides_of_groups <- function(formula) {
  lapply(
    do.call(c, lapply(group_terms(formula), groups_in), quote = TRUE),
    terms_with_side,
    formula
  )
}

# Those terms in the library's words.
group_texts <- function(formula, variables) {
  groups_text <- function(expression) {
    if (is_call_of(expression, "(")) {
      paste0("(", groups_text(expression[[2]]), ")")
    } else if (is_call_of(expression, ":") || is_call_of(expression, "/")) {
      paste0(
        groups_text(expression[[2]]),
        as.character(expression[[1]]),
        groups_text(expression[[3]])
      )
    } else {
      variables[[text_of(expression)]]$text %||% text_of(expression)
    }
  }
  text <- function(term) {
    name <- as.character(term[[1]])
    groups <- toString(vapply(groups_in(term), groups_text, ""))
    if (is_absorbing(term)) {
      if (any(nzchar(names(term)))) {
        refuse("formula", name, "() takes only columns")
      }
      return(sprintf("%s(%s)", name, groups))
    }
    sprintf(
      "(%s %s %s)",
      side_text(terms_with_side(term[[2]], formula), variables),
      name,
      groups
    )
  }
  vapply(group_terms(formula), text, "")
}

is_mixed <- function(object) inherits(object, "robglm_mixed")

is_absorbed <- function(object) inherits(object, "robglm_absorbed")

# For what takes the rows to be independent.
require_independent <- function(object, what, instead) {
  if (is_mixed(object) || is_absorbed(object)) {
    refuse(
      "option",
      "a model with random or absorbed effects has no ",
      what,
      "; ",
      instead
    )
  }
  invisible(object)
}

# For what needs the errors of a whole linear predictor.
require_unabsorbed <- function(object) {
  if (is_absorbed(object)) {
    refuse(
      "option",
      "the errors of absorbed effects are not known, so no mean has one; ",
      "use the coefficients, or robglm_effects()"
    )
  }
  invisible(object)
}
