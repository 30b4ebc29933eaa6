"""Advice that holds code is built from the user's call, and following it gives the known answer.

The columns have names and codings that no fixed text could guess.
"""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.errors import quietly
from tests.support.fits import ASCITES, ASSUMED

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

PERFECT = {"sensitivity": 1, "specificity": 1}
COHORT = pm.datasets.load("pbc_cohort")
_ARGUMENT = re.compile(r"""(?<![\w`])(\w+)=("[^"]*"|'[^']*'|\[[^\]]*\]|[\d.]*\d)""")


def message(function, call, words):
    """The error, or else the one note, that has these words."""
    try:
        with quietly():
            said = function(**call).diagnostics
    except pm.DataError as error:
        said = [str(error)]
    (text,) = [each for each in said if words in each]
    return text[text.index(words) :]


def follow(function, call, words, blanks=None):
    """Call again, with the arguments that the message gives after `words`, in that sentence."""
    sentence = re.split(r"\. (?=[A-Z])", message(function, call, words))[0]
    for blank, value in (blanks or {}).items():
        assert f"<{blank}>" in sentence
        sentence = sentence.replace(f"<{blank}>", str(value))
    changes = {name: ast.literal_eval(value) for name, value in _ARGUMENT.findall(sentence)}
    assert changes, sentence
    return function(**call | changes)


@pytest.fixture(scope="module")
def lung(r):
    data = r.frame("lung")[["time", "status", "sex"]]
    data.columns = ["days on study", "fate", "is female"]
    return data.assign(joined=np.floor(data["days on study"] * (data.index % 3) / 4))


def survreg(r, data, outcome):
    r(f"fit <- survreg({outcome} ~ x, d)", d=data.set_axis(["t", "s", "x", "e"], axis=1))
    return r.numbers("-coef(fit)[2] / fit$scale")[0]


@pytest.mark.parametrize(
    "status", ["fate", "fate - 1", "fate == 2", "ifelse(fate == 2, 'yes', 'no')"]
)
@pytest.mark.parametrize("width", [1, 100])
def test_exact_times(r, lung, status, width):
    """By the day they are refused; by the 100 days they are read as visits, with a note."""
    data = lung.assign(**{"days on study": np.ceil(lung["days on study"] / width)})
    call = {"formula": f"Surv(`days on study`, {status}) ~ `is female`", "data": data}
    call |= {"sensitivity": 0.9 if width == 1 else 1, "specificity": 1, "baseline": "weibull"}
    fit = follow(pm.adjusted_ph, call, "If the times are exact")
    assert fit.params.iloc[0] == pytest.approx(survreg(r, data, "Surv(t, s)"))


@pytest.mark.parametrize("width", [1, 100])
def test_exact_times_keep_their_entry(lung, width):
    start, stop = np.floor(lung["joined"] / width), np.ceil(lung["days on study"] / width)
    data = pd.DataFrame({"came in": start, "left": stop, "fate": lung["fate"]})
    call = {"formula": "Surv(`came in`, left, fate) ~ 1", "data": data, "baseline": "exponential"}
    call |= {"sensitivity": 0.9 if width == 1 else 1, "specificity": 1}
    fit = follow(pm.adjusted_ph, call, "If the times are exact")
    assert fit.params["onset_rate"] == pytest.approx(165 / (stop - start).sum())


def test_exact_times_in_place_of_a_hazard_at_each(r, lung):
    call = {"formula": "Surv(`days on study`, fate) ~ `is female`", "data": lung, **PERFECT}
    fit = follow(pm.adjusted_ph, call, "If the times are exact")
    cox = r.numbers("coef(coxph(Surv(time, status) ~ sex, lung))")
    assert fit.params.iloc[0] == pytest.approx(cox[0], abs=0.02)


def test_left_censored_times(r, lung):
    formula = "Surv(`days on study`, fate, type='left') ~ `is female`"
    call = {"formula": formula, "data": lung, "baseline": "weibull", **PERFECT}
    fit = follow(pm.adjusted_ph, call, "Write it as intervals")
    assert fit.params.iloc[0] == pytest.approx(survreg(r, lung, "Surv(t, s, type = 'left')"))


def ascites(**call):
    data = ASCITES.rename(columns={"id": "patient", "time": "in years", "result": "scan"})
    return {"data": data, "id": "patient", "time": "in years", **ASSUMED} | call


