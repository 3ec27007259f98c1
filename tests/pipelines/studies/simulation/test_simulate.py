"""The files of `simulate`, and the scenarios that it refuses."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pipelines
from ingest import InputError
from pipelines.studies.simulation.output import write_simulation
from pipelines.studies.simulation.scenario import Scenario
from pipelines.studies.simulation.sensors import gyro_rad_s
from pipelines.studies.simulation.setup import shipped_scenarios
from pipelines.studies.simulation.telemetry_files import tables_of
from pipelines.studies.simulation.true_parameters import truths_of
from pipelines.studies.simulation.true_pass import fly
from tests.conftest import ROOT
from tests.pipelines.mission.test_mission import keys_of
from tests.simulated import sigmas_off

pytestmark = pytest.mark.usefixtures("no_plots")
NAME = 'name = "Tumbling 3U"'


def analysed(setup, out):
    """Simulate, run on the files with the mission file as it was given, and hold the results against the truth."""
    truth = write_simulation(setup, out)["parameters"]
    mission = out / "mission.toml" if setup.mission.orbit and setup.mission.orbit.tle else setup.mission_file.path
    results = pipelines.run([out / "telemetry"], mission=mission, out=out / "out").results
    estimates = results.keys() - {"motion", "pointing", "wheels"}  # those describe a pass, and have no true values
    ran = {name: results[name] for name in estimates if results[name].verdict != "skipped"}
    assert {ran[name].verdict for name in {"magcal", "attitude", "dipole"} & set(ran)} == {"good"}
    assert max(sigmas_off(result, truth[name]).max() for name, result in ran.items()) < 4.5
    return ran


@pytest.mark.parametrize("name", shipped_scenarios())
def test_each_shipped_scenario_flies_and_repeats_with_its_seed(setup, name):
    first, again, other = (tables_of(fly(setup(name, "duration_s=120", seed=seed))).files() for seed in (1, 1, 2))
    assert first == again
    assert first["telemetry.csv"] != other["telemetry.csv"]


@pytest.mark.parametrize(
    "source",
    [
        'time = { elapsed = { week = "week", ms = "ms" }, since = "gps" }\noffset_s = 2.5',
        'time = { column = "t", format = "%d.%m.%Y %H:%M:%S", zone = "Europe/Berlin" }\ndecimal = ","',
    ],
)
def test_the_files_follow_the_missions_own_sources_units_and_mountings(setup, tmp_path, source):
    mission = [
        (NAME, f"[[source]]\n{source}"),
        ('unit = "rad/s"', 'unit = "0.01 deg/s"\nmounting.xyzw = [0.5, 0.5, 0.5, 0.5]'),
        ('unit = "nT"', 'unit = "mG"\nmounting.xyzw = [0, 0.6, 0, 0.8]'),
        ('unit = "m"\nframe = "itrs"', 'unit = "km"\nframe = "teme"'),
    ]
    assert set(analysed(setup("tumble", "duration_s=1500", mission=mission), tmp_path / "s")) == {"attitude", "dipole"}


def test_a_late_clock_gaps_and_terms_come_back(setup, tmp_path):
    found = analysed(setup("calibration"), tmp_path / "s")["magcal"].parameters
    assert found["clock_offset"].value == pytest.approx(8, abs=1)
    assert {"coefficient.panel_x_A", "coefficient.panel_y_A"} < set(found)
    stamps = pd.to_datetime(pd.read_csv(tmp_path / "s/telemetry/telemetry.csv").time)
    assert stamps.diff().max() == pd.Timedelta(201, "s")


def test_a_bench_with_values_on_board_and_another_quaternion_convention(setup, tmp_path):
    onboard = "onboard = { matrix = [[1.1, 0, 0], [0, 0.9, 0.1], [0, 0, 1]], bias_nT = [900, 0, 0], applied = true }"
    mission = [
        ("noise_nT = 50", f"noise_nT = 50\n{onboard}"),
        (
            '"xyzw"\nrotates = "sensor_to_frame"',
            '"wxyz"\nrotates = "frame_to_sensor"\nmounting.xyzw = [0.6, 0, 0, 0.8]',
        ),
    ]
    assert "magcal" in analysed(setup("helmholtz", "duration_s=900", mission=mission), tmp_path / "s")


def test_the_sensors_have_the_noise_and_the_bias_asked_for(setup):
    true_pass = fly(setup("tumble", "gyro={bias_rad_s=[1e-3, 0, -2e-3], noise_rad_s=[1e-4, 2e-4, 3e-4]}"))
    error_rad_s = tables_of(true_pass).rows["telemetry.csv"].filter(like="gyro").to_numpy() - true_pass.track.rate
    assert error_rad_s.mean(axis=0) == pytest.approx([1e-3, 0, -2e-3], abs=2e-5)
    assert error_rad_s.std(axis=0) == pytest.approx([1e-4, 2e-4, 3e-4], rel=0.04)


@pytest.mark.parametrize("lag_s", [0.3, 2.0, -1.4])
@pytest.mark.parametrize(("sensor", "column", "within"), [("magnetometer", "mag", 1.0), ("gyro", "gyro", 1e-6)])
def test_a_lagging_sensor_reads_what_a_faster_log_had_that_much_earlier(setup, sensor, column, within, lag_s):
    exact = ("duration_s=60", "field.wander_nT=0", "magnetometer={lag_s=0, noise_nT=1e-6}", "gyro.noise_rad_s=1e-12")
    lagged, fast = (
        tables_of(fly(setup("fast-tumble", *exact, change))).rows["telemetry.csv"].filter(like=column).dropna()
        for change in (f"{sensor}.lag_s={lag_s}", "period_s=0.1")
    )
    assert len(lagged) == 61 - np.ceil(abs(lag_s))
    assert lagged.to_numpy() == pytest.approx(fast.loc[lagged.index - round(1e9 * lag_s)].to_numpy(), abs=within)


@pytest.mark.parametrize(
    ("name", "sensor", "column"),
    [
        ("slews", "wheels", "wheel"),
        ("slews", "attitude_sensor", "tracker"),
        ("gyroless", "sun_sensors", "css"),
        ("gyroless", "horizon_sensor", "horizon"),
        ("stars", "star_camera", "IMAGE|COLOUR"),
    ],
)
def test_a_lag_changes_only_its_own_sensor(setup, name, sensor, column):
    duration = f"duration_s={4000 if name == 'gyroless' else 60}"
    plain, lagged = (
        pd.concat(tables_of(fly(setup(name, duration, f"{sensor}.lag_s={lag_s}"))).rows.values(), axis=1, sort=True)
        for lag_s in (0, 0.13)
    )
    changed = plain.compare(lagged.reindex(plain.index))[1:].dropna(axis=1, how="all").columns.get_level_values(0)
    assert len(changed) and set(changed) <= set(plain.filter(regex=column))


def test_the_fast_tumble_draws_its_errors_within_their_ranges(setup):
    setups = [setup("fast-tumble", "duration_s=20", seed=seed) for seed in range(20)]
    truths, stated = [truths_of(fly(each)) for each in setups], np.array(setups[0].mission.body.inertia_kg_m2)
    delays_s = {float(truth["attitude"].values["delay.magnetometer"]) for truth in truths}
    assert (len(delays_s), min(delays_s) > 0.2, max(delays_s) < 0.4) == (20, True, True)
    for truth in truths:
        matrix = truth["attitude"].values["gyro_matrix"]
        assert np.array_equal(matrix, matrix.T)
        assert all(0.01 < abs(factor - 1) < 0.03 for factor in np.diag(matrix))
        assert np.diag(truth["inertia"].values["inertia"]) == pytest.approx(np.diag(stated), rel=0.1)


def test_the_true_delay_is_counted_from_the_gyros(setup):
    late = ("gyro={lag_s=0.1, delay_s=0.05}", "magnetometer={lag_s=0.3, delay_s=1}")
    truths = truths_of(fly(setup("fast-tumble", "duration_s=20", *late)))
    assert truths["attitude"].values["delay.magnetometer"] == pytest.approx(1.15)
    assert truths["magcal"].values["clock_offset"] == pytest.approx(-1.3)


def test_a_gyro_can_be_misaligned_against_an_attitude_sensor(setup):
    changes = "gyro={misalignment_deg=[0, 0, 2], scale_error=0, bias_rad_s=0, noise_rad_s=1e-12}"
    true_pass = fly(setup("helmholtz", "duration_s=60", changes, "gyro.bias_walk_rad_s_per_sqrt_s=0"))
    rotation = Rotation.from_euler("z", 2, degrees=True)
    assert truths_of(true_pass)["attitude"].values["gyro_matrix"] == pytest.approx(rotation.as_matrix())
    assert rotation.apply(gyro_rad_s(true_pass, true_pass.track.rate)) == pytest.approx(true_pass.track.rate, abs=1e-9)


def test_sun_sensors_are_dark_in_eclipse_and_the_horizon_is_level_at_nadir(setup):
    true_pass = fly(setup("gyroless"))
    rows, is_dark = tables_of(true_pass).rows["telemetry.csv"], true_pass.world.space.sunlit == 0
    brightest = rows.filter(like="css").max(axis=1).to_numpy()
    assert brightest[is_dark].max() < 2 < 80 < brightest[true_pass.world.space.sunlit == 1].min()
    assert np.abs(rows.filter(like="horizon").to_numpy()[700:1000]).max() < 1.5
    assert rows.filter(like="horizon")[1220:1320].isna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("body.inertia_kg_m2=[[1,0,0],[0,1,0],[0,0,3]]", r"body\.inertia_kg_m2: "),
        ("orbit.altitude_km=-20", "orbit: altitude_km puts the lowest point at -20 km"),
        ("orbit.eccentricity=0.2", "altitude_km with eccentricity"),
        ("motion.attitude_xyzw=[1,1,0,0]", "attitude_xyzw must have a length of 1"),
        ("gyro.period_s=0.3", "period_s: a period of .* is no multiple"),
        ("duration_s=1e9", "duration_s: it makes 1,000,000,000 rows"),
        ("dipole.coefficients_A_m2.heater=1", "no signal 'heater'"),
        ("dipole.constant_A_m2=1e6", "motion: the body spins out of all bounds"),
        ("wheels.noise_rad_s=1", r"wheels: .*has no \[wheels\]"),
        ("gyro.bais_rad_s=1", "Did you mean 'bias_rad_s'"),
        ("start=2040-01-01T00:00:00Z", "start: "),
        ("gyro.misalignment_deg=1", "the gyro defines the body's axes"),
        ("gyro.scale_error=[0.03, 0.01]", "the least and then the greatest size"),
        ("magnetometer.lag_s=[0.4, 0.2]", "the least and then the greatest of a range"),
        ("dipole.eddy_S_m4=-5", "give a positive number"),
        ("dipole.induced_A_m2_per_T=[[1,2,0],[0,1,0],[0,0,1]]", "a symmetric matrix"),
        ("body={inertia_relative_sigma=0.3, inertia_max_relative_error=1e-3}", "within inertia_max_relative_error"),
        ("not toml", "--set"),
    ],
)
def test_what_is_not_physical_is_refused_by_its_key(setup, change, complaint):
    with pytest.raises(InputError, match=complaint):
        fly(setup("tumble", change))


def test_the_command_writes_a_pass_that_cannot_be_sent_and_spares_other_files(postpass, write, setup, tmp_path):
    table = '[[uplink]]\nfile = "t.json"\nformat = "json"\nfields = [{ name = "v", type = "u8", value = 1 }]'
    setup("tumble", mission=[(NAME, f"{NAME}\n{table}")])
    done = postpass("simulate tumble -m mission.toml --set duration_s=60 --json")
    assert json.loads(done.stdout)["provenance"]["changes"] == ["duration_s=60"]
    mission = (tmp_path / "simulated/mission.toml").read_text()
    assert ("uplink" in mission, "(simulated)" in mission) == (False, True)
    assert postpass("simulate tumble -m mission.toml -o .").exit_code == 2
    theirs = write("mine", "other/truth.csv")
    assert (postpass("simulate tumble -o other").exit_code, theirs.read_text()) == (2, "mine")
    assert "Did you mean 'tumble'" in postpass("simulate tumbel").stderr


def test_the_manual_names_every_key_and_scenario():
    named = re.findall(r"[\w-]+", " ".join(re.findall("`([^`\n]+)`", (ROOT / "docs/simulation.md").read_text())))
    assert {*keys_of(Scenario), *shipped_scenarios()} - set(named) == set()
