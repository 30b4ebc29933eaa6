"""Workbooks with cells that are out of place, out of range or in error."""

import io

import openpyxl
import pytest
from pandas.testing import assert_frame_equal

import pymissurv as pm

ROWS = [["time", "status", "x"], [3, 1, 1.5], [5, 0, 2], [7, 1, 3]]


def workbook(cells, number_format="General"):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
        book.active[place].number_format = number_format
    return book


def read(book, **options):
    book.save(file := io.BytesIO())
    return pm.read_table(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize(
    ("cells", "stray"),
    [
        (["A1048576"], "row 1048576"),
        (["XFD1048576"], "row 1048576"),
        (["XFD1", "A200"], "column XFD"),
    ],
)
def test_a_stray_cell_is_named(cells, stray):
    with pytest.raises(pm.DataError, match=f"'Sheet'.*which is the limit. Delete {stray},"):
        read(workbook(dict.fromkeys(cells, "x")))


def test_a_far_cell_does_not_matter_if_it_is_empty_or_in_another_sheet():
    book = workbook({"XFD1048576": None}, "0.00")
    book.create_sheet("Other")["XFD1048576"] = "x"
    assert read(book, sheet="Sheet").to_numpy().tolist() == ROWS[1:]


def test_a_table_keeps_its_place_in_the_sheet():
    book = workbook({"D2": "moved", "A4": -7})
    book.active.move_range("A1:D4", rows=2, cols=2)
    table = read(book)
    assert list(table) == ["time", "status", "x", "column_6"]
    with pytest.raises(pm.DataError, match="row 6 of the file"):
        pm.kaplan_meier("Surv(time, status) ~ 1", table)


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"])
def test_an_error_is_missing_in_the_workbook_and_in_its_csv(error):
    text = f"time,status,x\n3,1,1.5\n5,0,{error}\n7,1,3\n"
    table = pm.read_table(io.BytesIO(text.encode()))
    assert table["x"].fillna(-1).tolist() == [1.5, -1, 3]
    assert_frame_equal(read(workbook({"C3": error})), table)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"A2": "1.825"}, [1825, 5, 7]),
        ({"A2": "1,825"}, [1.825, 5, 7]),
        ({"A2": 1.825, "A3": "2,5"}, [1.825, 2.5, 7]),
    ],
)
def test_a_stored_number_says_nothing_of_the_mark_in_a_text(cells, expected):
    with pytest.raises(pm.DataError, match="Say which mark is decimal"):
        read(workbook(cells))
    assert read(workbook(cells), decimal=",")["time"].tolist() == expected


def test_a_stored_number_is_never_in_doubt():
    table = read(workbook({"A2": 1.825, "C2": "1,5"}))
    assert table.iloc[0].tolist() == [1.825, 1, 1.5]


def test_a_duration_out_of_range_names_its_row():
    with pytest.raises(pm.DataError, match="Row 3 of the file has a cell with the format of a"):
        read(workbook({"C3": 1e10}, "[h]:mm:ss"))


def test_a_date_out_of_range_is_refused_when_it_is_read_or_used():
    book = workbook({"C2": 43_000, "C3": 3_000_000, "C4": 43_001}, "yyyy-mm-dd")
    with pytest.raises(pm.DataError, match="Row 3 of the file has a cell|'3000000' is unlike"):
        pm.kaplan_meier("Surv(x - '2017-01-01') ~ 1", read(book))


def test_ids_too_long_for_excel_bring_a_warning():
    table = read(workbook({"C2": 10**17 + 1, "C3": 10**17 + 2, "C4": 2 * 10**17}))
    with pytest.warns(pm.FitWarning, match="'x' holds floats that are too long"):
        pm.kaplan_meier("Surv(time, status) ~ x", table)
