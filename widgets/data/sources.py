"""Where a table comes from, and the code that would load it again."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import pymissurv
from pymissurv.columns.frames import as_frame
from pymissurv.errors import DataError, Notes
from pymissurv.estimators import ESTIMATORS
from pymissurv.io import read_content
from pymissurv.io.files import read_whole
from pymissurv.io.options import Options

from ..spelling import quoted

_IN_R = "In R: "


@dataclass(frozen=True, eq=False)
class Dataset:
    """`code` assigns `data`. It `stands_alone` if it works in a new notebook."""

    frame: pd.DataFrame
    title: str
    code: str
    stands_alone: bool
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] | None = None  # an example's
    units: Mapping[str, str] = field(default_factory=dict)  # of columns of times, where known


def example(function: str) -> Dataset:
    chosen = ESTIMATORS[function].example
    # Our own constant text, so that the code shown cannot differ from the code run.
    frame = eval(chosen.code, {"pm": pymissurv})
    title, code = f"Example: {chosen.title}", f"data = {chosen.code}"
    return Dataset(frame, title, code, True, (), chosen.settings, chosen.units)


def from_object(data: Any, name: str | None = None) -> Dataset:
    """A copy, so that a later change in the notebook cannot leave the result out of date."""
    if isinstance(data, str | Path):
        return from_path(str(data), Options())
    name = name or next((key for key, x in _variables().items() if x is data), None)
    code = f"data = {name}" if name else "data = ...  # your data frame"
    frame = as_frame(data)
    if not all(isinstance(column, str) for column in frame.columns):
        code += "\ndata = data.rename(columns=str)"
    if not frame.index.is_unique:  # messages and plans name rows by their labels
        frame, code = frame.reset_index(drop=True), code + "\ndata = data.reset_index(drop=True)"
    return Dataset(_with_text_names(frame.copy()), name or "Your data", code, False)


def from_path(written: str, options: Options) -> Dataset:
    path = Path(written.strip().strip("'\"")).expanduser().absolute()
    return from_file(read_whole(path), str(path), options, on_disk=True)


def from_file(content: bytes, name: str, options: Options, *, on_disk: bool = False) -> Dataset:
    notes = Notes()
    frame = _with_text_names(read_content(content, name, options, notes))
    given = "".join(f", {key}={x!r}" for key, x in vars(options).items() if x is not None)
    code = f"data = pm.read_table({quoted(name)}{given})"
    return Dataset(frame, Path(name).name, code, on_disk, notes.texts())


def notebook_tables() -> list[str]:
    names = [
        name
        for name, value in _variables().items()
        if any(kind.__name__ == "DataFrame" for kind in type(value).__mro__)
    ]
    if "rpy2.robjects" in sys.modules:
        in_r = pymissurv.r_bridge.run(
            "as.character(names(Filter(is.data.frame, as.list(globalenv()))))"
        )
        names += [_IN_R + name for name in sorted(in_r)]
    return names


def from_notebook(name: str) -> Dataset:
    if name.startswith(_IN_R):
        own = name.removeprefix(_IN_R)
        frame = pymissurv.r_bridge.run("get(name, globalenv())", name=own)
        code = f'data = pm.r_bridge.run("get(name, globalenv())", name={quoted(own)})'
        return Dataset(as_frame(frame), name, code, False)
    if name not in _variables():
        raise DataError(f"The notebook no longer has '{name}'. Refresh the list.")
    return from_object(_variables()[name], name)


def _variables() -> dict[str, Any]:
    from IPython import get_ipython

    found = getattr(get_ipython(), "user_ns", {})
    return {name: x for name, x in list(found.items()) if not name.startswith("_")}


def _with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The data have several columns named '{name}'. Rename or drop the extras.")
    return frame
