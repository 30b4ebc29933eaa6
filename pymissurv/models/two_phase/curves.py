"""Curves from a weighted Cox model: the average, and one subject's."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from pymissurv.arrays import Floats
from pymissurv.models.two_phase.cox import Hazard
from pymissurv.weighting.influence import Part

_MOST_NODES = 200


class Average:
    """The weighted mean of a stratum's curves exp(-H r).

    Each is a smooth function of H, so it is worked out at a few values of H, and interpolated by
    Chebyshev's polynomials to about 1e-9. The cost is then not subjects times rows.
    """

    def __init__(self, hazard: Hazard) -> None:
        self.hazard, weights = hazard, hazard.events.weights
        self.shares = weights / weights.sum()
        highest = hazard.risk[weights > 0].max()
        position = np.log1p(hazard.cumulative * highest)
        reach = max(position[-1], 1e-3)
        nodes = chebpts2(min(int(10 + 6 * reach), _MOST_NODES))
        at_nodes = np.linalg.inv(chebvander(nodes, len(nodes) - 1))
        self.interpolation = chebvander(2 * position / reach - 1, len(nodes) - 1) @ at_nodes
        self.curves = np.outer(hazard.risk, -np.expm1((nodes + 1) * reach / 2) / highest)
        np.exp(self.curves, out=self.curves)

    def survival(self) -> Floats:
        values = np.clip(self.interpolation @ (self.shares @ self.curves), 0, 1)
        return np.minimum.accumulate(np.where(self.hazard.cumulative > 0, values, 1))

    def part(self) -> Part:
        hazard, risks = self.hazard, self.shares * self.hazard.risk
        by_hazard = -self.interpolation @ (risks @ self.curves)
        by_risk = -self.interpolation @ ((hazard.stratum.x * risks) @ self.curves).T
        gradient = by_hazard[:, None] * hazard.jacobian + hazard.cumulative[:, None] * by_risk
        deviations = self.curves - self.shares @ self.curves
        deviations /= hazard.events.weights.sum()
        members, influence = hazard.stratum.members, hazard.influence
        return Part(
            members, self.survival(), influence, by_hazard, gradient, deviations, self.interpolation
        )


def predicted_part(hazard: Hazard, x: Floats, risk: float) -> Part:
    """For one subject, whose covariates `x` are centred as the model's are."""
    survival = np.exp(-hazard.cumulative * risk)
    gradient = -(survival * risk)[:, None] * (hazard.jacobian + np.outer(hazard.cumulative, x))
    return Part.plain(
        hazard.stratum.members, survival, hazard.influence, -survival * risk, gradient
    )
