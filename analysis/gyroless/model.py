"""What one sigma point does between rows, and what it would measure.

Error states, with `true attitude = estimate, turned by ANGLE in body axes`:

    ANGLE, MOMENTUM     always; the momentum is the whole, with the wheels'
    dipole              unless it is held
    wander              the reference field's error, in the outer frame
    misalignment        the small turn that takes the magnetometer's vectors into body axes
    albedo              of the Earth
    delivery            the torque made for each one commanded, less the identity, by rows. A command past the third,
                        such as a thrust, should make none
    inertia, wheels     the errors of its six entries, and of the wheels' inertia as a share
"""

import math
from typing import NamedTuple

from analysis.arrays import SYMMETRIC_PAIRS, Floats, in_place
from analysis.attitude.layout import ABSENT
from analysis.filtering.kalman import copy_matrix
from analysis.gyroless.inputs import Timeline
from analysis.models.rigid_body import advance, body_rate, gravity_gradient, momentum_change
from analysis.rotations import cross, turn_by

ANGLE, MOMENTUM, MOTION = 0, 3, 6
MOST_TURN_RAD = 0.15
LONGEST_STEP_S = 10.0
MOST_STEPS = 40


class Model(NamedTuple):
    """Where each group of states begins, or ABSENT; and what is known of the body."""

    dipole: int
    wander: int
    misalignment: int
    albedo: int
    delivery: int
    inertia: int
    wheels: int
    stated_inertia: Floats
    held_dipole: Floats


@in_place
def inertia_of(state: Floats, model: Model, inertia: Floats, inverse: Floats) -> None:
    copy_matrix(model.stated_inertia, inertia)
    if model.inertia != ABSENT:
        for entry in range(6):
            i, j = SYMMETRIC_PAIRS[entry]
            inertia[i, j] = inertia[j, i] = inertia[i, j] + state[model.inertia + entry]
    for i in range(3):
        for j in range(3):
            inverse[i, j] = cross(inertia[(i + 1) % 3], inertia[(i + 2) % 3], j)
    volume = inertia[0, 0] * inverse[0, 0] + inertia[0, 1] * inverse[0, 1] + inertia[0, 2] * inverse[0, 2]
    for i in range(3):
        for j in range(3):
            inverse[i, j] /= volume


@in_place
def steps_for(rate: Floats, step_s: float) -> int:
    speed = math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2)
    wanted = step_s * max(speed / MOST_TURN_RAD, 1 / LONGEST_STEP_S)
    return max(math.ceil(wanted), 1) if wanted < MOST_STEPS else MOST_STEPS


@in_place
def move(attitude: Floats, state: Floats, k: int, steps: int, line: Timeline, model: Model, work: Floats) -> None:
    """On to row k, in place. `work` is (11, 3, 3), and its first two hold the inertia and its inverse."""
    inertia, inverse, ahead, turn = work[0], work[1], work[2], work[3]
    wheels, field, torque, vectors, rates = work[4], work[5], work[6], work[7], work[8]
    stages, momentum = work[9:11].reshape(6, 3), state[MOMENTUM : MOMENTUM + 3]
    dipole, pushed, position, first, last = vectors[0], vectors[1], vectors[2], rates[0], rates[1]
    bend, commands = stages[4], line.torque.shape[1]
    step_s = (line.time_s[k] - line.time_s[k - 1]) / steps
    wheel_scale = 1.0 if model.wheels == ABSENT else 1 + state[model.wheels]
    for i in range(3):
        dipole[i] = line.torquers[k, i] + (model.held_dipole[i] if model.dipole == ABSENT else state[model.dipole + i])
        pushed[i] = line.torque[k, i]
        if model.delivery != ABSENT:
            for j in range(commands):
                pushed[i] += state[model.delivery + commands * i + j] * line.torque[k, j]
    for step in range(steps):
        copy_matrix(attitude, ahead)
        # The torques from outside change slowly, so the first rate places the body well enough for them.
        for node in range(3):
            share = (step + node / 2) / steps
            for i in range(3):
                wheels[node, i] = wheel_scale * ((1 - share) * line.wheels[k - 1, i] + share * line.wheels[k, i])
                field[node, i] = position[i] = 0.0
            if node:
                turn_by(ahead, first[0] * step_s / 2, first[1] * step_s / 2, first[2] * step_s / 2, turn)
            else:
                body_rate(momentum, wheels[0], inverse, first)
            for j in range(3):
                outer = (1 - share) * line.field[k - 1, j] + share * line.field[k, j]
                outer += 0.0 if model.wander == ABSENT else state[model.wander + j]
                place = (1 - share) * line.position[k - 1, j] + share * line.position[k, j]
                for i in range(3):
                    field[node, i] += ahead[j, i] * outer
                    position[i] += ahead[j, i] * place
            gravity_gradient(inertia, position, torque[node])
            for i in range(3):
                torque[node, i] = pushed[i] + (0.0 if math.isnan(torque[node, i]) else torque[node, i])
        for i in range(3):
            bend[i] = momentum_change(momentum, first, dipole, field[0], torque[0, i], i)
        advance(momentum, dipole, wheels, field, torque, inverse, step_s, stages)
        body_rate(momentum, wheels[2], inverse, last)
        for i in range(3):
            bend[i] -= momentum_change(momentum, last, dipole, field[2], torque[2, i], i)
        for i in range(3):  # Magnus's series to fourth order: the rate's bend, and the coning
            second = inverse[i, 0] * bend[0] + inverse[i, 1] * bend[1] + inverse[i, 2] * bend[2] + cross(first, last, i)
            rates[2, i] = step_s * ((first[i] + last[i]) / 2 + step_s * second / 12)
        turn_by(attitude, rates[2, 0], rates[2, 1], rates[2, 2], turn)


@in_place
def read_field(
    attitude: Floats, state: Floats, k: int, line: Timeline, model: Model, work: Floats, out: Floats
) -> None:
    sensor_to_frame = attitude
    if model.misalignment != ABSENT:
        sensor_to_frame, at = work[2], model.misalignment
        copy_matrix(attitude, sensor_to_frame)
        turn_by(sensor_to_frame, state[at], state[at + 1], state[at + 2], work[3])
    for i in range(3):
        out[i] = 0.0
        for j in range(3):
            out[i] += sensor_to_frame[j, i] * (
                line.field[k, j] + (0.0 if model.wander == ABSENT else state[model.wander + j])
            )
