"""The kinds of value that several sections of the scenario file share."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from ingest.settings import Settings
from pipelines.mission.value_types import (
    Matrix,
    as_list,
    one_or_three,
    sized,
)


def rising(span: tuple[float, ...]) -> tuple[float, ...]:
    if span[0] >= span[1]:
        raise ValueError("give its start, then its end")
    return span


def _one_or_range(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 1 and (len(values) != 2 or values[0] > values[1]):
        raise ValueError("give one number, or the least and then the greatest of a range")
    return values


def _scale_errors(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (1, 3) and (len(values) != 2 or not 0 <= values[0] <= values[1]):
        raise ValueError("give a sigma, the least and then the greatest size, or one number for each of three axes")
    return values


def _tensor(given: float | tuple[tuple[float, ...], ...]) -> float | tuple[tuple[float, ...], ...]:
    matrix = given * np.eye(3) if isinstance(given, float) else np.array(given)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-9 * np.abs(matrix).max():
        raise ValueError("give a positive number, or a symmetric matrix with no negative principal value")
    return given


Modest = Annotated[float, Field(gt=-1e9, lt=1e9)]
Drawn = Annotated[tuple[Modest, ...], BeforeValidator(as_list), AfterValidator(one_or_three)]
"""Three numbers are the vector itself. One is the sigma with which each axis is drawn, anew for each seed."""

Tensor = Annotated[Modest | Matrix, AfterValidator(_tensor)]
"""A symmetric matrix, or the typical principal value with which one is drawn for each seed."""

Seconds = Annotated[float, Field(ge=-600, le=600)]
Share = Annotated[float, Field(ge=0, le=1)]
Period = Annotated[float, Field(ge=1e-3, le=3600)]
Lasting = Annotated[float, Field(ge=1)]
Gaps = tuple[Annotated[tuple[float, ...], sized(2), AfterValidator(rising)], ...]
Angle = Annotated[float, Field(ge=-360, le=360)]
SmallAngles = Annotated[
    tuple[Annotated[float, Field(ge=-10, le=10)], ...], BeforeValidator(as_list), AfterValidator(one_or_three)
]
Errors = Annotated[
    tuple[Annotated[float, Field(ge=0, le=0.5)], ...], BeforeValidator(as_list), AfterValidator(_one_or_range)
]
"""The relative error of each of several parts: a sigma, or a range of sizes that are drawn with either sign."""

AxisErrors = Annotated[
    tuple[Annotated[float, Field(gt=-0.2, lt=0.2)], ...], BeforeValidator(as_list), AfterValidator(_scale_errors)
]
"""The same for three axes, which may also be given one by one."""

Lag = Annotated[
    tuple[Annotated[float, Field(ge=0, le=600)], ...], BeforeValidator(as_list), AfterValidator(_one_or_range)
]
ZERO = (0.0, 0.0, 0.0)


class Sampled(Settings):
    """The keys of anything that is logged. `delay_s` is how much later its rows are stamped."""

    period_s: Period | None = None
    delay_s: Seconds | None = None
    gaps_s: Gaps = ()


class Sensor(Sampled):
    """`lag_s` is how long before its stamp each reading was taken. Two numbers are a range to draw it from."""

    lag_s: Annotated[tuple[Seconds, ...], BeforeValidator(as_list), AfterValidator(_one_or_range)] = (0.0,)
