"""Whether one model is a special case of another, on the same data."""

import numpy as np

from pymissurv.arrays import Ints
from pymissurv.errors import AssumptionWarning, Notes
from pymissurv.models.multistate.model import Model
from pymissurv.studies.estimable import check_within, not_nested, same_subjects
from pymissurv.studies.multistate.covariates import Covariates
from pymissurv.studies.multistate.histories import Histories


def check_nested(smaller: Model, larger: Model, notes: Notes) -> None:
    small, large = smaller.histories, larger.histories
    subjects = same_subjects(small.rows.subjects.ids, large.rows.subjects.ids)
    rows, states = _same_rows(small, large, subjects)
    has_all = large.first_states[subjects][:, states]
    if not (
        np.array_equal(small.first_states, has_all)
        or (isinstance(small.initial, int) and (has_all >= small.first_states).all())
    ):
        raise not_nested(
            "one is conditional on the first readings, and the other is not. Mark the first rows "
            "as `gold` in both, or give the smaller fit a tiny stated chance of each misreading"
        )
    _check_terms(small.initial, large.initial, rows)
    for k, name in enumerate(small.diagram.names):
        if name not in large.diagram.names:
            raise not_nested(f"the larger model lacks the move '{name}'")
        other = large.diagram.names.index(name)
        _check_terms(small.covariates[k], large.covariates[other], rows)
        if not smaller.baselines[k].is_within(larger.baselines[other]):
            raise not_nested(
                f"the larger model's baseline for '{name}' cannot take the smaller's shape"
            )
    own, others = ({each.name: each for each in x.misreadings} for x in (small, large))
    on_edge = len(large.diagram.moves) > len(small.diagram.moves) or len(larger.first.odds) > len(
        smaller.first.odds
    )
    for name in own.keys() | others.keys():
        one, other_one = own.get(name), others.get(name)
        if (one and one.study) != (other_one and other_one.study):
            raise not_nested(f"they have different StudyCounts for '{name}'")
        stated, its_stated = (0.0 if x is None else x.stated for x in (one, other_one))
        if its_stated is None:
            is_same = not isinstance(stated, np.ndarray)
            on_edge |= is_same and stated == 0
            _check_terms(one and one.covariates, other_one and other_one.covariates, rows)
        else:
            its_stated = its_stated[rows] if isinstance(its_stated, np.ndarray) else its_stated
            is_same = stated is not None and bool(np.all(stated == its_stated))
        if not is_same:
            raise not_nested(f"the larger model cannot give '{name}' the smaller's chance")
    if on_edge:
        notes.add(
            "The smaller model puts a rate or a chance at 0, which is the edge of its range. So "
            "the p-value is too large, by a factor of 2 or more.",
            AssumptionWarning,
        )


def _same_rows(small: Histories, large: Histories, subjects: Ints) -> tuple[Ints, list[int]]:
    """Where each of the smaller fit's rows, and each of its states, is in the larger fit."""
    if set(small.diagram.states) != set(large.diagram.states):
        raise not_nested("they have different states")
    states = [large.diagram.states.index(each) for each in small.diagram.states]
    if not np.array_equal(np.diff(small.rows.first), np.diff(large.rows.first)[subjects]):
        raise not_nested("they use different rows")
    shift = large.rows.first[subjects] - small.rows.first[:-1]
    rows = np.arange(len(small.is_test)) + shift[small.rows.subjects.of_row]
    same = {
        "times": np.array_equal(small.rows.time, large.rows.time[rows]),
        "readings": np.array_equal(small.shown, large.shown[rows][:, states]),
        "deaths": np.array_equal(small.rows.is_death, large.rows.is_death[rows]),
        "gold rows": not small.misreadings or np.array_equal(small.is_test, large.is_test[rows]),
        "weights": np.array_equal(small.weights.values, large.weights.values[subjects]),
    }
    if unlike := [name for name, is_same in same.items() if not is_same]:
        raise not_nested(f"they have different {unlike[0]}")
    return rows, states


def _check_terms(small: object, large: object, rows: Ints) -> None:
    """Whatever is not `Covariates` has no terms."""
    given = [x for x in (small, large) if isinstance(x, Covariates)]
    if not given:
        return
    used = np.flatnonzero(small.used if isinstance(small, Covariates) else given[0].used[rows])
    matrices, offsets = [np.empty((len(used), 0))] * 2, [np.zeros(len(used))] * 2
    for k, (each, places) in enumerate(((small, used), (large, rows[used]))):
        if isinstance(each, Covariates):
            matrices[k] = each.matrix[places]
            offsets[k] = offsets[k] if each.offset is None else each.offset[places]
    names = small.design.names if isinstance(small, Covariates) else ()
    check_within(
        names, matrices[0], matrices[1], offsets[0] - offsets[1], np.zeros(len(used), dtype=np.intp)
    )
