"""A table for each container that has packets."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from ingest.errors import InputError, counted, did_you_mean, listed, match_name
from ingest.limits import MAX_CELLS, MAX_COLUMNS
from ingest.packets.encodings import Field, cells_of
from ingest.packets.framing import Indices
from ingest.packets.sorting import SortedPackets
from ingest.packets.xtce import Definition
from ingest.settings import TimeSettings
from ingest.tables.raw import RawTable, distinct_names


def tables_of(
    found: SortedPackets,
    definition: Definition,
    path: Path,
    time: TimeSettings,
    numbering: tuple[str, Indices],
    beside: Mapping[str, pa.Array],
    notes: Sequence[str],
) -> list[RawTable]:
    """`numbering` gives the word and number for each packet in messages; `beside`, columns known without decoding."""
    if not found.rows:
        raise InputError(
            path,
            f"{definition.path.name} describes nothing in it: {'; '.join([*found.notes, *notes][:4]) or 'it is cut'}.",
            "Check that xtce under [[source]] is the definition for this spacecraft and software version.",
        )
    row_word, numbers = numbering
    fields, all_notes = _usable(found, definition, path, time, list(beside))
    if sum(len(found.rows[key]) * len(named) for key, named in fields.items()) > MAX_CELLS:
        raise InputError(path, f"it is past the limit of {MAX_CELLS:,} cells.", "Split the file.")
    tables = []
    for key, named in fields.items():
        rows = found.rows[key]
        packets = found.packets.first_bytes(rows, definition.layout(key).size_bytes)
        columns = {name: cells.take(rows) for name, cells in beside.items()}
        for name, place in named.items():
            columns[name], undefined = cells_of(packets, place)
            if undefined:
                what = "labels" if place.encoding.labels else "calibrator's range"
                all_notes.append(f"{counted(undefined, 'value')} of {name} outside its {what}, left empty")
        units = {name: place.encoding.unit for name, place in named.items() if place.encoding.unit}
        tables.append(RawTable(f"{path}, {definition.name('container', key)}", columns, numbers[rows], row_word, units))
    return [replace(tables[0], notes=[*notes, *found.notes, *all_notes]), *tables[1:]]


def _usable(
    found: SortedPackets, definition: Definition, path: Path, time: TimeSettings, taken: list[str]
) -> tuple[dict[str, dict[str, Field]], list[str]]:
    """The columns of each container that has the time and is within the limits."""
    wanted = [*(time.elapsed or ()), *([time.column] if time.column else [])]
    usable, notes, untimed, seen = {}, [], [], set(taken)
    unread: dict[str, dict[str, None]] = defaultdict(dict)
    for key, rows in found.rows.items():
        fields = definition.layout(key).fields
        kind = f"{definition.name('container', key)} ({len(rows):,})"
        named = {name: place for name, place in _named(fields, taken).items() if not place.encoding.unread}
        for place in fields:
            if place.encoding.unread:
                unread[place.encoding.unread][place.name] = None
        seen.update(named)
        clock = [match_name(name, [*named, *taken]) for name in wanted]
        if len(named) > MAX_COLUMNS:
            notes.append(f"packets of {kind} left out: past the limit of {MAX_COLUMNS:,} columns")
        elif None in clock:
            untimed.append(kind)
        elif set(named) - set(clock):
            usable[key] = named
        else:
            notes.append(f"packets of {kind} left out: no field is read besides the time")
    notes += [f"{reason} is not supported, so these are left out: {listed(names)}" for reason, names in unread.items()]
    if untimed and not usable:
        missing = next((name for name in wanted if not match_name(name, seen)), "")
        cause = "; ".join([f"no kind of packet in it has all the time fields {listed(wanted)}", *notes[:3]])
        remedy = f"Correct time under [[source]]; the packets start with {listed(named, 20)}."
        raise InputError(path, f"{cause}.", did_you_mean(missing, seen) + remedy)
    if not usable:
        raise InputError(path, f"nothing in it can be read: {'; '.join([*found.notes, *notes][:4])}.", "Mend the XTCE.")
    if untimed:
        notes.append(f"packets without the time fields {listed(wanted)}, left out: {listed(untimed)}")
    return usable, notes


def _named(fields: Sequence[Field], taken: list[str]) -> dict[str, Field]:
    """A parameter that a packet holds more than once is numbered, so that none is picked by accident."""
    names = [place.name for place in fields]
    if len({*names, *taken}) < len(names) + len(taken):
        times, so_far = Counter([*names, *taken]), Counter[str]()
        for index, name in enumerate(names):
            so_far[name] += 1
            names[index] = f"{name}#{so_far[name]}" if times[name] > 1 else name
        names = distinct_names(names)
    return dict(zip(names, fields, strict=True))
