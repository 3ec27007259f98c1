"""Motions whose wheels or tumble follow from closed forms and SciPy, with none of the product's dynamics."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lsim
from scipy.spatial.transform import Rotation

from analysis import InertiaSamples

INERTIA = np.array([[20.3852, -3.7497, -1.7515], [-3.7497, 24.5764, 0.7836], [-1.7515, 0.7836, 29.0328]])
STATED = np.array([[21.5, -3.55, -1.84], [-3.55, 23.3, 0.74], [-1.84, 0.74, 30.5]])


def swaying(time_s, amplitude_rad):
    phases = np.outer(time_s, [0.07, 0.11, 0.045]) + np.array([0, 1, 2])
    return Rotation.from_rotvec(np.multiply(amplitude_rad, np.sin(phases) + 0.3 * np.sin(1.9 * phases)))


def slews(seed, time_s=None, *, amplitude_rad=0.1, inertia=INERTIA, gyro=False, noise=None, wheel_lag_s=0.0):
    """The wheels hold whatever the body does not of a momentum that is constant in space."""
    rng, time_s = np.random.default_rng(seed), np.arange(0, 600, 0.5) if time_s is None else time_s

    def rate(at_s):
        return (swaying(at_s - 1e-3, amplitude_rad).inv() * swaying(at_s + 1e-3, amplitude_rad)).as_rotvec() / 2e-3

    wheel_s, shape = time_s - wheel_lag_s, (len(time_s), 3)
    wheels = swaying(wheel_s, amplitude_rad).inv().apply([0.2, -0.1, 0.3]) - rate(wheel_s) @ inertia
    samples = InertiaSamples(time_s=time_s, wheel_momentum_Nms=wheels + rng.normal(0, 2e-5, shape))
    error = rng.normal(size=shape) * (noise or (1e-5 if gyro else [1.2e-5, 1.2e-5, 9e-5]))
    if gyro:
        return replace(samples, gyro_rad_s=rate(time_s) + error)
    return replace(samples, body_to_frame_xyzw=(swaying(time_s, amplitude_rad) * Rotation.from_rotvec(error)).as_quat())


def with_wings(samples, mode_rad_s, damping=0.02, coupling=(0.3, 2.2, 0.0)):
    """The wheels also take up the momentum of one mode, which holds a fifth of the moment about y.

    The mode is started long before, so that it only follows the slews.
    """
    time_s, coupling = np.arange(-1000, samples.time_s[-1] + 1, 0.05), np.array(coupling)
    rate = (swaying(time_s - 1e-3, 0.1).inv() * swaying(time_s + 1e-3, 0.1)).as_rotvec() / 2e-3
    modal_rate = lsim(([-1, 0, 0], [1, 2 * damping * mode_rad_s, mode_rad_s**2]), rate @ coupling, time_s + 1000)[1]
    held_Nms = np.outer(np.interp(samples.time_s, time_s, modal_rate), coupling)
    return replace(samples, wheel_momentum_Nms=samples.wheel_momentum_Nms - held_Nms)


def tumble(
    seed, rate_rad_s=(0.03, 0.02, -0.04), inertia=INERTIA, noise=1e-4, rows=1500, torque=lambda _: 0.0, hidden=0.0
):
    def euler(time_s, rate):
        return np.linalg.solve(inertia, torque(time_s) - np.cross(rate, inertia @ rate + hidden))

    time_s = np.arange(float(rows))
    rate = solve_ivp(euler, (0, rows), rate_rad_s, "DOP853", time_s, rtol=1e-10, atol=1e-12).y.T
    return InertiaSamples(time_s=time_s, gyro_rad_s=rate + np.random.default_rng(seed).normal(0, noise, rate.shape))
