"""The workbench, driven through its widgets. `bench.fit` raises what a callback or a job raised."""

import gc
import html
import io
import re
import subprocess
import sys
import threading

import ipywidgets as ui
import nbformat
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from pymissurv.estimators import ESTIMATORS
from pymissurv.widgets import actions
from pymissurv.widgets.outputs import exports
from pymissurv.widgets.parts import numbers
from tests.conftest import CLEAN_ENVIRONMENT
from tests.support.bench import curve_sums, refusal, rerun, run_in_r, until, upload
from tests.support.fits import ASCITES

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
CHANGES = {
    "adjusted_ph": {"sensitivity": (0.7, "by visits since onset", "0.6, 0.9"), "strata": ["sex"]},
    "multistate": {"misread": "1 as 0 = estimate, 0 as 1 = 0.01", "initial": "~ male"},
    "validation_ph": {"sampled_by": ["status", "z"]},
    "validation_survival": {"method": "Estimated likelihood", "conf_level": "90%"},
    "predictive_value_survival": {
        "model": "Never comes first, with a constant PPV",
        "n_boot": "20",
    },
    "referral_regression": {"dist": "Log-normal", "knots": "0, 0.6, 1"},
    "episode_duration": {
        "sensitivity": (0.8, "falling with time", "0.9, 0.5, 50"),
        "prior": "RandomWalk",
        "chains": "1",
        "draws": "20",
    },
    "kaplan_meier": {"conf_type": "logit", "weights": "age"},
}
LOOKS = {
    "adjusted_ph": {
        "by": "trt",
        "names": {"trt=0": "Placebo", "trt": "Arm"},
        "end": "8",
        "naive": False,
    },
    "multistate": {"kind": "plot_states"},
    "validation_ph": {"kind": "plot_hazard_ratios", "names": {"x": 'The "x"'}},
    "kaplan_meier": {"kind": "cumhaz", "names": {"sex=f": "Women"}, "times": "1000"},
}


@pytest.mark.slow
def test_every_panel_gives_a_result_that_its_python_and_r_code_reproduce(r, open_bench, tmp_path):
    r.require("reticulate")
    bench, scripts, expected = open_bench(), {}, []
    for name in ESTIMATORS:
        bench._question.value = name
        bench._panel.set(CHANGES[name])
        if ESTIMATORS[name].is_slow:
            with pytest.raises(pm.DataError, match="Press Run"):
                _ = bench.fit
            bench._session.status.run.click()
        assert bench._session.result is None or bench._session.result.call == bench._panel.call()
        assert bench.fit.n
        for control, value in LOOKS.get(name, {}).items():
            getattr(bench._session.tabs.styling, control).value = value
            assert not any("were not used" in x.words for x in bench._result().notes)
        expected += curve_sums(bench.fit)
        assert_array_equal(rerun(bench.python_code).summary(), bench.fit.summary())
        (tmp_path / name).mkdir()
        data = exports.data_rds(bench._dataset, bench._session.result.call.expressions)
        (tmp_path / name / "data.rds").write_bytes(data)
        scripts[tmp_path / name] = bench.r_code
    assert_allclose(run_in_r(scripts, tmp_path), expected, 1e-9)


@pytest.mark.parametrize("background", [True, False])
def test_sliders_drive_the_fit_and_the_picture(open_bench, background):
    bench, pictures = open_bench(ASCITES, method="adjusted_ph", background=background), set()
    for sensitivity, specificity in [(0.6, 0.97), (0.8, 0.97), (0.8, 0.99)]:
        bench._panel.set({"sensitivity": sensitivity, "specificity": specificity, "terms": ["trt"]})
        direct = pm.adjusted_ph(
            "result ~ trt", ASCITES, sensitivity=sensitivity, specificity=specificity
        )
        assert_array_equal(bench.fit.params, direct.params)
        assert f"{direct.hazard_ratios.iloc[0, 0]:.4f}" in bench._session.tabs.tables.value
        pictures.add(bytes(bench._session.image.value))
    assert len(pictures) == 3


