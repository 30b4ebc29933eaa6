"""Multiple imputation of a regression's missing covariates, for ``missing="impute"``."""

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.arguments import as_count, as_seed, check_choice
from pymissurv.display.paper import Methods
from pymissurv.errors import AssumptionWarning, DataError, Notes, Withheld, counted, listed, quietly
from pymissurv.formula.context import Memory
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Completed, Table
from pymissurv.formula.terms import Terms
from pymissurv.imputation.columns import Columns
from pymissurv.imputation.sampler import Sampler, State
from pymissurv.imputation.setup import sampler_for
from pymissurv.imputation.study import Study
from pymissurv.inference.parallel import (
    Progress,
    batch_ranges,
    count_workers,
    one_blas_thread,
    run_batches,
    stream,
)
from pymissurv.results.call import Call
from pymissurv.results.pooling.fit import combined
from pymissurv.results.pooling.notes import merged_notes
from pymissurv.results.pooling.pool import note_fits
from pymissurv.results.regression import RegressionFit
from pymissurv.studies.advice import arguments

IMPUTATIONS = 20
_IN_CHAIN = 5  # imputations. A worker takes a whole chain, so `n_jobs` changes nothing.
_MOST_IMPUTATIONS = 1_000
_NOTABLE_SHARE, _DOUBTFUL_SHARE, _FEWEST_TO_JUDGE = 0.5, 0.85, 5
_REFERENCE = (
    "Bartlett JW, Seaman SR, White IR, Carpenter JR. Multiple imputation of covariates by fully "
    "conditional specification: accommodating the substantive model. Statistical Methods in "
    "Medical Research 2015;24:462-487."
)


@dataclass(frozen=True)
class Imputer:
    count: int
    seed: int
    n_jobs: int | None
    progress: Progress
    cancel: threading.Event | None

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Imputer | None":
        """From an estimator's arguments. None if it is to drop the incomplete subjects."""
        check_choice(given["missing"], "missing", ("drop", "impute"))
        count = as_count(given["imputations"], "imputations", minimum=2)
        if given["missing"] == "drop":
            if count != IMPUTATIONS:
                raise DataError("`imputations` has no meaning without missing='impute'. Add it.")
            return None
        if count > _MOST_IMPUTATIONS:
            raise DataError(f"`imputations` can be at most {_MOST_IMPUTATIONS:,}. Use fewer.")
        count_workers(given["n_jobs"])
        work = (given[name] for name in ("n_jobs", "progress", "cancel"))
        return cls(count, as_seed(given["seed"]), *work)

    def fit(
        self,
        call: Call,
        formulas: Sequence[Terms],
        of_readings: Sequence[Terms],
        other_uses: Mapping[str, Collection[Node]],
        layout: tuple[str | None, str | None],
        study_of: Callable[[Any], Study],
        notes: Notes,
    ) -> Any:
        """The pooled fit, or None if no subject lacks a covariate.

        `formulas` have the covariates of the disease, and `of_readings` those of its errors. A
        column in `other_uses` cannot be imputed. `layout` is the
        id and the time, unless each row is a subject.
        """
        table = Table(call.data, Notes())
        table.keep(call.options["subset"])
        variables, more = (
            [x for y in each for x in y.variables] for each in (formulas, of_readings)
        )
        columns = Columns.read(table, variables + more, *layout)
        if not columns.incomplete:
            return None
        strata = [x for each in formulas for x in each.strata]
        columns.refuse_other_uses({"strata()": strata, **other_uses})
        with one_blas_thread():
            chains = self._chains(call, columns, variables, study_of, notes)
        if chains is None:  # those who can be used have their own values, somewhere
            everyone = np.ones(len(columns.subjects), dtype=bool)
            return call.estimator(call.formula, columns.completed({}, everyone), **call.options)
        size = 1 if count_workers(self.n_jobs) == 1 else _IN_CHAIN
        found = run_batches(
            chains,
            batch_ranges(self.count, self.n_jobs, size),
            self.count,
            "Imputation",
            n_jobs=self.n_jobs,
            progress=self.progress,
            cancel=self.cancel,
        )
        return self._pooled(chains.sampler, found, notes)

    def _chains(
        self,
        call: Call,
        columns: Columns,
        variables: Sequence[Node],
        study_of: Callable[[Any], Study],
        notes: Notes,
    ) -> "_Chains | None":
        """Start from a fit to values that are drawn at random from those of its own subjects."""
        rng, everyone = stream(self.seed, 0), np.ones(len(columns.subjects), dtype=bool)
        is_used, number = everyone, np.full(len(columns.table.frame), -1)
        number[columns.places] = columns.subjects.of_row
        for _ in range(2):
            filled = {x: _at_random(columns, x, is_used, rng) for x in columns.incomplete}
            rough = _fitted(call, columns.completed(filled, everyone))[0]
            _refuse_in_arguments(columns, rough)
            study = study_of(rough)
            timed = [node for each in study.cells for node in each.design.times]
            columns.refuse_other_uses({"a term with the time, unlike `time_varying`": timed})
            subjects = _subjects_of(study, number)
            is_used, donors = np.isin(np.arange(len(is_used)), subjects), [*filled.values()]
            if is_used[number[np.array(donors)[:, subjects]]].all():
                break
        sources = {name: rows[subjects] for name, rows in columns.sources.items()}
        if all((rows >= 0).all() for rows in sources.values()):
            return None
        own = {name: rows[subjects] for name, rows in filled.items()}
        changing = columns.changing(variables, subjects)
        sampler, state = sampler_for(study, rough._columns, sources, own, changing, notes)
        memory, start = rough._design.memory, sampler.settled(state, rng)
        return _Chains(call, memory, columns, subjects, sampler, start, self.seed)

    def _pooled(self, sampler: Sampler, found: Sequence["_Found"], notes: Notes) -> RegressionFit:
        fits, warned = (
            [fit for fit, _ in found],
            [[(str(x), x.warning) for x in y] for _, y in found],
        )
        how = listed(
            [
                f"'{x.name}' for {counted(len(x.missing), 'subject')} (proposed by {x.describe()})"
                for x in sampler.covariates
            ]
        )
        notes.add(f"Imputed {how}, {self.count} times, with seed {self.seed}.")
        note_fits(fits, notes)
        methods = Methods(
            [f"We imputed {how}, compatibly with the model (Bartlett et al., 2015)."],
            ["covariates are missing at random, given the outcomes and the other covariates"],
            "",
            [_REFERENCE],
        )
        _note_information(fits, notes)
        pooled = combined(fits, notes, methods)
        notes.entries += merged_notes(warned).entries
        return pooled


