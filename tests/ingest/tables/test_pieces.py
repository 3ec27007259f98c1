"""A table read in pieces gives what it gives whole, though the row that settles a decision is in the last piece."""

import datetime as dt
import gzip
import pickle
import random

import pandas as pd
import pytest

from ingest import Archive, InputError, Source, read_file
from ingest.archive.damage import Damage
from ingest.archive.partition import Partition
from ingest.readers import read_in_pieces

ROWS = 600
START = dt.datetime(2025, 3, 12, 23, 50, 2)
UNIX = {"elapsed": {"time": "s"}, "since": "unix"}


def iso(row):
    return f"{START + dt.timedelta(seconds=row):%FT%T}Z"


def table(x="1.5", last="1.5", time=iso, last_time=None, header="time;x", order=range(ROWS)):
    rows = [f"{time(row)};{x(row) if callable(x) else x}" for row in order]
    return "\n".join([header, *rows[:-1], f"{last_time or time(order[-1])};{last}", ""])


def slashed(row):
    return f"{START + dt.timedelta(seconds=row):%d/%m/%Y %T}"


@pytest.fixture
def in_pieces(monkeypatch):
    """Lowers every size, so that a few hundred rows take many pieces, batches and row groups, and a scratch file."""

    def in_pieces():
        for name, size in {
            "files.CHUNK_BYTES": 701,
            "readers.MIN_BYTES_FOR_PIECES": 0,
            "readers.text.FIRST_PIECE_CHARACTERS": 1300,
            "tables.spool.MAX_HELD_BYTES": 3000,
            "part.BATCH_CELLS": 1,
            "part.MIN_BATCH_ROWS": 40,
            "times.order.BATCH_ROWS": 37,
            "archive.revision.CELLS_AT_ONCE": 250,
        }.items():
            monkeypatch.setattr(f"ingest.{name}", size)

    return in_pieces


@pytest.fixture
def both_ways(write, in_pieces):
    def both_ways(content, **settings):
        path, source = write(content), Source(**settings)
        whole = read_file(path, source)
        in_pieces()
        assert len(read_in_pieces(path, source, None).slices) > 1
        pieced = read_file(path, source)
        (one,), (other,) = whole.parts, pieced.parts
        assert (pieced.counts, pieced.notes, pieced.span_ns) == (whole.counts, whole.notes, whole.span_ns)
        assert (other.units, other.text) == (one.units, one.text)
        pd.testing.assert_frame_equal(other.block.rows, one.block.rows, check_exact=True)
        pd.testing.assert_frame_equal(other.strays, one.strays, check_exact=True)
        return pieced

    return both_ways


@pytest.mark.parametrize(
    ("cell", "last", "first_value", "unit"),
    [
        ("1,234", "1,5", 1.234, None),
        ("1,234", "1.5", 1234, None),
        ("1.234", "1,5", 1234, None),
        ("950 mA", "1.05 A", 0.95, "A"),
        ("0", "3 V", 0, "V"),
        ("1", "on", 1, None),
        ("1.5", "fault", 1.5, None),
        ("2 A", "3 V", "2 A", None),
        ("7", "12345678901234567891", "7", None),
        ("12345678901234567891", "0.5", 12345678901234567891.0, None),
    ],
)
def test_the_last_cell_settles_the_first(both_ways, cell, last, first_value, unit):
    block = both_ways(table(cell, last)).parts[0].block
    assert block.rows.x.iloc[0] == pytest.approx(first_value)
    assert block.units.get("x") == unit


def test_the_last_date_settles_the_order_of_day_and_month(both_ways):
    assert both_ways(table(time=slashed)).span_ns[0] == pd.Timestamp(START).value


