"""Tying each field to the entries of a parameter. A fault here is the mission file's, and shows before any analysis."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ingest.errors import InputError, did_you_mean, listed, quoted
from pipelines.core import units
from pipelines.core.display import entry_names
from pipelines.mission.load import MissionFile
from pipelines.mission.uplink_table import SIX, Field
from pipelines.uplink.formats import in_its_format
from pipelines.uplink.formats.table import Counts, Table
from pipelines.uplink.parameters import COEFFICIENT, UplinkableParameters

Entry = tuple[str, str, int]
"""An analysis, a parameter, and a place among its entries by rows."""

MANIFEST = "uplink.json"
"""What `uplink build` writes beside the tables."""

LOOK_UP = "`postpass docs uplink` describes each key."


@dataclass(frozen=True, eq=False, kw_only=True)
class Link:
    """`stored = value * scale + field.offset`, with the value in the result's unit."""

    field: Field
    analysis: str
    parameter: str
    entries: tuple[int, ...]
    shape: tuple[int, ...]
    scale: float
    unit: str
    outside: bool
    is_in_correction: bool

    @property
    def is_half(self) -> bool:
        """Whether it holds a symmetric matrix, as the diagonal and one of each other pair."""
        return (
            self.shape == (3, 3) and len(self.entries) == 6 and len({*self.entries, *map(mirrored, self.entries)}) == 9
        )

    @property
    def covered(self) -> set[Entry]:
        entries = range(9) if self.is_half else self.entries
        return {(self.analysis, self.parameter, entry) for entry in entries}


