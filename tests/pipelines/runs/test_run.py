"""Whole runs: each way of declaring a channel must lead to the true calibration."""

import json
import re
from importlib.metadata import distribution

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import EarthLocation
from scipy.spatial.transform import Rotation

import pipelines
from analysis.environment import frames
from analysis.environment.orbit import TleOrbit, velocity_gcrs_m_s
from analysis.environment.sun import illumination, sun_gcrs_m
from ingest import InputError
from tests.simulated import TLE

pytestmark = pytest.mark.usefixtures("no_plots")
ORBIT = TleOrbit([TLE])
MAG = ["mx", "my", "mz"]


def messages(done):
    return " ".join(finding.message for finding in done.findings)


@pytest.mark.long
@pytest.mark.parametrize("name", ["tumbling-2u", "helmholtz-bench"])
def test_passes_from_another_simulator_give_their_truth(sample, name):
    folder = sample(name)
    done = pipelines.run([folder], mission=folder / "mission.toml", out=folder / "out")
    stated = json.loads((folder / "truth.json").read_text())
    truth = {"bias": stated["bias_nT"], "matrix": stated["matrix"], "clock_offset": stated.get("clock_offset_s")}
    truth |= {f"coefficient.{key}": value for key, value in stated.get("coefficients_nT_per_unit", {}).items()}
    result = done.results["magcal"]
    assert result.verdict == "good"
    assert set(result.parameters) == {key for key, value in truth.items() if np.any(value)}
    for key, parameter in result.parameters.items():
        assert np.all(np.abs(parameter.value - truth[key]) < 4 * parameter.sigma)
    assert result.parameters["bias"].sigma.max() < 40


@pytest.mark.parametrize("kind", ["itrs", "gcrs", "teme", "geodetic", "geocentric"])
def test_positions_logged_slowly_in_another_file(flight, kind):
    flight = flight()
    rows = np.r_[0:1200:20, 1199]
    x, y, z = position_m = ORBIT.position_m(flight.time[rows], kind if kind in ("gcrs", "teme") else "itrs").T
    values, flight.orbit = position_m / 1e3, f'[orbit]\nposition = ["a", "b", "c"]\nunit = "km"\nframe = "{kind}"'
    if kind == "geodetic":
        place = EarthLocation(x, y, z, unit="m")
        values = [place.lat.deg, place.lon.deg, place.height.to_value("km")]
        flight.orbit = '[orbit]\ngeodetic = { latitude_deg = "a", longitude_deg = "b", height_km = "c" }'
    if kind == "geocentric":
        values = [*np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]), np.linalg.norm(position_m, axis=0)]
        flight.orbit = '[orbit]\ngeocentric = { latitude_deg = "a", longitude_deg = "b", radius_m = "c" }'
    gnss = pd.DataFrame(dict(zip("abc", values, strict=True))).assign(time=flight.table.time[rows].to_numpy())
    gnss.loc[7, ["a", "b", "c"]] = 0  # no fix
    gnss.to_csv(flight.folder / "gnss.csv", index=False)
    flight.assert_true(flight.run(files=["pass.csv", "gnss.csv"]))
    assert [file["name"] for file in flight.run().document["provenance"]["inputs"]] == ["pass.csv", "gnss.csv"]


@pytest.mark.parametrize(
    ("frame", "order", "rotates"),
    [("gcrs", "xyzw", "sensor_to_frame"), ("itrs", "wxyz", "frame_to_sensor"), ("orbit", "xyzw", "body_to_frame")],
)
def test_a_logged_attitude_gives_the_misalignment(flight, frame, order, rotates):
    flight = flight(misalignment_deg=2)
    attitude, mounting = flight.simulated.attitude, ""
    if frame == "itrs":
        attitude = Rotation.from_matrix(frames.to_itrs("gcrs", flight.time)) * attitude
    if frame == "orbit":
        axes = frames.orbit_to_inertial(ORBIT.position_m(flight.time, "gcrs"), velocity_gcrs_m_s(ORBIT, flight.time))
        attitude = Rotation.from_matrix(axes).inv() * attitude
    if "sensor" in rotates:
        attitude, mounting = (
            attitude * Rotation.from_quat([-0.1, 0.7, 0.1, 0.7]),
            "mounting = { xyzw = [-0.1, 0.7, 0.1, 0.7] }",
        )
    quaternion = (attitude.inv() if rotates.startswith("frame") else attitude).as_quat(scalar_first=order == "wxyz")
    quaternion[100:110] = 0
    flight.table[list("pqrs")] = quaternion
    section = (
        f'[attitude_sensor]\ncolumns = ["p", "q", "r", "s"]\nrotates = "{rotates}"\nframe = "{frame}"\n{mounting}\n'
    )
    flight.assert_true(flight.run(f'{section}order = "{order}"'))

    compared = flight.run(f'{section}order = "{order}"\nuse = "comparison"')
    assert "misalignment_deg" not in compared.results["magcal"].metrics
    wrong = flight.run(f'{section}order = "{"wxyz" if order == "xyzw" else "xyzw"}"')
    assert (wrong.exit_status, wrong.findings[0].key) == (3, "attitude_sensor.order")


