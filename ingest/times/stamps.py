"""Times as nanoseconds: their range, their time scales, and how they are shown."""

from dataclasses import dataclass, field

import erfa
import numpy as np
from numpy.typing import NDArray

from ingest.settings import Scale

Nanoseconds = NDArray[np.int64]
"""Nanoseconds since 1970 in UTC, without leap seconds; or since the start of an undated run."""

NO_TIME = np.iinfo(np.int64).min
MAX_TIME_NS = 8 * 10**18
"""The years 1717 to 2223, which leaves room to add an offset."""

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS
AHEAD_OF_TAI_NS = {"tai": 0, "gps": -19 * SECOND_NS, "tt": 32_184_000_000}


@dataclass(frozen=True, eq=False)
class RowTimes:
    """A time for each row, or NO_TIME, and the columns that it was made from."""

    time_ns: Nanoseconds
    dated: bool
    columns: tuple[str, ...]
    notes: list[str] = field(default_factory=list)


def to_utc(label_ns: Nanoseconds, scale: Scale) -> Nanoseconds:
    """Convert times in `scale` to UTC. UTC nanoseconds cannot hold a leap second, so they stand still during one."""
    if scale == "utc":
        return label_ns
    starts_ns, leaps_ns = _leap_table()
    tai_ns = label_ns - AHEAD_OF_TAI_NS[scale]
    era = np.maximum(np.searchsorted(starts_ns + leaps_ns, tai_ns, side="right") - 1, 0)
    utc_ns = np.minimum(tai_ns - leaps_ns[era], np.r_[starts_ns[1:] - 1, MAX_TIME_NS][era])
    return np.where(label_ns == NO_TIME, NO_TIME, utc_ns)


def from_utc(utc_ns: Nanoseconds, scale: Scale) -> Nanoseconds:
    if scale == "utc":
        return utc_ns
    starts_ns, leaps_ns = _leap_table()
    era = np.maximum(np.searchsorted(starts_ns, utc_ns, side="right") - 1, 0)
    return utc_ns + leaps_ns[era] + AHEAD_OF_TAI_NS[scale]


def show_time(time_ns: int, dated: bool = True) -> str:
    """ISO 8601 in UTC with as many decimals as it needs; or seconds, for an undated run."""
    if not dated:
        return f"{time_ns / SECOND_NS:.9f}".rstrip("0").rstrip(".") + " s"
    return str(np.datetime64(int(time_ns), "ns")).rstrip("0").removesuffix(".") + "Z"


def _leap_table() -> tuple[Nanoseconds, Nanoseconds]:
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("datetime64[M]")
    return months.astype("datetime64[ns]").astype(np.int64), table["tai_utc"].astype(np.int64) * SECOND_NS
