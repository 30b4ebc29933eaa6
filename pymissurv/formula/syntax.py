"""Parse an expression with R's grammar. Python's spellings of the operators are read too."""

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypeGuard

from pymissurv.columns.precision import LARGEST_EXACT
from pymissurv.errors import DataError

_TOKEN = re.compile(
    r"""(?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    |(?P<quoted>`(?:\\.|[^`\\])+`)
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
    |(?P<operator>not\s+in\b(?!\.)|%in%|%%|%/%|&&|\|\||[!=<>]=|\*\*|//)
    |(?P<name>(?:\w+::)?(?:[^\W\d][\w.]*|\.[\w.]*))
    |(?P<mark>\S)""",
    re.VERBOSE | re.DOTALL,
)
# From the loosest to the tightest, as in R's ?Syntax.
_TILDE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(1, 12)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# Each spelling's operator, and how tightly it binds.
_IN_R = {
    "~": ("~", _TILDE),
    "|": ("|", _OR),
    "&": ("&", _AND),
    **{each: (each, _COMPARISON) for each in COMPARISONS},
    **{each: (each, _SUM) for each in "+-"},
    **{each: (each, _PRODUCT) for each in "*/"},
    **{each: (each, _SPECIAL) for each in ("%in%", "%%", "%/%")},
    ":": (":", _RANGE),
    "^": ("^", _POWER),
    "**": ("^", _POWER),
}
_NOT_IN_R = {
    **dict.fromkeys(["or", "||"], ("|", _OR)),
    **dict.fromkeys(["and", "&&"], ("&", _AND)),
    "in": ("%in%", _COMPARISON),
    "not in": ("not in", _COMPARISON),
    "%": ("%%", _PRODUCT),
    "//": ("%/%", _PRODUCT),
}
_BINARY = _IN_R | _NOT_IN_R
_UNARY = {"!": ("!", _NOT), "not": ("!", _NOT), "-": ("-", _SIGN), "+": ("+", _SIGN)}
_WORDS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "NA": None}
_RESERVED_WORDS = {*_WORDS, *_BINARY, *_UNARY}
_PACKAGES = ("base::", "stats::", "splines::", "survival::", "pm.")
_MOST_CHARACTERS, _MOST_OPERATORS = 1_000_000, 5_000
_MOST_DEPTH = 200  # Python's stack holds 1,000 calls, and each level takes four


@dataclass(frozen=True, kw_only=True)
class Node:
    """Part of an expression. Two are equal if they mean the same, however they are spaced."""

    text: str = field(compare=False)
    in_r: bool = field(default=True, compare=False)  # whether R reads this spelling alike

    def walk(self) -> Iterator["Node"]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            if isinstance(node, Call):
                waiting += node.arguments[::-1]


@dataclass(frozen=True, kw_only=True)
class Constant(Node):
    value: bool | int | float | str | None  # None is NA
    is_logical: bool = False  # Python holds True equal to 1


@dataclass(frozen=True, kw_only=True)
class Name(Node):
    name: str


