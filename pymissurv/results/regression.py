"""What every regression offers: hazard ratios, predictions, AIC, tests and profile limits."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.weights import Weights
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.view import Range, as_range
from pymissurv.display.ratios import RatioRow, ratio_table
from pymissurv.errors import DataError, Notes, first_few, quietly
from pymissurv.formula.design import Design
from pymissurv.inference.intervals import (
    critical_value,
    normal_level,
    percentile_limits,
    percentile_p_values,
    wald_p_values,
)
from pymissurv.inference.search.policy import Estimate
from pymissurv.results.averaging import Standardiser, standardised, standardised_curves
from pymissurv.results.call import Call
from pymissurv.results.fit import Fit
from pymissurv.results.tables import Section, TableChoices, ratio_rows, table_of_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-5  # of a likelihood-ratio statistic


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(Fit, ABC):
    """The result of `adjusted_ph`, `validation_ph` or `referral_regression`."""

    # What exp(coefficient) and its limits are called.
    _ratio_columns: ClassVar[tuple[str, str, str]] = ("hazard_ratio", "hr_lower", "hr_upper")

    _columns: Mapping[str, pd.Series] = field(default_factory=dict)  # of the user's table
    _call: Call | None = None  # a naive fit has none

    @property
    @abstractmethod
    def _terms(self) -> slice:
        """Where the covariates' coefficients are in `params`."""

    @abstractmethod
    def _naive_ratios(self) -> pd.DataFrame:
        """`_ratios` for the standard analysis."""

    @abstractmethod
    def _require_likelihood(self, purpose: str) -> None:
        """Refuse what rests on the maximised likelihood, if that has no meaning."""

    @abstractmethod
    def _profile_limits(self, place: int) -> tuple[float, float]: ...

    @abstractmethod
    def _check_nested_in(self, larger: Self, notes: Notes) -> None:
        """Raise `not_nested` unless this model is a special case of `larger`, on the same data."""

    @abstractmethod
    def _predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        """`points` are the model's own parameters in each bootstrap replicate, if there are any."""

    @abstractmethod
    def _averager(self) -> Standardiser: ...

    @property
    @abstractmethod
    def _design(self) -> Design:
        """With death, that of onset."""

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """Each term's hazard ratio, limits and p-value, beside the naive analysis' ratio."""
        return beside_naive(self._ratios(), self._naive_ratios())

    @property
    def aic(self) -> float:
        """Akaike's criterion. Every free parameter counts, those at a bound included."""
        self._require_likelihood("AIC")
        return 2 * (self._free_parameters() - self.log_likelihood)

    def predict(self, newdata: Any) -> SurvivalCurve:
        """Return a curve for each row of `newdata`, whose covariates are held over time.

        Examples
        --------
        >>> import pandas as pd, pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ trt", pm.datasets.load("pbc_ascites"),
        ...                      sensitivity=0.7, specificity=0.97)
        >>> fit.predict(pd.DataFrame({"trt": [0, 1]})).strata
        ('trt=0', 'trt=1')
        """
        notes = Notes()
        curve = self._predict(newdata, self._bootstrap_points, notes)
        notes.warn()
        return curve

    def curves_by(self, name: str, levels: Iterable[Any] | None = None) -> SurvivalCurve:
        """Return a curve for each level of the column `name`, adjusted for the other covariates.

        Each is the mean of all the subjects' curves, with `name` set to that level. So `compare`
        gives differences in risk that the other covariates do not confound. `levels` are by
        default those in the data.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ log(bili) + trt", pm.datasets.load("pbc_ascites"),
        ...                      sensitivity=0.7, specificity=0.97)
        >>> fit.curves_by("trt").at(5)["survival"].round(2).tolist()
        [0.75, 0.74]
        """
        self._require_estimate_to_average()
        notes = Notes()
        curves = self._curves_by(name, levels, notes)
        notes.warn()
        return curves

    def plot_hazard_ratios(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Mapping[str, str] | None = None,
        naive: bool = True,
        xlabel: str | None = None,
        xlim: Range = None,
    ) -> "Axes":
        """Draw `table` as a forest plot, corrected beside naive. Returns the Axes."""
        from pymissurv.display.forest import plot_forest

        notes, rows = self._convergence_notes(), self._ratio_rows(labels)
        if not rows:
            raise DataError("This fit has no covariates, so there are no ratios. Use `plot()`.")
        if (xlim := as_range(xlim, "xlim")) is not None and xlim[0] <= 0:
            raise DataError("The scale is logarithmic, so `xlim` must be above 0.")
        naive = naive and self._has_naive()
        default = f"{self._ratio_name} ({self.conf_level * 100:g}% CI)"
        ax = plot_forest(rows, ax, default if xlabel is None else xlabel, xlim, naive)
        notes.warn()
        return ax

    def profile_intervals(self, terms: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Return profile-likelihood limits for the coefficients and any estimated accuracies.

        They are more reliable than Wald limits when events are few, and a coefficient that is
        infinite still has one finite limit. `terms` chooses some by name.
        """
        self._require_likelihood("A profile likelihood")
        params = self.params
        known = list(params.index[self._profiled])
        chosen = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
        if not chosen or set(chosen) - set(known):
            raise DataError(
                "Profile intervals are for coefficients and estimated accuracies. This fit has: "
                f"{first_few(known, limit=20) or 'none'}."
            )
        places = params.index.get_indexer(pd.Index(chosen))
        lower, upper = np.array([self._profile_limits(int(place)) for place in places]).T
        table = pd.DataFrame({"estimate": params.iloc[places], "lower": lower, "upper": upper})
        if not (is_term := places < self._terms.stop).any():
            return table
        with np.errstate(over="ignore"):
            ratios = table[is_term].apply(np.exp).set_axis(self._ratio_columns, axis="columns")
        return table.join(ratios)

    def likelihood_ratio_test(self, other: Self | None = None) -> pd.Series:
        """Test this fit against a nested one, larger or smaller: `statistic`, `df`, `p_value`.

        The smaller model may lack terms or strata, or fix something that the larger estimates.
        With no `other`, a referral fit tests its `dist` against the generalised gamma, with both
        fitted by the full likelihood. For imputed fits the test is pooled: see `pool`.

        Examples
        --------
        >>> import pymissurv as pm
        >>> tests = pm.datasets.load("pbc_ascites")
        >>> full, null = (pm.adjusted_ph(formula, tests, sensitivity=0.7, specificity=0.97)
        ...               for formula in ("result ~ log(bili) + trt", "result ~ log(bili)"))
        >>> full.likelihood_ratio_test(null).round(2).to_dict()
        {'statistic': 0.02, 'df': 1.0, 'p_value': 0.88}
        """
        notes = Notes()
        if isinstance(other, RegressionFit) and len(other._imputations) > 1:
            result = other._tested_against(self, notes)
        else:
            result = self._tested_against(other, notes)
        notes.warn()
        return result

    def _tested_against(self, other: Any, notes: Notes) -> pd.Series:
        return self._default_test(notes) if other is None else _test(self, other, notes)

    @property
    def _imputations(self) -> Sequence["RegressionFit"]:
        """The fits that this one pools, or else itself."""
        return (self,)

    def _meanings(self) -> list[Hashable]:
        """The parameters' names. One that depends on knots that the data chose has those too."""
        names, knots = self._estimates().index, self._spline_knots()
        is_weight = names.str.contains("_weight[", regex=False) & ~names.isin(names[self._profiled])
        return [(x, knots) if y else x for x, y in zip(names, is_weight, strict=True)]

    def _spline_knots(self) -> tuple[str, ...]:
        return ()

    def _require_estimate_to_average(self) -> None:
        if not self.converged:
            raise DataError("This fit has no finite estimate to average. See `fit.diagnostics`.")

    @property
    def _ratio_name(self) -> str:
        """Of those in `table` and the forest plot."""
        return self._reported_ratios()[0]

    @property
    def _bootstrap_points(self) -> Floats | None:
        return None if self._draws is None else self._draws.parts["point"]

    def _curves_by(self, name: str, levels: Any, notes: Notes) -> SurvivalCurve:
        found = standardised(self._averager(), self.curve, name, levels, self._columns, notes)
        return standardised_curves(found, self._bootstrap_points)

    def _reported_ratios(self) -> tuple[str, pd.DataFrame]:
        """What they are called, and a table like `hazard_ratios`."""
        if self._has_naive():
            return "Hazard ratio", self.hazard_ratios
        return "Hazard ratio", self._ratios().rename(columns=lambda x: x.removeprefix("hr_"))

    def _sections(self) -> list[Section]:
        return [("", "{}", self._design)]

    def _ratio_rows(self, labels: Any) -> list[RatioRow]:
        return ratio_rows(self._sections(), self._reported_ratios()[1], labels)

    def _table(self, choices: TableChoices) -> pd.DataFrame:
        if choices.times is not None or choices.kind or choices.by or not self._ratio_rows(None):
            return super()._table(choices)
        rows = self._ratio_rows(choices.labels)
        return table_of_ratios(rows, self._ratio_name, choices.level, choices.digits)

    def _curves(
        self, by: str | None, naive: bool
    ) -> tuple[SurvivalCurve, dict[str, SurvivalCurve]]:
        if by is None:
            return super()._curves(by, naive)
        curve, notes = self._kept_curves_by(by)
        notes.warn()
        standard = getattr(self, "naive_fit", None) if naive and self._has_naive() else None
        if standard is None or not standard.converged:
            return curve, {}
        other = standard._kept_curves_by(by)[0]
        return curve, {"Naive": other} if set(other.strata) <= set(curve.strata) else {}

    def _kept_curves_by(self, by: str) -> tuple[SurvivalCurve, Notes]:
        """A plot and its table share them, and may be drawn again and again."""
        if not isinstance(by, str) or by not in self._kept:
            with quietly() as warned:
                curve = self.curves_by(by)
            self._kept[by] = curve, Notes([(str(each), each.warning) for each in warned])
        return self._kept[by]

    @cached_property
    def _kept(self) -> dict[str, tuple[SurvivalCurve, Notes]]:
        return {}

    def _comparable_with(self, other: Self) -> Self:
        """If this is the smaller model: refitted with whatever `other` chose from the data."""
        return self

    def _default_test(self, notes: Notes) -> pd.Series:
        raise DataError(
            "Give the fit to test this one against, as in full.likelihood_ratio_test(null)."
        )

    @property
    def _profiled(self) -> slice | Ints:
        return self._terms

    def _log_ratios(self, parameters: Floats) -> Floats:
        """The log hazard ratios, from one set of parameters or from a row for each replicate."""
        return parameters[..., self._terms]

    def _log_ratio_errors(self) -> Floats:
        return self._analytic_std_errors()[self._terms]

    def _ratios(self) -> pd.DataFrame:
        params = self._estimates()
        logs = pd.Series(self._log_ratios(params.to_numpy()), params.index[self._terms])
        if self._draws is None or logs.empty:
            return self._analytic_ratios(logs)
        replicates = self._log_ratios(self._draws.parts["parameters"])
        return bootstrap_ratios(logs, replicates, self.conf_level)

    def _analytic_ratios(self, logs: pd.Series) -> pd.DataFrame:
        return wald_ratios(
            logs, self._log_ratio_errors(), self.conf_level, self._degrees_of_freedom()
        )


def require_likelihood(
    purpose: str, weights: Weights, clusters: Ints | None, best: Estimate
) -> None:
    """Refuse what rests on the value of the maximised likelihood, if that has no meaning."""
    if weights.sampling:
        raise DataError(
            f"{purpose} has no meaning with sampling weights, which give no true likelihood. "
            "Use the sandwich errors in `summary()`, or `bootstrap()`."
        )
    if clusters is not None:
        raise DataError(
            f"{purpose} has no meaning with clusters, since the likelihood takes subjects as "
            "independent. Use the sandwich errors in `summary()`, or `bootstrap()`."
        )
    if not (best.converged or best.infinite.any()):
        raise DataError(f"{purpose} needs a fit that converged. See `fit.diagnostics`.")


def beside_naive(corrected: pd.DataFrame, naive: pd.DataFrame) -> pd.DataFrame:
    names = [name.removeprefix("hr_") for name in corrected.columns]
    names += [f"naive_{name}" for name in names[:-1]]  # all but the p-value
    values = np.hstack([corrected.to_numpy(), naive.reindex(corrected.index).to_numpy()[:, :-1]])
    return pd.DataFrame(values, corrected.index, names)


def bootstrap_ratios(logs: pd.Series, replicates: Floats, conf_level: float) -> pd.DataFrame:
    given = (np.asarray(logs, np.float64), replicates, conf_level)
    return ratio_table(logs, np.array(percentile_limits(*given)), percentile_p_values(*given))


def wald_ratios(
    logs: pd.Series, errors: Floats, conf_level: float, degrees_of_freedom: float = np.inf
) -> pd.DataFrame:
    margin = critical_value(normal_level(conf_level, degrees_of_freedom)) * errors
    with np.errstate(all="ignore"):
        p_values = wald_p_values(logs.to_numpy() / errors, degrees_of_freedom)
    return ratio_table(logs, logs.to_numpy() + np.outer([-1, 1], margin), p_values)


def ratio_test(statistic: float, df: int, *, on_edge: bool = False) -> pd.Series:
    """With one parameter `on_edge` of its range, half the time that parameter adds nothing."""
    statistic = max(statistic, 0)
    p_value = chdtrc(df, statistic)
    if on_edge and statistic > 0:
        p_value = (p_value + (chdtrc(df - 1, statistic) if df > 1 else 0)) / 2
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value})


def _test(first: RegressionFit, second: RegressionFit, notes: Notes) -> pd.Series:
    if type(second) is not type(first):
        raise DataError(
            f"Cannot test against a {type(second).__name__}. Give a fit by the same estimator."
        )
    first, second = first._comparable_with(second), second._comparable_with(first)
    for each in (first, second):
        each._require_likelihood("A likelihood-ratio test")
    small, large = sorted([first, second], key=lambda each: each._free_parameters())
    small._check_nested_in(large, notes)
    df = int(large._free_parameters() - small._free_parameters())
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    if df == 0:
        raise DataError("The two fits are the same model, so there is nothing to test.")
    if statistic < -_ROUNDING:
        raise DataError(
            "The larger model has the lower likelihood, so it stopped at a local maximum. The "
            "data are too few for it: simplify it."
        )
    return ratio_test(statistic, df)
