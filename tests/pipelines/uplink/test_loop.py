"""Closing the loop: a table goes up, a simulated spacecraft flies its bytes, and the next pass is analysed."""

import struct

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pipelines
from ingest import InputError
from tests.flights import wheel_survey
from tests.simulated import EPOCH, TLE, inertial_field, sigmas_off

pytestmark = pytest.mark.usefixtures("no_plots")

MISSION = """
[orbit]
tle = "orbit.tle"
[body]
inertia_kg_m2 = [[1.42, 0.004, -0.003], [0.004, 1.44, 0.002], [-0.003, 0.002, 1.46]]
inertia_relative_sigma = 0
[attitude_sensor]
columns = ["qx", "qy", "qz", "qw"]
order = "xyzw"
rotates = "body_to_frame"
frame = "gcrs"
[wheels]
columns = ["wx", "wy", "wz"]
unit = "rad/s"
axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
inertia_kg_m2 = 1e-4
[magnetometer]
columns = ["mx", "my", "mz"]
unit = "nT"
regressors = ["heater"]
{magnetometer}
[gyro]
columns = ["gx", "gy", "gz"]
unit = "rad/s"
{gyro}
[dipole]
regressors = ["heater", "array_A"]
{dipole}
[[uplink]]
file = "adcs.bin"
format = "binary"
byte_order = "big"
packed = true
bias = "outside"
fields = [
  {{ name = "bias", type = "f32", source = "magcal.bias", unit = "uT" }},
  {{ name = "matrix", type = "f32", source = "magcal.matrix", order = "columns" }},
  {{ name = "heater", type = "f32", source = "magcal.coefficient.heater", unit = "uT" }},
  {{ name = "gyro", type = "f32", source = "attitude.gyro_bias", unit = "deg/s" }},
  {{ name = "cancel", type = "i16", source = "dipole.constant", unit = "5e-5 A m2", factor = -1 }},
  {{ name = "c_heater", type = "i16", source = "dipole.coefficient.heater", unit = "5e-5 A m2", factor = -1 }},
  {{ name = "c_array", type = "i16", source = "dipole.coefficient.array_A", unit = "5e-5 A m2", factor = -1 }},
]
"""
MATRIX = np.array([[1.03, 0.02, -0.01], [0.0, 0.97, 0.03], [0.02, -0.01, 1.01]])
PASS_S = 7000


def stamp(time_s):
    return np.char.add(np.datetime_as_string(EPOCH + np.asarray(time_s).astype("timedelta64[s]"), "s"), "Z")


class Spacecraft:
    """It knows the table only as bytes. Its true values can be changed between passes."""

    def __init__(self, folder, postpass):
        self.folder, self.postpass, self.passes, self.table = folder, postpass, 0, None
        self.bias_nT, self.more_A_m2 = np.array([3000.0, -2000, 900]), np.zeros(3)
        (folder / "orbit.tle").write_text("\n".join(TLE))

    def fly(self):
        numbers = np.array(struct.unpack(">18f9h", self.table or bytes(90)))
        bias, columns, heater, gyro, cancel, c_heater, c_array = np.split(numbers, [3, 12, 15, 18, 21, 24])

        def canceller(logs):
            return self.more_A_m2 + 5e-5 * (
                cancel + np.outer(logs["heater"], c_heater) + np.outer(logs["array_A"], c_array)
            )

        flight = wheel_survey(1, rows=6000, steps=0, canceller=canceller, later_s=self.passes * PASS_S)
        field_nT, is_on = flight.attitude.inv().apply(inertial_field()(flight.time_s)), flight.regressors["heater"]
        reading = field_nT @ np.linalg.inv(MATRIX).T + self.bias_nT + np.outer(is_on, [300, 0, -200])
        reading += np.random.default_rng(self.passes).normal(0, 30, reading.shape)
        if self.table:
            reading = reading @ columns.reshape(3, 3) - 1e3 * (bias + np.outer(is_on, heater))
        logged = np.c_[reading, flight.gyro_rad_s - np.radians(gyro), flight.wheels_Nms / 1e-4, flight.tracker_xyzw]
        names = [sensor + axis for sensor in "mgwq" for axis in "xyz"] + ["qw"]
        self.passes, self.end_s = self.passes + 1, flight.time_s[-1]
        rows = pd.DataFrame(logged, columns=names).assign(time=stamp(flight.time_s), **flight.regressors)
        rows.to_csv(self.folder / f"{self.passes}.csv", index=False)
        self.truth = {
            "magcal": {"bias": self.bias_nT, "matrix": MATRIX, "coefficient.heater": [300, 0, -200], "clock_offset": 0},
            "attitude": flight.truth,
            "dipole": flight.truth | {"constant": flight.truth["constant"] + self.more_A_m2},
        }

    def run(self, files=None, only=None, **said):
        said = dict.fromkeys(("magnetometer", "gyro", "dipole"), "true" if self.table else "") | said
        lines = {key: word and f"onboard = {{ applied = {word} }}" for key, word in said.items()}
        (self.folder / "mission.toml").write_text(MISSION.format(**lines))
        paths = [self.folder / f"{number}.csv" for number in files or [self.passes]]
        return pipelines.run(paths, mission=self.folder / "mission.toml", out=self.folder / "out", only=only)

    def send(self, after_s=500):
        self.table = (self.folder / "out/uplink/adcs.bin").read_bytes()
        assert self.postpass(f"uplink mark-sent out/uplink/adcs.bin --at {stamp(self.end_s + after_s)}").exit_code == 0

    def assert_true(self, done):
        results = {name: done.results[name] for name in self.truth if name in done.results}
        assert {result.verdict for result in results.values()} == {"good"}
        assert max(sigmas_off(result, self.truth[name]).max() for name, result in results.items()) < 4


