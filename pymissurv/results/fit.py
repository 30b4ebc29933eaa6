"""What every fit offers, and how the bootstrap replaces its errors."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, std_errors_of
from pymissurv.columns.arguments import as_count, check_choice
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import AXIS_LABELS
from pymissurv.curves.resampled import resampled_curve, resampled_limits
from pymissurv.curves.states.curves import StateCurves
from pymissurv.curves.view import CurveKind, GroupNames, Kind, Range, View
from pymissurv.display.paper import Methods
from pymissurv.display.report import Reported
from pymissurv.errors import BootstrapWarning, ConvergenceWarning, DataError, Notes
from pymissurv.formula.table import Source
from pymissurv.inference.bootstrap import Draws, Pool, Refit, run_bootstrap
from pymissurv.inference.intervals import fewest_replicates
from pymissurv.inference.parallel import Progress
from pymissurv.results.tables import TableChoices, curve_report, table_of_curves
from pymissurv.results.varying import Varier

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STORED_VALUES = 200_000_000
_MOST_REPLICATES = 1_000_000
_MAX_COVARIANCE_SIZE = 5_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Reported):
    """The immutable result of an estimator.

    Attributes
    ----------
    formula : str
    n : int
        The subjects (for `kaplan_meier`, the rows) that were used.
    log_likelihood : float
    converged : bool
        Whether a finite maximum of the likelihood was reached.
    conf_level : float
    """

    _axis_labels: ClassVar[tuple[str, str]] = AXIS_LABELS
    _interval: ClassVar[str] = "CI"

    formula: str
    n: int
    log_likelihood: float
    converged: bool
    conf_level: float
    _notes: tuple[str, ...]
    _draws: Draws | None = None
    _source: Source | None = None

    @abstractmethod
    def _estimates(self) -> pd.Series:
        """The parameters, by name."""

    @abstractmethod
    def _analytic_covariance(self) -> Floats: ...

    def _analytic_std_errors(self) -> Floats:
        return std_errors_of(self._analytic_covariance())

    @abstractmethod
    def _analytic_limits(self) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _analytic_curve(self) -> SurvivalCurve: ...

    @abstractmethod
    def _resampling(self) -> tuple[Refit, list[Pool]]:
        """A picklable function from weights to a `Replicate`, and the pools to draw from."""

    @abstractmethod
    def _methods(self) -> Methods: ...

    @property
    @abstractmethod
    def naive(self) -> SurvivalCurve:
        """The curve that a standard analysis of the same data gives."""

    @cached_property
    def curve(self) -> SurvivalCurve:
        """The corrected curve; for a regression, averaged over the subjects."""
        curve = self._analytic_curve()
        if self._draws is None:
            return curve
        return resampled_curve(curve, self._draws.parts["survival"])

    @property
    def params(self) -> pd.Series:
        """The estimates by name. A regression's coefficients come first."""
        return self._estimates().rename("estimate").copy()

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`."""
        if self._draws is None:
            errors = self._analytic_std_errors()
        else:
            errors = self.replicates.to_numpy().std(axis=0, ddof=1)
        return pd.Series(errors, index=self._estimates().index, name="std_err", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        names = self._estimates().index
        if len(names) > _MAX_COVARIANCE_SIZE:
            raise DataError(
                f"This fit has {len(names):,} parameters, and a covariance matrix is limited to "
                f"{_MAX_COVARIANCE_SIZE:,}. Use `std_errors`, or round the times."
            )
        if self._draws is not None:
            return self.replicates.cov()
        return pd.DataFrame(self._analytic_covariance(), index=names, columns=names, copy=True)

    @property
    def diagnostics(self) -> list[str]:
        """What the user should know about this fit, in words."""
        return [*self._notes, *self._slow_notes, *self._bootstrap_notes().texts()]

    @property
    def replicates(self) -> pd.DataFrame:
        """The bootstrap estimates of `params`, one row for each replicate that succeeded."""
        if self._draws is None:
            raise AttributeError(
                "This fit has no replicates. `fit.bootstrap()` returns a new fit that has."
            )
        names = self._estimates().index
        index = pd.Index(self._draws.numbers, name="replicate")
        return pd.DataFrame(self._draws.parts["parameters"], index, names, copy=True)

    def summary(self) -> pd.DataFrame:
        """Return each parameter's `estimate`, `std_err`, `lower` and `upper`."""
        estimates = self.params
        lower, upper = self._analytic_limits()
        if self._draws is not None:
            lower, upper = resampled_limits(
                estimates.to_numpy(), self.replicates.to_numpy(), lower, upper, self.conf_level
            )
        return pd.DataFrame(
            {"estimate": estimates, "std_err": self.std_errors, "lower": lower, "upper": upper}
        )

    def predict(self, newdata: Any) -> SurvivalCurve:
        """Return a regression's curve for each row of `newdata`."""
        raise DataError(
            "This fit is not a regression, so it has nothing to predict from. Its curves are in "
            "`fit.curve`; `fit.curve.at(times)` reads them."
        )

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: Progress = None,
        cancel: threading.Event | None = None,
    ) -> Self:
        """Return a new fit whose errors and percentile intervals come from resampling subjects.

        Parameters
        ----------
        n : int
            The number of replicates. Those that fail are left out, counted and reported.
        seed : int, optional
            The same seed gives the same answer for any `n_jobs`. Without one, a seed is drawn
            and shown in `diagnostics`.
        n_jobs : int, optional
            Worker processes: one by default, or -1 for every core.
        progress : bool or callable, optional
            Whether to show a bar; by default, only after two seconds. A function is called with
            the number of replicates done and `n`.
        cancel : threading.Event, optional
            Set it, from any thread, to stop with `pymissurv.Cancelled`. Ctrl-C also stops.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.kaplan_meier(pm.Surv([2, 3, 5, 7, 9, 11], [1, 0, 1, 1, 0, 0]))
        >>> fit.bootstrap(200, seed=1).replicates.shape
        (200, 3)
        """
        fit = self._bootstrap(n, seed, n_jobs, progress, cancel)
        fit._bootstrap_notes().warn()  # noqa: SLF001
        return fit

    def _bootstrap(
        self,
        n: int,
        seed: int | None,
        n_jobs: int | None,
        progress: Progress,
        cancel: threading.Event | None,
        preview: Callable[[Callable[[], Self]], object] | None = None,
    ) -> Self:
        """As replicates arrive, `preview` is given a function that returns the fit so far."""
        n = as_count(n, "n", minimum=2)
        width = len(self._estimates()) + len(self.curve.time)
        if n > (most := min(MAX_STORED_VALUES // width, _MOST_REPLICATES)):
            raise DataError(
                f"{n:,} replicates of this fit would not fit in memory. Ask for at most {most:,}"
                + (", or round the times." if most < _MOST_REPLICATES else ".")
            )
        refit, pools = self._resampling()

        def peek(so_far: Callable[[], Draws]) -> None:
            if preview is not None:
                preview(lambda: replace(self, _draws=so_far()))

        draws = run_bootstrap(
            refit, pools, n, seed=seed, n_jobs=n_jobs, progress=progress, cancel=cancel, peek=peek
        )
        if len(draws) < 2:
            raise DataError(
                f"The bootstrap has no answer: {_describe_failures(draws)} The data are too few "
                "for this model: simplify it."
            )
        return replace(self, _draws=draws)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        band: bool = True,
        at_risk: bool = True,
        kind: Kind = "survival",
        by: str | None = None,
        naive: bool = True,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: Range = None,
        ylim: Range = None,
        labels: GroupNames = None,
        pinned: "Fit | None" = None,
    ) -> "Axes":
        """Draw the curve and its band beside the naive curve, with the numbers at risk.

        For a regression, `by` names a column, and draws its `curves_by`. With ``naive=False`` the
        corrected curve is alone. `pinned` is another fit, whose `curve` is drawn for comparison.
        The rest is as for `SurvivalCurve.plot`. Returns the Axes.
        """
        view = View(band, at_risk, kind, xlabel, ylabel, xlim, ylim, labels)
        return self._plot(ax, view, by=by, naive=naive, pinned=self._pinned_curve(pinned, kind))

    def _pinned_curve(self, pinned: Any, kind: Kind) -> SurvivalCurve | None:
        if pinned is None:
            return None
        if not isinstance(pinned, Fit):
            raise DataError(f"`pinned` must be another fit, not a {type(pinned).__name__}.")
        if not self._draws_curve(kind):
            raise DataError(f"`pinned` does not go with kind={kind!r} here. Use kind='survival'.")
        return pinned.curve

    def _draws_curve(self, kind: Kind) -> bool:
        """Whether that kind of plot is of `curve`."""
        return kind != "hazard"

    def _plot(
        self,
        ax: "Axes | None",
        view: View,
        *,
        by: str | None = None,
        naive: bool = True,
        pinned: SurvivalCurve | None = None,
    ) -> "Axes":
        from pymissurv.curves.plot import plot_curves

        curve, contrasts = self._curves(by, naive)
        return plot_curves(
            reader_of(curve),
            {label: reader_of(other) for label, other in contrasts.items()},
            ax,
            view,
            pinned=None if pinned is None else reader_of(pinned),
            axis_labels=self._axis_labels,
        )

    def table(
        self,
        times: Any = None,
        *,
        labels: GroupNames = None,
        digits: int = 2,
        kind: CurveKind | None = None,
        by: str | None = None,
    ) -> pd.DataFrame:
        """Return a table of text for a paper: each estimate with its limits, beside the naive one.

        A regression gives its hazard ratios, with reference levels. Any other fit gives its
        curve, as does a regression if you give `times`, `kind` or `by`.

        Parameters
        ----------
        times : array-like, optional
        labels : mapping, optional
            Words for variables, levels and strata, as in
            ``{"trt": "Treatment", "trt=0": "Placebo"}``.
        digits : int
            Decimals. A ratio whose limits are very close or very small gets more.
        kind, by : str, optional
            The scale of the curve, and a column for whose groups to give it, as for `plot`.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ sex + I(bili > 2)", pm.datasets.load("pbc_ascites"),
        ...                      sensitivity=0.7, specificity=0.97)
        >>> fit.table().index.tolist()
        ['sex: m', 'sex: f', 'bili > 2']
        """
        notes, digits = self._convergence_notes(), as_count(digits, "digits")
        if kind is not None:
            check_choice(kind, "kind", get_args(CurveKind))
        level = f"{self.conf_level * 100:g}% {self._interval}"
        table = self._table(TableChoices(times, labels, level, digits, kind, by))
        notes.warn()
        return table

    def methods(self) -> str:
        """Return a paragraph for a paper's methods, and its references.

        It states the model, the accuracy, the assumptions, what was left out and the limits.
        """
        methods = self._methods()
        closing = [f"The curve has {reader_of(self.curve).interval_caption()}."]
        if self._draws is not None:
            errors = f"from {len(self._draws):,} bootstrap replicates, with percentile limits"
            if failed := sum(self._draws.failures.values()):
                errors += f"; another {failed:,} had no estimate"
            methods = replace(methods, errors=errors)
        if not self.converged:
            closing.append("The fit did not converge, so its results cannot be relied on.")
        return methods.text(self._notes, closing)

    def to_r(self, *, states: bool = False) -> Any:
        """Return `curve` as an R `survfit`. Needs R and rpy2.

        For a regression, R's `coef`, `vcov`, `confint` and `logLik` accept it too.

        Parameters
        ----------
        states : bool
            Return the fit's `states` at its curve's times instead, as a `survfitms`. A fit of
            competing causes is always that.
        """
        from pymissurv.r_bridge import to_r

        if states not in (True, False):
            raise DataError(f"`states` must be True or False, not {states!r}.")
        return to_r(self._state_curves() if states else self)

    def _state_curves(self, newdata: Any = None) -> StateCurves:
        """For a model, the chance of each state: for the subjects, or for each row of `newdata`."""
        raise DataError(
            "This fit has one curve, and no states. Leave out `states`, to get that curve as a "
            "survfit."
        )

    def _varier(self, at: Any, cancel: threading.Event | None, alone: bool) -> Varier:
        """If refits run `alone`, in this process, each may use every core and watch `cancel`."""
        raise DataError(
            f"A {type(self).__name__} has no assumed accuracy to vary. Give the fit of an "
            "estimator that takes a `sensitivity`."
        )

    def _reader_summary(self) -> pd.DataFrame:
        """`summary`, without the rows that would mislead a reader."""
        return self.summary()

    def _free_parameters(self) -> float:
        """What AIC would count, or NaN if `log_likelihood` is not a true maximum."""
        return np.nan

    def _degrees_of_freedom(self) -> float:
        """Of the Student's t in Wald limits and tests."""
        return np.inf

    def _has_wald_limits(self) -> bool:
        """Whether, with no bootstrap, the coefficients' limits follow from their errors."""
        return True

    def _has_naive(self) -> bool:
        """False if the standard analysis is this fit itself, and so is not shown beside it."""
        return True

    def _contrasts(self) -> dict[str, SurvivalCurve]:
        """The other curves to show beside `curve`, by label."""
        return {"Naive": self.naive} if self._has_naive() else {}

    def _curves(
        self, by: str | None, naive: bool
    ) -> tuple[SurvivalCurve, dict[str, SurvivalCurve]]:
        """What a plot shows."""
        strata = self.curve.strata
        if by is not None and not (strata and all(x.startswith(f"{by}=") for x in strata)):
            raise DataError(
                f"This fit is not a regression, so `by` cannot divide it. Put {by!r} on the "
                "right of the formula."
            )
        return self.curve, self._contrasts() if naive else {}

    def _table(self, choices: TableChoices) -> pd.DataFrame:
        return table_of_curves(*self._curves(choices.by, naive=True), choices)

    @property
    def _slow_notes(self) -> tuple[str, ...]:
        """Notes that cost more than the fit, so are found when first read. None is a warning."""
        return ()

    def _convergence_notes(self) -> Notes:
        notes = Notes()
        if not self.converged:
            notes.add("This fit did not converge: see `fit.diagnostics`.", ConvergenceWarning)
        return notes

    def _curve_table(self, times: Floats | None = None) -> tuple[str, pd.DataFrame]:
        """The curve beside its contrasts, for a report: its own rows, or those at `times`."""
        return reader_of(self.curve).caption(), curve_report(self.curve, self._contrasts(), times)

    def _bootstrap_notes(self) -> Notes:
        notes = Notes()
        if self._draws is not None:
            notes.add(
                f"Errors and percentile limits come from {len(self._draws):,} bootstrap "
                f"replicates (seed {self._draws.seed})."
            )
            if len(self._draws) < (fewest := fewest_replicates(self.conf_level)):
                notes.add(
                    f"{len(self._draws)} replicates are too few for {self.conf_level * 100:g}% "
                    f"limits, which need {fewest}. So percentile limits and their p-values are "
                    "NaN, and the standard errors are rough. Ask for 1,000 or more.",
                    BootstrapWarning,
                )
            if self._draws.failures:
                notes.add(
                    f"{_describe_failures(self._draws)} They were left out, so the intervals may "
                    "be too narrow.",
                    BootstrapWarning,
                )
        return notes


def _describe_failures(draws: Draws) -> str:
    failed = sum(draws.failures.values())
    reasons = "; ".join(f"{count} because {reason}" for reason, count in draws.failures.items())
    return f"{failed} of {failed + len(draws)} bootstrap replicates failed ({reasons})."
