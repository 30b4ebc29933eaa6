"""Tables as files, read back by other programs than those that wrote them."""

import csv
import html
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import pymissurv as pm
from tests.support.fits import fit_of

FORMULAS = ["=2+2", "+1+1", "-1+1", "@SUM(A1)", " =2+2", "\t=2+2", "\uff1d2+2"]
PLAIN = ["#DIV/0!", "-0.5", "007", 'a,"b"', "a\nb", "<b>&amp;", "_x0041_", "\x07", "腹水"]


def written(table, path):
    pm.write_table(table, path)
    return path


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def sheet_rows(path):
    return (
        CalamineWorkbook.from_path(str(path))
        .get_sheet_by_index(0, load_merged_cells=False)
        .to_python()
    )


def html_rows(path):
    rows = re.findall("<tr>(.*?)</tr>", path.read_text(encoding="utf-8"))
    cells = (re.findall("<t[dh] [^<>]*>((?:[^<>]|<br>)*)</t[dh]>", row) for row in rows)
    return [[html.unescape(x.replace("<br>", "\n")) for x in row] for row in cells]


def everywhere(texts, dtype=object):
    """Each text as a heading, a row's name and a cell; and the rows that should come back."""
    index = pd.Index(texts, name=texts[0])
    table = pd.DataFrame(dict.fromkeys(texts, texts), index).astype(dtype)
    return table, [[texts[0], *texts], *([each] * (len(texts) + 1) for each in texts)]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_csv_marks_what_a_spreadsheet_would_run_and_nothing_else(tmp_path, dtype):
    table, _ = everywhere(FORMULAS + PLAIN, dtype)
    _, expected = everywhere([f"'{each}" for each in FORMULAS] + PLAIN)
    assert csv_rows(written(table, tmp_path / "t.csv")) == expected


def test_text_stays_text_in_a_workbook(r, tmp_path):
    r.require("readxl")
    table, expected = everywhere(FORMULAS + PLAIN)
    path = written(table, tmp_path / "t.xlsx")
    with zipfile.ZipFile(path) as book:
        assert not re.search(b'<f[ >]|t="e"', book.read("xl/worksheets/sheet1.xml"))
    code = (
        "t(readxl::read_excel(path, col_names = FALSE, trim_ws = FALSE, .name_repair = make.names))"
    )
    assert r.strings(code, path=str(path)) == [cell for row in expected for cell in row]


def test_text_stays_text_in_html(tmp_path):
    table, expected = everywhere(FORMULAS + PLAIN)
    assert html_rows(written(table, tmp_path / "t.html")) == expected


def test_text_stays_text_in_latex(tmp_path):
    names = pd.Index(["[a] x_1 & $5 #2", r"\input{b}~^", "*age ≥ 50 -- β"], name="Term")
    table = pd.DataFrame({"HR (95% CI)": ["-1 (-2 to 3)", "", "a\n\nb"], "P": "<0.001"}, names)
    assert written(table, tmp_path / "t.tex").read_text(encoding="utf-8").splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\hline",
        r"Term & HR (95\% CI) & P \\",
        r"\hline",
        r"{[}a{]} x\_1 \& \$5 \#2 & $-$1 ($-$2 to 3) & \textless{}0.001 \\",
        r"\textbackslash{}input\{b\}\textasciitilde{}\textasciicircum{} &  & \textless{}0.001 \\",
        r"{*}age $\geq$ 50 -{}- $\beta$ & a b & \textless{}0.001 \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_numbers_are_whole_in_data_files_and_rounded_in_print(tmp_path):
    table = pd.DataFrame(
        {
            "id": pd.array([10**17 + 1, None, 3], "Int64"),
            "x": [-1 / 3, np.nan, 2e-9],
            "single": np.float32([0.1, 0.25, np.inf]),
        }
    )
    assert csv_rows(written(table, tmp_path / "t.csv"))[1:] == [
        ["100000000000000001", "-0.3333333333333333", "0.1"],
        ["", "", "0.25"],
        ["3", "2e-09", "inf"],
    ]
    assert sheet_rows(written(table, tmp_path / "t.XLSX"))[1:] == [
        ["100000000000000001", -1 / 3, 0.1],
        ["", "", 0.25],
        [3, 2e-9, "Inf"],
    ]
    assert html_rows(written(table, tmp_path / "t.html"))[1:] == [
        ["100000000000000001", "-0.3333", "0.10"],
        ["", "", "0.25"],
        ["3", "2.000e-09", "Inf"],
    ]


def test_a_fits_table_keeps_its_groups(tmp_path):
    table = fit_of("adjusted_ph, death").table()
    flat = table.reset_index()
    expected = [list(flat), *flat.to_numpy().tolist()]
    assert csv_rows(written(table, tmp_path / "t.csv")) == expected
    assert sheet_rows(written(table, tmp_path / "t.xlsx")) == expected
    assert expected[1][0] == expected[2][0]
    expected[2][0] = ""
    assert html_rows(written(table, tmp_path / "t.html")) == expected


def test_a_series_keeps_its_labels(tmp_path):
    weights = pd.Series([1.5, 2.0], [7, 9], name="weight")
    rows = csv_rows(written(weights, tmp_path / "t.csv"))
    assert rows == [["", "weight"], ["7", "1.5"], ["9", "2.0"]]


def test_bad_input_leaves_the_old_file(tmp_path):
    table, path = pd.DataFrame({"a": ["x" * 40_000]}), tmp_path / "t.xlsx"
    path.write_text("old")
    for given, place, message in [
        (table, path, "too large for Excel"),
        (table, tmp_path / "t.docx", "End it in one of .tex, .csv, .xlsx, .html"),
        (table, tmp_path / "absent" / "t.csv", "Cannot write"),
        (path, table, "`path` must be"),
        (fit_of("adjusted_ph"), path, r"fit\.table\(\)"),
    ]:
        with pytest.raises(pm.DataError, match=message):
            pm.write_table(given, place)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
