"""NASA's Common Data Format, through cdflib: a table for each epoch variable, with those that depend on it."""

import math
import re
import struct
import tempfile
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, listed
from ingest.readers.lab.guards import Budget, library, reading
from ingest.readers.lab.variables import Variables, in_utc, tables_of_variables
from ingest.settings import Source
from ingest.tables.arrays import table_of
from ingest.tables.raw import RawTable

MAGICS = (b"\xcd\xf3\x00\x01", b"\xcd\xf2\x60\x02")
UNCOMPRESSED = b"\0\0\xff\xff"
EPOCH_TYPES = (31, 32, 33)


def read_cdf(content: bytes, path: Path, source: Source) -> list[RawTable]:
    cdflib, budget, found = library("cdflib", "a CDF file", path), Budget(path), Variables()
    for packed in re.finditer(b"\x1f\x8b\x08", content):
        with suppress(zlib.error):  # those bytes may be plain data
            budget.add_packed(memoryview(content)[packed.start() :])
    followers: dict[str, list[str]] = defaultdict(list)
    with reading("CDF", path), tempfile.TemporaryDirectory() as folder:
        if len(content) < (size := _stated_size(content)):
            raise ValueError(f"it has {len(content):,} of its {size:,} bytes")
        (copy := Path(folder, "copy.cdf")).write_bytes(content)  # cdflib reads only from a path
        file = cdflib.CDF(copy, string_encoding="latin-1")
        info = file.cdf_info()
        variables = {name: file.varinq(name) for name in (*info.zVariables, *info.rVariables)}
        for about in variables.values():
            budget.add(max(about.Last_Rec + 1, 0) * abs(math.prod(map(int, about.Dim_Sizes))), 8 * about.Num_Elements)
        for name, about in variables.items():
            if about.Last_Rec < 0 or not about.Rec_Vary:
                found.unread.append(f"{name} (no records in time)")
                continue
            attributes, values = file.varattsget(name), np.asarray(file.varget(name))
            if about.Data_Type in EPOCH_TYPES:
                values = np.asarray(cdflib.cdfepoch.to_datetime(values), "datetime64[ns]")
            found.arrays[name] = _without_fill(values, attributes).reshape(about.Last_Rec + 1, *values.shape[1:])
            if (unit := str(attributes.get("UNITS", "")).strip()) and about.Data_Type not in EPOCH_TYPES:
                found.units[name] = unit
            if (epoch := str(attributes.get("DEPEND_0", name))) != name:
                followers[epoch].append(name)
    timed = {epoch: names for epoch, names in followers.items() if epoch in found.arrays}
    if not timed:
        return in_utc(tables_of_variables(found, path, source))
    if source.time.rate_hz and len(timed) > 1:
        raise InputError(path, "it has several epochs, which one rate_hz cannot fit.", "Remove time from [[source]].")
    tables = []
    for epoch, names in timed.items():
        place = f"{path}, group of {epoch}" if len(timed) > 1 else str(path)
        tables.append(
            table_of(
                place,
                {name: found.arrays[name] for name in (epoch, *names)},
                found.units,
                "record",
                entries_share_units=True,
            )
        )
    used = {*timed, *(name for names in timed.values() for name in names)}
    if left := [*found.unread, *(f"{name} (no DEPEND_0)" for name in found.arrays if name not in used)]:
        tables[0].notes.append(f"left out: {listed(left, 40)}")
    return in_utc(tables)


def _stated_size(content: bytes) -> int:
    """The file's size by its global descriptor record; 0 if it is compressed as a whole, which has its own check."""
    if content[4:8] != UNCOMPRESSED:
        return 0
    code, pointer_at, size_at = (">q", 20, 36) if content.startswith(MAGICS[0]) else (">i", 16, 20)
    return int(struct.unpack_from(code, content, struct.unpack_from(code, content, pointer_at)[0] + size_at)[0])


def _without_fill(values: NDArray[Any], attributes: dict[str, Any]) -> NDArray[Any]:
    fill = np.asarray(attributes.get("FILLVAL", ""))
    if values.dtype.kind not in "iuf" or fill.dtype.kind not in "iuf":
        return values
    is_fill = np.isin(values, fill.astype(values.dtype) if values.dtype.kind == "f" else fill)
    return np.where(is_fill, np.nan, values) if is_fill.any() else values
