"""The files of `simulate`, and the scenarios that it refuses."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import pipelines
from ingest import InputError
from pipelines.studies.simulation.output import write_simulation
from pipelines.studies.simulation.scenario import Scenario
from pipelines.studies.simulation.setup import shipped_scenarios
from pipelines.studies.simulation.telemetry_files import tables_of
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
    ran = {name: result for name, result in results.items() if result.verdict != "skipped"}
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
