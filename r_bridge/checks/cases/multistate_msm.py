"""A multistate fit as msm takes it: to evaluate at our estimates, and to refit."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.models.multistate.chances import chances
from pymissurv.models.multistate.fit import MultistateFit
from pymissurv.studies.multistate.covariates import Covariates
from pymissurv.studies.multistate.histories import Histories

from ..case import Case, count
from ..reading import vector

_MOST_ROWS = 30_000
_LOG_LIKELIHOOD = 5e-8  # its tolerance
_SHARE = 0.01  # of a standard error: the tolerance of that error, and of its estimate
_VAGUE = 3  # a standard error of a log rate or of log odds
_TINY = 1e-100  # it stands for 0, whose log msm cannot take


def _error_chances(fit: MultistateFit) -> Floats:
    """Misreadings by rows."""
    model, point = fit._solution.model, fit._solution.best.point
    rows, found = np.arange(len(model.histories.is_test)), dict[str, Floats]()
    for choice in model.readings:
        values = chances(model, choice, rows, point)[0]
        found |= {block.name: values[k] for k, block in enumerate(choice.odds)}
    by_name = np.zeros((len(model.histories.misreadings), len(rows)))
    for k, each in enumerate(model.histories.misreadings):
        by_name[k] = found[each.name] if each.stated is None else each.stated
    return by_name * model.histories.is_test


def mean_errors(fit: MultistateFit) -> Floats:
    """By misreading, over the rows that can be misread."""
    return np.asarray(_error_chances(fit).sum(axis=1) / fit._solution.histories.is_test.sum())


def _first_chances(fit: MultistateFit) -> Floats:
    """Subjects by states."""
    model, histories = fit._solution.model, fit._solution.histories
    choice, found = model.first, np.ones(histories.first_states.shape)
    outcomes = [*(each.outcome for each in choice.odds), choice.reference]
    found[:, outcomes] = chances(
        model, choice, histories.rows.first[:-1], fit._solution.best.point
    )[0].T
    found = np.maximum(found, _TINY) * histories.first_states
    return np.asarray(found / found.sum(axis=1, keepdims=True))


def _mean_first_chances(fit: MultistateFit) -> Floats:
    """By state, among those whose first state is not known; or if there are none, 1s."""
    is_open = fit._solution.histories.first_states.sum(axis=1) > 1
    if not is_open.any():
        return np.ones(fit._solution.histories.diagram.size)
    means = _first_chances(fit)[is_open].mean(axis=0)
    return np.where(means > _TINY**0.5, means, 0)


def why_no_refit(fit: MultistateFit) -> str:
    histories = fit._solution.histories
    if len(histories.is_test) > _MOST_ROWS:
        return f"msm is slow with over {_MOST_ROWS:,} rows: cross-check a fit to a sample"
    if not fit.converged:
        return "there is no finite estimate"
    if not (histories.first_states @ _mean_first_chances(fit)).all():
        return "msm cannot condition on a first state whose chance among the others is 0"
    rates, odds = fit.rates(_midpoints(fit)), pd.concat([fit.misreadings, fit.first_states])
    if not odds_columns(histories):  # msm then holds a first state's chance at 0, as we do
        odds = odds[odds["estimate"].between(0, 1, inclusive="neither")]
    spreads = np.r_[rates["estimate"], odds["estimate"] * (1 - odds["estimate"])]
    errors = np.r_[rates["std_err"], odds["std_err"]]
    is_clear = ((errors > 0) & (errors < _VAGUE * spreads)).all()
    return (
        "" if is_clear else "a rate or a chance is at or near a bound, where two searches end apart"
    )


def _knots(fit: MultistateFit) -> Floats:
    return fit._solution.model.knots * fit._solution.model.unit


def _midpoints(fit: MultistateFit) -> Floats:
    ends = np.r_[fit._solution.model.start, _knots(fit), fit._solution.model.end]
    return np.asarray((ends[1:] + ends[:-1]) / 2)


def odds_columns(histories: Histories) -> dict[str, Floats]:
    formulas = {
        "p": histories.initial,
        "e": next((x.covariates for x in histories.misreadings), None),
    }
    return {
        f"{letter}{number}": column
        for letter, each in formulas.items()
        if isinstance(each, Covariates)
        for number, column in enumerate(each.matrix.T, 1)
    }


class _InMsm:
    """A fit's rows as msm takes them: ours, with one before each subject's first and one at each
    knot that is passed. For each, `row` is ours whose covariates hold, and `piece` counts the knots
    before its end. `states` is in msm's order, with the first states' reference first.
    """

    def __init__(self, fit: MultistateFit) -> None:
        histories, knots = fit._solution.histories, _knots(fit)
        rows, size, first = histories.rows, histories.diagram.size, histories.rows.first[:-1]
        is_other = np.arange(size) != fit._solution.model.first.reference
        self.states = np.argsort(is_other, kind="stable")
        number = np.argsort(self.states) + 1
        given = histories.misreadings
        errors = [k for k, x in enumerate(given) if x.stated is None or np.any(x.stated)]
        wrong = [(given[k].true, given[k].read) for k in errors]
        self.estimated = [given[k].stated is None for k in errors]
        self.errors, self.mean_errors = _error_chances(fit)[errors], mean_errors(fit)[errors]
        # With no error msm has no hidden first state, so it gets one that no reading is open to.
        if not wrong and (is_open := histories.first_states.sum(axis=1) > 1).any():
            wrong = [tuple(np.flatnonzero(histories.first_states[is_open.argmax()])[:2])]
            self.estimated, self.errors = [False], np.full((1, len(rows.time)), 0.1)
            self.mean_errors = self.errors[:, 0]
        self.wrong = number[np.array(wrong, dtype=np.intp)].reshape(-1, 2)

        until = np.where(rows.is_last, rows.time, np.roll(rows.time, -1))
        passed, knot = np.nonzero((rows.time[:, None] < knots) & (knots < until[:, None]))
        row = np.r_[first, np.arange(len(until)), passed]
        order = np.argsort(row, kind="stable")
        self.row, time = row[order], np.r_[rows.time[first], rows.time, knots[knot]][order]
        self.piece = np.searchsorted(knots * (1 + 1e-12), np.roll(time, -1))
        is_start = order < len(first)
        is_ours = ~is_start & (order < len(row) - len(passed))
        at_knots = np.ones((len(passed), size), dtype=bool)
        shown = np.vstack([histories.first_states, histories.shown, at_knots])[order][
            :, self.states
        ]
        sets, code = np.unique(shown, axis=0, return_inverse=True)
        is_coded = (shown.sum(axis=1) > 1) | (is_start & bool(wrong))
        columns = {
            "id": rows.subjects.of_row[self.row],
            "time": time,
            "state": 1 + np.where(is_coded, size + code.ravel(), shown.argmax(axis=1)),
            "sure": 1 - (is_ours & histories.is_test[self.row] & bool(errors)),
            "kind": 1 + 2 * (is_ours & rows.is_death[self.row]),
        }
        self.data = pd.DataFrame(columns)
        self.settings = {
            "size": str(size),
            "moves": _cells(number[np.array(histories.diagram.moves)]),
            "wrong": _cells(self.wrong),
            "sets": _list(vector((np.flatnonzero(each) + 1).tolist()) for each in sets),
        }


def _cells(pairs: Ints) -> str:
    return f"rbind({', '.join(map(vector, pairs.tolist()))})"


def _list(items: Iterable[str]) -> str:
    return f"list({', '.join(items)})"


def evaluated(fit: MultistateFit, what: str) -> Case:
    """The rates are built from the estimates as they are reported."""
    solution, rows = fit._solution, _InMsm(fit)
    histories, subject = solution.histories, rows.data["id"].to_numpy()
    first, weights = histories.rows.first[:-1], histories.weights.values
    rates = fit.rates(_midpoints(fit))["estimate"].to_numpy().reshape(-1, len(histories.covariates))
    columns = {"weight": weights[subject]}
    for k, (name, each) in enumerate(
        zip(histories.diagram.names, histories.covariates, strict=True)
    ):
        linear = each.matrix @ fit.params[[f"{name}[{x}]" for x in each.design.names]].to_numpy()
        linear += 0 if each.offset is None else each.offset
        linear -= np.average(linear[first], weights=weights)
        columns[f"move{k + 1}"] = (
            np.log(np.maximum(rates[rows.piece, k], _TINY)) + linear[rows.row] * each.used[rows.row]
        )
    errors = rows.errors[:, rows.row]
    for k, true in enumerate(rows.wrong[:, 0]):
        right = 1 - errors[rows.wrong[:, 0] == true].sum(axis=0)
        columns[f"odds{k + 1}"] = np.log(np.maximum(errors[k], _TINY) / np.maximum(right, _TINY))
    for k, each in enumerate(_first_chances(fit).T[rows.states]):
        columns[f"first{k + 1}"] = each[subject]
    outside = solution.likelihood.of_studies(solution.best.point).value
    values = {"log_likelihood": count(fit.log_likelihood - outside, "our estimates")}
    less = ", less that of its StudyCounts" * bool(outside)
    text = f"The likelihood of {what} at our estimates{less}, against msm."
    data, script = rows.data.assign(**columns), "msm_states msm_states_at"
    case = Case(text, script, data, values, _LOG_LIKELIHOOD, rows.settings, "msm's own ")
    return replace(case, from_reading=None, needs="msm")


def refitted(fit: MultistateFit, what: str) -> Case:
    """msm starts from coefficients of 0, and near our rates and chances."""
    model, histories, rows = fit._solution.model, fit._solution.histories, _InMsm(fit)
    columns, terms = odds_columns(histories), []
    numbers: dict[tuple[int, int], int] = {}  # moves that have one formula share its columns
    for each, baseline in zip(histories.covariates, model.baselines, strict=True):
        own = [
            f"x{numbers.setdefault((id(each), k), len(numbers) + 1)}"
            for k in range(len(each.design.names))
        ]
        columns |= dict(zip(own, each.matrix.T, strict=True))
        own += [f"after{k + 1}" for k in np.flatnonzero(np.isin(model.knots, baseline.inner_knots))]
        terms.append(f"c({', '.join(map(repr, own))})")
    data = rows.data.assign(
        **{name: x[rows.row] for name, x in columns.items()},
        **{f"after{k + 1}": 1 * (rows.piece > k) for k in range(len(model.knots))},
    )
    first = _mean_first_chances(fit)[rows.states]
    settings = rows.settings | {
        "terms": _list(terms),
        "rates": f"signif({vector(fit.rates()['estimate'])}, 1)",
        "estimated": f"c({', '.join(map(str, rows.estimated)).upper()})",
        "chances": f"{vector(rows.mean_errors.tolist())} * ifelse(estimated, 0.8, 1)",
        "first": f"sqrt({vector(first.tolist())})",
        "fits_first": str(len(fit.first_states) > 0 and (first > 0).sum() > 1).upper(),
    }
    values, tolerances = {"log_likelihood": count(fit.log_likelihood, "the maximum")}, {}
    for name, table in _estimates(fit, rows.states[first > 0]).items():
        allowed = _SHARE * table["std_err"].to_numpy()
        for key, column in [(name, "estimate"), (f"{name}_std_err", "std_err")]:
            if len(table) and key != "first_state_std_err":  # msm has none
                values[key] = table[column]
                tolerances[key] = allowed / np.fmax(table[column].abs().to_numpy(), 1)
    text, script = f"{what} refitted by msm.", "msm_states msm_states_fit"
    case = Case(text, script, data, values, _LOG_LIKELIHOOD, settings, "msm ", from_reading=None)
    return replace(case, needs="msm", tolerances=tolerances)


def _estimates(fit: MultistateFit, first_states: Ints) -> dict[str, pd.DataFrame]:
    """Those that msm gives too, in its order."""
    model, rates = fit._solution.model, fit.rates(_midpoints(fit))
    times = rates["time"].map(" at {:.6g}".format) if len(model.knots) else ""
    tables = {"rate": rates.set_index(rates["move"] + times)}
    tables["coefficient"] = fit.summary().loc[fit.hazard_ratios.index]
    with_formulas = odds_columns(model.histories)
    if "e1" not in with_formulas:
        tables["misreading"] = fit.misreadings.loc[[x.name for x in model.estimated]]
    if "p1" not in with_formulas and len(fit.first_states) and len(first_states) > 1:
        names = [model.histories.diagram.states[k] for k in first_states]
        tables["first_state"] = fit.first_states.loc[names]
    return tables
