"""The distribution of the interval in which the true event falls, and its derivatives.

Arrays are visits by subjects. With u_j = h_j exp(x_j'b), S_j = exp(-u_1 - ... - u_j), and the
event falls in interval k with probability P_k = S_(k-1) - S_k; the last of J + 1 intervals is
"after the last visit". Everything the model needs is an expectation E = sum_k v_k P_k, for which

    dE/du_j = A_j = v_j S_j - sum_(k>j) v_k P_k    and    d2E/(du_j du_l) = -A_max(j,l).

The second identity is why a Hessian needs no array larger than visits by subjects by terms.
Derivatives are ordered coefficients first, then hazards.
"""

from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, sum_from
from pymissurv.models.adjusted_ph.layout import LARGEST_PREDICTOR


class Onset:
    def __init__(
        self,
        coefficients: Floats,
        hazards: Floats,
        covariates: Floats,
        offset: Floats | None = None,
    ) -> None:
        self.covariates = covariates
        self.varying = covariates.ndim == 3
        linear = covariates @ coefficients
        linear = np.minimum(linear if offset is None else linear + offset, LARGEST_PREDICTOR)
        self.risk = np.atleast_2d(np.exp(linear))
        self.hazards = hazards
        self.survival = self._accumulated(-hazards)
        np.exp(self.survival, out=self.survival)

    def _accumulated(self, hazards: Floats) -> Floats:
        if self.varying:
            return np.cumsum(hazards[:, None] * self.risk, axis=0)
        return np.asarray(np.cumsum(hazards)[:, None] * self.risk)

    @cached_property
    def step(self) -> Floats:
        return np.asarray(self.hazards[:, None] * self.risk)

    @cached_property
    def cumulative(self) -> Floats:
        return self._accumulated(self.hazards)

    @cached_property
    def mass(self) -> Floats:
        """P."""
        mass = np.vstack([-np.expm1(-self.step), self.survival[-1]])
        mass[1:-1] *= self.survival[:-1]
        return mass

    def expect(self, values: Floats) -> Floats:
        """E, for each subject."""
        return np.asarray((values * self.mass).sum(axis=0))

    def slopes(self, values: Floats) -> Floats:
        """A, for each visit and subject."""
        return np.asarray(values[:-1] * self.survival - sum_from(values[1:] * self.mass[1:]))

    def gradients(self, slopes: Floats) -> Floats:
        """The gradient of E: parameters by subjects."""
        by_predictor = slopes * self.step
        if self.varying:
            by_coefficient = np.einsum("jn,jnp->pn", by_predictor, self.covariates)
        else:
            by_coefficient = self.covariates.T * by_predictor.sum(axis=0)
        return np.vstack([by_coefficient, slopes * self.risk])

    def hessian(self, slopes: Floats) -> Floats:
        """The Hessian of E, summed over subjects. Weight the slopes to weight the sum."""
        x, by_hazard, by_predictor = self.covariates, slopes * self.risk, slopes * self.step
        upper = np.triu(np.broadcast_to(self.risk @ by_hazard.T, (len(slopes), len(slopes))))
        hazard_block = -(upper + np.triu(upper, 1).T)
        if self.varying:
            exposure = np.cumsum(self.step[..., None] * x, axis=0)
            by_coefficient = by_predictor[..., None] * x
            later = np.zeros_like(by_coefficient)
            later[:-1] = sum_from(by_coefficient[1:])
            mixed = np.einsum("jn,jnp->jp", by_hazard, x - exposure)
            mixed -= np.einsum("jn,jnp->jp", self.risk, later)
            partner = (1 + self.step)[..., None] * x / 2 - exposure
            half = np.tensordot(by_coefficient, partner, axes=([0, 1], [0, 1]))
            coefficient_block = half + half.T
        else:
            later = np.zeros_like(by_predictor)
            later[:-1] = sum_from(by_predictor[1:])
            mixed = (by_hazard * (1 - self.cumulative) - self.risk * later) @ x
            curvature = (by_predictor * (1 + self.step - 2 * self.cumulative)).sum(axis=0)
            coefficient_block = (x.T * curvature) @ x
        return np.block([[coefficient_block, mixed.T], [mixed, hazard_block]])

    def mean_survival(self, weights: Floats) -> Floats:
        """S at each visit, averaged over subjects; exactly 1 until there is any hazard."""
        # Unlike a matrix product, this sums every row alike, so a flat part is exactly flat.
        mean = np.minimum(np.einsum("jn,n->j", self.survival, weights) / weights.sum(), 1)
        return np.where(self.survival.min(axis=1) < 1, mean, 1.0)

    def mean_survival_jacobian(self, weights: Floats) -> Floats:
        """Visits by parameters."""
        survival, shares = self.survival, weights / weights.sum()
        by_risk = self.risk * shares
        if self.varying:
            exposure = np.cumsum(self.step[..., None] * self.covariates, axis=0)
            by_coefficient = np.einsum("jn,jnp->jp", survival * shares, exposure)
        else:
            by_coefficient = survival @ (by_risk.T * self.covariates)
            by_coefficient *= np.cumsum(self.hazards)[:, None]
        by_hazard = np.tril(np.broadcast_to(survival @ by_risk.T, (len(survival), len(survival))))
        return -np.hstack([by_coefficient, by_hazard])
