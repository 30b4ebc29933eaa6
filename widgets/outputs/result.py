"""A fit together with what made it, and how the workbench describes it."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymissurv.curves.curve import reader_of
from pymissurv.curves.view import View
from pymissurv.display.paper import with_limits
from pymissurv.display.report import Report
from pymissurv.errors import collecting_names
from pymissurv.estimators import estimator_of
from pymissurv.results.fit import Fit
from pymissurv.results.view import FitView

from ..data.sources import Dataset
from ..parts import plain
from .calls import Call
from .shown import Shown


@dataclass(frozen=True, eq=False)
class Fitted:
    """What does not change with the figure. `warnings` are the notes that put the fit in doubt."""

    dataset: Dataset
    call: Call
    fit: Fit
    warnings: tuple[str, ...] = ()
    named: dict[str, str] = field(default_factory=dict)  # as `collecting_names` gives them

    @cached_property
    def report(self) -> Report:
        with collecting_names(self.named):
            return FitView(self.fit).report

    @cached_property
    def facts(self) -> list[str]:
        tables = (getattr(self.fit, name) for name in estimator_of(self.fit).shown)
        rows = (row for x in tables for row in x[["estimate", "lower", "upper"]].iterrows())
        further = (f"Estimated {name}: {with_limits(list(values), 3)}" for name, values in rows)
        return [*self.report.facts, *further]

    @cached_property
    def details_html(self) -> str:
        return replace(self.report, notes=()).html()

    def methods_html(self) -> str:
        return "".join(f"<p>{plain(line)}</p>" for line in self.fit.methods().splitlines() if line)

    def anonymous(self, words: str) -> str:
        """With counts in place of the subjects' ids."""
        phrases = "|".join(map(re.escape, sorted(self.named, key=len, reverse=True)))
        pattern = rf"\b(?:{phrases})(?!\w)"
        return re.sub(pattern, lambda match: self.named[match[0]], words) if phrases else words


@dataclass(frozen=True)
class Note:
    """In the screen's words: as it is shown, and as a report has it by default."""

    words: str
    anonymous: str
    is_warning: bool


@dataclass(frozen=True, eq=False)
class Result:
    """All that is on the screen, and so all that is exported."""

    fitted: Fitted
    main: Shown
    pinned: Fitted | None = None  # if it is in the figure
    what_if: Shown | None = None
    notes: tuple[Note, ...] = ()
    what_if_notes: tuple[Note, ...] = ()

    @property
    def fit(self) -> Fit:
        return self.fitted.fit

    @property
    def call(self) -> Call:
        return self.fitted.call

    def table_html(self) -> str:
        facts = "<br>".join(map(plain, self.fitted.facts))
        return f'{self.main.table_html()}<p class="pm-hint">{facts}</p>'

    def reading(self) -> str:
        """One or two sentences on how to read the figure."""
        if self.main.look.about:
            return self.main.look.about
        curve, options = self.fit.curve, self.main.look.figure.options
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


def notes_html(notes: tuple[Note, ...], *, with_ids: bool = True) -> str:
    items = "".join(
        f'<li class="{"pm-warning" * each.is_warning}">'
        f"{plain(each.words if with_ids else each.anonymous)}</li>"
        for each in notes
    )
    return f"<ul>{items}</ul>" if items else ""
