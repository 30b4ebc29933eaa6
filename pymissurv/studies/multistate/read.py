"""Read a table of states into `Histories`, and refuse what the model could not have produced."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools
from pymissurv.columns.arguments import check_choice
from pymissurv.columns.labels import label
from pymissurv.columns.weights import classify_weights
from pymissurv.errors import AssumptionWarning, DataError, FitWarning, counted, first_few
from pymissurv.formula.model import Formula, right_side
from pymissurv.formula.syntax import Node, as_operand
from pymissurv.formula.table import Table, missing_in
from pymissurv.formula.terms import Terms
from pymissurv.studies.advice import arguments, imputable
from pymissurv.studies.groups import Groups
from pymissurv.studies.multistate.covariates import Covariates, source_rows
from pymissurv.studies.multistate.diagram import Diagram, listed_texts
from pymissurv.studies.multistate.histories import Histories
from pymissurv.studies.multistate.misreading import plain_terms, read_misreadings
from pymissurv.studies.multistate.rows import BLANK, Rows, read_rows, read_unknown
from pymissurv.studies.outcome_checks import check_covariates
from pymissurv.studies.repeated.clusters import check_clusters, cluster_column
from pymissurv.studies.repeated.options import BaselineChoice
from pymissurv.studies.subjects import usable_subjects

_LATE_ENTRY = 0.02  # of the follow-up
_BASELINES = ("exponential", "weibull", "spline", "piecewise")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `multistate` that say how to read the table."""

    transitions: Any
    misread: Any
    id: str
    time: str
    death: str | None
    gold: str | None
    unknown: Any
    initial: Any
    entry: Any
    baseline: Any
    knots: Any
    df: Any
    subset: Any
    weights: Any
    weight_type: str | None
    cluster: Any

    def __post_init__(self) -> None:
        for name in ("transitions", "misread", "baseline"):  # such as a column of a fit's table
            if (
                isinstance(given := getattr(self, name), pd.Series)
                and given.index.dtype.kind == "O"
            ):
                vars(self)[name] = given.to_dict()
            elif isinstance(given, pd.Series | np.ndarray) and given.ndim == 1:
                vars(self)[name] = given.tolist()
            elif isinstance(given, np.ndarray | pd.DataFrame):
                listed_texts(given, name)  # which refuses a matrix


def read_histories(formula: Formula, table: Table, options: Options) -> Histories:
    if not isinstance(outcome := formula.outcome, Node):
        raise DataError(
            "`multistate` needs a row for each reading, with the state on the left of the formula, "
            f"and not {outcome.text}."
        )
    if isinstance(options.death, numbers.Real):
        condition = f"{as_operand(outcome)} == {label(options.death)}"
        raise DataError(f"`death` is a condition on rows. Write {arguments(death=condition)}.")
    table.keep(options.subset)
    column = table.whole(outcome)
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    values = [
        label(x).strip() for x in (column.cat.categories if is_factor else column.dropna().unique())
    ]
    diagram = Diagram.read(options.transitions, values, is_ordered=is_factor)
    codes = read_unknown(options.unknown, diagram)
    by_move = _terms_by_move(formula, options, diagram)
    has_model = isinstance(options.initial, str) and options.initial.lstrip().startswith("~")
    initial = plain_terms(options.initial, "initial") if has_model else None
    rows = read_rows(table, outcome, diagram, codes, vars(options))
    rows, weight, cluster = _usable(
        rows, [*by_move, *filter(None, [initial])], formula, table, options
    )
    if has_model and not options.misread and options.entry is None:
        rows = _from_first_reading(rows)
    if not rows.gap.any():
        raise DataError(
            "No subject has rows at two times, so no move can be seen. Check `id` and `time`."
        )

    shown, is_fatal = _face_values(rows, diagram, codes, table)
    is_test = (
        (rows.reading != BLANK) & (rows.reading < diagram.size) & ~rows.is_gold & ~rows.is_death
    )
    used = ~rows.is_last | rows.is_first
    covariates = {
        x: Covariates.read(x, table, rows, used, holds=True) for x in dict.fromkeys(by_move)
    }
    histories = Histories(
        diagram=diagram,
        rows=rows,
        codes=(*diagram.states, *codes),
        shown=shown,
        is_test=is_test,
        is_fatal=is_fatal,
        misreadings=read_misreadings(options.misread, diagram, table, rows, is_test),
        covariates=tuple(covariates[each] for each in by_move),
        baselines=_baselines(options, diagram, rows),
        initial=None if has_model else diagram.number(options.initial, "initial"),
        weights=classify_weights(weight, len(rows.subjects), options.weight_type, table.notes),
        clusters=cluster,
    )
    if initial is not None and initial.terms:
        histories = _with_initial_terms(histories, initial, table)
    _check_paths(histories, table)
    _note_reading(histories, outcome, table, options)
    if cluster is not None:
        for each in covariates.values():
            at_first, everyone = each.matrix[rows.first[:-1]], Groups.undivided(histories.n)
            check_clusters(
                cluster,
                histories.weights.values,
                each.design.names,
                at_first,
                everyone,
                table.notes,
            )
    return histories


