\name{robglm_options}
\alias{robglm_options}
\title{The Options of a Fit, a Selection or a Prediction}
\description{Lists what may be given by name in place of the dots of this package's functions.}
\usage{robglm_options()}
\value{A data frame with each option's \code{topic}, \code{name}, \code{help} and \code{choices}.}
\examples{
subset(robglm_options(), topic == "search", c(name, help))
}
