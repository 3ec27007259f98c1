"""What the dipole estimator is given, and the rows of it that can be used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, Indices, Mask, as_floats, complete, relative_entries, rms
from analysis.filtering.signal import off_curve, spikes, white_noise
from analysis.rotations import as_matrices, inverse, turn
from analysis.sampling import follow_smooth, gap_starts, is_switch, spaced, thinning_step_s

FEWEST_ROWS, MOST_ROWS = 100, 50_000
SHORTEST_STRETCH = 5
LEAST_RATE_NOISE = 1e-10
"""Keeps the arithmetic sound on simulated data with no noise."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RigidBody:
    """The inertia about the centre of mass, wheels included, with one sigma as a share of it.

    The sigma is taken to hold for the overall scale and, besides that, for each entry. A covariance of the nine
    entries, by rows, replaces it.
    """

    inertia_kg_m2: ArrayLike
    inertia_relative_sigma: float
    wheel_inertia_relative_sigma: float = 0.0
    inertia_covariance: ArrayLike | None = None

    def spread(self) -> tuple[Floats, Floats]:
        """The sigmas of the scale and of six independent changes of shape; and those, as columns of entries' shares."""
        if self.inertia_covariance is None:
            return np.full(7, self.inertia_relative_sigma), np.eye(6)
        inertia = np.asarray(self.inertia_kg_m2, float)
        to_shares = relative_entries(inertia)
        to_scale = to_shares[:3].mean(axis=0)
        to_shape = to_shares - np.outer(to_shares @ inertia.ravel(), to_scale)
        covariance = as_floats(self.inertia_covariance, "inertia_covariance", (9, 9))
        variances, mixes = np.linalg.eigh(to_shape @ covariance @ to_shape.T)
        return np.sqrt(np.abs(np.r_[to_scale @ covariance @ to_scale, variances])), mixes


