"""The motion of a rigid body with wheels, free or held to a guidance profile. SI units throughout."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled, in_place
from analysis.filtering.kalman import copy_matrix
from analysis.models.rigid_body import body_rate, gravity_gradient, momentum_change
from analysis.rotations import cross, rotate_in_place, rotation_vector_between

MAX_STEP_RAD = 0.03
MAX_STEP_S = 1.0
"""The limits on the rotation and the time in one Runge-Kutta step."""

MAX_RATE_RAD_S = 20.0


class Runaway(ArithmeticError):
    """The body spun up without bound, at this row."""


class Environment(NamedTuple):
    """The environment at n rows `step_s` apart, in the inertial frame. It is interpolated linearly between them.

    position: from the Earth's centre; all zero for no gravity gradient. drag: the force, at `drag_offset` in the body.
    magnetisation: how the body's own moment answers to the field and the rate, as `body.magnetisation` gives it.
    """

    step_s: float
    field: Floats
    position: Floats
    drag: Floats
    drag_offset: Floats
    magnetisation: Floats = np.zeros((0, 3, 3))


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
    error: the attitude sensor's, as a rotation in body axes. inertia: the one that the law believes.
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
    max_torque: float
    by_wheels: bool
    delivered: Floats


class Track(NamedTuple):
    """The motion at each row, in body axes. The commanded `torque` and the given `dipole` hold until the next row."""

    body_to_frame: Floats
    rate: Floats
    wheels: Floats
    torque: Floats
    dipole: Floats


class Flight:
    """A propagator that can be run a few rows at a time, so that a caller can close a loop around it."""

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
        reached = _fly(self._row, to_row, *self._given, self.track, 1.0, self.track)
        if reached < to_row:
            raise Runaway(reached)
        self._row = to_row
        return self.track

    def between_rows(self, track: Track, share: float) -> Track:
        """A whole flight's motion at this share of the way from each row to the next. The last row stays as it is."""
        reached = Track(*map(np.copy, track))
        _fly(0, len(track.rate) - 1, *self._given, track, share, reached)
        attitude, rate, wheels = (np.concatenate([reached[k][1:], track[k][-1:]]) for k in range(3))
        return track._replace(body_to_frame=attitude, rate=rate, wheels=wheels)


@compiled
def _fly(
    first: int,
    last: int,
    inertia: Floats,
    inverse: Floats,
    environment: Environment,
    control: Control,
    cells: Cells,
    memory: Floats,
    track: Track,
    share: float,
    out: Track,
) -> int:
    """Propagate from each row of `track` for `share` of a step, into the next row of `out`. Give the row reached.

    A flight takes whole steps into its own track. With part of a step, the torques are those already commanded.
    """
    state, torque, wheel_torque = np.zeros((3, 3)), np.zeros(3), np.zeros(3)
    work, matrices = np.zeros((17, 3)), np.zeros((3, 3, 3))
    momentum, wheels, attitude = state[1], state[2], matrices[0]
    for k in range(first, last):
        rate = track.rate[k]
        speed = math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2)
        if not speed < MAX_RATE_RAD_S:
            return k
        if share == 1 and k >= control.first_row and (k - control.first_row) % control.every == 0:
            _command(k, control, environment.step_s * control.every, track, memory, work, matrices)
        copy_matrix(track.body_to_frame[k], attitude)
        for i in range(3):
            made, wheels[i], momentum[i] = 0.0, track.wheels[k, i], track.wheels[k, i]
            for j in range(3):
                made += control.delivered[i, j] * track.torque[k, j]
                momentum[i] += inertia[i, j] * rate[j]
            torque[i], wheel_torque[i] = (0.0, -made) if control.by_wheels else (made, 0.0)
        steps = math.ceil(share * environment.step_s * max(speed / MAX_STEP_RAD, 1 / MAX_STEP_S))
        for step in range(steps):
            runge_kutta_step(
                k,
                step,
                steps / share,
                inertia,
                inverse,
                environment,
                cells,
                track.dipole[k],
                torque,
                wheel_torque,
                state,
                work,
                matrices,
            )
        copy_matrix(attitude, out.body_to_frame[k + 1])
        body_rate(momentum, wheels, inverse, out.rate[k + 1])
        for i in range(3):
            out.wheels[k + 1, i], out.torque[k + 1, i] = wheels[i], track.torque[k, i]
    return last


