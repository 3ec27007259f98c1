"""One table of a file once it is read: its rows in sorted batches, of which any span can be had without the rest."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ingest.tables.blocks import SOURCE, STRAY, Block
from ingest.tables.cells import as_numpy
from ingest.tables.spool import Spool
from ingest.times.span import Span
from ingest.times.stamps import DAY_NS, Nanoseconds

BATCH_CELLS, MIN_BATCH_ROWS = 2**16, 256

Piece = tuple[Nanoseconds, NDArray[np.bool_], Sequence[pa.Array]]
"""Consecutive rows: their times, which of them are strays, and their values by column."""


class Part:
    """`units` and `text` are as in a Block. `span_ns` leaves out strays; `days`, counted from 1970, does not."""

    def __init__(
        self,
        place: str,
        columns: Sequence[str],
        pieces: Iterable[Piece],
        spool: Spool,
        units: Mapping[str, str],
        text: Mapping[str, tuple[str, str]],
    ) -> None:
        self.place, self.columns, self.units, self.text = place, list(columns), units, text
        self._batches, self.days = spool.keep(), set[int]()
        size = max(BATCH_CELLS // len(columns), MIN_BATCH_ROWS)
        extents, spans, rows_before = [], [], 0
        for time_ns, stray, values in pieces:
            arrays = [time_ns, stray, np.arange(len(time_ns)) + rows_before, *values]
            rows = pa.StructArray.from_arrays(arrays, [str(k) for k in range(len(arrays))])
            rows_before += len(rows)
            if not stray.all():
                spans.append((int(time_ns[~stray].min()), int(time_ns[~stray].max())))
            if (time_ns[1:] < time_ns[:-1]).any():
                order = np.argsort(time_ns, kind="stable")
                rows, time_ns = rows.take(order), time_ns[order]
            for start in range(0, len(rows), size):
                batch_ns = time_ns[start : start + size]
                self._batches.append(rows[start : start + size])
                extents.append((batch_ns[0], batch_ns[-1], len(batch_ns)))
                first_day, last_day = (batch_ns[[0, -1]] // DAY_NS).tolist()
                self.days.update([first_day] if first_day == last_day else np.unique(batch_ns // DAY_NS).tolist())
        self._extents = np.array(extents, np.int64)
        self.span_ns: Span = min(first for first, _ in spans), max(last for _, last in spans)

    @classmethod
    def of(cls, place: str, rows: pd.DataFrame) -> "Part":
        """Make a part from columns of numbers that are indexed by nanoseconds."""
        values = [pa.array(rows[name].to_numpy(float)) for name in rows]
        piece = (rows.index.to_numpy(np.int64), np.zeros(len(rows), bool), values)
        return cls(place, list(rows.columns), [piece], Spool(in_memory=True), {}, {})

    @cached_property
    def block(self) -> Block:
        """All its rows but the strays, in the file's order and in memory."""
        return Block(self.place, self._in_file_order(are_strays=False), self.units, self.text)

    @property
    def strays(self) -> pd.DataFrame:
        """The rows whose stamps lie far from the rest."""
        return self._in_file_order(are_strays=True)

    def rows_in(self, span_ns: Span, source: int) -> pd.DataFrame:
        """The rows in a span, with the SOURCE and STRAY columns. Rows of one time are in the file's order."""
        found = [pa.array([], self._batches.type)]
        for index in np.flatnonzero(self._touching(span_ns)).tolist():
            time_ns = as_numpy((batch := self._batches[index]).field(0))
            rows = np.arange(np.searchsorted(time_ns, span_ns[0]), np.searchsorted(time_ns, span_ns[1], "right"))
            found.append(batch if len(rows) == len(batch) else batch.take(rows))  # a slice would hold all the batch
        return self._frame(found, source)[0]

    def extents_in(self, span_ns: Span) -> NDArray[np.int64]:
        """The first time, last time and number of rows of each batch that reaches into the span."""
        return np.asarray(self._extents[self._touching(span_ns)])

    def _touching(self, span_ns: Span) -> NDArray[np.bool_]:
        return np.asarray((self._extents[:, 0] <= span_ns[1]) & (self._extents[:, 1] >= span_ns[0]))

    def _in_file_order(self, *, are_strays: bool) -> pd.DataFrame:
        rows, positions = self._frame(list(self._batches), 0)
        wanted = rows.pop(STRAY).to_numpy() == are_strays
        if wanted.all() and (positions[1:] > positions[:-1]).all():
            return rows
        return rows.iloc[np.flatnonzero(wanted)[np.argsort(positions[wanted])]]

    def _frame(self, batches: list[pa.Array], source: int) -> tuple[pd.DataFrame, NDArray[np.int64]]:
        time_ns, stray, positions, *values = pa.chunked_array(batches).flatten()
        rows = pa.table(values, self.columns).to_pandas(use_threads=False).set_axis(time_ns.to_numpy())
        return rows.assign(**{SOURCE: np.int32(source), STRAY: stray.to_numpy()}), positions.to_numpy()
