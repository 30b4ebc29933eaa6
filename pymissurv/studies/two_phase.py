"""Read error-prone records for everyone, and gold-standard ones for a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.columns.convert import as_numbers
from pymissurv.columns.rows import refuse_where, rows_where
from pymissurv.columns.weights import Weights
from pymissurv.errors import AssumptionWarning, DataError, Notes, counted
from pymissurv.formula.design import Design
from pymissurv.formula.model import Formula
from pymissurv.formula.syntax import Node, names_in
from pymissurv.formula.table import Table, missing_in
from pymissurv.formula.terms import Terms
from pymissurv.studies.event_times import (
    EventTimes,
    check_follow_up,
    grouping,
    right_censored,
    subject_counts,
)
from pymissurv.studies.gold import corrected, read_gold, read_gold_covariates
from pymissurv.studies.groups import Groups
from pymissurv.studies.outcome_checks import check_free_of_exit, complete_subjects


@dataclass(frozen=True)
class Records:
    """One version of some subjects' data. The weights of `times` count subjects."""

    times: EventTimes
    design: Design
    covariates: Floats
    offset: Floats | None

    @property
    def counts(self) -> Floats:
        return self.times.weights.values

    @cached_property
    def members(self) -> tuple[Ints, ...]:
        """Each stratum's subjects, less any who leave before they enter."""
        times, members = self.times, self.times.groups.members()
        if times.entry is None:
            return tuple(members)
        return tuple(rows[times.entry[rows] < times.exit[rows]] for rows in members)


@dataclass(frozen=True)
class Sample:
    """Who was validated, and how they were chosen."""

    validated: Ints
    strata: Groups  # of everyone
    probability: Floats | None  # of everyone; it may be NaN for those not validated

    @classmethod
    def census(cls, size: int) -> "Sample":
        return cls(np.arange(size), Groups.undivided(size), None)

    @property
    def labels(self) -> list[str]:
        return list(self.strata.labels) or ["everyone"]

    def sizes(self, counts: Floats) -> tuple[Floats, Floats]:
        """Each stratum's subjects, and how many of them were validated."""
        codes, chosen, size = self.strata.codes, self.validated, len(self.strata)
        return sum_by(codes, counts, size), sum_by(codes[chosen], counts[chosen], size)


@dataclass(frozen=True)
class TwoPhase:
    recorded: Records  # everyone's
    gold: Records | None  # the validated subjects', if there are any
    sample: Sample
    rows: pd.Index
    places: Ints  # in the user's table
    has_gold_endpoint: bool
    corrected: Mapping[str, pd.Series]  # whole columns, with the gold values in place


@dataclass(frozen=True)
class Options:
    """The arguments, as the user gave them."""

    gold: Any = None
    gold_covariates: Any = None
    sampled_by: Any = None
    probability: Any = None
    weights: Any = None
    strata_apart: bool = False  # whether each stratum of the formula is a sample of its own


def read_two_phase(formula: Formula, right: Terms, table: Table, options: Options) -> TwoPhase:
    """`right` has the covariates and the strata of the baseline."""
    seen, notes = right_censored(formula, table), table.notes
    values = {each: table.covariate(each) for each in right.variables}
    strata = [table.labels(each) for each in right.strata]
    used = {name for each in (*right.variables, *right.strata) for name in names_in(each)}
    gold_columns = read_gold_covariates(options.gold_covariates, table, used)
    true = seen.values if options.gold is None else read_gold(options.gold, table, seen)
    present = {str(x.name): table.kept(x).notna().to_numpy() for x in gold_columns.values()}
    if options.gold is not None:
        present = {"the gold endpoint": ~np.isnan(true[:, -1])} | present
    is_validated = _validated(present, table.index)

    sampling, weight = _sampling_columns(options.sampled_by, table), table.weights(options.weights)
    others = missing_in([*values.values(), *strata, *sampling])
    missing = {formula.outcome.text: seen.isna()} | missing_in([] if weight is None else [weight])
    _check_known_for_others(missing | others, is_validated)
    check_free_of_exit(formula, seen, right.variables, notes, refuse=seen.type == "right")
    check_free_of_exit(formula, seen, right.strata, notes, refuse=False)
    keep = complete_subjects(formula, seen, table, others, weight)
    counts = subject_counts(weight, keep)
    keep &= counts > 0
    everyone: Bools | slice = slice(None) if keep.all() else keep
    index, chosen = table.index[everyone], keep & is_validated

    kept = {each: column[everyone] for each, column in values.items()}
    design = Design.learn(right, kept, table.memory)
    recorded = _records(design, kept, strata, seen.values, counts, table, everyone)
    check_follow_up(recorded.times, index)
    gold, best = None, {}
    if chosen.any():
        if gold_columns:
            best = {name: corrected(table, name, x) for name, x in gold_columns.items()}
            gold_table = table.with_columns(best)
            values = {each: gold_table.covariate(each) for each in right.variables}
            strata = [gold_table.labels(each) for each in right.strata]
            design = _gold_design(right, values, gold_table, set(best), keep, chosen)
        for column in (*values.values(), *strata):
            lacks = chosen & column.isna().to_numpy()
            refuse_where(column, lacks, "is missing with the gold values", "Correct them.")
        if true.shape[1] < seen.values.shape[1]:
            true = np.column_stack([seen.entry, true])
            notes.add("`gold` has no time of entry, so the recorded one is taken as true.")
        kept = {each: column[chosen] for each, column in values.items()}
        gold = _records(design, kept, strata, true, counts, table, chosen)
        _note_never_at_risk(gold, table.index[chosen], notes)

    probability = _probability(options.probability, table, keep, is_validated)
    if options.sampled_by is None and probability is None:
        sampling = [pd.Series(seen.event, name="status")]
    if options.strata_apart:
        sampling = list({each.name: each for each in (*strata, *sampling)}.values())
    groups = Groups.crossing([each[everyone] for each in sampling], len(index))
    sample = Sample(np.flatnonzero(is_validated[everyone]), groups, probability)
    places = table.places[everyone]
    return TwoPhase(recorded, gold, sample, index, places, options.gold is not None, best)


