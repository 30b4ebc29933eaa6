"""Each figure's CSV holds what is drawn, and its code draws the same."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.display.fonts import without_font
from pymissurv.display.plotted import plotted_numbers
from pymissurv.widgets.figures import FIGURES
from pymissurv.widgets.outputs import exports
from pymissurv.widgets.outputs.drawing import drawn
from tests.conftest import unavailable
from tests.support.bench import rerun, run_in_r
from tests.support.fits import ASCITES, COHORT

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

KNOWN = {"sensitivity": 0.7, "specificity": 0.97}
ARMS = {"trt=0": "Placebo", "trt=1": "Drug"}
CAUSES = {"0": "censored", "1": "event", "2": "event"}
# By figure: the method, its data, the model's controls, and the figure's.
CASES = {
    "survival": ("adjusted_ph", None, {}, {"ylabel": "survival", "end": "8"}),
    "incidence": ("adjusted_ph", None, {}, {"by": "trt", "names": ARMS}),
    "cumhaz": ("kaplan_meier", None, {}, {"names": {"sex=f": "Women"}}),
    "hazard": ("adjusted_ph", None, {}, {"by": "trt", "names": ARMS}),
    "plot_hazard_ratios": ("adjusted_ph", None, {}, {"names": {"trt": "Drug"}}),
    "plot_hazard_ratio_curve": (
        "adjusted_ph",
        None,
        {"time_varying": ({"albumin": "changes in steps"}, {"albumin": "3"})},
        {},
    ),
    "plot_states": (
        "adjusted_ph",
        COHORT,
        KNOWN | {"death": "Yes: columns give them", "baseline": "Exponential"},
        {},
    ),
    "plot_diagram": ("multistate", None, {"misread": ("", {"1 as 0": False, "0 as 1": False})}, {}),
    "roc": ("adjusted_ph", None, {}, {"horizon": "5"}),
    "calibration": ("adjusted_ph", None, {}, {"horizon": "5", "score": "bili"}),
    "incidence of causes": (
        "kaplan_meier",
        None,
        {"status": ("status", CAUSES), "causes": True},
        {"names": {"sex=f": "Women"}},
    ),
}


def opened(open_bench, case):
    method, data, settings, look = CASES[case]
    bench = open_bench(data, method=method, background=False)
    bench._panel.set(settings)
    styling = bench._session.tabs.styling
    styling.kind.value = case.split()[0]
    for name, value in look.items():
        getattr(styling, name).value = value
    assert not any("were not used" in each.words for each in bench._result().notes)
    return bench


def csv_of(bench, name="figure.csv"):
    return pd.read_csv(io.BytesIO(exports.files(bench._result())[name][1]))


def as_set(points):
    points = np.reshape(np.asarray(points, float), (-1, 2))
    return {f"{x:.9g} {y + 0.0:.9g}" for x, y in points[np.isfinite(points).all(axis=1)]}


def test_every_figure_has_a_case():
    assert FIGURES.keys() <= CASES.keys()


@pytest.mark.parametrize("case", CASES)
def test_the_csv_holds_the_drawn_numbers_and_the_code_draws_them(open_bench, case):
    bench = opened(open_bench, case)
    table, ax = csv_of(bench), drawn(bench._result().main)
    variables = {"COHORT": COHORT}
    exec(bench.python_code.replace("data = ...", "data = COHORT"), variables)
    again = plotted_numbers(pyplot.gca()).filter(regex="^(?!Number at risk)")
    for name in again:
        is_drawn = table.iloc[:, 2].notna()
        pairs = table[name][is_drawn], again[name][again.iloc[:, 2].notna()]
        assert pairs[0].tolist() == pytest.approx(pairs[1].tolist(), nan_ok=True)
    assert variables["table"].equals(bench._result().main.table)

    if case == "plot_diagram":
        cells = table[["Rate", "Lower limit", "Upper limit"]].to_numpy()
        written = [x.get_text() for x in ax.texts if "\n" in x.get_text()]
        assert written == ["{:.3g}\n({:.2g} to {:.2g})".format(*each) for each in cells]
        return
    if case == "plot_hazard_ratios":
        marks = [line.get_xdata() for line in ax.lines[:-1]]
        assert_allclose(table[["Lower limit", ax.get_xlabel(), "Upper limit"]], marks)
        assert [*table["Term"].unique()] == [x.get_text() for x in ax.get_yticklabels()]
        return
    x, y = table[ax.get_xlabel()], table[ax.get_ylabel()]
    legend = {each.get_text() for each in ax.get_legend().get_texts()}
    for series in table["Series"][y.notna()].unique():
        assert series in legend or series.split(": ")[0] in legend
    corners = [p.vertices for each in ax.collections for p in each.get_paths()]
    if case == "plot_states":
        tops = y.groupby(x).cumsum()
        assert as_set(np.c_[x, tops]) <= as_set(np.vstack(corners))
        return
    lines = [
        each
        for each in ax.lines
        if each.get_color() not in ("#BBBBBB",) and len(each.get_xdata()) > 2
    ]
    end = min(ax.get_xlim()[1], x[y.notna()].max())
    points = np.vstack([each.get_xydata() for each in lines])
    # A last step is drawn a little past its time, so that it can be seen.
    assert as_set(np.c_[x, y]) <= as_set(points)
    heights = {each.split()[1] for each in as_set(points[points[:, 0] <= end])}
    assert heights == {each.split()[1] for each in as_set(np.c_[x, y])}
    if corners:
        drawn_limits = {each.split()[1] for each in as_set(np.vstack(corners))}
        limits = table.loc[x < x[y.notna()].max(), ["Lower limit", "Upper limit"]].to_numpy()
        missed = {each.split()[1] for each in as_set(np.c_[limits.ravel(), limits.ravel()])}
        assert len(missed - drawn_limits) <= 2 * len(lines)  # those at a curve's very end
    if "Number at risk" in table:
        counts = [f"{each:,.0f}" for each in table["Number at risk"].dropna()]
        assert counts == [t for t in (x.get_text() for x in ax.texts) if re.fullmatch(r"[\d,]+", t)]


def test_incidence_by_arm_is_in_the_csv_and_the_table(open_bench):
    bench = opened(open_bench, "incidence")
    table = csv_of(bench).dropna(subset="Cumulative incidence").query("Years > 0")
    for prefix, fit in [("", bench.fit), ("Naive: ", bench.fit.naive_fit)]:
        expected = fit.curves_by("trt").to_frame().query("strata == 'trt=1'")
        rows = table[table["Series"] == f"{prefix}Drug"]
        assert_allclose(rows["Cumulative incidence"], 1 - expected["survival"])
    at_five = 1 - bench.fit.curves_by("trt").at(5).iloc[1][["survival", "upper", "lower"]]
    cell = bench._result().main.table.loc[("Drug", "5"), "Cumulative incidence (95% CI)"]
    assert cell == "{:.2f} ({:.2f} to {:.2f})".format(*at_five)


def test_labels_belong_to_their_figure(open_bench):
    bench = opened(open_bench, "survival")
    styling = bench._session.tabs.styling
    styling.xlabel.value = "Years on study"
    assert drawn(bench._result().main).get_ylabel() == "survival"
    styling.kind.value = "plot_hazard_ratios"
    assert drawn(bench._result().main).get_xlabel() == "Hazard ratio (95% CI)"
    styling.kind.value = "survival"
    assert drawn(bench._result().main).get_xlabel() == "Years on study"


@pytest.mark.parametrize("case", ["incidence", "plot_hazard_ratios"])
def test_long_labels_are_whole_and_chinese_has_a_font(open_bench, case):
    bench = opened(open_bench, case)
    styling, long = bench._session.tabs.styling, "Those who were given penicillamine daily " * 2
    styling.names.value = {"trt": long, "trt=1": long, "trt=0": "安慰剂", "albumin": "白蛋白"}
    styling.xlabel.value, styling.ylabel.value = long, f"累积发病率 {long}"
    ax = drawn(bench._result().main)
    if without_font(ax):
        unavailable("No font has Chinese.")
    ax.figure.canvas.draw()  # a missing glyph would warn, which is an error here
    whole, page = ax.get_tightbbox(bbox_extra_artists=[ax.get_legend()]), ax.figure.bbox
    assert (whole.min >= page.min).all()
    assert (whole.max <= page.max).all()


@pytest.mark.slow
def test_what_if_and_the_pinned_curve_are_exported(r, open_bench, tmp_path):
    r.require("reticulate")
    bench = open_bench(method="adjusted_ph", background=False)
    tabs, first = bench._session.tabs, bench.fit
    tabs.pin.click()
    bench._panel.set({"specificity": 0.99, "terms": ["trt"]})
    tabs.grids["specificity"].value = "0.97, 0.99"
    tabs.vary.click()
    direct = pm.sensitivity_analysis(
        bench.fit, sensitivity=[0.6, 0.7, 0.8], specificity=[0.97, 0.99]
    )
    ratios = direct.to_frame()["hazard_ratio"]
    assert_allclose(csv_of(bench, "what-if.csv")["Estimate"], ratios)
    assert f"{ratios[0]:.3f}" in tabs.varied_table.value
    pinned = csv_of(bench).query("Series == 'Pinned' and Years > 0")
    assert_allclose(pinned.iloc[:, 2], first.curve.survival)

    files, variables = exports.files(bench._result()), {}
    assert files["report.html"][1].count(b"<img") == 2
    assert b"sensitivity_analysis" in files["analysis.ipynb"][1]
    exec(bench.python_code, variables)
    assert_allclose(variables["what_if"]["hazard_ratio"], ratios)
    (tmp_path / "data.rds").write_bytes(files["data.rds"][1])
    in_r = run_in_r(
        {tmp_path: bench.r_code}, tmp_path, "c(what_if$hazard_ratio, pinned$curve$surv)"
    )
    assert_allclose(in_r, [*ratios, *first.curve.survival], 1e-9)

    tabs.grids["specificity"].value = "0.98"
    assert "what-if.csv" not in exports.files(bench._result())


@pytest.mark.slow
def test_the_r_code_of_every_figure_gives_its_table(r, open_bench, tmp_path):
    r.require("reticulate")
    scripts, expected = {}, []
    for number, case in enumerate(CASES):
        bench, place = opened(open_bench, case), tmp_path / str(number)
        place.mkdir()
        (place / "data.rds").write_bytes(exports.files(bench._result())["data.rds"][1])
        scripts[place], table = bench.r_code, bench._result().main.table
        expected += [len(table), np.nansum(table["upper"]) if "upper" in table else 0]
    value = 'c(nrow(table), sum(table[["upper"]], na.rm = TRUE))'
    assert_allclose(run_in_r(scripts, tmp_path, value), expected, 1e-8)


def test_a_report_names_no_one_unless_asked(open_bench):
    tests = ASCITES.assign(id=lambda x: "Ms X, ward " + x["id"].astype(str))
    tests.loc[ASCITES["id"] % 9 == 0, "age"] = np.nan
    bench = open_bench(tests, method="adjusted_ph", background=False)
    bench._panel.set(KNOWN | {"terms": ["age"]})
    bench._session.tabs.vary.click()
    assert "Ms X" in bench._session.notes.value
    reports = [exports.files(bench._result(), with_ids=x)["report.html"][1] for x in (False, True)]
    assert [b"Ms X" in each for each in reports] == [False, True]
    assert b"Dropped" in reports[0]
    assert rerun(bench._result().call.python(), pm=pm, data=tests).n == bench.fit.n
