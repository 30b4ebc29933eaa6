"""Read a table of repeated imperfect tests into checked arrays."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, renumbered
from pymissurv.columns.ties import TOLERANCE
from pymissurv.columns.visits import note_dated_events
from pymissurv.columns.weights import classify_weights
from pymissurv.errors import DataError, Notes, counted
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.syntax import Node, without_brackets
from pymissurv.formula.table import Table, missing_in
from pymissurv.formula.terms import Terms
from pymissurv.studies.advice import arguments, death_by_subject, with_outcome
from pymissurv.studies.groups import Groups
from pymissurv.studies.outcome_checks import (
    check_blank_status,
    check_covariates,
    not_blank,
)
from pymissurv.studies.repeated.accuracy import Accuracy, gold_flags, read_accuracy
from pymissurv.studies.repeated.accuracy_terms import read_regression
from pymissurv.studies.repeated.clusters import cluster_column
from pymissurv.studies.repeated.covariates.coder import Coder
from pymissurv.studies.repeated.covariates.sources import CovariateSources
from pymissurv.studies.repeated.covariates.time_effects import TimeEffects, ends_of_pieces
from pymissurv.studies.repeated.exact_times import exact_or_on_visits
from pymissurv.studies.repeated.options import Options
from pymissurv.studies.repeated.prevalence import entry_tests
from pymissurv.studies.repeated.result_rows import ResultRows, rows_by_subject, rows_by_test
from pymissurv.studies.repeated.schedule_checks import note_implied_tests, note_late_starts
from pymissurv.studies.repeated.shared_values import share_undated_values
from pymissurv.studies.repeated.tests import RepeatedTests
from pymissurv.studies.repeated.timing import Timing, choose_baseline
from pymissurv.studies.subjects import usable_subjects

_ONLY_NEGATIVES = (
    "Every test at entry is negative, so those who were positive seem never to have been recorded. "
    "The prevalence would be the share who were ill among those who screened negative, and on "
    "visits that cannot be told from the first hazard. Add the positives. Or state the share who "
    "were free as `baseline_npv`, in place of `prevalent`. Or add baseline='weibull'."
)


def read_repeated_tests(formula: Formula, table: Table, options: Options) -> RepeatedTests:
    notes, death_terms = table.notes, options.death_terms(formula.right)
    death_call = _death_by_subject(options.death, table)
    rows = _result_rows(formula, death_terms, death_call, table, options)
    if death_terms is not None and death_terms is not formula.right:
        table.arguments |= {f"death_{k}": x for k, x in enumerate(death_terms.variables)}
    timing = Timing(rows, table, options, death_call)
    subjects, planned = rows.subjects, timing.planned
    is_test, at_entry = ~np.isnan(rows.result) & ~timing.at_start, None
    if prevalence_terms := options.logistic_terms().get("prevalent"):
        at_entry = entry_tests(rows, timing.at_start, options.specificity, table)
        table.arguments |= {f"prevalent_{k}": x for k, x in enumerate(prevalence_terms.variables)}

    left_out = _without_follow_up(rows, timing, is_test, at_entry, options)
    followed = ~np.any(list(left_out.values()), axis=0)
    sources = [
        CovariateSources(terms, table, rows, timing, followed)
        for terms in dict.fromkeys(filter(None, [formula.right, death_terms]))
    ]
    of_entry = []
    if prevalence_terms:
        of_entry = [
            CovariateSources(prevalence_terms, table, rows, timing, followed, at_entry=True)
        ]
    by_row = {each: table.labels(each).iloc[rows.kept] for each in formula.right.strata}
    strata = [subjects.one_value(column, "stratum") for column in by_row.values()]
    if (weight := table.weights(options.weights)) is not None:
        weight = subjects.one_value(weight.iloc[rows.kept], "weight")
    if (cluster := cluster_column(formula.right, options.cluster, table)) is not None:
        cluster = subjects.one_value(cluster.iloc[rows.kept], "cluster")
    labels = strata if cluster is None else [*strata, cluster]
    lacking = {
        name.text: absent for each in sources + of_entry for name, absent in each.lacking.items()
    }
    lacking |= missing_in(labels)
    fixed = [x for each in sources + of_entry for x in each.imputable]
    _check_blank_results(formula, rows, timing, notes)
    columns = {x.text: y for each in sources for x, y in (each.columns | by_row).items()}
    _check_who_is_missing(rows, timing, followed, columns, lacking, fixed, weight, notes)
    usable = usable_subjects(subjects, left_out, lacking, fixed, weight, notes)
    kept = np.flatnonzero(usable)
    if len(kept) < len(usable):
        is_test &= usable[subjects.of_row]
    if not is_test.any():
        raise DataError("No subject has a test result after time 0. Check the times and results.")

    # Only now, so that a subject who was dropped cannot add a visit.
    entry = None if timing.entry is None or not timing.entry[kept].any() else timing.entry[kept]
    grid = _tested_times(rows, timing, is_test)
    n_tests = int(np.count_nonzero(is_test))
    options = choose_baseline(options, rows, grid, n_tests, entry, planned, notes)
    if rows.implies_earlier_negatives and planned is None:
        rows = exact_or_on_visits(formula, table, rows, options, grid, n_tests)
    start, is_on_visits = timing.start(usable), options.baseline.kind == "visits"
    ends: Floats = np.empty(0)
    if options.time_varying:
        ends = ends_of_pieces(options.time_varying, start, grid[-1], grid if is_on_visits else None)
    if at_entry is not None:
        if is_on_visits and not at_entry.any():
            raise DataError(_ONLY_NEGATIVES)
        is_test = is_test | (at_entry & usable[subjects.of_row])
        grid = np.union1d(start, _tested_times(rows, timing, is_test))
    row_visit = renumbered(timing.place, np.searchsorted(grid, timing.times))
    coder = Coder(table, rows, timing, usable, sources, by_row)
    if is_on_visits:
        predictors, follow_up = coder.on_visits(row_visit, grid), None
    else:
        predictors, follow_up = coder.in_continuous_time(is_test, options, ends[1:-1])
    if at_entry is None:
        _note_start(rows, timing, notes)

    test_row, visit, positive = _tests(rows, timing, is_test, row_visit, grid, options, notes)
    source_row = test_row if isinstance(rows.kept, slice) else rows.kept[test_row]
    gold = np.zeros_like(positive)
    if options.gold is not None:
        gold = gold_flags(options.gold, table, source_row)

    def accuracy(name: str) -> Accuracy:
        if (terms := options.logistic_terms().get(name)) is None:
            return read_accuracy(name, getattr(options, name), table, source_row, visit, grid)
        if not terms.terms or gold.all():
            return Accuracy(name, "estimated", None)
        regression = read_regression(name, terms, table, rows, test_row, gold)
        return Accuracy(name, f"estimated by {terms.text}", None, regression=regression)

    weights = None if weight is None else weight.to_numpy()[kept]
    tests = RepeatedTests(
        visits=grid,
        skipped_visits=np.empty(0) if planned is None else np.setdiff1d(planned, [0, *grid]),
        subject=renumbered(subjects.of_row[test_row], np.cumsum(usable) - 1),
        visit=visit,
        positive=positive,
        gold=gold,
        sensitivity=accuracy("sensitivity"),
        specificity=accuracy("specificity"),
        ids=subjects.ids[kept],
        groups=Groups.crossing([column.iloc[kept] for column in strata], len(kept)),
        weights=classify_weights(weights, len(kept), options.weight_type, notes),
        covariates=predictors.covariates,
        offset=predictors.offset,
        design=predictors.design,
        entry=entry,
        follow_up=follow_up,
        clusters=None if cluster is None else pd.factorize(cluster.iloc[kept])[0],
        error_correlation=options.error_correlation,
        prevalence=coder.at_entry(of_entry[0]) if of_entry else None,
    )
    return _with_effects(tests, options, ends, notes) if options.time_varying else tests


def _with_effects(
    tests: RepeatedTests, options: Options, ends: Floats, notes: Notes
) -> RepeatedTests:
    first, baseline = tests.first_positive_time, options.baseline
    is_event, weights = (first < np.inf) & ~tests.is_prevalent, tests.weights.values
    counts = weights / weights.mean() if tests.weights.sampling else weights
    effects = TimeEffects.of(
        options.time_varying, tests.design, ends, first[is_event], counts[is_event]
    )
    steps = baseline.knots if baseline.kind == "piecewise" and baseline.knots is not None else ()
    if tests.follow_up is not None and not np.isin(ends[1:-1], steps).all():
        effects = effects.centred(tests.design, tests.covariates, notes)
    tests = replace(tests, effects=effects, design=effects.split(tests.design))
    covariates = tests.expanded(tests.covariates, tests.changes)
    offset = None if tests.offset is None else np.broadcast_to(tests.offset, covariates.shape[:2])
    return replace(tests, covariates=covariates, offset=offset)


def _death_by_subject(death: str | None, table: Table) -> SurvCall | None:
    if death is None:
        return None
    node = table.expression(death, "death")
    if (call := SurvCall.of(without_brackets(node), table.frame)) is not None:
        table.arguments["death"] = node
    return call


def _result_rows(
    formula: Formula,
    death_terms: Terms | None,
    death_call: SurvCall | None,
    table: Table,
    options: Options,
) -> ResultRows:
    death_rows = options.death if death_call is None else None
    if isinstance(formula.outcome, SurvCall):
        if options.gold is not None:
            raise DataError("`gold` marks single tests, so it needs one row a test, and no Surv().")
        if death_rows is not None:
            advice = death_by_subject(table.expression(death_rows, "death"))
            raise DataError(f"With one row a subject, `death` needs a time too. Write {advice}.")
        table.keep(options.subset)
        rows = rows_by_subject(formula, table, options.id, options.time, options.weights)
        if rows.is_exact is not None and not options.is_perfect:
            raise DataError(
                f"{formula.outcome.text} does not say which tests were done, so it needs a "
                "sensitivity and a specificity of 1. Otherwise give a row for each test, with "
                "its result on the left of the formula."
            )
        return rows
    id = "id" if options.id is None else options.id
    time = "time" if options.time is None else options.time
    roles = ("subset", "weights", "sensitivity", "specificity", "entry", "cluster")
    more = [*(death_terms.variables if death_terms else ())]
    more += [x for terms in options.logistic_terms().values() for x in terms.variables]
    more += [formula.right.cluster] if formula.right.cluster else []
    more += death_call.arguments.values() if death_call else ()
    others = {role: getattr(options, role) for role in roles}
    gave_values = share_undated_values(formula, table, id, time, others, more)
    table.keep(options.subset)
    if gave_values.any():
        table.narrow(~table.kept(pd.Series(gave_values)).to_numpy())
    return rows_by_test(formula, table, id, time, death_rows)


def _without_follow_up(
    rows: ResultRows, timing: Timing, is_test: Bools, at_entry: Bools | None, options: Options
) -> dict[str, Bools]:
    """The subjects who cannot be used whatever their covariates, by reason.

    If `at_entry` marks tests that count, one of those is enough.
    """
    subjects, start = rows.subjects, "time 0" if timing.entry is None else "entry"
    prevalent = subjects.having((rows.result == 1) & timing.at_start) & (at_entry is None)
    is_seen = np.zeros_like(prevalent) if at_entry is None else subjects.having(at_entry)
    if prevalent.any() and options.prevalent == "refuse":
        raise DataError(
            f"There is a positive test at {start} for {subjects.name(prevalent)}. These are "
            "prevalent cases. Model disease at entry with prevalent='~ 1', and add to that formula "
            "the covariates that it may depend on. Or leave them out with prevalent='drop', which "
            "is biased if the test at entry misses cases."
        )
    reasons = {f"a positive test at {start}": prevalent}
    if timing.entry is not None:
        reasons["a missing entry time"] = np.isnan(timing.entry)
    if (exits := timing.exits) is None:
        if not is_test.any():
            raise DataError(f"No subject has a test result after {start}. Check the times.")
        return reasons | {f"no test after {start}": ~subjects.having(is_test) & ~is_seen}
    margin = TOLERANCE * rows.time.max()  # a large cohort has deaths within a float32's rounding
    ends_at_once = exits.time <= (0 if timing.entry is None else timing.entry) + margin
    if (too_soon := ends_at_once & (exits.died == 1) & ~prevalent).any():
        raise DataError(
            f"There is a death at or before {start} for {subjects.name(too_soon)}. Correct the "
            "times. If it came later on the same day, add half a day."
        )
    reasons["a missing value in `death`"] = np.isnan(exits.time)
    return reasons | {f"no follow-up after {start}": ends_at_once & ~is_seen}


def _check_blank_results(formula: Formula, rows: ResultRows, timing: Timing, notes: Notes) -> None:
    if isinstance(formula.outcome, Node) and np.isnan(rows.result).any():
        is_due = ~timing.at_start if rows.is_death is None else ~timing.at_start & ~rows.is_death
        recoded = arguments(formula=with_outcome(formula, not_blank(formula.outcome)))
        fix = f"If a blank means a negative test, write {recoded}."
        check_blank_status(formula.outcome.text, rows.result[is_due], fix, notes)


def _check_who_is_missing(
    rows: ResultRows,
    timing: Timing,
    followed: Bools,
    columns: dict[str, pd.Series],
    lacking: dict[str, Bools],
    imputable: list[str],
    weight: pd.Series | None,
    notes: Notes,
) -> None:
    if timing.entry is not None:
        lacking = lacking | {"entry": np.isnan(timing.entry)}
        followed = followed | lacking["entry"]
    if not any(each.any() for each in lacking.values()):
        return
    outcomes = {"who ever tested positive": rows.subjects.having(rows.result == 1).astype(float)}
    outcomes |= {} if timing.exits is None else {"who died": timing.exits.died}
    outcomes = {who: np.where(followed, event, np.nan) for who, event in outcomes.items()}
    values = {name: rows.subjects.some_value(column) for name, column in columns.items()}
    # Weights may be there to allow for it, as in a case-cohort study.
    check_covariates(values, lacking, imputable, outcomes, notes, refuse=weight is None)


def _tested_times(rows: ResultRows, timing: Timing, is_test: Bools) -> Floats:
    times, place = timing.times, timing.place if is_test.all() else timing.place[is_test]
    is_used = np.bincount(place, minlength=len(times)) > 0
    if rows.implies_earlier_negatives and timing.planned is not None:
        is_used = (times > times[0]) & (times <= times[is_used][-1])
    return times[is_used]


def _note_start(rows: ResultRows, timing: Timing, notes: Notes) -> None:
    is_negative = rows.result[timing.at_start] == 0
    if timing.entry is None:
        is_negative &= rows.time[timing.at_start] == 0
    if count := int(is_negative.sum()):
        start = "Time 0" if timing.entry is None else "Entry"
        notes.add(
            f"{start} is not a visit, so its {counted(count, 'negative result')} did not count."
        )


def _tests(
    rows: ResultRows,
    timing: Timing,
    is_test: Bools,
    row_visit: Ints,
    grid: Floats,
    options: Options,
    notes: Notes,
) -> tuple[Ints | slice, Ints, Bools]:
    """Each test's row, visit and result, with those that one row a subject implies."""
    subjects, planned = rows.subjects, timing.planned
    row: Ints | slice = slice(None) if is_test.all() else np.flatnonzero(is_test)
    visit, positive = row_visit[row], rows.result[row] == 1
    if not rows.implies_earlier_negatives:
        if timing.entry is None and rows.is_exact is None:
            seen = subjects.having(timing.at_start & ~np.isnan(rows.result))
            has_start = grid[0] == 0
            later = visit > 0 if has_start else slice(None)
            tested = (subjects.of_row[row][later], visit[later] - has_start, positive[later])
            note_late_starts(subjects, *tested, grid[int(has_start) :], seen, notes)
        return row, visit, positive
    first = np.zeros_like(visit)
    if timing.entry is not None:
        first = np.searchsorted(grid, timing.entry[row], side="right")
    start = 0 if timing.entry is None else timing.entry[row].min()
    is_in_doubt = planned is None and not options.is_perfect
    note_implied_tests(first, visit, grid, start, is_in_doubt, notes)
    if planned is not None:
        fix = "For exactly dated events, leave `visits` out, at accuracies of 1."
        note_dated_events(rows.time[row][positive], planned, fix, notes)
    every = np.arange(visit.max() + 1)
    which, implied = np.nonzero((first[:, None] <= every) & (every <= visit[:, None]))
    return np.flatnonzero(is_test)[which], implied, positive[which] & (implied == visit[which])
