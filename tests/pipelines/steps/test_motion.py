"""Whole runs through attitude and dipole, on passes from another simulator."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pipelines
from analysis.environment import frames
from ingest import InputError
from pipelines.reporting.aem import attitude_aem
from tests.flights import NO_DELAYS, wheel_survey
from tests.simulated import EPOCH, TLE, sigmas_off

TRUTH = pd.read_csv(Path(__file__).with_name("tumbling-3u-truth.csv.gz"))
TRUE_XYZW = TRUTH.filter(regex="^q_").to_numpy(copy=True)


def run(folder, old="", new="", **options):
    mission = folder / "mission.toml"
    assert old in mission.read_text()
    mission.write_text(mission.read_text().replace(old, new, 1))
    return pipelines.run(sorted(folder.glob("*.csv*")), mission=mission, out=folder / "out", **options)


def truth_of(folder):
    return json.loads((folder / "truth.json").read_text())


def degrees_apart(xyzw, other_xyzw):
    return np.degrees((Rotation.from_quat(xyzw).inv() * Rotation.from_quat(other_xyzw)).magnitude())


@pytest.mark.long
def test_the_demo_pass_goes_from_raw_telemetry_to_the_cancellers_values(sample):
    done = run(folder := sample("survey-35kg"))
    stated, dipole = truth_of(folder), done.document["analyses"]["dipole"]
    assert [result.verdict for result in done.results.values()][:5] == ["good", "good", "skipped", "good", "skipped"]
    for name, true in stated["dipole_coefficients_A_m2"].items():
        assert dipole["parameters"][f"coefficient.{name}"]["value"] == pytest.approx(true, abs=4e-4)
    (step,), (true_step,) = dipole["steps"], stated["dipole_steps"]
    assert abs(pd.Timestamp(step["time"]) - pd.Timestamp(true_step["time"])).total_seconds() < 15
    assert step["value"] == pytest.approx(true_step["change_A_m2"], abs=1e-3)
    assert set(json.loads((done.out / "uplink/parameters.json").read_text())["analyses"]) == {
        "magcal",
        "attitude",
        "dipole",
    }
    assert step["time"] in (done.out / "report.html").read_text(encoding="utf-8")
    drawn = {path.stem for path in (done.out / "plots").iterdir()}
    assert {"attitude_angles", "attitude_pointing", "dipole_history", "dipole_torques", "attitude_innovations"} <= drawn


@pytest.mark.usefixtures("no_plots")
class TestWithoutPlots:
    @pytest.mark.long
    def test_a_tumble_and_its_aem(self, sample):
        done = run(folder := sample("tumbling-3u"), '"Tumbling 3U"', '"3U\\nMETA_STOP"\nobject_id = "2025-001A"')
        truth = {"constant": truth_of(folder)["dipole_A_m2"], "gyro_bias": truth_of(folder)["gyro_bias_rad_s"]}
        assert max(sigmas_off(done.results[name], truth | NO_DELAYS).max() for name in ("attitude", "dipole")) < 4
        assert done.document["analyses"]["dipole"]["steps"] == []

        lines = attitude_aem(done.out).splitlines()
        assert {"OBJECT_ID = 2025-001A", "ATTITUDE_DIR = A2B", "QUATERNION_TYPE = LAST"} <= set(lines)
        assert lines.count("META_STOP") == 1
        rows = [line.split() for line in lines[lines.index("DATA_START") + 1 : -1]][::5]
        assert pd.to_datetime([row[0] + "Z" for row in rows]).tolist() == pd.to_datetime(TRUTH.time).tolist()
        assert degrees_apart(np.array([row[1:] for row in rows], float), TRUE_XYZW).max() < 0.5

    @pytest.mark.long
    def test_leaving_out_gravity_gradient_shows(self, sample):
        with_it, without = (
            run(folder := sample("tumbling-3u")),
            run(folder, "[body]", "[body]\ngravity_gradient = false"),
        )
        noises = [done.results["dipole"].metrics["torque_noise_N_m_sqrt_s"] for done in (with_it, without)]
        assert noises[1] > 2 * noises[0]

    def test_an_attitude_sensor_alone_in_an_earth_fixed_frame(self, write, tmp_path):
        time = pd.to_datetime(TRUTH.time).dt.tz_convert(None).to_numpy().astype("datetime64[ns]")
        to_itrs = Rotation.from_matrix(frames.to_itrs("gcrs", time)) * Rotation.from_quat(TRUE_XYZW)
        pd.DataFrame(to_itrs.as_quat(), columns=list("pqrs")).assign(time=TRUTH.time).to_csv(
            tmp_path / "q.csv", index=False
        )
        convention = 'columns = ["p", "q", "r", "s"]\norder = "xyzw"\nrotates = "body_to_frame"\nframe = "itrs"\n'
        write(f"[attitude_sensor]\n{convention}[guidance]\n{convention}", "mission.toml")
        done = run(tmp_path)
        series = pd.read_parquet(done.out / "series/attitude.parquet")
        assert degrees_apart(series.filter(regex="^q_").to_numpy(copy=True), TRUE_XYZW).max() < 0.02
        assert series.filter(regex="^rate_[xyz]").to_numpy() == pytest.approx(
            TRUTH.filter(like="rate").to_numpy(), abs=3e-4
        )
        assert (done.results["attitude"].verdict, done.uplink_files) == ("good", [])

    def test_a_bench_without_its_imu_finds_the_misalignment_and_reports_the_error(self, sample):
        done = run(folder := sample("helmholtz-bench"), '"measurement"', '"comparison"')
        truth = {"bias": truth_of(folder)["bias_nT"], "matrix": truth_of(folder)["matrix"]}
        assert sigmas_off(done.results["magcal"], truth).max() < 4
        assert done.results["magcal"].parameters["matrix"].sigma.max() < 2e-3
        assert done.results["attitude"].metrics["error_from_sensor_deg"] < 0.3
        assert not any("Alignment was not" in finding.message for finding in done.findings)
        with pytest.raises(InputError, match="laboratory"):
            attitude_aem(done.out)

    def test_only_runs_what_is_needed_and_a_wrong_gyro_unit_sends_nothing(self, sample):
        folder = sample("tumbling-3u")
        assert list(run(folder, only=["attitude"]).results) == ["magcal", "attitude"]
        done = run(folder, '"rad/s"', '"deg/s"')
        assert (done.results["dipole"].verdict, done.uplink_files) == ("weak", [])
        with pytest.raises(InputError, match="only a good one"):
            attitude_aem(done.out)

    def test_torquer_commands_logged_when_they_change_and_mounted_wheels(self, write, tmp_path):
        flight = wheel_survey(0, rows=4000, torquers=True)
        time = np.char.add(np.datetime_as_string(EPOCH + flight.time_s.astype("timedelta64[s]"), "s"), "Z")
        values = np.c_[flight.gyro_rad_s[:, [1, 2, 0]], flight.tracker_xyzw, -flight.wheels_Nms / 2e-4]
        pd.DataFrame(values, columns=list("abcpqrsuvw")).assign(time=time, **flight.regressors).to_csv(
            tmp_path / "a.csv", index=False
        )
        pd.DataFrame(1e3 * flight.torquers_A_m2[::50], columns=list("lmn")).assign(time=time[::50]).to_csv(
            tmp_path / "b.csv", index=False
        )
        write("\n".join(TLE), "orbit.tle")
        mission = f"""
            orbit.tle = "orbit.tle"
            body = {{ inertia_kg_m2 = {flight.inertia.tolist()}, inertia_relative_sigma = 0 }}
            dipole.regressors = ["heater", "array_A"]
            gyro = {{ columns = ["a", "b", "c"], unit = "rad/s", mounting.matrix = [[0, 0, 1], [1, 0, 0], [0, 1, 0]] }}
            torquers = {{ columns = ["l", "m", "n"], unit = "1e-3 A m2", axes = {(2 * np.eye(3)).tolist()} }}
            [wheels]
            columns = ["u", "v", "w"]
            unit = "rad/s"
            axes = {(-np.eye(3)).tolist()}
            inertia_kg_m2 = 2e-4
            [attitude_sensor]
            columns = ["p", "q", "r", "s"]
            order = "xyzw"
            rotates = "body_to_frame"
            frame = "gcrs"
        """
        write(mission, "mission.toml")
        result = run(tmp_path).results["dipole"]
        assert (result.verdict, len(result.steps)) == ("good", 1)
        assert sigmas_off(result, flight.truth | {"torquer_matrix": np.eye(3)}).max() < 4

    def test_a_pass_without_its_positions_still_gives_the_trackers_attitude(self, sample):
        folder = sample("survey-35kg")
        (folder / "gnss.csv.gz").unlink()
        done = run(folder, stop="2025-08-21T14:00:00Z")
        assert [result.verdict for result in done.results.values()][:5] == ["skipped", "good", *["skipped"] * 3]
        assert "pos_x_m" in done.results["dipole"].reasons[0]

    @pytest.mark.long
    @pytest.mark.parametrize("fault", ["a switch that is on once", "saturated gyro", "slow wheels"])
    def test_a_short_pass_with_an_everyday_fault_still_gives_the_terms(self, sample, fault):
        folder = sample("survey-35kg")
        table = pd.read_csv(folder / "telemetry.csv.gz")[:4500]
        if fault == "saturated gyro":
            table["gyro_x_rad_s"] = table.gyro_x_rad_s.clip(upper=0.011)
        if fault == "slow wheels":
            table.loc[table.index % 5 != 0, table.filter(like="wheel").columns] = np.nan
        table.to_csv(folder / "telemetry.csv.gz", index=False)
        result = run(folder, stop=table.time.iloc[-1]).results["dipole"]
        assert (result.verdict, result.steps) == ("good", ())
        for name, true in truth_of(folder)["dipole_coefficients_A_m2"].items():
            found = result.parameters[f"coefficient.{name}"]
            assert np.all(np.abs(found.value - true) < 4 * found.sigma)

    @pytest.mark.long
    def test_a_slow_steady_scan_without_its_tracker_is_within_its_error_bars(self, sample):
        span = {"start": "2025-08-21T16:49:40Z", "stop": "2025-08-21T18:29:40Z"}
        done = run(sample("survey-35kg"), "[attitude_sensor]", '[attitude_sensor]\nuse = "comparison"', **span)
        metrics = done.results["attitude"].metrics
        assert metrics["largest_error_from_sensor_deg"] < 2 * metrics["attitude_sigma_deg"] < 3
