"""Turn a call into a result on the screen, and mark it when it is out of date."""

import time
from collections.abc import Callable
from dataclasses import replace

import ipywidgets as ui

from pymissurv.columns.arguments import as_count
from pymissurv.errors import DataError, Withheld, counted, quietly
from pymissurv.estimators import ESTIMATORS
from pymissurv.r_bridge import RError, cross_check
from pymissurv.results.fit import Fit
from pymissurv.results.sensitivity import sensitivity_analysis
from pymissurv.results.view import FitView

from .controls.base import Incomplete, one_number
from .data.sources import Dataset
from .jobs import Job, Jobs
from .outputs import exports
from .outputs.calls import Call
from .outputs.drawing import Picture, rendered
from .outputs.look import Look
from .outputs.result import Result
from .parts import numbers, plain, row, show, styled, text
from .status import Status
from .tabs import VARIED, Tabs

_PREVIEW_SHARE = 0.25  # of a bootstrap's time may go on drawing its band
_FEWEST_TO_PREVIEW = 10


class Session:
    """`result` is None whenever the screen does not match the controls."""

    def __init__(
        self, run: Callable[[], None], explain: Callable[[str, bool], str], *, background: bool
    ) -> None:
        """`explain` rewords a message. Its second argument says whether that stops the fit."""
        self.jobs, self._explain = Jobs(self.fail, self._idle, background=background), explain
        self.result: Result | None = None
        self.faults: list[Exception] = []
        self._pinned: Result | None = None
        self._latest_look = self._drawn_look = 0  # these count changes to the pin and the labels
        self._picture, self._png = Picture(), b""
        self.status = Status(self.guard(run), self.guard(self.cancel))
        self.tabs = tabs = Tabs(self.guard(self.redraw))
        tabs.pin.on_click(self.guard(self.pin))
        tabs.bootstrap.on_click(self.guard(self.bootstrap))
        tabs.vary.on_click(self.guard(self.vary))
        tabs.cross_check.on_click(self.guard(self.check))
        tabs.term.observe(self.guard(self.draw_variation), "value")
        tabs.view.observe(self.guard(self.fill_tab), "selected_index")
        self.image = styled(ui.Image(format="png"), "figure")
        self.table = text("", "table", "paper")
        self.reading, self.notes = text("", "reading"), text("", "notes")
        main = row(self.image, self.table, name="outputs")
        self.shown = styled(ui.VBox([main, self.reading, self.notes, self.tabs.view]), "shown")
        show(self.shown, False)

    def guard(self, action: Callable[[], object]) -> Callable[..., None]:
        """An exception in a callback would otherwise vanish."""

        def guarded(*_: object) -> None:
            try:
                action()
            except Exception as error:
                self.fail(error)

        return guarded

    def fail(self, error: Exception) -> None:
        if isinstance(error, DataError | ImportError | RError):
            words = self._explain(str(error), True)
        else:
            self.faults.append(error)
            words = f"This is a fault in pymissurv, and not in your data: {error!r}"
        self.status.say(words, "stale" if isinstance(error, Incomplete) else "error")

    def outdate(self, words: str = "") -> None:
        with self.jobs.lock:
            self.jobs.cancel()
            self.result = None
            self.shown.add_class("pm-outdated")
            self.tabs.outdate()
            if words:
                self.status.say(words, "stale")

    def forget(self, words: str) -> None:
        """For a new table, on whose axes the old curves would mean nothing."""
        self.outdate(words)
        self._set_pinned(None)
        self.tabs.styling.forget()
        show(self.shown, False)

    def fit(self, dataset: Dataset, call: Call) -> None:
        def work(job: Job) -> None:
            running = {"progress": self.status.reporter(job), "cancel": job.cancel}
            with quietly() as warnings:
                fit = call.run(dataset.frame, **(running if samples else {}))
            self._publish(job, Result(dataset, call, fit, tuple(warnings)))

        samples = ESTIMATORS[call.function].samples
        self._start("Sampling" if samples else "Fitting", work)

    def cancel(self) -> None:
        with self.jobs.lock:
            self.jobs.cancel()
            self._restore()
            if self.result is None:
                show(self.status.run, True)
                self.status.say("Cancelled. Press Run to fit.", "stale")
            else:
                self.status.say("Cancelled. The fit shown is unchanged.", "current")
                # These may have been waiting behind the job that was cancelled.
                self._catch_up()

    def pin(self) -> None:
        with self.jobs.lock:
            self._set_pinned(None if self._pinned else self._current())
        self.redraw()

    def redraw(self) -> None:
        with self.jobs.lock:
            self._latest_look += 1
            self.tabs.exports.value = ""
        if self.result is not None:
            self._start("Drawing", lambda job: self._publish(job, self._current()))

    def bootstrap(self) -> None:
        result = self._current()
        n = as_count(one_number(self.tabs.replicates.value, "Replicates"), "Replicates", minimum=2)
        seed = one_number(self.tabs.seed.value, "Seed")

        def work(job: Job) -> None:
            due, done, report = 0.0, 0, self.status.reporter(job)

            def progress(count: int, total: int) -> None:
                nonlocal done
                report(done := count, total)

            def preview(so_far: Callable[[], Fit]) -> None:
                nonlocal due
                if (start := time.monotonic()) > due and done >= _FEWEST_TO_PREVIEW:
                    partial = so_far()
                    if FitView(partial).n_replicates > 1:
                        png = self._picture.draw(replace(result, fit=partial))
                        with job.publishing():
                            self.image.value = png
                            self.reading.value = plain(
                                f"The band so far, from {done:,} replicates."
                            )
                    due = start + (time.monotonic() - start) / _PREVIEW_SHARE

            with quietly() as warned:
                fit = FitView(result.fit).bootstrap(n, seed, progress, job.cancel, preview)
            # Those of an earlier bootstrap, or of a preview, no longer hold.
            warnings = tuple(x for x in (*result.warnings, *warned) if x in fit.diagnostics)
            call = replace(result.call, bootstrap=(n, seed))
            self._publish(job, replace(result, call=call, fit=fit, warnings=warnings))

        self._start("Bootstrap", work)

    def vary(self) -> None:
        result, tabs = self._current(), self.tabs
        typed = {
            name: tabs.grids[name].value for name in ESTIMATORS[result.call.function].accuracies
        }
        grid = {name: numbers(x, VARIED[name]) for name, x in typed.items() if x.strip()}
        if sum(len(values) > 1 for values in grid.values()) > 2:
            raise Incomplete("Under “What if?”, list several values in at most two of the boxes.")

        def work(job: Job) -> None:
            progress = self.status.reporter(job)
            varied = sensitivity_analysis(result.fit, progress=progress, cancel=job.cancel, **grid)  # type: ignore[arg-type]
            with job.publishing():
                tabs.variation = None
                tabs.term.options = list(varied.to_frame()["term"].unique())
                tabs.term.index, tabs.variation = 0, varied
                tabs.varied_notes.value = "".join(f"<p>{plain(x)}</p>" for x in varied.diagnostics)
                self.draw_variation()

        self._start("Refits", work)

    def draw_variation(self) -> None:
        tabs = self.tabs
        if (varied := tabs.variation) is None:
            return

        def work(job: Job) -> None:
            png = rendered(lambda ax: varied.plot(ax, term=tabs.term.value), "png")
            with job.publishing():
                tabs.varied.value = png
                show(tabs.varied, True)
                show(tabs.term, len(tabs.term.options) > 1)

        self._start("Drawing", work)

    def check(self) -> None:
        fit = self._current().fit

        def work(job: Job) -> None:
            page = cross_check(fit)._repr_html_()
            with job.publishing():
                self.tabs.checked.value = page

        self._start("Checking in R", work)

    def fill_tab(self) -> None:
        """Files and methods are made only while their tab is open, since they outlast a fit."""
        tabs = self.tabs
        makers = {
            "Export": (tabs.exports, exports.page),
            "Methods": (tabs.methods, Result.methods_html),
        }
        if self.result is None or tabs.title not in makers:
            return
        widget, make = makers[tabs.title]

        def work(job: Job) -> None:
            if self.result is not None and self._is_drawn and not widget.value:
                page = make(self.result)
                with job.publishing():
                    widget.value = page if self._is_drawn else ""

        if not widget.value:
            self._start("Writing", work)

    @property
    def _is_drawn(self) -> bool:
        return self._drawn_look == self._latest_look

    def _set_pinned(self, result: Result | None) -> None:
        self._pinned = result
        self.tabs.pin.description = "Unpin" if result else "Pin this fit"
        self.tabs.pinned.value = result.details_html("Pinned. ") if result else ""

    def _current(self) -> Result:
        if self.result is None:
            raise Incomplete("There is no current fit. Finish the settings, and press Run.")
        return self.result

    def _start(self, title: str, work: Callable[[Job], object]) -> None:
        def announced(job: Job) -> None:
            with job.publishing():
                self.status.say(f"{title}…", "busy")
            work(job)

        self.status.say(f"{title}…", "busy")
        self.jobs.submit(title, announced)

    def _drawn(self, job: Job, result: Result) -> tuple[Result, bytes, str]:
        """The picture goes up at once, still marked as outdated, while the tables are made."""
        png = self._picture.draw(result)
        with job.publishing():
            self.image.value = png
        return result, png, result.table_html()

    def _publish(self, job: Job, result: Result) -> None:
        look = self._latest_look
        result = replace(result, pinned=self._pinned.fit.curve if self._pinned else None)
        with quietly() as of_look:
            try:
                chosen = self.tabs.styling.look(result.fit, result.call.unit)
                result, png, table = self._drawn(job, replace(result, look=chosen))
            except DataError as error:  # a label that cannot be used does not cost the fit
                result, png, table = self._drawn(job, replace(result, look=Look()))
                of_look.append(Withheld(f"The choices under “Labels” were not used. {error}"))
        warnings = dict.fromkeys([*result.call.cautions, *result.warnings, *of_look])
        notes = {**warnings, **dict.fromkeys(result.report.notes)}
        reading, details = result.reading(), result.details_html()
        with job.publishing():
            shown = tuple((self._explain(x, False), x in warnings) for x in notes)
            self.result = result = replace(result, notes=shown)
            self._png = png
            self.table.value, self.reading.value = table, plain(reading)
            self.notes.value, self.tabs.exports.value = result.notes_html(), ""
            self.tabs.tables.value, self.tabs.methods.value = details, ""
            self.tabs.offer(ESTIMATORS[result.call.function], dict(result.call.options))
            self.tabs.styling.offer(result.fit)
            self.shown.remove_class("pm-outdated")
            show(self.shown, True)
            self._drawn_look = look
            self._catch_up()

    def _catch_up(self) -> None:
        if self._is_drawn:
            self.fill_tab()
        else:
            self.redraw()

    def _restore(self) -> None:
        """Take away the band of a bootstrap that did not finish."""
        if self.result is not None and bytes(self.image.value) != self._png:
            self.image.value, self.reading.value = self._png, plain(self.result.reading())

    def _idle(self) -> None:
        self._restore()
        if self.status.kind != "busy":
            return
        if self.result is None:
            self.status.say("Stopped.", "stale")
        elif cautions := self.result.call.cautions:
            self.status.say(" ".join(cautions), "stale")
        elif count := sum(is_warning for _, is_warning in self.result.notes):
            self.status.say(f"Up to date, with {counted(count, 'warning')} below.", "stale")
        else:
            notes = f", with {counted(len(self.result.notes), 'note')} below"
            self.status.say(f"Up to date{notes * bool(self.result.notes)}.", "current")
