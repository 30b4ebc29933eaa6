import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import softmax

import pymissurv as pm
from tests.support.endpoints import FORMULA, GOLD, QUIET, subjects
from tests.support.studies import jacobian

METHODS = ["efficient", "estimated_likelihood"]
RANDOM_CENSORING = {"max_delay": 2, "first_censoring": 5, "censoring_delay": 2}
DATA = pm.simulate.uniform_endpoints(600, missing=0.4, seed=1, **RANDOM_CENSORING)


def fit(data=DATA, formula=FORMULA, **options):
    return pm.validation_survival(formula, data, **{"gold": GOLD, **options})


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("method", METHODS)
def test_everyone_validated_is_kaplan_meier(r, method):
    lung = r.frame("lung").assign(
        gold_time=lambda d: d["time"], gold_status=lambda d: d["status"], time=lambda d: d["age"]
    )
    curve = fit(lung, "Surv(time, status) ~ sex", method=method).curve
    r("s <- summary(survfit(Surv(time, status) ~ sex, lung, conf.type = 'log-log'), censored = T)")
    fields = {
        "time": "time",
        "n_risk": "n.risk",
        "survival": "surv",
        "std_err": "std.err",
        "lower": "lower",
    }
    for column, field in fields.items():
        assert_allclose(getattr(curve, column), r.numbers(f"s${field}"), atol=1e-10, err_msg=column)


def test_the_efficient_estimator_by_hand():
    data = subjects(
        (6, "1", "1"),
        (2, "1", "1+"),
        (12, "1", None),
        (1, "1+", "1"),
        (9, "1+", "1+"),
        (70, "1+", None),
    )
    result = fit(data)
    event = 0.2 * 6 / 8 + 0.8 * 1 / 10
    variance = event * (1 - event) / 100
    variance += 0.2**2 * (1 / 8 - 1 / 20) * (6 * 2 / 8 / 7) + 0.8**2 * (1 / 10 - 1 / 80) * (
        9 / 10 / 9
    )
    assert result.params["S(1)"] == pytest.approx(1 - event)
    assert result.covariance.iloc[0, 0] == pytest.approx(variance)
    chances = [0.2, 0.8, 6 / 8, 2 / 8, 1 / 10, 9 / 10]
    assert result.log_likelihood == pytest.approx(np.log(chances) @ [20, 80, 6, 2, 1, 9])
    assert result.naive.survival[0] == pytest.approx(0.8)
    assert result.complete_case.survival[0] == pytest.approx(11 / 18)


def test_an_unmatched_outcome_is_pooled_with_the_earlier_of_two_neighbours():
    known = [(5, "1", "1"), (1, "3", "3+"), (4, "3+", "3+"), (2, "3+", "1")]
    with pytest.warns(pm.AssumptionWarning, match=r"outcome \(2\) of 3 of the others.*pooled"):
        pooled = fit(subjects(*known, (3, "2", None), (2, "3", None)))
    # The cell with one validated subject borrows the spread of the other two, 4/3 over 4 + 5.
    event = (8 + 6 / 3) / 17
    variance = event * (1 - event) / 17 + (3 / 17) ** 2 * (1 - 1 / 3) * (4 / 3) / 9
    assert pooled.params["S(1)"] == pytest.approx(1 - event)
    assert pooled.std_errors["S(1)"] ** 2 == pytest.approx(variance)
    with pytest.warns(pm.AssumptionWarning, match="3 of the others. They drop out"):
        left = fit(subjects(*known, (3, "2", None)), method="estimated_likelihood")
    assert left.params["S(1)"] == pytest.approx(5 / 12)