def _records(
    design: Design,
    values: Mapping[Node, pd.Series],
    strata: list[pd.Series],
    endpoint: Floats,
    counts: Floats,
    table: Table,
    rows: Bools | slice,
) -> Records:
    """`values` are already those of the chosen `rows`."""
    index, nodes = table.index[rows], (*values, *design.terms.strata)
    design = replace(design, places=dict.fromkeys(nodes, table.places[rows]))
    groups = Groups.crossing([column[rows] for column in strata], len(index))
    times = EventTimes.of(endpoint[rows], groups, Weights(counts[rows]))
    return Records(times, design, design.matrix(values, index), design.offset(values, index))


def _gold_design(
    right: Terms,
    values: Mapping[Node, pd.Series],
    table: Table,
    names: set[str],
    keep: Bools,
    chosen: Bools,
) -> Design:
    """A corrected factor has only its gold levels: one such as "unknown" may never be true."""
    own = {x: column[chosen if names & {*names_in(x)} else keep] for x, column in values.items()}
    return Design.learn(right, own, table.memory)


def _validated(present: Mapping[str, Bools], index: pd.Index) -> Bools:
    has_some = np.zeros(len(index), dtype=bool)
    for known in present.values():
        has_some |= known
    for name, known in present.items():
        if (lacks := has_some & ~known).any():
            raise DataError(
                f"There is no value of {name} in {rows_where(index, lacks)}, where other gold "
                "values are given. A validated subject needs them all: where the review agreed "
                "with the record, copy the record. A value that is true for everyone belongs in "
                "the formula alone."
            )
    return has_some


def _check_known_for_others(missing: Mapping[str, Bools], is_validated: Bools) -> None:
    """Dropping such rows would leave the complete cases, which a stratified sample biases."""
    for name, absent in missing.items():
        if is_validated.any() and not is_validated.all() and absent[~is_validated].all():
            raise DataError(
                f"'{name}' is missing for everyone who was not validated. The formula and "
                "`sampled_by` take what everyone has. Put an error-prone version there, or any "
                "guess such as an imputed value, and give the true one in `gold` or "
                "`gold_covariates`."
            )


def _sampling_columns(given: Any, table: Table) -> list[pd.Series]:
    if given is None:
        return []
    if not isinstance(given, str) or table.has_column(given):
        return [table.argument(given, "sampled_by", vector=True)]
    terms = Terms.expand(table.expression(given.strip().removeprefix("~").strip(), "sampled_by"))
    variables = grouping(terms)
    table.arguments |= {f"sampled_{k}": each for k, each in enumerate(variables, 1)}
    return [table.labels(each) for each in variables]


def _probability(given: Any, table: Table, keep: Bools, is_validated: Bools) -> Floats | None:
    if given is None:
        return None
    column = table.argument(given, "probability", vector=True)
    chances = as_numbers(column)
    fix = "Give each subject's chance of being validated: above 0, and at most 1."
    refuse_where(column, keep & ((chances <= 0) | (chances > 1)), "is out of range", fix)
    refuse_where(column, keep & is_validated & np.isnan(chances), "is missing", fix)
    if is_validated[keep].all() and (chances[keep] < 1).any():
        raise DataError(
            f"Every row is validated, but '{column.name}' is below 1 in some. Give the whole "
            "cohort, with the gold values missing for those who were not validated."
        )
    return chances[keep]


def _note_never_at_risk(gold: Records, index: pd.Index, notes: Notes) -> None:
    times = gold.times
    if times.entry is None or not (is_early := times.exit <= times.entry).any():
        return
    if not all(map(len, gold.members)):
        raise DataError(
            f"The gold time is not after entry in {rows_where(index, is_early)}, which leaves a "
            "stratum with no one at risk. Check that both count from the same origin."
        )
    notes.add(
        f"The gold time is not after entry for {counted(int(is_early.sum()), 'subject')} "
        f"({rows_where(index, is_early)}). They count as validated, but as never at risk.",
        AssumptionWarning,
    )
