"""Choose whom to validate, so that one hazard ratio is as precise as the budget allows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.columns.arguments import as_count, as_seed
from pymissurv.display.report import Report, Reported
from pymissurv.errors import DataError, Notes, counted, first_few
from pymissurv.formula.model import formula_and_table
from pymissurv.models.two_phase.estimate import WeightedCox, gold_solution, naive_solution
from pymissurv.studies.groups import Groups
from pymissurv.studies.two_phase import Options, TwoPhase, read_two_phase
from pymissurv.weighting.checks import note_selection

_CUTS, _BANDS = (0.1, 0.5, 0.9), ("lowest", "low", "high", "highest")
_FEWEST = 2
# Errors move a subject's influence. These shares of its mean square, in the stratum and in the
# cohort, are added to its variance. Without them a narrow stratum gets almost no reviews, and
# the plan can be half as precise as a random sample, as for histology in nwtco.
_ERRORS_OF_STRATUM, _ERRORS_OF_ALL = 1 / 4, 1 / 16
# What that guess is worth beside earlier reviews, which can raise it but never lower it. Otherwise
# a stratum whose first reviews met no rare error gets too few more, and the limits are too narrow.
_WORTH_IN_REVIEWS = 50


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


def plan_validation(
    formula: Any,
    data: Any = None,
    *,
    term: str,
    n: int,
    gold: Any = None,
    gold_covariates: Mapping[str, str] | None = None,
    sampled_by: Any = None,
    subset: Any = None,
    seed: int | None = None,
) -> ValidationPlan:
    """Choose whom to validate for `validation_ph`, in one wave or in several.

    Subjects are divided by status, and by their influence on the naive coefficient of `term`. Each
    stratum gets reviews in proportion to its size times the SD of that influence, with an allowance
    for errors in the records.

    Parameters
    ----------
    formula, data, subset
        As for `validation_ph`. The data need distinct row labels.
    term : str
        The coefficient that matters most.
    n : int
        The number of reviews in all, those of earlier waves included.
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
    n, seed, notes = as_count(n, "n", minimum=_FEWEST), as_seed(seed), Notes()
    parsed, table = formula_and_table(formula, data, notes)
    if not table.frame.index.is_unique:
        raise DataError("The plan names rows by their labels, which repeat. Use reset_index().")
    table.keep(subset)
    study = read_two_phase(parsed, parsed.right, table, Options(gold, gold_covariates, sampled_by))
    naive = naive_solution(study)
    influence = _influence_on(term, naive)
    if sampled_by is None:
        study = replace(study, sample=replace(study.sample, strata=_strata(study, influence)))
    strata, earlier = study.sample.strata, study.sample.validated
    variance = _guessed_variance(influence, strata)
    if study.gold is not None:
        note_selection(study, naive.estimate.influence, notes)
        variance = _with_reviews(variance, study, term)
    spread = np.sqrt(variance)

    sizes, done = (each.astype(np.intp) for each in study.sample.sizes(study.recorded.counts))
    columns = {"subjects": sizes, "validated": done, "sd": spread}
    allocation = pd.DataFrame(columns, study.sample.labels).assign(
        n=_neyman(n, sizes, spread, done) - done
    )
    rng, is_open = np.random.default_rng(seed), np.ones(len(influence), dtype=bool)
    is_open[earlier] = False
    drawn = [
        rng.choice(members[is_open[members]], wanted, replace=False)
        for members, wanted in zip(strata.members(), allocation["n"], strict=True)
    ]
    codes = np.full(len(table.frame), -1)
    codes[study.places] = strata.codes
    column = pd.Categorical.from_codes(codes, allocation.index)
    plan = ValidationPlan(
        allocation.rename_axis("stratum"),
        table.frame.index[study.places[np.sort(np.concatenate(drawn))]],
        pd.Series(column, table.frame.index, name="stratum"),
        term,
        seed,
        notes.texts(),
    )
    notes.warn()
    return plan


