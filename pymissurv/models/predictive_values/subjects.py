"""Correct the curve of subjects, with known parameters or with those of a pilot among them."""

from dataclasses import dataclass, replace

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.curves.assemble import (
    Piece,
    assemble_curve,
    endpoint_curve,
    kaplan_meier_piece,
    widest,
)
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import (
    AssumptionWarning,
    BootstrapWarning,
    DataError,
    Notes,
    counted,
    first_few,
)
from pymissurv.inference.bootstrap import ManyAtOnce, Replicate
from pymissurv.inference.cells import greenwood_covariance, risk_table, survival_of
from pymissurv.inference.intervals import near_one
from pymissurv.inference.selection import compare_validated
from pymissurv.inference.table_resampling import OccupiedCells
from pymissurv.models.predictive_values.correction import Correction, Parameters
from pymissurv.models.predictive_values.pilot import Criterion, is_defined
from pymissurv.models.predictive_values.posterior import Posterior
from pymissurv.studies.paired_endpoints import Endpoints, Table

_AT_ONCE = 25
_LARGEST_MISFIT = 3  # standard deviations, at any visit
_FEWEST_FOR_MISFIT = 50  # draws


def with_known_point(
    data: Endpoints, criterion: Criterion, point: Floats, given: Floats, conf_level: float
) -> Correction:
    if not all(table.only.any() for table in data.tables):
        raise DataError("Every subject of a stratum is censored at time 0. Check the times.")
    pieces = [_piece(criterion, table, point, point[None, :]) for table in data.tables]
    pieces = [_with_log_log_limits(each, criterion, point, conf_level) for each in pieces]
    parameters = Parameters((), given[None, :], known=True)
    return _correction(data, criterion, pieces, parameters, point, conf_level)


def with_pilot(
    data: Endpoints, criterion: Criterion, n_boot: int, seed: int, conf_level: float, notes: Notes
) -> Correction:
    for where, table in zip(data.places(), data.tables, strict=True):
        _check_sets(table, where)
    _check_ordering(data, criterion, notes)
    compare_validated(data, notes, "Use validation_survival, which allows for that.")
    cells, rng = OccupiedCells.of(data), np.random.default_rng(seed)
    drawn = np.zeros((n_boot, len(cells.counts)))
    for pool in cells.pools(validated_apart=True):
        total = pool.weights.sum()
        drawn[:, pool.members] = rng.multinomial(int(total), pool.weights / total, n_boot)

    pieces, points, replicates, draws, loss = [], [], [], [], 0.0
    for number, (where, table) in enumerate(zip(data.places(), data.tables, strict=True)):
        pilot = criterion.from_counts(table.both.sum(axis=0)[None, :], table.gold[None, :])
        point, stratum_loss = criterion.fit_one(pilot, where, notes)
        gold, error_prone, _ = cells.margins(drawn, number)
        pilots = criterion.from_counts(error_prone, gold)
        usable = np.flatnonzero(criterion.informative(pilots).any(axis=0))
        if len(usable) < n_boot:
            notes.add(
                f"{n_boot - len(usable)} of {n_boot} replicates of the pilot{where} had no "
                "informative visit. They were left out, so `std_err` may be too small, or NaN.",
                BootstrapWarning,
            )
        refits = criterion.fit(pilots.take(usable)) if len(usable) > 1 else np.empty((0, 3))
        piece = _piece(criterion, table, point, refits)
        if n_boot:
            posterior = Posterior.draw(criterion, table, n_boot, rng)
            piece = replace(piece, limits=posterior.limits(piece.survival, conf_level))
            _note_misfit(posterior, data.visits, criterion, where, notes)
            draws.append(criterion.link.parameters(posterior.points))
        pieces.append(piece)
        points.append(point)
        replicates.append(criterion.link.parameters(refits))
        loss += stratum_loss
    notes.add(
        f"The errors include those of the pilot, from {n_boot:,} replicates of it (seed {seed})."
        if n_boot
        else "With n_boot=0 the pilot's error is unknown, so there are no errors or limits."
    )
    values = criterion.link.parameters(np.array(points))
    parameters = Parameters(data.labels, values, False, loss, replicates, draws)
    return _correction(data, criterion, pieces, parameters, None, conf_level)


def _piece(criterion: Criterion, table: Table, point: Floats, replicates: Floats) -> Piece:
    """Equations 15 to 17: the replicates' mean of G V G', plus their variance of f + G S."""
    link, elapsed = criterion.link, criterion.elapsed
    survival, of_survival = survival_of(table.only), greenwood_covariance(table.only)
    covariance = np.full_like(of_survival, 0 if len(replicates) else np.nan)
    for first in range(0, len(replicates), _AT_ONCE):
        g = link.jacobian(elapsed, replicates[first : first + _AT_ONCE])
        covariance += (g @ of_survival @ g.swapaxes(1, 2)).sum(axis=0) / len(replicates)
    corrected = link.apply(survival, elapsed, point[None, :])[0]
    if len(replicates) > 1:
        covariance += np.cov(link.apply(survival, elapsed, replicates), rowvar=False)
    return Piece(corrected, covariance, table.only, table.only.sum(), is_defined(table.only))


