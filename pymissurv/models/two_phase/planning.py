"""Choose whom to validate, so that one hazard ratio is as precise as the budget allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.columns.arguments import as_count, as_seed
from pymissurv.display.report import Report, Reported
from pymissurv.errors import AssumptionWarning, DataError, Notes, counted
from pymissurv.formula.model import formula_and_table
from pymissurv.models.two_phase import influences
from pymissurv.models.two_phase.allocation import FEWEST_A_STRATUM, fewest_reviews, neyman
from pymissurv.models.two_phase.budget import (
    Budget,
    Cohort,
    Split,
    best_split,
    money,
    table_of_splits,
)
from pymissurv.models.two_phase.estimate import WeightedCox, gold_solution, naive_solution
from pymissurv.studies.two_phase import Options, TwoPhase, read_two_phase
from pymissurv.weighting.checks import note_selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Other shares that raking may leave unexplained, by which to judge a split that rests on a guess.
_OTHER_GUESSES = (0.15, 0.7)
_FEW_REVIEWS = 50


@dataclass(frozen=True, eq=False, repr=False)
class ValidationPlan(Reported):
    """The result of `plan_validation`.

    Attributes
    ----------
    allocation : pandas.DataFrame
        By stratum: its `subjects`, those `validated` already, the expected `sd` of their influence,
        and `n`, the number to validate now.
    rows : pandas.Index
        The labels of the rows to validate now: `data.loc[plan.rows]`.
    strata : pandas.Series
        Each row's stratum. Keep it as a column, and give that to `validation_ph` as `sampled_by`.
    term : str
    seed : int
    diagnostics : tuple of str
    """

    allocation: pd.DataFrame
    rows: pd.Index
    strata: pd.Series
    term: str
    seed: int
    diagnostics: tuple[str, ...]

    def _report(self) -> Report:
        earlier = self.allocation["validated"].sum()
        facts = [
            f"{counted(len(self.rows), 'subject')} to validate now, in `rows` (seed {self.seed})"
            + (f"; {earlier:,} were validated before" if earlier else ""),
            "Keep `strata` as a column, and give it to validation_ph as `sampled_by`",
        ]
        title = f"Whom to validate, for the hazard ratio of {self.term}"
        return Report(title, facts, [("Allocation", self.allocation)], self.diagnostics)


@dataclass(frozen=True, eq=False, repr=False)
class BudgetPlan(ValidationPlan):
    """The result of `plan_validation` with a `budget`.

    Its `allocation` is for all `n_subjects`, and its `rows` are among the records at hand.

    Attributes
    ----------
    n_subjects, n_reviews : int
        In the whole study, with the records at hand that it uses, and the earlier reviews.
    cost : float
        Of those subjects and reviews.
    std_err : float
        The expected standard error of the log hazard ratio of `term`.
    splits : pandas.DataFrame
        This split and others: `subjects`, `reviews`, the `review_share` of the budget, `std_err`.
    subjects : pandas.Index
        The labels of the rows to use: `data.loc[plan.subjects]`. The others have no stratum.
    """

    n_subjects: int
    n_reviews: int
    cost: float
    std_err: float
    splits: pd.DataFrame
    subjects: pd.Index
    _is_guess: bool

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the expected standard error against the split, and mark the chosen one."""
        from pymissurv.models.two_phase.budget_plot import plot_splits

        return plot_splits(self.splits, self.n_subjects, self.term, self._is_guess, ax)

    def _report(self) -> Report:
        report = super()._report()
        facts = [
            f"{self.n_subjects:,} subjects and {self.n_reviews:,} reviews in all, at a cost of "
            f"{money(self.cost)}",
            f"{'Guessed' if self._is_guess else 'Expected'} standard error of the log hazard "
            f"ratio: {self.std_err:.3g}",
            # The strata are made again when the rest have been recruited.
            *report.facts[: 1 if self.n_subjects > len(self.subjects) else None],
        ]
        return replace(report, facts=facts, tables=[*report.tables, ("Splits", self.splits)])


