"""A regression's designs, as R's `model.matrix`, `model.frame` and `predict` read them.

They have a row for each subject, with the covariates that the subject had at the start. R names a
term or a variable by its text, as that was sent in the formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.labels import label
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.coding import Levels, Numbers, blocks_of
from pymissurv.formula.design import Design
from pymissurv.formula.model import Formula, right_side
from pymissurv.formula.setting import Recoder
from pymissurv.formula.syntax import Node, names_in
from pymissurv.formula.table import Table, missing_in
from pymissurv.formula.terms import Terms
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.results.fit import Fit
from pymissurv.results.regression import RegressionFit
from pymissurv.results.view import FitView

_ONSET = "onset"


def designs_of(fit: Fit) -> dict[str, Design]:
    """Each design with terms, by the name before its coefficients' brackets: '' for onset."""
    sections = fit._sections() if isinstance(fit, RegressionFit) else []  # noqa: SLF001
    return {form.format("").removesuffix("[]"): x for _, form, x in sections if x.names}


def within(prefix: str, name: str) -> str:
    return f"{prefix}[{name}]" if prefix else name


def _hazards_of(fit: Fit) -> dict[str, Design]:
    """Those designs whose coefficients are in R's `coef`."""
    names = FitView(fit).coefficient_names or []
    return {k: x for k, x in designs_of(fit).items() if within(k, x.names[0]) in names}


@dataclass(frozen=True)
class Hazard:
    """One hazard or move of a fit, with a single linear predictor."""

    fit: Fit
    prefix: str
    design: Design

    @classmethod
    def of(cls, fit: Fit, name: str | None = None) -> "Hazard":
        """By default that of onset."""
        designs = {prefix or _ONSET: prefix for prefix in _hazards_of(fit)}
        if not designs:
            raise DataError("This fit has no covariates, so it has no linear predictor.")
        name = _ONSET if name is None else name.replace(" -> ", "->")
        if name not in designs:
            raise DataError(
                "Each move has its own linear predictor, as each hazard does. Give `hazard` as one "
                "of: "
                f"{first_few(map(repr, designs), limit=20)}."
            )
        if (own := cls.at_start(fit, designs[name])).design.splits:
            raise DataError(
                "With `time_varying`, the hazard ratio changes with time, so there is no one "
                'linear predictor. Use type = "survival" in `predict`, or `hazard_ratio_curve`.'
            )
        return own

    @classmethod
    def at_start(cls, fit: Fit, prefix: str) -> "Hazard":
        design = designs_of(fit)[prefix]
        places = {node: np.atleast_2d(rows)[0] for node, rows in design.places.items()}
        times = {node: (clock, [x[0][0]]) for node, (clock, x) in design.times.items()}
        return cls(fit, prefix, replace(design, places=places, times=times))

    @property
    def names(self) -> list[str]:
        return [within(self.prefix, name) for name in self.design.names]

    @property
    def rows(self) -> Ints:
        """For each subject, one of their rows in the user's table."""
        return self.design.places[self.design.terms.variables[0]]

    @cached_property
    def covariates(self) -> tuple[Floats, Floats | None]:
        """The subjects' matrix, and any offset."""
        return self._recoder.covariates(self.design, pd.Series([None]))

    @property
    def centre(self) -> Floats:
        """As for coxph: the weighted means, but 0 for columns with only -1, 0 and 1."""
        matrix = np.vstack([each.covariates[0] for each in self.imputations])
        means = np.average(matrix, axis=0, weights=self.weights)
        return np.where(np.isin(matrix, (-1, 0, 1)).all(axis=0), 0, means)

    @property
    def mean_offset(self) -> float:
        offsets = [x for each in self.imputations if (x := each.covariates[1]) is not None]
        return float(np.average(np.concatenate(offsets), weights=self.weights)) if offsets else 0

    @cached_property
    def imputations(self) -> list["Hazard"]:
        """This hazard in the fit to each completed table, or else alone."""
        fits = FitView(self.fit).imputations
        return [self if x is self.fit else self.at_start(x, self.prefix) for x in fits]

    @property
    def weights(self) -> Floats:
        """Of the subjects of all the `imputations`."""
        return np.concatenate([FitView(each.fit).subject_weights for each in self.imputations])

    def require_one_table(self) -> None:
        if len(self.imputations) > 1:
            raise DataError(
                "The subjects' covariates differ between the imputations, so this needs new data, "
                "or else the fit to one completed table."
            )

    def values(self, node: Node) -> pd.DataFrame:
        """A variable, as a column of a model frame: a basis has several."""
        values = self._recoder._values(self.design, node, self.rows.shape, pd.Series([None]))  # noqa: SLF001
        coding = self.design.codings.get(node)
        if isinstance(coding, Numbers) and coding.basis is not None:
            return pd.DataFrame(coding.columns(values, whole=True)).rename(columns=lambda k: k + 1)
        if isinstance(coding, Levels) and not coding.is_logical:
            values = pd.Series(pd.Categorical([*map(label, values)], [*map(label, coding.levels)]))
        return values.to_frame(node.text)

    @cached_property
    def _recoder(self) -> Recoder:
        return Recoder(FitView(self.fit).covariates[1], "", pd.Series(self.rows))


