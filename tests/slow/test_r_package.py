"""The R package installs with one call, and passes R CMD check, which runs its testthat tests."""

import re
import subprocess
import sys

import pandas as pd

import pymissurv as pm
from pymissurv.errors import quietly
from pymissurv.r_bridge.installation import R_PACKAGE
from tests.conftest import CLEAN_ENVIRONMENT


def command(folder, *words, **environment):
    settings = CLEAN_ENVIRONMENT | environment
    done = subprocess.run(
        words, cwd=folder, env=settings, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_r_cmd_check(r, tmp_path):
    needed = ("reticulate", "testthat", "msm", "broom", "mice", "lmtest", "knitr", "markdown")
    for package in (*needed, "car", "multcomp", "emmeans", "survminer"):
        r.require(package)
    # An empty repository, so that the check does not go online.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f"options(repos = c(CRAN = '{tmp_path.as_uri()}'))\n")
    command(tmp_path, "R", "CMD", "build", R_PACKAGE, RETICULATE_PYTHON=sys.executable)
    said = command(
        tmp_path,
        *("R", "CMD", "check", "--no-manual", f"pymissurv_{pm.__version__}.tar.gz"),
        RETICULATE_PYTHON=sys.executable,
        R_PROFILE_USER=str(tmp_path / "profile"),
    )
    assert "Status: OK" in said, said
    log = (tmp_path / "pymissurv.Rcheck" / "tests" / "testthat.Rout").read_text()
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", log), log


def test_the_installed_package_finds_this_python(r, tmp_path):
    r.require("reticulate")
    command(
        tmp_path, sys.executable, "-m", "pymissurv", "install-r-package", "--library", "R library"
    )
    code = "library(pymissurv); cat(survfit(kaplan_meier(Surv(1:4)))$surv)"
    said = command(tmp_path, "Rscript", "-e", code, R_LIBS=str(tmp_path / "R library"))
    assert said == "0.75 0.5 0.25 0"


def test_one_analysis_gives_the_same_table_in_r_and_in_python(r, tmp_path):
    r.require("reticulate")
    pm.r_bridge.install_r_package(tmp_path)
    code = """
    library(pymissurv)
    d <- transform(pbcseq, first = bili[match(id, id)])
    fit <- adjusted_ph(ascites ~ factor(trt) + sex + log(first), d, 0.7, 0.97, time = day / 365.25,
                       prevalent = "drop", death = Surv(futime / 365.25, status == 2),
                       death_formula = ~ log(first), subset = age < 70)
    write.csv(results_table(fit, labels = c("trt=0" = "Placebo"), digits = 4), "table.csv")
    """
    command(tmp_path, "Rscript", "-e", code, R_LIBS=str(tmp_path))
    visits = pm.datasets.load("pbcseq")
    with quietly():
        fit = pm.adjusted_ph(
            "ascites ~ factor(trt) + sex + log(first)",
            visits.assign(first=visits.groupby("id")["bili"].transform("first")),
            sensitivity=0.7,
            specificity=0.97,
            time="day / 365.25",
            prevalent="drop",
            death="Surv(futime / 365.25, status == 2)",
            death_formula="~ log(first)",
            subset="age < 70",
        )
    ours = fit.table(labels={"trt=0": "Placebo"}, digits=4).reset_index()
    theirs = pd.read_csv(tmp_path / "table.csv", index_col=0, dtype=str, keep_default_na=False)
    assert len(ours) == 7
    assert theirs.to_dict("list") == ours.to_dict("list")
