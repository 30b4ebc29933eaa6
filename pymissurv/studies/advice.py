"""Write the code in a message from the user's own call.

Code to run is given as keyword arguments that replace the call's own, such as formula='y ~ x'.
What only the user can know stands in angle brackets, so that it cannot be run as it is.
"""

from pymissurv.arrays import Bools
from pymissurv.columns.labels import label
from pymissurv.columns.surv import OF_CAUSES
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.syntax import Call, Name, Node, as_code, as_operand, names_in, parse
from pymissurv.formula.table import Table
from pymissurv.formula.values import LABELLED, Kind, kind_of

IMPUTE = "To keep them, add missing='impute'."


def imputable(variable: Node, table: Table) -> bool:
    """Whether a covariate that never changes is missing because one of its columns is."""
    return any(table.columns[x].hasnans for x in names_in(variable) if x in table.columns)


def arguments(**given: object) -> str:
    """Those that are not None, as they are typed in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)


def with_outcome(formula: Formula, outcome: str) -> str:
    whole = parse(formula.text)
    assert isinstance(whole, Call)
    return f"{outcome} ~ {as_code(whole.arguments[1])}"


def surv_code(*parts: Node | str | None) -> str:
    written = (as_code(each) if isinstance(each, Node) else each for each in parts)
    return f"Surv({', '.join(filter(None, written))})"


def surv_nodes(call: SurvCall) -> tuple[Node | None, Node, Node | None]:
    """The entry, the time and the status, of a Surv that is not of intervals."""
    given = [call.arguments[x] for x in ("entry", "time", "time2", "event") if x in call.arguments]
    if len(given) == 3:
        return given[0], given[1], given[2]
    return None, given[0], given[1] if len(given) == 2 else None


def as_argument(node: Node) -> str:
    """An argument that names a column takes the name as it is, without backticks."""
    return node.name if isinstance(node, Name) else node.text


def is_code(column: Node, meaning: str) -> str:
    return f"{as_operand(column)} == <code for {meaning}>"


def condition_for(status: Node, table: Table, is_event: Bools) -> str:
    """An expression that is true of the events, in the user's own coding."""
    values = table.values(status)
    if kind_of(values) is Kind.LOGICAL:
        return as_code(status)
    quote = repr if kind_of(values) in LABELLED else str
    codes = (quote(label(each)) for each in values[is_event].unique())
    return " | ".join(f"{as_operand(status)} == {code}" for code in codes) or "FALSE"


def as_intervals(call: SurvCall, table: Table, is_event: Bools, censored: str = "right") -> str:
    """The same exact and `censored` times, less any entry, as a Surv of two ends."""
    _, time, status = surv_nodes(call)
    ends = [as_code(time)] * 2
    if status is not None:
        ends[censored == "right"] = (
            f"ifelse({condition_for(status, table, is_event)}, {as_code(time)}, NA)"
        )
    return surv_code(*ends, "type='interval2'")


def starting_later(call: SurvCall, entry: Node) -> str:
    """The same Surv, with no one at risk before a time that the user chooses."""
    kind = "type='mstate'" if call.type in OF_CAUSES else None
    return surv_code(f"pmax({as_code(entry)}, <t>)", *surv_nodes(call)[1:], kind)


def death_by_subject(condition: Node) -> str:
    return arguments(death=surv_code("<end of follow-up>", condition))
