"""Check a fit against R, in the special case where its method is a standard one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.display.report import Report, Reported
from pymissurv.errors import DataError, quietly
from pymissurv.estimators import estimator_of
from pymissurv.formula.table import Source
from pymissurv.results.fit import Fit
from pymissurv.results.pooling.fit import PooledFit
from pymissurv.results.view import FitView

from ..installation import RError
from ..live import run
from ..session import robjects
from .case import BY_TERM, Checks, Reading, count
from .reading import ANSWER, places_in_r, settings_for, vector

_MOST_SHOWN = 5
_TIDYING = "the tidying of the columns, such as of spaces and of words for a missing value."
_VERSIONS = 'c(as.character(getRversion()), as.character(utils::packageVersion("survival")))'


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Reported):
    """The result of `cross_check`.

    Attributes
    ----------
    checked, not_checked : tuple of str
        In words.
    r_code : str
        What R ran. `r_data` holds the frames that it was given, by name.
    r_version, survival_version : str
    """

    checked: tuple[str, ...]
    not_checked: tuple[str, ...]
    r_code: str
    r_data: dict[str, pd.DataFrame]
    r_version: str
    survival_version: str
    _table: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether every quantity agrees."""
        return bool((self._table["verdict"] == "agrees").all())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each value: `quantity`, `at`, `pymissurv`, `r`, `difference`,
        `tolerance` and `verdict`.
        """
        return self._table.copy()

    def _report(self) -> Report:
        parts = []
        for _, rows in self._table.groupby("quantity", sort=False):
            if (count := len(rows)) > _MOST_SHOWN:
                excess = (rows["difference"].abs() / rows["tolerance"]).fillna(0)
                rows = rows.loc[[(excess + (rows["verdict"] != "agrees")).idxmax()]]
                rows = rows.assign(at=rows["at"] + f" (worst of {count:,})")
            parts.append(rows)
        table = pd.concat(parts, ignore_index=True).drop(columns="tolerance")
        for name, style in [("pymissurv", "{:.8g}"), ("r", "{:.8g}"), ("difference", "{:.1e}")]:
            table[name] = table[name].map(style.format)
        total, differing = len(self._table), int((self._table["verdict"] != "agrees").sum())
        verdict = (
            f"{differing:,} of {total:,} values DIFFER"
            if differing
            else f"all {total:,} values agree"
        )
        return Report(
            f"Cross-check in R: {verdict}",
            [f"R {self.r_version}, survival {self.survival_version}", *self.checked],
            [("Compared", table)],
            [f"Not checked: {text}" for text in self.not_checked],
            code=self.r_code,
        )


def cross_check(fit: Fit) -> CrossCheck:
    """Refit, here and in R, the special case in which the method reduces to a standard one.

    R is given the formula and its columns, and itself chooses the rows and builds the design. Only
    msm, for `multistate` and for `adjusted_ph` in continuous time, can check a correction itself;
    the result says what was left out. Needs R and rpy2.

    Returns
    -------
    CrossCheck
    """
    if not isinstance(fit, Fit):
        raise DataError(f"`cross_check` needs a fit, not a {type(fit).__name__}.")
    if isinstance(fit, PooledFit):
        raise DataError("`cross_check` takes one fit, and this is pooled. Give it `fit.fits[0]`.")
    if (estimator := estimator_of(fit)).checks is None:
        raise DataError(f"{estimator.name} has no cross-check in R.")
    robjects()
    # Any warning would be about the special case, and not about the user's fit.
    with quietly():
        checks: Checks = import_module(f".cases.{estimator.checks}", __name__).checks(fit)
    read, view = _ReadInR(), FitView(fit)
    if checks.reading is not None and view.source is not None:
        read = _read_in_r(fit.formula, view.source, checks.reading)
    tables, scripts, data = list(read.tables), [read.code], dict(read.data)
    checked, not_checked = list(read.checked), [*checks.not_checked, *read.not_checked]
    for number, case in enumerate(checks.cases, 1):
        if not run("nzchar(system.file(package = name))", name=case.needs)[0]:
            not_checked.append(f"{case.description} Install the R package {case.needs} for that.")
            continue
        checked.append(case.description)
        frame = case.from_reading if read.is_usable else None
        if frame is None:
            data[frame := f"d{number}"] = case.data
        scripts.append(f"# {case.description}\nd <- {frame}\n{_script(case.script, case.settings)}")
        theirs = run(read.code + scripts[-1], **data)
        tables.append(_compare(case.ours, theirs, case.tolerance, case.prefix, case.tolerances))
    if not tables:
        raise DataError(f"Nothing could be checked: {' '.join(not_checked)}")
    if view.n_replicates:
        not_checked.append("the bootstrap. The errors compared are the analytic ones.")
    r_version, survival_version = run(_VERSIONS)
    return CrossCheck(
        tuple(checked),
        tuple(not_checked),
        "\n".join(filter(None, scripts)),
        data,
        r_version,
        survival_version,
        pd.concat(tables, ignore_index=True),
    )


@dataclass(frozen=True)
class _ReadInR:
    """What came of R's own reading. If `is_usable`, the special cases start from it."""

    code: str = ""
    data: dict[str, pd.DataFrame] = field(default_factory=dict)
    tables: tuple[pd.DataFrame, ...] = ()
    checked: tuple[str, ...] = ()
    not_checked: tuple[str, ...] = ()
    is_usable: bool = False


