"""Regression in a cohort whose members are referred when their event draws near."""

from dataclasses import replace
from typing import Any, Literal

from pymissurv.columns.arguments import as_proportion, check_choice
from pymissurv.errors import DataError, Notes
from pymissurv.formula.model import formula_and_table
from pymissurv.models.referral.checks import note_dropout, note_estimate, note_onsets, note_weights
from pymissurv.models.referral.distributions import FAMILIES
from pymissurv.models.referral.estimate import METHODS, refined_estimate
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.models.referral.model import ReferralModel
from pymissurv.results.call import Call
from pymissurv.studies.referrals import read_cohort, read_knots


def referral_regression(
    formula: Any,
    data: Any = None,
    *,
    horizon: str | float,
    onset: tuple[str | float, str | float] | None = None,
    subset: Any = None,
    knots: Any = (0, 0.5, 0.625, 0.75, 0.875, 1),
    method: Literal["full", "hybrid"] = "full",
    dist: Literal["weibull", "gengamma", "gamma", "lognormal"] = "weibull",
    conf_level: float = 0.95,
) -> ReferralFit:
    """Estimate the time from onset to an event in a population, from those who were referred.

    This is the model of Tom, Farewell and Bird (2014). Referral comes after a share V of the time
    to the event, with V uniform within bands whose probabilities are estimated.

    Parameters
    ----------
    formula : str or Surv
        ``"Surv(entry, time, status) ~ age + alcohol"``, with times from onset unless `onset` is
        given.
    data : pandas or Polars DataFrame, or R data.frame
        One row a referred subject.
    horizon : str or float
        The time from onset to the close of recruitment (the paper's u): a column, an expression
        or one number. With `onset`, it is the close of recruitment on the scale of the Surv.
    onset : (earliest, latest), optional
        For an onset that is known only to lie between two times, each a column, an expression or
        one number. They, the Surv and `horizon` are then all on one scale, such as age or calendar
        year. In the population, onset is uniform between them. Do not cut `latest` at referral or
        the event: the fit allows for onset being before them. Equal ends mean a known onset.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    knots : array-like
        The ends of the bands, rising from 0 to 1.
    method : {"full", "hybrid"}
        The full likelihood is the more efficient, and allows for dropout. The hybrid weights
        subjects by their chance of referral, and suffers less from knots that are too coarse.
    dist : {"weibull", "gengamma", "gamma", "lognormal"}
    conf_level : float

    Returns
    -------
    ReferralFit

    References
    ----------
    Tom, B. D. M., Farewell, V. T. and Bird, S. M. (2014). Maximum likelihood and pseudo score
    approaches for parametric time-to-event analysis with informative entry times. Annals of
    Applied Statistics 8.

    Examples
    --------
    >>> import pymissurv as pm
    >>> cohort = pm.simulate.referral_cohort(5000, seed=1)
    >>> fit = pm.referral_regression("Surv(entry, time, status) ~ age + alcohol", cohort,
    ...                              horizon="u")
    >>> fit.summary().eval("lower < -0.4 < upper")["alcohol"].item()  # the true value
    True
    """
    given = dict(locals())
    check_choice(method, "method", METHODS)
    check_choice(dist, "dist", FAMILIES)
    conf_level, knots, notes = as_proportion(conf_level, "conf_level"), read_knots(knots), Notes()
    parsed, table = formula_and_table(formula, data, notes)
    table.keep(subset)
    cohort = read_cohort(parsed, table, horizon, onset)
    model = ReferralModel.build(cohort, FAMILIES[dist], knots)
    if (needed := model.likelihood.shapes.stop) > model.likelihood.n_events:
        raise DataError(
            f"There are {model.likelihood.n_events} events for {needed} coefficients and shapes. "
            "Use fewer covariates, or more data."
        )
    likelihood, best, error = refined_estimate(model.likelihood, method)
    model = replace(model, likelihood=likelihood)
    converged = note_estimate(cohort, model, best, notes)
    weights = model.likelihood.population_weights(best.point)
    note_weights(cohort, weights, notes)
    note_dropout(cohort, method, notes)
    note_onsets(cohort, error if converged else 0, notes)
    notes.add(
        f"Follow-up ends at time {cohort.exit.max():.4g}. Beyond it, curves rest on `dist` alone."
    )
    fit = ReferralFit(
        formula=parsed.text,
        n=len(cohort.exit),
        log_likelihood=model.in_users_unit(best.log_likelihood),
        converged=converged,
        conf_level=conf_level,
        method=method,
        dist=dist,
        _notes=notes.texts(),
        _source=(source := table.source()),
        _columns=source.columns,
        _call=Call.of(referral_regression, given, parsed, table),
        _cohort=cohort,
        _model=model,
        _best=best,
        _weights=weights,
    )
    notes.warn()
    return fit
