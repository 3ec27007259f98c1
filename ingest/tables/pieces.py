"""A table in consecutive pieces, so that it need not fit in memory. A small table is one piece."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.tables.raw import RawTable
from ingest.tables.spool import Spool, SpooledColumn


@dataclass(frozen=True, eq=False)
class ChunkedTable:
    """A RawTable in pieces. `edges` has the first row of each piece, then the number of rows.

    Whatever is decided about a column must be decided from all of its pieces.
    """

    place: str
    columns: dict[str, SpooledColumn]
    row_numbers: SpooledColumn
    edges: list[int]
    row_word: str
    spool: Spool
    units: dict[str, str] = field(default_factory=dict)
    empty_rows: int = 0
    notes: list[str] = field(default_factory=list)
    are_events: bool = False

    @classmethod
    def of(cls, table: RawTable) -> "ChunkedTable":
        spool = Spool(in_memory=True)
        columns = {name: spool.keep([cells]) for name, cells in table.columns.items()}
        numbers, edges = spool.keep([pa.array(table.row_numbers, pa.int64())]), [0, len(table.row_numbers)]
        told = (table.units, table.empty_rows, table.notes, table.are_events)
        return cls(table.place, columns, numbers, edges, table.row_word, spool, *told)

    def whole(self) -> RawTable:
        columns = {name: cells.whole() for name, cells in self.columns.items()}
        told = (self.units, self.empty_rows, self.notes, self.are_events)
        return RawTable(self.place, columns, self.row_numbers.whole().to_numpy(), self.row_word, *told)

    def __len__(self) -> int:
        return self.edges[-1]

    @property
    def slices(self) -> list[slice]:
        return list(map(slice, self.edges, self.edges[1:]))

    def each(self, column: SpooledColumn) -> Iterator[tuple[slice, pa.Array]]:
        """Each piece of a column, with the rows that it covers."""
        return zip(self.slices, column, strict=True)

    def cell(self, column: SpooledColumn, row: int) -> object:
        piece = self._piece_of(row)
        return column[piece][row - self.edges[piece]].as_py()

    def numbers_of(self, rows: NDArray[np.intp]) -> list[int]:
        """What the file calls these rows."""
        numbers = np.empty(len(rows), np.int64)
        pieces = np.searchsorted(self.edges, rows, "right") - 1
        for piece in np.unique(pieces):
            numbers[pieces == piece] = self.row_numbers[piece].to_numpy()[rows[pieces == piece] - self.edges[piece]]
        return list(numbers.tolist())

    def line(self, row: int) -> str:
        """A row's place for a message, such as "line 12"."""
        return f"{self.row_word} {self.cell(self.row_numbers, row)}"

    def at(self, row: int, column: str) -> str:
        return f"{self.place}, {self.line(row)}, column {column}"

    def _piece_of(self, row: int) -> int:
        return int(np.searchsorted(self.edges, row, "right")) - 1


def first_filled(column: SpooledColumn, count: int) -> pa.Array:
    """The first few cells that hold a value."""
    found = pa.array([], column.type)
    for cells in column:
        if len(found := pa.concat_arrays([found, (cells.drop_null() if cells.null_count else cells)[:count]])) >= count:
            break
    return found[:count]
