"""Starting from nothing: first attitudes and a first inertia, each in closed form.

One direction leaves a rotation about itself open. Where that could matter, several distinct starts are given.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter, uniform_filter1d

from analysis.arrays import Floats, by_symmetric, length, rms, skew, symmetric, uniform_directions, unit
from analysis.estimation.motion import Trajectory
from analysis.estimation.problem import Estimate
from analysis.estimation.record import Record
from analysis.estimation.timeline import Inputs, interpolated
from analysis.models.parameters import prior_means
from analysis.rotations import integrated, inverse, rotated, rotation_vectors, transform
from analysis.sampling import hold

WAHBA_WINDOW_RAD = 0.4
"""The reference direction turns this far in one window: enough to show the rotation about it, before a gyro drifts."""
MOMENTUM_WINDOW_RAD = 4 * np.pi
"""As far as the field turns in an orbit, over which a fast spinner's momentum moves by degrees."""
DISTINCT_RAD = np.radians(20)
AMBIGUOUS_COST = 30.0
"""Two distinct solutions whose -2 log likelihoods are this close cannot be told apart."""
MIN_WINDOWS = 12


class Directions(NamedTuple):
    """Unit vectors that were measured in the body and are known in the frame, with their nodes."""

    nodes: np.ndarray
    body: Floats
    frame: Floats


def tracker_rates_rad_s(record: Record) -> Floats | None:
    """At each node, from the attitude sensor's increments."""
    if (tracker := record.sensors.get("attitude_sensor")) is None:
        return None
    step_s = np.diff(tracker.time_s)
    between = rotation_vectors(tracker.readings[:-1], tracker.readings[1:]) / step_s[:, None]
    between = median_filter(between, (3, 1), mode="nearest")
    return interpolated(record.timeline.time_s, tracker.time_s[:-1] + step_s / 2, between)


def measured_rates_rad_s(record: Record) -> Floats:
    """At each node: the gyro's, or wherever there is none the attitude sensor's. With neither they are zero."""
    time_s, by_tracker = record.timeline.time_s, tracker_rates_rad_s(record)
    if (gyro := record.sensors.get("gyro")) is None:
        return np.zeros((len(time_s), 3)) if by_tracker is None else by_tracker
    rate = interpolated(time_s, gyro.time_s, gyro.readings)
    return (
        rate
        if by_tracker is None
        else np.where(np.isnan(hold(gyro.time_s, gyro.time_s, time_s))[:, None], by_tracker, rate)
    )


def direction_rate_rad_s(record: Record) -> float:
    """How fast the measured directions usually move in the body, which the body's rate is no less than."""
    time_s = record.timeline.time_s
    pairs = [pair for pair in _directions(record) if len(pair.nodes) > 1]
    steps = ((length(np.diff(pair.body, axis=0)), np.diff(time_s[pair.nodes])) for pair in pairs)
    return min(
        (float(np.nanmedian(chord / np.maximum(step_s, record.timeline.step_s))) for chord, step_s in steps),
        default=0.0,
    )


def start_from_rates(record: Record) -> Estimate:
    """The rates' integral, put on the attitude sensor's nearest row if there is one."""
    time_s, rate, bias = record.timeline.time_s, measured_rates_rad_s(record), np.zeros(3)
    if (tracker := record.sensors.get("attitude_sensor")) is None:
        return _estimate(record, _integral(time_s, rate), rate, bias)
    nodes, offset_s, _ = record.timeline.nearest(tracker.time_s)
    if "gyro" in record.sensors:
        between = rotation_vectors(tracker.readings[:-1], tracker.readings[1:]) / np.diff(tracker.time_s)[:, None]
        bias = np.median((rate[nodes[1:]] + rate[nodes[:-1]]) / 2 - between, axis=0)
    relative = _integral(time_s, rate - bias)
    anchors = rotated(tracker.readings, -offset_s[:, None] * rate[nodes]) @ inverse(relative[nodes])
    nearest = np.searchsorted((tracker.time_s[1:] + tracker.time_s[:-1]) / 2, time_s)
    return _estimate(record, anchors[nearest] @ relative, rate - bias, bias)


