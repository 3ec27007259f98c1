"""The six-state extended Kalman filter on the body's motion and a constant dipole, which measures the gyro.

The motion is carried as the total momentum, `inertia rate + wheels`. Wheel noise is then measurement noise, as it
should be, and no wheel speed is differenced. On board, the same filter lets the dipole walk.
The filter follows Hosonuma (2012), section 3.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Mask, as_floats, compiled, complete, in_place, length, midway, rms
from analysis.dipole.inputs import MotionSamples
from analysis.filtering.kalman import multiply, predict, scalar_update
from analysis.filtering.signal import off_curve, spikes, white_noise
from analysis.models.rigid_body import advance, body_rate, gravity_gradient_Nm, momentum_jacobians
from analysis.rotations import as_matrices, inverse, transform
from analysis.sampling import follow_smooth, gap_starts, mean_of_held

DIPOLE = slice(3, 6)
MIN_ROWS = 100
MAX_ROTATION_RAD = np.radians(15)
"""Over a larger rotation between rows, the error of one Runge-Kutta step passes for a torque."""
WIDE = 100.0
"""A prior that is this many times what the data allow says nothing, and keeps the arithmetic sound."""


class Drive(NamedTuple):
    """The filter's inputs at n rows, in body axes and SI units.

    wheels, field, torque: (2n - 1, 3), at each row and midway between rows.
    known_dipole: the mean of the logged terms and commands over the step into each row.
    jump_variance: (n,), added to the dipole's variance just before each row, where it may have stepped.
    restart: true where the motion starts afresh, as after a gap.
    """

    time_s: Floats
    momentum: Floats
    wheels: Floats
    field: Floats
    torque: Floats
    known_dipole: Floats
    jump_variance: Floats
    restart: Mask


class Noise(NamedTuple):
    """`whiten` (3, 3) makes the measured momentum's noise white and unit. The densities are variances a second."""

    whiten: Floats
    torque_density: float
    walk_density: float
    first_momentum_variance: float
    first_dipole_variance: float


class Track(NamedTuple):
    """The state after each row's measurements, and the diagonal of its covariance: (n, 6) each."""

    state: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class ConstantDipoleFit:
    """The dipole in body axes at each row that was used, from that row and the earlier ones."""

    time_s: Floats
    dipole_A_m2: Floats
    sigma_A_m2: Floats


class Filter:
    """The filter can take its rows a few at a time, as on board, where `drive` is filled in as they come."""

    def __init__(self, drive: Drive, inverse_inertia: Floats, noise: Noise, first_dipole: Floats) -> None:
        n = len(drive.time_s)
        self.track = Track(np.empty((n, 6)), np.empty((n, 6)))
        sensitivity, state = np.hstack([noise.whiten, np.zeros((3, 3))]), np.r_[np.zeros(3), first_dipole]
        self._given = (drive, inverse_inertia, noise, sensitivity, state, np.zeros((6, 6)))

    def take(self, first: int, end: int) -> Track:
        _run(first, end, *self._given, self.track)
        return self.track


def constant_dipole_history(
    samples: MotionSamples, inertia_kg_m2: Floats, *, torque_noise_Nm_sqrt_s: float, restarts_s: Sequence[float]
) -> ConstantDipoleFit | None:
    """Filter forwards, and estimate the dipole afresh from each of `restarts_s`. Regressors are not used.

    The sigmas take the inertia, the gyro's calibration and the field as exact. The result is None if there are too
    few rows or no field, or if the body rotates too far between most rows.
    """
    all_s = as_floats(samples.time_s, "time_s", (-1,))

    def given(name: str, width: int = 3) -> Floats:
        values = getattr(samples, name)
        return np.zeros((len(all_s), width)) if values is None else as_floats(values, name, (len(all_s), width))

    rate, wheels, xyzw = given("gyro_rad_s"), given("wheel_momentum_Nms"), given("body_to_frame_xyzw", 4)
    field_T, position_m = 1e-9 * given("field_frame_nT"), given("position_frame_m")
    momentum, torquers = rate @ inertia_kg_m2 + wheels, given("torquer_dipole_A_m2")
    rows = np.flatnonzero(complete(np.hstack([momentum, xyzw, field_T, position_m, torquers])))
    if len(rows) < MIN_ROWS or not field_T[rows].any() or not momentum[rows].any():
        return None
    # The total momentum is smooth however hard the wheels work, so its own samples show its noise and its spikes.
    min_noise_Nms = 1e-8 * rms(momentum[rows])
    rows = rows[~spikes(all_s[rows], momentum[rows], white_noise(all_s[rows], momentum[rows]) + min_noise_Nms)]
    time_s, momentum, body_to_frame = all_s[rows], momentum[rows], as_matrices(xyzw[rows])
    restart = np.r_[True, length(rate[rows[1:]]) * np.diff(time_s) > MAX_ROTATION_RAD]
    restart[gap_starts(time_s) + 1] = True
    if restart.mean() > 0.5:
        return None

    def with_midpoints(values: Floats, is_smooth: bool = True) -> Floats:
        straight = midway(values)
        curved = follow_smooth(time_s, values, midway(time_s)) if is_smooth else straight
        return np.insert(values, np.arange(1, len(values)), np.where(np.isnan(curved), straight, curved), axis=0)

    field_T, position_m = (
        with_midpoints(transform(inverse(body_to_frame), each[rows])) for each in (field_T, position_m)
    )
    gravity_Nm = gravity_gradient_Nm(inertia_kg_m2, position_m) if position_m.any() else np.zeros(field_T.shape)
    logged = complete(torquers)
    known_A_m2 = np.roll(mean_of_held(all_s[logged], torquers[logged], time_s), 1, axis=0)
    # Rows beside a restart are off the curve for no fault of the sensor's.
    nearby = np.convolve(restart, np.ones(5), "same")
    covariance = np.cov(off_curve(time_s, momentum)[nearby <= np.median(nearby)].T) + min_noise_Nms**2 * np.eye(3)
    torque_Nm = np.diff(transform(body_to_frame, momentum), axis=0) / np.diff(time_s)[:, None]
    wide_A2_m4 = (WIDE * rms(torque_Nm) / rms(field_T)) ** 2
    reopened = np.where(np.isin(np.arange(len(rows)), np.searchsorted(time_s, restarts_s)), wide_A2_m4, 0.0)

    fine_wheels = with_midpoints(wheels[rows], is_smooth=False)  # a held motor torque makes straight lines
    drive = Drive(time_s, momentum, fine_wheels, field_T, gravity_Nm, known_A_m2, reopened, restart)
    whiten, first_variance = np.linalg.inv(np.linalg.cholesky(covariance)), WIDE**2 * float(np.trace(covariance))
    noise = Noise(whiten, float(torque_noise_Nm_sqrt_s) ** 2, 0.0, first_variance, wide_A2_m4)
    track = Filter(drive, np.linalg.inv(inertia_kg_m2).astype(float), noise, np.zeros(3)).take(0, len(rows))
    variance = track.variance[:, DIPOLE]
    return ConstantDipoleFit(time_s, track.state[:, DIPOLE], np.sqrt(variance)) if np.all(variance > 0) else None


