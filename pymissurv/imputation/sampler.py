"""Draw the missing values compatibly with the model (Bartlett et al., 2015).

A subject's missing value x has the density

    p(x | the rest)  proportional to  L(their outcomes | x, z; theta)  f(x | z; phi),

where L is the model's own likelihood, z are the other covariates, and f is a regression. A
covariate that changes adds a factor: see `paths`. One cycle
draws theta, and then for each column phi and x. The parameters are drawn by a refit with the
Bayesian bootstrap's weights, which keeps them in their bounds and allows for clusters. Each x is
chosen from a few proposals of f, in proportion to L.

References
----------
Bartlett, J. W., Seaman, S. R., White, I. R. and Carpenter, J. R. (2015). Multiple imputation of
covariates by fully conditional specification: accommodating the substantive model. Statistical
Methods in Medical Research 24, 462-487.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.imputation.covariate import Covariate
from pymissurv.imputation.paths import Path
from pymissurv.imputation.study import Coder, Study
from pymissurv.inference.newton import maximise

_CANDIDATES, _FIRST_CANDIDATES = 4, 12
_STEPS, _NEAR = 4, 0.5  # of a refit, and the gain in log-likelihood at which it stops
_STAYING = 0.3  # about the share of values that a cycle leaves as they were
_MOST_SHARE = 0.9
# How much of the start may be left after the first cycles, and of one imputation in the next.
_OF_START, _OF_LAST = 0.005, 0.2


class State(NamedTuple):
    values: tuple[Ints, ...]  # by covariate and subject: the number of the value
    coded: tuple[Floats, ...]  # by design
    point: Floats


@dataclass(frozen=True)
class Sampler:
    study: Study
    coders: Sequence[Coder]
    covariates: Sequence[Covariate]
    complete: Floats  # subjects by the predictors that are never missing
    paths: Sequence[Path]

    def start(self, values: Sequence[Ints]) -> State:
        coded = [self._coded(x, np.arange(len(x.cells.subject)), values)[0] for x in self.coders]
        return State(tuple(values), tuple(coded), self.study.point)

    def settled(self, state: State, rng: np.random.Generator) -> State:
        """Far enough on to have forgotten `state`."""
        for _ in range(self._cycles_to(_OF_START)):
            state = self._cycle(state, _FIRST_CANDIDATES, rng)
        return state

    def next(self, state: State, rng: np.random.Generator) -> State:
        for _ in range(self._cycles_to(_OF_LAST)):
            state = self._cycle(state, _CANDIDATES, rng)
        return state

    def _cycles_to(self, remainder: float) -> int:
        return int(np.ceil(np.log(remainder) / np.log(self._memory)))

    @cached_property
    def _memory(self) -> float:
        """About how much of a parameter's error one cycle keeps: the share of its information that
        the incomplete subjects hold.
        """
        squares, shares = np.nan_to_num(self.study.scores**2), []
        for each in self.covariates:
            shares.append(len(each.missing) / len(squares))
            shares += [*squares[each.missing].sum(axis=0) / (squares.sum(axis=0) + 1e-300)]
        share = min(max(shares), _MOST_SHARE)
        return share + (1 - share) * _STAYING

    def _cycle(self, state: State, count: int, rng: np.random.Generator) -> State:
        likelihood = self.study.likelihood(state.coded, self._weights(rng))
        point = maximise(likelihood, state.point, likelihood.bounds, _STEPS, _NEAR).point
        state = state._replace(point=point)
        for number in range(len(self.covariates)):
            state = self._updated(state, number, count, rng)
        return state

    def _weights(self, rng: np.random.Generator) -> Floats:
        weights = np.zeros(sum(len(each.members) for each in self.study.pools))
        for each in self.study.pools:
            weights[each.members] = each.draw_smoothly(rng)
        return weights

    def _updated(self, state: State, number: int, count: int, rng: np.random.Generator) -> State:
        own, size = self.covariates[number], len(self.complete)
        parts = [
            self.complete,
            *(x.codes[y] for x, y in zip(self.covariates, state.values, strict=True)),
        ]
        before, after = parts[: number + 1], parts[number + 2 :]
        weights, missing = self._weights(rng)[:size], own.missing
        options, logs = own.candidates(
            state.values[number], np.hstack(before + after), weights, count, rng
        )
        for path in self.paths:
            of_path = path.fitted(np.hstack(parts), weights, missing)
            first, last = ([each[missing] for each in x] for x in (before, after))
            logs += [of_path(np.hstack([*first, own.codes[x], *last])) for x in options]
        values = list(state.values)
        values[number] = np.tile(state.values[number], (len(options), 1))
        values[number][:, missing] = options

        recoded = {}  # by design: the cells that change, and their terms for each candidate
        for place, coder in enumerate(self.coders):
            if coder.uses(own.name):
                cells = np.flatnonzero(own.observed[coder.cells.subject] < 0)
                terms, is_defined = self._coded(coder, cells, values)
                owners = np.searchsorted(missing, coder.cells.subject[cells])
                undefined, cell = np.nonzero(~is_defined.reshape(len(options), -1))
                logs[undefined, owners[cell]] = -np.inf
                recoded[place] = cells, owners, terms.reshape(len(options), len(cells), -1)

        def with_choice(choice: Ints) -> tuple[Floats, ...]:
            coded = list(state.coded)
            for place, (cells, owners, terms) in recoded.items():
                coded[place] = coded[place].copy()
                coded[place][cells] = terms[choice[owners], np.arange(len(cells))]
            return tuple(coded)

        for option, row in enumerate(logs):
            likelihood = self.study.likelihood(with_choice(np.full(len(missing), option)), None)
            row += likelihood.subject_values(state.point)[missing]
        logs[~np.isfinite(logs)] = -np.inf
        choice = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        # If this draw of the parameters rules out a subject's outcomes, their value stays.
        staying = (options == state.values[number][missing]).argmax(axis=0)
        choice = np.where(np.isfinite(logs.max(axis=0)), choice, staying)
        values[number] = state.values[number].copy()
        values[number][missing] = options[choice, np.arange(len(missing))]
        return State(tuple(values), with_choice(choice), state.point)

    def _coded(self, coder: Coder, cells: Ints, values: Sequence[Ints]) -> tuple[Floats, Bools]:
        """One covariate's `values` may have a row for each candidate. The cells then repeat."""
        count, subjects = max(len(np.atleast_2d(x)) for x in values), coder.cells.subject[cells]
        rows = {
            each.name: each.rows[np.broadcast_to(x[..., subjects], (count, len(cells))).ravel()]
            for each, x in zip(self.covariates, values, strict=True)
        }
        return coder.coded(np.tile(cells, count), rows)
