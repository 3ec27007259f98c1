"""The motion of a body with wheels and rods, free or held to a guidance profile. SI units throughout."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, compiled, in_place, rows_of
from analysis.filtering.kalman import copy_matrix
from analysis.models.rigid_body import body_rate
from analysis.rotations import cross, rotate_in_place, rotation_vector_between
from analysis.simulation.integration import Cells, Environment, in_body, runge_kutta_step
from analysis.simulation.rods import Rods, acting_row, command_rods

MAX_STEP_RAD = 0.03
MAX_STEP_S = 1.0
MAX_MODE_STEP_RAD = 0.05
"""The limits on the rotation, the time and a flexible mode's phase in one Runge-Kutta step."""

MAX_RATE_RAD_S = 20.0


class Runaway(ArithmeticError):
    """The body spun up without bound, at this row."""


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


class Mode(NamedTuple):
    """A flexible mode, whose momentum is `coupling` times the rate of its coordinate q:

    q'' + 2 damping frequency q' + frequency^2 q = -coupling . d(rate)/dt
    """

    coupling: Floats = np.zeros(3)
    frequency: float = 0.0
    damping: float = 0.0


class Track(NamedTuple):
    """The motion at each row, in body axes. The commanded `torque` and the given `dipole` hold until the next row.

    rods (n, r): the torquers' last commands, whose dipole is not in `dipole`. mode (n, 2): its coordinate and rate.
    """

    body_to_frame: Floats
    rate: Floats
    wheels: Floats
    torque: Floats
    dipole: Floats
    rods: Floats
    mode: Floats


class Flight:
    """A propagator that can be run a few rows at a time, so that a caller can close a loop around it."""

    def __init__(
        self,
        inertia: Floats,
        mode: Mode,
        environment: Environment,
        control: Control,
        rods: Rods,
        cells: Cells,
        dipole: Floats,
        first: tuple[Floats, Floats, Floats],
    ) -> None:
        """`first` holds the attitude, the rate and the wheels' momentum at the start."""
        rows, (rate, wheels, torque) = len(dipole), np.zeros((3, *dipole.shape))
        commands, modal = np.zeros(rods.given.shape), np.zeros((rows, 2))
        self.track = Track(np.zeros((rows, 3, 3)), rate, wheels, torque, dipole.copy(), commands, modal)
        self.track.body_to_frame[0], self.track.rate[0], self.track.wheels[0] = first
        hub_inverse = np.linalg.inv(inertia - np.outer(mode.coupling, mode.coupling)).astype(float)
        self._given = (inertia, hub_inverse, mode, environment, control, rods, cells, np.zeros((5, 3)))
        self._row = 0

    def fly(self, to_row: int) -> Track:
        rows = np.arange(self._row, to_row)
        if (reached := _fly(rows, np.ones(len(rows)), *self._given, self.track, self.track, True)) >= 0:
            raise Runaway(reached)
        self._row = to_row
        return self.track

    def between_rows(self, track: Track, at_rows: Floats) -> Track:
        """A whole flight's motion at these fractional rows. Past either end it is held."""
        rows, shares = np.divmod(np.clip(at_rows, 0, len(track.rate) - 1), 1.0)
        reached = rows_of(track, rows.astype(int))
        _fly(rows.astype(int), shares, *self._given, track, reached, False)
        return reached


@compiled
def _fly(
    rows: Indices,
    shares: Floats,
    inertia: Floats,
    inverse: Floats,
    mode: Mode,
    environment: Environment,
    control: Control,
    rods: Rods,
    cells: Cells,
    memory: Floats,
    track: Track,
    out: Track,
    is_flight: bool,
) -> int:
    """Propagate from these rows of `track`, each for its share of a step. Give the row at which it ran away, or -1.

    A flight commands as it goes, and steps into its own next row. Otherwise the commands are those already given.
    """
    state, work, matrices, held = np.zeros((3, 3)), np.zeros((17, 3)), np.zeros((3, 3, 3)), np.zeros((4, 3))
    momentum, stored, attitude = state[1], state[2], matrices[0]
    torque, wheel_torque, stored_torque, dipole = held[0], held[1], held[2], held[3]
    on, off = rods.lag_rows % 1, (rods.lag_rows + rods.on_rows) % 1
    for n in range(len(rows)):
        k, rate = rows[n], track.rate[rows[n]]
        speed = math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2)
        if not speed < MAX_RATE_RAD_S:
            return int(k)
        if is_flight and k >= control.first_row and (k - control.first_row) % control.every == 0:
            _command(k, control, environment.step_s * control.every, track, memory, work, matrices)
        if is_flight and k % rods.every == 0:
            in_body(track.body_to_frame[k], environment.field, k, 0.0, work[0])
            command_rods(k, rods, environment.step_s * rods.every, work[0], track.wheels[k], memory[3:], track.rods)
        copy_matrix(track.body_to_frame[k], attitude)
        # The mode's own momentum, q' + coupling . rate, counts as a wheel's on the body without the mode.
        q, swing = track.mode[k, 0], track.mode[k, 1] + _dot(mode.coupling, rate)
        for i in range(3):
            made, stored[i] = 0.0, track.wheels[k, i] + mode.coupling[i] * swing
            momentum[i] = track.wheels[k, i] + mode.coupling[i] * track.mode[k, 1]
            for j in range(3):
                made += control.delivered[i, j] * track.torque[k, j]
                momentum[i] += inertia[i, j] * rate[j]
            torque[i], wheel_torque[i] = (0.0, -made) if control.by_wheels else (made, 0.0)
        start, q_rate = 0.0, track.mode[k, 1]
        for edge in (min(on, off), max(on, off), 1.0):  # no step spans a switching of the rods
            share = min(edge, shares[n]) - start
            if share <= 0:
                continue
            acting = acting_row(rods, k + start + share / 2)
            for i in range(3):
                dipole[i] = track.dipole[k, i] + (_dot(rods.matrix[i], track.rods[acting]) if acting >= 0 else 0.0)
            per_s = max(speed / MAX_STEP_RAD, 1 / MAX_STEP_S, mode.frequency / MAX_MODE_STEP_RAD)
            steps = math.ceil(share * environment.step_s * per_s)
            step_s = share * environment.step_s / steps
            for step in range(steps):
                q += q_rate * step_s / 2  # a leapfrog, which keeps the mode's energy
                spring = -mode.frequency * (mode.frequency * q + 2 * mode.damping * q_rate)
                for i in range(3):
                    stored_torque[i] = wheel_torque[i] + mode.coupling[i] * spring
                runge_kutta_step(
                    k,
                    step + start * steps / share,
                    steps / share,
                    inertia,
                    inverse,
                    environment,
                    cells,
                    dipole,
                    torque,
                    stored_torque,
                    state,
                    work,
                    matrices,
                )
                body_rate(momentum, stored, inverse, work[0])
                swing += spring * step_s
                q_rate = swing - _dot(mode.coupling, work[0])
                q += q_rate * step_s / 2
            start += share
        to = k + 1 if is_flight else n
        copy_matrix(attitude, out.body_to_frame[to])
        body_rate(momentum, stored, inverse, out.rate[to])
        out.mode[to, 0], out.mode[to, 1] = q, q_rate
        for i in range(3):
            out.wheels[to, i], out.torque[to, i] = stored[i] - mode.coupling[i] * swing, track.torque[k, i]
        for rod in range(track.rods.shape[1]):
            out.rods[to, rod] = track.rods[k, rod]
    return -1


@in_place
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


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
