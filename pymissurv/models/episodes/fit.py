"""The result of `episode_duration`."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, sum_by
from pymissurv.columns.arguments import as_proportion
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.assemble import assemble_curve, kaplan_meier_piece
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, joined_strata
from pymissurv.curves.steps import quantile_time
from pymissurv.curves.uncertainty import Replicates
from pymissurv.display.paper import Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes, counted, listed
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.inference.intervals import quantile_limits
from pymissurv.inference.nuts import bayes_library
from pymissurv.inference.parallel import Progress, count_workers
from pymissurv.models.episodes import checks
from pymissurv.models.episodes.posterior import DurationModel, Posterior, draw_posterior
from pymissurv.models.episodes.sensitivity import (
    EstimatedSensitivity,
    FittedSensitivity,
    fitted_sensitivity,
)
from pymissurv.priors import NegativeBinomial
from pymissurv.results.fit import Fit
from pymissurv.results.varying import Refitted
from pymissurv.studies.episodes import Episodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {
    "mean_duration": "Duration (days)",
    "median_duration": "Duration (days)",
    "total_episodes": "Episodes",
    "duration_ratio": "Ratio of mean durations",
    "growth_rate": "Growth of log incidence a day",
}
_REFERENCE = "Blake J. PhD thesis, chapter 6. University of Cambridge."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EpisodeFit(Fit):
    """The result of `episode_duration`.

    The curve, `mean_duration` and `total_episodes` are posterior means, and `median_duration` is
    the curve's median. Standard errors are posterior SDs, and limits are credible limits. `n`
    counts the people. `log_likelihood` is at the curve, given the number of episodes detected.
    `converged` says that R-hat is under 1.01 and that under 0.5% of the draws diverged.

    With groups, `curve` has a stratum for each, and those three describe the episodes of all. The
    fit adds each group's `mean_duration[...]`, and its `duration_ratio[...]` to the first group's.
    If they are estimated, it adds `sensitivity[day ...]` at the knots, and `growth_rate`: the mean
    daily change in log incidence over the window.
    """

    _axis_labels = ("Days since onset", "Share of episodes that last longer")
    _interval = "CrI"

    _all_episodes: Episodes
    _model: DurationModel
    _posterior: Posterior
    _single: pd.Series

    @property
    def episodes(self) -> pd.DataFrame:
        """Every episode, with whether it was `used` and if not the `reason`."""
        return self._all_episodes.to_frame()

    @property
    def divergences(self) -> int:
        """How many of the draws diverged."""
        return int(self._posterior.statistics["diverging"].sum())

    @property
    def single_positives(self) -> pd.Series:
        """The share of episodes with one positive test, against its posterior prediction."""
        return self._single.copy()

    @cached_property
    def naive(self) -> SurvivalCurve:
        """Kaplan-Meier on the detected episodes, each end put midway between its two tests."""
        ends = [each.midpoint_durations() for each in self._model.by_group]
        times, pieces = np.unique(np.concatenate([lengths for lengths, _ in ends])), []
        for lengths, is_open in ends:
            cells = 2 * np.searchsorted(times, lengths) + is_open
            pieces.append(kaplan_meier_piece(sum_by(cells, None, 2 * len(times))))
        return assemble_curve(times, self._model.labels, pieces, self.conf_level, CurveDetails())

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate and limits, with R-hat and effective sample sizes."""
        return super().summary().join(self._posterior.convergence)

    def sensitivity_bounds(self) -> pd.DataFrame:
        """Return the thesis' empirical bounds on the sensitivity, by day since the first positive.

        A negative between two positives is false. The one that closes an episode counts as false
        in `lower`, and as true in `upper`.
        """
        return checks.sensitivity_bounds(self._model.episodes)

    def fitted_sensitivity(self) -> FittedSensitivity | EstimatedSensitivity:
        """Return the sensitivity, as a function of the days since onset that prints its values.

        With ``sensitivity="estimate"`` it is the fit's own, and its `to_frame()` has limits.
        Otherwise it is estimated from the tests between positives, to give to a new fit.
        """
        model, joint = self._model, self._posterior.joint
        if not (model.knots and joint):
            return fitted_sensitivity(model.episodes, len(model.sensitivity))
        table = self._by_day(np.arange(len(model.sensitivity)), joint.sensitivity)
        return EstimatedSensitivity(table, model.knots[-1])

    def fitted_incidence(self) -> pd.DataFrame:
        """Return how many episodes are estimated to start on each `day` of the window, with limits.

        They are among the people in the data. It needs ``incidence="estimate"``.
        """
        survey, joint = self._model.episodes.survey, self._posterior.joint
        if not (self._model.has_trend and joint):
            raise DataError("This fit takes incidence as constant. Fit with incidence='estimate'.")
        days = np.arange(survey.window[0], survey.window[1] + 1)
        daily = joint.incidence * self._posterior.totals[..., None] / len(days)
        return self._by_day(survey.shown(days), daily)

    def _by_day(self, days: Any, draws: Floats) -> pd.DataFrame:
        return pd.DataFrame({"day": days} | self._described(draws, "estimate"))

    def _described(self, draws: Floats, name: str) -> dict[str, Floats]:
        """The mean, SD and limits, along the last axis."""
        draws = draws.reshape(-1, draws.shape[-1])
        mean = draws.mean(axis=0)
        lower, upper = quantile_limits(mean, draws, self.conf_level)
        return {name: mean, "std_err": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}

    def plot_sensitivity_bounds(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `sensitivity_bounds`, pooled by week, beside the stated or estimated sensitivity."""
        from pymissurv.models.episodes.plots import plot_bounds

        stated, joint = self._model.sensitivity, self._posterior.joint
        if not (self._model.knots and joint):
            return plot_bounds(self.sensitivity_bounds(), stated, None, ax)
        mean, _, lower, upper = self._described(joint.sensitivity, "mean").values()
        return plot_bounds(self.sensitivity_bounds(), mean, (lower, upper), ax)

    def to_arviz(self) -> Any:
        """Return the draws of the parameters and of the curve, as an ArviZ `InferenceData`."""
        posterior, labels = self._posterior, list(self._model.labels)
        draws = posterior.parameters | {"survival": self._survival_draws}
        days = np.arange(1, len(self._model.sensitivity) + 1)
        return bayes_library("arviz").from_dict(
            posterior={name: values.copy() for name, values in draws.items()},
            sample_stats={name: values.copy() for name, values in posterior.statistics.items()},
            coords={"day": days} | ({"group": labels} if labels else {}),
            dims={"survival": ["group", "day"] if labels else ["day"]},
        )

    @property
    def _survival_draws(self) -> Floats:
        """By chain, draw, group if there are any, and day."""
        joint = self._posterior.joint
        return joint.survival if joint and self._model.labels else self._posterior.survival

    @cached_property
    def _median(self) -> list[float]:
        """And its limits, for the episodes of all groups."""
        curve = self._described(self._posterior.survival, "survival")
        days = np.arange(1.0, len(curve["survival"]) + 1)
        return [quantile_time(days, curve[name], 0.5) for name in ("survival", "lower", "upper")]

    @cached_property
    def _parameter_draws(self) -> pd.DataFrame:
        return pd.DataFrame({name: x.ravel() for name, x in self._posterior.parameters.items()})

    def _estimates(self) -> pd.Series:
        estimates = self._parameter_draws.mean()
        estimates["median_duration"] = self._median[0]
        return estimates

    def _analytic_covariance(self) -> Floats:
        return self._parameter_draws.cov().to_numpy()

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        estimates, draws = self._estimates().to_numpy(), self._parameter_draws.to_numpy()
        lower, upper = quantile_limits(estimates, draws, self.conf_level)
        lower[1], upper[1] = self._median[1:]
        return lower, upper

    def _analytic_curve(self) -> SurvivalCurve:
        model, naive = self._model, reader_of(self.naive)
        days = np.arange(1.0, len(model.sensitivity) + 1)
        curves = self._survival_draws.reshape(self._posterior.totals.size, -1)
        rows = joined_strata([naive.stratum_at(x, days) for x in naive.numbers])  # for its counts
        rows |= self._described(curves, "survival")
        return SurvivalCurve(
            **rows,
            strata=np.repeat(model.labels, len(days)) if model.labels else None,
            conf_level=self.conf_level,
            _details=CurveDetails(
                n=np.array([float(len(each)) for each in model.by_group]),
                errors=Replicates(curves),
                limits="credible",
                whose_counts="detected episodes",
            ),
        )

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        raise DataError(
            "This fit's limits come from its posterior, so it has no bootstrap. `to_arviz()` gives "
            "the draws, and `sensitivity_analysis` varies the assumptions."
        )

    def _varier(self, at: Any, cancel: threading.Event | None, alone: bool) -> "_Assumptions":
        times = np.empty(0) if at is None else np.unique(as_time_list(at, "at"))
        return _Assumptions(self, times, cancel, count_workers(-1) if alone else 1)

    def _methods(self) -> Methods:
        model, sampling = self._model, self._model.sampling
        total = f"the prior {model.total}" if model.total else "no informative prior"
        analysis = [
            f"Among {self.n:,} people, {len(model.episodes.survey.day):,} tests detected "
            f"{counted(len(model.episodes), 'episode')}. We estimated their duration by Blake's "
            f"Bayesian model, with {'an exact' if model.exact else 'its approximate'} likelihood.",
            "It allows for ends between tests, for missed episodes and for false negatives.",
            "Sensitivity was estimated jointly, as constant or falling, and linear between days "
            f"{listed(list(map(str, model.knots)))} after onset."
            if model.knots
            else f"Sensitivity was taken as known, at {self._stated_sensitivity()}.",
            f"The daily hazard had the prior {model.prior}, and the number of episodes {total}.",
        ]
        if model.has_trend:
            analysis.append("The log incidence was a penalised cubic spline in calendar time.")
        if model.labels:
            analysis.append(
                f"The groups ({'; '.join(model.labels)}) differed by a smooth curve in the logit "
                "hazard, and we compared them by the ratio of mean durations."
            )
        assumptions = [
            "the trend in incidence holds before the window"
            if model.has_trend
            else "episodes start at a constant rate",
            *["the groups share the sensitivity, and their incidences are proportional"]
            * bool(model.labels),
            f"none lasts over {len(model.sensitivity)} days",
            "the days of tests do not depend on infection",
            "there are no false positives",
            "false negatives are independent",
        ]
        draws = f"{counted(sampling.chains, 'chain')} of {sampling.draws:,} draws"
        errors = f"posterior SDs, from {draws} by the no-U-turn sampler"
        return Methods(analysis, assumptions, errors, [_REFERENCE])

    def _stated_sensitivity(self) -> str:
        stated = self._model.sensitivity
        later = f" at onset and {stated[-1]:.3g} after {len(stated) - 1} days"
        return f"{stated[0]:.3g}{later if np.ptp(stated) else ''}"

    def _report(self) -> Report:
        model, survey = self._model, self._model.episodes.survey
        stated, sampling = model.sensitivity, model.sampling
        sensitivity = "estimated" if model.knots else self._stated_sensitivity()
        sensitivity += "; incidence estimated" * model.has_trend
        facts = [
            f"{self.n:,} people, {counted(len(survey.day), 'test')}; "
            f"{counted(len(model.episodes), 'episode')} detected from "
            + " to ".join(map(survey.describe, survey.window)),
            f"Sensitivity {sensitivity}; {'exact' if model.exact else 'approximate'} likelihood",
            f"Prior {model.prior}; on the total, {model.total or 'none'}",
            f"{counted(sampling.chains, 'chain')} of {sampling.draws:,} draws (seed "
            f"{sampling.seed}); {counted(self.divergences, 'divergence')}",
            "One positive test in {observed:.1%} of episodes; the model predicts {lower:.1%} to "
            "{upper:.1%}".format_map(self._single),
        ]
        if model.labels:
            pairs = zip(model.labels, model.by_group, strict=True)
            sizes = "; ".join(f"{len(episodes):,} with {label}" for label, episodes in pairs)
            facts.insert(1, f"Episodes: {sizes}. Ratios are to the first")
        summary = self.summary().round({"ess_bulk": 0, "ess_tail": 0})
        days = np.array([3.0, 7, 14, 21, 28, 42, 56, 84])
        # Numbers near 1 would lose their decimals beside the total.
        is_small = summary.index.str.match("duration_ratio|sensitivity|growth_rate")
        limits = reader_of(self.curve).interval_caption()
        tables = [
            (f"Posterior, with {limits}", summary[~is_small]),
            *([(f"Ratios and rates, with {limits}", summary[is_small])] if is_small.any() else []),
            self._curve_table(days[days < len(stated)] if len(stated) > 14 else None),
        ]
        return Report("Duration of episodes", facts, tables, self.diagnostics)


def posterior_of(
    model: DurationModel, *, cores: int, progress: Progress, cancel: threading.Event | None
) -> Posterior:
    if not model.is_joint:
        return draw_posterior(model, cores=cores, progress=progress, cancel=cancel)
    from pymissurv.models.episodes.sampling import draw_joint_posterior  # which loads numba

    return draw_joint_posterior(model, cores=cores, progress=progress, cancel=cancel)


def fit_episodes(
    label: str,
    episodes: Episodes,
    model: DurationModel,
    posterior: Posterior,
    conf_level: float,
    notes: Notes,
) -> EpisodeFit:
    converged = checks.check_sampler(posterior, notes)
    single = checks.single_positive_share(model, posterior, conf_level)
    checks.check_model(model, posterior, single, notes)
    return EpisodeFit(
        formula=label,
        n=len(episodes.survey.ids),
        log_likelihood=posterior.log_likelihood,
        converged=converged,
        conf_level=conf_level,
        _notes=notes.texts(),
        _all_episodes=episodes,
        _model=model,
        _posterior=posterior,
        _single=single,
    )


def as_total_prior(value: object) -> NegativeBinomial | None:
    if value is None or isinstance(value, NegativeBinomial):
        return value
    raise DataError(
        f"`total_episodes` must be priors.NegativeBinomial(mean, size) or None, not {value!r}."
    )


@dataclass(frozen=True)
class _Assumptions:
    """Refits for a sensitivity analysis. All use the fit's seed."""

    fit: EpisodeFit
    at: Floats
    cancel: threading.Event | None
    cores: int
    warm_starts: ClassVar[bool] = False

    def stated(self) -> dict[str, float | str]:
        values = self.fit._model.sensitivity
        known = "by days since onset" if np.ptp(values) else float(values[0])
        return {
            "sensitivity": "estimated" if self.fit._model.knots else known,
            "total_episodes": str(self.fit._model.total),
        }

    def check(self, name: str, value: Any) -> Any:
        if name == "total_episodes":
            return as_total_prior(value)
        return as_proportion(value, name, one=True)

    def refit(self, settings: Mapping[str, Any], start: None) -> Refitted:
        fit, notes = self.fit, Notes()
        if settings:
            old = fit._model
            by_day = np.full_like(old.sensitivity, settings.get("sensitivity", old.sensitivity))
            total = settings.get("total_episodes", old.total)
            knots = () if "sensitivity" in settings else old.knots
            model = replace(old, sensitivity=by_day, total=total, knots=knots)
            draws = posterior_of(model, cores=self.cores, progress=False, cancel=self.cancel)
            fit = fit_episodes(fit.formula, fit._all_episodes, model, draws, fit.conf_level, notes)
        findings = fit.summary().iloc[:, :4]  # less the sensitivity, which a refit may state
        measures = findings.index.map(lambda name: _MEASURES.get(name.partition("[")[0]))
        findings = findings.assign(measure=measures, conclusion="").dropna(subset="measure")
        return Refitted.of([findings], fit.curve, self.at, fit.log_likelihood, notes, None)
