from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from analysis import ControlLaw, RigidBody, estimate_inertia
from analysis.inertia.estimate import ENTRIES
from analysis.models.inertia_limits import step_to_physical, triangle_margins
from analysis.models.rigid_body import is_physical_inertia
from tests.analysis.slewing import INERTIA, STATED, slews, swaying, tumble, with_wings


def assert_true(result, most_error, truth=INERTIA, name="inertia"):
    assert result.verdict == "good", result.reasons
    found = result.parameters[name]
    assert np.abs(found.value - truth).max() < most_error
    assert np.all(np.abs(found.value - truth) < 4.5 * found.sigma)
    assert found.sigma.max() < most_error


def said(result, words):
    return any(words in text for text in (*result.reasons, *result.notes))


@pytest.mark.parametrize("gyro", [False, True])
def test_slews_give_the_inertia_with_no_first_guess(gyro):
    assert_true(estimate_inertia(slews(1, gyro=gyro)), 0.01)


@pytest.mark.parametrize("gyro", [False, True])
def test_an_averaged_record_keeps_honest_bars(gyro, monkeypatch):
    samples = slews(1, gyro=gyro)
    monkeypatch.setattr("analysis.estimation.averaging.MAX_ROWS", len(samples.time_s) // 2 + 5)
    assert_true(result := estimate_inertia(samples), 0.02)
    assert said(result, "averaged over")


def test_a_constant_dipole_is_found_beside_it():
    samples, dipole_A_m2, fine_s = slews(1), np.array([3.0, -2.0, 4.0]), np.arange(0.025, 600, 0.05)

    def field_nT(time_s):
        return 4e4 * np.column_stack([np.cos(time_s / 40), np.sin(time_s / 40), np.sin(time_s / 65)])

    torque_Nm = np.cross(swaying(fine_s, 0.1).apply(dipole_A_m2), 1e-9 * field_nT(fine_s))
    impulse_Nms = np.vstack([np.zeros(3), 0.05 * np.cumsum(torque_Nm, axis=0)])[:-1:10]
    to_body = swaying(samples.time_s, 0.1).inv()
    wheels_Nms = samples.wheel_momentum_Nms + to_body.apply(impulse_Nms)
    result = estimate_inertia(
        replace(samples, wheel_momentum_Nms=wheels_Nms, field_nT=to_body.apply(field_nT(samples.time_s)))
    )
    assert_true(result, 0.01)
    assert result.parameters["dipole"].value == pytest.approx(dipole_A_m2, abs=0.2)


def test_the_stated_inertia_does_not_pull_the_answer():
    with_it, without = (estimate_inertia(slews(1), stated_kg_m2=given) for given in (STATED, None))
    difference = with_it.parameters["inertia"].value - without.parameters["inertia"].value
    assert np.all(np.abs(difference) < 0.2 * without.parameters["inertia"].sigma)


@pytest.mark.parametrize(
    ("controller", "instrument"),
    [
        (ControlLaw(kp_per_s2=0.09, kd_per_s=0.48, period_s=0.25), "simulation of the controller"),
        (None, "followed perfectly"),
        (ControlLaw(kp_per_s2=50, kd_per_s=0.01, period_s=1), "unstable"),
    ],
)
def test_the_guidance_gives_the_instrument(controller, instrument):
    samples = slews(2)
    guided = replace(samples, guidance_xyzw=swaying(samples.time_s, 0.1).as_quat(), controller=controller)
    result = estimate_inertia(guided, stated_kg_m2=STATED)
    assert_true(result, 0.01)
    assert said(result, instrument)


def test_a_guidance_that_was_not_followed_is_set_aside():
    samples = slews(2)
    result = estimate_inertia(replace(samples, guidance_xyzw=swaying(3.3 * samples.time_s, 0.1).as_quat()))
    assert_true(result, 0.01)
    assert said(result, "did not follow")


@pytest.mark.long
@pytest.mark.parametrize("gyro", [False, True])
def test_a_sensor_that_filters_its_noise_does_not_shrink_it(gyro):
    exact, errors = slews(0, amplitude_rad=0.05 if gyro else 0.005, gyro=gyro, noise=1e-12), []
    for seed in range(4):
        noise = lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(0, 1e-4, (1200, 3)), axis=0)
        if gyro:
            result = estimate_inertia(replace(exact, gyro_rad_s=exact.gyro_rad_s + noise))
        else:
            attitude = Rotation.from_quat(exact.body_to_frame_xyzw) * Rotation.from_rotvec(noise)
            result = estimate_inertia(replace(exact, body_to_frame_xyzw=attitude.as_quat()))
        assert_true(result, 1.0)
        errors.append(np.diag((result.parameters["inertia"].value - INERTIA) / result.parameters["inertia"].sigma))
    assert abs(np.mean(errors)) < 0.8


