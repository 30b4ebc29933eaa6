\name{pool_fits}
\alias{pool_fits}
\alias{completed_tables}
\title{Missing Covariates}
\description{
  With \code{missing = "impute"}, \code{\link{adjusted_ph}} and \code{\link{multistate}} impute their
  missing covariates, compatibly with the model, and pool the fits. \code{completed_tables} gives
  the imputed data. \code{pool_fits} pools any regression's fits to your own imputations.
}
\usage{
pool_fits(fits)
completed_tables(fit)
}
\arguments{
  \item{fits}{A list of one model's fits, or the result of \code{with} on the imputations of mice.}
  \item{fit}{One that was made with \code{missing = "impute"}.}
}
\details{
  The coefficients equal those of \code{mice::pool}. Curves, contrasts and predictions are pooled
  too. To test terms, use \code{anova} of two pooled fits, or \code{car::Anova}. What needs one
  likelihood or one table, such as \code{drop1} or \code{model.frame}, is refused.
}
\value{
  A fit, whose \code{summary} has each estimate's degrees of freedom, \code{df}, and its fraction of
  missing information, \code{fmi}; or a list of data frames.
}
\examples{
tests <- load_dataset("pbc_ascites")
tests$bili[tests$id \%\% 4 == 0] <- NA
fit <- adjusted_ph(result ~ log(bili) + trt, tests, 0.7, 0.97, missing = "impute", imputations = 5)
summary(fit)$fmi
smaller <- pool_fits(lapply(completed_tables(fit), function(table) {
  adjusted_ph(result ~ log(bili), table, 0.7, 0.97)
}))
anova(smaller, fit)
}
