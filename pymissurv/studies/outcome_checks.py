"""Refuse a table in which the outcome decides who is left out, or what the covariates are."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import betaln

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.labels import label
from pymissurv.columns.rows import complete_rows
from pymissurv.columns.surv import Surv
from pymissurv.errors import AssumptionWarning, DataError, MissingDataWarning, Notes
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.syntax import Node, as_code, names_in
from pymissurv.formula.table import Table, missing_in
from pymissurv.studies.advice import IMPUTE, arguments, surv_code, surv_nodes, with_outcome

_BY_CHANCE = 5e-4  # Fisher's one-sided P, below which missing values are not put down to chance
# The outcome decides if, between those with the event and the rest, the shares that are missing
# differ by so much, and their odds by such a factor.
_DECIDING_GAP, _DECIDING_ODDS = 0.25, 20
_NOTABLE_GAP = 0.05
_FEWEST_BLANKS = 5
_WORTH_A_WARNING = 0.02  # the two-sided P over all the groups that are compared
_FEW_LEVELS = 8

_FILL_TIMES = "Fill in when each one's follow-up began and ended, with the event or without it."
_MAY_BIAS = "so leaving them out may bias the results."
POSITIVE = "positive tests"
FILL_TESTS = "Fill it in for every test, whatever the result."
FILL_VALUES = (
    "Fill it in, or leave it out of the call. If it was measured in a sample by design, give "
    "sampling `weights`, or use validation_ph. To analyse the rest regardless, use `subset`."
)


def check_missing(
    missing: Mapping[str, Bools],
    event: Floats,
    fix: str,
    notes: Notes,
    who: str = "with the event",
    *,
    refuse: bool = True,
    advice: str = "",
) -> None:
    """Compare those with an `event` of 1 and of 0 in how often each column is missing."""
    for name, absent in missing.items():
        if not absent.any():
            continue
        p_value, text, low, high = _compared(name, absent, event, who)
        is_clear = p_value < _BY_CHANCE
        decides = high * (1 - low) >= _DECIDING_ODDS * low * (1 - high)
        if refuse and is_clear and decides and high - low >= _DECIDING_GAP:
            raise DataError(
                f"{text}. So the outcome decides who is missing, and leaving them out would bias "
                f"every result. {fix}"
            )
        if is_clear or low < high == 1:
            notes.add(f"{text}, {_MAY_BIAS} {advice}".rstrip(), MissingDataWarning)


def check_covariates(
    values: Mapping[str, pd.Series],
    lacking: Mapping[str, Bools],
    imputable: Collection[str],
    outcomes: Mapping[str, Floats],
    notes: Notes,
    *,
    refuse: bool,
) -> None:
    """Say if those who lack a value differ from the rest in their `outcomes`: in all, or within a
    group of another covariate, as when it is missing for cases in one arm and others in the next.

    `values` are by subject. `outcomes` are 0, 1 or NaN, by the words for those with a 1.
    """
    for name, absent in lacking.items():
        if not absent.any():
            continue
        fix, said = f"{IMPUTE} " * (name in imputable), len(notes.entries)
        for who, event in outcomes.items():
            refusal = fix + FILL_VALUES
            check_missing({name: absent}, event, refusal, notes, who, refuse=refuse, advice=fix)
        if len(notes.entries) > said:
            continue
        groups = {"": np.ones(len(absent), dtype=bool)}
        for other in values.keys() - {name}:
            groups |= {f"Where {words}, ": x for words, x in _groups_of(other, values[other])}
        found = [
            (*_compared(name, absent[chosen], event[chosen], who)[:2], where)
            for who, event in outcomes.items()
            for where, chosen in groups.items()
        ]
        p_value, text, where = min(found)
        if 2 * p_value * len(found) < _WORTH_A_WARNING:
            notes.add(f"{where}{text}, {_MAY_BIAS} {fix}".rstrip(), MissingDataWarning)


def _groups_of(name: str, column: pd.Series) -> Iterator[tuple[str, Bools]]:
    if column.nunique() <= _FEW_LEVELS:
        for level in column.dropna().unique():
            yield f"{name} is {label(level)}", (column == level).to_numpy(bool, na_value=False)
    elif column.dtype.kind in "fiu":
        numbers = column.to_numpy(np.float64, na_value=np.nan)
        middle = np.median(numbers[~np.isnan(numbers)])
        yield f"{name} is at most {middle:.4g}", numbers <= middle
        yield f"{name} is over {middle:.4g}", numbers > middle


def _compared(name: str, absent: Bools, event: Floats, who: str) -> tuple[float, str, float, float]:
    """Fisher's P, or 1 if the gap is slight; the counts in words; and the two shares, in order."""
    sizes = np.array([(event == 1).sum(), (event == 0).sum()])
    counts = np.array([(event[absent] == 1).sum(), (event[absent] == 0).sum()])
    low, high = np.sort(counts / sizes) if sizes.all() else (0, 0)
    text = (
        f"'{name}' is missing for {counts[0]:,} of the {sizes[0]:,} {who}, and for "
        f"{counts[1]:,} of the {sizes[1]:,} others"
    )
    return _fisher(counts, sizes) if high - low >= _NOTABLE_GAP else 1.0, text, low, high


