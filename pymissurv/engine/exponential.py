"""The chances of going from state to state over a span of time, as arguments of the engine.

symbol    meaning
u_k       the integral of the intensity of move k over the span
E_k       1 at that move's source and target, and -1 on its source's diagonal
P         exp(sum of u_k E_k)
W         the adjoints of P

P is found by scaling and squaring a Taylor series, with the diagonal shifted as in uniformisation,
so that no term is negative. That needs no distinct eigenvalues, and its cost grows only with the
logarithm of the fastest rate. Derivatives come from the same sums and products on numbers with
infinitesimal parts: with a part d_k E_k for each move, the part d_k of the result is dP/du_k. With
a further part e W', the part e d_l is G_l, and the second derivative of sum(W * P) in u_k and u_l
is the trace of E_k G_l.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.engine.moves import Argument, Factor, Move, identity
from pymissurv.threads import cached_unlocked

_PRECISION = (1e-15, 1e-10, 1e-6)  # of the values, and of their first and second derivatives


@dataclass(frozen=True)
class Flow:
    """Which `moves` there are, each a source and a target, among `size` states.

    No chances are given for the `unseen` states, which must be absorbing. The last `tallies` moves
    take nothing from their sources, and have no parameters: their targets add up time.
    """

    size: int
    moves: tuple[tuple[int, int], ...]
    unseen: tuple[int, ...] = ()
    tallies: int = 0

    @property
    def n_varying(self) -> int:
        return len(self.moves) - self.tallies


@dataclass(frozen=True)
class _Plan:
    """What `exponentials` needs for one order of derivative. Arrays of places are parts by states
    by states. The parts are the value, each d_k, then e, and each e d_k.
    """

    n_entries: int  # which is also the place of those that are always 0
    places: Ints
    generator_places: Ints
    constants: Floats  # the generator's entries that are those of an E_k, and otherwise 0
    by_generator: Ints
    by_itself: Ints
    chances: Ints
    longest_path: int


@lru_cache(maxsize=64)
def _plan(flow: Flow, order: int) -> _Plan:
    size, count = flow.size, flow.n_varying
    n_parts, states = (1, 1 + count, 2 + 2 * count)[order], np.arange(size)
    is_seen, given = ~np.isin(states, flow.unseen), np.zeros((n_parts, size, size), dtype=bool)
    given[0] = np.eye(size)
    for k, (source, target) in enumerate(flow.moves):
        for part in (0, 1 + k) if order and k < count else (0,):
            given[part, source, [source, target]] = True
    paths = [np.linalg.matrix_power(given[0], k) for k in range(size)]
    products = [(0, 0, 0), *(x for k in range(1, n_parts) for x in ((k, k, 0), (k, 0, k)))]
    if order == 2:
        given[1 + count] = paths[-1].T & is_seen[:, None]
        for k in range(1, 1 + count):
            products += [(1 + count + k, 1 + count, k), (1 + count + k, k, 1 + count)]
    given[1:] &= is_seen
    found = given.copy()
    found[0] = paths[-1]
    for part, left, right in products * 2:
        found[part] |= found[left] @ found[right] & (is_seen | (part == 0))

    def numbered(is_there: Bools) -> Ints:
        places = is_there.cumsum().reshape(is_there.shape) - 1
        return np.asarray(np.where(is_there, places, is_there.sum()))

    def table(factor: Bools) -> Ints:
        terms, of_factor = [], numbered(factor)
        for part, left, right in products:
            i, j, k = np.nonzero(found[left][:, :, None] & factor[right] & found[part][:, None])
            terms.append([places[part, i, k], places[left, i, j], of_factor[right, j, k]])
        return _in_threes(np.hstack(terms).T, fillers=(found.sum(), factor.sum()))

    places, tallied = numbered(found), [target for _, target in flow.moves[count:]]
    is_tally = np.isin(states, tallied)
    chances = np.where(is_tally[:, None] == is_tally, places[0], found.sum())
    longest = sum(not np.array_equal(each, paths[-1]) for each in paths)
    constants = np.zeros(given.shape)
    constants[1 : 1 + count] = given[1 : 1 + count] * (1 - 2 * np.eye(size))
    tables = numbered(given), np.append(constants[given], 0), table(given), table(found)
    return _Plan(int(found.sum()), places, *tables, chances, longest)


def _in_threes(terms: Ints, fillers: tuple[int, int]) -> Ints:
    """From a row for each term of a product, with its three entries, to the kernel's table."""
    terms = terms[np.argsort(terms[:, 0], kind="stable")]
    rank = np.arange(len(terms)) - np.searchsorted(terms[:, 0], terms[:, 0])
    row = np.cumsum(rank % 3 == 0) - 1
    table = np.tile(fillers, (row[-1] + 1, 4, 1))
    table[row, 0], table[row, 1 + rank % 3] = np.column_stack([terms[:, 0], rank > 2]), terms[:, 1:]
    return table.reshape(-1, 8)


