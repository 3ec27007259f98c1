"""Frames decoded by satnogs-decoders, an optional package under the AGPL, imported only when it is asked for."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ingest.errors import InputError, did_you_mean, match_name, quoted
from ingest.tables.arrays import refuse_size
from ingest.tables.cells import MAX_EXACT_INTEGER, with_nulls


def decode_frames(frames: Sequence[bytes], name: str, path: Path) -> tuple[dict[str, pa.Array], list[int]]:
    """The columns, and which frames their rows are."""
    try:
        package = importlib.import_module("satnogsdecoders.decoder")
    except ImportError:
        raise InputError(
            path,
            f"decoder = {quoted(name)} needs satnogs-decoders, which is not installed.",
            'Install it with pip install "postpass[satnogs]" (its licence is the AGPL, version 3), or give xtce.',
        ) from None
    known = [key for key, found in vars(package).items() if isinstance(found, type) and hasattr(found, "from_bytes")]
    if (matched := match_name(name, known)) is None:
        cause = f"satnogs-decoders has no decoder {quoted(name)}."
        raise InputError(path, cause, did_you_mean(name, known) + "Correct decoder under [[source]].")
    rows: dict[int, dict[str, Any]] = {}
    for index, frame in enumerate(frames):
        try:
            fields = package.get_fields(getattr(package, matched).from_bytes(frame))
        except Exception:  # generated parsers fail on a foreign frame in every way there is
            continue
        if plain := {key: value for key, value in fields.items() if isinstance(value, int | float | str)}:
            rows[index] = plain
    names = dict.fromkeys(key for row in rows.values() for key in row)
    refuse_size(path, len(rows), len(names))
    return {key: _cells([row.get(key) for row in rows.values()]) for key in names}, list(rows)


def _cells(values: list[Any]) -> pa.Array:
    if any(isinstance(v, str) or (isinstance(v, int) and abs(v) > MAX_EXACT_INTEGER) for v in values):
        return with_nulls(pa.array([v if v is None else str(v).replace("\0", "") for v in values], pa.large_string()))
    return pa.array([v if v is None else float(v) for v in values], pa.float64(), from_pandas=True)
