"""What an archive holds: streams, spans, rates and gaps, the files behind them, and whether it is sound."""

from pathlib import Path
from typing import Any

import numpy as np

from analysis.sampling import gap_starts, typical_step_s
from ingest.archive.catalog import Stream
from ingest.archive.damage import Damage, fault_in
from ingest.archive.store import Archive
from ingest.errors import InputError
from ingest.times.span import ALL_TIME
from ingest.times.stamps import SECOND_NS, Nanoseconds, show_time
from pipelines.runs.kept.records import read_records
from pipelines.uplink.ledger import read_ledger

LISTED_GAPS = 5


def archive_status(archive: Archive) -> dict[str, Any]:
    catalog = archive.require()
    blocks = [block for run in (None, *catalog.runs) for block in archive.blocks(None, ALL_TIME, run)]
    files = [
        {
            **file.model_dump(include={"name", "sha256", "settings", "counts"}),
            "streams": [part.stream for part in file.parts],
            "start": show_time(min(part.first_ns for part in file.parts), dated),
            "stop": show_time(max(part.last_ns for part in file.parts), dated),
        }
        for file in catalog.files
        for dated in [catalog.streams[file.parts[0].stream].run is None]
    ]
    streams = {
        b.place: _stream(catalog.streams[b.place], b.rows.index.unique().sort_values().to_numpy(np.int64))
        for b in blocks
    }
    return {"format": catalog.format, "streams": streams, "files": files}


def verify_archive(archive: Archive) -> dict[str, Any]:
    """The catalog, every data file, the kept results, the uplink ledger and its copies of the files built."""
    found = archive.verify()
    builds, uplink_damage = _verify_uplink(archive.folder)
    _, kept_damage = read_records(archive.folder)
    damage = {(each.place, each.cause): each for each in (*found.damage, *uplink_damage, *kept_damage)}.values()
    if not damage and not builds:
        archive.require()  # a wrong folder must not pass as sound
    return {
        "sound": not damage,
        "checked": {"source_files": found.source_files, "days": found.days, "uplink_files": builds},
        "damage": [{"file": each.place, "cause": each.cause, "remedy": each.remedy} for each in damage],
        "notes": found.notes,
    }


def _verify_uplink(root: Path) -> tuple[int, list[InputError]]:
    try:
        builds = read_ledger(root).builds
    except InputError as error:
        return 0, [error]
    damage: list[InputError] = [
        Damage(
            root / build.copy_name, f"this copy of a built file {fault}.", "Restore it, or copy the built file there."
        )
        for build in builds
        if (fault := fault_in(root / build.copy_name, build.sha256))
    ]
    return len(builds), damage


def _stream(stream: Stream, time_ns: Nanoseconds) -> dict[str, Any]:
    dated, time_s = stream.run is None, (time_ns - time_ns[0]) / SECOND_NS
    starts = gap_starts(time_s)
    lengths_s = time_s[starts + 1] - time_s[starts]
    return {
        "run": stream.run,
        "columns": {name: column.model_dump() for name, column in stream.columns.items()},
        "rows": len(time_ns),
        "start": show_time(time_ns[0], dated),
        "stop": show_time(time_ns[-1], dated),
        "rate_hz": 1 / typical_step_s(time_s) if len(time_s) > 1 else None,
        "gaps": len(starts),
        "longest_gaps": [
            {"after": show_time(time_ns[starts[k]], dated), "length_s": float(lengths_s[k])}
            for k in np.argsort(-lengths_s, kind="stable")[:LISTED_GAPS]
        ],
    }
