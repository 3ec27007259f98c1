"""HDF5, and MATLAB 7.3, which is HDF5 with its axes reversed. No link is followed and no reference is resolved."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.readers.lab.guards import Budget, library, reading
from ingest.readers.lab.variables import MATLAB_OBJECT, Variables, tables_of_variables
from ingest.settings import Source
from ingest.tables.raw import RawTable

MAGIC = b"\x89HDF\r\n\x1a\n"


def is_hdf5(content: bytes) -> bool:
    """The signature may follow a block of the writer's own, as MATLAB's does."""
    return any(content.startswith(MAGIC, start) for start in (0, 512, 1024, 2048, 4096))


def read_hdf5(content: bytes, path: Path, source: Source) -> list[RawTable]:
    h5py, found, budget, seen = library("h5py", "an HDF5 or MATLAB 7.3 file", path), Variables(), Budget(path), set()

    def datasets(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        if "pandas_type" in group.attrs:
            raise InputError(path, "it is a pandas HDFStore, which is not read.", "Save the table with to_parquet.")
        for key in (key for key in group if key not in ("#refs#", "#subsystem#")):
            budget.add(depth=depth)
            name = prefix + key
            if not isinstance(group.get(key, getlink=True), h5py.HardLink) or (item := group[key]).id in seen:
                found.unread.append(f"{name} (a link)")
                continue
            seen.add(item.id)
            if "MATLAB_object_decode" in item.attrs:
                found.unread.append(f"{name} ({MATLAB_OBJECT.format(_text(item.attrs.get('MATLAB_class', 'object')))})")
            elif {"MATLAB_sparse", "MATLAB_empty"} & set(item.attrs):
                found.unread.append(f"{name} (sparse or empty)")
            elif isinstance(item, h5py.Group):
                yield from datasets(item, f"{name}.", depth + 1)
            elif not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
                found.unread.append(f"{name} (its data lie elsewhere)")
            elif not item.size or not item.id.get_storage_size():
                budget.add(item.size or 0)
                found.unread.append(f"{name} (never written)")
            elif lacking := [code for code in _filters(item) if not h5py.h5z.filter_avail(code)]:
                cause = f"{name} is compressed by HDF5 filter {lacking[0]}, which postpass does not have."
                raise InputError(path, cause, "Save it with gzip, or convert it with h5repack -f GZIP=4.")
            else:
                budget.add(max(item.size, math.prod(item.chunks or ())), item.dtype.itemsize)
                yield name, item

    with reading("HDF5", path), h5py.File(io.BytesIO(content), "r") as file:
        for name, item in list(datasets(file, "", 0)):
            if h5py.check_string_dtype(item.dtype):
                texts = np.asarray(item.asstr(errors="replace")[()], object)
                budget.add(texts.size, 4 * max(map(len, texts.flat)))  # NumPy pads each to the longest
                values = texts.astype(str)
            else:
                values = np.asarray(item[()])
            if values.dtype.kind in "biuf" and (unwritten := _unwritten(item)) is not None:
                values = np.where(unwritten, np.nan, values)
                found.unread.append(f"{unwritten.sum():,} values of {name} (never written)")
            if kind := _text(item.attrs.get("MATLAB_class", "")):
                values = _strings(values.T) if kind == "char" else values.T
            found.add(name, _unpacked(values, item.attrs))
            if unit := next((_text(item.attrs[key]) for key in item.attrs if key.lower() in ("unit", "units")), ""):
                found.units[name] = unit
            _add_rates(found, f"{name}.", item.attrs)
        _add_rates(found, "", file.attrs)
    return tables_of_variables(found, path, source)


def _filters(dataset: Any) -> list[int]:
    settings = dataset.id.get_create_plist()
    return [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]


def _unwritten(dataset: Any) -> NDArray[np.bool_] | None:
    """Where a logger that stopped early left no chunk, which HDF5 would read as zeros. None if all are there."""
    if not (sizes := dataset.chunks):
        return None
    if dataset.id.get_num_chunks() >= math.prod(-(-n // k) for n, k in zip(dataset.shape, sizes, strict=True)):
        return None
    unwritten = np.ones(dataset.shape, bool)

    def mark(chunk: Any) -> None:
        unwritten[tuple(slice(start, start + k) for start, k in zip(chunk.chunk_offset, sizes, strict=True))] = False

    dataset.id.chunk_iter(mark)
    return unwritten


def _add_rates(found: Variables, prefix: str, attributes: Any) -> None:
    for key in attributes:
        if re.search("(?i)rate|freq|^fs$", key) and (value := np.asarray(attributes[key])).size == 1:
            found.add(prefix + key, value)


def _text(attribute: Any) -> str:
    first = next(iter(np.ravel(attribute).tolist()), "")
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip()


def _strings(codes: NDArray[Any]) -> NDArray[Any]:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(codes).tolist()])


def _unpacked(values: NDArray[Any], attributes: Any) -> NDArray[Any]:
    """The values with netCDF's fill value, scale and offset applied."""
    if values.dtype.kind not in "iuf":
        return values
    for key in ("_FillValue", "missing_value"):
        if key in attributes and (is_fill := np.isin(values, attributes[key])).any():
            values = np.where(is_fill, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values.astype(float) * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return np.asarray(values)
