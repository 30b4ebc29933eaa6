"""read_table against pandas.read_csv, on files of about 27 MB."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.studies import study
from benchmarks.timing import side_by_side

MEGABYTES = 27


def tables() -> dict[str, pd.DataFrame]:
    _, tests = study(100_000, 8, 5)
    rng, n = np.random.default_rng(1), len(tests)
    dates = np.datetime64("2010-01-01") + rng.integers(0, 4_000, n)
    sites = rng.choice(["North, old wing", "South", "Zürich", ""], n)
    real = pm.datasets.load("pbcseq")
    return {
        "simulated tests, with every digit": tests,
        "the same, to two decimals": tests.round(2),
        "no two numbers alike": pd.DataFrame(rng.normal(size=(n // 2, 6)), columns=[*"abcdef"]),
        "ids, dates and quoted text": tests.round(2).assign(
            id="P-" + tests["id"].astype(str), time=dates, site=sites
        ),
        "pbcseq, repeated": pd.concat(real.assign(id=real["id"] + 1_000 * k) for k in range(250)),
    }


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for title, table in tables().items():
            row_bytes = len(table.sample(1_000, random_state=1).to_csv(index=False)) / 1_000
            table.head(int(MEGABYTES * 1e6 / row_bytes)).to_csv(path, index=False)
            ours, theirs = partial(pm.read_table, path), partial(pd.read_csv, path)
            pd.testing.assert_frame_equal(
                ours().select_dtypes("number"), theirs().select_dtypes("number")
            )
            own, other = side_by_side(ours, theirs, repeats=5)
            print(
                f"read_table, {path.stat().st_size / 1e6:.0f} MB, {title}: "
                f"x{own / other:.2f} the time of pandas.read_csv ({own:.2f} s)"
            )
