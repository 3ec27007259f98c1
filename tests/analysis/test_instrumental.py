from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from analysis import ControlLaw, InertiaSamples
from analysis.inertia.instrumental.band import Band
from analysis.inertia.instrumental.equation import Equation
from analysis.inertia.instrumental.estimate import instrumental_inertia
from analysis.inertia.instrumental.instruments import Instrument, guided
from analysis.inertia.instrumental.prefilter import DECAY, Prefilter
from analysis.inertia.instrumental.stretches import even_stretches
from tests.analysis.slewing import INERTIA, STATED, slews, swaying, tumble

LAW = ControlLaw(kp_per_s2=0.09, kd_per_s=0.48, period_s=0.25)


def fit(samples, **changes):
    """Unless a test says otherwise, the gyro's scale is known, so that it does not pad the sigmas."""
    return instrumental_inertia(replace(samples, **{"gyro_scale_sigma": 1e-9, **changes}), stated_kg_m2=STATED)


def assert_true(found, max_sigma, truth=INERTIA):
    assert found.converged
    assert found.is_strong
    assert np.all(np.abs(found.inertia - truth) < 4 * found.sigma)
    assert found.sigma.max() < max_sigma


def with_guidance(samples, controller, pace=1.0):
    return replace(samples, guidance_xyzw=swaying(pace * samples.time_s, 0.1).as_quat(), controller=controller)


@pytest.mark.parametrize("gyro", [False, True])
def test_slews_give_the_inertia_with_no_first_guess(gyro):
    found = instrumental_inertia(replace(slews(1, gyro=gyro), gyro_scale_sigma=1e-9), stated_kg_m2=None)
    assert_true(found, 0.01)
    assert (found.scale, found.instrument) == ("inertia", Instrument.LAGGED)
    assert np.abs(found.measured_torque - found.modelled_torque).max() < 0.01 * np.abs(found.measured_torque).max()


@pytest.mark.parametrize(
    ("controller", "pace", "instrument", "note"),
    [
        (LAW, 1.0, Instrument.CLOSED_LOOP, ""),
        (None, 1.0, Instrument.GUIDANCE, ""),
        (ControlLaw(kp_per_s2=50, kd_per_s=0.01, period_s=1), 1.0, Instrument.GUIDANCE, "unstable"),
        (LAW, 3.3, Instrument.LAGGED, "did not follow"),
        (LAW, 0.0, Instrument.LAGGED, "did not follow"),
    ],
)
def test_the_guidance_gives_the_instrument_if_it_was_followed(controller, pace, instrument, note):
    found = fit(with_guidance(slews(2), controller, pace))
    assert_true(found, 0.01)
    assert found.instrument == instrument
    assert note in " ".join(found.notes)


@pytest.mark.parametrize("missing", [slice(300, 500), slice(None)])
def test_a_guidance_with_gaps_is_set_aside(missing):
    samples = with_guidance(slews(2), LAW)
    samples.guidance_xyzw[missing] = np.nan
    assert fit(samples).instrument == Instrument.LAGGED


def test_the_closed_loop_is_that_of_an_integrator():
    time_s, believed = np.arange(0, 200, 0.25), 1.3 * STATED

    def commanded(at_s):
        return 1e-3 * np.array([1, -2, 1.5]) * (at_s - np.sin(0.3 * at_s) / 0.3)

    def change(at_s, state):
        angle, rate = np.split(state, 2)
        size = 1e-3 * np.array([1, -2, 1.5])
        error = 0.09 * (angle - commanded(at_s)) + 0.48 * (rate - size * (1 - np.cos(0.3 * at_s)))
        return np.r_[rate, np.linalg.solve(INERTIA, believed @ (0.3 * size * np.sin(0.3 * at_s) - error))]

    rate = solve_ivp(change, (0, 200), np.zeros(6), t_eval=time_s, rtol=1e-8, atol=1e-12).y[3:].T
    guidance = Rotation.from_rotvec(commanded(time_s[:, None])).as_quat()
    samples = InertiaSamples(time_s=time_s, gyro_rad_s=rate, guidance_xyzw=guidance)
    flown = guided(samples, even_stretches(samples)[0], INERTIA, replace(LAW, period_s=1e-3), believed)
    perfect = guided(samples, even_stretches(samples)[0], INERTIA, None, believed)
    assert np.abs(flown.rate_rad_s - rate)[:-1].max() < 0.05 * np.abs(perfect.rate_rad_s - rate).max()