@dataclass(frozen=True, eq=False, kw_only=True)
class MotionSamples:
    """n rows of motion and surroundings. A row with any NaN is passed over.

    gyro_rad_s: the gyro in body axes, corrected but not smoothed; `gyro_bias_sigma_rad_s` is what may be left in it.
    body_to_frame_xyzw: the attitude. field_frame_nT, position_frame_m: in that inertial frame; no position means
        no gravity gradient.
    wheel_momentum_Nms: the wheels' sum, in body axes.
    torquer_dipole_A_m2: the mean commanded dipole from each row to the next.
    regressors: logged quantities that may add to the dipole. One with two levels holds from its row to the next.
    field_wander_nT: the size, on each axis, of the field's error that changes over minutes; 30 for IGRF in low orbit.
    attitude_bias_sigma_rad: of a constant error in the attitude, about each body axis.
    """

    time_s: ArrayLike
    gyro_rad_s: ArrayLike
    body_to_frame_xyzw: ArrayLike
    field_frame_nT: ArrayLike
    position_frame_m: ArrayLike | None = None
    wheel_momentum_Nms: ArrayLike | None = None
    torquer_dipole_A_m2: ArrayLike | None = None
    regressors: Mapping[str, ArrayLike] = field(default_factory=dict)
    gyro_bias_sigma_rad_s: float = 0.0
    field_wander_nT: float = 0.0
    attitude_bias_sigma_rad: ArrayLike = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The usable rows, in body axes and SI units. `rows` gives their places in the caller's arrays.

    Arrays named `fine` have 2n - 1 rows: also one midway between each two. Those named `over_step` hold the mean over
    the step into each row.
    """

    rows: Indices
    time_s: Floats
    restart: Mask
    gyro: Floats
    body_to_frame: Floats
    fine_wheels: Floats
    fine_field: Floats
    fine_position: Floats | None
    torquers_over_step: Floats
    regressors: dict[str, Floats]
    regressors_over_step: dict[str, Floats]
    momentum_noise: Floats
    thinned_s: float

    @cached_property
    def step_s(self) -> Floats:
        """Into each row; zero at a restart."""
        return np.where(self.restart, 0.0, np.diff(self.time_s, prepend=self.time_s[0]))

    @cached_property
    def typical_field_T(self) -> float:
        return rms(self.fine_field) * 3**0.5


def usable_record(samples: MotionSamples, inertia_kg_m2: Floats) -> Record | None:
    """None if too few rows are whole."""
    time_s = as_floats(samples.time_s, "time_s", (-1,))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")

    def vectors(name: str, width: int = 3) -> Floats:
        given = getattr(samples, name)
        return np.zeros((len(time_s), width)) if given is None else as_floats(given, name, (len(time_s), width))

    gyro, xyzw, wheels = vectors("gyro_rad_s"), vectors("body_to_frame_xyzw", 4), vectors("wheel_momentum_Nms")
    field_T, position_m = 1e-9 * vectors("field_frame_nT"), vectors("position_frame_m")
    torquers = vectors("torquer_dipole_A_m2")
    regressors = {name: as_floats(values, name, (len(time_s),)) for name, values in samples.regressors.items()}
    rows = np.flatnonzero(
        np.all([*map(complete, (gyro, xyzw, wheels, field_T, position_m, torquers, *regressors.values()))], axis=0)
    )
    if len(rows) < FEWEST_ROWS:
        return None
    thinned_s = thinning_step_s(MOST_ROWS, time_s[rows])
    rows = rows[spaced(time_s[rows], thinned_s)]
    # The total momentum is smooth however hard the wheels work, so its own samples show its noise and its spikes.
    momentum = gyro @ inertia_kg_m2 + wheels
    least_Nms = LEAST_RATE_NOISE * np.trace(inertia_kg_m2)
    rows = rows[~spikes(time_s[rows], momentum[rows], np.maximum(white_noise(time_s[rows], momentum[rows]), least_Nms))]
    stretches = [s for s in np.split(rows, gap_starts(time_s[rows]) + 1) if len(s) >= SHORTEST_STRETCH]
    if sum(map(len, stretches)) < FEWEST_ROWS:
        return None
    rows = np.concatenate(stretches)
    restart = np.isin(rows, [stretch[0] for stretch in stretches])
    kept_s, body_to_frame = time_s[rows], as_matrices(xyzw[rows])

    def fine(values: Floats, smooth: bool = True) -> Floats:
        middle = (values[1:] + values[:-1]) / 2
        if smooth:
            curved = follow_smooth(kept_s, values, (kept_s[1:] + kept_s[:-1]) / 2)
            middle = np.where(np.isnan(curved), middle, curved)
        return np.insert(values, np.arange(1, len(values)), middle, axis=0)

    def over_step(from_each_row: Floats) -> Floats:
        """By the running integral, so that a switch at a row that was passed over still counts."""
        known = np.nan_to_num(from_each_row[:-1]).reshape(len(time_s) - 1, -1)
        integral = np.cumsum(np.vstack([0 * known[:1], known * np.diff(time_s)[:, None]]), axis=0)[rows]
        weight_s = np.cumsum(np.r_[0.0, complete(from_each_row[:-1]) * np.diff(time_s)])[rows]
        means = np.diff(integral, axis=0) / np.diff(weight_s)[:, None]
        return np.asarray(np.vstack([means[:1], means]).reshape(len(rows), *from_each_row.shape[1:]))

    def from_each_row(values: Floats) -> Floats:
        following = np.r_[values[1:], np.nan]
        return values if is_switch(values) else np.where(np.isnan(following), values, (values + following) / 2)

    return Record(
        rows=rows,
        time_s=kept_s,
        restart=restart,
        gyro=gyro[rows],
        body_to_frame=body_to_frame,
        fine_wheels=fine(wheels[rows], smooth=False),  # a held motor torque makes straight lines
        fine_field=fine(turn(inverse(body_to_frame), field_T[rows])),
        fine_position=None
        if samples.position_frame_m is None
        else fine(turn(inverse(body_to_frame), position_m[rows])),
        torquers_over_step=over_step(torquers),
        regressors={name: values[rows] for name, values in regressors.items()},
        regressors_over_step={name: over_step(from_each_row(values)) for name, values in regressors.items()},
        momentum_noise=_covariance(off_curve(kept_s, momentum[rows])) + least_Nms**2 * np.eye(3),
        thinned_s=thinned_s,
    )


def _covariance(noise: Floats) -> Floats:
    """Without the few largest rows, which are corners in the motion."""
    size = np.abs(noise / np.maximum(noise.std(axis=0), np.finfo(float).tiny)).max(axis=1)
    return np.cov(noise[size <= max(4.0, np.median(size))].T)
