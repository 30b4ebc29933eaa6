"""plan_validation with a budget."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from benchmarks.papers import budget as simulation
from pymissurv.errors import quietly
from pymissurv.models.two_phase.budget import Budget, Cohort, best_split
from tests.support.two_phase import FORMULA, GOLD

WHOLE = pm.simulate.chart_review(4000, reviews=4000, seed=5).rename(index="P{}".format)
AT_HAND = WHOLE.iloc[:1500]


def showing(rows, data=AT_HAND):
    return data.assign(**data.loc[rows, ["gold_time", "gold_status"]])


def plan(data=AT_HAND, **options):
    usual = {} if "n" in options else {"budget": 50000, "costs": (10, 200)}
    return pm.plan_validation(FORMULA, data, **{"term": "x", "seed": 1} | usual | options)


PILOT = plan(n=100).rows


def cohort(variance):
    sizes, residual = np.array([30, 10]), np.array([1.0, 9.0])
    return Cohort(sizes, 0 * sizes, np.sqrt(residual), np.ones(2), 1, variance, residual)


@pytest.mark.parametrize(("variance", "review"), [(3.1, 2), (6, 1), (6, 7), (30, 3), (30, 20)])
def test_the_split_is_the_best_of_all_in_whole_numbers(variance, review):
    least = np.inf
    for subjects in range(10, 300):
        small = subjects // 4 + (subjects % 4 == 3)
        sizes, most = np.array([subjects - small, small]), (300 - subjects) // review
        every = np.array([*product(range(2, min(sizes[0], most) + 1), range(2, small + 1))])
        if every.size and (every := every[(every.sum(1) <= most) & (every.sum(1) >= 5)]).size:
            second = ((sizes / subjects) ** 2 * [1, 9] * (1 / every - 1 / sizes)).sum(axis=1)
            least = min(least, variance / subjects + second.min())
    split = best_split(Budget.read(300, (1, review)), cohort(variance))
    assert cohort(variance).std_err(split) ** 2 == pytest.approx(least, rel=1e-3)


def test_a_large_budget_is_split_as_calculus_says():
    # n / N = mean SD x sqrt(c1 / (c2 (V - mean variance))) = 1.5 x sqrt(1 / (25 x 9))
    split = best_split(Budget.read(3.5e8, (1, 25)), cohort(12))
    assert split == pytest.approx((1e8, 1e7), rel=1e-3)


def test_cheap_reviews_go_to_everyone_and_the_error_is_that_of_coxph(r):
    own = plan(showing(AT_HAND.index[:-1]), gold=GOLD, budget=15150, costs=(10, 0.1))
    assert (own.n_subjects, own.n_reviews, own.cost) == (1500, 1500, 15150)
    code = "sqrt(vcov(coxph(Surv(true_time, true_status) ~ x + z, d, robust = TRUE))[1, 1])"
    assert own.std_err == pytest.approx(r.numbers(code, d=AT_HAND)[0], rel=0.005)


def test_a_smaller_study_keeps_the_reviewed_and_can_be_fitted():
    own = plan(showing(PILOT), gold=GOLD)
    assert len(own.subjects) == own.n_subjects == own.allocation["subjects"].sum() < 1500
    rows = own.rows.union(PILOT)
    assert len(rows) == own.n_reviews == len(own.rows) + 100
    assert rows.isin(own.subjects).all()
    assert own.strata.dropna().index.equals(own.subjects)
    assert 50000 - 10 < own.cost == 10 * own.n_subjects + 200 * own.n_reviews <= 50000
    assert own.std_err == own.splits["std_err"].min()
    assert own.rows.equals(plan(showing(PILOT), gold=GOLD).rows)
    data = showing(rows).assign(stratum=own.strata).loc[own.subjects]
    fit = pm.validation_ph(FORMULA, data, gold=GOLD, sampled_by="stratum")
    assert not fit.diagnostics
    assert fit.summary().loc["x", "std_err"] == pytest.approx(own.std_err, rel=0.25)


def test_the_subjects_are_a_random_sample_although_the_reviewed_are_not():
    sizes, done = np.array([800, 200]), np.array([10, 60])
    own = Cohort(sizes, done, np.ones(2), np.ones(2), 1, 1, np.ones(2))
    rng = np.random.default_rng(1)
    for subjects in (own.smallest.subjects, 600):
        drawn = np.array([own.sampled_sizes(subjects, rng)[1] for _ in range(2000)])
        sd = np.sqrt(subjects * 0.16 * (1000 - subjects) / 999)  # hypergeometric
        assert drawn.min() >= 60
        assert drawn.mean() == pytest.approx(0.2 * subjects, abs=0.1 * sd)
        assert drawn.std() == pytest.approx(sd, rel=0.07)


def test_a_larger_study_is_finished_as_its_note_says():
    own = plan(showing(PILOT), gold=GOLD, budget=200000)
    table, rows = own.allocation, own.rows.union(PILOT)
    assert table["subjects"].sum() == own.n_subjects > len(own.subjects) == 1500
    fractions = (table["validated"] + table["n"]) / table["subjects"]
    wanted = np.maximum(fractions * own.strata.value_counts(sort=False), table["validated"])
    assert (wanted - own.strata[rows].value_counts(sort=False)).between(-1e-9, 1).all()
    everyone = WHOLE.iloc[: own.n_subjects]
    n = int(re.search(r"n=(\d+)", own.diagnostics[-1])[1])
    rest = plan(showing(rows, everyone), gold=GOLD, n=n)
    data = showing(rows.union(rest.rows), everyone)
    fit = pm.validation_ph(FORMULA, data, gold=GOLD, sampled_by=rest.strata)
    assert 10 * fit.n + 200 * len(fit.weights) == own.cost
    assert fit.summary().loc["x", "std_err"] == pytest.approx(own.std_err, rel=0.25)


def test_reviews_that_cannot_be_fitted_yet_still_count():
    with pytest.warns(pm.AssumptionWarning, match="do not guide this plan.*two validated"):
        own = plan(showing(PILOT[:6]), gold=GOLD, n=100)
    assert len(own.rows) == 94


def test_a_guess_is_named_and_better_records_get_fewer_reviews():
    guessed = plan()
    assert "rests on a guess" in guessed.diagnostics[0]
    assert "Guessed standard error" in repr(guessed)
    exact = AT_HAND.assign(gold_time=AT_HAND["time"], gold_status=AT_HAND["status"])
    informed = plan(showing(PILOT, exact), gold=GOLD)
    assert "guess" not in repr(informed).lower()
    assert informed.n_reviews < 0.7 * guessed.n_reviews


def test_paid_subjects_are_all_used_as_the_note_says():
    assert plan().diagnostics[-1].endswith("n=175.")  # (50,000 - 1,500 x 10) / 200


@pytest.mark.parametrize("pilot", [PILOT[:0], PILOT])
def test_too_small_a_budget_says_the_least_that_would_do(pilot):
    data = showing(pilot)
    with pytest.raises(pm.DataError, match="too small for a fit") as error:
        plan(data, gold=GOLD, budget=900)
    least = int(re.search(r"least ([\d,]+),", str(error.value))[1].replace(",", ""))
    with pytest.raises(pm.DataError, match="too small for a fit"):
        plan(data, gold=GOLD, budget=least - 1)
    with quietly() as warned:
        own = plan(data, gold=GOLD, budget=least)
        assert any("With only" in each for each in warned) == pilot.empty
        data = showing(own.rows.union(pilot)).assign(stratum=own.strata).loc[own.subjects]
        assert pm.validation_ph(FORMULA, data, gold=GOLD, sampled_by="stratum").converged
    assert own.cost == least


def test_costs_may_be_named_or_in_any_unit():
    usual = plan()
    named = {"review": 200, "subject": 10}
    for costs in (named, pd.Series(named), np.array([10, 200])):
        assert plan(costs=costs).rows.equals(usual.rows)
    assert plan(budget=500, costs=[0.1, 2]).splits.equals(usual.splits)


def test_rows_outside_the_subset_are_not_subjects():
    own = plan(subset="time > 1", sampled_by="status + z")
    assert len(own.allocation) == 4
    assert (AT_HAND.loc[own.subjects, "time"] > 1).all()


def test_the_plot_marks_the_chosen_split():
    from matplotlib.figure import Figure

    own = plan()
    curve, mark, _ = own.plot(Figure().add_subplot()).lines
    assert curve.get_ydata().tolist() == own.splits["std_err"].tolist()
    assert mark.get_xydata().tolist() == [[200 * own.n_reviews / 50000, own.std_err]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 100, "budget": 50000, "costs": (10, 200)}, "either `n`"),
        ({"n": 100, "costs": (10, 200)}, "either `n`"),
        ({"n": None}, "either `n`"),
        ({"budget": None}, "either `n`"),
        ({"budget": -1}, "`budget` must be a number above 0"),
        ({"budget": 1e15}, "same units"),
        *(({"costs": x}, "two numbers") for x in (None, 10, "12", (1, 2, 3), {1, 2}, {"a": 1})),
        *(({"costs": x}, "numbers above 0") for x in ((0, 200), (10, np.nan), ("10", 200))),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pm.DataError, match=message):
        plan(**options)


@pytest.mark.simulation
def test_the_planned_split_is_near_the_best_on_a_grid():
    design = simulation.STUDIES["simulated z"], 100_000, (10, 200)
    plans = simulation.planned(*design, simulation.PILOT, 40)
    found = simulation.compared(simulation.grid(*design, 40), plans)
    assert found["variance / best"] < 1.1, found
    assert 0.9 < found["expected SE / own"] < 1.1, found
