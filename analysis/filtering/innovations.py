"""Whether a filter's innovations look like the white noise that it expects, and choosing a noise by likelihood."""

from collections.abc import Callable, Sequence

import numpy as np

from analysis.arrays import Floats

BLOCK_ROWS = 30
REAL_GAIN = 9.0
"""A model must lower -2 log likelihood by this much, which is three sigmas, to replace a plainer one."""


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
    return excess if excess > 1.25 else 1.0


def likeliest(
    levels: Sequence[float], cost: Callable[[float], float], near: float = 0.0, *, cautious: bool = False
) -> float:
    """Of rising noise levels, the one of least cost; but the first unless another is really better.

    If `cautious`, it is the highest level that fits as well to within one sigma.
    The search spreads from the level nearest `near`, each way until the cost has clearly risen.
    """
    start = int(np.argmin(np.abs(np.subtract(levels, near))))
    costs = {start: cost(levels[start])}
    for indices in (range(start + 1, len(levels)), range(start - 1, 0, -1)):
        for index in indices:
            costs[index] = cost(levels[index])
            if costs[index] > min(costs.values()) + 2 * REAL_GAIN:
                break
    best = min(costs, key=costs.__getitem__)
    if cautious:
        return levels[max(index for index, found in costs.items() if found <= costs[best] + 1)]
    plainest = costs[0] if 0 in costs else cost(levels[0])
    return levels[best] if costs[best] < plainest - REAL_GAIN else levels[0]
