"""From a researcher's file to a result and its code, in JupyterLab and Chromium."""

import re
import shutil
import urllib.error
import urllib.request

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import pymissurv as pm
from tests.conftest import CLEAN_ENVIRONMENT, unavailable
from tests.support import sheets
from tests.support.bench import curve_sums, rerun, run_in_r
from tests.support.clicks import Person
from tests.support.fits import ASCITES
from tests.support.lab import launched, opened

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
CELLS = (
    "tables => tables.flatMap(table => [...table.querySelectorAll('td')].map(x => x.textContent))"
)
ACCURACY = {"sensitivity": 0.7, "specificity": 0.97}


@pytest.fixture(autouse=True)
def chromium():
    if shutil.which("chromium") is None:
        unavailable("There is no chromium on the PATH.")
    expect.set_options(timeout=90_000)


def set_accuracy(person):
    for name, value in ACCURACY.items():
        person.type(person.field(name).locator(".pm-number"), str(value))


def cav(person, folder):
    person.upload(sheets.cav(folder))
    person.answer("The test can be wrong")
    for code, meaning in zip("1234", ["negative", "positive", "positive", "dead"], strict=True):
        person.mean("result", code, meaning)
    person.reads("622 people, 1,973 tests, 251 deaths, over 19 years")
    for name in ACCURACY:
        person.choose(person.field(name), "estimated")
    person.tick("terms", "dage", "sex")
    return pm.adjusted_ph(
        "state > 1 ~ dage + sex",
        pm.r_bridge.run("msm::cav"),
        id="PTNUM",
        time="years",
        death="state == 4",
        **dict.fromkeys(ACCURACY, "estimate"),
    )


def pbcseq(person, folder):
    sheets.pbc_with_dates().to_excel(folder / "pbc.xlsx", index=False)
    person.upload(folder / "pbc.xlsx")
    person.answer("The test can be wrong")
    person.choose(person.field("result"), "Ascites")
    person.choose(person.field("death"), "Yes: columns give them")
    person.waits_for("leave them out with “Prevalent cases”")
    person.choose(person.field("prevalent"), "Drop those who start positive")
    set_accuracy(person)
    person.tick("terms", "Drug", "Age")
    visits = pm.datasets.load("pbcseq")
    drug = np.where(visits["trt"] == 1, "Penicillamine", "Placebo")
    return pm.adjusted_ph(
        "ascites ~ Drug + Age",
        visits.assign(Drug=drug, Age=visits["age"].round(1)),
        time="day / 365.25",
        death="Surv(futime / 365.25, status == 2)",
        prevalent="drop",
        **ACCURACY,
    )


def wide(person, folder):
    sheets.pbc_wide().to_csv(folder / "wide.csv", index=False)
    person.upload(folder / "wide.csv")
    person.answer("The test can be wrong")
    person.click(person.field("results").get_by_role("checkbox"))
    person.reads("270 people, 1,455 tests, over 120 months")
    set_accuracy(person)
    person.tick("terms", "trt", "age")
    return pm.adjusted_ph("result ~ trt + age", ASCITES, time="time * 12", **ACCURACY)


def nwtco(person, folder):
    sheets.nwtco().to_csv(folder / "nwtco.csv", index=False)
    person.upload(folder / "nwtco.csv")
    person.answer("Records have errors")
    person.tick("terms", "instit", "stage", "age")
    person.choose(person.item(person.field("terms"), "stage"), "groups, against 1")
    person.waits_for("1 warning")
    person.tick("sampled_by", "instit", "rel")
    return pm.validation_ph(
        "Surv(edrel, rel) ~ instit + factor(stage) + age",
        sheets.nwtco(),
        gold_covariates={"instit": "histol"},
        sampled_by="rel + instit",
    )


def assert_in_one_view(page):
    page.locator(".pm-main").evaluate("main => main.scrollIntoView()")
    for part in (".pm-model .pm-field >> nth=0", ".pm-figure", ".pm-paper table"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)


