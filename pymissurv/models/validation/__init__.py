"""Survival when everyone has an error-prone endpoint, and a subsample has the true one too."""

from dataclasses import replace
from typing import Any

from pymissurv.columns.arguments import as_proportion, check_choice
from pymissurv.columns.visits import Rounding
from pymissurv.errors import DataError, Notes
from pymissurv.formula.model import Formula, SurvCall, formula_and_table
from pymissurv.formula.table import Table
from pymissurv.models.validation import masses, weighted
from pymissurv.models.validation.fit import ValidationFit
from pymissurv.models.validation.on_visits import OnVisits, on_visits
from pymissurv.studies.advice import arguments, starting_later, surv_nodes
from pymissurv.studies.event_times import grouping
from pymissurv.studies.paired_endpoints import NoSchedule, check_discrete, read_endpoints
from pymissurv.studies.two_phase import Options, TwoPhase, read_two_phase


class _Default(str):
    """A method that was not asked for, and so gives way to "raking" where it cannot be used."""


_EFFICIENT = _Default("efficient")


def validation_survival(
    formula: Any,
    data: Any = None,
    *,
    gold: Any,
    method: str = _EFFICIENT,
    sampled_by: Any = None,
    subset: Any = None,
    visits: Any = None,
    rounding: Rounding = "nearest",
    weights: Any = None,
    conf_level: float = 0.95,
) -> ValidationFit:
    """Estimate the survival curve of a gold-standard endpoint that only some subjects have.

    The setting is that of Zee and Xie (2015). Nothing is assumed about how the two
    endpoints are related, and censoring may be fixed or random.

    Parameters
    ----------
    formula : str or Surv
        The error-prone endpoint: ``"Surv(time, status) ~ 1"``, or ``"... ~ arm"`` for strata.
    data : pandas or Polars DataFrame, or R data.frame
        One row a subject.
    gold : str or Surv
        ``"Surv(gold_time, gold_status)"``, both missing for those who were not validated.
    method : {"efficient", "estimated_likelihood", "raking", "ipw"}
        "efficient" maximises the full likelihood, and stays valid if being validated depends on
        the error-prone endpoint. "estimated_likelihood" is the paper's, and needs a random
        subsample. Both need a schedule of visits. The last two weight the validated, as
        `validation_ph` does, and take any times and late entry. Where those, or `sampled_by`, rule
        out "efficient", the default is "raking".
    sampled_by : str or array-like, optional
        The strata within which the validated were drawn at random, as in ``"status + site"``. By
        default the error-prone status.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    visits : array-like, optional
        The planned times. By default each distinct time is a visit.
    rounding : {"nearest", "up"}
        How times are put on `visits`. "nearest" is for events that were found at visits. "up" is
        for events with exact dates: each counts at the next visit.
    weights : str or array-like, optional
        How many subjects each row stands for.
    conf_level : float

    Returns
    -------
    ValidationFit

    References
    ----------
    Zee, J. and Xie, S. X. (2015). Nonparametric discrete survival function estimation with
    uncertain endpoints using an internal validation subsample. Biometrics 71.

    Examples
    --------
    >>> import pymissurv as pm
    >>> data = pm.simulate.uniform_endpoints(400, correlation=0.75, missing=0.5, seed=1)
    >>> fit = pm.validation_survival("Surv(time, status) ~ 1", data,
    ...                              gold="Surv(gold_time, gold_status)")
    >>> fit.curve.at(4).eval("lower < 0.5 < upper").item()  # the true value is 0.5
    True
    """
    check_choice(method, "method", [*masses.METHODS, *weighted.METHODS])
    conf_level, notes = as_proportion(conf_level, "conf_level"), Notes()
    parsed, rows = formula_and_table(formula, data, notes)
    rows.keep(subset)
    analysis: OnVisits | weighted.Weighted | None = None
    if method in masses.METHODS:
        try:
            if sampled_by is not None:
                raise NoSchedule("`sampled_by` is for method='raking', which takes no `visits`.")
            endpoints = read_endpoints(parsed, rows, gold, visits, rounding, weights)
            if visits is None and any(table.only.any() for table in endpoints.tables):
                check_discrete(len(endpoints.visits), endpoints.n_times)
            analysis = on_visits(endpoints, str(method), conf_level, notes)
        except NoSchedule:
            if method is not _EFFICIENT or visits is not None:
                raise
            method = "raking"
            if sampled_by is None:
                notes.add("The times are on no common schedule, so the method is 'raking'.")
    if analysis is None:
        if visits is not None or rounding != "nearest":
            raise DataError(
                f"Method '{method}' takes times as they are: leave out `visits` and `rounding`."
            )
        options = Options(gold, sampled_by=sampled_by, weights=weights, strata_apart=True)
        study, later_start = _read(parsed, rows, options), _later_start(parsed, rows, gold)
        analysis = weighted.weighted(study, method, conf_level, later_start, notes)
    fit = ValidationFit(
        formula=parsed.text,
        n=analysis.n,
        log_likelihood=analysis.log_likelihood,
        converged=analysis.converged,
        conf_level=conf_level,
        method=str(method),
        _notes=notes.texts(),
        _source=rows.source(visits, rounding),
        _curve=analysis.curve,
        _analysis=analysis,
    )
    notes.warn()
    return fit


def _later_start(formula: Formula, rows: Table, gold: Any) -> str:
    assert isinstance(formula.outcome, SurvCall)
    call = SurvCall.of(rows.arguments["gold"], rows.frame) if isinstance(gold, str) else None
    if call is None or (entry := surv_nodes(call)[0] or surv_nodes(formula.outcome)[0]) is None:
        return "an entry in `gold` that is never before t"
    return arguments(gold=starting_later(call, entry))


def _read(formula: Formula, rows: Table, options: Options) -> TwoPhase:
    """Every variable on the right gives strata."""
    right = replace(formula.right, terms=(), variables=(), strata=grouping(formula.right))
    return read_two_phase(formula, right, rows, options)
