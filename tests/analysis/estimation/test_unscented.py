"""The unscented filter, its cold start, and the joint fit that begins from them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis.arrays import length, rms
from analysis.estimation.body_samples import WheelSamples
from analysis.estimation.joint import solve
from analysis.estimation.unscented_start import unscented_solutions
from analysis.models.base import Surroundings
from tests.flights import free_tumble, wheel_survey
from tests.gyroless import observations_of, problem_of
from tests.peers.unscented_filter import unscented_pair
from tests.simulated import inertial_field


@pytest.fixture(scope="module")
def flight():
    return free_tumble(1, rows=3600, rate_deg_s=1.0, model_error_nT=30)


def error_rad(flight, attitude, every=3):
    return (flight.attitude[::every][: len(attitude)].inv() * Rotation.from_matrix(attitude)).as_rotvec()


def checked_start(flight, given, every=3, max_deg=1.0):
    """The only solution. It is right at every node, the first ones too."""
    ((start, _, _),) = unscented_solutions(*problem_of(given))
    assert np.degrees(length(error_rad(flight, start.trajectory.attitude, every)).max()) < max_deg
    assert np.degrees(rms(start.trajectory.vectors["rate"] - flight.rate_rad_s[::every])) < 0.01
    return start


def with_readings(given, reading_nT):
    return replace(given, magnetometer=replace(given.magnetometer, reading_nT=reading_nT))


def test_the_filter_is_filterpys():
    ours, theirs = (work() for work in unscented_pair(rows=60))
    np.testing.assert_allclose(np.diag(ours[1]), np.diag(theirs[1]), rtol=0.02)


@pytest.mark.long
@pytest.mark.parametrize("sensors", [("magnetometer",), ("magnetometer", "sun", "horizon")], ids=" ".join)
def test_a_cold_start_finds_attitude_rate_and_dipole(flight, sensors):
    start = checked_start(flight, observations_of(flight, sensors=sensors))
    np.testing.assert_allclose(start.values["dipole.constant"], flight.truth["constant"], atol=3e-4)


@pytest.mark.parametrize("sensors", [("magnetometer",), ("sun", "horizon")], ids=" ".join)
def test_the_joint_fit_finishes_from_it(flight, sensors):
    joint = solve(observations_of(flight, sensors=sensors))
    motion = joint.dynamic.motion_at(flight.time_s[:-3:3])
    error = error_rad(flight, motion.attitude)
    assert joint.dynamic.converged and not joint.is_ambiguous.any()
    assert np.degrees(rms(length(error))) < 0.2
    assert 0.4 < rms(error / np.sqrt(np.einsum("nii->ni", motion.attitude_covariance))) < 2


@pytest.mark.long
def test_an_uncertain_inertia_is_a_state():
    flight = free_tumble(8, rows=2400, rate_deg_s=2.0, inertia_error=0.05)
    assert "inertia" in checked_start(flight, observations_of(flight, inertia_sigma=0.05)).values


def test_a_held_dipole_is_no_state(flight):
    assert not checked_start(flight, observations_of(flight, held_dipole_A_m2=flight.truth["constant"])).values


@pytest.mark.long
def test_spikes_and_gaps_do_not_lose_it(flight):
    given = observations_of(flight)
    reading_nT = given.magnetometer.reading_nT.copy()
    reading_nT[::37] += 20_000
    reading_nT[80:200] = reading_nT[500:640] = np.nan
    checked_start(flight, with_readings(given, reading_nT))


def test_wheels_and_torquers_are_inputs():
    flight = wheel_survey(2, rows=3000, steps=0, walk=0, torquers=True)
    flight.field_body_nT = flight.attitude.inv().apply(inertial_field()(flight.time_s))
    flight.field_body_nT += np.random.default_rng(0).normal(0, 100, (3000, 3))
    logged = {"torquers": flight.torquers_A_m2 + flight.dipole_A_m2 - flight.truth["constant"]}
    wheels = WheelSamples(time_s=flight.time_s, momentum=flight.wheels_Nms)
    checked_start(flight, observations_of(flight, 1, logged=logged, wheels=wheels), every=1)


def test_a_short_arc_has_several_solutions(flight):
    given = observations_of(flight)
    reading_nT = np.where(np.arange(1200)[:, None] < 20, given.magnetometer.reading_nT, np.nan)
    assert 2 <= len(unscented_solutions(*problem_of(with_readings(given, reading_nT)))) <= 3


@pytest.mark.long
def test_the_same_motion_far_slower_and_heavier_gives_the_same_answer(flight):
    given, slower, heavier = observations_of(flight), 1000.0, 1e4
    time_s, vectors = slower * given.body.time_s, given.body.surroundings.vectors
    # The gravity gradient falls with the cube of the distance.
    surroundings = Surroundings({**vectors, "position_m": slower ** (2 / 3) * vectors["position_m"]})
    stated = replace(given.body.stated, inertia_kg_m2=heavier * flight.inertia)
    body = replace(given.body, time_s=time_s, surroundings=surroundings, stated=stated)
    scaled = replace(given, magnetometer=replace(given.magnetometer, time_s=time_s), body=body)
    ((start, _, _),) = unscented_solutions(*problem_of(scaled))
    assert np.degrees(length(error_rad(flight, start.trajectory.attitude)).max()) < 1
    np.testing.assert_allclose(
        start.values["dipole.constant"] * slower**2 / heavier, flight.truth["constant"], atol=3e-4
    )
