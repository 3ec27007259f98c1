"""Rows on which any values of a result's parameters can be scored fairly against any others.

A fit flatters itself on its own rows. So the rows are cut into blocks, and each block's target is shifted by what the
fit would have predicted differently without that block. Values near the fit's then score as on rows never seen.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Indices, length

Values = Mapping[str, Floats]
"""Parameters by name, in a result's own units."""

BLOCKS = 10
MOST_ROWS = 600


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """Each row is one number, predicted as `sum(slopes[name] @ values[name])`, with slopes of (n, 3).

    With `reading` (n, 3) it is `|values[matrix] (reading - sum(slopes[name] * values[name]))|`, with slopes of (n,).
    """

    title: str
    unit: str
    block: Indices
    target: Floats
    slopes: Mapping[str, Floats]
    reading: Floats | None = None
    matrix: str = ""

    def residual(self, values: Values) -> Floats:
        terms = [(slopes, values[name]) for name, slopes in self.slopes.items() if name in values]
        if self.reading is None:
            return np.asarray(sum(slopes @ value for slopes, value in terms) - self.target)
        centred = self.reading - sum(np.outer(slopes, value) for slopes, value in terms)
        return length(centred @ values[self.matrix].T) - self.target

    def mean_squares(self, values: Values) -> Floats:
        """One for each block."""
        _, block, rows = np.unique(self.block, return_inverse=True, return_counts=True)
        return np.asarray(np.bincount(block, self.residual(values) ** 2) / rows)


def in_blocks(rows: int) -> Indices:
    return np.arange(rows) * BLOCKS // rows


def some_of(rows: Indices, most: int = MOST_ROWS) -> Indices:
    """A seeded random choice, in order, since every nth row could fall in step with a spin."""
    return np.sort(np.random.default_rng(0).choice(rows, min(most, len(rows)), replace=False))
