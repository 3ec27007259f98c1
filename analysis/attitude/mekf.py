"""The multiplicative extended Kalman filter.

The rate is a state and the gyro a measurement like any other. So each sensor keeps its own times, any may drop out or
be gated, and the same filter runs with no gyro. The angular acceleration walks, as briskly as the data show.

Error states, with `true attitude = estimate, turned by ANGLE in body axes`:

    ANGLE, RATE, ACCELERATION     always
    bias                          rate = (I - S) gyro - bias
    scale                         the entries of S that `scale_basis` picks
    misalignment                  the small turn that takes the magnetometer's vectors into body axes
    wander                        the reference field's error, in the outer frame and as a share of the field
    albedo                        of the Earth, for sun sensors
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, compiled
from analysis.filtering.kalman import (
    FilterLog,
    copy_matrix,
    innovation_variance,
    integrated_noise,
    predict,
    scalar_update,
)
from analysis.rotations import cross, cross_entry, turn_between, turn_by
from analysis.sightings import ALBEDO_WALK, Sightings, sighted, sighting_slopes, sighting_variance, unused_cost

ANGLE, RATE, ACCELERATION, KINEMATIC = 0, 3, 6, 9
GYRO, TRACKER, MAGNETOMETER = 0, 1, 2
ABSENT = -1

GATE_SIGMAS = 6.0
LOST_ROWS = 10
"""After this many attitudes in a row are gated, the filter believes the sensor and starts again."""

WANDER_TIME_S = 200.0


class Timeline(NamedTuple):
    """A row for each time at which some sensor has a sample; NaN for those that have none.

    plain_gyro: the gyro, held at its mean along any axis where it shows little but noise; S multiplies this.
    tracker: body-to-frame matrices. field_body, field_frame: measured and expected, as shares of a typical field.
    sighted: (n, 2), the first of each row's sightings and the one after its last.
    jerk: the density of white noise in the rate's second derivative, in rad2/s5, on the step into each row.
    """

    time_s: Floats
    gyro_rad_s: Floats
    plain_gyro_rad_s: Floats
    tracker: Floats
    field_body: Floats
    field_frame: Floats
    jerk: Floats
    sighted: Indices


class Tuning(NamedTuple):
    """Where each group of states begins, or ABSENT; and the noises.

    noise: (3, 3), one sigma by sensor and sensor axis. axes: (3, 3, 3), by sensor, those axes as rows in the body.
    prior_sigma: of every state at a start.
    """

    bias: int
    scale: int
    misalignment: int
    wander: int
    albedo: int
    sightings: Sightings
    scale_basis: Floats
    noise: Floats
    axes: Floats
    prior_sigma: Floats
    bias_walk: float


class Starts(NamedTuple):
    """For each row, the index of the guess from which the kinematic states start there, or ABSENT."""

    which: np.ndarray
    attitude: Floats
    rate_rad_s: Floats
    angle_sigma_rad: Floats


class Track(NamedTuple):
    """The filtered estimate at each row. `state` holds zero at ANGLE.

    innovation: (n, sensor, axis) in sigmas, NaN with no sample. cost: -2 log likelihood, gated rows at the gate.
    """

    attitude: Floats
    state: Floats
    innovation: Floats
    gated: np.ndarray
    relocked: np.ndarray
    sighting_innovation: Floats
    sighting_gated: np.ndarray
    cost: Floats


def run_filter(timeline: Timeline, tuning: Tuning, starts: Starts, constants: Floats, log: FilterLog) -> Track:
    """`constants` is the first guess of every state past the kinematic ones. A log with no rows is not written."""
    rows = len(timeline.time_s)
    state = np.r_[np.zeros(KINEMATIC), constants]
    track = Track(
        attitude=np.empty((rows, 3, 3)),
        state=np.empty((rows, len(state))),
        innovation=np.full((rows, 3, 3), np.nan),
        gated=np.zeros((rows, 3), bool),
        relocked=np.zeros(rows, bool),
        sighting_innovation=np.full(len(tuning.sightings.time_s), np.nan),
        sighting_gated=np.zeros(len(tuning.sightings.time_s), bool),
        cost=np.zeros(rows),
    )
    _run(timeline, tuning, starts, state, track, log)
    return track


@compiled
def _run(line: Timeline, tuning: Tuning, starts: Starts, state: Floats, track: Track, log: FilterLog) -> None:
    size = len(state)
    attitude, turn, chain, chain_noise = np.eye(3), np.eye(3), np.eye(3), np.eye(3)
    covariance, transition = np.zeros((size, size)), np.zeros((size, size))
    noise, scratch = np.zeros((size, size)), np.zeros((size, size))
    residual, slopes, work = np.zeros(3), np.zeros((3, size)), np.zeros((3, 3))
    correction, sensitivity, gain = np.zeros(size), np.zeros((3, size)), np.zeros(size)
    for i in range(size):
        covariance[i, i] = tuning.prior_sigma[i] ** 2
    rejected = 0
    for k in range(len(line.time_s)):
        step_s = line.time_s[k] - line.time_s[k - 1] if k else 0.0
        propagate(attitude, state, step_s, tuning, transition, turn)
        _process_noise(step_s, line.jerk[k], tuning, noise, chain, chain_noise)
        start = starts.which[k]
        if start != ABSENT:
            _restart(attitude, state, starts.attitude[start], starts.angle_sigma_rad[start], tuning, transition, noise)
            for i in range(3):
                state[RATE + i] = starts.rate_rad_s[start, i]
            rejected = 0
        elif rejected >= LOST_ROWS and not math.isnan(line.tracker[k, 0, 0]):
            _restart(attitude, state, line.tracker[k], 0.1, tuning, transition, noise)
            track.relocked[k], rejected = True, 0
        predict(covariance, transition, noise, scratch)
        if len(log.correction):
            copy_matrix(transition, log.transition[k])
            copy_matrix(covariance, log.predicted[k])

        correction[:] = 0.0
        for sensor in range(3):
            if not measure(sensor, k, line, tuning, attitude, state, residual, slopes, work):
                continue
            # Into the sensor's own axes, in which its noises are independent.
            worst = 0.0
            for i in range(3):
                work[0, i] = 0.0
                sensitivity[i] = 0.0
                for j in range(3):
                    work[0, i] += tuning.axes[sensor, i, j] * residual[j]
                    for m in range(size):
                        sensitivity[i, m] += tuning.axes[sensor, i, j] * slopes[j, m]
                work[1, i] = innovation_variance(covariance, sensitivity[i], tuning.noise[sensor, i] ** 2, gain)
                track.innovation[k, sensor, i] = _left(work[0, i], sensitivity[i], correction) / math.sqrt(work[1, i])
                worst = max(worst, abs(track.innovation[k, sensor, i]))
            # The gyro's spikes are already gone, and gating it would lose a real jolt for good.
            track.gated[k, sensor] = sensor != GYRO and not worst <= GATE_SIGMAS
            if sensor == TRACKER:
                rejected = rejected + 1 if track.gated[k, sensor] else 0
            for i in range(3):
                if track.gated[k, sensor]:
                    track.cost[k] += math.log(work[1, i]) + GATE_SIGMAS**2 / 3
                    continue
                left = _left(work[0, i], sensitivity[i], correction)
                total = scalar_update(correction, covariance, sensitivity[i], left, tuning.noise[sensor, i] ** 2, gain)
                track.innovation[k, sensor, i] = left / math.sqrt(total)
                track.cost[k] += math.log(total) + left**2 / total
        for index in range(line.sighted[k, 0], line.sighted[k, 1]):
            track.cost[k] += _take_sighting(
                index, tuning, attitude, state, correction, covariance, sensitivity[0], gain, track
            )

        turn_by(attitude, correction[0], correction[1], correction[2], turn)
        for i in range(size):
            state[i] += correction[i] if i >= RATE else 0.0
            track.state[k, i] = state[i]
        copy_matrix(attitude, track.attitude[k])
        if len(log.correction):
            copy_matrix(covariance, log.filtered[k])
            for i in range(size):
                log.correction[k, i] = correction[i]


@compiled
def _take_sighting(
    index: int,
    tuning: Tuning,
    attitude: Floats,
    state: Floats,
    correction: Floats,
    covariance: Floats,
    slopes: Floats,
    gain: Floats,
    track: Track,
) -> float:
    """Gives its -2 log likelihood."""
    seen = tuning.sightings
    direct, white = sighted(seen, index, attitude)
    slopes[:], reflected = 0.0, 0.0
    sighting_slopes(seen, index, attitude, slopes)
    if tuning.albedo != ABSENT:
        slopes[tuning.albedo], reflected = white, white * state[tuning.albedo]
    doubt = math.sqrt(abs(innovation_variance(covariance, slopes, 0.0, gain)))
    variance = sighting_variance(seen, index, direct, reflected, doubt)
    if variance == np.inf:
        return unused_cost(seen, index)
    left, total = _left(seen.value[index] - direct - reflected, slopes, correction), doubt**2 + variance
    track.sighting_innovation[index] = left / math.sqrt(total)
    if not left**2 <= GATE_SIGMAS**2 * total:
        track.sighting_gated[index] = True
        return math.log(total) + GATE_SIGMAS**2 / 3
    scalar_update(correction, covariance, slopes, left, variance, gain)
    return math.log(total) + left**2 / total


@compiled
def _left(residual: float, sensitivity: Floats, correction: Floats) -> float:
    for i in range(len(correction)):
        residual -= sensitivity[i] * correction[i]
    return residual


@compiled
def propagate(attitude: Floats, state: Floats, step_s: float, tuning: Tuning, transition: Floats, turn: Floats) -> None:
    """Move the estimate on by one step, and fill in the error states' transition matrix."""
    rate, acceleration = state[RATE : RATE + 3], state[ACCELERATION : ACCELERATION + 3]
    for i in range(3):  # Magnus's series, whose last term is the coning
        state[i] = step_s * (rate[i] + step_s * (acceleration[i] / 2 + step_s * cross(rate, acceleration, i) / 12))
    # In two halves, since errors made along the step are turned by about half of it.
    for _ in range(2):
        turn_by(attitude, state[0] / 2, state[1] / 2, state[2] / 2, turn)
    transition[:] = 0.0
    for i in range(len(state)):
        transition[i, i] = 1.0
    for i in range(3):
        for j in range(3):
            whole, half, none = 0.0, turn[j, i], 1.0 if i == j else 0.0
            for m in range(3):
                whole += turn[m, i] * turn[j, m]
            transition[ANGLE + i, ANGLE + j] = whole
            transition[ANGLE + i, RATE + j] = step_s * (whole + 4 * half + none) / 6  # Simpson's rule
            transition[ANGLE + i, ACCELERATION + j] = step_s**2 * (2 * half + none) / 6
        transition[RATE + i, ACCELERATION + i] = step_s
        state[ANGLE + i] = 0.0
        state[RATE + i] += step_s * state[ACCELERATION + i]
        if tuning.wander != ABSENT:
            transition[tuning.wander + i, tuning.wander + i] = math.exp(-step_s / WANDER_TIME_S)
            state[tuning.wander + i] *= math.exp(-step_s / WANDER_TIME_S)


