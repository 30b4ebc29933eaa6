"""The time and memory that it takes to refuse input past each limit in docs/input.md.

Each case runs in a new Python, whose peak memory includes the package and the input. The time is
the processor's, which other work on the machine hardly changes.
"""

import bz2
import gzip
import json
import lzma
import re
import resource
import subprocess
import sys
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

import pymissurv as pm
from pymissurv.errors import quietly

SECONDS, MEGABYTES = 2, 500
ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}
ROWS = (b"1," * 15 + b"1\n") * 2**19  # 16 MiB, and 8.4 million cells
WORDS = (b"a" * 63 + b"\n") * 2**18  # 16 MiB
Job = Callable[[], object]


def repeated(block: bytes, times: int, path: Path) -> None:
    with path.open("wb") as file:
        for _ in range(times):
            file.write(block)


def gzipped(block: bytes, times: int, path: Path) -> None:
    packer = zlib.compressobj(wbits=31)
    path.write_bytes(b"".join(packer.compress(block) for _ in range(times)) + packer.flush())


def sparse_file(path: Path) -> None:
    with path.open("wb") as file:
        file.truncate(2**31 + 1)


def stray_cell(place: str, path: Path) -> None:
    book = openpyxl.Workbook()
    for row in [["time", "status", "x"], [3, 1, 0], [5, 0, 1]]:
        book.active.append(row)
    book.active[place] = "x"
    book.save(path)


def large_workbook(path: Path) -> None:
    with (
        ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w", force_zip64=True) as part,
    ):
        for _ in range(129):
            part.write(WORDS)


def large_parquet(path: Path) -> None:
    table = pa.table({f"x{k}": np.zeros(10**6, np.int8) for k in range(16)})
    with parquet.ParquetWriter(path, table.schema) as writer:
        for _ in range(32):
            writer.write_table(table)


# What writes each file, and the reason for which it must be refused.
FILES: dict[str, tuple[Callable[[Path], None], str]] = {
    "a file of 2 GiB": (sparse_file, "2 GiB"),
    "gzip of 2 GiB": (partial(gzipped, WORDS, 129), "2 GiB"),
    "gzip of 2 GiB, in many members": (lambda x: repeated(gzip.compress(WORDS), 129, x), "2 GiB"),
    "xz of 2 GiB": (lambda path: repeated(lzma.compress(WORDS), 129, path), "2 GiB"),
    "bzip2 of 2 GiB": (lambda path: repeated(bz2.compress(WORDS), 129, path), "2 GiB"),
    "a workbook of 2 GiB": (large_workbook, "2 GiB"),
    "CSV of 528 million cells": (partial(repeated, ROWS, 63), "500,000,000 cells"),
    "the same, in gzip": (partial(gzipped, ROWS, 63), "500,000,000 cells"),
    "Parquet of 512 million cells": (large_parquet, "500,000,000 cells"),
    "a stray cell at A1048576": (partial(stray_cell, "A1048576"), "row 1048576"),
    "a stray cell at XFD1048576": (partial(stray_cell, "XFD1048576"), "row 1048576"),
}


