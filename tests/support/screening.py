"""A screening cohort, and one person's model from the formulas, on a fit's `params`."""

import numpy as np
from scipy.integrate import fixed_quad
from scipy.special import betaln, expit

import pymissurv as pm
from tests.support.cohorts import HAZARDS, baseline

NO_DEATH = {"death_before": 0, "death_after": 0}
VISITS = NO_DEATH | {"gaps": (1, 1), "follow_up": (3, 5.9)}
KNOWN = {"sensitivity": 0.85, "specificity": 0.98}
PREVALENT, STEPS = {"prevalent": "~ arm + x"}, {"time_varying": {"arm": [2], "x": [1, 3]}}
DEATH = {"death": "Surv(futime, died)"}


def cohort(n, *, is_late=False, **design):
    """With a covariate `x`, a `site`, a weight `w`, and a `gold` test for some."""
    usual = {"shape": 1.3, "scale": 8, "death_before": 0.12, "prevalence": (0.15, 0.35)} | KNOWN
    tests = pm.simulate.illness_death(n, seed=1, **usual | design)
    who = tests["id"]
    if is_late:
        delay = who // 7 % 3
        tests[["time", "entry", "futime"]] += delay.to_numpy()[:, None]
    gold = (np.arange(len(tests)) % 9 == 0) & tests["result"].notna()
    site = np.where(who % 5 < 2, "a", "b")
    tests = tests.assign(x=np.take([-1, 0, 2], who % 3), site=site, w=1 + who // 2 % 3, gold=gold)
    return tests.assign(result=tests["result"].mask(gold, tests["truth"]))


class Person:
    """`own` maps the columns to this person's values, and `options` are those of the fit."""

    def __init__(self, params, own, options):
        self.params, self.own, self.options = params.to_dict(), own, options
        steps = options.get("time_varying", {})
        self.ends = np.unique(np.hstack([0, *steps.values(), 99]))
        self.is_on_visits = params.index[-1].startswith("hazard[")
        logs = [[0 * self.ends[1:]], [], []]
        for term in ("arm", "x"):
            by_period = [v for k, v in self.params.items() if k.split("[")[0] == term]
            period = np.searchsorted(steps.get(term, []), self.ends[1:])
            logs[0].append(own[term] * np.take(by_period, period))
        for log, name in zip(logs[1:], HAZARDS[1:], strict=True):
            log.append(0 * self.ends[1:] + self.linear(name))
        self.risks = [np.exp(sum(each)) for each in logs]
        self.prevalence = expit(self.linear("prevalent")) * ("prevalent" in options)
        for prefix in (f"site={own['site']}: ", f"site={own['site']}, "):
            params = params.rename(lambda name, prefix=prefix: name.replace(prefix, ""))
        if self.is_on_visits:
            chances = params.filter(regex=r"^hazard\[\d")
            self.visits = np.array([0, *(float(name[7:-1]) for name in chances.index)])
            total = np.append(0, -np.log1p(-chances.to_numpy()).cumsum())
            self.shapes = [(None, lambda t: np.interp(t, self.visits, total))]
            self.shapes += [(np.zeros_like, np.zeros_like)] * 2
        else:
            knots = [0, *options.get("knots", ()), 99]
            self.shapes = [baseline(params, hazard, knots) for hazard in HAZARDS]

    def linear(self, name):
        values = {"Intercept": 1, "arm": self.own["arm"], "x": self.own["x"]}
        return sum(self.params.get(f"{name}[{term}]", 0) * x for term, x in values.items())

    def rate(self, k, t):
        return self.shapes[k][0](t) * self.risks[k][np.searchsorted(self.ends[1:], t)]

    def exposure(self, k, low, high):
        ends = np.clip(self.ends, np.expand_dims(low, -1), np.expand_dims(high, -1))
        return np.diff(self.shapes[k][1](ends) + 0 * ends) @ self.risks[k]

    def free(self, start, t):
        return np.exp(-self.exposure(0, start, t) - self.exposure(1, start, t))

    def results(self, tests, onsets):
        """The chance of the results, for each time of onset."""
        since = tests["time"] - np.reshape(onsets, (-1, 1))
        ill, positive = since >= 0, tests["result"] == 1
        gold = tests["gold"] & ("gold" in self.options)
        sensitivity = self.params.get("sensitivity", self.options["sensitivity"])
        specificity = self.params.get("specificity", self.options["specificity"])
        if isinstance(rise := sensitivity, pm.SinceOnset):
            estimates = (v for k, v in self.params.items() if k.startswith("sensitivity["))
            values = [next(estimates) if x == "estimate" else x for x in rise.values]
            sensitivity = np.take(values, np.searchsorted(self.lags, since))
        allowed = ((ill == positive) | ~gold).all(axis=1)
        r = self.params.get("error_correlation", self.options.get("error_correlation", 0))
        if r == 0:
            chance = np.where(ill, sensitivity, 1 - specificity)
            return allowed * np.where(positive, chance, 1 - chance).prod(axis=1, where=~gold)
        logs = 0
        for state, mean in [(ill & ~gold, sensitivity), (~ill & ~gold, 1 - specificity)]:
            a, b = mean * (1 / r - 1), (1 - mean) * (1 / r - 1)
            counts = (state & positive).sum(axis=1), (state & ~positive).sum(axis=1)
            logs += betaln(a + counts[0], b + counts[1]) - betaln(a, b)
        return allowed * np.exp(logs)

    @property
    def lags(self):
        """The times since onset at which the sensitivity changes. Visits are 1 apart."""
        rise = self.options["sensitivity"]
        return rise.times or range(1, len(rise.values)) if isinstance(rise, pm.SinceOnset) else ()

    def likelihood(self, tests):
        """`tests` maps the columns to arrays or, for those of the follow-up, to numbers."""
        entry, times = tests["entry"], tests["time"]
        dies = "death" in self.options
        exit, died = (tests["futime"], tests["died"]) if dies else (times.max(), 0)
        changes = [times - lag for lag in (0, *self.lags)]
        ends = np.hstack([entry, exit, *changes, self.ends, self.options.get("knots", ())])
        ends = np.unique(ends.clip(entry, exit))
        low, width = ends[:-1, None], np.diff(ends)[:, None]

        def density(s):  # with nodes drawn to the left, where a Weibull hazard is not smooth
            u = low + width * s**8
            survives = np.exp(-self.exposure(2, u, exit))
            return self.free(entry, u) * self.rate(0, u) * survives * 8 * width * s**7

        onsets = fixed_quad(density, 0, 1, n=50)[0] if dies else -np.diff(self.free(entry, ends))
        incident = onsets @ self.results(tests, low + width / 2)
        prevalent = self.results(tests, -np.inf) * np.exp(-self.exposure(2, entry, exit))
        never = self.results(tests, np.inf) * self.free(entry, exit)
        ill = (1 - self.prevalence) * incident + self.prevalence * prevalent
        deaths = [self.rate(k, exit) if died else 1 for k in (1, 2)]
        return ((1 - self.prevalence) * never * deaths[0] + ill * deaths[1]).item()

    def lives(self, n, rng, start, prevalence):
        """Simulated times of onset and of death. On visits, onset is even within its interval."""
        grid = np.linspace(start, 9, 4001)
        totals = [self.exposure(k, start, grid) for k in range(3)]
        if self.is_on_visits:
            grid = self.visits[self.visits >= start]
            onset = np.interp(rng.random(n), 1 - self.free(start, grid), grid, right=np.inf)
            return np.where(rng.random(n) < prevalence, start, onset), np.full(n, np.inf)

        def when(k, passed=0):
            return np.interp(passed + rng.exponential(size=n), totals[k], grid, right=np.inf)

        onset, before = np.where(rng.random(n) < prevalence, start, when(0)), when(1)
        after = when(2, np.interp(onset, grid, totals[2]))
        return np.where(before < onset, np.inf, onset), np.where(before < onset, before, after)
