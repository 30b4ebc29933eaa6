"""Tables, forest plots and paragraphs for a paper."""

import pickle

import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.display.paper import p_value, ratio_with_limits
from tests.support.fits import ASCITES, ASSUMED, MAKERS, fit_of

LABELS = {"trt": "Treatment", "trt=0": "Placebo", "trt=1": "Penicillamine"}


def test_a_table_has_reference_levels_and_the_fits_numbers():
    fit = pm.adjusted_ph("result ~ factor(trt) * log(bili) + I(age > 50)", ASCITES, **ASSUMED)
    table, times = fit.table(labels=LABELS), "\N{MULTIPLICATION SIGN}"
    assert table.index.tolist() == [
        "Treatment: Placebo",
        "Treatment: Penicillamine",
        "log(bili)",
        "age > 50",
        f"Treatment: Penicillamine {times} log(bili)",
    ]
    assert table.iloc[0].tolist() == ["1 (reference)", "", "1 (reference)"]
    assert table.columns.tolist() == ["Hazard ratio (95% CI)", "P", "Naive hazard ratio (95% CI)"]
    for cells, ratios in zip(table.to_numpy()[1:], fit.hazard_ratios.to_numpy(), strict=True):
        assert cells[0] == "{:.2f} ({:.2f} to {:.2f})".format(*ratios[:3])
        assert cells[2] == "{:.2f} ({:.2f} to {:.2f})".format(*ratios[4:])


def test_a_table_names_each_power(r):
    lung = r.frame("lung").assign(gap=lambda d: d["age"] - 60)
    outcome = "Surv(time, status)"
    fit = pm.validation_ph(f"{outcome} ~ poly(gap / 10, 3, raw=TRUE)", lung, gold=outcome)
    table = fit.table(digits=4)
    assert table.index.tolist() == ["gap / 10", "(gap / 10)^2", "(gap / 10)^3"]
    r(f"cox <- coxph({outcome} ~ x + I(x^2) + I(x^3), transform(d, x = gap / 10))", d=lung)
    assert [x[:6] for x in table.iloc[:, 0]] == r.strings("sprintf('%.4f', exp(coef(cox)))")
    assert fit.params.index[0].endswith("[0]")
    assert fit.table(labels={"gap / 10": "Age"}).index.tolist() == ["Age", "Age^2", "Age^3"]


def test_a_backtick_in_a_name_or_a_text_is_kept():
    tests = ASCITES.rename(columns={"trt": "a`b", "bili": "serum bili"})
    formula = r"result ~ factor(`a\`b`) + log(`serum bili`) + I(sex %in% c('f', '`'))"
    fit = pm.adjusted_ph(formula, tests, **ASSUMED)
    words = ["a`b: 0", "a`b: Drug", "log(serum bili)", "sex %in% c('f', '`')"]
    assert fit.table(labels={"a`b=1": "Drug"}).index.tolist() == words


def test_times_that_the_user_did_not_choose_stop_at_each_stratums_end(r):
    lung, outcome = r.frame("lung").query("sex == 1 or time < 400"), "Surv(time, status)"
    fit = pm.validation_ph(f"{outcome} ~ age + strata(sex)", lung, gold=outcome)
    rows = [line.split() for line in repr(fit).splitlines() if line.lstrip().startswith("sex=2")]
    assert {row[3] == "NaN" for row in rows} == {True, False}
    assert all((row[3] == "NaN") == (float(row[1]) >= 400) for row in rows)
    groups = pm.kaplan_meier(f"{outcome} ~ sex", lung.assign(status=lung["time"] < 300))
    cells = groups.table().loc["sex=2", "Survival (95% CI)"]
    assert (cells == "").tolist() == (cells.index.astype(float) >= 400).tolist()
    with pytest.warns(pm.ExtrapolationWarning):
        groups.table([500])


def test_each_hazard_has_its_section():
    fit = fit_of("adjusted_ph, death")
    cell = fit.table().loc[("Death after onset", "log(bili)"), "Hazard ratio (95% CI)"]
    assert cell.startswith(f"{np.exp(fit.params['death_after[log(bili)]']):.2f} (")


def test_other_distributions_have_time_ratios(r):
    fit, cohort = fit_of("referral, lognormal"), pm.simulate.referral_cohort(3000, seed=1)
    code = "m <- survreg(Surv(time, status) ~ age + alcohol, d, dist = 'lognormal')"
    naive = r.numbers(f"{{{code}; exp(c(coef(m)[3], confint(m)[3, ]))}}", d=cohort)
    own = np.exp(fit.summary().loc["alcohol", ["estimate", "lower", "upper"]].astype(float))
    row = fit.table().loc["alcohol"]
    assert row["Time ratio (95% CI)"] == "{:.2f} ({:.2f} to {:.2f})".format(*own)
    assert row["Naive time ratio (95% CI)"] == "{:.2f} ({:.2f} to {:.2f})".format(*naive)


