"""Each format alone: against other software's bytes, and there and back."""

import csv
import io
import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.mission.uplink_formats import FORMAT_KEYS
from pipelines.uplink.formats import FORMATS
from pipelines.uplink.formats.checksums import CRCS
from pipelines.uplink.formats.table import Unreadable
from tests.pipelines.uplink.tables import AWKWARD, EVERY_TYPE, read, table_of

BIAS, INERTIA = [1.5, -2.25, 0.1], [0.09, -0.002, 0.0015, -0.002, 0.115, -0.001, 0.0015, -0.001, 0.05]


def numbers_of(name):
    if name == "bool":
        return st.booleans()
    bits = int(name[1:])
    if name[0] == "f":
        return st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False, width=bits)
    limits = np.iinfo(f"{name[0]}{bits // 8}")
    return st.integers(limits.min, limits.max)


WORDS = st.lists(st.sampled_from(AWKWARD) | st.text(st.characters(min_codepoint=1, codec="utf-8")), max_size=2)
FIELDS = st.sampled_from([field["type"] for field in EVERY_TYPE]).flatmap(
    lambda name: st.fixed_dictionaries(
        {
            "type": st.just(name),
            "value": numbers_of(name) | st.lists(numbers_of(name), min_size=1, max_size=9),
            "name": WORDS.map("".join),
            "description": WORDS.map("".join),
        }
    )
)


@pytest.mark.long
@pytest.mark.parametrize("name", FORMATS)
@given(fields=st.lists(FIELDS, min_size=1, max_size=6), description=st.sampled_from(AWKWARD))
def test_random_tables_come_back(tmp_path_factory, name, fields, description):
    fields = [field | {"name": f"{field['name']} {k}x"} for k, field in enumerate(fields)]
    table, numbers = table_of(tmp_path_factory.getbasetemp(), name, fields, description=description)
    assert read(table, table.write(numbers)) == numbers


@pytest.mark.parametrize("name", FORMATS)
@given(data=st.data())
def test_a_damaged_file_is_refused_or_read_and_never_a_crash(tmp_path_factory, name, data):
    table, numbers = table_of(tmp_path_factory.getbasetemp(), name, EVERY_TYPE)
    content = table.write(numbers)
    start = data.draw(st.integers(0, len(content)))
    damaged = content[:start] + data.draw(st.binary(max_size=3)) + content[start + data.draw(st.integers(0, 400)) :]
    try:
        back = read(table, damaged)
    except Unreadable:
        assert damaged != content
    else:
        assert [len(back[name]) for name in numbers] == [len(each) for each in numbers.values()]
        assert back == numbers or name not in ("binary", "fprime")


def test_the_table_that_elf2cfetbl_wrote(reference_sets, tmp_path):
    values = [("u8", 1), ("f32", BIAS), ("f32", INERTIA), ("f64", 25000), ("u16", 0x0102)]
    fields = [{"name": str(k), "type": name, "value": value} for k, (name, value) in enumerate(values)]
    keys = {"table": "ADCS.Params", "description": "ADCS parameters", "spacecraft_id": 0x42, "processor_id": 1}
    table, numbers = table_of(tmp_path, "cfs", fields, **keys)
    assert table.write(numbers) == (reference_sets / "cfs-tables/adcs_params.tbl").read_bytes()
    assert table.checksums(table.write(numbers)) == {"cFS table CRC": "0x165B"}
    with pytest.raises(Unreadable, match="promises 4 bytes, and 8 follow"):
        read(table, (reference_sets / "cfs-tables/sample_app_tbl.tbl").read_bytes())


def test_the_database_and_sequence_that_fprime_gds_wrote(reference_sets, tmp_path):
    folder = reference_sets / "fprime-prmdb"
    values = {"magBias": BIAS, "inertia": INERTIA, "bdotGain": 25000}
    fields = [{"name": f"Sat.adcs.{name}", "type": "f32", "value": value} for name, value in values.items()]

    def written(name, **keys):
        table, numbers = table_of(tmp_path, name, fields, dictionary=folder / "dictionary.json", **keys)
        assert read(table, table.write(numbers)) == numbers
        return table.write(numbers)

    theirs = (folder / "params.dat").read_bytes()
    assert written("fprime") == theirs
    assert written("fprime", layout="no-crc") == theirs[4:]
    assert written("fprime", layout="native-crc", byte_order="little") == theirs[3::-1] + theirs[4:]
    assert (
        written("fprime-sequence", save=False).splitlines()[1:] == (folder / "params.seq").read_bytes().splitlines()[1:]
    )


def test_the_catalogues_check_values():
    checks = {name: crc.show(b"123456789") for name, crc in CRCS.items()}
    assert list(checks.values()) == ["0xBB3D", "0x29B1", "0x31C3", "0xCBF43926", "0xE3069283"]


@pytest.mark.parametrize(
    ("keys", "layout"),
    [
        ({"packed": True}, ">Bd3h"),
        ({"packed": False}, ">B7xd3h2x"),
        ({"packed": False, "alignment": 4, "byte_order": "little"}, "<B3xd3h2x"),
    ],
)
def test_alignment_and_byte_order(tmp_path, keys, layout):
    fields = [EVERY_TYPE[0], EVERY_TYPE[1] | {"value": 0.1}, EVERY_TYPE[2]]
    table, numbers = table_of(tmp_path, "binary", fields, crc="crc16-xmodem", crc_byte_order="big", **keys)
    data = struct.pack(layout, 255, 0.1, -32768, 1, 32767)
    assert table.write(numbers) == data + CRCS["crc16-xmodem"].of(data).to_bytes(2, "big")


def test_a_spreadsheet_gets_text_and_may_save_it_its_own_way(tmp_path):
    fields = [{"name": words, "description": words, "type": "f32", "value": [-1.5, 2]} for words in AWKWARD]
    table, numbers = table_of(tmp_path, "csv", fields)
    header, *rows = csv.reader(io.StringIO(table.write(numbers).decode()))
    assert not any(row[k].startswith("=") for row in rows for k in (0, 4))
    saved = [header, *([*row[:2], row[2].replace(".", ","), *row[3:]] for row in reversed(rows))]
    csv.writer(text := io.StringIO(), delimiter=";").writerows(saved)
    assert read(table, text.getvalue().encode("utf-16")) == numbers


def test_a_stack_has_a_step_for_each_command(tmp_path):
    fields = [{"name": name, "type": "f32", "value": 1.5} for name in ("/S/BIAS/x", "/S/GAIN/x", "/S/BIAS/y")]
    table, numbers = table_of(tmp_path, "yamcs", fields, command=None)
    steps = json.loads(table.write(numbers))["steps"]
    assert [(step["type"], step["name"], step["arguments"]) for step in steps] == [
        ("command", "/S/BIAS", [{"name": "x", "value": 1.5}, {"name": "y", "value": 1.5}]),
        ("command", "/S/GAIN", [{"name": "x", "value": 1.5}]),
    ]


def test_each_format_has_just_the_keys_that_the_mission_file_accepts():
    accepted = {name: set(keys.model_fields) for name, keys in FORMAT_KEYS.items()}
    assert {name: set(table.model_fields) for name, table in FORMATS.items()} == accepted


def test_a_fields_name_may_have_a_colon(tmp_path):
    table, numbers = table_of(tmp_path, "cfs", [{"name": "Adcs::gain", "type": "f32", "value": 1.5}])
    assert read(table, table.write(numbers)) == numbers