def check_blank_status(name: str, event: Floats, fix: str, notes: Notes) -> None:
    """A status that is only ever an event or missing was probably left blank for no event."""
    blanks = int(np.isnan(event).sum())
    if not blanks or blanks == len(event) or (event == 0).any():
        return
    text = f"'{name}' is missing for {blanks:,} of {len(event):,}, and is an event for all the rest"
    if blanks >= max(_FEWEST_BLANKS, _DECIDING_GAP * len(event)):
        raise DataError(
            f"{text}. So the outcome seems to decide who is missing, and leaving them out would "
            f"bias every result. {fix} If those outcomes are unknown, leave them out with `subset`."
        )
    if blanks >= _FEWEST_BLANKS:
        notes.add(f"{text}. {fix}", MissingDataWarning)


def not_blank(status: Node) -> str:
    return f"!is.na({as_code(status)})"


def complete_subjects(
    formula: Formula,
    surv: Surv,
    table: Table,
    others: Mapping[str, Bools],
    weight: pd.Series | None = None,
) -> Bools:
    """With one row a subject: those who have a `surv`, a `weight` and the `others`."""
    call, notes = formula.outcome, table.notes
    assert isinstance(call, SurvCall)
    own = {call.text: surv.isna()}
    missing = own | dict(others) | missing_in([] if weight is None else [weight])
    if any(each.any() for each in missing.values()):
        event = np.minimum(surv.event, 1)
        counted = slice(None) if weight is None else (weight > 0).to_numpy()
        fix = "If a blank means no event, fill in when follow-up ended."
        if surv.type != "interval":
            entry, time, status = surv_nodes(call)
            own = {time.text: np.isnan(surv.time)}
            own |= {entry.text: np.isnan(surv.entry)} if entry else {}
            if status and not own[time.text][np.isnan(event)].all():
                mended = with_outcome(formula, surv_code(entry, time, not_blank(status)))
                fix = f"If a blank means no event, write {arguments(formula=mended)}."
        check_blank_status(call.text, event[counted], fix, notes)
        check_missing({k: x[counted] for k, x in own.items()}, event[counted], _FILL_TIMES, notes)
        # Weights may be there to allow for it, as in a case-cohort study.
        check_missing(others, event, FILL_VALUES, notes, refuse=weight is None)
    return complete_rows(missing, table.index, notes)


def check_free_of_exit(
    formula: Formula, surv: Surv, terms: Collection[Node], notes: Notes, *, refuse: bool
) -> None:
    """A term that holds the time of the outcome is not known at the start of follow-up."""
    assert isinstance(formula.outcome, SurvCall)
    entry, time, status = surv_nodes(formula.outcome)
    ends = [x for x in (entry, time, status) if x] if surv.type == "interval" else [time]
    columns = [names for each in ends if (names := {*names_in(each)})]
    for term in terms:
        if any(names <= {*names_in(term)} for names in columns):
            text = (
                f"'{term.text}' is worked out from the time in {formula.outcome.text}, so it has "
                "its last value from the start of the row, and that biases the results. "
            )
            if refuse:
                raise DataError(
                    f"{text}For an effect that changes at some time, fit the follow-up before "
                    "that time and after it apart, or give adjusted_ph one row a test."
                )
            notes.add(
                f"{text}It is right only if each subject's row is split wherever the term changes.",
                AssumptionWarning,
            )


def _fisher(counts: Floats, sizes: Floats) -> float:
    """The chance that so many of the missing, or more, fall in the group with the larger share."""
    more = np.argmax(counts / sizes)
    total, own, other = counts.sum(), sizes[more], sizes[1 - more]
    drawn = np.arange(counts[more], min(total, own) + 1)
    ways = _log_choose(own, drawn) + _log_choose(other, total - drawn)
    return float(np.exp(ways - _log_choose(own + other, total)).sum())


def _log_choose(n: Floats, k: Floats) -> Floats:
    return np.asarray(-np.log1p(n) - betaln(n - k + 1, k + 1))
