"""The result of `predictive_value_survival`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.display.paper import CENSORING, Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.inference.intervals import quantile_limits
from pymissurv.models.predictive_values.correction import Correction
from pymissurv.models.predictive_values.links import LINKS
from pymissurv.results.fit import Fit

_REFERENCE = (
    "Joeng H-K, Adeniji AK, Ting N, Chen M-H. Estimation of discrete survival function through "
    "modeling diagnostic accuracy for mismeasured outcome data. Statistics in Biosciences 2021."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictiveValueFit(Fit):
    """The result of `predictive_value_survival`.

    It is fitted by least squares, so `log_likelihood` is NaN: see `loss`. With a pilot, standard
    errors are the paper's, and limits are from a Bayesian bootstrap.
    """

    model: str
    _correction: Correction
    _facts: tuple[str, ...] = ()

    @property
    def naive(self) -> SurvivalCurve:
        """Kaplan-Meier of everyone's error-prone endpoint, or the curve that was given."""
        return self._correction.contrasts["Naive"]

    @property
    def complete_case(self) -> SurvivalCurve:
        """Kaplan-Meier of the pilot's gold endpoint, or the gold curve that was given."""
        if self._correction.parameters.known:
            raise AttributeError("This fit has known parameters, and so no gold endpoint.")
        return list(self._correction.contrasts.values())[1]

    @property
    def loss(self) -> float:
        """The pilot's weighted squared error at the minimum, summed over strata."""
        if self._correction.parameters.known:
            raise AttributeError("This fit has known parameters, so nothing was minimised.")
        return self._correction.parameters.loss

    @property
    def predictive_values(self) -> pd.DataFrame:
        """By visit: `ppv`, P(T* <= t | T <= t), and `npv`, P(T* > t | T > t).

        One of them is 1 by the model's assumption. Each is NaN where no one meets its condition.
        """
        table, seen = self.curve.to_frame(), self._correction.error_prone
        true = self.curve.survival
        with np.errstate(invalid="ignore"):
            ppv = (1 - np.maximum(true, seen)) / (1 - seen)
            npv = np.minimum(true, seen) / seen
        table = table.assign(ppv=ppv, npv=npv)
        return table[["time", "ppv", "npv", *["strata"] * bool(self.curve.strata)]]

    def _contrasts(self) -> dict[str, SurvivalCurve]:
        return self._correction.contrasts

    @cached_property
    def _names(self) -> pd.Index:
        prefixes = [f"{label}: " for label in self._correction.parameters.labels] or [""]
        names = LINKS[self.model].parameter_names
        return pd.Index([prefix + name for prefix in prefixes for name in names])

    def _estimates(self) -> pd.Series:
        return pd.Series(self._correction.parameters.values.ravel(), index=self._names)

    def _analytic_covariance(self) -> Floats:
        parameters = self._correction.parameters
        size = parameters.values.shape[1]
        unknown = not parameters.known and not parameters.replicates
        matrix = np.full((parameters.values.size,) * 2, np.nan if unknown else 0.0)
        for number, replicates in enumerate(parameters.replicates):
            block = slice(number * size, (number + 1) * size)
            matrix[block, block] = np.cov(replicates, rowvar=False) if len(replicates) else np.nan
        return matrix

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        parameters = self._correction.parameters
        limits = np.array([parameters.values] * 2) * (1 if parameters.known else np.nan)
        for number, draws in enumerate(parameters.draws):
            limits[:, number] = quantile_limits(parameters.values[number], draws, self.conf_level)
        return limits[0].ravel(), limits[1].ravel()

    def _analytic_curve(self) -> SurvivalCurve:
        return self._correction.curve

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        if self._correction.resampling is None:
            raise DataError("A curve has no subjects to resample. To bootstrap, give the subjects.")
        return self._correction.resampling

    def _methods(self) -> Methods:
        link, parameters = LINKS[self.model], self._correction.parameters
        kind = "positive" if link.is_ppv else "negative"
        values = ", ".join(f"{name} {value:.3g}" for name, value in self.params.items())
        source = "taken as known" if parameters.known else "fitted by weighted least squares"
        course = "modelled over time" if link.has_rates else "constant"
        analysis = [
            "We corrected the survival curve of an error-prone endpoint by the method of Joeng et "
            f"al. (2021), with {self._correction.source}.",
            f"The {kind} predictive value was {course}"
            f", with parameters that were {source} ({values}).",
        ]
        order = "before" if link.is_ppv else "after"
        assumptions = [f"the true event never comes {order} the error-prone one", CENSORING]
        errors = "carried over from the error-prone curve"
        if parameters.draws:
            assumptions.append("the pilot is a random sample")
            errors = f"Greenwood's, with {len(parameters.draws[0]):,} replicates of the pilot added"
        return Methods(analysis, assumptions, errors, [_REFERENCE])

    def _report(self) -> Report:
        known = self._correction.parameters.known
        facts = [f"Model '{self.model}', with {self._correction.source}", *self._facts]
        if known or np.isnan(self._analytic_std_errors()).all():
            parameters = (
                "Known parameters" if known else "Fitted parameters",
                self.params.to_frame(),
            )
        else:
            caption = f"Fitted parameters, with {self.conf_level * 100:g}% percentile limits"
            parameters = (caption, self.summary().drop(columns="std_err"))
        caption, table = self._curve_table()
        which = "ppv" if LINKS[self.model].is_ppv else "npv"
        table[which] = self.predictive_values[which]
        title = f"Survival from predictive values{': ' if self.formula else ''}{self.formula}"
        return Report(title, facts, [parameters, (caption, table)], self.diagnostics)
