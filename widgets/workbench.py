"""The workbench: a question, a table, a panel of controls, and the result."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as ui

from pymissurv.columns.arguments import check_choice
from pymissurv.errors import DataError
from pymissurv.estimators import ESTIMATORS
from pymissurv.results.fit import Fit

from .actions import Actions
from .data import sources
from .data.chooser import Chooser
from .data.guesses import Guesses
from .data.sources import Dataset
from .outputs import code
from .outputs.calls import Call
from .outputs.result import Result
from .panel import Panel
from .parts import close_all, row, show, styled, text
from .planner import Planner
from .session import Session
from .status import Offers

_MOSTLY = 0.75  # a table with this share of the last one's columns is a corrected copy of it


class Workbench(ui.VBox):  # type: ignore[misc]
    """The widget that `pymissurv.workbench` returns."""

    def __init__(
        self, data: Any = None, *, method: str | None = None, background: bool = True
    ) -> None:
        if method is not None:
            check_choice(method, "method", ESTIMATORS)
        self._dataset = None if data is None else sources.from_object(data)
        self._panels: dict[str, Panel] = {}
        self._earlier: dict[str, Panel] = {}  # closed, and kept for their settings
        self._of_this_file: set[str] = set()  # those made for an earlier reading of the same file
        self._last: Dataset | None = None  # put away, for a table that has yet to be read
        session = Session(self._run, self._explain, self._advise, background=background)
        self._session, self._actions = session, Actions(session)
        self._data = Chooser(session.guard, self._put_away, self._use, self._use_example)
        self._is_unread = False
        self._planner, self._step = Planner(session.guard, self._explain), ui.VBox()
        parts = [session.status.view, session.status.offers.view, session.shown, self._planner.view]
        results = styled(ui.VBox(parts), "results")
        problems = [(each.title, name) for name, each in ESTIMATORS.items()]
        self._question = styled(ui.ToggleButtons(options=problems, value=None), "question")
        self._question.observe(session.guard(self._open_panel), "value")
        self._about, self._controls = text("", "about"), styled(ui.VBox(), "controls")
        style = (Path(__file__).parent / "style.css").read_text(encoding="utf-8")
        super().__init__(
            [
                text(f"<style>{style}</style>What is wrong with your data?", "heading"),
                self._question,
                self._about,
                self._data.view,
                self._step,
                row(self._controls, results, name="main"),
            ]
        )
        styled(self, "workbench")
        show(self._controls, False)
        session.outdate("Choose one of the answers above. With no data, it opens an example.")
        if self._dataset is not None:
            self._data.describe(self._dataset)
            session.outdate("Choose one of the answers above.")
        self._question.value = method

    @property
    def fit(self) -> Fit:
        """The result that matches the controls. It waits for a fit or bootstrap that is running."""
        return self._result().fit

    @property
    def python_code(self) -> str:
        """Python that reproduces `fit`."""
        return code.python_code(self._result())

    @property
    def r_code(self) -> str:
        """R that reproduces `fit`, from the download data.rds."""
        return code.r_code(self._result())

    def close(self) -> None:
        """Stop any job, and free the widgets."""
        if hasattr(self, "_controls") and self.comm is not None:
            self._session.jobs.cancel()
            for panel in self._panels.values():
                panel.close()
            close_all([self])

    def __repr__(self) -> str:
        return "<pymissurv workbench: run this cell in a live notebook to use it>"

    def _result(self) -> Result:
        session = self._session
        session.jobs.wait()
        if session.faults:
            raise session.faults.pop()
        if session.result is None:
            raise DataError(f"The workbench has no current fit. It says: {session.status.words}")
        return session.result

    @property
    def _panel(self) -> Panel:
        return self._panels[self._question.value]

    def _use_example(self) -> None:
        self._data.forget_file()
        if self._question.value is None:
            self._question.index = 0
        self._use(sources.example(self._question.value))

    def _put_away(self) -> None:
        """Before another table is read, so that nothing of this one is current if that fails."""
        self._session.outdate("Reading…")
        self._planner.withdraw()
        old, self._panels, self._is_unread = self._panels, {}, True
        self._last, self._dataset = self._dataset or self._last, None
        self._earlier |= old
        self._of_this_file |= old.keys()
        self._step.children = self._controls.children = []
        show(self._controls, False)
        for panel in old.values():
            panel.close()

    def _use(self, dataset: Dataset, is_same_file: bool = False) -> None:
        self._put_away()
        before, self._last, self._dataset, self._is_unread = self._last, None, dataset, False
        self._data.describe(dataset)
        # An example's settings say nothing about the user's own data.
        if before is None or before.settings is not None or dataset.settings is not None:
            self._earlier, is_same_file = {}, False
        else:
            shared = before.frame.columns.isin(dataset.frame.columns).mean()
            is_same_file |= before.title == dataset.title or bool(shared >= _MOSTLY)
        if not is_same_file:
            self._of_this_file = set()
        self._session.forget("Choose one of the answers above.", labels=not is_same_file)
        if self._question.value is not None:
            self._show_panel(dataset)

    def _open_panel(self) -> None:
        self._about.value = ESTIMATORS[self._question.value].about
        if self._is_unread:  # the message that says why stays
            return
        if self._dataset is None or self._dataset.settings is not None:
            self._use_example()
        else:
            self._show_panel(self._dataset)

    def _show_panel(self, dataset: Dataset) -> None:
        self._session.outdate()
        name = self._question.value
        settings: Mapping[str, Any] = {}
        if name not in self._panels:
            guesses = Guesses(dataset.frame, dataset.units)
            panel = Panel(ESTIMATORS[name], guesses, self._session.guard(self._changed))
            panel.reading_view.selected_index = 0 if dataset.settings is None else None
            if name in self._earlier:
                panel.take_settings(self._earlier[name], of_same_file=name in self._of_this_file)
            self._panels[name], settings = panel, dataset.settings or {}
        # A slider that is set while the browser is still making it can spring back.
        self._panel.set(settings)
        self._step.children = [self._panel.reading_view]
        self._controls.children = [self._panel.model.view]
        show(self._controls, True)

    def _explain(self, message: str, is_blocking: bool) -> str:
        words = self._data.explain(message, is_blocking=is_blocking)
        panel = self._panels.get(self._question.value)
        return words if panel is None else panel.explain(words, is_blocking=is_blocking)

    def _advise(self, messages: list[str]) -> Offers:
        if (panel := self._panels.get(self._question.value)) is None:
            return {}
        advice = (each for message in messages for each in panel.advice(message).items())
        return {words: self._session.guard(partial(panel.set, x)) for words, x in advice}

    def _changed(self) -> None:
        session, call = self._session, self._call()
        if self._panel.waits_for_run:
            session.outdate("This fit takes a while. Press Run when the settings are right.")
            show(session.status.run, True)
        else:
            self._fit(call)

    def _run(self) -> None:
        if self._session.status.run.layout.display != "none":  # or else it was a second click
            self._fit(self._call())

    def _call(self) -> Call:
        assert self._dataset is not None
        self._session.outdate()
        self._planner.withdraw()
        call = self._panel.call()
        call = replace(call, cautions=tuple(self._explain(x, False) for x in call.cautions))
        if call.function == "validation_ph":
            self._planner.offer(self._dataset, call)
        return call

    def _fit(self, call: Call) -> None:
        assert self._dataset is not None
        self._session.fit(self._dataset, call)
