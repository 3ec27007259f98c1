"""What the flight software can load, and what must be known to apply the values."""

import json

import pytest

from pipelines.uplink.formats.table import Unreadable
from pipelines.uplink.validity import reading_scale
from tests.pipelines.uplink.conftest import BIAS, MATRIX, TERM, table
from tests.pipelines.uplink.tables import read, table_of

CFS = 'format = "cfs"\nbyte_order = "little"\ntable = "ADCS.MagCal"'


def floats(*names):
    return [{"name": str(name), "type": "f32", "value": 1.5} for name in names]


@pytest.mark.parametrize(
    ("name", "fields", "keys", "wider"),
    [
        ("fprime", floats(*range(26)), {}, {"max_records": 26}),
        ("fprime-sequence", floats(*range(26)), {}, {"max_records": 26}),
        ("fprime", [{"name": "a", "type": "f64", "value": [1.0] * 64}], {}, {"max_value_bytes": 512}),
        ("cfs", floats("a"), {"table": "A." + "n" * 16}, {"table_name_bytes": 17}),
        ("cfs", floats("a"), {"table": "A" * 20 + ".n"}, {"app_name_bytes": 21}),
    ],
)
def test_each_stock_limit_names_the_key_that_lifts_it(tmp_path, name, fields, keys, wider):
    def exceeded(**more):
        laid_out, numbers = table_of(tmp_path, name, fields, **keys, **more)
        return laid_out.exceeded_limits({field: len(values) for field, values in numbers.items()})

    (reason,) = exceeded()
    assert next(iter(wider)) in reason
    assert exceeded(**wider) == []


def test_a_table_past_a_limit_is_withheld(desk):
    desk.build(table(BIAS, TERM, keys=CFS.replace("MagCal", "MagnetometerCalib")), options="--force please")
    assert (desk.last.exit_code, desk.files()) == (3, [])


@pytest.mark.parametrize("stem", ["adcs_mag", "adcs_magnetometer_calibration"])
def test_the_table_and_its_rollback_have_names_that_cfs_opens(desk, stem):
    desk.build(table(BIAS, MATRIX, TERM, file=f"{stem}.tbl", keys=CFS), onboard=desk.onboard(600))
    files = {path.name: path.read_bytes() for path in desk.folder.glob("up/*.tbl")}
    short = {name: content for name, content in files.items() if len(name) < 20}
    assert set(short.values()) == {files[f"{stem}.tbl"], files[f"{stem}_rollback.tbl"]}
    sheet = (desk.folder / f"up/{stem}.tbl.review.html").read_text(encoding="utf-8")
    assert all(words in sheet for words in (*short, "little-endian", "fitted for amps from 1 to 3"))
    assert desk.postpass(f"uplink mark-sent up/{min(short)} --at now").exit_code == 0


def test_only_a_whole_dump_may_have_any_offset(tmp_path):
    laid_out, numbers = table_of(tmp_path, "cfs", floats("a", "b"))
    content = bytearray(laid_out.write(numbers))
    content[64:72] = b"\x7f" * 8
    with pytest.raises(Unreadable, match="part of the table"):
        read(laid_out, bytes(content))
    content[32:48] = b"Table Dump Image"
    assert read(laid_out, bytes(content)) == numbers


def test_an_aggregate_argument_is_an_object(tmp_path):
    laid_out, numbers = table_of(tmp_path, "yamcs", floats("bias.x", "gain", "bias.hot.y"))
    assert json.loads(content := laid_out.write(numbers))["steps"][0]["arguments"] == [
        {"name": "bias", "value": {"x": 1.5, "hot": {"y": 1.5}}},
        {"name": "gain", "value": 1.5},
    ]
    assert read(laid_out, content) == numbers
    with pytest.raises(ValueError, match="both a field and the aggregate"):
        table_of(tmp_path, "yamcs", floats("bias", "bias.x"))


def test_the_databases_layout_is_named(tmp_path):
    laid_out, _ = table_of(tmp_path, "fprime", floats("a"), layout="native-crc", byte_order="little")
    assert "native-crc: big-endian records, with a little-endian CRC" in laid_out.remarks()[0]


def test_the_values_say_what_a_count_is_and_where_a_term_holds(desk):
    assert "is 137 nT" in reading_scale(["bias"], {"nT": "137 nT", "rad/s": "deg/s"})
    assert reading_scale(["bias"], {"nT": "nT", "rad/s": "deg/s"}) == ""
    for name in ("uplink/parameters.csv", "report.html"):
        assert "fitted for amps from 1 to 3" in (desk.folder / "out" / name).read_text(encoding="utf-8")


def test_the_sheet_repeats_the_runs_notes(desk):
    desk.results["findings"].append({"severity": "note", "key": "orbit", "message": "The elements are stale."})
    desk.build(table(BIAS, TERM))
    assert "The elements are stale." in (desk.folder / "up/t.json.review.html").read_text(encoding="utf-8")
