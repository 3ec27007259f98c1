from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis import AttitudeSamples, FieldSamples, GyroSamples, estimate_attitude
from analysis.rotations import rotate_in_place, rotation_vector_between
from tests.flights import free_tumble, wheel_survey
from tests.simulated import inertial_field, sigmas_off


@pytest.fixture(scope="module")
def tumbling():
    return free_tumble(0, rows=3000)


@pytest.fixture(scope="module")
def tracked(tumbling):
    error = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 3e-4, (3000, 3)))
    return replace(tumbling, tracker_xyzw=(tumbling.attitude * error).as_quat(canonical=True), field_body_nT=None)


def assert_honest(flight, history, rms_deg):
    error_rad = flight.error_rad(history.motion)
    assert history.verdict == "good"
    assert np.degrees(np.sqrt(3 * np.nanmean(error_rad**2))) < rms_deg
    assert 0.4 < np.sqrt(np.nanmean((error_rad / history.motion.sigma_rad) ** 2)) < 1.5


def test_a_trackers_stated_offset_is_in_the_sigma(tracked):
    askew = Rotation.from_quat(tracked.tracker_xyzw) * Rotation.from_rotvec([2e-3, -2e-3, 2e-3])
    samples = AttitudeSamples(time_s=tracked.time_s, body_to_frame_xyzw=askew.as_quat(), offset_sigma_rad=2e-3)
    assert_honest(tracked, estimate_attitude(attitude=samples), 0.25)


def test_an_averaged_record_keeps_every_row_and_honest_bars(tracked, monkeypatch):
    monkeypatch.setattr("analysis.estimation.preparation.PREFERRED_ROWS", 1000)
    history = tracked.attitude_history()
    assert "averaged over" in history.notes[0]
    assert np.isfinite(history.motion.sigma_rad[3:-3]).all()
    assert_honest(tracked, history, 0.05)


