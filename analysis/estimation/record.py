"""A record ready to be fitted: each sensor's measurements, on one timeline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, as_floats
from analysis.estimation.averaging import Windows
from analysis.estimation.observations import Observations
from analysis.estimation.problem import MeasurementSet
from analysis.estimation.timeline import MIN_ARC_ROWS, Timeline
from analysis.filtering.signal import white_noise
from analysis.models.base import SensorModel, Surroundings

MIN_RELATIVE_NOISE = 1e-7
"""Keeps the arithmetic sound on simulated data with no noise."""


class Rows(NamedTuple):
    """One sensor's sound rows. `weight` is how many of those logged went into each, and `logged` has them."""

    time_s: Floats
    values: Floats
    surroundings: Surroundings
    weight: Floats
    logged: "Rows | None" = None

    def take(self, rows: np.ndarray) -> "Rows":
        picked = self.surroundings.mapped(lambda values: values[rows])
        return Rows(self.time_s[rows], self.values[rows], picked, self.weight[rows], self.logged)

    def averaged(self, length_s: float, origin_s: float) -> "Rows":
        windows = Windows.of(self.time_s, length_s, origin_s)
        return Rows(
            windows.time_s,
            windows.mean(self.values),
            self.surroundings.mapped(windows.mean),
            windows.count.astype(float),
            self,
        )

    def noise(self, stated: ArrayLike | None, signal: Callable[["Rows"], Floats], size: float) -> Floats:
        """(n, m). Unless it is stated, it is how far `signal` strays from a smooth curve in the rows as logged."""
        logged = signal(self.logged or self)
        each = white_noise((self.logged or self).time_s, logged) if stated is None else np.asarray(stated)
        each = np.maximum(np.broadcast_to(each, logged.shape[1]), MIN_RELATIVE_NOISE * size + 1e-300)
        return np.asarray(each / np.sqrt(self.weight)[:, None])


def as_logged(rows: Rows) -> Floats:
    return rows.values


def measurements_of(model: SensorModel, rows: Rows, noise: Floats, axes: Floats | None = None) -> MeasurementSet:
    return MeasurementSet(
        model=model,
        time_s=rows.time_s,
        readings=rows.values,
        surroundings=rows.surroundings,
        noise=noise,
        axes=axes,
        rows_averaged=float(np.median(rows.weight)),
    )


def sensor_axes(sensor_to_body: ArrayLike | None) -> Floats:
    """As rows, in body axes."""
    return np.eye(3) if sensor_to_body is None else as_floats(sensor_to_body, "sensor_to_body", (3, 3)).T


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """`sensors` begins with the main one, whose clock the others' delays are counted from.

    wheels: their rows, if their speeds change. idle_wheels: otherwise, their mean momentum.
    screened: by sensor, the times of rows that were left out as wild. lasting_jumps_s: of the attitude sensor.
    """

    observations: Observations
    timeline: Timeline
    sensors: Mapping[str, MeasurementSet]
    wheels: Rows | None
    idle_wheels: Floats
    window_s: float
    rate_rad_s: float
    screened: Mapping[str, Floats]
    lasting_jumps_s: Floats

    @property
    def has_rate(self) -> bool:
        return bool(self.sensors.keys() & {"gyro", "attitude_sensor"})

    @property
    def has_direction(self) -> bool:
        return bool(self.sensors.keys() - self.observations.gyros.keys())

    @cached_property
    def rate_scale_rad_s(self) -> float:
        """A rate that is large for this record, even if the body is at rest."""
        return self.rate_rad_s + 0.002 / self.timeline.step_s

    @property
    def pointing_time_s(self) -> float:
        """How long an error lasts that depends on where a sensor points: until the body has rotated a fair way."""
        return float(np.clip(1 / self.rate_scale_rad_s, 5 * self.timeline.step_s, self.timeline.duration_s / 20))

    def notes(self) -> list[str]:
        note = f"Rows are averaged over {self.window_s:.3g} s before the fit, so all of them count."
        return [note] if self.window_s else []

    def within(self, arc: slice) -> "Record":
        """With only this arc's nodes and rows. Sensors with none there are left out."""
        timeline = self.timeline.take(arc)
        sensors = {name: each.take(timeline.nearest(each.time_s)[2]) for name, each in self.sensors.items()}
        wheels = self.wheels.take(timeline.nearest(self.wheels.time_s)[2]) if self.wheels else None
        return replace(
            self,
            timeline=timeline,
            sensors={name: each for name, each in sensors.items() if len(each.time_s)},
            wheels=wheels if wheels and len(wheels.time_s) >= MIN_ARC_ROWS else None,
        )
