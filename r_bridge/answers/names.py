"""Name coefficients as R's `coxph` does, `sexm` for `sex[T.m]`, in what R is sent and sends."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import pandas as pd

from pymissurv.columns.labels import label
from pymissurv.display.report import Reported
from pymissurv.errors import DataError, Notes
from pymissurv.formula.coding import Coding, Levels
from pymissurv.formula.design import Design
from pymissurv.formula.model import formula_and_table
from pymissurv.formula.syntax import Name, Node
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.results.fit import Fit

from .designs import designs_of, within

_TREATMENT = re.compile(r"\[T\.([^\]]*)\]")
_SYNTACTIC = re.compile(r"([^\W\d_]|\.(?!\d))[\w.]*")
_TAKES_NAMES = ("term", "terms", "labels", "time_varying")


@dataclass(frozen=True)
class Names:
    """With no `computed`, the names are Python's, and nothing changes.

    Otherwise that lists the variables which R worked out, whose names need no backticks.
    """

    computed: Sequence[str] | None = None
    in_r: Mapping[str, str] = field(default_factory=dict)

    def of_fit(self, fit: Fit) -> "Names":
        if self.computed is None:
            return self
        intercept = {"Intercept": "(Intercept)"} if isinstance(fit, ReferralFit) else {}
        return replace(self, in_r=intercept | self._learn(designs_of(fit)))

    def of_call(self, arguments: Mapping[str, Any]) -> "Names":
        """Before there is a fit, as an argument such as `time_varying` needs them."""
        if self.computed is None or not any(map(arguments.get, _TAKES_NAMES)):
            return self
        with suppress(DataError):  # which the call itself will raise
            given = arguments.get("formula"), arguments.get("data")
            formula, table = formula_and_table(*given, Notes(), takes_cluster=True)
            values = {each: table.covariate(each) for each in formula.right.variables}
            design = Design.learn(formula.right, values, table.memory)
            return replace(self, in_r=self._learn({"": design}))
        return self

    def taken(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The arguments, with Python's names in place of any of R's."""
        back = {theirs: ours for ours, theirs in self.in_r.items()}

        def respelt(given: Any) -> Any:
            if isinstance(given, dict):
                return {respelt(key): value for key, value in given.items()}
            if isinstance(given, list):
                return list(map(respelt, given))
            return back.get(given, given) if isinstance(given, str) else given

        return arguments | {x: respelt(arguments[x]) for x in _TAKES_NAMES if x in arguments}

    def name(self, name: Any) -> Any:
        return self.in_r.get(name) or self.text(name) if isinstance(name, str) else name

    def text(self, text: str) -> str:
        """In prose, a name with no bracket may be a variable's or a word, so it stays."""
        if self.computed is None:
            return text
        for name in sorted((x for x in self.in_r if "[" in x or "`" in x), key=len, reverse=True):
            if name in text:
                text = self.in_r[name].join(re.split(rf"(?<![\w.]){re.escape(name)}", text))
        return _TREATMENT.sub(r"\1", text)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Its coefficients may name the rows, fill a column `term`, or name the columns too."""
        if self.computed is None:
            return table
        if not pd.api.types.is_numeric_dtype(table.index):
            is_square = table.index.equals(table.columns)
            table = table.rename(index=self.name, columns=self.name if is_square else self.text)
        elif table.index.name == "replicate":
            table = table.rename(columns=self.name)
        return table.assign(term=table["term"].map(self.name)) if "term" in table else table

    def report(self, result: Reported) -> str:
        report = result._report()  # noqa: SLF001
        return replace(
            report,
            title=self.text(report.title),
            tables=[(self.text(caption), self.table(x)) for caption, x in report.tables],
            notes=list(map(self.text, report.notes)),
        ).text()

    def _learn(self, designs: Mapping[str, Design]) -> dict[str, str]:
        in_r: dict[str, str] = {}
        for prefix, design in designs.items():
            names = list(self._column_names(design))
            if twice := [name for name in names if names.count(name) > 1]:
                raise DataError(
                    f"R's name for two coefficients would be '{twice[0]}'. Rename a column."
                )
            for column, (ours, theirs) in enumerate(zip(design.column_names, names, strict=True)):
                in_r[ours] = theirs
                for name, _ in design.parts_of(column):
                    in_r[within(prefix, name)] = within(prefix, theirs + name[len(ours) :])
        return in_r

    def _column_names(self, design: Design) -> Iterable[str]:
        """In an interaction, R puts the variables in the order of their first mention."""
        for block in design.blocks:
            parts = [
                [
                    (design.terms.variables.index(node), self._variable(node) + suffix)
                    for suffix in _suffixes(design.codings[node], whole)
                ]
                for node, whole in block
            ]
            for each in product(*parts[::-1]):
                yield ":".join(text for _, text in sorted(each))

    def _variable(self, node: Node) -> str:
        if not isinstance(node, Name):
            return node.text
        is_bare = _SYNTACTIC.fullmatch(node.name) or node.name.startswith((*(self.computed or ()),))
        return node.name if is_bare else "`" + node.name.replace("`", "\\`") + "`"


def _suffixes(coding: Coding, whole: bool) -> list[str]:
    ours = coding.suffixes(whole)
    if isinstance(coding, Levels):
        if whole or coding.contrasts is None:
            return [label(level) for level in coding.levels[not whole :]]
        if all(each.startswith(("[T.", "[.", "[^")) for each in ours):
            return [each[1:-1].removeprefix("T.") for each in ours]
        return [str(number + 1) for number in range(len(ours))]
    count = len(coding.suffixes(whole=True))
    return [str(number + 1) for number in range(count)][-len(ours) :] if count > 1 else [""]
