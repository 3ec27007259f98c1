"""The motion of a rigid body with wheels, free or held to a guidance profile. SI units throughout."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled, in_place
from analysis.filtering.kalman import copy_matrix
from analysis.models.rigid_body import body_rate, gravity_gradient, momentum_change
from analysis.rotations import cross, turn_between, turn_by

MOST_TURN_RAD = 0.03
LONGEST_STEP_S = 1.0
"""Of one Runge-Kutta step."""

MOST_RATE_RAD_S = 20.0


class Runaway(ArithmeticError):
    """The body spun up without bound, at this row."""


class Environment(NamedTuple):
    """At n rows `step_s` apart, in the inertial frame, and taken as straight between them.

    position: from the Earth's centre; all zero for no gravity gradient. drag: the force, at `drag_offset` in the body.
    """

    step_s: float
    field: Floats
    position: Floats
    drag: Floats
    drag_offset: Floats


class Cells(NamedTuple):
    """Solar cells whose current makes a dipole: (c, 3) each, the latter in full Sun at 1 au.

    sunlight: (n, 3) in the inertial frame, towards the Sun and as long as its share of that.
    """

    normals: Floats
    dipoles: Floats
    sunlight: Floats


class Control(NamedTuple):
    """A PID law with feed-forward, run at every `every`-th row from `first_row`; its torque holds in between.

    attitude (n, 3, 3), rate, acceleration: the guidance, the last two in its own axes.
    error: the attitude sensor's, as a turn in body axes. inertia: the one that the law believes.
    by_wheels: if false the torque comes from outside. delivered (3, 3): the torque made for each one commanded.
    """

    first_row: int
    every: int
    attitude: Floats
    rate: Floats
    acceleration: Floats
    error: Floats
    inertia: Floats
    kp: float
    kd: float
    ki: float
    lag_s: float
    most_torque: float
    by_wheels: bool
    delivered: Floats


class Track(NamedTuple):
    """At each row, in body axes. The commanded `torque` holds until the next, as does `dipole`, which is an input."""

    body_to_frame: Floats
    rate: Floats
    wheels: Floats
    torque: Floats
    dipole: Floats


class Flight:
    """It can be flown a few rows at a time, so that the dipole can answer to the motion."""

    def __init__(
        self,
        inertia: Floats,
        environment: Environment,
        control: Control,
        cells: Cells,
        dipole: Floats,
        attitude: Floats,
        rate: Floats,
    ) -> None:
        rows = len(dipole)
        self.track = Track(np.zeros((rows, 3, 3)), 0 * dipole, 0 * dipole, 0 * dipole, dipole.copy())
        self.track.body_to_frame[0], self.track.rate[0] = attitude, rate
        self._given = (inertia, np.linalg.inv(inertia).astype(float), environment, control, cells, np.zeros((3, 3)))
        self._row = 0

    def fly(self, to_row: int) -> Track:
        reached = _fly(self._row, to_row, *self._given, self.track)
        if reached < to_row:
            raise Runaway(reached)
        self._row = to_row
        return self.track


@compiled
def _fly(
    first: int,
    last: int,
    inertia: Floats,
    inverse: Floats,
    around: Environment,
    control: Control,
    cells: Cells,
    memory: Floats,
    track: Track,
) -> int:
    """Gives the row that it reached."""
    state, torque, push = np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    work, matrices = np.zeros((17, 3)), np.zeros((3, 3, 3))
    momentum, wheels, attitude = state[1], state[2], matrices[0]
    for k in range(first, last):
        rate = track.rate[k]
        speed = math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2)
        if not speed < MOST_RATE_RAD_S:
            return k
        if k >= control.first_row and (k - control.first_row) % control.every == 0:
            _command(k, control, around.step_s * control.every, track, memory, work, matrices)
        copy_matrix(track.body_to_frame[k], attitude)
        for i in range(3):
            made, wheels[i], momentum[i] = 0.0, track.wheels[k, i], track.wheels[k, i]
            for j in range(3):
                made += control.delivered[i, j] * track.torque[k, j]
                momentum[i] += inertia[i, j] * rate[j]
            torque[i], push[i] = (0.0, -made) if control.by_wheels else (made, 0.0)
        steps = math.ceil(around.step_s * max(speed / MOST_TURN_RAD, 1 / LONGEST_STEP_S))
        for step in range(steps):
            stride(
                k, step, steps, inertia, inverse, around, cells, track.dipole[k], torque, push, state, work, matrices
            )
        copy_matrix(attitude, track.body_to_frame[k + 1])
        body_rate(momentum, wheels, inverse, track.rate[k + 1])
        for i in range(3):
            track.wheels[k + 1, i], track.torque[k + 1, i] = wheels[i], track.torque[k, i]
    return last


@in_place
def stride(
    k: int,
    step: int,
    steps: int,
    inertia: Floats,
    inverse: Floats,
    around: Environment,
    cells: Cells,
    held_dipole: Floats,
    torque: Floats,
    push: Floats,
    state: Floats,
    work: Floats,
    matrices: Floats,
) -> None:
    """One Runge-Kutta step of `state` (no turn yet, the momentum, the wheels) and of the attitude, `matrices[0]`."""
    trial, slope, total, attitude, step_s = work[0:3], work[3:6], work[6:9], matrices[1], around.step_s / steps
    rate, field, position, drag, gravity, coning = work[9], work[10], work[11], work[12], work[13], work[14]
    sunlight, dipole = work[15], work[16]
    for stage in range(4):
        reach, weight = (0.0, 0.5, 0.5, 1.0)[stage], (1.0, 2.0, 2.0, 1.0)[stage]
        for part in range(3):
            for i in range(3):
                trial[part, i] = state[part, i] + (reach * step_s * slope[part, i] if stage else 0.0)
        turn, share = trial[0], (step + reach) / steps
        copy_matrix(matrices[0], attitude)
        turn_by(attitude, turn[0], turn[1], turn[2], matrices[2])
        _in_body(attitude, around.field, k, share, field)
        _in_body(attitude, around.position, k, share, position)
        _in_body(attitude, around.drag, k, share, drag)
        _in_body(attitude, cells.sunlight, k, share, sunlight)
        _with_cells(held_dipole, cells, sunlight, dipole)
        body_rate(trial[1], trial[2], inverse, rate)
        gravity_gradient(inertia, position, gravity)
        for i in range(3):
            coning[i] = cross(turn, rate, i)
        for i in range(3):
            other = torque[i] + cross(around.drag_offset, drag, i) + (0.0 if math.isnan(gravity[i]) else gravity[i])
            slope[0, i] = rate[i] + coning[i] / 2 + cross(turn, coning, i) / 12
            slope[1, i], slope[2, i] = momentum_change(trial[1], rate, dipole, field, other, i), push[i]
            for part in range(3):
                total[part, i] = weight * step_s / 6 * slope[part, i] + (total[part, i] if stage else 0.0)
    turn_by(matrices[0], total[0, 0], total[0, 1], total[0, 2], matrices[2])
    for i in range(3):
        state[1, i] += total[1, i]
        state[2, i] += total[2, i]


@in_place
def _with_cells(dipole: Floats, cells: Cells, sunlight: Floats, out: Floats) -> None:
    for i in range(3):
        out[i] = dipole[i]
    for cell in range(len(cells.normals)):
        normal = cells.normals[cell]
        lit = max(normal[0] * sunlight[0] + normal[1] * sunlight[1] + normal[2] * sunlight[2], 0.0)
        for i in range(3):
            out[i] += lit * cells.dipoles[cell, i]


@in_place
def _in_body(body_to_frame: Floats, vectors: Floats, k: int, share: float, out: Floats) -> None:
    for i in range(3):
        out[i] = 0.0
        for j in range(3):
            out[i] += body_to_frame[j, i] * ((1 - share) * vectors[k, j] + share * vectors[k + 1, j])


@in_place
def _command(
    k: int, control: Control, period_s: float, track: Track, memory: Floats, work: Floats, matrices: Floats
) -> None:
    """`memory` holds the last error, its filtered slope, and its integral, which rests at the torque's limit."""
    last, slope, integral = memory[0], memory[1], memory[2]
    measured, error, wanted, momentum = matrices[1], work[0], work[1], work[2]
    copy_matrix(track.body_to_frame[k], measured)
    turn_by(measured, control.error[k, 0], control.error[k, 1], control.error[k, 2], matrices[2])
    turn_between(control.attitude[k], measured, error)
    for i in range(3):
        change = error[i] - last[i] if k > control.first_row else 0.0
        slope[i], last[i] = (control.lag_s * slope[i] + change) / (control.lag_s + period_s), error[i]
        integral[i] += error[i] * period_s if abs(track.torque[k, i]) < control.most_torque else 0.0
        wanted[i] = (
            control.acceleration[k, i] - control.kp * error[i] - control.kd * slope[i] - control.ki * integral[i]
        )
        momentum[i] = track.wheels[k, i]
        for j in range(3):
            momentum[i] += control.inertia[i, j] * control.rate[k, j]
    for i in range(3):
        torque = cross(control.rate[k], momentum, i)
        for j in range(3):
            torque += control.inertia[i, j] * wanted[j]
        track.torque[k, i] = min(max(torque, -control.most_torque), control.most_torque)
