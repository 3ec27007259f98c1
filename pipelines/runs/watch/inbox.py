"""The inbox: which files are complete, what each adds, and where it goes afterwards."""

import time
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from ingest.archive.store import Archive
from ingest.errors import InputError
from ingest.files import read_small_text
from ingest.tables.blocks import Block
from ingest.times.span import Span, in_spans
from ingest.times.stamps import Nanoseconds
from ingest.tle import read_tles
from pipelines.mission.schema import Mission
from pipelines.reporting.export import write_export
from pipelines.runs.watch.logbook import Logbook
from pipelines.runs.windows import first_columns, stretches
from pipelines.telemetry.files import files_under, is_telemetry, read_inputs

DONE, SET_ASIDE = "done", "set-aside"
UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")
ELEMENT_SUFFIXES = (".tle", ".3le", ".omm")
MIN_PASS_ROWS = 5


def waiting(inbox: Path, mission: Mission) -> dict[Path, float]:
    """The telemetry and element sets in the inbox, each with the seconds since it last changed."""
    named, ages_s = {path.resolve() for path in mission.named_files}, {}
    for entry in sorted(inbox.iterdir()):
        if entry.name in (DONE, SET_ASIDE) or entry.name.startswith((".", "~$")):
            continue
        for path in files_under(entry) if entry.is_dir() else [entry]:
            is_ours = is_telemetry(path, mission) or path.suffix.lower() in ELEMENT_SUFFIXES
            if is_ours and path.suffix.lower() not in UNFINISHED and path.resolve() not in named and path.is_file():
                # A copy may keep its original's mtime, but never its ctime.
                ages_s[path] = abs(time.time() - path.stat().st_ctime)
    return ages_s


def take(path: Path, mission: Mission, store: Archive, logbook: Logbook, site: Path) -> None:
    """Store a file and queue its passes. Taking it again changes nothing more."""
    if _holds_elements(path):
        _add_elements(path, mission)
        for each in logbook.passes:
            each.is_pending |= bool(each.error)
        return
    recordings, _ = read_inputs([path], mission, lambda _: None)
    if not all(recording.dated for recording in recordings):
        raise InputError(path, "its times have no date.", "Give since under [[source]], or use `postpass run`.")
    store.add(recordings)
    blocks = [part.block for recording in recordings for part in recording.parts]
    for block in blocks:
        _queue_passes(block, mission, logbook, site)
    limited_ns = np.sort(np.concatenate([_times_ns(block, mission.limits) for block in blocks]))
    if len(limited_ns):
        passes_ns = logbook.spans_ns((int(limited_ns[0]), int(limited_ns[-1])))
        if len(between_ns := _outside(limited_ns, passes_ns)):
            logbook.add_between((int(between_ns[0]), int(between_ns[-1])))


def _queue_passes(block: Block, mission: Mission, logbook: Logbook, site: Path) -> None:
    """Only the sensors' rows make a pass, since housekeeping often runs on between passes and would join them all."""
    every_ns = np.sort(block.rows.index.to_numpy(np.int64))
    sensors = list(first_columns(mission))
    time_ns = _times_ns(block, sensors) if sensors else every_ns
    for span_ns in stretches(every_ns):
        logbook.recall(site, span_ns)
    passes_ns = [
        (first, last)
        for first, last in stretches(time_ns)
        if time_ns.searchsorted(last, "right") - time_ns.searchsorted(first) >= MIN_PASS_ROWS
    ]
    for span_ns in passes_ns:
        logbook.add(span_ns)
    for span_ns in stretches(_outside(every_ns, passes_ns)):
        logbook.reopen(span_ns)


def _outside(time_ns: Nanoseconds, spans_ns: Sequence[Span]) -> Nanoseconds:
    return time_ns[~in_spans(time_ns, spans_ns)] if spans_ns else time_ns


def _times_ns(block: Block, columns: Iterable[str]) -> Nanoseconds:
    """The rising times at which any of these columns or arrays has a value."""
    wanted = {name.casefold() for name in columns}
    own = [name for name in block.columns if {name.casefold(), name.partition("[")[0].casefold()} & wanted]
    return np.sort(block.rows.index.to_numpy(np.int64)[block.rows[own].notna().any(axis=1).to_numpy(bool)])


def free_place(folder: Path, name: str) -> Path:
    """Where a file can go under its own name, which its [[source]] may need, without replacing another."""

    # A sender may use one name for ever, so the number doubles until it is free and is then found by bisection.
    def is_free(number: int) -> bool:
        return not (folder / str(number or "") / name).exists()

    free = next(filter(is_free, (2**power for power in count())))
    place = folder / str(bisect_left(range(free), True, key=is_free) or "") / name
    place.parent.mkdir(parents=True, exist_ok=True)
    return place


def _holds_elements(path: Path) -> bool:
    if path.suffix.lower() != ".txt":
        return path.suffix.lower() in ELEMENT_SUFFIXES
    try:
        return bool(read_tles(path))
    except InputError:
        return False


def _add_elements(path: Path, mission: Mission) -> None:
    """Append the new sets to the mission's own file, so that every other command has them too."""
    arrived = read_tles(path)
    if mission.orbit is None or (target := mission.orbit.tle) is None:
        raise InputError(path, "the mission file names no file to add element sets to.", "Give tle under [orbit].")
    known, text = (read_tles(target), read_small_text(target)) if target.exists() else ([], "")
    if known and known[0][1][2:7].strip().lstrip("0") != arrived[0][1][2:7].strip().lstrip("0"):
        cause = f"it is of satellite {arrived[0][1][2:7]}, and {target.name} of {known[0][1][2:7]}."
        raise InputError(path, cause, "Fetch your own satellite's element sets.")
    if known and "MEAN_MOTION" in text:
        raise InputError(path, f"{target.name} is an OMM, which cannot be added to.", "Name a file of TLEs.")
    if lines := [line for pair in arrived if pair not in known for line in pair]:
        write_export(target, "\n".join([*text.splitlines(), *lines, ""]).encode())
