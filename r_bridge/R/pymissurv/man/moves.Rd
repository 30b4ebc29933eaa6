\name{moves}
\alias{pymissurv-moves}
\alias{mean_stay}
\alias{observed_moves}
\alias{rates}
\alias{state_probabilities}
\title{What a Multistate Fit Offers}
\description{
  \describe{
    \item{\code{rates}}{Each move's intensity, at the subjects' mean covariates or for \code{newdata}.}
    \item{\code{mean_stay}}{The mean length of one stay in each state that has a way out.}
    \item{\code{state_probabilities}}{For each row of the data, the chance of each true state, given all
      of that subject's rows.}
    \item{\code{observed_moves}}{How often each reading was followed by each.}
  }
  The fit holds the estimated chances, as \code{fit$misreadings} and \code{fit$first_states}. Its
  \code{coef} are the log hazard ratios, named as \code{1->2[sex]}. See also \code{\link{states}},
  \code{\link{time_in_states}}, \code{\link{goodness_of_fit}}, \code{\link{plot_states}} and
  \code{\link{plot_diagram}}.
}
\usage{
rates(fit, times = NULL, newdata = NULL)
mean_stay(fit, until = NULL, by = NULL, levels = NULL, newdata = NULL, ...)
state_probabilities(fit)
observed_moves(fit)
}
\arguments{
  \item{fit}{A result of \code{\link{multistate}}.}
  \item{times}{Times at which to give the rates. By default, their means over the follow-up.}
  \item{newdata}{A data frame with a row for each person. It needs the columns of every move's formula,
    and where the first state matters, those of \code{initial}.}
  \item{until}{When the stay stops counting: by default never if the rates are constant, and otherwise
    at the end of follow-up.}
  \item{by, levels}{A column and its values, for groups as in \code{\link{curves_by}}.}
  \item{...}{\code{start}, the time at which the stay begins.}
}
\value{
  A data frame; or from \code{observed_moves}, a table.
}
\examples{
visits <- transform(pbcseq, years = day / 365.25)
fit <- multistate(hepato ~ sex, visits, transitions = "0 <-> 1", time = years,
                  misread = c("1 as 0" = 0.1, "0 as 1" = 0.05))
observed_moves(fit)
rates(fit)
mean_stay(fit, by = "sex")
}