@pytest.mark.long
def test_the_error_bars_hold_over_seeds():
    found = [estimate_inertia(slews(seed, np.arange(400.0), amplitude_rad=0.01)) for seed in range(15)]
    errors = [(result.parameters["inertia"].value - INERTIA) / result.parameters["inertia"].sigma for result in found]
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.15


@pytest.mark.parametrize("gyro", [False, True])
def test_dropouts_uneven_times_and_spikes(gyro):
    rng = np.random.default_rng(3)
    time_s = np.arange(0, 700, 0.5) + rng.uniform(-0.1, 0.1, 1400)
    samples = slews(3, time_s[(rng.random(1400) > 0.1) & (np.abs(time_s - 300) > 15)], gyro=gyro)
    samples.wheel_momentum_Nms[rng.choice(len(samples.time_s), 12), 1] += 0.05
    (samples.gyro_rad_s if gyro else samples.body_to_frame_xyzw)[[200, 201, 900]] += 0.01
    assert_true(estimate_inertia(samples), 0.015)


def test_manoeuvres_on_different_days_are_joined():
    parts = [slews(day, np.arange(300.0), amplitude_rad=0.1 * np.eye(3)[day]) for day in range(3)]
    assert estimate_inertia(parts[0]).verdict == "weak"
    joined = replace(
        parts[0],
        time_s=np.concatenate([part.time_s + 86400 * day for day, part in enumerate(parts)]),
        body_to_frame_xyzw=np.vstack([part.body_to_frame_xyzw for part in parts]),
        wheel_momentum_Nms=np.vstack([part.wheel_momentum_Nms for part in parts]),
    )
    assert_true(estimate_inertia(joined), 0.05)


def test_a_kick_that_nobody_logged_is_cut_out():
    samples = slews(4)
    samples.wheel_momentum_Nms[500:] += swaying(samples.time_s[500:], 0.1).inv().apply([0.02, 0, 0])
    result = estimate_inertia(samples)
    assert_true(result, 0.01)
    assert result.metrics["stretches"] == 2


def test_late_and_misaligned_wheels_are_measured_and_do_no_harm():
    samples = slews(5, wheel_lag_s=0.3)
    askew = Rotation.from_rotvec([0.6, 0, 0.8], degrees=True).apply(samples.wheel_momentum_Nms)
    result = estimate_inertia(replace(samples, wheel_momentum_Nms=askew))
    assert np.abs(result.parameters["inertia"].value - INERTIA).max() < 0.01
    assert result.metrics["wheel_lag_s"] == pytest.approx(0.3, abs=0.005)
    assert result.metrics["wheel_misalignment_deg"] == pytest.approx(1.0, abs=0.02)


def test_the_wheels_inertia_passes_into_the_bars_but_not_into_the_verdict():
    result = estimate_inertia(replace(slews(1), wheel_inertia_relative_sigma=0.05))
    assert result.verdict == "good"
    np.testing.assert_allclose(np.diag(result.parameters["inertia"].sigma), 0.05 * np.diag(INERTIA), rtol=0.01)
    assert result.beside["principal_axes"].sigma.max() < 1e-3


PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / 3**0.5


@pytest.mark.parametrize(
    ("scales", "tilt", "stated"),
    [
        ([1, 1, 1, 1], 0.01, {}),
        ([1, 1, 1, 1], 0.01, {"wheel_axis_sigma_rad": 0.01}),
        ([1.01, 0.99, 1.01, 0.99], 0, {"wheel_inertia_relative_sigma": 0.01}),
    ],
)
def test_single_wheels_that_are_a_little_off_are_in_the_bars(scales, tilt, stated):
    samples, believed = slews(1), PYRAMID * np.array(scales)[:, None]
    believed[0, 2] += tilt
    logged = samples.wheel_momentum_Nms @ np.linalg.pinv(PYRAMID) @ believed
    assert_true(estimate_inertia(replace(samples, wheel_momentum_Nms=logged, wheel_axes=PYRAMID, **stated)), 0.5)


@pytest.mark.parametrize(("taps", "poles"), [([0.4], [1, -0.6]), ([0.2] * 5, [1]), ([1 / 3] * 3, [1])])
def test_wheel_speeds_that_were_smoothed_on_board_do_not_shrink_it(taps, poles):
    samples = slews(1)
    smoothed = lfilter(taps, poles, samples.wheel_momentum_Nms, axis=0)
    smoothed = np.roll(smoothed, -(len(taps) // 2), axis=0)
    smoothed[:30] = smoothed[-5:] = np.nan
    assert_true(estimate_inertia(replace(samples, wheel_momentum_Nms=smoothed)), 0.05)


@pytest.mark.parametrize(("mode_rad_s", "gyro", "max_error"), [(1.5, False, 0.01), (0.6, True, 0.06)])
def test_flexible_wings_do_not_pass_for_inertia(mode_rad_s, gyro, max_error):
    assert_true(estimate_inertia(with_wings(slews(1, gyro=gyro), mode_rad_s)), max_error)


def test_a_wheel_that_is_not_logged_does_not_bend_a_tumble():
    result = estimate_inertia(tumble(1, hidden=np.array([0.2, 0, 0])))
    assert_true(result, 5e-4, INERTIA / np.trace(INERTIA), "inertia_over_trace")
    assert said(result, "constant momentum")


def test_a_tumbles_ratios_are_held_against_the_stated_ones():
    assert estimate_inertia(tumble(1), stated_kg_m2=50 * STATED).verdict == "good"
    assert estimate_inertia(tumble(1), stated_kg_m2=STATED[::-1, ::-1], stated_relative_sigma=0.02).verdict == "failed"


def test_wheels_of_unknown_inertia_give_a_ratio():
    samples = slews(1)
    result = estimate_inertia(
        replace(samples, wheel_momentum_Nms=None, wheel_speed_rad_s=samples.wheel_momentum_Nms / 2e-3)
    )
    assert_true(result, 5, INERTIA / 2e-3, "inertia_over_wheel")
    assert list(result.parameters) == ["inertia_over_wheel"]


@pytest.mark.parametrize("wheels", [None, np.zeros((1500, 3)), np.random.default_rng(0).normal(1e-4, 1e-6, (1500, 3))])
def test_a_free_tumble_gives_ratios(wheels):
    result = estimate_inertia(replace(tumble(1), wheel_momentum_Nms=wheels))
    assert_true(result, 5e-4, INERTIA / np.trace(INERTIA), "inertia_over_trace")
    assert said(result, "scale is unknown")


@pytest.mark.long
def test_a_commanded_torque_gives_the_scale():
    def torque(time_s):
        return 0.01 * np.sin(np.multiply.outer(np.floor(time_s), [0.05, 0.08, 0.13]))

    samples = tumble(1, (0, 0, 0), rows=300, noise=1e-5, torque=torque)
    result = estimate_inertia(replace(samples, torque_Nm=torque(samples.time_s), torque_relative_sigma=0.02))
    assert_true(result, 0.021 * INERTIA.max())
    assert result.parameters["inertia"].sigma[2, 2] > 0.01 * INERTIA[2, 2]


def test_principal_moments_and_axes_rebuild_the_matrix():
    result = estimate_inertia(slews(1))
    moments, axes = (result.beside[name].value for name in ("principal_moments", "principal_axes"))
    np.testing.assert_allclose(axes.T @ np.diag(moments) @ axes, result.parameters["inertia"].value, atol=1e-10)
    assert np.linalg.det(axes) == pytest.approx(1)
    assert np.all(np.diag(axes) > 0.7)


def test_a_flat_plate_never_breaks_the_triangle_inequality():
    plate = np.diag([10.0, 15, 25])
    results = [estimate_inertia(slews(seed, np.arange(400.0), inertia=plate, gyro=True)) for seed in range(6)]
    assert all(
        result.verdict == "good" and triangle_margins(result.parameters["inertia"].value).min() > 0
        for result in results
    )
    assert any(said(result, "triangle") for result in results)


def test_the_nearest_possible_inertia_moves_what_is_least_known():
    step = step_to_physical(np.diag([10.0, 15, 26]), ENTRIES, np.diag([1.0, 1, 2, 1, 1, 1]))
    np.testing.assert_allclose(step, [0.25, 0.25, -0.5, 0, 0, 0], atol=1e-3)


def test_an_impossible_body_fails():
    assert said(estimate_inertia(slews(1, inertia=np.diag([10.0, 15, 30]))), "No real body")


def test_slews_about_one_axis_name_the_others():
    result = estimate_inertia(slews(1, amplitude_rad=[0, 0, 0.1]))
    assert result.verdict == "weak"
    assert "slews" in result.reasons[0]
    assert "z]" not in result.reasons[0]
    assert is_physical_inertia(result.parameters["inertia"].value)


@pytest.mark.parametrize(
    "samples",
    [
        slews(1, amplitude_rad=0),
        slews(1, amplitude_rad=0, gyro=True),
        slews(1, np.arange(40.0)),
        replace(slews(1, gyro=True), gyro_rad_s=np.zeros((1200, 3))),
        replace(slews(1, gyro=True), gyro_rad_s=np.full((1200, 3), np.nan)),
        replace(slews(1, gyro=True), wheel_momentum_Nms=None),
        tumble(1, (0, 0, 0.05), np.diag([1.0, 1.5, 2])),
        tumble(1, (1.0, 0.8, 0.6), rows=200),
    ],
    ids=["at rest", "at rest, gyro", "short", "dead gyro", "no rows", "wheels not logged", "pure spin", "too fast"],
)
def test_data_that_cannot_give_it_are_never_good(samples):
    result = estimate_inertia(samples)
    assert result.verdict in ("weak", "failed")
    assert result.reasons


@pytest.mark.parametrize(
    ("matrix", "suspect"),
    [(-np.eye(3), "wheel axes"), (9.55 * np.eye(3), "size"), (np.eye(3)[[1, 0, 2]], ...), (np.diag([1, -1, 1]), ...)],
)
def test_wheels_declared_wrongly_are_never_good(matrix, suspect):
    samples = slews(1)
    result = estimate_inertia(
        replace(samples, wheel_momentum_Nms=samples.wheel_momentum_Nms @ matrix), stated_kg_m2=STATED
    )
    assert result.verdict != "good"
    assert suspect in (result.suspect, ...)


def test_a_covariance_reaches_the_dipole_as_scale_and_shape():
    flat = INERTIA.ravel()
    body = RigidBody(inertia_kg_m2=INERTIA, inertia_relative_sigma=1, inertia_covariance=4e-4 * np.outer(flat, flat))
    np.testing.assert_allclose(body.spread()[0], [0.02, 0, 0, 0, 0, 0, 0], atol=1e-8)
