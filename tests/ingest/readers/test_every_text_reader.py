"""The rule against silent loss for each text reader but the delimited one, and the spellings that boards use."""

import json
import random
import re

import pytest

from ingest import InputError, Source, read_file

ROWS = 30
BY_COUNT = {"time": {"elapsed": {"t": "s"}}}
NAMED = BY_COUNT | {"columns": ("t", "x")}
FIELDS = {"t": {"offset": 1, "type": "u8"}, "x": {"offset": 2, "type": "u16", "add": 0.5}}
FRAME = BY_COUNT | {"frame": {"bytes": 4, "byte_order": "big", "match": {0: 0xA5}, "fields": FIELDS}}
LVM_HEAD = "LabVIEW Measurement\t\n***End_of_Header***\t\nChannels\t1\n***End_of_Header***\t\nX_Value\tx\tComment\n"
LVM = {"time": {"elapsed": {"X_Value": "s"}}}


def stamp(k):
    return f"2025-06-01T10:00:{k:02}Z"


def channel(k, value):
    return f"2025-06-01T06:00:00,(2(0)-{1748779200 + k}:0),x,1,{value}"


READERS = {
    "capture": ("Compass ready\n\n", lambda k: f"10:00:{k:02}.0 -> {k},{k}.5", NAMED),
    "labels": ("", lambda k: f"t:{k},x:{k}.5", BY_COUNT),
    "tags": ("", lambda k: f"MAG,{k},{k}.5", BY_COUNT | {"tags": {"MAG": ("t", "x")}}),
    "spaces": ("t x\n", lambda k: f"{k} {k}.5", NAMED),
    "lvm": (LVM_HEAD, lambda k: f"{k}\t{k}.5", LVM),
    "channel.log": ("", lambda k: channel(k, k + 0.5), {}),
    "json": ("", lambda k: json.dumps({"t": k, "x": k + 0.5}), BY_COUNT),
    "hexadecimal": ("", lambda k: f"A5 {k:02X} 00 {k:02X}", FRAME),
    "influx": (",result,table,_time,_value,_field\n", lambda k: f",_result,0,{stamp(k)},{k}.5,x", {}),
    "long": ("time,name,value\n", lambda k: f"{stamp(k)},x,{k}.5", {}),
    "cosmos": ("TIME,TARGET,PACKET,x,y\n", lambda k: f"{stamp(k)},SAT,ADCS,{k}.5", {}),
}
DAMAGE = (
    lambda line: line[len(line) // 2 :],
    lambda line: line[:2],
    lambda line: f"#{line}",
    lambda line: f"?{line}",
    lambda line: f'"{line}',
    lambda line: line + line,
    lambda line: f"{line} watchdog reset",
    lambda line: "watchdog reset",
)


def read(path, **settings):
    found = read_file(path, Source(**settings))
    columns = {name: part.block.rows[name].dropna().tolist() for part in found.parts for name in part.columns}
    return columns, "\n".join(found.notes)


def lines_named(text):
    return {int(n) for numbers in re.findall(r"lines? ((?:\d+(?:, )?)+)", text) for n in re.findall(r"\d+", numbers)}


@pytest.mark.parametrize("reader", READERS)
def test_each_row_is_stored_or_its_line_is_named(write, reader):
    head, row, settings = READERS[reader]
    first_line, chance = head.count("\n") + 1, random.Random(reader)
    assert read(write(head + "".join(f"{row(k)}\n" for k in range(ROWS))), **settings)[0]["x"] == [
        k + 0.5 for k in range(ROWS)
    ]
    for damage in DAMAGE:
        for spoilt in ([ROWS - 1], chance.sample(range(10, ROWS - 1), 2)):
            lines = [damage(row(k)) if k in spoilt else row(k) for k in range(ROWS)]
            try:
                columns, told = read(write(head + "\n".join(lines) + "\n"), **settings)
            except InputError as error:
                assert lines_named(error.place) & {first_line + k for k in spoilt}, error
                continue
            stored = {str(value) for values in columns.values() for value in values}
            lost = {first_line + k for k in range(ROWS) if f"{k}.5" not in stored}
            assert lost <= lines_named(told), (lines[spoilt[0]], told)


@pytest.mark.parametrize(
    "line",
    [
        "[Sat Mar 01 10:00:0{k}.100 2025] {k},2.5,3.5",
        "2025-03-01 10:00:0{k}\t{k},2.5,3.5",
        "10:00:0{k}.100 {k},2.5,3.5",
        "I ({k}00) imu: x={k} y=2.5 z=3.5",
        "[   {k}.000000] {k} 2.5 3.5",
        "({k}, 2.5, 3.5)",
        "$MAG,{k},2.5,3.5*4F",
        "Mag X: {k} Mag Y: 2.5 Mag Z: 3.5",
        "Mag X (uT): {k}, Mag Y (uT): 2.5, Mag Z (uT): 3.5",
        "Mag (uT): {k}, 2.5, 3.5",
        "X: {k}  Y: 2.5  Z: 3.5  uT",
        ">x:{k}\n>y:2.5\n>z:3.5",
        '10:00:0{k}.000 -> {{"x": {k}, "y": 2.5, "z": 3.5}}',
    ],
)
def test_the_spellings_of_boards_and_terminals(write, line):
    path = write("".join(line.format(k=k) + "\n" for k in range(9)))
    columns, _ = read(path, columns=("x", "y", "z"), time={"rate_hz": 10})
    assert [columns[name] for name in "xyz"] == [list(range(9)), [2.5] * 9, [3.5] * 9]


@pytest.mark.parametrize(
    "start", [b"\xff\0\x81\r\n", b"sensor init ok\n", b"LIS3MDL MAG TEST\n", b"load:0x3fff0018,len:4\n" * 3]
)
def test_a_start_up_is_passed_over(write, start):
    path = write(start + b"".join(b"%d 2.5 3.5\n" % k for k in range(20)))
    columns, notes = read(path, columns=("x", "y", "z"), time={"rate_hz": 10})
    assert columns["x"] == list(range(20))
    assert "line" in notes


def test_a_tag_after_the_time(write):
    path = write("".join(f"{k},MAG,{k}.5\n{k}.5,GYR,0\n" for k in range(9)))
    assert read(path, tags={"MAG": ("t", "x")}, **BY_COUNT)[0] == {"x": [k + 0.5 for k in range(9)]}
    assert "alternate among MAG, GYR" in read(path, columns=("t", "tag", "x"), **BY_COUNT)[1]


def test_an_unended_lvm_block_hides_no_rows(write):
    with pytest.raises(InputError, match=r"line 7.*never ends"):
        read(write(LVM_HEAD + "0\t1\n***Start_Special***\n1\t2\n"), **LVM)


def test_a_cut_last_value_is_left_out(write):
    for head, row, settings in ((LVM_HEAD, lambda k: f"{k}\t12.5", LVM), ("", lambda k: channel(k, 12.5), {})):
        assert read(write((head + "\n".join(map(row, range(5))))[:-3]), **settings)[0] == {"x": [12.5] * 4}


def test_nested_cells(write):
    assert read(write(channel(0, "{'b': ['1.5', '2.5'], 'ok': 3}") + "\n"))[0]["x.b[1]"] == [2.5]
    columns, _ = read(write(f"Time\tw\tm\n{stamp(0)}\tq : [1, 2], n : 3\t[[1, 2], [3, 4]]\n"))
    assert (columns["w.q[1]"], columns["w.n"], columns["m[1,0]"]) == ([2], [3], [3])


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("whole", [{"t": [0, 1], "x": [5, 6]}, {"data": [{"t": 0, "x": 5}, {"t": 1, "x": 6}]}])
def test_json_as_one_object(write, whole, indent):
    assert read(write(json.dumps(whole, indent=indent)), **BY_COUNT)[0] == {"x": [5, 6]}


@pytest.mark.parametrize("record", ['{"t": 0, "x": 1, "x": 2}', '{"t": 0, "a.x": 1, "a": {"x": 2}}'])
def test_a_json_name_that_comes_twice_is_refused(write, record):
    with pytest.raises(InputError, match="twice"):
        read(write(f"{record}\n" * 2), **BY_COUNT)


@pytest.mark.parametrize("line", ["A5:0{k}:00:07", "0xA5, 0x0{k}, 0x00, 0x07,", "10:00:0{k}.0 -> a50{k}0007"])
def test_spellings_of_hexadecimal(write, line):
    assert read(write("\n".join(line.format(k=k) for k in range(5))), **FRAME)[0]["x"] == [7.5] * 5


def test_a_cut_last_frame_is_told_from_a_wrong_length(write):
    frames = b"".join(bytes([0xA5, k, 0, 7]) for k in range(5))
    columns, notes = read(write(frames[:-1]), **FRAME)
    assert (columns["x"], "frame 5" in notes) == ([7.5] * 4, True)
    with pytest.raises(InputError, match="whole number"):
        read(write(frames.replace(b"\0", b"\0\0")), **FRAME)
