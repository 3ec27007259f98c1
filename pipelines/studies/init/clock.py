"""The `time` of a source: nothing if the file states it in full, and otherwise a mark with the likely reading."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.arrays import Floats
from ingest.errors import InputError, listed
from ingest.readers.lab.lvm import X as LVM_TIME
from ingest.readers.terminal import RECEIVED
from ingest.settings import UNIT_NS, TimeSettings
from ingest.tables.pieces import ChunkedTable
from ingest.tables.raw import RawTable
from ingest.times.calendar import calendar_times
from ingest.times.elapsed import DAYS_AT_UNIX_EPOCH
from ingest.times.stamps import NO_TIME
from pipelines.studies.init.column_names import says, words_of
from pipelines.studies.init.toml_text import Entry, Value, known, marked, toml

TIME_WORDS = r"\w*time\w*|t|ts|utc|epoch|unix|posix|met|obt|sclk|m?jd|elapsed|tow|sow|gps s"
TIME_WORDS += r"|secs?|seconds|ms|millis|micros"
RATE_CONSTANT = r"(?i)\b((?:sampl(?:e|ing)_?(?:rate|freq[a-z]*)|fs|rate)(?:_?hz)?) = (\d+(?:\.\d+)?)(?:,| |$)"
EPOCHS = {
    "unix": (dt.datetime(1970, 1, 1), ("s", "ms", "us", "ns")),
    "gps": (dt.datetime(1980, 1, 6), ("s", "ms")),
    "j2000": (dt.datetime(2000, 1, 1, 12), ("s", "ms")),
    "mjd": (dt.datetime(1858, 11, 17), ("d",)),
    "jd": (dt.datetime(1970, 1, 1), ("d",)),
    "spreadsheet": (dt.datetime(1899, 12, 30), ("d",)),
    "datenum": (dt.datetime(1970, 1, 1), ("d",)),
}
SPELT_UNITS = {"day": "d", "hour": "h", "minute": "min", "second": "s"}
SPELT_UNITS |= {"millisecond": "ms", "microsecond": "us", "nanosecond": "ns"}
UNIT_SINCE = rf"({'|'.join(SPELT_UNITS)})s? since (\d{{4}}-\d\d-\d\d)(?:[ T](\d\d:\d\d:[\d.]+))? ?(?:Z|UTC|\+00:00)?"
FIRST_LIKELY_YEAR = 2005
MAX_LIKELY_SPAN_DAYS = 3650
"""The most that the middle half of a file's rows is likely to cover."""


@dataclass(frozen=True)
class Clock:
    """`dated` is how it most likely turns out."""

    entry: Entry | None
    columns: tuple[str, ...]
    dated: bool


def clock_of(table: RawTable, numbers: Mapping[str, Floats], path: Path) -> Clock:
    # A board's own count is steadier than the times at which a terminal received its lines.
    if RECEIVED in table.columns and _named_counters({n: v for n, v in numbers.items() if n != RECEIVED}):
        return _counted(table, {name: values for name, values in numbers.items() if name != RECEIVED})
    try:
        times = calendar_times(ChunkedTable.of(table), TimeSettings())
    except InputError as error:
        if "times of day" in error.cause:
            return _times_of_day(table, path)
        texts = (cells.drop_null()[:1].to_pylist() for name, cells in table.columns.items() if name not in numbers)
        if any(re.search(r"\d:\d\d", str(first)) for first in texts):
            return Clock(marked("time", " ".join(str(error).split())), (), True)
        return _counted(table, numbers)
    name = times.columns[-1]
    words = words_of(f"{name} {table.units.get(name, '')}")
    if scale := next((scale for scale in ("gps", "tai", "tt") if says(words, scale)), None):
        why = f'{toml(name)} may be in the scale {scale.upper()}. If it is UTC, write {{ zone = "UTC" }}.'
        return Clock(marked("time", why, {"scale": scale}), times.columns, True)
    if not any("no zone" in note for note in times.notes):
        return Clock(None, times.columns, True)
    if says(words, "utc|gmt"):
        return Clock(known("time", {"zone": "UTC"}, f"As {toml(name)} says."), times.columns, True)
    why = (
        f"The times in {toml(name)} have no zone. Dashboards often export local time: then give a zone such as "
        '"Europe/Berlin". For GPS time write { scale = "gps" }.'
    )
    return Clock(marked("time", why, {"zone": "UTC"}), times.columns, True)


def _times_of_day(table: RawTable, path: Path) -> Clock:
    try:
        times = calendar_times(ChunkedTable.of(table), TimeSettings(date=dt.date(2000, 1, 3), zone="UTC"))
    except InputError as error:
        return Clock(marked("time", " ".join(str(error).split())), (), True)
    why = (
        f"{toml(times.columns[0])} holds times of day. Give the first row's date and their zone, as in "
        '{ date = 2025-03-01, zone = "Europe/Berlin" }.'
    )
    time_ns = times.time_ns[times.time_ns != NO_TIME]
    if times.columns == (RECEIVED,) and (span_s := float(time_ns[-1] - time_ns[0]) / 1e9) > 0:
        why += " A terminal's times come in bursts, so the board's rate is better. The likely one is their mean."
        rate_hz = float(f"{(len(time_ns) - 1) / span_s:.4g}")
        return Clock(marked("time", why, {"rate_hz": rate_hz}), times.columns, False)
    if found := re.search(r"(20\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01])", path.name):
        likely = {"date": "-".join(found.groups()), "zone": "UTC"}
        return Clock(marked("time", f"{why} The likely date is from the file's name.", likely), times.columns, True)
    return Clock(marked("time", why), times.columns, True)


