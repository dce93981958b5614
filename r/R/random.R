# Random effects: their place in a formula, and the generics of nlme and lme4.

is_bar <- function(expression) {
  is_call_of(expression, "|") || is_call_of(expression, "||")
}

is_random_term <- function(expression) {
  is_call_of(expression, "(") &&
    (is_bar(expression[[2]]) || is_random_term(expression[[2]]))
}

# The `fixed` part of a right side, which is NULL if nothing is left, and its `random` terms without their
# parentheses.
parted <- function(side) {
  if (is_random_term(side)) {
    return(
      if (is_bar(side[[2]])) {
        list(random = list(side[[2]]))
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
  list(fixed = fixed, random = c(left$random, right$random))
}

random_terms <- function(formula) parted(formula[[length(formula)]])$random

fixed_formula <- function(formula) {
  formula[[length(formula)]] <- parted(formula[[length(formula)]])$fixed %||% 1
  formula
}

with_random_terms <- function(formula, bars) {
  formula[[3]] <- Reduce(
    function(side, bar) call("+", side, call("(", bar)),
    bars,
    formula[[3]]
  )
  formula
}

# For each random term, the terms of its effects, or those of its groups.
sides_of_bars <- function(formula, part) {
  lapply(random_terms(formula), function(bar) {
    formula[[3]] <- bar[[c(effects = 2, groups = 3)[[part]]]]
    stats::terms(formula, keep.order = TRUE)
  })
}

# The random terms in the library's words.
random_texts <- function(formula, variables) {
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
  text <- function(bar, effects) {
    sprintf(
      "(%s %s %s)",
      side_text(effects, variables),
      as.character(bar[[1]]),
      groups_text(bar[[3]])
    )
  }
  as.character(Map(
    text,
    random_terms(formula),
    sides_of_bars(formula, "effects")
  ))
}

is_mixed <- function(object) inherits(object, "robglm_mixed")

variance_parameters <- function(object) {
  sum(
    lengths(lapply(fit_json(object)$random_effects, `[[`, "correlations")) + 1
  )
}

# For what takes the rows to be independent.
require_independent <- function(object, what, instead) {
  if (is_mixed(object)) {
    refuse("option", "a model with random effects has no ", what, "; ", instead)
  }
  invisible(object)
}

# The library's option `groups`, from lme4's argument.
groups_of <- function(re.form) {
  if (is.null(re.form)) {
    return(NULL)
  }
  is_none <- if (inherits(re.form, "formula")) {
    !length(random_terms(re.form))
  } else {
    identical(re.form, NA)
  }
  if (!is_none) {
    refuse(
      "option",
      "`re.form` must be NULL for all the random effects, or NA for none"
    )
  }
  "typical"
}

# The lines of a result's `random_effects` or `group_effects`, with R's names for the groups and the terms.
random_frame <- function(object, field, columns) {
  if (!is_mixed(object)) {
    refuse("option", "the model has no random effects")
  }
  frame <- as_frame(
    fit_json(object)[[field]],
    c(list(group = "", term = ""), columns)
  )
  frame$term <- in_r_words(
    frame$term,
    object$variables,
    are_coefficients = TRUE
  )
  frame
}

fixef.robglm <- function(object, ...) coef(object, complete = FALSE)

ranef.robglm <- function(object, ...) {
  effects <- random_frame(
    object,
    "group_effects",
    c(list(level = ""), numbers("estimate", "std_error"))
  )
  of_group <- function(own) {
    # The levels are in the order that R gives their column.
    levels <- unique(own$level)
    levels <- levels[order(match(
      levels,
      levels(factor(object$frame[[own$group[1]]]))
    ))]
    table <- function(values) {
      places <- list(
        factor(own$level, levels),
        factor(own$term, unique(own$term))
      )
      as.data.frame(tapply(values, places, identity))
    }
    structure(table(own$estimate), std_error = table(own$std_error))
  }
  lapply(split(effects, factor(effects$group, unique(effects$group))), of_group)
}

VarCorr.robglm <- function(x, sigma = 1, ...) {
  # nolint: object_name_linter.
  refuse_arguments(
    list(sigma = if (!missing(sigma)) sigma),
    "sigma",
    no_other_dispersion
  )
  lines <- random_frame(
    x,
    "random_effects",
    numbers("std_dev", "lower", "upper")
  )
  lines$upper[is.na(lines$upper)] <- Inf
  correlations <- lapply(fit_json(x)$random_effects, function(line) {
    as.double(unlist(line$correlations))
  })
  of_term <- function(places) {
    own <- lines[places, ]
    correlation <- structure(
      diag(length(places)),
      dimnames = list(own$term, own$term)
    )
    correlation[upper.tri(correlation)] <- unlist(correlations[places])
    correlation[lower.tri(correlation)] <- t(correlation)[lower.tri(
      correlation
    )]
    structure(
      correlation * tcrossprod(own$std_dev),
      stddev = stats::setNames(own$std_dev, own$term),
      correlation = correlation,
      intervals = structure(
        cbind(own$lower, own$upper),
        dimnames = list(own$term, c("2.5 %", "97.5 %"))
      )
    )
  }
  is_first <- lengths(correlations) == 0
  terms <- lapply(split(seq_along(is_first), cumsum(is_first)), of_term)
  scale <- if (x$figures$has_scale) x$figures$scale
  structure(
    terms,
    names = make.unique(lines$group[is_first]),
    sc = scale,
    class = "VarCorr.robglm"
  )
}

# The columns are lme4's, and then the ends of the intervals of the standard deviations.
as.data.frame.VarCorr.robglm <- function(
  x,
  row.names = NULL,
  optional = FALSE,
  ...
) {
  # nolint
  of_term <- function(covariance, group) {
    pairs <- rbind(
      cbind(seq_len(nrow(covariance)), NA),
      which(upper.tri(covariance), arr.ind = TRUE)
    )
    ends <- attr(covariance, "intervals")[
      replace(pairs[, 1], !is.na(pairs[, 2]), NA),
      ,
      drop = FALSE
    ]
    data.frame(
      grp = group,
      var1 = rownames(covariance)[pairs[, 1]],
      var2 = rownames(covariance)[pairs[, 2]],
      vcov = c(diag(covariance), covariance[upper.tri(covariance)]),
      sdcor = c(
        attr(covariance, "stddev"),
        attr(covariance, "correlation")[upper.tri(covariance)]
      ),
      lower = unname(ends[, 1]),
      upper = unname(ends[, 2])
    )
  }
  residual <- lapply(attr(x, "sc"), function(scale) {
    list("Residual", NA, NA, scale^2, scale, NA, NA)
  })
  `row.names<-`(
    do.call(rbind, unname(c(Map(of_term, x, names(x)), residual))),
    row.names
  )
}

print.VarCorr.robglm <- function(x, ...) {
  # nolint: object_name_linter.
  print(as.data.frame(x), ..., row.names = FALSE)
  invisible(x)
}