def test_four_real_files_by_the_controls_alone(r, tmp_path, monkeypatch):
    r.require("msm")
    r.require("reticulate")
    scripts, expected, actions = {}, [], {}
    with launched(tmp_path) as server, opened(server) as page:
        for analyse in (cav, pbcseq, wide, nwtco):
            (folder := tmp_path / analyse.__name__).mkdir()
            person = Person.at_new_workbench(page)
            direct = analyse(person, folder)
            cells = direct.table().reset_index().filter(regex="^(?!Event)").to_numpy().ravel()
            expect(page.locator(".pm-paper td")).to_have_text(cells.tolist())
            person.waits_for("Up to date")
            actions[analyse.__name__] = person.actions
            assert_in_one_view(page)

            person.tab("Export")
            person.download("Data (.rds)", folder)
            python, scripts[folder] = page.locator(".pm-exports pre").all_inner_texts()
            monkeypatch.chdir(folder)
            for name in ("params", "std_errors"):
                assert_allclose(getattr(rerun(python), name), getattr(direct, name), 1e-5, 1e-8)
            expected += (
                direct.hazard_ratios[["hazard_ratio", "lower"]].to_numpy().T.ravel().tolist()
            )
            report = person.download("Report", folder)

        page.goto(report.as_uri())
        assert page.locator("table").first.locator("td").all_inner_texts() == cells.tolist()
        assert page.locator("img").evaluate("image => image.naturalWidth") > 1000
    ratios = "unlist(hazard_ratios(fit)[c('hazard_ratio', 'lower')])"
    assert_allclose(run_in_r(scripts, tmp_path, ratios), expected, 1e-5)
    assert actions == {"cav": 10, "pbcseq": 9, "wide": 7, "nwtco": 8}


def fev(person, folder):
    tests = pm.r_bridge.run("msm::fev")
    tests.to_csv(folder / "fev.csv", index=False)
    person.upload(folder / "fev.csv")
    person.answer("The test can be wrong")
    expect(person.field("result")).to_have_class(re.compile("pm-doubtful"))
    person.choose(person.field("result"), "fev")
    person.choose(person.field("result").locator(".pm-tight"), "positive below")
    person.type(person.field("result").locator(".pm-tight"), "80")
    person.waits_for("look like codes")
    person.mean("result", "999", "dead")
    set_accuracy(person)
    tests = tests.assign(low=(tests["fev"] < 80).where(tests["fev"] != 999))
    return pm.adjusted_ph("low ~ 1", tests, id="ptnum", time="days", death="fev == 999", **ACCURACY)


def cav_stages(person, folder):
    person.upload(sheets.cav(folder))
    person.answer("The disease has stages")
    person.click(person.page.locator(".pm-offer", has_text="Deaths"))
    for move in ("2 -> 1", "3 -> 2"):
        person.cell("transitions", move)
    misread = ["1 as 2", "2 as 1", "2 as 3", "3 as 2"]
    for each in misread:
        person.cell("misread", each)
    person.click(".pm-roles .pm-more")
    person.choose(person.field("gold"), "firstobs")
    person.tick("terms", "dage")
    return pm.multistate(
        "state ~ dage",
        pm.r_bridge.run("msm::cav"),
        transitions=["1 -> 2", "1 -> 4", "2 -> 3", "2 -> 4", "3 -> 4"],
        misread=misread,
        id="PTNUM",
        time="years",
        death="state == 4",
        gold="firstobs == 1",
    )


def malaria(person, folder):
    tests = pm.datasets.load("malaria")
    tests.to_csv(folder / "malaria.tsv", sep="\t", index=False)
    person.upload(folder / "malaria.tsv")
    person.answer("The disease has stages")
    person.choose(person.field("result"), "qpcr")
    person.cell("misread", "1 as 0")
    person.tick("terms", "male")
    return pm.multistate("qpcr ~ male", tests, transitions="0 <-> 1", misread=["1 as 0"])


