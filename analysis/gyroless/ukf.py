"""The square-root unscented filter on the attitude's error, with the states of `model.py`."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Mask, compiled, in_place
from analysis.attitude.layout import ABSENT
from analysis.attitude.mekf import GATE_SIGMAS, WANDER_TIME_S
from analysis.filtering.kalman import FilterLog, copy_matrix
from analysis.filtering.unscented import implied_transition, spread_points, square, summarise, triangularise, update
from analysis.gyroless.inputs import Stretch, Timeline
from analysis.gyroless.model import ANGLE, MOMENTUM, MOTION, Model, inertia_of, move, read_field, steps_for
from analysis.models.rigid_body import body_rate
from analysis.rotations import turn_between, turn_by
from analysis.sightings import Sightings, sighted, sighting_variance, unused_cost

COMMAND_NOISE = 0.015
"""The share by which each command's torque is taken to vary from row to row."""


class Noise(NamedTuple):
    """`walk` is by state, a root second; `wander` and `field` are in T; `wheel_rate` is the wheels' noise in rad/s."""

    walk: Floats
    wander: float
    field: float
    wheel_rate: float


class Track(NamedTuple):
    """The filtered estimate at each row. Innovations are in sigmas, and NaN with no measurement.

    cost: -2 log likelihood, gated readings at the gate; infinite from where the filter ran away.
    """

    attitude: Floats
    state: Floats
    field_innovation: Floats
    field_gated: Mask
    sighting_innovation: Floats
    sighting_gated: Mask
    cost: Floats


def run_filter(
    stretch: Stretch, model: Model, noise: Noise, attitude: Floats, state: Floats, root: Floats, log: FilterLog
) -> Track:
    """From this attitude, state and covariance's lower root at the first row. A log with no rows is not written."""
    return carry_on(stretch, model, noise, attitude.copy(), state.copy(), root.copy(), log)


def carry_on(
    stretch: Stretch, model: Model, noise: Noise, attitude: Floats, state: Floats, root: Floats, log: FilterLog
) -> Track:
    """As `run_filter`, but the attitude, state and root are left as at the last row, for a closed loop."""
    rows, sightings = len(stretch.line.time_s), len(stretch.sightings.time_s)
    track = Track(
        attitude=np.tile(np.eye(3), (rows, 1, 1)),
        state=np.zeros((rows, len(state))),
        field_innovation=np.full((rows, 3), np.nan),
        field_gated=np.zeros(rows, bool),
        sighting_innovation=np.full(sightings, np.nan),
        sighting_gated=np.zeros(sightings, bool),
        cost=np.full(rows, np.inf),
    )
    _run(stretch.line, stretch.sightings, model, noise, attitude, state, root, track, log)
    return track


@compiled
def _run(
    line: Timeline,
    seen: Sightings,
    model: Model,
    noise: Noise,
    attitude: Floats,
    state: Floats,
    root: Floats,
    track: Track,
    log: FilterLog,
) -> None:
    size, most = len(state), 3 + (line.sighted[:, 1] - line.sighted[:, 0]).max()
    points, attitudes = np.zeros((2 * size + 1, size)), np.zeros((2 * size + 1, 3, 3))
    wide, readings = np.zeros((size + most, 3 * size + 1 + most)), np.zeros((2 * size + 1, most))
    work, correction, innovation = np.zeros((11, 3, 3)), np.zeros(size), np.zeros(most)
    owner, is_logged = np.zeros(most, np.intp), len(log.correction) > 0
    for k in range(len(line.time_s)):
        if k:
            _predict(k, line, model, noise, attitude, state, root, points, attitudes, wide, work)
            if is_logged:
                implied_transition(wide, root, log.transition[k])
            triangularise(wide, size, 3 * size + 1)
            copy_matrix(wide[:size, :size], root)
        if is_logged:
            square(root, log.predicted[k])
        _place_points(attitude, state, root, points, attitudes, work[3])
        count, cost = _expect(
            k, line, seen, model, noise, points, attitudes, readings, wide, innovation, owner, work, track
        )
        if count:
            cost += update(root, wide, count, innovation, correction)
            for m in range(count):
                if owner[m] < 0:
                    track.field_innovation[k, m] = innovation[m]
                else:
                    track.sighting_innovation[owner[m]] = innovation[m]
            turn_by(attitude, correction[0], correction[1], correction[2], work[3])
            for i in range(MOMENTUM, size):
                state[i] += correction[i]
        if not math.isfinite(cost + state[MOMENTUM] + root[0, 0]):
            return
        track.cost[k], track.state[k] = cost, state
        copy_matrix(attitude, track.attitude[k])
        if is_logged:
            square(root, log.filtered[k])
            for i in range(size):
                log.correction[k, i] = correction[i] if count else 0.0