@pytest.mark.parametrize("gyro", [False, True])
@pytest.mark.parametrize("has_guidance", [False, True])
def test_the_same_motion_a_thousand_times_slower_gives_the_same_answer(gyro, has_guidance):
    brisk = with_guidance(slews(1, gyro=gyro), LAW) if has_guidance else slews(1, gyro=gyro)
    slow = replace(
        brisk,
        time_s=1000 * brisk.time_s,
        gyro_rad_s=brisk.gyro_rad_s / 1000 if gyro else None,
        wheel_momentum_Nms=brisk.wheel_momentum_Nms / 1000,
        controller=ControlLaw(kp_per_s2=0.09e-6, kd_per_s=0.48e-3, period_s=250),
    )
    one, other = fit(brisk), fit(slow)
    assert np.all(np.abs(one.inertia - other.inertia) < 0.01 * one.sigma)
    assert other.sigma == pytest.approx(one.sigma, rel=0.01)
    assert other.instrument_strength == pytest.approx(one.instrument_strength, rel=0.01)


def test_the_band_follows_the_motion_and_not_the_sample_rate():
    coarse, fine = (fit(slews(1, np.arange(0, 300, step_s), gyro=True)) for step_s in (0.5, 0.02))
    assert fine.prefilter.step_s == pytest.approx(coarse.prefilter.step_s, rel=0.5)
    assert_true(fine, coarse.sigma.max())


@pytest.mark.parametrize("gyro", [False, True])
@pytest.mark.parametrize("step_s", [2.0, 6.0, 10.0])
def test_coarse_sampling_is_in_the_sigmas(gyro, step_s):
    found = fit(slews(1, step_s * np.arange(800), gyro=gyro))
    assert found.scale == "inertia"
    assert np.all(np.abs(found.inertia - INERTIA) < 4 * found.sigma)


def test_instruments_remove_the_shrinkage_of_least_squares():
    found = [fit(slews(seed, amplitude_rad=0.02, gyro=True, noise=9e-4)) for seed in range(8)]
    assert np.mean([np.trace(each.history[0]) for each in found]) < 0.97 * np.trace(INERTIA)
    assert np.mean([np.trace(each.inertia) for each in found]) == pytest.approx(np.trace(INERTIA), rel=0.015)


@pytest.mark.parametrize("gyro", [False, True])
def test_a_sensor_that_filters_its_noise_stays_within_the_sigmas(gyro):
    exact, errors = slews(0, amplitude_rad=0.05 if gyro else 0.005, gyro=gyro, noise=1e-12), []
    for seed in range(4):
        noise = lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(0, 1e-4, (1200, 3)), axis=0)
        if gyro:
            found = fit(exact, gyro_rad_s=exact.gyro_rad_s + noise)
        else:
            attitude = Rotation.from_quat(exact.body_to_frame_xyzw) * Rotation.from_rotvec(noise)
            found = fit(exact, body_to_frame_xyzw=attitude.as_quat())
        assert_true(found, 1.5)
        errors.append(np.diag((found.inertia - INERTIA) / found.sigma))
    assert abs(np.mean(errors)) < 0.8


def test_the_sigmas_hold_over_seeds():
    found = [fit(slews(seed, np.arange(400.0), amplitude_rad=0.01)) for seed in range(15)]
    assert 0.5 < np.sqrt(np.mean(np.square([(each.inertia - INERTIA) / each.sigma for each in found]))) < 1.2