def test_a_result_that_was_overtaken_is_never_shown_as_current(open_bench, monkeypatch):
    bench = open_bench(ASCITES, method="adjusted_ph")
    assert bench.fit.converged
    gate, real, shown = threading.Event(), pm.adjusted_ph, []
    monkeypatch.setattr(pm, "adjusted_ph", lambda *x, **k: gate.wait(60) and real(*x, **k))
    bench._session.tabs.tables.observe(lambda change: shown.append(change.new), "value")
    for sensitivity in (0.5, 0.6, 0.75):
        bench._panel.set({"sensitivity": sensitivity})
        assert "pm-outdated" in bench._session.shown._dom_classes
        assert bench._session.tabs.bootstrap.disabled
    gate.set()
    assert "Sensitivity 0.75" in repr(bench.fit)
    assert ["Sensitivity 0.75" in tables for tables in shown] == [True]
    assert "pm-outdated" not in bench._session.shown._dom_classes


def test_an_error_is_shown_in_words_and_the_settings_stay(open_bench):
    bench = open_bench(ASCITES, method="adjusted_ph")
    bench._panel.set({"sensitivity": 0.55, "terms": ["age"], "visits": "3, 3"})
    with pytest.raises(pm.DataError, match="“Planned visits” must list the planned times"):
        _ = bench.fit
    assert "pm-is-error" in bench._session.status.view._dom_classes
    bench._panel.set({"visits": ""})
    upload(bench, "broken.xlsx", b"PK\x03\x04 not a workbook")
    assert "broken.xlsx begins like an Excel workbook" in bench._session.status.words
    upload(bench, "more.csv", ASCITES[::-1].assign(extra=1).to_csv(index=False).encode())
    assert 'pm.read_table("more.csv")' in bench.python_code
    assert "result ~ age" in bench.python_code
    assert "sensitivity=0.55" in bench.python_code


def test_a_status_coded_one_and_two_is_asked_about(open_bench):
    bench = open_bench(
        pd.DataFrame({"time": [1, 2, 3], "status": [1, 2, 1]}), method="kaplan_meier"
    )
    with pytest.raises(pm.DataError, match="tick what these values of 'status' mean: 1, 2"):
        _ = bench.fit
    bench._panel.set({"status": ("status", {"1": "event", "2": "censored"})})
    assert bench.fit.curve.n_event.tolist() == [1, 0, 1]


def test_a_fault_in_a_job_is_shown_and_raised(open_bench, monkeypatch):
    monkeypatch.setattr(pm, "kaplan_meier", lambda *_: 1 / 0)
    bench = open_bench(method="kaplan_meier")
    with pytest.raises(ZeroDivisionError):
        _ = bench.fit
    assert "a fault in pymissurv" in bench._session.status.words


def test_a_bootstrap_fills_in_its_band_can_be_cancelled_and_equals_the_direct_one(open_bench):
    bench = open_bench(ASCITES, method="adjusted_ph")
    before, view = bench.fit, bench._session
    picture = bytes(view.image.value)
    view.tabs.replicates.value = 100_000
    view.tabs.bootstrap.click()
    until(lambda: "band so far" in view.reading.value and " left" in view.status.message.value)
    assert bytes(view.image.value) != picture
    view.status.cancel.click()
    assert bench.fit is before
    assert (bytes(view.image.value), view.status.kind) == (picture, "current")
    view.tabs.replicates.value, view.tabs.seed.value = 45, 7
    view.tabs.bootstrap.click()
    assert_array_equal(bench.fit.replicates, before.bootstrap(45, seed=7).replicates)
    assert "fit.bootstrap(45, seed=7)" in bench.python_code


def test_sampling_shows_progress_and_can_be_cancelled(open_bench):
    bench = open_bench(method="episode_duration")
    status = bench._session.status
    bench._panel.set({"chains": "1", "draws": "400000"})
    status.run.click()
    until(lambda: status.bar.value > 0)
    status.cancel.click()
    with pytest.raises(pm.DataError, match="Cancelled"):
        _ = bench.fit


