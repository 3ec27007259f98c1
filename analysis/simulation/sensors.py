"""What sun and horizon sensors read, without noise."""

import numpy as np

from analysis.arrays import Floats, length, unit

ASTRONOMICAL_UNIT_M = 1.495978707e11


def sunlight(to_sun_m: Floats, sunlit: Floats) -> Floats:
    """Towards the Sun, and as long as the share of its light at 1 au that arrives."""
    return np.asarray(unit(to_sun_m) * (sunlit * (ASTRONOMICAL_UNIT_M / length(to_sun_m)) ** 2)[:, None])


def sun_shares(light: Floats, normals: Floats, half_angle_rad: float = np.pi / 2) -> Floats:
    """(n, cells): each cell's current as a share of that in full Sun at 1 au. Both vectors are in the same axes."""
    share = light @ unit(normals).T
    return np.where(share > np.cos(half_angle_rad) * length(light)[:, None], share, 0.0)


def roll_and_pitch_rad(nadir: Floats) -> Floats:
    """(n, 2), such that `nadir = (-sin pitch, sin roll cos pitch, cos roll cos pitch)` in the sensor's axes."""
    x, y, z = unit(nadir).T
    return np.column_stack([np.arctan2(y, z), -np.arcsin(x)])
