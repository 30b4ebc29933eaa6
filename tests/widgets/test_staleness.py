"""A result belongs to the table and the choices that made it, and no choice is lost in silence."""

import io
import struct
import zlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.bench import exports_in, is_shown, refusal, upload
from tests.support.fits import ASCITES

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

SITES = np.array(["Hul", "Leeds", "York"])
FIRST = ASCITES[["id", "time", "result", "age", "trt"]].assign(site=SITES[ASCITES["id"] % 3])
KNOWN = {"sensitivity": 0.7, "specificity": 0.97}
PICTURE = b"\x89PNG\r\n\x1a\n" + struct.pack(">I", 13) + zlib.compress(bytes(range(256)))
TABLES = {
    "first": FIRST,
    "mended": FIRST.replace("Hul", "Hull"),
    "renamed": FIRST.rename(columns={"age": "years_old"}),
    "fewer": FIRST[FIRST["id"] < 200],
}


def load(bench, table, name="trial.csv"):
    upload(bench, name, table.to_csv(index=False).encode())


@pytest.fixture
def bench(open_bench):
    bench = open_bench(method="adjusted_ph")
    load(bench, FIRST)
    bench._panel.set(KNOWN)
    return bench


def test_after_a_failed_upload_nothing_is_current(bench):
    session = bench._session
    session.tabs.view.selected_index = 6
    assert bench.fit.n == 270
    assert exports_in(session.tabs.exports.value)
    upload(bench, "scan.png", PICTURE)
    bench._question.value = "kaplan_meier"
    bench._question.value = "adjusted_ph"
    session.tabs.styling.xlabel.value = "Years"
    assert "scan.png is a picture" in refusal(bench)
    assert "pm-outdated" in session.shown._dom_classes
    assert not session.tabs.exports.value
    assert "has not been read" in bench._data.summary.value
    load(bench, TABLES["fewer"])
    assert_allclose(bench.fit.params, pm.adjusted_ph("result ~ 1", TABLES["fewer"], **KNOWN).params)


@pytest.mark.parametrize("name", ["trial.csv", "trial, mended.csv"])
@pytest.mark.parametrize(
    ("settings", "table", "control", "lost"),
    [
        ({"subset": ("site", ["Hul", "York"])}, "mended", "subset", "'Hul'"),
        (
            {"terms": (["site"], {"site": 'relevel(factor(site), ref = "York")'})},
            "renamed",
            "terms",
            None,
        ),
        ({"terms": ["age", "trt"]}, "renamed", "terms", "'age'"),
    ],
)
def test_a_choice_is_kept_or_reported(bench, name, settings, table, control, lost):
    bench._panel.set(settings)
    formula = bench.fit.formula
    for _ in range(2):  # it is reported until the user answers
        load(bench, TABLES[table], name)
        code, view = bench.python_code, bench._panel.controls[control].view
        assert ("could not be kept" in code) == ("pm-doubtful" in view._dom_classes) == bool(lost)
        assert f"lost {lost}" in bench._session.status.words if lost else formula in code
    bench._panel.set({"checked": True})
    assert "could not be kept" not in bench.python_code


def test_a_lost_reference_level_is_reported(bench):
    bench._panel.set({"terms": (["site"], {"site": 'relevel(factor(site), ref = "York")'})})
    bench._panel.set({"checked": True})
    load(bench, FIRST.replace("York", "Yorkshire"))
    assert "lost the choice for 'site'" in bench.python_code


def test_a_workbooks_sheet_is_kept_for_the_next_that_needs_it(bench):
    def workbook(table):
        with pd.ExcelWriter(file := io.BytesIO()) as book:
            table.head(30).to_excel(book, sheet_name="Pilot", index=False)
            table.to_excel(book, sheet_name="Main", index=False)
        return file.getvalue()

    upload(bench, "a.xlsx", workbook(TABLES["fewer"]))
    assert "Sheet" in refusal(bench)
    bench._data.options["sheet"].box.value = "Main"
    for name in ("a.xlsx", "b.xlsx"):
        upload(bench, name, workbook(FIRST))
        assert bench.fit.n == 270
        assert "Sheet or table: Main" in bench._data.summary.value


