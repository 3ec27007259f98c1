"""One Runge-Kutta step of a rigid body with wheels, in its environment. SI units throughout."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, in_place
from analysis.filtering.kalman import copy_matrix
from analysis.models.rigid_body import body_rate, gravity_gradient, momentum_change
from analysis.rotations import cross, rotate_in_place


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
    pressure_arm: the centre of solar pressure times the force in that Sun.
    """

    normals: Floats
    dipoles: Floats
    sunlight: Floats
    pressure_arm: Floats


@in_place
def runge_kutta_step(
    k: int,
    step: float,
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
        in_body(attitude, environment.field, k, share, field)
        in_body(attitude, environment.position, k, share, position)
        in_body(attitude, environment.drag, k, share, drag)
        in_body(attitude, cells.sunlight, k, share, sunlight)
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
            other += cross(sunlight, cells.pressure_arm, i)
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
def in_body(body_to_frame: Floats, vectors: Floats, k: int, share: float, out: Floats) -> None:
    for i in range(3):
        out[i] = 0.0
        for j in range(3):
            out[i] += body_to_frame[j, i] * ((1 - share) * vectors[k, j] + share * vectors[k + 1, j])
