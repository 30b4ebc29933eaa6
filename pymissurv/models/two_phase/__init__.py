"""Hazard ratios when everyone has error-prone records, and a subsample has the true ones too."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, get_args

from pymissurv.columns.arguments import as_proportion, check_choice
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.model import formula_and_table
from pymissurv.models.two_phase.estimate import gold_solution, naive_solution
from pymissurv.models.two_phase.fit import ValidationPHFit, build_fit
from pymissurv.results.call import Call
from pymissurv.studies.two_phase import Options, read_two_phase
from pymissurv.weighting.checks import gold_of, note_selection

Method = Literal["raking", "ipw"]


def validation_ph(
    formula: Any,
    data: Any = None,
    *,
    gold: Any = None,
    gold_covariates: Mapping[str, str] | None = None,
    sampled_by: Any = None,
    probability: Any = None,
    method: Method = "raking",
    subset: Any = None,
    conf_level: float = 0.95,
) -> ValidationPHFit:
    """Fit Cox's model to gold-standard data that only some subjects have.

    The validated are weighted to stand for everyone. Nothing is assumed about the errors, which
    may be in the times, the statuses and the covariates, and may be related to each other.

    Parameters
    ----------
    formula : str
        In the error-prone columns: ``"Surv(time, status) ~ age + bmi"``. It may have late entry,
        ``strata()`` and ``offset()``.
    data : pandas or Polars DataFrame, or R data.frame
        One row a subject, for the whole cohort.
    gold : str or Surv, optional
        ``"Surv(gold_time, gold_status)"``, both missing for those who were not validated. Leave
        it out if only covariates are wrong.
    gold_covariates : dict, optional
        The gold column for each error-prone one, as in ``{"bmi": "gold_bmi"}``. The coefficients
        keep the formula's names.
    sampled_by : str or array-like, optional
        The strata within which the validated were drawn at random, as in ``"status + site"``. By
        default the error-prone status, or with `probability` none.
    probability : str or array-like, optional
        Each subject's known chance of being validated. By default, their stratum's share.
    method : {"raking", "ipw"}
        "ipw" weights by the inverse of that chance. "raking" adjusts those weights by what the
        error-prone records say, and is usually more precise.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    conf_level : float

    Returns
    -------
    ValidationPHFit

    References
    ----------
    Breslow, N. E., Lumley, T., Ballantyne, C. M., Chambless, L. E. and Kulich, M. (2009). Improved
    Horvitz-Thompson estimation of model parameters from two-phase stratified samples. Statistics
    in Biosciences 1.

    Examples
    --------
    >>> import pymissurv as pm
    >>> children = pm.datasets.load("nwtco")
    >>> children["central"] = children["histol"].where(
    ...     (children["rel"] == 1) | (children["instit"] == 2) | children["in.subcohort"])
    >>> fit = pm.validation_ph("Surv(edrel, rel) ~ I(instit == 2) + I(stage > 2) + I(age / 12)",
    ...                        children, gold_covariates={"instit": "central"},
    ...                        sampled_by="rel + instit")
    >>> fit.params.round(3).tolist()
    [1.463, 0.597, 0.072]
    """
    given = dict(locals())
    check_choice(method, "method", get_args(Method))
    conf_level, notes = as_proportion(conf_level, "conf_level"), Notes()
    if gold is None and not gold_covariates:
        raise DataError(
            "Say what was validated: gold='Surv(gold_time, gold_status)', "
            "gold_covariates={'bmi': 'gold_bmi'}, or both."
        )
    parsed, table = formula_and_table(formula, data, notes)
    table.keep(subset)
    options = Options(gold, gold_covariates, sampled_by, probability)
    study = read_two_phase(parsed, parsed.right, table, options)
    with_gold = gold_of(study).times.groups.labels
    if lost := sorted({*study.recorded.times.groups.labels} - {*with_gold}):
        notes.add(f"Nobody in {first_few(lost)} was validated, so there is no curve for them.")
    naive = naive_solution(study)
    influence = naive.estimate.influence
    solution = gold_solution(study, influence if method == "raking" else influence[:, :0], notes)
    note_selection(study, influence, notes)
    fit = build_fit(parsed.text, method, study, solution, naive, conf_level, notes)
    notes.warn()
    source = table.source()
    return replace(
        fit,
        _source=source,
        _columns={**source.columns, **study.corrected},
        _call=Call.of(validation_ph, given, parsed, table),
    )