def test_a_curves_table(r):
    fit = pm.kaplan_meier("Surv(time, status) ~ sex", r.frame("lung"))
    r("s <- summary(survfit(Surv(time, status) ~ sex, lung), times = c(200, 400))")
    expected = r.strings("sprintf('%.3f (%.3f to %.3f)', s$surv, s$lower, s$upper)")
    table = fit.table([200, 400], labels={2: "Women"}, digits=3)
    assert table["Survival (95% CI)"].tolist() == expected
    assert table["At risk"].tolist() == r.strings("s$n.risk")
    assert table.index[-1] == ("Women", "400")


def test_numbers_keep_their_meaning_when_rounded():
    assert ratio_with_limits([1.0021, 1.0004, 1.0038], 2) == "1.002 (1.000 to 1.004)"
    assert ratio_with_limits([0.02, 0.003, 0.14], 2) == "0.020 (0.003 to 0.140)"
    assert ratio_with_limits([3e9, 0, np.inf], 2) == "not estimable"
    assert ratio_with_limits([2e-9, 1e-14, 4e-4], 1) == "2.0e-09 (1.0e-14 to 4.0e-04)"
    expected = ["<0.001", "0.049", "0.31", ">0.99"]
    assert list(map(p_value, [0.0004, 0.0492, 0.312, 0.999])) == expected


@pytest.mark.filterwarnings("ignore:.*may be infinite")
def test_an_infinite_coefficient_is_not_given_as_a_number():
    fit = pm.adjusted_ph("result ~ log(bili) + sex * trt", ASCITES, **ASSUMED)
    with pytest.warns(pm.ConvergenceWarning, match="did not converge"):
        assert fit.table().loc["trt"].tolist()[:2] == ["not estimable", ""]
    assert "did not converge" in fit.methods()


def test_a_forest_plot_draws_the_ratios():
    fit = pm.adjusted_ph("result ~ factor(trt) + log(bili)", ASCITES, **ASSUMED)
    ax = fit.plot_hazard_ratios(labels=LABELS)
    assert [x.get_text() for x in ax.get_yticklabels()] == list(fit.table(labels=LABELS).index)
    ratios = fit.hazard_ratios.to_numpy()[:, [1, 0, 2, 5, 4, 6]].reshape(4, 3)
    assert_allclose([line.get_xdata() for line in ax.lines[:4]], ratios)
    assert [round(line.get_ydata()[0]) for line in ax.lines[:4]] == [1, 1, 2, 2]
    assert ax.get_xscale() == "log"
    assert len(fit.plot_hazard_ratios(naive=False).lines) == 3


@pytest.mark.parametrize(
    ("kind", "scale"), [("incidence", lambda s: 1 - s), ("cumhaz", lambda s: -np.log(s))]
)
def test_a_scale_applies_to_the_curve_its_band_and_the_naive_curve(kind, scale):
    fit = fit_of("adjusted_ph")
    ax = fit.plot(kind=kind, xlabel="Years", ylabel="$ Ascites $", xlim=(0, 8), ylim=(0, 0.7))
    for line, curve in zip(ax.lines, (fit.curve, fit.naive), strict=True):
        assert_allclose(line.get_ydata()[1:-1], scale(curve.survival))
    band = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert_allclose(band, np.unique(scale(np.r_[1, fit.curve.lower, fit.curve.upper])))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Years", "$ Ascites $")
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 8), (0, 0.7))


def test_a_plot_by_arm_can_be_read_in_grey():
    fit = fit_of("adjusted_ph")
    ax = fit.plot(by="trt", labels={0: "Placebo", "trt=1": "Penicillamine"})
    expected = [x.curves_by("trt").survival.reshape(2, -1) for x in (fit, fit.naive_fit)]
    assert_allclose([line.get_ydata()[1:-1] for line in ax.lines], np.vstack(expected))
    assert len({(line.get_linestyle(), line.get_linewidth()) for line in ax.lines}) == 4
    assert [x.get_text() for x in ax.get_legend().get_texts()[:2]] == ["Placebo", "Penicillamine"]


