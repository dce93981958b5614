\name{robglm-methods}
\alias{robglm-methods}
\alias{print.robglm}
\alias{summary.robglm}
\alias{coef.robglm}
\alias{vcov.robglm}
\alias{confint.robglm}
\alias{fitted.robglm}
\alias{residuals.robglm}
\alias{deviance.robglm}
\alias{logLik.robglm}
\alias{nobs.robglm}
\alias{formula.robglm}
\alias{plot.robglm}
\alias{tidy.robglm}
\alias{glance.robglm}
\alias{augment.robglm}
\title{Methods for a Fit or a Selection}
\description{
  They work as for \code{\link[stats]{glm}}, and so do \code{print}, \code{summary}, \code{coef},
  \code{fitted}, \code{deviance}, \code{logLik}, \code{nobs}, \code{df.residual}, \code{weights},
  \code{model.frame}, \code{formula} and \code{update}. After a
  selection they describe the chosen model, and its plain intervals and p-values are optimistic.
}
\usage{
\method{vcov}{robglm}(object, complete = TRUE, ...)
\method{confint}{robglm}(object, parm, level = 0.95, ...)
\method{residuals}{robglm}(object, type = c("deviance", "pearson", "response"), ...)
\method{plot}{robglm}(x, which = 1:2, ...)
\method{tidy}{robglm}(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...)
\method{augment}{robglm}(x, data = NULL, newdata = NULL, type.predict = NULL,
        se_fit = FALSE, ...)
}
\arguments{
  \item{object, x}{a result of \code{\link{robglm_select}} or \code{\link{robglm_fit}}.}
  \item{complete}{whether aliased coefficients have rows of \code{NA}.}
  \item{parm}{the coefficients wanted, by name or number.}
  \item{level, conf.level}{the confidence of Wald's intervals.}
  \item{type}{the kind of residual. A hurdle has only \code{"response"}.}
  \item{which}{1 plots the residuals against the means, and 2 each row's weight. Crosses mark the rows
    set aside.}
  \item{conf.int, exponentiate}{whether to add intervals, and whether to give ratios.}
  \item{data}{the data of the fit, to have all of its columns.}
  \item{newdata}{other rows to predict.}
  \item{type.predict}{the \code{type} of \code{\link{predict.robglm_model}}.}
  \item{se_fit}{whether to add the standard errors of the predictions.}
  \item{\dots}{graphical parameters for \code{plot}. The others ignore them.}
}
\details{
  \code{logLik} is that of the rows kept, and \code{NA} for an estimator without a likelihood.
  \code{tidy}, \code{glance} and \code{augment} are for the package broom.
}
\examples{
fit <- robglm_fit(stack.loss ~ ., data = stackloss)
confint(fit)
coef(update(fit, . ~ . - Acid.Conc.))
plot(fit)
}
