"""Build a curve from each stratum's values at a few visits, and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymissurv.arrays import Bools, Floats, std_errors_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.uncertainty import Covariance, IndependentStrata
from pymissurv.inference.cells import greenwood_covariance, limit_at_edge, risk_table, survival_of
from pymissurv.inference.intervals import probability_limits
from pymissurv.studies.paired_endpoints import Endpoints


@dataclass(frozen=True)
class Piece:
    """One stratum over the whole schedule. Only the visits marked in `rows` go in the curve."""

    survival: Floats
    covariance: Floats
    counts: Floats  # the observed cells to show beside it
    n: float
    rows: Bools
    limits: tuple[Floats, Floats] | None = None  # by default, `usual_limits`

    @property
    def std_err(self) -> Floats:
        return std_errors_of(self.covariance)

    def usual_limits(self, conf_level: float) -> tuple[Floats, Floats]:
        """Log-log, as in R's `survfit`, and `limit_at_edge` where the curve is 1 or 0."""
        survival, errors = self.survival, self.std_err
        lower, upper = probability_limits(survival, errors, "log-log", conf_level)
        at_risk, events, _ = risk_table(self.counts)
        # With no counts, or counts that are not at the same edge, nothing limits the estimate.
        supported = (at_risk[0] > 0) & (survival_of(self.counts) == survival)
        for visit in np.flatnonzero(((survival == 0) | (survival == 1)) & ~np.isnan(errors)):
            so_far, limit = slice(visit + 1), np.nan
            if supported[visit]:
                limit = limit_at_edge(at_risk[so_far], events[so_far], conf_level)
            lower[visit], upper[visit] = (limit, 1) if survival[visit] == 1 else (0, limit)
        return lower, upper


def widest(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Limits that reach both pairs. A NaN is passed over."""
    return np.fmin(first[0], second[0]), np.fmax(first[1], second[1])


def observed_rows(counts: Floats) -> Bools:
    return np.asarray(counts.reshape(-1, 2).sum(axis=1) > 0)


def kaplan_meier_piece(counts: Floats) -> Piece:
    covariance = greenwood_covariance(counts)
    return Piece(survival_of(counts), covariance, counts, counts.sum(), observed_rows(counts))


def endpoint_curve(data: Endpoints, conf_level: float, *, gold: bool) -> SurvivalCurve:
    """Kaplan-Meier of the validated subjects' `gold` endpoint, or of everyone's error-prone one."""
    pieces = [kaplan_meier_piece(x.gold if gold else x.error_prone) for x in data.tables]
    details = CurveDetails(between_visits=data.rounded_up)
    return assemble_curve(data.visits, data.labels, pieces, conf_level, details)


def assemble_curve(
    visits: Floats,
    labels: Sequence[str],
    pieces: Sequence[Piece],
    conf_level: float,
    details: CurveDetails,
) -> SurvivalCurve:
    columns = []
    for piece in pieces:
        bounds = piece.limits or piece.usual_limits(conf_level)
        at_risk, events, _ = risk_table(piece.counts)
        counts = [at_risk, events, piece.counts[1::2]]
        whole = np.array([visits, piece.survival, piece.std_err, *bounds, *counts])
        columns.append(whole[:, piece.rows])
    time, survival, std_err, lower, upper, n_risk, n_event, n_censor = np.hstack(columns)
    sizes = [int(piece.rows.sum()) for piece in pieces]
    blocks = tuple(Covariance(each.covariance[np.ix_(each.rows, each.rows)]) for each in pieces)
    return SurvivalCurve(
        time,
        survival,
        std_err=std_err,
        lower=lower,
        upper=upper,
        n_risk=n_risk,
        n_event=n_event,
        n_censor=n_censor,
        strata=np.repeat(labels, sizes) if labels else None,
        conf_level=conf_level,
        _details=replace(
            details,
            n=np.array([piece.n for piece in pieces]),
            errors=IndependentStrata(blocks, np.cumsum(sizes)),
        ),
    )
