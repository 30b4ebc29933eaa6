"""Refit over a grid of assumptions, and show where a conclusion changes."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymissurv.display.report import Report, Reported
from pymissurv.errors import DataError, FitWarning, Notes, counted, first_few
from pymissurv.inference.parallel import Progress, count_workers, run_batches
from pymissurv.results.fit import Fit
from pymissurv.results.varying import HAZARD_RATIO, LOG_ODDS_RATIO, NO_ESTIMATE, Refitted, Varier
from pymissurv.results.view import FitView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_REFITS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityAnalysis(Reported):
    """The result of `sensitivity_analysis`."""

    _table: pd.DataFrame
    _axes: tuple[str, ...]
    _stated: dict[str, float | str]
    _original: pd.DataFrame
    _conf_level: float
    _notes: tuple[str, ...]

    @property
    def diagnostics(self) -> list[str]:
        """Where each conclusion changes, and what else the user should know, in words."""
        return list(self._notes)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each grid point and term.

        `conclusion` says where a hazard ratio's interval lies, and `changed` whether that differs
        from the original fit. `note` holds a refit's warnings, or the reason that it has no answer.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw lines for one varied assumption, or a heat map of one term for two.

        `term` chooses among the table's terms: by default the first, and in lines those like it.
        """
        from pymissurv.results.sensitivity_plot import plot_lines, plot_map

        terms = list(self._original.index)
        if term is not None and term not in terms:
            raise DataError(
                f"There is no term {term!r}. Choose from: {first_few(terms, limit=20)}."
            )
        axes = [name for name in self._axes if self._table[name].nunique() > 1] or [self._axes[0]]
        if len(axes) > 2:
            raise DataError("A plot can show one or two assumptions. Use `to_frame()` for more.")
        if len(axes) == 2:
            rows = self._table[self._table["term"] == (term or terms[0])]
            return plot_map(rows, axes, self._stated, self._conf_level, ax)
        # Terms that measure different things cannot share an axis.
        measures = self._original["measure"]
        measure = measures[term or terms[0]]
        rows = self._table[
            self._table["term"].isin([term] if term else measures.index[measures == measure])
        ]
        return plot_lines(rows, axes[0], self._stated[axes[0]], measure, self._conf_level, ax)

    def _report(self) -> Report:
        place = self._original.index.get_indexer(pd.Index(self._table["term"]))
        table, tables = self._table.iloc[np.argsort(place, kind="stable")], []
        for measure, rows in table.groupby(
            table["term"].map(self._original["measure"]), sort=False
        ):
            columns = ["estimate", "lower", "upper"]
            if measure == HAZARD_RATIO:
                columns = ["hazard_ratio", "hr_lower", "hr_upper", "p_value", "changed"]
            caption = f"{measure}, with {self._conf_level * 100:g}% limits"
            tables.append((caption, rows[[*self._axes, "term", *columns]].reset_index(drop=True)))
        return Report("Sensitivity analysis", [], tables, self._notes)


