"""Each line is stored or counted, and one that looks like a row is never dropped without its number."""

import random
import re

import openpyxl
import pytest

from ingest import InputError, Source, read_file
from ingest.readers.lines import lines_of


def stamp(k):
    return f"2025-06-01T10:{k // 60:02}:{k % 60:02}Z"


def table(rows=40, note=lambda k: "ok"):
    return "time,x,note\n" + "".join(f"{stamp(k)},{k},{note(k)}\n" for k in range(rows))


def read(path, **settings):
    found = read_file(path, Source(**settings))
    columns = {name: part.block.rows[name].dropna().tolist() for part in found.parts for name in part.columns}
    return columns, "\n".join(found.notes)


ODD_NOTES = ['"', '"a\n#b"', '"a\n\nb"', '"a\n-----\n"', '5" disk', '"a ""b"", c"', "# 2", ""]
OTHER_LINES = {"": "empty row", "# remark": "comment line", "Total,1,": "row of totals|rows of totals"}


@pytest.mark.parametrize("seed", range(40))
def test_every_line_is_stored_or_counted(write, seed):
    chance, separator = random.Random(seed), ",;\t"[seed % 3]
    text, stored, hidden, others = f"time,x,note\n{stamp(0)},0,ok\n", [0], [], dict.fromkeys(OTHER_LINES, 0)
    for k in range(1, 40):
        if chance.random() < 0.1:
            others[line := chance.choice(list(OTHER_LINES))] += 1
            text += f"{line}\n"
        if chance.random() < 0.05:
            hidden.append(text.count("\n") + 1)
            text += f"#{stamp(k)},{k},ok\n"
        else:
            stored.append(k)
            text += f"{stamp(k)},{k},{chance.choice(ODD_NOTES) if chance.random() < 0.2 else 'ok'}\n"
    columns, notes = read(write(f"{text}{stamp(40)},40,ok\n".replace(",", separator)))
    assert columns["x"] == [*stored, 40]
    others["# remark"] += len(hidden)
    for line, reason in OTHER_LINES.items():
        assert sum(map(int, re.findall(rf"(\d+) (?:{reason})", notes))) == others[line]
    assert re.findall(r"comment mark, on lines? (.*)", notes) == [", ".join(map(str, hidden))] * bool(hidden)


def test_stray_quotes_swallow_no_rows_and_a_pasted_row_is_noted(write):
    assert len(read(write(table(note=lambda k: {5: '"begin', 30: 'end"'}.get(k, "ok"))))[0]["x"]) == 40
    columns, notes = read(write(table(note=lambda k: f'"see\n{stamp(99)},1,ok\nabove"' if k == 5 else "ok")))
    assert len(columns["x"]) == 40
    assert "not stored as one, on line 8" in notes


def test_bad_cells_and_empty_columns_are_noted(write):
    columns, notes = read(write(table(note=lambda k: "").replace("Z,0,", "Z,ERR,").replace(",7,", ",#DIV/0!,")))
    assert columns["x"] == [k for k in range(1, 40) if k != 7]
    assert "left empty on lines 2, 9" in notes
    assert "no row has a value in note" in notes


def test_short_rows_under_a_commented_cosmos_header(write):
    rows = "".join(f"{stamp(k)},SAT,ADCS,{k}\n" for k in range(9)) + f"{stamp(9)},SAT,EPS,,1,2,3\n"
    columns, notes = read(write("% TIME,TARGET,PACKET,X,A,B,C,D\n" + rows))
    assert columns["X"] == list(range(9))
    assert "no row has a value in D" in notes


def test_preambles(write):
    columns, notes = read(write("# Channels:\nx - mean,y\n# Rows:\n40,40,80\n2\n\n# " + table()))
    assert len(columns["x"]) == 40
    assert "on lines 2, 4, 5" in notes
    assert len(read(write("1,2,3\n" * 400 + table()), header_line=401)[0]["x"]) == 40
    with pytest.raises(InputError, match="no header here"):
        read(write(table()), header_line=99)


def test_empty_lines_are_counted_and_not_held(write, tmp_path):
    text = table(1) + "\n" * 50_000 + f"{stamp(1)},1,ok\n"
    assert len(lines_of(text, tmp_path, 1).text) == 4
    assert read_file(write(text)).counts["empty"] == 50_000


AT_RATE = {"columns": ("x", "y", "z"), "time": {"rate_hz": 10}}


