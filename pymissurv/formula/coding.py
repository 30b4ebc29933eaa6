"""How each variable becomes columns, and which of them a term needs.

A factor's indicators span the constant and its contrasts. So a term is a sum of pure pieces, one
for each choice of factors that enter by their contrasts alone. We take the pieces that R's
`model.matrix` would span, drop those that earlier terms have, and join the rest where we can.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.labels import label
from pymissurv.errors import DataError
from pymissurv.formula.bases import Basis
from pymissurv.formula.factors import unknown_level
from pymissurv.formula.syntax import Node
from pymissurv.formula.terms import MOST_COEFFICIENTS, Term, too_many_terms
from pymissurv.formula.values import numbers, with_levels

# Each variable of a product of columns, and whether it has all its columns or only its contrasts.
Block = tuple[tuple[Node, bool], ...]


@dataclass(frozen=True)
class Numbers:
    """One column, or the several of a basis."""

    basis: Basis | None = None

    @property
    def spans_intercept(self) -> bool:
        return self.basis is not None and self.basis.spans_intercept

    def suffixes(self, whole: bool) -> list[str]:
        if self.basis is None:
            return [""]
        return [f"[{number}]" for number in self.basis.numbering][self._first(whole) :]

    def columns(self, values: pd.Series, whole: bool) -> Floats:
        plain = numbers(values)
        if self.basis is None:
            return plain[:, None]
        finite = np.isfinite(plain)
        columns = np.full((len(plain), len(self.basis.numbering)), np.nan)
        if finite.any():
            columns[finite] = self.basis.expand(plain[finite])
        return columns[:, self._first(whole) :]

    def _first(self, whole: bool) -> int:
        return int(self.spans_intercept and not whole)


@dataclass(frozen=True)
class Levels:
    """A factor, with treatment contrasts unless formulaic's `contrasts` are given."""

    levels: tuple[Any, ...]
    is_logical: bool
    is_ordered: bool
    contrasts: Any = None
    spans_intercept: bool = True

    def suffixes(self, whole: bool) -> list[str]:
        if self.contrasts is not None:
            style = self.contrasts.get_factor_format(self.levels, reduced_rank=not whole)
            return [style.format(name="", field=each) for each in self._matrix(whole).columns]
        if self.is_logical:
            return [f"[{label(level)}]" for level in self.levels] if whole else [""]
        return [f"[{x}]" for x in self.levels] if whole else [f"[T.{x}]" for x in self.levels[1:]]

    def columns(self, values: pd.Series, whole: bool) -> Floats:
        codes = with_levels(values, self.levels).cat.codes.to_numpy()
        if (codes < 0).any():
            raise DataError(f"{unknown_level(values[codes < 0])}.")
        if self.contrasts is not None:
            return self._matrix(whole).to_numpy(dtype=np.float64)[codes]
        return np.asarray(codes[:, None] == np.arange(not whole, len(self.levels)), np.float64)

    def _matrix(self, whole: bool) -> pd.DataFrame:
        return pd.DataFrame(self.contrasts.get_coding_matrix(list(self.levels), not whole))


Coding = Numbers | Levels


def blocks_of(terms: Sequence[Term], codings: Mapping[Node, Coding]) -> list[Block]:
    """Products of columns that have full rank, and with an intercept the span of R's matrix."""
    spanned: set[frozenset[Node]] = {frozenset()}
    blocks: list[Block] = []
    for place, term in enumerate(terms):
        optional = [each for each in term if codings[each].spans_intercept]
        contrasted = [
            each
            for each in optional
            if isinstance(codings[each], Levels) and _has_margin(term, each, terms[:place])
        ]
        choices = [[(x,), ()] if x in optional and x not in contrasted else [(x,)] for x in term]
        # Each piece that is new needs a coefficient, and 30 factors make a billion pieces.
        if prod(map(len, choices)) - len(spanned) > MOST_COEFFICIENTS:
            raise too_many_terms(":".join(each.text for each in term))
        pieces = [sum(chosen, ()) for chosen in product(*choices)]
        for variable in contrasted:
            _check_contrasts_do_not_matter(variable, codings[variable], pieces, spanned)
        new = [piece for piece in pieces if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, new))
        blocks += _joined([tuple((x, x not in optional) for x in piece) for piece in new])
    return blocks


def _has_margin(term: Term, variable: Node, earlier: Sequence[Term]) -> bool:
    """R's rule: a factor has contrasts if the rest of its term is within an earlier term."""
    rest = set(term) - {variable}
    return not rest or any(rest <= set(each) for each in earlier)


def _check_contrasts_do_not_matter(
    variable: Node, coding: Coding, pieces: list[Term], spanned: set[frozenset[Node]]
) -> None:
    """R's rule can leave a margin out of the model, and then other contrasts give another model."""
    assert isinstance(coding, Levels)
    if coding.is_ordered and any(frozenset(x) - {variable} not in spanned for x in pieces):
        raise DataError(
            f"The ordered factor '{variable.text}' is in an interaction that lacks a lower term, "
            "so the model would depend on its contrasts. Add the lower terms, or write "
            f"factor({variable.text}, ordered=FALSE)."
        )


def _joined(pieces: list[Block]) -> list[Block]:
    """Apply `rest + rest:contrasts = rest:indicators` until it no longer applies."""
    joined: list[Block] = []
    for piece in sorted(pieces, key=len):
        for earlier in joined:
            extra = set(piece) - set(earlier)
            if len(piece) == len(earlier) + 1 and len(extra) == 1 and not min(extra)[1]:
                whole = tuple((x, is_whole or (x, is_whole) in extra) for x, is_whole in piece)
                joined = _joined([*(each for each in joined if each != earlier), whole])
                break
        else:
            joined.append(piece)
    return joined
