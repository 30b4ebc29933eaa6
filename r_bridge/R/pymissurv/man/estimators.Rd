\name{estimators}
\alias{adjusted_ph}
\alias{call_estimator}
\alias{episode_duration}
\alias{kaplan_meier}
\alias{multistate}
\alias{predictive_value_survival}
\alias{referral_regression}
\alias{plan_validation}
\alias{validation_ph}
\alias{validation_survival}
\title{Survival with a Mismeasured Outcome or a Biased Sample}
\description{
  Each calls the Python function of the same name, whose manual gives the method and every option.
  \describe{
    \item{\code{adjusted_ph}}{Proportional hazards for an event found by repeated imperfect tests.}
    \item{\code{multistate}}{Moves between stages, or to and fro, from readings that may be wrong.}
    \item{\code{validation_survival}}{An error-prone endpoint for all, and a gold standard for some.}
    \item{\code{validation_ph}}{Hazard ratios from such a subsample, where covariates may be wrong too.}
    \item{\code{plan_validation}}{Whom to validate for \code{validation_ph}.}
    \item{\code{predictive_value_survival}}{A curve from a small pilot, or known predictive values.}
    \item{\code{referral_regression}}{Patients who are referred when their event draws near.}
    \item{\code{episode_duration}}{How long infections last, from a testing survey.}
    \item{\code{kaplan_meier}}{Event times taken at face value: right-, left- or interval-censored, or with
      competing causes as a factor, whose first level is censoring.}
  }
  \code{call_estimator} calls an estimator by its name, for one that has no function here.
}
\usage{
adjusted_ph(formula, data, sensitivity, specificity, id, time, gold, weights, ...,
            subset, na.action, entry, death, death_formula, cluster)
multistate(formula, data, transitions, misread, id, time, death, gold, unknown, initial,
           ..., subset, na.action, entry, weights, cluster)
validation_survival(formula, data, gold, weights, ..., subset, na.action, sampled_by)
validation_ph(formula, data, gold, gold_covariates, sampled_by, probability, ...,
              subset, na.action)
plan_validation(formula, data, term, n, gold, gold_covariates, sampled_by, ...,
                subset, na.action)
predictive_value_survival(formula, data, gold, params, weights, ..., subset, na.action)
referral_regression(formula, data, horizon, ..., subset, na.action, onset)
episode_duration(data, sensitivity, id, time, result, max_duration = 120, ...,
                 subset, na.action)
kaplan_meier(formula, data, weights, ..., subset, na.action)
call_estimator(.name, formula, data, ..., subset, na.action)
}
\arguments{
  \item{.name}{The name of the Python function, such as \code{"kaplan_meier"}.}
  \item{formula}{A formula. Its variables are columns of \code{data}, or else your own, and it
    may call your own functions. For
    \code{predictive_value_survival}, also a \code{survfit}.}
  \item{data}{A data frame: one row a test for \code{adjusted_ph}, \code{multistate} and
    \code{episode_duration}, and otherwise one row a subject. Inside \code{with}, it may be left out.}
  \item{sensitivity, specificity}{A number. For \code{adjusted_ph}, also a column, a vector named
    by visit times, \code{"estimate"}, a formula such as \code{~ schooling},
    \code{\link{since_onset}} or \code{\link{study_counts}}. For
    \code{episode_duration}, also a function of the days since onset, or \code{"estimate"}.}
  \item{onset}{For an onset that is known only to an interval, its ends, as in
    \code{c(earliest, latest)}: two columns, expressions or numbers, on the scale of the \code{Surv}.}
  \item{id, time, result, horizon, weights}{Columns, named with or without quotes, or expressions
    such as \code{ct < 40}. \code{horizon} may be a number.}
  \item{gold}{The gold-standard endpoint, as \code{Surv(gold_time, gold_status)} or a
    \code{survfit}. For \code{adjusted_ph} and \code{multistate}, a column or a condition that marks
    the tests that are never wrong.}
  \item{transitions}{The moves that can be made in an instant, as in \code{c("1 -> 2", "2 <-> 3")}. A
    named list gives each its own terms, as in \code{list("1 -> 2" = ~ age, "2 -> 3" = NULL)}, where
    \code{NULL} is the formula's. States are numbers, text or a factor's levels.}
  \item{misread}{The errors that can occur: \code{"2 as 1"} is a true 2 that is read as 1. A character
    vector estimates each. A named list gives each a chance, the name of a column of chances,
    \code{\link{study_counts}}, \code{"estimate"}, or a formula such as \code{~ test}.}
  \item{unknown}{Codes for a true state that is partly known, as in \code{list("99" = 1:3)}.}
  \item{initial}{The terms of a model of the first state, as in \code{~ sex}; or the state in which
    everyone starts.}
  \item{gold_covariates}{The gold column for each error-prone one, as in \code{c(bmi = "gold_bmi")}.}
  \item{sampled_by}{The strata within which the validated were drawn, as in \code{~ status + site}
    or \code{plan$strata}.}
  \item{probability}{Each subject's known chance of being validated.}
  \item{term, n}{The coefficient that matters most, and the number of reviews in all waves together.
    In place of \code{n}, give \code{budget} and the \code{costs} of a subject and of a review.}
  \item{entry}{When the subject was last known to be free of the event, or for \code{multistate} the
    time of the first state: a column, an expression or a number.}
  \item{death}{The rows that are deaths, as in \code{state == 4}; or each subject's follow-up, as
    \code{Surv(futime, died)}.}
  \item{death_formula}{The terms for death before onset and after it, as in \code{~ age}.}
  \item{cluster}{Groups within which subjects may be alike. Or write \code{cluster(x)} in the formula.}
  \item{subset}{The rows to use: a condition on the columns, or row numbers.}
  \item{na.action}{\code{na.fail} refuses missing values. Otherwise rows and subjects are left out as
    Python's manual describes, and counted.}
  \item{params}{Known parameters, as a named vector.}
  \item{max_duration}{The day on which every episode has ended.}
  \item{...}{Further options, by their Python names, such as \code{visits}, \code{baseline},
    \code{error_correlation}, \code{method},
    \code{knots}, \code{window}, \code{prior}, \code{seed} and \code{conf_level}. A column
    needs no quotes here either. Without a
    \code{seed}, \code{set.seed} fixes the result.}
}
\value{
  An object of class \code{"pymissurv"}: see \code{\link{pymissurv-methods}}, and for
  \code{multistate} also \code{\link{pymissurv-moves}}.
  \code{plan_validation} gives a list: the \code{allocation} by stratum, the numbers of the
  \code{rows} to validate, and each row's stratum in \code{strata}. With a \code{budget} it adds
  \code{n_subjects}, \code{n_reviews}, \code{cost}, \code{std_err}, the row numbers of the
  \code{subjects} to use, and other \code{splits}, which \code{plot} draws.
}
\section{Episodes}{
  In \code{episode_duration}, \code{incidence = "estimate"} lets the epidemic rise or fall, and
  \code{formula = ~ vaccinated} compares the groups' mean durations.
}
\section{Screening cohorts}{
  In \code{adjusted_ph}, \code{prevalent = ~ age} adds a logistic model of disease at entry, and
  makes the tests at entry count: see \code{\link{odds_ratios}}. \code{time_varying = list(arm = c(2, 5))}
  lets a hazard ratio step at those times, and \code{list(arm = "spline")} lets it change smoothly: see
  \code{\link{hazard_ratio_curve}}.
}
\section{Conditions}{
  Python's errors inherit from \code{pymissurv_error}, and those for bad input from
  \code{pymissurv_DataError}. Its warnings inherit from \code{pymissurv_warning}, and from a class
  for their kind, such as \code{pymissurv_MissingDataWarning}.
}
\section{Which Python}{
  The one that installed this package, unless \env{RETICULATE_PYTHON} names another or reticulate
  has already started one.
}
\examples{
tests <- subset(pbcseq, !is.na(ascites) & !id \%in\% id[day == 0 & ascites == 1] & day > 0)
tests$year <- pmin(ceiling(tests$day / 365.25), 10)
fit <- adjusted_ph(ascites ~ trt + sex, tests, time = year, sensitivity = 0.7, specificity = 0.97)
exp(confint(fit))
plot(fit)
}
