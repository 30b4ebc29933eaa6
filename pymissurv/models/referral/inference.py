"""Limits for the parameters, the test of the distribution, and one bootstrap replicate."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.errors import ConvergenceWarning, DataError, Notes
from pymissurv.inference.bootstrap import Replicate, ReplicateFailed
from pymissurv.inference.intervals import critical_value, probability_limits
from pymissurv.inference.newton import Derivatives, Maximum, maximise
from pymissurv.inference.profile.limits import Profile, largest_probability, likelihood_floor
from pymissurv.models.referral.checks import infinite_coefficients
from pymissurv.models.referral.distributions import FAMILIES
from pymissurv.models.referral.estimate import METHODS, Estimate, chance_bounds, maximum
from pymissurv.models.referral.likelihood import Evaluation, Likelihood
from pymissurv.models.referral.model import ReferralModel
from pymissurv.models.referral.population import describe
from pymissurv.results.regression import ratio_test


def parameter_limits(
    model: ReferralModel, point: Floats, errors: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    """Wald limits: on the log scale for a shape, and the logit scale for a band."""
    likelihood, values = model.likelihood, model.reported(point)
    shapes, bands = likelihood.shapes, likelihood.chances
    margin = critical_value(conf_level) * errors * np.array([[-1], [1]])
    limits = values + margin
    with np.errstate(over="ignore"):
        limits[:, shapes] = values[shapes] * np.exp(margin[:, shapes] / values[shapes])
    limits[:, bands] = probability_limits(values[bands], errors[bands], "logit", conf_level)
    chances, here = point[bands], Evaluation(likelihood, point)
    reach = [
        _upper_limit(here, chances, int(band), conf_level) for band in np.flatnonzero(chances == 0)
    ]
    limits[:, bands][:, chances == 0] = np.zeros(len(reach)), reach
    limits[:, bands][:, chances == 1] = [[max(1 - sum(reach), 0)], [1]]
    return limits[0], limits[1]


def _upper_limit(here: Evaluation, chances: Floats, band: int, conf_level: float) -> float:
    """For a band at 0: by profile likelihood over the other bands, at the fitted distribution."""
    unit = (np.arange(len(chances)) == band).astype(np.float64)

    def log_share(point: Floats) -> Derivatives:
        part, whole = point[band], point.sum()
        return Derivatives(
            np.log(part / whole), unit / part - 1 / whole, 1 / whole**2 - np.diag(unit) / part**2
        )

    with np.errstate(all="ignore"):
        floor = likelihood_floor(here.of_chances(chances).value, conf_level)
    bounds = chance_bounds(len(chances))
    start = chances + unit * 0.01 / len(here.eta)
    return largest_probability(here.of_chances, log_share, start, bounds, floor)


def against_gengamma(likelihood: Likelihood, notes: Notes) -> pd.Series:
    name = likelihood.family.name
    if name == "gengamma":
        raise DataError("This is the generalised gamma. Fit a simpler `dist`, and test that fit.")
    small, wider = maximum(likelihood), replace(likelihood, family=FAMILIES["gengamma"])
    q = {"weibull": 1, "gamma": np.exp(small.point[likelihood.shapes][0]), "lognormal": 0}[name]
    large = maximum(wider, np.insert(small.point, likelihood.shapes.stop, q))
    if not (small.converged and large.converged):
        notes.add(
            "One of the two fits did not converge, so the test is doubtful.", ConvergenceWarning
        )
    return ratio_test(2 * (large.value - small.value), 1, on_edge=name == "lognormal")


def profile_limits(
    model: ReferralModel, best: Estimate, index: int, conf_level: float
) -> tuple[float, float]:
    """For the coefficient of a covariate."""
    likelihood = model.likelihood

    def refit(start: Floats, held: Bools) -> Maximum:
        return maximise(likelihood, start, likelihood.bounds().holding(held, start))

    profile = Profile(refit, best.point, best.log_likelihood, index)
    error, spread = np.sqrt(best.covariance[index, index]), np.ptp(likelihood.covariates[:, index])
    limits = profile.coefficient_limits(critical_value(conf_level), error, spread)
    lower, upper = limits / model.scale[index - 1]
    return lower, upper


@dataclass(frozen=True)
class OneRefit:
    """Maps weights to the parameters, and what describes the population."""

    model: ReferralModel
    method: str
    start: Floats

    def __call__(self, weights: Floats) -> Replicate:
        likelihood = self.model.likelihood.reweighted(weights)
        if likelihood.n_events == 0:
            raise ReplicateFailed("no event was drawn")
        best = METHODS[self.method](likelihood, self.start)
        if infinite_coefficients(self.model, likelihood, best).any():
            raise ReplicateFailed("a coefficient was infinite")
        people = likelihood.weights * likelihood.population_weights(best.point)
        if not best.converged:
            raise ReplicateFailed("the fit did not converge")
        return {
            "parameters": self.model.reported(best.point),
            **describe(likelihood, best.point, people),
        }
