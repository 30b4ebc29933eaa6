"""Aalen-Johansen, and Kaplan-Meier by subject, against live R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.errors import quietly

EXACT = {"atol": 1e-10, "rtol": 0}
REAL = {
    "mgus2": """with(mgus2, data.frame(time = ifelse(pstat == 0, futime, ptime), group = 1 * (sex ==
        'M'), code = ifelse(pstat == 0, 2 * death, 1), weight = 1))""",
    "transplant": """with(transplant, data.frame(time = futime, group = as.numeric(abo), code =
        as.numeric(event) - 1, weight = 1))""",
}


def seeded(seed, *, split=False, size=150):
    """Ties, three causes and two groups. If `split`, most subjects have two rows."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, size) * rng.integers(0, 2, size)
    rows = pd.DataFrame(
        {
            "id": np.arange(size),
            "entry": entry,
            "time": entry + np.ceil(rng.exponential(6, size)),
            "code": rng.choice(4, size, p=[0.3, 0.4, 0.2, 0.1]),
            "group": rng.integers(0, 2, size),
        }
    )
    if split:
        cut = rows["entry"] + rng.integers(1, 4, size)
        long = cut < rows["time"]
        first = rows[long].assign(time=cut[long], code=0)
        rows = pd.concat([rows.assign(entry=cut.where(long, rows["entry"])), first])
        rows = rows.sample(frac=1, random_state=seed).reset_index(drop=True)
    return rows.assign(weight=rng.uniform(0.2, 3, len(rows)), count=rng.integers(1, 4, len(rows)))


def agree(r, data, outcome, arguments="", **options):
    formula = f"Surv({outcome}, factor(code)) ~ group"
    with quietly():
        curves = pm.kaplan_meier(formula, data, **options).state_curves
    r(f"theirs <- survfit({formula}, d{arguments})", d=data)
    # R's versions differ on a time at which a subject's row only gives way to their next.
    rows = curves.n_event.sum(axis=1) > 0
    r("rows <- rowSums(theirs$n.event) > 0")
    assert list(curves.state_names) == r.strings("theirs$states")
    assert list(curves.strata) == r.strings("names(theirs$strata)")
    assert_allclose(curves.time[rows], r.numbers("theirs$time[rows]"))
    for ours, theirs in [("probability", "pstate"), ("std_err", "std.err"), ("lower", "lower")]:
        expected = r.numbers(f"t(matrix(theirs${theirs}, length(rows))[rows, ])").reshape(
            rows.sum(), -1
        )
        found = getattr(curves, ours)[rows]
        inside = curves.probability[rows] > 1e-12 if ours == "lower" else ...
        assert_allclose(found[inside], expected[inside], **EXACT, err_msg=ours)
    return curves


@pytest.mark.parametrize("name", REAL)
def test_real_data(r, name):
    curves = agree(r, data := r.frame(REAL[name]), "time")
    for field in ("time", "n.risk", "n.event", "pstate", "std.err", "upper"):
        found = getattr(curves, field.replace("pstate", "probability").replace(".", "_"))
        # At a chance of 0, the limits are NA in survival 3.5, and 0 in 3.8.
        expected = np.nan_to_num(r.numbers(f"t(theirs${field})"))
        assert_allclose(np.nan_to_num(found.ravel()), expected, **EXACT)
    # Survival 3.5 misplaces the influences in a mean, if only some strata have a time of 0.
    data = data.assign(time=data["time"] + 1)
    fit = pm.kaplan_meier("Surv(time, factor(code)) ~ group", data)
    r(
        """with_errors <- survfit(Surv(time, factor(code)) ~ group, d, influence = TRUE)
         means <- summary(with_errors, rmean = 150)$table""",
        d=data,
    )
    means = fit.time_in_states(150).sort_values("state", kind="stable")
    assert_allclose(means["estimate"], r.numbers("means[, 'rmean']"), rtol=1e-12)
    assert_allclose(means["std_err"], r.numbers("means[, 'se(rmean)']"), rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_ties_weights_late_entry_and_subjects(r, seed):
    data, split = seeded(seed), seeded(seed, split=True)
    agree(r, data, "time")
    agree(r, data, "time", ", weights = weight", weights="weight")
    agree(r, data, "time", ", weights = count", weights="count")
    agree(r, data, "entry, time", ", id = id")
    agree(r, data, "entry, time", ", id = id, weights = weight", weights="weight")
    agree(r, split, "entry, time", ", id = id", id="id")
    same = split.assign(weight=split.groupby("id")["weight"].transform("first"))
    agree(r, same, "entry, time", ", id = id, weights = weight", id="id", weights="weight")


@pytest.mark.parametrize("scale", ["log-log", "plain", "logit"])  # survival 3.8 fails on arcsin
def test_limits_on_each_scale(r, scale):
    arguments = f", conf.type = '{scale}', conf.int = 0.9"
    agree(r, r.frame(REAL["mgus2"]).head(300), "time", arguments, conf_type=scale, conf_level=0.9)


@pytest.mark.parametrize("weights", [None, "weight"])
def test_kaplan_meier_by_subject(r, weights):
    data, formula = seeded(4, split=True), "Surv(entry, time, code == 1) ~ group"
    curve = pm.kaplan_meier(formula, data, id="id", weights=weights).curve
    r(f"theirs <- survfit({formula}, d, id = id, weights = {weights or 'NULL'})", d=data)
    r("theirs <- summary(theirs, times = 1:12)")
    found = curve.at(np.arange(1, 13))
    for name, field in [("survival", "surv"), ("std_err", "std.err")]:
        assert_allclose(found[name], r.numbers(f"theirs${field}"), **EXACT)


def test_the_cause_specific_log_rank_test(r):
    fit = pm.kaplan_meier("Surv(time, factor(code)) ~ group", data := seeded(5))
    test = fit.log_rank_test(cause=2)
    assert_allclose(
        test["statistic"], r.numbers("survdiff(Surv(time, code == 2) ~ group, d)$chisq", d=data)
    )
    assert "cause-specific" in test.name
