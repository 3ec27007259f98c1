import csv
import json
import struct
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest import read_file
from ingest.errors import InputError
from ingest.packets.encodings import Encoding, Field, raw_values
from ingest.packets.framing import split_packets
from ingest.readers import read_tables
from ingest.readers.packets import is_packets
from ingest.readers.satnogs import is_satnogs
from ingest.settings import Source
from tests.peers.packets import HEADER, differences, peer_loop

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)
INTEGER_FORMS = st.sampled_from(["unsigned", "twosComplement", "onesComplement", "signMagnitude"])
CLOCK = {"elapsed": {"t": "s"}, "since": "unix"}
LITTLE = 'byteOrder="leastSignificantByteFirst"'
AX25 = bytes(c << 1 for c in b"CQ    0NOCALL") + b"\x61\x03\xf0"


def kind(bits, how="", inside="", beside="", tag="Integer", sent="Integer"):
    encoding = f'<{sent}DataEncoding sizeInBits="{bits}" {how}>{inside}</{sent}DataEncoding>'
    return f'<{tag}ParameterType name="NAME">{beside}{encoding}</{tag}ParameterType>'


def entries(names):
    return "".join(name if "<" in name else f'<ParameterRefEntry parameterRef="{name}"/>' for name in names)


def container(name, fields, apid=None, criteria=None):
    criteria = criteria or f'<Comparison parameterRef="apid" value="{apid}"/>'
    base = f'<BaseContainer containerRef="Head"><RestrictionCriteria>{criteria}</RestrictionCriteria></BaseContainer>'
    return f'<SequenceContainer name="{name}"><EntryList>{entries(fields)}</EntryList>{base}</SequenceContainer>'


def metadata(types, containers):
    kinds = "".join(text.replace("NAME", name) for name, text in types.items())
    parameters = "".join(f'<Parameter name="{name}" parameterTypeRef="{name}"/>' for name in types)
    return (
        f"<TelemetryMetaData><ParameterTypeSet>{kinds}</ParameterTypeSet><ParameterSet>{parameters}</ParameterSet>"
        f"<ContainerSet>{containers}</ContainerSet></TelemetryMetaData>"
    )


def xtce(folder, types, containers, inner="", header=True):
    types = {name: kind(bits) for name, bits in (HEADER | {"t": 32, "x": 8}).items()} | types
    fields = f"<EntryList>{entries(HEADER)}</EntryList>"
    head = f'<SequenceContainer name="Head" abstract="true">{fields}</SequenceContainer>'
    body = metadata(types, head * header + containers) + inner
    path = folder / "sat.xml"
    path.write_text(f'<SpaceSystem name="Sat" xmlns="http://www.omg.org/spec/XTCE/20180204">{body}</SpaceSystem>')
    return path


def packet(apid, count, data):
    return struct.pack(">HHH", 0x800 | apid, 0xC000 | count, len(data) - 1) + data


def timed(count, data=b"\x07", apid=1):
    return packet(apid, count, (1_700_000_000 + count % 1000).to_bytes(4) + data)


def decoded(content, path, **keys):
    tables = read_tables(content, path.with_name("pass"), Source(xtce=path, **keys))
    return [{name: cells.to_pylist() for name, cells in t.columns.items()} for t in tables], " | ".join(tables[0].notes)


def one_kind(folder, types, fields, *data):
    content = b"".join(packet(1, count, one) for count, one in enumerate(data))
    (columns,), notes = decoded(content, xtce(folder, types, container("A", fields, 1)))
    return {name: cells for name, cells in columns.items() if name not in HEADER}, notes


def calibrator(name, inside, how=""):
    return f"<DefaultCalibrator><{name}Calibrator {how}>{inside}</{name}Calibrator></DefaultCalibrator>"


def spline(how, *points):
    return calibrator("Spline", "".join(f'<SplinePoint raw="{x}" calibrated="{y}"/>' for x, y in points), how)


def labels(*names):
    states = "".join(f'<Enumeration value="{n}" label="{name}"/>' for n, name in enumerate(names))
    return f"<EnumerationList>{states}</EnumerationList>"


