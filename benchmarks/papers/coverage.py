"""Coverage of every estimator's default 95% limits, in an easy and a hard design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pymissurv as pm
from benchmarks.papers import cohorts, heading, joeng, pilots, row, tom, two_phase
from pymissurv.errors import quietly

ALONE, GOLD = "Surv(time, status) ~ 1", "Surv(gold_time, gold_status)"
REFERRAL = "Surv(entry, time, status) ~ age + alcohol"


@dataclass(frozen=True)
class Design:
    """`truth` maps names of parameters, and times of the curve, to their values."""

    estimator: str
    text: str
    generate: Callable[..., pd.DataFrame]
    estimate: Callable[[pd.DataFrame], Any]
    truth: dict[Any, float]
    runs: int = 1000

    def study(self, runs: int | None = None) -> pd.DataFrame:
        with quietly():
            return pm.simulate.study(
                self.generate,
                self.estimate,
                truth=self.truth,
                runs=runs or self.runs,
                seed=2,
                n_jobs=-1,
                progress=False,
            )


def _at(times: Any, survival: Any) -> dict[Any, float]:
    return dict(zip(map(float, times), survival, strict=True))


def _censored(n: int, seed: Any) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    event, end = rng.exponential(1, n), rng.uniform(0, 4, n)
    return pd.DataFrame({"time": np.minimum(event, end), "status": event <= end})


def kaplan_meier() -> Iterator[Design]:
    times = np.array([0.25, 0.5, 1, 1.5])
    for kind, n in [("Easy", 400), ("Hard", 40)]:
        yield Design(
            "`kaplan_meier`",
            f"{kind}: {n} subjects, a quarter censored",
            partial(_censored, n),
            partial(pm.kaplan_meier, ALONE),
            _at(times, np.exp(-times)),
            runs=4000,
        )


def on_visits() -> Iterator[Design]:
    visits, accuracy = np.arange(1, 7), {"sensitivity": 0.7, "specificity": 0.95}
    for text, n, hazard, ratio, stop in [
        ("Easy: 1,000 subjects, hazard 0.08", 1000, 0.08, 2, False),
        ("Hard: 300, hazard 0.015, testing stops at a positive", 300, 0.015, 1, True),
        ("The same, with two arms", 300, 0.015, 2, True),
    ]:
        survival = np.exp(-hazard * visits)
        trial = {"hazard_ratio": ratio, "survival": survival, "stop_at_positive": stop}
        terms = {"arm": np.log(ratio)} if ratio != 1 else {}
        yield Design(
            "`adjusted_ph` on visits",
            text,
            partial(pm.simulate.repeated_tests, n, **trial, **accuracy),
            partial(pm.adjusted_ph, "result ~ arm" if terms else "result ~ 1", **accuracy),
            terms | _at(visits, (survival + survival**ratio) / 2),
        )


def in_continuous_time() -> Iterator[Design]:
    options = {"entry": "entry", "death": "Surv(futime, died)"}
    free = [1 - cohorts.true_incidence(0, time) for time in cohorts.TIMES]
    for text, n, last_entry in [("Easy: 800 subjects", 800, 0), ("Hard: 300, late entry", 300, 4)]:
        yield Design(
            "`adjusted_ph` with death",
            text,
            partial(pm.simulate.illness_death, n, entry=(0, last_entry), **cohorts.DESIGN),
            partial(pm.adjusted_ph, "result ~ arm", sensitivity=0.8, specificity=0.97, **options),
            {"arm": cohorts.LOG_RATIO} | _at(cohorts.TIMES, free),
        )


def validation() -> Iterator[Design]:
    visits = np.arange(1, 8)
    for kind, missing in [("Easy", 0.25), ("Hard", 0.75)]:
        yield Design(
            "`validation_survival`",
            f"{kind}: {200 * (1 - missing):.0f} of 200 validated",
            partial(pm.simulate.uniform_endpoints, 200, correlation=0.5, missing=missing),
            partial(pm.validation_survival, ALONE, gold=GOLD),
            _at(visits, 1 - visits / 8),
        )
    for kind, reviews in [("Easy", 400), ("Hard", 150)]:
        yield Design(
            "`validation_ph`",
            f"{kind}: {reviews} of 2,000 validated",
            partial(pm.simulate.chart_review, 2000, reviews=reviews),
            partial(pm.validation_ph, two_phase.FORMULA, gold=GOLD),
            two_phase.TRUTH.to_dict() | _at(two_phase.TIMES, two_phase.true_curve()),
        )


def predictive_values() -> Iterator[Design]:
    wiener, exact = pm.simulate.wiener_endpoints, pilots.endpoints
    fading = partial(exact, hazard=0.3, params={"tau0": 0.8, "omega1": 0.3, "omega2": 0.2})
    constant = partial(exact, hazard=0.1, params={"tau0": 0.6}, dropout=0.05)
    missed = partial(exact, hazard=0.1, params={"gamma0": 0.85, "psi1": 0, "psi2": 0.3})
    designs: list[tuple[str, str, Any, int]] = [
        ("Easy: the paper's, a pilot of 80", "ppv", wiener, 80),
        ("Hard: a pilot of 40", "ppv", wiener, 40),
        ("New: endpoints far apart, 60", "ppv", partial(wiener, gold_limit=-0.08), 60),
        ("New: the model holds, 30", "ppv", fading, 30),
        ("New: with dropout, 50", "constant_ppv", constant, 50),
        ("New: the model holds, 50", "npv", missed, 50),
        ("New: it does not, 60", "npv", partial(wiener, limit=-0.03, gold_limit=-0.02), 60),
    ]
    for text, model, generate, pilot in designs:
        everyone = generate(1_000_000, pilot=0, seed=0)
        truth = pm.kaplan_meier("Surv(true_time, true_status) ~ 1", everyone).curve
        visits = joeng.VISITS if truth.time[0] == joeng.VISITS[0] else pilots.VISITS
        yield Design(
            f"`predictive_value_survival`, {model}",
            text,
            partial(generate, 400, pilot=pilot),
            partial(
                pm.predictive_value_survival, ALONE, gold=GOLD, model=model, visits=visits, seed=1
            ),
            _at(truth.time, truth.survival),
        )


def referral() -> Iterator[Design]:
    times, ages = (
        np.array([15.0, 25, 40]),
        np.exp(3 + 0.3 * stats.norm.ppf(np.arange(0.5, 1e4) / 1e4)),
    )
    scales = np.exp(4.6 - 0.03 * ages - np.array([[0], [0], [0.4]]))
    curve = np.exp(-((times[:, None, None] / scales) ** 4)).mean(axis=(1, 2))
    for method in ("full", "hybrid"):
        for text, n, horizon in [
            ("Easy: 1,500 people, 30 years to be referred", 1500, 30),
            ("Hard: 5,000 people, 15 years", 5000, 15),
        ]:
            yield Design(
                f"`referral_regression`, {method}",
                text,
                partial(pm.simulate.referral_cohort, n, horizon=horizon),
                partial(pm.referral_regression, REFERRAL, horizon="u", method=method),
                tom.TRUTH | _at(times, curve),
            )


def near_bounds() -> Iterator[Design]:
    """The rules that replace the usual limits where an estimate is at or near 1 or 0."""
    visits = pilots.VISITS
    for text, hazard, tau0 in [("Near 1", 0.03, 0.6), ("Near 0", 0.5, 0.98)]:
        generate = partial(pilots.endpoints, hazard=hazard, params={"tau0": tau0})
        truth = _at(visits, 1 - tau0 * (1 - (1 - hazard) ** visits))
        for method, options in [("efficient", {"visits": visits}), ("ipw", {})]:
            yield Design(
                f"`validation_survival`, {method}",
                f"{text}: 60 of 200 validated",
                partial(generate, 200, pilot=60),
                partial(pm.validation_survival, ALONE, gold=GOLD, method=method, **options),
                truth,
            )
        yield Design(
            "`predictive_value_survival`, known PPV",
            f"{text}: 60 subjects",
            partial(generate, 60, pilot=0),
            partial(pm.predictive_value_survival, ALONE, params={"tau0": tau0}, visits=visits),
            truth,
        )
    chances = (0.01, 0.09, 0.18, 0.24, 0.48)
    bands = [f"referral({a:g}, {b:g}]" for a, b in pairwise((0, 0.5, 0.625, 0.75, 0.875, 1))]
    yield Design(
        "`referral_regression`, the bands",
        "Near 0: 300 people, 30 years, a band of 1%",
        partial(pm.simulate.referral_cohort, 300, horizon=30, probabilities=chances),
        partial(pm.referral_regression, REFERRAL, horizon="u"),
        dict(zip(bands, chances, strict=True)),
    )


def pilot_parameters() -> Iterator[Design]:
    yield Design(
        "`predictive_value_survival`, constant_ppv",
        "The PPV itself, 0.6, from a pilot of 50",
        partial(pilots.endpoints, 400, pilot=50, hazard=0.1, params={"tau0": 0.6}),
        partial(pm.predictive_value_survival, ALONE, gold=GOLD, model="constant_ppv", seed=1),
        {"tau0": 0.6},
    )
    for model, params in [
        ("ppv", {"tau0": 0.8, "omega1": 0.3, "omega2": 0.2}),
        ("npv", {"gamma0": 0.85, "psi1": 0.05, "psi2": 0.3}),
    ]:
        yield Design(
            f"`predictive_value_survival`, {model}",
            "Its three parameters, from a pilot of 100",
            partial(pilots.endpoints, 400, pilot=100, hazard=0.2, params=params),
            partial(pm.predictive_value_survival, ALONE, gold=GOLD, model=model, seed=1),
            params,
            runs=300,
        )


def print_population_row(size: int = 5000, runs: int = 400) -> None:
    """`simulate.study` cannot read this, since these are not among the parameters."""
    covered, warned, truth = [], [], [size, np.exp(3 + 0.3**2 / 2), 1 / 3]
    for seed in range(runs):
        with quietly() as caught:
            cohort = pm.simulate.referral_cohort(size, seed=seed)
            limits = pm.referral_regression(REFERRAL, cohort, horizon="u").population
        covered.append((limits["lower"] <= truth) & (truth <= limits["upper"]))
        warned.append(bool(caught))
    shares = f"{100 * np.mean(warned):.0f}", _span(pd.DataFrame(covered).mean())
    text = f"Hard: {size:,} people, 15 years"
    row("`referral_regression`, the population's size and means", text, f"{runs:,}", *shares, "")


def episodes() -> Iterator[Design]:
    survival, days = np.exp(-((np.arange(1, 40) / 14) ** 2)), np.array([5, 10, 15, 20])
    sampling = {
        "chains": 2,
        "draws": 1000,
        "warmup": 200,
        "seed": 1,
        "n_jobs": 1,
        "progress": False,
    }
    for text, total, sensitivity, prior in [
        ("Easy: 900 episodes, sensitivity 0.9", 900, 0.9, pm.priors.NegativeBinomial(900, 100)),
        ("Hard: 200, sensitivity 0.6, no prior on the total", 200, 0.6, None),
    ]:
        known = {"sensitivity": sensitivity, "window": (1, 58)}
        yield Design(
            "`episode_duration`",
            text,
            partial(
                pm.simulate.infection_survey, 4 * total, episodes=total, survival=survival, **known
            ),
            partial(
                pm.episode_duration, max_duration=45, total_episodes=prior, **known, **sampling
            ),
            {"mean_duration": 1 + survival.sum()} | _at(days, survival[days - 1]),
            runs=100,
        )


FAMILIES = [
    kaplan_meier,
    on_visits,
    in_continuous_time,
    validation,
    predictive_values,
    referral,
    episodes,
    near_bounds,
    pilot_parameters,
]


def _span(coverage: pd.Series) -> str:
    ends = dict.fromkeys(f"{100 * each:.1f}" for each in (coverage.min(), coverage.max()))
    return " to ".join(ends) if len(coverage) else ""


def print_row(design: Design) -> pd.DataFrame:
    table = design.study()
    runs, is_curve = table["runs"].max(), table.index.str.startswith("S(")
    row(
        design.estimator,
        design.text,
        f"{runs:,}" if runs == design.runs else f"{runs:,} of {design.runs:,}",
        f"{100 * table['warned'].max() / runs:.0f}",
        _span(table["coverage"][~is_curve]),
        _span(table["coverage"][is_curve]),
    )
    return table


def main() -> None:
    heading("Coverage", "estimator", "design", "runs", "warned %", "parameters %", "curve %")
    for family in FAMILIES:
        for design in family():
            print_row(design)
    print_population_row()
