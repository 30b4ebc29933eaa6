"""References for `multistate` that share no code with it: a slow likelihood, and live msm."""

import math
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline
from scipy.linalg import expm


def msm_data(r, name):
    """cav, psor, bos, fev or aneur, with R's integers and factors kept."""
    r.require("msm")
    frame = r.frame(f"msm::{name}")
    for column in r.strings(f"names(Filter(\\(x) is.integer(x) && !anyNA(x), msm::{name}))"):
        frame[column] = frame[column].astype(int)
    for column in r.strings(f"names(Filter(is.factor, msm::{name}))"):
        levels = r.strings(f"levels(msm::{name}${column})")
        frame[column] = pd.Categorical.from_codes(frame[column].fillna(0).astype(int) - 1, levels)
    return frame


@dataclass
class Row:
    """`chances` is P(reading | state), or indicators. For a death they mark its possible states."""

    time: float
    chances: object
    death: bool = False
    covariates: object = field(default_factory=dict)


def generator(intensities):
    """Whatever the diagonal holds is replaced, so that rows add to 0."""
    q = np.array(intensities, dtype=float)
    np.fill_diagonal(q, 0)
    return q - np.diag(q.sum(axis=1))


def advance(p, start, end, intensities, *, constant=True, knots=()):
    """Carry a vector from `start` to `end`. `intensities(t)` is a matrix, from row to column.

    With `constant`, it changes only at the knots.
    """
    p = np.array(p, dtype=float)
    for a, b in pairwise(sorted({start, end, *(k for k in knots if start < k < end)})):
        if constant:
            p = p @ expm(generator(intensities((a + b) / 2)) * (b - a))
            continue

        # t = a + (b - a) u^8 tames a Weibull's infinite intensity at 0. Neither end is evaluated.
        def forward(u, p, a=a, b=b):
            t = _inside(a, b, u)
            return p @ generator(intensities(t)) * 8 * (b - a) * u**7

        solved = solve_ivp(forward, (0, 1), p, "DOP853", rtol=1e-11, atol=1e-15)
        assert solved.success, solved.message
        p = solved.y[:, -1]
    return p


def _inside(a, b, u):
    return min(max(a + (b - a) * u**8, math.nextafter(a, b) + 1e-200), math.nextafter(b, a))


def subject_log_likelihood(rows, start, intensities, *, constant=True, knots=()):
    """`intensities(t, row)` holds from `row` until the next, and at a death that ends that gap.

    The first row's chances multiply `start`. To condition on that row, give indicators for both.
    """
    p, total = np.asarray(start, dtype=float), 0.0
    for before, row in pairwise([None, *rows]):
        if before is not None:

            def held(t, before=before):
                return intensities(t, before)

            p = advance(p, before.time, row.time, held, constant=constant, knots=knots)
            if row.death:
                p = p @ generator(held(row.time))
        p = p * np.asarray(row.chances)
        if p.sum() <= 0:
            return -np.inf
        total, p = total + np.log(p.sum()), p / p.sum()
    return total