@dataclass(frozen=True, eq=False)
class Layout:
    """`links` has each field that has a source, by name."""

    table: Table
    links: Mapping[str, Link]

    @property
    def counts(self) -> Counts:
        return {f.name: len(f.value or self.links[f.name].entries) for f in self.table.fields}

    @property
    def signature(self) -> str:
        """A hash of all that gives the bytes their meaning. Words, limits and the constants' values do not."""
        idle = {"description": True, "limits": True, "value": True, "round_to_zero": True}
        left_out = dict.fromkeys(("description", "dictionary", *self.table.LIMIT_KEYS), True)
        keys = self.table.model_dump(exclude={**left_out, "fields": {"__all__": idle}}, exclude_defaults=True)
        text = json.dumps([keys, self.counts, self.table.places(self.counts)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def analyses(self) -> list[str]:
        return list(dict.fromkeys(link.analysis for link in self.links.values()))

    @property
    def file_names(self) -> list[str]:
        zeros = {name: [0.0] * count for name, count in self.counts.items()}
        return [*self.table.own_files, self.table.review_file, *self.table.beside(zeros)]

    def links_to(self, analysis: str) -> list[Link]:
        return [link for link in self.links.values() if link.analysis == analysis]

    def covered(self, analysis: str) -> set[Entry]:
        """The entries of an analysis's correction that this table holds. A clock offset, for one, is not among them."""
        return {entry for link in self.links_to(analysis) if link.is_in_correction for entry in link.covered}

    def companions(self, analysis: str, layouts: Sequence["Layout"]) -> list["Layout"]:
        """The tables that hold the rest of an analysis. One that repeats any of ours is an alternative instead."""
        own = self.covered(analysis)
        return [other for other in layouts if own and (theirs := other.covered(analysis)) and not theirs & own]


def mirrored(entry: int) -> int:
    return entry % 3 * 3 + entry // 3


def lay_out(mission_file: MissionFile, uplinkables: Mapping[str, UplinkableParameters]) -> list[Layout]:
    layouts, taken = [], {MANIFEST}
    for number, table in enumerate(map(in_its_format, mission_file.mission.uplink)):
        links: dict[str, Link] = {}
        for index, field in enumerate(table.fields):
            try:
                links |= {field.name: _link(field, table, uplinkables)} if field.source else {}
            except ValueError as error:
                key, cause = error.args
                raise InputError(mission_file.at(("uplink", number, "fields", index, key)), cause, LOOK_UP) from None
        layout = Layout(table, links)
        try:
            table.check(layout.counts)
            if len({uplinkables[analysis].is_design for analysis in layout.analyses}) > 1:
                raise ValueError("designed gains and a run's results come from two commands: give each a table")
            if table.bias == "outside" and not any(link.outside for link in links.values()):
                raise ValueError('bias = "outside" needs a field with a bias or a coefficient that has a matrix')
            for name in (name for name in layout.file_names if name.casefold() in taken):
                raise ValueError(f"{name} would be written twice: give this table another file")
        except ValueError as error:
            raise InputError(mission_file.at(("uplink", number)), f"{error}.", LOOK_UP) from None
        taken |= {name.casefold() for name in layout.file_names}
        layouts.append(layout)
    return layouts


def _link(field: Field, table: Table, uplinkables: Mapping[str, UplinkableParameters]) -> Link:
    """Tie a field to its source. Raises ValueError with the key at fault and the cause."""
    known = dict(_sources(uplinkables))
    if field.source not in known:
        whole = [source for source, (_, _, entry) in known.items() if entry is None]
        hint = "A coefficient's column must be among its section's regressors. " * (COEFFICIENT in str(field.source))
        choices = f"{did_you_mean(str(field.source), known)}{hint}The sources are {listed(whole, 30) or 'none'}."
        raise ValueError("source", f"this mission has no source {quoted(field.source)}. {choices}")
    analysis, parameter, entry = known[field.source]
    uplinkable, quantity = uplinkables[analysis], uplinkables[analysis].quantities[parameter]
    if entry is not None and field.order:
        raise ValueError("order", "a single entry has no order.")
    _check_at(field, parameter, uplinkable)
    try:
        size = units.factor(field.unit, quantity.unit) if field.unit else 1.0
    except ValueError as error:
        hint = " Leave the column's own unit out." * parameter.startswith(COEFFICIENT)
        cause = f"{error}.{hint}" if quantity.unit else "this source has no unit: scale it with factor."
        raise ValueError("unit", cause) from None
    has_matrix = (
        bool(uplinkable.correction_model.matrix)
        and uplinkable.is_in_correction(parameter)
        and parameter != uplinkable.correction_model.matrix
    )
    return Link(
        field=field,
        analysis=analysis,
        parameter=parameter,
        entries=_ordered(field, quantity.neutral.shape) if entry is None else (entry,),
        shape=quantity.neutral.shape,
        scale=field.factor / size,
        unit=field.unit or quantity.unit,
        outside=has_matrix and table.bias == "outside",
        is_in_correction=uplinkable.is_in_correction(parameter),
    )


def _sources(uplinkables: Mapping[str, UplinkableParameters]) -> Iterator[tuple[str, tuple[str, str, int | None]]]:
    """Every source that a field may name.

    Whole parameters come last, and so win where a column's name ends like an entry's.
    """
    quantities = [
        (analysis, name, uplinkable.name_in_results(name), quantity)
        for analysis, uplinkable in uplinkables.items()
        for name, quantity in uplinkable.quantities.items()
    ]
    for analysis, name, shown, quantity in quantities:
        for entry, entry_name in enumerate(entry_names(shown, quantity.neutral.shape)):
            yield f"{analysis}.{entry_name}", (analysis, name, entry)
    yield from ((f"{analysis}.{shown}", (analysis, name, None)) for analysis, name, shown, _ in quantities)


def _ordered(field: Field, shape: tuple[int, ...]) -> tuple[int, ...]:
    names = [name.lstrip(".") for name in entry_names("", shape)]
    if field.order is None and len(shape) == 2:
        raise ValueError("source", 'a matrix needs its order: "rows", "columns" or "six".')
    if isinstance(field.order, str) and len(shape) != 2:
        raise ValueError("order", f"{quoted(field.order)} is for a matrix.")
    by_columns = np.reshape(names, shape).T.ravel().tolist()
    orders = {"None": names, "rows": names, "columns": by_columns, "six": list(SIX)}
    wanted = orders.get(str(field.order), field.order)
    if not set(wanted) <= set(names) or len(set(wanted)) < len(wanted):
        raise ValueError("order", f"it may name each of these once: {listed(names) or 'none'}.")
    return tuple(names.index(name) for name in wanted)


def _check_at(field: Field, parameter: str, uplinkable: UplinkableParameters) -> None:
    if field.at is not None and parameter != uplinkable.correction_model.offset:
        raise ValueError("at", f"only {uplinkable.correction_model.offset} depends on the regressors.")
    columns = [name.removeprefix(COEFFICIENT) for name in uplinkable.quantities if name.startswith(COEFFICIENT)]
    for column in sorted(set(field.at) - set(columns)) if isinstance(field.at, dict) else ():
        choices = f"{did_you_mean(column, columns)}They are {listed(columns) or 'none'}."
        raise ValueError("at", f"{quoted(column)} is not among the regressors. {choices}")
