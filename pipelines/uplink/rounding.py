"""From exact numbers to those that a field stores. None is ever clipped, wrapped or flushed to zero."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from analysis.verdict_rules import SIGNIFICANT_SIGMAS
from pipelines.mission.uplink_table import Field, Number


class Unsafe(ValueError):
    """A table may not be written. The message says why, and what would mend it."""


def rounded(field: Field, exact: Sequence[Number], sigmas: Sequence[float] | None = None) -> list[Number]:
    """Round exact values to a field's type.

    `sigmas` are in the stored unit; without them, any value may round to zero.
    """
    numbers = []
    for index, value in enumerate(exact):
        label = f"{field.name}[{index}]" if len(exact) > 1 else field.name
        if isinstance(value, float) and not math.isfinite(value):
            raise Unsafe(f"{label} is not a finite number.")
        if abs(value) > sys.float_info.max:
            raise Unsafe(f"{label} is past the range of any type.")
        number = _as_float(field, label, value) if field.is_float else _as_whole(field, label, value)
        low, high = field.limits or (-math.inf, math.inf)
        if not all(low <= each <= high for each in ([value] if field.is_float else [value, number])):
            raise Unsafe(f"{label} is {value:.7g}, outside its limits of {low:g} to {high:g}.")
        is_zero = number == field.offset or (not field.is_float and abs(value - field.offset) < 0.5)
        is_real = sigmas is not None and abs(value - field.offset) > SIGNIFICANT_SIGMAS * sigmas[index]
        if is_real and is_zero and not field.round_to_zero:
            raise Unsafe(
                f"{label} is {value:.3g}, which is clearly not zero, yet as {field.type} it would be. Give it a finer "
                "unit or a larger factor; or, if one count is too little to matter, round_to_zero = true."
            )
        numbers.append(number)
    return numbers


def _as_float(field: Field, label: str, value: Number) -> float:
    limits = np.finfo(field.dtype)
    if abs(value) > float(limits.max):
        raise Unsafe(f"{label} is {value:.3g}, too large for {field.type}.")
    if 0 < abs(value) < float(limits.smallest_normal):
        raise Unsafe(f"{label} is {value:.3g}, so small that as {field.type} a processor may take it for zero.")
    number = float(field.dtype.type(value)) + 0.0
    if isinstance(value, int) and number != value:
        raise Unsafe(f"{label} is {value}, which {field.type} cannot hold exactly.")
    return number


def _as_whole(field: Field, label: str, value: Number) -> int:
    number, limits = round(value), np.iinfo(field.dtype)
    low, high = (0, 1) if field.type == "bool" else (limits.min, limits.max)
    if field.source is None and number != value:
        raise Unsafe(f"{label} is {value:g}, and {field.type} holds only whole numbers.")
    if not low <= number <= high:
        raise Unsafe(f"{label} is {value:.7g}, and {field.type} holds {low:,} to {high:,}.")
    return int(number)