def fit_msm(
    r,
    frame,
    moves,
    *,
    id="id",
    time="time",
    state="state",
    misread=None,
    covariates=None,
    deathexact=(),
    obstrue=None,
    censor=None,
    initprobs=None,
    est_initprobs=False,
    fixed=False,
):
    """Fit in msm, whose states are 1, 2, ...

    `moves` maps (source, target), and `misread` (true, read), to starting values, at which `fixed`
    holds them. `covariates` maps moves to formulas such as "~ sex". `obstrue` names a 0/1 column,
    `censor` maps codes to lists of states, and `initprobs` has a chance for each state.

    The result has `log_likelihood`, `converged`, `initial`, and frames of `estimate` and `se` (on
    the estimate's own scale): `rates` by "1->2", at covariates of 0; `log_hazard_ratios` by
    "1->2[sex]"; and `misread` by "1 as 2". An error is NaN where msm has none.
    """
    r.require("msm")
    size = max(map(max, moves))
    options = {"qmatrix": _matrix(moves, size), "center": "FALSE"}
    if misread:
        options["ematrix"] = _matrix(misread, size)
    if covariates:
        options["covariates"] = _call(
            "list", (f'"{a}-{b}" = {x}' for (a, b), x in covariates.items())
        )
    if deathexact:
        options["deathexact"] = _call("c", deathexact)
    if obstrue:
        options["obstrue"] = obstrue
    if censor:
        options["censor"] = _call("c", censor)
        options["censor.states"] = _call("list", (_call("c", each) for each in censor.values()))
    if initprobs is not None:
        options |= {"initprobs": _call("c", initprobs), "est.initprobs": str(est_initprobs).upper()}
    if fixed:
        options["fixedpars"] = "TRUE"
    else:
        options["control"] = "list(fnscale = nrow(d_) / 30, reltol = 1e-14, maxit = 5000)"
    formulas = " ".join((covariates or {}).values())
    used = [x for x in frame if x in (id, time, state, obstrue) or x in formulas]
    arguments = [f"{state} ~ {time}", id, "d_", *(f"{k} = {v}" for k, v in options.items())]
    r(f"m_ <- suppressWarnings({_call('msm::msm', arguments)}); NULL", d_=frame[used])

    def table(code, cells):
        """From matrices of estimates and errors."""
        r(f"e_ <- {code}; NULL")
        found = [
            r.numbers(f"c(e_[[1]][{a}, {b}], if (is.null(e_[[2]])) NA else e_[[2]][{a}, {b}])")
            for a, b in cells.values()
        ]
        return pd.DataFrame(found, index=list(cells), columns=["estimate", "se"], dtype=float)

    def at_zero(function):
        return (
            f"if (m_$foundse) unclass(msm::{function}(m_, covariates = 0))[c('estimates', 'SE')] "
            f"else list(msm::{function}(m_, covariates = 0, ci = 'none'), NULL)"
        )

    effects = [table("NULL", {})]
    for term in r.strings("m_$qcmodel$covlabels"):
        code = f"list(m_$Qmatrices[['{term}']], m_$QmatricesSE[['{term}']])"
        each = table(code, {f"{a}->{b}[{term}]": (a, b) for a, b in covariates})
        effects.append(each[each["estimate"] != 0])
    wrong = {f"{a} as {b}": (a, b) for a, b in sorted(misread or {})}
    chances = table(at_zero("ematrix.msm") if wrong else "NULL", wrong)
    if chances["se"].notna().any():
        # ematrix.msm's errors are too large where a state has two misreadings. Its covariance of
        # their log odds is right.
        odds = r.numbers("m_$covmat[m_$paramdata$plabs == 'p', m_$paramdata$plabs == 'p']")
        p, true = chances["estimate"].to_numpy(), np.array([a for a, _ in wrong.values()])
        slopes = np.diag(p) - np.outer(p, p) * (true == true[:, None])
        chances["se"] = np.sqrt(np.diag(slopes @ odds.reshape(len(p), -1) @ slopes))
    return SimpleNamespace(
        log_likelihood=r.numbers("-m_$minus2loglik / 2").item(),
        converged=fixed or r.numbers("m_$opt$convergence").item() == 0,
        rates=table(at_zero("qmatrix.msm"), {f"{a}->{b}": (a, b) for a, b in moves}),
        log_hazard_ratios=pd.concat(effects),
        misread=chances,
        initial=r.numbers("m_$hmodel$initprobs")[:size] if est_initprobs else initprobs,
    )


def _call(function, arguments):
    return f"{function}({', '.join(map(str, arguments))})"


def _matrix(cells, size):
    values = (cells.get((a + 1, b + 1), 0) for a in range(size) for b in range(size))
    return f"matrix({_call('c', values)}, {size}, byrow = TRUE)"


