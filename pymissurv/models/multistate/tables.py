"""The tables of rates, misreadings and first states, each estimate with its limits."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.states.model import Sightings
from pymissurv.engine.increments import InTime
from pymissurv.errors import Notes
from pymissurv.inference.intervals import rate_band
from pymissurv.models.multistate.chances import mean_chances
from pymissurv.models.multistate.model import Choice, Model
from pymissurv.models.multistate.solution import Solution, chance_band, groups_of
from pymissurv.studies.multistate.histories import Histories
from pymissurv.studies.multistate.rows import BLANK

COLUMNS = ["estimate", "std_err", "lower", "upper"]
_POINTS = 100


def observed_moves(histories: Histories) -> pd.DataFrame:
    rows, codes = histories.rows, list(histories.codes)
    reading = rows.reading.copy()
    if (is_unnamed := rows.is_death & (reading == BLANK)).any():
        name = " or ".join(np.array(histories.diagram.states)[histories.shown[is_unnamed.argmax()]])
        codes += [name] * (name not in codes)
        reading[is_unnamed] = codes.index(name)
    subject, reading = rows.subjects.of_row[reading != BLANK], reading[reading != BLANK]
    follows, counts = np.diff(subject) == 0, np.zeros((len(codes),) * 2)
    weights = np.ones(histories.n) if histories.weights.sampling else histories.weights.values
    np.add.at(counts, (reading[:-1][follows], reading[1:][follows]), weights[subject[1:][follows]])
    table = pd.DataFrame(
        counts.astype(int), pd.Index(codes, name="from"), pd.Index(codes, name="to")
    )
    return table.iloc[np.flatnonzero(counts.any(axis=1))]


def sightings(histories: Histories) -> Sightings:
    """A partly known state counts as the first that it may be."""
    plain, rows = histories.at_face_value, histories.rows
    state = plain.paths(plain.allowed)[0].argmax(axis=1)
    is_censored = ~histories.diagram.is_absorbing[state[rows.is_last]]
    weights, stratum = histories.weights.values, np.zeros(histories.n, np.intp)
    return Sightings(rows.subjects.of_row, rows.time, state, weights, stratum, is_censored)


def mean_covariates(model: Model) -> Floats:
    """Coded, and over the subjects' first rows."""
    first, weights = model.histories.rows.first[:-1], model.histories.weights.values
    return np.asarray(
        np.average(model.coded[: model.n_of_moves, first], axis=1, weights=weights)[:, None]
    )


def intensities(
    model: Model, coded: Floats, times: Floats | None, point: Floats
) -> tuple[Floats, Floats]:
    """By time and then by move, for one person; with no `times`, the means over the follow-up."""
    at = (np.array([model.start, model.end]) if times is None else times) / model.unit
    spans = (np.array([[0]]), np.array([[1]])) if times is None else None
    count, per = (1, model.end - model.start) if times is None else (len(at), model.unit)
    values = np.zeros((count, len(model.moves)))
    jacobian = np.zeros((count, len(model.moves), model.size))
    for k, (block, shape) in enumerate(zip(model.moves, model.baselines, strict=True)):
        increment = block.increment(coded.repeat(count, axis=1), InTime(shape, at, spans), point)
        increment.fill_jacobian(rows := np.empty((increment.columns.shape[1], count)))
        values[:, k], jacobian[:, k, increment.columns[0]] = increment.value, rows.T
    return values.ravel() / per, jacobian.reshape(-1, model.size) / per


def mean_rates(solution: Solution, point: Floats | None = None) -> Floats:
    """By move, over the follow-up and at the mean covariates."""
    model, point = solution.model, solution.best.point if point is None else point
    return intensities(model, mean_covariates(model), None, point)[0]


