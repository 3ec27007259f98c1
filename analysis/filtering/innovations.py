"""Whether a filter's innovations look like the white noise that it expects."""

from collections.abc import Sequence

import numpy as np

from analysis.arrays import Floats
from analysis.verdict_rules import NOTABLE_RATIO

BLOCK_ROWS = 30


def slow_excess(innovation: Floats) -> float:
    """The size of the innovations' sums over blocks, in sigmas. It is one for white noise of the size expected.

    A slow misfit shows here long before it does row by row. `innovation` is (n, k) in sigmas, with no NaN.
    """
    blocks = len(innovation) // BLOCK_ROWS
    if blocks < 3:
        return 1.0
    sums = innovation[: blocks * BLOCK_ROWS].reshape(blocks, BLOCK_ROWS, -1).sum(axis=1)
    return float(np.sqrt(np.mean(sums**2) / BLOCK_ROWS))


def inflation_for(innovations: Sequence[Floats]) -> float:
    """The factor on every sigma that allows for misfit which a filter takes for white noise; mostly exactly one."""
    excess = max(map(slow_excess, innovations))
    return excess if excess > NOTABLE_RATIO else 1.0
