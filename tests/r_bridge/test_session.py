"""Living beside the user's own rpy2: threads, warnings, converters and the R magic."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from pymissurv import r_bridge
from tests.conftest import CLEAN_ENVIRONMENT


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=CLEAN_ENVIRONMENT | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_many_threads_convert_at_once(r):
    def median(n):
        fit = r_bridge.run("survfit(y ~ 1)", y=pm.Surv(np.arange(1, 2 * n)).to_r())
        return r_bridge.from_r(fit.to_r()).quantile(0.5)["estimate"].item()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(median, range(1, 30))) == list(range(1, 30))


def test_starting_r_in_a_worker_leaves_the_main_thread_its_rules_and_ctrl_c(r):
    code = """
import os, signal, threading, time, pymissurv as pm
worker = threading.Thread(target=pm.Surv([1]).to_r); worker.start(); worker.join()
from rpy2.robjects import r
print(r["sum"](1, 2)[0])
try:
    os.kill(os.getpid(), signal.SIGINT); time.sleep(5)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python(code).split() == ["3", "interrupted"]


def test_r_warnings_and_errors_become_pythons(r):
    with pytest.warns(r_bridge.RWarning, match="NAs introduced by coercion"):
        assert r_bridge.run("is.na(as.numeric(text))", text="stop('ran')").item()
    with pytest.raises(r_bridge.RError, match="no such thing"):
        r_bridge.run("stop('no such thing')")
    with pytest.warns(r_bridge.RWarning, match="^Invalid status"), r_bridge.converter.context():
        r.ro.r("Surv(1:3, 0:2)")


def test_the_users_r_and_rpy2_are_left_as_they_were(r):
    state = "c(ls(globalenv(), all.names = TRUE), search(), getOption('warn'))"
    before, rules = r.strings(state), r.ro.conversion.get_conversion()
    with r_bridge.converter.context():
        r_bridge.run("made_here <- d", d=pd.DataFrame({"a": [1]}))
    assert r.strings(state) == before
    assert r.ro.conversion.get_conversion() is rules
    assert not isinstance(r("Surv(1)"), pm.Surv)


def test_the_users_own_converter_can_be_wrapped(r):
    from rpy2.robjects import pandas2ri

    own = r.ro.default_converter + pandas2ri.converter
    own.py2rpy.register(range, lambda values: r.ro.IntVector(list(values)))
    with r_bridge.wrap_converter(own).context():
        assert r.ro.r["Surv"](range(1, 3)).time.tolist() == [1, 2]
        assert r.ro.r("c(4L, NA)").tolist() == [4, pd.NA]
        assert r.ro.r("as.Date('2020-02-03')")[0] == pd.Timestamp("2020-02-03")
    with own.context():
        assert not isinstance(r.ro.r("Surv(1)"), pm.Surv)


@pytest.mark.slow
def test_the_r_magic(r):
    code = r"""
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for cell in [
    "%load_ext pymissurv",
    "import pymissurv as pm; d = pm.datasets.load('pbc_ascites')",
    "fit = pm.adjusted_ph('result ~ trt', d, sensitivity=0.7, specificity=0.97)",
    "%%R -i fit,d -o curve,beta,back\ncurve <- fit; beta <- coef(fit); back <- d",
    "%R -o y y <- survival::Surv(1:2)",
    "assert (curve.survival == fit.curve.survival).all() and beta[0] == fit.params['trt']",
    "assert isinstance(y, pm.Surv) and back.reset_index(drop=True).equals(d); print('done')",
]:
    shell.run_cell(cell).raise_error()
"""
    assert "done" in python(code)


def test_without_r_files_still_work_and_the_rest_says_what_to_run(tmp_path):
    code = f"""
import sys; sys.modules["rpy2"] = None
import pymissurv as pm
from pymissurv.cli import main
fit = pm.kaplan_meier(pm.Surv([1, 2, 3]))
pm.r_bridge.write_rds(fit, {str(tmp_path / "fit.rds")!r})
print(pm.r_bridge.read_rds({str(tmp_path / "fit.rds")!r}).quantile(0.5)["estimate"].item())
main(["doctor"])
try:
    pm.r_bridge.cross_check(fit)
except ImportError as error:
    print(error)
"""
    said = python(code, PATH=str(tmp_path), R_HOME="")
    assert said.startswith("2.0")
    assert "--  R               missing" in said
    assert "No R was found on the PATH" in said


def test_the_doctor_reports_versions_and_a_broken_rpy2(r, tmp_path):
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").write_text("raise OSError('undefined symbol')")
    said = python("from pymissurv.cli import main; main(['doctor'])", PYTHONPATH=str(tmp_path))
    assert f"ok  R               {r.strings('getRversion()')[0]}" in said
    assert "does not load with this R (OSError: undefined symbol)" in said
    extra = "r" if r("getRversion() >= '4.5'")[0] else "r-legacy"
    assert f"{sys.executable} -m pip install 'pymissurv[{extra}]'" in said


def test_a_new_python_is_unharmed_by_our_starting_r(r):
    code = """
import os, subprocess, sys, pymissurv as pm
before = os.environ.get("LD_LIBRARY_PATH")
pm.Surv([1]).to_r()
assert os.environ.get("LD_LIBRARY_PATH") == before
subprocess.run([sys.executable, "-c", "import ssl; print('done')"], check=True)
"""
    assert python(code) == "done\n"
