"""Putting the sensors on one timeline, and learning from each alone its noise and how briskly the body moves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Indices, as_floats, complete, length, rms
from analysis.attitude.layout import GYRO, MAGNETOMETER, TRACKER, Timeline
from analysis.attitude.sensors import AttitudeSamples, FieldSamples, GyroSamples
from analysis.filtering.signal import local_density, spikes, white_noise
from analysis.sampling import GAP_STEPS, hold, spaced, thinning_step_s, typical_step_s
from analysis.sightings import Sightings, sightings_of

LONG_GAP_S = 30.0
"""With neither gyro nor attitude sensor for this long, and for four usual steps, the filter starts afresh."""

JERK_MARGIN = 10.0
"""Real motion is not white jerk: a controller's jitter hides just under the noise. So smooth less than is likeliest.

Jitter that a gyro shows well above its noise needs no margin, which would only pad the bias's error bar.
"""

ACTIVE_SIGMAS = 50.0
FEWEST_ROWS, MOST_ROWS = 10, 200_000
LEAST_NOISE = 1e-9
"""Keeps the arithmetic sound on simulated data with no noise."""


@dataclass(frozen=True, eq=False)
class Prepared:
    """`starts` are the rows that begin each stretch between long gaps. `noise` and `axes` are as in `Tuning`."""

    timeline: Timeline
    sightings: Sightings
    starts: Indices
    noise: Floats
    axes: Floats
    typical_field_nT: float
    gyro_spikes: int
    thinned_s: float

    def has(self, sensor: int) -> bool:
        line = self.timeline
        return bool(complete((line.gyro_rad_s, line.tracker, line.field_body)[sensor]).any())


def microseconds(time_s: Floats) -> Indices:
    """Stamps this close are one row."""
    return np.rint(time_s * 1e6).astype(np.intp)


def sighted_at(time_s: Floats, sightings: Sightings) -> Indices:
    """(n, 2): the first of each row's sightings, and the one after its last."""
    own, rows = microseconds(sightings.time_s), microseconds(time_s)
    return np.column_stack([np.searchsorted(own, rows), np.searchsorted(own, rows, side="right")])


def prepare(
    gyro: GyroSamples | None,
    tracker: AttitudeSamples | None,
    field: FieldSamples | None,
    sightings: Sightings | None = None,
) -> Prepared | None:
    """None if no stretch has both a rate and a direction to go by."""
    gyro_s, rate = sound_rows(gyro.time_s, gyro.rate_body_rad_s, 3) if gyro else _nothing(3)
    tracker_s, xyzw = sound_rows(tracker.time_s, tracker.body_to_frame_xyzw, 4) if tracker else _nothing(4)
    field_s, field_nT = _nothing(6)
    if field:
        field_s, field_nT = sound_rows(field.time_s, np.hstack([field.field_body_nT, field.reference_frame_nT]), 6)
    sightings = sightings or sightings_of(None, None)
    sighted_s = np.unique(sightings.time_s)
    if thinned_s := thinning_step_s(MOST_ROWS, gyro_s, tracker_s, field_s, sighted_s):
        gyro_s, rate = _thinned(gyro_s, rate, thinned_s)
        tracker_s, xyzw = _thinned(tracker_s, xyzw, thinned_s)
        field_s, field_nT = _thinned(field_s, field_nT, thinned_s)
        sightings = sightings.take(np.flatnonzero(np.isin(sightings.time_s, sighted_s[spaced(sighted_s, thinned_s)])))
    time_s, starts = _stretches(gyro_s, tracker_s, np.r_[field_s, sightings.time_s])
    if len(time_s) == 0:
        return None

    noise, axes = np.ones((3, 3)), np.tile(np.eye(3), (3, 1, 1))
    jerk, spike, typical_nT = np.zeros(len(time_s)), np.zeros(len(gyro_s), bool), 1.0
    matrices = np.empty((0, 3, 3))
    if tracker and len(tracker_s):
        attitude, axes[TRACKER] = Rotation.from_quat(xyzw), _rows_in_body(tracker.sensor_to_body)
        turned_rad = np.cumsum(np.r_[np.zeros((1, 3)), (attitude[:-1].inv() * attitude[1:]).as_rotvec()], axis=0)
        noise[TRACKER], _, density = _study(tracker_s, turned_rad @ axes[TRACKER].T, tracker.noise_rad, 3)
        matrices, jerk = attitude.as_matrix(), np.exp(np.interp(time_s, tracker_s, np.log(density)))
    if gyro and len(gyro_s):
        axes[GYRO] = _rows_in_body(gyro.sensor_to_body)
        noise[GYRO], spike, density = _study(gyro_s, rate @ axes[GYRO].T, gyro.noise_rad_s, 2)
        by_gyro = np.exp(np.interp(time_s, gyro_s, np.log(density)))
        jerk = np.where(np.isfinite(hold(gyro_s, gyro_s, time_s)), by_gyro, np.maximum(jerk, by_gyro))
    if field and len(field_s):
        typical_nT = rms(length(field_nT[:, 3:]))
        excess_nT = length(field_nT[:, :3]) - length(field_nT[:, 3:])
        noise_nT = field.noise_nT or white_noise(field_s, excess_nT[:, None])[0]
        noise[MAGNETOMETER] = max(noise_nT / typical_nT, LEAST_NOISE)

    def spread(own_s: Floats, values: Floats) -> Floats:
        placed = np.full((len(time_s), *values.shape[1:]), np.nan)
        _, rows, own = np.intersect1d(microseconds(time_s), microseconds(own_s), return_indices=True)
        placed[rows] = values[own]
        return placed

    body, frame = (spread(field_s, part / typical_nT) for part in np.hsplit(field_nT, 2))
    gyro_s, rate = gyro_s[~spike], rate[~spike]
    plain = spread(gyro_s, _without_idle_axes(rate, noise[GYRO].max()))
    line = Timeline(
        time_s,
        spread(gyro_s, rate),
        plain,
        spread(tracker_s, matrices),
        body,
        frame,
        jerk,
        sighted_at(time_s, sightings),
    )
    return Prepared(line, sightings, starts, noise, axes, typical_nT, int(spike.sum()), thinned_s)


