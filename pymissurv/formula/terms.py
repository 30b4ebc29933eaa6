"""Expand the right side of a formula into terms, as R's `terms` does."""

from dataclasses import dataclass
from itertools import chain, product

from pymissurv.errors import DataError
from pymissurv.formula.syntax import (
    Call,
    Constant,
    Name,
    Node,
    as_code,
    check_depth,
    is_call,
    without_brackets,
)

MOST_COEFFICIENTS = 500

# The variables of one interaction, in the order in which they were written.
Term = tuple[Node, ...]

_JOINS = ("+", "-", "*", ":", "/", "^", "%in%")
_MOST_TERMS = 20 * MOST_COEFFICIENTS


@dataclass(frozen=True)
class Terms:
    """`variables` lists all that were named, since one that is removed can still lose a row."""

    text: str
    terms: tuple[Term, ...]
    variables: tuple[Node, ...]
    offsets: tuple[Node, ...]
    strata: tuple[Node, ...]
    cluster: Node | None
    removes_intercept: bool
    doubts: tuple[str, ...]  # about what has R's meaning, but hardly the one that was meant

    @classmethod
    def expand(cls, right_side: Node) -> "Terms":
        expansion = _Expansion(right_side.text)
        terms = sorted(expansion.of(right_side), key=len)
        if sum(not is_call(x[0], "strata", "offset", "cluster") for x in terms) > MOST_COEFFICIENTS:
            raise too_many_terms(right_side.text)
        special = [x for x in expansion.variables if is_call(x, "strata", "offset", "cluster")]
        for variable in special:
            if [term for term in terms if variable in term] != [(variable,)]:
                raise DataError(_misplaced(variable))
        variables = [each for each in expansion.variables if not is_call(each, "strata", "cluster")]
        return cls(
            right_side.text,
            tuple(term for term in terms if term[0] not in special),
            tuple(variables),
            tuple(each for each in special if is_call(each, "offset")),
            tuple(dict.fromkeys(chain.from_iterable(map(_stratifying, special)))),
            _clustering(special),
            expansion.removes_intercept,
            tuple(expansion.doubts),
        )


def too_many_terms(text: str) -> DataError:
    return DataError(
        f"{text[:200]!r} has more terms than the limit of {MOST_COEFFICIENTS} coefficients allows. "
        "Use fewer covariates or interactions."
    )


def _misplaced(call: Call) -> str:
    text = f"{call.function}() must be a term of its own, as in `<other terms> + {call.text}`."
    if call.function != "strata":
        return text
    groups = ":".join(f"factor({as_code(each)})" for each in call.arguments)
    return f"{text} For an effect that differs by stratum, write `<term>:{groups} + {call.text}`."


def _stratifying(call: Node) -> tuple[Node, ...]:
    if not is_call(call, "strata"):
        return ()
    if any(call.keywords) or not call.arguments:
        raise DataError(f"Cannot read {call.text!r}. It takes only variables: strata(site, sex).")
    return call.arguments


def _clustering(special: list[Call]) -> Node | None:
    calls = [x for x in special if x.function == "cluster"]
    if not calls:
        return None
    if len(calls) > 1 or len(calls[0].arguments) != 1 or any(calls[0].keywords):
        raise DataError(
            "A formula takes one cluster() of one variable. If clusters are nested, as wards are "
            "in hospitals, name the larger."
        )
    return calls[0].arguments[0]


