"""Say what the data leave open, and where the model does not suit them."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from pymissurv.arrays import Floats
from pymissurv.errors import (
    AccuracyWarning,
    BoundaryWarning,
    ConvergenceWarning,
    Notes,
    first_few,
    listed,
    quoted_names,
)
from pymissurv.inference.profile.limits import likelihood_floor
from pymissurv.models.multistate.chances import mean_chances
from pymissurv.models.multistate.likelihood import Likelihood, first_pieces
from pymissurv.models.multistate.model import Model
from pymissurv.models.multistate.solution import Solution, groups_of
from pymissurv.models.multistate.solve import fast_as_well
from pymissurv.models.multistate.tables import mean_rates
from pymissurv.studies.repeated.options import BaselineChoice

# A misreading is confused with a move if its chance could be this much higher or lower, and the
# move's rate would then differ by such a factor.
_SHIFT, _FACTOR = 0.15, 2
_CLEAR_ERROR = 0.04  # of a chance: with a smaller one, the shift is not tried
_BY_CHANCE = 0.001
_TELL_APART = (
    "State the misreadings, give StudyCounts for them, mark `gold` rows, or add readings that are "
    "close together in time."
)


def check_solution(solution: Solution, notes: Notes) -> None:
    _note_infinite(solution, notes)
    _note_unbounded(solution, notes)
    _note_zeros(solution, notes)
    _note_unidentified(solution, notes)
    if solution.model.misread:
        _note_confusion(solution, notes)
        _note_unlikely_readings(solution, notes)


def _note_infinite(solution: Solution, notes: Notes) -> None:
    best, names = solution.best, solution.names
    for block in solution.model.blocks:
        for place in np.r_[block.terms][best.infinite[block.terms]]:
            fix = "Leave that term out of its formula"
            if block in solution.model.moves:
                own = {block.name: "~ <the other terms>"}
                fix = f"Give that move its own formula, with {own} in `transitions`"
            notes.add(
                f"The coefficient '{names[place]}' is "
                f"{'plus' if best.point[place] > 0 else 'minus'} infinity: the likelihood keeps "
                "rising as it grows, as when a group never makes a move. Its estimate and error "
                f"mean nothing; the other estimates are those at the limit. {fix}. "
                "`profile_intervals` gives any finite limit.",
                ConvergenceWarning,
            )
    if fast := [x.name for x in solution.model.moves if best.infinite[x.levels].any()]:
        notes.add(
            f"The rate of {first_few(map(repr, fast))} is infinite, or too fast for readings this "
            "far apart to measure. Its estimate and error mean nothing. Merge the states that it "
            "joins.",
            ConvergenceWarning,
        )
    if not best.converged and not best.infinite.any():
        notes.add(
            "The search for the maximum did not converge, so no result can be relied on. Simplify "
            "the model: fewer terms, moves or estimated misreadings.",
            ConvergenceWarning,
        )


def _note_unbounded(solution: Solution, notes: Notes) -> None:
    model, best, bounds = solution.model, solution.best, solution.likelihood.bounds
    floor = likelihood_floor(best.log_likelihood, 0.95)
    for block, shape in zip(model.moves, model.baselines, strict=True):
        last = block.levels.stop - 1
        if (
            not shape.is_linear
            and not bounds.interior(best.point)[last]
            and not solution.is_never(block)
        ):
            notes.add(
                f"The Weibull shape of '{block.name}' stopped at its limit, {best.point[last]:g}. "
                "A Weibull counts from time 0: move the origin of `time` to where the risk begins, "
                "or choose another baseline for that move.",
                BoundaryWarning,
            )
        if (
            best.converged
            and not best.unidentified.any()
            and fast_as_well(solution.likelihood, best, block, floor, vague=0.5)
        ):
            notes.add(
                f"The rate of '{block.name}' is so fast, for readings this far apart, that one ten "
                "times as fast fits nearly as well. Do not rely on its upper limit. Consider "
                "merging the states that it joins.",
                BoundaryWarning,
            )


def _note_zeros(solution: Solution, notes: Notes) -> None:
    model, is_zero = solution.model, solution.is_zero
    if never := [each.name for each in model.moves if solution.is_never(each)]:
        notes.add(
            f"The rate of {first_few(map(repr, never))} is estimated at 0: the data need no such "
            "move. The other errors take that as known.",
            BoundaryWarning,
        )
    for blocks, warning in ((model.misread, BoundaryWarning), (model.first.odds, None)):
        names = [
            x.name if x.scaling else solution.names[k]
            for x in blocks
            for k in np.r_[x.levels]
            if is_zero[k]
        ]
        if names:
            notes.add(
                f"The chance of {first_few(map(repr, names))} is estimated at 0. The other errors "
                "take that as known.",
                warning,
            )


def _note_unidentified(solution: Solution, notes: Notes) -> None:
    if not (is_lost := solution.best.unidentified).any():
        return
    likelihood = solution.likelihood
    text = (
        f"The data do not determine {quoted_names(solution.names, is_lost, limit=12)}: other "
        "values fit equally well, so their estimates and errors mean nothing. "
    )
    if is_lost[likelihood.accuracies].any() and is_lost[likelihood.accuracies.stop :].any():
        text += f"Moves and misreadings cannot be told apart. {_TELL_APART}"
    else:
        text += "Leave out the moves, terms or misreadings that the data do not show."
    notes.add(text, ConvergenceWarning)


def _note_confusion(solution: Solution, notes: Notes) -> None:
    """Fast moves to and fro look like errors. So hold each misreading elsewhere, and see."""
    best, places = solution.best, np.r_[solution.likelihood.accuracies]
    if best.unidentified[places].any():
        return
    chances = solution.likelihood.typical_accuracies(best.point)
    errors = np.sqrt(np.maximum(np.diag(best.inverse_information)[places], 0)) * (1 - chances) ** 2
    is_stuck = solution.is_zero[solution.likelihood.baselines].any() or not best.converged
    tried = (errors > _CLEAR_ERROR) | (errors == 0) | (is_stuck & (errors > _CLEAR_ERROR / 2))
    if best.rival is not None:
        tried |= np.abs(best.rival - chances) > _SHIFT / 2
    floor, misreadings, moves = likelihood_floor(best.log_likelihood, 0.95), [], []
    for place, chance in zip(places[tried].tolist(), chances[tried], strict=True):
        for other in (x for x in (chance - _SHIFT, chance + _SHIFT) if -_SHIFT / 3 < x < 1):
            refit = solution.rough.profile(place).at(max(other, 0) / (1 - other))
            if refit.value > floor and (changed := _changed_moves(solution, refit.point)):
                misreadings.append(repr(solution.names[place].removesuffix("[Intercept]")))
                moves += changed
                break
    if misreadings:
        notes.add(
            f"The data can hardly tell the misreading {listed(misreadings)} from the move "
            f"{listed(list(dict.fromkeys(moves)))}: with a chance that differs by {_SHIFT} and a "
            f"rate that differs by a factor of {_FACTOR} or more, they fit nearly as well. So the "
            f"limits may mislead. {_TELL_APART}",
            AccuracyWarning,
        )
    elif best.rival is not None:
        pairs = (f"'{x}' {y:.2f}" for x, y in zip(solution.names[places], best.rival, strict=True))
        notes.add(
            "The likelihood has another maximum that is nearly as high, with about "
            f"{first_few(pairs)}. The limits leave it out. {_TELL_APART}",
            AccuracyWarning,
        )


def _changed_moves(solution: Solution, other: Floats) -> list[str]:
    """Of the moves between states that can be read as each other."""
    model, rates = solution.model, np.array([mean_rates(solution), mean_rates(solution, other)])
    pairs = {frozenset((each.true, each.read)) for each in model.estimated}
    changed = (rates.max(axis=0) > _FACTOR * rates.min(axis=0)) & [
        frozenset(x) in pairs for x in model.histories.diagram.moves
    ]
    return [repr(model.moves[k].name) for k in np.flatnonzero(changed)]


def _note_unlikely_readings(solution: Solution, notes: Notes) -> None:
    model = solution.model
    for choice in model.readings:
        for number, block in enumerate(choice.odds):
            if (
                solution.best.point[block.levels].min() < 0.5
                or model.estimated[model.misread.index(block)].study
            ):
                continue
            found = [
                mean_chances(model, choice, x, solution.best.point)[0]
                for _, x in groups_of(model, block, choice)
            ]
            if all(each[number] > each[-1] for each in found):
                notes.add(
                    f"'{block.name}' is estimated to be likelier than a correct reading of that "
                    "state. Unless the test is that poor, the states do not mean what their labels "
                    f"say. {_TELL_APART}",
                    AccuracyWarning,
                )


def changing_rates(solution: Solution) -> list[str]:
    """A note on the constant rates that a score test, against a Weibull shape, rejects."""
    histories, model = solution.histories, solution.model
    tested = [
        k
        for k, x in enumerate(histories.baselines)
        if x.kind == "exponential" and not solution.is_never(model.moves[k])
    ]
    if not tested or not solution.best.converged or solution.best.unidentified.any():
        return []
    kinds = tuple(
        BaselineChoice("weibull") if k in tested else x for k, x in enumerate(histories.baselines)
    )
    larger = Model(replace(histories, baselines=kinds))
    shapes = np.array([larger.moves[k].levels.stop - 1 for k in tested])
    point = np.insert(solution.best.point, shapes - np.arange(len(shapes)), 1)
    likelihood = Likelihood.of(larger, first_pieces(larger))
    scores, weights = likelihood.subject_scores(point), likelihood.weights
    # Less their regression on the other scores, by the information that the scores imply.
    others = np.delete(scores, shapes, axis=1)[:, solution.likelihood.free(solution.best.point)]
    root = np.sqrt(weights)[:, None]
    own = (
        scores[:, shapes]
        - others @ np.linalg.lstsq(others * root, scores[:, shapes] * root, rcond=None)[0]
    )
    totals = own * root if solution.sandwich is None else solution.sandwich.totals(own)
    p_values = chdtrc(
        1, (weights @ scores[:, shapes]) ** 2 / np.maximum((totals**2).sum(axis=0), 1e-300)
    )
    if not (is_rejected := p_values < _BY_CHANCE / len(tested)).any():
        return []
    moves = [model.moves[k].name for k in np.array(tested)[is_rejected]]
    return [
        f"The rate of {first_few(map(repr, moves))} seems to change with time (score test, p < "
        f"{_BY_CHANCE}), though the model holds it constant. Try baseline='weibull' or 'spline', "
        "and compare with `likelihood_ratio_test`."
    ]
