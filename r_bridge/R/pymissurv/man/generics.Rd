\name{generics}
\alias{pymissurv-generics}
\alias{pymissurv.names}
\alias{add1.pymissurv}
\alias{anova.pymissurv}
\alias{deviance.pymissurv}
\alias{drop1.pymissurv}
\alias{extractAIC.pymissurv}
\alias{formula.pymissurv}
\alias{labels.pymissurv}
\alias{model.frame.pymissurv}
\alias{model.matrix.pymissurv}
\alias{predict.pymissurv}
\alias{terms.pymissurv}
\alias{tidy.pymissurv}
\alias{glance.pymissurv}
\title{The Generics of a Regression}
\description{
  These work as for \code{\link[survival]{coxph}}, and so do \code{step}, \code{car::Anova},
  \code{multcomp::glht} and \code{emmeans::emmeans}. A fit also answers broom's \code{tidy}, with
  \code{conf.int} and \code{exponentiate}, and \code{glance}, so \code{mice::pool} can combine fits.

  Coefficients have Python's names, such as \code{sex[T.m]}. A fit that is made under
  \code{options(pymissurv.names = "r")} has R's, such as \code{sexm}.
}
\usage{
\method{anova}{pymissurv}(object, ..., test = "Chisq")
\method{drop1}{pymissurv}(object, scope, scale = 0, test = c("none", "Chisq", "LRT"), k = 2,
      trace = FALSE, ...)
\method{add1}{pymissurv}(object, scope, scale = 0, test = c("none", "Chisq", "LRT"), k = 2,
     trace = FALSE, ...)
\method{extractAIC}{pymissurv}(fit, scale = 0, k = 2, ...)
\method{deviance}{pymissurv}(object, ...)
\method{formula}{pymissurv}(x, ...)
\method{terms}{pymissurv}(x, ...)
\method{labels}{pymissurv}(object, ...)
\method{model.frame}{pymissurv}(formula, ...)
\method{model.matrix}{pymissurv}(object, data = NULL, ..., hazard = NULL)
\method{predict}{pymissurv}(object, newdata = NULL, type = c("lp", "risk", "survival"),
        se.fit = FALSE, reference = c("sample", "zero"), times, ...,
        na.action = stats::na.pass, hazard = NULL)
}
\arguments{
  \item{object, x, fit, formula}{A fit.}
  \item{...}{For \code{anova}, further nested fits. With none, the terms are added one by one.}
  \item{test}{Only the likelihood-ratio test.}
  \item{scope, k}{As for \code{\link[stats]{drop1}}. Strata are never dropped.}
  \item{scale, trace}{Only for the generic. \code{scale} must be 0.}
  \item{newdata, data}{A data frame. Without it there is a value for each subject, named by one of their
    rows. If the fit had \code{na.action = na.exclude}, \code{predict} has NA for those who were left out.}
  \item{type}{The log hazard ratio, the hazard ratio, or the curve at \code{times}. With
    \code{time_varying}, only the curve.}
  \item{se.fit}{Whether to give standard errors too.}
  \item{reference}{Against the subjects' weighted means, but for columns with only -1, 0 and 1; or
    against covariates of 0.}
  \item{times}{For \code{type = "survival"}, which they make the default.}
  \item{na.action}{For rows of \code{newdata} with a missing value. By default they give NA.}
  \item{hazard}{Which linear predictor: \code{"onset"}, \code{"death_before"}, \code{"death_after"}, or a
    move such as \code{"1->2"}. \code{emmeans} takes it too.}
}
\details{
  A term is tested in every hazard or move that has the main formula. Likelihood-ratio tests keep to the
  same subjects. They are refused with sampling weights or clusters, where \code{car::Anova} gives Wald tests.

  \code{model.frame} and \code{model.matrix} have a row for each subject, with the covariates that they had
  at the start, and no outcome. For \code{validation_ph} those are the validated, with their gold values.
}
\value{
  \code{predict} gives a vector, or for \code{"survival"} a matrix with a column for each time.
  \code{deviance} is -2 times the log-likelihood.
}
\examples{
fit <- adjusted_ph(result ~ sex + albumin, load_dataset("pbc_ascites"), 0.7, 0.97)
drop1(fit, test = "Chisq")
}
