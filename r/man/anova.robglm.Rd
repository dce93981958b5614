\name{anova.robglm}
\alias{anova.robglm}
\alias{drop1.robglm}
\alias{add1.robglm}
\alias{robglm_compare}
\title{Tests of Nested Models}
\description{
  These test terms or whole models against each other, as for \code{\link[stats]{glm}}. Every model is fitted to the rows
  that triage has kept for the largest.
}
\usage{
\method{anova}{robglm}(object, ..., dispersion = NULL, test = NULL)
\method{drop1}{robglm}(object, scope, scale = 0, test = "none", k = 2, ...)
\method{add1}{robglm}(object, scope, scale = 0, test = "none", k = 2, ...)
robglm_compare(larger, smaller)
}
\arguments{
  \item{object, larger}{a result of \code{\link{robglm_select}} or \code{\link{robglm_fit}}.}
  \item{\dots}{for \code{anova}, other results of the same data.}
  \item{test}{\code{"Chisq"}, \code{"LRT"}, \code{"F"} or \code{"Wald"}. By default \code{anova} has F tests if the family has a scale.}
  \item{scope}{the terms to drop or to add, as a formula or as labels. By default \code{add1} tries the candidates that a
    selection has left out.}
  \item{k}{the cost of a coefficient in the column AIC.}
  \item{dispersion, scale}{these are refused, since a result has its own dispersion.}
  \item{smaller}{a result, or a formula such as \code{. ~ . - x}.}
}
\details{
  A likelihood ratio needs a fit by maximum likelihood or triage, with the family's own variance and no imputed cells. Any
  other fit has Wald's test with its own covariance, or under \code{"LRT"} a scaled quasi-deviance test. Separated data have
  the penalised likelihood ratio. The heading of a table names its tests. None allows for a selection.
}
\value{A table of class \code{anova}. \code{robglm_compare} gives a data frame of every test that suits the fit.}
\examples{
fit <- robglm_fit(breaks ~ wool * tension, quasipoisson, warpbreaks)
anova(fit)
drop1(fit, test = "F")
robglm_compare(fit, . ~ tension)
}
