"""Many episodes' chances, from the few directions in which a posterior's curves differ.

With y the expected number of episodes of each duration, every p_k is linear in y. The sampler's y
lie very near a space of few dimensions, and in those the rows fit in the processor's cache. A point
that lies further from that space is left to the full rows. docs/performance.md gives the error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pymissurv.arrays import Floats, divide_or_zero

# Distances of y from the space, in episodes: that of a typical example, and the most for any point.
_TYPICAL_DISTANCE, _FARTHEST = 0.001, 0.02
_LEAST_RATIO = 0.01  # of a p_k to its value at the centre: less would be lost in single precision


@dataclass(frozen=True)
class ReducedRows:
    to_episodes: Floats  # y over the masses
    basis: Floats  # orthonormal rows
    rows: NDArray[np.float32]  # coordinates by episodes: p_k over its value at the centre
    counts: NDArray[np.float32]
    at_centre: float  # the sum of log p_k

    @classmethod
    def of(cls, rows: Floats, counts: Floats, centre: Floats, examples: Floats) -> "ReducedRows":
        """`centre` is typical masses, and `examples` are others, spread as the posterior's are."""
        chances = rows @ centre
        to_episodes = (counts / chances) @ rows
        _, sizes, axes = np.linalg.svd(examples * to_episodes, full_matrices=False)
        is_needed = np.cumsum(sizes[::-1] ** 2)[::-1] > len(examples) * _TYPICAL_DISTANCE**2
        # The gradient in y is 1s at the centre. With that in the basis, errors are of second order.
        basis = np.linalg.qr(np.vstack([np.ones(len(centre)), axes[is_needed]]).T)[0].T
        reduced = divide_or_zero(basis, to_episodes) @ rows.T / chances
        single = reduced.astype(np.float32), counts.astype(np.float32)
        return cls(to_episodes, basis.copy(), *single, float(counts @ np.log(chances)))

    def evaluate(self, masses: Floats) -> tuple[float, Floats] | None:
        """The sum of log p_k, and its gradient in the masses; or None if they lie too far."""
        episodes = masses * self.to_episodes
        coordinates = self.basis @ episodes
        left_out = episodes - coordinates @ self.basis
        if not left_out @ left_out < _FARTHEST**2:
            return None
        ratios = coordinates.astype(np.float32) @ self.rows
        if not ratios.min() > _LEAST_RATIO:
            return None
        gradient = self.rows @ (self.counts / ratios) @ self.basis * self.to_episodes
        return self.at_centre + float(self.counts @ np.log(ratios)), gradient
