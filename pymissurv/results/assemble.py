"""Build a curve from each stratum's values at a few visits, and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.cells import greenwood_covariance, limit_at_edge, risk_table, survival_of
from pymissurv.inference.intervals import critical_value, near_one, probability_limits
from pymissurv.results.curve import CurveDetails, SurvivalCurve
from pymissurv.results.uncertainty import Covariance, IndependentStrata


@dataclass(frozen=True)
class Piece:
    """One stratum over the whole schedule. Only the visits marked in `rows` go in the curve."""

    survival: Floats
    covariance: Floats
    counts: Floats  # the observed cells to show beside it
    n: float
    rows: Bools
    never_below_counts: bool = False  # the model puts it above the Kaplan-Meier of `counts`
    limit_errors: Floats | None = None  # if the limits need more than the standard errors
    df: float = np.inf
    at_least: tuple[Floats, Floats] | None = None  # limits to reach, where they are not NaN


def observed_rows(counts: Floats) -> Bools:
    return np.asarray(counts.reshape(-1, 2).sum(axis=1) > 0)


def kaplan_meier_curve(
    visits: Floats, labels: Sequence[str], counts: Sequence[Floats], conf_level: float
) -> SurvivalCurve:
    pieces = [
        Piece(survival_of(each), greenwood_covariance(each), each, each.sum(), observed_rows(each))
        for each in counts
    ]
    return assemble_curve(visits, labels, pieces, conf_level)


def assemble_curve(
    visits: Floats,
    labels: Sequence[str],
    pieces: Sequence[Piece],
    conf_level: float,
    *,
    undefined_beyond: bool = False,
    whose_counts: str = "",
) -> SurvivalCurve:
    """Limits are log-log, and from the counts' likelihood ratio where the curve is 1 or 0."""
    columns = []
    for piece in pieces:
        std_err = np.sqrt(np.maximum(np.diag(piece.covariance), 0))
        errors = std_err
        if piece.limit_errors is not None:
            wider = stdtrit(piece.df, (1 + conf_level) / 2) / critical_value(conf_level)
            errors = wider * piece.limit_errors
        limits = limits_with_edges(piece.survival, errors, piece.counts, conf_level)
        if piece.never_below_counts:
            # Very near 1 the log-log lower limit falls to 0, though the curve below has one.
            error = np.sqrt(np.diag(greenwood_covariance(piece.counts)))
            floor, _ = limits_with_edges(survival_of(piece.counts), error, piece.counts, conf_level)
            useless = near_one(piece.survival, errors)
            limits[0][useless] = np.fmax(limits[0], floor)[useless]
        if piece.at_least is not None:
            limits = np.fmin(limits[0], piece.at_least[0]), np.fmax(limits[1], piece.at_least[1])
        at_risk, events, _ = risk_table(piece.counts)
        whole = [visits, piece.survival, std_err, *limits, at_risk, events, piece.counts[1::2]]
        columns.append(np.array(whole)[:, piece.rows])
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
        _details=CurveDetails(
            n=np.array([piece.n for piece in pieces]),
            errors=IndependentStrata(blocks, np.cumsum(sizes)),
            undefined_beyond=undefined_beyond,
            whose_counts=whose_counts,
        ),
    )


def limits_with_edges(
    survival: Floats, std_err: Floats, counts: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    lower, upper = probability_limits(survival, std_err, "log-log", conf_level)
    at_risk, events, _ = risk_table(counts)
    # With no counts, or counts that are not at the same edge, nothing limits the estimate.
    supported = (at_risk[0] > 0) & (survival_of(counts) == survival)
    for visit in np.flatnonzero(((survival == 0) | (survival == 1)) & ~np.isnan(std_err)):
        so_far, limit = slice(visit + 1), np.nan
        if supported[visit]:
            limit = limit_at_edge(at_risk[so_far], events[so_far], conf_level)
        lower[visit], upper[visit] = (limit, 1) if survival[visit] == 1 else (0, limit)
    return lower, upper
