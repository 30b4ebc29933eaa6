"""Where a bootstrap replicate's search begins."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.newton import Bounds, Derivatives, maximise


class BySubject(Protocol):
    """A sum of the subjects' weighted terms, and of any outside studies'."""

    def __call__(self, point: Floats) -> Derivatives: ...

    def derivatives(self, point: Floats) -> Derivatives: ...

    @property
    def bounds(self) -> Bounds: ...

    def subject_values(self, point: Floats) -> Floats: ...

    def subject_scores(self, point: Floats) -> Floats: ...

    def of_studies(self, point: Floats) -> Derivatives: ...


@dataclass(frozen=True)
class FromFit:
    """At the fit's `point`, any replicate's value and gradient are sums that cost next to nothing,
    and its Hessian is nearly the fit's. So its first Newton step needs no pass over the data.
    """

    likelihood: BySubject
    point: Floats

    def start(self, resampled: BySubject, weights: Floats) -> Floats:
        """`weights` are the subjects' in the `resampled` likelihood."""
        values, scores, hessian = self._at_point
        outside = resampled.of_studies(self.point)

        def objective(point: Floats) -> Derivatives:
            if not np.array_equal(point, self.point):
                return resampled(point)
            gradient = weights @ scores + outside.gradient
            return Derivatives(float(weights @ values + outside.value), gradient, hessian)

        return maximise(objective, self.point, resampled.bounds, max_iterations=1).point

    @cached_property
    def _at_point(self) -> tuple[Floats, Floats, Floats]:
        likelihood, point = self.likelihood, self.point
        with np.errstate(all="ignore"):
            values, scores = likelihood.subject_values(point), likelihood.subject_scores(point)
            return values, scores, likelihood.derivatives(point).hessian
