"""Stages and recovery: moves between states that are read now and then, and perhaps wrongly."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from pymissurv.columns.arguments import as_proportion
from pymissurv.columns.weights import WeightType
from pymissurv.errors import Notes
from pymissurv.formula.model import formula_and_table
from pymissurv.imputation import IMPUTATIONS, Imputer
from pymissurv.inference.parallel import Progress, one_blas_thread
from pymissurv.models.multistate.fit import MultistateFit, fit_histories
from pymissurv.models.multistate.imputing import imputed
from pymissurv.results.call import Call
from pymissurv.studies.multistate.read import Options, read_histories
from pymissurv.studies.repeated.accuracy import StudyCounts


def multistate(
    formula: Any,
    data: Any = None,
    *,
    transitions: Sequence[str] | Mapping[str, str | None],
    misread: Sequence[str] | Mapping[str, float | str | StudyCounts] | None = None,
    id: str = "id",
    time: str = "time",
    death: str | None = None,
    gold: str | None = None,
    unknown: Mapping[Any, Sequence[Any]] | None = None,
    initial: str | float = "~ 1",
    entry: str | float | None = None,
    baseline: Literal["exponential", "weibull", "spline", "piecewise"]
    | Mapping[str, str] = "exponential",
    knots: Any = None,
    df: int | None = None,
    subset: Any = None,
    weights: Any = None,
    weight_type: WeightType | None = None,
    cluster: str | None = None,
    missing: Literal["drop", "impute"] = "drop",
    imputations: int = IMPUTATIONS,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: Progress = None,
    cancel: threading.Event | None = None,
    conf_level: float = 0.95,
) -> MultistateFit:
    """Fit the rates of moves between states, from readings that may be wrong.

    This is the hidden Markov model in continuous time of Jackson et al. (2003), with proportional
    hazards for each move. It needs no starting values.

    Parameters
    ----------
    formula : str
        ``"state ~ sex + age"``, with a row for each reading. States are numbers, text or a factor.
        A covariate holds its value until the subject's next row. A row with no state gives only
        covariates, and says that the subject was alive.
    data : pandas or Polars DataFrame, or R data.frame
    transitions : list of str, or mapping
        The moves that can be made in an instant, as in ``["1 -> 2", "2 <-> 3"]``, among at most 12
        states. A mapping gives each its own terms, as in ``{"1 -> 2": "~ age", "2 -> 3": None}``,
        where None is the formula's.
    misread : list of str, or mapping, optional
        The errors that can occur: "2 as 1" is a true 2 that is read as 1. A list estimates each. A
        mapping gives each a chance; a column of chances; `StudyCounts`, of which all but the
        `correct` were misread so; ``"estimate"``; or a formula such as ``"~ test"``.
    id, time : str
        The subject and the time. Wherever a column is named, an expression will do. A subject
        enters at their first row, which may be late.
    death : str, optional
        The rows that are deaths at that very time, as in ``"state == 4"``; or each subject's
        follow-up, as in ``"Surv(futime, died)"``, with a state in `transitions` that no row has.
    gold : str, optional
        The rows that are never misread, as in ``"visit == 1"``.
    unknown : mapping, optional
        Codes for a true state that is partly known, as in ``{99: [1, 2, 3]}``.
    initial : str, or a state
        The terms of a multinomial logit for the first state, or else the state in which everyone
        starts. With a formula, the fit is conditional on the first rows if none can be misread.
    entry : str or float, optional
        The time of the first state, for subjects who have no row then.
    baseline : {"exponential", "weibull", "spline", "piecewise"}, or mapping
        How the intensities change with `time`. A mapping, as in ``{"1 -> 2": "weibull"}``, leaves
        the other moves constant.
    knots, df : optional
        The inner knots of each spline or piecewise baseline, or its number of weights. By default
        the number grows with the moves that are seen, and the knots are at their quantiles.
    subset, weights, weight_type, cluster, conf_level : optional
        As for `adjusted_ph`.
    missing, imputations, seed, n_jobs, progress, cancel : optional
        As for `adjusted_ph`: ``missing="impute"`` imputes the covariates that subjects lack.

    Returns
    -------
    MultistateFit

    References
    ----------
    Jackson, C. H., Sharples, L. D., Thompson, S. G., Duffy, S. W. and Couto, E. (2003). Multistate
    Markov models for disease progression with classification error. The Statistician 52, 193-209.

    Examples
    --------
    >>> import pymissurv as pm
    >>> fit = pm.multistate("qpcr ~ male", pm.datasets.load("malaria"), transitions="0 <-> 1",
    ...                     misread=["1 as 0", "0 as 1"], initial="~ male")
    >>> fit.params.head(2).round(3).to_dict()
    {'0->1[male]': 0.214, '1->0[male]': -0.602}
    """
    given = dict(locals())
    conf_level, notes = as_proportion(conf_level, "conf_level"), Notes()
    parsed, table = formula_and_table(formula, data, notes, takes_cluster=True)
    options = Options(
        transitions=transitions,
        misread=misread,
        id=id,
        time=time,
        death=death,
        gold=gold,
        unknown=unknown,
        initial=initial,
        entry=entry,
        baseline=baseline,
        knots=knots,
        df=df,
        subset=subset,
        weights=weights,
        weight_type=weight_type,
        cluster=cluster,
    )
    call, imputer = Call.of(multistate, given, parsed, table), Imputer.read(given)
    if imputer and (pooled := imputed(imputer, call, parsed, options, notes)):
        notes.warn()
        return pooled
    histories = read_histories(parsed, table, options)
    with one_blas_thread():
        fit = fit_histories(parsed.text, histories, table.index, conf_level, notes)
    notes.warn()
    source = table.source()
    return replace(
        fit,
        _source=source,
        _columns=source.columns,
        _call=call,
    )