def sensitivity_analysis(
    fit: Fit,
    *,
    at: Any = None,
    n_jobs: int | None = None,
    progress: Progress = None,
    cancel: threading.Event | None = None,
    **grid: Any,
) -> SensitivityAnalysis:
    """Refit for every combination of some assumptions, keeping all other options.

    Parameters
    ----------
    fit : Fit
        A result of `adjusted_ph`, `episode_duration` or `multistate`.
    **grid : sequence
        For the first, values of `sensitivity`, `specificity`, `baseline_npv` or
        `error_correlation`. For the second, values of `sensitivity`, or priors as
        `total_episodes`, where None is no prior. For the third, chances of its misreadings, as in
        ``misread={"2 as 1": [0.1, 0.2]}``. Each replaces what the fit had, even if that was
        estimated or differed between tests.
    at : float or array-like, optional
        Times at which to follow the corrected curve too. An `adjusted_ph` fit with no covariates
        follows its last visit by default.
    n_jobs, progress, cancel
        As for `Fit.bootstrap`.

    Returns
    -------
    SensitivityAnalysis

    Examples
    --------
    >>> import pymissurv as pm
    >>> fit = pm.adjusted_ph("result ~ log(bili)", pm.datasets.load("pbc_ascites"),
    ...                      sensitivity=0.7, specificity=0.97)
    >>> grid = pm.sensitivity_analysis(fit, sensitivity=[0.6, 0.8], specificity=[0.95, 0.99])
    >>> grid.to_frame()["conclusion"].tolist()
    ['above 1', 'above 1', 'above 1', 'above 1']
    """
    if not isinstance(fit, Fit):
        raise DataError(f"`sensitivity_analysis` needs a fit, not a {type(fit).__name__}.")
    view, alone = FitView(fit), count_workers(n_jobs) == 1
    varier, notes = view.varier(at, cancel if alone else None, alone=alone), Notes()
    stated = varier.stated()
    if isinstance(grid.get("misread"), Mapping):
        grid |= {" ".join(str(name).split()): x for name, x in grid.pop("misread").items()}
    if not grid or grid.keys() - stated.keys():
        unknown = f"Cannot vary {first_few(grid.keys() - stated.keys())}. " if grid else ""
        raise DataError(f"{unknown}Give a list of values for any of: {', '.join(stated)}.")
    axes = {name: _axis(varier, name, values) for name, values in grid.items()}
    total = prod(map(len, axes.values()))
    if total > _MOST_REFITS:
        raise DataError(f"The grid has {total:,} points. Use at most {_MOST_REFITS:,}.")

    original = varier.refit({}, None)
    *outer, inner = axes.values()
    # One chain of warm starts for each line of the grid, so that n_jobs changes nothing.
    lines = (
        [dict(zip(axes, (*fixed, value), strict=True)) for value in inner]
        for fixed in product(*outer)
    )
    if not varier.warm_starts:
        lines = ([point] for line in lines for point in line)
    job = partial(_refit_along, varier, original)
    parts = run_batches(
        job, lines, total, "Refits", n_jobs=n_jobs, progress=progress, cancel=cancel
    )
    table = pd.concat(parts, ignore_index=True)
    before = table["term"].map(original.findings["conclusion"])
    is_fitted = table["conclusion"].notna() & (table["conclusion"] != NO_ESTIMATE)
    table["changed"] = is_fitted & (table["conclusion"] != before)
    table = table.fillna({"conclusion": ""})[[*table.columns.drop("note"), "note"]]

    _note_changes(table, tuple(axes), original.findings, notes)
    for name in axes:
        if isinstance(stated[name], str) and isinstance(axes[name][0], float):
            notes.add(f"The fit's {name} ({stated[name]}) was replaced by one known value.")
    if view.n_replicates:
        notes.add("The refits have analytic errors, and were not bootstrapped.")
    doubtful = [part["note"].iloc[0] for part in parts if part["note"].iloc[0]]
    if doubtful:
        notes.add(
            f"{len(doubtful)} of {counted(total, 'refit')} failed or warned: see the `note` "
            f"column. The first: {doubtful[0]}",
            FitWarning,
        )
    notes.warn()
    return SensitivityAnalysis(
        table, tuple(axes), stated, original.findings, fit.conf_level, notes.texts()
    )


def _axis(varier: Varier, name: str, values: Any) -> list[Any]:
    listed = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not listed or isinstance(values, Mapping):
        raise DataError(f"`{name}` must be a list of at least one value.")
    return list(dict.fromkeys(varier.check(name, value) for value in listed))


def _refit_along(
    varier: Varier, original: Refitted, line: list[dict[str, Any]]
) -> list[pd.DataFrame]:
    parts, start = [], original.start
    for settings in line:
        try:
            new = varier.refit(settings, start)
            start = new.start
        except DataError as error:
            new = Refitted(original.findings.iloc[:0], np.nan, str(error), None)
        shown = {name: x if isinstance(x, float) else str(x) for name, x in settings.items()}
        rows = (
            new.findings.reindex(original.findings.index)
            .drop(columns="measure")
            .rename_axis("term")
            .reset_index()
        )
        rows = rows.assign(log_likelihood=new.log_likelihood, note=new.doubts, **shown)
        parts.append(rows[[*settings, *rows.columns.drop(list(settings))]])
    return parts


def _note_changes(
    table: pd.DataFrame, axes: tuple[str, ...], original: pd.DataFrame, notes: Notes
) -> None:
    for term, conclusion in original["conclusion"][original["conclusion"] != ""].items():
        rows = table[(table["term"] == term) & ~table["conclusion"].isin(["", NO_ESTIMATE])]
        changed = rows[rows["changed"]]
        ratio = "odds" if original["measure"].get(term) == LOG_ODDS_RATIO else "hazard"
        text = f"The interval for the {ratio} ratio of '{term}' ({conclusion} in the fit)"
        if rows.empty:
            continue
        if changed.empty:
            notes.add(f"{text} keeps its conclusion at all {counted(len(rows), 'fitted point')}.")
        else:
            points = (first_few(point).join("()") for point in changed[list(axes)].to_numpy())
            notes.add(
                f"{text} changes its conclusion at {len(changed)} of {len(rows)} fitted points. "
                f"As ({', '.join(axes)}): {first_few(points, limit=8)}."
            )
