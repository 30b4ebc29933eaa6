"""What a covariate that changes says of a missing one, as when the sickest are treated sooner.

Each of its values is regressed on the one before, and on the subject's other covariates. A summary
of the whole path would not do, since the outcome can decide when the path ends.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.imputation.regressions import Terms, linear_fit, log_chances, multinomial_fit

_DETERMINED = 1e-6  # a residual variance below which the path follows a rule, as age does


@dataclass(frozen=True)
class Path:
    """Arrays have a row for each step from one of a subject's values to the next."""

    subject: Ints
    before: Floats  # the last value, the time and the gap
    levels: Ints | None  # the new value, if it is a category
    codes: Floats  # the new value, standardised
    terms: Terms

    @classmethod
    def of(
        cls, subject: Ints, before: Floats, levels: Ints | None, codes: Floats, people: Floats
    ) -> "Path":
        """`people` has the subjects' other covariates."""
        terms = Terms.chosen(np.hstack([people[subject], before]), codes)
        return cls(subject, before, levels, codes, terms)

    def fitted(self, people: Floats, weights: Floats, chosen: Ints) -> Callable[[Floats], Floats]:
        """From other covariates for the `chosen` subjects, to their paths' log-likelihoods."""
        given = self.terms(np.hstack([people[self.subject], self.before]))
        steps, weights = np.flatnonzero(np.isin(self.subject, chosen)), weights[self.subject]
        owners, variance = np.searchsorted(chosen, self.subject[steps]), 1.0
        if self.levels is None:
            point = linear_fit(self.codes[:, 0], given, weights)
            variance = np.average((self.codes[:, 0] - given @ point) ** 2, weights=weights)
        else:
            point = multinomial_fit(self.levels, self.codes.shape[1] + 1, given, weights)

        def log_likelihoods(others: Floats) -> Floats:
            if variance < _DETERMINED:
                return np.zeros(len(chosen))
            own = self.terms(np.hstack([others[owners], self.before[steps]]))
            if self.levels is None:
                logs = -((self.codes[steps, 0] - own @ point) ** 2) / (2 * variance)
            else:
                logs = log_chances(point, own)[self.levels[steps], np.arange(len(steps))]
            return sum_by(owners, logs, len(chosen))

        return log_likelihoods