@pytest.fixture
def spacecraft(tmp_path, postpass):
    craft = Spacecraft(tmp_path, postpass)
    craft.fly()
    craft.assert_true(craft.run())
    return craft


def errors(done):
    return [finding.key for finding in done.findings if finding.severity == "error"]


@pytest.mark.long
def test_twice_round_the_loop_gives_absolute_values_and_then_no_update(spacecraft):
    spacecraft.send()
    spacecraft.bias_nT, spacecraft.more_A_m2 = spacecraft.bias_nT + 400, np.array([0.004, 0, -0.002])
    spacecraft.fly()
    spacecraft.assert_true(done := spacecraft.run())
    assert (done.out / "uplink/adcs_rollback.bin").read_bytes() == spacecraft.table
    scores = {score["analysis"]: score for score in done.document["uplink"]["tables"][0]["scores"]}
    assert min(scores[name]["before"] / scores[name]["after"] for name in ("magcal", "dipole")) > 3

    spacecraft.send()
    spacecraft.fly()
    spacecraft.assert_true(done := spacecraft.run())
    assert (done.document["uplink"]["tables"][0]["status"], done.uplink_files) == ("not needed", [])
    assert "no update needed" in (done.out / "report.html").read_text(encoding="utf-8")
    spacecraft.assert_true(spacecraft.run(files=[2, 3], only=["magcal"]))


@pytest.mark.long
def test_corrected_telemetry_is_never_taken_for_raw(spacecraft):
    with pytest.raises(InputError, match="neither the mission file nor"):
        spacecraft.run(magnetometer="true")
    spacecraft.send()
    spacecraft.more_A_m2 = np.array([0.02, 0, -0.02])
    spacecraft.fly()
    done = spacecraft.run(gyro="", dipole="false")
    assert (errors(done), done.uplink_files) == (["gyro.onboard.applied", "dipole.onboard.applied"], [])
    assert errors(spacecraft.run(magnetometer="", only=["magcal"])) == ["magnetometer.onboard.applied"]

    spacecraft.postpass("uplink mark-sent 1 --undo")
    spacecraft.postpass("uplink mark-sent 1 --at now")
    assert "upload's time" in spacecraft.run(only=["magcal"]).findings[0].message


@pytest.mark.long
def test_a_table_that_was_marked_but_never_took_effect_is_not_undone(spacecraft):
    spacecraft.send()
    spacecraft.table = None
    spacecraft.fly()
    assert errors(spacecraft.run(gyro="true", dipole="true")) == ["gyro.onboard.applied", "dipole.onboard.applied"]


def test_a_bench_run_did_not_go_through_the_table_that_it_gave(sample, postpass):
    folder = sample("helmholtz-bench")
    mission = (folder / "mission.toml").read_text().replace("noise_nT = 50", "ONBOARD")
    table = MISSION[MISSION.index("[[uplink]]") : MISSION.index('  {{ name = "heater"')].format() + "]"

    def bias_nT(onboard):
        (folder / "mission.toml").write_text(mission.replace("ONBOARD", onboard) + table)
        done = pipelines.run(folder / "telemetry.csv.gz", mission=folder / "mission.toml", out="out", only=["magcal"])
        assert done.exit_status == 0
        return done.results["magcal"].parameters["bias"].value

    first = bias_nT("")
    postpass(f"uplink mark-sent 1 --at now -m {folder / 'mission.toml'}")
    assert bias_nT("onboard = { applied = true }") == pytest.approx(first, abs=1)


def test_the_rotation_in_the_ledger_is_kept(flight, postpass):
    flight, turn = flight(), Rotation.from_rotvec([0.03, 0, 0.01]).as_matrix()
    table = MISSION[MISSION.index("[[uplink]]") : MISSION.index('  {{ name = "heater"')].format() + "]"
    matrix, bias = turn @ flight.simulated.truth["matrix"], flight.simulated.truth["bias"] + 500
    onboard = f"onboard = {{ matrix = {matrix.tolist()}, bias_nT = {bias.tolist()}, applied = false }}"
    flight.run(f"{onboard}\n{table}", force="the pass is shorter than an orbit")
    postpass("uplink mark-sent out/uplink/adcs.bin --at now")
    assert flight.run(table).results["magcal"].parameters["matrix"].value == pytest.approx(matrix, abs=5e-3)