def test_late_and_misaligned_wheels_do_no_harm():
    samples = slews(5, wheel_lag_s=0.3)
    assert_true(fit(samples), 0.01)
    askew = Rotation.from_rotvec([0.6, 0, 0.8], degrees=True).apply(samples.wheel_momentum_Nms)
    assert np.abs(fit(samples, wheel_momentum_Nms=askew).inertia - INERTIA).max() < 0.01


def test_a_single_wheel_that_is_tilted_stays_within_the_sigmas():
    samples, tilted = slews(1), np.eye(3) + np.outer([0.01, 0, 0], [0, 0, 1])
    assert_true(fit(samples, wheel_momentum_Nms=samples.wheel_momentum_Nms @ tilted), 0.2)


@pytest.mark.parametrize("gains", [1.01, [1.01, 0.99, 1.01]])
def test_a_gyro_with_unstated_errors_stays_within_the_sigmas(gains):
    samples = slews(1, gyro=True)
    assert_true(fit(samples, gyro_rad_s=samples.gyro_rad_s * gains + 5e-5, gyro_scale_sigma=0.0), 0.4)


def test_the_torques_from_outside_are_allowed_for():
    samples, fine_s = slews(1), np.arange(0.025, 600, 0.05)

    def circling(time_s, period_s):
        return np.column_stack(
            [np.cos(time_s / period_s), 0.6 * np.sin(time_s / period_s), 0.8 * np.sin(time_s / period_s)]
        )

    def in_body(time_s):
        vectors = (4e4 * circling(time_s, 15), 2e6 * circling(time_s, 25), circling(time_s, 9))
        return map(swaying(time_s, 0.1).inv().apply, vectors)

    def rods(time_s):
        return 5 * np.sin(np.outer(time_s // 0.5, [0.03, 0.05, 0.07]))

    field_nT, position_m, velocity = in_body(fine_s)
    torque_Nm = np.cross([3, -2, 4] + 1.1 * rods(fine_s), 1e-9 * field_nT) + np.cross([1e-4, 0, 2e-4], velocity)
    torque_Nm += 3 * 3.986004418e14 / 2e6**5 * np.cross(position_m, position_m @ INERTIA)
    impulse_Nms = np.vstack([np.zeros(3), 0.05 * np.cumsum(swaying(fine_s, 0.1).apply(torque_Nm), axis=0)])[:-1:10]
    wheels_Nms = samples.wheel_momentum_Nms + swaying(samples.time_s, 0.1).inv().apply(impulse_Nms)
    known = dict(zip(("field_nT", "position_m", "velocity_m_s"), in_body(samples.time_s), strict=True))
    assert_true(fit(samples, wheel_momentum_Nms=wheels_Nms, torquer_dipole_A_m2=rods(samples.time_s), **known), 0.005)
    assert fit(samples, wheel_momentum_Nms=wheels_Nms).sigma.max() > 0.05


@pytest.mark.parametrize("gyro", [False, True])
def test_dropouts_uneven_times_and_spikes(gyro):
    rng = np.random.default_rng(3)
    time_s = np.arange(0, 700, 0.5) + rng.uniform(-0.1, 0.1, 1400)
    samples = slews(3, time_s[(rng.random(1400) > 0.1) & (np.abs(time_s - 300) > 15)], gyro=gyro)
    samples.wheel_momentum_Nms[rng.choice(len(samples.time_s), 12), 1] += 0.05
    (samples.gyro_rad_s if gyro else samples.body_to_frame_xyzw)[[200, 201, 900]] += 0.01
    assert_true(fit(samples), 0.05)


def test_wheels_of_unknown_inertia_give_a_ratio():
    samples = slews(1)
    found = fit(samples, wheel_momentum_Nms=None, wheel_speed_rad_s=samples.wheel_momentum_Nms / 2e-3)
    assert_true(found, 5, INERTIA / 2e-3)
    assert found.scale == "inertia_over_wheel"


@pytest.mark.parametrize("wheels", [None, np.random.default_rng(0).normal(1e-4, 1e-6, (1500, 3))])
def test_a_free_tumble_gives_ratios(wheels):
    found = fit(tumble(1), wheel_momentum_Nms=wheels)
    assert_true(found, 5e-4, INERTIA / np.trace(INERTIA))
    assert found.scale == "inertia_over_trace"


@pytest.mark.long
def test_a_commanded_torque_gives_the_scale():
    def torque(time_s):
        return 0.01 * np.sin(np.multiply.outer(np.floor(time_s), [0.05, 0.08, 0.13]))

    samples = tumble(1, (0, 0, 0), rows=300, noise=1e-5, torque=torque)
    found = fit(samples, torque_Nm=torque(samples.time_s), torque_relative_sigma=0.02)
    assert_true(found, 1.0)
    assert found.sigma[2, 2] > 0.01 * INERTIA[2, 2]


@pytest.mark.parametrize(
    "samples",
    [
        slews(1, amplitude_rad=0),
        slews(1, amplitude_rad=0, gyro=True),
        slews(1, amplitude_rad=[0, 0, 0.1]),
        tumble(1, (0, 0, 0.05), np.diag([1.0, 1.5, 2])),
    ],
    ids=["at rest", "at rest, gyro", "one axis", "pure spin"],
)
def test_too_little_motion_makes_the_instruments_weak(samples):
    assert not fit(samples).is_strong


@pytest.mark.parametrize(
    "samples",
    [
        slews(1, np.arange(40.0)),
        replace(slews(1, gyro=True), gyro_rad_s=np.zeros((1200, 3))),
        replace(slews(1, gyro=True), gyro_rad_s=np.full((1200, 3), np.nan)),
        replace(slews(1), body_to_frame_xyzw=None),
        tumble(1, (0.5, 0.4, 0.3), rows=200),
    ],
    ids=["short", "dead gyro", "no rows", "no sensor", "too fast"],
)
def test_data_that_cannot_serve_give_none(samples):
    assert fit(samples) is None


def test_the_prefilter_is_stable_and_inverts_the_spectrum():
    # Here the paper's cubic, b s^3 + (a + b gamma) s^2 + a gamma s + ratio, has roots on the right.
    prefilter = Prefilter(0.25, np.eye(3), np.tile([1e-6, 1e-11, 1e-16, 1e-14], (3, 1)))
    frequency_rad_s = np.geomspace(1e-4, 12, 50)
    w = 2 * np.sin(frequency_rad_s / 8)
    spectrum = 1e-6 * w**4 + 1e-11 * w**2 + 1e-16 + 1e-14 / (w**2 + DECAY**2)
    np.testing.assert_allclose(np.abs(prefilter.response(frequency_rad_s)[:, 0]) ** -2, spectrum, rtol=1e-6)
    kick = np.zeros((4000, 3, 1))
    kick[2000] = 1
    answer = np.abs(prefilter.whiten([kick])[0])
    assert answer[-100:].max() < 1e-9 * answer.max()


def test_the_jacobians_are_those_of_finite_differences():
    vectors = {name: np.tile([4e6, 5e6, -3e6], (100, 1)) for name in ("field_nT", "position_m", "velocity_m_s")}
    samples = replace(slews(1, np.arange(100.0), gyro=True), torquer_dipole_A_m2=np.ones((100, 3)), **vectors)
    (stretch,) = even_stretches(samples)
    equation = Equation(samples, [stretch], Band(2, 2))
    unknowns = np.random.default_rng(0).normal(size=len(equation.names))
    columns = equation.columns(unknowns, stretch, equation.solved)
    for index, step in enumerate(1e-5 * np.eye(len(unknowns))):
        more, less = (equation.columns(unknowns + change, stretch, ())[:, :, 0] for change in (step, -step))
        np.testing.assert_allclose((more - less) / 2e-5, columns[:, :, 1 + index], atol=1e-7)