@compiled
def _process_noise(step_s: float, jerk: float, tuning: Tuning, noise: Floats, chain: Floats, unit: Floats) -> None:
    noise[:] = 0.0
    integrated_noise(3, step_s, chain, unit)
    if tuning.albedo != ABSENT:
        noise[tuning.albedo, tuning.albedo] = ALBEDO_WALK**2 * step_s
    for axis in range(3):
        for i in range(3):
            for j in range(3):
                noise[3 * i + axis, 3 * j + axis] = jerk * unit[i, j]
        if tuning.bias != ABSENT:
            noise[tuning.bias + axis, tuning.bias + axis] = tuning.bias_walk**2 * step_s
        if tuning.wander != ABSENT:
            at = tuning.wander + axis
            noise[at, at] = tuning.prior_sigma[at] ** 2 * -math.expm1(-2 * step_s / WANDER_TIME_S)


@compiled
def _restart(
    attitude: Floats, state: Floats, guess: Floats, sigma_rad: float, tuning: Tuning, transition: Floats, noise: Floats
) -> None:
    """Cut the kinematic states off from the past. The sensors' constants carry on."""
    copy_matrix(guess, attitude)
    for i in range(KINEMATIC):
        transition[i] = 0.0
        noise[i] = 0.0
        noise[i, i] = (sigma_rad if i < RATE else tuning.prior_sigma[i]) ** 2
        if i >= ACCELERATION:
            state[i] = 0.0