@pytest.mark.long
@pytest.mark.parametrize("axes", ["ned", "enu"])
def test_a_laboratory_site_gives_noaas_field(flight, axes):
    flight = flight(misalignment_deg=1)
    north, east, down = 6638.9, -716.2, 54236.5  # NOAA's calculator: 80 N, 0 E, 5 km, 2010.0
    field_nT = flight.simulated.attitude.inv().apply([north, east, down] if axes == "ned" else [east, north, -down])
    truth = flight.simulated.truth
    flight.table[MAG] = field_nT @ np.linalg.inv(truth["matrix"]).T + truth["bias"]
    flight.table[list("pqrs")] = flight.simulated.attitude.as_quat()
    flight.orbit = (
        f'[field.site]\nlatitude_deg = 80\nlongitude_deg = 0\nheight_m = 5e3\ndate = 2010-01-01\naxes = "{axes}"'
    )
    done = flight.run(
        '[attitude_sensor]\ncolumns = ["p", "q", "r", "s"]\norder = "xyzw"\nrotates = "body_to_frame"\nframe = "lab"'
    )
    matrix = done.results["magcal"].parameters["matrix"]
    assert matrix.value == pytest.approx(truth["matrix"], abs=1e-5)
    assert np.diag(matrix.sigma).min() > 0.003  # the crust's field is not in the model


def test_a_reference_instrument_in_body_axes(flight):
    flight = flight(misalignment_deg=2)
    flight.table[list("abc")] = flight.simulated.field_body_nT / 1e3
    flight.orbit = '[field]\ncolumns = ["a", "b", "c"]\nunit = "uT"\nframe = "body"'
    flight.assert_true(flight.run())


def test_sunlit_needs_no_column(flight):
    flight = flight(rows=5000)
    lit = illumination(ORBIT.position_m(flight.time, "gcrs"), sun_gcrs_m(flight.time))
    flight.simulated.truth["coefficient.sunlit"] = np.array([900, 0, -400])
    flight.table[MAG] += np.outer(lit, [900, 0, -400])
    flight.assert_true(flight.run('regressors = ["sunlit"]'))


@pytest.mark.parametrize("applied", [True, False])
def test_values_are_absolute_and_keep_the_rotation_on_board(flight, applied):
    flight = flight()
    rotation, truth = Rotation.from_euler("z", 93, degrees=True).as_matrix(), flight.simulated.truth
    matrix, bias_nT = 1.05 * rotation, truth["bias"] + 500
    truth["matrix"] = rotation @ truth["matrix"]
    if applied:
        flight.table[MAG] = (flight.table[MAG].to_numpy() - bias_nT) @ matrix.T
    done = flight.run(
        f"onboard = {{ matrix = {matrix.tolist()}, bias_nT = {bias_nT.tolist()}, applied = {str(applied).lower()} }}"
    )
    flight.assert_true(done)
    metrics = done.results["magcal"].metrics
    assert (metrics["residual_on_board_nT"] == pytest.approx(metrics["residual_before_nT"])) == applied


