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
from ingest.readers.lab.variables import MATLAB_OBJECT, Variables, tables_of_variables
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
            order = "<" if content[126:128] == b"IM" else ">"
            found.unread += _measure(memoryview(content)[HEADER_BYTES:], order, budget, 0)
        for name, value in scipy.io.loadmat(stream).items():
            if not name.startswith("__") and not isinstance(value, scipy.io.matlab.MatlabOpaque):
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


def _measure(data: memoryview, order: str, budget: Budget, depth: int) -> list[str]:
    """Count sizes and nesting first, since SciPy allocates whatever a file declares.

    Gives the variables that are objects, such as tables, whose names SciPy loses.
    """
    objects = []
    for kind, body in _elements(data, order):
        if kind == COMPRESSED and depth == 0:
            budget.add_packed(body)
            objects += _measure(memoryview(zlib.decompress(body)), order, budget, 1)
        elif kind == MATRIX and len(body):
            budget.add(_cells_in(body, order), depth=depth)
            _measure(body, order, budget, depth + 1)
            if struct.unpack_from(f"{order}I", body, 8)[0] & 0xFF == OPAQUE_CLASS:
                name, _, matlab_class = (
                    bytes(part).decode("latin-1") for _, part in islice(_elements(body, order), 1, 4)
                )
                objects.append(f"{name} ({MATLAB_OBJECT.format(matlab_class)})")
        elif kind == MATRIX:
            budget.add()
    return objects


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
        found.unread.append(f"{name} ({'sparse' if hasattr(value, 'nnz') else MATLAB_OBJECT.format('object')})")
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
