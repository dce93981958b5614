# The library compares each level of a factor with the first. Where R would use other contrasts, as for
# an ordered factor, its coefficients are a linear function of the library's.

has_other_contrasts <- function(value) {
  usual <- getOption("contrasts")[[1 + is.ordered(value)]]
  is_category <- is.factor(value) || is.character(value) || is.logical(value)
  is_category && !identical(attr(value, "contrasts") %||% usual, "contr.treatment")
}

check_contrasts <- function(variable) {
  given <- attr(variable$value, "contrasts")
  if (is.matrix(given) && ncol(given) < nrow(given) - 1) {
    refuse("formula", "`", variable$label, "` has fewer contrasts than its levels need; ",
           "use those contrasts as columns of numbers")
  }
}

# The matrix that gives R's coefficients from those that the library has estimated. It is NULL if R
# would make other columns of the model's terms, as it does of chosen forms.
recoding <- function(own, frame) {
  terms <- stats::delete.response(stats::terms(own$formula))
  names <- grep("^offset\\(", vapply(variables_of(terms), text_of, ""), invert = TRUE, value = TRUE)
  places <- match(names, vapply(variables_of(attr(frame, "terms")), text_of, ""))
  if (anyNA(places) || !any(vapply(frame[places], has_other_contrasts, NA))) {
    return(NULL)
  }
  # The order in which variables are first named settles the names of their products.
  named <- paste(names[order(places)], collapse = " + ")
  chosen <- paste(c(attr(terms, "intercept"), attr(terms, "term.labels")), collapse = " + ")
  terms <- stats::terms(stats::as.formula(sprintf("~ (%s) - (%s) + %s", named, named, chosen)))
  frame <- stats::na.omit(frame[own$rows, places, drop = FALSE])
  is_category <- !vapply(frame, function(value) is.numeric(unclass(value)) && !is.factor(value), NA)
  frame[is_category] <- lapply(frame[is_category], function(value) {
    if (is.factor(value) && all(table(value) > 0)) value else factor(value)
  })
  if (any(vapply(frame[is_category], nlevels, 0) < 2)) {
    return(NULL)
  }
  attr(frame, "terms") <- terms
  treatment <- lapply(frame[is_category], function(value) "contr.treatment")
  ours <- stats::model.matrix(terms, frame, treatment)
  theirs <- stats::model.matrix(terms, frame)
  if (ncol(theirs) == ncol(ours) && setequal(colnames(ours), own$table$name)) {
    qr.coef(qr(theirs), ours[, own$table$name[!is.na(own$table$estimate)], drop = FALSE])
  }
}

in_r_contrasts <- function(own, frame) {
  map <- recoding(own, frame)
  if (is.null(map)) {
    return(own)
  }
  is_estimated <- !is.na(own$table$estimate)
  own$covariance <- map %*% own$covariance[is_estimated, is_estimated] %*% t(map)
  estimate <- unname(drop(map %*% own$table$estimate[is_estimated]))
  std_error <- sqrt(unname(diag(own$covariance)))
  freedom <- min(own$table$degrees_of_freedom[is_estimated])
  reach <- critical_value(0.95, freedom) * std_error
  table <- data.frame(
    name = rownames(map), estimate, std_error, statistic = estimate / std_error,
    p_value = 2 * stats::pt(-abs(estimate / std_error), if (is.na(freedom)) Inf else freedom),
    degrees_of_freedom = freedom, lower = estimate - reach, upper = estimate + reach
  )
  # A coefficient that the recoding leaves alone keeps its own test and interval.
  is_same <- rowSums(abs(map - outer(rownames(map), colnames(map), "=="))) < 1e-8
  is_same <- is_same %in% TRUE & table$name %in% own$table$name
  table[is_same, ] <- own$table[match(table$name[is_same], own$table$name), names(table)]
  own$line_names[!own$line_names %in% table$name[is_same]] <- NA
  own$table <- table
  own$is_recoded <- TRUE
  own
}

critical_value <- function(level, freedom) {
  stats::qt((1 + level) / 2, ifelse(is.na(freedom), Inf, freedom))
}
