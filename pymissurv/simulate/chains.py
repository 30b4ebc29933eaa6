"""Subjects who move between states, which are read, perhaps wrongly, at their visits."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.arguments import as_count, as_positive, as_proportion
from pymissurv.errors import DataError
from pymissurv.studies.multistate.diagram import Diagram

_STAGED = {"1 -> 2": 0.1, "2 -> 3": 0.25, "1 -> 4": 0.04, "2 -> 4": 0.05, "3 -> 4": 0.3}


def stages(
    n: int,
    *,
    rates: Mapping[str, float] | None = None,
    misread: Mapping[str, float] | None = None,
    hazard_ratios: Mapping[str, float] | None = None,
    shapes: Mapping[str, float] | None = None,
    deaths: Iterable[int | str] | None = None,
    initial: Mapping[Any, float] | None = None,
    gap: float = 1.0,
    follow_up: float = 10.0,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate visits to subjects who move between states, as `multistate` models them.

    Parameters
    ----------
    n : int
        Subjects. Their `x` alternates between 0 and 1.
    rates : mapping, optional
        From arrows, such as "1 -> 2" or "2 <-> 3", to intensities. By default 1 -> 2 -> 3 have 0.1
        and 0.25, and those three states lead to 4 at 0.04, 0.05 and 0.3.
    misread : mapping, optional
        From misreadings, such as "1 as 2", to their chances.
    hazard_ratios, shapes : mapping, optional
        From arrows to numbers, which are otherwise 1. At time t a move has the intensity
        rate * hazard_ratio**x * shape * t**(shape - 1).
    deaths : list, optional
        The states whose time is recorded exactly, in a last row. By default, all with no way out.
    initial : mapping, optional
        From states to their chances at time 0. By default everyone is in the first state that has
        a way out, and the first row is never misread.
    gap, follow_up : float
        Visits are 0.5 to 1.5 times `gap` apart, from time 0. The living have a last at `follow_up`.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        One row a visit or death: `id`, `time`, `state` as read, `true_state`, `gold` (1 on the
        first row if there is no `initial`) and `x`. States are integers if all can be, or text.

    Examples
    --------
    >>> import pymissurv as pm
    >>> visits = pm.simulate.stages(500, misread={"1 as 2": 0.05, "2 as 1": 0.15}, seed=1)
    >>> sorted(visits.query("true_state == 1")["state"].unique().tolist())
    [1, 2]
    """
    n, rng = as_count(n, "n", minimum=1), np.random.default_rng(seed)
    gap, follow_up = as_positive(gap, "gap"), as_positive(follow_up, "follow_up")
    rates = _mapping(_STAGED if rates is None else rates, "rates")
    diagram = Diagram.read(list(rates), argument="rates")
    rate, shape = _by_move(diagram, rates, "rates"), _by_move(diagram, shapes, "shapes")
    ratio = _by_move(diagram, hazard_ratios, "hazard_ratios")
    is_death = _deaths(diagram, deaths)
    readings, start = _readings(diagram, misread, is_death), _start(diagram, initial, is_death)
    source, target = np.transpose(diagram.moves)
    x = np.arange(n) % 2

    def next_move(who: Ints, since: Floats) -> tuple[Floats, Ints]:
        """Each open move waits on its own cumulative intensity, and the soonest is made."""
        waits = rng.exponential(size=(len(who), len(rate))) / (rate * ratio ** x[who, None])
        with np.errstate(over="ignore"):
            times = (since[:, None] ** shape + waits) ** (1 / shape)
        times[state[who, None] != source] = np.inf
        return times.min(axis=1), target[times.argmin(axis=1)]

    who, now, state = np.arange(n), np.zeros(n), rng.choice(diagram.size, n, p=start)
    when, to = next_move(who, now)
    rows = [(who, now[who], state[who])]
    while len(who):
        now[who] = np.minimum(now[who] + gap * rng.uniform(0.5, 1.5, len(who)), follow_up)
        moving = who
        while len(moving := moving[when[moving] <= now[moving]]):
            state[moving] = to[moving]
            now[moving] = np.where(is_death[to[moving]], when[moving], now[moving])
            when[moving], to[moving] = next_move(moving, when[moving])
        rows.append((who, now[who], state[who]))
        who = who[(now[who] < follow_up) & ~is_death[state[who]]]

    subject, time, true = (np.concatenate(each) for each in zip(*rows, strict=True))
    is_gold = (np.arange(len(time)) < n) & (initial is None)
    read = (rng.random((len(time), 1)) >= readings.cumsum(axis=1)[true, :-1]).sum(axis=1)
    labels = np.array(diagram.states)
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", each) for each in diagram.states):
        labels = labels.astype(np.int64)
    table = {"id": subject + 1, "time": time, "state": labels[np.where(is_gold, true, read)]}
    table |= {"true_state": labels[true], "gold": is_gold.astype(int), "x": x[subject]}
    return pd.DataFrame(table).sort_values("id", kind="stable", ignore_index=True)


def _mapping(given: Mapping[Any, float] | None, name: str) -> Mapping[Any, float]:
    if given is None or (isinstance(given, Mapping) and (given or name != "rates")):
        return given or {}
    key = {"misread": "'1 as 2'", "initial": "1"}.get(name, "'1 -> 2'")
    raise DataError(f"`{name}` must be a mapping such as {{{key}: 0.5}}, not {given!r}.")


def _by_move(diagram: Diagram, given: Mapping[str, float] | None, name: str) -> Floats:
    found = diagram.by_move(_mapping(given, name), name)
    return np.array([as_positive(found.get(k, 1), name) for k in range(len(diagram.moves))])


def _deaths(diagram: Diagram, deaths: Iterable[int | str] | None) -> Bools:
    if deaths is None:
        return diagram.is_absorbing
    listed = [deaths] if np.isscalar(deaths) else deaths
    is_death = np.isin(range(diagram.size), [diagram.number(each, "deaths") for each in listed])
    if left := diagram.listed(is_death & ~diagram.is_absorbing):
        raise DataError(f"`rates` has a move out of {left}. Drop it, or take that out of `deaths`.")
    return is_death


def _readings(diagram: Diagram, misread: Mapping[str, float] | None, is_death: Bools) -> Floats:
    chances = np.zeros((diagram.size, diagram.size))
    for text, chance in _mapping(misread, "misread").items():
        if is_death[list(pair := diagram.misreading(text))].any():
            raise DataError(f"{text!r} misreads a death. Drop it, or take that out of `deaths`.")
        chances[pair] = as_proportion(chance, "misread", zero=True, one=True)
    if over := diagram.listed(chances.sum(axis=1) > 1 + 1e-9):
        raise DataError(f"The chances in `misread` add to more than 1 for {over}. Lower them.")
    return np.asarray(chances + np.diag(1 - chances.sum(axis=1)))


def _start(diagram: Diagram, initial: Mapping[Any, float] | None, is_death: Bools) -> Floats:
    start = np.zeros(diagram.size)
    start[np.argmin(diagram.is_absorbing)] = initial is None
    for state, chance in _mapping(initial, "initial").items():
        number = diagram.number(state, "initial")
        start[number] = as_proportion(chance, "initial", zero=True, one=True)
    if abs(start[~is_death].sum() - 1) > 1e-6 or start[is_death].any():
        raise DataError("The chances in `initial` must add to 1, with none in `deaths`.")
    return np.asarray(start / start.sum())