def _note_information(fits: Sequence[RegressionFit], notes: Notes) -> None:
    pooled: Any = combined(fits, Notes())
    shares = pd.Series(pooled._variance.share, pooled.params.index).iloc[pooled._terms].dropna()
    if shares.empty or (most := shares.max()) < _NOTABLE_SHARE:
        return
    text = f"About {most:.0%} of the information on '{shares.idxmax()}' is missing"
    if most > _DOUBTFUL_SHARE and len(fits) >= _FEWEST_TO_JUDGE:
        notes.add(
            f"{text}, so its estimate rests on the imputations more than on the data, and its "
            "limits may be too narrow. Check that values were seen with every outcome and group.",
            AssumptionWarning,
        )
    elif len(fits) < 100 * most:
        wanted = arguments(imputations=10 * int(np.ceil(10 * most)))
        notes.add(f"{text}. For results that change less with the seed, add {wanted}.")


_Found = tuple[RegressionFit, list[Withheld]]


@dataclass
class _Chains:
    """Gives imputations by their numbers, with the fit to each. All the chains have one start."""

    call: Call
    memory: Memory
    columns: Columns
    subjects: Ints  # the study's, among those of the `columns`
    sampler: Sampler
    start: State
    seed: int
    _last: dict[int, State] = field(default_factory=dict)  # by the number that follows

    def __call__(self, numbers: range) -> list[_Found]:
        return [self._fit(self._state(number)) for number in numbers]

    def _state(self, number: int) -> State:
        rng = stream(self.seed, number + 1)
        state = self._last.pop(number) if number % _IN_CHAIN else self.sampler.next(self.start, rng)
        self._last[number + 1] = state = self.sampler.next(state, rng)
        return state

    def _fit(self, state: State) -> _Found:
        sources, is_used = {}, np.zeros(len(self.columns.subjects), dtype=bool)
        is_used[self.subjects] = True
        for covariate, values in zip(self.sampler.covariates, state.values, strict=True):
            sources[covariate.name] = rows = self.columns.sources[covariate.name].copy()
            rows[self.subjects[covariate.missing]] = covariate.rows[values[covariate.missing]]
        return _fitted(self.call, Completed(self.columns.completed(sources, is_used), self.memory))


def _fitted(call: Call, data: Any) -> _Found:
    with quietly() as warned:
        return call.estimator(call.formula, data, **call.options), warned


def _at_random(columns: Columns, name: str, is_used: Bools, rng: np.random.Generator) -> Ints:
    source = columns.sources[name]
    if not (donors := source[is_used & (source >= 0)]).size:
        raise DataError(f"'{name}' has no values among the subjects who can be used. Check it.")
    return np.where(source < 0, rng.choice(donors, len(source)), source)


def _subjects_of(study: Study, number: Ints) -> Ints:
    """`number` has each row's subject."""
    subjects = np.zeros(len(study.conditions), dtype=np.intp)
    for cells in study.cells:
        for rows in cells.places.values():
            subjects[cells.subject] = number[rows]
    return subjects


def _refuse_in_arguments(columns: Columns, fit: RegressionFit) -> None:
    assert fit._source is not None
    given = fit._source.arguments.items()
    others = ("subset", "death_", "prevalent_")
    columns.refuse_other_uses({f"`{k}`": [x] for k, x in given if not k.startswith(others)})
