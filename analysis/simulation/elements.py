"""A two-line element set from Keplerian elements."""

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from analysis.environment.frames import EARTH_GM_M3_S2, EARTH_RADIUS_M

SGP4_EPOCH = np.datetime64("1949-12-31")
NO_SATELLITE = 99999


def element_set(
    epoch: np.datetime64,
    *,
    altitude_m: float,
    eccentricity: float,
    inclination_rad: float,
    node_rad: float,
    perigee_rad: float,
    anomaly_rad: float,
) -> tuple[str, str]:
    """The two lines, with no drag. The altitude is the semi-major axis less the equator's radius."""
    rad_per_min = 60 * np.sqrt(EARTH_GM_M3_S2 / (EARTH_RADIUS_M + altitude_m) ** 3)
    days, orbit = (epoch - SGP4_EPOCH) / np.timedelta64(1, "D"), Satrec()
    angles = (perigee_rad, inclination_rad, anomaly_rad, rad_per_min, node_rad)
    orbit.sgp4init(WGS72, "i", NO_SATELLITE, days, 0.0, 0.0, 0.0, eccentricity, *angles)
    first, second = export_tle(orbit)
    return first, second
