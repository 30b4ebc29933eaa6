"""What the priors on the daily hazard share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_count, as_seed
from pymissurv.studies.day_sensitivity import as_max_duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the gradient of a log-likelihood in the logits, to the log posterior's in the coordinates.
PullBack = Callable[[Floats], Floats]


class Density(Protocol):
    """A prior in unbounded coordinates, for the hazards of all days but the last."""

    def start(self) -> Floats: ...

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        """The logit hazards, and the log density of `point` up to a constant."""

    def suited_to(self, logits: Floats, information: Floats) -> "Density":
        """The same prior, in coordinates that suit a likelihood of this mode and curvature."""


def survival_from(logits: Floats) -> Floats:
    """P(D > t) for t = 1, 2, ..., along the last axis. It is 0 on the day after the last logit."""
    survival = np.cumprod(expit(-logits), axis=-1)
    return np.concatenate([survival, np.zeros((*logits.shape[:-1], 1))], axis=-1)


class HazardPrior(ABC):
    """A prior on the chance that an episode ends on each day, given that it has lasted so long."""

    @abstractmethod
    def _density(self, days: int) -> Density: ...

    @abstractmethod
    def _draw(self, n: int, days: int, rng: np.random.Generator) -> Floats:
        """Logit hazards, one draw a row."""

    def sample(self, n: int = 1000, *, max_duration: int = 120, seed: int | None = None) -> Floats:
        """Draw curves from the prior: one a row, holding P(D > t) for t = 1 to `max_duration`.

        Examples
        --------
        >>> import pymissurv as pm
        >>> pm.priors.Smooth().sample(50, max_duration=60, seed=1).shape
        (50, 60)
        """
        rng, days = np.random.default_rng(as_seed(seed)), as_max_duration(max_duration) - 1
        return survival_from(self._draw(as_count(n, "n", minimum=1), days, rng))

    def plot(self, ax: "Axes | None" = None, *, max_duration: int = 120, seed: int = 1) -> "Axes":
        """Draw what the prior alone expects of the curve. Returns the Axes."""
        from pymissurv.priors.plots import plot_prior

        curves = self.sample(2000, max_duration=max_duration, seed=seed)
        return plot_prior(curves, type(self).__name__, ax)
