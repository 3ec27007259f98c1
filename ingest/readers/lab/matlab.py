"""MATLAB's .mat up to version 7, through SciPy. Objects and function handles are named, and never built."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ingest.readers.lab.guards import Budget, reading
from ingest.readers.lab.variables import Variables, tables_of_variables
from ingest.readers.packets import looks_binary
from ingest.settings import Source
from ingest.tables.raw import RawTable

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
ELEMENT_TYPES = {*range(1, 8), 9, *range(12, 19)}
SPARSE_CLASS, OPAQUE_CLASS = 5, 17
PLAIN_PARTS = {1: 3, 2: 5, 3: 6, 16: 3, OPAQUE_CLASS: 4}
"""The elements before the nested arrays of a cell, a struct, an object, a function handle and an opaque object."""


def is_matlab(content: bytes, path: Path) -> bool:
    """Version 4 has no signature, so there alone the file's name counts."""
    if content[124:128] in (b"\0\1IM", b"\1\0MI"):
        return True
    return str(path).casefold().endswith((".mat", ".mat.gz")) and looks_binary(content)


def read_matlab(content: bytes, path: Path, source: Source) -> list[RawTable]:
    import scipy.io

    found, budget = Variables(), Budget(path)
    stream: Any = io.BytesIO(content)  # SciPy's stubs allow only paths
    with reading("MATLAB", path):
        if 0 in content[:4]:
            for _, shape, _ in scipy.io.whosmat(stream):
                budget.add(math.prod(map(int, shape)))
        else:
            _measure(memoryview(content)[HEADER_BYTES:], "<" if content[126:128] == b"IM" else ">", budget, 0)
        for name, value in scipy.io.loadmat(stream).items():
            if not name.startswith("__"):
                _take(found, name, value)
    return tables_of_variables(found, path, source)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        body, length = start + 8, 8 + size + (0 if kind == COMPRESSED else -size % 8)
        if kind >> 16:  # a small element shares eight bytes with its tag
            kind, size, body, length = kind & 0xFFFF, kind >> 16, start + 4, 8
        if kind not in ELEMENT_TYPES or body + size > len(data):  # SciPy can crash on an unknown type
            raise ValueError("an element is of no known type, or runs past the end")
        yield kind, data[body : body + size]
        start += length


def _measure(data: memoryview, order: str, budget: Budget, depth: int) -> None:
    """Count sizes and nesting first, since SciPy allocates whatever a file declares."""
    for kind, body in _elements(data, order):
        if kind == COMPRESSED and depth == 0:
            budget.add_packed(body)
            _measure(memoryview(zlib.decompress(body)), order, budget, 1)
        elif kind == MATRIX and len(body):
            budget.add(_cells_in(body, order), depth=depth)
            _measure(body, order, budget, depth + 1)
        elif kind == MATRIX:
            budget.add()


def _cells_in(matrix: memoryview, order: str) -> int:
    """An array's size. Its parts must be those of its class, since SciPy crashes on any others."""
    parts = list(islice(_elements(matrix, order), 8))
    flags = struct.unpack_from(f"{order}I", matrix, 8)[0]
    array_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    plain = next((k for k, (kind, _) in enumerate(parts) if kind in (MATRIX, COMPRESSED)), len(parts))
    wanted = PLAIN_PARTS.get(array_class) or (6 if array_class == SPARSE_CLASS else 4) + is_complex
    if len(parts[0][1]) != 8 or plain != wanted or (array_class != OPAQUE_CLASS and len(parts[1][1]) < 8):
        raise ValueError("an array lacks the parts of its class")
    if array_class in (SPARSE_CLASS, OPAQUE_CLASS):
        return 0
    cells = math.prod(np.frombuffer(parts[1][1], f"{order}i4").tolist())
    if not 0 <= cells <= len(matrix):
        raise ValueError("an array declares more values than it holds")
    return int(cells)


def _take(found: Variables, name: str, value: Any) -> None:
    if type(value) is not np.ndarray:
        found.unread.append(f"{name} (a MATLAB object, such as a table or a timeseries, or sparse)")
    elif value.dtype.names:
        for member in value.dtype.names:
            _take(found, f"{name}.{member}", value[member])
    elif value.dtype != object or value.size == 0:
        found.add(name, value)
    elif value.size == 1:
        _take(found, name, value.item())
    else:  # a struct array or a cell array: a row each if they are short and alike, and otherwise an array each
        items = value.ravel("F").tolist()
        are_plain = all(type(item) is np.ndarray and not item.dtype.hasobject for item in items)
        if are_plain and len({item.shape for item in items}) == 1 and items[0].size < len(items):
            found.add(name, np.stack(items))
        else:
            for number, item in enumerate(items, 1):
                _take(found, f"{name}_{number}", item)