@compiled
def _run(
    first: int,
    end: int,
    drive: Drive,
    inverse_inertia: Floats,
    noise: Noise,
    sensitivity: Floats,
    state: Floats,
    covariance: Floats,
    track: Track,
) -> None:
    transition, process, scratch = np.zeros((6, 6)), np.zeros((6, 6)), np.zeros((6, 6))
    jacobian, work, middle = np.zeros((6, 6)), np.zeros((4, 3)), np.zeros((3, 3))
    for k in range(first, end):
        step_s = drive.time_s[k] - drive.time_s[k - 1] if k else 0.0
        if drive.restart[k]:
            transition[:] = 0.0
            for i in range(3):
                state[i], transition[3 + i, 3 + i] = drive.momentum[k, i], 1.0
        else:
            propagate(state, k, drive, inverse_inertia, transition, jacobian, scratch, work, middle)
        for i in range(3):
            process[i, i] = noise.first_momentum_variance if drive.restart[k] else noise.torque_density * step_s
            process[3 + i, 3 + i] = noise.walk_density * step_s + drive.jump_variance[k]
            if k == 0:
                process[3 + i, 3 + i] = noise.first_dipole_variance
        predict(covariance, transition, process, scratch)
        for m in range(3):
            innovation = 0.0
            for i in range(3):
                innovation += noise.whiten[m, i] * (drive.momentum[k, i] - state[i])
            scalar_update(state, covariance, sensitivity[m], innovation, 1.0, scratch[0])
        for i in range(6):
            track.state[k, i], track.variance[k, i] = state[i], covariance[i, i]


@in_place
def propagate(
    state: Floats,
    k: int,
    drive: Drive,
    inverse_inertia: Floats,
    transition: Floats,
    jacobian: Floats,
    scratch: Floats,
    work: Floats,
    middle: Floats,
) -> None:
    """Move the state on to row k, and fill in the transition matrix. The last four arrays are buffers."""
    step_s, here = drive.time_s[k] - drive.time_s[k - 1], slice(2 * k - 2, 2 * k + 1)
    dipole, momentum, rate = middle[0], middle[1], middle[2]
    for i in range(3):
        dipole[i], momentum[i] = state[3 + i] + drive.known_dipole[k, i], state[i]
    advance(state, dipole, drive.wheels[here], drive.field[here], drive.torque[here], inverse_inertia, step_s, work)
    for i in range(3):
        momentum[i] = (momentum[i] + state[i]) / 2
    body_rate(momentum, drive.wheels[2 * k - 1], inverse_inertia, rate)
    momentum_jacobians(momentum, rate, drive.field[2 * k - 1], inverse_inertia, jacobian)
    # The exponential of the jacobian at the step's middle, to fourth order, by Horner's rule.
    for i in range(6):
        for j in range(6):
            transition[i, j] = 1.0 if i == j else 0.0
    for order in range(4, 0, -1):
        multiply(jacobian[:3], transition, scratch[:3], False)
        for i in range(3):
            for j in range(6):
                transition[i, j] = scratch[i, j] * step_s / order + (1.0 if i == j else 0.0)