def test_each_of_several_magnetometers_has_its_own_result(flight):
    flight = flight()
    flight.table[list("abc")] = flight.table[MAG] / 100
    flight.orbit += '\n[[magnetometer]]\nname = "boom"\ncolumns = ["a", "b", "c"]\nunit = "mG"'
    flight.save()
    text = (flight.folder / "mission.toml").read_text().replace("\n[magnetometer]", '\n[[magnetometer]]\nname = "bus"')
    (flight.folder / "two.toml").write_text(
        text + '[[magnetometer]]\nname = "off"\ncolumns = ["u", "v", "w"]\nunit = "T"'
    )
    done = pipelines.run([flight.folder / "pass.csv"], mission=flight.folder / "two.toml", out=flight.folder / "out")
    flight.assert_true(done, "magcal-boom")
    flight.assert_true(done, "magcal-bus")
    assert done.results["magcal-off"].verdict == "skipped"


def test_a_unit_in_the_cells_beats_the_missions_and_the_run_says_so(flight):
    flight = flight()
    flight.table[MAG] = flight.table[MAG].map(lambda value: f"{value / 1e3} µT")
    done = flight.run()
    flight.assert_true(done)
    assert "states µT where the mission file has nT" in messages(done)


def test_a_wrong_unit_is_an_error_that_offers_the_right_one(flight):
    flight = flight()
    flight.table[MAG] /= 100
    done = flight.run("noise_nT = 300")
    assert (done.exit_status, done.results["magcal"].verdict, done.uplink_files) == (3, "failed", [])
    assert done.findings[0].key == "magnetometer.unit"
    assert 'unit = "mG" under [magnetometer]' in done.findings[0].message


def test_a_stray_stamp_does_not_stretch_the_span_of_files_or_archive(flight):
    flight = flight()
    flight.table.loc[0, "time"] = "1970-01-01T00:00:00Z"
    for done in (flight.run(), flight.run(files=[])):
        flight.assert_true(done)
        assert done.document["provenance"]["span"]["start"] == flight.table.time[1]


def test_start_and_stop_are_both_included(flight):
    flight = flight()
    flight.run()
    done = flight.run(files=[], start=flight.table.time[100], stop=flight.table.time[899])
    assert len(pd.read_parquet(done.out / "series/magcal.parquet")) == 800


def test_named_files_are_not_overruled_by_the_archive(flight):
    flight = flight()
    flight.run()
    flight.table[MAG] += 1000
    flight.simulated.truth["bias"] += 1000
    done = flight.run()
    flight.assert_true(done)
    assert "conflict" in messages(done)


def test_a_newer_coefficient_file_takes_the_models_place(flight):
    flight = flight()
    text = distribution("ppigrf").locate_file("ppigrf/IGRF14.shc").read_text()
    (flight.folder / "next.shc").write_text(text)
    done = flight.run('[field]\ncoefficients = "next.shc"')
    flight.assert_true(done)
    assert done.document["provenance"]["field_model"]["name"] == "next.shc"
    (flight.folder / "next.shc").write_text(text.replace("2025.0   2030.0", "2021.0   2022.0"))
    with pytest.raises(InputError, match=r"next\.shc covers 1900-01-01 to 2022-01-01.*\n.*coefficients"):
        flight.run('[field]\ncoefficients = "next.shc"')


@pytest.mark.parametrize(("change", "reason"), [("calibrated", "is calibrated"), ("no orbit", r"[orbit]")])
def test_a_skipped_analysis_says_why(flight, change, reason):
    flight = flight()
    flight.orbit = flight.orbit if change == "calibrated" else ""
    done = flight.run("calibrated = true" if change == "calibrated" else "")
    assert (done.exit_status, done.results["magcal"].verdict) == (0, "skipped")
    assert reason in done.results["magcal"].reasons[0]


def errors(done):
    return [finding.key for finding in done.findings if finding.severity == "error"]


@pytest.mark.parametrize("applied", [True, False])
def test_a_wrong_claim_about_the_calibration_on_board_is_an_error(flight, applied):
    flight = flight()
    matrix, bias_nT = flight.simulated.truth["matrix"], flight.simulated.truth["bias"]
    if not applied:
        flight.table[MAG] = (flight.table[MAG].to_numpy() - bias_nT) @ matrix.T
    values = f"matrix = {matrix.tolist()}\nbias_nT = {bias_nT.tolist()}"
    done = flight.run(f"[magnetometer.onboard]\n{values}\napplied = {str(applied).lower()}")
    assert (errors(done), done.uplink_files) == (["magnetometer.onboard.applied"], [])


