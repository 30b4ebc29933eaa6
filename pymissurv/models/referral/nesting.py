"""The proof that one referral model is a special case of another."""

import numpy as np

from pymissurv.errors import BoundaryWarning, Notes
from pymissurv.models.referral.likelihood import Likelihood
from pymissurv.studies.estimable import check_within, not_nested, same_subjects
from pymissurv.studies.referrals import Cohort


def check_same_cohort(small: Cohort, large: Cohort) -> None:
    """The same subjects and times, with terms that the larger model can fit."""
    in_small, in_large = np.argsort(small.places), np.argsort(large.places)
    in_large = in_large[same_subjects(small.rows[in_small], large.rows[in_large])]
    for name in ("entry", "exit", "event", "horizon", "before", "width"):
        if not np.array_equal(getattr(small, name)[in_small], getattr(large, name)[in_large]):
            raise not_nested("they use different times, events, horizons or onsets")
    extra_offset = small.offset[in_small] - large.offset[in_large]
    few, many = small.covariates[in_small], large.covariates[in_large]
    check_within(small.design.names, few, many, extra_offset, np.zeros_like(in_small))


def check_nested_family(small: Likelihood, large: Likelihood, notes: Notes) -> None:
    if not np.isin(small.knots, large.knots).all():
        raise not_nested("the larger model lacks some of the smaller's `knots`")
    if large.family.name not in (small.family.name, "gengamma"):
        raise not_nested(f"their `dist` differs ({small.family.name}; {large.family.name})")
    if (small.family.name, large.family.name) == ("lognormal", "gengamma"):
        notes.add(
            "The log-normal is on the edge of the generalised gamma, so the p-value is too large: "
            "by a factor of about 2, if nothing else is tested.",
            BoundaryWarning,
        )
