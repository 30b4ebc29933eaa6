"""Kaplan-Meier of the validated, weighted to stand for everyone. Times need no schedule."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import kaplan_meier_curve
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import (
    AssumptionWarning,
    BoundaryWarning,
    DataError,
    Notes,
    first_few,
    in_strata,
)
from pymissurv.inference.bootstrap import Pool
from pymissurv.inference.product_limit import ProductLimit, Strata
from pymissurv.results.curve_fit import CurveRefit
from pymissurv.studies.two_phase import Records, Sample, TwoPhase
from pymissurv.weighting.checks import (
    checked_calibration,
    design_tables,
    gold_of,
    note_selection,
    note_weights,
    selection_table,
)
from pymissurv.weighting.curve import weighted_curve
from pymissurv.weighting.influence import CurveErrors, Part
from pymissurv.weighting.raking import Calibration, calibrate

METHODS = ("raking", "ipw")
QUANTILES = (0.2, 0.4, 0.6, 0.8)  # of the error-prone event times, at which the curve is raked
_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class Weighted:
    data: TwoPhase
    naive_strata: Strata | None  # None for "ipw"
    gold_strata: Strata
    calibration: Calibration
    conf_level: float
    converged: bool = True

    @property
    def n(self) -> int:
        return len(self.data.rows)

    @cached_property
    def estimates(self) -> tuple[ProductLimit, ...]:
        return self.gold_strata.estimates(self.calibration.totals)

    @property
    def log_likelihood(self) -> float:
        return sum(each.log_likelihood() for each in self.estimates)

    @cached_property
    def curve(self) -> SurvivalCurve:
        gold = gold_of(self.data)
        parts = tuple(
            Part.plain(rows, x.survival, x.influence, -x.survival, np.empty((len(x.survival), 0)))
            for rows, x in zip(gold.members, self.estimates, strict=True)
        )
        errors = CurveErrors(self.calibration, np.empty((len(gold.counts), 0)), parts)
        details = CurveDetails(undefined_beyond=True, whose_counts="validated")
        strata, labels = range(len(parts)), gold.times.groups.labels
        return weighted_curve(gold, strata, labels, errors, self.conf_level, details)

    @property
    def selection(self) -> pd.DataFrame:
        return selection_table(self.data, self.calibration.weights)

    def naive(self) -> SurvivalCurve:
        return self._kaplan_meier(self.data.recorded)

    def complete_case(self) -> SurvivalCurve:
        return self._kaplan_meier(gold_of(self.data))

    @property
    def covariance_blocks(self) -> list[Floats]:
        def paired(rows: Ints, influence: Floats) -> Floats:
            whole = np.zeros(len(self.calibration.weights))
            whole[rows] = influence
            return self.calibration.paired(whole)[rows]

        pairs = zip(self.estimates, self.gold_strata.members, strict=True)
        return [curve.covariance(partial(paired, rows)) for curve, rows in pairs]

    def resampling(self) -> tuple[CurveRefit, list[Pool]]:
        recorded = self.data.recorded
        refit = partial(_refit, self.data.sample, self.naive_strata, self.gold_strata)
        return refit, [Pool(rows, recorded.counts[rows]) for rows in recorded.members]

    def facts(self) -> list[str]:
        return self.data.recorded.times.weights.facts()

    def tables(self) -> list[tuple[str, pd.DataFrame]]:
        return design_tables(self.data, self.selection)

    def _kaplan_meier(self, records: Records) -> SurvivalCurve:
        return kaplan_meier_curve(records.times, records.members, "log-log", self.conf_level)


def weighted(
    data: TwoPhase, method: str, conf_level: float, later_start: str, notes: Notes
) -> Weighted:
    recorded, gold = data.recorded, gold_of(data)
    if lost := [x for x in recorded.times.groups.labels if x not in gold.times.groups.labels]:
        raise DataError(
            f"Nobody in {first_few(lost)} was validated. Leave them out with `subset`, or merge "
            "groups."
        )
    naive = Strata.of(recorded.times, recorded.members) if method == "raking" else None
    calibration = checked_calibration(
        data.sample, recorded.counts, _auxiliaries(naive, recorded.counts)
    )
    note_weights(calibration, notes)
    note_selection(data, np.empty((len(data.rows), 0)), notes)
    result = Weighted(data, naive, Strata.of(gold.times, gold.members), calibration, conf_level)
    places = in_strata(gold.times.groups.labels)
    for where, rows, curve in zip(places, gold.members, result.estimates, strict=True):
        if not (events := gold.counts[rows] @ gold.times.event[rows]):
            notes.add(
                f"No validated subject{where} had the gold event, so the curve stays at 1, and has "
                "no useful limits. Validate more subjects.",
                AssumptionWarning,
            )
        elif events < _FEWEST_EVENTS:
            notes.add(
                f"The curve{where} rests on fewer than {_FEWEST_EVENTS} validated events, so its "
                "limits may be too narrow.",
                AssumptionWarning,
            )
        if (curve.survival[:-1] == 0).any():
            notes.add(
                f"The curve{where} reaches 0 before some of the validated enter, so they are "
                f"ignored. Start at a time t when more are at risk, with {later_start}. The curve "
                "is then for those who reach t.",
                BoundaryWarning,
            )
    return result


def _auxiliaries(naive: Strata | None, counts: Floats) -> Floats:
    """Each subject's influence on their naive curve, at a few of its times."""
    if naive is None:
        return np.empty((len(counts), 0))
    columns = np.zeros((len(naive.members), len(QUANTILES), len(counts)))
    for block, rows, curve in zip(columns, naive.members, naive.estimates(counts), strict=True):
        events = np.cumsum(curve.n_event)
        for column, share in zip(block, QUANTILES, strict=True):
            column[rows] = curve.influence.at(int(np.searchsorted(events, share * events[-1])))
    return columns.reshape(-1, len(counts)).T


def _refit(sample: Sample, naive: Strata | None, gold: Strata, counts: Floats) -> Floats:
    return gold.survival(calibrate(sample, counts, _auxiliaries(naive, counts)).totals)
