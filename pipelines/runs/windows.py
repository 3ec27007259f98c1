"""Cutting an archive into windows. New data leave the earlier windows as they were."""

import re
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ingest.archive.catalog import Catalog
from ingest.archive.store import Archive, column_names
from ingest.errors import InputError, listed, quoted
from ingest.times.span import ALL_TIME, Span
from ingest.times.stamps import SECOND_NS, Nanoseconds, show_time
from pipelines.mission.load import MissionFile
from pipelines.mission.schema import Mission
from pipelines.telemetry.orbit import MissionOrbit
from pipelines.telemetry.source import Telemetry

UNITS_S = {"d": 86400, "h": 3600, "min": 60, "s": 1}
DAY_NS = UNITS_S["d"] * SECOND_NS
DURATIONS_S = (60, 3660 * UNITS_S["d"])
PASS_GAP_S = 600
ORBIT_STEP_NS = 20 * SECOND_NS
MIN_ORBIT_PERIOD_NS = 4800 * SECOND_NS
"""No real orbit is this short. Near the equator, noise in the positions would otherwise make extra nodes."""

MAX_POSITION_GAP_NS = 1200 * SECOND_NS
"""A node is found between positions up to this far apart."""


@dataclass(frozen=True)
class Windowing:
    """`by` is "pass", "orbit", or a duration in its plainest spelling. A gap over `gap_ns` ends a pass."""

    by: str
    duration_ns: int = 0
    gap_ns: int = PASS_GAP_S * SECOND_NS

    @classmethod
    def of(cls, by: str, gap: str | None = None) -> "Windowing":
        gap_ns = cls.gap_ns if gap is None else SECOND_NS * _duration_s(gap, "--gap", "Write it like 90s, 30min or 2h.")
        if by in ("pass", "orbit"):
            return cls(by, 0, gap_ns)
        duration_s = _duration_s(by, "--by", "Give pass, orbit, or a duration like 30min, 6h or 1d.")
        unit = next(unit for unit, size_s in UNITS_S.items() if duration_s % size_s == 0)
        return cls(f"{duration_s // UNITS_S[unit]}{unit}", duration_s * SECOND_NS, min(gap_ns, duration_s * SECOND_NS))


def _duration_s(text: str, option: str, remedy: str) -> int:
    found = re.fullmatch(rf"(\d{{1,9}}(?:\.\d+)?) ?({'|'.join(UNITS_S)})", text.strip())
    if not found or not DURATIONS_S[0] <= (duration_s := round(float(found[1]) * UNITS_S[found[2]])) <= DURATIONS_S[1]:
        raise InputError(option, f"{quoted(text)} is not a duration from a minute to ten years.", remedy)
    return duration_s


