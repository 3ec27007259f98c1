"""A span of time as a user asks for it."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ingest.errors import InputError, quoted
from ingest.times.stamps import MAX_TIME_NS, SECOND_NS, Nanoseconds, show_time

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


def parse_spans(pairs: Iterable[Sequence[datetime | str | float]], place: str, *, dated: bool) -> list[Span]:
    """Several spans, each a start and a stop. `place` says where they were given."""
    try:
        return [parse_span(start, stop, dated=dated) for start, stop in pairs]
    except InputError as error:
        raise InputError(place, error.cause, error.remedy) from None


def in_spans(time_ns: Nanoseconds, spans: Sequence[Span]) -> NDArray[np.bool_]:
    return np.asarray(np.any([(first <= time_ns) & (time_ns <= last) for first, last in spans], axis=0))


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
