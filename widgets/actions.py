"""What the tabs' buttons do with the current result. A second click does not do it twice."""

import time
from collections.abc import Callable
from dataclasses import replace

from pymissurv.columns.arguments import as_count
from pymissurv.errors import collecting_names, quietly
from pymissurv.estimators import ESTIMATORS
from pymissurv.r_bridge import cross_check
from pymissurv.results.fit import Fit
from pymissurv.results.view import FitView

from .controls.base import Incomplete, one_number
from .jobs import Job
from .outputs.drawing import drawn, saved
from .outputs.look import Look, Use
from .outputs.result import notes_html
from .outputs.shown import Shown
from .parts import numbers, plain, show
from .session import Session
from .tabs import VARIED

_PREVIEW_SHARE = 0.25  # of a bootstrap's time may go on drawing its band
_FEWEST_TO_PREVIEW = 10


class Actions:
    def __init__(self, session: Session) -> None:
        self._session, self._tabs = session, session.tabs
        self._is_listing = False
        guard, tabs = session.guard, session.tabs
        tabs.bootstrap.on_click(guard(self._bootstrap))
        tabs.vary.on_click(guard(self._vary))
        tabs.cross_check.on_click(guard(self._check))
        tabs.term.observe(guard(self._show_other_term), "value")
        for box in tabs.grids.values():
            box.observe(guard(self._withdraw_what_if), "value")

    def _bootstrap(self) -> None:
        session, tabs = self._session, self._tabs
        fitted = session.current().fitted
        n = as_count(one_number(tabs.replicates.value, "Replicates"), "Replicates", minimum=2)
        seed = one_number(tabs.seed.value, "Seed")

        def work(job: Job) -> None:
            due, done, report = 0.0, 0, session.status.reporter(job)
            shown = session.current().main
            report(0, n)

            def progress(count: int, total: int) -> None:
                nonlocal done
                report(done := count, total)

            def preview(so_far: Callable[[], Fit]) -> None:
                nonlocal due
                start = time.monotonic()
                if start < due or done < _FEWEST_TO_PREVIEW or shown.look.source is not None:
                    return
                if FitView(partial := so_far()).n_replicates > 1:
                    png = session.picture.draw(replace(shown, subject=partial))
                    with job.publishing():
                        session.image.value = png
                        session.reading.value = plain(f"The band so far, from {done:,} replicates.")
                due = start + (time.monotonic() - start) / _PREVIEW_SHARE

            with quietly() as warned:
                fit = FitView(fitted.fit).bootstrap(n, seed, progress, job.cancel, preview)
            # Those of an earlier bootstrap, or of a preview, no longer hold.
            warnings = tuple(x for x in (*fitted.warnings, *warned) if x in fit.diagnostics)
            call = replace(fitted.call, bootstrap=(n, seed))
            session.publish(job, replace(fitted, call=call, fit=fit, warnings=warnings))

        if fitted.call.bootstrap != (n, seed) and not session.jobs.has("Bootstrap"):
            session.start("Bootstrap", work)

    def _source(self) -> Use:
        accuracies = ESTIMATORS[self._session.current().call.function].accuracies
        typed = {name: self._tabs.grids[name].value for name in accuracies}
        grid = {name: numbers(x, VARIED[name]) for name, x in typed.items() if x.strip()}
        if sum(len(values) > 1 for values in grid.values()) > 2:
            raise Incomplete("Under “What if?”, list several values in at most two of the boxes.")
        return Use("sensitivity_analysis", grid)

    def _vary(self) -> None:
        session, source = self._session, self._source()

        def work(job: Job) -> None:
            fitted, progress = session.current().fitted, session.status.reporter(job)
            progress(0, 0)
            with collecting_names(fitted.named):
                varied = source(fitted.fit, progress=progress, cancel=job.cancel)
            with job.publishing():
                self._is_listing = True
                self._tabs.term.options = list(varied.to_frame()["term"].unique())
                self._tabs.term.index, self._is_listing = 0, False
            self._show(job, Shown(Look(Use("plot"), Use("to_frame"), source), varied))

        if session.current().what_if is None and not session.jobs.has("Refits"):
            session.start("Refits", work)

    def _show_other_term(self) -> None:
        session = self._session

        def work(job: Job) -> None:
            if (shown := session.current().what_if) is not None:
                self._show(job, shown)

        if not self._is_listing:
            self._tabs.exports.value = ""
            session.start("Drawing", work)

    def _show(self, job: Job, shown: Shown) -> None:
        session, tabs = self._session, self._tabs
        look = replace(shown.look, figure=Use("plot", {"term": tabs.term.value}))
        shown = replace(shown, look=look)
        png = saved(drawn(shown), "png")
        with job.publishing():
            result = session.current()
            notes = session.as_notes(result.fitted, shown.subject.diagnostics, ())
            session.result = replace(result, what_if=shown, what_if_notes=notes)
            tabs.varied.value, tabs.varied_notes.value = png, notes_html(notes)
            tabs.varied_table.value, tabs.exports.value = shown.table_html(), ""
            show(tabs.variation, True)
            show(tabs.term, len(tabs.term.options) > 1)
            session.fill_tab()

    def _withdraw_what_if(self) -> None:
        """It belongs to the values that were listed."""
        session = self._session
        with session.jobs.lock:
            session.jobs.cancel("Refits")
            if session.result is not None and session.result.what_if is not None:
                session.result = replace(session.result, what_if=None, what_if_notes=())
                self._tabs.exports.value = ""
                show(self._tabs.variation, False)
                session.fill_tab()

    def _check(self) -> None:
        session = self._session
        fit = session.current().fit

        def work(job: Job) -> None:
            page = cross_check(fit)._repr_html_()
            with job.publishing():
                self._tabs.checked.value = page

        if not (self._tabs.checked.value or session.jobs.has("Checking in R")):
            session.start("Checking in R", work)
