\name{before-fitting}
\alias{study_power}
\alias{find_episodes}
\alias{wide_to_long}
\title{Before a Fit}
\description{
  \code{study_power} is Python's \code{power}: the power of \code{\link{adjusted_ph}} in a two-arm study,
  or the size that gives it. \code{find_episodes} lists what \code{\link{episode_duration}} would use.
  \code{wide_to_long} gives each test a row, in a table that has a column for each visit.
}
\usage{
study_power(...)
find_episodes(data, ...)
wide_to_long(data, results, id = NULL)
}
\arguments{
  \item{data}{One row a test; for \code{wide_to_long}, one row a subject.}
  \item{results}{The columns of results, each with one number in its name, which is its time. Or, named by
    those columns, their times or the columns that hold them.}
  \item{id}{The subjects' column. By default it is \code{id}, which is made if there is none.}
  \item{...}{Python's arguments, by name. \code{study_power} needs \code{hazard_ratio}, \code{survival},
    \code{sensitivity}, \code{specificity}, and \code{n} or \code{power}.}
}
\value{
  A list of \code{power}, \code{n}, \code{std_err} and \code{exact}; a data frame of episodes; or one
  with the other columns, \code{time} and \code{result}.
}
\examples{
study_power(hazard_ratio = 2, survival = c(0.9, 0.8, 0.7), sensitivity = 0.8, specificity = 0.97,
            power = 0.9)$n
}