@in_place
def _place_points(
    attitude: Floats, state: Floats, root: Floats, points: Floats, attitudes: Floats, turn: Floats
) -> None:
    spread_points(root, points)
    for p in range(len(points)):
        copy_matrix(attitude, attitudes[p])
        if 0 < p <= 2 * MOMENTUM:  # the root is lower, so only its first columns turn the body
            turn_by(attitudes[p], points[p, 0], points[p, 1], points[p, 2], turn)
        for i in range(len(state)):
            points[p, i] += state[i]


@in_place
def _predict(
    k: int,
    line: Timeline,
    model: Model,
    noise: Noise,
    attitude: Floats,
    state: Floats,
    root: Floats,
    points: Floats,
    attitudes: Floats,
    wide: Floats,
    work: Floats,
) -> None:
    """Move the mean on, and leave in `wide` a root of the covariance that is not yet triangular."""
    size, step_s = len(state), line.time_s[k] - line.time_s[k - 1]
    _place_points(attitude, state, root, points, attitudes, work[3])
    inertia_of(state, model, work[0], work[1])
    body_rate(state[MOMENTUM:MOTION], line.wheels[k - 1], work[1], work[8, 0])
    steps, kept = steps_for(work[8, 0], step_s), math.exp(-step_s / WANDER_TIME_S)
    for p in range(len(points)):
        if model.inertia != ABSENT:
            inertia_of(points[p], model, work[0], work[1])
        move(attitudes[p], points[p], k, steps, line, model, work)
        turn_between(attitudes[0], attitudes[p], points[p])
        if model.wander != ABSENT:
            for i in range(3):
                points[p, model.wander + i] *= kept
    for i in range(size):
        wide[i] = 0.0
        state[i] = points[0, i] + summarise(points, i, wide[i])
        variance = noise.walk[i] ** 2 * step_s
        if i < MOMENTUM:
            variance += (noise.wheel_rate * step_s) ** 2
        elif i < MOTION:
            variance += (COMMAND_NOISE * line.torque[k, i - MOMENTUM] * step_s) ** 2
        elif model.wander != ABSENT and 0 <= i - model.wander < 3:
            variance += noise.wander**2 * (1 - kept**2)
        wide[i, 2 * size + 1 + i] = math.sqrt(variance)
    copy_matrix(attitudes[0], attitude)
    turn_by(attitude, state[0], state[1], state[2], work[3])
    state[ANGLE:MOMENTUM] = 0.0


@in_place
def _expect(
    k: int,
    line: Timeline,
    seen: Sightings,
    model: Model,
    noise: Noise,
    points: Floats,
    attitudes: Floats,
    readings: Floats,
    wide: Floats,
    innovation: Floats,
    owner: np.ndarray,
    work: Floats,
    track: Track,
) -> tuple[int, float]:
    """Fill in what `update` takes, for the readings that pass the gate. Gives their number, and the others' cost.

    `owner` gets each one's index among the sightings, or -1 for the field.
    """
    own, count, cost = len(points), 0, 0.0
    if not math.isnan(line.field_body[k, 0]):
        for p in range(own):
            read_field(attitudes[p], points[p], k, line, model, work, readings[p])
        for i in range(3):
            innovation[i], doubt = _compare(readings, i, line.field_body[k, i], wide[i])
            total, wide[i, own + i], owner[i] = doubt**2 + noise.field**2, noise.field, -1
            track.field_innovation[k, i] = innovation[i] / math.sqrt(total)
            track.field_gated[k] |= not innovation[i] ** 2 <= GATE_SIGMAS**2 * total
            cost += math.log(total) + GATE_SIGMAS**2 / 3
        count, cost = (0, cost) if track.field_gated[k] else (3, 0.0)
    for index in range(line.sighted[k, 0], line.sighted[k, 1]):
        direct = reflected = 0.0
        for p in range(own - 1, -1, -1):
            direct, white = sighted(seen, index, attitudes[p])
            reflected = 0.0 if model.albedo == ABSENT else white * points[p, model.albedo]
            readings[p, count] = direct + reflected
        innovation[count], doubt = _compare(readings, count, seen.value[index], wide[count])
        variance = sighting_variance(seen, index, direct, reflected, doubt)
        if variance < np.inf:
            total = doubt**2 + variance
            track.sighting_innovation[index] = innovation[count] / math.sqrt(total)
            if innovation[count] ** 2 <= GATE_SIGMAS**2 * total:
                wide[count, own + count], owner[count] = math.sqrt(variance), index
                count += 1
            else:
                track.sighting_gated[index] = True
                cost += math.log(total) + GATE_SIGMAS**2 / 3
        else:
            cost += unused_cost(seen, index)
    return count, cost


@in_place
def _compare(readings: Floats, column: int, measured: float, out: Floats) -> tuple[float, float]:
    """The innovation, and one sigma of the prediction."""
    out[:] = 0.0
    expected, variance = readings[0, column] + summarise(readings, column, out), 0.0
    for j in range(len(readings)):
        variance += out[j] ** 2
    return measured - expected, math.sqrt(variance)