@compiled
def measure(
    sensor: int,
    k: int,
    line: Timeline,
    tuning: Tuning,
    attitude: Floats,
    state: Floats,
    residual: Floats,
    slopes: Floats,
    work: Floats,
) -> bool:
    """Fill in a reading less its prediction, in body axes, and the prediction's slopes. False with no sample."""
    if math.isnan((line.gyro_rad_s[k, 0], line.tracker[k, 0, 0], line.field_body[k, 0])[sensor]):
        return False
    slopes[:] = 0.0
    if sensor == TRACKER:
        turn_between(attitude, line.tracker[k], residual)
        for i in range(3):
            slopes[i, ANGLE + i] = 1.0
    elif sensor == GYRO:
        for i in range(3):
            residual[i] = line.gyro_rad_s[k, i] - state[RATE + i] - state[tuning.bias + i]
            slopes[i, RATE + i] = slopes[i, tuning.bias + i] = 1.0
            for entry in range(tuning.scale_basis.shape[2]):
                for j in range(3):
                    slopes[i, tuning.scale + entry] += tuning.scale_basis[i, j, entry] * line.plain_gyro_rad_s[k, j]
                residual[i] -= slopes[i, tuning.scale + entry] * state[tuning.scale + entry]
    else:
        _measure_field(line.field_body[k], line.field_frame[k], tuning, attitude, state, residual, slopes, work)
    return True


