"""Coverage in screening cohorts: disease at entry, a fading effect, and states for a group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.integrate import cumulative_trapezoid
from scipy.special import logit

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

SUBJECTS, LOG_RATIO, PREVALENCE = 1000, 0.7, np.array([0.05, 0.25])
TIMES, RISE, STEP = [0.0, 2.0, 5.0], (0.4, 0.85), 3.0
GRID = np.linspace(0, 10, 10_001)
NO_DEATH = {"death_before": 0, "death_after": 0}
SCHEDULES: dict[str, dict[str, Any]] = {
    "visits": NO_DEATH | {"gaps": (1, 1), "follow_up": (6, 6)},
    "own times": NO_DEATH,
    "with death": {},
}
# For each quantity: rows of its estimate and limits, and the truth for each row.
Found = dict[str, tuple[Any, Any]]


def cohort(schedule: str, seed: int, **changes: Any) -> pd.DataFrame:
    design = {"hazard_ratio": np.exp(LOG_RATIO), "prevalence": PREVALENCE, "sensitivity": 0.6}
    return pm.simulate.illness_death(SUBJECTS, seed=seed, **design | SCHEDULES[schedule] | changes)


def fading(times: Any) -> Any:
    """A log hazard ratio, which no spline has exactly."""
    return 1.2 * np.exp(-np.asarray(times) / 3)


def smoothly_fading(schedule: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, 1])
    tests, hazard = cohort(schedule, seed), 1.5 / 14 * (GRID / 14) ** 0.5
    arm, wait = tests["arm"], rng.exponential(size=SUBJECTS)[tests["id"] - 1]
    by_arm = cumulative_trapezoid([hazard, hazard * np.exp(fading(GRID))], GRID, initial=0)
    exposure = np.choose(arm, [np.interp(tests["time"], GRID, each) for each in by_arm])
    is_ill = (exposure > wait) | tests.groupby("id")["truth"].transform("first").astype(bool)
    return tests.assign(result=rng.random(len(tests)) < np.where(is_ill, 0.6, 0.03))


@cache
def true_states(schedule: str, start: float | None = None) -> Any:
    """Arms by states by `GRID`: from entry, or for those alive and free at `start`."""
    dies, arm, elapsed = schedule == "with death", np.c_[[0, 1]], (GRID - (start or 0)).clip(0)
    ill, after = PREVALENCE[:, None] * (start is None), dies * 0.24 * 1.65**arm
    onset = np.exp(LOG_RATIO * arm) * ((GRID / 14) ** 1.5 - ((start or 0) / 14) ** 1.5).clip(0)
    free = (1 - ill) * np.exp(-onset - dies * 0.04 * elapsed)
    risk = ill + cumulative_trapezoid(free, onset, initial=0)
    decay = np.exp(-after * elapsed)
    alive = decay * (ill + cumulative_trapezoid(free / decay, onset, initial=0))
    return np.stack([free, alive, 1 - free - risk, risk - alive], axis=1)


def at(values: Any, times: Any) -> Any:
    return values[..., np.searchsorted(GRID, np.asarray(times) - 1e-9)]


def true_risks(schedule: str, times: Any, start: float | None = None) -> Any:
    return at(true_states(schedule, start)[:, 1::2].sum(axis=1), times)


def limits(table: pd.DataFrame, estimate: str = "estimate") -> Any:
    return table[[estimate, "lower", "upper"]].to_numpy(float)


def risks(curve: pm.SurvivalCurve, times: Any) -> Any:
    return 1 - limits(curve.at(times), "survival")[:, [0, 2, 1]]


def log_ratios(fit: Any, truth: Any = LOG_RATIO) -> tuple[Any, Any]:
    return np.log(limits(fit.hazard_ratios, "hazard_ratio")[: np.size(truth)]), truth


def incidence(fit: Any, schedule: str, prevalence: Any = PREVALENCE) -> tuple[Any, Any]:
    truth = np.average(true_risks(schedule, TIMES[1:], 0), axis=0, weights=1 - prevalence)
    return risks(fit.incident_curve, TIMES[1:]), truth


def with_prevalence(fit: Any, schedule: str) -> Found:
    odds = np.log(limits(fit.odds_ratios, "odds_ratio"))
    found = {
        "log hazard ratio": log_ratios(fit),
        "log odds ratio": (odds, np.diff(logit(PREVALENCE))),
        "total risk at 0, 2, 5": (risks(fit.curve, TIMES), true_risks(schedule, TIMES).mean(0)),
        "incidence at 2, 5": incidence(fit, schedule),
    }
    ratios = fit.curves_by("arm").compare(TIMES[1:], scale="ratio").query("measure == 'risk'")
    truth = np.diff(np.log(true_risks(schedule, TIMES[1:])), axis=0)[0]
    found["log risk ratio at 2, 5"] = np.log(limits(ratios)), truth
    count = 4 if schedule == "with death" else 2
    states = limits(fit.states(5, by="arm", start=2), "probability")
    truth = at(true_states(schedule, 2)[:, :count], 5).ravel()
    found["states at 5 by arm, if free at 2"] = states, truth
    areas = at(cumulative_trapezoid(true_states(schedule)[:, :count], GRID, initial=0), 5)
    if schedule == "visits":  # where the curve is a straight line between visits
        areas = cumulative_trapezoid(at(true_states(schedule)[:, :count], np.arange(6)))[..., -1]
    found["time in states up to 5, by arm"] = limits(fit.time_in_states(5, by="arm")), areas.ravel()
    return found


def after_dropping(fit: Any, schedule: str) -> Found:
    return {"log hazard ratio": log_ratios(fit), "incidence at 2, 5": incidence(fit, schedule)}


def with_no_prevalence(fit: Any, schedule: str) -> Found:
    truth = true_risks(schedule, TIMES[1:], 0).mean(axis=0)
    return {
        "log hazard ratio": log_ratios(fit),
        "total risk at 2, 5": (risks(fit.curve, TIMES[1:]), truth),
    }


def with_a_step(fit: Any, _: str) -> Found:
    return {"log hazard ratio up to 3, and after": log_ratios(fit, [LOG_RATIO, 0])}


def with_a_spline(fit: Any, _: str) -> Found:
    times = [1.5, 3.5, 5.5]
    curve = np.log(limits(fit.hazard_ratio_curve("arm", times)))
    return {"log hazard ratio at 1.5, 3.5, 5.5": (curve, fading(times))}


def with_a_rise(fit: Any, _: str) -> Found:
    return {
        "log hazard ratio": log_ratios(fit),
        "sensitivity up to 2, and after": (limits(fit.accuracies), RISE),
    }


@dataclass(frozen=True)
class Design:
    text: str
    schedule: str
    read: Callable[[Any, str], Found]
    generate: Callable[[str, int], pd.DataFrame] = cohort
    options: dict[str, Any] | None = None
    runs: int = 500

    def one_run(self, seed: int) -> tuple[bool, bool, Found]:
        """Whether the fit converged, whether it saw no disease at entry, and its estimates."""
        options = {"sensitivity": 0.6, "specificity": 0.97, "prevalent": "~ arm"}
        if self.schedule == "with death":
            options["death"] = "Surv(futime, died)"
        tests = self.generate(self.schedule, seed)
        with quietly(), np.errstate(divide="ignore"):
            fit = pm.adjusted_ph("result ~ arm", tests, **options | (self.options or {}))
            sees_none = any("sign of disease at entry" in note for note in fit.diagnostics)
            return fit.converged, sees_none, self.read(fit, self.schedule) if fit.converged else {}

    def print_rows(self) -> None:
        results = Parallel(n_jobs=-1)(delayed(self.one_run)(seed) for seed in range(self.runs))
        converged, sees_none = 100 * np.mean([each[:2] for each in results], axis=0)
        found = [each[2] for each in results if each[0]]
        first = [self.text, self.schedule, f"{converged:.1f}", f"{sees_none:.1f}"]
        for name, (_, truth) in found[0].items():
            estimate, lower, upper = np.transpose([each[name][0] for each in found], (2, 0, 1))
            covered = 100 * ((lower <= truth) & (truth <= upper)).mean(axis=0)
            bias = np.median(estimate - truth, axis=0)
            row(*first, name, _listed(bias, ".3f"), _listed(covered, ".1f"))
            first = [""] * len(first)


def _listed(values: Any, form: str) -> str:
    if len(values) > 3:
        return f"{min(values):{form}} to {max(values):{form}}"
    return ", ".join(format(each, form) for each in values)


def _runs(schedule: str) -> int:
    return 2000 if schedule == "visits" else 500


def designs() -> Iterator[Design]:
    for schedule in SCHEDULES:
        yield Design("Disease at entry", schedule, with_prevalence, runs=_runs(schedule))
    for schedule in ("visits", "own times"):
        options: dict[str, Any] = {"prevalent": "drop"}
        yield Design('The same, `prevalent="drop"`', schedule, after_dropping, options=options)
    for schedule in ("visits", "own times"):
        generate = partial(cohort, prevalence=(0, 0))
        yield Design("No one ill at entry", schedule, with_no_prevalence, generate)
    for schedule in ("visits", "own times"):
        generate, options = (
            partial(cohort, later_ratio=(STEP, 1)),
            {"time_varying": {"arm": [STEP]}},
        )
        yield Design(
            "The effect ends at 3", schedule, with_a_step, generate, options, _runs(schedule)
        )
    for schedule, runs in [("visits", 200), ("own times", 40)]:
        options = {"time_varying": {"arm": "spline"}}
        yield Design(
            "The effect fades; a spline", schedule, with_a_spline, smoothly_fading, options, runs
        )
    generate = partial(cohort, sensitivity=pm.SinceOnset(RISE, times=[2]))
    options = {"sensitivity": pm.SinceOnset(["estimate", "estimate"], times=[2])}
    yield Design(
        "An estimated rise in sensitivity", "own times", with_a_rise, generate, options, 200
    )


def main() -> None:
    columns = ["design", "tests", "converged %", "says no sign of disease at entry %", "quantity"]
    heading("Screening cohorts", *columns, "median bias", "coverage %")
    for design in designs():
        design.print_rows()
