"""Where a quantity lies outside its bounds."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.operations.runs import runs_of


@dataclass(frozen=True)
class Violation:
    """From the first row outside `bound` to the last. `worst` is the value furthest out."""

    start_s: float
    stop_s: float
    bound: float
    worst: float


def violations(
    time_s: Floats, values: Floats, applies: Mask, bound: float, *, is_upper: bool, persistence_s: float = 0.0
) -> list[Violation]:
    """The runs of rows beyond a bound that last at least `persistence_s`. A value on the bound is within it."""
    runs = runs_of(time_s, applies & (values > bound if is_upper else values < bound))
    return [
        Violation(time_s[run][0], time_s[run][-1], bound, float(values[run].max() if is_upper else values[run].min()))
        for run in runs
        if np.ptp(time_s[run]) >= persistence_s - 1e-6
    ]
