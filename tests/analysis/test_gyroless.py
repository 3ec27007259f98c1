from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis import (
    FieldSamples,
    GyrolessSamples,
    GyroSamples,
    HorizonSamples,
    RigidBody,
    SunSamples,
    estimate_attitude,
    estimate_without_gyro,
)
from analysis.environment.frames import EARTH_RADIUS_M
from analysis.models.horizon_sensor import HORIZON_OFFSET_RAD, nadir_and_across, roll_and_pitch_rad
from analysis.models.sun_sensor import earth_shares
from tests.flights import free_tumble, inertial_position, wheel_survey
from tests.simulated import inertial_field

NORMALS = np.array([[x, y, z] for x in (1, -1) for y in (1, -1) for z in (1, -1)]) / 3**0.5
SUN = np.array([0.6, 0.64, 0.48])


@pytest.fixture(scope="module")
def flight():
    return free_tumble(1, rows=3600, rate_deg_s=1.0, model_error_nT=30)


def samples_of(flight, every=3, *, field=True, sun=False, horizon=False):
    rng, rows = np.random.default_rng(0), slice(None, None, every)
    time_s, to_body = flight.time_s[rows], flight.attitude[rows].inv()
    position_m, light = inertial_position()(time_s), np.tile(SUN, (len(time_s), 1))
    light[len(light) // 2 : 3 * len(light) // 4] = 0
    cosine = to_body.apply(light) @ NORMALS.T
    shares = cosine * (cosine > np.cos(np.radians(70))) * rng.normal(1, 0.03, cosine.shape)
    x, y, z = (to_body.apply(-position_m) / np.linalg.norm(position_m, axis=1, keepdims=True)).T
    angles_rad = np.where(
        z[:, None] > 0.5, np.c_[np.arctan2(y, z), -np.arcsin(x)] + rng.normal(0, 3e-3, (len(z), 2)), np.nan
    )
    cells = SunSamples(
        time_s=time_s,
        shares=shares,
        normals=NORMALS,
        sunlight=light,
        position_m=position_m,
        half_angle_rad=np.radians(70),
        relative_noise=0.03,
    )
    return GyrolessSamples(
        time_s=time_s,
        field_frame_nT=inertial_field()(time_s),
        position_frame_m=position_m,
        field_body_nT=flight.field_body_nT[rows] if field else None,
        sun=cells if sun else None,
        horizon=HorizonSamples(
            time_s=time_s, roll_pitch_rad=angles_rad, position_m=position_m, noise_rad=3e-3, offset_sigma_rad=0
        )
        if horizon
        else None,
    )


def solved(flight, samples, sigma=0.0, **options):
    return estimate_without_gyro(
        samples, RigidBody(inertia_kg_m2=flight.inertia, inertia_relative_sigma=sigma), **options
    )


def assert_true(flight, result, most_deg):
    assert result.verdict == "good", result.reasons
    motion = result.motion
    rows, known = np.searchsorted(flight.time_s, motion.time_s), np.isfinite(motion.sigma_rad[:, 0])
    error = (flight.attitude[rows[known]].inv() * Rotation.from_quat(motion.quaternion_xyzw[known])).as_rotvec()
    assert np.degrees(np.sqrt(3 * np.mean(error**2))) < most_deg
    assert 0.3 < np.sqrt(np.mean((error / motion.sigma_rad[known]) ** 2)) < 2
    assert np.sqrt(np.nanmean(((motion.rate_rad_s - flight.rate_rad_s[rows]) / motion.rate_sigma_rad_s) ** 2)) < 2


@pytest.mark.long
@pytest.mark.parametrize(
    "sensors", [{}, {"sun": True, "horizon": True}, {"field": False, "sun": True, "horizon": True}], ids=str
)
def test_a_tumble_gives_attitude_rate_and_dipole(flight, sensors):
    result = solved(flight, samples_of(flight, **sensors))
    assert_true(flight, result, 0.3)
    constant = result.dipole.parameters["constant"]
    assert result.dipole.verdict == "good"
    assert np.all(np.abs(constant.value - flight.truth["constant"]) < np.minimum(4 * constant.sigma, 3e-4))


@pytest.mark.long
def test_an_averaged_record_keeps_every_row_and_honest_bars(flight, monkeypatch):
    monkeypatch.setattr("analysis.estimation.averaging.MAX_ROWS", 700)
    result = solved(flight, samples_of(flight, sun=True))
    assert_true(flight, result, 0.3)
    assert any("averaged over 6 s" in note for note in result.notes)
    assert np.isfinite(result.motion.sigma_rad[:-2]).all() and np.isfinite(result.dipole.dipole_A_m2[:-2]).all()


@pytest.mark.long
def test_wheels_and_torquers_carry_the_motion():
    flight = wheel_survey(2, rows=3500, steps=0, walk=0, torquers=True)
    flight.field_body_nT = flight.attitude.inv().apply(inertial_field()(flight.time_s))
    flight.field_body_nT += np.random.default_rng(0).normal(0, 100, (3500, 3))
    known = flight.torquers_A_m2 + flight.dipole_A_m2 - flight.truth["constant"]
    samples = replace(samples_of(flight, 1, sun=True), wheel_momentum_Nms=flight.wheels_Nms, torquer_dipole_A_m2=known)
    assert_true(flight, result := solved(flight, samples), 0.3)
    assert np.nanmax(np.abs(result.dipole.dipole_A_m2 - flight.truth["constant"])) < 3e-3


@pytest.mark.long
def test_the_unscented_filters_own_dipole_is_given_beside_the_joint_one(flight):
    last = solved(flight, samples_of(flight)).dipole.beside["unscented_filter"]
    assert np.all(np.abs(last.value - flight.truth["constant"]) < 4 * last.sigma)
    assert last.sigma.max() < 2e-3


def test_a_spin_too_fast_for_a_magnetometer_alone_is_weak():
    flight = free_tumble(1, rows=200, rate_deg_s=25.0)
    result = solved(flight, samples_of(flight))
    assert result.verdict == "weak"
    assert "can be bridged without a gyro" in result.reasons[0]


@pytest.mark.long
def test_a_dipole_that_is_held_wrongly_shows_in_the_error_bars(flight):
    samples = samples_of(flight)
    right = solved(flight, samples, held_dipole_A_m2=flight.truth["constant"])
    assert_true(flight, right, 0.3)
    assert right.dipole is None
    wrong = solved(flight, samples, held_dipole_A_m2=[0, 0, 0])
    error = (flight.attitude[::3].inv() * Rotation.from_quat(wrong.motion.quaternion_xyzw)).as_rotvec()
    assert wrong.metrics["attitude_sigma_deg"] > 10 * right.metrics["attitude_sigma_deg"]
    assert np.abs(error / wrong.motion.sigma_rad).max() < 4


@pytest.mark.long
def test_a_stretch_too_short_to_solve_gets_no_attitude(flight):
    samples = samples_of(flight)
    kept = (np.arange(1200) < 80) | (np.arange(1200) > 250)
    cut = {
        name: getattr(samples, name)[kept] for name in ("time_s", "field_frame_nT", "position_frame_m", "field_body_nT")
    }
    result = solved(flight, replace(samples, **cut))
    assert_true(flight, result, 0.4)
    assert np.isnan(result.motion.quaternion_xyzw[:80]).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "spoil",
    [
        lambda s: replace(s, field_body_nT=s.field_body_nT[:, [1, 0, 2]]),
        lambda s: replace(s, field_body_nT=np.tile(s.field_body_nT[0], (1200, 1))),
        lambda s: replace(s, field_body_nT=np.where(np.arange(1200)[:, None] < 200, s.field_body_nT, np.nan)),
        lambda s: replace(s, field_body_nT=np.full((1200, 3), np.nan)),
    ],
    ids=["mirrored", "stuck", "ten minutes", "no rows"],
)
def test_what_cannot_fix_the_attitude_is_never_good(flight, spoil):
    result = solved(flight, spoil(samples_of(flight)))
    assert result.verdict in ("weak", "failed")
    assert result.dipole is None or result.dipole.verdict == "weak"


