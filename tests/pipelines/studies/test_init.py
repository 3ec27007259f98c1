import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from pipelines.mission.load import load_mission
from pipelines.mission.placeholders import marked_lines
from pipelines.studies.init.column_names import unit_in
from pipelines.studies.init.orbit import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, _turning

SAMPLES = Path(__file__).parents[3] / "telemetry_samples"
MISSION = Path("mission.toml")
STAMPS = [f"2025-03-01T12:00:{second:02}Z" for second in range(30)]


def marks():
    return [line for _, line in marked_lines(MISSION.read_text())]


def accept_likely():
    MISSION.write_text(re.sub(r'(?m)^(\w+ = )"FILL IN"  # likely: ', r"\1", MISSION.read_text()))
    return load_mission(MISSION).mission


def save(names, path="pass.csv", time=STAMPS, time_name="time"):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(len(time), len(names))), columns=names)
    table.insert(0, time_name, time)
    (table.to_parquet if Path(path).suffix == ".parquet" else table.to_csv)(path, index=False)


def test_counted_time_and_a_bare_unit_are_refused_until_filled_in(postpass, flight, no_plots):
    flown = flight()
    table = (flown.table[["mx", "my", "mz"]] / 100).assign(timestamp=flown.time.astype("datetime64[s]").astype(int))
    table.to_csv("pass.csv", index=False)
    assert postpass("init pass.csv").exit_code == 0
    assert marks() == [
        'time = "FILL IN"  # likely: { elapsed = { timestamp = "s" }, since = "unix" }',
        'unit = "FILL IN"  # likely: "mG"',
    ]
    for command in ("run", "check", "ingest"):
        refused = postpass(f"{command} pass.csv")
        assert refused.exit_code == 2
        assert all(f"line {number}: {line}" in refused.stderr for number, line in marked_lines(MISSION.read_text()))
    accept_likely()
    assert "magcal: good" in postpass("run pass.csv").stdout


def test_the_demo_pass_needs_only_its_frame(postpass):
    shutil.copytree(SAMPLES / "survey-35kg", "pass")
    postpass("init pass")
    assert marks() == ['frame = "FILL IN"  # likely: "itrs"']
    mission = accept_likely()
    assert mission.magnetometer[0].regressors == ("array_current_A", "heater_on", "transmitter_on")
    assert mission.gyro is None  # it would be misread without the wheels
    assert "# [wheels]" in MISSION.read_text()


def test_files_that_state_everything_leave_no_mark(postpass):
    shutil.copytree(SAMPLES / "tumbling-2u", "pass")
    postpass("init pass -m elsewhere/mission.toml")
    drafted, own = (load_mission(Path(folder, "mission.toml")).mission for folder in ("elsewhere", "pass"))
    assert drafted.orbit.tle.resolve() == own.orbit.tle.resolve()
    assert drafted.magnetometer[0] == own.magnetometer[0].model_copy(update={"noise_nT": None})


def test_nothing_is_overwritten_unasked(postpass):
    save(["mx", "my", "mz"])
    MISSION.write_text("mine")
    assert postpass("init pass.csv").exit_code == 2
    assert postpass("init absent.csv --overwrite").exit_code == 2
    assert postpass("init pass.csv -m pass.csv --overwrite").exit_code == 2
    assert MISSION.read_text() == "mine"
    assert postpass("init pass.csv --overwrite").exit_code == 0


@pytest.mark.parametrize("odd", ['a"b\\', "FILL IN", "a\n[gyro]\n", "a\x7f\u2028 # b"])
def test_names_stay_text(postpass, odd):
    names = [f"mag_{axis} {odd}" for axis in "xyz"]
    path = Path(odd + ".parquet")
    save([*names, odd], path, [stamp[:-1] for stamp in STAMPS])
    postpass("init .")
    document = tomllib.loads(MISSION.read_text())
    assert set(document) == {"name", "source", "orbit", "magnetometer"}
    assert document["magnetometer"]["columns"] == [" ".join(name.split()) for name in names]
    assert [line.split()[0] for line in marks()] == ["time", "tle", "unit"]


@pytest.mark.parametrize(
    ("tail", "unit"),
    [("_nT", "nT"), (" [µT]", "uT"), ("_raw_deg_s", "deg/s"), ("_ecef_km", "km"), ("_10_nT", None), ("_deg", None)],
)
def test_units_in_names(tail, unit):
    assert unit_in(tail) == unit


