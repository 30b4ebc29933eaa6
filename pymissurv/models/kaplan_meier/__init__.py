"""The Kaplan-Meier estimator, which agrees with R's `survfit`."""

from typing import Any

import numpy as np

from pymissurv.columns.weights import WeightType
from pymissurv.curves.kaplan_meier import joined_curve
from pymissurv.errors import BoundaryWarning, Notes, first_few
from pymissurv.formula.model import Formula, SurvCall, formula_and_table
from pymissurv.formula.syntax import as_operand
from pymissurv.inference.intervals import ConfType, check_interval
from pymissurv.inference.product_limit import ProductLimit, Strata
from pymissurv.models.kaplan_meier.aalen_johansen import AalenJohansenFit, aalen_johansen
from pymissurv.models.kaplan_meier.fit import KaplanMeierFit
from pymissurv.models.kaplan_meier.subjects import BySubject
from pymissurv.models.kaplan_meier.turnbull import TurnbullFit, turnbull
from pymissurv.studies.advice import arguments, starting_later, surv_nodes, with_outcome
from pymissurv.studies.event_times import outcome_of, read_event_times
from pymissurv.studies.event_times.spells import check_one_row_each


def kaplan_meier(
    formula: Any,
    data: Any = None,
    *,
    id: str | None = None,
    subset: Any = None,
    weights: Any = None,
    weight_type: WeightType | None = None,
    conf_type: ConfType = "log",
    conf_level: float = 0.95,
) -> KaplanMeierFit | TurnbullFit | AalenJohansenFit:
    """Estimate survival from censored times, taken at face value.

    Parameters
    ----------
    formula : str or Surv
        ``"Surv(time, status) ~ arm"``, or ``"Surv(entry, time, status) ~ 1"`` for late entry.
        ``"Surv(left, right, type='interval2') ~ arm"``, or a Surv of type "left", gives Turnbull's
        estimate. A status that is a factor of competing causes, with censoring first, gives Aalen
        and Johansen's.
        Each combination of the variables on the right gets its own curve. A `Surv`, from
        Python or R, needs no `data`.
    data : pandas or Polars DataFrame, or R data.frame
    id : str, optional
        The column that says whose each row is, where follow-up is split into several rows of
        ``Surv(entry, time, status)``. The jackknife and the bootstrap then go by subject.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    weights : str or array-like, optional
        A column or an expression, or one weight a row.
    weight_type : {"frequency", "sampling"}, optional
        Frequency weights get Greenwood's errors, and sampling weights the infinitesimal
        jackknife. By default, as in R, weights are frequencies if all are whole numbers,
        unless causes compete.
    conf_type : {"log", "log-log", "plain", "logit", "arcsin"}
    conf_level : float

    Returns
    -------
    KaplanMeierFit, or for intervals a TurnbullFit, or for competing causes an AalenJohansenFit

    References
    ----------
    Therneau, T. M. The R package survival, whose `survfit` this follows.

    Examples
    --------
    >>> import pymissurv as pm
    >>> patients = pm.datasets.load("pbcseq").drop_duplicates("id")
    >>> fit = pm.kaplan_meier("Surv(futime, status == 2) ~ sex", patients)
    >>> fit.curve.quantile(0.5)[["strata", "estimate"]]
      strata  estimate
    0  sex=m    1785.0
    1  sex=f    3584.0
    """
    check_interval(conf_type, conf_level)
    notes = Notes()
    parsed, table = formula_and_table(formula, data, notes)
    table.keep(subset)
    if (surv := outcome_of(parsed, table, takes_causes=True)).type in ("left", "interval"):
        if id is not None:
            check_one_row_each(table, id)
        estimate = turnbull(parsed, table, surv, weights, weight_type, conf_type, conf_level)
        notes.warn()
        return estimate
    times = read_event_times(parsed, table, weights, weight_type, surv, id)
    strata = Strata.of(times, times.groups.members())
    is_plain = times.subjects is None and not surv.states
    by_subject = () if is_plain else BySubject.of(times, strata)
    parts = by_subject or strata.estimates(times.weights.values)
    _note_flat_or_zero(parts, times.groups.labels, _later_start(parsed, subset), notes)
    shared: dict[str, Any] = {
        "formula": parsed.text,
        "n": len(times.exit),
        "converged": True,
        "conf_level": conf_level,
        "_notes": notes.texts(),
        "_source": table.source(),
    }
    fit: KaplanMeierFit | AalenJohansenFit
    if surv.states:
        fit = aalen_johansen(times, strata, by_subject, surv.states, conf_type, shared)
    else:
        fit = KaplanMeierFit(
            log_likelihood=sum(part.log_likelihood() for part in parts),
            _curve=joined_curve(times, parts, strata.members, conf_type, conf_level),
            _data=times,
            _parts=parts,
            _strata=strata,
            **shared,
        )
    notes.warn()
    return fit


def _later_start(formula: Formula, subset: Any) -> str:
    assert isinstance(formula.outcome, SurvCall)
    entry, time, _ = surv_nodes(formula.outcome)
    if entry is None:
        return ""
    kept = f"{as_operand(time)} > <t>"
    if subset is not None:
        kept += f" & ({subset})" if isinstance(subset, str) else " & <your subset>"
    outcome = starting_later(formula.outcome, entry)
    return arguments(formula=with_outcome(formula, outcome), subset=kept)


def _note_flat_or_zero(
    parts: tuple[ProductLimit, ...], labels: tuple[str, ...], later_start: str, notes: Notes
) -> None:
    """One note of each kind, however many groups there are."""

    def where(numbers: list[int]) -> str:
        return f" in {first_few((labels[k] for k in numbers), len(numbers))}" if labels else ""

    if eventless := [k for k, part in enumerate(parts) if not part.n_event.any()]:
        notes.add(
            f"There are no events{where(eventless)}, so the curve stays at 1 and has no useful "
            "limits."
        )
    ends = {k: int(np.argmax(x.survival == 0)) for k, x in enumerate(parts) if x.survival[-1] == 0}
    for has_later_entries in (True, False):
        chosen = [k for k in ends if parts[k].n_risk[ends[k] + 1 :].any() == has_later_entries]
        times = first_few((parts[k].sets.time[ends[k]] for k in chosen), len(chosen))
        text = f"The curve{where(chosen)} reaches 0 at time {times}"
        if chosen and has_later_entries:
            notes.add(
                f"{text}, when everyone then at risk had the event, so those who enter later "
                f"are ignored. Start at a time t when more are at risk, with {later_start}. The "
                "curve is then for those who reach t.",
                BoundaryWarning,
            )
        elif chosen:
            notes.add(f"{text}, where its limits are undefined (NaN), as in R.")