class Transitions:
    """P for some distinct spans, from each move's argument u_k. `index` has each cell's span."""

    def __init__(self, flow: Flow, arguments: Sequence[Argument], index: Ints) -> None:
        self.flow, self.index, self._arguments = flow, index, arguments
        places = _plan(flow, 0).places[0]
        is_entry = places < _plan(flow, 0).n_entries
        is_entry[:, flow.unseen] = False
        self.pairs = np.nonzero(is_entry)
        self._values = self._exponentials(0, places[self.pairs])
        self._adjoints: dict[int, Floats] = {}

    def matrices(self) -> Floats:
        """Cells by states by states."""
        matrices = np.zeros((self._values.shape[1], self.flow.size, self.flow.size))
        matrices[:, self.pairs[0], self.pairs[1]] = self._values.T
        return matrices[self.index]

    def moves(self) -> tuple[list[Move], dict[int, Move]]:
        """They multiply a chain's states by P, by way of as many spare states after those.

        Each state's last move comes again, by state: what it carries is the new value.
        """
        size, states = self.flow.size, np.unique(self.pairs[1]).tolist()
        moves = [Move(size + state, size + state, constant=0.0) for state in states]
        for number, (source, target) in enumerate(zip(*self.pairs, strict=True)):
            entry = _Entry(self, number, self._values[number].take(self.index))
            moves.append(Move(source, size + target, [Factor(identity, entry)]))
        moves += [Move(state, state, constant=0.0) for state in states]
        arrivals = {state: Move(size + state, state) for state in states}
        return [*moves, *arrivals.values()], arrivals

    def columns_of(self, entry: int) -> Ints:
        """The parameters on which an entry depends."""
        return np.asarray(self._columns[0][self._rows[entry]])

    def jacobian_of(self, entry: int) -> Floats:
        """Those parameters by spans."""
        rows = self._rows[entry]
        return np.asarray(self._first[entry, self._columns[1][rows]] * self._jacobian[rows])

    def add_curvature(self, entry: int, adjoints: Floats, hessian: Floats) -> None:
        """The entries share their work, so it is done when the last of them comes."""
        self._adjoints[entry] = sum_by(self.index, adjoints, self._values.shape[1])
        if len(self._adjoints) < len(self._values):
            return
        weights = np.array([self._adjoints.pop(k) for k in range(len(self._values))])
        count, (columns, move) = self.flow.n_varying, self._columns
        sources, targets = np.transpose(self.flow.moves[:count])
        places = _plan(self.flow, 2).places[1 + count :]
        wanted = np.array([places[:, targets, sources], places[:, sources, sources]])
        arriving, leaving = self._exponentials(2, wanted, weights)
        arriving -= leaving
        first, second, blocks = arriving[0], arriving[1:], []
        for k, argument in enumerate(self._arguments[:count]):
            argument.add_curvature(first[k], hessian)
            blocks.append(self._jacobian[move == k] @ (self._jacobian * second[k, move]).T)
        np.add.at(hessian, (columns[:, None], columns), np.vstack(blocks))

    @cached_unlocked
    def _columns(self) -> tuple[Ints, Ints]:
        """For each row of the arguments' Jacobian: its parameter, and its move."""
        columns = [each.columns.ravel() for each in self._arguments[: self.flow.n_varying]]
        return np.concatenate(columns), np.repeat(np.arange(len(columns)), list(map(len, columns)))

    @cached_unlocked
    def _jacobian(self) -> Floats:
        jacobian, first = np.empty((len(self._columns[1]), self._values.shape[1])), 0
        for argument in self._arguments[: self.flow.n_varying]:
            argument.fill_jacobian(jacobian[first : (first := first + argument.columns.size)])
        return jacobian

    @cached_unlocked
    def _first_places(self) -> Ints:
        return np.asarray(_plan(self.flow, 1).places[1:, self.pairs[0], self.pairs[1]].T)

    @cached_unlocked
    def _rows(self) -> Bools:
        """Entries by the rows of the arguments' Jacobian: whether the one depends on the other."""
        return self._first_places[:, self._columns[1]] < _plan(self.flow, 1).n_entries

    @cached_unlocked
    def _first(self) -> Floats:
        """dP/du: entries by moves by spans."""
        return self._exponentials(1, self._first_places)

    @cached_unlocked
    def _shifted(self) -> tuple[Floats, Floats]:
        """The value of the generator, as its entries by spans; and the shift of its diagonal."""
        at, values = _plan(self.flow, 0).generator_places[0], [x.value for x in self._arguments]
        generator = np.zeros((at.max() + 1, len(values[0])))
        leaving = np.zeros((self.flow.size, len(values[0])))
        for k, (source, target) in enumerate(self.flow.moves):
            generator[at[source, target]] = values[k]
            if k < self.flow.n_varying:
                leaving[source] += values[k]
        shift = leaving.max(axis=0)
        generator[at.diagonal()] = shift - leaving
        return generator[: at[-1, -1] + 1], shift

    def _exponentials(self, order: int, wanted: Ints, adjoints: Floats | None = None) -> Floats:
        from pymissurv.engine.squaring import exponentials  # which loads numba

        plan, count, (values, shift) = _plan(self.flow, order), self.flow.n_varying, self._shifted
        at, generator = plan.generator_places, np.empty((len(plan.constants), len(shift)))
        generator[: len(values)] = values
        generator[len(values) :] = plan.constants[len(values) :, None]
        if adjoints is not None:
            generator[at[1 + count, self.pairs[1], self.pairs[0]]] = adjoints
        out, diagonal = np.empty((wanted.size, len(shift))), plan.places[0].diagonal().copy()
        tables = (plan.by_generator, plan.by_itself, diagonal, plan.chances, wanted.flatten())
        exponentials(generator, shift, *tables, _PRECISION[order], plan.longest_path + order, out)
        return out.reshape(*wanted.shape, len(shift))


@dataclass(frozen=True, eq=False)
class _Entry:
    """An `Argument` that is one entry of P."""

    transitions: Transitions
    number: int
    value: Floats

    @cached_unlocked
    def columns(self) -> Ints:
        return self.transitions.columns_of(self.number)

    def fill_jacobian(self, out: Floats) -> None:
        self.transitions.jacobian_of(self.number).take(self.transitions.index, 1, out, "clip")

    def add_curvature(self, adjoints: Floats, hessian: Floats) -> None:
        self.transitions.add_curvature(self.number, adjoints, hessian)