def _terms_by_move(formula: Formula, options: Options, diagram: Diagram) -> list[Terms]:
    given = (
        diagram.by_move(options.transitions, "transitions")
        if isinstance(options.transitions, Mapping)
        else {}
    )
    own = {k: right_side(text, "transitions") for k, text in given.items() if text is not None}
    by_move = [own.get(k, formula.right) for k in range(len(diagram.moves))]
    used = {each for terms in by_move for each in terms.variables}
    if ignored := [each.text for each in formula.right.variables if each not in used]:
        raise DataError(
            f"Every move has its own formula, so the main one's {first_few(ignored)} would not be "
            "used. Add it to a move's formula, or give None for a move that takes the main one."
        )
    if strata := [each.text for terms in (formula.right, *by_move) for each in terms.strata]:
        raise DataError(
            f"`multistate` takes no strata(). Write factor({strata[0]}) in its place, which with "
            "constant rates is the same model, or fit each stratum apart with `subset`."
        )
    return by_move


def _baselines(options: Options, diagram: Diagram, rows: Rows) -> tuple[BaselineChoice, ...]:
    kinds = dict.fromkeys(range(len(diagram.moves)), options.baseline)
    if isinstance(options.baseline, Mapping):
        kinds = dict.fromkeys(kinds, "exponential") | diagram.by_move(options.baseline, "baseline")
    for kind in kinds.values():
        check_choice(kind, "baseline", _BASELINES)
    sized = [kind for kind in kinds.values() if kind in ("spline", "piecewise")]
    size = BaselineChoice.read(sized[0] if sized else kinds[0], options.knots, options.df, None)
    size.check_inside(rows.time.min(), rows.time.max())
    return tuple(replace(size, kind=x) if x in sized else BaselineChoice(x) for x in kinds.values())


def _usable(
    rows: Rows, formulas: list[Terms], formula: Formula, table: Table, options: Options
) -> tuple[Rows, Any, Any]:
    """The rows of the subjects who can be used; and their weights and clusters, if any."""
    subjects, first = rows.subjects, rows.first[:-1]
    if (weight := table.weights(options.weights)) is not None:
        weight = subjects.one_value(weight.iloc[rows.places], "weight")
    if (cluster := cluster_column(formula.right, options.cluster, table)) is not None:
        cluster = subjects.one_value(cluster.iloc[rows.places], "cluster")
    lacking = missing_in([] if cluster is None else [cluster])
    columns, fixed = {}, []
    for node in dict.fromkeys(each for terms in formulas for each in terms.variables):
        columns[node.text], source = source_rows(node, table, rows, holds=True)
        lacking[node.text] = source[first] < 0
        if lacking[node.text].any() and not subjects.source_rows(columns[node.text])[1].any():
            fixed += [node.text] * imputable(node, table)
    is_read = (rows.reading != BLANK) | rows.is_death
    left_out = {
        "no row before death": rows.is_death[first],
        "no reading": ~subjects.having(is_read),
    }
    if any(each.any() for each in lacking.values()):
        moved = subjects.having(is_read & (rows.reading != rows.reading[first][subjects.of_row]))
        outcomes = {"whose state changed": np.where(np.any([*left_out.values()], 0), np.nan, moved)}
        values = {name: subjects.some_value(column) for name, column in columns.items()}
        check_covariates(values, lacking, fixed, outcomes, table.notes, refuse=weight is None)
    usable = usable_subjects(subjects, left_out, lacking, fixed, weight, table.notes)
    return (
        rows if usable.all() else rows.some(usable[subjects.of_row]),
        None if weight is None else weight.to_numpy()[usable],
        None if cluster is None else pd.factorize(cluster[usable])[0],
    )


