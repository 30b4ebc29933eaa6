"""missing="impute": its values against brute force, its options, and what it refuses."""

import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import pymissurv as pm
from benchmarks.papers.imputation import ACCURACY, DESIGNS, VISITS
from pymissurv.errors import quietly
from pymissurv.models.adjusted_ph import imputing as of_tests
from pymissurv.models.multistate import imputing as of_states
from tests.support.fits import ASCITES, ASSUMED, COHORT

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

FEW = {"missing": "impute", "imputations": 3, "seed": 1}
NUMBER = DESIGNS["A number"]
MALARIA = {"transitions": "0 <-> 1", "misread": ["1 as 0", "0 as 1"]}


def blanked(table, name, every=4):
    return table.assign(**{name: table[name].mask(pd.factorize(table["id"])[0] % every == 0)})


def exact_estimates(tests, values, log_density, start):
    """Maximise the likelihood of what was seen, with x summed over `values`."""
    people = tests.drop_duplicates("id")
    arm, x = people["arm"].to_numpy(), people["x"].to_numpy(float)
    results = tests["result"].to_numpy().reshape(len(people), -1)
    if_ill, if_free = (np.where(results, p, 1 - p) for p in (0.7, 0.03))
    by_onset = np.array([if_free[:, :k].prod(1) * if_ill[:, k:].prod(1) for k in range(9)]).T

    def joint(point, who, x):
        cumulative = np.append(0, np.exp(point[2:10]).cumsum())
        free = np.exp(-np.exp(point[0] * arm[who] + point[1] * x)[:, None] * cumulative)
        masses = -np.diff(free, append=0, axis=1)
        return (masses * by_onset[who]).sum(axis=1) * np.exp(log_density(point[10:], arm[who], x))

    def loss(point):
        seen = ~np.isnan(x)
        summed = sum(joint(point, ~seen, each) for each in values)
        return -np.log(joint(point, seen, x[seen])).sum() - np.log(summed).sum()

    found = minimize(loss, [0.5, 0.5, *[-3] * len(VISITS), *start], method="BFGS")
    steps = 1e-3 * np.eye(len(found.x))
    hessian = [
        [
            sum(a * b * loss(found.x + a * u + b * v) for a in (1, -1) for b in (1, -1))
            for v in steps
        ]
        for u in steps
    ]
    return found.x[:2], np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))[:2]


def normal(point, arm, x):
    return -(((x - point[0] - point[1] * arm) / np.exp(point[2])) ** 2) / 2 - point[2]


def logistic(point, arm, x):
    return np.log(expit((2 * x - 1) * (point[0] + point[1] * arm)))


@pytest.mark.slow
@pytest.mark.parametrize("is_binary", [True, False])
def test_many_imputations_give_the_maximum_of_the_observed_likelihood(is_binary):
    tests = NUMBER.generate(1000, 3)
    model = np.linspace(-4.5, 5, 24), normal, [0, 0, 0]
    if is_binary:
        tests["x"], model = (tests["x"] > 0).mask(tests["x"].isna()), ([0, 1], logistic, [0, 0])
    estimates, errors = exact_estimates(tests, *model)
    fit = NUMBER.fit(tests, missing="impute", imputations=200, seed=1, progress=False)
    assert_allclose((fit.params[:2] - estimates) / errors, 0, atol=0.2)
    assert_allclose(fit.std_errors[:2], errors, rtol=0.06)


@pytest.mark.parametrize("name", ["A number", "A factor", "A squared term"])
def test_imputing_removes_the_bias_of_dropping(name):
    design = DESIGNS[name]
    tests, truth = design.generate(6000, 1), pd.Series(design.truth)
    assert design.fit(tests).params["arm"] < 0.3
    table = design.fit(tests, **FEW | {"imputations": 5}).summary().loc[truth.index]
    assert ((table["estimate"] - truth).abs() < 2.5 * table["std_err"]).all()


