"""The priors of the joint model, and the map from the sampler's coordinates to its unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Floats, Ints
from pymissurv.models.episodes.sensitivity import lines_between
from pymissurv.priors.hazard import Density, PullBack
from pymissurv.priors.penalised import PenalisedDensity, Smooth, cubic_splines, line_and_bends

# The sensitivity's mean log odds at the tests between positives are normal. The root of their whole
# fall is half-normal, which favours a constant. The logs of each stretch's share of it are normal,
# around the root of its length: a fall from near 1 is steepest at first, in log odds.
_MIDDLE, _MIDDLE_SD, _FALL_MEAN, _SHARE_SD = 1.0, 1.5, 1.5, 0.7
# Between two groups' logit hazards: the SDs of the shift and the whole rise, and the bends' scale.
_SHIFT_SD, _RISE_SD, _DIFFERENCE_SCALE = 1.0, 2.0, 0.15
# The log incidence bends from `_LEAD` days before the window, at the scale `_BEND` a fortnight.
GROWTH_SD, _LEAD, _SPACING, _MOST_STRETCHES, _BEND = 0.05, 28, 14, 40, 0.25


class _AsItIs:
    def suited_to(self, logits: Floats, information: Floats) -> Density:
        return self  # type: ignore[return-value]


@dataclass(frozen=True)
class Known(_AsItIs):
    values: Floats

    def start(self) -> Floats:
        return np.empty(0)

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        return self.values, 0.0, lambda _: point


@dataclass(frozen=True)
class Falling(_AsItIs):
    """Coordinates: the mean log odds, the fall's root through a softplus, and the log shares."""

    lines: Floats  # by day and knot
    usual: Floats  # shares of the stretches between knots, up to a factor
    ahead: Floats  # by knot and stretch: whether it is still to come, less the mean of that

    @classmethod
    def of(cls, knots: Ints, days: int, ages: Ints) -> "Falling":
        """The mean is over `ages`, where the data fix it whatever the fall."""
        lines, ahead = lines_between(knots, days), np.triu(np.ones((len(knots), len(knots) - 1)))
        return cls(lines, np.sqrt(np.diff(knots)), ahead - lines[ages].mean(axis=0) @ ahead)

    def start(self) -> Floats:
        return np.append([_MIDDLE, 0], np.zeros(len(self.usual)))

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        middle, logs = point[0], point[2:]
        root, growth = np.logaddexp(0, point[1]), expit(point[1])
        shares = self.usual * np.exp(logs)
        shares /= shares.sum()
        above, off = self.ahead @ shares, (middle - _MIDDLE) / _MIDDLE_SD
        at_knots = expit(middle + root**2 * above)
        density = np.log(growth) - (off**2 + root**2 / _FALL_MEAN + logs @ logs / _SHARE_SD**2) / 2

        def pull_back(gradient: Floats) -> Floats:
            of_odds = gradient @ self.lines * at_knots * (1 - at_knots)
            of_fall = of_odds @ above
            of_root = root * (2 * of_fall - 1 / _FALL_MEAN) * growth + 1 - growth
            of_logs = root**2 * shares * (of_odds @ self.ahead - of_fall) - logs / _SHARE_SD**2
            return np.append([of_odds.sum() - off / _MIDDLE_SD, of_root], of_logs)

        return self.lines @ at_knots, float(density), pull_back


@dataclass(frozen=True)
class Shares(_AsItIs):
    """The logs of the groups' expected shares of the detected episodes, which are Dirichlet."""

    counts: Floats

    def start(self) -> Floats:
        return np.asarray(np.log(self.counts[1:] / self.counts[0]))

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        logs = np.append(0, point)
        logs -= np.log(np.exp(logs).sum())

        def pull_back(gradient: Floats) -> Floats:
            total = gradient + self.counts
            return np.asarray(total - total.sum() * np.exp(logs))[1:]

        return logs, float(self.counts @ logs), pull_back


