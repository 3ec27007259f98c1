"""What an archive holds: streams, spans, rates and gaps, and the files behind them."""

from typing import Any

import numpy as np

from analysis.sampling import gap_starts, typical_step_s
from ingest.archive.catalog import Stream
from ingest.archive.store import Archive
from ingest.times.span import ALL_TIME
from ingest.times.stamps import SECOND_NS, Nanoseconds, show_time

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
