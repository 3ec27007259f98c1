"""What the inertia's estimator is given, and the evenly spaced stretches that it works on."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Indices, Mask, as_floats, complete, length
from analysis.filtering.signal import spikes, white_noise
from analysis.sampling import gap_starts, spaced, thinning_step_s, typical_step_s

SHORTEST_STRETCH, MOST_ROWS = 12, 50_000
CLOSEST_STEPS = 0.3
"""Of two rows closer than this, a curve through both would swing wildly."""


@dataclass(frozen=True, kw_only=True)
class ControlLaw:
    """`torque = inertia (guidance's acceleration - kp error - kd slope - ki integral)`, plus the gyroscopic term."""

    kp_per_s2: float
    kd_per_s: float
    period_s: float
    ki_per_s3: float = 0.0
    derivative_lag_s: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class InertiaSamples:
    """n rows from one sensor of the motion: give `body_to_frame_xyzw` or `gyro_rad_s`, as measured and not smoothed.

    Vectors are in body axes. A row with any NaN is passed over, unless that is in the guidance.

    wheel_momentum_Nms: the wheels' sum. If their inertia is not known, give `wheel_speed_rad_s`, summed likewise.
    torque_Nm, torquer_dipole_A_m2: commands, as means from each row to the next. The torquers need the field.
    position_m: from the Earth's centre, for the gravity gradient. field_nT: for the torque of a constant dipole.
    velocity_m_s: along the orbit, for a drag at a fixed point of the body.
    guidance_xyzw: the commanded attitude, into an inertial frame. controller: the law that followed it.
    wheel_inertia_relative_sigma, torque_relative_sigma: of a factor common to all wheels, or to the whole torque.
    wheel_axes: (wheels, 3). With them that sigma also holds between the wheels, and `wheel_axis_sigma_rad` for each.
    gyro_bias_sigma_rad_s, gyro_scale_sigma: what may be left in the gyro; the latter for each entry of its matrix.
    """

    time_s: ArrayLike
    body_to_frame_xyzw: ArrayLike | None = None
    gyro_rad_s: ArrayLike | None = None
    wheel_momentum_Nms: ArrayLike | None = None
    wheel_speed_rad_s: ArrayLike | None = None
    torque_Nm: ArrayLike | None = None
    torquer_dipole_A_m2: ArrayLike | None = None
    position_m: ArrayLike | None = None
    velocity_m_s: ArrayLike | None = None
    field_nT: ArrayLike | None = None
    guidance_xyzw: ArrayLike | None = None
    controller: ControlLaw | None = None
    wheel_inertia_relative_sigma: float = 0.0
    wheel_axes: ArrayLike | None = None
    wheel_axis_sigma_rad: float = 0.0
    torque_relative_sigma: float = 0.0
    gyro_bias_sigma_rad_s: float = 0.0
    gyro_scale_sigma: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Stretch:
    """Evenly spaced rows with no gap, in body axes and SI units. What was not given is zero.

    From an attitude sensor, each row is the mean between two of its samples, and the wheels are averaged alike.
    `commanded` and `magnetic` are the impulses so far, of the torque command and of the torquers.
    """

    time_s: Floats
    rate: Floats
    wheels: Floats
    commanded: Floats
    magnetic: Floats
    position: Floats
    velocity: Floats
    field: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def step_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    def cut_at(self, is_wild: Mask) -> list["Stretch"]:
        """The pieces that are left, if long enough, without these steps from one row to the next."""
        pieces = np.split(np.arange(len(self)), np.flatnonzero(is_wild) + 1)
        return [
            replace(self, **{part.name: getattr(self, part.name)[rows] for part in fields(self)})
            for rows in pieces
            if len(rows) >= SHORTEST_STRETCH
        ]


def even_stretches(samples: InertiaSamples) -> tuple[list[Stretch], float]:
    """Spikes are taken out. Splines bridge them and short dropouts, the same for the wheels as for the motion.

    Also gives the step to which a long record was thinned, or zero.
    """
    time_s = as_floats(samples.time_s, "time_s", (-1,))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")
    if (samples.body_to_frame_xyzw is None) == (samples.gyro_rad_s is None):
        raise ValueError("give one of body_to_frame_xyzw and gyro_rad_s")
    if samples.wheel_momentum_Nms is not None and samples.wheel_speed_rad_s is not None:
        raise ValueError("give wheel_momentum_Nms or wheel_speed_rad_s, not both")
    if samples.torquer_dipole_A_m2 is not None and samples.field_nT is None:
        raise ValueError("torquer_dipole_A_m2 needs field_nT")

    def vectors(name: str, width: int = 3) -> Floats:
        given = getattr(samples, name)
        return (
            np.broadcast_to(0.0, (len(time_s), width))
            if given is None
            else as_floats(given, name, (len(time_s), width))
        )

    def impulse(from_each_row: Floats) -> Floats:
        so_far = np.cumsum(np.nan_to_num(from_each_row[:-1]) * np.diff(time_s)[:, None], axis=0)
        return np.where(complete(from_each_row)[:, None], np.vstack([np.zeros((1, 3)), so_far]), np.nan)

    is_gyro = samples.gyro_rad_s is not None
    motion = vectors("gyro_rad_s") if is_gyro else vectors("body_to_frame_xyzw", 4)
    field_T = 1e-9 * vectors("field_nT")
    over_step_T = (field_T + np.vstack([field_T[1:], field_T[-1:]])) / 2
    others = {
        "wheels": vectors("wheel_momentum_Nms") + vectors("wheel_speed_rad_s"),
        "commanded": impulse(vectors("torque_Nm")),
        "magnetic": impulse(np.cross(vectors("torquer_dipole_A_m2"), over_step_T)),
        "position": vectors("position_m"),
        "velocity": vectors("velocity_m_s"),
        "field": field_T,
    }
    whole = np.flatnonzero(np.all([complete(part) for part in (motion, *others.values())], axis=0))
    if len(whole) < SHORTEST_STRETCH:
        return [], 0.0
    whole = whole[np.diff(time_s[whole], prepend=-np.inf) > CLOSEST_STEPS * typical_step_s(time_s[whole])]
    thinned_s = thinning_step_s(MOST_ROWS, time_s[whole])
    whole = whole[spaced(time_s[whole], thinned_s)]
    step_s, stretches = _even_step_s(time_s[whole]), []
    for spiky in _between_gaps(time_s, whole):
        sensed = motion[spiky] if is_gyro else _turned_rad(time_s[spiky], motion[spiky])
        is_spike = _spikes(time_s[spiky], sensed) | _spikes(time_s[spiky], others["wheels"][spiky])
        for rows in _between_gaps(time_s, spiky[~is_spike]):
            sensed = motion[rows] if is_gyro else _turned_rad(time_s[rows], motion[rows])
            even_s = time_s[rows[0]] + step_s * np.arange(int(np.ptp(time_s[rows]) / step_s + 1.01))
            even = {name: CubicSpline(time_s[rows], values[rows])(even_s) for name, values in others.items()}
            sensed = CubicSpline(time_s[rows], sensed)(even_s)
            if not is_gyro:
                even_s, sensed = between_rows(even_s), np.diff(sensed, axis=0) / step_s
                even = {name: between_rows(values) for name, values in even.items()}
            stretches.append(Stretch(time_s=even_s, rate=sensed, **even))
    return [stretch for stretch in stretches if len(stretch) >= SHORTEST_STRETCH], thinned_s


def between_rows(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _even_step_s(time_s: Floats) -> float:
    """Finer than the median, which rounded stamps would put off."""
    steps_s = np.delete(np.diff(time_s), gap_starts(time_s))
    return float(steps_s.sum() / np.maximum(np.rint(steps_s / np.median(steps_s)), 1).sum())


def _between_gaps(time_s: Floats, rows: Indices) -> Iterator[Indices]:
    return (piece for piece in np.split(rows, gap_starts(time_s[rows]) + 1) if len(piece) >= SHORTEST_STRETCH)


def _spikes(time_s: Floats, values: Floats) -> Mask:
    return spikes(time_s, values, np.maximum(white_noise(time_s, values), 1e-9 * length(values).max() + 1e-300))


def _turned_rad(time_s: Floats, xyzw: Floats) -> Floats:
    """The integral of the body rate. Unlike a quaternion it is linear in the rate, so filters do not distort it."""
    attitude, steps_s = Rotation.from_quat(xyzw), np.diff(time_s)[:, None]
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    acceleration = np.gradient(turns / steps_s, between_rows(time_s), axis=0)
    coning = np.cross(turns, acceleration) * steps_s**2 / 12
    return np.vstack([np.zeros((1, 3)), np.cumsum(turns - coning, axis=0)])
