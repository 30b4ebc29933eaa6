"""Divide a budget between subjects and reviews.

Let V be the variance of a subject's gold influence on the coefficient, and s_h the SD in stratum h
of what is left of it after regression on the strata and the error-prone influences. With N
subjects, of whom N_h are in that stratum and n_h are reviewed, the raked estimate has the variance

    V / N + sum over h of (N_h / N)^2 s_h^2 (1 / n_h - 1 / N_h)

The first term is the variance if all were reviewed. The second is that of a stratified sample's
mean of the residuals. The best split minimises their sum, with c_1 N + c_2 sum of n_h <= budget.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.arguments import as_positive
from pymissurv.errors import DataError, counted
from pymissurv.models.two_phase.allocation import FEWEST_A_STRATUM, in_proportion, neyman

_NAMES = ("subject", "review")
_MOST_SUBJECTS = 10**10
# Expected events a coefficient: among the subjects, and among the reviewed, as the fit asks.
_EVENTS, _REVIEWED_EVENTS = 10, 5
_GRID = 40
_SHARES = np.arange(1, 20) / 20


class Split(NamedTuple):
    subjects: int
    reviews: int


@dataclass(frozen=True)
class Budget:
    """In fractions, so that costs such as 0.1 add up exactly."""

    total: Fraction
    subject: Fraction
    review: Fraction

    @classmethod
    def read(cls, budget: Any, costs: Any) -> "Budget":
        pair = costs
        if isinstance(costs, pd.Series) and not costs.index.equals(pd.RangeIndex(2)):
            pair = costs.to_dict()
        if isinstance(pair, Mapping) and {*pair} == {*_NAMES}:
            pair = [pair[name] for name in _NAMES]
        elif isinstance(pair, np.ndarray | pd.Series):
            pair = pair.tolist()
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise DataError(
                "With `budget`, `costs` must be two numbers, for a 'subject' and for a 'review', "
                f"as in costs=(10, 200), not {costs!r}."
            )
        total = as_positive(budget, "budget")
        try:
            subject, review = (as_positive(each, "costs") for each in pair)
        except DataError:
            raise DataError(
                f"Both `costs` must be numbers above 0, not {costs!r}. If the subjects cost "
                "nothing more, use them all, and give the number of reviews as `n`."
            ) from None
        if total / subject > _MOST_SUBJECTS:
            raise DataError(
                f"`budget` would pay for {total / subject:.2g} subjects. Give it in the same "
                "units as `costs`."
            )
        return cls(*(Fraction(str(each)) for each in (total, subject, review)))

    def cost(self, split: Split) -> Fraction:
        return self.subject * split.subjects + self.review * split.reviews

    def reviews_with(self, subjects: int) -> int:
        return min((self.total - self.subject * subjects) // self.review, subjects)

    def split(self, reviews: int) -> Split:
        """As many subjects as those reviews leave room for. What is then left buys reviews."""
        subjects = (self.total - self.review * reviews) // self.subject
        return Split(subjects, self.reviews_with(subjects))


@dataclass(frozen=True)
class Cohort:
    """What the records at hand say of a study of any size. The arrays are by stratum."""

    sizes: Ints
    done: Ints  # the earlier reviews
    spread: Floats  # by which the reviews are shared
    event_rate: Floats
    coefficients: int
    variance: float  # V
    residual: Floats  # s_h^2

    def allocation(self, split: Split) -> tuple[Ints, Ints]:
        """Each stratum's expected subjects, and its reviews."""
        sizes = in_proportion(split.subjects, self.sizes)
        return sizes, neyman(split.reviews, sizes, self.spread, self.done)

    def std_err(self, split: Split) -> float:
        sizes, reviews = self.allocation(split)
        unreviewed = (sizes - reviews) / np.maximum(reviews, 1) * sizes / split.subjects
        return float(np.sqrt((self.variance + unreviewed @ self.residual) / split.subjects))

    @cached_property
    def smallest(self) -> Split:
        """The fewest subjects and reviews that a fit needs."""
        at_hand = int(self.sizes.sum())
        reviews = int(max(np.maximum(self.done, FEWEST_A_STRATUM).sum(), self.done.sum() + 1))
        subjects = max(
            int(np.ceil(_EVENTS * self.coefficients * at_hand / (self.sizes @ self.event_rate))),
            bisect_left(range(at_hand), True, key=self._holds_the_reviewed),
            reviews,
        )

        def has_events(n: int) -> bool:
            events = self.allocation(Split(subjects, n))[1] @ self.event_rate
            return bool(events >= _REVIEWED_EVENTS * self.coefficients)

        return Split(subjects, bisect_left(range(subjects), True, reviews, key=has_events))

    def _holds_the_reviewed(self, subjects: int) -> bool:
        """Whether a random sample has, by two SDs, room in each stratum for its earlier reviews."""
        share = self.sizes / self.sizes.sum()
        variance = subjects * share * (1 - share) * (1 - subjects / self.sizes.sum())
        return bool(((subjects * share - 2 * np.sqrt(variance)).clip(0) >= self.done).all())

    def sampled_sizes(self, subjects: int, rng: np.random.Generator) -> Ints:
        """Each stratum's part of a simple random sample of the records at hand.

        To keep the reviewed and draw the rest from all strata together would favour the strata
        that were reviewed most. To fix these parts would make the fit's limits too wide.
        """
        while True:
            sizes = rng.multivariate_hypergeometric(self.sizes, subjects)
            if (sizes >= self.done).all():
                return np.asarray(sizes)


