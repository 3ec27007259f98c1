"""Which unknowns these samples call for, and what is believed of each beforehand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import SYMMETRIC_PAIRS, Floats, rms
from analysis.filtering.signal import white_noise
from analysis.filtering.terms import LEAST_SIGMAS
from analysis.inertia.equation import Equation, Scale, Unknown
from analysis.inertia.inputs import InertiaSamples, Stretch
from analysis.inertia.smoothing import Smoother

WHEEL_TURN_SIGMA_RAD = np.radians(0.5)
TORQUER_RELATIVE_SIGMA = 0.1
SMOOTHED_OVER_S = 2.0
WIDE = 10.0
"""Times the body's size: a prior that says nothing, and keeps what the data leave open finite."""

IDLE_NOISES = 3.0
"""Wheels whose speed varies by less than this many times their noise are steady, and fix no scale."""


def first_equation(samples: InertiaSamples, stretches: Sequence[Stretch], stated: Floats | None) -> Equation:
    def logged(name: str) -> Floats:
        return np.concatenate([getattr(stretch, name) for stretch in stretches])

    longest, is_gyro = max(stretches, key=len), samples.gyro_rad_s is not None
    has_wheels = rms(logged("wheels").std(axis=0)) > IDLE_NOISES * rms(white_noise(longest.time_s, longest.wheels))
    has_command = any(np.ptp(stretch.commanded, axis=0).any() for stretch in stretches)
    if has_wheels and samples.wheel_speed_rad_s is not None:
        scale = Scale.WHEEL
    else:
        scale = Scale.ABSOLUTE if has_wheels or has_command else Scale.TRACE

    def factor(count: int, sigma: float, is_logged: bool) -> Unknown:
        """Against anything but kilograms, a logged torque's size says nothing."""
        if scale == Scale.ABSOLUTE:
            return Unknown(np.ones(count), sigma * is_logged)
        return Unknown(np.zeros(count), np.inf if is_logged else 0.0)

    if scale == Scale.TRACE:
        inertia = Unknown(np.zeros(5), WIDE / 3)
    else:
        driven = max(rms(logged("wheels")), rms(logged("commanded")) * (scale == Scale.ABSOLUTE))
        size = driven / max(rms(logged("rate")), 1e-9)
        guess = size * np.eye(3) if stated is None or scale == Scale.WHEEL else stated
        inertia = Unknown(guess[*np.transpose(SYMMETRIC_PAIRS)], WIDE * max(size, guess.max()))
    smoother = Smoother.suiting(stretches, 1 if is_gyro else 2)
    unknowns = {
        "inertia": inertia,
        "dipole": Unknown(np.zeros(3), np.inf if logged("field").any() else 0.0),
        "drag": Unknown(np.zeros(3), np.inf if logged("velocity").any() else 0.0),
        "constant": Unknown(np.zeros(3), np.inf),
        "commanded": factor(3, samples.torque_relative_sigma, has_command),
        "magnetic": factor(1, TORQUER_RELATIVE_SIGMA, bool(logged("magnetic").any())),
        "hidden": Unknown(np.zeros(3), inertia.sigma * max(rms(logged("rate")), 1e-9)),
        "wheel_turn": Unknown(np.zeros(3), WHEEL_TURN_SIGMA_RAD * has_wheels),
        "wheel_lag": Unknown(np.zeros(1), max(longest.step_s / 2, 0.25) * has_wheels),
        "wheel_bend": Unknown(np.full(1, 0.0 if is_gyro else 0.5), 0.5 * has_wheels),
        "gyro_bias": Unknown(np.zeros(3), samples.gyro_bias_sigma_rad_s * is_gyro),
        "gyro_scale": Unknown(np.zeros(6), samples.gyro_scale_sigma * is_gyro),
    }
    return Equation(
        scale=scale,
        unknowns=unknowns,
        values=np.concatenate([unknown.mean for unknown in unknowns.values() if unknown.sigma > 0]),
        smoother=smoother,
        low_pass=smoother,
        is_gyro=is_gyro,
    )


def allowing_for_filtered_wheels(equation: Equation, covariance: Floats, step_s: float) -> Equation | None:
    """Speeds that were smoothed on board look smaller, as a far larger bend would make them. None if they do not."""
    if "wheel_bend" not in equation.free:
        return None
    prior, variance = equation.unknowns["wheel_bend"], float(np.diag(covariance)[equation.place("wheel_bend")][0])
    explained = max(prior.sigma**2 - variance, 1e-12)
    is_bent = abs(equation["wheel_bend"][0] - prior.mean[0]) > LEAST_SIGMAS * np.sqrt(explained)
    if not is_bent and abs(equation["wheel_lag"][0]) < step_s / 2:
        return None
    wide = Unknown(prior.mean, max(6 * (SMOOTHED_OVER_S / step_s) ** 2, 6.0))
    return replace(equation, unknowns={**equation.unknowns, "wheel_bend": wide})
