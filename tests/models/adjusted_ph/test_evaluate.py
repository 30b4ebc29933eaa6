"""`fit.evaluate`, against plain formulas, sums and integrals by hand, and the true events."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import pymissurv as pm
from benchmarks.papers import risk_scores as sim
from pymissurv.errors import AssumptionWarning, DataError, FitWarning, quietly
from pymissurv.models.adjusted_ph.evaluation import Evaluation
from pymissurv.models.adjusted_ph.evaluation.outcomes import Outcomes

PERFECT = {"sensitivity": 1, "specificity": 1}
NUMBERS = ["estimate", "std_err", "lower", "upper", "naive"]
DEATH = {"death": "Surv(futime, died)"}


@pytest.fixture(scope="module")
def study():
    return sim.study(400, "proportional", 3)


@pytest.fixture(scope="module")
def fit(study):
    return sim.fitted(study[1], "proportional", "z")


@pytest.fixture(scope="module")
def perfect(study):
    who = study[0].assign(tied=study[0]["rough"].round(1).clip(0.05, 0.95))
    tests = study[1].merge(who[["id", "tied"]]).query("time > 0")
    return who, tests.assign(result=tests["onset"] <= tests["time"])


def numbers(result):
    return result.summary()[NUMBERS].to_numpy()


def pairs(score, is_case):
    """Cases by controls: 1 for a pair in the right order, and a half for a tie."""
    score = np.asarray(score)
    return (1 + np.sign(score[is_case, None] - score[~is_case])) / 2


@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_perfect_tests_give_the_plain_values_and_delongs_errors(perfect, baseline):
    (who, tests), scores = perfect, ["tied", "risk"]
    result = pm.adjusted_ph("result ~ z", tests, baseline=baseline, **PERFECT).evaluate(
        5, score=scores
    )
    is_case, table = (who["onset"] <= 5).to_numpy(), result.summary().query("score == 'tied'")
    wins, losses = pairs(who["tied"], is_case), (is_case - who["tied"]) ** 2

    def delong(x):
        return np.sqrt(sum(x.mean(axis=k).var() / x.shape[1 - k] for k in (0, 1)))

    expected = [[wins.mean(), delong(wins)], [losses.mean(), losses.std(ddof=0) / 20]]
    np.testing.assert_allclose(table.iloc[:2]["estimate"], np.array(expected)[:, 0], rtol=1e-12)
    np.testing.assert_allclose(table.iloc[:2][["estimate", "std_err"]], expected, rtol=1e-6)
    np.testing.assert_array_equal(table["naive"], table["estimate"])
    gaps = pairs(who["risk"], is_case) - wins
    found = result.differences.loc["auc", ["estimate", "std_err"]].astype(float)
    np.testing.assert_allclose(found, [gaps.mean(), delong(gaps)], rtol=1e-6)
    groups = result.calibration.query("score == 'risk'")
    np.testing.assert_allclose(
        groups["estimate"], is_case[np.argsort(who["risk"])].reshape(5, -1).mean(1)
    )


def test_exact_times_with_death_give_the_plain_values():
    who = sim.people(300, "death", np.random.default_rng(1))
    who = who[who["died"] | (who["futime"] > 5)].copy()
    who.loc[who["onset"].between(4, 5) & (who["futime"] > 5), "onset"] = 5.0  # at the horizon
    who = who.assign(t=who[["onset", "futime"]].min(axis=1), ill=who["onset"] <= who["futime"])
    fit = pm.adjusted_ph("Surv(t, ill) ~ 1", who, baseline="exponential", **PERFECT | DEATH)
    found = fit.evaluate(5, score="risk").summary()["estimate"].iloc[:2]
    np.testing.assert_allclose(found, sim.truth(who), rtol=1e-10)


def test_naive_values_are_the_plain_ones_of_the_first_positive(study):
    who, tests = study
    with quietly():
        result = sim.fitted(tests, "", specificity="estimate", baseline_npv=0.99).evaluate(
            5, score="risk"
        )
    expected = sim.plain(who["risk"], tests.query("time <= 5").groupby("id")["result"].max() == 1)
    np.testing.assert_allclose(result.summary()["naive"].iloc[:2], expected, rtol=1e-12)


def test_dated_events_need_no_visit_at_the_horizon(study):
    who = study[0].head(120).assign(t=lambda x: x["onset"].clip(upper=8), ill=lambda x: x["t"] < 8)
    with quietly():
        result = pm.adjusted_ph("Surv(t, ill) ~ z", who, **PERFECT).evaluate(5, score="risk")
    np.testing.assert_allclose(result.summary()["estimate"].iloc[:2], sim.truth(who), rtol=1e-12)


def test_the_calibration_slope_is_that_of_r(perfect, r):
    who, tests = perfect
    result = pm.adjusted_ph("result ~ 1", tests, **PERFECT).evaluate(5, score="tied")
    y, p = (", ".join(map(str, x)) for x in (1 * (who["onset"] <= 5), who["tied"]))
    code = f"""local({{ y <- c({y}); m <- glm(y ~ qlogis(c({p})), binomial, epsilon = 1e-14)
        v <- vcov(m) %*% crossprod(model.matrix(m) * (y - fitted(m))) %*% vcov(m)
        c(coef(m)[[2]], sqrt(v[2, 2])) }})"""
    found = result.summary().loc["calibration_slope", ["estimate", "std_err"]]
    np.testing.assert_allclose(found, np.array(r(code)), rtol=1e-6)


def chance_of(rows, onset):
    positive = np.where(onset <= rows["time"].to_numpy(), 0.7, 0.05)
    return np.prod(np.where(rows["result"].to_numpy() == 1, positive, 1 - positive))


@pytest.mark.parametrize("options", [{}, {"baseline_npv": 0.9}, {"prevalent": "~ 1"}])
def test_the_chances_on_visits_are_bayes_rule(options):
    tests = sim.study(300, "dropout", 2)[1]
    if "prevalent" in options:
        tests = tests.assign(result=np.where(tests["id"] < 30, 1, tests["result"].fillna(0)))
    with quietly():
        fit = sim.fitted(tests, "dropout", "z", **options)
    hazards = fit.params.filter(like="hazard").to_numpy()
    ill = 1 - options.get(
        "baseline_npv", 1 / (1 + np.exp(fit.params.get("prevalent[Intercept]", -np.inf)))
    )
    found = Outcomes.of(fit._solution, 5).chances
    for subject, rows in tests.dropna(subset="result").query("20 <= id < 50").groupby("id"):
        free = np.cumprod(np.append(1, 1 - hazards)) ** np.exp(fit.params["z"] * rows["z"].iloc[0])
        joint = np.r_[ill, (1 - ill) * -np.diff(free, append=0)] * [
            chance_of(rows, k) for k in range(10)
        ]
        expected = [joint["baseline_npv" in options : 6].sum(), joint[6:].sum()] / joint.sum()
        np.testing.assert_allclose(found[:, subject], expected, atol=1e-9)


def test_the_chances_with_death_and_censoring_are_the_integrals():
    tests = sim.study(300, "death", 2)[1]
    steps = {"baseline": "exponential", "time_varying": {"z": [5]}, "death_formula": "~ 1"}
    fit = sim.fitted(tests, "death", "z", **steps)
    early, late, onset, before, after = fit.params
    found = Outcomes.of(fit._solution, 5).chances[0]
    for subject, rows in tests.query("id < 25").groupby("id"):
        z, end, died = rows.iloc[0][["z", "futime", "died"]]
        rows, rates = rows.iloc[1:], onset * np.exp(z * np.array([early, late]))

        def free(t, rates=rates):
            return np.exp(-rates @ [min(t, 5), max(t - 5, 0)] - before * t)

        def density(t, rows=rows, end=end, died=died, rates=rates):
            alive = np.exp(-after * max(end - t, 0)) * after**died
            return free(t) * rates[int(t > 5)] * alive * chance_of(rows, t)

        breaks = [*rows["time"], end, 5]
        total = quad(density, 0, end, points=breaks)[0] + free(end) * before**died * chance_of(
            rows, 99
        )
        case = quad(density, 0, min(end, 5) if died else 5, points=breaks)[0]
        assert found[subject] == pytest.approx(case / total, abs=1e-6)


def test_frequencies_are_copies_and_clusters_of_copies_are_subjects(study, fit):
    tests = study[1].assign(count=1 + study[1]["id"] % 2)
    copies = pd.concat([tests, tests.query("count == 2").assign(id=lambda x: -x["id"])])
    with quietly():
        fits = [sim.fitted(tests, "", "z", weights="count"), sim.fitted(copies, "", "z")]
    weighted, copied = (each.evaluate(5).summary() for each in fits)
    pd.testing.assert_frame_equal(weighted, copied, atol=1e-6)
    twice = pd.concat([tests, tests.assign(id=tests["id"] + 400)]).assign(
        pair=lambda x: x["id"] % 400
    )
    others = (
        sim.fitted(twice, "", "z", cluster="pair"),
        sim.fitted(tests.assign(count=2.5), "", "z", weights="count"),
    )
    alone = numbers(fit.evaluate(5, score="rough"))[:, :2]
    for other in others:  # the penalty counts for less beside twice the data
        np.testing.assert_allclose(
            numbers(other.evaluate(5, score="rough"))[:, :2], alone, rtol=0.04
        )


def test_each_form_of_a_score_gives_the_same(study, fit):
    (who, tests), expected = study, numbers(fit.evaluate(5, score="rough"))
    by_subject = who.set_index("id")["rough"].iloc[::-1]
    for score in ("rough + 0", tests["rough"], tests["rough"].tolist(), by_subject, {5: "rough"}):
        np.testing.assert_allclose(numbers(fit.evaluate(5, score=score)), expected)
    new = tests.assign(rough=tests["rough"] + tests["time"]).sample(frac=1, random_state=1)
    result = fit.evaluate(5, score="rough", newdata=new)
    np.testing.assert_allclose(numbers(result), expected, atol=1e-6)
    assert "value at entry was used" in repr(result)
    with pytest.raises(DataError, match="no value at entry"):
        fit.evaluate(5, score="rough", newdata=new.query("time > 0"))
    both = fit.evaluate([3, 5], score={"a": {3: "rough / 2", 5: "rough"}, "b": "rough"}).summary()
    np.testing.assert_allclose(both.query("score == 'a' and horizon == 5")[NUMBERS], expected)
    assert both.loc["brier", "estimate"].isna().tolist() == [False, True, False, True]


def test_own_risks_come_from_the_fit_and_the_covariates_at_entry(study, fit):
    who, tests = sim.study(300, "proportional", 4)
    by_hand = pd.Series(sim.own_risks(fit, who, ["z"]), who["id"])
    later = tests.assign(z=tests["z"] + np.sin(tests["time"] * tests["id"])).drop(columns="risk")
    with quietly():
        found = fit.evaluate(5, score="risk", newdata=later)
        np.testing.assert_allclose(
            numbers(found), numbers(fit.evaluate(5, score=by_hand, newdata=later))
        )
    assert "Judging the fit's risks" in repr(found)
    assert "optimism" not in found.summary()
    assert "Judging risk," in repr(fit.evaluate(5, score="risk"))


def test_a_score_that_is_no_risk_has_only_an_auc(fit):
    with pytest.warns(AssumptionWarning, match="under 0.5"):
        result = fit.evaluate(5, score="-z")
    table, other = result.summary(), fit.evaluate(5, score="risk").summary()
    assert table.at["auc", "estimate"] == pytest.approx(1 - other.at["auc", "estimate"], abs=1e-3)
    assert table.loc["brier"].isna().all()
    assert "give its predicted risks" in result.diagnostics[0]


def test_pooling_is_by_rubins_rules(fit):
    results = [fit.evaluate(5, score={"s": f"z + {k} * rough"}) for k in (0, 5, 50)]
    each = np.array([x.summary().loc["auc", ["estimate", "std_err"]] for x in results])
    pooled = Evaluation.pooled(results)
    expected = each[:, 0].mean(), np.sqrt((each[:, 1] ** 2).mean() + 4 / 3 * each[:, 0].var(ddof=1))
    np.testing.assert_allclose(pooled.summary().loc["auc", ["estimate", "std_err"]], expected)
    assert "Pooled over 3" in repr(pooled)
    same = Evaluation.pooled([both := fit.evaluate([3, 5], score=[None, "rough"]), replace(both)])
    pd.testing.assert_frame_equal(same.differences, both.differences, atol=1e-6)


def test_the_plots_show_the_tables(fit):
    result = fit.evaluate(5)
    roc, calibration = result.plot().figure.axes
    area = np.trapezoid(*roc.lines[1].get_data()[::-1])
    assert area == pytest.approx(result.summary().at["auc", "estimate"], abs=0.003)
    np.testing.assert_array_equal(calibration.lines[1].get_ydata(), result.calibration["estimate"])
    assert len(result.plot(kind="roc").figure.axes) == 1


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {"horizon": 9}, "past the follow-up: the last test is at 8. Choose an earlier"),
        ({}, {"horizon": 4.5}, "between visits.*baseline='spline'"),
        ({}, {"horizon": 0}, "after the start"),
        ({}, {"score": "0 * z"}, "is constant.*Give a `score`"),
        ({"terms": "1"}, {}, "is constant.*fit with covariates"),
        ({}, {"score": "ifelse(id == 7, NA, z)"}, "missing for subject 7"),
        ({}, {"score": pd.Series(np.arange(9999.0))}, "9999 values"),
        ({}, {"score": "later"}, "added after the fit"),
        ({}, {"score": {3: "z"}}, "not for 5"),
        ({}, {"score": ["z", "z"]}, "one name"),
        ({"entry": "(id %% 2) / 2", "subset": "time > 0"}, {}, "late `entry`"),
        ({"baseline": "weibull", "start": 1}, {}, "without `start`"),
        ({"terms": "I(z * (time > 2))"}, {}, "Use `time_varying`"),
        ({"weights": np.ones(3600)}, {"newdata": pd.DataFrame()}, "`weights` has a value for each"),
        ({}, {"newdata": pd.DataFrame({"z": [1]})}, "could not be fitted to `newdata`"),
    ],
)
def test_refusals(study, options, asked, message):
    with quietly(), pytest.raises(DataError, match=message):
        sim.fitted(study[1], "", **{"terms": "z"} | options).evaluate(**{"horizon": 5} | asked)


def test_what_newdata_loses_is_said(study, fit):
    with pytest.warns(FitWarning, match="In `newdata`: Dropped 1 subject"):
        fit.evaluate(5, newdata=study[1].assign(z=study[1]["z"].mask(study[1]["id"] == 3)))
    some = sim.fitted(study[1], "", "z", subset="id < 300").evaluate(5, newdata=study[1])
    assert "300 subjects of `newdata`, in the rows that meet id < 300" in repr(some)
    with pytest.raises(DataError, match="naive fit"):
        fit.naive_fit.evaluate(5)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["proportional", "not linear", "fading"])
def test_it_finds_the_values_of_the_true_events(design):
    who, tests = sim.study(20_000, design, 1)
    table = sim.fitted(tests, design).evaluate(5, score="risk").summary().iloc[:2]
    np.testing.assert_allclose(table["estimate"], sim.truth(who), atol=0.01)
    assert (np.abs(table["naive"] - sim.truth(who)) > 0.05).all()


@pytest.mark.slow
def test_errors_are_those_of_the_jackknife():
    tests = sim.study(2000, "dropout", 1)[1].assign(part=lambda x: x["id"] % 20)
    options = {"specificity": "estimate", "cluster": "part"}

    def judged(rows):
        return numbers(sim.fitted(rows, "", **options).evaluate(5, score="rough"))

    with quietly():
        without = np.array([judged(tests[tests["part"] != k])[:, 0] for k in range(20)])
        np.testing.assert_allclose(
            judged(tests)[:, 1], np.sqrt(19 * without.var(axis=0)), rtol=0.05
        )


@pytest.mark.simulation
def test_the_correction_for_optimism_gives_the_value_in_a_new_sample():
    with quietly() as warnings:
        table = sim.optimism(500, 15, 30)
    assert any("flatters" in each for each in warnings)
    gaps = table[["estimate", "optimism_corrected"]].sub(table["new"], axis=0).abs()
    assert (gaps["optimism_corrected"] < gaps["estimate"] / 3).all()
