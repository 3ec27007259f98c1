import datetime as dt
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest import InputError, Source, read_file

CLEAN = "time,x,y\n2025-03-01T12:00:00Z,1.5,-2000\n2025-03-01T12:00:01Z,0.25,3000.5\n2025-03-01T12:00:02Z,-7,4\n"
START_NS = 1740830400 * 10**9
HEADER, *ROWS = CLEAN.splitlines()


def rows_of(path, **settings):
    (part,) = read_file(path, Source(**settings)).parts
    return part.block.rows.drop(columns="_source")


def assert_clean(rows):
    assert rows.to_dict("list") == {"x": [1.5, 0.25, -7], "y": [-2000, 3000.5, 4]}
    assert rows.index.tolist() == [START_NS + k * 10**9 for k in range(3)]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


AS_SAVED = {
    "plain": CLEAN,
    "gzipped": gzip.compress(CLEAN.encode()),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": ("Müller's bench\n" + CLEAN).encode("cp1252"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "German thousands": CLEAN.replace(",", ";").replace(".", ",").replace("2000", "2.000").replace("3000", "3.000"),
    "quoted thousands": CLEAN.replace("-2000", '"-2,000"').replace("3000.5", '"3,000.5"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "runs of spaces": CLEAN.replace(",", "    "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "separators at the ends": CLEAN.replace("\n", ",\n"),
    "separators after the header only": CLEAN.replace("y\n", "y,,\n"),
    "title and comments": "Pass 12,,\nExported,2025-03-01,\n\n# note\n"
    + CLEAN.replace("-2000\n", "-2000\n# radio on\n"),
    "header in a comment": "# " + CLEAN,
    "row of units": CLEAN.replace("y\n", "y\n[UTC],[nT],[nT]\n"),
    "empty rows": CLEAN.replace("-2000\n", "-2000\n\n,,\n") + "\n\n",
    "two files joined": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "Unicode minus": CLEAN.replace(",-", ",\u2212"),
    "long exponents": CLEAN.replace("1.5", "+1.5e+000"),
    "units in the cells": CLEAN.replace("1.5", "1.5 A").replace("0.25", "250 mA").replace("-7", "-7 A"),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_text_as_people_save_it_gives_the_clean_result(write, name):
    assert_clean(rows_of(write(AS_SAVED[name])))


def test_columns_name_a_headerless_file_and_yield_to_a_header(write):
    assert_clean(rows_of(write("\n".join(ROWS)), columns=("time", "x", "y")))
    assert_clean(rows_of(write(CLEAN), columns=("time", "a", "b")))


def test_prefix_goes_before_every_name_but_the_times(write):
    assert list(rows_of(write(CLEAN), prefix="rate_")) == ["rate_x", "rate_y"]


def test_units_flags_missing_values_and_text_are_told_apart(write):
    text = (
        "time,i,b,on,mode,v\n2025-03-01 00:00,950 µA,1 °/s,true,SAFE,undefined\n"
        "2025-03-01 00:01,1.5 mA,2 °/s,OFF,IDLE,3\n"
    )
    block = read_file(write(text)).parts[0].block
    assert block.units == {"i": "A", "b": "°/s"}
    assert block.rows[["i", "b", "on", "v"]].to_numpy() == pytest.approx(
        np.array([[950e-6, 1, 1, np.nan], [1.5e-3, 2, 0, 3]]), nan_ok=True
    )
    assert block.rows["mode"].tolist() == ["SAFE", "IDLE"]


@pytest.mark.parametrize("cell", ["ERR", "1.2.3", "5 V", "0x1F", "(3)"])
def test_a_column_with_a_bad_cell_is_kept_as_text_and_the_line_is_named(write, cell):
    recording = read_file(write(CLEAN.replace("0.25", cell)))
    assert recording.parts[0].block.rows["x"].tolist() == ["1.5", cell, "-7"]
    assert "line 3" in recording.notes[0]


def test_a_zero_needs_no_unit(write):
    assert rows_of(write("time,i\n2025-03-01T00:00:00Z,0\n2025-03-01T00:00:01Z,950 mA\n")).i.tolist() == [0, 950]


def test_repeated_and_reserved_names_are_kept_apart(write):
    rows = rows_of(write("utc,x,x,time\n2025-03-01T12:00:00Z,1,2,3\n"))
    assert rows.to_dict("list") == {"x#2": [1], "x#3": [2], "time_as_logged": [3]}


def test_a_lone_comma_is_ambiguous_until_the_source_settles_it(write):
    path = write("time;x\n2025-03-01T12:00:00Z;1,234\n")
    with pytest.raises(InputError, match=r"line 2, column x: '1,234' is ambiguous.*\n.*decimal"):
        read_file(path)
    assert [rows_of(path, decimal=mark)["x"].item() for mark in ",."] == [1.234, 1234]


def test_workbook_with_dates_empty_rows_and_a_sheet_of_remarks(tmp_path):
    cells = [
        [dt.datetime(2025, 3, 1, 12, 0, k), x, y] for k, (x, y) in enumerate([(1.5, -2000), (0.25, 3000.5), (-7, 4)])
    ]
    data = [[], ["time", "x", "y"], cells[0], [], *cells[1:], [None, "Total", 1]]
    path = save_workbook(tmp_path / "log.xlsx", notes=[["Taken by the night shift"]], data=data)
    assert_clean(rows_of(path))
    assert (read_file(path).counts["empty"], read_file(path).counts["without_time"]) == (1, 1)


def test_each_sheet_is_a_stream_unless_one_is_chosen(tmp_path):
    sheets = {name: [["time", name], ["2025-03-01T12:00:00Z", 1]] for name in "ab"}
    path = save_workbook(tmp_path / "log.xlsx", **sheets)
    assert [part.block.columns for part in read_file(path).parts] == [["a"], ["b"]]
    assert list(rows_of(path, sheet="b")) == ["b"]


def test_parquet_is_known_by_content_and_its_zone_is_honoured(write, tmp_path):
    table = pd.read_csv(write(CLEAN), parse_dates=["time"])
    table.assign(time=table.time.dt.tz_convert("Asia/Tokyo"), x=table.x.astype("float32")).to_parquet(
        tmp_path / "data.bin"
    )
    assert_clean(rows_of(tmp_path / "data.bin"))


REFUSED = {
    "empty": (b"", "is empty"),
    "header alone": (HEADER, "no rows of data"),
    "cut in a row": (CLEAN[:-4], r"line 4: it has 2 cells.*\n.*cut short"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "cut or damaged"),
    "cut workbook": (b"PK\x03\x04" + bytes(50), "not a workbook"),
    "cut Parquet": (b"PAR1" + bytes(50), "cut or damaged"),
    "lost cell": (CLEAN.replace("0.25,", ""), "line 3: it has 2 cells"),
    "extra cell": (CLEAN.replace("0.25", "0,25"), "line 3: it has 4 cells"),
    "open quote": (CLEAN.replace("0.25", '"0.25'), "line 3: a quote is never closed"),
    "no header": ("\n".join(ROWS), r"no header.*\n.*columns ="),
    "binary": (bytes(range(256)) * 4, "not text|binary"),
    "prose": ("Hello\nworld\n", "not a table"),
    "long line": (CLEAN + "1" * 2**21, "line 5.*limit"),
    "many columns": (CLEAN + "1," * 20000, "line 5.*limit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_files_are_refused_with_place_and_cause(write, name):
    content, complaint = REFUSED[name]
    with pytest.raises(InputError, match=rf"pass\.csv.*({complaint})"):
        read_file(write(content))


def test_a_file_that_unpacks_past_the_limit_is_refused(write, tmp_path, monkeypatch):
    monkeypatch.setattr("ingest.recording.MAX_FILE_BYTES", 2**20)
    monkeypatch.setattr("ingest.readers.workbook.MAX_FILE_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as package:
        package.writestr("xl/sharedStrings.xml", bytes(2**21))
    for path in (write(gzip.compress(bytes(2**23))), tmp_path / "big.xlsx"):
        with pytest.raises(InputError, match="limit of 1 MiB"):
            read_file(path)


def test_a_sheet_with_one_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="spans more than the limit"):
        read_file(tmp_path / "far.xlsx")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8), st.sampled_from(",;\t| "))
def test_every_float_survives_exactly(tmp_path_factory, values, separator):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    path.write_text("".join(f"{k}{separator}{value!r}\n" for k, value in enumerate(values)))
    assert rows_of(path, columns=("t", "x"), time={"elapsed": {"t": "s"}})["x"].tolist() == values


@given(st.integers(0, len(CLEAN)), st.integers(0, 6), st.text('\n\t ,;"#-:.0eZ\u00b5', max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, at, lost, added):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((CLEAN[:at] + added + CLEAN[at + lost :]).encode())
    try:
        assert 1 <= read_file(path).counts["rows"] <= 3
    except InputError as error:
        assert "damaged.csv" in error.place
