"""The orbit, the geomagnetic field and the Sun at given times, in the forms that the estimators take."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike
from sgp4 import io
from sgp4.earth_gravity import wgs72

from analysis.arrays import Floats, Times, seconds_since, unit
from analysis.environment.frames import convert
from analysis.environment.geomagnetic import igrf14
from analysis.environment.orbit import MAX_TLE_AGE_DAYS, TleOrbit, velocity_gcrs_m_s
from analysis.environment.sun import illumination, sun_gcrs_m
from analysis.models.sun_sensor import sunlight


@dataclass(frozen=True, eq=False, kw_only=True)
class OrbitEnvironment:
    """A row for each time. Vectors are (n, 3) in GCRS, and `time_s` counts from the first time.

    position_m, velocity_m_s: by SGP4, from the Earth's centre. field_nT: IGRF-14.
    sun_direction: the unit vector from the spacecraft to the Sun, in eclipse too.
    sunlight: that vector times the share of the Sun's light at 1 au that arrives. It is zero in the umbra.
    along_track_sigma_s: one sigma of how early or late the element sets put the spacecraft on its track.
    """

    time_s: Floats
    position_m: Floats
    velocity_m_s: Floats
    field_nT: Floats
    sun_direction: Floats
    sunlight: Floats
    along_track_sigma_s: float

    def __repr__(self) -> str:
        return f"<OrbitEnvironment at {len(self.time_s):,} times over {np.ptp(self.time_s):,.0f} s, in GCRS>"


def orbit_environment(tle: str, time: ArrayLike | Sequence[datetime]) -> OrbitEnvironment:
    """The orbit, the field and the Sun, each time from the element set whose epoch is nearest.

    Args:
        tle: the text of one satellite's two-line element sets, with or without name lines.
        time: a pandas index or series or a list of datetimes, each with a zone; or NumPy datetime64 values in UTC.
    """
    orbit, time = TleOrbit(_element_sets(tle)), _utc(time)
    if (age_days := orbit.age_days(time).max()) > MAX_TLE_AGE_DAYS:
        raise ValueError(
            f"a time is {age_days:,.0f} days from the nearest element set, and the limit is {MAX_TLE_AGE_DAYS:g}. "
            "Add element sets of that date"
        )
    position_m, sun_m = orbit.position_m(time, "gcrs"), sun_gcrs_m(time)
    field_itrs_nT = igrf14().field_itrs_nT(time, orbit.position_m(time, "itrs"))
    return OrbitEnvironment(
        time_s=seconds_since(time, time[0]),
        position_m=position_m,
        velocity_m_s=velocity_gcrs_m_s(orbit, time),
        field_nT=convert(field_itrs_nT, time, "itrs", "gcrs"),
        sun_direction=unit(sun_m - position_m),
        sunlight=sunlight(sun_m - position_m, illumination(position_m, sun_m)),
        along_track_sigma_s=orbit.along_track_sigma_s(time),
    )


def _element_sets(tle: str) -> list[tuple[str, str]]:
    # A name line has at most 24 characters.
    lines = [line for line in map(str.strip, str(tle).splitlines()) if line[:2] in ("1 ", "2 ") and len(line) > 24]
    if not lines or len(lines) % 2 or len({line[2:7] for line in lines}) > 1:
        raise ValueError("tle must be the text, not the path, of one satellite's element sets, with both lines of each")
    sets = list(zip(lines[::2], lines[1::2], strict=True))
    for first, second in sets:
        if {len(first), len(second)} != {69}:
            raise ValueError(f"each line of an element set has 69 characters, unlike these:\n{first}\n{second}")
        if first[62] == "4":
            raise ValueError("the element set's ephemeris type is 4: it is made for SGP4-XP, not for SGP4")
        io.verify_checksum(first, second)
        io.twoline2rv(first, second, wgs72)  # the fast parser does not check the columns
    return sets


def _utc(time: ArrayLike | Sequence[datetime]) -> Times:
    if getattr(getattr(time, "dtype", None), "tz", None):
        found = np.asarray(time, "datetime64[ns]")
    elif (found := np.asarray(time)).dtype == object and all(getattr(each, "tzinfo", None) for each in found.flat):
        found = np.array([each.astimezone(UTC).replace(tzinfo=None) for each in found.flat], "datetime64[ns]")
    elif found.dtype.kind != "M" or hasattr(time, "to_numpy"):
        raise ValueError(
            'time must be dates with a zone, as from tz_localize("UTC") or datetime(..., tzinfo=UTC), or an array of '
            "NumPy datetime64 values in UTC"
        )
    if found.ndim != 1 or not found.size or np.isnat(found).any():
        raise ValueError("time must be a sequence of one or more times, with none missing")
    return found.astype("datetime64[ns]")
