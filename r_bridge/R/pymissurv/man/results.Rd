\name{results}
\alias{pymissurv-results}
\alias{compare}
\alias{curves_by}
\alias{fit_detail}
\alias{fitted_sensitivity}
\alias{goodness_of_fit}
\alias{hazard_ratio_curve}
\alias{hazard_ratios}
\alias{incident_curve}
\alias{log_rank_test}
\alias{methods_text}
\alias{odds_ratios}
\alias{profile_intervals}
\alias{restricted_mean}
\alias{results_table}
\alias{sensitivity_analysis}
\alias{test_proportional_hazards}
\title{Compare, Check and Report a Fit}
\description{
  \describe{
    \item{\code{curves_by}}{A regression's curve for each level of a column, averaged over the subjects.}
    \item{\code{compare}, \code{restricted_mean}}{Differences between curves, and the areas under them:
      of the fit's own strata, of \code{curves_by}, or of the predictions for \code{newdata}.}
    \item{\code{hazard_ratios}, \code{results_table}}{Corrected beside naive: as numbers, and as text.}
    \item{\code{odds_ratios}, \code{incident_curve}}{For \code{adjusted_ph} with \code{prevalent} as a
      formula: the odds ratios of disease at entry, and the curve among those who were free then.
      The fit's own curve is 1 less the total risk. \code{coef} and \code{tidy} hold only the log
      hazard ratios.}
    \item{\code{hazard_ratio_curve}}{A term's hazard ratio of onset at each time. It changes if the
      term is in \code{time_varying}.}
    \item{\code{methods_text}}{A paragraph for a paper, with its references.}
    \item{\code{sensitivity_analysis}}{Refits over a grid of assumptions.}
    \item{\code{log_rank_test}}{For \code{kaplan_meier}, as \code{\link[survival]{survdiff}}.}
    \item{\code{goodness_of_fit}, \code{test_proportional_hazards}}{Checks of \code{adjusted_ph}.
      The first is for \code{multistate} too, where \code{as.data.frame(x, by = "previous")} divides the
      readings by the one before, and not by time.}
    \item{\code{profile_intervals}}{Profile-likelihood limits.}
    \item{\code{fitted_sensitivity}}{For \code{episode_duration}, the sensitivity as a function of the days
      since onset. If the fit estimated it, the attribute \code{limits} is a table by day.}
    \item{\code{fit_detail}}{Any other member of Python's fit, such as \code{"accuracies"},
      \code{"selection"}, \code{"population"}, \code{"fitted_incidence"} or \code{"predictive_values"}.}
  }
}
\usage{
curves_by(fit, by, levels = NULL)
compare(fit, at, by = NULL, levels = NULL, newdata = NULL, ...)
restricted_mean(fit, t, by = NULL, levels = NULL, newdata = NULL, ...)
hazard_ratios(fit)
odds_ratios(fit)
incident_curve(fit)
hazard_ratio_curve(fit, term, times)
results_table(fit, ...)
methods_text(fit)
sensitivity_analysis(fit, ...)
log_rank_test(fit, rho = 0)
goodness_of_fit(fit)
test_proportional_hazards(fit)
profile_intervals(fit, terms = NULL)
fitted_sensitivity(fit)
fit_detail(fit, name, ...)
}
\arguments{
  \item{fit}{A fit.}
  \item{by, levels}{The name of a column in the formula, and its values: by default those in the data.}
  \item{at, t, times}{Times.}
  \item{term}{A term of the formula, or one coefficient's name.}
  \item{newdata}{A data frame with a row for each curve to predict.}
  \item{rho}{Each time is weighted by the pooled curve to this power.}
  \item{terms}{Which coefficients.}
  \item{name}{The member's name in Python.}
  \item{...}{Python's options. For \code{results_table}: \code{times}, \code{digits} and \code{labels}, as
    in \code{c(trt = "Treatment", "trt=0" = "Placebo")}. For \code{sensitivity_analysis}: the values to try,
    as in \code{specificity = c(0.95, 0.99)} or \code{misread = list("2 as 1" = c(0.1, 0.2))},
    and \code{at}. For \code{compare}: \code{reference},
    and \code{scale = "ratio"} for ratios of the risks and of the areas.}
}
\value{
  Most give a data frame, and \code{curves_by} and \code{incident_curve} a \code{survfit}. The results of
  \code{sensitivity_analysis} and \code{goodness_of_fit} have \code{print}, \code{plot} and
  \code{as.data.frame}.
}
\examples{
fit <- kaplan_meier(Surv(time, status) ~ sex, lung)
log_rank_test(fit)
compare(fit, at = 365)
results_table(fit, times = c(180, 365))
}
