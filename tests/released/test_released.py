"""Programs written for a release keep working, and the files that it wrote still open."""

import json
from pathlib import Path

import nbformat
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.released import surface

FOLDER = Path(__file__).parent / "946c9d1"
RELEASES = {x.parent.name: json.loads(x.read_text()) for x in FOLDER.parent.glob("*/api.json")}
RELEASED = RELEASES[FOLDER.name]
REGRESSION = RELEASED["answers"][surface.FORMULAS[0]]


@pytest.fixture(scope="module")
def fits():
    return surface.fits()


@pytest.fixture(params=sorted(RELEASES))
def release(request):
    return RELEASES[request.param]


def test_every_name_and_argument_remains(fits, release):
    today = surface.signatures(fits)
    assert not release["signatures"].keys() - today.keys()
    for name, before in release["signatures"].items():
        if before is None:
            continue
        assert today[name] is not None, name
        by_position = [each[0] for each in before if each[1].startswith("POSITIONAL")]
        assert [each[0] for each in today[name][: len(by_position)]] == by_position, name
        now = {each[0]: each for each in today[name]}
        for parameter, kind, default in before:
            assert now[parameter][1] in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in (None, now.pop(parameter)[2]), (name, parameter)
        assert all(x[2] is not None or x[1].startswith("VAR") for x in now.values()), name


def test_the_flags_and_the_r_exports_remain(release):
    assert not set(release["flags"]) - set(surface.flags())
    assert not set(release["r_exports"]) - set(surface.r_exports())


def test_parameters_keep_their_names_and_values(fits, release):
    today = surface.answers(fits)
    for name, before in release["answers"].items():
        assert today[name]["names"] == before["names"]
        assert today[name]["columns"][: len(before["columns"])] == before["columns"]
        assert_allclose(today[name]["values"], before["values"], 1e-5, 1e-7, err_msg=name)


def test_errors_and_limits_keep_their_values():
    today = surface.limits()
    for name, before in RELEASES["2e5fd06"]["limits"].items():
        assert_allclose(today[name], before, 1e-4, 1e-6, err_msg=name)


def test_its_rds_files_open():
    for file, name in [("fit.rds", surface.FORMULAS[0]), ("curves.rds", "kaplan_meier")]:
        curve, before = pm.r_bridge.read_rds(FOLDER / file), RELEASED["answers"][name]
        assert_allclose(curve.survival, before["values"][len(before["names"]) :])
    assert curve.strata == ("sex=m", "sex=f")


def test_its_rds_file_answers_in_r(r):
    pm.r_bridge.run("1")  # which registers the methods
    r("fit <- readRDS(path)", path=str(FOLDER / "fit.rds"))
    assert_allclose(r.numbers("coef(fit)"), REGRESSION["values"][:2])
    assert r.strings("rownames(confint(fit))") == REGRESSION["names"][:2]


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_its_notebook_runs():
    cells, variables = nbformat.read(FOLDER / "analysis.ipynb", 4).cells, {}
    exec("\n".join(cell.source for cell in cells if cell.cell_type == "code"), variables)
    assert_allclose(variables["fit"].params[["log bili", "trt"]], REGRESSION["values"][:2], 1e-6)
