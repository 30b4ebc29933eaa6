"""Large files take shortcuts, which must not change what is read."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymissurv as pm

N = 3_000
WHOLE = [str(k) for k in range(N)]
DECIMALS = [repr(x) for x in np.random.default_rng(1).normal(size=N).tolist()]


def read(text):
    return pm.read_table(io.BytesIO(text.encode()))


def column_of(cells):
    return read("k,x\n" + "".join(f"a,{cell}\n" for cell in cells))["x"]


@pytest.mark.parametrize("last", ["7", "+7", "7.0", "1e-3", "-Inf", "NA", ".", "", "2.50", " 4 "])
@pytest.mark.parametrize("cells", [WHOLE, DECIMALS], ids=["whole", "decimals"])
def test_numbers_are_pythons_to_the_last_bit(cells, last):
    expected = [np.nan if x in ("NA", ".", "") else float(x) for x in [*cells, last]]
    column = column_of([*cells, last])
    assert_array_equal(column, expected)
    assert (column.dtype.kind == "i") == (cells is WHOLE and last in ("7", "+7", " 4 "))


@pytest.mark.parametrize(
    "last", [["007"], ["1E1"], ["0x1F"], ["12345678901234567"], ["1.1", "1.10"], ["Infinity"]]
)
@pytest.mark.parametrize("cells", [WHOLE, DECIMALS], ids=["whole", "decimals"])
def test_one_late_name_keeps_the_column_as_text(cells, last):
    assert column_of(cells + last).tolist() == cells + last


def test_a_doubtful_mark_is_still_asked_about():
    with pytest.raises(pm.DataError, match="thousand times"):
        read("k;x\n" + "".join(f"a;{cell}\n" for cell in [*WHOLE, "1.234"]))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("cell", ['"a,b"', '"say ""no"""', ' "a,b"', '"two\nlines"', "é"])
def test_late_quotations_are_split_as_pythons_parser_does(cell, ending):
    lines = ["k,text", *(f"{k},plain" for k in range(N)), f"1,{cell}", "2,last"]
    _, *rows = csv.reader(io.StringIO("\n".join(lines)), skipinitialspace=True)
    assert read(ending.join(lines))["text"].tolist() == [text for _, text in rows]


def test_line_breaks_in_cells_throughout_several_blocks():
    cell = "a" * 200 + "\nb,c"
    table = pd.DataFrame({"k": range(30_000), "text": ["plain"] * 300 + [cell] * 29_700})
    with pytest.warns(pm.FileWarning, match="whole rows"):
        assert read(table.to_csv(index=False))["text"].tolist() == table["text"].tolist()


@pytest.mark.parametrize("after", ["", "\n", "\n2,b\n"])
def test_a_late_quotation_that_never_ends(after):
    with pytest.raises(pm.DataError, match="unclosed quotation"):
        read("k,text\n" + "1,a\n" * N + '1,"a' + after)


def test_row_names_with_a_gap_are_kept():
    names = read('"",x\nann,1\n,2\nbo,3\n')["row_name"]
    assert names.fillna("").tolist() == ["ann", "", "bo"]


def test_one_column_beside_row_numbers():
    assert read('"","x"\n"1",5\n"2",6\n"3",7\n').to_dict("list") == {"x": [5, 6, 7]}


def test_the_frame_can_be_changed():
    frame = read("x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(WHOLE, DECIMALS, strict=True)))
    frame.loc[0, ["x", "y"]] = 5
    assert frame.iloc[0].tolist() == [5, 5]
