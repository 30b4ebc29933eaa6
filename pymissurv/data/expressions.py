"""Translate an R expression over columns, such as `status == 2`, and evaluate it.

Column names are replaced by safe aliases first, so no name from a file is ever run as code.
"""

import ast
import re
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.data.frames import get_column, select_columns
from pymissurv.data.r_functions import FUNCTIONS, NAMESPACE
from pymissurv.errors import DataError

_TOKEN = re.compile(
    r"""(?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    |(?P<quoted>`(?:\\.|[^`\\])+`)
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
    |(?P<name>[^\W\d][\w.]*|\.[\w.]*)
    |(?P<operator>%in%|%%|%/%|&&|\|\||[!=<>]=|\*\*|\S)""",
    re.VERBOSE | re.DOTALL,
)
_OPERATORS = {
    "^": "**",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "%in%": "in",
    "%%": "%",
    "%/%": "//",
}
_WORDS = {"TRUE": "True", "FALSE": "False"} | {
    word: word for word in ("True", "False", "and", "or", "not", "in")
}
# These remember what they learnt from the data, so formulaic runs them.
_TRANSFORMS = ("C", "bs", "center", "cr", "poly", "scale")
_ROW_BY_ROW = ("clip", "digitize", "isin", "round", "where")
# R's %...% operators bind tighter than these neighbours, and Python's do not.
_LOOSER_IN_R = {"%in%": ("+", "-", "*", "/"), "%%": ("*", "/"), "%/%": ("*", "/")}


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int
    end: int
    depth: int  # brackets open around the token; a bracket itself counts as outside


def tokenise(text: str) -> list[Token]:
    tokens, depth = [], 0
    for match in _TOKEN.finditer(text):
        depth -= match.group() in (")", "]")
        if depth < 0:
            break
        tokens.append(Token(str(match.lastgroup), match.group(), *match.span(), depth))
        depth += match.group() in ("(", "[")
    if depth:
        raise DataError(f"The brackets in {text!r} do not match. Check the formula.")
    return tokens


def split_outside_brackets(text: str, separator: str) -> list[str]:
    cuts = [token for token in tokenise(text) if token.depth == 0 and token.text == separator]
    starts = [0, *(cut.end for cut in cuts)]
    ends = [*(cut.start for cut in cuts), len(text)]
    return [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]


def call_arguments(text: str, *functions: str) -> list[str] | None:
    """Return the arguments if all of `text` is one call to one of `functions`."""
    outer = [token for token in tokenise(text) if token.depth == 0]
    if len(outer) < 3 or [token.text for token in outer[-2:]] != ["(", ")"]:
        return None
    if text[: outer[-2].start].strip() not in functions:
        return None
    return split_outside_brackets(text[outer[-2].end : outer[-1].start], ",")


def column_name(token: Token) -> str:
    """As in R, a backslash inside backticks escapes a backtick or itself."""
    return re.sub(r"\\([`\\])", r"\1", token.text[1:-1]) if token.kind == "quoted" else token.text


def alias(column: str) -> str:
    return f"_column_{column.encode().hex()}_"


def aliased_columns(frame: pd.DataFrame, names: tuple[str, ...]) -> dict[str, pd.Series]:
    """The named columns under their aliases, numbered from 0 and in full-width NumPy types."""
    return {alias(name): plain_column(get_column(frame, name)) for name in names}


def plain_column(column: pd.Series) -> pd.Series:
    if not column.index.equals(pd.RangeIndex(len(column))):
        column = column.reset_index(drop=True)
    if column.dtype == object:
        is_decimal = pd.api.types.infer_dtype(column) == "decimal"
        column = column.astype(float) if is_decimal else column.infer_objects()
    kind = column.dtype.kind
    if kind not in "biuf" or column.dtype in (np.float64, np.int64):
        return column
    if kind == "f" or column.hasnans:
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return column.astype(bool if kind == "b" else np.int64)


