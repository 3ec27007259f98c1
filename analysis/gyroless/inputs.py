"""What the gyroless estimator is given, and the same on one timeline."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, Indices, as_floats, complete, length, rms, rows_of
from analysis.attitude.timeline import microseconds, sighted_at
from analysis.filtering.signal import white_noise
from analysis.sampling import SAME_TIME_S, typical_step_s
from analysis.sightings import HorizonSamples, Sightings, SunSamples, sightings_of

LONGEST_STEP_S = 120.0
"""After a longer one the filter starts afresh."""

FEWEST_ROWS = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class GyrolessSamples:
    """n rows, which must include the times of `sun` and `horizon`. Rows with no measurement carry the motion over gaps.

    field_frame_nT, position_frame_m: in one inertial frame. With no position there is no gravity gradient.
    field_body_nT: a calibrated magnetometer, NaN where it has no sample. `field_is_aligned` if it needs no turning.
    wheel_momentum_Nms: the wheels' sum, in body axes.
    torque_Nm, torquer_dipole_A_m2: commands, as means from each row to the next.
    torque_relative_sigma: of the torque delivered on each axis; its direction is taken to be off by half as much.
    """

    time_s: ArrayLike
    field_frame_nT: ArrayLike
    position_frame_m: ArrayLike | None = None
    field_body_nT: ArrayLike | None = None
    field_noise_nT: float | None = None
    field_is_aligned: bool = True
    sun: SunSamples | None = None
    horizon: HorizonSamples | None = None
    wheel_momentum_Nms: ArrayLike | None = None
    torque_Nm: ArrayLike | None = None
    torque_relative_sigma: float = 0.0
    torquer_dipole_A_m2: ArrayLike | None = None


class Timeline(NamedTuple):
    """In SI units. The commands hold over the step into each row. `sighted` (n, 2) bounds each row's sightings."""

    time_s: Floats
    field: Floats
    position: Floats
    wheels: Floats
    torque: Floats
    torquers: Floats
    field_body: Floats
    sighted: Indices


@dataclass(frozen=True, eq=False)
class Stretch:
    """`rows` are its places in the caller's arrays."""

    rows: Indices
    line: Timeline
    sightings: Sightings

    @property
    def is_driven(self) -> bool:
        return bool(self.line.torque.any() or self.line.torquers.any() or self.line.wheels.any())

    def take(self, rows: Indices) -> "Stretch":
        """The commands become their means over the longer steps."""
        line, time_s = self.line, self.line.time_s[rows]
        seen = self.sightings.take(np.flatnonzero(np.isin(microseconds(self.sightings.time_s), microseconds(time_s))))
        impulse = np.cumsum(np.hstack([line.torque, line.torquers]) * np.diff(line.time_s, prepend=0)[:, None], axis=0)
        means = np.vstack([np.zeros((1, 6)), np.diff(impulse[rows], axis=0) / np.diff(time_s)[:, None]])
        taken = rows_of(line, rows)._replace(
            torque=means[:, :3].copy(), torquers=means[:, 3:].copy(), sighted=sighted_at(time_s, seen)
        )
        return Stretch(self.rows[rows], taken, seen)

    def thinned(self, step_s: float) -> "Stretch":
        """For quick trials, unless it would blur commands."""
        return self if self.is_driven or step_s < 2 * typical_step_s(self.line.time_s) else self.spaced(step_s)

    def spaced(self, step_s: float) -> "Stretch":
        """The rows with the most measurements, about this far apart."""
        bins = (self.line.time_s - self.line.time_s[0] + SAME_TIME_S) // step_s
        richest = np.lexsort((-np.diff(self.line.sighted)[:, 0] - complete(self.line.field_body), bins))
        return self.take(np.union1d(richest[np.diff(bins[richest], prepend=-1) > 0][1:], [0]))


def stretches_of(samples: GyrolessSamples) -> list[Stretch]:
    """Each begins with a measurement."""
    time_s = as_floats(samples.time_s, "time_s", (-1,))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")

    def vectors(name: str, missing: float = 0.0) -> Floats:
        given = getattr(samples, name)
        return np.full((len(time_s), 3), missing) if given is None else as_floats(given, name, (len(time_s), 3))

    sightings = sightings_of(samples.sun, samples.horizon)
    if not np.isin(microseconds(sightings.time_s), microseconds(time_s)).all():
        raise ValueError("time_s must include the times of sun and horizon")
    known = [1e-9 * vectors("field_frame_nT"), vectors("position_frame_m"), vectors("wheel_momentum_Nms")]
    commands = [vectors("torque_Nm"), vectors("torquer_dipole_A_m2")]
    usable = np.flatnonzero(complete(np.hstack(known + commands)))
    line = Timeline(
        time_s=time_s,
        field=known[0],
        position=known[1],
        wheels=known[2],
        torque=np.nan_to_num(np.roll(commands[0], 1, axis=0)),
        torquers=np.nan_to_num(np.roll(commands[1], 1, axis=0)),
        field_body=1e-9 * vectors("field_body_nT", np.nan),
        sighted=sighted_at(time_s, sightings),
    )
    whole = Stretch(np.arange(len(time_s)), line, sightings)
    is_measured = complete(line.field_body) | (np.diff(line.sighted)[:, 0] > 0)
    # A command that is not known breaks the motion, however briefly.
    is_unknown = np.cumsum(~complete(np.hstack(commands)))[usable]
    breaks = (np.diff(time_s[usable]) > LONGEST_STEP_S) | (np.diff(is_unknown) > 0)
    pieces = (rows[np.cumsum(is_measured[rows]) > 0] for rows in np.split(usable, np.flatnonzero(breaks) + 1))
    return [whole.take(rows) for rows in pieces if is_measured[rows].sum() >= FEWEST_ROWS]


def field_noise_T(stretch: Stretch) -> float:
    """From the magnitude, which no turn changes."""
    line, seen = stretch.line, complete(stretch.line.field_body)
    excess_T = (length(line.field_body) - length(line.field))[seen, None]
    return max(float(white_noise(line.time_s[seen], excess_T)[0]) if seen.sum() > 5 else 0.0, 1e-6 * rms(line.field))
