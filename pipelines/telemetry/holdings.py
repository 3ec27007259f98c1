"""What a run's files and the archive hold: their columns, dates, spans and provenance."""

from collections.abc import Sequence
from typing import Any

from ingest.archive.catalog import Catalog
from ingest.errors import InputError, match_name
from ingest.recording import Recording
from ingest.tables.blocks import SOURCE, Block
from ingest.times.span import Span


def with_names(block: Block, names: Sequence[str]) -> Block | None:
    """A block with only these columns, under these names; None if it has none of them."""
    own = {found: name for name in names if (found := match_name(name, block.columns))}
    if not own:
        return None
    stated = {own[name]: unit for name, unit in block.units.items() if name in own}
    text = {own[name]: fault for name, fault in block.text.items() if name in own}
    return Block(block.place, block.rows[[*own, SOURCE]].rename(columns=own), stated, text)


def all_dated(recordings: Sequence[Recording], run: str | None) -> bool:
    if run is not None:
        raise InputError(
            "--run", "it picks a run from the archive, but files were named too.", "Give one or the other."
        )
    undated = [recording.path for recording in recordings if not recording.dated]
    if undated and len(recordings) > 1:
        raise InputError(
            undated[0],
            "its times have no date, so it is a bench run of its own, which is never merged with another file.",
            "Run it alone. If the files are of one test, give their sources the same join, or each its since.",
        )
    return not undated


def spans_of(catalog: Catalog, run: str | None) -> list[Span]:
    parts = (part for file in catalog.files for part in file.parts)
    return [(part.first_ns, part.last_ns) for part in parts if catalog.streams[part.stream].run == run]


def input_record(name: str, sha256: str, settings: dict[str, Any], counts: dict[str, int]) -> dict[str, Any]:
    return {"name": name, "sha256": sha256, "settings": settings, "counts": counts}