def test_pinning_varying_and_cross_checking(r, open_bench, monkeypatch):
    bench = open_bench(method="adjusted_ph")
    first, view = bench.fit, bench._session
    view.tabs.pin.click()
    bench._panel.set({"specificity": 0.99})
    assert bench.fit is not first
    assert "specificity 0.97" in view.tabs.pinned.value
    assert_allclose(view.picture.ax.lines[-1].get_ydata()[1:-1], first.curve.survival)
    view.tabs.vary.click()
    view.tabs.cross_check.click()
    direct = pm.sensitivity_analysis(
        bench.fit, sensitivity=[0.6, 0.7, 0.8], specificity=[0.97, 0.99, 1]
    )
    assert bench._result().what_if.table.equals(direct.to_frame())
    assert bytes(view.tabs.varied.value).startswith(b"\x89PNG")
    assert "values agree" in view.tabs.checked.value

    def without_r(_):
        raise ImportError("No R was found")

    monkeypatch.setattr(actions, "cross_check", without_r)
    bench._panel.set({"specificity": 0.98})
    assert bench.fit.converged
    view.tabs.cross_check.click()
    assert bench.fit.converged
    assert view.status.words == "No R was found"


NASTY = [
    '=1+1 <img src=x onerror="alert(1)">',
    "`); stop('ran')\n#\\",
    "$\\frac{$",
    '"""+str(1/0)+"""',
]


def test_text_from_the_file_stays_text(r, open_bench):
    frame = pd.DataFrame(
        {
            NASTY[1]: np.arange(1.0, 13),
            NASTY[2]: [NASTY[3], "no"] * 6,
            NASTY[0]: np.repeat(NASTY[:3], 4),
            "private": "kept out",
        }
    )
    bench = open_bench(frame, method="kaplan_meier")
    status = (NASTY[2], {NASTY[3]: "event", "no": "censored"})
    bench._panel.set({"time": NASTY[1], "status": status, "terms": [NASTY[0]]})
    bench._session.tabs.styling.xlabel.value = NASTY[2]
    bench._session.tabs.styling.names.value = {f"{NASTY[0]}={NASTY[1]}": NASTY[0]}
    bench._session.tabs.view.selected_index = 6
    assert bench.fit.curve.n_event.sum() == 6
    pages = [x.value for x in ui.widgets.widget._instances.values() if isinstance(x, ui.HTML)]
    assert any(html.escape(NASTY[0]) in page for page in pages)
    assert not any("<img" in page for page in pages)

    files = {name: content for name, (_, content) in exports.files(bench._session.result).items()}
    assert set(re.findall('download="(.*?)"', bench._session.tabs.exports.value)) == set(files)
    report = files["report.html"].decode()
    assert report.count("<img") == 1
    assert html.escape(NASTY[0]) in report
    assert html.escape(NASTY[2]) in files["figure.svg"].decode()
    for name, column in [
        ("estimates.csv", "term"),
        ("figure.csv", "Series"),
        ("table.csv", "Group"),
    ]:
        assert pd.read_csv(io.BytesIO(files[name]))[column].str.startswith("'=1+1").all()
    cells = nbformat.reads(files["analysis.ipynb"].decode(), 4).cells
    again = rerun("\n".join(cell.source for cell in cells if cell.cell_type == "code"))
    assert again.curve.to_frame().equals(bench.fit.curve.to_frame())
    assert "private" not in pm.read_table(io.BytesIO(files["data.rds"]))
    assert r.strings("parse(text = script)[[3]][[3]][[2]]", script=bench.r_code) == [
        bench.fit.formula
    ]


@pytest.mark.slow
def test_frames_in_the_notebook_and_in_r_and_the_magic(r):
    code = """
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for cell in [
    "%load_ext pymissurv",
    "%R in_r <- survival::aml",
    "import pandas as pd; mine = pd.DataFrame({'time': [1, 2, 3], 'status': [1, 0, 1]})",
    "bench = %pymissurv mine",
    "bench._question.value = 'kaplan_meier'; assert bench.fit.n == 3",
    "assert 'data = mine' in bench.python_code",
    "bench._data.tables.value = 'In R: in_r'; assert bench.fit.n == 23; print('done')",
]:
    shell.run_cell(cell).raise_error()
"""
    done = subprocess.run([sys.executable, "-c", code], env=CLEAN_ENVIRONMENT, capture_output=True)
    assert done.stdout.endswith(b"done\n"), done.stdout.decode() + done.stderr.decode()


