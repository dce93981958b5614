\name{robglm_select}
\alias{robglm_select}
\alias{robglm_fit}
\alias{robglm}
\title{Select or Fit a Generalized Linear Model Robustly}
\description{
  \code{robglm_select} sets aside the rows that are clearly damaged, and chooses among the terms of a
  formula. \code{robglm_fit} fits one model, by default after setting outliers aside.
}
\usage{
robglm_select(formula, family = NULL, data = NULL, weights, subset, na.action,
              offset, ..., frequency_weights, sampling_weights, cluster,
              survey_strata, fpc, design = NULL,
              report = NULL, force = FALSE, threads = NULL, progress = FALSE)

robglm_fit(formula, family = NULL, data = NULL, weights, subset, na.action,
           offset, ..., frequency_weights, sampling_weights, cluster,
           survey_strata, fpc, design = NULL,
           report = NULL, force = FALSE, threads = NULL, progress = FALSE)
}
\arguments{
  \item{formula}{a formula, which may call any function. With \code{hurdle = TRUE},
    \code{y ~ a | b} offers only \code{b} to the model of the zeros. Groups of rows get their own effects
    by \code{(1 | site)}, \code{absorb(firm, year)} or \code{strata(set)}.}
  \item{family}{a family object, its function or its name, or a name that only robglm has, such as
    \code{"negative-binomial"} or \code{"beta"}. By default it is binomial for a response of two
    categories or two columns, and otherwise Gaussian.}
  \item{data}{a data frame, a tibble, a list or an environment.}
  \item{weights, subset, na.action, offset}{as for \code{\link[stats]{glm}}. Rows with a weight of 0
    are left out.}
  \item{\dots}{options by name, such as \code{goal = "predict"} or \code{estimator = "ml"}.
    \code{\link{robglm_options}} describes them all. An option that may be repeated takes a vector.}
  \item{frequency_weights}{how often each row occurs.}
  \item{sampling_weights}{survey or inverse-probability weights.}
  \item{cluster}{rows with the same value may depend on each other. It is one column, or a formula
    such as \code{~ site}. \code{~ firm + year} clusters in two ways.}
  \item{survey_strata}{the strata of a survey, within which the clusters or the rows were drawn.}
  \item{fpc}{the number of clusters or rows in the population of each row's stratum, or the share that was drawn.}
  \item{design}{a result of \code{survey::svydesign}, or a subset of one. It takes the place of \code{data},
    \code{sampling_weights}, \code{cluster}, \code{survey_strata} and \code{fpc}.}
  \item{report}{a path to which a page of HTML with plots is written.}
  \item{force}{whether \code{report} may replace a file that is no such page.}
  \item{threads}{the number of threads, or \code{NULL} for all cores. The result does not depend on it.}
  \item{progress}{whether to show the number of models scored.}
}
\details{
  The goal of a selection is \code{"explain"}, unless another goal or a \code{criterion} is named.

  R computes each variable. Where robglm's own formulas give the same values, a saved model computes
  them too. Any other variable is printed in backticks, and outside this result a model needs it as a
  column of that name.

  Errors have the classes \code{robglm_error} and \code{robglm_<kind>_error}, where the kind is
  \code{io}, \code{data}, \code{formula}, \code{option}, \code{model} or \code{limit}. A warning has the
  classes \code{robglm_warning} and its code, such as \code{rows_set_aside}, with and without
  \code{robglm_} before it.
}
\value{
  A list of class \code{robglm}, with \link[=robglm-methods]{the usual methods} and these parts.
  \item{set_aside}{the rows that triage set aside, the worst first, by their places in \code{data}.}
  \item{selected, term_probabilities, models}{of a selection: the chosen terms, each term's share of
    the evidence, and the best models.}
  \item{converged}{whether the fit converged.}
  \item{diagnostics}{each row's fitted mean, scaled residuals and weights.}
  \item{zero, positive}{of a hurdle: the results of its two parts.}
  \item{warnings}{each warning's \code{code} and \code{message}.}
  \item{json}{the fields of the command line's JSON, such as \code{validation} and \code{averaged}.}
}
\examples{
chosen <- robglm_select(stack.loss ~ ., data = stackloss)
chosen$selected
chosen$term_probabilities

counts <- robglm_fit(breaks ~ wool + tension, "negative-binomial", warpbreaks)
summary(counts)
}
