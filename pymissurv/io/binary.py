"""Read the formats of Excel, Stata, SAS, SPSS, Parquet and R, through their libraries."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from pyarrow.types import is_integer

from pymissurv.columns.file_rows import remember_file_rows
from pymissurv.columns.labels import label
from pymissurv.columns.precision import has_lost_digits, widened
from pymissurv.columns.tidy import tidy, without_missing_levels
from pymissurv.errors import DataError, FileWarning, Notes, first_few, missing_extra
from pymissurv.io.cells import by_format
from pymissurv.io.files import check_cells
from pymissurv.io.options import Options
from pymissurv.io.time_formats import SAS_FORMATS, SPSS_FORMATS, with_time_type
from pymissurv.io.workbook import read_workbook

Reader = Callable[[bytes, str, Options, Notes], pd.DataFrame]

_SAS_MARK = bytes(12) + bytes.fromhex("c2ea8160b31411cf")
_NOT_TABLES = {
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF.{4}WEBP|BM.{4}\x00{4}",
    "a picture or a film": rb"\x00\x00..ftyp",
    "a PDF": rb"%PDF-",
}


def reader_for(content: bytes, name: str) -> Reader | None:
    """Go by what the file begins with, since its extension is often wrong."""
    formats: list[tuple[bytes, str, Reader]] = [
        (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "an Excel workbook", read_workbook),
        (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "a Stata file", _stata),
        (rb"\$FL[23]", "an SPSS file", partial(_readstat, "read_sav")),
        (re.escape(_SAS_MARK), "a SAS file", partial(_readstat, "read_sas7bdat")),
        (rb"HEADER RECORD\*{7}LIB", "a SAS transport file", partial(_readstat, "read_xport")),
        (rb"PAR1[\x00-\x1f]", "a Parquet file", _parquet),
        (rb"RD[XAB][23]\r?\n|[XB]\n\x00|B\n[\x02\x03]|A\r?\n[23]\r?\n\d{6}", "an R file", _r),
    ]
    for mark, kind, reader in formats:
        if re.match(mark, content[:40]):
            return partial(_guarded, kind, reader)
    for kind, mark in _NOT_TABLES.items():
        if re.match(mark, content[:40], re.DOTALL):
            raise DataError(
                f"{name} is {kind}, and not a table of data. Ask for the table itself, as a CSV or "
                "an Excel file."
            )
    return None


def _guarded(
    kind: str, reader: Reader, content: bytes, name: str, options: Options, notes: Notes
) -> pd.DataFrame:
    try:
        frame = reader(content, name, options, notes)
        if reader is read_workbook:
            return frame
        return _finished(frame, name, options, reader is not _r)
    except (DataError, ImportError):
        raise
    except Exception as error:  # each library has errors of its own
        raise DataError(
            f"{name} begins like {kind}, but cannot be read ({error}). It may be damaged, have a "
            "password, or hold a column of a rare type. Save it again, or as CSV."
        ) from error


def _finished(frame: pd.DataFrame, name: str, options: Options, from_one: bool) -> pd.DataFrame:
    """For the formats whose columns have types already. R's frames have row names of their own."""
    if options.skip_rows:
        raise DataError(f"`skip_rows` is for text and Excel. Read {name}, and then drop the rows.")
    for place, (heading, stored) in enumerate(frame.items()):
        if (column := widened(stored)) is not stored:
            frame.isetitem(place, column.array)
        if options.date_format and column.dtype.kind in "iufO":
            codes, found = pd.factorize(without_missing_levels(tidy(column)))
            cells = pd.Series([*map(label, found), None], dtype=object, name=heading)
            if (dates := by_format(cells, options.date_format)) is not None:
                frame.isetitem(place, dates.to_numpy()[codes])
    if from_one and frame.index.equals(pd.RangeIndex(len(frame))):
        remember_file_rows(frame, np.arange(1, len(frame) + 1))
    return frame


def _stata(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    with pd.read_stata(BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()  # type: ignore[attr-defined]
        # pandas has no public way to say which set of labels belongs to which column.
        sets, owners = reader.value_labels(), getattr(reader, "_lbllist", None)
    if owners is None:
        frame = pd.read_stata(BytesIO(content))  # which applies the labels itself
        owners = [""] * frame.shape[1]
    labels = {column: sets[key] for column, key in zip(frame, owners, strict=True) if key in sets}
    return _labelled(frame, labels, notes)


def _readstat(
    function: str, content: bytes, name: str, options: Options, notes: Notes
) -> pd.DataFrame:
    try:
        read = getattr(import_module("pyreadstat"), function)
    except ImportError as error:
        raise missing_extra(f"Reading {name} needs pyreadstat", "files") from error
    with TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        try:
            frame, details = read(path, encoding=options.encoding, disable_datetime_conversion=True)
        except UnicodeDecodeError:
            if options.encoding is not None:
                raise
            frame, details = read(path, encoding="cp1252", disable_datetime_conversion=True)
            notes.add(
                f"{name} is not UTF-8, so its text was read as Windows' Western encoding, cp1252. "
                "If that is garbled, give `encoding=`.",
                FileWarning,
            )
    formats = SPSS_FORMATS if function == "read_sav" else SAS_FORMATS
    for column, display in details.original_variable_types.items():
        frame[column] = with_time_type(frame[column], display or "", formats)
    return _labelled(frame, details.variable_value_labels, notes)


def _labelled(
    frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]], notes: Notes
) -> pd.DataFrame:
    """A code is not a quantity, so a column whose values all have labels becomes categorical."""
    for column, meanings in labels.items():
        present = frame[column].dropna()
        used = {code: meanings[code] for code in sorted(meanings) if (present == code).any()}
        if present.isin(used).all() and len(set(used.values())) == len(used):
            frame[column] = pd.Categorical(frame[column].map(used), list(used.values()))
        elif used:
            shown = first_few(f"{code} is {text!r}" for code, text in used.items())
            notes.add(
                f"'{column}' was kept as its codes, since its labels do not name each one "
                f"({shown}). If a code means that the value is missing, set it to NaN.",
                FileWarning,
            )
    return frame


def _parquet(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    from pyarrow.parquet import read_metadata, read_table

    details = read_metadata(BytesIO(content))
    check_cells(details.num_rows * details.num_columns, name)
    frame = pd.read_parquet(BytesIO(content))
    frame = frame.reset_index() if any(frame.index.names) else frame
    # pandas makes floats of integers that have a gap, and that would merge long ids.
    for field in details.schema.to_arrow_schema():
        if is_integer(field.type) and field.name in frame and has_lost_digits(frame[field.name]):
            exact = read_table(BytesIO(content), columns=[field.name])[0]
            frame[field.name] = pd.array(exact.to_pylist())
    return frame


def _r(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    from pymissurv.r_bridge.rds import read_frames

    frames = read_frames(content, name)
    frame: pd.DataFrame = frames[options.choose(list(frames), name)]()
    return frame