def sound_rows(time_s: ArrayLike, values: ArrayLike, width: int) -> tuple[Floats, Floats]:
    """The rows that hold only finite numbers; none, if they are too few to use."""
    time_s = as_floats(time_s, "time_s", (-1,))
    values = as_floats(values, "a sensor's values", (len(time_s), width))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")
    sound = complete(values)
    return (time_s[sound], values[sound]) if sound.sum() >= FEWEST_ROWS else _nothing(width)


def _thinned(time_s: Floats, values: Floats, step_s: float) -> tuple[Floats, Floats]:
    kept = spaced(time_s, step_s)
    return time_s[kept], values[kept]


def _without_idle_axes(rate_rad_s: Floats, noise_rad_s: float) -> Floats:
    """Along an axis where the rate hardly changes, a scale error would be fitted to shrink the gyro's noise."""
    if len(rate_rad_s) == 0:
        return rate_rad_s
    variances, axes = np.linalg.eigh(np.cov(rate_rad_s.T))
    active, mean = axes[:, variances > (ACTIVE_SIGMAS * noise_rad_s) ** 2], rate_rad_s.mean(axis=0)
    return np.asarray(mean + (rate_rad_s - mean) @ active @ active.T)


def _nothing(width: int) -> tuple[Floats, Floats]:
    return np.empty(0), np.empty((0, width))


def _rows_in_body(sensor_to_body: ArrayLike | None) -> Floats:
    return np.eye(3) if sensor_to_body is None else as_floats(sensor_to_body, "sensor_to_body", (3, 3)).T


def _study(time_s: Floats, values: Floats, stated: ArrayLike | None, order: int) -> tuple[Floats, np.ndarray, Floats]:
    """A sensor's noise, its spikes, and the jerk's density at each of its rows."""
    noise = white_noise(time_s, values) if stated is None else np.broadcast_to(np.asarray(stated, float), 3)
    noise = np.maximum(noise, LEAST_NOISE)
    spike = spikes(time_s, values, noise)
    density = local_density(time_s[~spike], values[~spike], noise, order)
    hidden = JERK_MARGIN * noise.min() ** 2 / typical_step_s(time_s) ** 3 if order == 2 else np.inf
    density = np.minimum(JERK_MARGIN * density, density + hidden)
    return noise, spike, np.exp(np.interp(time_s, time_s[~spike], np.log(density)))


def _stretches(gyro_s: Floats, tracker_s: Floats, field_s: Floats) -> tuple[Floats, Indices]:
    """The times to filter, and the rows at which the stretches begin."""
    carrier_us = np.union1d(microseconds(gyro_s), microseconds(tracker_s))
    direction_us = np.union1d(microseconds(tracker_s), microseconds(field_s))
    every_us = np.union1d(carrier_us, direction_us)
    step_s = min((typical_step_s(own) for own in (gyro_s, tracker_s) if len(own)), default=0.0)
    pieces = []
    for piece in np.split(
        carrier_us, np.flatnonzero(np.diff(carrier_us) > 1e6 * max(LONG_GAP_S, GAP_STEPS * step_s)) + 1
    ):
        if len(piece) >= FEWEST_ROWS and np.any((direction_us >= piece[0]) & (direction_us <= piece[-1])):
            pieces.append(every_us[(every_us >= piece[0]) & (every_us <= piece[-1])])
    starts = np.cumsum([0, *map(len, pieces)])[:-1]
    return np.concatenate([np.empty(0), *pieces]) / 1e6, starts
