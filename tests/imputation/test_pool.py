"""`pool` against R's mice and mitml, and what a pooled fit does with each of its members."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymissurv as pm
from pymissurv.r_bridge import to_r
from tests.support.fits import ASCITES, ASSUMED, COHORT, GOLD, REFERRAL

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

CLINICS = ASCITES.assign(clinic=ASCITES["id"] % 12)
SEQUENCE = pm.datasets.load("pbcseq").assign(time=lambda x: x["day"] / 365.25)
CALLS = {
    "visits": (pm.adjusted_ph, "result ~ age + log(bili) + trt", ASCITES, ASSUMED),
    "clusters": (pm.adjusted_ph, "result ~ age + trt + cluster(clinic)", CLINICS, ASSUMED),
    "everything": (
        pm.adjusted_ph,
        "ascites ~ age + trt",
        SEQUENCE,
        {
            "sensitivity": pm.StudyCounts(700, 1000),
            "specificity": 0.97,
            "prevalent": "~ age",
            "baseline": "exponential",
        },
    ),
    "death": (
        pm.adjusted_ph,
        "result ~ age + trt",
        COHORT,
        ASSUMED | {"death": "Surv(futime, died)", "df": 1},
    ),
    "states": (
        pm.multistate,
        "ascites ~ age + trt",
        SEQUENCE,
        {"transitions": "0 <-> 1", "misread": ["0 as 1"], "initial": "~ age"},
    ),
    "referral": (
        pm.referral_regression,
        REFERRAL,
        pm.simulate.referral_cohort(2000, seed=1),
        {"horizon": "u"},
    ),
    "reviews": (
        pm.validation_ph,
        "Surv(time, status) ~ age + x",
        pm.simulate.chart_review(600, reviews=200, seed=1).rename(columns={"z": "age"}),
        {"gold": GOLD},
    ),
}


def tables_for(data, count=4):
    """A third of the ages are shuffled."""
    ids = data["id"] if "id" in data else pd.Series(data.index)
    own, rng = data["age"].groupby(ids).first(), np.random.default_rng(1)
    is_lost = np.arange(len(own)) % 3 == 0
    return [data.assign(age=ids.map(own.mask(is_lost, rng.permutation(own)))) for _ in range(count)]


@cache
def fits_of(name, formula=None, **changes):
    estimator, own, data, options = CALLS[name]
    return [estimator(formula or own, each, **options | changes) for each in tables_for(data)]


@pytest.mark.parametrize("name", ["visits", "clusters", "death", "states", "reviews"])
def test_it_equals_mice(r, name):
    r.require("mice")
    fits = fits_of(name)
    fit, terms = pm.pool(fits), fits[0].hazard_ratios.index
    r(
        """registerS3method("tidy", "given", function(x, ...) x$table, asNamespace("generics"))
        registerS3method("glance", "given", function(x, ...) data.frame(), asNamespace("generics"))
        registerS3method("df.residual", "given", function(object, ...) dfcom)
        as_fit <- function(x) structure(list(table = x), class = "given")
        fits <- lapply(unname(split(d, d$k)), as_fit)
        pooled <- suppressWarnings(mice::pool(mice::as.mira(fits), dfcom = dfcom))
        shown <- summary(pooled, conf.int = TRUE)""",
        d=pd.concat(
            pd.DataFrame(
                {
                    "k": k,
                    "term": terms,
                    "estimate": x.params[terms],
                    "std.error": x.std_errors[terms],
                }
            )
            for k, x in enumerate(fits)
        ),
        dfcom=11.0 if name == "clusters" else np.inf,
    )
    table, ratios = fit.summary().loc[terms], fit.hazard_ratios
    for ours, theirs in [
        (table["estimate"], "shown$estimate"),
        (table["std_err"], "shown$std.error"),
        (np.sqrt(np.diag(fit.covariance.loc[terms, terms])), "shown$std.error"),
        (table["df"], "pooled$pooled$df"),
        (table["fmi"], "pooled$pooled$fmi"),
        (table["lower"], "shown[['2.5 %']]"),
        (table["upper"], "shown[['97.5 %']]"),
        (ratios["lower"], "exp(shown[['2.5 %']])"),
        (ratios["p_value"], "shown$p.value"),
    ]:
        assert_allclose(ours, r.numbers(theirs), rtol=1e-9, atol=1e-13, err_msg=theirs)


def rubin(values, errors):
    values, m = np.array(values), len(values)
    between = (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    margin = stats.t.ppf(0.975, (m - 1) / np.maximum(between / total, 1e-4) ** 2) * np.sqrt(total)
    return values.mean(axis=0), np.sqrt(total), margin


@pytest.mark.parametrize("name", ["death", "reviews"])
def test_curves_are_pooled_on_the_log_log_scale_and_contrasts_on_their_own(name):
    fits = fits_of(name)
    times = np.quantile(fits[0].curve.time, [0.4, 0.7])
    people = fits[0]._call.data.sort_values("age").iloc[[20, -20]]
    curves, pooled = [each.predict(people) for each in fits], pm.pool(fits).predict(people)
    value, error = (np.array([x.at(times)[k] for x in curves]) for k in ("survival", "std_err"))
    mean, _, margin = rubin(np.log(-np.log(value)), error / value / np.log(value))
    expected = np.exp(-np.exp([mean, mean + margin, mean - margin]))
    assert_allclose(pooled.at(times)[["survival", "lower", "upper"]].T, expected, atol=1e-9)

    tables, table = [each.compare(times) for each in curves], pooled.compare(times)
    mean, error, margin = rubin(*([x[k] for x in tables] for k in ("estimate", "std_err")))
    assert_allclose(table["std_err"], error)
    assert_allclose(table["upper"] - table["estimate"], margin)
    assert_allclose((table["estimate"] - mean) / error, 0, atol=0.03)
    assert ((table["p_value"] < 0.05) == (table["lower"] * table["upper"] > 0)).all()
    survival = pooled.at(times)["survival"].to_numpy()
    assert_allclose(table["estimate"][:2], survival[2:] - survival[:2])


def test_a_curve_at_its_bound_in_some_imputations_keeps_its_one_sided_limit():
    pooler = pm.results.pooling.curves.pooled_curve
    curves = [
        pm.SurvivalCurve([1, 2], [x, 0.5], std_err=[s, 0.1], lower=[y, 0.3], upper=[1, 0.7])
        for x, s, y in [(1, 0, 0.96), (0.99, 0.01, 0.95), (1 - 1e-12, 0, 0.96)]
    ]
    first = pooler(curves, np.inf).to_frame().iloc[0]
    assert first["survival"] == pytest.approx((1 + 0.99 + 1) / 3)
    assert 0.94 < first["lower"] < 0.957
    assert first["upper"] == 1


def test_the_tests_equal_mitml(r):
    r.require("mitml")
    full, null = pm.pool(fits_of("visits")), pm.pool(fits_of("visits", "result ~ log(bili)"))
    terms = ["age", "trt"]
    expected = r.numbers(
        """with(mitml:::.D1(matrix(q, 2), array(u, c(2, 2, 4)), df.com = NULL),
             c(2 * F, 2, pf(F, 2, v, lower.tail = FALSE), v))""",
        q=np.ravel([each.params[terms] for each in full.fits]),
        u=np.ravel([each.covariance.loc[terms, terms] for each in full.fits]),
    )
    for small in (null, null.fits[0]):
        assert_allclose(full.likelihood_ratio_test(small), expected)
        assert_allclose(small.likelihood_ratio_test(full), expected)

    large, small = (fits_of("visits", baseline=x) for x in ("weibull", "exponential"))
    statistics = [
        2 * (x.log_likelihood - y.log_likelihood) for x, y in zip(large, small, strict=True)
    ]
    code = "with(mitml:::.D2(d, 1), c(F, pf(F, 1, v, lower.tail = FALSE)))"
    found = pm.pool(large).likelihood_ratio_test(pm.pool(small))
    assert_allclose(found[["statistic", "p_value"]], r.numbers(code, d=statistics), rtol=1e-6)
    statistics = [each.test_proportional_hazards().loc["age", "statistic"] for each in full.fits]
    found = full.test_proportional_hazards().loc["age", ["statistic", "p_value"]]
    assert_allclose(found, np.maximum(r.numbers(code, d=statistics), 0), rtol=1e-6)


def test_a_test_needs_the_same_subjects_and_the_same_model_besides():
    full = pm.pool(fits_of("visits"))
    with pytest.raises(pm.DataError, match="differ in their subjects"):
        full.likelihood_ratio_test(pm.adjusted_ph("result ~ trt", ASCITES[40:], **ASSUMED))
    with pytest.raises(pm.DataError, match="not nested|accura"):
        full.likelihood_ratio_test(pm.pool(fits_of("visits", "result ~ trt", sensitivity=0.8)))
    with pytest.raises(pm.DataError, match="same completed tables"):
        full.likelihood_ratio_test(pm.pool(fits_of("visits", "result ~ ns(age, 2) + trt")[::-1]))


PEOPLE = pd.DataFrame({"age": [40, 60], "trt": 1, "bili": 2, "alcohol": 1, "x": 0})
ARGUMENTS = {
    "curves_by": ("age", [45, 55]),
    "predict": (PEOPLE,),
    "states": ([2, 5],),
    "time_in_states": (5,),
    "hazard_ratio_curve": ("age", [1, 2]),
    "plot_hazard_ratio_curve": ("age",),
    "evaluate": (5,),
}
REFUSED = {"aic", "bootstrap", "goodness_of_fit", "profile_intervals", "replicates"}


def numbers_in(answer):
    if hasattr(answer, "figure") or hasattr(answer, "savefig") or isinstance(answer, np.ndarray):
        from matplotlib import pyplot

        axes = pyplot.gcf().axes
        drawn = [x.get_xydata().tolist() for ax in axes for x in ax.lines]
        drawn += [y.vertices.tolist() for ax in axes for x in ax.collections for y in x.get_paths()]
        drawn += [x.get_text() for ax in axes for x in ax.texts]
        drawn += [x.get_verts().tolist() for ax in axes for x in ax.patches]
        pyplot.close("all")
        return repr(drawn)
    return (
        answer.round(10).to_csv() if isinstance(answer, pd.DataFrame | pd.Series) else repr(answer)
    )


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.slow) for x in ("everything", "states", "referral")]
    + ["reviews"],
)
def test_no_member_gives_the_first_imputations_answer(name):
    fits = fits_of(name)[:2]
    pooled, checked = pm.pool(fits), 0

    def read(fit, member):
        found = getattr(fit, member)
        return numbers_in(found(*ARGUMENTS.get(member, ())) if callable(found) else found)

    for member in {x for x in dir(type(fits[0])) if x[0] != "_"} - {
        "to_r",
        "likelihood_ratio_test",
    }:
        if member in REFUSED:
            with pytest.raises((pm.DataError, AttributeError), match="pool|no replicates"):
                read(pooled, member)
        elif (first := read(fits[0], member)) != read(fits[1], member):
            assert read(pooled, member) != first, member
            checked += 1
    assert checked >= 12
    if name in ("everything", "states"):
        assert numbers_in(pooled.plot(kind="hazard")) != numbers_in(fits[0].plot(kind="hazard"))
    # Nothing in the report's tables depends on which fit comes first.
    for (_, one), (_, other) in zip(
        pooled._report().tables, pm.pool(fits[::-1])._report().tables, strict=True
    ):
        pd.testing.assert_frame_equal(one, other)


def test_states_sum_to_one_and_r_reads_the_curve(r):
    fit = pm.pool(fits_of("death"))
    assert_allclose(fit.states([2, 8]).groupby("time")["probability"].sum(), 1)
    assert_allclose(r.numbers("x$surv", x=to_r(fit)), fit.curve.survival)
    assert_allclose(r.numbers("diag(vcov(x))"), fit.std_errors[fit.hazard_ratios.index] ** 2)
    assert_allclose(r.numbers("rowSums(x$pstate)", x=fit.to_r(states=True)), 1)


def test_bootstrapped_fits_bring_their_own_errors():
    fits = [each.bootstrap(50, seed=1) for each in fits_of("visits")]
    expected = rubin([x.params[:3] for x in fits], [x.std_errors[:3] for x in fits])[1]
    assert_allclose(pm.pool(fits).std_errors[:3], expected)


def test_a_baseline_whose_knots_differ_is_left_out():
    late = COHORT.assign(result=COHORT["result"] * (COHORT["time"] > 2))
    fits = [pm.adjusted_ph("result ~ age", each, **ASSUMED, df=5) for each in (COHORT, late)]
    assert fits[0].params.index.equals(fits[1].params.index)
    fit = pm.pool(fits)
    assert list(fit.summary().index) == ["age"]
    assert any("`params` leaves it out" in each for each in fit.diagnostics)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fits_of("visits", "result ~ age")[1], "differ in their formula"),
        (lambda: fits_of("visits", sensitivity=0.8)[1], "differ in `sensitivity`"),
        (lambda: fits_of("visits", baseline="weibull")[1], "differ in `baseline`"),
        (lambda: fits_of("visits")[1].naive_fit, "one is a naive fit"),
        (lambda: fits_of("reviews")[1], "differ in their estimator"),
        (lambda: pm.kaplan_meier(pm.Surv([1, 2], [1, 1])), "not a KaplanMeier"),
        (lambda: pm.pool(fits_of("visits")), "pooled already"),
    ],
)
def test_fits_of_different_models_are_refused(other, message):
    with pytest.raises(pm.DataError, match=message):
        pm.pool([fits_of("visits")[0], other()])


def test_too_few_fits_are_refused_and_equal_ones_give_a_warning():
    fit = fits_of("visits")[0]
    for given, message in [([fit], "two or more"), (fit, "must be a list")]:
        with pytest.raises(pm.DataError, match=message):
            pm.pool(given)
    with pytest.warns(pm.AssumptionWarning, match="same estimates"):
        pooled = pm.pool([fit, fit])
    assert_allclose(pooled.curve.lower, fit.curve.lower, atol=1e-6)