def plan_validation(
    formula: Any,
    data: Any = None,
    *,
    term: str,
    n: int | None = None,
    budget: float | None = None,
    costs: Sequence[float] | Mapping[str, float] | None = None,
    gold: Any = None,
    gold_covariates: Mapping[str, str] | None = None,
    sampled_by: Any = None,
    subset: Any = None,
    seed: int | None = None,
) -> ValidationPlan:
    """Choose whom to validate for `validation_ph`, in one wave or in several.

    Subjects are divided by status, and by their influence on the naive coefficient of `term`. Each
    stratum gets reviews in proportion to its size times the SD of that influence, with an allowance
    for errors in the records. With a `budget`, the numbers of subjects and reviews are chosen too.

    Parameters
    ----------
    formula, data, subset
        As for `validation_ph`. The data need distinct row labels.
    term : str
        The coefficient that matters most.
    n : int, optional
        The number of reviews in all, those of earlier waves included.
    budget : float, optional
        In place of `n`: what the whole study may cost, with the records at hand that it uses and
        the earlier reviews. It may pay for more subjects than `data` has, or for fewer.
    costs : pair of float, optional
        With `budget`: of a subject and of a review, as ``(10, 200)`` or
        ``{"subject": 10, "review": 200}``. A reviewed subject costs both.
    gold, gold_covariates : optional
        The earlier waves' results, as for `validation_ph`. Strata whose gold data vary more than
        was expected then get more.
    sampled_by : str or array-like, optional
        The strata, such as an earlier plan's. By default they are made from the error-prone
        records, and so are the same in each wave if those and `term` are.
    seed : int, optional

    Returns
    -------
    ValidationPlan
        With a `budget`, a `BudgetPlan`.

    References
    ----------
    Neyman, J. (1934). On the two different aspects of the representative method. Journal of the
    Royal Statistical Society 97.

    Examples
    --------
    >>> import pymissurv as pm
    >>> children = pm.datasets.load("nwtco")
    >>> plan = pm.plan_validation("Surv(edrel, rel) ~ instit + stage", children, term="instit",
    ...                           n=300, seed=1)
    >>> len(children.loc[plan.rows])
    300
    """
    if (n is None) == (budget is None) or (budget is None and costs is not None):
        raise DataError(
            "Give either `n`, the number of reviews, or else `budget` with `costs`, as in "
            "budget=50000, costs=(10, 200) for a subject and for a review."
        )
    limit = as_count(n, "n", FEWEST_A_STRATUM) if budget is None else Budget.read(budget, costs)
    seed, notes = as_seed(seed), Notes()
    parsed, table = formula_and_table(formula, data, notes)
    if not table.frame.index.is_unique:
        raise DataError("The plan names rows by their labels, which repeat. Use reset_index().")
    table.keep(subset)
    study = read_two_phase(parsed, parsed.right, table, Options(gold, gold_covariates, sampled_by))
    naive = naive_solution(study)
    if sampled_by is None:
        strata = influences.influence_strata(study, influences.influence_on(term, naive))
        study = replace(study, sample=replace(study.sample, strata=strata))
    cohort, is_guess = _cohort(study, naive, term, notes)

    rng = np.random.default_rng(seed)
    if isinstance(limit, Budget):
        split = best_split(limit, cohort)
        sizes, reviews, used, wanted = _for_split(split, cohort, rng)
    else:
        sizes, reviews = cohort.sizes, _neyman(limit, cohort.sizes, cohort.spread, cohort.done)
        used, wanted = sizes, reviews
    now, kept = _draw(study, used - cohort.done, wanted - cohort.done, rng)

    columns = {"subjects": sizes, "validated": cohort.done, "sd": cohort.spread}
    allocation = pd.DataFrame(columns, study.sample.labels).assign(n=reviews - cohort.done)
    index, codes = table.frame.index, np.full(len(table.frame), -1)
    codes[study.places[kept]] = study.sample.strata.codes[kept]
    column = pd.Series(pd.Categorical.from_codes(codes, allocation.index), index, name="stratum")
    shared = allocation.rename_axis("stratum"), index[study.places[now]], column, term, seed
    if isinstance(limit, Budget):
        _note_split(split, limit, cohort, is_guess, notes)
        plan: ValidationPlan = BudgetPlan(
            *shared,
            notes.texts(),
            *split,
            cost=float(limit.cost(split)),
            std_err=cohort.std_err(split),
            splits=table_of_splits(limit, cohort, split),
            subjects=index[study.places[kept]],
            _is_guess=is_guess,
        )
    else:
        plan = ValidationPlan(*shared, notes.texts())
    notes.warn()
    return plan


def coefficient_names(formula: Any, data: Any, subset: Any) -> list[str]:
    """Those that `term` may be."""
    parsed, table = formula_and_table(formula, data, Notes())
    table.keep(subset)
    study = read_two_phase(parsed, parsed.right, table, Options())
    return list(study.recorded.design.names)


def _cohort(study: TwoPhase, naive: WeightedCox, term: str, notes: Notes) -> tuple[Cohort, bool]:
    """With whether it is a guess, which no reviews inform."""
    sample, influence = study.sample, influences.influence_on(term, naive)
    sizes, done = (each.astype(np.intp) for each in sample.sizes(study.recorded.counts))
    guess, at_hand = influences.guessed_variance(influence, sample.strata), len(influence)
    variance = float(np.mean((at_hand * influence) ** 2))
    guessed = Cohort(
        sizes,
        done,
        np.sqrt(guess),
        sum_by(sample.strata.codes, study.recorded.times.event, len(sizes)) / sizes,
        len(naive.estimate.coefficients),
        variance,
        influences.shared_out(influences.UNEXPLAINED * variance, guess, sizes),
    )
    if study.gold is None:
        return guessed, True
    note_selection(study, naive.estimate.influence, notes)
    try:
        solution = gold_solution(study, np.empty((at_hand, 0)), Notes())
        gold = influences.influence_on(term, solution)
    except DataError as error:
        notes.add(
            "The earlier reviews count towards the total, but do not guide this plan, since they "
            f"cannot be fitted yet. {error}",
            AssumptionWarning,
        )
        return guessed, True
    stratum, weights = sample.strata.codes[sample.validated], solution.calibration.weights
    variance, residual = influences.reviewed_residuals(
        guess, study, naive.estimate.influence, at_hand * gold, weights
    )
    reviewed = replace(
        guessed,
        spread=np.sqrt(influences.with_reviews(guess, stratum, gold)),
        event_rate=sum_by(stratum, study.gold.times.event, len(sizes)) / done,
        variance=variance,
        residual=residual,
    )
    return reviewed, False


