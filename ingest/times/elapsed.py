"""Times that are counted: columns of elapsed time, or rows at a fixed rate."""

import datetime as dt
from fractions import Fraction

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, did_you_mean, listed, match_name, quoted
from ingest.settings import Scale, TimeSettings, unit_ns
from ingest.tables.cells import DecimalMark, NotNumbers, as_numpy, parse_numbers
from ingest.tables.pieces import ChunkedTable
from ingest.tables.spool import SpooledColumn
from ingest.times.resets import Unwrapper
from ingest.times.stamps import MAX_TIME_NS, NO_TIME, SECOND_NS, Nanoseconds, RowTimes, from_utc, to_utc

EPOCHS = {"unix": "1970-01-01T00:00:00", "gps": "1980-01-06T00:00:00", "j2000": "2000-01-01T12:00:00"}
EPOCHS |= {"mjd": "1858-11-17T00:00:00", "spreadsheet": "1899-12-30T00:00:00"}
MAX_NOTES = 10
UNIX_JD = 2_440_587.5
DAYS_AT_UNIX_EPOCH = {"jd": UNIX_JD, "datenum": 719_529.0}
"""Julian dates and MATLAB's date numbers begin too long ago for nanoseconds, so they are moved to 1970 first."""

EPOCHS |= dict.fromkeys(DAYS_AT_UNIX_EPOCH, EPOCHS["unix"])


def elapsed_times(table: ChunkedTable, settings: TimeSettings, decimal_mark: DecimalMark) -> RowTimes:
    scale, notes = settings.time_scale, []
    time_ns = np.full(len(table), origin_ns(settings.since, scale))
    missing = np.zeros(len(table), bool)
    if settings.rate_hz:
        if len(table) / settings.rate_hz * SECOND_NS + abs(time_ns[0]) > MAX_TIME_NS:
            raise InputError(table.place, f"at {settings.rate_hz} Hz its rows last for centuries.", "Correct rate_hz.")
        for rows in table.slices:
            time_ns[rows] += np.rint(np.arange(rows.start, rows.stop) * (SECOND_NS / settings.rate_hz)).astype(np.int64)
        if table.empty_rows:
            notes.append("empty rows were given no time at rate_hz, so the rows after them follow without a gap")
    columns: list[str] = []
    for wanted, unit in (settings.elapsed or {}).items():
        name, period = find_column(table, wanted), (settings.wraps or {}).get(wanted)
        counter, wraps = Unwrapper(period) if period else None, []
        for rows, cells in table.each(_counts(table, name, decimal_mark)):
            empty = as_numpy(cells.is_null(nan_is_null=True))
            counts = np.where(empty, 0, as_numpy(cells.fill_null(0)))
            if counter:
                counts[~empty], wrap_rows = counter.unwrapped(counts[~empty])
                wraps.append(rows.start + np.flatnonzero(~empty)[wrap_rows])
            if (days := DAYS_AT_UNIX_EPOCH.get(str(settings.since))) and not columns:
                counts = np.where(empty, 0.0, counts - days * float(unit_ns("d") / unit_ns(unit)))
            with np.errstate(over="ignore"):
                beyond = np.abs(counts * float(unit_ns(unit)) + time_ns[rows]) > MAX_TIME_NS
            if beyond.any():
                row = rows.start + int(beyond.argmax())
                cause = f"{quoted(table.cell(table.columns[name], row))} in {unit!r} is centuries away."
                raise InputError(table.at(row, name), cause, "Correct that cell, or the unit under time in [[source]].")
            time_ns[rows] += _as_nanoseconds(counts, unit_ns(unit))
            # A float of days holds no more than milliseconds.
            if settings.since in ("jd", "datenum", "spreadsheet") and counts.dtype.kind == "f":
                time_ns[rows] = (time_ns[rows] + 500_000) // 1_000_000 * 1_000_000
            missing[rows] |= empty
        if counter:
            at = np.concatenate(wraps)
            notes += [f"{name} wraps on {table.line(row)}" for row in at[:MAX_NOTES]]
            notes += [f"{name} wraps {len(at):,} times in all"] * (len(at) > MAX_NOTES)
        columns.append(name)
    for rows in table.slices:
        time_ns[rows] = np.where(missing[rows], NO_TIME, to_utc(time_ns[rows], scale))
    return RowTimes(time_ns, settings.since is not None, tuple(columns), notes)


def find_column(table: ChunkedTable, wanted: str) -> str:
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


def _counts(table: ChunkedTable, name: str, decimal_mark: DecimalMark) -> SpooledColumn:
    """A column as integers if all of it can be, so that 19 digits stay exact."""
    column = table.columns[name]
    if pa.types.is_timestamp(column.type):
        raise InputError(table.at(0, name), "it holds dates, not elapsed time.", "Remove time from [[source]].")
    try:
        return table.spool.keep(cells.cast(pa.int64()) for cells in column)
    except pa.ArrowInvalid:
        numbers = parse_numbers(column, decimal_mark)
    if isinstance(numbers, NotNumbers):
        cause = f"{quoted(table.cell(column, numbers.row))} {numbers.cause}."
        raise InputError(table.at(numbers.row, name), cause, "Mend or delete that row, or correct time in [[source]].")
    return numbers.pieces


def _as_nanoseconds(counts: np.ndarray, size_ns: Fraction) -> Nanoseconds:
    whole = counts.astype(np.int64) if size_ns >= 1 else np.zeros(len(counts), np.int64)
    rest_ns = whole * float(size_ns % 1) + (counts - whole) * float(size_ns)
    time_ns = whole * int(size_ns) + np.rint(rest_ns).astype(np.int64)
    if counts.dtype.kind == "i":
        return np.asarray(time_ns)
    # 1700000000.1 is no exact float. Round away the digits that it never had, so that two files agree on it.
    grain_ns = 10 ** np.ceil(np.log10(np.maximum(np.spacing(np.abs(counts)) * float(size_ns), 1))).astype(np.int64)
    return np.asarray((time_ns + grain_ns // 2) // grain_ns * grain_ns)
