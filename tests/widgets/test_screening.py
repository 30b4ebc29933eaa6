"""The advice about a screening cohort can be followed, and the code that results runs."""

import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.bench import curve_sums, refusal, rerun, run_in_r, sentence

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

COHORT = pm.simulate.illness_death(300, prevalence=(0.1, 0.3), gaps=(1, 1), seed=1)
COHORT = COHORT[["id", "time", "result", "arm"]]
KNOWN = {"sensitivity": 0.8, "specificity": 0.97}
MODEL = "Model disease at entry"


def test_positives_at_entry_can_be_modelled(open_bench):
    bench = open_bench(COHORT, method="adjusted_ph")
    bench._panel.set(KNOWN | {"terms": []})
    assert f"“Prevalent cases” set to “{MODEL}”" in refusal(bench)
    for typed, formula in [("", "~ 1"), ("arm", "~ arm"), ("~arm", "~ arm")]:
        bench._panel.set({"prevalent": (MODEL, typed)})
        direct = pm.adjusted_ph("result ~ 1", COHORT, prevalent=formula, **KNOWN)
        assert_allclose(bench.fit.params, direct.params)
        assert bench._session.status.words.startswith("Up to date")
    assert f"{len(COHORT):,} tests" in sentence(bench)
    assert "Disease at entry (odds ratio)" in bench._session.result.table_html()


@pytest.mark.slow
def test_a_sensitivity_by_time_since_onset_is_written_for_python_and_r(r, open_bench, tmp_path):
    r.require("reticulate")
    bench = open_bench(COHORT, method="adjusted_ph")
    panel = bench._panel
    panel.set(KNOWN | {"terms": ["arm"], "prevalent": (MODEL, "arm"), "baseline": "Weibull"})
    panel.set({"sensitivity": ("", "by visits since onset", "0.5, 0.9")})
    assert "with “Sensitivity” set to “by time since onset”" in refusal(bench)
    panel.set({"sensitivity": ("", "by time since onset", "0.5, 0.9")})
    assert "say until when" in refusal(bench)
    panel.set({"sensitivity": ("", "by time since onset", "0.5 until 1.5, 0.9")})
    direct = pm.adjusted_ph(
        "result ~ arm",
        COHORT,
        sensitivity=pm.SinceOnset([0.5, 0.9], times=[1.5]),
        specificity=0.97,
        prevalent="~ arm",
        baseline="weibull",
    )
    assert_allclose(bench.fit.params, direct.params)
    call = bench._session.result.call
    assert_allclose(rerun(call.python(), pm=pm, data=COHORT).params, direct.params)
    COHORT.to_csv(tmp_path / "data.csv", index=False)
    script = f"library(pymissurv)\ndata <- read.csv('data.csv')\n{call.r()}"
    assert_allclose(run_in_r({tmp_path: script}, tmp_path), curve_sums(direct), 1e-6)
