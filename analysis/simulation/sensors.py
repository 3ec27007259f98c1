"""What simulated sensors read, before their white noise. The equations are those of the shared models."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from analysis.arrays import Floats, length, unit
from analysis.models.fine_sun_sensor import SunAngles
from analysis.models.horizon_sensor import roll_and_pitch_rad
from analysis.models.regressors import with_terms
from analysis.models.sun_sensor import earth_shares, sun_shares
from analysis.models.triad import raw
from analysis.noises import correlated_noise

CLOUD_SIGMA, CLOUD_TIME_S = 0.3, 200.0
"""How much the logarithm of the albedo under a low orbit varies, and for how long it stays alike."""


@dataclass(frozen=True, eq=False)
class TriadErrors:
    """The true errors of a gyro or a magnetometer: its matrix, its bias at every row, and its terms by regressor."""

    matrix: Floats
    bias: Floats
    coefficients: Mapping[str, Floats]

    def reading(self, truth: Floats, signals: Mapping[str, Floats]) -> Floats:
        return raw(truth, self.matrix, with_terms(self.bias, self.coefficients, signals))


def cloud_factor(rng: Generator, time_s: Floats) -> Floats:
    """(n, 1): what the clouds multiply the mean albedo by."""
    return np.exp(correlated_noise(rng, time_s, CLOUD_SIGMA, CLOUD_TIME_S, 1))


def sun_cell_shares(
    light: Floats, position_m: Floats, normals: Floats, half_angle_rad: float, albedo: Floats
) -> Floats:
    """(n, cells): each cell's current, from the Sun and the Earth. All three vectors are in the same axes."""
    return sun_shares(light, normals, half_angle_rad) + albedo * earth_shares(position_m, light, unit(normals))


def sun_angles_rad(sun_sensor: Floats, convention: SunAngles) -> Floats:
    """(n, 2): the inverse of `sun_vectors`, for unit vectors. Tangents are NaN behind the sensor."""
    x, y, z = sun_sensor.T
    if convention == "tangents":
        return np.where(z[:, None] > 0, np.arctan2(sun_sensor[:, :2], z[:, None]), np.nan)
    return np.column_stack([np.arctan2(y, x), np.arcsin(z) if convention == "azimuth_elevation" else np.arccos(z)])


def horizon_angles_rad(nadir_sensor: Floats, half_angle_rad: float) -> Floats:
    """(n, 2): the roll and the pitch; NaN while the nadir is over `half_angle_rad` from the sensor's z axis."""
    is_in_view = nadir_sensor[:, 2] >= np.cos(half_angle_rad) * length(nadir_sensor)
    return np.where(is_in_view[:, None], roll_and_pitch_rad(nadir_sensor), np.nan)