def _named_counters(numbers: Mapping[str, Floats]) -> list[str]:
    named = (name for name in numbers if says(words_of(name), TIME_WORDS) or name == LVM_TIME)
    return [name for name in named if _rises(numbers[name][np.isfinite(numbers[name])])]


def _counted(table: RawTable, numbers: Mapping[str, Floats]) -> Clock:
    rising = {name: kept for name, values in numbers.items() if _rises(kept := values[np.isfinite(values)])}
    named = _named_counters(numbers)
    for name in named:
        if found := re.fullmatch(UNIT_SINCE, table.units.get(name, "")):
            time: dict[str, Value] = {"elapsed": {name: SPELT_UNITS[found[1]]}}
            time["since"] = f"{found[2]}T{found[3] or '00:00:00'}Z"
            why = f"The unit of {toml(name)} is {toml(found[0])}. By netCDF's conventions that is UTC."
            return Clock(marked("time", why, time), (name,), True)
    weeks = [name for name in numbers if says(words_of(name), r"\w*week|wn") and name not in named]
    weeks = [name for name in weeks if np.all(np.nan_to_num(numbers[name]) % 1 == 0)]
    if named and weeks:
        unit = "ms" if rising[named[0]].max() > 7 * 86400 else "s"
        why = "These look like a week and the time within it. The week must be the full count, not modulo 1024."
        elapsed = {weeks[0]: "week", named[0]: unit}
        return Clock(marked("time", why, {"elapsed": elapsed, "since": "gps"}), tuple(elapsed), True)
    # A sample counter can pass for days, so a column with no telling name must fit Unix time.
    for name in [*named, *rising]:
        readings, stated = _readings(float(np.median(rising[name])), words_of(name)), _stated_unit(table, name)
        # A minute or two of milliseconds since a board started has the size of a modified Julian date.
        if stated or np.ptp(np.percentile(rising[name], [25, 75])) > MAX_LIKELY_SPAN_DAYS:
            readings = [reading for reading in readings if reading[1] != "d"]
        if readings and (name in named or readings[0][0] == "unix"):
            return Clock(_from_epoch(name, readings, stated), (name,), True)
    if not named and (rate := re.search(RATE_CONSTANT, " ".join(table.notes))):
        why = f"No column holds a time. The file has {rate[1]} = {rate[2]}, and does not state its unit."
        return Clock(marked("time", why, {"rate_hz": float(rate[2])}), (), False)
    if not (candidates := named or list(rising)):
        why = "No column holds a time. For a bench run give the rows' rate, as in { rate_hz = 10 }."
        return Clock(marked("time", why), (), False)
    name = candidates[0]
    values, stated = rising[name], _stated_unit(table, name)
    why = (
        f"{toml(name)} rises from {values[0]:.10g} to {values[-1]:.10g}, and the file does not say from when. As it "
        "stands, this is an undated bench run. In flight add the start, as in since = 2025-03-01T12:00:00Z."
    )
    if stated and len(named) == 1 and says(words_of(name), "time|t|elapsed|millis|micros|x value"):
        return Clock(known("time", {"elapsed": {name: stated}}, why), (name,), False)
    if stated and len(candidates) == 1:
        return Clock(marked("time", why, {"elapsed": {name: stated}}), (name,), False)
    if stated:
        why += f" Other columns may be the time, or part of it: {listed(map(toml, candidates[1:]))}."
        return Clock(marked("time", f"{why} Write it as in {toml({'elapsed': {name: stated}})}."), (name,), False)
    example = toml({"elapsed": {name: "s"}})
    return Clock(marked("time", f"{why} Nor does it give the unit: write it as in {example}."), (name,), False)


def _from_epoch(name: str, readings: list[tuple[str, str, dt.datetime]], stated: str | None) -> Entry:
    readings = [reading for reading in readings if reading[1] == stated] or readings
    since, unit, _ = readings[0]
    time: dict[str, Value] = {"elapsed": {name: unit}, "since": since}
    dates = "; ".join(f'{date:%Y-%m-%d %H:%M} in "{unit}" since "{since}"' for since, unit, date in readings)
    if unit == stated and since == "unix" and says(words_of(name), "unix|posix"):
        return known("time", time, f"As {toml(name)} says. Its middle row is {dates}.")
    return marked("time", f"{toml(name)} is a count, of unstated unit or start. Its middle row would be {dates}.", time)


def _readings(count: float, words: str) -> list[tuple[str, str, dt.datetime]]:
    """Each epoch and unit that puts this count in recent years, the one that the name hints at first."""
    readings, latest = [], dt.datetime.now() + dt.timedelta(days=366)
    for since, (origin, units) in EPOCHS.items():
        for unit in units:
            seconds = (count - DAYS_AT_UNIX_EPOCH.get(since, 0)) * UNIT_NS[unit] / 1e9
            if 0 < seconds < (latest - origin).total_seconds():
                readings.append((since, unit, origin + dt.timedelta(seconds=seconds)))
    recent = [r for r in readings if r[2].year >= FIRST_LIKELY_YEAR]
    return sorted(recent, key=lambda reading: not says(words.replace("j 2000", "j2000"), reading[0]))


def _stated_unit(table: RawTable, name: str) -> str | None:
    *before, last = words_of(table.units.get(name) or name).split() or [""]
    unit = (SPELT_UNITS | {"sec": "s", "milli": "ms", "micro": "us"}).get(last.removesuffix("s"), last)
    has_factor = bool(before) and (before[-1].isdigit() or before[-1] in ("milli", "micro", "nano", "centi", "deci"))
    return unit if unit in ("s", "ms", "us", "ns") and not has_factor else None


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 0 and bool(np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 0.05)
