"""adjusted_ph in continuous time: against R's msm on its own data, and at ten times the size."""

from functools import partial

import pymissurv as pm
from benchmarks.timing import peak_megabytes, seconds, side_by_side
from pymissurv.models.adjusted_ph.continuous.knots.search import with_better_knots
from pymissurv.r_bridge import run

# From starting values near the answer, with the fastest `fnscale` that reaches the maximum.
MSM = """
d <- transform(msm::cav, seen = c(1, 2, 2, 3)[state])
time <- system.time(fit <- msm::msm(
    seen ~ years, PTNUM, d, obstrue = firstobs, deathexact = 3, covariates = ~ sex + dage,
    qmatrix = rbind(c(0, 0.1, 0.04), c(0, 0, 0.15), 0),
    ematrix = rbind(c(0, 0.05, 0), c(0.1, 0, 0), 0),
    control = list(fnscale = 30, maxit = 1000, reltol = 1e-11)
))
c(time[["elapsed"]], -fit$minus2loglik / 2)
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


def main() -> None:
    against_msm()
    checking_the_knots()
    options = {"death": "Surv(futime, died)", "sensitivity": 0.8, "specificity": 0.97}
    small, large = (
        partial(pm.adjusted_ph, "result ~ arm", pm.simulate.illness_death(n, seed=1), **options)
        for n in (10_000, 100_000)
    )
    tenth, whole = side_by_side(lambda: small().std_errors, lambda: large().std_errors)
    print(
        f"With death, 10,000 -> 100,000 subjects: time x{whole / tenth:.1f} ({whole:.1f} s); "
        f"{peak_megabytes(large):.0f} MB"
    )
