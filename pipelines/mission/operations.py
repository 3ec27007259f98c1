"""The sections for the daily look at a pass: `[limits]`, `[motion]` and `[pointing]`."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ingest.settings import Settings
from pipelines.core.units import factor, is_physical
from pipelines.mission.value_types import LoggedRotation, NotNegative, Positive, as_list

RESULT_UNITS = {"motion.rate": "rad/s", "pointing.error": "rad", "wheels.momentum": "N m s"}
"""The results that a limit can name in place of a column."""


class Condition(Settings):
    column: str
    equals: Annotated[tuple[float, ...], BeforeValidator(as_list), Field(min_length=1)]


class Limit(Settings):
    red_low: float | None = None
    yellow_low: float | None = None
    yellow_high: float | None = None
    red_high: float | None = None
    unit: str | None = None
    persistence_s: NotNegative = 0.0
    when: Condition | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (values := list(self.bounds.values())) != sorted(values):
            raise ValueError("the bounds must rise in the order red_low, yellow_low, yellow_high, red_high")
        if self.unit is not None and not is_physical(self.unit):
            raise ValueError(f"{self.unit!r} is no physical unit; leave unit out to compare the numbers as logged")
        return self

    @property
    def bounds(self) -> dict[str, float]:
        keys = ("red_low", "yellow_low", "yellow_high", "red_high")
        return {key: bound for key in keys if (bound := getattr(self, key)) is not None}


def _results_have_units(limits: dict[str, Limit]) -> dict[str, Limit]:
    for name in RESULT_UNITS.keys() & limits.keys():
        if (unit := limits[name].unit) is None:
            raise ValueError(f'the limit on {name} needs its unit, such as unit = "{RESULT_UNITS[name]}"')
        factor(unit, RESULT_UNITS[name])
    return limits


Limits = Annotated[dict[str, Limit], Field(max_length=1000), AfterValidator(_results_have_units)]


class MotionSection(Settings):
    target_rate_deg_s: Positive | None = None


class Pointing(Settings):
    error: LoggedRotation | None = None
    tolerance_deg: Annotated[float, Field(gt=0, lt=90)] = 1.0
