"""The result of `referral_regression`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.weights import Weights
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.kaplan_meier import kaplan_meier_curve
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.smooth import Smooth, smooth_curve, time_of
from pymissurv.display.paper import CENSORING, Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes, counted
from pymissurv.formula.design import Design, NewRows
from pymissurv.formula.readable import covariates_in_words
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.inference.newton import Maximum, invert_information, square_root
from pymissurv.models.referral.averaging import PopulationAverager
from pymissurv.models.referral.estimate import Estimate, ordinary_fit
from pymissurv.models.referral.inference import (
    OneRefit,
    against_gengamma,
    parameter_limits,
    profile_limits,
)
from pymissurv.models.referral.model import ReferralModel
from pymissurv.models.referral.nesting import check_nested_family, check_same_cohort
from pymissurv.models.referral.population import (
    Individuals,
    Population,
    draw_populations,
    with_cohort_size_free,
)
from pymissurv.results.averaging import Standardiser
from pymissurv.results.regression import RegressionFit, wald_ratios
from pymissurv.studies.event_times import EventTimes, check_follow_up
from pymissurv.studies.groups import Groups
from pymissurv.studies.referrals import Cohort

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFERENCE = (
    "Tom BDM, Farewell VT, Bird SM. Maximum likelihood and pseudo score approaches for parametric "
    "time-to-event analysis with informative entry times. Annals of Applied Statistics 2014;8."
)
_DISTRIBUTIONS = {"weibull": "Weibull", "lognormal": "log-normal", "gengamma": "generalised gamma"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReferralFit(RegressionFit):
    """The result of `referral_regression`.

    Its parameters are `Intercept` and the terms, on the scale of log time; `shape`, and `index`
    for the generalised gamma; and the probability of each band of referral.
    """

    _ratio_columns: ClassVar[tuple[str, str, str]] = ("time_ratio", "tr_lower", "tr_upper")

    method: str
    dist: str
    _cohort: Cohort
    _model: ReferralModel
    _best: Estimate
    _weights: Floats

    @cached_property
    def curve(self) -> SurvivalCurve:
        """The population's curve: each subject's own, weighted by how many they stand for."""
        return self._curve_of(
            self._population, (), limits="" if self._draws is None else "percentile"
        )

    @cached_property
    def naive(self) -> SurvivalCurve:
        """Kaplan-Meier with late entry, which takes referral as unrelated to the event."""
        cohort = self._cohort
        return self._kaplan_meier(cohort.entry, cohort.exit, cohort.event)

    @cached_property
    def ignoring_entry(self) -> SurvivalCurve:
        """Kaplan-Meier of the exit times, as if everyone had been followed from onset."""
        return self._kaplan_meier(self._cohort.exit, self._cohort.event)

    @property
    def naive_params(self) -> pd.Series:
        """The ordinary regression of the exit times, as R's survreg fits it."""
        values = pd.Series(self._model.reported(self._ordinary.point), self._names, name="estimate")
        return values.iloc[: self._model.likelihood.chances.start]

    @property
    def population_size(self) -> float:
        """The sum of the weights. Its distribution has a heavy tail: see `population`."""
        return float(self._weights.sum())

    @property
    def population(self) -> pd.DataFrame:
        """The population's size and covariate means, with quantiles, beside the cohort's."""
        estimate, draws = self._population.totals()
        tail = (1 - self.conf_level) / 2
        levels = {
            "median": 0.5,
            "lower_quartile": 0.25,
            "upper_quartile": 0.75,
            "lower": tail,
            "upper": 1 - tail,
        }
        table = pd.DataFrame(draws).quantile(list(levels.values())).set_axis(list(levels)).T
        table.insert(0, "estimate", estimate)
        table["cohort"] = np.append(self.n, self._model.centre)
        return table.set_axis(["size", *(f"mean of {name}" for name in self._cohort.design.names)])

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """exp(-shape x coefficient) for each term, beside that of `naive_params`."""
        if self.dist != "weibull":
            raise DataError(
                "Only Weibull hazards are proportional. See `time_ratio` in `summary()`."
            )
        return super().hazard_ratios

    @property
    def referral(self) -> pd.DataFrame:
        """Each band's probability, limits, ends and density."""
        knots = self._model.likelihood.knots
        table = super().summary().iloc[self._model.likelihood.chances]
        return table.assign(
            start=knots[:-1], end=knots[1:], density=table["estimate"] / np.diff(knots)
        )

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate and limits, and for terms the time and hazard ratios."""
        table = super().summary()
        with np.errstate(over="ignore"):
            table["time_ratio"] = np.exp(table["estimate"].iloc[self._terms])
        return table.join(self._ratios()) if self.dist == "weibull" else table

    def plot_referral(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density of the share of the time to the event that has passed at referral."""
        from pymissurv.models.referral.plots import plot_density

        return plot_density(self.referral, self.conf_level, ax)

    @cached_property
    def _names(self) -> pd.Index:
        return self._model.names(self._cohort.design.names)

    @property
    def _terms(self) -> slice:
        return slice(1, self._model.likelihood.shapes.start)

    @cached_property
    def _population(self) -> Population:
        if self._draws is not None:
            draws = with_cohort_size_free(self._draws.parts, self._weights)
        elif self.converged:
            draws = draw_populations(self._model.likelihood, self._best)
        else:
            draws = {}
        point, is_bootstrap = self._best.point, self._draws is not None
        return Population(self._model, point, self._weights, draws, self.conf_level, is_bootstrap)

    @cached_property
    def _times(self) -> Floats:
        """To the end of follow-up or, within reason, to the population's median if later."""
        last = float(self._cohort.exit.max())
        alone = Population(self._model, self._best.point, self._weights, {}, self.conf_level)
        median = time_of(lambda times: alone.survival(0, times), 0.5, last)
        return np.linspace(0, np.fmax(last, np.fmin(median, 5 * last)), 101)[1:]

    def _kaplan_meier(self, *columns: Floats | Bools) -> SurvivalCurve:
        groups = Groups.undivided(self.n)
        times = EventTimes.of(np.column_stack(columns), groups, Weights(np.ones(self.n)))
        check_follow_up(times, self._cohort.rows)
        return kaplan_meier_curve(times, groups.members(), "log", self.conf_level)

    def _curve_of(self, smooth: Smooth, labels: Sequence[str], limits: str = "") -> SurvivalCurve:
        details = CurveDetails(
            limits=limits,
            late_entry=True,
            whose_counts="referred",
            shared_counts=bool(labels),
            has_no_end=True,
        )
        strata = np.zeros(max(len(labels), 1), dtype=np.intp)
        return smooth_curve(smooth, self._times, labels, self.naive, strata, details)

    @cached_property
    def _ordinary(self) -> Maximum:
        likelihood = self._model.likelihood.at_midpoints()
        return ordinary_fit(likelihood, likelihood.weights)

    def _log_ratios(self, parameters: Floats) -> Floats:
        """Hazard ratios for the Weibull, and time ratios for the rest."""
        logs, shape = parameters[..., self._terms], parameters[..., self._terms.stop, None]
        return -shape * logs if self.dist == "weibull" else logs

    def _log_ratio_errors(self) -> Floats:
        return self._delta_errors(self._best.point, self._best.covariance)

    def _delta_errors(self, point: Floats, covariance: Floats) -> Floats:
        """The errors of `_log_ratios`, from the covariance of a `point`."""
        values, jacobian = self._model.reported(point), self._model.jacobian(point)
        terms, shape = self._terms, self._terms.stop
        gradients = jacobian[terms]
        if self.dist == "weibull":
            gradients = -values[shape] * gradients - values[terms, None] * jacobian[shape]
        return np.asarray(np.sqrt(np.abs(np.diag(gradients @ covariance @ gradients.T))))

    def _naive_ratios(self) -> pd.DataFrame:
        point = self._ordinary.point
        is_free = np.arange(len(point)) < self._model.likelihood.chances.start
        covariance = invert_information(self._ordinary.derivatives.hessian, is_free)
        logs = pd.Series(self._log_ratios(self._model.reported(point)), self._names[self._terms])
        return wald_ratios(logs, self._delta_errors(point, covariance), self.conf_level)

    def _require_likelihood(self, purpose: str) -> None:
        if self.method != "full":
            raise DataError(
                f"{purpose} needs method='full': the hybrid does not maximise a likelihood."
            )
        if not self.converged:
            raise DataError(f"{purpose} needs a fit that converged. See `fit.diagnostics`.")

    def _profile_limits(self, place: int) -> tuple[float, float]:
        return profile_limits(self._model, self._best, place, self.conf_level)

    def _default_test(self, notes: Notes) -> pd.Series:
        return against_gengamma(self._model.likelihood, notes)

    def _check_nested_in(self, larger: Self, notes: Notes) -> None:
        check_same_cohort(self._cohort, larger._cohort)
        check_nested_family(self._model.likelihood, larger._model.likelihood, notes)

    def _predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        self._require_estimate("predict from")
        return self._predict_rows(self._cohort.design.new_rows(newdata, notes), points)

    def _predict_rows(self, rows: NewRows, points: Floats | None) -> SurvivalCurve:
        if not rows.covariates.size and rows.offset is None:  # everyone is the population
            return self._curve_of(
                self._population, rows.labels, reader_of(self.curve).details.limits
            )
        model, ones = self._model, np.ones(len(rows.labels))
        covariates = np.column_stack([ones, model.standardised(rows.covariates)])
        offset = 0 * ones if rows.offset is None else rows.offset
        covariance = self._best.covariance if points is None else np.cov(points, rowvar=False)
        size = model.likelihood.chances.start
        root = square_root(covariance[:size, :size])
        smooth = Individuals(model, self._best.point, root, covariates, offset, self.conf_level)
        return self._curve_of(smooth, rows.labels)

    def _averager(self) -> Standardiser:
        last = self._times[-1]
        return PopulationAverager(
            designs=[self._cohort.design],
            groups=Groups.undivided(self.n),
            weights=self._weights,
            point=self._best.point,
            predict=self._predict_rows,
            grid=np.union1d(np.linspace(0, last, 81), np.geomspace(last, 100 * last, 100)),
            level=self.conf_level,
            cohort=self._cohort,
            model=self._model,
            best=self._best,
        )

    @property
    def _design(self) -> Design:
        return self._cohort.design

    def _reported_ratios(self) -> tuple[str, pd.DataFrame]:
        return "Hazard ratio" if self.dist == "weibull" else "Time ratio", super().hazard_ratios

    def _methods(self) -> Methods:
        likelihood, name = self._model.likelihood, _DISTRIBUTIONS.get(self.dist, self.dist)
        how = (
            "the full likelihood"
            if self.method == "full"
            else "their hybrid of weighting and likelihood"
        )
        events, end = counted(likelihood.n_events, "event"), self._cohort.exit.max()
        analysis = [
            f"We analysed {counted(self.n, 'referred subject')} ({events}) "
            f"by the model of Tom, Farewell and Bird (2014), fitted by {how}.",
            f"The time from onset to the event had a {name} regression, with "
            f"{covariates_in_words(self._cohort.design)}.",
            "The share of that time that had passed at referral was uniform within bands, with the "
            f"knots {', '.join(f'{each:g}' for each in likelihood.knots)}.",
        ]
        assumptions = [
            "the share is independent of the time and the covariates",
            f"the {name} distribution holds beyond the follow-up, which ends at {end:.4g}",
            CENSORING,
        ]
        if uncertain := self._cohort.n_uncertain:
            analysis.append(
                f"For {counted(uncertain, 'subject')}, onset was known only to an interval, over "
                "which we integrated both the likelihood and the chance of being referred."
            )
            assumptions.insert(1, "in the population, onset is uniform within its interval")
        errors = (
            "from the observed information" if self.method == "full" else "from a sandwich variance"
        )
        return Methods(analysis, assumptions, errors, [_REFERENCE])

    def _require_estimate(self, purpose: str) -> None:
        if not self.converged:
            raise DataError(f"This fit has no estimate to {purpose}. See `fit.diagnostics`.")

    def _contrasts(self) -> dict[str, SurvivalCurve]:
        return {"Left-truncated": self.naive, "Ignoring entry": self.ignoring_entry}

    def _free_parameters(self) -> float:
        # The bands' probabilities sum to 1.
        return len(self._names) - 1 if self.method == "full" else np.nan

    def _estimates(self) -> pd.Series:
        return pd.Series(self._model.reported(self._best.point), index=self._names)

    def _analytic_covariance(self) -> Floats:
        jacobian = self._model.jacobian(self._best.point)
        return jacobian @ self._best.covariance @ jacobian.T

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        return parameter_limits(
            self._model, self._best.point, self._analytic_std_errors(), self.conf_level
        )

    def _analytic_curve(self) -> SurvivalCurve:
        return replace(self, _draws=None).curve

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        self._require_estimate("bootstrap")
        everyone = Pool(np.arange(self.n), np.ones(self.n))
        return OneRefit(self._model, self.method, self._best.point), [everyone]

    def _report(self) -> Report:
        level, events = f"{self.conf_level * 100:g}%", self._model.likelihood.n_events
        facts = [
            f"{counted(self.n, 'subject')}, {counted(events, 'event')}; {self.dist} times, "
            f"method '{self.method}'; log-likelihood {self.log_likelihood:.3f}"
        ]
        parameters = super().summary().join(self.naive_params.rename("naive"))
        tables = [(f"Parameters, with {level} limits", parameters)]
        if self.dist == "weibull" and self._cohort.design.names:
            tables.append((f"Hazard ratios, with {level} limits", self.hazard_ratios))
        tables.append((f"The population, with quartiles and {level} limits", self.population.T))
        tables.append(self._curve_table())
        return Report(f"Referral regression: {self.formula}", facts, tables, self.diagnostics)