def assert_same(fit, formula="result ~ trt", data=ASCITES, **options):
    """As the call for which the data were laid out, which other tests compare with R."""
    expected = pm.adjusted_ph(formula, data, **ASSUMED | options)
    assert_allclose(fit.params, expected.params, rtol=1e-6, atol=1e-9)


def test_tests_written_as_a_surv():
    call = ascites(formula="Surv(`in years`, scan + 1) ~ trt", time=None)
    assert_same(follow(pm.adjusted_ph, call, "If each row is a test"))


def test_results_in_other_codes():
    call = ascites(formula="7 - scan ~ trt")
    assert_same(follow(pm.adjusted_ph, call, "or else write", {"code for a positive": 6}))


def test_results_left_blank_when_negative():
    call = ascites(formula="scan ~ trt")
    call["data"] = call["data"].replace({"scan": {0: np.nan}})
    assert_same(follow(pm.adjusted_ph, call, "If a blank means a negative"))


def test_a_status_left_blank_for_no_event(r, lung):
    data = lung.replace({"fate": {1: np.nan}})
    call = {"formula": "Surv(`days on study`, fate) ~ 1", "data": data}
    fit = follow(pm.kaplan_meier, call, "If a blank means no event")
    assert_allclose(fit.curve.survival, r.numbers("survfit(Surv(time, status) ~ 1, lung)$surv"))


DEATHS = {"baseline": "exponential", "death_formula": "~ 1"}


def cohort(**call):
    data = COHORT.rename(columns={"futime": "last seen", "died": "dead"})
    return {"formula": "result ~ trt", "data": data, **ASSUMED, **DEATHS} | call


@pytest.mark.parametrize(
    ("death", "words", "blanks"),
    [
        ("Surv(`last seen`, ifelse(dead == 1, 1, NA))", "If a blank means alive", None),
        ("Surv(0 * dead, `last seen`, dead)", "Write", None),
        ("dead == 1", "If your columns say", {"end of follow-up": "`last seen`"}),
    ],
)
def test_deaths_by_subject(death, words, blanks):
    fit = follow(pm.adjusted_ph, cohort(death=death), words, blanks)
    assert_same(fit, data=COHORT, death="Surv(futime, died)", **DEATHS)


def test_deaths_with_one_row_a_subject():
    data = pd.DataFrame({"t": [1.3, 2, 4.1, 5, 7.7], "s": [1, 0, 1, 0, 0]})
    data = data.assign(end=[3, 2, 6, 5, 7.7], gone=[1, 1, 0, 0, 1])
    call = {"formula": "Surv(t, s) ~ 1", "data": data, "death": "gone", **PERFECT}
    fit = follow(pm.adjusted_ph, call | DEATHS, "Write", {"end of follow-up": "end"})
    assert_allclose(fit.params, [2 / 20.1, 2 / 20.1, 1 / 3.6], rtol=1e-5)


def test_deaths_as_a_code_among_the_results():
    last = COHORT[COHORT["died"] == 1].drop_duplicates("id")
    rows = pd.concat([COHORT, last.assign(time=last["futime"], result=9)])
    call = cohort(data=rows.rename(columns={"result": "the state"}), formula="`the state` ~ trt")
    for given, words in [(None, "If a code means death"), ("the state", "Say which rows")]:
        options = call | {"death": given, "death_formula": None}
        fit = follow(pm.adjusted_ph, options, words, {"code for death": 9})
        assert_same(fit, data=rows, death="result == 9", baseline="exponential")


def test_an_offset_beside_death():
    formula, death = "result ~ trt + offset(log(bili))", "Surv(futime, died)"
    call = cohort(formula=formula, data=COHORT, death=death, death_formula=None)
    fit = follow(pm.adjusted_ph, call, "For the other terms")
    assert_same(fit, formula, COHORT, death=death, baseline="exponential", death_formula="~ trt")


def test_strata_in_an_accuracy():
    call = ascites(formula="scan ~ trt", specificity="~ strata(trt)")
    assert_same(follow(pm.adjusted_ph, call, "Write"), specificity="~ trt")


