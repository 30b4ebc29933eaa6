"""One small fit of each kind, made on first use."""

import warnings
from functools import cache

import numpy as np

import pymissurv as pm

GOLD = "Surv(gold_time, gold_status)"
ASCITES = pm.datasets.load("pbc_ascites")
COHORT = pm.datasets.load("pbc_cohort")
ASSUMED = {"sensitivity": 0.7, "specificity": 0.97}
MISREAD = {"2 as 1": 0.1}


def _cohort():
    return pm.simulate.referral_cohort(3000, seed=1)


def _endpoints():
    data = pm.simulate.uniform_endpoints(600, correlation=0.75, missing=0.5, seed=1)
    return data.assign(arm=np.arange(600) % 2)


def _records():
    return pm.simulate.chart_review(1000, reviews=300, covariate_error=0.5, seed=1)


def _pilot():
    data = _endpoints()
    later = data["gold_time"] < data["time"]
    time = np.where(later, data["gold_time"], data["time"])
    return data.assign(time=time, status=data["status"].mask(later, 1))


def _episodes():
    survival = np.exp(-((np.arange(1, 40) / 14) ** 2))
    tests = pm.simulate.infection_survey(
        2000, episodes=500, survival=survival, sensitivity=0.8, tests_each=8, seed=1
    )
    return pm.episode_duration(
        tests, sensitivity=0.8, max_duration=45, chains=1, draws=50, warmup=50, seed=1
    )


REFERRAL = "Surv(entry, time, status) ~ age + alcohol"
MAKERS = {
    "kaplan_meier": lambda: pm.kaplan_meier(
        "Surv(entry, time, status) ~ alcohol", _cohort(), weights="age", conf_type="logit"
    ),
    "competing causes": lambda: pm.kaplan_meier(
        "Surv(futime, factor(status)) ~ sex", pm.datasets.load("pbcseq").drop_duplicates("id")
    ),
    "adjusted_ph": lambda: pm.adjusted_ph("result ~ log(bili) + trt", ASCITES, **ASSUMED),
    "adjusted_ph, weighted strata": lambda: pm.adjusted_ph(
        "result ~ log(bili) + strata(trt)", ASCITES, weights="age", **ASSUMED
    ),
    "adjusted_ph, skewed": lambda: pm.adjusted_ph(
        "result ~ bili + I(age * 1e8)", ASCITES, **ASSUMED
    ),
    "known PPV, a visit unused": lambda: pm.predictive_value_survival(
        "Surv(time, status) ~ arm",
        _endpoints().query("arm == 0 or time != 3"),
        params={"tau0": 0.8},
    ),
    "adjusted_ph, no terms": lambda: pm.adjusted_ph("result ~ 1", ASCITES, **ASSUMED),
    "adjusted_ph, death": lambda: pm.adjusted_ph(
        "result ~ log(bili) + trt",
        COHORT,
        death="Surv(futime, died)",
        death_formula="~ log(bili)",
        **ASSUMED,
    ),
    "adjusted_ph, by age": lambda: pm.adjusted_ph(
        "result ~ log(bili) + strata(trt)",
        COHORT,
        time="age + time",
        entry="age",
        baseline="weibull",
        start=40,
        **ASSUMED,
    ),
    "adjusted_ph, late entry": lambda: pm.adjusted_ph(
        "result ~ log(bili)", ASCITES, entry="2 * trt", subset="time > 2 * trt", **ASSUMED
    ),
    "multistate": lambda: pm.multistate(
        "state ~ x",
        pm.simulate.stages(
            100, rates={"1 <-> 2": 0.3, "2 -> 3": 0.3}, misread=MISREAD, follow_up=4, seed=1
        ),
        transitions={"1 -> 2": None, "2 -> 1": "~ 1", "2 -> 3": "~ 1"},
        misread=MISREAD,
        death="state == 3",
        gold="gold",
    ),
    "validation": lambda: pm.validation_survival(
        "Surv(time, status) ~ arm", _endpoints(), gold=GOLD
    ),
    "estimated likelihood": lambda: pm.validation_survival(
        "Surv(time, status) ~ 1", _endpoints(), gold=GOLD, method="estimated_likelihood"
    ),
    "validation, raking": lambda: pm.validation_survival(
        "Surv(time / 3 * (x > 0), time, status) ~ z", _records(), gold=GOLD
    ),
    "validation_ph": lambda: pm.validation_ph("Surv(time, status) ~ x + z", _records(), gold=GOLD),
    "validation_ph, every option": lambda: pm.validation_ph(
        "Surv(time / 3, time, status) ~ cut(x, c(-9, 0, 1, 9)) + offset(x / 9) + strata(z)",
        _records().assign(p=lambda d: d["gold_x"].notna().groupby(d["status"]).transform("mean")),
        gold=GOLD,
        gold_covariates={"x": "gold_x"},
        sampled_by="status + z",
        probability="p",
        subset="time > 0.1",
    ),
    "predictive values": lambda: pm.predictive_value_survival(
        "Surv(time, status) ~ arm", _pilot(), gold=GOLD, n_boot=20, seed=1
    ),
    "known NPV": lambda: pm.predictive_value_survival(
        "Surv(time, status) ~ 1", _endpoints(), params={"psi1": 0.1, "psi2": 0.2, "gamma0": 0.9}
    ),
    "published curve": lambda: pm.predictive_value_survival(
        pm.SurvivalCurve([1, 4, 9], [0.9, 0.6, 0.3]), params={"tau0": 0.8}
    ),
    "referral": lambda: pm.referral_regression(REFERRAL, _cohort(), horizon="u"),
    "referral, gamma": lambda: pm.referral_regression(
        REFERRAL, _cohort(), horizon="u", dist="gamma"
    ),
    "referral, lognormal": lambda: pm.referral_regression(
        REFERRAL, _cohort(), horizon="u", dist="lognormal"
    ),
    "episodes": _episodes,
}
ONE_OF_EACH = [
    "kaplan_meier",
    "adjusted_ph",
    "adjusted_ph, death",
    "multistate",
    "validation",
    "validation, raking",
    "validation_ph",
    "predictive values",
    "referral",
    "episodes",
]


@cache
def fit_of(name):
    with warnings.catch_warnings(action="ignore", category=pm.FitWarning):
        return MAKERS[name]()
