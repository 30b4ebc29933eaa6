"""Points to start from, and hazards that belong at infinity."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, sum_from
from pymissurv.inference.newton import Maximum
from pymissurv.inference.search.layout import CERTAIN
from pymissurv.inference.search.policy import WEAK, Search
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood
from pymissurv.models.adjusted_ph.visits.stratum import VisitStratum

_LARGEST_LOG_RISK = 6
_NEARLY_CERTAIN = 10  # a cumulative hazard


@dataclass(frozen=True)
class VisitSearch(Search[Likelihood[VisitStratum]]):
    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        return flat_start(self.likelihood, accuracies)

    def first_start(self, accuracies: tuple[float, float]) -> Floats:
        return informed_start(self.likelihood, accuracies)

    def usable_start(self, start: Floats) -> Floats:
        """Bring a hazard back from certainty, where it has no gradient to follow."""
        is_hazard = self.likelihood.mask(self.likelihood.baselines)
        return np.where(is_hazard & (start >= CERTAIN), 1.0, start)

    def with_certain_hazards(self, best: Maximum) -> Floats | None:
        return _with_certain_hazards(self.likelihood, best)


def flat_start(likelihood: Likelihood[VisitStratum], accuracies: tuple[float, float]) -> Floats:
    """With coefficients of 0. `accuracies` guess at an estimated sensitivity and specificity."""
    point = likelihood.start(accuracies)
    for stratum in likelihood.strata:
        # A few EM steps for a curve with no covariates, from a hazard spread evenly.
        given = stratum.results(point[likelihood.accuracies])
        n_visits = len(given) - 1
        mass = np.append(np.full(n_visits, 0.3 / n_visits), 0.7)
        shares = stratum.by_history(stratum.weights) / stratum.weights.sum()
        for _ in range(10 if len(likelihood.studies) else 3):
            mass *= given @ (shares / (mass @ given))
            mass = np.maximum(mass, 1e-4 / n_visits)
        point[stratum.baseline] = np.log1p(mass[:-1] / sum_from(mass)[1:])[stratum.lead :]
        if stratum.people.offsets.any():  # so that no one's survival starts at 0
            risk = np.exp(stratum.people.offsets)
            point[stratum.baseline] /= max(risk.mean(), risk.max() / np.exp(_LARGEST_LOG_RISK / 2))
    return point


def informed_start(likelihood: Likelihood[VisitStratum], accuracies: tuple[float, float]) -> Floats:
    """In a large, plain study, regress on each subject's expected martingale residual.

    That saves a third of Newton's steps. Any other study gets the flat start.
    """
    point, (stratum, *others) = flat_start(likelihood, accuracies), likelihood.strata
    if others or not stratum.is_plain or not len(likelihood.spread):
        return point
    hazards, x, weights = point[stratum.baseline], stratum.people.covariates[0], stratum.weights
    given, cumulative = stratum.results(point[likelihood.accuracies]), np.cumsum(hazards)
    mass = -np.diff(np.exp(-cumulative), prepend=1, append=0)
    by_interval = np.append(1 - cumulative + hazards / 2, -cumulative[-1])
    residuals = ((mass * by_interval) @ given / (mass @ given)).take(stratum.history)
    # The covariates are standardised, so the variance of a coefficient is its inflation over this.
    information = weights @ residuals**2
    if not information > WEAK**-2:
        return point
    weighted = x.T * weights
    spread = weighted @ x * (information / weights.sum())
    coefficients = np.linalg.lstsq(spread, weighted @ residuals, rcond=None)[0]
    linear = x @ coefficients
    if np.abs(linear).max() < _LARGEST_LOG_RISK:
        point[likelihood.coefficients] = coefficients
        # The survivors' mean risk falls with time, about as under a gamma frailty.
        risk, shares = np.exp(linear), weights / weights.sum()
        mean = shares @ risk
        frailty = shares @ risk**2 / mean**2 - 1
        point[stratum.baseline] *= (
            np.exp(np.minimum(frailty * (cumulative - hazards / 2), 1)) / mean
        )
    return point


def _with_certain_hazards(likelihood: Likelihood[VisitStratum], best: Maximum) -> Floats | None:
    point, changed = best.point, False
    for stratum in likelihood.strata:
        with np.errstate(all="ignore"):
            cumulative = stratum.largest_cumulative(point)
        open_ = (
            (cumulative > _NEARLY_CERTAIN)
            & (point[stratum.baseline] > 0)
            & (point[stratum.baseline] < CERTAIN)
        )
        for visit in np.flatnonzero(open_):
            place = stratum.baseline.start + visit
            # Where the likelihood is still sharply curved, the hazard has a finite maximum.
            if -best.derivatives.hessian[place, place] * point[place] ** 2 > 1:
                continue
            trial = point.copy()
            # No one is left for the later hazards, unless they enter late.
            trial[place : stratum.baseline.stop if stratum.entry is None else place + 1] = CERTAIN
            with np.errstate(all="ignore"):
                there = likelihood(trial)
                if there.is_finite() and there.value >= best.value - 1e-9:
                    point, changed = trial, True
                    if stratum.entry is None:
                        break
    return point if changed else None
