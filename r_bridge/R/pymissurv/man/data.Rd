\name{data}
\alias{load_dataset}
\alias{simulate_data}
\title{Data Sets and Generators}
\description{
  \code{load_dataset} gives one of the Python package's real data sets, and \code{simulate_data} calls
  one of its generators. With no name, each lists the choices. Its manual describes them.
}
\usage{
load_dataset(name = "")
simulate_data(.name = "", n, ...)
}
\arguments{
  \item{name}{Such as \code{"pbc_ascites"} or \code{"malaria"}.}
  \item{.name}{Such as \code{"repeated_tests"} or \code{"illness_death"}.}
  \item{n}{The number of subjects.}
  \item{...}{The generator's options, by their Python names. Without \code{seed}, \code{set.seed} fixes
    the result.}
}
\value{
  A data frame; or for \code{"gamma_process_survival"}, a \code{survfit}.
}
\examples{
head(simulate_data("illness_death", 100, hazard_ratio = 1.5))
}
