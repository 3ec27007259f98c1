"""Earth-centred frames and coordinates. Polar motion (15 m) and UT1 - UTC (up to 450 m) are left out."""

from typing import Literal

import erfa
import numpy as np

from analysis.arrays import Floats, Times, length, unit
from analysis.environment.timescales import hours_of, julian_tt, julian_utc
from analysis.rotations import about_z, inverse, transform

EarthFrame = Literal["gcrs", "teme", "itrs"]
AnyFrame = EarthFrame | Literal["lab", "orbit"]
WGS84 = 1
EARTH_RADIUS_M = 6_378_137.0
EARTH_GM_M3_S2 = 3.986004418e14


def to_itrs(frame: EarthFrame, time: Times) -> Floats:
    """Matrices (n, 3, 3) from `frame` into the Earth-fixed frame."""
    if frame == "itrs":
        return np.broadcast_to(np.eye(3), (len(time), 3, 3))
    if frame == "teme":
        return about_z(-erfa.gmst82(*julian_utc(time)))
    hours, hour = hours_of(time)
    return np.asarray(about_z(-erfa.era00(*julian_utc(time))) @ erfa.c2i06a(*julian_tt(hours))[hour])


def convert(vectors: Floats, time: Times, source: EarthFrame, target: EarthFrame) -> Floats:
    """The same vectors in another frame's axes. Not for velocities to or from ITRS, which also gain a term."""
    if source == target:
        return vectors
    return transform(inverse(to_itrs(target, time)), transform(to_itrs(source, time), vectors))


def orbit_to_inertial(position: Floats, velocity: Floats) -> Floats:
    """Matrices from the orbit frame (+z down, +x forward, +y against the orbit's normal) into the inputs' frame."""
    down = -unit(position)
    right = unit(np.cross(down, velocity))
    return np.stack([np.cross(right, down), right, down], axis=-1)


def geodetic_to_itrs_m(latitude_deg: Floats, longitude_deg: Floats, height_m: Floats) -> Floats:
    """Earth-fixed positions from WGS-84 latitude and height above the ellipsoid."""
    return np.asarray(erfa.gd2gc(WGS84, np.radians(longitude_deg), np.radians(latitude_deg), height_m))


def itrs_to_geodetic(position_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and height in metres."""
    longitude_rad, latitude_rad, height_m = erfa.gc2gd(WGS84, position_m)
    return np.degrees(latitude_rad), np.degrees(longitude_rad), height_m


def geocentric_to_itrs_m(latitude_deg: Floats, longitude_deg: Floats, radius_m: Floats) -> Floats:
    return np.asarray(erfa.s2p(np.radians(longitude_deg), np.radians(latitude_deg), radius_m))


def latitude_longitude_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """Spherical angles of (n, 3) vectors; geocentric, for positions."""
    x, y, z = vectors.T
    return np.degrees(np.arctan2(z, length(vectors[:, :2]))), np.degrees(np.arctan2(y, x))


def itrs_to_north_east_down(latitude_deg: float, longitude_deg: float) -> Floats:
    up = np.asarray(erfa.s2c(np.radians(longitude_deg), np.radians(latitude_deg)))
    east = np.array([-np.sin(np.radians(longitude_deg)), np.cos(np.radians(longitude_deg)), 0.0])
    return np.array([np.cross(up, east), east, -up])
