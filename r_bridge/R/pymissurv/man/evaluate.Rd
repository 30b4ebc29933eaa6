\name{evaluate_fit}
\alias{evaluate_fit}
\alias{evaluate}
\alias{summary.pymissurv_evaluation}
\title{Judge a Risk Score Against the True Event}
\description{
  The AUC, Brier score and calibration by a horizon, corrected for errors in the tests, with the
  naive values beside them. \code{evaluate} is the same function, but the package of that name,
  which knitr uses, masks it if it is attached later.
}
\usage{
evaluate_fit(fit, horizon, score = NULL, newdata = NULL, ...)
evaluate(fit, horizon, score = NULL, newdata = NULL, ...)
\method{summary}{pymissurv_evaluation}(object, ...)
}
\arguments{
  \item{fit}{From \code{\link{adjusted_ph}}.}
  \item{horizon}{One time or several. On visits, each must be the time of one.}
  \item{score}{A column or an expression, with or without quotes; a value for each row; or a vector
    named by subject. Higher means more risk. By default, the fit's own risks. A list compares
    several, and one named by horizons, as in \code{list("2" = risk2, "5" = risk5)}, is one score.}
  \item{newdata}{Another study, laid out as the fitted one. The fit must have no \code{subset}, and
    its other arguments must be columns' names or single values.}
  \item{object}{The result.}
  \item{...}{\code{groups}: how many groups of the score to use for calibration.}
}
\value{
  It has \code{print}, \code{summary}, \code{as.data.frame} and \code{plot}, which takes
  \code{kind = "roc"} or \code{"calibration"}. Its elements \code{calibration}, \code{differences}
  and \code{roc} are data frames.
}
\examples{
tests <- load_dataset("pbc_ascites")
fit <- adjusted_ph(result ~ age, tests, sensitivity = 0.7, specificity = 0.97)
judged <- evaluate_fit(fit, 5, score = list(bili, -albumin))
judged$differences
plot(judged, kind = "roc")
}
