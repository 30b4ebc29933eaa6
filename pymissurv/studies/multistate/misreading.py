"""What is known of each way in which a state can be read as another."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.arguments import as_proportion
from pymissurv.columns.convert import as_numbers
from pymissurv.columns.rows import refuse_where
from pymissurv.errors import AccuracyWarning, DataError, Notes
from pymissurv.formula.model import right_side
from pymissurv.formula.table import Table
from pymissurv.formula.terms import Terms
from pymissurv.studies.multistate.covariates import Covariates
from pymissurv.studies.multistate.diagram import Diagram, Pair, listed_texts
from pymissurv.studies.multistate.rows import Rows
from pymissurv.studies.repeated.accuracy import StudyCounts


@dataclass(frozen=True)
class Misreading:
    """Its chance is `stated`, for all rows or for each. Or else it is estimated: with the help of a
    `study`, or by `covariates`, or from the readings alone.
    """

    true: int
    read: int
    name: str
    description: str
    stated: Floats | float | None = None
    study: StudyCounts | None = None
    covariates: Covariates | None = None

    @classmethod
    def constant(cls, pair: Pair, name: str, chance: float) -> "Misreading":
        return cls(*pair, name, f"{chance:g}", chance)


def plain_terms(text: Any, argument: str) -> Terms:
    """Of a model for the first state or for a misreading."""
    terms = right_side(text, argument)
    if terms.strata or terms.offsets or terms.removes_intercept:
        raise DataError(
            f"A formula in `{argument}` takes no strata(), offset() or `- 1`. Use factor()."
        )
    return terms


def read_misreadings(
    given: Any, diagram: Diagram, table: Table, rows: Rows, is_test: Bools
) -> tuple[Misreading, ...]:
    """`is_test` marks the rows that can be misread."""
    if given is None or (
        not isinstance(given, str) and hasattr(given, "__len__") and not len(given)
    ):
        return ()
    if not is_test.any():
        raise DataError("Every reading is `gold`, so none can be misread. Leave out one of them.")
    found: dict[Pair, Misreading] = {}
    formulas: dict[Terms, Covariates] = {}
    for text in listed_texts(given, "misread"):
        pair = diagram.misreading(text)
        value = given[text] if isinstance(given, Mapping) else "estimate"
        name = " as ".join(diagram.states[each] for each in pair)
        if pair in found:
            raise DataError(f"`misread` has '{name}' twice. Give it once.")
        if isinstance(value, StudyCounts):
            wrong = value.total - value.correct
            found[pair] = Misreading(
                *pair, name, f"{wrong} of {value.total} in an outside study", study=value
            )
        elif not isinstance(value, str):
            if not isinstance(value, numbers.Real):
                raise DataError(
                    f"In `misread`, '{name}' must be a number, StudyCounts, a column, 'estimate' "
                    f"or a formula, not {value!r}."
                )
            found[pair] = Misreading.constant(
                pair, name, as_proportion(value, name, zero=True, one=True)
            )
        elif value == "estimate" or value.replace(" ", "") == "~1":
            found[pair] = Misreading(*pair, name, "estimated")
        elif value.lstrip().startswith("~"):
            if (terms := plain_terms(value, "misread")) not in formulas:
                formulas[terms] = Covariates.read(
                    terms,
                    table,
                    rows,
                    is_test,
                    holds=False,
                    within=" among the readings that are not gold",
                )
            found[pair] = Misreading(
                *pair, name, f"estimated by {terms.text}", covariates=formulas[terms]
            )
        else:
            column = table.argument(value, name).iloc[rows.places]
            chances = np.where(is_test, as_numbers(column), 0)
            fix = f"Give the chance of '{name}' for each reading, from 0 to under 1."
            refuse_where(column, ~((chances >= 0) & (chances < 1)), "is not a chance", fix)
            found[pair] = Misreading(*pair, name, f"as in {value}", chances)
    check_misreadings(tuple(found.values()), diagram, table.notes)
    return tuple(found.values())


def check_misreadings(misreadings: tuple[Misreading, ...], diagram: Diagram, notes: Notes) -> None:
    for state, name in enumerate(diagram.states):
        own = [each for each in misreadings if each.true == state]
        studies = [each.study for each in own if each.study]
        stated = sum(each.stated for each in own if each.stated is not None)
        studied = sum(1 - each.correct / each.total for each in studies)
        is_shared = any(each.stated is None for each in own)
        if (is_shared and np.max(stated) >= 1) or np.max(stated) + studied > 1 + 1e-12:
            raise DataError(
                f"In `misread`, the chances that {name!r} is misread add up to 1 or more. Give the "
                "chance of each wrong reading. In StudyCounts, `correct` is all those who were not "
                "misread in that way."
            )
        if studies and any(each.covariates or isinstance(each.stated, np.ndarray) for each in own):
            raise DataError(
                f"StudyCounts for the state {name!r} does not go with a formula or a column for "
                "another of its misreadings. State that one as a number, or estimate it."
            )
        if 0.5 < np.min(stated) < 1:  # at 1, the state is one that the test cannot show
            notes.add(
                f"By `misread`, the state {name!r} is misread at least {np.min(stated):.0%} of the "
                "time. It takes the chances of wrong readings, and not the accuracies.",
                AccuracyWarning,
            )
        if studied > 0.5:
            notes.add(
                f"By its StudyCounts, the state {name!r} is misread {studied:.0%} of the time. "
                "StudyCounts takes the correct readings first, and not the wrong ones.",
                AccuracyWarning,
            )
