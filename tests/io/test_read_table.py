"""One small table, saved as people save it, reads as the same table, or says why it cannot."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import pymissurv as pm
from pymissurv.cli import main
from pymissurv.io import files

CLEAN = pd.DataFrame(
    {
        "id": ["007", "08", "9", "10", "11", "12"],
        "time": [1.5, 2.25, 3.125, 4, 1234.5, 0.1],
        "status": [1, 0, 1, 1, 0, 1],
        "age": [61, np.nan, 45, 70, 58, 52],
        "site": ["Genève", "Zürich", "Genève", "Köln, Süd", "Zürich", "Köln, Süd"],
    }
)
CSV = CLEAN.to_csv(index=False)
EUROPEAN = CLEAN.to_csv(index=False, sep=";", decimal=",")
TEXTS = {
    "plain": CSV.encode(),
    "BOM and CRLF": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac lines": CSV.replace("\n", "\r").encode(),
    "UTF-16 tabs": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "bars": CLEAN.to_csv(index=False, sep="|", na_rep=".").encode(),
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="NA").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1234,5", "1.234,5").encode(),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=",").encode(),
    "declared separator": f"sep=;\n{EUROPEAN}".encode(),
    "titles": f"My study, 2024\nExported 3 May\n\n{CSV}\n\n".encode(),
    "padded title": f"My study;;;;\n;;;;\n{EUROPEAN};;;;\n".encode(),
    "stray spaces": CLEAN.to_csv(index=False, sep="\t").replace("\t", " \t ").encode(),
    "trailing separators": CSV.replace("\n", ",\n").encode(),
    "index": CLEAN.to_csv().encode(),
    "gzip": gzip.compress(CSV.encode()),
}


def read(content, **options):
    return pm.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def check(frame):
    assert_frame_equal(frame.reset_index(drop=True), CLEAN, check_dtype=False, check_exact=True)
    ours, clean = (pm.kaplan_meier("Surv(time, status) ~ site", each) for each in (frame, CLEAN))
    assert_frame_equal(ours.curve.to_frame(), clean.curve.to_frame())


@pytest.mark.parametrize("name", TEXTS)
def test_text(name):
    check(read(TEXTS[name]))


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [("cp1252", "Genève Zürich Köln"), ("cp1251", "Москва Новосибирск Екатеринбург")],
)
def test_a_code_page_is_detected_and_said(encoding, sites):
    content = "\n".join(["id,site", *(f"1,{site}" for site in sites.split() * 5)]).encode(encoding)
    with pytest.warns(pm.FileWarning, match=f"read as {encoding}"):
        assert read(content)["site"][:3].tolist() == sites.split()
    assert read(content, encoding=encoding)["site"][0] == sites.split()[0]


@pytest.mark.parametrize(
    "write",
    [
        lambda path: CLEAN.to_excel(f"{path}.xlsx", index=False, startrow=2, startcol=1),
        lambda path: CLEAN.astype({"time": str}).to_excel(f"{path}.xlsx", index=False),
        lambda path: CLEAN.to_stata(f"{path}.dta", write_index=False, version=118),
        lambda path: CLEAN.to_stata(f"{path}.dta", write_index=False, version=114),
        lambda path: CLEAN.set_index("id").to_parquet(f"{path}.parquet"),
        lambda path: pyreadstat.write_sav(CLEAN, f"{path}.sav"),
        lambda path: pyreadstat.write_xport(CLEAN, f"{path}.xpt"),
    ],
)
def test_other_programs_files_whatever_their_extension(write, tmp_path):
    write(tmp_path / "table")
    check(pm.read_table(next(tmp_path.iterdir()).rename(tmp_path / "table.csv")))


@pytest.mark.parametrize(
    "code",
    [
        "write.csv(d, path)",
        "write.csv2(d, path)",
        "write.table(d, path)",
        "write.table(d, path, sep = '\\t', quote = FALSE)",
        "saveRDS(d, path)",
        "saveRDS(d, path, compress = 'xz', version = 2)",
        "other <- function(x) x; save(d, other, file = path)",
    ],
)
def test_what_r_writes(r, code, tmp_path):
    r(f"d$age[2] <- NA; {code}", d=CLEAN, path=str(tmp_path / "table"))
    check(pm.read_table(tmp_path / "table"))


def test_value_labels(tmp_path):
    frame = pd.DataFrame({"result": [1, 2, 2], "age": [50, 999, 60]})
    labels = {"result": {1: "neg", 2: "pos"}, "age": {999: "unknown"}}
    frame.to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    for path in tmp_path.iterdir():
        with pytest.warns(pm.FileWarning, match="999(.0)? is 'unknown'"):
            assert pm.read_table(path).to_numpy().tolist() == [
                ["neg", 50],
                ["pos", 999],
                ["pos", 60],
            ]


def test_a_label_is_not_compared_with_its_code():
    frame = pd.DataFrame({"time": [1, 2], "status": pd.Categorical(["Alive", "Dead"])})
    with pytest.raises(pm.DataError, match="compared with 0, but its values are 'Alive', 'Dead'"):
        pm.kaplan_meier("Surv(time, status != 0) ~ 1", frame)


def test_notes_with_no_heading_do_not_move_the_header():
    frame = read("id,sex,result,\nA1,F,pos,moved\nA2,M,neg,died\nA3,M,neg,\n")
    assert (list(frame), len(frame)) == (["id", "sex", "result", "column_4"], 3)


def test_several_sheets_are_asked_about(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN[:2].to_excel(book, sheet_name="pilot", index=False)
        CLEAN.to_excel(book, sheet_name="main", index=False)
    with pytest.raises(pm.DataError, match="'pilot', 'main'. Name one of them with `sheet=`"):
        pm.read_table(tmp_path / "book.xlsx")
    check(pm.read_table(tmp_path / "book.xlsx", sheet="main"))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("13/03/2020 01/04/2020", {}, ["2020-03-13", "2020-04-01"]),
        ("03/13/2020 04/01/2020", {}, ["2020-03-13", "2020-04-01"]),
        ("13-Mar-2020 01APR2020", {}, ["2020-03-13", "2020-04-01"]),
        ("02.03.20 01.04.20", {"date_format": "%d.%m.%y"}, ["2020-03-02", "2020-04-01"]),
    ],
)
def test_dates_with_one_reading(cells, options, expected):
    content = "id,date\n" + "\n".join(f"1,{cell}" for cell in cells.split())
    assert read(content, **options)["date"].tolist() == list(map(pd.Timestamp, expected))


def test_day_against_month_is_asked_about_when_the_dates_are_used():
    frame = read("start,end\n01/02/2020,03/04/2020\n")
    with pytest.raises(pm.DataError, match="the day or the month may come first"):
        pm.kaplan_meier("Surv(end - start) ~ 1", frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;days\n1;1.234\n2;56\n", "'1.234' may be about 1 or a thousand times that"),
        ('id,days\n1,"1,234"\n2,56\n', "'1,234' may be about 1 or a thousand"),
        ("id,days\n1,2\n2,3,5\n3,4\n", "more cells than its 2 column names in row 3"),
        ("id\tdays\n1\t1.234\n2\t987\n", "'1.234' may be about 1"),
        ("id,time\n1,5,\n2,7,moved\n", "more cells than its 2 column names in row 3"),
        ("1,2.5,0\n2,3.5,1\n", "looks like data"),
        ('id,site\n1,"a\n2,b\n', "unclosed quotation mark"),
        ("id,days\n", "no rows of data"),
        (" \n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is a picture"),
        (b"\x7f\x01\x02\n\0\0\0\r" + bytes(range(256)), "not text"),
        (gzip.compress(CSV.encode(), mtime=0)[:40], "compressed, and damaged"),
        (b"PAR1\x15" + bytes(40), "begins like a Parquet file"),
        ("a,b\n1,é\n".encode() + "2,é\n".encode("cp1252"), "one encoding"),
    ],
)
def test_what_is_in_doubt_is_refused(content, message):
    with pytest.raises(pm.DataError, match=message):
        read(content)


def test_the_option_settles_the_doubt():
    assert read("id;days\n1;1.234\n", decimal=",")["days"].item() == 1234
    assert read("id;days\n1;1.234\n", decimal=".")["days"].item() == 1.234
    assert list(read("0,6,12\n0,0,1\n", header_row=1)) == ["0", "6", "12"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,a,b\n1,2,3\n2,3\n3,4,5\n", "fewer cells than its 3 column names in row 3"),
        ("id,time\n1,5\n2,7\n\nTotal,12\n", "Left out row 5, which begins 'Total'"),
        ("id,a,a\n1,2,3\n", "now 'a.1'"),
        ('id,note\n1,"x\n2,y\n3,z"\n4,w\n', "seem to hold whole rows"),
    ],
)
def test_what_may_be_wrong_warns(content, message):
    with pytest.warns(pm.FileWarning, match=message):
        read(content)


def test_limits_and_missing_things(tmp_path, monkeypatch, capsys):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(pm.DataError, match="over 2 GiB"):
        pm.read_table(tmp_path / "huge.csv")
    with pytest.raises(SystemExit):
        main(["lab", str(tmp_path / "absent.csv")])
    assert "absent.csv: No such file" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r"pymissurv\[files\]"):
        read(b"$FL2 and so on")
    monkeypatch.setattr(files, "LARGEST_FILE", 10_000)
    with pytest.raises(pm.DataError, match="which is the limit"):
        read(gzip.compress(bytes(20_000)))


def test_a_long_file_keeps_its_leading_zeros_to_the_end():
    frame = read("id,a,b,c\n" + "007,1,2,3\n" * 300_000)
    assert frame["id"].eq("007").sum() == 300_000
