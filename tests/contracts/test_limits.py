"""Input past a limit is refused for the true reason. benchmarks/limits.py times the refusals."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.formula.model import Formula
from pymissurv.io import delimited, files

TABLE = pd.DataFrame({"id": range(64), "time": 1, "result": np.arange(64) % 3 == 0, "x": range(64)})
TABLE = TABLE.assign(**{f"x{k}": TABLE["id"] % (k + 2) == 0 for k in range(30)})


def joined(mark, count):
    return mark.join(f"x{k}" for k in range(count))


REFUSED = {
    "over 1,000,000 characters": [joined(" + ", 150_000)],
    "over 5,000 operators": [joined("+", 5_001)],
    "limit of 500 coefficients": [joined("+", 2_000), joined("*", 30), joined(":", 30)],
    "over 200 operations": [
        f"I({joined('+', 2_000)})",
        f"strata({joined('+', 2_000)})",
        joined(":", 2_000),
        "(" * 2_000 + "x" + ")" * 2_000,
        "-" * 400 + "x",
    ],
    "limit is 100,000 intervals": ["cut(x, 100001)"],
    "must be at least 2": ["cut(x, 1)"],
    "values must vary": ["cut(time, 2)"],
}


@pytest.mark.parametrize("reason", REFUSED)
def test_formulas(reason):
    for right in REFUSED[reason]:
        with pytest.raises(pm.DataError, match=reason):
            pm.adjusted_ph(f"result ~ {right}", TABLE, sensitivity=1, specificity=1)


def test_a_long_sum_as_an_outcome_or_an_argument():
    long = "+".join(["x"] * 2_000)
    for formula, weights in [(f"Surv({long}) ~ 1", None), ("Surv(x) ~ 1", long)]:
        with pytest.raises(pm.DataError, match="over 200 operations"):
            pm.kaplan_meier(formula, TABLE, weights=weights)


def test_formulas_at_the_limits_are_read():
    assert len(Formula.parse(f"y ~ {joined('+', 500)}").right.terms) == 500
    assert len(Formula.parse("y ~ " + "+".join(["x"] * 5_000)).right.terms) == 1
    curve = pm.kaplan_meier(f"Surv({'+'.join(['x'] * 200)}) ~ 1", TABLE[1:]).curve
    assert_allclose(curve.time, 200 * TABLE["x"][1:])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("row", [b"1,2,3\n", b"1;2;3\r", b'1,"two\n\nlines",3\n'])
def test_cells_are_counted_before_any_is_split(monkeypatch, pack, row):
    rows = 800_000 // len(row)
    content = pack(b"a" + row[1:] + row * rows)
    monkeypatch.setattr(files, "MOST_CELLS", 3 * (rows + 1))
    assert pm.read_table(io.BytesIO(content)).shape == (rows, 3)
    monkeypatch.setattr(files, "MOST_CELLS", 3 * rows)
    monkeypatch.delattr(delimited, "split")
    with pytest.raises(pm.DataError, match=f"over {3 * rows:,} cells"):
        pm.read_table(io.BytesIO(content))


def test_a_gzip_file_that_was_cut_short_is_not_taken_as_too_large():
    whole = gzip.compress(np.random.default_rng(1).bytes(5_000))
    with pytest.raises(pm.DataError, match="damaged"):
        pm.read_table(io.BytesIO(whole[:2_000] + b"\xff" * 4))


def test_a_sequence_that_r_saves_in_a_few_bytes(r, tmp_path):
    r("saveRDS(1:1e9, path)", path=str(tmp_path / "a.rds"))
    with pytest.raises(pm.DataError, match="over 500,000,000 cells"):
        pm.r_bridge.read_rds(tmp_path / "a.rds")
