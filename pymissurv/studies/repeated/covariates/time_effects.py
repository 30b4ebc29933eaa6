"""Effects that change with time: a column x becomes x B_1(t), ..., x B_K(t).

The B are steps, or the natural cubic splines that are 1 at one knot and 0 at the others. Either way
a coefficient is a log hazard ratio: in its period, or at its knot. The likelihood takes B as
constant within each of some pieces of time, at its value in the middle.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.columns.convert import as_time_list
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.design import Design

Steps = Mapping[str, Floats | None]  # by term: the times of its steps, or None for a spline

_PIECES = 24  # of the follow-up, for a spline in continuous time
_MOST_STEPS = 20
_KNOTS, _MORE_KNOTS = (0.1, 0.5, 0.9), (0.05, 0.35, 0.65, 0.95)  # quantiles of the events
_EVENTS_FOR_MORE = 300


def read_time_varying(given: Any) -> Steps:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise DataError(
            "`time_varying` maps a term to the times at which its effect changes, or to 'spline', "
            "as in {'arm': [2, 5]}."
        )
    found: dict[str, Floats | None] = {}
    for name, value in given.items():
        if isinstance(value, str) and value != "spline":
            raise DataError(f"`time_varying` has {value!r} for '{name}'. Give times, or 'spline'.")
        times = None if isinstance(value, str) else np.sort(as_time_list(value, "time_varying"))
        if times is not None and (len(times) > _MOST_STEPS or not np.diff(times).all()):
            raise DataError(f"`time_varying` takes up to {_MOST_STEPS} distinct times for a term.")
        found[name] = times
    return found


def ends_of_pieces(steps: Steps, start: float, end: float, visits: Floats | None) -> Floats:
    """From `start` to `end`. On `visits`, a piece is the interval before one."""
    for name, times in steps.items():
        if times is not None and (outside := times[(times <= start) | (times >= end)]).size:
            raise DataError(
                f"In `time_varying`, the step of '{name}' at {first_few(outside)} is outside the "
                f"tests, which run from {start:g} to {end:g}. Choose times between those."
            )
        if times is not None and visits is not None:
            is_visit = np.isclose(times[:, None], visits, rtol=1e-7, atol=0).any(axis=1)
            if not is_visit.all():
                raise DataError(
                    f"In `time_varying`, the step of '{name}' at {first_few(times[~is_visit])} is "
                    f"between two visits. Choose from {first_few(visits[:-1], limit=12)}, or add "
                    "baseline='spline'."
                )
    if visits is not None:
        return np.union1d(start, visits)
    evenly = np.linspace(start, end, _PIECES + 1)
    return np.unique(np.hstack([start, end, *(evenly if x is None else x for x in steps.values())]))


@dataclass(frozen=True)
class TimeEffect:
    knots: Floats  # or the times of its steps
    is_spline: bool
    centre: float = 0  # the value of x whose hazard the baseline keeps smooth

    def basis(self, times: Floats) -> Floats:
        """Times by coefficients. A step acts after its time."""
        if not self.is_spline:
            return np.eye(len(self.knots) + 1)[np.searchsorted(self.knots, times)]
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.knots, np.eye(len(self.knots)), bc_type="natural")
        within = np.clip(times, self.knots[0], self.knots[-1])
        return np.asarray(spline(within) + spline(within, 1) * (times - within)[:, None])

    @property
    def labels(self) -> tuple[str, ...]:
        """What each coefficient is for, in words."""
        if self.is_spline:
            return tuple(f"at {time:.6g}" for time in self.knots)
        between = (f"{first:.6g} to {second:.6g}" for first, second in pairwise(self.knots))
        return f"up to {self.knots[0]:.6g}", *between, f"after {self.knots[-1]:.6g}"


@dataclass(frozen=True)
class TimeEffects:
    by_column: Mapping[int, TimeEffect]  # of the design's matrix
    ends: Floats  # of the pieces
    given: Steps

    @classmethod
    def of(cls, steps: Steps, design: Design, ends: Floats, events: Floats, counts: Floats) -> Self:
        """`events` are the times of the first positives, and `counts` are their weights."""
        by_column: dict[int, TimeEffect] = {}
        for name, times in steps.items():
            effect = (
                _spline(name, ends, events, counts) if times is None else TimeEffect(times, False)
            )
            seen = effect.basis(events).sum(axis=0)
            if times is not None and not seen.all():
                raise DataError(
                    f"No one first tests positive in the period {effect.labels[seen.argmin()]}, so "
                    f"'{name}' has no effect to estimate then. Give `time_varying` fewer steps."
                )
            by_column |= dict.fromkeys(design.columns_of(name, "time_varying"), effect)
        return cls(by_column, ends, steps)

    def centred(self, design: Design, covariates: Floats, notes: Notes) -> Self:
        """A smooth baseline cannot follow the steps that x - 0 gives everyone, if 0 is far away."""
        by_column = dict(self.by_column)
        for column, effect in self.by_column.items():
            values = covariates[..., column]
            if values.min() > 0 or values.max() < 0:
                by_column[column] = replace(effect, centre=float(f"{values.mean():.3g}"))
                notes.add(
                    f"'{design.names[column]}' is never near 0, so its changing effect is that of "
                    f"its distance from {by_column[column].centre:g}, and the baseline is for that "
                    "value."
                )
        return replace(self, by_column=by_column)

    def split(self, design: Design) -> Design:
        return replace(design, splits={k: x.labels for k, x in self.by_column.items()})

    def expanded(self, covariates: Floats, starts: Floats) -> Floats:
        """Periods by subjects by the new columns. `starts` of periods are by subjects, or by 1."""
        piece = np.searchsorted(self.ends[1:-1], starts * (1 + 1e-12), "right")
        shape, parts = (len(starts), covariates.shape[-2], 1), []
        for column in range(covariates.shape[-1]):
            values = np.broadcast_to(covariates[..., column, None], shape)
            if (effect := self.by_column.get(column)) is not None:
                basis = effect.basis((self.ends[1:] + self.ends[:-1]) / 2)
                values = (values - effect.centre) * basis[piece]
            parts.append(values)
        return np.concatenate(parts, axis=-1)


def _spline(name: str, ends: Floats, events: Floats, counts: Floats) -> TimeEffect:
    middles = (ends[1:] + ends[:-1]) / 2
    if len(middles) < len(_KNOTS) or not len(events):
        raise DataError(
            f"A spline for the effect of '{name}' needs at least {len(_KNOTS)} visits, and some "
            "positives. Give `time_varying` the time of one step."
        )
    shares = np.array(_MORE_KNOTS if counts.sum() >= _EVENTS_FOR_MORE else _KNOTS)
    reached = np.cumsum(np.bincount(np.searchsorted(ends[1:-1], events), counts))
    pieces = np.searchsorted(reached, shares * reached[-1] * (1 - 1e-9))
    if not np.diff(pieces).all():
        pieces = np.unique(np.round(shares * (len(middles) - 1))).astype(np.intp)
    return TimeEffect(np.array([float(f"{time:.3g}") for time in middles[pieces]]), True)
