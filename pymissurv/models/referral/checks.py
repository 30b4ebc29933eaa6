"""Say in words what is doubtful about a referral fit."""

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.rows import rows_where
from pymissurv.errors import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    Notes,
    counted,
    first_few,
    quoted_names,
)
from pymissurv.inference.newton import invert_information
from pymissurv.models.referral.estimate import Estimate
from pymissurv.models.referral.likelihood import Likelihood
from pymissurv.models.referral.model import ReferralModel
from pymissurv.studies.referrals import Cohort


def infinite_coefficients(model: ReferralModel, likelihood: Likelihood, best: Estimate) -> Bools:
    """Mark the coefficients whose error spans a time ratio of over exp(20)."""
    terms = slice(model.likelihood.shapes.start)
    spread = np.append(
        1, np.ptp(model.likelihood.covariates[:, 1:], axis=0) / np.sqrt(model.inflation)
    )
    # A sandwich can be small for an infinite coefficient. The ordinary information cannot be large.
    with np.errstate(all="ignore"):
        hessian = np.nan_to_num(likelihood.at_midpoints().ordinary(best.point).hessian)
    plain = invert_information(hessian, np.arange(len(hessian)) < terms.stop)
    variance = np.maximum(np.diag(best.covariance), np.diag(plain))[terms]
    return np.asarray(variance * spread**2 > 20**2)


def note_estimate(cohort: Cohort, model: ReferralModel, best: Estimate, notes: Notes) -> bool:
    """Returns whether the estimate can be used."""
    likelihood, names = model.likelihood, model.names(cohort.design.names)
    infinite = infinite_coefficients(model, likelihood, best)
    at_bound = ~likelihood.bounds().interior(best.point)[likelihood.shapes]
    if infinite.any():
        which = quoted_names(names[: len(infinite)], infinite)
        notes.add(
            f"The coefficient of {which} may be infinite, as when a group has no events. The "
            "estimates mean little. Merge levels, or drop the term.",
            ConvergenceWarning,
        )
    elif at_bound[0] or not best.converged:
        notes.add(
            "The fit did not converge, so its numbers are not estimates, and its population has no "
            "limits. Try fewer knots or covariates, another `dist`, or the other `method`.",
            ConvergenceWarning,
        )
    if at_bound[1:].any():
        near_lognormal = best.point[likelihood.shapes][1] < 1
        advice = "Use dist='weibull'."
        if near_lognormal:
            advice = "That is the log-normal: use dist='lognormal'."
        notes.add(
            "The generalised gamma's index is at its bound, and the errors take it as known. "
            + advice,
            BoundaryWarning,
        )
    bands = names[likelihood.chances]
    at_zero = best.point[likelihood.chances] == 0
    empty = likelihood.possible_bands.sum(axis=1) == 0
    if empty.any():
        text = f"No one with an event was referred in the band {first_few(bands[empty])}."
        if at_zero.any():
            text += f" The probability of {first_few(bands[at_zero])} is at its bound of 0."
        notes.add(f"{text} Remove a knot, to merge the band with the next.", BoundaryWarning)
    elif at_zero.any():  # an uncertain onset can put an event in either of two bands
        notes.add(
            f"The probability of {first_few(bands[at_zero])} is at its bound of 0, and the errors "
            "take it as known. An uncertain onset blurs narrow bands: try fewer `knots`.",
            BoundaryWarning,
        )
    return best.converged and not infinite.any() and not at_bound[0]


def note_onsets(cohort: Cohort, error: float, notes: Notes) -> None:
    """`error` is the worst relative error of a mean over onset."""
    if cohort.n_uncertain:
        notes.add(
            f"Onset is uncertain for {counted(cohort.n_uncertain, 'subject')}, by up to "
            f"{cohort.width.max():.4g}. The naive curves and estimates, and the numbers at risk, "
            "count from the midpoint of the onsets that are possible before referral."
        )
    if error > 1e-4:
        notes.add(
            f"The integrals over onset are accurate only to {error:.1g}, so the estimates are "
            "doubtful. Check for a very wide interval in `onset`, or try another `dist`.",
            ConvergenceWarning,
        )


def note_weights(cohort: Cohort, weights: Floats, notes: Notes) -> None:
    extreme = (weights > 100) | ((weights > 10) & (weights > 0.1 * weights.sum()))
    if extreme.any():
        notes.add(
            f"The weights are extreme: one subject stands for up to {weights.max():,.0f} people "
            f"({rows_where(cohort.rows, extreme)}). The population's size, covariate means and "
            "curve are unstable: read them with their quantiles.",
            AssumptionWarning,
        )


def note_dropout(cohort: Cohort, method: str, notes: Notes) -> None:
    dropped = ~cohort.event & (cohort.exit < cohort.horizon * (1 - 1e-6))
    if not dropped.any():
        return
    text = (
        f"{counted(int(dropped.sum()), 'subject')} left before the horizon "
        f"({rows_where(cohort.rows, dropped)})."
    )
    if method == "hybrid":
        notes.add(f"{text} Dropout biases the hybrid: use method='full'.", AssumptionWarning)
    else:
        notes.add(f"{text} The coefficients allow for that; the population's weights only roughly.")
