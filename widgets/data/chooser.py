"""Choose a table: an upload, a path, a frame in the notebook, or an example."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as ui

from pymissurv.display.report import table_html
from pymissurv.errors import counted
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
        self, guard: Guard, use: Callable[[Dataset, bool], None], use_example: Callable[[], None]
    ) -> None:
        self._guard, self._use = guard, use
        self._read_file: Callable[[Options], Dataset] | None = None
        self._is_in_use = False  # whether that file has been read, with some options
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
        self.summary.value = f"<b>{plain(dataset.title)}</b>. {size}.{notes}"
        self.preview.value = table_html(frame.iloc[:5, :30].reset_index(drop=True).astype(str))

    def _uploaded(self) -> None:
        if self.upload.value:
            file: Any = self.upload.value[0]
            self.upload.value = ()
            self._open(partial(sources.from_file, bytes(file["content"]), file["name"]))

    def _path_typed(self) -> None:
        if self.path.value.strip():
            self._open(partial(sources.from_path, self.path.value))

    def _open(self, read_file: Callable[[Options], Dataset]) -> None:
        self.forget_file()
        self._read_file = read_file
        self._read()

    def _table_chosen(self) -> None:
        if self.tables.value is not None:
            self.forget_file()
            self._use(sources.from_notebook(self.tables.value), False)

    def _read(self) -> None:
        if self._read_file is None:
            return
        for option in self.options.values():
            option.want(False)
        given = {k: x.box.value.replace("\\t", "\t") or None for k, x in self.options.items()}
        if given["header_row"]:
            given["header_row"] = one_number(given["header_row"], _OPTIONS["header_row"])
        if given["skip_rows"]:
            given["skip_rows"] = row_numbers(numbers(given["skip_rows"], _OPTIONS["skip_rows"]))
        try:
            dataset = self._read_file(Options(**given))
        except ValueError:
            self.fold.selected_index = 0
            raise
        is_same_file, self._is_in_use = self._is_in_use, True
        self._use(dataset, is_same_file)
