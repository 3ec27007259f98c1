"""Instruments: stand-ins for the measured motion that follow it, but share none of the noise in its rows."""

from dataclasses import replace
from enum import StrEnum

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from analysis.arrays import Floats, as_floats, complete
from analysis.inertia.inputs import ControlLaw, InertiaSamples
from analysis.inertia.instrumental.stretches import Stretch
from analysis.rotations import body_rates
from analysis.sampling import GAP_STEPS


class Instrument(StrEnum):
    CLOSED_LOOP = "a noise-free simulation of the controller following the commanded attitude"
    GUIDANCE = "the commanded attitude, as if it had been followed perfectly"
    LAGGED = "a time-delayed copy of the measured rates and wheel speeds, which has the same motion but different noise"


def lagged(columns: Floats, delays: tuple[int, ...]) -> Floats:
    """Delayed copies, side by side, from which the present value of a smooth motion can be extrapolated."""
    copies = [np.concatenate([0 * columns[:delay], columns[:-delay]]) for delay in delays]
    return np.concatenate(copies, axis=2)


def guided(
    samples: InertiaSamples, stretch: Stretch, inertia: Floats, law: ControlLaw | None, believed: Floats
) -> Stretch | None:
    """Nainer's auxiliary model: the stretch as flown with no noise or disturbance. None if the guidance has gaps.

    `believed` is the inertia that the controller uses. With no `law`, the guidance is followed perfectly.
    """
    time_s = np.asarray(samples.time_s, float)
    xyzw = as_floats(np.asarray(samples.guidance_xyzw), "guidance_xyzw", (len(time_s), 4))
    known = complete(xyzw) & xyzw.any(axis=1) & (np.abs(time_s - stretch.time_s.mean()) < np.ptp(stretch.time_s))
    time_s, xyzw = time_s[known], xyzw[known]
    edges_s = np.unique(np.clip(np.r_[-np.inf, time_s, np.inf], *stretch.time_s[[0, -1]]))
    if np.diff(edges_s).max() > 2 * GAP_STEPS * stretch.step_s:
        return None
    attitude = Slerp(time_s, Rotation.from_quat(xyzw))(np.clip(stretch.time_s, time_s[0], time_s[-1]))
    rate = body_rates(attitude, stretch.step_s)
    if law is not None:
        # The loop is linear in the pointing error, and falls apart along the eigenvectors of the inertias' ratio.
        gains, modes = np.linalg.eig(np.linalg.solve(inertia, believed))
        s = 1j * (np.pi * np.arange(len(rate) + 1)[:, None] / len(rate) + 1e-9) / stretch.step_s
        feedback = np.divide(*(np.polyval(part, s) for part in _feedback(law)))
        commanded = np.fft.rfft(rate - rate[0], 2 * len(rate), axis=0) @ np.linalg.inv(modes).T
        flown = commanded * gains * (1 + feedback) / (1 + gains * feedback)
        rate = rate[0] + np.fft.irfft(flown @ modes.T, axis=0)[: len(rate)]
    # The wheels hold what the body does not, of the momentum that the stretch starts with.
    momentum = attitude.inv().apply(attitude[0].apply(inertia @ rate[0] + stretch.wheels[0]))
    return replace(stretch, rate_rad_s=rate, wheels=momentum - rate @ inertia)


def is_stable(law: ControlLaw) -> bool:
    poles = np.roots(np.polyadd(*_feedback(law)))
    return bool(np.all(poles.real <= 1e-9 * np.abs(poles)))


def _feedback(law: ControlLaw) -> tuple[Floats, Floats]:
    """The open loop's numerator and denominator in s. Holding a command delays it by half a period (Pade)."""
    lag, hold_s = [law.derivative_lag_s, 1.0], law.period_s / 4
    pid = np.polyadd(np.convolve([law.kp_per_s2, law.ki_per_s3], lag), [law.kd_per_s, 0, 0])
    return np.convolve(pid, [-hold_s, 1]), np.convolve(np.convolve(lag, [hold_s, 1]), [1.0, 0, 0, 0])
