"""Turn a call into a result on the screen, and mark it when it is out of date."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import ipywidgets as ui

from pymissurv.errors import DataError, Withheld, collecting_names, counted, quietly
from pymissurv.estimators import ESTIMATORS
from pymissurv.r_bridge import RError

from .controls.base import Incomplete
from .data.sources import Dataset
from .figures import FIGURES, Choices, usual_kind
from .jobs import Job, Jobs
from .outputs import exports
from .outputs.calls import Call
from .outputs.drawing import Picture
from .outputs.look import Look
from .outputs.result import Fitted, Note, Result, notes_html
from .outputs.shown import Shown
from .parts import plain, row, show, styled, text
from .status import OfferRow, Offers, Status
from .tabs import Tabs


class Session:
    """A result belongs to the table and the choices that made it. Whatever changes either must
    first `outdate` it. So `result` is None whenever the screen does not match the controls.
    """

    def __init__(
        self,
        run: Callable[[], None],
        explain: Callable[[str, bool], str],
        advise: Callable[[list[str]], Offers],
        *,
        background: bool,
    ) -> None:
        """`explain` rewords a message. Its second argument says whether that stops the fit.
        `advise` gives the changes that some messages advise, which the controls can make.
        """
        self.jobs = Jobs(self.fail, self._idle, background=background)
        self._explain, self._advise = explain, advise
        self.result: Result | None = None
        self.faults: list[Exception] = []
        self._pinned: Fitted | None = None
        self._latest_look = self._drawn_look = 0  # these count changes to the pin and the labels
        self.picture, self._png = Picture(), b""
        self.status = Status(self.guard(run), self.guard(self.cancel))
        self.tabs = tabs = Tabs(self.guard(self.redraw))
        tabs.pin.on_click(self.guard(self.pin))
        tabs.view.observe(self.guard(self.fill_tab), "selected_index")
        tabs.with_ids.observe(self.guard(self.redraw), "value")
        self.image = styled(ui.Image(format="png"), "figure")
        self.table = text("", "table", "paper")
        self.reading, self.notes = text("", "reading"), text("", "notes")
        main = row(self.image, self.table, name="outputs")
        self.offers = OfferRow()
        parts = [main, self.reading, self.notes, self.offers.view, self.tabs.view]
        self.shown = styled(ui.VBox(parts), "shown")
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
            if self.result is None:
                self.status.offers.offer(self._advise([str(error)]))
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
            self.status.offers.offer({})
            self.offers.offer({})
            show(self.status.run, False)
            if words:
                self.status.say(words, "stale")

    def forget(self, words: str, *, labels: bool) -> None:
        """For a new table, on whose axes the old curves would mean nothing."""
        self.outdate(words)
        self._set_pinned(None)
        if labels:
            self.tabs.styling.forget()
        show(self.shown, False)

    def fit(self, dataset: Dataset, call: Call) -> None:
        estimator = ESTIMATORS[call.function]

        def work(job: Job) -> None:
            running = {"progress": self.status.reporter(job), "cancel": job.cancel}
            running = {name: x for name, x in running.items() if name in estimator.arguments}
            named: dict[str, str] = {}
            with quietly() as warnings, collecting_names(named):
                fit = call.run(dataset.frame, **running)
            self.publish(job, Fitted(dataset, call, fit, tuple(warnings), named))

        is_imputed = call.options.get("missing") == "impute"
        self.start(
            "Sampling" if estimator.samples else "Imputing" if is_imputed else "Fitting", work
        )

    def cancel(self) -> None:
        with self.jobs.lock:
            if self.status.kind != "busy":  # a second click, or one that came too late
                return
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
            self._set_pinned(None if self._pinned else self.current().fitted)
        self.redraw()

    def redraw(self) -> None:
        with self.jobs.lock:
            self._latest_look += 1
            self.tabs.exports.value = ""

        def work(job: Job) -> None:
            if not self._is_drawn:  # several changes may have waited, and one job draws them all
                self.publish(job, self.current().fitted)

        if self.result is not None:
            self.start("Drawing", work)

    def fill_tab(self) -> None:
        """Files and methods are made only while their tab is open, since they outlast a fit."""
        tabs = self.tabs
        makers: dict[str, tuple[ui.HTML, Callable[[Result], str]]] = {
            "Export": (tabs.exports, lambda x: exports.page(x, with_ids=tabs.with_ids.value)),
            "Methods": (tabs.methods, lambda x: x.fitted.methods_html()),
        }
        if self.result is None or tabs.title not in makers:
            return
        widget, make = makers[tabs.title]

        def work(job: Job) -> None:
            if (result := self.result) is not None and self._is_drawn and not widget.value:
                page = make(result)
                with job.publishing():
                    widget.value = page if self._is_drawn and result is self.result else ""

        if not widget.value:
            self.start("Writing", work)

    def current(self) -> Result:
        if self.result is None:
            raise Incomplete("There is no current fit. Finish the settings, and press Run.")
        return self.result

    def start(self, title: str, work: Callable[[Job], object]) -> None:
        def announced(job: Job) -> None:
            with job.publishing():
                self.status.say(f"{title}…", "busy")
            work(job)

        self.status.say(f"{title}…", "busy")
        self.jobs.submit(title, announced)

    def as_notes(
        self, fitted: Fitted, texts: Iterable[str], warned: Iterable[str]
    ) -> tuple[Note, ...]:
        """Those about members that only code can see are left out, unless they are warnings."""
        warnings = dict.fromkeys(warned)
        kept = {**warnings, **dict.fromkeys(x for x in texts if "`params`" not in x)}
        return tuple(
            Note(self._explain(x, False), self._explain(fitted.anonymous(x), False), x in warnings)
            for x in kept
        )

    def publish(self, job: Job, fitted: Fitted) -> None:
        with job.publishing():
            look, chosen = self._latest_look, self.tabs.styling.offer(fitted)
        with quietly() as of_look, collecting_names(fitted.named):
            try:
                result, png, table = self._drawn(job, fitted, FIGURES[chosen.kind].look(chosen))
            except DataError as error:  # a label that cannot be used does not cost the fit
                result, png, table = self._drawn(job, fitted, _usual_look(chosen))
                of_look.insert(0, Withheld(f"The choices under “Figure” were not used. {error}"))
        subject, reading = result.main.subject, result.reading()
        texts = [*fitted.report.notes, *(() if subject is fitted.fit else subject.diagnostics)]
        warnings, details = [*fitted.call.cautions, *fitted.warnings, *of_look], fitted.details_html
        with job.publishing():
            result = replace(result, notes=self.as_notes(fitted, texts, warnings))
            if (before := self.result) is not None and before.call.options == result.call.options:
                result = replace(result, what_if=before.what_if, what_if_notes=before.what_if_notes)
            self.result, self._png = result, png
            self.table.value, self.reading.value = table, plain(reading)
            self.notes.value, self.tabs.exports.value = notes_html(result.notes), ""
            self.tabs.tables.value, self.tabs.methods.value = details, ""
            self.tabs.offer(fitted)
            self.offers.offer(self._advise([*warnings, *texts]))
            self.shown.remove_class("pm-outdated")
            show(self.shown, True)
            self._drawn_look = look
            self._catch_up()

    def _drawn(self, job: Job, fitted: Fitted, look: Look) -> tuple[Result, bytes, str]:
        """The picture goes up at once, still marked as outdated, while the tables are made."""
        subject, before = fitted.fit, self.result
        if look.source is not None:
            is_made = before and before.fitted is fitted and before.main.look.source == look.source
            subject = before.main.subject if before and is_made else look.source(subject)
        pinned = None if look.about else self._pinned  # only a figure of curves can have it
        if pinned is not None and pinned.call.unit != fitted.call.unit:
            raise DataError("The pinned fit has another unit of time. Unpin it, under “Details”.")
        result = Result(fitted, Shown(look, subject, pinned.fit if pinned else None), pinned)
        png = self.picture.draw(result.main)
        with job.publishing():
            self.image.value = png
        return result, png, result.table_html()

    @property
    def _is_drawn(self) -> bool:
        return self._drawn_look == self._latest_look

    def _set_pinned(self, fitted: Fitted | None) -> None:
        self._pinned = fitted
        self.tabs.pin.description = "Unpin" if fitted else "Pin this fit"
        self.tabs.pinned.value = f"<p><b>Pinned</b></p>{fitted.details_html}" if fitted else ""

    def _catch_up(self) -> None:
        if self._is_drawn:
            self.fill_tab()
        else:
            self.redraw()

    def _restore(self) -> None:
        """Take away the picture of a job that did not finish."""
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
        elif count := sum(each.is_warning for each in self.result.notes):
            self.status.say(f"Up to date, with {counted(count, 'warning')} below.", "stale")
        else:
            notes = f", with {counted(len(self.result.notes), 'note')} below"
            self.status.say(f"Up to date{notes * bool(self.result.notes)}.", "current")


def _usual_look(chosen: Choices) -> Look:
    kind, blank = usual_kind(chosen.fit), {"naive": True, "times": "", "end": ""}
    return FIGURES[kind].look(replace(chosen, kind=kind, values=blank))
