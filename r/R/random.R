# The generics of nlme and lme4.

variance_parameters <- function(object) {
  sum(
    lengths(lapply(fit_json(object)$random_effects, `[[`, "correlations")) + 1
  )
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
  print(as.data.frame(x), ..., row.names = FALSE)
  invisible(x)
}
