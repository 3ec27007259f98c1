"""Each declaration of the sample missions is corrupted in turn. Every result must then be still right, or not good."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit
from scipy.spatial.transform import Rotation

import pipelines
from analysis.simulation.elements import element_set
from ingest import InputError
from pipelines.runs.check_only import check_files

pytestmark = pytest.mark.usefixtures("no_plots")
SAMPLES = Path(__file__).parents[3] / "telemetry_samples"
STOPS = {"survey-35kg": 4000, "tumbling-3u": 3000, "tumbling-2u": None, "helmholtz-bench": None}
OTHER_UNITS = {"nT": "uT", "10 nT": "nT", "rad/s": "deg/s", "deg/s": "rad/s", "rpm": "rad/s", "m": "km"}
OTHER_WORDS = {"xyzw": ["wxyz"], "sensor_to_frame": ["frame_to_sensor"], "gcrs": ["itrs", "orbit"], "itrs": ["gcrs"]}
UNSEEN = {("tumbling-2u", "magnetometer"), ("helmholtz-bench", "field")}
"""Nothing else says where these sensors' axes are, or which of two they are. The results follow what is declared."""


def corruptions():
    rng = np.random.default_rng(0)
    for sample in STOPS:
        for name, section in tomlkit.parse((SAMPLES / sample / "mission.toml").read_text()).unwrap().items():
            for key, value in section.items() if isinstance(section, dict) else ():
                if key == "unit":
                    yield sample, name, key, OTHER_UNITS[value]
                elif key in ("order", "rotates", "frame"):
                    yield from ((sample, name, key, other) for other in OTHER_WORDS.get(value, ()))
                elif key in ("columns", "position", "velocity") and (sample, name) not in UNSEEN:
                    first, second = rng.choice(len(value), 2, replace=False)
                    value[first], value[second] = value[second], value[first]
                    yield sample, name, key, value
                elif key == "axes":
                    yield sample, name, key, [[-x for x in value[0]], *value[1:]]
                elif key == "mounting":
                    yield sample, name, key, {"xyzw": Rotation.from_quat(value["xyzw"]).inv().as_quat().tolist()}
            if name in ("gyro", "magnetometer") and (sample, name) not in UNSEEN:
                yield sample, name, "mounting", {"matrix": np.diag(np.roll([1, 1, -1], rng.integers(3))).tolist()}


def results_of(folder, sample):
    first = pd.read_csv(folder / "telemetry.csv.gz", nrows=1).iloc[0, 0]
    stop = STOPS[sample] and pd.Timestamp(first) + pd.Timedelta(seconds=STOPS[sample])
    return pipelines.run(sorted(folder.glob("*.csv*")), mission=folder / "mission.toml", out=folder / "out", stop=stop)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return cache(
        lambda sample: results_of(shutil.copytree(SAMPLES / sample, tmp_path_factory.mktemp("clean") / sample), sample)
    )


def errors_of(folder):
    checked, _ = check_files(
        sorted(folder.glob("*.csv*")), folder / "mission.toml", None, (None, None), None, lambda _: None
    )
    return {each.key: each.evidence for each in checked if each.status == "wrong"}


def change(folder, section, key, value):
    document = tomlkit.parse((folder / "mission.toml").read_text())
    document[section][key] = value
    (folder / "mission.toml").write_text(tomlkit.dumps(document))


def edit_table(folder, edit, name="telemetry.csv.gz"):
    edit(pd.read_csv(folder / name)).to_csv(folder / name, index=False)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "section", "key", "value"), list(corruptions()), ids=lambda v: v if isinstance(v, str) else ""
)
def test_a_corrupted_declaration_is_named_and_gives_no_wrong_number(sample, clean, name, section, key, value):
    change(folder := sample(name), section, key, value)
    try:
        done = results_of(folder, name)
    except InputError as error:
        assert f"{section}." in str(error)
        return
    assert clean(name).exit_status == 0
    assert {section, "magnetometer" if section == "field" else section} & {
        f.key.partition(".")[0] for f in done.findings if f.severity == "error"
    }
    for analysis, result in done.results.items():
        right = clean(name).results[analysis].parameters
        for parameter, found in result.parameters.items() if result.verdict == "good" else ():
            if np.isnan(found.sigma).all():  # a statistic of the rows as logged
                continue
            ours, theirs = found.value, right[parameter].value if parameter in right else np.zeros(())
            if parameter == "matrix" and "misalignment_deg" not in result.metrics:
                ours, theirs = (matrix.T @ matrix / 2 for matrix in (ours, theirs))
            assert np.all(np.abs(ours - theirs) < 5 * np.hypot(found.sigma, right.get(parameter, found).sigma))


