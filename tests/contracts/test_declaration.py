"""An estimator that is only registered works from R and in the workbench.

By hand, the toy's curve is 4/5 at time 1, 4/5 * 2/3 at 3, and 4/5 * 2/3 * 1/2 at 4. With half of
each delay it is 3/4 at 3, 1/2 at 4 and 1/4 at 5.
"""

from contextlib import closing
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from pymissurv.estimators import ESTIMATORS, declaration_of
from pymissurv.widgets import methods
from pymissurv.widgets.data import sources
from pymissurv.widgets.outputs import exports
from tests.support import toy
from tests.support.bench import refusal, rerun, run_in_r

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
WHOLE, HALF = [4 / 5, 8 / 15, 4 / 15], [3 / 4, 1 / 2, 1 / 4]
REGISTER_IN_R = f"""
invisible(pymissurv:::python_module())
reticulate::import_from_path("toy", "{Path(toy.__file__).parent}")$register_toy()
"""


@pytest.fixture
def _registered():
    toy.register_toy()
    yield
    del ESTIMATORS["delayed_survival"]


@pytest.mark.slow
def test_it_works_from_r(r, tmp_path):
    r.require("reticulate")
    script = """
    library(pymissurv)
    d <- data.frame(time = c(5, 2, 7, 4, 7), status = c(1, 0, 1, 1, 0), lag = c(4, 0, 4, 0, 2))
    fit <- call_estimator("delayed_survival", Surv(time, status) ~ 1, d, delay = lag, horizons = 3,
                          notes = c(by = "hand"), repeats = 2)
    theirs <- survfit(Surv(time - lag, status) ~ 1, d)
    refused <- function(x) tryCatch(x, pymissurv_DataError = conditionMessage)
    pdf(NULL)
    plot(fit)
    stopifnot(
      fit$given == "{'by': 'hand'} 2 int",
      grepl("Kaplan-Meier", capture.output(print(fit))[1]),
      all.equal(survfit(fit)$surv, theirs$surv),
      all.equal(summary(fit)$lower, summary(theirs)$lower),
      all.equal(update(fit, subset = time > 2)$curve$surv, c(3, 2, 1, 1) / 4),
      grepl("delayed_survival has no `states`", refused(states(fit, 1))),
      grepl("no estimator 'other'", refused(call_estimator("other", data = d)))
    )
    resampled <- bootstrap(fit, 400, seed = 1)
    stopifnot(all.equal(sqrt(vcov(resampled)[1, 1]), sqrt(0.8 * 0.2 / 5), tolerance = 0.1))
    """
    value = """c(coef(fit), fit$at_horizons$estimate, coef(update(fit, delay = lag / 2)),
                 resampled$at_horizons$estimate)"""
    found = run_in_r({tmp_path: REGISTER_IN_R + script}, tmp_path, value)
    assert_allclose(found, [*WHOLE, 8 / 15, *HALF, 8 / 15])


@pytest.mark.slow
@pytest.mark.usefixtures("_registered")
def test_it_works_in_the_workbench(r, tmp_path):
    r.require("reticulate")
    toy.reports().to_csv(tmp_path / "reports.csv", index=False)
    with closing(pm.workbench(tmp_path / "reports.csv")) as bench:
        bench._question.label = "Reports come late"
        assert "Choose the column for “Delay”" in refusal(bench)
        bench._panel.set({"delay": "lag"})
        assert "Set “Horizons”" in refusal(bench)
        bench._panel.set({"horizons": "4", "share": "Half", "notes": "by = hand", "repeats": "2"})
        assert_allclose(bench.fit.params, HALF)
        assert bench.fit.given == "{'by': 'hand'} 2 int"
        assert "Estimated survival to 4: 0.500" in bench._session.table.value
        assert_allclose(rerun(bench.python_code).params, HALF)
        (tmp_path / "data.rds").write_bytes(exports.files(bench._result())["data.rds"][1])
        script = REGISTER_IN_R + bench.r_code
    found = run_in_r({tmp_path: script}, tmp_path, "c(coef(fit), fit$at_horizons$estimate)")
    assert_allclose(found, [*HALF, 1 / 2])


@pytest.mark.usefixtures("_registered")
def test_its_example_opens_and_a_cross_check_is_refused():
    with closing(pm.workbench(method="delayed_survival")) as bench:
        assert bench.fit.n == 50
        with pytest.raises(pm.DataError, match="delayed_survival has no cross-check"):
            pm.r_bridge.cross_check(bench.fit)


@pytest.mark.parametrize("name", ["adjusted_ph", "referral_regression", "episode_duration"])
def test_the_default_panel_serves_other_layouts(name, monkeypatch):
    monkeypatch.delitem(methods._BY_HAND, name)
    with closing(pm.workbench()) as bench:
        settings = {
            "adjusted_ph": {"sensitivity": 0.7, "specificity": 0.97, "terms": ["trt"]},
            "referral_regression": {"horizon": "u", "entry": "entry", "dist": "Gamma"},
            "episode_duration": {"sensitivity": "0.8", "window": "1, 58"},
        }[name]
        bench._use(sources.from_object(sources.example(name).frame))
        bench._question.value = name
        bench._panel.set(settings)
        call = bench._panel.call()
    columns = {"id": "id", "result": "result"}
    assert (call.formula, call.options) == {
        "adjusted_ph": (
            "result ~ trt",
            {"id": "id", "time": "time", "sensitivity": 0.7, "specificity": 0.97},
        ),
        "referral_regression": ("Surv(entry, time, status) ~ 1", {"horizon": "u", "dist": "gamma"}),
        "episode_duration": (
            None,
            columns | {"time": "day", "sensitivity": 0.8, "window": [1, 58], "seed": 1},
        ),
    }[name]


def test_only_a_call_that_uses_a_seed_is_random():
    curve = pm.SurvivalCurve([1], [0.5])
    pilot = declaration_of("predictive_value_survival")
    calls = [
        {"formula": "y ~ 1", "gold": "g"},
        {"formula": "y ~ 1"},
        {"formula": curve, "gold": curve},
    ]
    assert_array_equal([pilot.is_random(each) for each in calls], [True, False, False])
    assert declaration_of("plan_validation").is_random({})
    assert not declaration_of("adjusted_ph").is_random({})