def test_a_multistate_fit_loses_its_bias_too():
    visits = pm.simulate.stages(
        2500,
        rates={"0 -> 1": 0.3, "1 -> 0": 0.3},
        misread={},
        hazard_ratios={"0 -> 1": 2},
        follow_up=4,
        seed=1,
    )
    people = visits.groupby("id").agg(ill=("state", lambda x: (x.astype(int) == 1).any()))
    rng = np.random.default_rng(1)
    z = pd.Series(rng.integers(2, size=len(people)), people.index)
    is_lost = rng.random(len(people)) < np.where(people["ill"] == z, 0.6, 0.05)
    visits["z"] = visits["id"].map(z)
    partial = visits.assign(x=visits["x"].mask(visits["id"].map(pd.Series(is_lost, z.index))))
    whole, dropped, imputed = (
        pm.multistate("state ~ x + z", data, transitions="0 <-> 1", **options)
        for data, options in [(visits, {}), (partial, {}), (partial, FEW | {"imputations": 5})]
    )
    assert abs(dropped.params - whole.params)["0->1[z]"] > 0.3
    assert (abs(imputed.params - whole.params) < 1.5 * whole.std_errors).all()
    assert imputed.n == whole.n > dropped.n


TIMED = ASCITES.assign(old=lambda x: x["age"] > 50, clinic=lambda x: x["id"] % 30)
CALLS = {
    "visits": ("result ~ ns(age, 2) + age:trt + log(bili)", TIMED, {}),
    "strata and an offset": ("result ~ age + offset(age / 100) + strata(trt)", TIMED, {}),
    "steps": ("result ~ age + trt", TIMED, {"time_varying": {"age": [3]}}),
    "a smooth effect": (
        "result ~ age",
        TIMED,
        {"time_varying": {"age": "spline"}, "baseline": "weibull"},
    ),
    "a term with the time": ("result ~ age + age:I(time >= 3)", TIMED, {}),
    "outside counts": ("result ~ age", TIMED, {"sensitivity": pm.StudyCounts(70, 100)}),
    "clusters": ("result ~ age + cluster(clinic)", TIMED, {"baseline_npv": 0.95}),
    "sampling weights": ("result ~ age + sex", TIMED, {"weights": "1.5 + trt"}),
    "death": (
        "result ~ age + sex",
        COHORT,
        {"death": "Surv(futime, died)", "death_formula": "~ I(age > 50)", "df": 1},
    ),
    "disease at entry": (
        "ascites ~ trt + log(bili)",
        pm.datasets.load("pbcseq"),
        {"time": "day / 365.25", "prevalent": "~ age", "baseline": "exponential"},
    ),
    "one row a subject": (
        "Surv(futime, status == 2) ~ cut(age, c(0, 50, 99))",
        pm.datasets.load("pbcseq").drop_duplicates("id"),
        {"sensitivity": 1, "specificity": 1, "baseline": "weibull"},
    ),
}


def reads_back(module, fit, other):
    """The first fit's likelihood, given the covariates of the second, is the second's."""
    study, target = module._study_of(fit), module._study_of(other)
    coded = []
    for cells in target.cells:
        coder = pm.imputation.study.Coder(cells, other._columns, {})
        coded.append(coder.coded(np.arange(len(cells.subject)), {})[0])
    likelihood = study.likelihood(coded, None)
    best = pm.inference.newton.maximise(likelihood, study.point, likelihood.bounds)
    assert best.value == pytest.approx(other._solution.best.log_likelihood, abs=0.01)
    return likelihood.subject_values(best.point), best.value


@pytest.mark.parametrize("name", CALLS)
def test_every_option_goes_with_it(name):
    formula, data, options = CALLS[name]
    whole = pm.adjusted_ph(formula, data, **ASSUMED | options)
    fit = pm.adjusted_ph(formula, blanked(data, "age"), **ASSUMED | options | FEW)
    assert fit.n == whole.n
    assert fit.converged
    assert (abs(fit.curve.survival - whole.curve.survival) <= whole.curve.std_err + 1e-3).all()
    assert "Pooled over 3 imputations" in repr(fit)
    if name != "sampling weights":
        by_subject, total = reads_back(of_tests, *fit.fits[:2])
        assert name == "outside counts" or by_subject.sum() == pytest.approx(total)


def test_a_multistate_model_is_recoded_in_every_formula():
    data = blanked(pm.datasets.load("malaria").query("id % 4 == 1"), "male")
    options = MALARIA | {"misread": {"1 as 0": "~ male", "0 as 1": 0.01}, "initial": "~ male"}
    fit = pm.multistate("qpcr ~ male", data, **options | FEW | {"imputations": 2})
    by_subject, total = reads_back(of_states, *fit.fits)
    assert by_subject.sum() == pytest.approx(total)


