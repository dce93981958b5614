\name{ranef.robglm}
\alias{fixef}
\alias{ranef}
\alias{VarCorr}
\alias{fixef.robglm}
\alias{ranef.robglm}
\alias{VarCorr.robglm}
\title{The Parts of a Mixed Model}
\description{
  A formula may have random effects as lme4 writes them, such as \code{(1 | site)}. These generics of the package nlme
  give the coefficients, each group's own effects, and how much those vary.
}
\usage{
\method{fixef}{robglm}(object, ...)
\method{ranef}{robglm}(object, ...)
\method{VarCorr}{robglm}(x, sigma = 1, ...)
}
\arguments{
  \item{object, x}{a result of \code{\link{robglm_select}} or \code{\link{robglm_fit}}.}
  \item{sigma}{an argument of the generic, which is refused.}
  \item{\dots}{unused.}
}
\value{
  \code{ranef} gives a data frame for each grouping, with a row for each group that triage kept. Its attribute
  \code{std_error} has the standard errors.

  \code{VarCorr} gives a covariance matrix for each term, with the attributes \code{stddev}, \code{correlation} and
  \code{intervals}. \code{as.data.frame} makes one table of them.
}
\examples{
fit <- robglm_fit(log(weight) ~ Time + (Time | Chick), data = ChickWeight)
fixef(fit)
VarCorr(fit)
head(ranef(fit)$Chick)
}
