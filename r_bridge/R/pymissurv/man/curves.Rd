\name{curves}
\alias{pymissurv-curves}
\alias{[.pymissurv}
\alias{dim.pymissurv}
\alias{lines.pymissurv}
\alias{median.pymissurv}
\alias{points.pymissurv}
\alias{quantile.pymissurv}
\title{The Generics of a Curve}
\description{
  These read \code{survfit(x)}. The quantiles of a curve in continuous time are exact, and not those of
  its grid of steps. \code{survminer::ggsurvplot} takes a \code{kaplan_meier} fit of one cause as it is;
  for any other, give it \code{survfit(x)} and \code{data}.
}
\usage{
\method{quantile}{pymissurv}(x, probs = c(0.25, 0.5, 0.75), conf.int = TRUE, scale = 1, ...)
\method{median}{pymissurv}(x, na.rm = FALSE, ...)
\method{lines}{pymissurv}(x, ...)
\method{points}{pymissurv}(x, ...)
\method{dim}{pymissurv}(x)
\method{[}{pymissurv}(x, i, ...)
}
\arguments{
  \item{x}{A fit.}
  \item{probs, conf.int, scale}{As for \code{\link[survival]{quantile.survfit}}.}
  \item{na.rm}{Only for the generic.}
  \item{i}{Which curves; or the names of some of the fit's fields.}
  \item{...}{As for a \code{survfit}.}
}
\value{
  As for a \code{survfit}.
}
\examples{
quantile(kaplan_meier(Surv(time, status) ~ sex, lung))
}