@in_place
def runge_kutta_step(
    k: int,
    step: int,
    steps: float,
    inertia: Floats,
    inverse: Floats,
    environment: Environment,
    cells: Cells,
    held_dipole: Floats,
    torque: Floats,
    wheel_torque: Floats,
    state: Floats,
    work: Floats,
    matrices: Floats,
) -> None:
    """One Runge-Kutta step of `state` (a zero rotation, the momentum, the wheels) and the attitude `matrices[0]`."""
    staged, derivative, total, attitude, step_s = (
        work[0:3],
        work[3:6],
        work[6:9],
        matrices[1],
        environment.step_s / steps,
    )
    rate, field, position, drag, gravity, coning = work[9], work[10], work[11], work[12], work[13], work[14]
    sunlight, dipole = work[15], work[16]
    for stage in range(4):
        reach, weight = (0.0, 0.5, 0.5, 1.0)[stage], (1.0, 2.0, 2.0, 1.0)[stage]
        for part in range(3):
            for i in range(3):
                staged[part, i] = state[part, i] + (reach * step_s * derivative[part, i] if stage else 0.0)
        rotation, share = staged[0], (step + reach) / steps
        copy_matrix(matrices[0], attitude)
        rotate_in_place(attitude, rotation[0], rotation[1], rotation[2], matrices[2])
        _in_body(attitude, environment.field, k, share, field)
        _in_body(attitude, environment.position, k, share, position)
        _in_body(attitude, environment.drag, k, share, drag)
        _in_body(attitude, cells.sunlight, k, share, sunlight)
        _with_cells(held_dipole, cells, sunlight, dipole)
        body_rate(staged[1], staged[2], inverse, rate)
        _add_magnetisation(environment.magnetisation, rate, field, dipole)
        gravity_gradient(inertia, position, gravity)
        for i in range(3):
            coning[i] = cross(rotation, rate, i)
        for i in range(3):
            other = (
                torque[i] + cross(environment.drag_offset, drag, i) + (0.0 if math.isnan(gravity[i]) else gravity[i])
            )
            derivative[0, i] = rate[i] + coning[i] / 2 + cross(rotation, coning, i) / 12
            derivative[1, i], derivative[2, i] = (
                momentum_change(staged[1], rate, dipole, field, other, i),
                wheel_torque[i],
            )
            for part in range(3):
                total[part, i] = weight * step_s / 6 * derivative[part, i] + (total[part, i] if stage else 0.0)
    rotate_in_place(matrices[0], total[0, 0], total[0, 1], total[0, 2], matrices[2])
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
def _add_magnetisation(magnetisation: Floats, rate: Floats, field: Floats, dipole: Floats) -> None:
    for term in range(len(magnetisation)):
        factor = rate[term - 1] if term else 1.0
        for i in range(3):
            for j in range(3):
                dipole[i] += factor * magnetisation[term, i, j] * field[j]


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
    """`memory` holds the last error, its filtered derivative, and its integral, which rests at the torque's limit."""
    last, derivative, integral = memory[0], memory[1], memory[2]
    measured, error, wanted, momentum = matrices[1], work[0], work[1], work[2]
    copy_matrix(track.body_to_frame[k], measured)
    rotate_in_place(measured, control.error[k, 0], control.error[k, 1], control.error[k, 2], matrices[2])
    rotation_vector_between(control.attitude[k], measured, error)
    for i in range(3):
        change = error[i] - last[i] if k > control.first_row else 0.0
        derivative[i], last[i] = (control.lag_s * derivative[i] + change) / (control.lag_s + period_s), error[i]
        integral[i] += error[i] * period_s if abs(track.torque[k, i]) < control.max_torque else 0.0
        wanted[i] = (
            control.acceleration[k, i] - control.kp * error[i] - control.kd * derivative[i] - control.ki * integral[i]
        )
        momentum[i] = track.wheels[k, i]
        for j in range(3):
            momentum[i] += control.inertia[i, j] * control.rate[k, j]
    for i in range(3):
        torque = cross(control.rate[k], momentum, i)
        for j in range(3):
            torque += control.inertia[i, j] * wanted[j]
        track.torque[k, i] = min(max(torque, -control.max_torque), control.max_torque)
