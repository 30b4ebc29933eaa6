"""References for `multistate` that share no code with it: a slow likelihood, and live msm."""

from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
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
            t = np.clip(a + (b - a) * u**8, np.nextafter(a, b) + 1e-200, np.nextafter(b, a))
            return p @ generator(intensities(t)) * 8 * (b - a) * u**7

        solved = solve_ivp(forward, (0, 1), p, "DOP853", rtol=1e-11, atol=1e-15)
        assert solved.success, solved.message
        p = solved.y[:, -1]
    return p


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
    wrong = {f"{a} as {b}": (a, b) for a, b in misread or {}}
    return SimpleNamespace(
        log_likelihood=r.numbers("-m_$minus2loglik / 2").item(),
        converged=fixed or r.numbers("m_$opt$convergence").item() == 0,
        rates=table(at_zero("qmatrix.msm"), {f"{a}->{b}": (a, b) for a, b in moves}),
        log_hazard_ratios=pd.concat(effects),
        misread=table(at_zero("ematrix.msm") if wrong else "NULL", wrong),
        initial=r.numbers("m_$hmodel$initprobs")[:size] if est_initprobs else initprobs,
    )


def _call(function, arguments):
    return f"{function}({', '.join(map(str, arguments))})"


def _matrix(cells, size):
    values = (cells.get((a + 1, b + 1), 0) for a in range(size) for b in range(size))
    return f"matrix({_call('c', values)}, {size}, byrow = TRUE)"
