"""Convert between R's `survfit` and `SurvivalCurve`."""

from typing import Any

import numpy as np

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.uncertainty import Greenwood, IndependentStrata
from pymissurv.errors import DataError
from pymissurv.inference.cells import greenwood_steps

from ..values import RValue, call, doubles, integers, logicals, named_list, strings

_UNKNOWN = "unknown"
PART_OF_STATES = (
    "This is a part of a multi-state survfit, which no longer names its states. Convert the whole "
    "of it, or take the part with drop = FALSE."
)
# survminer looks up the formula's variables in the user's data, so it names none.
CALL = call("pymissurv", formula=call("~", call("Surv", doubles(1)), doubles(1)))
_MEANING = "meaning"


def survfit_to_r(curve: SurvivalCurve) -> RValue:
    """Build the list that R's methods expect. What the curve lacks is NA, never left out.

    The exception is the numbers of subjects, at risk and censored, which are 0: R cannot print or
    plot an NA there.
    """
    details, survival = reader_of(curve).details, curve.survival
    if isinstance(details.r_source, RValue):
        return details.r_source
    sizes = reader_of(curve).sizes
    with np.errstate(all="ignore"):
        log_error = np.where(survival > 0, curve.std_err / survival, np.inf)
        log_error[np.isnan(curve.std_err).all() & (survival == 0)] = np.nan
        cumhaz = 0 - np.log(survival) if details.cumhaz is None else details.cumhaz
    # The error of log S cannot hold a finite error at S = 0.
    log_scale = not details.robust and not np.isfinite(curve.std_err[survival == 0]).any()
    numbers = {
        "time": curve.time,
        "n.risk": np.nan_to_num(curve.n_risk),
        "n.event": curve.n_event,
        "n.censor": np.nan_to_num(curve.n_censor),
        "surv": survival,
        "std.err": log_error if log_scale else curve.std_err,
        "cumhaz": cumhaz,
        "std.chaz": log_error if details.std_chaz is None else details.std_chaz,
    }
    fields = {
        "n": integers(_subjects(curve)),
        **{name: doubles(values) for name, values in numbers.items()},
    }
    if np.isnan(curve.n_censor).all():
        fields["n.censor"] = fields["n.censor"].having({_UNKNOWN: logicals(True)})
    if details.start:
        fields["start.time"] = doubles(details.start)
    if details.meaning:
        fields[_MEANING] = strings(details.meaning)
    if curve.strata:
        fields["strata"] = integers(sizes).having({"names": list(curve.strata)})
    fields |= {
        "type": strings("counting" if details.late_entry else "right"),
        "logse": logicals(log_scale),
        "conf.int": doubles(curve.conf_level),
        "conf.type": strings(curve.conf_type),
        "lower": doubles(curve.lower),
        "upper": doubles(curve.upper),
        "call": CALL,
    }
    return named_list(fields).having({"class": "survfit"})


def _subjects(curve: SurvivalCurve) -> Any:
    if reader_of(curve).details.n is not None:
        return reader_of(curve).details.n
    return [np.nan_to_num(curve.n_risk[rows]).max() for rows in reader_of(curve).slices()]


def survfit_from_r(value: RValue) -> SurvivalCurve:
    """A curve cannot change, so it keeps the R object, and goes back as exactly that."""
    kinds, fields = value.classes, {name: x for name, x in value.elements() if x.values is not None}
    if "survexp" in kinds:
        raise DataError(
            "This is a survexp: expected survival from a rate table, which has no subjects or "
            "errors. To use its values, type them in as SurvivalCurve(time, survival)."
        )
    if "surv" not in fields:
        raise DataError(PART_OF_STATES)
    time = fields["time"].numbers()
    survival = fields["surv"].numbers()
    # Cox predictions are a matrix, with a column for each row of the new data.
    copies = len(survival) // max(len(time), 1)

    def column(name: str) -> Floats | None:
        if name not in fields or _UNKNOWN in fields[name].attributes:
            return None
        values = fields[name].numbers()
        return values if len(values) == len(survival) else np.tile(values, copies)

    labels, sizes = strata_of(fields, len(time), copies)
    log_scale = "logse" not in fields or bool(fields["logse"].values[0])
    std_err = column("std.err")
    if std_err is not None and log_scale:
        std_err = np.where(np.isfinite(std_err), std_err, np.nan) * survival
    conf_type: Any = fields["conf.type"].values[0] if "conf.type" in fields else "none"
    has_limits = conf_type != "none" and "lower" in fields
    no_limits = np.full(len(survival), np.nan)
    n_risk, n_event = column("n.risk"), column("n.event")
    if n_risk is not None and not n_risk.any():
        n_risk = None
    # For intervals, R's counts are expected ones, which carry no information on the errors.
    has_intervals = "type" in fields and fields["type"].values[0] in ("interval", "left")
    return SurvivalCurve(
        np.tile(time, copies),
        survival,
        std_err=std_err,
        lower=column("lower") if has_limits else no_limits,
        upper=column("upper") if has_limits else no_limits,
        n_risk=n_risk,
        n_event=n_event,
        n_censor=column("n.censor"),
        strata=np.repeat(labels, sizes) if labels else None,
        conf_type="log" if conf_type == "none" else conf_type,
        conf_level=fields["conf.int"].values[0] if has_limits else 0.95,
        _details=CurveDetails(
            n=np.resize(fields["n"].numbers(), len(sizes)),
            errors=None
            if has_intervals
            else _greenwood_if_it_holds(survival, std_err, n_risk, n_event, sizes),
            cumhaz=column("cumhaz"),
            std_chaz=column("std.chaz"),
            r_source=value,
            meaning=fields[_MEANING].values[0] if _MEANING in fields else "",
            start=next(
                (float(fields[x].values[0]) for x in ("t0", "start.time") if x in fields), 0
            ),
            robust=not log_scale,
            shared_counts="survfitcox" in kinds,
            late_entry="type" in fields and fields["type"].values[0] == "counting",
        ),
    )


def strata_of(fields: dict[str, RValue], rows: int, copies: int) -> tuple[list[str], list[int]]:
    labels, sizes = [], [rows]
    if "strata" in fields:
        labels = fields["strata"].texts("names")
        sizes = fields["strata"].numbers().astype(int).tolist()
    if copies > 1:
        suffixes = [f", {label}" for label in labels] or [""]
        labels = [f"{copy + 1}{suffix}" for copy in range(copies) for suffix in suffixes]
    return labels, sizes * copies


def _greenwood_if_it_holds(
    survival: Floats,
    std_err: Floats | None,
    n_risk: Floats | None,
    n_event: Floats | None,
    sizes: list[int],
) -> IndependentStrata | None:
    """Recognise a plain Kaplan-Meier curve, whose counts give the errors of its restricted mean."""
    if std_err is None or n_risk is None or n_event is None:
        return None
    ends = np.cumsum(sizes)
    parts = []
    for rows in map(slice, ends - sizes, ends):
        part = Greenwood(survival[rows], n_risk[rows], n_event[rows])
        hazard = divide_or_zero(part.n_event, part.n_risk)
        steps = greenwood_steps(part.n_risk, part.n_event)
        expected = part.survival * np.sqrt(np.cumsum(steps))
        if not np.allclose(np.cumprod(1 - hazard), part.survival, rtol=1e-9):
            return None
        if not np.allclose(np.where(part.survival > 0, std_err[rows], 0), expected, rtol=1e-9):
            return None
        parts.append(part)
    return IndependentStrata(tuple(parts), ends)