def _neyman(n: int, sizes: Ints, spread: Floats, done: Ints) -> Ints:
    least = max(fewest_reviews(sizes, done).sum(), done.sum() + 1)
    if not least <= n <= sizes.sum():
        raise DataError(
            f"`n` must be from {least:,} to {sizes.sum():,}, not {n:,}. "
            f"It counts the {done.sum():,} earlier reviews too, and each of the {len(sizes)} "
            f"strata needs {FEWEST_A_STRATUM}."
        )
    return neyman(n, sizes, spread, done)


def _for_split(
    split: Split, cohort: Cohort, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints, Ints]:
    """Each stratum's subjects and reviews: in the whole study, and among the records at hand."""
    if split.subjects <= cohort.sizes.sum():
        sizes = cohort.sampled_sizes(split.subjects, rng)
        reviews = neyman(split.reviews, sizes, cohort.spread, cohort.done)
        return sizes, reviews, sizes, reviews
    sizes, reviews = cohort.allocation(split)
    wanted = np.maximum(reviews * cohort.sizes // sizes, cohort.done)
    if wanted.sum() == split.reviews:  # the plan for the rest needs a review to give
        wanted[np.argmax(wanted - cohort.done)] -= 1
    return sizes, reviews, cohort.sizes, wanted


def _draw(study: TwoPhase, used: Ints, wanted: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Whom to review now, and whom to use. `used` and `wanted` count the unreviewed, by stratum."""
    is_open = np.ones(len(study.rows), dtype=bool)
    is_open[study.sample.validated] = False
    now, kept = [], [study.sample.validated]
    for members, size, number in zip(study.sample.strata.members(), used, wanted, strict=True):
        pool = members[is_open[members]]
        kept.append(pool if size == len(pool) else rng.choice(pool, size, replace=False))
        now.append(rng.choice(kept[-1], number, replace=False))
    return np.sort(np.concatenate(now)), np.sort(np.concatenate(kept))


def _note_split(split: Split, budget: Budget, cohort: Cohort, is_guess: bool, notes: Notes) -> None:
    at_hand = int(cohort.sizes.sum())
    if is_guess:
        others = [
            replace(cohort, residual=cohort.residual * share / influences.UNEXPLAINED)
            for share in _OTHER_GUESSES
        ]
        loss = max(x.std_err(split) / x.std_err(best_split(budget, x)) for x in others) ** 2 - 1
        notes.add(
            "With no reviews to guide it, the split rests on a guess: that the records explain "
            f"{1 - influences.UNEXPLAINED:.0%} of the variance of the true influence. From "
            f"{1 - _OTHER_GUESSES[1]:.0%} to {1 - _OTHER_GUESSES[0]:.0%}, this split would have up "
            f"to {loss:.0%} more variance than the best, and more outside that range. `std_err` "
            "could be out by a factor of 2. Review a pilot of about 100 first, chosen with `n`, "
            "and plan again with its `gold` or `gold_covariates`."
        )
    if split.reviews < min(_FEW_REVIEWS, split.subjects):
        notes.add(
            f"With only {split.reviews} reviews, the standard error may be well above `std_err`, "
            "and raking may not converge. If it does not, use method='ipw'.",
            AssumptionWarning,
        )
    if split.subjects > at_hand:
        notes.add(
            f"Recruit {split.subjects - at_hand:,} more subjects like the {at_hand:,} at hand. "
            "`allocation` is for them all, and `rows` are its part among those at hand. Once they "
            f"are recruited, call plan_validation on everyone with n={split.reviews} in place of "
            "`budget` and `costs`, and with the gold values so far. Give the `strata` of that "
            "plan to validation_ph as `sampled_by`."
        )
    elif split.subjects < at_hand:
        reviews = budget.reviews_with(at_hand)
        notes.add(
            f"The plan pays for {split.subjects:,} of the {at_hand:,} subjects at hand, drawn at "
            "random. Fit only those, which are in `subjects`."
            + f" If all are paid for already, use them all: plan with n={reviews}."
            * (reviews >= cohort.smallest.reviews)
        )
