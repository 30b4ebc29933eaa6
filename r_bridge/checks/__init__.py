"""Check a fit against R, in the special case where its method is a standard one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pymissurv.errors import DataError, quietly
from pymissurv.results.fit import Fit
from pymissurv.results.report import Report

from ..live import run
from ..session import robjects
from .cases import Case, special_cases

_MOST_SHOWN = 5
_VERSIONS = 'c(as.character(getRversion()), as.character(utils::packageVersion("survival")))'


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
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

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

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

    R has no function for the corrections themselves, and the result says what that leaves out.
    Needs R and rpy2.

    Returns
    -------
    CrossCheck
    """
    if not isinstance(fit, Fit):
        raise DataError(f"`cross_check` needs a fit, not a {type(fit).__name__}.")
    robjects()
    # Any warning would be about the special case, and not about the user's fit.
    with quietly():
        cases, not_checked = special_cases(fit)
    tables, scripts, data = [], [], {}
    for number, case in enumerate(cases, 1):
        script = (Path(__file__).parent / f"{case.script}.R").read_text(encoding="utf-8")
        settings = "".join(f"{name} <- {value}\n" for name, value in case.settings.items())
        scripts.append(f"# {case.description}\nd <- d{number}\n{settings}{script}")
        data[f"d{number}"] = case.data
        tables.append(_compare(case, run(scripts[-1], **{f"d{number}": case.data})))
    not_checked.append("how the formula and the table were read, since R is given our arrays.")
    if fit._draws is not None:
        not_checked.append("the bootstrap. The errors compared are the analytic ones.")
    r_version, survival_version = run(_VERSIONS)
    return CrossCheck(
        tuple(case.description for case in cases),
        tuple(not_checked),
        "\n".join(scripts),
        data,
        r_version,
        survival_version,
        pd.concat(tables, ignore_index=True),
    )


def _compare(case: Case, theirs: dict[str, np.ndarray]) -> pd.DataFrame:
    parts = []
    for name, ours in case.ours.items():
        own, other = ours.to_numpy(dtype=np.float64), np.ravel(theirs[name]).astype(np.float64)
        if len(own) != len(other):
            ours = pd.Series(len(own), index=["number of values"])
            own, other = np.array([len(own)]), np.array([len(other)])
        tolerance = case.tolerance * np.fmax(np.abs(other), 1)
        agrees = (np.abs(own - other) <= tolerance) | (np.isnan(own) & np.isnan(other))
        rows = {"quantity": case.prefix + name.replace("_", " "), "at": ours.index}
        numbers = {"pymissurv": own, "r": other, "difference": own - other, "tolerance": tolerance}
        parts.append(
            pd.DataFrame(rows | numbers).assign(verdict=np.where(agrees, "agrees", "DIFFERS"))
        )
    return pd.concat(parts)