def _from_first_reading(rows: Rows) -> Rows:
    """Blank rows before it say nothing, where the likelihood is conditional on the first state."""
    is_read = rows.reading != BLANK
    is_read[rows.first[:-1][~rows.subjects.having(is_read & ~rows.is_death)]] = True
    so_far = np.cumsum(is_read)
    has_begun = so_far > (so_far - is_read)[rows.first[:-1]][rows.subjects.of_row]
    return rows if has_begun.all() else rows.some(has_begun)


def _face_values(
    rows: Rows, diagram: Diagram, codes: Mapping[str, Bools], table: Table
) -> tuple[Bools, Bools]:
    """The states that each row stands for; and by state, whether `death` marks it."""
    meanings = np.vstack(
        [np.eye(diagram.size, dtype=bool), *codes.values(), np.zeros(diagram.size, bool)]
    )
    shown, is_blank = meanings[rows.reading], rows.reading == BLANK
    if (alive := rows.is_death & (shown & ~diagram.is_absorbing).any(axis=1)).any():
        raise DataError(
            f"`death` marks {rows.named(table, alive)}, but `transitions` has moves out of the "
            "state there. Give each death a row of its own, with a state that has no way out."
        )
    if (unnamed := rows.is_death & is_blank).any():
        shown[unnamed] = diagram.is_absorbing & ~shown[~rows.is_death].any(axis=0)
        if not shown[unnamed].any():
            raise DataError(
                f"The deaths in {rows.named(table, unnamed)} have no state. Add one to "
                "`transitions`, with no way out, as in '1 -> dead'."
            )
    is_fatal = shown[rows.is_death].any(axis=0)
    shown[is_blank & ~rows.is_death] = ~is_fatal
    return shown, np.asarray(is_fatal)


def _with_initial_terms(histories: Histories, terms: Terms, table: Table) -> Histories:
    if (histories.first_states.sum(axis=1) == 1).all():
        raise DataError(
            "Everyone's first state is known, and the fit is conditional on it, so the terms of "
            "`initial` have nothing to explain. Leave `initial` out."
        )
    rows = histories.rows
    covariates = Covariates.read(terms, table, rows, rows.is_first, holds=True)
    return replace(histories, initial=covariates)


