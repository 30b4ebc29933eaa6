"""The figure, the table and the report follow the labels, and what downloads is what is shown."""

import html
import io
import re

import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.widgets.controls.base import Choice, Typed
from pymissurv.widgets.messages import reworded
from pymissurv.widgets.outputs.drawing import Picture
from tests.support.bench import exports_in, rerun

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
NAMES = {"trt": "Arm", "trt=0": "Placebo <b>", "trt=1": "$Drug$"}


def cells(page):
    return [html.unescape(re.sub("<.*?>", "", x)) for x in re.findall("<td>(.*?)</td>", page)]


def downloads(bench):
    bench._session.tabs.view.selected_index = 6
    assert bench.fit.converged
    return exports_in(bench._session.tabs.exports.value)


@pytest.fixture
def bench(open_bench):
    bench = open_bench(method="adjusted_ph")
    bench._panel.set({"terms": (["trt", "albumin"], {"trt": "factor(trt)"})})
    assert bench.fit.converged
    return bench


def test_labels_reach_the_screen_the_files_and_the_code_without_a_refit(bench):
    fit, styling, before = bench.fit, bench._session.tabs.styling, downloads(bench)
    styling.kind.value, styling.by.value, styling.ylabel.value = "incidence", "trt", "Ascites"
    styling.names.value, styling.end.value = NAMES, "8"
    files = downloads(bench)
    assert bench.fit is fit
    assert files["figure.png"] != before["figure.png"]
    for words in ("Placebo &lt;b&gt;", "$Drug$", "Ascites", "Years"):
        assert f"<!-- {words} -->" in files["figure.svg"].decode()

    assert NAMES["trt=0"] in pd.read_csv(io.BytesIO(files["table.csv"]))["Group"].tolist()
    rerun(bench.python_code)
    ax = pyplot.gca()
    assert (ax.get_ylabel(), ax.get_xlim()) == ("Ascites", (0, 8))
    assert ax.get_legend().get_texts()[0].get_text() == NAMES["trt=0"]

    styling.kind.value = "plot_hazard_ratios"
    files = downloads(bench)
    expected = fit.table(labels=NAMES).reset_index()
    assert "Arm: $Drug$" in expected["Term"].tolist()
    table = pd.read_csv(io.BytesIO(files["table.csv"]), dtype=str, keep_default_na=False)
    assert table.to_numpy().tolist() == expected.to_numpy().tolist()
    sheet = pd.read_excel(io.BytesIO(files["table.xlsx"]), engine="openpyxl", dtype=str)
    assert sheet.fillna("").to_numpy().tolist() == expected.to_numpy().tolist()
    assert rb"Arm: \$Drug\$ &" in files["table.tex"]
    assert b">Arm: Placebo &lt;b&gt;<" in files["table.html"]
    assert cells(bench._session.table.value) == expected.to_numpy().ravel().tolist()

    report = files["report.html"].decode()
    assert bench._session.table.value in report
    for text in (bench.python_code, bench.r_code, fit.methods().splitlines()[0]):
        assert html.escape(text) in report
    assert bench._session.notes.value in report
    assert re.findall(r'(?:src|href)="(.{5})', report) == ["data:"]

    bench._session.tabs.view.selected_index = 2
    assert html.escape(bench.fit.methods().splitlines()[0]) in bench._session.tabs.methods.value


def test_a_choice_that_no_longer_applies_is_withdrawn(bench):
    styling = bench._session.tabs.styling
    styling.kind.value, styling.names.value = "plot_hazard_ratios", NAMES
    assert "fit.plot_hazard_ratios(" in bench.python_code
    bench._panel.set({"terms": []})
    assert 'fit.plot(xlabel="Years")' in bench.python_code
    assert styling.kind.value == "survival"
    assert "labels" not in bench.python_code


def test_a_bad_label_is_reported_and_keeps_the_fit(bench):
    fit = bench.fit
    bench._session.tabs.styling.end.value = "-1"
    assert bench.fit is fit
    assert "must end after its start" in bench._session.notes.value
    assert "warning" in bench._session.status.words


def test_the_colours_of_what_if_span_the_limits_and_not_only_the_estimates(bench):
    varied = pm.sensitivity_analysis(bench.fit, sensitivity=[0.7, 0.71], specificity=[0.97, 0.971])
    limits = bench.fit.hazard_ratios.iloc[0][["lower", "upper"]]
    assert_allclose(varied.plot().images[0].get_clim(), limits, rtol=0.02)


@pytest.mark.parametrize(
    ("message", "words", "named"),
    [
        ("Pass the times as `visits=[...]`.", "Pass the times under “Visits”.", ["visits"]),
        ("Use method='ipw'.", "Use “Method” set to “Plain”.", ["method"]),
        (
            "Leave `visits` out, or see `aic`.",
            "Leave “Visits” out, or see bench.fit.aic (in code).",
            ["visits"],
        ),
        ("No events in method=ipw, or 'visits'.", "No events in method=ipw, or 'visits'.", []),
        ("Use kaplan_meier.", "Use “Nothing: the times can be trusted”.", []),
    ],
)
def test_rewording(message, words, named):
    method = Choice("method", "Method", {"Raking": "raking", "Plain": "ipw"})
    found, controls = reworded(message, {"visits": Typed("visits", "Visits"), "method": method})
    assert (found, [each.name for each in controls]) == (words, named)


def test_a_reused_picture_equals_a_new_one(bench):
    styling = bench._session.tabs.styling
    changes = [
        lambda: bench._panel.set({"sensitivity": 0.9}),
        lambda: bench._panel.set({"subset": ("sex", ["f"])}),
        lambda: styling.ylabel.set_trait("value", "Free of ascites"),
        lambda: styling.kind.set_trait("value", "incidence"),
        lambda: bench._panel.set({"sensitivity": 0.5}),
    ]
    for change in changes:
        change()
        new = Picture().draw(bench._result().main)
        assert bytes(bench._session.image.value) == new


def test_the_states_take_the_axes_labels(open_bench):
    bench = open_bench(pm.datasets.load("pbc_cohort"), method="adjusted_ph")
    bench._panel.set({"death": "Yes: columns give them", "baseline": "Exponential"})
    assert bench.fit.converged
    styling = bench._session.tabs.styling
    styling.kind.value, styling.xlabel.value = "plot_states", "$Years$"
    svg = downloads(bench)["figure.svg"].decode()
    assert "<!-- $Years$ -->" in svg
    assert "<!-- Dead before onset -->" in svg


def test_failed_replicates_are_a_warning(open_bench):
    bench = open_bench(method="adjusted_ph")
    bench._panel.set({"more": "I(bili > 12)"})
    assert bench.fit.converged
    bench._session.tabs.replicates.value = 60
    bench._session.tabs.bootstrap.click()
    assert len(bench.fit.replicates) < 60
    assert any("replicates failed" in x.words for x in bench._result().notes if x.is_warning)