def best_split(budget: Budget, cohort: Cohort) -> Split:
    """By grids of reviews, each around the best of the last."""
    low, high = _range_of_reviews(budget, cohort)
    while True:
        grid = np.unique(np.geomspace(low, high, _GRID).round().astype(int)).tolist()
        if is_last := high - low < _GRID:
            grid = list(range(low, high + 1))
        best = int(np.argmin([cohort.std_err(budget.split(each)) for each in grid]))
        if is_last:
            return budget.split(grid[best])
        low, high = grid[max(best - 2, 0)], grid[min(best + 2, len(grid) - 1)]


def table_of_splits(budget: Budget, cohort: Cohort, chosen: Split) -> pd.DataFrame:
    low, high = _range_of_reviews(budget, cohort)
    reviews = (_SHARES * float(budget.total / budget.review)).round().clip(low, high)
    others = {budget.split(int(each)) for each in (*reviews, high)}
    splits = sorted(others | {chosen}, key=lambda split: (split.reviews, -split.subjects))
    return pd.DataFrame(splits).assign(
        review_share=[float(each.reviews * budget.review / budget.total) for each in splits],
        std_err=[cohort.std_err(each) for each in splits],
    )


def money(amount: Fraction | float) -> str:
    return f"{float(amount):,.15g}"


def _range_of_reviews(budget: Budget, cohort: Cohort) -> tuple[int, int]:
    least = cohort.smallest
    if budget.cost(least) > budget.total:
        earlier = (
            f" The budget includes the {cohort.done.sum():,} earlier reviews, and enough subjects "
            "for a random sample to hold them."
        )
        raise DataError(
            f"`budget` is too small for a fit: it must be at least {money(budget.cost(least))}, "
            f"not {money(budget.total)}. That pays for {least.subjects:,} subjects and "
            f"{least.reviews:,} reviews. Each sampling stratum needs {FEWEST_A_STRATUM} reviews, "
            f"and a model with {counted(cohort.coefficients, 'coefficient')} needs "
            f"{_EVENTS * cohort.coefficients} expected events, "
            f"{_REVIEWED_EVENTS * cohort.coefficients} of them among the reviewed."
            + earlier
            * bool(cohort.done.any())
        )
    everyone = budget.total // (budget.subject + budget.review)
    return least.reviews, budget.reviews_with(max(everyone, least.subjects))
