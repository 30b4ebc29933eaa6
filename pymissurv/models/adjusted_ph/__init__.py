"""Proportional hazards for an event that is seen only through repeated imperfect tests."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from pymissurv.columns.arguments import as_proportion
from pymissurv.columns.weights import WeightType
from pymissurv.errors import Notes
from pymissurv.formula.model import formula_and_table
from pymissurv.imputation import IMPUTATIONS, Imputer
from pymissurv.inference.parallel import Progress, one_blas_thread
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit, fit_study
from pymissurv.models.adjusted_ph.imputing import imputed
from pymissurv.models.adjusted_ph.nonparametric import AdjustedCurveFit, fit_nonparametric
from pymissurv.results.call import Call
from pymissurv.studies.repeated.accuracy import SinceOnset, StudyCounts
from pymissurv.studies.repeated.covariates.time_effects import read_time_varying
from pymissurv.studies.repeated.options import (
    BaselineChoice,
    BaselineKind,
    Options,
    read_correlation,
)
from pymissurv.studies.repeated.read import read_repeated_tests


def adjusted_ph(
    formula: Any,
    data: Any = None,
    *,
    sensitivity: float | str | Mapping[Any, float] | SinceOnset | StudyCounts,
    specificity: float | str | Mapping[Any, float] | StudyCounts,
    id: str | None = None,
    time: str | None = None,
    subset: Any = None,
    visits: Any = None,
    gold: str | None = None,
    baseline_npv: float = 1.0,
    weights: Any = None,
    weight_type: WeightType | None = None,
    baseline: BaselineKind | None = None,
    knots: Any = None,
    df: int | None = None,
    entry: str | float | None = None,
    prevalent: str = "refuse",
    start: float | None = None,
    death: str | None = None,
    death_formula: str | None = None,
    cluster: str | None = None,
    error_correlation: float | Literal["estimate"] = 0.0,
    time_varying: Mapping[str, Any] | None = None,
    missing: Literal["drop", "impute"] = "drop",
    imputations: int = IMPUTATIONS,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: Progress = None,
    cancel: threading.Event | None = None,
    conf_level: float = 0.95,
) -> AdjustedPHFit | AdjustedCurveFit:
    """Fit proportional hazards to an event that is found by repeated imperfect tests.

    This is the model of Meier, Richardson and Hughes (2003). With no covariates it gives their
    adjusted product-limit curve. It extends to everyone's own test times, late entry and death.

    Parameters
    ----------
    formula : str or Surv
        ``"result ~ age + arm"`` for one row a test. ``"Surv(time, status) ~ age + arm"`` for one
        row a subject, in which case every earlier visit counts as a negative test. At accuracies
        of 1, in continuous time, times that follow no schedule are exact, as in R's `survreg`.
        ``"Surv(left, right, type='interval2') ~ arm"`` at accuracies of 1.
        ``strata(x)`` gives each level of x its own baseline hazard. A covariate that changes
        between a subject's rows needs a row at time 0, and must not be affected by the event.
        A term may depend on the time, as in ``I(arm * (time >= 5))``.
    data : pandas or Polars DataFrame, or R data.frame
    sensitivity, specificity : float, str, mapping, SinceOnset or StudyCounts
        The paper's theta and phi: a number; a column's name, for values by subject or by test;
        a ``{time: value}`` map, by visit; `SinceOnset`, for sensitivity alone; `StudyCounts`
        from an outside study; ``"estimate"``; or a formula such as ``"~ schooling"``, which
        estimates a logistic model.
    id, time : str, optional
        For one row a test, the subject and the time: by default the columns "id" and "time".
        Wherever a column is named, an expression such as ``"days / 365.25"`` will do.
        A row at time 0 gives only covariates, unless `prevalent` is a formula.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    visits : array-like, optional
        The planned times. Each test is moved to the nearest. By default each distinct time is
        a visit.
    gold : str, optional
        A column that is true for the tests that are never wrong.
    baseline_npv : float
        The share of subjects who were truly free of the event at time 0.
    weights : str or array-like, optional
        A column's name, or one weight a row; the same in all of a subject's rows.
    weight_type : {"frequency", "sampling"}, optional
        Sampling weights get sandwich errors. By default, weights are frequencies if all are
        whole numbers.
    baseline : {"visits", "spline", "weibull", "exponential", "piecewise", "nonparametric"}
        A hazard for each visit, or else a shape in continuous time. By default "visits" if the
        tests are on a schedule and there is no `death`, and otherwise "spline". "nonparametric"
        gives the curve with no model, at anyone's own times, for known accuracies and with strata
        at most.
    knots, df : optional
        The inner knots of a spline or piecewise baseline, or its number of weights. By default
        the number grows with the events, and the knots are at their quantiles.
    entry : str or float, optional
        When the subject was last known to be free of the event: by default 0. If `prevalent` is a
        formula, it is the time of the first test.
    prevalent : str
        A formula, such as ``"~ age"``, for a logistic model of being ill already at entry. Tests at
        entry then count. Otherwise, whether to "refuse" or "drop" those who are positive at entry.
    start : float, optional
        In continuous time, curves are for those alive and free then: by default, at the
        earliest entry.
    death : str, optional
        The rows that are deaths and not tests, as in ``"state == 4"``; or each subject's
        follow-up, as in ``"Surv(futime, status == 2)"``.
    death_formula : str, optional
        The terms for death before onset and after it, as in ``"~ age"``: by default the formula's.
    cluster : str, optional
        The groups, such as clinics, within which subjects may be alike; or write ``cluster(x)``
        in the formula. Errors are then the sandwich over them, and the bootstrap draws them.
    error_correlation : float or "estimate"
        Between a subject's errors in the same true state: 0 if they are independent, and near 1
        if the same people always test wrongly.
    time_varying : mapping, optional
        For a term whose hazard ratio of onset changes: the times of its steps, as in
        ``{"arm": [2, 5]}``, or ``{"arm": "spline"}``.
    missing : {"drop", "impute"}
        For subjects who lack a covariate. "impute" draws its values compatibly with this model,
        fits each completed table, and gives the fit of `pool`. With nothing missing, the fit is the
        plain one.
    imputations : int
    seed, n_jobs, progress, cancel : optional
        For the imputations, as for `bootstrap`.
    conf_level : float

    Returns
    -------
    AdjustedPHFit, or for "nonparametric" an AdjustedCurveFit

    References
    ----------
    Meier, A. S., Richardson, B. A. and Hughes, J. P. (2003). Discrete proportional hazards models
    for mismeasured outcomes. Biometrics 59, 947-954.

    Examples
    --------
    >>> import pymissurv as pm
    >>> tests = pm.datasets.load("pbc_ascites")
    >>> fit = pm.adjusted_ph("result ~ log(bili) + trt", tests, id="id", time="time",
    ...                      sensitivity=0.7, specificity=0.97)
    >>> fit.params.head(2).round(3).to_dict()
    {'log(bili)': 1.016, 'trt': 0.051}
    """
    given = dict(locals())
    baseline_npv = as_proportion(baseline_npv, "baseline_npv", one=True)
    conf_level = as_proportion(conf_level, "conf_level")
    notes = Notes()
    parsed, table = formula_and_table(formula, data, notes, takes_cluster=True)
    options = Options(
        subset=subset,
        id=id,
        time=time,
        sensitivity=sensitivity,
        specificity=specificity,
        gold=gold,
        visits=visits,
        weights=weights,
        weight_type=weight_type,
        baseline=BaselineChoice.read(baseline, knots, df, start),
        entry=entry,
        prevalent=prevalent,
        death=death,
        death_formula=death_formula,
        cluster=cluster,
        error_correlation=read_correlation(error_correlation),
        time_varying=read_time_varying(time_varying),
    )
    call, imputer = Call.of(adjusted_ph, given, parsed, table), Imputer.read(given)
    if imputer and (pooled := imputed(imputer, call, parsed, options, notes)):
        notes.warn()
        return pooled
    if baseline == "nonparametric" and visits is not None:  # so that tests are moved to them
        options = replace(options, baseline=replace(options.baseline, kind="visits"))
    tests = read_repeated_tests(parsed, table, options)
    if baseline == "nonparametric":
        curve = fit_nonparametric(parsed.text, tests, baseline_npv, conf_level, notes)
        notes.warn()
        return replace(curve, _source=table.source(visits))
    with one_blas_thread():  # its idle threads would spin on the cores that the kernel needs
        fit = fit_study(parsed.text, tests, baseline_npv, conf_level, notes)
    notes.warn()
    source = table.source(visits)
    return replace(
        fit,
        _source=source,
        _columns=source.columns,
        _call=call,
    )
