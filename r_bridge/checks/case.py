"""What `cross_check` is given: a case that R can fit too, by a script here, and our answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.formula.design import Design
from pymissurv.results.fit import Fit
from pymissurv.studies.event_times import EventTimes

VALIDATED = 'na.omit(cbind(gold, rows[c("stratum", "weight")]))'
BY_TERM = "covariate_mean"  # the one of a reading's counts that has a value for each term
WITH_DESIGN = "data.frame(rows, x = unname(x))"


@dataclass(frozen=True)
class Reading:
    """How a fit read its table. `scripts` read that layout in R, and find the same `counts`."""

    scripts: tuple[str, ...]
    counts: dict[str, pd.Series]
    design: Design | None = None
    settings: dict[str, str] = field(default_factory=dict)


def count(value: float, meaning: str) -> pd.Series:
    return pd.Series([value], [meaning])


@dataclass(frozen=True)
class Case:
    """`script` reads the frame `d` and `settings`, and returns a list with the keys of `ours`. It
    may be several names, with spaces between, of scripts that run in turn.

    `from_reading` is R source that makes `d` from the `rows`, `gold` and `x` that R has read.
    Where R cannot read the user's table, `d` is `data`.
    """

    description: str
    script: str
    data: pd.DataFrame
    ours: dict[str, pd.Series]
    tolerance: float
    settings: dict[str, str] = field(default_factory=dict)  # R source: never the user's text
    prefix: str = ""
    from_reading: str | None = "rows"
    needs: str = "survival"  # an R package, without which the case is not checked
    tolerances: Mapping[str, float | Floats] = field(default_factory=dict)  # those that differ


@dataclass(frozen=True)
class Checks:
    reading: Reading | None  # None for a fit to a curve, which has no table
    cases: list[Case]
    not_checked: list[str]


def against_survfit(
    description: str,
    curve: SurvivalCurve,
    data: pd.DataFrame,
    *,
    errors: bool = True,
    labels: tuple[str, ...] | None = None,
    prefix: str = "",
    from_reading: str | None = "rows",
) -> Case:
    """`data` has `time` and `status`, and perhaps `entry`, `stratum` and `weight`."""
    names = curve.strata if labels is None else labels
    places = [f"time {time:.8g}" for time in curve.time]
    if names:
        strata = np.repeat(names, reader_of(curve).sizes)
        places = [f"{stratum}, {place}" for stratum, place in zip(strata, places, strict=True)]
    table = curve.to_frame().set_axis(places)
    # survfit has no row for a visit at which no one leaves.
    table = table[table["n_event"] + table["n_censor"] != 0]
    ours = {"time": table["time"], "at_risk": table["n_risk"], "survival": table["survival"]}
    if errors:
        inside = table[table["survival"].between(1e-9, 1 - 1e-9, inclusive="neither")]
        ours |= {"std_err": inside["std_err"]}
        ours |= {f"{side}_limit": inside[side] for side in ("lower", "upper")}
    settings = {
        "robust": str(reader_of(curve).details.robust).upper(),
        "conf.type": f'"{curve.conf_type}"',
        "conf.int": repr(curve.conf_level),
    }
    data = data.assign(stratum=data.get("stratum", 0), weight=data.get("weight", 1))
    return Case(description, "survfit", data, ours, 1e-8, settings, prefix, from_reading)


def naive_case(fit: Fit, data: pd.DataFrame) -> Case:
    return against_survfit("The naive curve, against survfit.", fit.naive, data, prefix="naive ")


def event_rows(times: EventTimes, weights: Floats) -> pd.DataFrame:
    entry = {} if times.entry is None else {"entry": times.times[times.entry]}
    ends = {"time": times.times[times.exit], "status": 1 * times.event}
    return pd.DataFrame(entry | ends | {"stratum": times.groups.codes, "weight": weights})


def counted_subjects(curve: SurvivalCurve) -> pd.DataFrame:
    """The subjects that a Kaplan-Meier curve counts, as weighted rows."""
    rows = {"time": curve.time, "stratum": stratum_numbers(curve)}
    counts = [(1, curve.n_event), (0, curve.n_censor)]
    table = pd.concat(pd.DataFrame(rows).assign(status=code, weight=n) for code, n in counts)
    return table[table["weight"] > 0].reset_index(drop=True)


def stratum_numbers(curve: SurvivalCurve) -> Ints:
    """Of each row."""
    return np.repeat(reader_of(curve).numbers, reader_of(curve).sizes)


def subjects_reading(
    rows: int, events: float, *, design: Design | None = None, drops_weightless: bool = False
) -> Reading:
    counts = {"rows": count(rows, "used"), "events": count(events, "in all")}
    switches = {"is_regression": design is not None, "drops_weightless": drops_weightless}
    settings = {name: str(is_on).upper() for name, is_on in switches.items()}
    return Reading(("read_subjects",), counts, design, settings)


def term_columns(covariates: Floats) -> dict[str, Floats]:
    return {f"x{number}": column for number, column in enumerate(covariates.T, 1)}