def _terms_of(text: str) -> Terms:
    return Formula.parse(f"y ~ {text}").right


def _term_numbers(design: Design, terms: Sequence[str]) -> list[int]:
    """For each column, which of R's `terms` it belongs to, from 1; or 0 for none of them."""
    numbers = {frozenset(x): k for k, text in enumerate(terms, 1) for x in _terms_of(text).terms}
    own, found = design.terms.terms, list[int]()
    for count, term in enumerate(own, 1):
        blocks = blocks_of(own[:count], design.codings)
        width = sum(prod(len(design.codings[x].suffixes(y)) for x, y in each) for each in blocks)
        found += [numbers.get(frozenset(term), 0)] * (width - len(found))
    return found


def _has_main_terms(fit: Fit, terms: Terms) -> bool:
    return terms.terms == Formula.parse(fit.formula).right.terms


def coefficient_terms(fit: Fit, terms: Sequence[str], others: Sequence[str]) -> Ints:
    """For each coefficient, which of the main formula's `terms` gave it, or 0.

    `others` are the formulas that some hazards or moves have of their own.
    """
    if any(_has_main_terms(fit, right_side(each, "formula")) for each in others):
        raise DataError(
            "A hazard or a move has a formula of its own that repeats the main one, so it is not "
            "clear whether to test its terms too. Leave that formula out, or give NULL for it."
        )
    found: dict[str, int] = {}
    for prefix, design in _hazards_of(fit).items():
        if _has_main_terms(fit, design.terms):
            for column, number in enumerate(_term_numbers(design, terms)):
                found |= {within(prefix, name): number for name, _ in design.parts_of(column)}
    return np.array([found.get(x, 0) for x in FitView(fit).coefficient_names or []], np.intp)


def effect_terms(fit: Fit, terms: Sequence[str], time_varying: Sequence[str]) -> Ints:
    """For each name in `time_varying`, which of `terms` it belongs to."""
    design = FitView(fit).covariates[0]
    columns = [design.columns_of(name, "time_varying")[0] for name in time_varying]
    return np.array(_term_numbers(design, terms))[columns]


def model_matrix(
    fit: Fit, terms: Sequence[str], hazard: str | None = None, newdata: Any = None
) -> dict[str, Any]:
    """The `x` of the subjects or of `newdata`, with the `places` of its coefficients in `coef`."""
    own = Hazard.of(fit, hazard)
    design, matrix, rows = own.design, own.covariates[0], own.rows
    if newdata is None:
        own.require_one_table()
    else:
        only = replace(design.terms, variables=tuple(design.codings), offsets=(), strata=())
        design = replace(design, terms=only)
        matrix, _, rows = new_covariates(design, newdata)
    contrasts = {
        node.text: "contr.treatment"
        if coding.contrasts is None
        else coding.columns(pd.Series(coding.levels), whole=False)
        for node, coding in design.codings.items()
        if isinstance(coding, Levels)
    }
    names, centre, assign = own.names, own.centre, _term_numbers(design, terms)
    if isinstance(fit, ReferralFit):  # as for survreg
        matrix, names = np.insert(matrix, 0, 1, axis=1), ["Intercept", *names]
        centre, assign = np.zeros(len(names)), [0, *assign]
    return {
        "x": matrix,
        "row": rows + 1,
        "centre": centre,
        "places": fit.params.index.get_indexer(pd.Index(names)) + 1,
        "assign": np.array(assign),
        "contrasts": contrasts,
    }


