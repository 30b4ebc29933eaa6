"""Set up the likelihood for a cohort, and map its parameters to the ones that users see."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.formula.design import parameter_index
from pymissurv.models.referral.distributions import Family
from pymissurv.models.referral.likelihood import Likelihood, Mean
from pymissurv.models.referral.onsets import Rule
from pymissurv.studies.estimable import check_estimable
from pymissurv.studies.referrals import Cohort


@dataclass(frozen=True)
class ReferralModel:
    """The likelihood sees standardised covariates and times, so no result depends on a unit."""

    likelihood: Likelihood
    centre: Floats
    scale: Floats
    inflation: Floats
    log_unit: float

    @classmethod
    def build(cls, cohort: Cohort, family: Family, knots: Floats) -> "ReferralModel":
        values, size = cohort.covariates, len(cohort.exit)
        inflation = check_estimable(cohort.design.names, values, np.zeros(size, dtype=np.intp), "")
        centre, scale = values.mean(axis=0), values.std(axis=0)
        log_unit = (np.log(cohort.exit) - cohort.offset).mean()
        # An offset to log time is the same as a unit of time for each subject.
        log_units = log_unit + cohort.offset
        likelihood = Likelihood(
            family,
            knots,
            np.column_stack([np.ones(size), (values - centre) / scale]),
            np.log(cohort.entry) - log_units,
            np.log(cohort.exit) - log_units,
            np.log(cohort.horizon) - log_units,
            int(cohort.event.sum()),
            np.ones(size),
            cohort.offset,
        )
        if cohort.n_uncertain:
            before, width = (each / np.exp(log_units) for each in (cohort.before, cohort.width))
            rules = {}
            for mean in Mean:
                rows, *logs = likelihood.layout(mean)
                referral, exit = ((np.exp(each) + before)[rows] for each in logs)
                rules[mean] = Rule.of(np.arange(size)[rows], referral, exit, width[rows], knots)
            likelihood = replace(likelihood, rules=rules)
        return cls(likelihood, centre, scale, inflation, float(log_unit))

    def names(self, terms: tuple[str, ...]) -> pd.Index:
        knots = self.likelihood.knots
        bands = [f"referral({low:g}, {high:g}]" for low, high in pairwise(knots)]
        return parameter_index("Intercept", *terms, *self.likelihood.family.shape_names, *bands)

    def standardised(self, covariates: Floats) -> Floats:
        return (covariates - self.centre) / self.scale

    def log_times(self, times: Floats) -> Floats:
        """In the likelihood's unit."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(times) - self.log_unit)

    def reported(self, point: Floats) -> Floats:
        likelihood = self.likelihood
        shift, shapes = likelihood.family.reported(point[likelihood.shapes])
        coefficients = point[1 : likelihood.shapes.start] / self.scale
        intercept = point[0] - coefficients @ self.centre + self.log_unit + shift
        return np.concatenate([[intercept], coefficients, shapes, point[likelihood.chances]])

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of `reported`."""
        likelihood, matrix = self.likelihood, np.eye(len(point))
        terms = slice(1, likelihood.shapes.start)
        matrix[0, terms], matrix[terms, terms] = -self.centre / self.scale, np.diag(1 / self.scale)
        for place in np.r_[likelihood.shapes]:
            step = 1e-6 * (np.arange(len(point)) == place)
            matrix[:, place] = (self.reported(point + step) - self.reported(point - step)) / 2e-6
        return matrix

    def in_users_unit(self, log_likelihood: float) -> float:
        """Every subject's term is a density in the entry time, and an event's in its time too."""
        log_units = self.log_unit + self.likelihood.offset
        return float(log_likelihood - log_units.sum() - log_units[self.likelihood.events].sum())
