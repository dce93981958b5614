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
\alias{weights.robglm}
\alias{as.glm}
\alias{tidy.robglm}
\alias{glance.robglm}
\alias{augment.robglm}
\title{Methods for a Fit or a Selection}
\description{
  They work as for \code{\link[stats]{glm}}. So do \code{print}, \code{summary}, \code{coef}, \code{fitted},
  \code{deviance}, \code{logLik}, \code{nobs}, \code{df.residual}, \code{sigma}, \code{family}, \code{formula},
  \code{terms}, \code{model.frame}, \code{model.matrix}, \code{hatvalues}, \code{cooks.distance},
  \code{rstandard}, \code{simulate}, \code{update} and \link[=anova.robglm]{the tests of nested models}, and the
  packages emmeans, marginaleffects, sandwich, lmtest, car, insight and parameters. After a selection they
  describe the chosen model. \code{as.glm} gives the ordinary \code{glm} of that model on the rows kept.
}
\usage{
\method{vcov}{robglm}(object, complete = TRUE, ...)
\method{confint}{robglm}(object, parm, level = 0.95, ...)
\method{residuals}{robglm}(object, 
        type = c("deviance", "pearson", "working", "response", "partial"), ...)
\method{weights}{robglm}(object, type = c("prior", "working", "robustness"), ...)
as.glm(x, ...)
\method{plot}{robglm}(x, which = 1:2, ...)
\method{tidy}{robglm}(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...)
\method{augment}{robglm}(x, data = NULL, newdata = NULL, type.predict = NULL,
        type.residuals = NULL, se_fit = FALSE, ...)
}
\arguments{
  \item{object, x}{a result of \code{\link{robglm_select}} or \code{\link{robglm_fit}}.}
  \item{complete}{whether aliased coefficients have rows of \code{NA}.}
  \item{parm}{the coefficients wanted, by name or number.}
  \item{level, conf.level}{the confidence of the intervals. They allow for any selection.}
  \item{type, type.residuals}{the kind of residual or weight. A hurdle's residuals are \code{"response"}.}
  \item{which}{1 plots the residuals against the means, and 2 each row's weight. Crosses mark the rows
    set aside.}
  \item{conf.int, exponentiate}{whether to add intervals, and whether to give ratios.}
  \item{data}{the data of the fit, to have all of its columns.}
  \item{newdata}{other rows to predict.}
  \item{type.predict}{the \code{type} of \code{\link{predict.robglm_model}}.}
  \item{se_fit}{whether to add the standard errors of the predictions.}
  \item{\dots}{graphical parameters for \code{plot}, and further arguments of \code{glm} for \code{as.glm}.}
}
\details{
  \code{logLik} and \code{nobs} are those of the rows kept, and the first is \code{NA} for an estimator without a
  likelihood. A row that was set aside has no working weight, score, leverage or Cook's distance.
  \code{tidy}, \code{glance} and \code{augment} are for the package broom.
}
\examples{
fit <- robglm_fit(stack.loss ~ ., data = stackloss)
confint(fit)
coef(update(fit, . ~ . - Acid.Conc.))
plot(fit)
}
