"""`init` on each kind of input: with its likely values accepted, the draft must give the magnetometer's readings."""

import re
import struct
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
from cdflib import cdfepoch, cdfwrite

from pipelines.mission.load import load_mission
from pipelines.telemetry.files import read_inputs

ROWS = 60
TIME_S = np.arange(ROWS) / 4
DIRECTIONS = np.random.default_rng(1).normal(size=(ROWS, 3))
FIELD_UT = np.round(50 * DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True))
MISSION = Path("mission.toml")
AT_RATE, IN_MS = "{ rate_hz = 4 }", '{ elapsed = { time = "ms" } }'
LVM_HEAD = "LabVIEW Measurement\t\n***End_of_Header***\t\nY_Unit_Label\tuT\tuT\tuT\nX_Value\tBx\tBy\tBz\tComment\n"


def lines(line):
    rows = zip(TIME_S, FIELD_UT, strict=True)
    return "".join(
        line.format(*b, s=s, ms=int(1000 * s), clock=f"10:00:{s:06.3f}", whole=int(s), us=int(s % 1 * 1e6)) + "\n"
        for s, b in rows
    )


def assert_draft_works(postpass, time=None, edit=lambda text: text):
    assert postpass("init .").exit_code == 0
    text = re.sub(r'(?m)^(\w+ = )"FILL IN"  # likely: ', r"\1", edit(MISSION.read_text()))
    assert ('time = "FILL IN"' in text) == bool(time)
    text = re.sub(r'(?m)^(tle|magnitude_nT) = "FILL IN"', "magnitude_nT = 50000", text.replace("[orbit]", "[field]"))
    MISSION.write_text(text.replace('time = "FILL IN"', f"time = {time}"))
    mission = load_mission(MISSION).mission
    (recording,), _ = read_inputs([Path()], mission, lambda _: None)
    stored = {name: part.block.rows[name].dropna() for part in recording.parts for name in part.columns}
    axes = [stored[name] for name in mission.magnetometer[0].columns]
    assert np.allclose(np.column_stack(axes), FIELD_UT)
    assert np.allclose((axes[0].index - axes[0].index[0]) / 1e9, TIME_S)
    assert mission.magnetometer[0].unit == "uT"


@pytest.mark.parametrize(
    ("name", "head", "line", "time"),
    [
        ("a.txt", "", "{clock} -> {0},{1},{2}", None),
        ("a.txt", "", "{clock} -> millis:{ms},mx:{0},my:{1},mz:{2}", None),
        ("a.txt", "", ">mx:{0}\n>my:{1}\n>mz:{2}", AT_RATE),
        ("a.txt", "", "MAG,{ms},{0},{1},{2}\nGYR,{ms},0.1,0.2,0.3", IN_MS),
        ("a.txt", "", "{ms},MAG,{0},{1},{2}\n{ms},TEMP,20", IN_MS),
        ("a.txt", "Compass board ready\n", "{0} {1} {2}", AT_RATE),
        ("a.txt", "\x01\0\n", "{0},{1},{2}", AT_RATE),
        ("a.txt", "millis,mx,my,mz\nstarting\n", "{ms},{0},{1},{2}", None),
        ("log_20250301.csv", "time,mx,my,mz\n", "{clock},{0},{1},{2}", None),
        ("a.lvm", LVM_HEAD, "{s}\t{0}\t{1}\t{2}", None),
        ("channel.log", "", "2025-06-01T10:00:00,(1(0)-{whole}:{us}),Sat.Mag,1,[{0}, {1}, {2}]", None),
        ("yamcs.csv", "Time\t/Sat/mag\n", "2025-06-01T{clock}Z\tx : {0}, y : {1}, z : {2}", None),
    ],
)
def test_text(postpass, name, head, line, time):
    Path(name).write_text(head + lines(line))
    assert_draft_works(postpass, time)
    assert "Compass" not in MISSION.read_text()


def test_a_file_for_each_sensor(postpass):
    Path("mag.csv").write_text("t_s,x,y,z\n" + lines("{s},{0},{1},{2}"))
    Path("gyro.csv").write_text("t_s,x,y,z\n" + lines("{s},0.1,0.2,0.3"))
    assert_draft_works(postpass)


