"""Add and move the knots of a default baseline where it does not follow the data.

A quadratic approximation proposes knots stepwise, and a real fit must confirm what they gain.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.special import chdtri

from pymissurv.arrays import Floats
from pymissurv.engine.baselines import CUBIC, Baseline, Spline
from pymissurv.inference.newton import Maximum
from pymissurv.inference.search.policy import Estimate, highest_from
from pymissurv.models.adjusted_ph.continuous.choice import HAZARDS, follow_up_of
from pymissurv.models.adjusted_ph.continuous.knots.places import many_knots, observed_times
from pymissurv.models.adjusted_ph.continuous.knots.scores import ShapeScore, shape_scores
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel

# Levels of likelihood-ratio tests. Once the first knots are known to misfit, bias is the greater
# danger, so more are added freely. For one weight, the gains are 3.5, 1.35 and 1.
_TO_CHANGE, _TO_ADD, _TO_KEEP = 0.008, 0.1, 0.157
_TO_CHECK = 0.018  # by a real fit, which may gain a little more than the approximation
_DOUBTFUL_GAIN, _CLEAR_GAIN = 1, 6
_MOST_WEIGHTS = 40
_SURE = 10  # an integral of a hazard that hardly anyone survives


class Proposal(NamedTuple):
    gain: float
    hazard: int
    splines: list[Spline]  # to be tried in turn


def with_better_knots(model: ContinuousModel, best: Estimate) -> tuple[ContinuousModel, Floats]:
    """A model that follows the data, with its maximum. It keeps the first knots if they do."""
    first, point, value = model.baselines, best.point, best.log_likelihood
    remaining = [k for k in range(len(first)) if HAZARDS[k] not in model.plain]
    quadratics = _quadratics(model, point, remaining)
    model = replace(model, has_doubtful_knots=quadratics[0].is_doubtful)
    # One hazard's misfit shows in the others too, so only one is changed at a time: onset, or else
    # the worst.
    while proposals := _proposals(model, quadratics, first):
        for _, hazard, splines in sorted(proposals, key=lambda each: (each.hazard > 0, -each.gain)):
            level = _TO_CHANGE if model.baselines[hazard] is first[hazard] else _TO_ADD
            tried = (_confirmed(model, point, value, hazard, each, level) for each in splines)
            if better := next(filter(None, tried), None):
                model, point, value = better
                break
            remaining.remove(hazard)
        else:
            break
        quadratics = _quadratics(model, point, remaining)
    return model, point


def _confirmed(
    model: ContinuousModel, point: Floats, value: float, hazard: int, spline: Spline, level: float
) -> tuple[ContinuousModel, Floats, float] | None:
    """The model with that spline, and its maximum, if it gains enough over `value`."""
    old, other = model.baselines[hazard], model.with_baseline(hazard, spline)
    best = _maximum(other, other.point_like(model, point, smallest=1e-3))
    n_new = max(np.isin(spline.knots, old.inner_knots, invert=True)[1:-1].sum(), 1)
    df = max(n_new, spline.size - old.size) * len(model.likelihood.strata)
    is_sound = _most_death(other, best.point) <= max(_SURE, 2 * _most_death(model, point))
    is_better = best.value - value > _critical_gain(df, level)
    is_kept = best.converged and is_better and (is_sound or hazard == 0)
    return (other, best.point, best.value) if is_kept else None


def _maximum(model: ContinuousModel, start: Floats) -> Maximum:
    """Onset and sure death at once is another way to die free of the event, which a flexible hazard
    could use wherever few are ill. If it does, an ordinary maximum that is nearly as high wins.
    """
    search = replace(model.search, needs_errors=False)
    best = highest_from(search, [start])
    if _most_death(model, best.point) <= _SURE:
        return best
    fresh = search.default_start()
    for stratum in model.likelihood.strata:
        onset = slice(stratum.baseline.start, stratum.baseline.start + model.baselines[0].size)
        fresh[onset] = best.point[onset]
    other = highest_from(search, [fresh])
    is_ordinary = _most_death(model, other.point) <= _SURE
    margin = _critical_gain(1, _TO_CHANGE) if is_ordinary else 0
    return other if other.converged and other.value + margin > best.value else best


def _most_death(model: ContinuousModel, point: Floats) -> float:
    """The largest integral of a hazard of death."""
    hazards, end = model.hazards, model.tests.visits[-1:] / model.unit
    deaths = [x for y in model.likelihood.strata for x in list(hazards.each(point[y.baseline]))[1:]]
    return max((shape.value(end, x, cumulative=True)[0] for shape, x in deaths), default=0.0)


def _critical_gain(df: int, level: float) -> float:
    return float(chdtri(df, level)) / 2


def _quadratics(
    model: ContinuousModel, point: Floats, hazards: list[int]
) -> dict[int, "_Quadratic"]:
    degree = CUBIC if follow_up_of(model.tests).baseline.kind == "spline" else 0
    fine = {k: Spline(many_knots(model, k), degree) for k in hazards}
    bases = {k: lambda _, spline=fine[k]: spline for k in hazards}
    scores = shape_scores(model.likelihood, point, bases, profile_own=False)
    return {k: _Quadratic.of(fine[k], cast(Spline, model.baselines[k]), scores[k]) for k in hazards}


def _proposals(
    model: ContinuousModel, quadratics: dict[int, "_Quadratic"], first: tuple[Baseline, ...]
) -> list[Proposal]:
    proposals = []
    for k, quadratic in quadratics.items():
        old = quadratic.fitted
        most = min(quadratic.fine.size, len(observed_times(model, k)), _MOST_WEIGHTS)
        larger = quadratic.with_more(old, _TO_CHECK if old is first[k] else _TO_ADD, most)
        if larger is old:
            continue
        pruned = quadratic.with_fewer(larger)
        if pruned.degree > old.degree or not np.isin(pruned.knots, old.knots).all():
            gain, splines = quadratic(pruned) - quadratic(old), [pruned]
            # The approximation undervalues a few events where the hazard is low, and their knots.
            if gain > _CLEAR_GAIN:
                splines += [larger] * (pruned is not larger)
                splines += [quadratic.fine] * (larger.size < quadratic.fine.size == most)
            proposals.append(Proposal(gain, k, splines))
    return proposals


@dataclass(frozen=True)
class _Quadratic:
    """Each stratum's log-likelihood as -|root h - target|^2 / 2, in the hazards h at `times`."""

    fine: Spline
    fitted: Spline
    has_zero_weight: bool
    times: Floats
    roots: list[Floats]
    targets: list[Floats]

    @classmethod
    def of(cls, fine: Spline, fitted: Spline, scores: list[ShapeScore]) -> Self:
        times, roots, targets = fine.centres, [], []
        for score, information, weights in scores:
            lower = np.linalg.cholesky(information)
            roots.append(np.linalg.solve(fine.b_splines(times).T, lower).T)
            hazards = fitted.b_splines(times) @ weights
            targets.append(roots[-1] @ hazards + np.linalg.solve(lower, score))
        has_zero_weight = not all(each.parameters.all() for each in scores)
        return cls(fine, fitted, has_zero_weight, times, roots, targets)

    @property
    def is_doubtful(self) -> bool:
        """Whether a bound holds the fitted spline back, and one more knot would gain a little."""
        gain = self._next_to_fitted[1].max(initial=-np.inf) - self(self.fitted)
        return self.has_zero_weight and bool(gain > _DOUBTFUL_GAIN * len(self.roots))

    def __call__(self, spline: Spline) -> float:
        """The maximum over the weights of `spline`, whose knots are among those of `fine`."""
        from scipy.optimize import nnls

        basis, total = spline.b_splines(self.times), 0.0
        for root, target in zip(self.roots, self.targets, strict=True):
            design = root @ basis
            design /= np.sqrt(np.einsum("ij,ij->j", design, design)) + 1e-300
            total -= nnls(design, target, maxiter=50 * len(target))[1] ** 2 / 2
        return total

    def with_more(self, spline: Spline, level: float, most: int) -> Spline:
        """Add the best knot for as long as it gains enough, or all the spare knots together do."""
        fine, n_strata = self.fine, len(self.roots)
        value, highest = self(spline), self(fine)
        while spline.size < most:
            larger, values = (
                self._next_to_fitted if spline is self.fitted else self._next_to(spline)
            )
            needed = [_critical_gain((x.size - spline.size) * n_strata, level) for x in larger]
            chosen = int(np.argmax(values - needed))
            for_all = _critical_gain((fine.size - spline.size) * n_strata, level / 2)
            if values[chosen] - value < needed[chosen] and highest - value < for_all:
                break
            spline, value, level = larger[chosen], values[chosen], _TO_ADD
        return spline

    @cached_property
    def _next_to_fitted(self) -> tuple[list[Spline], Floats]:
        return self._next_to(self.fitted)

    def _next_to(self, spline: Spline) -> tuple[list[Spline], Floats]:
        """The splines with one more knot, or the full degree; and their maxima."""
        spare, degree = np.setdiff1d(self.fine.knots, spline.knots), self.fine.degree
        larger = [Spline(np.sort(np.append(spline.knots, x)), degree) for x in spare]
        larger += [replace(spline, degree=degree)] * (spline.degree < degree)
        return larger, np.array([self(each) for each in larger])

    def with_fewer(self, spline: Spline) -> Spline:
        """Drop the knots that add next to nothing, the first ones included."""
        while inner := range(1, len(spline.knots) - 1):
            splines = (replace(spline, knots=np.delete(spline.knots, k)) for k in inner)
            smaller = max(splines, key=self)
            if self(spline) - self(smaller) > _critical_gain(len(self.roots), _TO_KEEP):
                break
            spline = smaller
        return spline
