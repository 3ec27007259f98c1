"""Blocks of timed rows, and how several become one table with each sample once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ingest.errors import InputError, listed
from ingest.tables.cells import common_unit

SOURCE = "_source"
"""The column that numbers the file from which a row came."""

STRAY = "_stray"


@dataclass(frozen=True, eq=False)
class Block:
    """Columns that share sample times, indexed by nanoseconds, with a SOURCE column.

    `units` holds those that the file stated. `text` maps each column that is not numbers to the place and the cause.
    """

    place: str
    rows: pd.DataFrame
    units: Mapping[str, str] = field(default_factory=dict)
    text: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.rows.columns if name != SOURCE]


@dataclass(frozen=True, eq=False)
class Merged:
    """One row for each time. `conflicts_ns` lists the times at which two files give different values."""

    rows: pd.DataFrame
    conflicts_ns: np.ndarray


def without_strays(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that are not strays, without the STRAY column."""
    return (rows[~rows[STRAY]] if rows[STRAY].any() else rows).drop(columns=STRAY)


def _is_rising(rows: pd.DataFrame) -> bool:
    """Whether they are in order already, with each time once."""
    time_ns = rows.index.to_numpy()
    return bool((time_ns[1:] > time_ns[:-1]).all())


def merge_rows(rows: pd.DataFrame) -> Merged:
    """Sort by time, and for each time and column keep the first value there is, taking files in their order."""
    if _is_rising(rows):
        return Merged(rows, np.empty(0, np.int64))
    rows = rows.iloc[np.lexsort((rows[SOURCE].to_numpy(), rows.index.to_numpy()))]
    shared = rows.index.duplicated(keep=False)
    if not shared.any():
        return Merged(rows, np.empty(0, np.int64))
    by_file = rows[shared].groupby([rows.index[shared], SOURCE]).first().reset_index(SOURCE)
    merged = by_file.groupby(level=0).first()
    values, kept = by_file.drop(columns=SOURCE), merged.loc[by_file.index].drop(columns=SOURCE)
    differs = (values.ne(kept) & values.notna()).any(axis=1)
    whole = pd.concat([rows[~shared], merged[rows.columns]]).sort_index()
    return Merged(whole, np.unique(by_file.index[differs]))


def combine(
    blocks: Sequence[Block], columns: Sequence[str], scale: Callable[[Block, str], float] | None = None
) -> Merged:
    """These columns from whichever blocks have them, without the rows that hold none of them.

    `scale` gives the factor for a block's column. By default it brings each column to `shared_unit`.
    """
    pieces = []
    for block in blocks:
        if own := [name for name in columns if name in block.rows.columns]:
            piece = block.rows[[*own, SOURCE]].dropna(how="all", subset=own)
            for name in (name for name in own if name not in block.text):
                piece[name] *= scale(block, name) if scale else shared_unit(blocks, name)[1][block.units.get(name, "")]
            pieces.append(piece)
    if not pieces:
        return Merged(pd.DataFrame(columns=[*columns, SOURCE], index=np.empty(0, np.int64), dtype=float), np.empty(0))
    return merge_rows(pd.concat(pieces).reindex(columns=[*columns, SOURCE]))


def shared_unit(blocks: Sequence[Block], column: str) -> tuple[str, dict[str, float]]:
    """The unit in which a column is given when its files state different ones, and each of those as a multiple."""
    holders = [block for block in blocks if column in block.rows.columns and block.rows[column].notna().any()]
    units = [block.units.get(column, "") for block in holders]
    common = common_unit(units)
    if common is None:
        found = listed(f"{unit or 'none'} in {block.place}" for unit, block in zip(units, holders, strict=True))
        raise InputError(f"column {column}", f"its units differ: {found}.", "Export these files alike.")
    return common[0], {block.units.get(column, ""): 1.0 for block in blocks} | dict(zip(units, common[1], strict=False))
