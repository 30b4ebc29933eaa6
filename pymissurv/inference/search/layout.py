"""What the search must know of a likelihood.

A point is the coefficients of standardised covariates, then any of the first state and of the
tests' accuracy, then the baselines' parameters, which are never negative. A model that has its
accuracies as odds counts them among the baselines.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives

# A hazard that no one survives. It stands for infinity, but 0 times it is still 0.
CERTAIN = 1e30


@dataclass(frozen=True, kw_only=True)
class Layout(ABC):
    inflation: Floats  # for each coefficient: its variance inflation factor
    spread: Floats  # and its range but for extreme values, less what the other covariates explain
    outlying: Bools  # and whether some of its values lie far from the rest
    long_tailed: Bools  # and whether its tail is long, with few subjects in it
    held: tuple[int, float] | None = None  # the place and value of a parameter that is profiled
    _last: dict[bytes, Derivatives] = field(default_factory=dict, init=False, compare=False)

    def __call__(self, point: Floats) -> Derivatives:
        """One search often starts where another ended, so the last answer is kept."""
        if (found := self._last.get(key := point.tobytes())) is None:
            self._last.clear()
            self._last[key] = found = self.derivatives(point)
        return Derivatives(found.value, found.gradient.copy(), found.hessian.copy())

    @abstractmethod
    def derivatives(self, point: Floats) -> Derivatives: ...

    @property
    @abstractmethod
    def bounds(self) -> Bounds: ...

    @property
    @abstractmethod
    def accuracies(self) -> slice: ...

    @property
    @abstractmethod
    def baselines(self) -> slice: ...

    @property
    @abstractmethod
    def is_guided(self) -> bool:
        """Whether each accuracy is known, or has an outside study that says where to start."""

    @abstractmethod
    def typical_accuracies(self, point: Floats) -> Floats:
        """Those that are estimated, as chances."""

    @abstractmethod
    def margin_over_chance(self, point: Floats) -> float:
        """How much better the test is than a guess."""

    @abstractmethod
    def saturated(self, point: Floats) -> Bools:
        """Which parameters are logits on their way to infinity."""

    @property
    def size(self) -> int:
        return int(self.baselines.stop)

    @property
    def coefficients(self) -> slice:
        return slice(0, len(self.spread))

    @property
    def term_blocks(self) -> list[slice]:
        """The coefficients of onset, and then of any other hazards."""
        return [self.coefficients]

    def mask(self, part: slice) -> Bools:
        chosen = np.zeros(self.size, dtype=bool)
        chosen[part] = True
        return chosen

    def free(self, point: Floats) -> Bools:
        return self.bounds.interior(point)