def rate_table(
    solution: Solution, times: Floats | None, newdata: Any, points: Floats | None, notes: Notes
) -> pd.DataFrame:
    model, names = solution.model, solution.histories.diagram.names
    coded, labels = mean_covariates(model), list[str]()
    if newdata is not None:
        new, labels = model.new_rows(newdata, notes, with_first=False)
        coded = model.coded_for(
            [x.covariates for x in new], [x.offset for x in new], with_first=False
        )
    tables = []
    for number in range(coded.shape[1]):
        found = solution.table(
            partial(intensities, model, coded[:, [number]], times), rate_band, points
        )
        if newdata is None:  # the mean covariates lie between a group with the move and one without
            is_lost = [solution.best.infinite[each.terms].any() for each in model.moves]
            found[:, np.resize(is_lost, found.shape[1])] = np.nan
        table: dict[str, Any] = {} if times is None else {"time": times.repeat(len(names))}
        table |= {
            "move": np.resize(names, found.shape[1]),
            **dict(zip(COLUMNS, found, strict=True)),
        }
        tables.append(pd.DataFrame(table | ({"strata": labels[number]} if labels else {})))
    return pd.concat(tables, ignore_index=True)


def rates_over_time(solution: Solution, points: Floats | None) -> dict[str, pd.DataFrame]:
    """By move: its rate in the middle of many short spans, each with a `start` and a `stop`."""
    model = solution.model
    ends = np.union1d(np.linspace(model.start, model.end, _POINTS), model.knots * model.unit)
    table = rate_table(solution, (ends[1:] + ends[:-1]) / 2, None, points, Notes())
    by_move = table.groupby("move", sort=False)
    return {str(move): rows.assign(start=ends[:-1], stop=ends[1:]) for move, rows in by_move}


def _chance_table(
    solution: Solution, wanted: Sequence[tuple[str, Choice, int, Ints]], points: Floats | None
) -> pd.DataFrame:
    """Each of those `wanted` is a name, a choice, the number of its outcome, and some rows."""

    def quantities(point: Floats) -> tuple[Floats, Floats]:
        values, jacobian = np.empty(len(wanted)), np.empty((len(wanted), len(point)))
        for k, (_, choice, number, rows) in enumerate(wanted):
            values[k], jacobian[k] = (
                x[number] for x in mean_chances(solution.model, choice, rows, point)
            )
        return values, jacobian

    names = [name for name, *_ in wanted]
    return pd.DataFrame(solution.table(quantities, chance_band, points).T, names, COLUMNS)


def misreading_table(solution: Solution, points: Floats | None) -> pd.DataFrame:
    wanted = [
        (name, choice, number, rows)
        for choice in solution.model.readings
        for number, block in enumerate(choice.odds)
        for name, rows in groups_of(solution.model, block, choice)
    ]
    return _chance_table(solution, wanted, points)


def first_state_table(solution: Solution, points: Floats | None) -> pd.DataFrame:
    model, choice, wanted = solution.model, solution.model.first, []
    outcomes = [*(each.outcome for each in choice.odds), choice.reference]
    for name, rows in groups_of(model, choice.odds[0], choice) if choice.odds else ():
        for state in sorted(outcomes):
            own = model.histories.diagram.states[state] + name.removeprefix(choice.odds[0].name)
            wanted.append((own, choice, outcomes.index(state), rows))
    return _chance_table(solution, wanted, points).rename_axis("state")


def state_probabilities(solution: Solution, index: pd.Index) -> pd.DataFrame:
    """`index` has the user's labels for the table's rows."""
    histories, rows = solution.histories, solution.histories.rows
    given = {
        "id": rows.subjects.ids[rows.subjects.of_row],
        "time": rows.time,
        "reading": pd.Categorical.from_codes(rows.reading, pd.Index(histories.codes)),
    }
    chances = solution.likelihood.state_chances(solution.best.point)[1]
    table = pd.concat(
        [pd.DataFrame(given), pd.DataFrame(chances, columns=histories.diagram.states)], axis=1
    )
    order = np.flatnonzero(~rows.is_added)[np.argsort(rows.places[~rows.is_added])]
    return table.iloc[order].set_axis(index[rows.places[order]])
