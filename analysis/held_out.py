"""Held-out scoring: rows on which any two sets of a result's parameters can be compared fairly.

A fit always scores best on its own rows. So the rows are cut into blocks, and each block's target is shifted by what
the fit would have predicted differently without that block. That is block cross-validation, to first order.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Indices, length
from analysis.models.parameters import Values
from analysis.models.regressors import with_terms
from analysis.models.triad import calibrated

BLOCKS = 10
MAX_SCORED_ROWS = 600


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOutRows:
    """Each row is one number, `target`, to be predicted from the parameters. The fields are stored under these names.

    Without `reading`, the prediction is linear, and `slopes` holds its Jacobian (n, 3) in each parameter.
    With `reading` (n, 3), it is the calibrated reading's magnitude. `matrix` then names the calibration's matrix, and
    `slopes` holds the regressor (n,) that multiplies each part of the offset: ones for the bias.
    """

    title: str
    unit: str
    block: Indices
    target: Floats
    slopes: Mapping[str, Floats]
    reading: Floats | None = None
    matrix: str = ""

    def residual(self, values: Values) -> Floats:
        terms = {name: values[name] for name in self.slopes if name in values}
        if self.reading is None:
            return np.asarray(sum(self.slopes[name] @ value for name, value in terms.items()) - self.target)
        offset = with_terms(np.zeros(3), terms, self.slopes)
        return length(calibrated(self.reading, values[self.matrix], offset)) - self.target

    def mean_squares(self, values: Values) -> Floats:
        """The mean squared residual of each block."""
        _, block, rows = np.unique(self.block, return_inverse=True, return_counts=True)
        return np.asarray(np.bincount(block, self.residual(values) ** 2) / rows)


def block_numbers(rows: int) -> Indices:
    """The block to which each of so many consecutive rows belongs."""
    return np.arange(rows) * BLOCKS // rows


def random_subset(rows: Indices, max_rows: int = MAX_SCORED_ROWS) -> Indices:
    """A seeded random choice, in order, since every nth row could fall in step with a spin."""
    return np.sort(np.random.default_rng(0).choice(rows, min(max_rows, len(rows)), replace=False))
