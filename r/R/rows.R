# Which rows are used: `subset` and `na.action`.

pick <- function(value, rows) {
  if (is.null(dim(value))) value[rows] else value[rows, , drop = FALSE]
}

# The library gets the rows of the data in their order, so that they keep their numbers, and then the further
# copies of any that the subset repeats. It returns the `places` of those rows in the data if there are
# copies, and the subset's `rows` among them with their `names`. As in glm(), a row may be NA.
subset_rows <- function(subset, frame) {
  all <- seq_len(nrow(frame))
  if (is.null(subset)) {
    return(list(rows = all, names = attr(frame, "row.names")))
  }
  rows <- if (is.character(subset)) {
    match(subset, row.names(frame))
  } else {
    all[subset]
  }
  if (all(is.na(rows))) {
    refuse("data", "no row is in the subset")
  }
  names <- attr(frame[rows, 0], "row.names")
  is_copy <- duplicated(rows, incomparables = NA)
  places <- if (any(is_copy)) c(all, rows[is_copy])
  list(
    rows = replace(rows, is_copy, length(all) + seq_len(sum(is_copy))),
    names = names,
    places = places
  )
}

# Applies `na.action` to some rows of a frame. It returns the frame with any cells that were filled in,
# the rows that were `dropped`, and the `class` that says whether results have a place for those.
treat_missing <- function(frame, rows, na.action) {
  if (!anyNA(frame, recursive = TRUE) || is.null(na.action)) {
    return(list(frame = frame, dropped = integer(), class = "omit"))
  }
  before <- pick(frame, rows)
  after <- match.fun(na.action)(before)
  kept <- rows[match(row.names(after), row.names(before))]
  if (anyNA(pick(frame, kept)) && !anyNA(after)) {
    frame[kept, ] <- after
  }
  list(
    frame = frame,
    dropped = setdiff(rows, kept),
    class = class(attr(after, "na.action"))
  )
}

# The places in the data of some of the library's rows.
places_of <- function(object, rows) object[["places"]][rows] %||% rows

given_rows <- function(object) {
  max(places_of(object, seq_len(nrow(object$frame))))
}

is_kept <- function(object) {
  if (is_hurdle(object)) {
    return(
      is_kept(object$zero) &
        !object$rows %in% object$positive$rows[!is_kept(object$positive)]
    )
  }
  !places_of(object, object$rows) %in% object$set_aside$row
}

# Values of the rows in use, with their names, and with NA for the others under `na.exclude`.
by_row <- function(object, values) {
  if (is.matrix(values)) {
    rownames(values) <- object$row_names
  } else {
    names(values) <- object$row_names
  }
  stats::naresid(object$na.action, values)
}
