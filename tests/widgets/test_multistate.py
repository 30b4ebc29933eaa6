"""The default panel for `multistate`: states of any kind, with moves and misreadings as text."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.widgets.outputs import exports
from tests.support.bench import curve_sums, refusal, rerun, run_in_r, sentence, upload

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
WORDS = {1: "well", 2: "quite ill", 3: "dead", 9: "alive"}
MOVES = ["well <-> quite ill", "quite ill -> dead"]
VISITS = pm.simulate.stages(80, rates={"1 <-> 2": 0.3, "2 -> 3": 0.3}, follow_up=4, seed=1)
VISITS["state"] = (
    VISITS["state"].mask((VISITS.index % 9 == 4) & (VISITS["state"] < 3), 9).map(WORDS)
)
TYPED = {
    "transitions": ", ".join(MOVES),
    "unknown": "alive = well or quite ill",
    "death": "state == 'dead'",
    "misread": "quite ill as well = 0.1",
    "initial": "well",
    "terms": ["x"],
}


def direct(**options):
    usual = {"death": "state == 'dead'", "misread": {"quite ill as well": 0.1}, "initial": "well"}
    unknown = {"alive": ["well", "quite ill"]}
    return pm.multistate("state ~ x", VISITS, transitions=MOVES, unknown=unknown, **usual | options)


@pytest.fixture
def bench(open_bench):
    bench = open_bench()
    upload(bench, "visits.csv", VISITS.drop(columns="true_state").to_csv(index=False).encode())
    bench._question.value = "multistate"
    return bench


def test_an_uploaded_table_with_words_for_states(bench):
    bench._panel.set({"transitions": TYPED["transitions"]})
    assert "add it to “Unknown”" in refusal(bench)
    bench._panel.set(TYPED)
    assert_allclose(bench.fit.summary(), direct().summary())
    deaths = (VISITS["state"] == "dead").sum()
    assert sentence(bench).startswith(f"80 people, {len(VISITS) - deaths} tests, {deaths} deaths")
    assert "no result" not in bench._panel.sketch.value
    assert f"{bench.fit.hazard_ratios.iloc[0, 0]:.2f}" in bench._session.table.value


@pytest.mark.slow
def test_its_exported_code_gives_the_same_fit(r, bench, tmp_path, monkeypatch):
    r.require("reticulate")
    bench._panel.set(TYPED | {"baseline": "Piecewise", "knots": "2"})
    expected = direct(baseline="piecewise", knots=[2])
    monkeypatch.chdir(tmp_path)
    VISITS.to_csv("visits.csv", index=False)
    assert_allclose(rerun(bench.python_code).params, expected.params)
    (tmp_path / "data.rds").write_bytes(exports.files(bench._result())["data.rds"][1])
    assert_allclose(run_in_r({tmp_path: bench.r_code}, tmp_path), curve_sums(expected))


@pytest.mark.slow
def test_dates_and_entry_are_put_on_one_clock(open_bench):
    start, days = pd.Timestamp("2020-01-01"), (VISITS["time"] * 100).round()
    dated = VISITS.assign(enrolled=start, date=start + pd.to_timedelta(days, "D"))
    bench = open_bench(dated.query("time > 0").drop(columns="time"), method="multistate")
    bench._panel.set(TYPED | {"entry": "enrolled", "origin": ("enrolled", "days")})
    expected = direct(time="round(time * 100)", subset="time > 0", entry=0)
    assert_allclose(bench.fit.params, expected.params)