@pytest.mark.parametrize(
    ("content", "settings", "note"),
    [
        (table(last_time="2025-03-13 00:00:01"), {}, "no zone"),
        (table(last_time=iso(3)), {}, "1 repeated time, of which the first value is used (on line 601)"),
        (table(last_time=iso(10**6)), {}, "1 stray stamp"),
        (table(last_time="2000-01-01T00:00:05Z"), {}, "not set on lines 601 to 601"),
        (table(last_time=" ", last="total"), {}, "1 row with no time, left out (on line 601)"),
        (table(lambda row: f"{row}\n\n# remark"), {}, "599 empty rows"),
        (table() + table(), {}, "1 repeated header"),
        (table(time=lambda row: row % 50), {"time": UNIX | {"wraps": {"time": 50}}}, "wraps 11 times"),
        (table(time=lambda row: 1_741_000_000 + row, last_time="1741000001.5"), {"time": UNIX}, "1 step back"),
        (table(lambda row: f"{row}\n"), {"time": {"rate_hz": 3}}, "given no time at rate_hz"),
        (table(time=lambda row: 1_741_000_000_000 + row, header="Time;x"), {}, "Grafana"),
        (table("1 V", "1 µV").encode("cp1252"), {}, "read as cp1252"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 80 else "",
)
def test_odd_rows_are_counted_and_placed_across_pieces(both_ways, content, settings, note):
    assert any(note in each for each in both_ways(content, **settings).notes)


@pytest.mark.parametrize(
    "content",
    [
        table(str).replace("\n", "\r\n").encode("utf-16"),
        table(str).replace("\n", "\r"),
        gzip.compress(table(str).encode()),
        table(lambda row: f'"{row}"'),
        table(lambda row: f'{row};"two\nlines; or\nthree"', "1;", header="time;x;remark"),
        table(lambda row: f"{row};[1, 2]", "1;[3, 4]", header="time;x;list"),
        table(lambda row: f"{row};", "1;late", header="time;x;"),
    ],
    ids=["utf-16", "returns", "gzip", "quotes", "lines in quotes", "lists", "nameless column"],
)
def test_no_row_is_lost_or_doubled_at_a_cut(both_ways, content):
    assert both_ways(content).parts[0].block.rows.x.tolist()[:-1] == list(range(ROWS - 1))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (table("1,234", "5,678"), "line 2, column x: '1,234' is ambiguous"),
        (table(time=slashed, last_time=slashed(0), order=range(-9, 590)), "line 2, column time: .* is ambiguous"),
        (table(last="1;2"), "line 601: it has 3 cells"),
        (table()[:-9], "line 601: it has 1 cell(.|\n)*cut short"),
        (table(last='"1'), "line 601: a quote is never closed"),
        (table(last="\0"), "line 601: it holds zero bytes"),
        (table(last_time="soon"), "line 601, column time: 'soon' is not a date"),
    ],
    ids=["comma", "date", "long row", "cut", "quote", "zero", "time"],
)
def test_a_fault_is_refused_at_its_line(write, in_pieces, content, complaint):
    in_pieces()
    with pytest.raises(InputError, match=complaint):
        read_file(write(content))


@pytest.mark.parametrize(
    "content",
    [table(lambda row: f"v{row % 2};1", "v1;2", header="time;name;value"), table().replace(";", "  ")],
    ids=["long", "aligned"],
)
def test_a_table_whose_shape_hangs_on_every_row_is_left_to_be_read_whole(write, in_pieces, content):
    in_pieces()
    assert read_in_pieces(write(content), Source(), None) is None


@pytest.mark.long
@pytest.mark.parametrize("time", [UNIX, {"elapsed": {"time": "s"}}], ids=["dated", "undated"])
def test_days_written_in_spans_hold_what_days_written_whole_do(tmp_path, write, in_pieces, time):
    order = random.Random(0).choices(range(ROWS), k=ROWS)
    contents = [table(str, time=lambda row: 86_000 + row, order=rows) for rows in (order, range(300, 900))]
    paths = [write(content.replace(";500\n", ";-1\n", k), f"{k}.csv") for k, content in enumerate(contents)]

    def stored(folder):
        told = [Archive(folder).add([read_file(path, Source(time=time))]) for path in paths]
        return told, {path.relative_to(folder): pd.read_parquet(path) for path in folder.rglob("*.parquet")}

    told, tables = stored(tmp_path / "whole")
    in_pieces()
    told_in_spans, tables_in_spans = stored(tmp_path / "spans")
    assert (told_in_spans, set(tables_in_spans)) == (told, set(tables))
    for name, rows in tables.items():
        pd.testing.assert_frame_equal(tables_in_spans[name], rows, check_exact=True)
    query = {"start": "1970-01-01T23:57:00Z", "stop": "1970-01-02T00:01:00Z"}
    query = query if "since" in time else {"start": 86_220, "stop": 86_460, "run": "0"}
    pd.testing.assert_frame_equal(*(Archive(tmp_path / name).read(**query) for name in ("whole", "spans")))


def test_a_scratch_file_that_cannot_be_made_is_an_input_error(tmp_path, write, in_pieces):
    in_pieces()
    with pytest.raises(InputError, match="absent: large input needs a scratch file"):
        read_in_pieces(write(table()), Source(), tmp_path / "absent")


def test_a_day_that_fails_midway_through_a_removal_is_left_as_it_was(tmp_path, write, in_pieces, monkeypatch):
    in_pieces()
    archive = Archive(tmp_path / "archive")
    archive.add([read_file(write(table(str, order=range(k, 590, 2)), f"{k}.csv")) for k in (0, 1)])
    real = Partition.read_checked

    def failing(partition, columns, span_ns):
        if span_ns[0] > partition.span_ns[0]:
            raise Damage(partition.root, "it cannot be read.", "")
        return real(partition, columns, span_ns)

    with monkeypatch.context() as patch:
        patch.setattr(Partition, "read_checked", failing)
        archive.remove("1.csv")
    assert archive.read().x.tolist() == [*range(0, 588, 2), 1.5]


def test_a_recording_can_be_sent_to_another_process(write, in_pieces):
    in_pieces()
    recording = pickle.loads(pickle.dumps(read_file(write(table(str)))))
    assert recording.parts[0].block.rows.x.tolist() == [*range(ROWS - 1), 1.5]
