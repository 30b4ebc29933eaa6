"""The two likelihood methods, for times on a schedule of visits."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.curves.assemble import Piece, assemble_curve, endpoint_curve, observed_rows, widest
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import AssumptionWarning, ConvergenceWarning, DataError, Notes, first_few
from pymissurv.inference.bootstrap import Pool, ReplicateFailed
from pymissurv.inference.cells import survival_jacobian, survival_of
from pymissurv.inference.selection import compare_validated
from pymissurv.inference.table_resampling import OccupiedCells
from pymissurv.models.validation.masses import METHODS, pooling, unseen_share
from pymissurv.results.curve_fit import CurveRefit
from pymissurv.studies.paired_endpoints import Endpoints, Table


@dataclass(frozen=True)
class OnVisits:
    data: Endpoints
    method: str
    curve: SurvivalCurve
    log_likelihood: float
    converged: bool
    covariance_blocks: list[Floats]
    selection: pd.DataFrame

    @property
    def n(self) -> int:
        return self.data.n_rows

    def naive(self) -> SurvivalCurve:
        return endpoint_curve(self.data, self.curve.conf_level, gold=False)

    def complete_case(self) -> SurvivalCurve:
        return endpoint_curve(self.data, self.curve.conf_level, gold=True)

    def resampling(self) -> tuple[CurveRefit, list[Pool]]:
        # Who is validated may depend on the outcome, so it is resampled along with it.
        cells = OccupiedCells.of(self.data)
        rows = tuple(observed_rows(table.gold) for table in self.data.tables)
        refit = partial(_refit, cells, self.method, self.data.visits, rows)
        return refit, cells.pools(validated_apart=False)

    def facts(self) -> list[str]:
        return self.data.facts()

    def tables(self) -> list[tuple[str, pd.DataFrame]]:
        return []


def on_visits(endpoints: Endpoints, method: str, conf_level: float, notes: Notes) -> OnVisits:
    grid, tables = endpoints.visits, endpoints.tables
    for where, table in zip(endpoints.places(), tables, strict=True):
        _check_subsample(table, grid, method, where, notes)
    remedy = None if method == "efficient" else "Use method='efficient', which allows for that."
    selection = compare_validated(endpoints, notes, remedy)

    estimates = [METHODS[method](table, grid) for table in tables]
    pieces, covariances = [], []
    for table, masses in zip(tables, estimates, strict=True):
        jacobian, events = survival_jacobian(masses.values), table.gold[0::2] > 0
        covariance = jacobian @ masses.covariance @ jacobian.T
        survival, shown = survival_of(masses.values), observed_rows(table.gold)
        piece = Piece(survival, covariance, table.gold, table.n, shown)
        if method == "efficient" and np.isin(survival[shown], (0, 1)).any():
            unseen = unseen_share(table, grid, conf_level)
            lower = np.where(survival == 1, 1 - unseen, np.nan)
            upper = np.where(survival == 0, unseen, np.nan)
            piece = replace(piece, limits=widest(piece.usual_limits(conf_level), (lower, upper)))
        pieces.append(piece)
        covariances.append(covariance[np.ix_(events, events)])
    converged = all(masses.converged for masses in estimates)
    if not converged:
        notes.add("The fit did not converge. Use method='efficient'.", ConvergenceWarning)
    details = CurveDetails(
        undefined_beyond=True, whose_counts="validated", between_visits=endpoints.rounded_up
    )
    curve = assemble_curve(grid, endpoints.labels, pieces, conf_level, details)
    log_likelihood = sum(masses.log_likelihood for masses in estimates)
    return OnVisits(endpoints, method, curve, log_likelihood, converged, covariances, selection)


def _refit(
    cells: OccupiedCells, method: str, visits: Floats, rows: tuple[Bools, ...], weights: Floats
) -> Floats:
    parts = []
    for table, shown in zip(cells.tables(weights), rows, strict=True):
        if not table.both.any():
            raise ReplicateFailed("no validated subject was drawn")
        masses = METHODS[method](table, visits)
        if not masses.converged:
            raise ReplicateFailed("the fit did not converge")
        parts.append(survival_of(masses.values)[shown])
    return np.concatenate(parts)


def _check_subsample(table: Table, visits: Floats, method: str, where: str, notes: Notes) -> None:
    if not table.both.any():
        raise DataError(
            f"Nobody{where} was validated: the gold endpoint is missing in every row. Check "
            "`gold`. With known predictive values, use predictive_value_survival."
        )
    events = table.gold[0::2]
    if not events.any():
        notes.add(
            f"No validated subject{where} had the gold event, so the curve stays at 1, whatever "
            "the error-prone endpoint shows. Validate more subjects.",
            AssumptionWarning,
        )
    elif events.sum() < 4 * np.count_nonzero(events):
        notes.add(
            f"There are {events.sum():.0f} validated events{where} for {np.count_nonzero(events)} "
            "event times, fewer than 4 each, so the curve may be biased and its limits too "
            "narrow. Give fewer `visits`, with rounding='up'.",
            AssumptionWarning,
        )
    missing = table.only.sum() / table.n
    if method == "estimated_likelihood" and missing > 0.5:
        notes.add(
            f"{missing:.0%} of subjects{where} lack the gold endpoint. Above 50% the estimated "
            "likelihood is biased, and can be worse than the complete cases. "
            "Use method='efficient'.",
            AssumptionWarning,
        )
    _note_unmatched(table, visits, method, where, notes)


def _note_unmatched(table: Table, visits: Floats, method: str, where: str, notes: Notes) -> None:
    cells = np.flatnonzero((table.only > 0) & ~table.both.any(axis=0))
    if cells.size == 0:
        return
    outcomes = first_few(f"{visits[cell // 2]:g}{'+' * (cell % 2)}" for cell in cells)
    text = (
        f"No validated subject shares the error-prone outcome ({outcomes}) of "
        f"{table.only[cells].sum():,.0f} of the others{where}."
    )
    if method == "estimated_likelihood":
        text += " They drop out of the estimated likelihood."
    elif (pooling(table, visits)[cells] % 2 == cells % 2).all():
        text += " They were pooled with the nearest time of the same status."
    else:
        text += (
            " None even shares their status, so they were pooled with the nearest time of the "
            "other status, and the curve may be badly biased. Validate subjects of both statuses."
        )
    notes.add(text, AssumptionWarning)
