"""The corrected curve with no model of the hazard, to lay over a smooth fit as a check."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from pymissurv.arrays import ranks_within
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.display.paper import Methods
from pymissurv.errors import DataError, Notes, counted, listed
from pymissurv.models.adjusted_ph.accuracy.histories import build_histories
from pymissurv.models.adjusted_ph.diagnostics.checks import check_study
from pymissurv.models.adjusted_ph.methods import REFERENCE
from pymissurv.results.masses import Spans
from pymissurv.results.nonparametric import NonparametricFit, fit_spans
from pymissurv.studies.repeated.tests import RepeatedTests


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjustedCurveFit(NonparametricFit):
    """The result of `adjusted_ph(baseline="nonparametric")`."""

    _tests: RepeatedTests
    _baseline_npv: float

    @cached_property
    def naive(self) -> SurvivalCurve:
        """The same estimate, with each test at face value up to the first positive."""
        return _fit(self.formula, self._tests.at_face_value(), 1.0, self.conf_level, Notes()).curve

    def _has_naive(self) -> bool:
        tests = self._tests
        return (
            not (tests.sensitivity.is_perfect and tests.specificity.is_perfect)
            or self._baseline_npv < 1
        )

    def _varier(self, at: Any, cancel: threading.Event | None, alone: bool) -> NoReturn:
        raise DataError(
            "`sensitivity_analysis` does not go with baseline='nonparametric'. Leave `baseline` "
            "out, or fit this again at each accuracy."
        )

    def _heading(self) -> tuple[str, list[str]]:
        tests, npv = self._tests, self._baseline_npv
        accuracy = f"Sensitivity {tests.sensitivity.description}; "
        accuracy += f"specificity {tests.specificity.description}"
        accuracy += f"; baseline NPV {npv:g}" * (npv < 1)
        accuracy += f"; error correlation {tests.error_correlation:g}" * bool(
            tests.error_correlation
        )
        return "Adjusted nonparametric curve", [accuracy]

    def _methods(self) -> Methods:
        analysis = [
            f"We estimated the distribution of onset in {counted(self.n, 'subject')} by "
            "nonparametric maximum likelihood, allowing for errors in the tests "
            f"({self._heading()[1][0].lower()})."
        ]
        assumptions = [
            "those accuracies are right",
            "the times of the tests are unrelated to the time of onset, given the earlier results",
        ]
        return Methods(analysis, assumptions, self._errors_in_words(), [REFERENCE])


def _check_options(tests: RepeatedTests) -> None:
    """Each of these would need a model, or make the likelihood no longer concave."""
    accuracies = (tests.sensitivity, tests.specificity)
    refused = {
        "covariates or an offset, which can go in strata()": tests.design.names
        or tests.offset is not None,
        "covariates in `prevalent`": tests.prevalence is not None and tests.prevalence.design.names,
        "`death`": tests.follow_up is not None and tests.follow_up.death is not None,
        "an `entry` that differs between subjects": np.ptp(tests.entry_times) > 0,
        "`start`": tests.follow_up is not None and tests.follow_up.baseline.start is not None,
        "an accuracy that is estimated, or from StudyCounts": any(
            x.known is None for x in accuracies
        ),
        "an estimated `error_correlation`": tests.error_correlation is None,
    }
    if found := [name for name, is_given in refused.items() if is_given]:
        raise DataError(
            f"baseline='nonparametric' does not go with {listed(found)}. Leave that out, or choose "
            "baseline='piecewise' with many pieces."
        )


def fit_nonparametric(
    formula: str, tests: RepeatedTests, baseline_npv: float, conf_level: float, notes: Notes
) -> AdjustedCurveFit:
    _check_options(tests)
    check_study(tests, baseline_npv, notes)
    return _fit(formula, tests, baseline_npv, conf_level, notes)


def _fit(
    formula: str, tests: RepeatedTests, baseline_npv: float, conf_level: float, notes: Notes
) -> AdjustedCurveFit:
    n, rank = len(tests.ids), ranks_within(tests.subject, tests.visit)
    shape = (int(rank.max()) + 1, n)
    histories = build_histories(
        tests, slice(None), (rank * n + tests.subject)[None], shape, baseline_npv
    )
    histories.check_possible(tests.ids)
    likelihoods = histories.at(np.empty(0))
    chances = histories.with_prevalent(likelihoods.scaled)
    # A subject's own intervals end at their tests, and the last has no end.
    ends = np.full((shape[0] + 2, n), np.inf)
    ends[0] = -np.inf if tests.prevalence else tests.entry_times
    ends[rank + 1, tests.subject] = tests.visits[tests.visit]
    left, right = ends[:-1].copy(), ends[1:]
    if tests.follow_up is not None and (is_exact := tests.follow_up.is_exact) is not None:
        left[:, is_exact] = right[:, is_exact]
    interval, subject = np.nonzero((chances > 0) & (left < np.inf))
    spans = Spans(
        subject, left[interval, subject], right[interval, subject], chances[interval, subject]
    )
    return fit_spans(
        AdjustedCurveFit,
        spans,
        tests.groups,
        tests.weights,
        tests.clusters,
        "log-log",
        conf_level,
        notes,
        start=float(tests.entry_times[0]),
        log_scale=float(tests.weights.values @ likelihoods.log_scale),
        formula=formula,
        _tests=tests,
        _baseline_npv=baseline_npv,
    )
