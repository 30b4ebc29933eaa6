"""Choose a table: an upload, a path, a frame in the notebook, or an example."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as ui

from pymissurv.display.report import table_html
from pymissurv.errors import DataError, counted
from pymissurv.io.options import Options, row_numbers

from ..controls.base import Typed, as_written, one_number
from ..launcher import UPLOAD_LIMIT
from ..messages import reworded
from ..parts import Guard, button, close_all, numbers, plain, row, styled, text
from . import sources
from .sources import Dataset

_OPTIONS = {
    "sheet": "Sheet or table",
    "encoding": "Encoding",
    "separator": "Separator",
    "decimal": "Decimal mark",
    "date_format": "Date format",
    "header_row": "Row of names",
    "skip_rows": "Rows to skip",
}


def _limit() -> str:
    return os.environ.get(UPLOAD_LIMIT, "10")


class Chooser:
    def __init__(
        self,
        guard: Guard,
        put_away: Callable[[], None],
        use: Callable[[Dataset, bool], None],
        use_example: Callable[[], None],
    ) -> None:
        """It calls `put_away` before it tries to read a table, and `use` if it can."""
        self._guard, self._put_away, self._use = guard, put_away, use
        self._read_file: Callable[[Options], Dataset] | None = None
        self._name = ""  # of that file
        self._is_in_use = False  # whether it has been read, with some options
        self.upload_slot, self.summary = ui.Box(), text("", "summary")
        self.path = styled(
            ui.Text(placeholder=f"or, over {_limit()} MiB, type a path", continuous_update=False),
            "path",
        )
        self.path.observe(guard(self._path_typed), "value")
        self.tables = styled(ui.Dropdown(), "tables")
        self.tables.observe(guard(self._table_chosen), "value")
        self.options = {
            name: Typed(name, label, "detected", as_written) for name, label in _OPTIONS.items()
        }
        for option in self.options.values():
            option.box.observe(guard(self._read), "value")
        self.preview = text("", "table")
        details = ui.VBox(
            [
                self.preview,
                row(*(option.view for option in self.options.values()), name="tight"),
                text(
                    plain(
                        f"An upload over {_limit()} MiB fails without a word. Then press Reset, "
                        "and type the file's path."
                    ),
                    "hint",
                ),
            ]
        )
        self.fold = styled(
            ui.Accordion([details], titles=["First rows, and how files are read"]), "fold"
        )
        choices = row(
            self.upload_slot,
            self.path,
            self.tables,
            button("Example", "example", guard(use_example)),
            button("Reset", "reset", guard(self.reset)),
        )
        self.view = ui.VBox([choices, self.summary, self.fold])
        self.reset()

    def reset(self) -> None:
        """A new upload button, since one that has failed stays dead; and a new list of frames."""
        close_all(self.upload_slot.children)
        self.upload = styled(ui.FileUpload(description="Upload"), "upload")
        self.upload.observe(self._guard(self._uploaded), "value")
        self.upload_slot.children = [self.upload]
        names = sources.notebook_tables()
        self.tables.options = [("or a frame in this notebook", None), *((x, x) for x in names)]
        self.tables.index = 0

    def forget_file(self) -> None:
        """Its options are folded away, and would act unseen on the next file."""
        had_file, self._read_file, self._is_in_use = self._read_file is not None, None, False
        self._name = ""
        for option in self.options.values() if had_file else ():
            option.box.value = ""

    def explain(self, message: str, *, is_blocking: bool) -> str:
        """Reword it, and if it names one of the options for files, open them."""
        words, named = reworded(message, self.options)
        if is_blocking:
            for option in self.options.values():
                option.want(option in named)
            if named:
                self.fold.selected_index = 0
        return words

    def describe(self, dataset: Dataset) -> None:
        frame = dataset.frame
        size = f"{counted(len(frame), 'row')}, {counted(frame.shape[1], 'column')}"
        notes = "".join(f"<br>{plain(self.explain(x, is_blocking=False))}" for x in dataset.notes)
        typed = (f"{x.label}: {x.box.value}" for x in self.options.values() if x.box.value)
        options = plain("".join(f" {each}." for each in typed if self._read_file))
        self.summary.value = f"<b>{plain(dataset.title)}</b>. {size}.{options}{notes}"
        self.preview.value = table_html(frame.iloc[:5, :30].reset_index(drop=True).astype(str))

    def _uploaded(self) -> None:
        if self.upload.value:
            file: Any = self.upload.value[0]
            self.upload.value = ()
            self.path.value, self.tables.index = "", 0
            read = partial(sources.from_file, bytes(file["content"]), file["name"])
            self._open(file["name"], read)

    def _path_typed(self) -> None:
        if written := self.path.value.strip():
            self.tables.index = 0
            self._open(written, partial(sources.from_path, written))

    def _open(self, name: str, read_file: Callable[[Options], Dataset]) -> None:
        """The last file's options are kept for a new copy of it, or if this one needs them."""
        typed = {x: x.box.value for x in self.options.values() if x.box.value}
        self._start_reading(name)
        if name != self._name and self._read_file is not None:
            is_needed = typed and not _reads(read_file, Options) and _reads(read_file, self._given)
            if not is_needed:
                self.forget_file()
        self._name, self._read_file, self._is_in_use = name, read_file, False
        self._read()

    def _table_chosen(self) -> None:
        if self.tables.value is not None:
            self.forget_file()
            self.path.value = ""
            self._start_reading(self.tables.value)
            self._use(sources.from_notebook(self.tables.value), False)

    def _start_reading(self, name: str) -> None:
        self._put_away()
        self.summary.value, self.preview.value = f"<b>{plain(name)}</b> has not been read.", ""

    def _given(self) -> Options:
        given: Any = {k: x.box.value.replace("\\t", "\t") or None for k, x in self.options.items()}
        if given["header_row"]:
            given["header_row"] = one_number(given["header_row"], _OPTIONS["header_row"])
        if given["skip_rows"]:
            given["skip_rows"] = row_numbers(numbers(given["skip_rows"], _OPTIONS["skip_rows"]))
        return Options(**given)

    def _read(self) -> None:
        if self._read_file is None:
            return
        self._start_reading(self._name)
        for option in self.options.values():
            option.want(False)
        try:
            dataset = self._read_file(self._given())
        except ValueError:
            if any(option.box.value for option in self.options.values()):  # they may be the cause
                self.fold.selected_index = 0
            raise
        is_same_file, self._is_in_use = self._is_in_use, True
        self._use(dataset, is_same_file)


def _reads(read_file: Callable[[Options], Dataset], options: Callable[[], Options]) -> bool:
    try:
        read_file(options())
    except DataError:
        return False
    return True
