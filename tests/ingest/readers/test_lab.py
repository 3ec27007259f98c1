import io
import os
import struct
import threading

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
from astropy.io import fits
from cdflib import cdfepoch, cdfwrite

from ingest import Archive, InputError, Source, read_file
from ingest.recording import joined

T, MAG = np.arange(8) / 4, np.arange(24.0).reshape(8, 3)
ELAPSED = {"elapsed": {"t": "s"}}
START_NS = 1740830400 * 10**9


def read(path, **settings):
    found = read_file(path, Source(**settings))
    return {name: part.block.rows[name] for part in found.parts for name in part.columns}, "\n".join(found.notes)


def assert_field(column, start_ns=0):
    assert column.tolist() == MAG[:, 1].tolist()
    assert (column.index - start_ns).tolist() == (T * 1e9).tolist()


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
@pytest.mark.parametrize("mag", [MAG, MAG.T])
def test_matlab_with_time_along_either_axis(tmp_path, options, mag):
    scipy.io.savemat(path := tmp_path / "a.mat", {"t": T, "mag": mag, "gain": np.eye(3), "fs": 4.0}, **options)
    columns, notes = read(path, time=ELAPSED)
    assert_field(columns["mag[1]"])
    assert "gain (3 rows)" in notes
    assert "fs = 4.0" in notes
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut or damaged"):
        read(path, time=ELAPSED)