def test_compiled_turns_are_scipys():
    first, turns = Rotation.random(rng=0), Rotation.concatenate([Rotation.random(20, rng=1), Rotation.identity()])
    for turn in turns:
        matrix, found = first.as_matrix(), np.zeros(3)
        rotate_in_place(matrix, *turn.as_rotvec(), np.eye(3))
        rotation_vector_between(first.as_matrix(), matrix, found)
        assert matrix == pytest.approx((first * turn).as_matrix())
        assert found == pytest.approx(turn.as_rotvec(), abs=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_gyro_and_magnetometer_need_no_first_attitude(seed):
    flight = free_tumble(seed + 1, rows=3000)
    flight.gyro_rad_s += 0.02 * seed
    flight.truth["gyro_bias"] += 0.02 * seed
    history = flight.attitude_history()
    assert_honest(flight, history, 0.3)
    assert list(history.parameters) == ["gyro_bias", "delay.magnetometer"]
    assert sigmas_off(history, flight.truth).max() < 4


@pytest.mark.long
def test_the_magnetometers_misalignment_is_found(tumbling):
    turn_rad = np.array([0.02, -0.03, 0.01])
    history = replace(
        tumbling, field_body_nT=Rotation.from_rotvec(-turn_rad).apply(tumbling.field_body_nT)
    ).attitude_history()
    assert_honest(tumbling, history, 0.3)
    assert history.misalignment.value == pytest.approx(turn_rad, abs=1e-3)


def test_an_attitude_sensor_alone_gives_attitude_and_rate(tracked):
    history = replace(tracked, gyro_rad_s=None).attitude_history()
    assert_honest(tracked, history, 0.02)
    assert history.motion.rate_rad_s == pytest.approx(tracked.rate_rad_s, abs=1e-3)
    assert not history.parameters


@pytest.mark.long
def test_gyro_scale_and_misalignment_are_found_when_there_and_not_invented(tracked):
    matrix = np.eye(3) + np.random.default_rng(1).normal(0, 0.01, (3, 3))
    bias = tracked.truth["gyro_bias"]
    history = replace(
        tracked, gyro_rad_s=(tracked.gyro_rad_s - bias) @ np.linalg.inv(matrix).T + bias
    ).attitude_history()
    assert_honest(tracked, history, 0.02)
    assert history.parameters["gyro_matrix"].value[:, :2] == pytest.approx(matrix[:, :2], abs=2e-3)
    assert sigmas_off(history, tracked.truth | {"gyro_matrix": matrix}).max() < 4
    assert "gyro_matrix" not in wheel_survey(4, rows=6000).attitude_history().parameters


def test_a_walking_bias_is_followed(tracked):
    walk = np.cumsum(np.random.default_rng(2).normal(0, 3e-6, (3000, 3)), axis=0)
    history = replace(tracked, gyro_rad_s=tracked.gyro_rad_s + walk).attitude_history()
    assert_honest(tracked, history, 0.02)
    assert 1e-6 < history.metrics["gyro_bias_walk_rad_s_per_sqrt_s"] < 1e-5
    assert sigmas_off(history, tracked.truth | {"gyro_bias": tracked.truth["gyro_bias"] + walk[-1]}).max() < 4


def test_outliers_dropouts_sign_flips_and_a_long_gap_are_ridden_through(tracked):
    xyzw, gyro = tracked.tracker_xyzw.copy(), tracked.gyro_rad_s.copy()
    xyzw[::2] *= -1
    xyzw[[0, 300, 301, 302, 900]] = Rotation.random(5, rng=0).as_quat()
    gyro[[50, 700]] += 0.05
    xyzw[400:600], gyro[1000:1008] = np.nan, np.nan
    xyzw[1500:1900], gyro[1500:1900] = np.nan, np.nan
    history = replace(tracked, tracker_xyzw=xyzw, gyro_rad_s=gyro).attitude_history()
    assert_honest(tracked, history, 0.03)
    assert np.isnan(history.motion.quaternion_xyzw[:, 0]).sum() == 400
    assert (history.metrics["restarts"], history.metrics["attitude_sensor_outliers"]) == (1, 5)
    assert history.motion.sigma_rad[500].min() > 3 * history.motion.sigma_rad[350].max()


@pytest.mark.long
def test_a_long_gap_with_only_a_magnetometer_starts_cold_again(tumbling):
    gyro = np.where(((np.arange(3000) // 200) == 7)[:, None], np.nan, tumbling.gyro_rad_s)
    assert_honest(tumbling, replace(tumbling, gyro_rad_s=gyro).attitude_history(), 0.4)


def test_each_sensor_keeps_its_own_times(tracked, tumbling):
    time_s = tracked.time_s
    history = estimate_attitude(
        gyro=GyroSamples(time_s=time_s[::2], rate_body_rad_s=tracked.gyro_rad_s[::2]),
        attitude=AttitudeSamples(time_s=time_s[701::10], body_to_frame_xyzw=tracked.tracker_xyzw[701::10]),
        field=FieldSamples(
            time_s=time_s[1::3],
            field_body_nT=tumbling.field_body_nT[1::3],
            reference_frame_nT=inertial_field()(time_s[1::3]),
        ),
    )
    assert_honest(replace(tracked, attitude=tracked.attitude[::2]), history, 0.15)


@pytest.mark.long
@pytest.mark.parametrize("spoil", [np.degrees, np.radians, np.negative, lambda rate: rate[:, [1, 0, 2]]])
def test_a_gyro_in_the_wrong_unit_or_axes_is_never_good(tumbling, tracked, spoil):
    for flight in (tumbling, tracked):
        assert replace(flight, gyro_rad_s=spoil(flight.gyro_rad_s)).attitude_history().verdict in ("weak", "failed")


def test_a_field_that_never_turns_leaves_the_attitude_weak(tumbling):
    field_nT = np.tile([0, 0, 4e4], (3000, 1))
    body_nT = tumbling.attitude.inv().apply(field_nT) + np.random.default_rng(0).normal(0, 100, (3000, 3))
    history = estimate_attitude(
        gyro=GyroSamples(time_s=tumbling.time_s, rate_body_rad_s=tumbling.gyro_rad_s),
        field=FieldSamples(time_s=tumbling.time_s, field_body_nT=body_nT, reference_frame_nT=field_nT),
    )
    assert history.verdict == "weak"


@pytest.mark.long
def test_a_false_lock_is_bridged_and_one_that_stays_is_not_good(tracked):
    def locked(rows):
        xyzw = tracked.tracker_xyzw.copy()
        xyzw[rows] = (Rotation.from_quat(xyzw[rows]) * Rotation.from_rotvec([0.05, 0, 0])).as_quat()
        return replace(tracked, tracker_xyzw=xyzw).attitude_history()

    passing = locked(slice(1000, 1040))
    assert_honest(tracked, passing, 0.02)
    assert passing.metrics["attitude_sensor_outliers"] == 40
    assert locked(slice(1000, None)).verdict != "good"
