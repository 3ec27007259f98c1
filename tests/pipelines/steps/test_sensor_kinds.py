"""Each kind of sensor through a whole run, against a motion in closed form that uses none of our sensor models."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import get_sun
from astropy.time import Time
from scipy.spatial.transform import Rotation

import pipelines
from ingest import InputError
from tests.flights import inertial_position
from tests.simulated import EPOCH, TLE, inertial_field

pytestmark = pytest.mark.usefixtures("no_plots")
FIRST = Rotation.from_rotvec([0.3, -1.0, 0.5])
QUARTER_TURN = Rotation.from_rotvec([0, 0, np.pi / 2])
MOUNTING = f"mounting = {{ xyzw = {QUARTER_TURN.as_quat().tolist()} }}"
TRACKER = 'rotates = "body_to_frame"\nframe = "gcrs"\n'
HARD_IRON_NT, SOFT_IRON = np.array([2500, -1800, 3100]), np.array([[1.03, 0.02, 0], [0.02, 0.97, 0.01], [0, 0.01, 1]])


def attitude(time_s):
    """Steady rotations about three axes in turn, so that the rate keeps changing."""
    return FIRST * Rotation.from_euler("ZXY", np.outer(time_s, [0.031, 0.047, 0.019]))


def rate_rad_s(time_s):
    return (attitude(time_s - 0.005).inv() * attitude(time_s + 0.005)).as_rotvec() / 0.01


def sun_in_body(time_s):
    """Unit vectors, which are zero in a cylindrical shadow."""
    sun = get_sun(Time(EPOCH)).cartesian.xyz.value
    sun, position_m = sun / np.linalg.norm(sun), inertial_position()(time_s)
    is_dark = (position_m @ sun < 0) & (np.linalg.norm(np.cross(position_m, sun), axis=1) < 6.378e6)
    return attitude(time_s).inv().apply(sun) * ~is_dark[:, None]


class Pass:
    def __init__(self, folder, time_s, seed=0):
        self.folder, self.time_s, self.rng = folder, time_s, np.random.default_rng(seed)
        time = EPOCH + np.rint(time_s * 1e3).astype("timedelta64[ms]")
        self.table = pd.DataFrame({"time": np.char.add(np.datetime_as_string(time, "ms"), "Z")})
        self.mission = '[orbit]\ntle = "orbit.tle"\n'

    def noisy(self, values, sigma):
        return values + self.rng.normal(0, sigma, values.shape)

    def tracked(self, rotation, sigma_rad=1e-4):
        return rotation * Rotation.from_rotvec(self.noisy(np.zeros((len(rotation), 3)), sigma_rad))

    def log(self, header, values, keys):
        columns = [f"c{len(self.table.columns) + k}" for k in range(values.shape[1])]
        self.table[columns] = values
        self.mission += f"{header}\ncolumns = {json.dumps(columns)}\n{keys}\n"
        return columns

    def run(self, only="attitude"):
        self.table.to_csv(self.folder / "pass.csv", index=False)
        (self.folder / "orbit.tle").write_text("\n".join(TLE))
        (mission := self.folder / "mission.toml").write_text(self.mission)
        return pipelines.run([self.folder / "pass.csv"], mission=mission, out=self.folder / "out", only=[only]).results


def assert_covers(found, truth, max_sigma):
    assert np.max(found.sigma) < max_sigma
    np.testing.assert_array_less(np.abs(found.value - truth), 4 * found.sigma)


def assert_attitude(result, max_rad):
    assert (result.verdict, result.reasons) == ("good", ())
    motion = result.motion
    error_rad = (attitude(motion.time_s).inv() * Rotation.from_quat(motion.quaternion_xyzw)).as_rotvec()
    assert np.sqrt(np.mean(error_rad**2)) < max_rad
    assert np.sqrt(np.mean((error_rad / motion.sigma_rad) ** 2)) < 2


def test_two_gyros_and_two_trackers_give_their_alignments_and_lags(tmp_path):
    flown = Pass(tmp_path, time_s := np.arange(400.0))
    gyro_rad, tracker_rad, bias_rad_s = np.array([[4, -9, 6], [-5, 3, 8], [2, -1, 3]]) * 1e-3
    flown.log("[[gyro]]", flown.noisy(rate_rad_s(time_s), 1e-4), 'name = "a"\nunit = "rad/s"')
    mean_rad_s = np.mean([rate_rad_s(time_s - 0.1 - share) for share in np.arange(0.05, 1, 0.1)], axis=0)
    sensed_rad = QUARTER_TURN.inv().apply(Rotation.from_rotvec(-gyro_rad).apply(mean_rad_s) + bias_rad_s)
    keys = f'name = "b"\nunit = "deg"\nkind = "increment"\ninterval_s = 1\nstamped = "end"\n{MOUNTING}'
    flown.log("[[gyro]]", np.degrees(flown.noisy(sensed_rad, 1e-4)), keys)
    angles_deg = flown.tracked(attitude(time_s)).as_euler("ZYX", degrees=True)
    flown.log(
        "[[attitude_sensor]]", angles_deg, f'name = "a"\norder = "zyx"\neuler = "intrinsic"\nunit = "deg"\n{TRACKER}'
    )
    second = flown.tracked(attitude(time_s - 0.2) * Rotation.from_rotvec(tracker_rad) * QUARTER_TURN)
    keys = f'name = "b"\norder = "rows"\nrotates = "frame_to_sensor"\nframe = "gcrs"\n{MOUNTING}'
    flown.log("[[attitude_sensor]]", second.inv().as_matrix().reshape(-1, 9), keys)

    assert_attitude(result := flown.run()["attitude"], 1e-4)
    assert_covers(result.beside["alignment.gyro_b"], gyro_rad, 1e-3)
    assert_covers(result.beside["bias.gyro_b"], bias_rad_s, 5e-5)
    assert_covers(result.beside["alignment.attitude_sensor_b"], tracker_rad, 5e-5)
    assert_covers(result.parameters["delay.gyro_b"], 0.1, 0.02)
    assert_covers(result.parameters["delay.attitude_sensor_b"], 0.2, 0.02)


def test_fine_sun_sensors_give_their_misalignments_through_an_eclipse(tmp_path):
    flown = Pass(tmp_path, time_s := np.arange(0.0, 3000, 3))
    flown.log("[attitude_sensor]", flown.tracked(attitude(time_s), 1e-3).as_quat(), f'order = "xyzw"\n{TRACKER}')
    sun, truth_rad = sun_in_body(time_s), {"angles": [0.01, -0.02, 0.005], "vector": [-0.015, 0.004, 0.01]}
    assert 0.1 < np.mean(sun.any(axis=1)) < 0.9
    x, y, z = flown.noisy((Rotation.from_rotvec(truth_rad["angles"]) * QUARTER_TURN).inv().apply(sun), 2e-3).T
    angles_deg = np.degrees([np.arctan2(x, z), np.arctan2(y, z)]).T * (z > 0.5)[:, None]
    flown.log("[[fine_sun_sensor]]", angles_deg, f'name = "angles"\nangles = "tangents"\nunit = "deg"\n{MOUNTING}')
    vector = 1000 * flown.noisy(Rotation.from_rotvec(truth_rad["vector"]).inv().apply(sun), 2e-3)
    flown.log("[[fine_sun_sensor]]", vector, 'name = "vector"')

    assert_attitude(result := flown.run()["attitude"], 1e-3)
    for name, truth in truth_rad.items():
        assert_covers(result.beside[f"alignment.fine_sun_sensor_{name}"], truth, 1e-3)


def with_magnetometer(flown, *, offset_rad=(0, 0, 0), storm_nT=(0, 0, 0), powers=(0, 0), added_nT=0.0, keys=""):
    time_s = flown.time_s
    tracked = flown.tracked(attitude(time_s) * Rotation.from_rotvec(offset_rad))
    sigma_rad = np.abs(offset_rad).max()
    flown.log("[attitude_sensor]", tracked.as_quat(), f'order = "xyzw"\n{TRACKER}offset_sigma_rad = {sigma_rad}')
    sensed = attitude(time_s).inv().apply(inertial_field()(time_s) + storm_nT) @ np.linalg.inv(SOFT_IRON).T / 4e4
    reading_nT = 4e4 * (sensed + powers[0] * sensed**2 + powers[1] * sensed**3) + HARD_IRON_NT + added_nT
    flown.log("[magnetometer]", flown.noisy(reading_nT, 50), f'unit = "nT"\n{keys}')


def test_the_calibration_covers_a_trackers_mounting_a_storm_and_a_non_linearity(tmp_path):
    flown = Pass(tmp_path, np.arange(0.0, 3000, 3))
    with_magnetometer(flown, offset_rad=(2e-3, -2e-3, 2e-3), storm_nT=(20, -30, -200), powers=(0.01, -0.01))
    results = flown.run()
    assert_attitude(results["attitude"], 3e-3)
    assert any("magnetic storm" in note for note in results["attitude"].notes)
    assert_covers(results["magcal"].parameters["bias"], HARD_IRON_NT, 150)
    assert_covers(results["magcal"].parameters["matrix"], SOFT_IRON, 6e-3)


@pytest.mark.parametrize("timing", ["previous", "current"])
def test_rows_with_the_rods_on_give_their_coupling_and_the_bias_with_them_off(tmp_path, timing):
    flown = Pass(tmp_path, time_s := np.arange(0.0, 3000, 3))
    commands = flown.rng.uniform(-0.1, 0.2, (len(time_s), 2))
    columns = flown.log("[torquers]", commands, 'unit = "A m2"\naxes = [[1, 0, 0], [0, 1, 0]]')
    coupling_nT = np.array([[30_000, -4000, 9000], [0, 0, 0]])
    seen = commands if timing == "current" else np.vstack([np.zeros(2), commands[:-1]])
    with_magnetometer(flown, added_nT=seen @ coupling_nT, keys='torquer_coupling = "current"' * (timing == "current"))
    flown.mission += "[guidance]\n" + f'columns = ["c3", "c4", "c5", "c6"]\norder = "xyzw"\n{TRACKER}'  # it is steered

    result = flown.run("magcal")["magcal"]
    assert result.verdict == "good"
    assert "joint fit" in result.notes[0]
    assert_covers(result.parameters["bias"], HARD_IRON_NT, 30)
    assert_covers(result.parameters[f"coefficient.{columns[0]}"], coupling_nT[0], 50)
    assert f"coefficient.{columns[1]}" not in result.parameters


def test_rod_commands_that_change_between_their_logged_rows_give_no_coupling_to_send(tmp_path):
    flown = Pass(tmp_path, time_s := np.arange(0.0, 3000, 3))
    commands = 0.15 * np.sin(time_s[:, None] / [17, 23])
    keys = 'unit = "A m2"\naxes = [[1, 0, 0], [0, 1, 0]]'
    flown.log("[torquers]", commands[np.arange(len(time_s)) // 5 * 5], keys)
    added_nT = commands @ np.array([[9000, -4000, 3000], [1000, 8000, 0]])
    with_magnetometer(flown, added_nT=added_nT, keys='torquer_coupling = "current"')
    flown.mission += "[guidance]\n" + f'columns = ["c3", "c4", "c5", "c6"]\norder = "xyzw"\n{TRACKER}'

    result = flown.run("magcal")["magcal"]
    assert result.verdict == "weak"
    assert any("changes between its logged rows" in reason for reason in result.reasons)


def test_an_interval_far_longer_than_the_step_is_refused(tmp_path):
    flown = Pass(tmp_path, time_s := np.arange(30.0))
    flown.log("[gyro]", rate_rad_s(time_s), 'unit = "rad/s"\nkind = "mean_rate"\ninterval_s = 100\nstamped = "end"')
    with pytest.raises(InputError, match=r"(?s)gyro\.interval_s.*only 1 s apart"):
        flown.run("motion")
