"""The likelihood, score and Hessian in one compiled pass. `loops` has the formulas."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.inference.newton import Derivatives
from pymissurv.models.adjusted_ph.accuracy.histories import Histories, Likelihoods
from pymissurv.threads import in_threads

_CHUNK = 1024  # subjects a task: fixed, so that the order of sums does not depend on the threads
_WORTH_A_THREAD = 3_000_000  # terms to add: about a millisecond's, or what waking one can cost
UNWANTED = np.empty((0, 0))


@dataclass(frozen=True)
class Shortcut:
    """A whole stratum, with the methods of a `Batch`."""

    covariates: Floats
    weights: Floats
    histories: Histories
    history: Ints
    patterns = slice(None)

    def value(self, point: Floats) -> float:
        given = self._given(point)
        (value,), *_ = self._run(point, given, has_derivatives=False)
        return float(value + self.weights @ given.log_scale.take(self.history))

    def log_likelihoods(self, point: Floats) -> Floats:
        given = self._given(point)
        mass = self._mass(point, given)
        return np.asarray(given.log_scale.take(self.history) - np.log(mass.sum(axis=0)))

    def derivatives(self, point: Floats) -> Derivatives:
        given = self._given(point)
        count = len(given.scores)
        mass = np.empty((len(given.scaled) if count else 0, len(self.weights)))
        (value,), (gradient,), (hessian,) = self._run(point, given, each_mass=mass)
        value += self.weights @ given.log_scale.take(self.history)
        if not count:
            return Derivatives(float(value), gradient, hessian)
        totals = [sum_by(self.history, row * self.weights, self.histories.size) for row in mass]
        hessian[-count:, -count:] += given.curvature(given.scaled * self._prior(np.array(totals)))
        back = np.argsort(self._order(point))
        return Derivatives(float(value), gradient[back], hessian[back[:, None], back])

    def scores(self, point: Floats) -> Floats:
        scores = np.empty((len(point), len(self.weights)))
        self._run(point, self._given(point), each_score=scores)
        return scores[np.argsort(self._order(point))]

    def posterior(self, point: Floats) -> Floats:
        given = self._given(point)
        return self._prior(self._mass(point, given)) * given.scaled.take(self.history, axis=1)

    def _mass(self, point: Floats, given: Likelihoods) -> Floats:
        """P / L, as intervals by patterns."""
        mass = np.empty((len(given.scaled), len(self.weights)))
        self._run(point, given, each_mass=mass, has_derivatives=False)
        return mass

    def _accuracies(self, point: Floats) -> slice:
        return slice(self.covariates.shape[1], len(point) + 1 - len(self.histories.log_known))

    def _order(self, point: Floats) -> Ints:
        """The loops take the accuracies last."""
        part = self._accuracies(point)
        return np.asarray(np.r_[: part.start, part.stop : len(point), part])

    def _given(self, point: Floats) -> Likelihoods:
        return self.histories.at(point[self._accuracies(point)])

    def _prior(self, mass: Floats) -> Floats:
        """P, or a multiple of it, with the cases missed at entry in the first interval."""
        if (npv := self.histories.baseline_npv) == 1:
            return mass
        prior = npv * mass
        prior[0] += (1 - npv) * mass.sum(axis=0)
        return prior

    def _run(self, point: Floats, given: Likelihoods, **wanted: Any) -> tuple[Floats, ...]:
        layers = given.scaled[None]
        if len(given.scores):
            layers = np.concatenate([layers, layers * given.scores])
            point = np.delete(point, self._accuracies(point))
        layers = self.histories.with_prevalent(layers)
        return derivatives(
            point[None], self.weights[None], self.covariates, layers, self.history, **wanted
        )


def derivatives(
    points: Floats,
    weights: Floats,
    covariates: Floats,
    given: Floats,
    history: Ints,
    each_score: Floats = UNWANTED,
    each_mass: Floats = UNWANTED,
    *,
    has_derivatives: bool = True,
) -> tuple[Floats, Floats, Floats]:
    """For each row of `points` and `weights`: the value, the gradient and the Hessian.

    A point is coefficients and hazards, and the derivatives in the accuracies follow theirs. The
    last five arguments are as in `add_up`.
    """
    from pymissurv.models.adjusted_ph.visits.shortcut.loops import add_up  # which loads numba

    count, size, n = len(points), points.shape[1] + len(given) - 1, len(covariates)
    chunk = _CHUNK * max(1, size * size // 2_000)
    chunks = max(-(-n // chunk), 1)
    # The Hessian's upper half, bordered by the gradient, with the value in the corner.
    sums = np.zeros((count * chunks, size + 1, size + 1))
    arrays = _plain(points), _plain(weights), _plain(covariates), _plain(given), _plain(history)
    run = partial(add_up, *arrays, chunk, has_derivatives, sums, each_score, each_mass)
    in_threads(run, len(sums), worthwhile=count * n * size**2 >= _WORTH_A_THREAD)
    upper = sums if chunks == 1 else sums.reshape(count, chunks, size + 1, size + 1).sum(axis=1)
    half = upper[:, :-1, :-1]
    hessian = np.add(half, half.transpose(0, 2, 1), order="C")
    hessian.reshape(count, -1)[:, :: size + 1] /= 2
    return upper[:, -1, -1], upper[:, :-1, -1], hessian


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """numba would compile the loops again for any other layout."""
    return values if values.flags.c_contiguous and values.flags.writeable else values.copy()
