\name{pymissurv-methods}
\alias{pymissurv-methods}
\alias{bootstrap}
\alias{bootstrap_fit}
\alias{coef.pymissurv_estimates}
\alias{confint.pymissurv_estimates}
\alias{df.residual.pymissurv_estimates}
\alias{logLik.pymissurv_estimates}
\alias{nobs.pymissurv_estimates}
\alias{vcov.pymissurv_estimates}
\alias{plot.pymissurv}
\alias{print.pymissurv}
\alias{summary.pymissurv}
\alias{survfit.pymissurv}
\alias{update.pymissurv}
\alias{states}
\alias{time_in_states}
\alias{onset_probabilities}
\title{What a Fit Offers}
\description{
  A fit is a list. It holds \code{curve} and \code{naive}, which are \code{survfit} objects,
  \code{converged}, and \code{diagnostics}, which lists in words what you should know.
  A curve with no model, such as Turnbull's, has \code{intervals} too: where the events' mass lies.
  See also \link{pymissurv-generics}, \link{pymissurv-curves}, \link{pymissurv-results} and \link{pymissurv-figures}.
}
\usage{
\method{print}{pymissurv}(x, ...)
\method{summary}{pymissurv}(object, times, conf.int = object$level, ...)
\method{update}{pymissurv}(object, ...)
\method{plot}{pymissurv}(x, col = c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
     xlab = "Time", ylab = NULL, ..., fun = "S", conf.int = TRUE, lty = 1, lwd = 2,
     ylim = NULL, xmax = NULL, by = NULL)
\method{survfit}{pymissurv}(formula, newdata, ..., states = has_causes(formula))
\method{coef}{pymissurv_estimates}(object, ...)
\method{vcov}{pymissurv_estimates}(object, ...)
\method{confint}{pymissurv_estimates}(object, parm, level = object[["level"]], ...)
\method{logLik}{pymissurv_estimates}(object, ...)
\method{nobs}{pymissurv_estimates}(object, ...)
\method{df.residual}{pymissurv_estimates}(object, ...)
bootstrap_fit(fit, n = 1000, ...)
bootstrap(fit, n = 1000, ...)
states(fit, times, by = NULL, levels = NULL, newdata = NULL, ...)
time_in_states(fit, t, by = NULL, levels = NULL, newdata = NULL, ...)
onset_probabilities(fit)
}
\arguments{
  \item{x, object, formula, fit}{A fit.}
  \item{col, xlab, ylab, fun, lty, lwd, ylim, xmax}{As for \code{\link[survival]{plot.survfit}}.
    \code{fun} applies to the limits and the naive curve too.}
  \item{by, levels}{For a regression, a column and its values, for groups as in \code{\link{curves_by}}.}
  \item{times}{Times at which to give the states, or to summarise the curve in place of the
    parameters.}
  \item{t}{Times up to which to give the mean time in each state.}
  \item{conf.int}{Only the fit's own level: for another, use \code{update(fit, conf_level = 0.9)}.
    For \code{plot}, \code{FALSE} leaves out the limits.}
  \item{newdata}{For a regression, a data frame with a row for each person to predict for.}
  \item{states}{Whether to give the chance of each state, as a \code{survfitms}: for \code{adjusted_ph},
    \code{multistate} and, by default, competing causes.}
  \item{parm}{Which parameters.}
  \item{level}{The fit's own by default. Only Wald limits can be given at another.}
  \item{n}{The number of replicates.}
  \item{...}{For \code{plot}, passed to \code{plot.survfit}. For \code{bootstrap}, \code{n_jobs} and
    \code{seed}, without which \code{set.seed} fixes the result. For \code{update}, a new formula or
    arguments. For \code{states} and \code{time_in_states}, a later \code{start}, and the
    \code{from_state} then: \code{"alive and free"} or \code{"alive after onset"}, or for
    \code{multistate} any of its states.}
}
\details{
  \code{bootstrap} is \code{bootstrap_fit} under a name that broom masks.

  \code{df.residual} gives the degrees of freedom of the Wald tests, which mice and lmtest use: \code{Inf},
  or with \code{cluster} one less than the number of clusters. A generic of stats that has no method for
  a fit, such as \code{residuals} or \code{weights}, stops with an error.

  In continuous time, \code{summary(fit, times)} is exact, whereas \code{survfit(fit)} is a grid of steps.

  A fit holds the columns that it used, so share a saved fit only where you may share those data. After
  \code{readRDS}, or from knitr's cache, the first call that needs Python makes the fit again there, with
  any bootstrap, and stops if the estimates differ.
}
\value{
  \code{summary} gives a data frame of every parameter, whose \code{coef} is the table of
  coefficients. \code{survfit} gives the corrected curve.
  \code{coef}, \code{vcov} and \code{confint} cover a regression's coefficients, or else all the
  parameters. \code{bootstrap} gives a new fit with bootstrap errors. For \code{adjusted_ph},
  \code{multistate} and competing causes, \code{states} gives the chance of each state at each time, and \code{time_in_states}
  the mean time spent in it. For the first, \code{onset_probabilities} gives the chance at each test that the event had happened.
}
\examples{
fit <- kaplan_meier(Surv(time, status) ~ sex, lung)
summary(survfit(bootstrap(fit, 50, seed = 1)), times = 365)
}
