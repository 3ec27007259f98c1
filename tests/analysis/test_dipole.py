from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.dipole.cross_checks import MomentumFit
from analysis.models.rigid_body import advance, gravity_gradient_Nm
from tests.flights import free_tumble, wheel_survey
from tests.simulated import sigmas_off


@pytest.fixture(scope="module")
def tumbling():
    flight = free_tumble(0, rows=4000)
    return flight, flight.attitude_history()


@pytest.fixture(scope="module")
def surveying():
    flight = wheel_survey(0, rows=6000, torquers=True)
    return flight, flight.attitude_history()


def test_a_free_symmetric_body_precesses_at_the_closed_form_rate():
    momentum, nothing = np.array([1.0, 0.0, 3.0]), np.zeros((3, 3))
    for _ in range(100):
        advance(
            momentum, np.zeros(3), nothing, nothing, nothing, np.diag([1 / 2, 1 / 2, 1 / 3]), 0.02, np.zeros((4, 3))
        )
    angle = (3 - 2) / 2 * 1.0 * 2.0  # (Jz - Jx) / Jx times the spin, for two seconds
    assert momentum == pytest.approx([np.cos(angle), np.sin(angle), 3.0])


def test_gravity_gradient_is_the_torque_on_point_masses():
    points_m, position_m = np.array([[1.0, 0.5, 0.2], [-1.0, -0.5, -0.2]]), np.array([4e6, -3e6, 5e6])
    inertia = sum(p @ p * np.eye(3) - np.outer(p, p) for p in points_m)
    pulls = [np.cross(p, -3.986004418e14 * (position_m + p) / np.linalg.norm(position_m + p) ** 3) for p in points_m]
    assert gravity_gradient_Nm(inertia, position_m[None])[0] == pytest.approx(sum(pulls), rel=1e-5)


@pytest.mark.long
def test_a_tumble_gives_its_dipole_with_no_step_and_no_walk(tumbling):
    flight, history = tumbling
    result = flight.residual_dipole(history)
    assert (result.verdict, result.steps, result.metrics["walk_A_m2_per_sqrt_s"]) == ("good", (), 0)
    assert sigmas_off(result, flight.truth).max() < 4
    assert result.parameters["constant"].sigma.max() < 2e-4
    assert result.beside["constant_dipole_filter"].value == pytest.approx(result.parameters["constant"].value, abs=1e-4)


def test_the_inertias_doubt_passes_into_the_dipole(tumbling):
    flight, history = tumbling
    heavy = replace(flight, inertia=1.1 * flight.inertia)
    constant = heavy.residual_dipole(history, inertia_sigma=0.1).parameters["constant"]
    assert constant.value == pytest.approx(1.1 * flight.truth["constant"], abs=4e-4)
    assert constant.sigma == pytest.approx(0.1 * np.abs(constant.value), rel=0.1, abs=1e-4)
    vague = heavy.residual_dipole(history, inertia_sigma=0.3)
    assert vague.verdict == "weak"
    assert "comes from the inertia" in vague.reasons[0]


def test_a_wrong_inertia_that_is_called_exact_is_not_good(tumbling):
    flight, history = tumbling
    assert replace(flight, inertia=flight.inertia[::-1, ::-1].copy()).residual_dipole(history).verdict != "good"


@pytest.mark.long
def test_an_averaged_record_keeps_honest_bars(surveying, monkeypatch):
    monkeypatch.setattr("analysis.estimation.averaging.MAX_ROWS", 1000)
    flight, history = surveying
    result = flight.residual_dipole(history)
    assert (result.verdict, len(result.steps)) == ("good", 1)
    assert "averaged over" in result.notes[0]
    assert sigmas_off(result, flight.truth).max() < 4
    assert np.isfinite(result.dipole_A_m2).all()


def test_wheels_torquers_switches_a_step_and_a_walk(surveying):
    flight, history = surveying
    result = flight.residual_dipole(history)
    assert result.verdict == "good"
    assert set(result.parameters) == {"constant", "coefficient.heater", "coefficient.array_A"}
    assert sigmas_off(result, flight.truth).max() < 4
    assert [step.time_s for step in result.steps] == pytest.approx(flight.step_times_s, abs=20)
    assert 4e-6 < result.metrics["walk_A_m2_per_sqrt_s"] < 2e-5
    assert 0.6 < np.sqrt(np.mean(((result.dipole_A_m2 - flight.dipole_A_m2) / result.sigma_A_m2) ** 2)) < 1.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "rows", "steps", "walk"), [(1, 6000, 0, None), (1, 6000, 6, 1e-5), (10, 9000, 5, None)]
)
def test_every_step_is_found_and_none_is_invented(seed, rows, steps, walk):
    flight = wheel_survey(seed, rows, steps, torquers=True)
    found = flight.residual_dipole(walk_A_m2_per_sqrt_s=walk).steps
    assert len(found) == steps
    assert all(
        abs(step.time_s - true_s) < 4 * step.time_sigma_s + 1
        for step, true_s in zip(found, flight.step_times_s, strict=True)
    )


def test_gaps_and_wheel_spikes_invent_no_step(surveying):
    flight, history = surveying
    wheels = flight.wheels_Nms.copy()
    wheels[[0, 700, 5200]] += 1e-3
    wheels[1000:1300] = np.nan
    result = replace(flight, wheels_Nms=wheels).residual_dipole(history)
    assert (result.verdict, len(result.steps)) == ("good", 1)
    assert sigmas_off(result, flight.truth).max() < 4
    assert np.abs((result.dipole_A_m2 - flight.dipole_A_m2) / result.sigma_A_m2)[1000:1300].max() < 4


@pytest.mark.long
@pytest.mark.parametrize("fault", [{"torquers_A_m2": None}, {"wheels_Nms": None}], ids=lambda fault: next(iter(fault)))
def test_an_actuator_that_is_not_declared_is_not_good(fault):
    assert replace(wheel_survey(0, rows=2000, torquers=True), **fault).residual_dipole().verdict != "good"


def test_a_short_span_names_the_direction_along_the_field():
    flight = wheel_survey(2, rows=130, steps=0)
    result = replace(
        flight, regressors={}, wheels_Nms=flight.wheels_Nms + np.random.default_rng(0).normal(0, 1e-4, (130, 3))
    ).residual_dipole()
    assert result.verdict == "weak"
    assert "The dipole along body axis" in result.reasons[0]


def test_a_spin_too_fast_for_the_sampling_is_declined():
    flight = free_tumble(3, rows=200, rate_deg_s=90)
    assert "between samples" in flight.attitude_history().reasons[0]
    logged = SimpleNamespace(corrected_gyro_rad_s=flight.gyro_rad_s, quaternion_xyzw=flight.attitude.as_quat())
    history = SimpleNamespace(
        motion=logged, parameters={"gyro_bias": SimpleNamespace(sigma=np.full(3, 2e-3))}, metrics={}
    )
    assert "between samples" in flight.residual_dipole(history).reasons[0]


def test_a_momentum_fit_that_disagrees_fails_the_result(tumbling, monkeypatch):
    flight, history = tumbling
    monkeypatch.setattr(MomentumFit, "constant", lambda _: (flight.truth["constant"] + 5e-3, 1e-8 * np.eye(3)))
    assert flight.residual_dipole(history).verdict == "failed"


def test_wheels_of_the_wrong_sign_are_caught_even_in_a_quiet_hold():
    flight = wheel_survey(3, rows=4000, steps=0)
    result = replace(flight, wheels_Nms=-flight.wheels_Nms).residual_dipole()
    assert result.verdict == "failed"
    assert "the other way" in result.reasons[0]
