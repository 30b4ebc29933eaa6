\name{since_onset}
\alias{since_onset}
\alias{study_counts}
\alias{negative_binomial}
\alias{prior_combination}
\alias{prior_independent}
\alias{prior_random_walk}
\alias{prior_smooth}
\title{Accuracies and Priors}
\description{
  The first two describe a test for \code{\link{adjusted_ph}}. The others are priors for
  \code{\link{episode_duration}}: \code{negative_binomial} for its \code{total_episodes}, and the
  rest for its \code{prior} on the daily hazard.
}
\usage{
since_onset(values, times = NULL)
study_counts(correct, total)
negative_binomial(mean, size)
prior_smooth(...)
prior_random_walk(...)
prior_independent(...)
prior_combination(mean, covariance, k)
}
\arguments{
  \item{values}{The sensitivity at the first, second and later visits after the true onset; or
    with \code{times}, in each period after it. Any of them may be \code{"estimate"}.}
  \item{times}{The times since onset at which each value gives way to the next, so one fewer than
    the values. Time is then continuous.}
  \item{correct, total}{The counts of an outside study of the test.}
  \item{mean, size}{For the total, \code{mu} and \code{size} of \code{\link{dnbinom}}.}
  \item{covariance, k}{With \code{mean}, an earlier study's logit hazards, and how many episodes it
    is worth on each day.}
  \item{...}{By name: \code{splines} and \code{scale}; \code{scale}; or \code{alpha} and \code{beta}.}
}
\value{A description, which is checked when an estimator uses it.}
\examples{
since_onset(c(0.5, 0.8, 0.95))
since_onset(c("estimate", 0.95), times = 2)
}
