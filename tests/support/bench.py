"""Drive the workbench through its widgets, and run the code that it writes."""

import base64
import re
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from tests.conftest import CLEAN_ENVIRONMENT


def rerun(code, **variables):
    exec(code, variables)
    return variables["fit"]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def upload(bench, name, content):
    file = {"name": name, "type": "", "size": len(content), "content": memoryview(content)}
    bench._data.upload.value = [file | {"last_modified": pd.Timestamp(0).to_pydatetime()}]


def refusal(bench):
    with pytest.raises(pm.DataError) as caught:
        _ = bench.fit
    return str(caught.value)


def is_shown(widget):
    return widget.layout.display != "none"


def sentence(bench):
    return bench._panel.reading_view.titles[0].removeprefix("Read as: ")


def curve_sums(fit):
    return [fit.curve.survival.sum(), np.nansum(fit.curve.lower)]


def run_in_r(scripts, folder, value="c(sum(fit$curve$surv), sum(fit$curve$lower, na.rm = TRUE))"):
    """Run each script in its own folder, all in one R, and join the numbers in `value`."""
    pm.r_bridge.install_r_package(folder / "library")
    lines = ["found <- NULL"]
    for place, script in scripts.items():
        lines += [f"setwd('{place}')", script, f"found <- c(found, {value})"]
    (folder / "all.R").write_text("\n".join([*lines, "cat('\\n', format(found, digits = 15))"]))
    environment = CLEAN_ENVIRONMENT | {"R_LIBS": str(folder / "library")}
    done = subprocess.run(["Rscript", folder / "all.R"], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return np.array(done.stdout.splitlines()[-1].split(), dtype=float)


def exports_in(page):
    links = re.findall(r'download="(.*?)" href="data:.*?base64,(.*?)"', page)
    return {name: base64.b64decode(content) for name, content in links}
