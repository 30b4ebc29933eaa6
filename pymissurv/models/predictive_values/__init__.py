"""Survival from an error-prone endpoint whose predictive values change with time."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_count, as_proportion, as_seed
from pymissurv.columns.frames import from_r_if_needed
from pymissurv.columns.visits import Rounding
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.model import formula_and_table
from pymissurv.models.predictive_values import curves, subjects
from pymissurv.models.predictive_values.fit import PredictiveValueFit
from pymissurv.models.predictive_values.links import choose_link
from pymissurv.models.predictive_values.pilot import Criterion
from pymissurv.results.fit import Fit
from pymissurv.studies.paired_endpoints import check_discrete, read_endpoints, without_time_zero

_RHO, _N_BOOT, _MOST_REPLICATES = (0.5, 0.5), 200, 100_000


def predictive_value_survival(
    formula: Any,
    data: Any = None,
    *,
    gold: Any = None,
    params: Mapping[str, float] | pd.Series | None = None,
    model: Literal["ppv", "npv", "constant_ppv"] | None = None,
    rho: tuple[float, float] = _RHO,
    n_boot: int = _N_BOOT,
    seed: int | None = None,
    subset: Any = None,
    visits: Any = None,
    rounding: Rounding = "nearest",
    weights: Any = None,
    conf_level: float = 0.95,
) -> PredictiveValueFit:
    """Correct an error-prone survival curve through a model of its predictive values.

    This is the method of Joeng, Adeniji, Ting and Chen (2021). Give either `gold`, to fit the
    model's parameters, or `params`, if they are known.

    Parameters
    ----------
    formula : str, Surv or curve
        The error-prone endpoint: ``"Surv(time, status) ~ 1"``, or ``"... ~ arm"`` for strata. Or
        its curve, as a `SurvivalCurve` or an R `survfit`.
    data : pandas or Polars DataFrame, or R data.frame
        One row a subject.
    gold : str, Surv or curve, optional
        ``"Surv(gold_time, gold_status)"``. Those who have it are the pilot, on which each
        stratum's parameters are fitted; the others' curve is corrected. With a curve, the gold
        curve of the same subjects.
    params : mapping, optional
        `omega1`, `omega2` and `tau0`; `tau0` alone; or `psi1`, `psi2` and `gamma0`. All but the
        last of each are in the data's unit of time.
    model : {"ppv", "npv", "constant_ppv"}, optional
        "ppv" if the true event never comes first, and "npv" if it never comes last. By default,
        the model that `params` belongs to, or else "ppv".
    rho : pair of float
        The pilot's errors are weighted by ``S*^rho[0] (1 - S*)^rho[1]``.
    n_boot : int
        Replicates of the pilot, for the errors.
    seed : int, optional
        Without one, a seed is drawn and shown in `diagnostics`.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    visits : array-like, optional
        The planned times; the first of them matters to the model. Subjects' times are moved to
        them, and a curve is read at them. By default, the distinct times in the data.
    rounding : {"nearest", "up"}
        How times are put on `visits`. "nearest" is for events that were found at visits. "up" is
        for events with exact dates: each counts at the next visit.
    weights : str or array-like, optional
        How many subjects each row stands for.
    conf_level : float

    Returns
    -------
    PredictiveValueFit

    References
    ----------
    Joeng, H.-K., Adeniji, A. K., Ting, N. and Chen, M.-H. (2021). Estimation of discrete survival
    function through modeling diagnostic accuracy for mismeasured outcome data. Statistics in
    Biosciences.

    Examples
    --------
    >>> import pymissurv as pm
    >>> curve = pm.SurvivalCurve(time=[1, 2, 3], survival=[0.8, 0.6, 0.5])
    >>> pm.predictive_value_survival(curve, params={"tau0": 0.75}).curve.survival.round(3).tolist()
    [0.85, 0.7, 0.625]
    """
    conf_level, notes = as_proportion(conf_level, "conf_level"), Notes()
    if (gold is None) == (params is None):
        raise DataError("Give either `gold`, to fit the parameters on a pilot, or known `params`.")
    if params is not None and not isinstance(params, Mapping | pd.Series):
        raise DataError("`params` must map names to values, as in {'tau0': 0.8}.")
    known = None if params is None else {str(name): value for name, value in params.items()}
    link, rho = choose_link(model, known), _read_rho(rho)
    if as_count(n_boot, "n_boot") == 1 or n_boot > _MOST_REPLICATES:
        raise DataError(f"`n_boot` must be from 2 to {_MOST_REPLICATES:,}, or 0 for no errors.")
    if known is not None and rho != _RHO:
        raise DataError("`rho` weights the fit to a pilot, so it has no meaning with `params`.")
    point = None if known is None else link.point(known)
    given = np.array([] if known is None else [known[name] for name in link.parameter_names], float)

    def criterion_for(grid: Floats) -> Criterion:
        if visits is None and link.has_rates:
            notes.add(
                f"The visits were taken from the data ({first_few(grid, limit=8)}). The model "
                "counts time from the first: if an earlier one was planned, give `visits`."
            )
        return Criterion(link, grid - grid[0], rho)

    source, gold = _curve_if_any(formula), _curve_if_any(gold)
    is_curve = isinstance(source, SurvivalCurve)
    if (point is not None or is_curve) and (n_boot != _N_BOOT or seed is not None):
        notes.add("There is no pilot of subjects to resample, so `n_boot` and `seed` did nothing.")
    if is_curve:
        if data is not None or weights is not None or not isinstance(gold, SurvivalCurve | None):
            raise DataError("A curve takes no `data` or `weights`, and its `gold` must be a curve.")
        if subset is not None or rounding != "nearest":
            raise DataError("A curve has no subjects, so it takes no `subset` or `rounding`.")
        given_rows, facts = None, []
        text, grid = "", curves.schedule_of([source] if gold is None else [source, gold], visits)
        criterion, seen = criterion_for(grid), curves.Sampled.of(source, grid)
        if point is None:
            assert gold is not None
            true = curves.Sampled.of(gold, grid)
            correction = curves.with_gold_curve(seen, true, criterion, conf_level, notes)
        else:
            correction = curves.with_known_point(seen, criterion, point, given, conf_level, notes)
    else:
        parsed, rows = formula_and_table(source, data, notes)
        rows.keep(subset)
        text, table = parsed.text, read_endpoints(parsed, rows, gold, visits, rounding, weights)
        given_rows, facts = rows.source(visits, rounding), table.facts()
        table = without_time_zero(table, visits, notes)
        if visits is None:
            check_discrete(len(table.visits), table.n_times)
        criterion = criterion_for(table.visits)
        if point is None:
            seed = as_seed(seed)
            correction = subjects.with_pilot(table, criterion, int(n_boot), seed, conf_level, notes)
        else:
            correction = subjects.with_known_point(table, criterion, point, given, conf_level)
    fit = PredictiveValueFit(
        formula=text,
        n=correction.n,
        log_likelihood=np.nan,
        converged=True,
        conf_level=conf_level,
        model=link.name,
        _notes=notes.texts(),
        _source=given_rows,
        _correction=correction,
        _facts=tuple(facts),
    )
    notes.warn()
    return fit


def _curve_if_any(value: Any) -> Any:
    value = from_r_if_needed(value)
    return value.curve if isinstance(value, Fit) else value


def _read_rho(rho: Any) -> tuple[float, float]:
    if not isinstance(rho, tuple | list | np.ndarray) or len(rho) != 2:
        raise DataError(f"`rho` must be two numbers from 0 to 1, such as (0.5, 0.5), not {rho!r}.")
    first, second = (as_proportion(each, "rho", zero=True, one=True) for each in rho)
    return first, second