@pytest.mark.slow
def test_the_completed_tables_keep_the_users_rows_types_and_values():
    data = ASCITES.assign(
        stage=pd.Categorical(np.array(["low", "mid", "top"])[ASCITES["id"] % 3], ordered=True),
        years=ASCITES["age"].round().astype("Int64"),
        male=(ASCITES["sex"] == "m").astype("boolean"),
        site=np.array(["a", "b"])[ASCITES["id"] // 7 % 2],
    ).sample(frac=1, random_state=1)
    for every, name in enumerate(["stage", "years", "male", "site", "bili"], 4):
        data = blanked(data, name, every)
    before, formula = data.copy(), "result ~ stage + years + male + site + log(bili / years)"
    fit = pm.adjusted_ph(formula, data, **ASSUMED | FEW)
    pd.testing.assert_frame_equal(data, before)
    first, second, _ = fit.completed
    assert not first.equals(second)
    for table, own in zip(fit.completed, fit.fits, strict=True):
        assert table.dtypes.equals(data.dtypes)
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.mask(data.isna()), data, check_dtype=False)
        assert table.groupby("id")["bili"].nunique().eq(1).all()
        assert_allclose(pm.adjusted_ph(formula, table, **ASSUMED).params, own.params, atol=1e-9)
    assert "'bili' for 34 subjects (proposed by linear regression on the log" in fit.methods()


def test_knots_are_the_same_in_every_imputation():
    data = blanked(ASCITES, "age", 2)
    fit = pm.adjusted_ph("result ~ ns(age, 3) + scale(age):trt", data, **ASSUMED | FEW)
    with quietly() as said:
        pm.pool(fit.fits)
        assert not any("knots" in each for each in said)
        pm.pool([pm.adjusted_ph(fit.formula, each, **ASSUMED) for each in fit.completed])
    assert "knots, cuts or scale of 'ns(age, 3)', 'scale(age)' differ" in " ".join(said)


def test_with_nothing_missing_the_fit_is_the_plain_one():
    outside = ASCITES.assign(age=ASCITES["age"].mask(ASCITES["trt"] == 1))
    for data, options in [(ASCITES, {}), (outside, {"subset": "trt == 0"})]:
        plain = pm.adjusted_ph("result ~ age", data, **ASSUMED | options)
        fit = pm.adjusted_ph("result ~ age", data, **ASSUMED | options | FEW)
        assert type(fit) is type(plain)
        assert repr(fit) == repr(plain)


def test_a_seed_fixes_the_answer_whatever_the_workers():
    data, done = blanked(ASCITES, "age"), []
    options = ASSUMED | FEW | {"imputations": 7}
    fit = pm.adjusted_ph("result ~ age", data, **options, progress=lambda *x: done.append(x))
    assert done == [(k, 7) for k in range(1, 8)]
    assert fit.summary().equals(pm.adjusted_ph("result ~ age", data, **options, n_jobs=2).summary())
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    unseeded = pm.adjusted_ph("result ~ age", data, **options | {"seed": None})
    assert not unseeded.params.equals(fit.params)
    seed = int(unseeded.diagnostics[0].split()[-1].rstrip("."))
    again = pm.adjusted_ph("result ~ age", data, **options | {"seed": seed})
    assert_allclose(again.params, unseeded.params, atol=1e-9)
    (cancel := threading.Event()).set()
    with pytest.raises(pm.Cancelled):
        pm.adjusted_ph("result ~ age", data, **options, cancel=cancel)


def test_a_covariate_that_no_case_has_gives_a_warning():
    tests = NUMBER.generate(600, 1)
    tests["x"] = tests["x"].mask(tests.groupby("id")["result"].transform("max") == 1)
    with pytest.warns(pm.AssumptionWarning, match="with an event, 0 have a value of 'x'"):
        NUMBER.fit(tests, **FEW)


def test_most_information_missing_gives_a_warning():
    tests = NUMBER.generate(3000, 1)
    tests["x"] = tests["x"].where(tests["id"] % 25 == 0)
    with pytest.warns(pm.AssumptionWarning, match="of the information on 'x' is missing"):
        NUMBER.fit(tests, missing="impute", imputations=10, seed=1, progress=False)