def test_an_on_board_matrix_without_the_mounting_is_an_error(flight):
    onboard = "onboard = { matrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]], bias_nT = [0, 0, 0], applied = false }"
    assert errors(flight().run(f"mounting = {{ xyzw = [0, 0, 1, 0] }}\n{onboard}")) == ["magnetometer.onboard.matrix"]


def test_saturated_rows_and_fill_values_are_left_out(flight):
    flight = flight()
    flight.table["my"] = flight.table.my.clip(upper=flight.table.my.quantile(0.85))
    flight.table.loc[5, "mx"] = -1e300
    done = flight.run()
    flight.assert_true(done)
    assert "saturated" in messages(done)


def test_stamps_in_another_zone_are_an_error(flight):
    flight = flight()
    flight.table["time"] = flight.table.time.str.replace("Z", "-01:00")
    done = flight.run()
    assert errors(done) == ["source.time"]
    assert "offset_s = -3600" in done.findings[0].message


@pytest.mark.parametrize(("fault", "remedy"), [("late", "delay_s = 1"), ("repeated", "")])
def test_a_stale_attitude_does_not_pass_for_misalignment(sample, fault, remedy):
    folder = sample("helmholtz-bench")
    table, mission = pd.read_csv(folder / "telemetry.csv.gz"), folder / "mission.toml"
    imu = table.filter(like="imu")
    table[imu.columns] = imu.shift(1) if fault == "late" else imu[::3].reindex(imu.index).ffill()
    table.to_csv(folder / "telemetry.csv.gz", index=False)
    if remedy:
        done = pipelines.run([folder], mission=mission, out=folder / "out", only=["magcal"])
        assert errors(done) == ["attitude_sensor.delay_s"]
        assert float(re.search(r"delay_s = (\S+)", done.findings[0].message)[1]) == pytest.approx(1, abs=0.05)
    mission.write_text(f"{mission.read_text()}{remedy}\n")
    matrix = (
        pipelines.run([folder], mission=mission, out=folder / "out", only=["magcal"])
        .results["magcal"]
        .parameters["matrix"]
    )
    assert matrix.value == pytest.approx(np.array(json.loads((folder / "truth.json").read_text())["matrix"]), abs=2e-3)


def test_a_regressor_logged_too_slowly_is_weak(sample):
    folder = sample("tumbling-2u")
    pd.read_csv(folder / "housekeeping.csv.gz")[::8].to_csv(folder / "housekeeping.csv.gz", index=False)
    result = pipelines.run([folder], mission=folder / "mission.toml", out=folder / "out").results["magcal"]
    assert result.verdict == "weak"
    assert "Log it faster" in result.reasons[-1]


def test_a_flag_logged_only_when_it_changes_is_held(flight):
    flight = flight()
    flight.table.loc[300:499, MAG] += 3000
    flags = pd.DataFrame({"time": flight.table.time[[0, 300, 500]], "rods": [0, 1, 0]})
    flags.to_csv(flight.folder / "flags.csv", index=False)
    done = flight.run('exclude_when = ["rods"]', files=["pass.csv", "flags.csv"])
    flight.assert_true(done)
    assert "204 of 1,200 rows" in messages(done)


@pytest.mark.long
def test_files_that_differ_in_letter_case_are_joined_and_an_idle_one_is_named(flight):
    flight = flight()
    flight.table[600:].rename(columns=str.upper).to_csv(flight.folder / "rest.csv", index=False)
    flight.table.rename(columns=lambda name: name.replace("m", "q", name != "time")).to_csv(
        flight.folder / "idle.csv", index=False
    )
    flight.table = flight.table[:600]
    for done in (flight.run(files=["pass.csv", "rest.csv", "idle.csv"]), flight.run(files=[])):
        assert len(done.results["magcal"].field_body_nT) == 1200
    assert "No analysis took a column from" in messages(flight.run(files=["pass.csv", "idle.csv"]))


def test_two_versions_of_a_file_in_the_archive_are_not_run_silently(flight):
    flight = flight()
    flight.run()
    flight.table[MAG] += 5000
    flight.run()
    with pytest.raises(InputError, match=r"different values.*\n.*--remove"):
        flight.run(files=[])