def test_closing_frees_every_widget(tmp_path):
    ASCITES.to_csv(tmp_path / "a.csv")
    gc.collect()
    before = set(ui.widgets.widget._instances)
    bench = pm.workbench(method="kaplan_meier", background=False)
    bench._data.path.value = str(tmp_path / "a.csv")
    bench._question.value = "adjusted_ph"
    bench._data.reset()
    assert bench.fit.n == 270
    bench.close()
    assert set(ui.widgets.widget._instances) <= before


def test_a_typed_accuracy_is_used_or_refused_and_never_changed(open_bench):
    bench = open_bench(ASCITES, method="adjusted_ph")
    for typed, words in [("85", "0.85 for 85%"), ("0,85", "with a point"), ("high", "cannot read")]:
        bench._panel.set({"sensitivity": typed})
        assert words in refusal(bench)
        assert bench._panel.controls["sensitivity"].inputs[0].value == typed
    bench._panel.set({"sensitivity": "0.875", "specificity": "0.6"})
    assert "Sensitivity 0.875; specificity 0.6" in repr(bench.fit)
    bench._panel.controls["sensitivity"].slider.value = 0.75
    assert "Sensitivity 0.75; specificity 0.6" in repr(bench.fit)


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("1,2,3", [1, 2, 3]),
        ("0.7,0.8", [0.7, 0.8]),
        ("80, 100", [80, 100]),
        ("12345678901234567891", [12345678901234567891]),
        *((unclear, None) for unclear in ["0,5", "0,5, 1", "1 1,5", "1,000", "1,000,000"]),
    ],
)
def test_a_comma_that_may_be_inside_a_number_is_refused(typed, values):
    if values is None:
        with pytest.raises(pm.DataError, match="one number or several"):
            numbers(typed, "Visits")
    else:
        assert numbers(typed, "Visits") == values


def test_untouched_accuracies_are_called_placeholders(open_bench):
    bench = open_bench(ASCITES, method="adjusted_ph")
    assert "# Placeholder result: it assumes a sensitivity of 0.9 and a spec" in bench.python_code
    assert bench._session.status.words.startswith("Placeholder")
    assert bench._session.status.kind == "stale"
    bench._panel.set({"sensitivity": 0.9})
    assert "assumes a specificity of 0.98. Set" in bench.r_code
    bench._panel.set({"specificity": 0.98})
    assert "Placeholder" not in bench.python_code + bench._session.notes.value
    assert bench._session.status.words.startswith("Up to date")


def test_folded_options_stay_with_their_file(open_bench):
    bench = open_bench(method="adjusted_ph")
    upload(bench, "first.csv", ASCITES.to_csv(index=False).encode())
    bench._panel.set({"visits": "2, 4, 6, 8, 10, 12, 14", "terms": ["age"]})
    bench._data.options["separator"].box.value = ","
    assert "visits=[2, 4" in bench.python_code
    other = ASCITES[["id", "time", "result", "age"]]
    upload(bench, "second.csv", other.to_csv(index=False, sep=";").encode())
    assert "result ~ age" in bench.python_code
    assert "visits" not in bench.python_code
    assert "separator" not in bench.python_code


def test_the_tables_that_download_are_those_on_the_screen(open_bench):
    bench = open_bench(method="adjusted_ph")
    shown, files = bench.fit.hazard_ratios, exports.files(bench._session.result)
    table = pd.read_csv(io.BytesIO(files["estimates.csv"][1]), index_col="term")
    pd.testing.assert_frame_equal(table, shown, check_names=False)
    assert "naive" in pd.read_csv(io.BytesIO(files["table-2.csv"][1]))