def test_a_double_click_runs_once(bench, monkeypatch):
    session, titles = bench._session, []
    assert bench.fit.converged
    submit = session.jobs.submit
    monkeypatch.setattr(session.jobs, "submit", lambda *x: (titles.append(x[0]), submit(*x)))
    session.tabs.replicates.value = 40
    for button in (session.tabs.bootstrap, session.tabs.vary):
        button.click()
        button.click()
        assert bench.fit.converged
        button.click()
    assert titles == ["Bootstrap", "Refits"]


def test_progress_shows_before_the_first_batch_is_done(bench):
    said, session = [], bench._session
    assert bench.fit.converged
    session.status.message.observe(lambda change: said.append(change.new), "value")
    session.tabs.bootstrap.click()
    assert len(bench.fit.replicates) > 900
    first, second = [each for each in said if "Bootstrap:" in each][:2]
    assert "starting" in first
    assert "20 of 1,000" in second


def shown_choices(bench):
    """The call that the controls show, written out here and not by the workbench."""
    controls = bench._panel.controls
    options = {name: float(controls[name].typed.value) for name in KNOWN}
    if controls["subset"].column:
        options["subset"] = f"site %in% c({str(controls['subset'].ticks.chosen)[1:-1]})"
    return f"result ~ {' + '.join(controls['terms'].ticks.chosen) or 1}", options


@pytest.mark.parametrize("seed", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_random_sequences(bench, seed):
    rng, session, seen = np.random.default_rng(seed), bench._session, set()
    table, name = FIRST, "trial.csv"
    session.tabs.view.selected_index = 6

    def good_upload():
        nonlocal table, name
        table, name = TABLES[rng.choice([*TABLES])], str(rng.choice(["trial.csv", "other.csv"]))
        load(bench, table, name)

    def bad_upload():
        nonlocal table
        table = None
        upload(bench, str(rng.choice(["trial.csv", "scan.png"])), PICTURE)

    def choose():
        if table is not None:
            some = [x for x in table["site"].unique() if rng.random() < 0.7]
            terms = [x for x in table.columns[3:] if rng.random() < 0.4]
            accuracy = str(rng.choice(["0.6", "0.8", "0.9", "85"]))
            choices = [{"sensitivity": accuracy}, {"terms": terms}, {"subset": ("site", some)}]
            bench._panel.set(choices[rng.integers(3)])

    def bootstrap():
        session.tabs.replicates.value = 30
        session.tabs.bootstrap.click()

    def open_a_tab():
        session.tabs.view.selected_index = int(rng.choice([0, 6]))

    steps = [good_upload, good_upload, bad_upload, choose, choose, choose, bootstrap, open_a_tab]
    steps += [session.status.cancel.click, session.status.run.click, session.tabs.pin.click]
    for _ in range(15 * seed):
        for step in rng.choice(steps, rng.integers(1, 4)):  # the later ones overtake a job
            step()
        session.jobs.wait()
        files, is_current = exports_in(session.tabs.exports.value), session.result is not None
        seen.add((is_current, bool(files)))
        if not is_current:
            assert "pm-outdated" in session.shown._dom_classes or not is_shown(session.shown)
            assert "Up to date" not in session.status.words
            assert not files
            continue
        formula, options = shown_choices(bench)
        fresh = pm.adjusted_ph(formula, table, **options)
        if "bootstrap(30" in bench.python_code.rpartition("fit = pm.")[2]:
            fresh = fresh.bootstrap(30, seed=1)
        assert_allclose(bench.fit.summary(), fresh.summary(), 1e-6)
        assert fresh.table().iloc[0, 0] in session.table.value
        assert f'read_table("{name}")' in bench.python_code
        if files:
            saved = pd.read_csv(io.BytesIO(files["table.csv"]), dtype=str)
            assert saved.iloc[:, 1].tolist() == fresh.table().iloc[:, 0].tolist()
            assert f"<title>{name}".encode() in files["report.html"]
    assert seen >= {(False, False), (True, True)}


def test_a_choice_that_arrives_after_another_covariate_was_ticked_counts(bench):
    terms = bench._panel.controls["terms"]
    terms.ticks.value = ("age",)
    menu_on_screen = terms.forms.inputs["age"]
    terms.ticks.value = ("age", "trt")
    assert menu_on_screen.comm is not None
    menu_on_screen.label = "per 10 units"
    assert "I(age / 10)" in bench.fit.formula
