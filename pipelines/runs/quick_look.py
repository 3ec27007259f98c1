"""`postpass plot`: from the archive's columns to one file."""

from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from ingest.archive.store import Archive, choose_run, column_names
from ingest.errors import InputError, did_you_mean, listed, quoted
from ingest.tables.blocks import combine, shared_unit
from ingest.times.span import NO_SPAN, Span, parse_span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.units import factor, is_physical
from pipelines.mission.load import MissionFile
from pipelines.reporting.export import write_export
from pipelines.reporting.plot_style import FORMATS, TimeAxis, render
from pipelines.reporting.quick_look import QuickLook, Trace, page, picture
from pipelines.reporting.utc_axis import in_utc
from pipelines.runs.windows import passes_among
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.environment import Environment
from pipelines.telemetry.source import FILL_VALUE, Bound, Telemetry

MAX_PANELS = 24
ECLIPSE_STEP_NS, MAX_ECLIPSE_POINTS = 10 * SECOND_NS, 100_000


def plot_columns(
    patterns: Sequence[str],
    store: Archive,
    out: Path,
    mission_file: MissionFile | None,
    span: tuple[Bound, Bound] = (None, None),
    run: str | None = None,
) -> list[str]:
    """Draw the columns that these names and patterns select. Gives notes on what was left out."""
    if (suffix := out.suffix.lower().removeprefix(".")) not in (*FORMATS, "html"):
        raise InputError(out, "its ending names no format of plot.", f"Choose from {listed((*FORMATS, 'html'))}.")
    catalog = store.require(NO_SPAN)
    run = choose_run(catalog, run, store.folder)
    names = _selected(patterns, column_names(catalog, run), store)
    blocks, notes = store.blocks(names, parse_span(*span, dated=run is None), run), []
    columns: dict[str, tuple[pd.Series[float], str]] = {}
    for name in names:
        own = [block for block in blocks if name in block.columns]
        if any(name in block.text for block in own):
            notes.append(f"{name} holds text, and is not drawn.")
            continue
        values = combine(own, [name]).rows[name].astype(float) if own else pd.Series(dtype=float)
        if len(values := values[values.abs() < FILL_VALUE]):
            columns[name] = values, shared_unit(own, name)[0]
        else:
            notes.append(f"{name} has no value in this span.")
    if not columns:
        raise InputError(store.folder, f"there is nothing to draw. {' '.join(notes)}", "See `postpass status`.")
    times_ns = [values.index.to_numpy(np.int64) for values, _ in columns.values()]
    passes_ns = passes_among(times_ns)
    span_ns, eclipses_s = (passes_ns[0][0], passes_ns[-1][1]), []
    if mission_file and mission_file.mission.orbit and run is None:
        try:
            eclipses_s = _eclipses_s(mission_file, store, passes_ns)
        except InputError as error:
            notes.append(f"Eclipses are not drawn: {error.cause}")
    traces = [
        Trace(
            name,
            unit,
            np.asarray((time_ns - span_ns[0]) / SECOND_NS, float),
            np.asarray(values, float),
            _bounds(mission_file, name, unit),
        )
        for (name, (values, unit)), time_ns in zip(columns.items(), times_ns, strict=True)
    ]
    look = QuickLook(
        mission_file.mission.name if mission_file else "Telemetry", span_ns, run is None, traces, eclipses_s
    )
    plot = in_utc(picture(look), span_ns, passes_ns) if look.dated else picture(look)
    write_export(out, page(look).encode(errors="replace") if suffix == "html" else render(plot, [suffix])[suffix])
    return notes


def _selected(patterns: Sequence[str], known: Sequence[str], store: Archive) -> list[str]:
    names: list[str] = []
    for pattern in patterns:
        found = [pattern] if pattern in known else [n for n in known if fnmatchcase(n.casefold(), pattern.casefold())]
        if not found:
            remedy = did_you_mean(pattern, known) + "`postpass status` lists the columns."
            raise InputError(store.folder, f"no column fits {quoted(pattern)}.", remedy)
        names += found
    if len(names := list(dict.fromkeys(names))) > MAX_PANELS:
        raise InputError("plot", f"{len(names):,} columns fit, and a plot holds {MAX_PANELS}.", "Name fewer.")
    return names


def _bounds(mission_file: MissionFile | None, name: str, unit: str) -> dict[str, float]:
    """The column's bounds in the unit in which it was logged."""
    for key, limit in mission_file.mission.limits.items() if mission_file else ():
        if key.casefold() == name.casefold():
            with suppress(ValueError):  # bounds in a unit of another kind are refused by `run`, and mean nothing here
                size = factor(limit.unit, unit) if limit.unit and is_physical(unit) else 1.0
                return {side: bound * size for side, bound in limit.bounds.items()}
    return {}


def _eclipses_s(mission_file: MissionFile, store: Archive, passes_ns: Sequence[Span]) -> list[tuple[float, float]]:
    time_ns = np.concatenate([np.arange(first, last + 1, ECLIPSE_STEP_NS) for first, last in passes_ns])
    if len(time_ns) > MAX_ECLIPSE_POINTS:
        raise InputError("plot", "there are too many to tell apart.", "")
    telemetry = Telemetry(mission_file, [], store, start=show_time(time_ns[0]), stop=show_time(passes_ns[-1][1]))
    environment, time_s = Environment(telemetry), (time_ns - time_ns[0]) / SECOND_NS
    rows = Channel("plot", (), time_ns, time_s, np.empty((len(time_ns), 0)), "", ())
    environment.require_coverage(rows)
    return TimeAxis(1.0, "").bars(time_s, environment.at(rows.time).sunlit < 0.5)
