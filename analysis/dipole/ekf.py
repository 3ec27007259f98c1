"""The six-state extended Kalman filter on the body's motion and its dipole, measuring the gyro.

The motion is carried as the total momentum, `inertia rate + wheels`, which is the rate in other units while the wheels
are still. Wheel noise is then measurement noise, as it should be, and no wheel speed is differenced.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled, in_place
from analysis.filtering.kalman import FilterLog, copy_matrix, multiply, new_log, predict, scalar_update
from analysis.filtering.regression import Gains
from analysis.models.rigid_body import advance, body_rate, momentum_slopes

MOMENTUM, DIPOLE = slice(0, 3), slice(3, 6)


class Drive(NamedTuple):
    """The filter's inputs at n rows, in body axes and SI units.

    wheels, field, torque: (2n - 1, 3), at each row and midway between rows.
    known_dipole: the mean of the logged terms and commands over the step into each row.
    jump: what is added to the dipole just before each row; `jump_variance` (n,) lets the filter correct that.
    restart: true where the motion starts afresh, as after a gap.
    """

    time_s: Floats
    momentum: Floats
    wheels: Floats
    field: Floats
    torque: Floats
    known_dipole: Floats
    jump: Floats
    jump_variance: Floats
    restart: np.ndarray


class Noise(NamedTuple):
    """`whiten` (3, 3) makes the measured momentum's noise white and unit. The densities are variances a second."""

    whiten: Floats
    torque_density: float
    walk_density: float
    first_momentum_variance: float
    first_dipole_variance: float


class Pass(NamedTuple):
    state: Floats
    gains: Gains
    log: FilterLog


class Filter:
    """It can take its rows a few at a time, as on board, where `drive` is filled in as they come."""

    def __init__(self, drive: Drive, inverse_inertia: Floats, noise: Noise, first_dipole: Floats) -> None:
        rows, log = len(drive.time_s), new_log(len(drive.time_s), 6)
        sensitivity = np.hstack([noise.whiten, np.zeros((3, 3))])
        gains = Gains(log.transition, sensitivity, np.empty((rows, 3, 6)), np.empty((rows, 3)), np.empty((rows, 3)))
        self.done = Pass(np.empty((rows, 6)), gains, log)
        self._given = (drive, inverse_inertia, noise, np.r_[np.zeros(3), first_dipole], np.zeros((6, 6)))

    def take(self, first: int, end: int) -> Pass:
        _run(first, end, *self._given, *self.done)
        return self.done


def run_filter(drive: Drive, inverse_inertia: Floats, noise: Noise, first_dipole: Floats) -> Pass:
    return Filter(drive, inverse_inertia, noise, first_dipole).take(0, len(drive.time_s))


@compiled
def _run(
    first: int,
    end: int,
    drive: Drive,
    inverse_inertia: Floats,
    noise: Noise,
    state: Floats,
    covariance: Floats,
    states: Floats,
    gains: Gains,
    log: FilterLog,
) -> None:
    process, scratch = np.zeros((6, 6)), np.zeros((6, 6))
    slopes, work, middle = np.zeros((6, 6)), np.zeros((4, 3)), np.zeros((3, 3))
    for k in range(first, end):
        step_s = drive.time_s[k] - drive.time_s[k - 1] if k else 0.0
        transition = log.transition[k]
        if drive.restart[k]:
            for i in range(3):
                state[i], transition[3 + i, 3 + i] = drive.momentum[k, i], 1.0
        else:
            propagate(state, k, drive, inverse_inertia, transition, slopes, scratch, work, middle)
        for i in range(3):
            state[3 + i] += drive.jump[k, i]
            process[i, i] = noise.first_momentum_variance if drive.restart[k] else noise.torque_density * step_s
            process[3 + i, 3 + i] = noise.walk_density * step_s + drive.jump_variance[k]
            if k == 0:
                process[3 + i, 3 + i] = noise.first_dipole_variance
        predict(covariance, transition, process, scratch)
        copy_matrix(covariance, log.predicted[k])
        for i in range(6):
            log.correction[k, i] = -state[i]
        for m in range(3):
            innovation = 0.0
            for i in range(3):
                innovation += noise.whiten[m, i] * (drive.momentum[k, i] - state[i])
            gains.variance[k, m] = scalar_update(
                state, covariance, gains.sensitivity[m], innovation, 1.0, gains.gain[k, m]
            )
            gains.innovation[k, m] = innovation / math.sqrt(abs(gains.variance[k, m]))
        copy_matrix(covariance, log.filtered[k])
        for i in range(6):
            log.correction[k, i] += state[i]
            states[k, i] = state[i]


@in_place
def propagate(
    state: Floats,
    k: int,
    drive: Drive,
    inverse_inertia: Floats,
    transition: Floats,
    slopes: Floats,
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
    momentum_slopes(momentum, rate, drive.field[2 * k - 1], inverse_inertia, slopes)
    # The exponential of the slopes at the step's middle, to fourth order, by Horner's rule.
    for i in range(6):
        for j in range(6):
            transition[i, j] = 1.0 if i == j else 0.0
    for order in range(4, 0, -1):
        multiply(slopes[:3], transition, scratch[:3])
        for i in range(3):
            for j in range(6):
                transition[i, j] = scratch[i, j] * step_s / order + (1.0 if i == j else 0.0)