@dataclass(frozen=True, kw_only=True)
class Call(Node):
    """A function, or as in R an operator or a bracket, applied to its arguments."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[str, ...] = ()  # one an argument, and empty for those given by position


def column_node(name: str) -> Name:
    return Name(name=name, text=name)


def is_call(node: Node, *functions: str) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in functions


def without_brackets(node: Node, *wrappers: str) -> Node:
    while is_call(node, "(", *wrappers) and len(node.arguments) == 1:
        node = node.arguments[0]
    return node


def names_in(node: Node) -> list[str]:
    return list(dict.fromkeys(each.name for each in node.walk() if isinstance(each, Name)))


def parse(text: str) -> Node:
    if len(text) > _MOST_CHARACTERS:
        raise _too_large(text, f"is over {_MOST_CHARACTERS:,} characters long")
    parser = _Parser(text)
    try:
        node = parser.expression(0)
    except RecursionError:
        raise _too_deep(text) from None
    if parser.next:
        raise parser.unexpected()
    check_depth(node, joins=("+", "-"))
    return node


def check_depth(node: Node, joins: tuple[str, ...] = ()) -> None:
    """Call this before any recursion, hashing too. A chain of `joins` counts as one level."""
    waiting = [(node, 0)]
    for each, depth in waiting:
        if depth > _MOST_DEPTH:
            raise _too_deep(node.text)
        if isinstance(each, Call):
            is_join = each.function in joins and len(each.arguments) == 2
            waiting += [(argument, depth + (not is_join)) for argument in each.arguments]


def _too_deep(text: str) -> DataError:
    return _too_large(text, f"has over {_MOST_DEPTH} operations, each on the result of another")


def _too_large(text: str, fault: str) -> DataError:
    return DataError(
        f"{text[:60]!r}... {fault}, which is the limit. Use fewer terms, or compute a long "
        "expression as a column."
    )


class _Parser:
    """Precedence climbing: an operand takes every operator that binds tighter than its floor."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.place = text, list(_TOKEN.finditer(text)), 0
        if sum(token.group() in _BINARY for token in self.tokens) > _MOST_OPERATORS:
            raise _too_large(text, f"has over {_MOST_OPERATORS:,} operators")

    @property
    def next(self) -> str:
        return self._peek(0)

    def expression(self, floor: int) -> Node:
        start = self.place
        left, compared = self._operand(), False
        while self.next in _BINARY and _BINARY[self.next][1] > floor:
            operator, strength = _BINARY[self.next]
            if compared and strength == _COMPARISON:
                raise DataError(f"Cannot chain comparisons in {self.text!r}. Join them with &.")
            compared = strength == _COMPARISON
            # R reads x<-1 as an assignment.
            assigns = self.text.startswith("<-", self.tokens[self.place].start())
            in_r = self._take() in _IN_R and not assigns
            right = self.expression(strength - 1 if strength == _POWER else strength)
            left = self._call(operator, [left, right], start, in_r)
        return left

    def unexpected(self) -> DataError:
        counts = [sum(token.group() in marks for token in self.tokens) for marks in ("([", ")]")]
        if counts[0] != counts[1]:
            return DataError(f"The brackets in {self.text!r} do not match. Check the formula.")
        if not self.tokens:
            return DataError("An expression is empty. Name a column.")
        if not self.next or self.next in _BINARY:
            operator = self.next or self._peek(-1)
            return DataError(f"{self.text!r} has a '{operator}' with no term beside it. Remove it.")
        advice = (
            "Put a column name that has spaces or symbols in backticks, as in `blood pressure`."
        )
        if self.next == "=":
            advice = "Test for equality with ==."
        return DataError(f"Cannot read {self.text!r} at '{self.next}'. {advice}")

    def _peek(self, ahead: int) -> str:
        if self.place + ahead >= len(self.tokens):
            return ""
        token = self.tokens[self.place + ahead]
        return " ".join(token.group().split()) if token.lastgroup == "operator" else token.group()

    def _take(self, expected: str | None = None) -> str:
        token = self.next
        if not token or expected not in (None, token):
            raise self.unexpected()
        self.place += 1
        return token

    def _written(self, start: int) -> str:
        return self.text[self.tokens[start].start() : self.tokens[self.place - 1].end()]

    def _call(self, function: str, arguments: list[Node], start: int, in_r: bool = True) -> Call:
        return Call(
            function=function,
            arguments=tuple(arguments),
            keywords=("",) * len(arguments),
            text=self._written(start),
            in_r=in_r,
        )

    def _operand(self) -> Node:
        start = self.place
        if self.next in _UNARY:
            spelling = self._take()
            operator, strength = _UNARY[spelling]
            return self._call(operator, [self.expression(strength)], start, spelling != "not")
        node = self._bracketed() if self.next in ("(", "[") else self._word()
        while self.next == "[":
            self._take()
            chosen = self.expression(0)
            self._take("]")
            node = self._call("[", [node, chosen], start)
        return node

    def _bracketed(self) -> Node:
        start, opening = self.place, self._take()
        listed = self._arguments("c", start, ")" if opening == "(" else "]")
        if opening == "(" and listed.keywords == ("",) and self._peek(-2) != ",":
            return replace(listed, function="(")
        if opening == "(" and any(listed.keywords):
            raise DataError(f"Cannot read {self.text!r} at '='. Test for equality with ==.")
        return replace(listed, in_r=False)  # a list or a tuple

    def _word(self) -> Node:
        start, text = self.place, self.next
        kind = self.tokens[start].lastgroup if text and text not in _BINARY else None
        if kind not in ("string", "quoted", "number", "name"):
            raise self.unexpected()
        self._take()
        if kind == "string":
            return Constant(value=self._string(text), text=text)
        if kind == "number":
            digits = text.removesuffix("L")
            is_long_id = digits.isdigit() and LARGEST_EXACT < int(digits) < 2**63
            return Constant(value=int(digits) if is_long_id else float(digits), text=text)
        if kind == "quoted":
            return column_node(without_backticks(text))
        if text in _WORDS:
            return Constant(value=_WORDS[text], is_logical=True, text=text, in_r=text.isupper())
        if self.next != "(":
            return self._call(text, [], start) if text.startswith("contr.") else column_node(text)
        self._take()
        package = next((each for each in _PACKAGES if text.startswith(each)), "")
        call = self._arguments(text.removeprefix(package), start, ")")
        return replace(call, in_r=package != "pm.")

    def _arguments(self, function: str, start: int, closing: str) -> Call:
        keywords, arguments = [], []
        while self.next != closing:
            keyword = ""
            if self._peek(1) == "=":
                keyword = self._take().strip("`'\"")
                self._take()
            keywords.append(keyword)
            arguments.append(self.expression(0))
            if self.next != closing:
                self._take(",")
        self._take()
        return replace(self._call(function, arguments, start), keywords=tuple(keywords))

    def _string(self, literal: str) -> str:
        try:
            with warnings.catch_warnings(action="ignore"):
                return str(ast.literal_eval(literal))
        except (SyntaxError, ValueError):
            raise DataError(f"Cannot read the text {literal}. Write a backslash twice.") from None


def as_code(node: Node) -> str:
    """Text that parses to `node`: a name gets back any backticks that it needs."""
    if not isinstance(node, Name):
        return node.text
    is_plain = re.fullmatch(r"[^\W\d_][\w.]*", node.name) and node.name not in _RESERVED_WORDS
    return node.name if is_plain else in_backticks(node.name)


def as_operand(node: Node) -> str:
    """The same, in brackets if an operator beside it could split it."""
    is_operation = isinstance(node, Call) and node.function in {*_BINARY, *_UNARY}
    return f"({node.text})" if is_operation else as_code(node)


def naming_column(advice: str, node: Node) -> str:
    """Fill in <column>, if `node` has only one."""
    names = names_in(node)
    return advice.replace("<column>", as_code(column_node(names[0]))) if len(names) == 1 else advice


def without_backticks(text: str) -> str:
    """As in R, a backslash inside backticks escapes a backtick or itself."""
    return re.sub(r"\\([`\\])", r"\1", text[1:-1])


def in_backticks(name: str) -> str:
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
