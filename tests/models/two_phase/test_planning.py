"""plan_validation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from benchmarks.papers.two_phase import planning
from pymissurv.models.two_phase.planning import _neyman
from tests.support.two_phase import FORMULA, GOLD

WHOLE = pm.simulate.chart_review(2000, reviews=2000, seed=5).rename(index="P{}".format)


def showing(rows):
    return WHOLE.assign(**WHOLE.loc[rows, ["gold_time", "gold_status"]])


def plan(data=WHOLE, **options):
    return pm.plan_validation(FORMULA, data, **{"term": "x", "n": 300, "seed": 1} | options)


@pytest.mark.parametrize("seed", range(5))
def test_the_allocation_is_the_best_in_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    sizes, spread, done = np.array([1, 6, 12, 20]), rng.exponential(size=4), np.array([0, 3, 0, 0])
    every = np.array(
        [x for x in product([1], range(3, 7), range(2, 13), range(2, 21)) if sum(x) == 22]
    )
    best = every[((sizes * spread) ** 2 / every).sum(axis=1).argmin()]
    assert _neyman(22, sizes, spread, done).tolist() == best.tolist()


def test_the_strata_follow_the_dfbetas_of_coxph(r):
    own = plan()
    dfbeta = pd.Series(
        r.numbers(f'resid(coxph({FORMULA}, d), "dfbeta")[, 1]', d=WHOLE), WHOLE.index
    )
    bands = dfbeta.groupby(WHOLE["status"]).transform(pd.qcut, [0, 0.1, 0.5, 0.9, 1], labels=False)
    assert (own.strata.cat.codes == 4 * WHOLE["status"] + bands).all()
    assert own.strata[own.rows].value_counts(sort=False).tolist() == own.allocation["n"].tolist()
    assert len(set(own.rows)) == 300
    assert own.rows.equals(plan().rows)
    assert not own.rows.equals(plan(seed=2).rows)


def test_the_fit_warns_unless_it_is_given_the_strata():
    own = plan(n=500)
    with pytest.warns(pm.AssumptionWarning, match="the plan's strata"):
        pm.validation_ph(FORMULA, showing(own.rows), gold=GOLD)
    assert not pm.validation_ph(
        FORMULA, showing(own.rows), gold=GOLD, sampled_by=own.strata
    ).diagnostics


def test_a_later_wave_keeps_the_strata_and_goes_where_errors_were_found():
    first = plan(n=150)
    data = showing(first.rows)
    second = plan(data, n=400, gold=GOLD)
    assert second.strata.equals(first.strata)
    assert len(second.rows) == 250
    assert second.rows.intersection(first.rows).empty
    assert second.allocation["validated"].tolist() == first.allocation["n"].tolist()
    assert plan(data, n=400, gold=GOLD, sampled_by=first.strata).rows.equals(second.rows)
    missed = first.rows[first.strata[first.rows] == (name := "status=0, influence=lowest")]
    data.loc[missed[::2], ["gold_time", "gold_status"]] = 0.5, 1
    assert plan(data, n=400, gold=GOLD).allocation["n"][name] > second.allocation["n"][name] + 5
    with pytest.raises(pm.DataError, match="from 151 to 2,000.*the 150 earlier reviews"):
        plan(data, n=100, gold=GOLD)


def test_rows_that_are_left_out_are_never_chosen():
    with pytest.warns(pm.MissingDataWarning):
        own = plan(WHOLE.assign(x=WHOLE["x"].mask(WHOLE["time"] > 7)), subset="time > 1")
    assert own.strata.notna().equals(WHOLE["time"].between(1, 7).rename("stratum"))
    assert WHOLE.loc[own.rows, "time"].between(1, 7).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "age"}, "one coefficient, not 'age': x, z"),
        ({"n": 10}, "from 16 to 2,000"),
        ({"n": 2001}, "from 16 to 2,000"),
        ({"data": pd.concat([WHOLE, WHOLE])}, "reset_index"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pm.DataError, match=message):
        plan(**options)


@pytest.mark.simulation
@pytest.mark.parametrize(("study", "term"), [("simulated", "x"), ("nwtco", "instit")])
def test_a_planned_sample_is_more_precise_than_a_random_one(study, term):
    spread = planning(study, term, 400, 500).std()
    assert (spread[["one wave", "two waves"]] < 0.95 * spread["random"]).all(), spread
