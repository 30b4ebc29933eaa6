"""R to Python to R changes nothing, live or through .rds. R's all.equal is the judge."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import pymissurv as pm
from pymissurv.r_bridge import from_r, read_rds, to_r, write_rds

OBJECTS = [
    "with(lung, Surv(time, status))",
    "with(heart, Surv(start, stop, event))",
    "Surv(c(1, NA, 3), c(1, 0, NA), type = 'left')",
    "Surv(c(1, NA, 3, 4), c(2, 6, NA, 4), type = 'interval2')",
    "Surv(as.difftime(c(a = 1, b = 2), units = 'days'), c(TRUE, FALSE))",
    "Surv(1, 1)[0]",
    "Surv(c(1, NA, 3, 4), factor(c(2, 1, NA, 0), 0:3, c('none', 'b', 'a', 'unused')))",
    "Surv(0:2, 3:5, c(0, 2, 5), type = 'mstate')",
    "data.frame(y = Surv(1:3, factor(0:2)), z = Surv(0:2, 3:5, c(0, 2, NA), type = 'mstate'))",
    "survfit(Surv(futime, event) ~ abo, transplant[1:60, ])",
    "survfit(Surv(futime, event) ~ 1, transplant[1:60, ], se.fit = FALSE, start.time = 20)",
    """survfit(coxph(Surv(futime, event) ~ age, transplant[1:200, ], id = 1:200),
        data.frame(age = c(50, 70)))""",
    "survfit(Surv(time, status) ~ sex + ph.ecog, lung)",
    "survfit(Surv(start, stop, event) ~ 1, heart, weights = 1.5 + surgery)",
    "survfit(Surv(time, status) ~ 1, aml[aml$time > 5, ], start.time = 10, se.fit = FALSE)",
    "survfit(Surv(c(1, NA, 3, 4), c(2, 6, NA, 4), type = 'interval2') ~ 1)",
    "do.call(survfit, list(Surv(time, status) ~ x, aml))",
    "survfit(coxph(Surv(time, status) ~ age, lung), data.frame(age = c(50, 70)))",
    "survfit(coxph(Surv(time, status) ~ age + strata(sex), lung), data.frame(age = c(50, 70)))",
    *(
        f"survfit(Surv(time, status) ~ x, aml, conf.type = '{kind}', conf.int = 0.9)"
        for kind in ("log", "log-log", "plain", "logit", "arcsin", "none")
    ),
    """data.frame(i = c(1L, NA), l = c(FALSE, NA), x = c(Inf, NA), s = c("NA", NA), none = NA,
        empty = NA_character_, f = factor(c("b", NA), c("b", "a")), o = ordered(2:1),
        level = addNA(factor(c("u", NA))), day = as.Date(c("1620-02-03", NA)),
        span = as.difftime(c(2.5, NA), units = "weeks"),
        y = Surv(c(4, NA), c(1, NA), type = "left"),
        utc = as.POSIXct(c("2020-01-01", NA), "UTC"), here = as.POSIXct(c("2020-06-01 10:00", NA)),
        paris = as.POSIXct(c("2020-06-01 10:00:00.25", NA), "Europe/Paris"), as_is = I(c("a", "b")),
        labelled = structure(1:2, label = "Age at entry"), row.names = c("p", "q"))""",
    "lung[c(9, 2, 30), ]",
    "lung[0, ]",
    "structure(aml, class = c('tbl_df', 'tbl', 'data.frame'))",
    "data.frame(a = 1, a = 'x', check.names = FALSE)",
]


def live(r, path):
    r("back <- value", value=to_r(pickle.loads(pickle.dumps(from_r(r("x"))))))


def by_file(r, path):
    r("saveRDS(x, path)", path=str(path))
    write_rds(read_rds(path), path)
    r("back <- readRDS(path)")


def differences(r):
    same_types = "!is.data.frame(x) || identical(lapply(x, class), lapply(back, class))"
    return r.strings(f"c(all.equal(x, back, tolerance = 1e-13), {same_types})")


@pytest.mark.parametrize("trip", [live, by_file])
@pytest.mark.parametrize("code", OBJECTS, ids=lambda code: code[:60])
def test_an_object_comes_back_whole(r, code, trip, tmp_path):
    r(f"x <- {code}")
    trip(r, tmp_path / "x.rds")
    assert differences(r) == ["TRUE", "TRUE"]


def test_every_data_frame_that_comes_with_r_and_survival(r):
    r("""
        found <- lapply(c("datasets", "survival"), function(name) {
            as.list(asNamespace(name)$.__NAMESPACE__.$lazydata)
        })
        frames <- Filter(is.data.frame, do.call(c, found))
    """)
    names = r.strings("names(frames)")
    assert len(names) > 70
    for name in names:
        r("x <- frames[[name]]", name=name)
        live(r, None)
        assert differences(r) == ["TRUE", "TRUE"], name


TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=8)
MAKERS = [
    "sample(c(-5:5, NA, .Machine$integer.max), n, TRUE)",
    "sample(c(TRUE, FALSE, NA), n, TRUE)",
    "sample(c(rnorm(5) * 10^(-2:2 * 50), NA, -Inf), n, TRUE)",
    "sample(c(words, NA), n, TRUE)",
    "factor(sample(c(words, NA), n, TRUE), words, ordered = runif(1) < 0.5)",
    "as.Date('2000-01-01') + sample(c(-40000, 0:3, NA), n, TRUE)",
    ".POSIXct(sample(c(round(runif(3) * 2e9, 2), NA), n, TRUE), 'Asia/Tokyo')",
    "as.difftime(sample(c(1.5, 9, NA), n, TRUE), units = sample(c('mins', 'days'), 1))",
    "Surv(sample(c(1:4, NA), n, TRUE), sample(c(TRUE, FALSE, NA), n, TRUE))",
    "Surv(runif(n), 1 + runif(n), runif(n) < 0.5)",
    "Surv(sample(c(1:2, NA), n, TRUE) + 0, sample(c(2:3, NA), n, TRUE) + 0, type = 'interval2')",
]


@settings(max_examples=60)
@given(
    makers=st.lists(st.sampled_from(MAKERS), min_size=1, max_size=5),
    words=st.lists(TEXT.filter(bool), min_size=5, max_size=5, unique=True),
    n=st.integers(1, 6),
    seed=st.integers(0, 1000),
    trip=st.sampled_from([live, by_file]),
)
def test_generated_frames(r, tmp_path_factory, makers, words, n, seed, trip):
    columns = "; ".join(f"x[[words[{k}]]] <- {maker}" for k, maker in enumerate(makers, 1))
    r(f"set.seed(seed); x <- data.frame(row.names = 1:n); {columns}", words=words, n=n, seed=seed)
    trip(r, tmp_path_factory.getbasetemp() / "generated.rds")
    assert differences(r) == ["TRUE", "TRUE"]


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000), entry=st.booleans(), weighted=st.booleans(), arms=st.integers(1, 3)
)
def test_generated_survfits(r, seed, entry, weighted, arms):
    r(
        f"""set.seed(seed); time <- 1 + rpois(12, 3); arm <- sample(arms, 12, TRUE)
        y <- Surv({"time * runif(12), " * entry} time, runif(12) < 0.7)
        x <- survfit(y ~ arm, weights = if (weighted) runif(12), id = 1:12)""",
        seed=seed,
        arms=arms,
        weighted=weighted,
    )
    live(r, None)
    assert differences(r) == ["TRUE", "TRUE"]
    np.testing.assert_array_equal(from_r(r("x")).survival, r.numbers("x$surv"))


def test_pandas_types_keep_their_meaning_in_r(r):
    frame = pd.DataFrame(
        {
            "nan": [0.5, np.nan],
            "date": [datetime.date(2020, 2, 3), None],
            "dose": pd.Categorical([10, None], [20, 10]),
            "span": pd.to_timedelta([36, None], unit="h"),
            "big": [2**31, 1],
            "count": pd.array([3, None], dtype="Int8"),
            "flag": [True, None],
            "text": pd.array(["é", None], dtype="string"),
            "arrow": pd.array([None, 4], dtype="int64[pyarrow]"),
            "moment": pd.to_datetime(["2020-02-03 10:30", None]),
        },
        index=pd.Index(["p", "q"], name="who"),
    )
    expected = """data.frame(who = c("p", "q"), nan = c(0.5, NA),
        date = as.Date(c("2020-02-03", NA)),
        dose = factor(c(10, NA), c(20, 10)), span = as.difftime(c(1.5, NA), units = "days"),
        big = c(2^31, 1), count = c(3L, NA), flag = c(TRUE, NA), text = c("\\u00e9", NA),
        arrow = c(NA, 4L), moment = as.POSIXct(c("2020-02-03 10:30", NA), "UTC"))"""
    assert r(f"identical(ours, {expected})", ours=to_r(frame))[0]


def test_what_was_kept_for_r_follows_changes_made_in_pandas(r, tmp_path):
    frame = from_r(
        r("data.frame(y = Surv(1:3), d = .difftime(1:3, 'hours'), f = addNA(c(1, NA, 2)))")
    )
    frame.to_parquet(tmp_path / "frame.parquet")
    changed = frame.iloc[[2, 0]].assign(f=[7.5, 8])
    expected = (
        "data.frame(y = Surv(c(3, 1)), d = as.difftime(c(3, 1), units = 'hours'), f = c(7.5, 8))"
    )
    assert r(f"isTRUE(all.equal(ours, `rownames<-`({expected}, c(3L, 1L))))", ours=to_r(changed))[0]


@pytest.mark.parametrize(
    "name", ['say "a"', "it's `b`", "âge médian", "x); stop('ran'); (", "a\\b"]
)
def test_names_and_labels_stay_text(r, name):
    frame = pd.DataFrame(
        {"t": [1.0, 2], "arm": pd.Categorical([name, "z"], [name, "z"]), name: name}
    )
    r("d", d=to_r(frame), fit=pm.kaplan_meier("Surv(t) ~ arm", frame).to_r())
    assert r.strings("c(names(d)[3], levels(d$arm)[1], d[1, 3])") == [name] * 3
    assert r.strings("names(fit$strata)")[0] == f"arm={name}"
    assert_frame_equal(from_r(r("d")).reset_index(drop=True), frame)
    assert pm.r_bridge.cross_check(pm.kaplan_meier("Surv(t) ~ arm", frame)).passed


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("structure(list(time = 1, pstate = 1), class = 'survfit')", "part of a multi-state"),
        ("coxph(Surv(time, status) ~ age, lung)", "an R coxph"),
        ("data.frame(a = I(list(1, 2)))", "'a' is an R list"),
        ("data.frame(m = I(diag(2)))", "'m' is an R matrix"),
        ("data.frame(z = 1i)", "'z' is an R complex"),
        ("data.frame(d = as.Date('2020-01-01') + Inf)", "'d' has an infinite date"),
        ("Surv(c(-1, 2))", "is negative"),
    ],
)
def test_what_has_no_equivalent_is_refused_by_name(r, code, message, tmp_path):
    with pytest.raises(pm.DataError, match=message):
        from_r(r(f"x <- {code}"))
    r("saveRDS(x, path)", path=str(tmp_path / "x.rds"))
    with pytest.raises(pm.DataError, match=message):
        read_rds(tmp_path / "x.rds")


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, "a"], "mixed-integer"), ([2**60, 1], "too large"), (["a\0", "b"], "NUL")],
)
def test_what_r_cannot_hold_is_refused(values, message, tmp_path):
    with pytest.raises(pm.DataError, match=message):
        write_rds(pd.DataFrame({"a": values}), tmp_path / "a.rds")
    assert not list(tmp_path.iterdir())


def test_a_damaged_file_is_named(tmp_path):
    path = tmp_path / "y.rds"
    write_rds(pm.Surv(np.arange(1000)), path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(pm.DataError, match="y.rds is compressed, and damaged"):
        read_rds(path)


def test_edits_in_pandas_cannot_leave_r_with_a_stale_meaning(r):
    frame = from_r(r("data.frame(g = C(gl(3, 1), contr.sum), y = Surv(1:3, c(1, 0, 1)))"))
    frame["g"] = frame["g"].cat.reorder_categories(["3", "2", "1"])
    frame["y.status"] += 1
    assert r("is.null(attr(d$g, 'contrasts'))", d=to_r(frame))[0]
    assert r.numbers("d$y[, 'status']").tolist() == [1, 0, 1]


def test_a_long_surv_is_identical_and_is_checked_to_its_last_row(r):
    r("x <- Surv(runif(1e5), 1 + runif(1e5), runif(1e5) < 0.5)")
    assert r("identical(x, back)", back=to_r(from_r(r("x"))))[0]
    with pytest.raises(pm.DataError, match="is negative"):
        from_r(r("Surv(c(runif(1e5), -1))"))
