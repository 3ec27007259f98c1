"""Times that are counted: columns of elapsed time, or rows at a fixed rate."""

import datetime as dt
from fractions import Fraction

import numpy as np
import pyarrow as pa

from ingest.cells import DecimalMark, NotNumbers, parse_numbers
from ingest.errors import InputError, did_you_mean, listed, match_name, quoted
from ingest.readers.raw import RawTable
from ingest.settings import Scale, TimeSettings, unit_ns
from ingest.times.resets import unwrapped
from ingest.times.stamps import LARGEST_NS, NO_TIME, SECOND_NS, Nanoseconds, RowTimes, from_utc, to_utc

EPOCHS = {"unix": "1970-01-01T00:00:00", "gps": "1980-01-06T00:00:00", "j2000": "2000-01-01T12:00:00"}
EPOCHS |= {"mjd": "1858-11-17T00:00:00", "spreadsheet": "1899-12-30T00:00:00", "jd": EPOCHS["unix"]}
MOST_NOTES = 10
UNIX_JD = 2_440_587.5
"""Julian dates begin too long ago for nanoseconds, so they are moved to this one first."""


def counted_times(table: RawTable, settings: TimeSettings, decimal_mark: DecimalMark) -> RowTimes:
    scale = settings.time_scale
    rows = len(table.row_numbers)
    time_ns = np.full(rows, origin_ns(settings.since, scale))
    missing = np.zeros(rows, bool)
    columns, notes = list[str](), []
    if settings.rate_hz:
        if rows / settings.rate_hz * SECOND_NS + abs(time_ns[0]) > LARGEST_NS:
            raise InputError(table.place, f"at {settings.rate_hz} Hz its rows last for centuries.", "Correct rate_hz.")
        time_ns += np.rint(np.arange(rows) * (SECOND_NS / settings.rate_hz)).astype(np.int64)
        if table.empty_rows:
            notes.append("empty rows were given no time at rate_hz, so the rows after them follow without a gap")
    for wanted, unit in (settings.elapsed or {}).items():
        name = find_column(table, wanted)
        counts, empty = _counts(table, name, decimal_mark)
        if period := (settings.wraps or {}).get(wanted):
            counts = counts.copy()
            counts[~empty], wraps = unwrapped(counts[~empty], period)
            notes += [f"{name} wraps on {table.row_word} {n}" for n in table.row_numbers[~empty][wraps[:MOST_NOTES]]]
            notes += [f"{name} wraps {len(wraps):,} times in all"] * (len(wraps) > MOST_NOTES)
        if settings.since == "jd" and not columns:
            counts = np.where(empty, 0.0, counts - UNIX_JD * float(unit_ns("d") / unit_ns(unit)))
        beyond = np.abs(counts * float(unit_ns(unit)) + time_ns) > LARGEST_NS
        if beyond.any():
            row = int(beyond.argmax())
            cause = f"{quoted(table.columns[name][row].as_py())} in {unit!r} is centuries away."
            raise InputError(table.at(row, name), cause, "Correct that cell, or the unit under time in [[source]].")
        time_ns += _as_nanoseconds(counts, unit_ns(unit))
        if settings.since in ("jd", "spreadsheet") and counts.dtype.kind == "f":  # a float of days holds no more
            time_ns = (time_ns + 500_000) // 1_000_000 * 1_000_000
        missing |= empty
        columns.append(name)
    time_ns = np.where(missing, NO_TIME, to_utc(time_ns, scale))
    return RowTimes(time_ns, settings.since is not None, tuple(columns), notes)


def find_column(table: RawTable, wanted: str) -> str:
    if name := match_name(wanted, table.columns):
        return name
    cause = f"it has no time column {quoted(wanted)}; its columns are {listed(table.columns)}."
    raise InputError(table.place, cause, did_you_mean(wanted, table.columns) + "Correct time under [[source]].")


def origin_ns(since: str | dt.datetime | None, scale: Scale) -> int:
    """The origin as a clock in `scale` shows it. A date with a zone is an instant; any other is already in `scale`."""
    if since is None:
        return 0
    if isinstance(since, dt.datetime) and since.tzinfo:
        utc = np.datetime64(since.astimezone(dt.UTC).replace(tzinfo=None), "ns")
        return int(from_utc(np.array([utc]).astype(np.int64), scale)[0])
    return int(np.datetime64(EPOCHS[since] if isinstance(since, str) else since.isoformat(), "ns").astype(np.int64))


def _counts(table: RawTable, name: str, decimal_mark: DecimalMark) -> tuple[np.ndarray, np.ndarray]:
    """A column as integers if it can be, so that 19 digits stay exact, and which of its cells are empty."""
    cells = table.columns[name]
    if pa.types.is_timestamp(cells.type):
        raise InputError(table.at(0, name), "it holds dates, not elapsed time.", "Remove time from [[source]].")
    try:
        return cells.cast(pa.int64()).fill_null(0).to_numpy(), cells.is_null().to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        numbers = parse_numbers(cells, decimal_mark)
    if isinstance(numbers, NotNumbers):
        cause = f"{quoted(cells[numbers.row].as_py())} {numbers.cause}."
        raise InputError(table.at(numbers.row, name), cause, "Mend or delete that row, or correct time in [[source]].")
    empty = np.isnan(numbers.values)
    return np.where(empty, 0.0, numbers.values), empty


def _as_nanoseconds(counts: np.ndarray, size_ns: Fraction) -> Nanoseconds:
    whole = counts.astype(np.int64) if size_ns >= 1 else np.zeros(len(counts), np.int64)
    rest_ns = whole * float(size_ns % 1) + (counts - whole) * float(size_ns)
    time_ns = whole * int(size_ns) + np.rint(rest_ns).astype(np.int64)
    if counts.dtype.kind == "i":
        return np.asarray(time_ns)
    # 1700000000.1 is no exact float. Round away the digits that it never had, so that two files agree on it.
    grain_ns = 10 ** np.ceil(np.log10(np.maximum(np.spacing(np.abs(counts)) * float(size_ns), 1))).astype(np.int64)
    return np.asarray((time_ns + grain_ns // 2) // grain_ns * grain_ns)