class PaperLikelihood:
    """Equations 3 to 8 of the paper, subject by subject, with numerical derivatives."""

    def __init__(self, data):
        seen = list(zip(data["time"], data["status"], strict=True))
        validated = data["gold_time"].notna().to_numpy()
        self.pairs = [
            ((t, s), u)
            for t, s, u in zip(data["gold_time"], data["gold_status"], seen, strict=True)
            if t == t
        ]
        self.others = [u for u, known in zip(seen, validated, strict=True) if not known]
        self.cells = sorted({c for c, _ in self.pairs})
        self.given = {
            u: np.array([np.mean([v == u for d, v in self.pairs if d == c]) for c in self.cells])
            for u in set(seen)
        }
        self.counts = np.array([sum(d == c for d, _ in self.pairs) for c in self.cells])
        self.rows = np.array([self.given[u] for u in self.others])

    def masses(self, theta):
        return softmax(np.append(theta, 0))

    def __call__(self, theta):
        return (
            self.counts @ np.log(self.masses(theta)) + np.log(self.rows @ self.masses(theta)).sum()
        )

    def survival(self, theta):
        p, (time, status) = self.masses(theta), np.transpose(self.cells)
        return np.cumprod(
            [1 - p[(time == t) & (status == 1)].sum() / p[time >= t].sum() for t in np.unique(time)]
        )

    def covariance(self, theta):
        n_v, n = len(self.pairs), len(self.pairs) + len(self.others)
        inverse = np.linalg.inv(-jacobian(lambda x: jacobian(self, x, 1e-4), theta, 1e-4) / n)
        p, d = self.masses(theta), jacobian(self.masses, theta)
        terms = []
        for cell, own in self.pairs:
            c = self.cells.index(cell)
            q = self.rows @ p
            match = np.array([u == own for u in self.others]) - self.rows[:, c]
            inner = d[c] / q[:, None] - self.rows @ d * p[c] / q[:, None] ** 2
            terms.append(match @ inner / (n - n_v) / (self.counts[c] / n_v))
        k = np.transpose(terms) @ np.array(terms) / n_v
        return (inverse + (1 - n_v / n) ** 2 / (n_v / n) * inverse @ k @ inverse) / n


def test_the_estimated_likelihood_against_the_papers_equations():
    paper, ours = PaperLikelihood(DATA), fit(method="estimated_likelihood")
    best = minimize(lambda x: -paper(x), np.zeros(len(paper.cells) - 1), tol=1e-9, jac="3-point")
    slope = jacobian(paper.survival, best.x)
    assert ours.log_likelihood == pytest.approx(-best.fun, abs=1e-8)
    assert_allclose(ours.curve.survival, paper.survival(best.x), atol=1e-6)
    assert_allclose(ours.covariance, slope @ paper.covariance(best.x) @ slope.T, rtol=1e-4)


# Bias and MSE times 1,000, averaged over time, in an independent simulation of 500 runs.
TABLE = [
    (0.25, 0.75, (0.2, 1.17), (0.0, 1.16), 1.25),
    (0.50, 0.50, (4.2, 1.95), (1.1, 1.81), 1.93),
    (0.75, 0.25, (25.2, 4.98), (2.9, 3.82), 3.72),
    (0.75, 0.75, (8.0, 3.99), (0.2, 3.14), 3.72),
    ((0.6, 0.4), 0.50, (20.9, 2.81), (-0.3, 2.18), 2.89),
]


