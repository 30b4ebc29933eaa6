"""Names of coefficients as a reader of a paper would want them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count, product
from typing import Any, TypeGuard

from pymissurv.columns.labels import label
from pymissurv.errors import DataError, first_few, listed
from pymissurv.formula.coding import Levels, Numbers
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Name, Node, is_call, without_backticks, without_brackets

_TIMES = " \N{MULTIPLICATION SIGN} "
_IN_QUOTES = re.compile(r"""([`"'])(?:\\.|[^\\])*?\1""", re.DOTALL)
_ONLY_MAKE_A_FACTOR = ("factor", "as.factor", "C", "relevel", "ordered")


@dataclass
class Wording:
    """The user's `labels`: for a variable ('sex'), a level ('sex=f'), or a whole coefficient."""

    labels: Mapping[Any, str]
    # The keys that would be understood, and whether each is the usual one for its purpose.
    offered: dict[str, bool] = field(default_factory=dict)

    def rows(self, design: Design) -> list[tuple[str | None, str]]:
        """Each coefficient's name and its words. A reference level has no name."""
        rows: list[tuple[str | None, str]] = []
        columns = count()
        for block in design.blocks:
            (variable, whole), *others = block
            coding = design.codings[variable]
            if not others and not whole and _has_reference(coding):
                rows.append((None, self._level(variable, coding.levels[0])))
            parts = [self._columns(design, each, is_whole) for each, is_whole in block]
            for each in product(*parts[::-1]):
                name = design.column_names[column := next(columns)]
                words = _TIMES.join(each[::-1])
                words = self._chosen(name, words, is_usual=False) if others else words
                rows += [
                    (x, f"{words}, {part}" if part else words)
                    for x, part in design.parts_of(column)
                ]
        return rows

    def check_all_used(self) -> None:
        if unknown := [repr(each) for each in self.labels if each not in self.offered]:
            raise DataError(
                f"`labels` has {first_few(unknown)}, which the model lacks. Choose from: "
                f"{first_few(map(repr, self.offered), limit=30)}."
            )

    def _chosen(self, key: str, default: str, *, is_usual: bool = True) -> str:
        self.offered[key] = is_usual or self.offered.get(key, False)
        return str(self.labels.get(key, default))

    def variable(self, node: Node, default: str | None = None) -> str:
        text = _unquoted(_inner(node))
        return self._chosen(node.text, self._chosen(text, default or text), is_usual=False)

    def _level(self, node: Node, level: Any) -> str:
        key = f"{_unquoted(_inner(node))}={label(level)}"
        return f"{self.variable(node)}: {self._chosen(key, label(level))}"

    def _columns(self, design: Design, node: Node, whole: bool) -> list[str]:
        coding = design.codings[node]
        if isinstance(coding, Levels) and (_has_reference(coding) or whole):
            return [self._level(node, level) for level in coding.levels[not whole :]]
        if (base := _raised_to_powers(node, coding)) is not None:
            words = self.variable(node, self.variable(base))
            whole_of = words if re.fullmatch(r"[\w.]+(\([^()]*\))?", words) else f"({words})"
            return [words, *(f"{whole_of}^{k + 1}" for k in range(1, len(coding.suffixes(whole))))]
        return [f"{self.variable(node)} {suffix}".strip() for suffix in coding.suffixes(whole)]


def _raised_to_powers(node: Node, coding: object) -> Node | None:
    """The x of poly(x, raw=TRUE), whose coefficients are numbered from 0 and not by their power."""
    basis = coding.basis if isinstance(coding, Numbers) else None
    call = _inner(node)
    if basis is None or basis.numbering.start or not is_call(call, "poly"):
        return None
    return call.arguments[call.keywords.index("x" if "x" in call.keywords else "")]


def _unquoted(node: Node) -> str:
    """As it was written, but for the backticks around names. Those within a name or a text stay."""
    if isinstance(node, Name):
        return node.name
    return _IN_QUOTES.sub(lambda x: without_backticks(x[0]) if x[1] == "`" else x[0], node.text)


def _has_reference(coding: object) -> TypeGuard[Levels]:
    """A logical's one row reads well alone, as 'age > 50'."""
    return isinstance(coding, Levels) and coding.contrasts is None and not coding.is_logical


def _inner(node: Node) -> Node:
    """Without the wrappers that change nothing for a reader."""
    node = without_brackets(node, "I")
    return _inner(node.arguments[0]) if is_call(node, *_ONLY_MAKE_A_FACTOR) else node


def covariates_in_words(design: Design) -> str:
    """'the covariates age and arm, stratified by site'."""
    terms, wording = design.terms, Wording({})
    names = [_TIMES.join(map(wording.variable, term)) for term in terms.terms]
    text = f"the covariate{'s' * (len(names) > 1)} {listed(names)}" if names else "no covariates"
    if terms.offsets:
        text += f" and {listed([each.text for each in terms.offsets])}"
    if terms.strata:
        text += f", stratified by {listed(list(map(wording.variable, terms.strata)))}"
    return text
