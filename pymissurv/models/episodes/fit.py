"""The result of `episode_duration`."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_proportion
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.assemble import assemble_curve, kaplan_meier_piece
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.uncertainty import Replicates
from pymissurv.display.paper import Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes, counted
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.inference.intervals import quantile_limits
from pymissurv.inference.nuts import bayes_library
from pymissurv.inference.parallel import count_workers
from pymissurv.models.episodes import checks
from pymissurv.models.episodes.posterior import DurationModel, Posterior, draw_posterior
from pymissurv.models.episodes.sensitivity import FittedSensitivity, fitted_sensitivity
from pymissurv.priors import NegativeBinomial
from pymissurv.results.fit import Fit
from pymissurv.results.varying import Refitted
from pymissurv.studies.episodes import Episodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = ["Duration (days)", "Duration (days)", "Episodes"]
_REFERENCE = "Blake J. PhD thesis, chapter 6. University of Cambridge."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EpisodeFit(Fit):
    """The result of `episode_duration`.

    The curve, `mean_duration` and `total_episodes` are posterior means, and `median_duration` is
    the curve's median. Standard errors are posterior SDs, and limits are credible limits. `n`
    counts the people. `log_likelihood` is at the curve, given the number of episodes detected.
    `converged` says that R-hat is under 1.01 and that under 0.5% of the draws diverged.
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
        lengths, is_open = self._model.episodes.midpoint_durations()
        times, place = np.unique(lengths, return_inverse=True)
        counts = np.bincount(2 * place + is_open, minlength=2 * len(times)).astype(np.float64)
        return assemble_curve(
            times, (), [kaplan_meier_piece(counts)], self.conf_level, CurveDetails()
        )

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate and limits, with R-hat and effective sample sizes."""
        return super().summary().join(self._posterior.convergence)

    def sensitivity_bounds(self) -> pd.DataFrame:
        """Return the thesis' empirical bounds on the sensitivity, by day since the first positive.

        A negative between two positives is false. The one that closes an episode counts as false
        in `lower`, and as true in `upper`.
        """
        return checks.sensitivity_bounds(self._model.episodes)

    def fitted_sensitivity(self) -> FittedSensitivity:
        """Estimate a falling sensitivity from the tests between positives, to give to a new fit.

        It is a function of the days since onset, and prints its values and its assumptions.
        """
        return fitted_sensitivity(self._model.episodes, len(self._model.sensitivity))

    def plot_sensitivity_bounds(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `sensitivity_bounds`, pooled by week, beside the stated sensitivity."""
        from pymissurv.models.episodes.plots import plot_bounds

        return plot_bounds(self.sensitivity_bounds(), self._model.sensitivity, ax)

    def to_arviz(self) -> Any:
        """Return the draws of the parameters and of the curve, as an ArviZ `InferenceData`."""
        posterior = self._posterior
        draws = posterior.parameters | {"survival": posterior.survival}
        return bayes_library("arviz").from_dict(
            posterior={name: values.copy() for name, values in draws.items()},
            sample_stats={name: values.copy() for name, values in posterior.statistics.items()},
            coords={"day": self.curve.time.astype(int)},
            dims={"survival": ["day"]},
        )

    @cached_property
    def _parameter_draws(self) -> pd.DataFrame:
        return pd.DataFrame({name: x.ravel() for name, x in self._posterior.parameters.items()})

    def _estimates(self) -> pd.Series:
        estimates = self._parameter_draws.mean()
        estimates["median_duration"] = self.curve.quantile(0.5)["estimate"].item()
        return estimates

    def _analytic_covariance(self) -> Floats:
        return self._parameter_draws.cov().to_numpy()

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        estimates, draws = self._estimates().to_numpy(), self._parameter_draws.to_numpy()
        lower, upper = quantile_limits(estimates, draws, self.conf_level)
        lower[1], upper[1] = reader_of(self.curve).quantiles(0, 0.5)[1:]
        return lower, upper

    def _analytic_curve(self) -> SurvivalCurve:
        curves = self._posterior.curves
        days, survival = np.arange(1.0, curves.shape[1] + 1), curves.mean(axis=0)
        lower, upper = quantile_limits(survival, curves, self.conf_level)
        rows: dict[str, Any] = reader_of(self.naive).stratum_at(0, days)  # for its counts
        rows.update(survival=survival, std_err=curves.std(axis=0, ddof=1), lower=lower, upper=upper)
        return SurvivalCurve(
            **rows,
            conf_level=self.conf_level,
            _details=CurveDetails(
                n=np.array([float(len(self._model.episodes))]),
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
            f"Sensitivity was taken as known, at {self._stated_sensitivity()}.",
            f"The daily hazard had the prior {model.prior}, and the number of episodes {total}.",
        ]
        assumptions = [
            "episodes start at a constant rate",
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
        sensitivity = self._stated_sensitivity()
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
        summary = self.summary().round({"ess_bulk": 0, "ess_tail": 0})
        days = np.array([3.0, 7, 14, 21, 28, 42, 56, 84])
        tables = [
            (f"Posterior, with {reader_of(self.curve).interval_caption()}", summary),
            self._curve_table(days[days < len(stated)] if len(stated) > 14 else None),
        ]
        return Report("Duration of episodes", facts, tables, self.diagnostics)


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
        return {
            "sensitivity": "by days since onset" if np.ptp(values) else float(values[0]),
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
            model = replace(old, sensitivity=by_day, total=total)
            draws = draw_posterior(model, cores=self.cores, progress=False, cancel=self.cancel)
            fit = fit_episodes(fit.formula, fit._all_episodes, model, draws, fit.conf_level, notes)
        findings = fit.summary().iloc[:, :4].assign(measure=_MEASURES, conclusion="")
        return Refitted.of([findings], fit.curve, self.at, fit.log_likelihood, notes, None)