@pytest.mark.long
@pytest.mark.parametrize("with_field", [False, True])
def test_sun_and_horizon_also_serve_the_filter_with_a_gyro(flight, with_field):
    samples = samples_of(flight, sun=True, horizon=True)
    field = FieldSamples(
        time_s=samples.time_s, field_body_nT=samples.field_body_nT, reference_frame_nT=samples.field_frame_nT
    )
    gyro = GyroSamples(time_s=flight.time_s, rate_body_rad_s=flight.gyro_rad_s)
    result = estimate_attitude(gyro=gyro, sun=samples.sun, horizon=samples.horizon, field=field if with_field else None)
    assert_true(flight, result, 0.3)
    assert result.metrics["albedo"] == pytest.approx(0, abs=0.05)
    backwards = replace(samples.sun, normals=NORMALS[::-1])
    assert estimate_attitude(gyro=gyro, sun=backwards, horizon=samples.horizon, field=field).verdict == "failed"


@pytest.mark.long
def test_a_horizon_sensors_offset_is_within_the_error_bars(flight):
    samples = samples_of(flight, horizon=True)
    horizon = replace(
        samples.horizon, roll_pitch_rad=samples.horizon.roll_pitch_rad + np.array([0.004, 0]), offset_sigma_rad=0.003
    )
    result = solved(flight, replace(samples, horizon=horizon))
    error = (flight.attitude[::3].inv() * Rotation.from_quat(result.motion.quaternion_xyzw)).as_rotvec()
    assert np.abs(error / result.motion.sigma_rad).max() < 4


