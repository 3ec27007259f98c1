"""The shared rules, the advice that they work out, and their table in the docs."""

import ast
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis import AttitudeSamples, GyroSamples, Reference, calibrate_magnetometer, estimate_attitude, verdict_rules
from analysis.attitude.estimate import attitude_of
from analysis.estimation.joint import solve
from analysis.estimation.observations import Observations
from analysis.magcal.observability import Observability
from analysis.magcal.verdict import object_to_observability
from tests.flights import free_tumble, wheel_survey

PAGE = Path(__file__).parents[2] / "docs" / "verdicts.md"


def test_the_docs_give_every_threshold_with_its_value_and_its_reason():
    rows = []
    for line, after in pairwise(ast.parse(Path(verdict_rules.__file__).read_text(encoding="utf-8")).body):
        if isinstance(line, ast.Assign):
            value = getattr(verdict_rules, name := line.targets[0].id)
            shown = f"{np.degrees(value):.3g} deg" if name.endswith("_RAD") else f"{value:g}"
            rows.append((name, shown, after.value.value))
    assert (
        re.findall(r"^\| `([A-Z_0-9]+)` \| (.*?) \| (.*) \|$", PAGE.read_text(encoding="utf-8"), re.MULTILINE) == rows
    )
    assert set(re.findall("`([A-Z]+_[A-Z_0-9]+)`", PAGE.read_text(encoding="utf-8"))) == {row[0] for row in rows}


def test_twice_the_sigma_needs_four_times_the_data():
    assert "about 120 minutes of such data, not 30 minutes" in verdict_rules.more_data(2.0, 1800)
    assert verdict_rules.more_data(30.0, 1800) is None


@pytest.mark.parametrize(("rows_a_cycle", "is_too_slow"), [(2.2, True), (4, True), (7, True), (10, False), (50, False)])
def test_a_motion_near_the_sampling_rate_is_told_from_noise(rows_a_cycle, is_too_slow):
    noise = np.random.default_rng(0).normal(0, 0.1, (500, 3))
    assert verdict_rules.undersampled(noise, "They", 1.0) is None
    noise[:, 1] += np.sin(2 * np.pi * np.arange(500) / rows_a_cycle)
    assert bool(verdict_rules.undersampled(noise, "They", 1.0)) == is_too_slow


def test_jitter_near_the_attitude_sensors_rate_is_in_the_error_bars():
    time_s, rng = np.arange(600.0), np.random.default_rng(0)
    true = Rotation.from_rotvec(np.outer(time_s, [0, 1e-3, 0]) + np.outer(2e-4 * np.sin(2.8 * time_s), [1, 0, 0]))
    xyzw = (true * Rotation.from_rotvec(rng.normal(0, 2e-5, (600, 3)))).as_quat()
    result = attitude_of(solve(Observations(attitude=AttitudeSamples(time_s=time_s, body_to_frame_xyzw=xyzw))), time_s)
    error_rad = (true.inv() * Rotation.from_quat(result.motion.quaternion_xyzw)).as_rotvec()
    assert result.verdict == "good"
    assert any("jitters" in note for note in result.notes)
    assert np.sqrt(np.mean((error_rad / result.motion.sigma_rad) ** 2, axis=0)).max() < 1.5


def nodding(gyro_s, tracker_s, jump_rad=0.0):
    def attitude(time_s):
        return Rotation.from_rotvec(0.3 * np.sin(np.outer(time_s, [0.02, 0.031, 0.013]) + np.arange(3)))

    rng = np.random.default_rng(0)
    rate_rad_s = (attitude(gyro_s - 1e-3).inv() * attitude(gyro_s + 1e-3)).as_rotvec() / 2e-3
    error_rad = rng.normal(0, 1e-4, (len(tracker_s), 3)) + np.outer(tracker_s >= 170, [jump_rad, 0, 0])
    return estimate_attitude(
        gyro=GyroSamples(time_s=gyro_s, rate_body_rad_s=rate_rad_s + rng.normal(1e-4, 2e-5, rate_rad_s.shape)),
        attitude=AttitudeSamples(
            time_s=tracker_s, body_to_frame_xyzw=(attitude(tracker_s) * Rotation.from_rotvec(error_rad)).as_quat()
        ),
    )