def subjects(fit: Fit, hazard: str | None = None) -> dict[str, Any]:
    """Each subject's `row` and `weight`, and the `columns` behind a hazard's terms.

    `formula` has those terms, if they are not the main formula's. Imputations are stacked.
    """
    own = Hazard.of(fit, hazard)
    if own.design.times:
        raise DataError("A term of this fit depends on the time, so it has no one mean.")
    terms = own.design.terms
    return {
        "columns": pd.concat(map(_columns_behind, own.imputations), ignore_index=True),
        "row": np.concatenate([each.rows for each in own.imputations]) + 1,
        "weight": own.weights,
        "formula": None if _has_main_terms(fit, terms) else f"~ {terms.text}",
    }


def _columns_behind(own: Hazard) -> pd.DataFrame:
    design, columns = own.design, FitView(own.fit).covariates[1]
    behind = {
        name: columns[name].array[design.places[node]]
        for node in design.terms.variables
        for name in names_in(node)
        if name in columns
    }
    return pd.DataFrame(behind)


def model_frame(fit: Fit, variables: Sequence[str]) -> dict[str, Any]:
    """Each subject's `row`, and a frame for each of the main formula's `variables`."""
    mains = [k for k, x in _hazards_of(fit).items() if _has_main_terms(fit, x.terms)]
    if not mains:
        raise DataError("The formula of this fit has no covariates, so it has no model frame.")
    own, frames = Hazard.at_start(fit, mains[0]), {}
    own.require_one_table()
    for text in variables:
        terms = _terms_of(text)
        frames[text] = pd.concat(map(own.values, (*terms.variables, *terms.strata)), axis="columns")
    return {"row": own.rows + 1, "frames": {k: x.rename(columns=str) for k, x in frames.items()}}


def complete_rows(fit: Fit, newdata: Any) -> Ints:
    """From 1, the rows of `newdata` that have all that a predicted curve needs."""
    designs = [FitView(fit).covariates[0], *designs_of(fit).values()]
    return _complete(designs, newdata) + 1


def _complete(designs: Sequence[Design], newdata: Any) -> Ints:
    gaps = [np.zeros(len(newdata), dtype=bool)]
    for design in designs:
        table = Table(newdata, Notes(), "newdata", design.memory)
        columns = [*map(table.covariate, design.terms.variables)]
        gaps += missing_in([*columns, *map(table.values, design.terms.strata)]).values()
    return np.flatnonzero(~np.any(gaps, axis=0))


def new_covariates(design: Design, newdata: Any) -> tuple[Floats, Floats | None, Ints]:
    """The matrix and any offset of the complete rows, and which rows those are."""
    if not len(rows := _complete([design], newdata)):
        return np.empty((0, len(design.names))), None, rows
    new = design.new_rows(newdata.iloc[rows], notes := Notes())
    notes.warn()
    return new.covariates, new.offset, rows


def rows_left_out(fit: Fit, kept: Ints) -> Ints:
    """The first row of each subject in the subset who has none among the `kept` rows."""
    source = FitView(fit).source
    assert source is not None
    table = Table(pd.DataFrame({k: x.array for k, x in source.columns.items()}), Notes())
    rows = subject = np.arange(source.size)
    if "id" in source.arguments:
        subject = pd.factorize(table.whole(source.arguments["id"]))[0]
    if "subset" in source.arguments:
        rows = rows[table.whole(source.arguments["subset"]).fillna(False).to_numpy(bool)]
    rows = rows[(subject[rows] >= 0) & ~np.isin(subject[rows], subject[kept])]
    return np.asarray(rows[np.unique(subject[rows], return_index=True)[1]])