def visits(subjects: int = 600, each: int = 8) -> pd.DataFrame:
    rng, size = np.random.default_rng(1), subjects * each
    table = pd.DataFrame({"id": np.arange(size) // each, "time": np.arange(size) % each + 1.0})
    onset = rng.exponential(each, subjects)[table["id"]]
    result = rng.random(size) < np.where(table["time"] > onset, 0.8, 0.05)
    return table.assign(result=result, x=table["id"] % 2)


def fit(right: str = "x", table: pd.DataFrame | None = None, **options: object) -> Job:
    table = visits() if table is None else table
    return partial(pm.adjusted_ph, f"result ~ {right}", table, **ACCURACY, **options)


def joined(mark: str, count: int) -> str:
    return mark.join(f"x{k}" for k in range(count))


def factors(count: int) -> pd.DataFrame:
    table = visits()
    return table.assign(**{f"x{k}": table["id"] % (k + 2) == 0 for k in range(count)})


def one_long_subject() -> pd.DataFrame:
    long = pd.DataFrame({"id": -1, "time": np.linspace(0.1, 9, 10_001), "result": False, "x": 0})
    return pd.concat([visits(10_000, 2), long])


def curve(size: int, right: str = "1") -> pm.Fit:
    table = pd.DataFrame({"time": np.arange(size) + 1, "status": 1, "g": np.arange(size) % 101})
    return pm.kaplan_meier(f"Surv(time, status) ~ {right}", table)


def episodes(**options: int) -> Job:
    tests = visits().rename(columns={"time": "day"})
    return partial(pm.episode_duration, tests, sensitivity=0.8, **options)


def referrals() -> Job:
    cohort, knots = pm.simulate.referral_cohort(1500, seed=1), np.linspace(0, 1, 32)
    formula = "Surv(entry, time, status) ~ 1"
    return partial(pm.referral_regression, formula, cohort, horizon="u", knots=knots)


def pilot() -> Job:
    table = pm.simulate.wiener_endpoints(120, pilot=60, visits=range(1, 5), seed=1)
    options = {"gold": "Surv(gold_time, gold_status)", "n_boot": 100_001}
    return partial(pm.predictive_value_survival, "Surv(time, status) ~ 1", table, **options)


def grid() -> Job:
    axis = np.linspace(0.7, 0.99, 101)
    return partial(pm.sensitivity_analysis, fit()(), sensitivity=axis, specificity=axis)


def power() -> Job:
    survival = np.linspace(0.99, 0.5, 61)
    return partial(pm.power, hazard_ratio=2, survival=survival, n=100, **ACCURACY)


# What prepares each call, and the reason for which it must be refused.
CALLS: dict[str, tuple[Callable[[], Job], str]] = {
    "a formula of a million terms": (lambda: fit(joined(" + ", 10**6)), "1,000,000 characters"),
    "of 100,000 terms": (lambda: fit(joined(" + ", 10**5)), "5,000 operators"),
    "of 2,000 terms": (lambda: fit(joined(" + ", 2_000)), "500 coefficients"),
    "of 2,000 sums in I()": (lambda: fit(f"I({joined(' + ', 2_000)})"), "200 operations"),
    "of 2,000 brackets": (lambda: fit("(" * 2_000 + "x" + ")" * 2_000), "200 operations"),
    "of 30 crossed variables": (lambda: fit(joined("*", 30)), "500 coefficients"),
    "of 13, to the power 13": (lambda: fit(f"({joined('+', 13)})^13"), "500 coefficients"),
    "of 30 factors in one term": (lambda: fit(joined(":", 30), factors(30)), "500 coefficients"),
    "of 9 factors in one term": (lambda: fit(joined(":", 9), factors(9)), "500"),
    "cut(x, 100001)": (lambda: fit("cut(x, 100001)"), "100,000 intervals"),
    "1:1e9": (lambda: fit("I(x %in% 1:1e9)"), "1,000,000 steps"),
    "coefficients": (lambda: fit("factor(id)"), "limit is 500"),
    "visits": (lambda: fit(visits=range(1, 502)), "limit is 500"),
    "hazards": (lambda: fit("strata(id)"), "4,000"),
    "knots": (lambda: fit(baseline="spline", df=41), "at most 40"),
    "baseline parameters": (lambda: fit("strata(id)", baseline="weibull"), "1,000"),
    "subjects x tests": (lambda: fit("x", one_long_subject(), baseline="weibull"), "10,001 tests"),
    "groups in a log-rank test": (lambda: curve(1_000, "g").log_rank_test, "100 groups"),
    "max_duration": (lambda: episodes(max_duration=1_001), "1,?000"),
    "sampled values": (lambda: episodes(draws=10**6), "draws"),
    "replicates": (lambda: partial(fit()().bootstrap, 10**6 + 1), "1,000,000"),
    "values kept by a bootstrap": (lambda: partial(curve(10**4).bootstrap, 10**5), "memory"),
    "visits in power": (power, "60 visits"),
    "bands": (referrals, "at most 30"),
    "refits": (grid, "10,000"),
    "n_boot": (pilot, "100,000"),
    "covariance": (lambda: partial(getattr, curve(5_001), "covariance"), "5,000"),
}


def measure(title: str, path: str) -> None:
    with quietly():
        job = partial(pm.read_table, path) if title in FILES else CALLS[title][0]()
        start, message = time.process_time(), "Not refused."
        try:
            job()
        except pm.DataError as error:
            message = str(error)
    seconds = time.process_time() - start
    # Linux passes the parent's peak on to a child in getrusage, but not in its status file.
    status = Path("/proc/self/status")
    if status.exists():
        peak = int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes, on macOS
    print(json.dumps([seconds, peak / 1e6, message]))


def main() -> None:
    for title, (prepare, reason) in (FILES | CALLS).items():
        with TemporaryDirectory() as folder:
            path = Path(folder, "table")
            if title in FILES:
                prepare(path)
            command = [sys.executable, "-m", "benchmarks.limits", title, str(path)]
            seconds, megabytes, message = json.loads(subprocess.check_output(command))
        faults = {
            "slow": seconds > SECONDS,
            "large": megabytes > MEGABYTES,
            f"for another reason: {message}": not re.search(reason, message),
        }
        remarks = "".join(f"; {fault}" for fault, found in faults.items() if found)
        print(f"{title}: {seconds:.2f} s, {megabytes:.0f} MB{remarks}", flush=True)


if __name__ == "__main__":
    measure(*sys.argv[1:])
