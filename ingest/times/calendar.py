"""Times that are written out: finding their column, their spelling and their zone."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ingest.errors import InputError, listed, quoted
from ingest.settings import TimeSettings, time_zone
from ingest.tables.cells import as_numpy
from ingest.tables.pieces import ChunkedTable, first_filled
from ingest.tables.spool import SpooledColumn
from ingest.times.elapsed import MAX_NOTES, find_column
from ingest.times.stamps import DAY_NS, MAX_TIME_NS, NO_TIME, SECOND_NS, Nanoseconds, RowTimes, to_utc

USUAL_NAMES = ("time", "timestamp", "_time", "utc", "time_utc", "datetime", "date_time", "epoch", "date")
CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[AaPp][Mm])?"
    r" ?(?P<zone>(?:[Zz]|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?)"
)
STAMP = rf"^(?P<date>.{{5,30}}?\d)(?:,?[ T/_:t-]+{CLOCK})?$"
DATE_SPELLINGS = (
    *(f"%Y{mark}%m{mark}%d" for mark in ("-", "/", ".")),
    *(f"%d{mark}%m{mark}{year}" for mark in "/.-" for year in ("%Y", "%y")),
    *(f"%m{mark}%d{mark}{year}" for mark in "/-" for year in ("%Y", "%y")),
    *(f"%y{mark}%m{mark}%d" for mark in "/-"),
    *("%Y-%j", "%Y/%j", "%Y:%j", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y"),
    *("%b %d %Y", "%a, %d %b %Y"),
)
FORMAT_REMEDY = 'Mend that cell, or give the spelling under [[source]]: time = { format = "%d/%m/%Y %H:%M:%S" }.'


@dataclass(frozen=True, eq=False)
class Stamps:
    """A table's column of stamps, and their times and zones as they are found."""

    table: ChunkedTable
    name: str
    cells: SpooledColumn
    time_ns: Nanoseconds
    has_zone: np.ndarray

    def refuse_first(self, wrong: np.ndarray, rows: slice, cause: str) -> None:
        if wrong.any():
            self.refuse(rows.start + int(wrong.argmax()), cause)

    def refuse(self, row: int, cause: str) -> NoReturn:
        cell, remedy = str(self.table.cell(self.cells, row)), FORMAT_REMEDY
        if cell in self.table.columns:
            remedy = "This looks like another header, with other columns or another order. Split the file there."
        elif zone := re.search(r":\d\d(\.\d+)? ?([A-Z]{3,5})$", cell):
            remedy = (
                f"{zone[2]} names no one zone. Put it in the format and give the zone, under [[source]]: "
                f'time = {{ format = "%Y-%m-%d %H:%M:%S {zone[2]}", zone = "+02:00" }}.'
            )
        raise InputError(self.table.at(row, self.name), f"{quoted(cell)} {cause}.", remedy)


def calendar_times(table: ChunkedTable, settings: TimeSettings) -> RowTimes:
    names = _time_columns(table, settings)
    cells = table.columns[names[-1]]
    if len(names) == 2:
        pairs, space = zip(table.columns[names[0]], cells, strict=True), pa.scalar(" ", cells.type)
        cells = table.spool.keep(pc.binary_join_element_wise(date, clock, space) for date, clock in pairs)
    is_time_of_day = len(names) == 1 and _are_clocks(first_filled(cells, 5))
    if is_time_of_day:
        cells = _on_date(table, names[0], settings.date)
    elif settings.date:
        cause = f"[[source]] gives a date, and the column {names[0]} has its own."
        raise InputError(table.place, cause, "Remove date from time under [[source]].")
    stamps = Stamps(table, names[-1], cells, np.empty(len(table), np.int64), np.empty(len(table), bool))
    if not _by_type(stamps):
        if settings.format:
            _by_format(stamps, settings.format)
        else:
            _by_parts(stamps)
    notes = _across_midnight(stamps) if is_time_of_day else []
    if not (settings.zone or settings.scale or stamps.has_zone.any()):
        _refuse_repeated_hour(stamps)

    any_bare = False
    for rows in table.slices:
        time_ns = stamps.time_ns[rows]
        bare = ~stamps.has_zone[rows] & (time_ns != NO_TIME)
        any_bare |= bool(bare.any())
        if bare.any() and settings.zone:
            time_ns = np.where(bare, _localised(np.where(bare, time_ns, NO_TIME), settings.zone, stamps, rows), time_ns)
        stamps.time_ns[rows] = to_utc(time_ns, settings.scale or "utc")
    note = 'its times have no zone and were read as UTC; if not so, set time = { zone = "..." } in [[source]]'
    return RowTimes(stamps.time_ns, True, names, notes + [note] * (any_bare and not (settings.zone or settings.scale)))


