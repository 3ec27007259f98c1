"""Cells that hold an array or an aggregate, as Yamcs and F Prime write them, as a column for each entry."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ingest.tables.arrays import entry_name
from ingest.tables.pieces import ChunkedTable, first_filled
from ingest.tables.spool import SpooledColumn

MAX_LIST_LENGTH = 64
CELL = r"\s*(?P<c{}>[^,\[\]{{}}]*?)\s*"
TOKEN = re.compile(r"([A-Za-z_]\w*) ?: |[\[\]{},]|[^\s,\[\]{}][^,\[\]{}]*")


def with_entries(table: ChunkedTable) -> ChunkedTable:
    """Cells such as `[1.0, 2.0]` or `x : 1.0, y : 2.0` also give a column for each entry."""
    added: dict[str, SpooledColumn] = {}
    for name, column in table.columns.items():
        if not pa.types.is_large_string(column.type) or not (filled := first_filled(column, 1)):
            continue
        first = filled[0].as_py()
        if not 0 < first.count(",") < MAX_LIST_LENGTH or not (layout := _flat(name, first) or _nested(name, first)):
            continue
        names, pattern = layout
        entries = [table.spool.keep() for _ in names]
        for cells in column:
            if (found_in_cells := pc.extract_regex(cells, pattern)).null_count > cells.null_count:
                break
            for k, entry in enumerate(entries):
                entry.append(pc.struct_field(found_in_cells, f"c{k}"))
        else:
            added |= {new: entry for new, entry in zip(names, entries, strict=True) if new not in table.columns}
    return replace(table, columns=table.columns | added) if added else table


def _flat(name: str, first: str) -> tuple[list[str], str] | None:
    """The names and the pattern of an array of aggregates, which Yamcs writes as one list of members."""
    parts = first.split(",")
    keys = [found[1] for part in parts if (found := re.fullmatch(r"[\s{\[]*([A-Za-z_]\w*) ?: .*", part))]
    size = len(set(keys))
    if not (first.startswith("[") and len(keys) == len(parts) and keys == keys[:size] * (len(keys) // size)):
        return None
    members = (rf"[\s{{]*{key} ?:{CELL.format(k)}\}}?" for k, key in enumerate(keys))
    return [f"{entry_name(name, [k // size])}.{key}" for k, key in enumerate(keys)], rf"^\[{','.join(members)}\]$"


def _nested(name: str, first: str) -> tuple[list[str], str] | None:
    """The names and the pattern of arrays and aggregates within one another. The outer braces may be missing."""
    place: list[int | str] = [] if first.startswith(("[", "{")) else [""]
    names, pattern = list[str](), ""
    for token in TOKEN.finditer(first):
        if token[0] in ("[", "{"):
            place.append(0 if token[0] == "[" else "")
        elif not place:
            return None
        elif token[0] in ("]", "}"):
            place.pop()
        elif token[0] == ",":
            place[-1] = place[-1] + 1 if isinstance(place[-1], int) else ""
        elif token[1] and place[-1] == "":
            place[-1] = token[1]
            pattern += rf"\s*{token[1]} ?:"
            continue
        elif token[1] or "" in place:
            return None
        else:
            steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
            pattern += CELL.format(len(names))
            names.append(name + steps.replace("][", ","))
            continue
        pattern += rf"\s*{re.escape(token[0])}"
    return (names, f"^{pattern}$") if 1 < len(names) == len(set(names)) else None