class _Expansion:
    def __init__(self, text: str) -> None:
        self.text, self.removes_intercept = text, False
        self.doubts: list[str] = []
        self.variables: dict[Node, Node] = {}  # each under its first spelling

    def of(self, node: Node, *, is_added: bool = True) -> list[Term]:
        node = without_brackets(node)
        if isinstance(node, Constant):
            if isinstance(node.value, str) or node.value not in (0, 1):
                raise DataError(
                    f"{node.text} cannot be a term of {self.text!r}. Wrap arithmetic in I(), and "
                    "put a column's name in backticks, not in quotes."
                )
            self.removes_intercept = bool(node.value) != is_added
            return []
        if not isinstance(node, Call) or node.function not in _JOINS or not node.in_r:
            return [(self._variable(node),)]
        if node.function in "+-":
            return self._sum(node, is_added)
        left = self._operand(node.arguments[0], node)
        if node.function == "^":
            return self._power(left, node)
        right = self._operand(node.arguments[1], node)
        if node.function == ":":
            return self._crossed(left, right)
        if node.function == "*":
            return _distinct([*left, *right, *self._crossed(left, right)])
        if node.function == "/":
            return _distinct([*left, *self._crossed([tuple(chain(*left))], right)])
        return self._crossed(left, [tuple(chain(*right))])

    def _variable(self, node: Node) -> Node:
        check_depth(node)
        if node == Name(name=".", text="."):
            raise DataError("A '.' for all other columns is not supported. Name the covariates.")
        # In R, `a > 1 + b` is one variable, though it was more likely meant as two.
        operands = [node]
        for each in operands:
            if is_call(each, "+") and len(each.arguments) == 2:
                raise DataError(
                    f"In {node.text!r} it is not clear whether + adds numbers or joins terms. Wrap "
                    "each comparison in I(), as in I(age > 60) + sex."
                )
            if isinstance(each, Call) and not each.function[0].isalpha() and each.function != "(":
                operands += each.arguments
        return self.variables.setdefault(node, node)

    def _operand(self, node: Node, whole: Call) -> list[Term]:
        is_values = whole.function == "%in%" and (is_call(node, "c") or isinstance(node, Constant))
        if is_values or any(isinstance(x, Constant) for x in _summands(without_brackets(node))):
            raise DataError(
                f"In a formula, {whole.function} joins terms. To compute {whole.text!r}, wrap it "
                "in I()."
            )
        if not (terms := self.of(node)):
            raise DataError(f"One side of {whole.text!r} has no terms left. Simplify it.")
        return terms

    def _sum(self, node: Node, is_added: bool) -> list[Term]:
        # A loop, since a sum of hundreds of terms would be too deep for recursion.
        signed = []
        while is_call(node, "+", "-") and len(node.arguments) == 2:
            signed.append((node.function, node.arguments[1]))
            node = node.arguments[0]
        signed.append(
            (node.function, node.arguments[0]) if is_call(node, "+", "-") else ("+", node)
        )
        terms: dict[frozenset[Node], Term] = {}
        for sign, part in reversed(signed):
            for term in self.of(part, is_added=is_added == (sign == "+")):
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
        return list(terms.values())

    def _power(self, terms: list[Term], call: Call) -> list[Term]:
        power = call.arguments[1]
        order = power.value if isinstance(power, Constant) else None
        if not isinstance(order, float) or order < 1 or order % 1 or "**" in call.text:
            raise DataError(f"Cannot use {call.text!r} as a term. Wrap arithmetic in I().")
        if len(terms) == 1:
            self.doubts.append(
                f"In a formula ^ crosses terms, as in R, so {call.text} is no power, but the "
                f"term itself. For a power, write I({call.text})."
            )
        result = terms
        for _ in range(min(int(order), len(terms)) - 1):
            result = self._crossed(result, terms)
        return result

    def _crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        terms: dict[frozenset[Node], Term] = {}
        # A union of sets hashes nothing afresh, and hashing a node is slow.
        sides = ([(term, frozenset(term)) for term in side] for side in (left, right))
        for (first, own), (second, other) in product(*sides):
            if (both := own | other) not in terms:
                terms[both] = tuple(dict.fromkeys(first + second))
            if len(terms) > _MOST_TERMS:
                raise too_many_terms(self.text)
        return list(terms.values())


def _summands(node: Node) -> list[Node]:
    parts = [node]
    for each in parts:
        if is_call(each, "+", "-", "("):
            parts += each.arguments
    return parts


def _distinct(terms: list[Term]) -> list[Term]:
    first_of: dict[frozenset[Node], Term] = {}
    for term in terms:
        first_of.setdefault(frozenset(term), term)
    return list(first_of.values())