def _check_paths(histories: Histories, table: Table) -> None:
    diagram, rows = histories.diagram, histories.rows
    for each in histories.misreadings:
        if histories.is_fatal[[each.true, each.read]].any():
            raise DataError(
                f"A death at a known time cannot be misread. Leave '{each.name}' out of `misread`."
            )
    starts = np.asarray((histories.first_states & histories.allowed[rows.first[:-1]]).any(axis=0))
    if starts.any() and (is_cut_off := ~(starts @ diagram.reaches)).any():
        absent = _never_shown(histories)
        seen = (rows.reading != BLANK) & np.isin(rows.reading, np.flatnonzero(is_cut_off))
        raise DataError(
            f"The state {diagram.listed(is_cut_off)} cannot be reached: everyone starts in "
            f"{diagram.listed(starts)}, and no moves lead to it from there. "
            + (f"It is in {rows.named(table, seen)}. " if seen.any() else "")
            + (f"No row has {diagram.listed(absent)}. " if absent.any() else "")
            + "Check each arrow's spelling and direction, and add a move into it, or leave it out."
        )
    possible, is_forbidden = histories.paths(histories.allowed)
    if not is_forbidden.any():
        return
    row = int(is_forbidden.argmax())
    before, read = diagram.listed(possible[row]), diagram.listed(histories.shown[row])
    if rows.is_first[row]:
        raise DataError(
            f"`initial` puts everyone in the state {before} at first, which the readings in "
            f"{rows.named(table, is_forbidden & rows.is_first)} rule out. Leave `initial` out."
        )
    source = diagram.states[possible[row].argmax()]
    target = diagram.states[histories.shown[row].argmax()]
    fix = (
        f"Add '{source} -> {target}' to `transitions`; or if"
        if rows.gap[row] or rows.is_death[row]
        else "If"
    )
    raise DataError(
        f"The data have a move that the model forbids, in {rows.named(table, is_forbidden)}. The "
        f"first is from {before} to {read}{'' if rows.gap[row] else ', with no time between'}. "
        f"{fix} readings can be wrong, add '{source} as {target}' to `misread`; or correct the "
        "rows."
    )


def _never_shown(histories: Histories) -> Bools:
    """The states that no single reading could be of."""
    return np.asarray(~histories.allowed[histories.shown.sum(axis=1) == 1].any(axis=0))


def _note_reading(histories: Histories, outcome: Node, table: Table, options: Options) -> None:
    diagram, rows, notes = histories.diagram, histories.rows, table.notes
    for name in dict.fromkeys(x for each in histories.covariates for x in each.changing):
        notes.add(
            f"'{name}' changes over time. Each value acts from its row until the next, and must "
            "not itself be affected by the state. Forecasts hold each subject's first value."
        )
    if (absent := _never_shown(histories)).any():
        notes.add(
            f"No row has the state {diagram.listed(absent)}, so its moves rest on the model alone. "
            "Check its spelling in `transitions`.",
            AssumptionWarning,
        )
    is_read = histories.is_test | rows.is_gold
    if (
        histories.misreadings
        and (again := is_read & np.roll(is_read, 1) & (rows.gap == 0) & ~rows.is_first).any()
    ):
        is_copy = (
            again
            & table.kept(table.frame.duplicated().reset_index(drop=True)).to_numpy()[rows.places]
        )
        notes.add(
            f"{counted(int(again.sum()), 'reading')} came at the same time as another of that "
            "subject. Each counts as a separate reading, with its own errors."
            + (
                " Some are copies in every column, so check that they were meant: "
                f"{rows.named(table, is_copy)}."
                if is_copy.any()
                else ""
            ),
            FitWarning if is_copy.sum() == again.sum() else None,
        )
    if np.ptp(entry := rows.time[rows.first[:-1]]) > _LATE_ENTRY * np.ptp(rows.time):
        notes.add(
            f"Subjects enter from time {entry.min():.4g} to {entry.max():.4g}, but forecasts start "
            "them all at the earliest, in the states in which they entered. For given people, use "
            "`start` and `from_state`."
        )
    if options.death is not None and not rows.is_added[rows.is_last].any():
        notes.add(
            f"`death` marks {counted(int(rows.is_death.sum()), 'row')} as deaths at known times. "
            "Survivors are censored at their last row. If deaths were recorded for longer than "
            "that, mortality is overstated: end each survivor with a row that has no state."
        )
    for state in np.flatnonzero(diagram.is_absorbing & ~histories.is_fatal).tolist():
        name, is_in = diagram.states[state], rows.reading == state
        if is_in.any() and rows.is_last[is_in].all():
            code = name if table.whole(outcome).dtype.kind in "iuf" else f'"{name}"'
            notes.add(
                f"The state {name!r} is taken as entered at some time since the row before. If its "
                "rows are exact dates, as of death, add "
                f"{arguments(death=f'{as_operand(outcome)} == {code}')}."
            )