def test_the_methods_state_what_was_done_and_name_no_one():
    tests = ASCITES.assign(id=ASCITES["id"] + 7000, bili=ASCITES["bili"].mask(ASCITES["id"] == 2))
    accuracy = {"sensitivity": pm.StudyCounts(70, 100), "specificity": 0.97}
    with pytest.warns(pm.MissingDataWarning, match="7002"):
        fit = pm.adjusted_ph("result ~ log(bili)", tests, subset="age < 70", **accuracy)
    text = pickle.loads(pickle.dumps(fit)).methods()
    for phrase in [
        "70 of 100 in an outside study",
        f"at {fit.params['sensitivity']:.3f} (",
        "Specificity was taken as known, at 0.97.",
        f"{(tests['age'] >= 70).sum()} of 1,455 rows that did not meet age < 70",
        "1 subject with a missing value in 'log(bili)'",
        "hazards are proportional",
        "\nReferences\nMeier AS",
    ]:
        assert phrase in text
    assert "7002" not in text
    assert "from 40 bootstrap replicates" in fit_of("adjusted_ph").bootstrap(40, seed=1).methods()


@pytest.mark.filterwarnings("ignore:This fit did not converge")
@pytest.mark.parametrize("kind", MAKERS)
def test_every_fit_has_a_table_a_paragraph_and_each_plot(kind):
    fit = fit_of(kind)
    assert "nan" not in fit.table().to_string() + fit.methods()
    assert "The analysis assumes that" in fit.methods()
    assert "<table" in fit._repr_html_()  # with no warning
    assert fit.plot(kind="incidence").get_ylabel() == "Cumulative incidence"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.table(labels={"arm": "Arm"}), "'arm', which the model lacks.*'trt'"),
        (lambda fit: fit.plot(by="trt", labels=["a", "b"]), "must map.*'trt=0', 'trt=1'"),
        (lambda fit: fit.plot(by="trt", labels={2: "a"}), "none of the groups"),
        (lambda fit: fit.plot(kind="density"), "`kind` must be"),
        (lambda fit: fit.plot(xlim=(5, 1)), "two rising numbers"),
        (lambda fit: fit.plot_hazard_ratios(xlim=(0, 4)), "must be above 0"),
        (lambda _: fit_of("adjusted_ph, no terms").plot_hazard_ratios(), "no covariates"),
        (lambda _: fit_of("validation").plot(by="sex"), "right of the formula"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pm.DataError, match=message):
        call(fit_of("adjusted_ph"))


def test_perfect_tests_show_one_set_of_results():
    tests = pm.simulate.repeated_tests(
        200, hazard_ratio=2, survival=[0.9, 0.8], sensitivity=1, specificity=1, seed=1
    )
    fit = pm.adjusted_ph("result ~ arm", tests, sensitivity=1, specificity=1)
    shown = [repr(fit), *fit.table(), *fit.table(times=2)]
    assert "naive" not in " ".join(shown).lower()
    for ax in (fit.plot(), fit.plot(by="arm"), fit.plot_hazard_ratios()):
        assert "Naive" not in [x.get_text() for x in ax.figure.findobj(Text)]
    assert_allclose(*fit.hazard_ratios.loc["arm", ["hazard_ratio", "naive_hazard_ratio"]])
    screened = pm.adjusted_ph(
        "result ~ arm", tests, sensitivity=1, specificity=1, baseline_npv=0.97
    )
    assert "naive_hazard_ratio" in repr(screened)


def test_a_table_goes_with_each_figure_of_curves():
    fit = pm.adjusted_ph("result ~ trt + age", ASCITES, **ASSUMED)
    rows = fit.curves_by("trt").at([2, 5])
    for kind, scale in [("incidence", lambda s: 1 - s), ("cumhaz", lambda s: -np.log(s))]:
        table = fit.table([2, 5], kind=kind, by="trt", labels={"trt=0": "Placebo"})
        assert table.index.get_level_values(0).unique().tolist() == ["Placebo", "trt=1"]
        values = scale(rows[["survival", "upper", "lower"]].to_numpy())
        expected = ["{:.2f} ({:.2f} to {:.2f})".format(*each) for each in values]
        assert table.filter(like="CI").iloc[:, 0].tolist() == expected
    with pytest.raises(pm.DataError, match="kind"):
        fit.table(kind="odds")


def test_a_pinned_fit_is_drawn_on_the_figures_scale():
    fit = pm.adjusted_ph("result ~ trt", ASCITES, **ASSUMED)
    other = pm.adjusted_ph("result ~ trt", ASCITES, sensitivity=0.9, specificity=0.99)
    risk = 1 - other.curve.at(10)["survival"].item()

    def ends(**options):
        return [x.get_ydata()[-1] for x in fit.plot(kind="incidence", **options).lines]

    assert pytest.approx(risk) in ends(pinned=other)
    assert pytest.approx(risk) not in ends()
    with pytest.raises(pm.DataError, match="must be another fit"):
        fit.plot(pinned=other.curve)