def _are_clocks(cells: pa.Array) -> bool:
    is_text = pa.types.is_large_string(cells.type) and len(cells) > 0
    return bool(is_text and all(re.fullmatch(CLOCK, cell) for cell in cells.to_pylist()))


def _on_date(table: ChunkedTable, name: str, date: dt.date | None) -> SpooledColumn:
    if date is None:
        remedy = 'Give the first row\'s date under [[source]]: time = { date = 2025-03-01, zone = "UTC" }.'
        raise InputError(table.place, f"the column {name} holds times of day, with no date.", remedy)
    day, space = (pa.scalar(text, pa.large_string()) for text in (date.isoformat(), " "))
    return table.spool.keep(pc.binary_join_element_wise(day, cells, space) for cells in table.columns[name])


def _across_midnight(stamps: Stamps) -> list[str]:
    """A fall of over half a day is the next day. A like rise just after it is a late row from the day before."""
    rows = np.flatnonzero(stamps.time_ns != NO_TIME)
    steps_ns = np.diff(stamps.time_ns[rows], prepend=stamps.time_ns[rows[:1]])
    falls = steps_ns < -DAY_NS // 2
    stamps.time_ns[rows] += DAY_NS * np.cumsum(falls.astype(np.int64) - (steps_ns > DAY_NS - 60 * SECOND_NS))
    return [f"its times of day pass midnight on {stamps.table.line(row)}" for row in rows[falls][:MAX_NOTES]]


def _refuse_repeated_hour(stamps: Stamps) -> None:
    """Local times that go through an hour of a weekend's night twice, in a month in which clocks are put back."""
    time_ns, hour_ns = stamps.time_ns, 3600 * SECOND_NS
    for row in (np.flatnonzero((time_ns[1:] <= time_ns[:-1]) & (time_ns[1:] != NO_TIME)) + 1)[:1000].tolist():
        if row < 2 or time_ns[row - 2] == NO_TIME:
            continue
        step_ns, local = int(time_ns[row - 1] - time_ns[row - 2]), pd.Timestamp(time_ns[row])
        is_an_hour = step_ns > 0 and abs(int(time_ns[row - 1] - time_ns[row]) + step_ns - hour_ns) <= step_ns // 2
        if (
            is_an_hour
            and step_ns < hour_ns
            and local.month in (3, 4, 10, 11)
            and local.weekday() >= 5
            and local.hour in (23, 0, 1, 2, 3)
        ):
            cause = "the time falls back by an hour, as local time does when the clocks change, and it has no zone."
            remedy = 'Give the zone under [[source]], as in time = { zone = "Europe/Berlin" }, or "UTC".'
            raise InputError(stamps.table.at(row, stamps.name), cause, remedy)


def _time_columns(table: ChunkedTable, settings: TimeSettings) -> tuple[str, ...]:
    """The column of stamps; or that of dates and that of times of day."""
    firsts = {name: first_filled(cells, 5) for name, cells in table.columns.items()}
    texts = {name: cells.to_pylist() for name, cells in firsts.items() if pa.types.is_large_string(cells.type)}
    dates = [name for name, cells in texts.items() if cells and all(":" not in c and _spellings([c]) for c in cells)]
    clocks = [name for name, cells in texts.items() if cells and all(re.fullmatch(CLOCK, c) for c in cells)]
    if settings.column:
        name = find_column(table, settings.column)
        return (dates[0], name) if name in clocks and len(dates) == 1 else (name,)

    stamps = [name for name, cells in firsts.items() if pa.types.is_timestamp(cells.type)]
    stamps += [name for name, cells in texts.items() if any(_is_stamp(c, settings.format) for c in cells)]
    stamps = [name for name in stamps if name not in clocks]
    if not stamps and len(dates) == len(clocks) == 1:
        return dates[0], clocks[0]
    if not stamps and not dates:
        stamps = clocks
    usual = [name for name in stamps if name.casefold() in USUAL_NAMES]
    for choice in (stamps, usual):
        if len(choice) == 1:
            return (choice[0],)
    if stamps:
        cause = f"several columns hold times: {listed(stamps)}."
        raise InputError(table.place, cause, f'Choose one under [[source]]: time = {{ column = "{stamps[0]}" }}.')
    likely = next((name for name in table.columns if re.search("time|utc|epoch|^t$", name, re.IGNORECASE)), "COLUMN")
    raise InputError(
        table.place,
        f"no column holds dates with times; its columns are {listed(table.columns)}.",
        "Say where the time is, under [[source]] in the mission file. For a count: "
        f'time = {{ elapsed = {{ "{likely}" = "s" }}, since = "unix" }}, without since for a bench run. '
        "For rows with no time: time = { rate_hz = 1 }.",
    )