def _with_log_log_limits(
    piece: Piece, criterion: Criterion, point: Floats, conf_level: float
) -> Piece:
    """The paper's equation 11, except near 1 and 0."""
    limits = piece.usual_limits(conf_level)
    if criterion.link.is_ppv:
        # Very near 1 the log-log lower limit falls to 0, but the model puts the curve above the
        # error-prone one, which has a limit.
        floor, _ = kaplan_meier_piece(piece.counts).usual_limits(conf_level)
        useless = near_one(piece.survival, piece.std_err)
        limits[0][useless] = np.fmax(limits[0], floor)[useless]
    at_risk, events, _ = risk_table(piece.counts)
    at_edges = criterion.edge_limits(survival_of(piece.counts), at_risk, events, point, conf_level)
    return replace(piece, limits=widest(limits, at_edges))


def _note_misfit(
    posterior: Posterior, visits: Floats, criterion: Criterion, where: str, notes: Notes
) -> None:
    is_off = np.abs(posterior.misfit_scores) > _LARGEST_MISFIT
    if is_off.any() and len(posterior.misfit) >= _FEWEST_FOR_MISFIT:
        gap = np.abs(posterior.misfit.mean(axis=0))[is_off].max()
        notes.add(
            f"The model '{criterion.link.name}' cannot follow the gold curve of the pilot{where}: "
            f"at time {first_few(visits[is_off])} it is off by up to {gap:.2g}, which is more than "
            "chance. The curve is biased there, and its limits are widened for that. Use "
            "validation_survival, which needs no model.",
            AssumptionWarning,
        )


def _correction(
    data: Endpoints,
    criterion: Criterion,
    pieces: list[Piece],
    parameters: Parameters,
    known_point: Floats | None,
    conf_level: float,
) -> Correction:
    details = CurveDetails(
        whose_counts="" if parameters.known else "analysis set",
        limits="Bayesian bootstrap" if parameters.draws else "",
        between_visits=data.rounded_up,
    )
    contrasts = {"Naive": endpoint_curve(data, conf_level, gold=False)}
    if not parameters.known:
        contrasts["Complete case"] = endpoint_curve(data, conf_level, gold=True)
    cells, rows = OccupiedCells.of(data), tuple(piece.rows for piece in pieces)
    replicate = _Replicates(cells, criterion, rows, known_point, parameters.values[0])
    return Correction(
        source=" and ".join(
            f"{name} of {sum(part.sum() for part in parts):,.0f}"
            for name, parts in [
                ("a pilot", [table.both for table in data.tables]),
                ("an analysis set", [table.only for table in data.tables]),
            ]
            if any(part.any() for part in parts)
        ),
        n=data.n_rows,
        parameters=parameters,
        curve=assemble_curve(data.visits, data.labels, pieces, conf_level, details),
        error_prone=np.concatenate([survival_of(each.counts)[each.rows] for each in pieces]),
        contrasts=contrasts,
        resampling=(replicate, cells.pools(validated_apart=True)),
    )


@dataclass(frozen=True)
class _Replicates(ManyAtOnce):
    """Resample the pilot and the analysis set, each within its stratum."""

    cells: OccupiedCells
    criterion: Criterion
    rows: tuple[Bools, ...]
    known_point: Floats | None
    known_values: Floats

    def many(self, weights: Floats) -> list[Replicate | str]:
        criterion, link = self.criterion, self.criterion.link
        usable = np.ones(len(weights), dtype=bool)
        parameters = (
            [] if self.known_point is None else [np.tile(self.known_values, (len(weights), 1))]
        )
        curves = []
        for number, rows in enumerate(self.rows):
            gold, error_prone, others = self.cells.margins(weights, number)
            if self.known_point is None:
                pilots = criterion.from_counts(error_prone, gold)
                usable &= criterion.informative(pilots).any(axis=0)
                points = criterion.fit(pilots)
                parameters.append(link.parameters(points))
            else:
                points = np.tile(self.known_point, (len(weights), 1))
            curves.append(link.apply(survival_of(others), criterion.elapsed, points)[:, rows])
        failure = "the pilot had no informative visit"
        results = zip(np.hstack(parameters), np.hstack(curves), usable, strict=True)
        return [{"parameters": x, "survival": y} if good else failure for x, y, good in results]


def _check_sets(table: Table, where: str) -> None:
    if not table.both.any():
        raise DataError(
            f"Nobody{where} was validated, so there is no pilot: the gold endpoint is missing in "
            "every row. Check `gold`, or give known `params` in its place."
        )
    if not table.only.any():
        raise DataError(
            f"Everyone{where} was validated, so no one is left to correct. Use kaplan_meier on "
            "the gold endpoint, or validation_survival."
        )


def _check_ordering(data: Endpoints, criterion: Criterion, notes: Notes) -> None:
    link = criterion.link
    count, rows = data.gold_first if link.is_ppv else data.gold_last
    against, _ = data.gold_last if link.is_ppv else data.gold_first
    if count:
        order, other = ("before", "npv") if link.is_ppv else ("after", "ppv")
        notes.add(
            f"The model '{link.name}' assumes that the gold event never comes {order} the "
            f"error-prone one, but it does for {counted(count, 'pilot subject')} ({rows}), who "
            f"stayed in the pilot. Consider model='{other}', whose ordering {against:,} break, "
            "or validation_survival, which assumes none.",
            AssumptionWarning,
        )
