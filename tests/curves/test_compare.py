import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.studies import ACCURACY, Reference, jacobian, trial


def test_kaplan_meier_arms_against_r(r):
    curve = pm.kaplan_meier("Surv(time, status) ~ celltype", r("veteran")).curve
    table = curve.compare(at=100, reference="celltype=large")
    r("s <- summary(survfit(Surv(time, status) ~ celltype, veteran), times = 100, rmean = 100)")
    fields = {
        "survival": ("s$surv", "s$std.err"),
        "restricted_mean": ("s$table[, 'rmean']", "s$table[, 'se(rmean)']"),
    }
    for measure, (value, error) in fields.items():
        r(f"d <- {value}[1:3] - {value}[4]; e <- sqrt({error}[1:3]^2 + {error}[4]^2)")
        expected = (
            r.numbers("c(d, e, d - qnorm(0.975) * e, 2 * pnorm(-abs(d / e)))").reshape(4, 3).T
        )
        rows = table[table["measure"] == measure]
        assert_allclose(rows[["estimate", "std_err", "lower", "p_value"]], expected)
    assert table["strata"].tolist()[:3] == list(curve.strata[:3])


def test_predictions_share_their_parameters():
    tests = trial()
    fit = pm.adjusted_ph("result ~ arm", tests, **ACCURACY)
    reference = Reference(tests, ["arm"], **ACCURACY)

    def differences(params):
        gap = np.diff(reference.survival(params, [[0], [1]]), axis=0)[0]
        return np.array([gap[2], gap[:2].sum() + gap[2] / 2])

    slope = jacobian(differences, fit.params.to_numpy())
    table = fit.predict(pd.DataFrame({"arm": [0, 1]})).compare(at=3)
    assert_allclose(table["estimate"], differences(fit.params.to_numpy()))
    assert_allclose(
        table["std_err"] ** 2, np.diag(slope @ fit.covariance.to_numpy() @ slope.T), rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_arms_that_differ_only_in_their_error_are_rejected_at_the_level():
    corrected, naive = [], []
    for seed in range(300):
        arms = [
            pm.simulate.uniform_endpoints(
                300, max_delay=delay, missing=0.5, seed=2 * seed + k
            ).assign(arm=k)
            for k, delay in enumerate((1, 5))
        ]
        fit = pm.validation_survival(
            "Surv(time, status) ~ arm", pd.concat(arms), gold="Surv(gold_time, gold_status)"
        )
        corrected.append(fit.curve.compare(at=5)["p_value"] < 0.05)
        naive.append(fit.naive.compare(at=5)["p_value"] < 0.05)
    assert_allclose(np.mean(corrected, axis=0), 0.05, atol=0.035)
    assert np.mean(naive) > 0.99


def test_what_cannot_be_known_is_not_made_up(r):
    cox = r("survfit(coxph(Surv(time, status) ~ age, lung), data.frame(age = c(50, 70)))")
    for curve in (
        pm.r_bridge.from_r(cox),
        pm.SurvivalCurve([300, 300], [0.5, 0.4], strata=["a", "b"]),
    ):
        table = curve.compare(at=300)
        assert table["estimate"].iloc[0] < 0
        assert table[["std_err", "p_value"]].isna().all(axis=None)


def test_bad_comparisons():
    with pytest.raises(pm.DataError, match="only one curve"):
        pm.SurvivalCurve([1], [0.5]).compare(at=1)
    with pytest.raises(pm.DataError, match="Choose from: 'a', 'b'"):
        pm.SurvivalCurve([1, 1], [0.5, 0.4], strata=["a", "b"]).compare(at=1, reference="c")