def test_prevalent_cases():
    first = ASCITES.drop_duplicates("id")
    tests = pd.concat([first.assign(time=0, result=1 * (first["id"] % 10 == 0)), ASCITES])
    call = {"formula": "result ~ trt", "data": tests, **ASSUMED}
    fit = follow(pm.adjusted_ph, call, "leave them out")
    assert_same(fit, data=ASCITES[ASCITES["id"] % 10 != 0])


def test_a_start_on_visits():
    fit = follow(pm.adjusted_ph, ascites(formula="scan ~ trt", start=1), "Add")
    assert_same(fit, baseline="spline")
    assert fit.curve.at(1)["survival"].item() == 1


# The first leaves before the others enter. The last row is outside the user's subset.
LATE = pd.DataFrame(
    {"came": [0, 2, 2, 2, 2, 2], "went": [1, 3, 4, 5, 6, 3], "fate": [2, 2, 1, 2, 1, 2]}
).assign(site=[*"aaaaab"])


def test_a_curve_that_ends_before_others_enter():
    call = {"formula": "Surv(came, went, fate) ~ 1", "data": LATE, "subset": "site == 'a'"}
    fit = follow(pm.kaplan_meier, call, "Start at a time", {"t": 2})
    assert_allclose(fit.curve.at([3, 5])["survival"], [3 / 4, 3 / 8])


@pytest.mark.parametrize("gold", ["Surv(went, fate)", "Surv(came, went, fate)"])
def test_a_validated_curve_that_ends_before_others_enter(gold):
    call = {"formula": "Surv(came, went, fate) ~ 1", "data": LATE[:5], "gold": gold}
    fit = follow(pm.validation_survival, call | {"method": "ipw"}, "Start at a time", {"t": 2})
    assert_allclose(fit.curve.at([3, 5])["survival"], [3 / 4, 3 / 8])


def test_weights_that_are_not_counts():
    call = {"formula": "Surv(went, fate) ~ 1", "data": LATE, "weights": "went / 2"}
    fit = follow(pm.kaplan_meier, call | {"weight_type": "frequency"}, "For other weights")
    assert fit.curve.at(1)["survival"].item() == pytest.approx(1 - 1 / 22)


def test_a_measurement_as_the_result_of_a_survey():
    tests = pd.DataFrame({"id": 1, "day": [0, 7, 14, 21], "Ct value": [45, 22, 31, 45]})
    call = {"data": tests, "result": "Ct value"}
    episodes = follow(pm.find_episodes, call, "say which values", {"threshold": 40})
    assert episodes[["first_positive", "last_positive"]].to_numpy().tolist() == [[7, 14]]


def test_a_term_that_changes_all_the_time():
    tests = pm.simulate.illness_death(3000, death_before=0, death_after=0, seed=2)
    call = {"formula": "result ~ arm + arm:years", "data": tests.rename(columns={"time": "years"})}
    call |= {"time": "years", "sensitivity": 0.8, "specificity": 0.97, "baseline": "weibull"}
    step = re.match("write (.*) in place of years", message(pm.adjusted_ph, call, "write"))[1]
    fit = pm.adjusted_ph(**call | {"formula": f"result ~ arm + arm:{step}"})
    assert (abs(fit.params.iloc[:2] - [np.log(2), 0]) < 3 * fit.std_errors.iloc[:2]).all()


# The formula with a place for the advice, the faulty expression, what finds the advice, its blanks.
@pytest.mark.parametrize(
    ("formula", "fault", "pattern", "blank"),
    [
        ("Surv(went, {}) ~ 1", "coded", r"write (coded == <.*>)", "7"),
        ("Surv(went, {}) ~ 1", "censored", r"swapped: write (.*?)\.", ""),
        ("Surv({}, fate) ~ 1", "date", r"write (date - <.*>)", "first"),
        ("Surv({}, fate) ~ 1", "as.numeric(`as level`)", r"write (as.*\))", ""),
        ("Surv({} + 0, fate) ~ 1", "`as level`", r"write (as.*\))", ""),
    ],
)
def test_advice_on_one_expression(formula, fault, pattern, blank):
    data = LATE.assign(coded=LATE["fate"] + 5, censored=2 - LATE["fate"])
    data["first"] = pd.Timestamp("2020-01-01")
    data["date"] = data["first"] + pd.to_timedelta(data["went"], "D")
    data["as level"] = pd.Categorical(data["went"])
    said = message(pm.kaplan_meier, {"formula": formula.format(fault), "data": data}, "'")
    code = re.sub("<.*>", blank, re.search(pattern, said)[1])
    curve = pm.kaplan_meier(formula.format(code), data).curve
    assert_allclose(curve.at([1, 3, 4.5, 5])["survival"], [5 / 6, 1 / 2, 1 / 2, 1 / 4])