@dataclass(frozen=True)
class Expression:
    """An expression as the user wrote it, its translation, and the columns that it reads."""

    text: str
    python: str
    columns: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Expression":
        tokens = tokenise(text)
        if len(tokens) == 1 and _is_column(tokens[0]):
            return cls.of_column(column_name(tokens[0]))
        _check_precedence(text, tokens)
        following = [*(token.text for token in tokens[1:]), ""]
        columns: list[str] = []
        words = [_translate(*pair, columns) for pair in zip(tokens, following, strict=False)]
        try:
            tree = ast.parse(" ".join(words), mode="eval")
        except SyntaxError:
            raise DataError(
                f"Cannot read {text!r} in the formula. Put a column name that has spaces or "
                "symbols in backticks, as in `blood pressure`, and write 1:3 as c(1, 2, 3)."
            ) from None
        python = ast.unparse(_Vectorise().visit(tree))
        return cls(text, python, tuple(dict.fromkeys(columns)))

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(name, alias(name), (name,))

    @property
    def is_column(self) -> bool:
        return self.python == alias(self.text)

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """One value a row, missing wherever a column that it reads is missing."""
        if self.is_column:
            return get_column(frame, self.text)
        used = select_columns(frame, self.columns)
        present = used.notna().all(axis=1).to_numpy()
        scope = {**NAMESPACE, **aliased_columns(used[present], self.columns)}
        try:
            with np.errstate(all="ignore"):
                value = eval(self.python, scope)
            result = pd.Series(value, index=pd.RangeIndex(present.sum()))
        except Exception as error:
            raise DataError(
                f"Cannot work out {self.text!r}: {error}. Check the types of its columns, or "
                "compute it as a column of its own."
            ) from error
        if not present.all():
            result = result.set_axis(np.flatnonzero(present)).reindex(range(len(frame)))
        return result.set_axis(frame.index).rename(self.text)


def column_or_expression(frame: pd.DataFrame, text: Any, role: str) -> pd.Series:
    """The column of that name if there is one; otherwise something like 'date - start'."""
    is_column = not isinstance(text, str) or text in frame.columns
    if is_column or not re.search(r"[<>=%`]| [-+*/] ", text):
        return get_column(frame, text, role)
    return Expression.parse(text).evaluate(frame)


def _is_column(token: Token) -> bool:
    found: list[str] = []
    _translate(token, "", found)
    return bool(found)


def _check_precedence(text: str, tokens: list[Token]) -> None:
    for place, token in enumerate(tokens):
        if token.text not in _LOOSER_IN_R:
            continue
        for side in (tokens[:place][::-1], tokens[place + 1 :]):
            neighbour = _nearest_operator(side, token.depth)
            if neighbour in _LOOSER_IN_R[token.text]:
                raise DataError(
                    f"In {text!r}, add brackets to say whether {token.text} or {neighbour} "
                    "comes first."
                )


def _nearest_operator(tokens: list[Token], depth: int) -> str:
    for token in takewhile(lambda token: token.depth >= depth, tokens):
        if token.depth == depth and token.kind == "operator" and token.text not in "()[]^":
            return token.text
    return ""


def _translate(token: Token, following: str, columns: list[str]) -> str:
    text = token.text
    if token.kind == "operator":
        if text in "#;":
            raise DataError(f"A formula cannot hold '{text}'. Put such a name in backticks.")
        return _OPERATORS.get(text, text)
    if token.kind in ("string", "number") or following == "=":
        return text.removesuffix("L") if token.kind == "number" else text
    if text.startswith("contr."):
        return text
    if text in _WORDS:
        return _WORDS[text]
    if following == "(":
        return _function_name(text)
    if text == "NA":
        raise DataError("A formula cannot hold NA. Set those values to missing in the data.")
    columns.append(column_name(token))
    return alias(columns[-1])


def _function_name(name: str) -> str:
    if name.startswith("np."):
        if not isinstance(getattr(np, name[3:], None), np.ufunc) and name[3:] not in _ROW_BY_ROW:
            raise DataError(
                f"{name}() does not work row by row, so `predict` would give it another meaning. "
                "Use center() or scale(), write the number itself, or compute a column."
            )
        return name
    if name in _TRANSFORMS:
        return name
    if name.replace(".", "_") in FUNCTIONS:
        return name.replace(".", "_")
    if name == "strata":
        raise DataError(
            "strata() must be a term of its own, as in `x + strata(site)`. For an effect that "
            "differs between strata, write `x:factor(site) + strata(site)`."
        )
    known = ", ".join(sorted([*FUNCTIONS, *_TRANSFORMS], key=str.lower)).replace("_", ".")
    raise DataError(
        f"{name}() is not supported in a formula. Compute the value as a column, or use one of: "
        f"{known}, or an elementwise NumPy function as np.name()."
    )


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Vectorise(ast.NodeTransformer):
    """Make Python's operators work on whole columns, as R's do."""

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        self.generic_visit(node)
        return _call("_and" if isinstance(node.op, ast.And) else "_or", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            return _call("_not", node.operand)
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            node.operand = _call("_number", node.operand)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        self.generic_visit(node)
        if isinstance(node.op, ast.Sub):
            return _call("_minus", node.left, node.right)
        node.left = _call("_number", node.left)
        return node

    def visit_Compare(self, node: ast.Compare) -> Any:
        self.generic_visit(node)
        operator = node.ops[0]
        if len(node.ops) > 1 or not isinstance(operator, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            return node
        function = "_is_in" if isinstance(operator, ast.In | ast.NotIn) else "_equal"
        test = _call(function, node.left, node.comparators[0])
        return test if isinstance(operator, ast.Eq | ast.In) else _call("_not", test)
