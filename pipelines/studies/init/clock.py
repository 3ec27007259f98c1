"""The `time` of a source: nothing if the file states it in full, and otherwise a mark with the likely reading."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from ingest.errors import InputError, listed
from ingest.settings import UNIT_NS, TimeSettings
from ingest.tables.pieces import ChunkedTable
from ingest.tables.raw import RawTable
from ingest.times.calendar import calendar_times
from pipelines.studies.init.column_names import says, words_of
from pipelines.studies.init.toml_text import Entry, Value, known, marked, toml

TIME_WORDS = r"\w*time\w*|t|ts|utc|epoch|unix|posix|met|obt|sclk|m?jd|secs?|seconds|ms|millis|elapsed|tow|sow|gps s"
RATE_CONSTANT = r"(?i)\b((?:sampl(?:e|ing)_?(?:rate|freq[a-z]*)|fs|rate)(?:_?hz)?) = (\d+(?:\.\d+)?)(?:,| |$)"
EPOCHS = {
    "unix": (dt.datetime(1970, 1, 1), ("s", "ms", "us", "ns")),
    "gps": (dt.datetime(1980, 1, 6), ("s", "ms")),
    "j2000": (dt.datetime(2000, 1, 1, 12), ("s", "ms")),
    "mjd": (dt.datetime(1858, 11, 17), ("d",)),
    "jd": (dt.datetime(1858, 11, 17), ("d",)),
    "spreadsheet": (dt.datetime(1899, 12, 30), ("d",)),
}
JD_OF_MJD_ZERO = 2_400_000.5
FIRST_LIKELY_YEAR = 2005


@dataclass(frozen=True)
class Clock:
    """`dated` is how it most likely turns out."""

    entry: Entry | None
    columns: tuple[str, ...]
    dated: bool


def clock_of(table: RawTable, numbers: Mapping[str, Floats]) -> Clock:
    try:
        times = calendar_times(ChunkedTable.of(table), TimeSettings())
    except InputError as error:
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


def _counted(table: RawTable, numbers: Mapping[str, Floats]) -> Clock:
    rising = {name: kept for name, values in numbers.items() if _rises(kept := values[np.isfinite(values)])}
    named = [name for name in numbers if says(words_of(name), TIME_WORDS) and name in rising]
    weeks = [name for name in numbers if says(words_of(name), r"\w*week|wn") and name not in named]
    weeks = [name for name in weeks if np.all(np.nan_to_num(numbers[name]) % 1 == 0)]
    if named and weeks:
        unit = "ms" if rising[named[0]].max() > 7 * 86400 else "s"
        why = "These look like a week and the time within it. The week must be the full count, not modulo 1024."
        elapsed = {weeks[0]: "week", named[0]: unit}
        return Clock(marked("time", why, {"elapsed": elapsed, "since": "gps"}), tuple(elapsed), True)
    # A sample counter can pass for days, so a column with no telling name must fit Unix time.
    for name in [*named, *rising]:
        readings = _readings(float(np.median(rising[name])), words_of(name))
        if readings and (name in named or readings[0][0] == "unix"):
            return Clock(_from_epoch(name, readings, _stated_unit(table, name)), (name,), True)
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
    if stated and len(named) == 1 and says(words_of(name), "time|t|elapsed"):
        return Clock(known("time", {"elapsed": {name: stated}}, why), (name,), False)
    if stated:
        why += f" Other columns may be the time, or part of it: {listed(map(toml, candidates[1:])) or 'none'}."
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
            seconds = (count - JD_OF_MJD_ZERO * (since == "jd")) * UNIT_NS[unit] / 1e9
            if 0 < seconds < (latest - origin).total_seconds():
                readings.append((since, unit, origin + dt.timedelta(seconds=seconds)))
    recent = [r for r in readings if r[2].year >= FIRST_LIKELY_YEAR]
    return sorted(recent, key=lambda reading: not says(words.replace("j 2000", "j2000"), reading[0]))


def _stated_unit(table: RawTable, name: str) -> str | None:
    *before, last = words_of(table.units.get(name) or name).split() or [""]
    unit = {"sec": "s", "secs": "s", "seconds": "s", "millis": "ms"}.get(last, last)
    has_factor = bool(before) and (before[-1].isdigit() or before[-1] in ("milli", "micro", "nano", "centi", "deci"))
    return unit if unit in ("s", "ms", "us", "ns") and not has_factor else None


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) > 0 and bool(np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 0.05)
