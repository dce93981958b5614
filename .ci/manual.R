# Runs the manual's examples, and compares the README's with the command line.

examples <- function(page) {
  text <- paste(readLines(page), collapse = "\n")
  regmatches(text, gregexpr("(?s)```r\n\\K.*?(?=```)", text, perl = TRUE))[[1]]
}
program <- function(...) {
  arguments <- c("run", "--quiet", "--", ..., "--format", "csv")
  read.csv(text = system2("cargo", shQuote(arguments), stdout = TRUE))
}

eval(parse(text = examples("README.md")))
theirs <- tempfile()
ours <- tempfile()
robglm_save(result, ours)
invisible(program("select", "data/stars.csv", "log.light ~ .", "--goal", "explain", "--save", theirs))
means <- unname(predict(result, stars))
stopifnot(
  all.equal(means, program("predict", ours, "data/stars.csv")$prediction),
  all.equal(means, unname(predict(robglm_load(theirs), stars)))
)
eval(parse(text = examples("docs/r.md")))
