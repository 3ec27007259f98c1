"""A span of the archive as one table, in a form that can be ingested again."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.arrays import Times
from ingest import Archive, InputError
from ingest.files import sha256_of
from pipelines.core.display import as_cell_text
from pipelines.core.output_folder import write_whole


def as_csv(rows: pd.DataFrame) -> bytes:
    """Times are ISO 8601 in UTC, with the decimals that they need. A unit that a file stated stands in each cell."""
    table = rows.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(as_cell_text, na_action="ignore")
        elif unit := rows.attrs["units"].get(name):
            table[name] = table[name].map(lambda value, unit=unit: f"{value!r} {unit}", na_action="ignore")
    if isinstance(rows.index, pd.DatetimeIndex):
        table.index = pd.Index(iso_times(rows.index.tz_convert(None).to_numpy()), name="time")
    return table.rename(columns=as_cell_text).to_csv(lineterminator="\n").encode()


def iso_times(time: Times) -> np.ndarray:
    exact = next(u for u in ("s", "ms", "us", "ns") if np.all(time.astype(f"datetime64[{u}]") == time))
    return np.char.add(time.astype(f"datetime64[{exact}]").astype(str), "Z")


def save(rows: pd.DataFrame, path: Path, archive: Archive) -> None:
    if path.is_file() and sha256_of(path) in (file.sha256 for file in archive.catalog().files):
        raise InputError(path, "it is a file that was ingested, and would be overwritten.", "Choose another name.")
    name = path.name.casefold()
    if name.endswith(".parquet"):
        rows.reset_index().to_parquet(buffer := io.BytesIO(), compression="zstd")
        content = buffer.getvalue()
    elif name.endswith((".csv", ".csv.gz")):
        content = gzip.compress(as_csv(rows)) if name.endswith(".gz") else as_csv(rows)
    else:
        raise InputError(path, "its ending names no format.", "End it in .csv, .csv.gz or .parquet.")
    write_export(path, content)


def write_export(path: Path, content: bytes) -> None:
    try:
        write_whole(path, content)
    except OSError as error:
        raise InputError(path, f"it cannot be written: {error.strerror}.", "Choose another place.") from None
