from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from analysis import MotionSamples
from analysis.dipole.constant_filter import Drive, Filter, Noise, constant_dipole_history, propagate
from tests.flights import CUBESAT_KG_M2, free_tumble, inertial_position, wheel_survey
from tests.simulated import inertial_field


def samples_of(flight, rate_rad_s, torquers_A_m2=None):
    return MotionSamples(
        time_s=flight.time_s,
        gyro_rad_s=rate_rad_s,
        body_to_frame_xyzw=flight.attitude.as_quat(),
        field_frame_nT=inertial_field()(flight.time_s),
        position_frame_m=inertial_position()(flight.time_s),
        wheel_momentum_Nms=flight.wheels_Nms,
        torquer_dipole_A_m2=torquers_A_m2,
    )


def history(samples, inertia=CUBESAT_KG_M2, restarts_s=()):
    return constant_dipole_history(samples, inertia, torque_noise_Nm_sqrt_s=1e-9, restarts_s=restarts_s)


def assert_true(fit, dipole_A_m2, max_sigma_A_m2, row=-1):
    assert np.all(np.abs(fit.dipole_A_m2[row] - dipole_A_m2) < 4 * fit.sigma_A_m2[row])
    assert fit.sigma_A_m2[row].max() < max_sigma_A_m2


@pytest.fixture(scope="module")
def tumble():
    flight = free_tumble(0, rows=2000)
    noise = np.random.default_rng(0).normal(0, 1e-4, (2000, 3))
    return samples_of(flight, flight.rate_rad_s + noise), flight.truth["constant"]


def test_transition_matches_finite_differences():
    rng = np.random.default_rng(0)
    wheels, field, torque = (np.tile(rng.normal(0, size, 3), (3, 1)) for size in (3e-4, 3e-5, 1e-7))
    pair = np.zeros((2, 3))
    drive = Drive(np.arange(2.0), pair, wheels, field, torque, pair, np.zeros(2), np.zeros(2, bool))
    state, sizes = np.r_[CUBESAT_KG_M2 @ [0.03, -0.02, 0.04], 0.01, 0.02, -0.03], np.repeat([1e-3, 30], 3)

    def moved(start):
        transition, *buffers = (np.zeros(shape) for shape in [(6, 6)] * 3 + [(4, 3), (3, 3)])
        propagate(start, 1, drive, np.linalg.inv(CUBESAT_KG_M2), transition, *buffers)
        return start, transition

    differences = [(moved(state + step)[0] - moved(state - step)[0]) / 2e-6 for step in 1e-6 * np.diag(sizes)]
    scaled = moved(state.copy())[1] * sizes / sizes[:, None]
    assert scaled == pytest.approx(np.transpose(differences) / sizes[:, None], abs=5e-4)


def test_the_filter_is_filterpys():
    rng, rows, inverse = np.random.default_rng(1), 60, np.linalg.inv(CUBESAT_KG_M2)
    wheels, field, torque = (rng.normal(0, size, 3) for size in (3e-4, 3e-5, 1e-7))

    def change(_, state):
        return np.r_[np.cross(state[:3], inverse @ (state[:3] - wheels)) + np.cross(state[3:], field) + torque, 0, 0, 0]

    def flown(state, at_s):
        return solve_ivp(change, (0, at_s[-1]), state, t_eval=at_s, rtol=1e-9, atol=1e-13).y.T

    time_s, nothing = np.arange(float(rows)), np.zeros((rows, 3))
    measured = flown([1e-3, -8e-4, 3e-4, 0.01, 0.02, -0.03], time_s)[:, :3] + rng.normal(0, 2e-6, (rows, 3))
    fine = (np.tile(vector, (2 * rows - 1, 1)) for vector in (wheels, field, torque))
    drive = Drive(time_s, measured, *fine, nothing, np.zeros(rows), time_s == 0)
    ours = Filter(drive, inverse, Noise(np.eye(3) / 2e-6, 1e-16, 1e-8, 1e-8, 0.01), np.zeros(3)).take(0, rows)

    peer = KalmanFilter(6, 3)
    peer.x, peer.H, peer.R = np.r_[measured[0], 0, 0, 0], np.eye(3, 6), 4e-12 * np.eye(3)
    peer.P, peer.Q = np.diag(np.repeat([1e-8, 0.01], 3)), np.diag(np.repeat([1e-16, 1e-8], 3))
    peer.update(measured[0])
    for reading in measured[1:]:
        middle, later = flown(peer.x, [0.5, 1.0])
        peer.F = expm(np.transpose([change(0, middle + step) - change(0, middle - step) for step in np.eye(6)]) / 2)
        peer.predict()
        peer.x = later
        peer.update(reading)
    sigma = np.sqrt(np.diag(peer.P))
    assert ours.state[-1] / sigma == pytest.approx(peer.x / sigma, abs=0.02)
    assert np.sqrt(ours.variance[-1]) == pytest.approx(sigma, rel=1e-3)


def test_a_tumble_gives_its_dipole(tumble):
    samples, dipole_A_m2 = tumble
    assert_true(history(samples), dipole_A_m2, 2e-4)


def test_gaps_empty_rows_and_spikes_do_no_harm(tumble):
    samples, dipole_A_m2 = tumble
    rate = samples.gyro_rad_s.copy()
    rate[600:800] = rate[5::37] = np.nan
    rate[[100, 1000, 1500]] += 0.05
    fit = history(replace(samples, gyro_rad_s=rate))
    assert_true(fit, dipole_A_m2, 2e-4)
    assert not np.isin(samples.time_s[[100, 700]], fit.time_s).any()


def test_a_restart_lets_it_follow_a_step(tumble):
    samples, dipole_A_m2 = tumble
    # A command that had no effect looks like a step of the opposite sign.
    step_A_m2 = np.array([0.02, 0.0, -0.01])
    stepped = replace(samples, torquer_dipole_A_m2=np.outer(np.arange(2000) >= 1000, -step_A_m2))
    fit = history(stepped, restarts_s=[samples.time_s[1000]])
    assert_true(fit, dipole_A_m2, 1e-3, row=990)
    assert_true(fit, dipole_A_m2 + step_A_m2, 1e-3)
    assert np.abs(history(stepped).dipole_A_m2[-1] - dipole_A_m2 - step_A_m2).max() > 3e-3


def test_wheels_and_torquers_are_allowed_for():
    flight = wheel_survey(0, rows=3000, steps=0, walk=0.0, torquers=True)
    switched_A_m2 = flight.dipole_A_m2 - flight.dipole_A_m2[0]
    samples = samples_of(flight, flight.rate_rad_s, flight.torquers_A_m2 + switched_A_m2)
    assert_true(history(samples, flight.inertia), flight.dipole_A_m2[0], 1e-3)


def test_data_that_cannot_serve_give_none(tumble):
    samples, _ = tumble
    few = np.where(np.arange(2000)[:, None] < 50, samples.gyro_rad_s, np.nan)
    for rate in (few, 20 * samples.gyro_rad_s, 0 * samples.gyro_rad_s):
        assert history(replace(samples, gyro_rad_s=rate)) is None
    assert history(replace(samples, field_frame_nT=np.zeros((2000, 3)))) is None
