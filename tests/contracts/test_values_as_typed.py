"""A value reaches the model as it was typed, however it was stored on the way."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet

import pymissurv as pm
from pymissurv.columns.arguments import as_positive, as_proportion
from tests.support.fits import ASCITES, ASSUMED

TYPED = pd.DataFrame({"time": [0.3, 0.6, 0.7, 1.1], "status": 1, "x": [0.7, 1.1, 1.1, 2.3]})


def through_parquet(table):
    file = io.BytesIO()
    parquet.write_table(pa.table(table), file)
    return pm.read_table(io.BytesIO(file.getvalue()))


def stored_as(dtype):
    return lambda table: table.astype({"time": dtype, "x": dtype})


single = stored_as("float32")
NARROW = {
    "float32": single,
    "float16": stored_as("float16"),
    "nullable": stored_as("Float32"),
    "Arrow": stored_as("float[pyarrow]"),
    "sparse": stored_as("Sparse[float32]"),
    "objects": lambda table: table.assign(
        **{x: pd.Series(list(np.float32(table[x])), dtype=object) for x in ("time", "x")}
    ),
    "Polars": lambda table: polars.from_pandas(single(table)),
    "Parquet": lambda table: through_parquet(single(table)),
}


@pytest.mark.parametrize("storage", NARROW)
def test_narrow_floats(storage):
    table = NARROW[storage](TYPED)
    curve = pm.kaplan_meier("Surv(time, status) ~ 1", table, subset="x <= 1.1").curve
    assert curve.time.tolist() == [0.3, 0.6, 0.7]
    for times in (0.6, np.float32(0.6), np.float32([0.6]), [np.float32(0.6), 0.6]):
        assert_allclose(curve.at(times)["survival"], 1 / 3)
    assert_allclose(curve.at([np.float32(0.7), 0.7])["survival"], 0)


def test_narrow_floats_as_levels_as_arguments_and_in_r(r):
    table = single(TYPED).astype({"x": "category"})
    assert pm.kaplan_meier("Surv(time, status) ~ x", table).curve.strata[0] == "x=0.7"
    assert as_positive(np.float32(0.6), "t") == as_proportion(np.float32(0.6), "p") == 0.6
    assert r("identical(d$time, c(0.3, 0.6, 0.7, 1.1))", d=pm.r_bridge.to_r(table))[0]
    assert through_parquet(single(TYPED)).equals(TYPED)


def test_a_float32_covariate_at_its_cut_point():
    ours = pm.adjusted_ph("result ~ I(bili > 1.1)", ASCITES.astype({"bili": "f4"}), **ASSUMED)
    marked = pm.adjusted_ph("result ~ high", ASCITES.assign(high=ASCITES.bili > 1.1), **ASSUMED)
    assert_allclose(ours.params, marked.params)


def test_a_float32_time_beside_a_double_entry():
    table = single(TYPED).assign(entry=[0, 0, 0.6, 0.7])
    curve = pm.kaplan_meier("Surv(time, status) ~ 1", table).curve
    assert curve.n_risk.tolist() == [4, 3, 2, 1]
    with pytest.warns(pm.FitWarning):  # no one is left at risk after 0.6
        curve = pm.kaplan_meier("Surv(entry, time, status) ~ 1", table).curve
    assert curve.n_risk.tolist() == [2, 1, 1, 1]


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_a_float32_test_on_the_day_of_a_double_death():
    cohort = pm.datasets.load("pbc_cohort").query("time > 0")  # in days / 365.25
    cohort = cohort.assign(futime=cohort.groupby("id")["time"].transform("max"))
    options = {"death": "Surv(futime, died)", "baseline": "weibull", **ASSUMED}
    fits = [
        pm.adjusted_ph("result ~ trt", x, **options)
        for x in (cohort, cohort.astype({"time": "f4"}))
    ]
    assert_allclose(fits[1].params, fits[0].params, atol=1e-4)


LONG = [10**17 + 1, 10**17 + 2, 10**17 + 3, None]
VISIT = {"time": [1.0] * 4, "result": [0, 1, 0, 0]}


def with_ids(dtype):
    return polars.DataFrame({"id": polars.Series(LONG).cast(dtype), **VISIT})


@pytest.mark.parametrize(
    "table",
    [
        lambda: with_ids(polars.Int64),
        lambda: with_ids(polars.UInt64),
        lambda: with_ids(polars.Int128),
        lambda: pd.DataFrame({"id": [x and x + 10**30 for x in LONG], **VISIT}),
        lambda: with_ids(polars.Decimal(38, 0)),
        lambda: through_parquet({"id": LONG, **VISIT}),
        lambda: through_parquet({"id": [x and Decimal(x) for x in LONG], **VISIT}),
        lambda: pd.DataFrame({"id": pd.array(LONG, "int64[pyarrow]"), **VISIT}),
    ],
)
def test_long_ids_beside_a_missing_one(table):
    with pytest.warns(pm.MissingDataWarning, match="1 row"):
        fit = pm.adjusted_ph("result ~ 1", table(), sensitivity=1, specificity=1)
    assert_allclose(fit.curve.survival, [2 / 3])


@pytest.mark.parametrize("ids", [np.float64(LONG[:3]), np.float32([2**24, 2**24 + 1, 5])])
def test_ids_that_were_rounded_before_they_came_bring_a_warning(ids):
    table = pd.DataFrame({"id": ids, "time": [1, 2, 3], "result": [0, 0, 1]})
    with pytest.warns(pm.FitWarning) as said:
        pm.adjusted_ph("result ~ 1", table, sensitivity=1, specificity=1)
    assert "'id' holds floats that are too long" in " ".join(str(x.message) for x in said)


def test_ends_that_differ_by_rounding_are_an_exact_time():
    left, right = [0.3, 0.1 + 0.2, 0.3, np.float32(1 / 3)], [0.1 + 0.2, 0.3, 0.30001, 1 / 3]
    assert pm.Surv(left, right, type="interval2").event.tolist() == [1, 1, 3, 1]
    coded = pm.Surv(left, right, [3] * 4, type="interval").values
    assert (coded[:, 0] == coded[:, 1]).tolist() == [True, True, False, True]


def test_such_ends_are_fitted_as_r_fits_the_exact_time(r):
    table = pd.DataFrame({"a": [0.3, 0.5, 1, 2, 0.2, 1.5], "b": [0.3, 1, 2, np.nan, 0.9, 3]})
    expected = r.numbers(
        "f <- survreg(Surv(a, b, type = 'interval2') ~ 1, d); pweibull(1, 1 / f$scale, "
        "exp(coef(f)), FALSE)".join("{}"),
        d=table,
    )
    table.loc[0, "b"] = 0.1 + 0.2
    options = {"sensitivity": 1, "specificity": 1, "baseline": "weibull"}
    fit = pm.adjusted_ph("Surv(a, b, type='interval2') ~ 1", table, **options)
    assert_allclose(fit.curve.at(1)["survival"], expected, atol=1e-5)


@pytest.mark.parametrize("scipen", [0, 100, -3])
def test_what_r_saves_in_short_form(r, tmp_path, scipen):
    r(
        """old <- options(scipen = scipen); set.seed(1)
        x <- c(1e5, 123456, 0.1 + 0.2, 1 / 3, 1e-4, 1e15, 2^62, -0, -Inf, NaN, NA, 1200000,
               signif(rnorm(200) * 10^sample(-9:14, 200, TRUE), sample(15, 200, TRUE)))
        saveRDS(list(as.character(c(1L, NA, 100000L)), as.character(x), 5:1, as.character(3:1)), p)
        options(old)""",
        scipen=scipen,
        p=str(tmp_path / "a.rds"),
    )
    assert b"deferred_string" in pm.io.files.decompressed((tmp_path / "a.rds").read_bytes(), "")
    for place, ours in enumerate(pm.r_bridge.read_rds(tmp_path / "a.rds"), 1):
        theirs = r.strings(f"paste0(readRDS(p)[[{place}]])")
        assert ["NA" if x is None else str(x) for x in ours] == theirs
    assert pm.r_bridge.read_rds(tmp_path / "a.rds")[0].tolist() == ["1", None, "100000"]


@pytest.mark.parametrize("code", ["factor(c('EU', 'NA', 'NULL'))", "addNA(c('EU', NA, 'US'))"])
def test_a_level_that_looks_missing_is_a_level(r, code):
    data = r(f"d <- data.frame(time = 1:7, status = 1, g = {code}[c(1, 2, 2, 3, 3, 3, 3)])")
    fit = pm.kaplan_meier("Surv(time, status) ~ g", data)
    assert_array_equal(fit.curve.at(0)["n_risk"], r.numbers("survfit(Surv(time, status) ~ g, d)$n"))
    assert any("counts as a level" in note for note in fit.diagnostics)


def test_such_a_level_can_be_named_afterwards():
    region = pd.Categorical(np.where(ASCITES["trt"] == 1, "NA", "EU"))
    fit = pm.adjusted_ph("result ~ region", ASCITES.assign(region=region), **ASSUMED)
    plain = pm.adjusted_ph("result ~ trt", ASCITES, **ASSUMED)
    assert_allclose(fit.params["region[T.NA]"], plain.params["trt"])
    assert_allclose(
        fit.predict(pd.DataFrame({"region": ["NA"]})).survival,
        plain.predict(pd.DataFrame({"trt": [1]})).survival,
    )
    assert_allclose(
        fit.curves_by("region", levels=["NA"]).survival, plain.curves_by("trt", levels=[1]).survival
    )


def test_such_a_level_is_no_time_and_no_status():
    table = pd.DataFrame({"time": ["1", "NA", "3", "4"], "status": ["no", "yes", "N/A", "yes"]})
    with pytest.warns(pm.MissingDataWarning, match="2 rows"):
        curve = pm.kaplan_meier("Surv(time, status) ~ 1", table.astype("category")).curve
    assert curve.time.tolist() == [1, 4]
    with pytest.warns(pm.FitWarning, match="level 'N/A' counts as a value"):
        pm.kaplan_meier("Surv(time, status == 'yes') ~ 1", table.astype("category").assign(time=1))


def test_columns_that_are_not_used_do_not_matter():
    others = polars.DataFrame(
        {
            "struct": [{"a": 1, "b": 2}] * 4,
            "array": polars.Series([[1, 2]] * 4, dtype=polars.Array(polars.Int64, 2)),
            "list": [[1], [2, 3], None, []],
        }
    )
    table = polars.from_pandas(TYPED).hstack(others)
    wide = polars.Series("wide", [10**30, None, 1, 2], polars.Int128)
    for data in (table.with_columns(wide), through_parquet(table.to_arrow())):
        assert_allclose(
            pm.kaplan_meier("Surv(time, status) ~ 1", data).curve.survival, [0.75, 0.5, 0.25, 0]
        )


def test_a_polars_time_keeps_its_own_clock():
    late = pd.DataFrame({"seen": pd.to_datetime(["2020-01-03 23:00"]).tz_localize("Etc/GMT+5")})
    fit = pm.kaplan_meier("Surv(as.Date(seen) - '2020-01-01') ~ 1", polars.from_pandas(late))
    assert fit.curve.time.tolist() == [2]


def test_a_death_moments_after_time_0_is_not_taken_as_rounding():
    tests = pm.simulate.illness_death(200, seed=1)
    early = tests.iloc[:1].assign(id=-1, futime=1e-6, died=1)
    options = {"death": "Surv(futime, died)", "sensitivity": 0.8, "specificity": 0.97}
    assert pm.adjusted_ph("result ~ 1", pd.concat([early, tests]), **options).n == 201


def test_the_warning_on_rounded_ids_comes_before_the_error_that_they_cause():
    tests = pm.datasets.load("pbc_ascites").eval("id = id + 1e17")
    with pytest.warns(pm.FitWarning, match="too long"), pytest.raises(pm.DataError):
        pm.adjusted_ph("result ~ trt", tests, sensitivity=0.7, specificity=0.97)
