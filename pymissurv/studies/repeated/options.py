"""The arguments of `adjusted_ph` that say how to read the table, checked against each other."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_count, as_proportion, check_choice
from pymissurv.columns.convert import as_time_list
from pymissurv.errors import DataError, first_few
from pymissurv.formula.model import right_side
from pymissurv.formula.syntax import as_code
from pymissurv.formula.terms import Terms
from pymissurv.studies.advice import arguments
from pymissurv.studies.repeated.accuracy import SinceOnset
from pymissurv.studies.repeated.covariates.time_effects import Steps

BaselineKind = Literal["visits", "spline", "weibull", "exponential", "piecewise", "nonparametric"]

_MOST_WEIGHTS = 40


@dataclass(frozen=True)
class BaselineChoice:
    """What the user asked for. Whatever is None is chosen from the data."""

    kind: str | None = None
    knots: Floats | None = None
    df: int | None = None
    start: float | None = None  # of the curves

    @property
    def is_sized(self) -> bool:
        return self.df is not None or self.knots is not None

    def check_inside(self, start: float, end: float) -> None:
        knots = np.empty(0) if self.knots is None else self.knots
        if (outside := knots[(knots <= start) | (knots >= end)]).size:
            raise DataError(
                f"`knots` must lie inside the follow-up, from {start:g} to {end:g}, but "
                f"{first_few(outside)} does not. Give only the inner knots, in the tests' unit."
            )

    @classmethod
    def read(cls, kind: Any, knots: Any, df: Any, start: Any) -> "BaselineChoice":
        if kind is not None:
            check_choice(kind, "baseline", get_args(BaselineKind))
        if knots is not None and df is not None:
            raise DataError("Give `knots` or `df`, not both: the knots fix the number of weights.")
        if knots is not None or df is not None:
            if kind not in (None, "spline", "piecewise"):
                raise DataError(
                    f"baseline='{kind}' has no `knots` or `df`. They are for 'spline' and "
                    "'piecewise'."
                )
            kind = kind or "spline"
        if knots is not None:
            knots = np.sort(as_time_list(knots, "knots")) if np.size(knots) else np.empty(0)
            if (np.diff(knots) == 0).any():
                raise DataError("`knots` must list each time once.")
        df = None if df is None else as_count(df, "df", minimum=1)
        if max(df or 0, 0 if knots is None else len(knots)) > _MOST_WEIGHTS:
            raise DataError(f"A baseline takes at most {_MOST_WEIGHTS} `knots` or `df`. Use fewer.")
        if start is not None:
            start, *others = as_time_list(start, "start").tolist()
            if others:
                raise DataError("`start` must be one time.")
        return cls(kind, knots, df, start)


@dataclass(frozen=True, kw_only=True)
class Options:
    subset: Any
    id: str | None
    time: str | None
    sensitivity: Any
    specificity: Any
    gold: str | None
    visits: Any
    weights: Any
    weight_type: str | None
    baseline: BaselineChoice
    entry: Any
    prevalent: str
    death: str | None
    death_formula: str | None
    cluster: Any
    error_correlation: float | None  # None if it is to be estimated
    time_varying: Steps

    def __post_init__(self) -> None:
        if not (isinstance(self.prevalent, str) and self.prevalent.lstrip().startswith("~")):
            check_choice(self.prevalent, "prevalent", ("refuse", "drop", "~ <covariates>"))
        if self.baseline.kind == "nonparametric" and isinstance(self.sensitivity, SinceOnset):
            raise DataError("baseline='nonparametric' does not go with SinceOnset. Leave one out.")
        if self.has_timed_sensitivity and (
            self.visits is not None or self.baseline.kind == "visits"
        ):
            raise DataError(
                "SinceOnset with `times` needs continuous time. Leave out `visits` and "
                "baseline='visits', or else `times`, so that its values count visits."
            )
        if self.death is None and self.death_formula is not None:
            raise DataError("`death_formula` has no meaning without `death`. Say who died.")
        if self.death is not None and self.visits is not None:
            raise DataError(
                "With `death`, time is continuous, and each test keeps its own. Leave `visits` out."
            )
        if self.death is not None and self.baseline.kind == "visits":
            raise DataError(
                "`death` needs continuous time, so it does not go with baseline='visits'. Leave "
                "out `baseline`, or use 'piecewise' with the visits as `knots`."
            )

    @property
    def is_perfect(self) -> bool:
        return all(np.isscalar(x) and x == 1 for x in (self.sensitivity, self.specificity))

    @property
    def needs_own_times(self) -> bool:
        is_smooth = self.baseline.kind not in (None, "visits")
        return self.death is not None or is_smooth or self.has_timed_sensitivity

    @property
    def has_timed_sensitivity(self) -> bool:
        return isinstance(self.sensitivity, SinceOnset) and self.sensitivity.times is not None

    def death_terms(self, own: Terms) -> Terms | None:
        """By default the formula's own. Strata always divide all three hazards."""
        if self.death is None:
            return None
        if self.death_formula is None:
            if own.offsets:
                others = " + ".join(":".join(map(as_code, term)) for term in own.terms)
                raise DataError(
                    "The formula's offset is for onset, so say what death depends on. For the "
                    f"other terms, add {arguments(death_formula='~ ' + (others or '1'))}."
                )
            return own
        terms = right_side(self.death_formula, "death_formula")
        if terms.strata and set(terms.strata) != set(own.strata):
            raise DataError(
                "strata() divides onset and death alike. Put it in the formula, and leave it out "
                "of `death_formula`."
            )
        return terms

    def logistic_terms(self) -> dict[str, Terms]:
        """For each accuracy that is given as a formula, and for the prevalence."""
        found = {}
        for name in ("sensitivity", "specificity", "prevalent"):
            if isinstance(given := getattr(self, name), str) and given.lstrip().startswith("~"):
                found[name] = terms = right_side(given, name)
                if terms.strata or terms.offsets or terms.removes_intercept:
                    raise DataError(
                        f"The formula for `{name}` takes no strata(), offset() or `- 1`. "
                        f"Write {arguments(**{name: _as_plain_terms(terms)})}."
                    )
        return found


def _as_plain_terms(terms: Terms) -> str:
    """Strata become factors, which gives each its own intercept."""
    groups = " * ".join(f"factor({as_code(each)})" for each in terms.strata)
    plain = [":".join(map(as_code, term)) for term in terms.terms]
    return f"~ {' + '.join(filter(None, [*plain, groups])) or '1'}"


def read_correlation(given: Any) -> float | None:
    if isinstance(given, str):
        check_choice(given, "error_correlation", ("estimate",))
        return None
    return as_proportion(given, "error_correlation", zero=True)