def _is_stamp(cell: str, spelling: str | None) -> bool:
    if spelling and _parse_with(pd.Series([cell]), spelling).notna().all():
        return True
    return bool(re.search(r"\d[-/. ].*\d:\d\d|^\d{8}T\d{6}", cell))


def _by_type(stamps: Stamps) -> bool:
    """Typed timestamps, and the quick way for ISO 8601, which is unambiguous whatever format was expected."""
    for zone in [stamps.cells.type.tz] if pa.types.is_timestamp(stamps.cells.type) else ["UTC", None]:
        for rows, cells in stamps.table.each(stamps.cells):
            try:
                cells[:1].cast(kind := pa.timestamp("ns", zone))  # a cast that fails still goes through every cell
                time_ns = cells.cast(kind).cast(pa.int64()).fill_null(NO_TIME).to_numpy()
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                break
            if np.any(np.abs(time_ns[time_ns != NO_TIME]) >= MAX_TIME_NS) or _has_far_year(cells):
                break
            stamps.time_ns[rows] = time_ns
        else:
            stamps.has_zone[:] = zone is not None
            return True
    return False


def _has_far_year(cells: pa.Array) -> bool:
    """An older pyarrow lets such a year overflow into a likely one."""
    first, last = pc.min_max(cells).as_py().values() if pa.types.is_large_string(cells.type) else (None, None)
    return first is not None and not "1700" < first <= str(last) < "2250"


def _parse_with(cells: pd.Series, spelling: str) -> pd.Series:
    try:
        times = pd.to_datetime(cells, format=spelling, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time format {quoted(spelling)}", f"{error}.", "Use the codes of strptime.") from None
    return times.where(times.dt.year.between(1720, 2220)).dt.as_unit("ns")


def _by_format(stamps: Stamps, spelling: str) -> None:
    for rows, cells in stamps.table.each(stamps.cells):
        text = cells.cast(pa.large_string()).to_pandas()
        times = _parse_with(text, spelling)
        if spelling.endswith(".%f"):  # some writers leave out a fraction of zero
            times = times.fillna(_parse_with(text.where(times.isna()), spelling.removesuffix(".%f")))
        stamps.refuse_first((times.isna() & text.notna()).to_numpy(), rows, f"does not fit {spelling!r}")
        stamps.time_ns[rows] = times.dt.tz_localize(None).to_numpy().astype(np.int64)
    stamps.has_zone[:] = bool(re.search("%z|%Z|Z$", spelling))


def _by_parts(stamps: Stamps) -> None:
    """Any date spelling that fits every row, followed by a time of day."""
    dates, first_rows = stamps.table.spool.keep(), dict[str, int]()
    for rows, cells in stamps.table.each(stamps.cells):
        dates.append(own := _clocks(stamps, rows, cells))
        encoded = own.dictionary_encode()
        which, firsts = np.unique(encoded.indices.fill_null(-1), return_index=True)
        for date, row in zip(encoded.dictionary.to_pylist(), firsts[which >= 0].tolist(), strict=True):
            first_rows.setdefault(date, rows.start + row)
    distinct, midnights_ns = pa.array(first_rows.keys(), dates.type), pa.array(_midnights_ns(first_rows, stamps))
    for rows, own in stamps.table.each(dates):
        days_ns = midnights_ns.take(pc.index_in(own, distinct)).fill_null(0).to_numpy()
        stamps.time_ns[rows] = np.where(as_numpy(own.is_valid()), stamps.time_ns[rows] + days_ns, NO_TIME)


def _clocks(stamps: Stamps, rows: slice, cells: pa.Array) -> pa.Array:
    """Store these rows' times since midnight in `stamps`, and give their dates as written."""
    text = pc.replace_substring_regex(cells.cast(pa.large_string()), r"[\x{a0}\x{202f}]", " ")
    text = pc.replace_substring_regex(text, r"^(\d{8})T(\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4")
    parts = pc.extract_regex(text, STAMP)
    stamps.refuse_first(as_numpy(pc.and_(cells.is_valid(), parts.is_null())), rows, "is not a date and time")

    def part(key: str) -> pa.Array:
        return pc.struct_field(parts, key).fill_null("")

    def number(digits: pa.Array) -> Nanoseconds:
        return np.asarray(pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).to_numpy())

    hour, minute, second = (number(part(key)) for key in ("hour", "minute", "second"))
    half = as_numpy(pc.ascii_lower(part("half")))
    impossible = (hour > np.where(half == "", 23, 12)) | (minute > 59) | (second > np.where(minute == 59, 60, 59))
    stamps.refuse_first(impossible, rows, "is not a time of day")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    fraction_ns = number(pc.utf8_slice_codeunits(pc.ascii_rpad(part("fraction"), 9, "0"), 0, 9))
    clock_ns = (hour * 60 + minute) * 60 * SECOND_NS + np.minimum(second * SECOND_NS + fraction_ns, 60 * SECOND_NS - 1)
    zones = part("zone").dictionary_encode()
    offsets_ns = np.array([_offset_ns(zone) for zone in zones.dictionary.to_pylist()])[zones.indices.to_numpy()]
    stamps.time_ns[rows], stamps.has_zone[rows] = clock_ns - offsets_ns, as_numpy(pc.not_equal(part("zone"), ""))
    return pc.struct_field(parts, "date")


