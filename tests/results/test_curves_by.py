"""Standardised curves, against predictions, live R, derivatives in the weights and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from benchmarks.papers import differences
from tests.support.fits import ASCITES, ASSUMED, COHORT, GOLD, fit_of
from tests.support.studies import ACCURACY, trial
from tests.support.two_phase import derivatives, tied_records

TIMES = [2.0, 5.0]


def mean_prediction(fit, people, weights=None, **level):
    curves = fit.predict(people.assign(**level)).at(TIMES)["survival"]
    return np.average(curves.to_numpy().reshape(len(people), -1), axis=0, weights=weights)


@pytest.mark.parametrize(
    "terms",
    [
        "log(bili) + trt",
        "factor(trt) * scale(age) + offset(albumin / 9)",
        "trt + I(trt * age) + I(age > median(age)) + strata(bili > 2)",
        "log(bili) + strata(trt)",
    ],
)
@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_a_curve_is_the_mean_of_everyones_prediction(terms, baseline):
    tests = ASCITES.sample(frac=1, random_state=1).assign(w=lambda d: 1 + d["id"] % 3)
    options = {"baseline": baseline, "weights": "w", "subset": "id > 9 & time < 8"}
    fit = pm.adjusted_ph(f"result ~ {terms}", tests, **options, **ASSUMED)
    people, curves = tests.query("id > 9 and time < 8").drop_duplicates("id"), fit.curves_by("trt")
    expected = [mean_prediction(fit, people, people["w"], trt=level) for level in (0, 1)]
    assert curves.strata == ("trt=0", "trt=1")
    assert_allclose(curves.at(TIMES)["survival"], np.ravel(expected), atol=1e-10)
    assert curves.at(0)["n_risk"].tolist() == people.groupby("trt")["w"].sum().tolist()


def test_with_death_the_level_is_set_in_every_hazard():
    fit, people = fit_of("adjusted_ph, death"), COHORT.drop_duplicates("id")
    curves = fit.curves_by("bili", levels=[1, 3])
    expected = [mean_prediction(fit, people, bili=level) for level in (1, 3)]
    assert_allclose(curves.at(TIMES)["survival"], np.ravel(expected), atol=1e-8)


def test_other_covariates_keep_their_paths():
    tests = trial(300, seed=3)
    tests = pd.concat([tests[tests["time"] == 1].assign(time=0, result=np.nan), tests])
    tests["dose"] = tests["z"] * (tests["time"] >= 2)
    fit = pm.adjusted_ph("result ~ arm + dose", tests, **ACCURACY)
    z, (arm, dose, *hazards) = tests.groupby("id")["z"].first().to_numpy(), fit.params
    risks = np.exp(arm + dose * np.outer([0, 0, 1, 1], z))
    by_hand = np.cumprod((1 - np.array(hazards))[:, None] ** risks, axis=0).mean(axis=1)
    assert_allclose(fit.curves_by("arm").survival[4:], by_hand)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_errors_equal_the_derivatives_in_the_weights(baseline):
    tests = trial(40, seed=2, survival=[0.7, 0.35])
    weights = np.random.default_rng(1).uniform(1, 2, 40)

    def curves(own):
        options = {"weights": own[tests["id"] - 1], "baseline": baseline}
        fit = pm.adjusted_ph("result ~ arm + z", tests, **options, **ACCURACY)
        assert (fit.params != 0).all()  # the curve has no derivative at a bound
        return fit.curves_by("arm")

    slopes = derivatives(lambda own: curves(own).at(2)["survival"].to_numpy(), weights, 1e-2)
    influence, found = weights[:, None] * slopes, curves(weights)
    assert_allclose(found.at(2)["std_err"], np.linalg.norm(influence, axis=0), rtol=3e-3)
    expected = np.linalg.norm(influence @ [-1, 1])
    assert found.compare(at=2).loc[0, "std_err"] == pytest.approx(expected, rel=3e-3)


@pytest.mark.slow
def test_a_cox_model_equals_r_in_its_curves_and_their_errors(r):
    data = tied_records(60, 60).assign(site=lambda d: d["site"] % 2)
    formula = "Surv(entry, gold_time, gold_status) ~ gold_x + z + offset(known) + strata(site)"
    fit = pm.validation_ph(
        "Surv(entry, time, status) ~ x + z + offset(known) + strata(site)",
        data,
        gold=GOLD,
        gold_covariates={"x": "gold_x"},
    )

    def in_r(weights):
        code = f"""
        m <- coxph({formula}, d, weights = w, eps = 1e-11, robust = FALSE)
        sapply(0:1, function(level) {{
          curves <- survfit(m, transform(d, z = level), se.fit = FALSE)
          weighted.mean(summary(curves, times = 8, extend = TRUE)$surv, d$w)
        }})"""
        return r.numbers(f"{{{code}}}", d=data.assign(w=weights))

    curves, influence = fit.curves_by("z"), derivatives(in_r, np.ones(60))
    assert_allclose(curves.at(8)["survival"], in_r(np.ones(60)), atol=1e-8)
    assert_allclose(curves.at(8)["std_err"], np.linalg.norm(influence, axis=0), rtol=1e-4)
    expected = np.linalg.norm(influence @ [-1, 1])
    assert curves.compare(at=8).loc[0, "std_err"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_a_referral_fit_averages_over_its_population():
    cohort = pm.simulate.referral_cohort(3000, horizon=30, seed=1)
    fit = pm.referral_regression("Surv(entry, time, status) ~ age + alcohol", cohort, horizon="u")
    found = fit.curves_by("alcohol").at(35)
    age = np.random.default_rng(1).lognormal(3, 0.3, 10**6)
    truth = [np.exp(-((35 / np.exp(4.6 - 0.03 * age - 0.4 * x)) ** 4)).mean() for x in (0, 1)]
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    resampled = fit.bootstrap(100, seed=1).curves_by("alcohol").at(35)
    assert_allclose(found["std_err"], resampled["std_err"], rtol=0.25)


@pytest.mark.parametrize(("kind", "name"), [("adjusted_ph", "trt"), ("validation_ph", "z")])
def test_a_bootstrapped_fit_takes_its_errors_from_the_replicates(kind, name):
    fit = fit_of(kind)
    plain, resampled = (x.curves_by(name).compare(at=5) for x in (fit, fit.bootstrap(300, seed=1)))
    assert_allclose(resampled["estimate"], plain["estimate"])
    assert_allclose(resampled["std_err"], plain["std_err"], rtol=0.2)
    assert (resampled["std_err"] != plain["std_err"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sex"], "not a column of this fit's formula. Choose from: bili, trt"),
        (["bili"], r"has \d+ values. Choose a few, such as its quartiles, levels=\[0.7, 3.2\]"),
        (["bili", [1, 1]], "distinct values"),
        (["bili", [-1, 1]], "'log\\(bili\\)' is infinite or undefined"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(pm.DataError, match=message):
        fit_of("adjusted_ph").curves_by(*arguments)


def test_a_level_beyond_the_data_warns():
    with pytest.warns(pm.AssumptionWarning, match="curve at 90 rests on the model alone"):
        fit_of("adjusted_ph").curves_by("bili", levels=[1, 90])


@pytest.mark.simulation
def test_a_difference_in_risk_covers_with_a_confounder():
    found = differences.runs(next(iter(differences.DESIGNS)), 1000)
    assert 0.93 <= found["covers"].mean() <= 0.97
    assert abs(found["error"].mean()) < 0.004