def test_matlab_with_date_numbers(postpass):
    scipy.io.savemat("a.mat", {"time": 739_677 + TIME_S / 86_400, "mag": FIELD_UT})
    assert_draft_works(postpass)


@pytest.mark.parametrize("has_time", [True, False])
def test_hdf5(postpass, has_time):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("imu/B", data=FIELD_UT).attrs.update(units="microtesla", sample_rate=4.0)
        if has_time:
            file.create_dataset("time", data=TIME_S).attrs["units"] = "seconds since 2025-03-01 12:00:00"
    assert_draft_works(postpass)


def test_cdf(postpass):
    file, kind = cdfwrite.CDF("a.cdf"), {"Num_Elements": 1, "Rec_Vary": True}
    epochs = cdfepoch.compute_tt2000([2025, 3, 1, 12, 0, 0, 0, 0, 0]) + (TIME_S * 1e9).astype(np.int64)
    file.write_var(kind | {"Variable": "Epoch", "Data_Type": 33, "Dim_Sizes": []}, var_data=epochs)
    about = {"DEPEND_0": "Epoch", "UNITS": "uT"}
    file.write_var(kind | {"Variable": "B", "Data_Type": 45, "Dim_Sizes": [3]}, about, FIELD_UT)
    file.close()
    assert_draft_works(postpass)
    assert "[[source]]" not in MISSION.read_text()


def test_tdms(postpass):
    about = {"wf_increment": 0.25, "unit_string": "uT"}
    with nptdms.TdmsWriter("a.tdms") as writer:
        axes = zip("xyz", FIELD_UT.T.copy(), strict=True)
        writer.write_segment([nptdms.ChannelObject("bench", f"B{axis}", values, about) for axis, values in axes])
    assert_draft_works(postpass)


def test_xtce_in_two_files(postpass):
    names = ("id", "count", "size", "time_ms", "mag_x", "mag_y", "mag_z")
    bodies = {
        "base": '<ParameterTypeSet><IntegerParameterType name="i"><IntegerDataEncoding sizeInBits="16" '
        'encoding="twosComplement"/></IntegerParameterType></ParameterTypeSet><ParameterSet>'
        + "".join(f'<Parameter name="{name}" parameterTypeRef="i"/>' for name in names)
        + "</ParameterSet>",
        "adcs": '<ContainerSet><SequenceContainer name="root"><EntryList>'
        + "".join(f'<ParameterRefEntry parameterRef="/base/{name}"/>' for name in names)
        + "</EntryList></SequenceContainer></ContainerSet>",
    }
    packets = (struct.pack(">4H3h", 100, 0xC000 | k, 7, 250 * k, *b) for k, b in enumerate(FIELD_UT.astype(int)))
    Path("pass.dat").write_bytes(b"".join(packets))
    assert postpass("init pass.dat -m first.toml").exit_code == 0
    assert 'xtce = "FILL IN"' in Path("first.toml").read_text()
    for name, body in bodies.items():
        system = f'<SpaceSystem name="{name}"><TelemetryMetaData>{body}</TelemetryMetaData></SpaceSystem>'
        Path(f"{name}.xml").write_text(system)
    assert_draft_works(postpass)


@pytest.mark.parametrize("name", ["a.bin", "a.hex"])
def test_the_template_for_frames(postpass, name):
    frames = [struct.pack(">BI3h", 0xA5, 250 * k, *b) for k, b in enumerate(FIELD_UT.astype(int))]
    Path(name).write_bytes(b"".join(frames) if name == "a.bin" else "\n".join(f.hex(" ") for f in frames).encode())

    def completed(text):
        text = re.sub(r"(?m)^# (?=frame\.|time =)|^frame = .*", "", text).replace("SCALE", "1")
        for offset in ("1", "5", "7", "9"):
            text = text.replace("OFFSET", offset, 1)
        text = text.replace('columns = "FILL IN"', 'columns = ["mag_x", "mag_y", "mag_z"]')
        return text.replace('unit = "FILL IN"', 'unit = "uT"').replace('"s" }, since = "unix"', '"ms" }')

    assert_draft_works(postpass, edit=completed)