def windows_of(mission_file: MissionFile, archive: Archive, windowing: Windowing, asked: Span) -> list[Span]:
    """The whole windows that reach into the span asked for, each trimmed to its data."""
    margin_ns = 2 * DAY_NS + windowing.duration_ns
    near = ALL_TIME if windowing.by == "pass" else (asked[0] - margin_ns, asked[1] + margin_ns)
    passes = _passes(mission_file, archive, windowing.gap_ns, near)
    if windowing.by == "orbit":
        windows = _split(passes, _orbit_starts(mission_file, archive, passes))
    elif size := windowing.duration_ns:
        marks = {mark for first, last in passes for mark in range(first // size, last // size + 1)}
        windows = _split(passes, [mark * size for mark in sorted(marks)])
    else:
        windows = passes
    if not (windows := [(first, last) for first, last in windows if first <= asked[1] and last >= asked[0]]):
        remedy = "Choose a span that they cover; `postpass status` shows it."
        raise InputError(archive.folder, "the mission's sensors have no rows between start and stop.", remedy)
    return windows


def passes_within(mission_file: MissionFile, archive: Archive, span: Span) -> list[Span]:
    """The passes, cut to a span. Only its days are read."""
    return _within(_passes(mission_file, archive, Windowing.gap_ns, (span[0] - DAY_NS, span[1])), span)


def stretches(time_ns: Nanoseconds, gap_ns: int = Windowing.gap_ns) -> list[Span]:
    """The spans between the gaps in rising times."""
    parts = np.split(time_ns, np.flatnonzero(np.diff(time_ns) > gap_ns) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]


def passes_among(times_ns: Iterable[Nanoseconds]) -> list[Span]:
    """The spans in which any of these rising times has rows."""
    return _joined([span for time_ns in times_ns for span in stretches(time_ns)], Windowing.gap_ns)


def _passes(mission_file: MissionFile, archive: Archive, gap_ns: int, near: Span) -> list[Span]:
    """The passes, by the sensors' rows alone, since positions and housekeeping often run on between passes."""
    catalog = archive.require()
    columns = _sensor_columns(mission_file, catalog, archive)
    streams = [name for name, s in catalog.streams.items() if s.run is None and set(columns) & set(s.columns)]
    parts = [part for stream in streams for part in catalog.parts_of(stream)]
    held = _joined([(part.first_ns, part.last_ns) for part in parts], 0)  # without strays
    days_ns = {int(np.datetime64(day, "ns").astype(np.int64)) for part in parts for day in part.days}
    found: list[Span] = []
    for day_ns in (day_ns for day_ns in sorted(days_ns) if near[0] <= day_ns <= near[1]):
        day = (day_ns, day_ns + DAY_NS - 1)
        try:
            for block in archive.blocks(columns, day, None):
                rows = block.rows[list(block.columns)].dropna(how="all")
                found += stretches(np.sort(rows.index.to_numpy(np.int64)), gap_ns)
        except InputError:  # a damaged day: its windows fail and say why, and the others still run
            found += _within(held, day)
    return _joined(found, gap_ns)


def _sensor_columns(mission_file: MissionFile, catalog: Catalog, archive: Archive) -> list[str]:
    """One column of each sensor, as the archive spells it."""
    known = column_names(catalog, None)
    if not known:
        remedy = "Analyse each with `postpass run --run NAME`."
        raise InputError(archive.folder, "it holds only undated runs, which are not cut into windows.", remedy)
    wanted = {name.casefold(): name for name in first_columns(mission_file.mission)}
    spellings = {name: name for name in known if name.casefold() in wanted}
    arrays = {name.partition("[")[0]: name for name in known if name.partition("[")[0].casefold() in wanted}
    if not (columns := list((arrays | spellings).values())):
        cause = f"it holds no column of the sensors of {mission_file.path}: {listed(wanted.values()) or 'it has none'}."
        raise InputError(archive.folder, cause, "Check the mission file, or name the right folder with --archive.")
    return columns


def first_columns(mission: Mission) -> Iterator[str]:
    sensors = (
        *mission.gyros,
        *mission.attitude_sensors,
        mission.sun_sensors,
        *mission.fine_sun_sensor,
        mission.horizon_sensor,
    )
    yield from (sensor.columns[0] for sensor in (*mission.magnetometer, *sensors) if sensor)
    if camera := mission.star_camera:
        yield from filter(None, (camera.image, camera.variances_px2 and camera.variances_px2.along_row))


def _orbit_starts(mission_file: MissionFile, archive: Archive, passes: Sequence[Span]) -> list[int]:
    """Each ascending node; and the start of any pass before which the orbit is not known, since one may lie there."""
    if mission_file.mission.orbit is None:
        raise InputError(mission_file.path, "it has no [orbit], which --by orbit needs.", "Add one, or cut by pass.")
    days = sorted({day for first, last in passes for day in range(first // DAY_NS, last // DAY_NS + 1)})
    nodes: list[int] = []
    known, faults = list[Span](), list[InputError]()
    for day in days:
        time_ns = np.arange(day * DAY_NS, (day + 1) * DAY_NS + 1, ORBIT_STEP_NS)
        try:
            telemetry = Telemetry(mission_file, [], archive, start=show_time(time_ns[0]), stop=show_time(time_ns[-1]))
            north_m = MissionOrbit(mission_file, telemetry).position_m(time_ns.astype("datetime64[ns]"), "itrs")[:, 2]
        except InputError as error:
            faults.append(error)
            continue
        time_ns, north_m = time_ns[np.isfinite(north_m)], north_m[np.isfinite(north_m)]
        known += stretches(time_ns, MAX_POSITION_GAP_NS)
        for row in np.flatnonzero((north_m[:-1] < 0) & (north_m[1:] >= 0) & (np.diff(time_ns) <= MAX_POSITION_GAP_NS)):
            share = north_m[row] / (north_m[row] - north_m[row + 1])
            node_ns = int(time_ns[row]) + int(share * (time_ns[row + 1] - time_ns[row]))
            if not nodes or node_ns - nodes[-1] > MIN_ORBIT_PERIOD_NS:
                nodes.append(node_ns // SECOND_NS * SECOND_NS)
    if faults and len(faults) == len(days):
        raise faults[0]
    known = _joined(known, MAX_POSITION_GAP_NS)
    # A long stretch with no orbit is cut off too, lest it join two orbits into one window.
    blind = [first for (_, last), (first, _) in pairwise(known) if _within(passes, (last, first)) == [(last, first)]]
    unseen = [b[0] for a, b in pairwise(passes) if _within(known, gap := (a[1], b[0])) != [gap]]
    return sorted({*nodes, *blind, *unseen})


def _split(passes: Sequence[Span], starts: Sequence[int]) -> list[Span]:
    """The passes' parts between one of the rising `starts` and the next make a window."""
    windows: dict[int, Span] = {}
    edges = [ALL_TIME[0], *starts, ALL_TIME[1]]
    for first, last in passes:
        for slot in range(bisect(starts, first), bisect(starts, last) + 1):
            begun_ns = windows[slot][0] if slot in windows else max(first, edges[slot])
            windows[slot] = (begun_ns, min(last, edges[slot + 1] - 1))
    return list(windows.values())


def _joined(spans: Sequence[Span], gap_ns: int) -> list[Span]:
    joined: list[Span] = []
    for first, last in sorted(spans):
        if joined and first - joined[-1][1] <= gap_ns:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return joined


def _within(spans: Sequence[Span], outer: Span) -> list[Span]:
    return [(max(a, outer[0]), min(b, outer[1])) for a, b in spans if a <= outer[1] and b >= outer[0]]