def wahba_starts(record: Record) -> list[Estimate]:
    """For one arc: the gyro's integral, fitted to the directions over a sliding window. The last start is the first,
    half a turn about the main direction.
    """
    time_s, rate, pairs = record.timeline.time_s, measured_rates_rad_s(record), _directions(record)
    turning_rad = length(np.diff(pairs[0].frame, axis=0)).sum() + 1e-9
    window = int(np.clip(WAHBA_WINDOW_RAD / turning_rad * len(time_s), 10, len(time_s)))
    starts: list[tuple[float, Estimate]] = []
    for bias in (_bias_from_direction(time_s, rate, pairs[0]), np.zeros(3)):
        relative, profile = _integral(time_s, rate - bias), np.zeros((len(time_s), 3, 3))
        for pair in pairs:
            np.add.at(profile, pair.nodes, pair.frame[:, :, None] * transform(relative[pair.nodes], pair.body)[:, None])
        is_seen = np.flatnonzero(profile.any(axis=(1, 2)))
        smooth = uniform_filter1d(uniform_filter1d(profile[is_seen], window, axis=0), window // 2, axis=0)
        attitude = _nearest_rotations(smooth)[
            np.searchsorted(is_seen, np.arange(len(time_s))).clip(0, len(is_seen) - 1)
        ]
        attitude = attitude @ relative
        misfit = float(np.median(length(transform(attitude[pairs[0].nodes], pairs[0].body) - pairs[0].frame)))
        starts.append((misfit, _estimate(record, attitude, rate - bias, bias)))
    (least, best), (misfit, other) = sorted(starts, key=lambda start: start[0])
    axis = unit(
        interpolated(
            time_s, time_s[pairs[0].nodes], transform(inverse(best.trajectory.attitude[pairs[0].nodes]), pairs[0].frame)
        )
    )
    flipped = Estimate(
        best.values, Trajectory(rotated(best.trajectory.attitude, np.pi * axis), best.trajectory.vectors)
    )
    return [best, *([other] if misfit < 5 * least and apart_rad(best, other) > DISTINCT_RAD else []), flipped]


def momentum_starts(record: Record, inertia: Floats) -> list[Estimate]:
    """For one arc of a fast tumble, whose momentum hardly moves in space. Its angle to the field shows where it lies.

    The field keeps near one plane, so the momentum's mirror image in that plane is a second start.
    """
    time_s, rate, pair = record.timeline.time_s, measured_rates_rad_s(record), _directions(record)[0]
    momentum, candidates = unit(rate @ inertia)[pair.nodes], uniform_directions(4000)
    cosine, turned_rad = np.sum(momentum * pair.body, axis=1), np.r_[0, np.cumsum(length(np.diff(pair.frame, axis=0)))]
    in_frame = np.empty((2, len(cosine), 3))
    for rows in np.array_split(np.arange(len(cosine)), max(round(turned_rad[-1] / MOMENTUM_WINDOW_RAD), 1)):
        frame = pair.frame[rows]
        misfit = np.sum(candidates @ (frame.T @ frame) * candidates, axis=1) - 2 * candidates @ (cosine[rows] @ frame)
        best, normal = candidates[misfit.argmin()], np.linalg.eigh(frame.T @ frame)[1][:, 0]
        in_frame[:, rows] = np.array([best, best - 2 * normal * (normal @ best)])[:, None]
    starts = []
    for axis in in_frame:
        profile = axis[:, :, None] * momentum[:, None] + pair.frame[:, :, None] * pair.body[:, None]
        # Where the two are nearly parallel this says little, and the neighbours' attitudes are carried over.
        is_sharp = np.abs(cosine) <= max(np.cos(0.3), np.quantile(np.abs(cosine), 0.2))
        nodes, relative = pair.nodes[is_sharp], _integral(time_s, rate)
        anchors = _nearest_rotations(profile[is_sharp]) @ inverse(relative[nodes])
        nearest = np.searchsorted((time_s[nodes[1:]] + time_s[nodes[:-1]]) / 2, time_s)
        starts.append(_estimate(record, anchors[nearest] @ relative, rate, np.zeros(3)))
    return starts


def apart_rad(first: Estimate, second: Estimate) -> float:
    """The angle between two histories that a fifth of their nodes exceed."""
    return float(np.quantile(length(rotation_vectors(first.trajectory.attitude, second.trajectory.attitude)), 0.8))


def momentum_balance(record: Record, rate_rad_s: Floats, inputs: Inputs) -> Floats:
    """(n, 3, 7): Euler's equation integrated along each arc. With no other torque, its product with the inertia's six
    entries and a one stays constant.
    """
    time_s = record.timeline.time_s
    wheels = interpolated(time_s, record.wheels.time_s, record.wheels.values) if record.wheels else 0 * rate_rad_s
    command = inputs.means.get("torque_command", np.zeros((len(time_s) - 1, 3))) * (record.wheels is None)
    balance = np.dstack([by_symmetric(rate_rad_s), wheels])
    for arc in record.timeline.arcs:
        balance[arc] += CubicSpline(time_s[arc], skew(rate_rad_s[arc]) @ balance[arc]).antiderivative()(time_s[arc])
    balance[1:, :, -1] -= np.cumsum(command * np.diff(time_s)[:, None], axis=0)
    return balance


def least_squares_inertia(record: Record, rate_rad_s: Floats, inputs: Inputs) -> tuple[Floats, float]:
    """From the balance of momentum between windows of nodes, and the share of that balance which it leaves.

    The windows' length is whichever leaves least, so the band comes from the motion and not from the sample rate.
    With no wheels or commands, the trace is one.
    """
    balance, time_s = momentum_balance(record, rate_rad_s, inputs), record.timeline.time_s
    columns, is_driven = [balance[arc] for arc in record.timeline.arcs], balance[:, :, -1].any()
    best = (np.eye(3) / 3, np.inf)
    for nodes in 2 ** np.arange(int(np.log2(max(len(time_s) / MIN_WINDOWS, 1))) + 1):
        means = [each[: len(each) // nodes * nodes].reshape(-1, nodes, 3, 7).mean(axis=1) for each in columns]
        changes = np.concatenate([np.diff(each, axis=0) for each in means])
        if len(changes) < MIN_WINDOWS / 2:
            break
        changes = (changes - changes.mean(axis=0)).reshape(-1, 7)  # a constant torque is no evidence
        if not is_driven:  # the entries that keep the trace, against a sphere
            changes = changes[:, :6] @ _KEEPING_TRACE
        weight = np.ones(len(changes))
        for _ in range(3):
            entries = -np.linalg.lstsq(changes[:, :-1] * weight[:, None], changes[:, -1] * weight)[0]
            left = np.abs(changes[:, :-1] @ entries + changes[:, -1])
            weight = np.minimum(np.quantile(left, 0.95) / (left + 1e-300), 1.0)
        unexplained = rms(left * weight) / max(rms(changes[:, -1] * weight), 1e-300) * (1 + 6 / len(changes)) ** 2
        if unexplained < best[1] and changes[:, -1].any():
            best = symmetric(entries if is_driven else _KEEPING_TRACE @ np.r_[entries, 1.0]), unexplained
    return best


_KEEPING_TRACE = np.column_stack(
    [[1, 0, -1, 0, 0, 0], [0, 1, -1, 0, 0, 0], *np.eye(6)[3:], np.r_[np.ones(3) / 3, 0, 0, 0]]
)


def _estimate(record: Record, attitude: Floats, rate_rad_s: Floats, gyro_bias_rad_s: Floats) -> Estimate:
    vectors = {"rate": rate_rad_s, "acceleration": np.gradient(rate_rad_s, record.timeline.time_s, axis=0)}
    return Estimate({"gyro.bias": gyro_bias_rad_s}, Trajectory(attitude, vectors))


def _directions(record: Record) -> list[Directions]:
    """The sensor with the most rows first."""
    pairs = []
    for sensor in record.sensors.values():
        found = sensor.model.direction(prior_means(*sensor.model.parameters), sensor.readings, sensor.surroundings)
        if found:
            pairs.append(Directions(record.timeline.nearest(sensor.time_s)[0], *map(unit, found)))
    return sorted(pairs, key=lambda pair: -len(pair.nodes))


def _bias_from_direction(time_s: Floats, rate_rad_s: Floats, pair: Directions) -> Floats:
    """A direction that is nearly fixed in space moves in the body against the true rate."""
    relative, step_s = _integral(time_s, rate_rad_s)[pair.nodes], np.diff(time_s[pair.nodes])
    is_near = step_s <= 2 * np.median(step_s)
    moved = pair.body[1:] - transform(inverse(relative[1:]) @ relative[:-1], pair.body[:-1])
    design = -skew(pair.body[1:] + pair.body[:-1]) / 2 * step_s[:, None, None]
    return np.asarray(np.linalg.lstsq(design[is_near].reshape(-1, 3), moved[is_near].ravel(), rcond=0.05)[0], float)


def _integral(time_s: Floats, rate_rad_s: Floats) -> Floats:
    step_s = np.diff(time_s)[:, None]
    coning = np.cross(rate_rad_s[:-1], rate_rad_s[1:]) * step_s / 12
    return integrated(step_s * ((rate_rad_s[1:] + rate_rad_s[:-1]) / 2 + coning))


def _nearest_rotations(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return np.asarray(left @ right)
