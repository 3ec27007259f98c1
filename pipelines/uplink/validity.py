"""What must be known to apply values: the size of a logged count, and the range over which each term holds."""

import math
from collections.abc import Collection, Mapping

from pipelines.core import units
from pipelines.uplink.parameters import COEFFICIENT

READING_UNITS = {"bias": "nT", "gyro_bias": "rad/s"}
"""The unit in which a formula takes its reading, by the offset that it subtracts."""


def reading_scale(parameters: Collection[str], declared_units: Mapping[str, str], *, in_table: bool = False) -> str:
    """A sentence on how a logged reading becomes the formula's; empty if it already is. A table has its own units."""
    for unit in (unit for offset, unit in READING_UNITS.items() if offset in parameters and unit in declared_units):
        if not math.isclose(size := units.factor(declared_units[unit], unit), 1):
            wanted = "the unit of the bias" if in_table else unit
            return f"The formula takes the reading in {wanted}. One count as logged is {size:.12g} {unit}."
    return ""


def fitted_ranges(parameters: Collection[str], ranges: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    """A sentence for each coefficient, by its name, on how far its regressor varied."""
    return {
        name: f"{name} was fitted for {column} from {low:.6g} to {high:.6g}, and is an extrapolation outside that."
        for column, (low, high) in ranges.items()
        for name in (COEFFICIENT + column, f"gyro_{COEFFICIENT}{column}")
        if name in parameters
    }
