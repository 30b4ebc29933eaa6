"""One fit that stands for those to several imputations.

It is of their own class, with `PooledFit` mixed in. Each public member is read from every fit, and
pooled by the type of its answer, unless it is listed here as built from pooled members alone. So a
member that a model gains later cannot give the first imputation's answer for them all.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, wraps
from inspect import getattr_static
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.display.paper import Methods
from pymissurv.display.ratios import ratio_table
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes, quietly
from pymissurv.results.pooling.curves import pooled_curve
from pymissurv.results.pooling.hypotheses import pooled_test, pooled_tests
from pymissurv.results.pooling.notes import merged_notes
from pymissurv.results.pooling.rubin import Variance, pooled_limits, pooled_table, within_range
from pymissurv.results.regression import RegressionFit

_Fit = TypeVar("_Fit", bound=RegressionFit)
_COLUMNS = ["estimate", "std_err", "lower", "upper"]
_BUILT_FROM_POOLED = {
    *("params", "std_errors", "covariance", "diagnostics", "replicates", "aic"),
    *("hazard_ratios", "odds_ratios", "profile_intervals", "likelihood_ratio_test", "referral"),
    *("table", "methods", "to_r", "plot", "plot_hazard_ratios", "plot_hazard_ratio_curve"),
    *("plot_states", "plot_diagram", "plot_referral", "bootstrap"),
}
_PRIVATE = {"_ratios", "_naive_ratios", "_odds_ratios", "_hazard_tables", "_mean_rates"}
_OF_RATIOS = {"_ratios", "_naive_ratios", "_odds_ratios", "hazard_ratio_curve"}
_BY_COEFFICIENT = {"_ratios", "_naive_ratios", "test_proportional_hazards"}
_REFERENCE = "Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PooledFit(RegressionFit):
    """The result of `pool`, and of ``missing="impute"``. It has the members of its `fits`, pooled.

    Attributes
    ----------
    fits : tuple
        The fit to each completed table.
    """

    fits: tuple[RegressionFit, ...]
    _imputation: Methods | None = None  # how the tables were completed, if we did that

    @property
    def completed(self) -> list[pd.DataFrame]:
        """The completed tables."""
        if any(each._call is None for each in self.fits):
            raise DataError("Take the completed tables from the corrected fit.")
        return [each._call.data.copy() for each in self.fits if each._call]

    def summary(self) -> pd.DataFrame:
        """Return the usual table, with each parameter's degrees of freedom, `df`, and its fraction
        of missing information, `fmi`.
        """
        variance = self._variance
        return super().summary().assign(df=variance.df, fmi=variance.missing_information)

    @cached_property
    def _tables(self) -> Floats:
        """Columns by imputations by the parameters that all share: a baseline's knots may move."""
        tables = [each.summary().loc[self._shared, _COLUMNS] for each in self.fits]
        return np.array(tables, dtype=np.float64).transpose(2, 0, 1)

    @cached_property
    def _shared(self) -> pd.Index:
        return shared_parameters(self.fits)

    @property
    def _complete_df(self) -> float:
        return min(each._degrees_of_freedom() for each in self.fits)

    @property
    def _variance(self) -> Variance:
        return Variance.of(self._estimated, self._errors, self._complete_df)

    @cached_property
    def _estimated(self) -> Floats:
        return np.array([each._estimates()[self._shared] for each in self.fits])

    @cached_property
    def _errors(self) -> Floats:
        return np.array([each.std_errors[self._shared] for each in self.fits])

    def _estimates(self) -> pd.Series:
        return pd.Series(self._estimated.mean(axis=0), self._shared)

    def _analytic_std_errors(self) -> Floats:
        return self._variance.std_error

    def _analytic_covariance(self) -> Floats:
        names, count = self._shared, len(self.fits)
        within = np.mean([each.covariance.loc[names, names] for each in self.fits], axis=0)
        with np.errstate(invalid="ignore"):
            return np.asarray(within + (1 + 1 / count) * np.cov(self._estimated, rowvar=False))

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        values, _, lower, upper = self._tables
        pooled = pooled_limits(values, lower, upper, self.conf_level, self._complete_df)
        limits = np.array(within_range(pooled, values, lower, upper)[1:3])
        limits[:, self._terms] = np.array(pooled[1:3])[:, self._terms]
        return limits[0], limits[1]

    def _analytic_curve(self) -> SurvivalCurve:
        return self.curve

    def _degrees_of_freedom(self) -> float:
        """The least of the coefficients', for R's tests that take only one."""
        return float(np.nanmin(self._variance.df[self._terms], initial=self._complete_df))

    def _has_wald_limits(self) -> bool:
        return False

    def _free_parameters(self) -> float:
        return np.nan

    def _require_likelihood(self, purpose: str) -> NoReturn:
        raise DataError(
            f"{purpose} has no meaning for pooled imputations, which have no one likelihood. Use "
            "`summary()` for limits, and `likelihood_ratio_test` to compare models, or ask each of "
            "`fit.fits`."
        )

    def _resampling(self) -> NoReturn:
        raise DataError(
            "A pooled fit has no bootstrap of its own. Bootstrap each of `fit.fits`, and give "
            "those to `pool`."
        )

    def _varier(self, *arguments: Any) -> NoReturn:
        raise DataError(
            "The imputed values depend on the assumed accuracies, so a pooled fit cannot vary "
            "them. Fit again, with missing='impute', at each value."
        )

    def _tested_against(self, other: Any, notes: Notes) -> pd.Series:
        return pooled_test(self, other, notes)

    @property
    def _imputations(self) -> Sequence[RegressionFit]:
        return self.fits

    @property
    def _slow_notes(self) -> tuple[str, ...]:
        return tuple(f"In the first imputation: {text}" for text in self.fits[0]._slow_notes)

    def _methods(self) -> Methods:
        own = type(self.fits[0])._methods(cast(Any, self))
        added = self._imputation or Methods([], [], "", [])
        pooling = f"The fits to {len(self.fits)} imputations were pooled by Rubin's rules."
        return Methods(
            [*own.analysis, *added.analysis, pooling],
            [*own.assumptions, *added.assumptions],
            f"{self.fits[0]._methods().errors}, within each imputation",
            [*own.references, *added.references, _REFERENCE],
        )

    def _report(self) -> Report:
        report = type(self.fits[0])._report(cast(Any, self))
        facts = [each.replace("; log-likelihood nan", "") for each in report.facts]
        facts.append(f"Pooled over {len(self.fits)} imputations")
        if len(shares := self._variance.missing_information[self._terms]):
            ends = dict.fromkeys(f"{each:.0%}" for each in np.sort(shares)[[0, -1]])
            facts[-1] += f"; {' to '.join(ends)} of the coefficients' information is missing"
        return replace(report, facts=facts)

    def _read(self, name: str, read: Callable[[RegressionFit], Any]) -> Any:
        """A member's answers, pooled. A warning is given once, for all the fits that have it."""
        answers, said = [], []
        for each in self.fits:
            with quietly() as texts:
                answers.append(read(each))
            said.append([(str(text), text.warning) for text in texts])
        merged_notes(said).warn()
        if name in _BY_COEFFICIENT:
            rows = [x for x in answers[0].index if all(x in each.index for each in answers)]
            answers = [each.loc[rows] for each in answers]
        if name in _OF_RATIOS:
            return self._pooled_ratios(answers)
        return self._pooled(name, answers)

    def _pooled(self, name: str, answers: Sequence[Any]) -> Any:
        first = answers[0]
        if isinstance(first, SurvivalCurve):
            return pooled_curve(answers, self._complete_df)
        if isinstance(first, RegressionFit):
            return self if first is self.fits[0] else combined(answers, Notes())
        if isinstance(first, pd.DataFrame):
            if "statistic" in first:
                return pooled_tests(answers)
            return pooled_table(answers, self.conf_level, self._complete_df)
        if isinstance(first, pd.Series):
            return self._pooled(name, [each.to_frame() for each in answers]).iloc[:, 0]
        if isinstance(first, Mapping):
            return {key: self._pooled(name, [each[key] for each in answers]) for key in first}
        if isinstance(first, float | np.ndarray):
            return np.mean(answers, axis=0)
        if hasattr(first, "pooled"):
            return first.pooled(answers)
        raise _not_pooled(name)

    def _pooled_ratios(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """On the log scale."""
        first = tables[0]
        names = [x for x in first if x not in ("time", "p_value")]
        with np.errstate(divide="ignore"):
            logs = np.log(np.array([each[names] for each in tables], float)).transpose(2, 0, 1)
        pooled = pooled_limits(logs[0], logs[1], logs[2], self.conf_level, self._complete_df)
        estimate = pd.Series(pooled.estimate, first.index)
        table = ratio_table(estimate, np.array(pooled[1:3]), pooled.p_value)
        table = table.set_axis([*names, "p_value"], axis="columns")
        return first.assign(**{str(x): table[x] for x in table if x in first})

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (type(self.fits[0]), _fields_of(self))


def simplest(fits: Sequence[_Fit]) -> _Fit:
    """The one that lays out the pooled fit. With few deaths, some may have left out their terms."""
    return min(fits, key=lambda each: each._terms.stop)


def shared_parameters(fits: Sequence[RegressionFit]) -> pd.Index:
    """The first parameters, up to one that does not mean the same in all."""
    first, in_all = simplest(fits), set.intersection(*({*each._meanings()} for each in fits))
    is_shared = [each in in_all for each in first._meanings()]
    names = first._estimates().index[: [*is_shared, False].index(False)]
    if len(names) <= np.r_[first._profiled].max(initial=-1):
        raise DataError(
            f"Some fits have no coefficient '{first._estimates().index[len(names)]}', since the "
            "data are too few for it. Use fewer terms, and with `death`, give `death_formula`."
        )
    return names


def combined(fits: Sequence[_Fit], notes: Notes, imputation: Methods | None = None) -> _Fit:
    """`fits` are of one model. `notes` come before their own."""
    first, own = simplest(fits), merged_notes([[(x, None) for x in each._notes] for each in fits])
    changes = {
        "fits": tuple(fits),
        "log_likelihood": np.nan,
        "converged": all(each.converged for each in fits),
        "_notes": tuple(dict.fromkeys([*notes.texts(), *own.texts()])),
        "_draws": None,
        "_imputation": imputation,
    }
    return cast(_Fit, _made(type(first), _fields_of(first) | changes))


def _fields_of(fit: RegressionFit) -> dict[str, Any]:
    return {each.name: getattr(fit, each.name) for each in fields(fit)}


def _made(kind: type[RegressionFit], values: Mapping[str, Any]) -> PooledFit:
    return _pooled_class(kind)(**values)


@cache
def _pooled_class(kind: type[RegressionFit]) -> type[PooledFit]:
    public = {name for name in dir(kind) if not name.startswith("_")}
    names = (public | (_PRIVATE & {*dir(kind)})) - _BUILT_FROM_POOLED - {*vars(PooledFit)}
    members = {name: _member(name, getattr_static(kind, name)) for name in names}
    made = type(f"Pooled{kind.__name__}", (PooledFit, kind), members)
    return dataclass(frozen=True, eq=False, repr=False, kw_only=True)(made)


def _member(name: str, own: Any) -> Any:
    if isinstance(own, property | cached_property):

        def value(self: PooledFit) -> Any:
            return self._read(name, lambda fit: getattr(fit, name))

        value.__doc__ = own.__doc__
        return property(value) if isinstance(own, property) else cached_property(value)

    @wraps(own)
    def method(self: PooledFit, *arguments: Any, **options: Any) -> Any:
        if name.startswith("plot"):
            raise _not_pooled(name)
        return self._read(name, lambda fit: getattr(fit, name)(*arguments, **options))

    return method


def _not_pooled(name: str) -> DataError:
    return DataError(f"`{name}` is not pooled over imputations. Use it on each of `fit.fits`.")