def test_an_effect_in_each_stratum(r):
    call = ascites(formula="scan ~ trt:strata(sex)", **PERFECT)
    call["data"] = call["data"].query("scan.groupby(patient).cumsum() == scan")
    terms = re.search("`(.*)`", message(pm.adjusted_ph, call, "differs by stratum"))[1]
    fit = pm.adjusted_ph(**call | {"formula": f"scan ~ {terms.replace('<term>', 'trt')}"})
    apart = [
        pm.adjusted_ph(**call | {"formula": "scan ~ trt", "data": rows}).params["trt"]
        for _, rows in call["data"].groupby("sex", observed=True)
    ]
    assert_allclose(sorted(fit.params.iloc[:2]), sorted(apart), atol=1e-4)


def covers(fit, name, truth):
    return abs(fit.params[name] - truth) < 3 * fit.std_errors[name]


def test_own_test_times_in_place_of_visits():
    tests = pm.simulate.illness_death(600, death_before=0, death_after=0, seed=2)
    call = {"formula": "result ~ arm", "data": tests, "baseline": "visits"}
    fit = follow(pm.adjusted_ph, call | {"sensitivity": 0.8, "specificity": 0.97}, "Or keep each")
    assert covers(fit, "arm", np.log(2))


def test_errors_that_persist():
    """Each subject's rate of false positives is beta, with mean 0.1 and correlation 0.3."""
    rng, n = np.random.default_rng(1), 800
    onset, false = rng.exponential(12, (n, 1)), rng.beta(0.7 / 3, 2.1, (n, 1))
    results = rng.random((n, 6)) < np.where(onset <= np.arange(1, 7), 1, false)
    tests = pd.DataFrame({"id": np.arange(6 * n) // 6, "time": np.arange(6 * n) % 6 + 1})
    call = {"formula": "result ~ 1", "data": tests.assign(result=results.ravel())}
    call |= {"sensitivity": 1, "specificity": 0.9}
    assert covers(follow(pm.adjusted_ph, call, "Compare the fit with"), "error_correlation", 0.3)

    call["data"] = call["data"].query("result.groupby(id).cumsum() == result")
    code = re.search(r"sensitivity_analysis\(.*\)", message(pm.adjusted_ph, call, "To see if"))[0]
    table = eval(f"pm.{code}", {"pm": pm, "fit": pm.adjusted_ph(**call)}).to_frame()
    stated = pm.adjusted_ph(**call, error_correlation=0.3)
    assert table["log_likelihood"].iloc[-1] == pytest.approx(stated.log_likelihood)


def test_dated_events_moved_to_visits():
    time = np.random.default_rng(1).exponential(5, 400)
    call = {"formula": "Surv(t, s) ~ 1", "data": pd.DataFrame({"t": time, "s": 1})}
    call |= {"gold": "Surv(t, s)", "visits": [2, 4, 6]}
    fit = follow(pm.validation_survival, call, "If events are dated")
    assert fit.curve.at(2)["survival"].item() == pytest.approx(np.mean(time > 2))


def test_levels_of_a_measurement():
    fit = pm.adjusted_ph("result ~ bili", ASCITES, **ASSUMED)
    curves = follow(fit.curves_by, {"name": "bili"}, "Choose a few")
    quartiles = ASCITES.drop_duplicates("id")["bili"].quantile([0.25, 0.75])
    assert_allclose(curves.survival, fit.predict(quartiles.to_frame()).survival)


def test_a_power_in_a_formula():
    call = ascites(formula="scan ~ albumin^2")
    term = re.search(r"write (.*)\.", message(pm.adjusted_ph, call, "For a power"))[1]
    fit = pm.adjusted_ph(**call | {"formula": f"scan ~ {term}"})
    assert_same(fit, "result ~ square", ASCITES.eval("square = albumin * albumin"))


# Four die, after 2, 3, 4 and 1, and two are followed for 5: by hand, a rate of 4 in 20.
DIED = pd.DataFrame({"who": np.arange(12) // 2, "t": [0, 2, 0, 3, 0, 4, 0, 1, 0, 5, 0, 5]})
DIED["the grade"] = [3, 7] * 4 + [3, 3] * 2


def stages(**call):
    usual = {"formula": "`the grade` ~ 1", "data": DIED, "transitions": "3 -> 7"}
    return usual | {"id": "who", "time": "t"} | call


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (stages(), "If its rows are exact"),
        (stages(formula="`the grade` - 1 ~ 1", transitions="2 -> 6"), "If its rows are exact"),
        (
            stages(data=DIED.replace({"the grade": {3: "a", 7: "b"}}), transitions="a -> b"),
            "If its rows are exact",
        ),
        (stages(death=7), "Write"),
        (stages(death="the grade"), "Say which rows"),
    ],
)
def test_a_state_that_is_a_dated_death(call, words):
    blanks = {"code for death": 7} if words.startswith("Say") else None
    fit = follow(pm.multistate, call, words, blanks)
    assert fit.rates()["estimate"].item() == pytest.approx(4 / 20)


def test_a_move_that_the_model_forbids():
    """Of 10 in each state, 2 and 3 are in the other a unit later. So the rates sum to log 2."""
    later = [2] * 2 + [1] * 8 + [1] * 3 + [2] * 7
    data = pd.DataFrame({"id": [*range(20)] * 2, "time": np.repeat([0, 1], 20)})
    call = {"formula": "s ~ 1", "data": data.assign(s=[1] * 10 + [2] * 10 + later)}
    said = message(pm.multistate, call | {"transitions": "1 -> 2"}, "Add")
    move, misreading = re.findall("'(.*?)' to", said)
    fit = pm.multistate(**call, transitions=["1 -> 2", move])
    assert_allclose(fit.params, np.log(2) * np.array([0.4, 0.6]), rtol=1e-5)
    with quietly():
        fit = pm.multistate(**call, transitions="1 -> 2", misread=[misreading], gold="time == 0")
    assert fit.params[misreading] == pytest.approx(0.3, abs=1e-5)


def test_strata_of_a_multistate_model():
    call = stages(formula="`the grade` ~ strata(who %% 2)", death="`the grade` == 7")
    term = re.match("Write (.*) in its place", message(pm.multistate, call, "Write"))[1]
    fit = pm.multistate(**call | {"formula": f"`the grade` ~ {term}"})
    assert_allclose(fit.params, [np.log(11 / 9), 2 / 11], rtol=1e-5)


def test_a_move_that_a_group_never_makes():
    data = DIED.assign(old=DIED["who"] == 5, odd=DIED["who"] % 2)
    call = stages(formula="`the grade` ~ old + odd", data=data, death="`the grade` == 7")
    code = re.search("{.*}", message(pm.multistate, call, "Give that move"))[0]
    own = ast.literal_eval(code.replace("<the other terms>", "odd"))
    fit = pm.multistate(**call | {"formula": "`the grade` ~ 1", "transitions": own})
    assert_allclose(fit.params, [np.log(11 / 9), 2 / 11], rtol=1e-5)


def test_a_rate_that_changes_with_time(r):
    data = pm.simulate.stages(100, rates={"1 -> 2": 0.02}, shapes={"1 -> 2": 2.5}, gap=5, seed=1)
    call = {"formula": "state ~ x", "data": data, "transitions": "1 -> 2", "death": "state == 2"}
    fit = follow(pm.multistate, call, "Try")
    last = data.groupby("id").last().eval("died = state - 1")[["time", "died", "x", "gold"]]
    assert fit.params.iloc[0] == pytest.approx(survreg(r, last, "Surv(t, s)"), abs=1e-5)


def messages():
    for path in Path(pm.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                yield f"{path.name}:{node.lineno}", str(node.value)


def test_no_message_gives_code_with_a_stock_column_name():
    """Such code may only show the form of an argument that could not be read at all."""
    stock = re.compile(r"futime|(?:status|state|result) == \d|~ (?:arm|age)\b|pmax\(entry|\(x[,)]")
    forms = ("is not a formula", "has only a right side", "data.frame(rows")
    found = [
        place
        for place, text in messages()
        if " " in text and stock.search(text) and not any(form in text for form in forms)
    ]
    assert not found