def centre_of_the_disc(position_m):
    """The axis of the cone that touches the WGS 84 ellipsoid, from each position."""
    shape = np.diag(np.array([6_378_137.0, 6_378_137.0, 6_356_752.3]) ** -2)
    normal = position_m @ shape
    cone = normal[:, :, None] * normal[:, None] - (np.sum(normal * position_m, axis=1) - 1)[:, None, None] * shape
    axis = np.linalg.eigh(cone)[1][:, :, -1]
    return -axis * np.sign(np.sum(axis * position_m, axis=1, keepdims=True))


def test_the_default_offset_is_what_the_earths_flattening_does_to_each_angle():
    latitude = np.linspace(0, np.pi, 200)
    up = np.c_[np.cos(latitude), 0 * latitude, np.sin(latitude)]
    shift_rad = np.linalg.norm(np.cross(centre_of_the_disc(6.878e6 * up), up), axis=1)
    assert np.sqrt(np.mean(shift_rad**2) / 2) == pytest.approx(HORIZON_OFFSET_RAD, rel=0.05)


@pytest.mark.long
def test_a_flattened_earth_is_within_the_default_error_bars(flight):
    samples, rng = samples_of(flight, sun=True, horizon=True), np.random.default_rng(1)
    x, y, z = flight.attitude[::3].inv().apply(centre_of_the_disc(samples.position_frame_m)).T
    angles_rad = np.c_[np.arctan2(y, z), -np.arcsin(x)] + rng.normal(0, 3e-4, (len(z), 2))
    angles_rad[z < 0.5] = np.nan
    horizon = replace(samples.horizon, roll_pitch_rad=angles_rad, noise_rad=3e-4, offset_sigma_rad=HORIZON_OFFSET_RAD)
    motion = solved(flight, replace(samples, horizon=horizon)).motion
    error = (flight.attitude[::3].inv() * Rotation.from_quat(motion.quaternion_xyzw)).as_rotvec()
    assert 0.5 < np.sqrt(np.mean((error / motion.sigma_rad) ** 2)) < 1.5
    assert np.abs(error / motion.sigma_rad).max() < 5


def test_a_bias_left_in_a_lone_magnetometer_does_not_move_the_dipole(flight):
    samples = samples_of(flight)
    result = solved(flight, replace(samples, field_body_nT=samples.field_body_nT + np.array([200, 0, 0])))
    assert_true(flight, result, 0.3)
    constant = result.dipole.parameters["constant"]
    assert np.all(np.abs(constant.value - flight.truth["constant"]) < np.minimum(4 * constant.sigma, 3e-4))


def test_the_horizons_two_models_undo_each_other():
    angles_rad = np.random.default_rng(0).uniform(-1.2, 1.2, (20, 2))
    nadir, by_roll, by_pitch = nadir_and_across(angles_rad).transpose(1, 0, 2)
    np.testing.assert_allclose(roll_and_pitch_rad(nadir), angles_rad)
    np.testing.assert_allclose(roll_and_pitch_rad(nadir + 1e-6 * by_pitch) - angles_rad, [[0, 1e-6]] * 20, atol=1e-10)
    assert np.all(roll_and_pitch_rad(nadir + 1e-6 * by_roll)[:, 0] > angles_rad[:, 0])


@pytest.mark.parametrize("tilt_deg", [0, 45, 90, 130, 170])
def test_a_cells_view_of_the_earth_is_near_the_integral(tilt_deg):
    rays, radius = Rotation.random(100_000, rng=0).apply([0, 0, 1]), 0.927
    normal = [np.sin(np.radians(tilt_deg)), 0, np.cos(np.radians(tilt_deg))]
    seen = 4 * np.mean(np.maximum(rays @ normal, 0) * (rays[:, 2] > np.sqrt(1 - radius**2)))
    up = np.array([[0, 0, -1.0]])
    assert earth_shares(up * EARTH_RADIUS_M / radius, up, np.array([normal]))[0, 0] == pytest.approx(seen, abs=0.05)
