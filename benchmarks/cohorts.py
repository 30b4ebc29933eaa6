"""adjusted_ph in continuous time: against R's msm on its own data, and at ten times the size."""

from functools import partial

import pymissurv as pm
from benchmarks.timing import peak_megabytes, seconds, side_by_side
from pymissurv.models.adjusted_ph.continuous.knots.search import with_better_knots
from pymissurv.r_bridge import run

# From starting values near the answer, with the fastest `fnscale` that reaches the maximum.
MSM = """
d <- transform(msm::cav, seen = c(1, 2, 2, 3)[state])
model <- function(d, q, e, ...) msm::msm(
    seen ~ years, PTNUM, d, obstrue = firstobs, deathexact = 3, covariates = ~ sex + dage,
    qmatrix = q, ematrix = e, control = list(fnscale = 30, maxit = 1000, reltol = 1e-11), ...
)
q <- rbind(c(0, 0.1, 0.04), c(0, 0, 0.15), 0)
e <- rbind(c(0, 0.05, 0), c(0.1, 0, 0), 0)
time <- system.time(fit <- model(d, q, e))
c(time[["elapsed"]], -fit$minus2loglik / 2)
"""
# Each starts from the fit, and skips the Hessian. The samples are drawn beforehand.
MSM_REPLICATES = """
set.seed(1)
rows <- split(seq_len(nrow(d)), d$PTNUM)
samples <- replicate(n, simplify = FALSE, {
    drawn <- rows[sample(length(rows), replace = TRUE)]
    transform(d[unlist(drawn), ], PTNUM = rep(seq_along(drawn), lengths(drawn)))
})
effects <- lapply(fit$Qmatrices[c("sex", "dage")], function(x) t(x)[t(q) > 0])
from_fit <- function(x) model(x, fit$Qmatrices$baseline, fit$Ematrices$baseline * (e > 0),
                              covinits = effects, hessian = FALSE)
system.time(lapply(samples, from_fit))[["elapsed"]] / n
"""


def against_msm() -> None:
    fit = partial(
        pm.adjusted_ph,
        "state > 1 ~ sex + dage",
        run("msm::cav"),
        id="PTNUM",
        time="years",
        death="state == 4",
        sensitivity="estimate",
        specificity="estimate",
    )
    rounds, value = [], fit(baseline="exponential").log_likelihood
    for _ in range(3):
        theirs, their_value = run(MSM)
        assert abs(value - their_value) < 1e-4, (value, their_value)
        constant = seconds(lambda: fit(baseline="exponential").std_errors, 10)
        rounds.append([theirs, constant, seconds(lambda: fit().std_errors, 5)])
    theirs, constant, spline = map(min, zip(*rounds, strict=True))
    for title, ours in [("constant hazards", constant), ("the default spline", spline)]:
        print(f"cav, {title}: x{theirs / ours:.0f} msm ({1000 * ours:.0f} ms, {theirs:.1f} s)")
    loop, resample = (
        1000 * run(MSM + MSM_REPLICATES, n=20).item(),
        fit(baseline="exponential").bootstrap,
    )
    for n_jobs in (1, 2):
        ours = seconds(partial(resample, 1000, seed=1, n_jobs=n_jobs, progress=False), n_jobs)
        print(
            f"  1,000 replicates, n_jobs={n_jobs}: x{loop / ours:.0f} a loop of msm ({ours:.1f} s)"
        )


def checking_the_knots() -> None:
    """Where the first knots fit: the whole fit, over the same without their check."""
    real, simulated = pm.datasets.load("pbc_cohort"), pm.simulate.illness_death(10_000, seed=1)
    for title, formula, tests in [("pbc_cohort", "trt", real), ("10,000", "arm", simulated)]:
        for death in (None, "Surv(futime, died)"):
            options = {"sensitivity": 0.8, "specificity": 0.97, "death": death}
            fit = partial(pm.adjusted_ph, f"result ~ {formula}", tests, **options)
            solution = fit()._solution
            assert not solution.model.adapted
            check = partial(with_better_knots, solution.model, solution.best)
            whole, part = side_by_side(fit, check)
            print(f"{title}, death {bool(death)}: checking the knots x{whole / (whole - part):.2f}")


def at_scale() -> None:
    """The default knots are moved only when there are enough data to show that they misfit."""
    tables = [pm.simulate.illness_death(n, seed=1) for n in (10_000, 100_000)]
    options = {"death": "Surv(futime, died)", "sensitivity": 0.8, "specificity": 0.97}
    for title, more in [("given knots", {"df": 6}), ("the default", {})]:
        jobs = [partial(pm.adjusted_ph, "result ~ arm", x, **options | more) for x in tables]
        tenth, whole = seconds(jobs[0]), seconds(jobs[1], 1)
        print(
            f"With death and {title}, 10,000 -> 100,000 subjects: time x{whole / tenth:.1f} "
            f"({whole:.1f} s); {peak_megabytes(jobs[1]):.0f} MB",
            flush=True,
        )


def main() -> None:
    against_msm()
    checking_the_knots()
    at_scale()
