"""Input past a limit is refused before it is unpacked. Limits are lowered where the real one would take long."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest import InputError, read_file
from ingest.files import decode, read_bytes
from ingest.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_LINE_BYTES

MIB = 2**20
ROWS = [("time", "x"), ("2025-03-01T00:00:00Z", 1), ("2025-03-01T00:00:01Z", 2)]


def peak_while_refusing(complaint, read):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=complaint):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def workbook(last_row="", **entries):
    """A small table, with this XML after its rows, and with any further entries."""
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", f"{last_row}</sheetData>".encode()))
        for name, content in entries.items():
            new.writestr(name, content)
    return edited.getvalue()


def parquet(columns, **options):
    saved = io.BytesIO()
    pq.write_table(pa.table(columns), saved, **{"compression": "zstd", "store_schema": False} | options)
    return saved.getvalue()


def test_gzip_past_the_limit_is_refused_with_none_of_it_kept(write):
    path = write(gzip.compress(bytes(MIB)) * 200)
    assert peak_while_refusing("limit of 128 MiB", lambda: read_bytes(path, 128 * MIB)) < 32 * MIB


def test_a_plain_file_past_the_limit_is_refused_unread(write):
    with (path := write("time,x\n")).open("r+b") as file:
        file.truncate(4 * MIB + 1)
    assert peak_while_refusing("limit of 4 MiB", lambda: read_bytes(path, 4 * MIB)) < MIB


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_of_just_the_limit_is_read_whole(write, pack):
    assert read_bytes(write(pack(b"12345")), 5) == b"12345"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [("1" * (MAX_LINE_BYTES + 1), "longer than the limit"), ("1," * MAX_COLUMNS + "1", "limit is 10,000")],
    ids=["long", "wide"],
)
def test_a_line_past_a_limit_is_refused(write, line, complaint):
    with pytest.raises(InputError, match=f"line 2.*{complaint}"):
        read_file(write(f"time,x\n{line}\n"))


def test_an_endless_line_is_refused_before_it_is_copied(tmp_path, monkeypatch):
    monkeypatch.setattr("ingest.files.ENDLESS_LINE_BYTES", MIB)
    content = b"time,x\r\n" + b"1" * 4 * MIB
    assert peak_while_refusing("line 2.*longer than the limit", lambda: decode(content, tmp_path)) < MIB


@pytest.mark.parametrize(("stated", "complaint"), [(MAX_FILE_BYTES + 1, "limit of 1,024 MiB"), (9, "damaged")])
def test_a_workbook_is_not_unpacked_whatever_size_it_states(write, stated, complaint):
    content = bytearray(workbook(filler=bytes(32 * MIB)))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, stated)
    path = write(bytes(content))
    assert peak_while_refusing(complaint, lambda: read_file(path)) < 16 * MIB


@pytest.mark.parametrize(
    ("last_row", "complaint"),
    [
        ('<row r="4"><c r="XFD4"><v>1</v></c></row>', "limit of 10,000 columns"),
        ("<row><c t='n' r='ZZ1000000'><v>1</v></c></row>", "200,000,000 cells"),
        ('<row r="1000000"><c r="Z1000000"><v>1</v></c></row>', "only 7 are filled"),
    ],
)
def test_a_sheet_with_a_far_cell_is_refused(write, last_row, complaint):
    with pytest.raises(InputError, match=complaint):
        read_file(write(workbook(last_row)))


def test_a_far_cell_that_has_only_a_format_does_no_harm(write):
    assert read_file(write(workbook('<row r="1048576"><c r="XFD1048576" s="0"/></row>'))).counts["rows"] == 2


@pytest.mark.parametrize(
    ("columns", "complaint"),
    [
        ({"x": np.zeros(10_001)}, "10,000 cells"),
        ({"x": [[0.0] * 10_001]}, "10,000 cells"),
        ({f"x{k}": [0.0] for k in range(11)}, "10 columns"),
        ({"x": ["a" * (MIB + 1)]}, "limit of 1 MiB"),
        ({"x": ["a" * 2000] * 1000}, "limit of 1 MiB"),
        ({"x": [["a" * 2000] * 1000]}, "limit of 1 MiB"),
    ],
)
def test_a_small_parquet_file_with_huge_contents_is_refused(write, monkeypatch, columns, complaint):
    monkeypatch.setattr("ingest.tables.arrays.MAX_CELLS", 10_000)
    monkeypatch.setattr("ingest.tables.arrays.MAX_COLUMNS", 10)
    monkeypatch.setattr("ingest.readers.parquet.MAX_FILE_BYTES", MIB)
    with pytest.raises(InputError, match=complaint):
        read_file(write(parquet(columns)))


def test_a_parquet_file_that_has_checksums_is_held_to_them(write):
    columns = {"time": [ROWS[1][0], ROWS[2][0]], "x": [1.5, 2.5], "more": [{"a": "b"}, {"a": "c"}]}
    content = parquet(columns, compression="none", write_page_checksum=True, write_statistics=False)
    assert read_file(write(content)).counts["rows"] == 2
    with pytest.raises(InputError, match="damaged"):
        read_file(write(content.replace(struct.pack("<d", 1.5), struct.pack("<d", 1.75))))


def test_a_delimited_file_past_its_own_limit_is_refused_unread(write, monkeypatch):
    monkeypatch.setattr("ingest.readers.MAX_DELIMITED_BYTES", 4 * MIB)
    path = write("time,x\n" + "2025-03-01T00:00:00Z,1\n" * 200_000)
    assert peak_while_refusing("limit of 4 MiB", lambda: read_file(path)) < MIB