@seeded
@given(st.binary(min_size=10, max_size=10), st.integers(0, 15), st.integers(1, 64), INTEGER_FORMS, st.booleans())
def test_integers_at_any_place(octets, start, size, form, little):
    little &= size % 8 == 0
    bits = int.from_bytes(octets) >> (80 - start - size) & (2**size - 1)
    bits = int.from_bytes(bits.to_bytes(size // 8), "little") if little else bits
    negative = {"twosComplement": bits - 2**size, "onesComplement": bits + 1 - 2**size}
    negative |= {"signMagnitude": 2 ** (size - 1) - bits, "unsigned": bits}
    found = raw_values(np.frombuffer(octets, np.uint8)[None], Field("", "", start, Encoding(size, form, little)))
    assert found.tolist() == [negative[form] if bits >> (size - 1) else bits]


@pytest.mark.parametrize("seed", range(12))
def test_random_layouts_equal_the_peer(tmp_path, seed):
    rng = np.random.default_rng(seed)
    square = calibrator("Polynomial", '<Term coefficient="1.5" exponent="0"/><Term coefficient="-.1" exponent="2"/>')
    choices = [(bits, kind(bits, f'encoding="{e}"')) for bits in (1, 5, 16, 27, 64) for e in ("unsigned", "signed")]
    choices += [(bits, kind(bits, f'encoding="twosComplement" {LITTLE}')) for bits in (16, 24, 32)]
    choices += [(bits, kind(bits, how, tag="Float", sent="Float")) for bits in (16, 32, 64) for how in ("", LITTLE)]
    choices += [(12, kind(12, inside=square)), (2, kind(2, beside=labels(*"abcd"), tag="Enumerated"))]
    curves = (spline(f'order="{n}" extrapolate="true"', (9, 1), (50, 7), (200.5, -3)) for n in (0, 1))
    choices += [(8, kind(8, inside=curve)) for curve in curves] + [(1, kind(1, tag="Boolean"))]
    order = rng.permutation(len(choices))
    types = {f"f{n}": choices[n][1] for n in order}
    path = xtce(tmp_path, types, container("A", types, 1))
    content = b"".join(packet(1, n, rng.bytes((sum(bits for bits, _ in choices) + 7) // 8)) for n in range(40))
    assert differences(read_tables(content, path, Source(xtce=path)), peer_loop(content, path)()) == []


def test_values_with_no_meaning_are_empty(tmp_path):
    types = {"v": kind(8, inside=spline("", (0, 0), (10, 5))), "m": kind(8, beside=labels("A"), tag="Enumerated")}
    columns, notes = one_kind(tmp_path, types, types, b"\x04\0", b"\x0a\0", b"\x0b\x01")
    assert columns == {"v": [2, 5, None], "m": ["A", "A", None]}
    assert "1 value of v outside" in notes and "1 value of m outside" in notes


def test_places_arrays_aggregates_and_repeated_parameters(tmp_path):
    ends = (
        "<StartingIndex><FixedValue>0</FixedValue></StartingIndex><EndingIndex><FixedValue>1</FixedValue></EndingIndex>"
    )
    types = {
        "q": f'<ArrayParameterType name="q" arrayTypeRef="x"><DimensionList><Dimension>{ends}</Dimension>'
        "</DimensionList></ArrayParameterType>",
        "g": '<AggregateParameterType name="g"><MemberList><Member name="a" typeRef="x"/></MemberList>'
        "</AggregateParameterType>",
    }
    gap = "<LocationInContainerInBits><FixedValue>8</FixedValue></LocationInContainerInBits>"
    fields = ["q", "g", "x", f'<ParameterRefEntry parameterRef="x">{gap}</ParameterRefEntry>']
    columns, _ = one_kind(tmp_path, types, fields, bytes(range(6)))
    assert columns == {"q[0]": [0], "q[1]": [1], "g.a": [2], "x#1": [3], "x#2": [5]}


@pytest.mark.parametrize(
    ("odd", "name"),
    [
        (kind(16, 'encoding="BCD"'), "BCD"),
        (kind(16, 'bitOrder="leastSignificantBitFirst"'), "bitOrder"),
        (kind(16, inside="<ContextCalibratorList/>"), "ContextCalibratorList"),
        (kind(16, inside=calibrator("MathOperation", "")), "MathOperationCalibrator"),
        (kind(16, inside=spline('order="2"', (0, 0), (1, 1))), "SplineCalibrator"),
        (kind(16, 'encoding="MILSTD_1750A"', tag="Float", sent="Float"), "MILSTD_1750A"),
    ],
)
def test_an_unsupported_field_is_named_and_left_out(tmp_path, odd, name):
    columns, notes = one_kind(tmp_path, {"odd": odd}, ["odd", "x"], b"\1\2\3")
    assert columns == {"x": [3]} and name in notes and "odd" in notes


@pytest.mark.parametrize("tag", ["RepeatEntry", "IncludeCondition"])
def test_nothing_is_read_after_an_entry_of_unknown_size(tmp_path, tag):
    fields = ["x", f'<ParameterRefEntry parameterRef="y"><{tag}/></ParameterRefEntry>', "t"]
    columns, notes = one_kind(tmp_path, {"y": kind(8)}, fields, bytes(range(9)))
    assert columns == {"x": [0]} and f"{tag} at y" in notes


def test_namesakes_in_two_space_systems_stay_apart(tmp_path):
    inner = "".join(
        f'<SpaceSystem name="{name}">{metadata({"temp": kind(8)}, container("HK", ["t", "temp"], apid))}</SpaceSystem>'
        for apid, name in enumerate(("EPS", "ADCS"), 1)
    )
    (eps, adcs), _ = decoded(timed(0, b"\1") + timed(0, b"\2", 2), xtce(tmp_path, {}, "", inner))
    assert (eps["EPS/temp"], adcs["ADCS/temp"]) == ([1], [2]) and "t" in eps and "t" in adcs


def test_criteria_that_overlap_decode_nothing(tmp_path):
    below = (
        '<BooleanExpression><Condition><ParameterInstanceRef parameterRef="apid"/>'
        "<ComparisonOperator>&lt;</ComparisonOperator><Value>3</Value></Condition></BooleanExpression>"
    )
    path = xtce(tmp_path, {}, container("A", ["t", "x"], 1) + container("B", ["x", "t"], criteria=below))
    (columns,), notes = decoded(timed(0) + timed(0, apid=2), path)
    assert columns["apid"] == [2] and "more than one container fits (A, B)" in notes


def test_everything_left_out_is_reported(tmp_path):
    path = xtce(tmp_path, {}, container("A", ["t", "x"], 1) + container("B", ["x"], 2))
    content = (
        timed(16383) + timed(0) + timed(4) + timed(5, b"") + packet(2, 0, b"\1") + timed(0, apid=9) + timed(6)[:-2]
    )
    (tmp_path / "pass").write_bytes(content)
    recording = read_file(tmp_path / "pass", Source(xtce=path, time=CLOCK))
    notes = " | ".join(recording.notes)
    assert recording.counts["rows"] == 3
    for part in ("3 of APID 1 in 1 gap", "cut short", "1 packet of APID 9 left out", "shorter than", "t, left out: B"):
        assert part in notes
    with pytest.raises(InputError, match="rate_hz"):
        decoded(content, path, time={"rate_hz": 1})
    with pytest.raises(InputError, match="time fields clock"):
        decoded(content, path, time={"elapsed": {"clock": "s"}})


def test_wrong_or_missing_definitions_and_damage(tmp_path):
    path = xtce(tmp_path, {}, container("A", ["t", "x"], 1))
    for content in (timed(0, apid=2), timed(0, b""), timed(0, bytes(20))):
        with pytest.raises(InputError, match="describes nothing"):
            decoded(content, path)
    with pytest.raises(InputError, match="byte 11: no whole CCSDS packet"):
        decoded(timed(0) + b"\xf0" + timed(1), path)
    with pytest.raises(InputError, match='xtce = "file'):
        read_tables(timed(0) + timed(1), path, Source())
    for fields, cause in ((["nope"], "not defined"), (['<ContainerRefEntry containerRef="Loop"/>'], "includes itself")):
        loop = '<SequenceContainer name="Loop"><EntryList><ContainerRefEntry containerRef="Loop"/></EntryList>'
        with pytest.raises(InputError, match=cause):
            decoded(timed(0), xtce(tmp_path, {}, container("A", fields, 1) + loop + "</SequenceContainer>"))


def test_damaged_input_gives_tables_or_an_input_error(tmp_path):
    types = {"v": kind(8, inside=spline("", (0, 0), (10, 5))), "m": kind(8, beside=labels("A"), tag="Enumerated")}
    path = xtce(tmp_path, types, container("A", ["t", "v", "m"], 1))
    words, rng = path.read_text().split('"'), np.random.default_rng(0)
    for trial in range(400):
        changed, content = list(words), bytearray(b"".join(timed(n, b"\1\0") for n in range(5)))
        if trial % 2:
            changed[rng.integers(len(words) // 2) * 2 + 1] = rng.choice(
                ["", "0", "-1", "65", "1e99", "..", "A", "Head"]
            )
        else:
            content[rng.integers(len(content))] = rng.integers(256)
        path.write_text('"'.join(changed))
        try:
            assert decoded(bytes(content[: len(content) - trial % 3]), path, time=CLOCK)[0]
        except InputError as error:
            assert error.remedy


@seeded
@given(st.lists(st.binary(min_size=1, max_size=40), min_size=2, max_size=9), st.integers(0, 6))
def test_splitting_finds_every_whole_packet(data, cut):
    content = b"".join(packet(1, n, one) for n, one in enumerate(data))
    packets, notes = split_packets(content[: len(content) - cut], "pass")
    assert packets.sizes_bytes.tolist() == [len(one) + 6 for one in data[: len(data) - bool(cut)]]
    assert len(notes) == bool(cut)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-16-le"])
def test_tables_are_neither_packets_nor_frames(encoding):
    for text in ("\r\ntime,x\n2025-01-01 00:00:00,1\n", "2025-01-01 00:00:00|1700000000000000000|2|3\n"):
        assert not is_packets(text.encode(encoding), Source(xtce="sat.xml"))
        assert not is_satnogs(text.encode(encoding), Source())


def test_the_record_holds_the_definition_and_not_its_path(tmp_path):
    path = xtce(tmp_path, {}, "")
    record = Source.model_validate({"xtce": "sat.xml"}, context={"folder": tmp_path}).as_record()
    moved = path.rename(tmp_path / "moved.xml")
    assert Source(xtce=moved).as_record() == record
    moved.write_text("<edited/>")
    assert Source(xtce=moved).as_record() != record
    assert Source(prefix="a").as_record() == {"prefix": "a"}


def export(*frames):
    lines = [f"2025-03-01 12:00:{n:02}|{frame.hex().upper()}||STATION\r\n" for n, frame in enumerate(frames)]
    return "".join(reversed(lines)).encode()


@pytest.mark.parametrize("header", [b"", AX25])
def test_frames_that_hold_packets(tmp_path, header):
    frames = [header + one for one in (timed(0, b"\1"), timed(0, b"\1"), b"\xff" * 12, timed(1, b"\2") + timed(2))]
    (tmp_path / "all.csv").write_bytes(export(*frames))
    recording = read_file(tmp_path / "all.csv", Source(xtce=xtce(tmp_path, {}, container("A", ["t", "x"], 1))))
    rows, notes = recording.parts[0].block.rows, " | ".join(recording.notes)
    assert rows["x"].tolist() == [1, 2, 7] and rows.index[0] == 1_740_830_400 * 10**9
    assert "1 duplicate frame" in notes and "1 frame left out" in notes and "reception" in notes


@pytest.mark.parametrize("described", [[], ["call"] * 2])
def test_bare_frames_whether_or_not_the_header_is_described(tmp_path, described):
    beacon = f'<SequenceContainer name="B"><EntryList>{entries([*described, "t", "x"])}</EntryList></SequenceContainer>'
    path = xtce(tmp_path, {"call": kind(64)}, beacon, header=False)
    (columns,), notes = decoded(export(AX25 + b"\0\0\0\1\2", AX25 + bytes(9), AX25 + b"\0\0\0\3\4"), path)
    assert (columns["t"], columns["x"]) == ([1, 3], [2, 4]) and "1 frame left out" in notes


def test_frames_need_a_definition(monkeypatch):
    monkeypatch.setitem(sys.modules, "satnogsdecoders.decoder", None)
    for source, remedy in ((Source(), "xtce = "), (Source(decoder="Lightsail2"), "AGPL")):
        with pytest.raises(InputError, match=remedy):
            read_tables(export(AX25), "all.csv", source)


def test_satnogs_samples(reference_sets):
    old, new = sorted((reference_sets / "ground-exports").glob("satnogs*"))
    assert is_satnogs(old.read_bytes(), Source()) and is_satnogs(new.read_bytes(), Source())
    pytest.importorskip("satnogsdecoders")
    recording = read_file(old, Source(decoder="lightsail2", time={"elapsed": {"time": "s"}, "since": "unix"}))
    rows = recording.parts[0].block.rows
    assert len(rows) == len({line.partition("|")[2] for line in old.read_text().splitlines()})
    assert rows.loc[1_616_635_285 * 10**9, "q0_act"] == -103
    with pytest.raises(InputError, match="decodes none"):
        read_file(new, Source(decoder="Lightsail2"))


def cygnss_xtce(folder, sets):
    """Its dictionary is a spreadsheet, in which each field has its place."""
    types, containers = {}, ""
    for apid, name in ((392, "ENG_ADCS"), (393, "ENG_ADCSIO"), (394, "ENG_PVT")):
        fields = []
        for row in list(csv.reader((sets / "defs" / f"{name}.csv").read_text("latin-1").splitlines()))[1:]:
            field, letter, start = row[0].strip(), row[2][0], int(row[6]) * 8 + int(row[7])
            how = 'encoding="twosComplement"' * (letter == "I")
            types[field] = kind(row[8], how, sent="Float" if letter == "F" else "Integer")
            place = f'referenceLocation="containerStart"><FixedValue>{start}</FixedValue></LocationInContainerInBits>'
            fields.append(f'<ParameterRefEntry parameterRef="{field}"><LocationInContainerInBits {place}')
            fields[-1] += "</ParameterRefEntry>"
        containers += container(name, fields, apid)
    return xtce(folder, types, containers)


@pytest.mark.parametrize(("name", "pattern"), [("jpss1", "*.DAT1"), ("ctim", "ccsds_*"), ("cygnss", "*.tlm")])
def test_sample_sets(reference_sets, tmp_path, name, pattern):
    folder = reference_sets / f"ccsds-{name}"
    expected, path = json.loads((folder / "expected.json").read_text()), next(folder.glob(pattern))
    packets, notes = split_packets(content := path.read_bytes(), path)
    assert len(packets.starts) == expected["packets"] and not notes
    tables = read_tables(content, path, Source(xtce=next(folder.glob("*.xml"), None) or cygnss_xtce(tmp_path, folder)))
    by_apid = {packets.apids[table.row_numbers[0] - 1]: table for table in tables}
    for apid, want in expected["apids"].items():
        own = packets.apids == int(apid)
        assert (own.sum(), sorted(set(packets.sizes_bytes[own]))) == (want["packets"], want["sizes_bytes"])
        assert packets.counts[own][[0, -1]].tolist() == [want["first_count"], want["last_count"]]
        gaps = want["count_steps_not_1"]
        assert (f"of APID {apid} in {gaps or ''}" in " ".join(tables[0].notes)) == bool(gaps)
        for key, row in (("first", 0), ("last", -1), ("position_and_quaternion", 0)):
            for field, value in want.get(key, expected.get(key, {}).get("fields", {})).items():
                table = by_apid[int(apid)]
                assert len(table.row_numbers) == want["packets"]
                assert table.columns[field if field in table.columns else f"{field}#1"][row].as_py() == value
    assert name != "jpss1" or tables[0].units["ADGPSVELX"] == "m/s"


def test_each_sample_refuses_the_other_definition(reference_sets):
    for data, other in (("jpss1/*.DAT1", "ctim"), ("ctim/ccsds_*", "jpss1"), ("cygnss/*.tlm", "ctim")):
        with pytest.raises(InputError, match="describes nothing"):
            source = Source(xtce=next(reference_sets.glob(f"ccsds-{other}/*.xml")))
            read_file(next(reference_sets.glob(f"ccsds-{data}")), source)
