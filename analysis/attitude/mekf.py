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

import numpy as np

from analysis.arrays import Floats, compiled, in_place
from analysis.attitude.layout import (
    ABSENT,
    ACCELERATION,
    ANGLE,
    GYRO,
    KINEMATIC,
    RATE,
    TRACKER,
    Memory,
    Starts,
    Timeline,
    Track,
    Tuning,
)
from analysis.filtering.kalman import (
    FilterLog,
    copy_matrix,
    innovation_variance,
    integrated_noise,
    predict,
    scalar_update,
)
from analysis.rotations import cross, cross_entry, turn_between, turn_by
from analysis.sightings import ALBEDO_WALK, sighted, sighting_slopes, sighting_variance, unused_cost

GATE_SIGMAS = 6.0
LOST_ROWS = 10
"""After this many attitudes in a row are gated, the filter believes the sensor and starts again."""

WANDER_TIME_S = 200.0


@compiled
def run_rows(
    first: int, end: int, line: Timeline, tuning: Tuning, starts: Starts, memory: Memory, track: Track, log: FilterLog
) -> None:
    """Filter these rows, on from `memory`. The log starts at `first`; one with no rows is not written."""
    attitude, state, covariance, rejected = memory.attitude, memory.state, memory.covariance, memory.rejected[0]
    size = len(state)
    turn, chain, chain_noise, transition = np.eye(3), np.eye(3), np.eye(3), np.zeros((size, size))
    noise, scratch = np.zeros((size, size)), np.zeros((size, size))
    residual, slopes, work = np.zeros(3), np.zeros((3, size)), np.zeros((6, 3))
    correction, sensitivity, gain = np.zeros(size), np.zeros((3, size)), np.zeros(size)
    for k in range(first, end):
        track.cost[k] = 0.0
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
            copy_matrix(transition, log.transition[k - first])
            copy_matrix(covariance, log.predicted[k - first])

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
            copy_matrix(covariance, log.filtered[k - first])
            for i in range(size):
                log.correction[k - first, i] = correction[i]
    memory.rejected[0] = rejected


@in_place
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


@in_place
def _left(residual: float, sensitivity: Floats, correction: Floats) -> float:
    for i in range(len(correction)):
        residual -= sensitivity[i] * correction[i]
    return residual


@in_place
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


@in_place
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


@in_place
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


@in_place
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
    """Fill in a reading less its prediction, in body axes, and the prediction's slopes. False with no sample.

    `work` is a (6, 3) buffer.
    """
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


@in_place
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
    sensor_to_frame, work = work[3:], work[:3]
    copy_matrix(attitude, sensor_to_frame)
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
