"""What sensors do in flight that a clean simulation lacks."""

import struct

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pipelines
from tests.flights import free_tumble
from tests.simulated import EPOCH

pytestmark = pytest.mark.usefixtures("no_plots")

MISSION = """
[attitude_sensor]
columns = ["qx", "qy", "qz", "qw"]
order = "xyzw"
rotates = "body_to_frame"
frame = "gcrs"
[gyro]
columns = ["gx", "gy", "gz"]
unit = "rad/s"
"""
TABLE = """
regressors = ["temperature"]
[[uplink]]
file = "gyro.bin"
format = "binary"
byte_order = "big"
packed = true
fields = [{{ name = "bias", type = "f64", source = "attitude.gyro_bias" }}{term}]
"""
TERM = ', { name = "term", type = "f64", source = "attitude.gyro_coefficient.temperature" }'
COLUMNS = ["gx", "gy", "gz", "qx", "qy", "qz", "qw"]
PER_DEGREE_RAD_S = np.array([4e-5, -2e-5, 3e-5])


def logged(folder, time_s, rate_rad_s, attitude, **more):
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 1e-4, rate_rad_s.shape))
    rows = pd.DataFrame(np.c_[rate_rad_s, (attitude * noise).as_quat()], columns=COLUMNS)
    time = np.char.add(np.datetime_as_string(EPOCH + time_s.astype("timedelta64[s]"), "s"), "Z")
    rows.assign(time=time, **more).to_csv(folder / "pass.csv", index=False)


def run(folder, mission, files=("pass.csv",)):
    (folder / "mission.toml").write_text(mission)
    paths = [folder / name for name in files]
    return pipelines.run(paths, mission=folder / "mission.toml", out=folder / "out", only=["attitude"])


@pytest.mark.long
def test_a_gyro_bias_that_follows_its_temperature_goes_up_only_with_its_term(tmp_path):
    flight = free_tumble(0, rows=1200)
    temperature = 20 + 8 * np.sin(np.arange(1200) / 90)
    rate_rad_s = flight.gyro_rad_s + np.outer(temperature, PER_DEGREE_RAD_S)
    logged(tmp_path, flight.time_s, rate_rad_s, flight.attitude, temperature=temperature)

    done = run(tmp_path, MISSION + TABLE.format(term=TERM))
    assert done.results["attitude"].verdict == "good"
    sent = np.reshape(struct.unpack(">6d", (done.out / "uplink/gyro.bin").read_bytes()), (2, 3))
    assert sent[0] == pytest.approx(flight.truth["gyro_bias"], abs=5e-5)
    assert sent[1] == pytest.approx(PER_DEGREE_RAD_S, abs=2e-6)

    withheld = run(tmp_path, MISSION + TABLE.format(term="")).document["uplink"]["withheld"]
    assert "Map attitude.gyro_coefficient.temperature" in withheld["gyro.bin"]


@pytest.mark.parametrize("files", [("pass.csv",), ()], ids=["from the file", "from the archive"])
def test_stamps_cut_to_whole_seconds_give_the_rate_at_the_instants_of_reading(tmp_path, files):
    rng, bias_rad_s = np.random.default_rng(0), np.array([2e-3, -1e-3, 3e-3])
    time_s = 0.4 + 1.004 * np.arange(1000) + rng.normal(0, 0.02, 1000)

    def attitude(at_s):
        return Rotation.from_euler("ZXZ", np.c_[0.05 * at_s, 0.7 + 0.3 * np.sin(at_s / 40), 0.1 * at_s])

    rate_rad_s = (attitude(time_s - 5e-4).inv() * attitude(time_s + 5e-4)).as_rotvec() / 1e-3
    logged(tmp_path, np.floor(time_s), rate_rad_s + bias_rad_s + rng.normal(0, 3e-5, (1000, 3)), attitude(time_s))
    done = run(tmp_path, MISSION)
    done = done if files else run(tmp_path, MISSION, files)

    assert any("cut to whole seconds" in finding.message for finding in done.findings)
    found, series = done.results["attitude"], pd.read_parquet(done.out / "series/attitude.parquet")
    assert found.verdict == "good"
    assert found.parameters["gyro_bias"].value == pytest.approx(bias_rad_s, abs=1e-4)
    stamps_s, first = np.unique(np.floor(time_s), return_index=True)
    assert len(stamps_s) < len(time_s)
    assert (series.time - series.time[0]).dt.total_seconds().tolist() == stamps_s.tolist()
    error = attitude(time_s[first]).inv() * Rotation.from_quat(series.filter(regex="^q_").to_numpy(copy=True))
    assert error.magnitude().max() < 0.005  # a tenth of a second's rotation is 0.014 rad
    assert np.sqrt(np.mean((error.as_rotvec() / series.filter(regex="^sigma_").to_numpy()) ** 2)) < 2