class SlowModel:
    """A fit's model, as a function of parameters that are named and scaled as in its `params`.

    Covariates are plain columns. `misread` maps each stated "1 as 2" to a number or a column.
    Where the first state is estimated, `first` is the one that has no parameter. `knots` are the
    ends of the pieces or of the splines, with those of the follow-up.
    """

    def __init__(
        self, frame, moves, *, deaths=(), misread=None, unknown=None, first=None, knots=()
    ):
        self.moves = [tuple(map(int, each.split("->"))) for each in moves]
        self.states = sorted({state for move in self.moves for state in move})
        self.deaths, self.misread, self.unknown = deaths, misread or {}, unknown or {}
        self.first, self.knots = first, knots
        if len(knots):
            self._splines = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2), 3)
        ordered = frame.sort_values(["id", "time"], kind="stable")
        self.subjects = [rows.to_dict("records") for _, rows in ordered.groupby("id")]

    def intensities(self, params, time, row):
        q = np.zeros((len(self.states),) * 2)
        for source, target in self.moves:
            name = f"{source}->{target}"
            risk = np.exp(_linear(params, name, row))
            q[self.states.index(source), self.states.index(target)] = risk * self._baseline(
                params, name, time
            )
        return q

    def _baseline(self, params, name, time):
        if f"{name}_rate" in params:
            return params[f"{name}_rate"]
        if f"{name}_shape" in params:
            shape, scale = params[f"{name}_shape"], params[f"{name}_scale"]
            return shape / scale * (time / scale) ** (shape - 1)
        weights = [value for key, value in params.items() if key.startswith(f"{name}_")]
        if f"{name}_weight[1]" in params:
            return self._splines(time) @ weights
        return weights[np.searchsorted(self.knots[1:-1], time)]

    def errors(self, params, row):
        """P(reading | state): states by readings."""
        chances = np.zeros((len(self.states),) * 2)
        for i, true in enumerate(self.states):
            names = {j: f"{true} as {read}" for j, read in enumerate(self.states)}
            stated = {j: self.misread[x] for j, x in names.items() if x in self.misread}
            for j, value in stated.items():
                chances[i, j] = row[value] if isinstance(value, str) else value
            chances[i] += _shares(params, names, i, row, 1 - chances[i].sum())
        return chances

    def start(self, params, row):
        """Before the first reading, if first states are estimated; and otherwise given it."""
        if self.first is None:
            return self.chances(params, row | {"gold": 1})
        names = {j: f"initial[{state}]" for j, state in enumerate(self.states)}
        return _shares(params, names, self.states.index(self.first), row, 1)

    def chances(self, params, row):
        state = row["state"]
        if np.isnan(state):
            return np.array([x not in self.deaths for x in self.states], float)
        if state in self.unknown or state in self.deaths or row.get("gold"):
            return np.array([x in self.unknown.get(state, [state]) for x in self.states], float)
        return self.errors(params, row)[:, self.states.index(state)]

    def is_death(self, row):
        return all(x in self.deaths for x in self.unknown.get(row["state"], [row["state"]]))

    def subject(self, params, rows, chances=None):
        """The log-likelihood. `chances` replaces those of some rows, by their place."""
        params, chances = dict(params), chances or {}
        listed = [
            Row(x["time"], chances.get(k, self.chances(params, x)), self.is_death(x), x)
            for k, x in enumerate(rows)
        ]
        return subject_log_likelihood(
            listed,
            self.start(params, rows[0]),
            lambda time, row: self.intensities(params, time, row.covariates),
            **self._solver(params),
        )

    def log_likelihoods(self, params):
        return np.array([self.subject(dict(params), rows) for rows in self.subjects])

    def log_likelihood(self, params):
        return self.log_likelihoods(params).sum()

    def forecast(self, params, row, first, start, end):
        """The chance of each state at `end`, and the time spent in each, by an ODE solver."""
        params, size = dict(params), len(self.states)
        found = np.append(first, np.zeros(size))
        for a, b in pairwise(sorted({start, end, *(k for k in self.knots if start < k < end)})):

            def forward(u, y, a=a, b=b):
                t = _inside(a, b, u)
                q = generator(self.intensities(params, t, row))
                return np.append(y[:size] @ q, y[:size]) * 8 * (b - a) * u**7

            found = solve_ivp(forward, (0, 1), found, "LSODA", rtol=1e-12, atol=1e-14).y[:, -1]
        return found[:size], found[size:]

    def _solver(self, params):
        is_smooth = any("_shape" in name or "_weight" in name for name in params)
        return {"constant": not is_smooth, "knots": self.knots}


def _linear(params, name, row):
    return sum(
        params[key] * x for column, x in row.items() if (key := f"{name}[{column}]") in params
    )


def _shares(params, names, reference, row, total):
    """Of the `total`. A parameter is a chance, a chance in a group, or a term of a logit."""
    chances, odds = np.zeros((2, len(names)))
    odds[reference] = 1
    for j, name in names.items():
        if f"{name}[Intercept]" in params:
            odds[j] = np.exp(params[f"{name}[Intercept]"] + _linear(params, name, row))
        chances[j] = params.get(name, 0)
        for key in (key for key in dict(params) if key.startswith(f"{name}[") and "=" in key):
            column, value = key[len(name) + 1 : -1].split("=")
            chances[j] += params[key] * (row[column] == float(value))
    return chances + (total - chances.sum()) * odds / odds.sum()


def jacobian(function, params, steps):
    """By central differences. `params` is a Series, and the last axis is its own."""
    shifts = np.diag(steps)
    return np.stack(
        [(function(params + x) - function(params - x)) / (2 * x.sum()) for x in shifts], axis=-1
    )


def information(function, params, steps):
    """Minus the Hessian, by central differences."""
    shifts, middle = np.diag(steps), function(params)

    def bend(shift):
        return 2 * middle - function(params + shift) - function(params - shift)

    found = np.diag([bend(each) for each in shifts])
    for i, j in combinations(range(len(params)), 2):
        found[i, j] = found[j, i] = (bend(shifts[i] + shifts[j]) - found[i, i] - found[j, j]) / 2
    return found / np.outer(steps, steps)