def test_a_value_in_a_row_that_the_subset_leaves_out_is_not_imputed():
    undated = ASCITES.drop_duplicates("id").assign(time=np.nan, result=np.nan)
    data = pd.concat([undated, NO_AGE], ignore_index=True)
    fit = pm.adjusted_ph("result ~ age", data, **ASSUMED | FEW, subset="!is.na(time)")
    assert_allclose(fit.params, pm.adjusted_ph("result ~ age", ASCITES, **ASSUMED).params)


def test_dropping_says_how_the_dropped_differ_and_what_to_do():
    tests = NUMBER.generate(1000, 1)
    people = tests.groupby("id").agg({"arm": "first", "x": "first", "result": "max"})
    with quietly() as said:
        NUMBER.fit(tests)
    assert all(text.endswith("To keep them, add missing='impute'.") for text in said)
    (text,) = [each for each in said if "may bias" in each]
    group = people[people["arm"] == int(text[13])]
    cases = group[group["result"] == 1]
    assert text.startswith("Where arm is ")
    assert f"for {cases['x'].isna().sum()} of the {len(cases)} who ever tested positive" in text


def test_dropping_at_random_seldom_warns_of_bias():
    tests, count = NUMBER.generate(400, 1).fillna(0.0), 0
    for seed in range(100):
        is_lost = np.random.default_rng(seed).random(400) < 0.3
        with quietly() as said:
            NUMBER.fit(tests.assign(x=tests["x"].mask(is_lost[tests["id"]])))
        count += any("may bias" in each for each in said)
    assert count <= 5


SEQUENCE = pm.datasets.load("pbcseq").assign(time=lambda x: x["day"] / 365.25)
NO_AGE = blanked(ASCITES, "age")
ONE_ARM = ASCITES.assign(bili=lambda x: x["bili"].where(x["trt"] == 1))


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("result ~ age", ASCITES.assign(age=np.nan), {}, "'age' has no values"),
        (
            "ascites ~ hepato",
            SEQUENCE,
            {"prevalent": "drop"},
            "'hepato' changes over time, and has",
        ),
        ("result ~ log(bili) * trt", ONE_ARM, {}, "who have 'bili' cannot tell"),
        ("result ~ age + strata(age > 50)", NO_AGE, {}, r"is in strata\(\)"),
        ("result ~ age", NO_AGE, {"sensitivity": "~ age"}, "in the formula for `sensitivity`"),
        ("result ~ age", NO_AGE, {"weights": "age"}, "is in `weights`"),
        ("result ~ age", NO_AGE, {"cluster": "round(age)"}, "is in `cluster`"),
        ("result ~ age + I(age * (time >= 3))", NO_AGE, {}, "a term with the time"),
        ("result ~ age", NO_AGE, {"weights": "1 + trt"}, "frequency weights"),
        ("result ~ 1", NO_AGE, {"baseline": "nonparametric"}, "leave `missing` out"),
        ("result ~ age", NO_AGE, {"missing": "mice"}, "must be 'drop' or 'impute'"),
        ("result ~ age", NO_AGE, {"missing": "drop"}, "no meaning without missing='impute'"),
        ("result ~ age", NO_AGE, {"imputations": 1}, "`imputations`"),
    ],
)
def test_refusals(formula, data, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.adjusted_ph(formula, data, **ASSUMED | FEW | options)


def test_the_advice_of_a_refusal_works():
    formula = "result ~ age + bili + strata(age > 50)"
    data = blanked(NO_AGE, "bili", 5)
    fit = pm.adjusted_ph(formula, data, **ASSUMED | FEW, subset="!is.na(age)")
    assert fit.n == NO_AGE.dropna(subset="age")["id"].nunique()


def test_cross_check_refuses_a_pooled_fit():
    with pytest.raises(pm.DataError, match="fit.fits"):
        pm.r_bridge.cross_check(pm.adjusted_ph("result ~ age", NO_AGE, **ASSUMED | FEW))


def test_a_warning_of_every_imputation_is_given_once():
    data = blanked(NO_AGE.assign(w=1.5), "w", 50)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = pm.adjusted_ph("result ~ age", data, **ACCURACY | FEW, weights="w")
    (dropped,) = [each for each in caught if "Dropped" in str(each.message)]
    assert dropped.category is pm.MissingDataWarning
    assert dropped.filename == __file__
    assert "a missing value in 'w'" in str(dropped.message)
    assert str(dropped.message) in fit.diagnostics