def _offset_ns(zone: str) -> int:
    found = re.search(r"([+-])(\d\d):?(\d\d)?", zone)
    return int(f"{found[1]}1") * (int(found[2]) * 60 + int(found[3] or 0)) * 60 * SECOND_NS if found else 0


def _midnights_ns(first_rows: dict[str, int], stamps: Stamps) -> Nanoseconds:
    """The midnight of each distinct date. `first_rows` gives the row in which each date first appears."""
    distinct, rows = list(first_rows), list(first_rows.values())
    readings = _spellings(distinct)
    if not readings:
        first = next(
            k for k in range(len(distinct)) if not _spellings([distinct[0], distinct[k]]) or k + 1 == len(distinct)
        )
        stamps.refuse(rows[first], "is not a date in a spelling that fits the other rows")
    one, *others = readings
    if other := next((spelling for spelling in others if readings[spelling] != readings[one]), None):
        k = int(np.argmax(np.array(readings[one]) != np.array(readings[other])))
        raise InputError(
            stamps.table.at(rows[k], stamps.name),
            f"{quoted(stamps.table.cell(stamps.cells, rows[k]))} is ambiguous: it may be {readings[one][k]:%d %B %Y} "
            f"or {readings[other][k]:%d %B %Y}.",
            f'Give the spelling under [[source]]: time = {{ format = "{one} %H:%M:%S" }}, or with "{other}".',
        )
    return np.asarray(np.array(readings[one], "datetime64[ns]").astype(np.int64))


def _spellings(dates: list[str]) -> dict[str, list[dt.datetime]]:
    """What the dates are under each spelling that fits them all."""
    readings = {}
    for spelling in DATE_SPELLINGS:
        try:
            days = [dt.datetime.strptime(date, spelling) for date in dates]
        except ValueError:
            continue
        if all(1720 < day.year < 2220 for day in days) and (spelling != "%Y%m%d" or {len(d) for d in dates} == {8}):
            readings[spelling] = days
    return readings


def _localised(local_ns: Nanoseconds, zone: str, stamps: Stamps, rows: slice) -> Nanoseconds:
    local = pd.DatetimeIndex(local_ns.astype("datetime64[ns]"))
    aware = local.tz_localize(time_zone(zone), ambiguous="NaT", nonexistent="NaT")
    if aware.isna().any():
        # The rows' order tells the two apart, if the hour is there twice. If not, pandas 2 raises pytz's own error.
        with suppress(Exception):
            aware = local.tz_localize(time_zone(zone), ambiguous="infer", nonexistent="NaT")
    unclear = np.asarray(aware.isna()) & (local_ns != NO_TIME)
    if unclear.any():
        row = int(unclear.argmax())
        cause = f"{local[row]} came twice or never in {zone}, when the clocks changed."
        remedy = 'Export in UTC, or give a fixed offset such as zone = "+01:00".'
        raise InputError(stamps.table.at(rows.start + row, stamps.name), cause, remedy)
    return np.asarray(aware.tz_convert(None).to_numpy().astype(np.int64))