def _read_in_r(formula: str, source: Source, reading: Reading) -> _ReadInR:
    unread = "how the formula and the table were read, since R is given our arrays"
    if source.unlike_r:
        reasons = "; ".join(source.unlike_r)
        return _ReadInR(not_checked=(f"{unread}. They have no such meaning in R: {reasons}.",))
    settings = settings_for(formula, source) | reading.settings
    code = _script("model_frame", settings) + "".join(_script(x, {}) for x in reading.scripts)
    data = {"columns": pd.DataFrame(source.columns, pd.RangeIndex(source.size))}
    try:
        answer = run(code + ANSWER, **data)
    except (RError, DataError) as error:
        return _ReadInR(not_checked=(f"{unread}. R cannot read them: {str(error).rstrip('.')}.",))
    ours, not_checked = dict(reading.counts), [_TIDYING]
    text, has_our_design = "R chose the rows itself, from your formula and columns.", True
    if reading.design is not None:
        names, places = list(answer["names"]), places_in_r(reading.design, answer)
        text = "R chose the rows and built the design itself, from your formula and columns."
        text += f" Its coefficients are {', '.join(names)}." if names else ""
        ours["coefficients"], answer["coefficients"] = count(len(places), "in all"), len(names)
        has_our_design = not np.isnan(places).any()
        if has_our_design or not answer["aliased"][0]:
            numbers = np.arange(1, len(places) + 1)
            ours["coefficient_name"] = pd.Series(numbers, reading.design.names)
            answer["coefficient_name"] = np.where(np.isnan(places), np.nan, numbers)
        else:
            not_checked.append("the design's columns: R's are aliased, and it drops other ones.")
        if BY_TERM in ours and has_our_design:
            answer[BY_TERM] = np.ravel(answer[BY_TERM])[np.array(places, dtype=int) - 1]
        else:
            ours.pop(BY_TERM, None)
        if has_our_design and places != sorted(places):
            code += f"x <- x[, {vector(places)}]\n"
    table = _compare(ours, answer, 1e-8)
    is_usable = has_our_design and bool((table["verdict"] == "agrees").all())
    return _ReadInR(code, data, (table,), (text,), tuple(not_checked), is_usable)


def _script(names: str, settings: dict[str, str]) -> str:
    lines = "".join(f"{variable} <- {value}\n" for variable, value in settings.items())
    paths = (Path(__file__).parent / f"{name}.R" for name in names.split())
    return lines + "".join(path.read_text(encoding="utf-8") for path in paths)


def _compare(
    quantities: dict[str, pd.Series],
    theirs: dict[str, Any],
    precision: float,
    prefix: str = "",
    others: Mapping[str, float | Floats] | None = None,
) -> pd.DataFrame:
    parts = []
    for name, ours in quantities.items():
        own, other = ours.to_numpy(dtype=np.float64), np.ravel(theirs[name]).astype(np.float64)
        if len(own) != len(other):
            ours = pd.Series(len(own), index=["number of values"])
            own, other = np.array([len(own)]), np.array([len(other)])
        tolerance = (others or {}).get(name, precision) * np.fmax(np.abs(other), 1)
        agrees = (np.abs(own - other) <= tolerance) | (np.isnan(own) & np.isnan(other))
        rows = {"quantity": prefix + name.replace("_", " "), "at": ours.index}
        numbers = {"pymissurv": own, "r": other, "difference": own - other, "tolerance": tolerance}
        parts.append(
            pd.DataFrame(rows | numbers).assign(verdict=np.where(agrees, "agrees", "DIFFERS"))
        )
    return pd.concat(parts)
