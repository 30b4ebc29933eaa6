"""A model's formula: its outcome, and the terms on its right."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.columns.causes import (
    cause_codes,
    censoring_doubt,
    holds_causes,
    is_factor,
    unused_level_doubt,
)
from pymissurv.columns.convert import binary_codes
from pymissurv.columns.frames import SURV_COLUMNS, from_r_if_needed
from pymissurv.columns.surv import MAY_HAVE_CAUSES, OF_CAUSES, Surv, status_codings, surv_parts
from pymissurv.errors import DataError, FitWarning, Notes, first_few, listed
from pymissurv.formula.syntax import (
    Call,
    Constant,
    Name,
    Node,
    as_code,
    as_operand,
    column_node,
    is_call,
    parse,
    without_brackets,
)
from pymissurv.formula.table import Table
from pymissurv.formula.terms import Terms

_SURV_ARGUMENTS = ("time", "time2", "event", "entry", "type")
_OF_CAUSES = {f"{m}{kind}": f"m{kind}" for kind in ("right", "counting") for m in ("", "m")}
# A word of the name, as in CNSR, os_cens or isCensored, but not in "uncensored" or "census".
_CENSORING_FLAG = re.compile(
    r"(?<![a-z])(?:os|pfs|dfs|efs|rfs|is)?(?:cnsr|cens|censor|censored|censoring|alive)(?![a-z])"
)


@dataclass(frozen=True)
class SurvCall:
    """`Surv(...)` as written in a formula."""

    text: str
    arguments: dict[str, Node]
    type: str | None

    @classmethod
    def of(cls, node: Node, frame: pd.DataFrame) -> "SurvCall | None":
        """The call that `node` is or, for an R Surv column, the one that joins its parts."""
        if isinstance(node, Name) and node.name not in frame.columns:
            if (kind := frame.attrs.get(SURV_COLUMNS, {}).get(node.name)) is None:
                return None
            parts = map(column_node, surv_parts(node.name, kind))
            return cls(node.text, dict(zip(_SURV_ARGUMENTS, parts, strict=False)), kind)
        if not isinstance(node, Call) or node.function != "Surv":
            return None
        written = list(zip(node.keywords, node.arguments, strict=True))
        named = {keyword: value for keyword, value in written if keyword}
        open_slots = [name for name in _SURV_ARGUMENTS[:3] if name not in named]
        named.update(zip(open_slots, (x for keyword, x in written if not keyword), strict=False))
        if len(named) < len(written) or "time" not in named or set(named) - {*_SURV_ARGUMENTS}:
            raise DataError(
                f"Cannot read {node.text!r}. Write Surv(time, status), Surv(entry, time, status) "
                "or Surv(left, right, type='interval2')."
            )
        kind = named.pop("type", None)
        return cls(node.text, named, None if kind is None else kind.text.strip("'\""))

    def evaluate(self, table: Table, *, takes_causes: bool = False) -> Surv:
        columns = {name: table.values(node) for name, node in self.arguments.items()}
        status = "event" if "event" in columns else "time2"
        if status in columns and self._has_causes(self.arguments[status], columns[status], table):
            columns[status] = self._causes(self.arguments[status], table, takes_causes)
            return Surv(**columns, type=_OF_CAUSES.get(str(self.type), "mstate"))
        if status in columns and self.type not in ("interval", "interval2"):
            _note_censoring_flag(self.arguments[status], table.notes)
            if doubt := unused_level_doubt(columns[status]):
                table.notes.add(doubt, FitWarning)
                columns[status] = columns[status].cat.remove_unused_categories()
            if len(table) < len(table.frame):
                columns[status] = table.kept(_zero_one(table.whole(self.arguments[status]), table))
        return Surv(**columns, type=self.type)

    def _has_causes(self, status: Node, kept: pd.Series, table: Table) -> bool:
        if self.type in OF_CAUSES:
            return True
        if self.type not in MAY_HAVE_CAUSES or not is_factor(kept):
            return False
        # A subset of 0, 1 and 2 may lack one of them, and its codes still mean what they did.
        whole = table.whole(status)
        return holds_causes(kept) or (
            holds_causes(whole) and {0, 2} <= set(binary_codes(whole.drop_duplicates()))
        )

    def _causes(self, status: Node, table: Table, is_wanted: bool) -> pd.Series:
        """As in R, the whole column gives the levels."""
        whole = table.whole(status)
        causes = table.kept(whole if is_factor(whole) else whole.astype("category"))
        levels = cause_codes(causes)[1]
        if not is_wanted:
            raise DataError(
                f"The status in {self.text} has the levels {first_few(levels)}. That means "
                "competing causes, which only kaplan_meier takes. Say which is the event: in "
                f"Surv(), write {as_operand(status)} == <code for the event>"
                + ", and no `type`" * (self.type in OF_CAUSES)
                + "."
            )
        if doubt := censoring_doubt(causes, levels, self.type):
            table.notes.add(doubt, FitWarning)
        named = listed([f"'{each}'" for each in levels[1:]])
        table.notes.add(f"'{levels[0]}' is taken as censoring, and {named} as causes.")
        return causes


def _note_censoring_flag(status: Node, notes: Notes) -> None:
    if not isinstance(status, Name):
        return
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", status.name).lower()
    if _CENSORING_FLAG.search(words):
        name = as_code(status)
        notes.add(
            f"'{status.name}' is named like a flag for censoring, but Surv() takes 1 as the event. "
            f"If 1 means censored, as in CDISC's CNSR, the events are swapped: write {name} == 0. "
            f"If 1 is the event, write {name} == 1.",
            FitWarning,
        )


def _zero_one(status: pd.Series, table: Table) -> pd.Series:
    """As in R, the whole column says whether the coding is 1/2: a subset may hold only 1s."""
    codes = binary_codes(status)
    if not (codes == 2).any():
        return status
    if (codes == 0).any():
        fix = status_codings(status)
        raise DataError(f"'{status.name}' holds 0, 1 and 2 in the whole table. {fix}")
    is_coded = np.isin(codes, (1, 2)) | np.isnan(codes)
    if not is_coded.all():
        table.unlike_r.append(f"'{status.name}' has other codes beside 1 and 2")
    if not table.kept(pd.Series(is_coded)).all():
        return status
    return pd.Series(codes - 1, name=status.name)


@dataclass(frozen=True)
class Formula:
    """`outcome ~ term + term + strata(x)`."""

    text: str
    outcome: SurvCall | Node
    right: Terms

    @classmethod
    def parse(cls, text: object) -> "Formula":
        is_formula = isinstance(text, str) and re.search(r"[^\s~]\s*~\s*\S", text)
        node = parse(text) if isinstance(text, str) and is_formula else None
        if not isinstance(node, Call) or node.function != "~" or is_call(node.arguments[0], "~"):
            shown = repr(text) if isinstance(text, str) else f"A {type(text).__name__}"
            raise DataError(
                f"{shown} is not a formula. Write the outcome, a ~ and the covariates, as in "
                "'Surv(time, status) ~ arm', or '... ~ 1' for none."
            )
        left, right = node.arguments
        if isinstance(left, Constant):
            raise DataError(f"The left side of {text!r} must name the outcome's columns.")
        return cls(str(text), left, Terms.expand(right))


def formula_and_table(
    formula: Any, data: Any, notes: Notes, *, takes_cluster: bool = False
) -> tuple[Formula, Table]:
    """Read an estimator's first two arguments. A lone `Surv` means `Surv(...) ~ 1`."""
    formula, argument = from_r_if_needed(formula), "data"
    if isinstance(formula, Surv):
        if data is not None:
            raise DataError("A Surv object takes no `data`. To use columns, write a formula.")
        data, argument = formula.to_frame(), "Surv"
        kind = f", type='{formula.type}'" if formula.type not in ("right", "counting") else ""
        formula = f"Surv({', '.join(data.columns)}{kind}) ~ 1"
    parsed = Formula.parse(formula)
    if parsed.right.cluster is not None and not takes_cluster:
        raise DataError(
            "cluster() is not supported here: only `adjusted_ph` and `multistate` have errors for "
            "clusters. Without it, subjects are taken as independent."
        )
    table = Table(data, notes, argument)
    for doubt in parsed.right.doubts:
        notes.add(doubt, FitWarning)
    assert isinstance(parsed.outcome, Node)
    surv = SurvCall.of(without_brackets(parsed.outcome), table.frame)
    return replace(parsed, outcome=surv or parsed.outcome), table


def right_side(text: Any, name: str) -> Terms:
    node = parse(f"y {text}") if str(text).lstrip().startswith("~") else None
    if not isinstance(node, Call) or node.function != "~":
        raise DataError(f"`{name}` has only a right side, as in '~ age + sex' or '~ 1'.")
    terms = Terms.expand(node.arguments[1])
    if terms.cluster is not None:
        raise DataError(f"cluster() belongs in the main formula, and not in `{name}`.")
    return terms
