"""The samples as evenly spaced stretches with no gaps or spikes."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Indices, Mask, as_floats, complete, length, midway
from analysis.filtering.signal import spikes, white_noise
from analysis.inertia.inputs import InertiaSamples
from analysis.models.base import Surroundings
from analysis.sampling import gap_starts, thinned, typical_step_s

MIN_STRETCH_ROWS, MAX_ROWS, MAX_STRETCHES = 16, 20_000, 40
MIN_STEP_SHARE = 0.3
"""A spline through two rows that are closer than this share of a step would swing wildly."""
VECTORS = ("position_m", "velocity_m_s", "field_nT")
COMMANDS = {"torque_command": "torque_Nm", "torquers": "torquer_dipole_A_m2"}


@dataclass(frozen=True, eq=False)
class Stretch:
    """n rows of motion in body axes, and the surroundings at the n - 1 steps between them.

    From an attitude sensor, each row is the mean between two of its samples, and the wheels are averaged alike.
    """

    time_s: Floats
    step_s: float
    rate_rad_s: Floats
    wheels: Floats
    surroundings: Surroundings


def even_stretches(samples: InertiaSamples) -> list[Stretch]:
    """Splines bridge spikes and short dropouts, in the same way for the wheels as for the motion."""
    time_s, is_gyro = as_floats(samples.time_s, "time_s", (-1,)), samples.gyro_rad_s is not None

    def given(name: str, width: int = 3) -> Floats:
        values = getattr(samples, name)
        return np.zeros((len(time_s), width)) if values is None else as_floats(values, name, (len(time_s), width))

    motion = given("gyro_rad_s") if is_gyro else given("body_to_frame_xyzw", 4)
    wheels = given("wheel_momentum_Nms") + given("wheel_speed_rad_s")
    vectors = {name: given(name) for name in VECTORS if getattr(samples, name) is not None}
    commands = {key: given(name) for key, name in COMMANDS.items() if getattr(samples, name) is not None}
    is_whole = complete(np.column_stack([motion, wheels, *vectors.values(), *commands.values()]))
    whole = np.flatnonzero(is_whole & (is_gyro | motion.any(axis=1)))
    if len(whole) < MIN_STRETCH_ROWS or not np.all(np.diff(time_s) > 0):
        return []
    whole = whole[np.diff(time_s[whole], prepend=-np.inf) > MIN_STEP_SHARE * typical_step_s(time_s[whole])]
    whole = whole[thinned(time_s[whole], MAX_ROWS)]
    # This is finer than the median step, which rounded stamps would put off.
    steps_s = np.delete(np.diff(time_s[whole]), gap_starts(time_s[whole]))
    step_s = float(steps_s.sum() / np.maximum(np.rint(steps_s / np.median(steps_s)), 1).sum())
    impulses = {
        key: np.cumsum(
            np.vstack([np.zeros(3), np.where(np.isfinite(held), held, 0)[:-1] * np.diff(time_s)[:, None]]), axis=0
        )
        for key, held in commands.items()
    }

    def sensed(rows: Indices) -> Floats:
        return motion[rows] if is_gyro else _integrated_rate_rad(time_s[rows], motion[rows])

    def resampled(rows: Indices) -> Stretch:
        at_s = time_s[rows]
        even_s = at_s[0] + step_s * np.arange(int(np.ptp(at_s) / step_s + 1.01))
        rate, held = np.hsplit(CubicSpline(at_s, np.hstack([sensed(rows), wheels[rows]]))(even_s), 2)
        logged = {key: make_interp_spline(at_s, each[rows], k=1)(even_s) for key, each in impulses.items()}
        logged = {key: np.diff(each, axis=0) / step_s for key, each in logged.items()}
        if not is_gyro:
            even_s, rate, held = midway(even_s), np.diff(rate, axis=0) / step_s, midway(held)
            logged = {key: midway(each) for key, each in logged.items()}
        around = {name: CubicSpline(at_s, each[rows])(midway(even_s)) for name, each in vectors.items()}
        return Stretch(even_s, step_s, rate, held, Surroundings(around, logged, in_body=True))

    def between_gaps(rows: Indices) -> list[Indices]:
        pieces = sorted(np.split(rows, gap_starts(time_s[rows]) + 1), key=len)[-MAX_STRETCHES:]
        return sorted((piece for piece in pieces if len(piece) >= MIN_STRETCH_ROWS), key=min)

    calm = [
        rows[~(_spikes(time_s[rows], sensed(rows)) | _spikes(time_s[rows], wheels[rows]))]
        for rows in between_gaps(whole)
    ]
    return [resampled(piece) for rows in calm for piece in between_gaps(rows)]


def _spikes(time_s: Floats, values: Floats) -> Mask:
    return spikes(time_s, values, np.maximum(white_noise(time_s, values), 1e-9 * length(values).max() + 1e-300))


def _integrated_rate_rad(time_s: Floats, xyzw: Floats) -> Floats:
    """The integral of the body rate. Unlike a quaternion it is linear in the rate, so filters do not distort it."""
    attitude, steps_s = Rotation.from_quat(xyzw), np.diff(time_s)[:, None]
    rotations = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    coning = np.cross(rotations, np.gradient(rotations / steps_s, midway(time_s), axis=0)) * steps_s**2 / 12
    return np.vstack([np.zeros(3), np.cumsum(rotations - coning, axis=0)])