@dataclass(frozen=True)
class Trend:
    """The log incidence back in time, scaled to a mean of 1 over the window's `size` days."""

    spline: PenalisedDensity
    size: int

    @classmethod
    def of(cls, size: int, days: int) -> "Trend":
        back, reach = np.arange(size + days - 1), size - 1 + min(_LEAD, days - 1)
        stretches = min(-(-reach // _SPACING), _MOST_STRETCHES)
        spacing = reach / stretches
        basis = cubic_splines(np.minimum(back / reach, 1) * stretches, stretches + 3)
        # Earlier still it follows the chord, since the slope at its end is too little known.
        basis += np.maximum(back / reach - 1, 0)[:, None] * (basis[reach] - basis[0])
        columns = line_and_bends(basis, 1, GROWTH_SD * spacing * (stretches + 2))
        return cls(PenalisedDensity.of(columns, _BEND * (spacing / _SPACING) ** 1.5, 0), size)

    def start(self) -> Floats:
        return self.spline.start()

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        logs, density, of_spline = self.spline.evaluate(point)
        within = np.exp(logs[: self.size])
        total = within.sum()

        def pull_back(gradient: Floats) -> Floats:
            centred = gradient.copy()
            centred[: self.size] -= gradient.sum() / total * within
            return of_spline(centred)

        return logs - np.log(total / self.size), density, pull_back

    def suited_to(self, logits: Floats, information: Floats) -> "Trend":
        return Trend(self.spline.suited_to(logits, information), self.size)


def difference(days: int) -> PenalisedDensity:
    """One of the orthonormal contrasts between groups, which treat them all alike."""
    basis = Smooth(8)._basis(days)  # noqa: SLF001
    columns = line_and_bends(basis, _SHIFT_SD, _RISE_SD) / np.sqrt(2)
    return PenalisedDensity.of(columns, _DIFFERENCE_SCALE, 0)


class Values(NamedTuple):
    logits: Floats  # of the hazard, by group and day
    survival: Floats  # P(D > a) from a = 0
    shared: Floats
    log_shares: Floats


@dataclass(frozen=True)
class Unknowns:
    """`hazards` are the groups' mean logit hazard, and then their contrasts."""

    hazards: tuple[Density, ...]
    sensitivity: Density
    incidence: Density
    shares: Density

    @property
    def _blocks(self) -> tuple[Density, ...]:
        return *self.hazards, self.sensitivity, self.incidence, self.shares

    @cached_property
    def _places(self) -> list[slice]:
        ends = accumulate((len(each.start()) for each in self._blocks), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def contrasts(self) -> Floats:
        from scipy.linalg import helmert

        return np.column_stack([np.ones(len(self.hazards)), helmert(len(self.hazards)).T])

    @property
    def spreads(self) -> list[int]:
        """The coordinates that are SDs, whose joint mode is not where their mass lies."""
        pairs = zip(self._blocks, self._places, strict=True)
        return [at.stop - 1 for each, at in pairs if isinstance(each, PenalisedDensity | Trend)]

    def start(self) -> Floats:
        return np.concatenate([each.start() for each in self._blocks])

    def evaluate(
        self, point: Floats
    ) -> tuple[Values, float, Callable[[Floats, Floats, Floats], Floats]]:
        """The values, the log prior, and the chain rule from gradients in the last three values."""
        found = [x.evaluate(point[at]) for x, at in zip(self._blocks, self._places, strict=True)]
        (*hazards, sensitivity, incidence, shares), densities, pulls = zip(*found, strict=True)
        logits, days = self.contrasts @ np.array(hazards), len(sensitivity)
        survival, lasting = np.ones((len(logits), days)), expit(-logits)
        np.cumprod(lasting, axis=1, out=survival[:, 1:])

        def pull_back(of_survival: Floats, of_shared: Floats, of_shares: Floats) -> Floats:
            later = (of_survival * survival)[:, :0:-1].cumsum(axis=1)[:, ::-1]
            of_hazards = self.contrasts.T @ ((lasting - 1) * later)
            parts = *of_hazards, of_shared[:days], of_shared[days:], of_shares
            return np.concatenate([pull(x) for pull, x in zip(pulls, parts, strict=True)])

        shared = np.concatenate([sensitivity, incidence])
        return Values(logits, survival, shared, shares), sum(densities), pull_back
