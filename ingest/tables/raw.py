"""What a reader hands on: named columns, not yet interpreted, and the means to point at a row."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class RawTable:
    """Columns are text, with null for a missing value, unless the file gave them a type.

    Rows that `are_events`, such as stars, may share a time without being repeats.
    """

    place: str
    columns: dict[str, pa.Array]
    row_numbers: NDArray[np.int64]
    row_word: str
    units: dict[str, str] = field(default_factory=dict)
    empty_rows: int = 0
    notes: list[str] = field(default_factory=list)
    are_events: bool = False

    def at(self, row: int, column: str | None = None) -> str:
        """A cell's place for a message, such as "pass.csv, line 12, column mag_x"."""
        return f"{self.place}, {self.row_word} {self.row_numbers[row]}" + (f", column {column}" if column else "")


def distinct_names(names: list[str]) -> list[str]:
    """Number the nameless columns, and every one of a repeated name, so that none is picked by accident."""
    names = [" ".join(name.split()) or f"column_{index}" for index, name in enumerate(names, 1)]
    while repeated := {name for name, count in Counter(names).items() if count > 1}:
        names = [f"{name}#{index}" if name in repeated else name for index, name in enumerate(names, 1)]
    return names
