"""The Sun's position and the Earth's shadow."""

import erfa
import numpy as np

from analysis.arrays import Floats, Times, length, seconds_since, unit
from analysis.environment.frames import EARTH_RADIUS_M
from analysis.environment.timescales import hours_of, julian_tt

SUN_RADIUS_M = 6.957e8


def sun_gcrs_m(time: Times) -> Floats:
    """The Sun's apparent position from the Earth's centre, (n, 3)."""
    hours, hour = hours_of(time)
    earth, _ = erfa.epv00(*julian_tt(hours))
    light_time_days = length(earth["p"]) / erfa.DC
    days = (seconds_since(time, hours[0]) - seconds_since(hours, hours[0])[hour]) / erfa.DAYSEC - light_time_days[hour]
    return np.asarray(-(earth["p"][hour] + earth["v"][hour] * days[:, None]) * erfa.DAU)


def illumination(position_m: Floats, sun_m: Floats) -> Floats:
    """The share of the Sun's disc that a spherical Earth leaves in view: 0 in the umbra, 1 in full sunlight."""
    to_sun_m = sun_m - position_m
    sun_rad = np.arcsin(SUN_RADIUS_M / length(to_sun_m))
    earth_rad = np.arcsin(np.minimum(EARTH_RADIUS_M / length(position_m), 1.0))
    apart_rad = np.arccos(np.clip(np.sum(unit(to_sun_m) * unit(-position_m), axis=1), -1, 1))
    # Beside the Sun's small disc the Earth's limb is a straight edge, `depth` solar radii past its centre.
    depth = np.clip((earth_rad - apart_rad) / sun_rad, -1, 1)
    return np.asarray((np.arccos(depth) - depth * np.sqrt(1 - depth**2)) / np.pi)