@pytest.mark.parametrize(
    ("before", "line", "after"),
    [
        ("Compass board ready\n", "{k} 2.5 3.5", ""),
        ("Acme LIS3MDL test\n", "{k} 2.5 3.5", ""),
        ("y,x,z\n", "2.5,{k},3.5", "2.5,9"),
        ("=~=~= PuTTY log 2026.03.01 10:00:00 =~=~=\n.5 3.5\n", "{k} 2.5 3.5", "9 2."),
        ("Range: 4\n", "10:00:0{k}.000 -> {k},2.5,3.5", "10:00:09.000 -> 9,2.5,3"),
        ("", "mx:{k},my:2.5,mz:3.5", "mx:9,m"),
        ("", "Mag: X: {k} uT Y: 2.5 uT Z: 3.5 uT", ""),
    ],
)
def test_serial_captures(write, before, line, after):
    columns, _ = read(write(before + "".join(line.format(k=k) + "\n" for k in range(9)) + after), **AT_RATE)
    assert [columns[name] for name in "xyz"] == [list(range(9)), [2.5] * 9, [3.5] * 9]


def test_tagged_lines_are_kept_apart(write):
    text = "".join(f"Raw:{k}0,2,3\nUni:{k},0.2,0.3\n" for k in range(5))
    columns, _ = read(write(text), **AT_RATE)
    assert (columns["Raw.x"], columns["Uni.x"]) == ([0, 10, 20, 30, 40], [0, 1, 2, 3, 4])
    columns, _ = read(write(text), tags={"Uni": ("t", "a", "b")}, time={"elapsed": {"t": "s"}})
    assert columns == {"a": [0.2] * 5, "b": [0.3] * 5}
    with pytest.raises(InputError, match=r"line 6.*wrong times"):
        read(write(text.replace("Uni:2,0.2,", "Uni:2,")), **AT_RATE)


def test_times_of_day_cross_midnight(write):
    path = write("time,x\n23:59:58,1\n23:59:59.5,2\n00:00:01,3\n")
    with pytest.raises(InputError, match="times of day, with no date"):
        read_file(path)
    first, last = read_file(path, Source(time={"date": "2025-03-01", "zone": "+01:00"})).span_ns
    assert (first, last - first) == (1740869998 * 10**9, 3 * 10**9)


def test_a_repeated_local_hour_needs_its_zone(write):
    hours = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    path = write("Time,x\n" + "".join(f"2025-10-26 {hour}:00,{k}\n" for k, hour in enumerate(hours)))
    with pytest.raises(InputError, match=r"line 5.*no zone"):
        read_file(path)
    first, last = read_file(path, Source(time={"zone": "Europe/Berlin"})).span_ns
    assert last - first == 5 * 1800 * 10**9


def test_two_resets_in_a_row_are_two_stretches(write):
    times = [*map(stamp, range(5)), *[f"1970-01-01T00:00:0{k}Z" for k in range(3, 8)] * 2, *map(stamp, range(9, 14))]
    _, notes = read(write("time,x\n" + "".join(f"{time},1\n" for time in times)))
    assert re.findall(r"lines (\d+ to \d+)", notes) == ["7 to 11", "12 to 16"]


def test_ground_systems_cells(write):
    columns, _ = read(write(f"Time,b,heat\n{stamp(0)},950,290 K\n{stamp(1)},-1.20 K,291 K\n{stamp(2)},2 Mil,292 K\n"))
    assert columns == {"b": [950, -1200, 2e6], "heat": [290, 291, 292]}
    columns, _ = read(write(f"Time\tw\n{stamp(0)}\t[rpm : 1, amps : 2, rpm : 3, amps : 4]\n"))
    assert (columns["w[0].amps"], columns["w[1].rpm"]) == ([2], [3])


def test_fprime_channel_log(write):
    text = "".join(f"2025-06-01T06:00:00,(2(0)-1748779200:2500),Sat.{axis},{k},{k}.5\n" for k, axis in enumerate("XY"))
    assert read(write(text))[0] == {"Sat.X": [0.5], "Sat.Y": [1.5]}
    assert read_file(write(text)).span_ns[0] == 1748779200_002_500_000
    with pytest.raises(InputError, match="time base is 1"):
        read_file(write(text.replace("(2(", "(1(")))


def test_notes_name_their_sheet(tmp_path):
    book = openpyxl.Workbook()
    for name in ("cold", "hot"):
        sheet = book.create_sheet(name)
        for row in (["time", name], *([stamp(k), k] for k in range(5)), ["Total", 10]):
            sheet.append(row)
    book.save(path := tmp_path / "bench.xlsx")
    assert read(path)[1].split("\n") == [f"sheet '{n}': passed over 1 row of totals, on row 7" for n in ("cold", "hot")]


def test_an_empty_line_in_an_influx_block_costs_no_row(write):
    rows = [f",_result,0,{stamp(k)},{k},x\n" for k in range(4)]
    assert read(write(",result,table,_time,_value,_field\n" + "\n".join(rows)))[0] == {"x": [0, 1, 2, 3]}
