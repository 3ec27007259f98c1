"""A span of time as a user asks for it."""

from datetime import datetime

import numpy as np
import pandas as pd

from ingest.errors import InputError, quoted
from ingest.times.stamps import MAX_TIME_NS, SECOND_NS, show_time

Span = tuple[int, int]
"""First and last nanosecond, both included."""

ALL_TIME: Span = (-MAX_TIME_NS, MAX_TIME_NS)
NO_SPAN: Span = (MAX_TIME_NS, -MAX_TIME_NS)


def parse_span(start: datetime | str | float | None, stop: datetime | str | float | None, *, dated: bool) -> Span:
    first = ALL_TIME[0] if start is None else _parse_bound(start, "start", dated)
    last = ALL_TIME[1] if stop is None else _parse_bound(stop, "stop", dated)
    if first > last:
        raise InputError("start and stop", f"{start} is after {stop}.", "Swap them.")
    return first, last


def parse_time(given: datetime | str, name: str) -> int:
    """A time with a zone, as UTC nanoseconds. `name` says where it was given."""
    return _parse_bound(given, name, dated=True)


def _parse_bound(given: datetime | str | float, name: str, dated: bool) -> int:
    example = "2025-03-01T12:00:00Z" if dated else "120, in seconds, since the run is undated"
    try:
        if not dated:
            return int(np.clip(round(float(str(given)) * SECOND_NS), *ALL_TIME))
        has_zone = datetime.fromisoformat(str(given)).tzinfo is not None
        time_ns = pd.Timestamp(str(given)).as_unit("ns").value
    except (ValueError, OverflowError):
        raise InputError(name, f"{quoted(given)} is not a time.", f"Write it like {example}.") from None
    if not has_zone:
        raise InputError(name, f"{quoted(given)} has no zone.", f"For UTC, write {show_time(time_ns)}.")
    return time_ns
