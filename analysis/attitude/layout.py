"""What the compiled filter of `mekf` reads and writes."""

from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices
from analysis.sightings import Sightings

ANGLE, RATE, ACCELERATION, KINEMATIC = 0, 3, 6, 9
GYRO, TRACKER, MAGNETOMETER = 0, 1, 2
ABSENT = -1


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

    @classmethod
    def blank(cls, rows: int, states: int, sightings: int) -> "Track":
        return cls(
            attitude=np.empty((rows, 3, 3)),
            state=np.empty((rows, states)),
            innovation=np.full((rows, 3, 3), np.nan),
            gated=np.zeros((rows, 3), bool),
            relocked=np.zeros(rows, bool),
            sighting_innovation=np.full(sightings, np.nan),
            sighting_gated=np.zeros(sightings, bool),
            cost=np.zeros(rows),
        )


class Memory(NamedTuple):
    """All that the filter carries from one row to the next. `rejected` (1,) counts the attitudes gated in a row."""

    attitude: Floats
    state: Floats
    covariance: Floats
    rejected: Indices
