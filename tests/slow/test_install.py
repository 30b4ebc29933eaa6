"""The package as a new user gets it: installed, away from the checkout, with no R."""

import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from pymissurv.cli import main
from tests.conftest import CLEAN_ENVIRONMENT, unavailable

ROOT = Path(__file__).parents[2]


def run(*command, env=CLEAN_ENVIRONMENT, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=env, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the working tree, so that uncommitted changes are tested too."""
    if shutil.which("git") is None:
        unavailable("git is not installed.")
    copy = tmp_path_factory.mktemp("source") / "pymissurv"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=t", "-c", "user.email=t@invalid", "commit", "-m", "t", cwd=copy)
    return copy


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_clean_install_runs_the_demo_without_r_or_a_place_to_write(source, tmp_path, route):
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = [scripts / "pip", "--timeout=20"]  # a stalled download is retried, not waited for
    target = f"git+{source.as_uri()}"
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
        names = zipfile.ZipFile(target).namelist()
        assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"pymissurv"}
        assert {"pymissurv/py.typed", "pymissurv/datasets/CREDITS.md"} <= set(names)
        extras = ["widgets/style.css", "r_bridge/checks/glm.R", "r_bridge/R/pymissurv/NAMESPACE"]
        assert {f"pymissurv/{name}" for name in extras} <= set(names)
        modules = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("pymissurv/**/*.py")}
        assert modules <= set(names)
    run(*pip, "install", "--no-compile", target)
    # Nowhere can be written, even by root: a file stands where each cache's folder would go.
    for package in (tmp_path / "env").glob("**/site-packages/pymissurv/**/__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    unwritable = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))

    no_r = {key: value for key, value in CLEAN_ENVIRONMENT.items() if key != "R_HOME"} | {
        "PATH": str(scripts)
    }
    environment = no_r | unwritable if route == "wheel" else no_r
    printed = run(scripts / "pymissurv", "demo", cwd=tmp_path, env=environment)
    assert "accuracies are assumed" in printed
    assert "2.762" in printed  # exp(1.01602), as icensmis has it
    assert "naive_hazard_ratio" in printed
    assert (tmp_path / "pymissurv-demo.png").read_bytes().startswith(b"\x89PNG")

    to_r = "import pymissurv as pm\ntry: pm.Surv([1]).to_r()\nexcept ImportError as e: print(e)"
    for folder in (tmp_path, source):
        assert "No R was found" in run(scripts / "python", "-c", to_r, cwd=folder, env=no_r)


def test_importing_is_light():
    loaded = run(sys.executable, "-c", "import sys, pymissurv; print(*sys.modules)").split()
    heavy = {"rpy2", "matplotlib", "numba", "ipywidgets", "formulaic", "scipy.optimize"}
    assert "openpyxl" not in loaded
    assert not heavy & set(loaded)


@pytest.mark.parametrize(("name", "message"), [("no/x.png", "Cannot write"), ("x.doc", ".svg")])
def test_the_demo_says_why_it_cannot_save(tmp_path, capsys, name, message):
    with pytest.raises(SystemExit):
        main(["demo", "--figure", str(tmp_path / name)])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
