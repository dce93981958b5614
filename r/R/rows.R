# Which rows are used: `subset` and `na.action`.

pick <- function(value, rows) if (is.null(dim(value))) value[rows] else value[rows, , drop = FALSE]

subset_rows <- function(subset, frame) {
  all <- seq_len(nrow(frame))
  if (is.null(subset)) {
    return(all)
  }
  rows <- if (is.character(subset)) match(subset, row.names(frame)) else all[subset]
  if (all(is.na(rows))) refuse("data", "no row is in the subset")
  rows[!is.na(rows)]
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
  if (anyNA(pick(frame, kept)) && !anyNA(after)) frame[kept, ] <- after
  list(frame = frame, dropped = setdiff(rows, kept), class = class(attr(after, "na.action")))
}