def coefficient_names(formula: Any, data: Any, subset: Any) -> list[str]:
    """Those that `term` may be."""
    parsed, table = formula_and_table(formula, data, Notes())
    table.keep(subset)
    study = read_two_phase(parsed, parsed.right, table, Options())
    return list(study.recorded.design.names)


def _influence_on(term: str, solution: WeightedCox) -> Floats:
    names = solution.records.design.names
    # A factor with two levels has one coefficient, which its own name identifies.
    found = [name for name in names if name == term or name.partition("[")[0] == term]
    if term not in names and len(found) != 1:
        raise DataError(
            f"`term` must be one coefficient, not {term!r}: {first_few(names, limit=20)}."
        )
    place = names.index(term if term in names else found[0])
    if solution.estimate.is_infinite[place]:
        raise DataError(
            f"The coefficient of '{term}' may be infinite, as when a group has no events, so it "
            "cannot guide a plan. Merge categories, or choose another term."
        )
    return solution.estimate.influence[:, place]


def _strata(study: TwoPhase, influence: Floats) -> Groups:
    event, band = study.recorded.times.event, np.zeros(len(influence), dtype=np.intp)
    # Rounded, so that subjects who are alike share a stratum in every wave, on any machine.
    rounded = np.round(influence / np.abs(influence).max(), 9)
    for members in (event, ~event):
        if members.any():
            band[members] = np.searchsorted(np.quantile(rounded[members], _CUTS), rounded[members])
    bands = pd.Series(pd.Categorical.from_codes(band, pd.Index(_BANDS)), name="influence")
    return Groups.crossing([pd.Series(1 * event, name="status"), bands], len(event))


def _sums_of_squares(values: Floats, stratum: Ints, size: int) -> tuple[Floats, Floats]:
    """By stratum: about its mean, and their degrees of freedom."""
    counts = sum_by(stratum, None, size)
    centred = values - (sum_by(stratum, values, size) / counts)[stratum]
    return sum_by(stratum, centred**2, size), counts - 1


def _guessed_variance(influence: Floats, strata: Groups) -> Floats:
    squares, degrees = _sums_of_squares(influence, strata.codes, len(strata))
    mean_square = sum_by(strata.codes, influence**2, len(strata)) / (degrees + 1)
    errors = _ERRORS_OF_STRATUM * mean_square + _ERRORS_OF_ALL * np.mean(influence**2)
    return np.asarray(squares / np.maximum(degrees, 1) + errors)


def _with_reviews(guess: Floats, study: TwoPhase, term: str) -> Floats:
    solution = gold_solution(study, np.empty((len(study.rows), 0)), Notes())
    stratum = study.sample.strata.codes[study.sample.validated]
    squares, degrees = _sums_of_squares(_influence_on(term, solution), stratum, len(guess))
    return np.maximum((squares + _WORTH_IN_REVIEWS * guess) / (degrees + _WORTH_IN_REVIEWS), guess)


def _neyman(n: int, sizes: Ints, spread: Floats, done: Ints) -> Ints:
    """The whole numbers, within their bounds, that minimise the sum of (size x SD)^2 / number."""
    least = np.maximum(np.minimum(sizes, _FEWEST), done)
    if not max(least.sum(), done.sum() + 1) <= n <= sizes.sum():
        raise DataError(
            f"`n` must be from {max(least.sum(), done.sum() + 1):,} to {sizes.sum():,}, not {n:,}. "
            f"It counts the {done.sum():,} earlier reviews too, and each of the {len(sizes)} "
            f"strata needs {_FEWEST}."
        )
    # The k-th review in a stratum lowers that sum by (size x SD)^2 / (k (k - 1)). Take the best.
    ranks = [np.arange(a + 1, min(b, n) + 1) for a, b in zip(least, sizes, strict=True)]
    stratum, rank = np.repeat(np.arange(len(sizes)), list(map(len, ranks))), np.concatenate(ranks)
    gain = (sizes * spread)[stratum] / np.sqrt(rank * (rank - 1.0))
    best = stratum[np.argsort(-gain, kind="stable")[: n - least.sum()]]
    return np.asarray(least + np.bincount(best, minlength=len(sizes)))