@compiled
def _measure_field(
    measured: Floats,
    reference: Floats,
    tuning: Tuning,
    attitude: Floats,
    state: Floats,
    residual: Floats,
    slopes: Floats,
    work: Floats,
) -> None:
    sensor_to_frame = attitude.copy()
    if tuning.misalignment != ABSENT:
        at = tuning.misalignment
        turn_by(sensor_to_frame, state[at], state[at + 1], state[at + 2], work)
    else:
        turn_by(sensor_to_frame, 0.0, 0.0, 0.0, work)
    for i in range(3):  # first the prediction
        residual[i] = 0.0
        for j in range(3):
            wander = state[tuning.wander + j] if tuning.wander != ABSENT else 0.0
            residual[i] += sensor_to_frame[j, i] * (reference[j] + wander)
    for i in range(3):
        for j in range(3):
            for m in range(3):
                slopes[i, ANGLE + j] += cross_entry(residual, i, m) * work[j, m]
                if tuning.misalignment != ABSENT:
                    halfway = (work[j, m] + (1.0 if j == m else 0.0)) / 2
                    slopes[i, tuning.misalignment + j] += cross_entry(residual, i, m) * halfway
            if tuning.wander != ABSENT:
                slopes[i, tuning.wander + j] = sensor_to_frame[j, i]
    for i in range(3):
        residual[i] = measured[i] - residual[i]