def test_the_line_that_would_fit_is_given_and_the_rest_goes_on(sample):
    change(folder := sample("survey-35kg"), "wheels", "unit", "rad/s")
    done = results_of(folder, "survey-35kg")
    assert [f.message.rpartition("with ")[2] for f in done.findings if f.severity == "error"] == [
        'unit = "rpm" under [wheels].'
    ]
    assert [done.results[name].verdict for name in ("magcal", "attitude", "dipole")] == ["good", "good", "failed"]
    assert "attitude_sensor.order</code></td><td>confirmed" in (done.out / "report.html").read_text(encoding="utf-8")


def test_with_no_third_sensor_both_are_named(sample):
    change(folder := sample("tumbling-3u"), "gyro", "mounting", {"xyzw": [0, 0, 1, 0]})
    errors = errors_of(folder)
    assert set(errors) == {"gyro.mounting", "magnetometer.mounting"}
    assert "cannot say which" in errors["gyro.mounting"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("late_s", "words"),
    [(18, "offset_s = -18 under the [[source]] of the gyro, as GPS"), (3600, "time zone"), (3, "offset_s = -3")],
)
def test_a_source_on_another_clock(sample, late_s, words):
    table = pd.read_csv((folder := sample("survey-35kg")) / "telemetry.csv.gz", parse_dates=["time"])
    gyro = table.filter(regex="^time|^gyro")
    gyro.assign(time=gyro["time"] + pd.Timedelta(seconds=late_s)).to_csv(folder / "gyro.csv", index=False)
    edit_table(folder, lambda whole: whole.drop(columns=gyro.columns[1:]))
    assert words in errors_of(folder)["gyro.time"]


def test_stamps_in_another_zone(sample):
    folder = sample("tumbling-2u")
    for name in ("telemetry.csv.gz", "housekeeping.csv.gz"):
        edit_table(folder, lambda table: table.assign(time=pd.to_datetime(table["time"]) + pd.Timedelta(hours=2)), name)
    assert list(errors := errors_of(folder)) == ["source.time"]
    assert "offset_s = -7200" in errors["source.time"]


def test_another_satellites_elements(sample):
    start = pd.read_csv((folder := sample("tumbling-2u")) / "telemetry.csv.gz", nrows=1)["time"][0]
    angles = {"inclination_rad": 0.3, "node_rad": 1.0, "perigee_rad": 0.0, "anomaly_rad": 2.0}
    lines = element_set(np.datetime64(start.rstrip("Z"), "ns"), altitude_m=7e5, eccentricity=0.0, **angles)
    (folder / "orbit.tle").write_text("\n".join(lines))
    assert "orbit.tle" in errors_of(folder)


@pytest.mark.parametrize(
    ("edit", "key"),
    [
        (lambda table: table.assign(gyro_y_rad_s=0.01), "gyro.columns"),
        (lambda table: table.assign(mag_x_nT=table["mag_x_nT"] + 3e4 * (table.index % 100 < 10)), "torquers"),
    ],
)
def test_what_a_channel_shows_by_itself(sample, edit, key):
    edit_table(folder := sample("tumbling-3u"), edit)
    assert list(errors_of(folder)) == [key]


def test_a_spin_too_fast_for_the_sampling_is_a_note(sample, postpass):
    edit_table(folder := sample("tumbling-3u"), lambda table: table[::45])
    done = postpass(f"check {folder} -m {folder}/mission.toml --json")
    assert done.exit_code == 0
    assert {each["status"] for each in json.loads(done.stdout)["check"] if each["key"] == "gyro.time"} == {"doubtful"}
    assert not (folder / "archive").exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "old", "new", "key"),
    [
        ("slews", '"xyzw"', '"wxyz"', "attitude_sensor.order"),
        ("gyroless", 'unit = "deg"', 'unit = "rad"', "horizon_sensor.unit"),
        ("gyroless", "half_angle_deg", "mounting = { xyzw = [1, 0, 0, 0] }\nhalf_angle_deg", "sun_sensors.mounting"),
        ("gyroless", "peak = 167", "peak = 0.167", "sun_sensors.peak"),
    ],
)
def test_missions_with_no_gyro(postpass, tmp_path, scenario, old, new, key):
    postpass(f"simulate {scenario} -o sim" + " --set duration_s=600" * (scenario == "slews"))
    mission, line = tmp_path / "sim/mission.toml", "check sim/telemetry -m sim/mission.toml"
    assert postpass(line).exit_code == 0
    mission.write_text(mission.read_text().replace(old, new, 1))
    done = postpass(line)
    assert (done.exit_code, f"error at {key}" in done.stderr) == (3, True)