@pytest.mark.parametrize(
    ("name", "time", "likely"),
    [
        ("time", [stamp[:-1] for stamp in STAMPS], '{ zone = "UTC" }'),
        ("gps_time", STAMPS, '{ scale = "gps" }'),
        ("gps_s", 1.4e9 + np.arange(30), '{ elapsed = { gps_s = "s" }, since = "gps" }'),
        ("t", 17 * 10**17 + np.arange(30) * 10**9, '{ elapsed = { t = "ns" }, since = "unix" }'),
        ("time", np.arange(30), None),
        ("time", 60_000 + np.arange(30) / 1000, '{ elapsed = { time = "d" }, since = "mjd" }'),
        ("time", 4000 * np.arange(30), None),
        ("ms", 60_000 + 100 * np.arange(30), '{ elapsed = { ms = "ms" } }'),
        ("time", [f"01/02/2025 12:00:{second:02}" for second in range(30)], None),
    ],
)
def test_an_unstated_time_scale_is_marked(postpass, name, time, likely):
    save(["mx", "my", "mz"], time=time, time_name=name)
    postpass("init pass.csv")
    assert marks()[0] == 'time = "FILL IN"' + (f"  # likely: {likely}" if likely else "")


def test_a_headerless_file_is_offered_another_files_names(postpass, flight):
    flown = flight()
    flown.table.to_csv("first.csv", index=False)
    flown.table.to_csv("second.csv", index=False, header=False)
    postpass("init first.csv second.csv")
    assert accept_likely().source[0].columns == ("time", "mx", "my", "mz")
    postpass("init second.csv --overwrite")
    assert accept_likely().magnetometer[0].columns == ("column_2", "column_3", "column_4")


def test_bare_axes_of_different_files_are_kept_apart(postpass):
    for name in ("Rates-2025-03-01.csv", "Wheels-2025-03-01.csv"):
        save(["X", "Y", "Z"], name)
    postpass("init .")
    document = tomllib.loads(MISSION.read_text())
    assert document["source"][0] == {"files": "Rates-*.csv", "prefix": "rates_"}
    assert document["wheels"] == {"columns": ["wheels_X", "wheels_Y", "wheels_Z"], "unit": "FILL IN", "axes": "FILL IN"}


def test_a_quaternions_convention_is_never_assumed(postpass):
    pd.DataFrame({"time": STAMPS, "q0": 1.0, "q1": 0.0, "q2": 0.0, "q3": 0.0}).to_csv("pass.csv", index=False)
    postpass("init pass.csv")
    assert [line.split()[0] for line in marks()] == ["order", "rotates", "frame"]


@pytest.mark.parametrize("fixed", [0, 1])
def test_the_track_shows_whether_its_axes_turn_with_the_earth(fixed):
    time_s, radius_m = np.arange(0, 3000.0, 10), 6.9e6
    angle = time_s * np.sqrt(EARTH_GM_M3_S2 / radius_m**3)
    equatorial = (np.cos(angle) + 0.6j * np.sin(angle)) * np.exp(-1j * fixed * EARTH_RATE_RAD_S * time_s)
    position_m = radius_m * np.c_[equatorial.real, equatorial.imag, 0.8 * np.sin(angle)]
    assert _turning(position_m) == pytest.approx(fixed, abs=0.1)


def test_an_unreadable_file_gives_the_readers_error(postpass):
    Path("pass.csv").write_text("time,a,b\n2025-03-01T12:00:00Z,1,2\n2025-03-01T12:00:01Z,1\n")
    refused = postpass("init pass.csv")
    assert (refused.exit_code, MISSION.exists()) == (2, False)
    assert "line 3" in refused.stderr


def test_a_matlab_file_of_a_sensor_at_rest(postpass):
    time_s = np.arange(900) / 30
    drift = 16 * np.c_[np.sin(0.5 * time_s), np.cos(0.5 * time_s), np.sin(0.9 * time_s)]
    scipy.io.savemat("trial.mat", {"mag": np.array([9000, -17000, -33000]) + drift, "sampling_rate": 30.0})
    assert postpass("init trial.mat").exit_code == 0
    assert {'time = "FILL IN"  # likely: { rate_hz = 30.0 }', 'unit = "FILL IN"  # likely: "nT"'} <= set(marks())
