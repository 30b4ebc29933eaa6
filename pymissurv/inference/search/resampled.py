"""Where a bootstrap replicate's search begins."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.newton import Bounds, Derivatives, invert_information

_TOLERATED = 0.5  # the share by which the step's gain may differ from its promise


class SumOverSubjects(Protocol):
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

    likelihood: SumOverSubjects
    point: Floats

    def start(self, resampled: SumOverSubjects, weights: Floats) -> Floats:
        """`weights` are the subjects' in the `resampled` likelihood. Where that is far from
        quadratic the step could lead to another maximum, so it is not taken.
        """
        if not resampled.bounds.interior(self.point).all():
            return self.point
        (values, scores, inverse), outside = self._at_point, resampled.of_studies(self.point)
        with np.errstate(all="ignore"):
            gradient = weights @ scores + outside.gradient
            step = inverse @ gradient
            if not resampled.bounds.interior(self.point + step).all():
                return self.point
            gain = resampled(self.point + step).value - weights @ values - outside.value
            is_quadratic = abs(gain / (gradient @ step / 2) - 1) < _TOLERATED
        return self.point + step if is_quadratic else self.point

    @cached_property
    def _at_point(self) -> tuple[Floats, Floats, Floats]:
        likelihood, point = self.likelihood, self.point
        with np.errstate(all="ignore"):
            values, scores = likelihood.subject_values(point), likelihood.subject_scores(point)
            hessian = likelihood.derivatives(point).hessian
        return values, scores, invert_information(hessian, np.ones(len(point), dtype=bool))