@pytest.mark.parametrize(
    ("gyro_later_s", "jump_rad", "words"),
    [
        (0, 0, ""),
        (385, 0, "Only 15 rows have both the gyro and the attitude sensor, and 40 are needed"),
        (3600, 0, "do not overlap"),
        (0, 2e-3, "The attitude sensor jumps 170 s after the first row"),
    ],
)
def test_a_handful_of_rows_and_a_small_jump_are_weak(gyro_later_s, jump_rad, words):
    result = nodding(np.arange(400.0) + gyro_later_s, np.arange(400.0), jump_rad)
    assert result.verdict == ("weak" if words else "good")
    assert words in " ".join(result.reasons)


def test_a_short_record_is_told_how_long_the_field_needs_and_a_patchy_one_what_it_covers():
    flight = free_tumble(0, rows=1500)
    short = replace(flight, **{name: getattr(flight, name)[:60] for name in ("time_s", "gyro_rad_s", "field_body_nT")})
    minutes = re.search(r"In these 59 s .* Give about (\d+) minutes", short.attitude_history().reasons[0])
    assert 15 < int(minutes[1]) < 70  # the field turns twice in an orbit, and unevenly
    flight.field_body_nT[100:] = np.nan
    assert "cover only 7% of the span" in flight.attitude_history().reasons[0]


def test_a_full_tumble_is_not_told_to_turn_more():
    seen = Observability(40.0, np.eye(3)[0], 5.0, np.eye(3)[1], None)
    assert "More rotation will not help" in object_to_observability(seen, np.eye(3))[0].reason
    assert "a full turn about" in object_to_observability(replace(seen, gap_deg=70.0), np.eye(3))[0].reason


@pytest.mark.parametrize("seed", [1, 2])
def test_a_step_in_a_tachometer_is_not_given_as_one_in_the_dipole(seed):
    flight = wheel_survey(seed, rows=2400, steps=0, walk=0)
    flight.wheels_Nms[1100:] += [3e-4, -3.2e-4, 2.4e-4]
    result = flight.residual_dipole()
    assert (result.verdict, result.steps) == ("weak", ())
    assert "a step in the readings of the wheels" in result.reasons[0]


def test_a_command_that_only_follows_the_readings_is_not_taken_for_a_late_one():
    rng, time_s = np.random.default_rng(0), np.arange(3000.0)
    noise_nT = rng.normal(0, 100, (3000, 3))
    reading_nT = Rotation.random(3000, rng).apply([5e4, 0, 0]) + noise_nT
    logged = {"rod": np.roll(np.diff(noise_nT[:, 0], prepend=0), 1) / 2e3}
    assert calibrate_magnetometer(time_s, reading_nT, Reference(magnitude_nT=5e4), regressors=logged).verdict == "good"


@pytest.mark.parametrize(("rows", "words"), [(1, "once -1 s is added"), (-4, "once +4 s is added")])
def test_a_command_that_loses_its_term_by_a_lag_is_named(rows, words):
    rng, time_s = np.random.default_rng(0), np.arange(600.0)
    command = rng.normal(0, 0.05, 600)
    reading_nT = Rotation.random(600, rng).apply([5e4, 0, 0]) + np.outer(command, [2e4, 0, 0])
    reading_nT += rng.normal(0, 100, (600, 3))
    logged = {"rod": np.roll(command, rows)}
    result = calibrate_magnetometer(time_s, reading_nT, Reference(magnitude_nT=5e4), regressors=logged)
    assert result.verdict == "weak"
    assert words in result.reasons[0]