def test_codes_stages_and_recovery_by_the_controls_alone(r, tmp_path, monkeypatch):
    r.require("msm")
    r.require("reticulate")
    scripts, expected = {}, []
    with launched(tmp_path) as server, opened(server) as page:
        for analyse in (fev, cav_stages, malaria):
            (folder := tmp_path / analyse.__name__).mkdir()
            person = Person.at_new_workbench(page)
            direct = analyse(person, folder)
            cells = direct.table().reset_index().filter(regex="^(?!Event)").to_numpy().ravel()
            expect(page.locator(".pm-paper td")).to_have_text(cells.tolist())
            person.waits_for("Up to date")
            assert_in_one_view(page)
            person.tab("Export")
            person.download("Data (.rds)", folder)
            python, scripts[folder] = page.locator(".pm-exports pre").all_inner_texts()
            monkeypatch.chdir(folder)
            assert_allclose(rerun(python).summary().iloc[:, :2], direct.summary().iloc[:, :2], 1e-5)
            expected += curve_sums(direct)
    assert_allclose(run_in_r(scripts, tmp_path), expected, 1e-5)


def test_a_whole_analysis(r, tmp_path):
    names = {"id": "Nr.", "time": "Jahr", "result": "Befund", "bili": "<b>Bilirubin</b>"}
    tests = ASCITES.assign(result=ASCITES["result"].map({0: "ohne", 1: "mit"})).rename(
        columns=names
    )
    tests.to_csv(tmp_path / "tests.csv", sep=";", decimal=",", index=False)

    with launched(tmp_path) as server, opened(server) as page:
        assert server["hostname"] == "127.0.0.1"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with pytest.raises(urllib.error.HTTPError, match="403") as refusal:
            direct.open(f"{server['url']}api/contents")
        refusal.value.close()
        person, estimates = Person(page), page.locator(".pm-estimates")
        accuracy = person.field("sensitivity").locator(".pm-number")

        person.answer("The test can be wrong")
        person.waits_for("Up to date")
        assert_in_one_view(page)
        expect(accuracy.locator("input")).to_have_value("0.7")
        expect(person.field("subset").locator("select")).to_have_value("All")

        person.upload(tmp_path / "tests.csv")
        person.waits_for("tick what these values of 'Befund' mean")
        person.mean("result", "mit", "positive")
        person.mean("result", "ohne", "negative")
        person.tick("terms", names["bili"])
        expect(page.locator(".pm-paper td").first).to_have_text(names["bili"])
        person.type(page.locator(".pm-look-names"), "<i>$x$</i>")
        expect(page.locator(".pm-paper td").first).to_have_text("<i>$x$</i>")

        person.tab("Details")
        for value in ("0.875", "0.65"):
            before = page.locator(".pm-figure").get_attribute("src")
            person.type(accuracy, value)
            expect(estimates).to_contain_text(f"Sensitivity {value};")
            expect(page.locator(".pm-figure")).not_to_have_attribute("src", before)

        person.tab("Bootstrap")
        person.type(page.locator(".pm-replicates"), "100000")
        person.click(".pm-bootstrap")
        person.waits_for("left")
        person.click(".pm-cancel")
        person.waits_for("Cancelled")
        person.type(page.locator(".pm-replicates"), "40")
        person.click(".pm-bootstrap")
        expect(page.locator(".pm-notes").first).to_contain_text("40 bootstrap replicates")

        person.tab("Check in R")
        person.click(".pm-cross-check")
        expect(page.locator(".pm-checked")).to_contain_text("values agree")

        person.tab("Export")
        (tmp_path / "elsewhere").mkdir()
        notebook = nbformat.read(person.download("Notebook", tmp_path / "elsewhere"), 4)
        shown = estimates.locator("table").evaluate_all(CELLS)
        client = NotebookClient(notebook, resources={"metadata": {"path": tmp_path / "elsewhere"}})
        client.execute(env=CLEAN_ENVIRONMENT)
        page.set_content(notebook.cells[3].outputs[-1]["data"]["text/html"])
        assert len(shown) > 80
        assert page.locator("table").evaluate_all(CELLS) == shown
