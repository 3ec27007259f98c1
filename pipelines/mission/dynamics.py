"""The sections that describe the body and what acts on it."""

from typing import Annotated, Self

from pydantic import model_validator

from ingest.settings import Settings
from pipelines.mission.fields import (
    Direction,
    Logged,
    Matrix,
    Names,
    NotNegative,
    OneOrEach,
    Positive,
    Quaternion,
    ThreeNames,
    one_for_each_column,
    unit_of,
)


class Body(Settings):
    inertia_kg_m2: Matrix | None = None
    inertia_relative_sigma: NotNegative | None = None
    gravity_gradient: bool = True


class Actuators(Logged):
    columns: Names
    axes: tuple[Direction, ...]

    @model_validator(mode="after")
    def _an_axis_each(self) -> Self:
        one_for_each_column(self.columns, "axes", self.axes)
        return self


class Wheels(Actuators):
    unit: Annotated[str, unit_of("rad/s")]
    inertia_kg_m2: OneOrEach | None = None
    inertia_relative_sigma: NotNegative = 0.0
    noise_rad_s: OneOrEach | None = None


class Torquers(Actuators):
    unit: Annotated[str, unit_of("A m2")]


class TorqueCommand(Logged):
    columns: ThreeNames
    unit: Annotated[str, unit_of("N m")]
    relative_sigma: NotNegative = 0.0


class Controller(Settings):
    kp_per_s2: Positive
    kd_per_s: Positive
    ki_per_s3: NotNegative = 0.0
    derivative_lag_s: NotNegative = 0.0
    period_s: Positive


class Guidance(Quaternion):
    controller: Controller | None = None


class Dipole(Settings):
    regressors: Names = ()
    walk_A_m2_per_sqrt_s: NotNegative | None = None
