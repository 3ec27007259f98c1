"""The design against answers that owe nothing to it: finite differences, Riccati's equation, and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, solve_continuous_are, sqrtm
from scipy.spatial.transform import Rotation

from analysis.control.design import TOLERANCE, Gains, Impossible, Weights, design_gains, prove, steady_error
from analysis.control.disturbance_gain import ideal_gain
from analysis.control.modulation import on_times_s
from analysis.control.plant import Plant
from analysis.control.vehicle import ERRORS, ErrorBounds, Vehicle
from analysis.simulation.integration import Environment

INERTIA = np.array([[3.7, 0.12, -0.18], [0.12, 6.1, 0.09], [-0.18, 0.09, 3.2]])
BOUNDS = ErrorBounds(
    inertia_kg_m2=0.05 * np.sqrt(np.outer(np.diag(INERTIA), np.diag(INERTIA))),
    cant_rad=np.radians(2),
    spacing_m=0.002,
    centre_m=np.array([0.003, 0.01, 0.003]),
    thrust_share=0.02,
)
VEHICLE = Vehicle(
    inertia_kg_m2=INERTIA,
    mass_kg=62.0,
    fuel_kg=3.0,
    centre_m=np.array([0.001, 0.15, -0.002]),
    tank_m=np.array([0.07, -0.06, -0.05]),
    spacing_m=0.4,
    cant_rad=np.radians(15),
    cant_towards=(1, -1),
    plate_to_body=np.eye(3),
    thrust_N=0.5,
    exhaust_m_s=700.0,
    period_s=0.5,
    shortest_pulse_s=0.0,
    bounds=BOUNDS,
)
WEIGHTS, EXACT = Weights(0.1, 0.05), np.zeros(ERRORS)
DESIGN = design_gains(VEHICLE, WEIGHTS)


def empty_space(rows):
    return Environment(VEHICLE.period_s, *np.zeros((3, rows + 1, 3)), np.zeros(3))


def drawn(count, seed=0):
    """Half of them at corners."""
    errors = np.random.default_rng(seed).uniform(-1, 1, (count, ERRORS))
    errors[::2] = np.sign(errors[::2])
    return errors


def worst_hamiltonian(gains, gain, c, count=20_000):
    """The greatest of dV/dt + (|z|^2 - gain^2 |d|^2) / 2 over drawn states and errors, as a share of |z|^2.

    V is differenced along Euler's equation, so none of the proof's algebra is used.
    """
    rng, errors, (a, b) = np.random.default_rng(1), drawn(count), (gains.rate_Nms, 2 * gains.attitude_Nm)
    is_empty = (rng.random(count) < 0.5)[:, None, None]
    inertia = np.where(is_empty, VEHICLE.inertia(errors, VEHICLE.fuel_kg), VEHICLE.inertia(errors, 0))
    delivery = np.where(is_empty, VEHICLE.arms_m(errors, 3.0), VEHICLE.arms_m(errors, 0)) @ VEHICLE.allocation_per_m
    attitude = Rotation.from_rotvec(Rotation.random(count, rng=rng).as_rotvec() * 0.999 * rng.random((count, 1)) ** 0.5)
    rate = rng.normal(size=(count, 3)) * 10 ** rng.uniform(-3, 1, (count, 1))

    def storage(attitude, rate):
        xyzw, momentum = attitude.as_quat(canonical=True), np.einsum("nij,nj->ni", inertia, rate)
        return np.sum(momentum * (a / 2 * rate + b * xyzw[:, :3]), axis=1) + c * (1 - xyzw[:, 3])

    command = -a * rate - b * attitude.as_quat(canonical=True)[:, :3]
    disturbance, momentum = -command / gain**2, np.einsum("nij,nj->ni", inertia, rate)
    torque = np.einsum("nij,nj->ni", delivery, command) + disturbance - np.cross(rate, momentum)
    spin_up, step = np.linalg.solve(inertia, torque[..., None])[..., 0], 1e-6
    later, earlier = (storage(attitude * Rotation.from_rotvec(h * rate), rate + h * spin_up) for h in (step, -step))
    penalty = WEIGHTS.rate_Nm * np.sum(rate * momentum, axis=1) + (WEIGHTS.angle_Nm * attitude.magnitude()) ** 2
    penalty += np.sum(command**2, axis=1)
    return np.max(((later - earlier) / (2 * step) + (penalty - gain**2 * np.sum(disturbance**2, axis=1)) / 2) / penalty)


def has_linear_gain_under(gain, vehicle, gains, errors):
    """The bounded real lemma, for the loop near rest."""
    inertia, eye = vehicle.inertia(errors, 0), np.eye(3)
    law = np.hstack([gains.attitude_Nm * eye, gains.rate_Nms * eye])
    push = np.vstack([0 * eye, np.linalg.inv(inertia)])
    loop = np.eye(6, k=3) - push @ vehicle.arms_m(errors, 0) @ vehicle.allocation_per_m @ law
    penalty = np.vstack([block_diag(WEIGHTS.angle_Nm * eye, sqrtm(WEIGHTS.rate_Nm * inertia)), law])
    try:
        storage = solve_continuous_are(loop, push, penalty.T @ penalty, -(gain**2) * eye)
    except np.linalg.LinAlgError:
        return False
    left = loop.T @ storage + storage @ loop + storage @ push @ push.T @ storage / gain**2 + penalty.T @ penalty
    return np.abs(left).max() < 1e-8 and np.linalg.eigvalsh(storage)[0] > 0


def test_the_nozzles_torques_are_the_closed_form():
    centred = replace(VEHICLE, centre_m=np.zeros(3))
    side, twist = 0.2 * np.cos(np.radians(15)), 0.2 * 2**0.5 * np.sin(np.radians(15))
    expected = [side * np.array([-1, -1, 1, 1]), twist * np.array([1, -1, 1, -1]), side * np.array([1, -1, -1, 1])]
    np.testing.assert_allclose(centred.arms_m(EXACT, 0), expected, atol=1e-15)
    turn = Rotation.from_rotvec([0.3, -1.0, 0.5]).as_matrix()
    np.testing.assert_allclose(replace(centred, plate_to_body=turn).arms_m(EXACT, 0), turn @ expected, atol=1e-15)


def test_using_fuel_moves_the_centre_and_the_inertia_as_for_point_masses():
    places, masses = np.random.default_rng(0).normal(0, 0.3, (7, 3)), np.r_[5.0, np.full(6, 9.5)]

    def body(masses):
        centre = masses @ places / masses.sum()
        second = (places - centre).T * masses @ (places - centre)
        return centre, np.trace(second) * np.eye(3) - second

    (centre, inertia), (centre_after, inertia_after) = body(masses), body(masses - 3 * np.eye(7)[0])
    full = replace(VEHICLE, centre_m=centre, tank_m=places[0] - centre, inertia_kg_m2=inertia)
    np.testing.assert_allclose(full.inertia(EXACT, 3.0), inertia_after)
    np.testing.assert_allclose(full.arms_m(EXACT, 3.0), replace(full, centre_m=centre_after).arms_m(EXACT, 0.0))


def test_the_inequality_holds_at_any_attitude_rate_and_error():
    assert worst_hamiltonian(DESIGN.gains, DESIGN.disturbance_gain, DESIGN.storage[2]) < 0
    assert worst_hamiltonian(DESIGN.gains, 0.85 * DESIGN.disturbance_gain, DESIGN.storage[2]) > 0


def test_no_error_within_the_bounds_delivers_less_than_was_proved():
    delivery = VEHICLE.arms_m(drawn(20_000), 0.0) @ VEHICLE.allocation_per_m
    least = np.linalg.eigvalsh(delivery + np.swapaxes(delivery, 1, 2)).min() / 2
    assert DESIGN.min_delivered < least < DESIGN.min_delivered + 0.015


@pytest.mark.long
def test_riccati_agrees_that_the_gain_is_a_bound_and_the_probe_finds_the_true_one():
    assert all(has_linear_gain_under(DESIGN.disturbance_gain, VEHICLE, DESIGN.gains, errors) for errors in drawn(20))
    quick, errors = replace(VEHICLE, period_s=0.1), drawn(1)[0]
    measured = ideal_gain(quick, DESIGN, errors, 0.0)
    assert has_linear_gain_under(1.04 * measured, quick, DESIGN.gains, errors)
    assert not has_linear_gain_under(0.97 * measured, quick, DESIGN.gains, errors)


@pytest.mark.parametrize(("attitude", "rate"), [(0.98, 1), (1.02, 1), (1, 0.98), (0.9, 0.9)])
def test_no_neighbour_has_a_smaller_gain(attitude, rate):
    other = Gains(attitude * DESIGN.gains.attitude_Nm, rate * DESIGN.gains.rate_Nms)
    assert prove(VEHICLE, WEIGHTS, other).disturbance_gain > DESIGN.disturbance_gain


@pytest.mark.parametrize(
    ("attitude", "rate", "why"), [(1, 0.4, "rate gain is too low"), (0.3, 1, "attitude gain is too low")]
)
def test_gains_that_break_the_inequality_are_refused(attitude, rate, why):
    broken = Gains(attitude * DESIGN.gains.attitude_Nm, rate * DESIGN.gains.rate_Nms)
    for c in np.linspace(0.2, 3, 5) * 2 * broken.attitude_Nm * broken.rate_Nms:
        assert worst_hamiltonian(broken, 1e3, c, 4000) > 0
    with pytest.raises(Impossible, match=f"Hamilton-Jacobi inequality cannot be met.*{why}"):
        prove(VEHICLE, WEIGHTS, broken)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"cant_rad": 0.0}, r"no torque about .*near \+y"),
        ({"cant_towards": (1, 1)}, "no torque about"),
        ({"bounds": replace(BOUNDS, cant_rad=0.15)}, r"as little as \d+% .*near \+y"),
        ({"bounds": replace(BOUNDS, inertia_kg_m2=15 * BOUNDS.inertia_kg_m2)}, "may not be positive"),
        ({"period_s": 1.0}, "Lower angle_weight_N_m"),
        ({"centre_m": np.array([0.15, 0.15, 0])}, "cannot balance a burn"),
    ],
)
def test_an_impossible_design_says_why(change, why):
    vehicle = replace(VEHICLE, **change)
    with pytest.raises(Impossible, match=why):
        steady_error(vehicle, design_gains(vehicle, WEIGHTS).gains)


def test_the_weight_that_a_refusal_names_is_the_edge():
    with pytest.raises(Impossible) as refusal:
        design_gains(VEHICLE, replace(WEIGHTS, angle_Nm=5.0))
    edge = float(str(refusal.value).partition("below ")[2].partition(",")[0])
    assert design_gains(VEHICLE, replace(WEIGHTS, angle_Nm=0.99 * edge)).disturbance_gain > 10
    with pytest.raises(Impossible):
        design_gains(VEHICLE, replace(WEIGHTS, angle_Nm=1.01 * edge))


def test_a_loop_too_fast_for_its_period_or_short_of_what_is_asked_is_refused():
    with pytest.raises(Impossible, match="too high for a period"):
        prove(VEHICLE, WEIGHTS, replace(DESIGN.gains, rate_Nms=DESIGN.gains.rate_Nms * (1 + 2 * TOLERANCE)))
    with pytest.raises(Impossible, match="is asked for"):
        design_gains(VEHICLE, WEIGHTS, max_gain=0.99 * DESIGN.disturbance_gain)


@pytest.mark.parametrize(
    ("wanted_N", "modulation", "shortest_s", "expected_s", "is_limited"),
    [
        ([0.4, -0.2, 0.1, -0.3], "on", 0, [1.4, 0.2, 0.8, 0], False),
        ([0.4, -0.2, 0.1, -0.3], "off", 0, [4, 2.8, 3.4, 2.6], False),
        ([3.0, -1.5, 0.5, -2.0], "on", 0, [4, 0, 3, 0], True),
        ([0.4, -0.2, 0.1, -0.3], "on", 0.3, [1.4, 0, 0.8, 0], False),
        ([0.4, -0.2, 0.1, -0.3], "off", 0.7, [4, 2.8, 4, 2.6], False),
    ],
)
def test_modulation(wanted_N, modulation, shortest_s, expected_s, is_limited):
    found = on_times_s(np.array(wanted_N), modulation, thrust_N=2, period_s=4, shortest_pulse_s=shortest_s)
    assert found == (pytest.approx(expected_s), is_limited)


def test_pulses_move_the_body_as_an_independent_integrator_does():
    errors, open_s, rate = drawn(2)[1], np.array([0.5, 0.13, 0.0, 0.32]), np.array([0.1, -0.2, 0.15])
    plant = Plant(VEHICLE, errors, empty_space(1), np.eye(3), rate, used_kg=2.0)
    inertia, arms_m = VEHICLE.inertia(errors, 2.0), VEHICLE.arms_m(errors, 2.0)

    def slopes(time_s, y):
        torque = 0.5 * arms_m @ (time_s < open_s) - np.cross(y[:3], inertia @ y[:3])
        return np.r_[np.linalg.solve(inertia, torque), np.cross(y[3:].reshape(3, 3), y[:3]).ravel()]

    end = solve_ivp(slopes, (0, 0.5), np.r_[rate, np.eye(3).ravel()], rtol=1e-9, atol=1e-11).y[:, -1]
    plant.pulse(open_s, np.zeros(3))
    np.testing.assert_allclose(np.r_[plant.rate_rad_s, plant.attitude.ravel()], end, atol=2e-5)
    assert plant.used_kg - 2 == pytest.approx(0.5 * (1 + 0.02 * errors[4:8]) @ open_s / 700)


def test_a_burn_settles_at_the_steady_error():
    vehicle = replace(VEHICLE, fuel_kg=1e-6, exhaust_m_s=1e9, period_s=0.05)
    angle_rad, corner = steady_error(vehicle, DESIGN.gains)
    plant = Plant(vehicle, corner, empty_space(3000)._replace(step_s=0.05), np.eye(3), np.zeros(3))
    for _ in range(3000):
        wanted_N = vehicle.allocation_per_m @ DESIGN.gains.torque_Nm(np.eye(3), plant.attitude, plant.rate_rad_s)
        plant.pulse(on_times_s(wanted_N, "off", thrust_N=0.5, period_s=0.05)[0], np.zeros(3))
    assert Rotation.from_matrix(plant.attitude).magnitude() == pytest.approx(angle_rad, rel=0.02)
