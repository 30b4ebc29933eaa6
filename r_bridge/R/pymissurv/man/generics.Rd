\name{generics}
\alias{pymissurv-generics}
\alias{anova.pymissurv}
\alias{formula.pymissurv}
\alias{predict.pymissurv}
\alias{tidy.pymissurv}
\alias{glance.pymissurv}
\title{The Generics of a Regression}
\description{
  These work as for \code{\link[survival]{coxph}}. A fit also answers broom's \code{tidy}, with
  \code{conf.int} and \code{exponentiate}, and \code{glance}, so \code{mice::pool} can combine fits.
}
\usage{
\method{anova}{pymissurv}(object, ..., test = "Chisq")
\method{formula}{pymissurv}(x, ...)
\method{predict}{pymissurv}(object, newdata = NULL, type = c("lp", "risk", "survival"),
        se.fit = FALSE, reference = c("sample", "zero"), times, ...)
}
\arguments{
  \item{object, x}{A fit.}
  \item{...}{For \code{anova}, further nested fits. With none, the terms are added one by one.}
  \item{test}{Only the likelihood-ratio test.}
  \item{newdata}{A data frame. Without it there is a value for each subject, named by one of their rows.}
  \item{type}{The log hazard ratio of onset, the hazard ratio, or the curve at \code{times}. With
    \code{time_varying}, only the curve.}
  \item{se.fit}{Whether to give standard errors too.}
  \item{reference}{Against the subjects' weighted means, but for columns with only -1, 0 and 1; or
    against covariates of 0.}
  \item{times}{For \code{type = "survival"}, which they make the default.}
}
\value{
  \code{predict} gives a vector, or for \code{"survival"} a matrix with a column for each time.
}
\examples{
formula(kaplan_meier(Surv(time, status) ~ sex, lung))
}
