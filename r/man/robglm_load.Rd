\name{robglm_load}
\alias{robglm_load}
\alias{robglm_save}
\alias{predict.robglm_model}
\alias{robglm_evaluate}
\alias{robglm_effects}
\alias{robglm_contrast}
\title{Save, Load and Use a Model}
\description{
  A model's file is the one that the command line and the package for Python use. A model predicts,
  measures its predictions on rows with a response, gives each variable's average effect on the
  response, and gives any function of its coefficients with an interval.
}
\usage{
robglm_save(object, path, force = FALSE)
robglm_load(path)

\method{predict}{robglm_model}(object, newdata = NULL, 
        type = c("link", "response", "terms"),
        se.fit = FALSE, interval = c("none", "confidence", "prediction"),
        level = 0.95, na.action = stats::na.pass, terms = NULL,
        re.form = NULL, allow.new.levels = TRUE, ...)

robglm_evaluate(object, newdata = NULL, ...)
robglm_effects(object, newdata = NULL, ...)
robglm_contrast(object, expression, level = 0.95)
}
\arguments{
  \item{object}{a fit, a selection, or a model that was loaded. Under the goal \code{"predict"} the
    model of a selection is its average of models.}
  \item{path}{the model's file.}
  \item{force}{whether to replace a file that is no model file.}
  \item{newdata}{a data frame. By default the rows are those that were fitted.}
  \item{type}{the scale of the predictions. For a hurdle, or with an interval, it is \code{"response"}.}
  \item{terms}{the terms that are wanted under \code{type = "terms"}.}
  \item{allow.new.levels}{it must be \code{TRUE}, since a new group always gets the mean over all groups.}
  \item{re.form}{under random effects, \code{NA} leaves out the groups' effects, as in lme4. For the mean over all
    groups, give \code{groups = "new"}.}
  \item{se.fit}{whether to give standard errors too.}
  \item{interval}{an interval for the mean, or for one new response.}
  \item{level}{its confidence.}
  \item{na.action}{what becomes of incomplete rows of \code{newdata}. By default they get \code{NA}.}
  \item{expression}{text with arithmetic on the coefficients, by the names that \code{print} shows.}
  \item{\dots}{\link[=robglm_options]{options} such as \code{unseen}, and \code{by} or \code{ratio} for effects.}
}
\details{
  Loading runs no code. If a model's formula calls a function that robglm lacks, the error names it, and
  \code{newdata} must have those values in a column that is named by the call. \code{saveRDS} keeps a
  whole result, which computes them itself.
}
\value{
  \code{predict} gives a vector, a matrix with an interval, or a list with \code{se.fit}.
  \code{robglm_effects} gives a data frame, and \code{robglm_evaluate} and \code{robglm_contrast} named numbers.
}
\examples{
fit <- robglm_fit(breaks ~ wool + tension, quasipoisson, warpbreaks)
path <- tempfile(fileext = ".json")
robglm_save(fit, path)
model <- robglm_load(path)
predict(model, head(warpbreaks), interval = "confidence")
robglm_effects(model, warpbreaks)
robglm_contrast(model, "tensionH - tensionM")
}
