"""A message's dates, in its own time system, as UTC."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache

import erfa
import numpy as np

from ingest.errors import InputError, quoted
from ingest.ndm.message import EXPORT_AGAIN, Segment
from ingest.settings import Scale
from ingest.times.stamps import DAY_NS, MAX_TIME_NS, NO_TIME, SECOND_NS, Nanoseconds, from_utc, to_utc

SCALES: dict[str, Scale] = {"UTC": "utc", "TAI": "tai", "GPS": "gps", "TT": "tt", "TDB": "tt"}
EPOCH = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d*))?Z?", re.ASCII)
UNIX_EPOCH_JD = 2440587.5


def row_times_ns(segment: Segment) -> Nanoseconds:
    """NO_TIME for a row within a leap second, which UTC nanoseconds have no place for."""
    labels = [_label(row.epoch, segment, row.line) for row in segment.rows]
    utc_ns, in_leap = _to_utc(labels, segment)
    return np.where(in_leap, NO_TIME, utc_ns)


def key_time_ns(segment: Segment, key: str) -> int:
    return int(_to_utc([_label(segment.word(key), segment, segment.line)], segment)[0][0])


def useable_span_ns(segment: Segment) -> tuple[int, int]:
    """The useable span of a segment. Rows beyond it are there only to support interpolation."""
    first, last = (
        key_time_ns(segment, key) if segment.keys.get(key) else unbounded
        for key, unbounded in (("USEABLE_START_TIME", -MAX_TIME_NS), ("USEABLE_STOP_TIME", MAX_TIME_NS))
    )
    return first, last


def _to_utc(labels: Sequence[tuple[int, bool]], segment: Segment) -> tuple[Nanoseconds, np.ndarray]:
    system = segment.choice("TIME_SYSTEM", SCALES, "Export it in UTC.")
    label_ns = np.array([time_ns for time_ns, _ in labels], np.int64)
    if system == "TDB":
        ahead_s = erfa.dtdb(UNIX_EPOCH_JD, label_ns / DAY_NS, 0.0, 0.0, 0.0, 0.0)
        label_ns -= np.rint(ahead_s * SECOND_NS).astype(np.int64)
    utc_ns = to_utc(label_ns, SCALES[system])
    return utc_ns, np.array([is_leap for _, is_leap in labels], bool) | (from_utc(utc_ns, SCALES[system]) != label_ns)


def _label(text: str, segment: Segment, line: int) -> tuple[int, bool]:
    """Nanoseconds as the clock shows them, and whether it shows a leap second."""
    found = EPOCH.fullmatch(text.upper())
    if not found or (days := _days(found[1])) is None:
        cause = f"{quoted(text)} is no date such as 2025-03-01T12:00:00.5 or 2025-060T12:00:00.5."
        raise InputError(segment.at(line), cause, EXPORT_AGAIN)
    hour, minute, second = map(int, found.group(2, 3, 4))
    fraction_ns = (int((found[5] or "")[:10].ljust(10, "0")) + 5) // 10
    # Anywhere but at a day's end, second 60 is a writer's rounding of 59.9999.
    is_leap = (hour, minute, second) == (23, 59, 60)
    return days * DAY_NS + (3600 * hour + 60 * minute + second) * SECOND_NS + fraction_ns, is_leap


@lru_cache(maxsize=64)
def _days(date: str) -> int | None:
    """The days from 1970 to a date; None if the date does not exist, or is centuries away."""
    year, *rest = map(int, date.split("-"))
    if not 1900 <= year < 2200 or (len(rest) == 1 and not 1 <= rest[0] <= 365 + calendar.isleap(year)):
        return None
    try:
        day = dt.date(year, *rest) if len(rest) == 2 else dt.date(year, 1, 1) + dt.timedelta(rest[0] - 1)
    except ValueError:
        return None
    return (day - dt.date(1970, 1, 1)).days