@pytest.mark.parametrize(("missing", "correlation", "paper", "efficient", "complete"), TABLE)
@pytest.mark.simulation
def test_the_papers_design(missing, correlation, paper, efficient, complete):
    generate = partial(pm.simulate.uniform_endpoints, 200, missing=missing, correlation=correlation)
    study = partial(
        pm.simulate.study,
        generate,
        truth={t: 1 - t / 8 for t in range(1, 8)},
        runs=500,
        seed=1,
        n_jobs=2,
    )
    for method, (bias, mse) in zip(METHODS, (efficient, paper), strict=True):
        row = study(partial(pm.validation_survival, FORMULA, gold=GOLD, method=method)).mean()
        print(
            missing,
            correlation,
            method,
            (row[["bias", "mse"]] * 1000).round(2).tolist(),
            row["coverage"].round(3),
        )
        assert row["runs"] == 500
        assert row["bias"] * 1000 == pytest.approx(bias, abs=3000 * row["bias_error"])
        assert row["mse"] * 1000 == pytest.approx(mse, rel=0.15)
        assert method != "efficient" or row["coverage"] >= 0.93
    row = study(partial(pm.kaplan_meier, f"{GOLD} ~ 1", subset="!is.na(gold_time)")).mean()
    assert row["mse"] * 1000 == pytest.approx(complete, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_the_bootstrap_agrees_with_the_analytic_errors(method):
    result = fit(
        DATA.assign(arm=DATA.index % 2).loc[DATA.index.repeat(3)],
        "Surv(time, status) ~ arm",
        method=method,
    )
    boot = pickle.loads(pickle.dumps(result)).bootstrap(600, seed=1, progress=False)
    assert_allclose(boot.std_errors, result.std_errors, rtol=0.12)
    assert_allclose(
        boot.curve.compare(at=5)["std_err"], result.curve.compare(at=5)["std_err"], rtol=0.12
    )


def test_selection_tests_equal_r(r):
    data = pm.simulate.uniform_endpoints(600, correlation=0.75, missing=(0.6, 0.35), seed=2)
    result = fit(data)
    r("d$v <- !is.na(d$gold_time)", d=data)
    expected = r.numbers(
        "c(survdiff(Surv(time, status) ~ v, d)$pvalue, fisher.test(d$v, d$status)$p.value)"
    )
    assert_allclose(result.selection[["log_rank_p", "fisher_p"]].iloc[0], expected)
    assert "This method allows for such a difference" in repr(result).replace("\n ", "")
    with pytest.warns(pm.AssumptionWarning, match="do not look like a random sample"):
        fit(data, method="estimated_likelihood")


def test_visits_weights_and_objects_give_the_same_fit():
    clean, jitter = fit(), np.random.default_rng(0).uniform(-0.4, 0.4, (len(DATA), 2))
    jittered = DATA.assign(
        time=DATA["time"] + jitter[:, 0], gold_time=DATA["gold_time"] + jitter[:, 1]
    )
    with pytest.raises(pm.DataError, match="distinct times.*`visits="):
        fit(jittered, method="efficient")
    assert fit(jittered).method == "raking"
    counted = DATA.value_counts(dropna=False).reset_index()
    survs = [pm.Surv(DATA[f"{k}time"], DATA[f"{k}status"]) for k in ("", "gold_")]
    for other in (
        fit(jittered, visits=range(1, 10)),
        fit(counted, weights="count"),
        fit(None, survs[0], gold=survs[1]),
    ):
        pd.testing.assert_frame_equal(other.curve.to_frame(), clean.curve.to_frame())


def test_times_long_after_the_last_visit_are_censored_there():
    with pytest.warns(pm.VisitWarning, match="counted as censored"):
        short = fit(visits=[1, 2, 3])
    assert short.naive.survival[-1] == pytest.approx(fit().naive.at(3)["survival"].item())


def test_the_curve_is_undefined_after_the_last_true_time():
    curve = fit().curve
    with pytest.warns(pm.ExtrapolationWarning, match="NaN"):
        assert curve.at([7, 8])["survival"].isna().tolist() == [False, True]
    with pytest.warns(pm.ExtrapolationWarning):
        assert curve.restricted_mean(8)["estimate"].isna().all()


def test_a_curve_at_one_or_zero_has_a_likelihood_limit():
    with pytest.warns(pm.AssumptionWarning, match="No validated subject had the gold event"):
        none = fit(subjects((10, "1", "1+"), (5, "1", None))).curve
    everyone = fit(subjects((10, "1", "1"), (5, "1", None))).curve
    assert_allclose([none.lower[0], 1 - everyone.upper[0]], np.exp(-1.920729 / 10), rtol=1e-6)


def test_the_limit_at_one_allows_for_an_outcome_that_was_seldom_validated():
    data = subjects(
        (3, "1", "2"), (497, "1", None), (5, "1+", "1+"), (100, "2", "2"), (395, "2+", "2+")
    )
    assert fit(data).curve.lower[0] == pytest.approx(1 + 0.5 * np.expm1(-1.920729 / 3))


@pytest.mark.parametrize(
    ("groups", "method", "message"),
    [
        ([(3, "1", "1"), (9, "1", "1+")], "efficient", "3 validated events for 1 event times"),
        ([(5, "1", "1"), (6, "1", None)], "estimated_likelihood", "55% of subjects lack"),
        ([(5, "1", "1"), (1, "1+", None)], "efficient", "None even shares their status"),
    ],
)
def test_warnings(groups, method, message):
    with pytest.warns(pm.AssumptionWarning, match=message):
        fit(subjects(*groups), method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA.assign(gold_time=np.nan, gold_status=np.nan)}, "Nobody was validated"),
        (
            {"data": DATA.assign(v=DATA["gold_time"].isna()), "formula": "Surv(time, status) ~ v"},
            "Nobody in v=TRUE",
        ),
        (
            {"data": DATA.assign(gold_time=DATA["true_time"])},
            "gold time without its status in rows",
        ),
        ({"data": DATA.fillna({"gold_status": 0})}, "gold status without its time"),
        ({"gold": "gold_time"}, "`gold` must name"),
        ({"gold": "Surv(gold, gold_status)"}, "no column 'gold'"),
        ({"gold": pm.Surv([1, 2])}, "a row for each of the 600"),
        ({"formula": "Surv(0 * time, time, status) ~ 1", "method": "efficient"}, "type 'counting'"),
        ({"formula": "status ~ 1"}, "must be Surv"),
        ({"method": "pepe"}, "'efficient', 'estimated_likelihood', 'raking' or 'ipw'"),
        ({"weights": DATA["time"] / 3}, "whole numbers"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pm.DataError, match=message):
        fit(**options)


def test_the_plot_shows_the_complete_cases_beside_the_naive_curve():
    result = fit()
    ax = result.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()][-2:] == [
        "Naive",
        "Complete case",
    ]
    assert_allclose(ax.lines[2].get_ydata()[1:-1], result.complete_case.survival)
