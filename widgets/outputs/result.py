"""A fit together with what made it, and how the workbench describes it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.view import View
from pymissurv.display.paper import with_limits
from pymissurv.display.report import Report
from pymissurv.estimators import estimator_of
from pymissurv.results.fit import Fit
from pymissurv.results.view import FitView

from ..data.sources import Dataset
from ..parts import plain
from .calls import Call
from .look import CURVES, RATIOS, STATES, Look

_ABOUT_PLOTS = {
    RATIOS: "Each mark is a ratio, and its line the limits. At 1 there is no effect.",
    STATES: "The height of each layer is the share of the subjects who are in that state.",
}


@dataclass(frozen=True, eq=False)
class Result:
    """`warnings` are those of the fit's notes that put it in doubt."""

    dataset: Dataset
    call: Call
    fit: Fit
    warnings: tuple[str, ...] = ()
    look: Look = field(default_factory=Look)
    pinned: SurvivalCurve | None = None
    notes: tuple[tuple[str, bool], ...] = ()  # as they are shown, and whether each is a warning

    @cached_property
    def report(self) -> Report:
        return FitView(self.fit).report

    def draw(self, ax: Axes) -> None:
        if self.look.plot == CURVES:
            FitView(self.fit).plot(ax, pinned=self.pinned, **self.look.plot_options)
        else:
            getattr(self.fit, self.look.plot)(ax, **self.look.plot_options)

    def table(self) -> pd.DataFrame:
        return self.fit.table(**self.look.table_options)

    def table_html(self) -> str:
        """A group or an event heads its rows, which takes less width than a column would."""
        table = self.table()
        names = (plain(str(x)).replace(" (", "<br>(") for x in (table.index.names[-1], *table))
        rows, last = [], None
        for key, cells in zip(table.index, table.to_numpy(), strict=True):
            group, name = key if isinstance(key, tuple) else (None, key)
            if group != last:
                rows.append(f'<th colspan="{len(cells) + 1}">{plain(str(group))}</th>')
            rows.append("".join(f"<td>{plain(each)}</td>" for each in (name, *cells)))
            last = group
        head, body = "</th><th>".join(names), "".join(f"<tr>{each}</tr>" for each in rows)
        facts = "<br>".join(map(plain, [*self.report.facts, *self._further_estimates()]))
        return (
            f"<table><thead><tr><th>{head}</th></tr></thead><tbody>{body}</tbody></table>"
            f'<p class="pm-hint">{facts}</p>'
        )

    def _further_estimates(self) -> list[str]:
        tables = (getattr(self.fit, name) for name in estimator_of(self.fit).shown)
        rows = (row for x in tables for row in x[["estimate", "lower", "upper"]].iterrows())
        return [f"Estimated {name}: {with_limits(list(values), 3)}" for name, values in rows]

    def reading(self) -> str:
        """One or two sentences on how to read the figure."""
        if self.look.plot in _ABOUT_PLOTS:
            return _ABOUT_PLOTS[self.look.plot]
        curve, options = self.fit.curve, self.look.plot_options
        contrasts = FitView(self.fit).contrasts if options.get("naive", True) else {}
        words = f"The band holds the {reader_of(curve).interval_caption()} at each time."
        if "by" in options:
            return f"Each curve is adjusted for the other covariates. {words}"
        if curve.strata:
            return (
                "The thick lines are corrected, and the thin ones not. " * bool(contrasts) + words
            )
        words = "The solid line is corrected, and the dashed one is not. " * bool(contrasts) + words
        ends = [
            curve.time[-1],
            *(x.time[-1] for x in contrasts.values()),
            *options.get("xlim", ())[1:],
        ]
        place = np.flatnonzero((curve.time <= min(ends)) & (curve.survival >= 0.5))
        if place.size:
            time, view = curve.time[place[-1:]], View(kind=options.get("kind", "survival"))
            own, naive = (
                view.scaled(reader_of(each).stratum_at(0, time)["survival"])[0]
                for each in (curve, self.fit.naive if contrasts else curve)
            )
            words += f" At time {time[0]:.4g} the curve is {own:.2f}"
            words += f", against {naive:.2f} uncorrected." if contrasts else "."
        return words

    def details_html(self, heading: str = "") -> str:
        return replace(self.report, title=heading + self.report.title, notes=()).html()

    def notes_html(self) -> str:
        items = "".join(
            f'<li class="{"pm-warning" if is_warning else ""}">{plain(note)}</li>'
            for note, is_warning in self.notes
        )
        return f"<ul>{items}</ul>" if items else ""

    def methods_html(self) -> str:
        return "".join(f"<p>{plain(line)}</p>" for line in self.fit.methods().splitlines() if line)
