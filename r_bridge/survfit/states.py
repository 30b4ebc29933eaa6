"""Convert between R's `survfitms` and `StateCurves`."""

from typing import Any

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.curves.states.columns import StateDetails, details_of
from pymissurv.curves.states.curves import StateCurves
from pymissurv.errors import DataError

from ..values import RValue, doubles, integers, logicals, matrix, named_list, strings
from . import CALL, PART_OF_STATES, strata_of

_R_NAMES = {"pstate": "probability", "std.err": "std_err", "lower": "lower", "upper": "upper"}


def survfitms_to_r(curves: StateCurves) -> RValue:
    """The fields that survival 3.5 reads, and those that 3.8 does. What is not known is NA."""
    details, names = details_of(curves), curves.state_names
    if isinstance(details.r_source, RValue):
        return details.r_source
    censored = 0 * curves.n_event
    censored[:, 0] = curves.n_censor
    by_state = {"n.risk": curves.n_risk, "n.event": curves.n_event, "n.censor": censored}
    by_state |= {theirs: getattr(curves, ours) for theirs, ours in _R_NAMES.items()}
    fields = {"n": integers(details.n), "time": doubles(curves.time)}
    fields |= {name: matrix(values, None, names) for name, values in by_state.items()}
    for name, values in [("p0", details.initial), ("sp0", details.initial_errors)]:
        one = doubles(values).having({"names": list(names)})
        fields[name] = matrix(values, curves.strata, names) if curves.strata else one
    if details.cumhaz:
        moves = [f"{source + 1}:{target + 1}" for source, target in details.cumhaz]
        fields["cumhaz"] = matrix(np.column_stack(list(details.cumhaz.values())), None, moves)
    if curves.strata:
        fields["strata"] = integers(details.sizes).having({"names": list(curves.strata)})
    if details.start:
        fields["start.time"] = doubles(details.start)
    fields |= {
        "t0": doubles(details.start),
        "logse": logicals(False),
        "conf.int": doubles(curves.conf_level),
        "conf.type": strings(curves.conf_type),
        "states": strings(names),
        "type": strings("mcounting" if details.late_entry else "mright"),
        "call": CALL,
    }
    return named_list(fields).having({"class": ["survfitms", "survfit"]})


def survfitms_from_r(value: RValue) -> StateCurves:
    """The curves cannot change, so they keep the R object, and go back as exactly that."""
    fields = {name: x for name, x in value.elements() if x.values is not None}
    if not {"states", "pstate", "time"} <= fields.keys():
        raise DataError(PART_OF_STATES)
    names, time = tuple(fields["states"].values), fields["time"].numbers()
    # Cox predictions have a middle dimension, for the rows of the new data.
    copies, left_over = divmod(len(fields["pstate"].values), max(len(time) * len(names), 1))
    if left_over or not copies:
        raise DataError(PART_OF_STATES)
    labels, sizes = strata_of(fields, len(time), copies)
    if 0 in sizes:
        raise DataError("A stratum of this survfit has no times. Take the others, with `[`.")

    def by_state(name: str, rows: int = len(time)) -> Floats:
        """Rows by states, one copy after another."""
        values = fields[name].numbers() if name in fields else np.empty(0)
        if len(values) not in (rows * len(names), rows * len(names) * copies):
            return np.full((rows * copies, len(names)), np.nan)
        values = values.reshape(-1, len(names), order="F")
        return np.tile(values, (rows * copies // len(values), 1))

    estimates: dict[str, Any] = {ours: by_state(theirs) for theirs, ours in _R_NAMES.items()}
    censored = fields["n.censor"].numbers() if "n.censor" in fields else np.nan * time
    initial, n_strata = by_state("p0", len(sizes) // copies), len(sizes) // copies
    errors = by_state("sp0", n_strata)
    if "std.err" in fields:  # survival 3.8 leaves out the errors of a start that is certain
        errors = np.where(np.isnan(errors) & np.isin(initial, (0, 1)), 0, errors)
    conf_type: Any = fields["conf.type"].values[0] if "lower" in fields else "log"
    starts = (fields[x].numbers()[0] for x in ("t0", "start.time") if x in fields)
    return StateCurves(
        time=np.tile(time, copies),
        state_names=names,
        strata=tuple(labels),
        **estimates,
        n_risk=by_state("n.risk"),
        n_event=by_state("n.event"),
        n_censor=np.tile(censored.reshape(-1, len(time)).sum(axis=0), copies),
        conf_type=conf_type,
        conf_level=float(fields["conf.int"].values[0]) if "lower" in fields else 0.95,
        _details=StateDetails(
            np.array(sizes),
            np.resize(fields["n"].numbers(), len(sizes)),
            initial,
            errors,
            start=float(next(starts, min(0, time.min()))),
            r_source=value,
        ),
    )
