"""Repeats and steps among times. These may be hundreds of millions, so they are copied as little as can be."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ingest.times.stamps import Nanoseconds

BATCH_ROWS = 2**18


def batches(values: np.ndarray, overlap: int = 0) -> Iterator[np.ndarray]:
    return (values[start : start + BATCH_ROWS + overlap] for start in range(0, len(values), BATCH_ROWS))


def in_order(time_ns: Nanoseconds) -> Nanoseconds:
    return np.sort(time_ns) if (time_ns[1:] < time_ns[:-1]).any() else time_ns


def median_of(groups: Iterable[np.ndarray]) -> float:
    """The median of all these groups' values, found by counting, since time steps take few distinct values."""
    found = [np.unique(group, return_counts=True) for group in groups]
    values, counts = (np.concatenate(each) for each in zip(*found, strict=True))
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    return float(values[order[np.searchsorted(ends, [(ends[-1] - 1) // 2, ends[-1] // 2], "right")]].mean())


def repeats(time_ns: Nanoseconds) -> tuple[int, int]:
    """How many rows have the time of an earlier one, and the first of them."""
    ordered = in_order(time_ns)
    again = ordered[1:] == ordered[:-1]
    count = int(again.sum())
    if count == 0 or ordered is time_ns:
        return count, int(again.argmax()) + 1 if count else 0
    again[1:] &= ~again[:-1]
    repeated = ordered[1:][again]
    seen, start = np.zeros(len(repeated), bool), 0
    for batch in batches(time_ns):
        which = np.minimum(np.searchsorted(repeated, batch), len(repeated) - 1)
        rows = np.flatnonzero(repeated[which] == batch)
        is_repeat = np.ones(len(rows), bool)
        distinct, firsts = np.unique(which[rows], return_index=True)
        is_repeat[firsts] = seen[distinct]
        if is_repeat.any():
            break
        seen[distinct], start = True, start + len(batch)
    return count, start + int(rows[is_repeat.argmax()])


def without(values: np.ndarray, left_out: NDArray[np.bool_]) -> np.ndarray:
    return values[~left_out] if left_out.any() else values


def rows_before_leaving_out(rows: Iterable[int], left_out: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Where these rows of `without(values, left_out)` stand in `values`."""
    gone, kept = np.flatnonzero(left_out), np.fromiter(rows, np.intp)
    return kept + np.searchsorted(gone - np.arange(len(gone)), kept, "right")