def test_matlab_structs_keep_their_own_times_and_have_a_limit(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": {"t": T, "mag": MAG}, "b": {"t": T + 1, "mag": MAG}})
    columns, _ = read(path, time=ELAPSED)
    assert_field(columns["a.mag[1]"])
    assert_field(columns["b.mag[1]"], 10**9)
    nested = {"t": T}
    for _ in range(30):
        nested = {"inner": nested}
    scipy.io.savemat(path, nested)
    with pytest.raises(InputError, match="limit of 20 levels"):
        read(path, time=ELAPSED)


def test_hdf5_follows_no_link_and_refuses_a_declared_size(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["x"] = T
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=512) as file:
        file["t"], file["imu/mag"], file["far"] = T, MAG.T, h5py.ExternalLink(other_path(tmp_path), "x")
        file["imu/mag"].attrs.update(units="uT", MATLAB_class=b"double")
        file["imu/loop"] = file["imu"]
        file.create_dataset("raw", (8,), "u1", external=[(other_path(tmp_path), 0, 8)])
    columns, notes = read(path, time=ELAPSED)
    assert list(columns) == [f"imu.mag[{k}]" for k in range(3)]
    assert_field(columns["imu.mag[1]"])
    assert "far (a link)" in notes
    assert read_file(path, Source(time=ELAPSED)).parts[0].units["imu.mag[1]"] == "uT"
    with h5py.File(path, "w") as file:
        file.create_dataset("t", (10**11,), "f8", chunks=(10,))[0] = 1
    with pytest.raises(InputError, match="past the limit"):
        read(path, time=ELAPSED)


def other_path(folder):
    return str(folder / "other.h5")


def test_cdf_with_tt2000_and_a_fill_value(tmp_path):
    file = cdfwrite.CDF(path := tmp_path / "a.cdf")
    kind = {"Num_Elements": 1, "Rec_Vary": True}
    epochs = cdfepoch.compute_tt2000([2025, 3, 1, 12, 0, 0, 0, 0, 0]) + (T * 1e9).astype(np.int64)
    file.write_var(kind | {"Variable": "Epoch", "Data_Type": 33, "Dim_Sizes": []}, var_data=epochs)
    about = {"DEPEND_0": "Epoch", "UNITS": "nT", "FILLVAL": [3.0, "CDF_DOUBLE"]}
    file.write_var(kind | {"Variable": "B", "Data_Type": 45, "Dim_Sizes": [3]}, about, MAG)
    file.close()
    columns, _ = read(path)
    assert_field(columns["B[1]"], START_NS)
    assert columns["B[0]"].isna().tolist() == [k == 1 for k in range(8)]


def test_tdms_waveform(tmp_path):
    about = {"wf_start_time": np.datetime64("2025-03-01T12:00:00"), "wf_increment": 0.25, "unit_string": "uT"}
    with nptdms.TdmsWriter(path := tmp_path / "a.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("bench", "By", MAG[:, 1].copy(), about)])
    assert_field(read(path)[0]["By"], START_NS)


@pytest.mark.parametrize("has_x", [True, False])
def test_lvm_in_two_segments_with_decimal_commas(write, has_x):
    text = "LabVIEW Measurement|\nSeparator|Tab\nDecimal_Separator|,\n***End_of_Header***|\n"
    for second in range(2):
        text += f"|\nChannels|1|\nDate|2025/03/01|\nTime|10:00:0{second},5|\nY_Unit_Label|uT|\nX0|0,0|\nDelta_X|0,25|\n"
        text += "***End_of_Header***||\nX_Value|By|Comment\n"
        text += "".join(f"{T[k] if has_x else ''}|{MAG[4 * second + k, 1]}\n".replace(".", ",") for k in range(4))
    assert_field(read(write(text.replace("|", "\t")), time={"elapsed": {"X_Value": "s"}})[0]["By"])


def test_a_format_that_is_not_read_is_named(write):
    with pytest.raises(InputError, match="an SQLite database"):
        read_file(write(b"SQLite format 3\0" + bytes(100)))


def test_fits_time_counts_leap_seconds(write):
    columns = [fits.Column("TIME", "D", array=[486475200.0]), fits.Column("X", "D", array=[1.0])]
    unit = fits.BinTableHDU.from_columns(columns)
    unit.header.update(TIMESYS="UTC", MJDREF=55197.0)
    unit.writeto(content := io.BytesIO())
    assert read_file(write(content.getvalue())).span_ns[0] == np.datetime64("2025-06-01T11:59:57", "ns").astype(int)


@pytest.mark.parametrize("join", [b"".join, lambda frames: "\n".join(frame.hex(" ") for frame in frames)])
def test_frames_laid_out_in_the_source(write, join):
    frames = [struct.pack("<BHh", 0xA5, 250 * k, int(2 * (value - 9))) for k, value in enumerate(MAG[:, 1])]
    fields = {"t": {"offset": 1, "type": "u16"}, "y": {"offset": 3, "type": "i16", "scale": 0.5, "add": 9}}
    frame = {"bytes": 5, "byte_order": "little", "match": {"0": 0xA5}, "fields": fields}
    columns, notes = read(write(join([*frames, bytes(5)])), frame=frame, time={"elapsed": {"t": "ms"}})
    assert_field(columns["y"])
    assert "not match" in notes


def test_xtce_in_two_files_as_yamcs_writes_it(write, tmp_path):
    def system(name, body):
        (tmp_path / name).write_text(
            f'<SpaceSystem name="{name}"><TelemetryMetaData>{body}</TelemetryMetaData></SpaceSystem>'
        )
        return tmp_path / name

    def entries(*names):
        return "".join(f'<ParameterRefEntry parameterRef="/base/{name}"/>' for name in names)

    kinds = {"id": "id", "rest": "pair", "t": "u16", "word": "u16", "flag": "u1", "x": "u16"}
    base = system(
        "base",
        "<ParameterTypeSet>"
        + "".join(
            f'<IntegerParameterType name="u{n}"><IntegerDataEncoding sizeInBits="{n}"/></IntegerParameterType>'
            for n in (1, 16)
        )
        + '<AggregateParameterType name="id"><MemberList><Member name="apid" typeRef="u16"/></MemberList>'
        '</AggregateParameterType><ArrayParameterType name="pair" arrayTypeRef="u16"><DimensionList><Size>'
        "<FixedValue>2</FixedValue></Size></DimensionList></ArrayParameterType></ParameterTypeSet><ParameterSet>"
        + "".join(f'<Parameter name="{name}" parameterTypeRef="{kind}"/>' for name, kind in kinds.items())
        + '</ParameterSet><ContainerSet><SequenceContainer name="root" abstract="true">'
        f"<EntryList>{entries('id', 'rest', 't')}</EntryList></SequenceContainer></ContainerSet>",
    )
    adcs = system(
        "adcs",
        f'<ContainerSet><SequenceContainer name="status"><EntryList>{entries("word")}'
        '<ParameterRefEntry parameterRef="/base/flag"><LocationInContainerInBits referenceLocation="containerStart">'
        "<FixedValue>0</FixedValue></LocationInContainerInBits></ParameterRefEntry></EntryList></SequenceContainer>"
        f'<SequenceContainer name="fast"><EntryList><ContainerRefEntry containerRef="status"/>{entries("x")}'
        '</EntryList><BaseContainer containerRef="/base/root"><RestrictionCriteria>'
        '<Comparison parameterRef="/base/id/apid" value="100"/></RestrictionCriteria></BaseContainer>'
        "</SequenceContainer></ContainerSet>",
    )
    path = write(b"".join(struct.pack(">6H", 100, 0xC000 | k, 5, k, 0x8001, 4660) for k in range(5)))
    assert read(path, xtce=[base, adcs], time=ELAPSED)[0]["x"].tolist() == [4660] * 5


def test_undated_files_are_joined_on_request(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(f"t,{name}\n0,1\n1,2\n")
    apart, together = (
        [read_file(tmp_path / n, Source(time=ELAPSED, join=join)) for n in "ab"] for join in (None, "spin")
    )
    assert len(joined(apart)) == 2
    (archive := Archive(tmp_path / "archive")).add(joined(together))
    assert archive.read().to_dict("list") == {"a": [1, 2], "b": [1, 2]}
    with pytest.raises(InputError, match="several have the columns a"):
        joined([together[0], together[0]])


def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    threading.Thread(target=pipe.write_text, args=("t,x\n0,1\n1,2\n",), daemon=True).start()
    assert read(pipe, time=ELAPSED)[0]["x"].tolist() == [1, 2]


def test_a_matlab_array_that_lacks_its_parts_is_refused(write):
    scipy.io.savemat(stream := io.BytesIO(), {"t": T, "mag": MAG})
    content = bytearray(stream.getvalue())
    content[145] |= 0x08  # complex, with no imaginary part
    with pytest.raises(InputError, match="lacks the parts"):
        read(write(bytes(content)), time=ELAPSED)


def matlab_element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def test_a_matlab_table_is_named_with_a_remedy(write):
    scipy.io.savemat(plain := io.BytesIO(), {"t": T, "mag": MAG})
    scipy.io.savemat(inner := io.BytesIO(), {"x": np.ones((6, 1), np.uint32)})
    parts = [matlab_element(6, struct.pack("<II", 17, 0)), *(matlab_element(1, s) for s in (b"log", b"MCOS", b"table"))]
    table = matlab_element(14, b"".join(parts) + inner.getvalue()[128:])
    assert "log (a MATLAB table" in read(write(plain.getvalue() + table), time=ELAPSED)[1]
    with pytest.raises(InputError, match=r"(?s)log \(a MATLAB table.*table2struct"):
        read(write(plain.getvalue()[:128] + table), time=ELAPSED)


def test_matlab_sensors_with_a_clock_each_in_date_numbers(tmp_path):
    days = 739_677.5 + T / 86_400  # 1 March 2025 is day 739,677
    scipy.io.savemat(path := tmp_path / "a.mat", {"t_mag": days, "mag": MAG, "t_gyro": days[::2], "w": T[::2]})
    columns, _ = read(path, time={"elapsed": {"time": "d"}, "since": "datenum"})
    assert_field(columns["mag[1]"], START_NS)
    assert len(columns["w"]) == 4


def test_hdf5_chunks_that_were_never_written_are_not_zeros(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["t"] = T
        file.create_dataset("mag", (8, 3), "f8", chunks=(4, 3))[:4] = MAG[:4]
    columns, notes = read(path, time=ELAPSED)
    assert columns["mag[1]"].dropna().tolist() == MAG[:4, 1].tolist()
    assert "12 values of mag (never written)" in notes


def test_an_hdf5_filter_that_is_lacking_is_not_called_damage(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        packed = file.create_dataset("t", (8,), "f8", chunks=(8,), compression=32001, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(InputError, match="filter 32001"):
        read(path, time=ELAPSED)


def test_hdf5_text_that_would_be_padded_past_the_limit(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("s", (20_000,), h5py.string_dtype())[:] = ["x" * 100_000] + ["a"] * 19_999
    with pytest.raises(InputError, match="larger than the limit"):
        read(path, time=ELAPSED)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["t"], file["mag"] = T, MAG


def write_cdf(path):
    file = cdfwrite.CDF(path)
    for name in ("t", "x"):
        about = {"Variable": name, "Num_Elements": 1, "Rec_Vary": True, "Data_Type": 45, "Dim_Sizes": []}
        file.write_var(about, var_data=T)
    file.close()


def write_tdms(path):
    with nptdms.TdmsWriter(path) as writer:
        for half in (T[:4], T[4:]):
            writer.write_segment([nptdms.ChannelObject("bench", name, half) for name in ("t", "x")])


@pytest.mark.parametrize("save", [write_hdf5, write_cdf, write_tdms])
def test_a_cut_binary_file_is_refused_or_noted(tmp_path, save):
    save(path := tmp_path / "a.cdf")
    content = path.read_bytes()
    assert "cut" not in read(path, time=ELAPSED)[1]
    for size in range(len(content) - 1, 16, -(len(content) // 20)):
        path.write_bytes(content[:size])
        try:
            told = read(path, time=ELAPSED)[1]
        except InputError as error:
            told = error.cause
        assert "cut" in told, size
