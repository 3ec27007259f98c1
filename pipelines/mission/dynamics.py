"""The sections that describe the body and what acts on it."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from analysis.arrays import Floats, unit
from analysis.estimation.spacecraft import adjustable_priors
from analysis.models.torquers import ROD_AXIS_SIGMA_RAD, ROD_GAIN_SIGMA
from ingest.errors import quoted
from ingest.settings import Settings
from pipelines.core.units import factor
from pipelines.mission.value_types import (
    Coefficients,
    Direction,
    Inertia,
    Logged,
    Names,
    NotNegative,
    Onboard,
    OneOrEach,
    Positive,
    Quaternion,
    ThreeNames,
    Vector,
    go_with,
    one_for_each_column,
    unit_of,
)


class Body(Settings):
    inertia_kg_m2: Inertia | None = None
    inertia_relative_sigma: Annotated[float, Field(ge=0, le=1)] | None = None
    gravity_gradient: bool = True
    drag: bool = True
    solar_pressure: bool = True
    pointing_axis: Direction = (0.0, 0.0, 1.0)
    prior_sigmas: dict[str, Positive] = {}

    @field_validator("prior_sigmas", mode="before")
    @classmethod
    def _of_known_parameters(cls, given: Any) -> Any:
        """TOML reads a name with a dot and no quotes as a table within a table."""
        if not isinstance(given, dict):
            return given
        flat: dict[str, Any] = {}
        for key, value in given.items():
            flat |= {f"{key}.{part}": each for part, each in value.items()} if isinstance(value, dict) else {key: value}
        if unknown := flat.keys() - (known := adjustable_priors()):
            raise ValueError(f"{quoted(min(unknown))} is not one of {', '.join(known)}")
        return flat

    @property
    def relative_sigma(self) -> float:
        """The inertia's relative sigma. The default is 10 %, since a CAD model is seldom better."""
        return 0.1 if self.inertia_relative_sigma is None else self.inertia_relative_sigma


class Actuators(Logged):
    columns: Annotated[Names, Field(min_length=1)]
    axes: tuple[Direction, ...]

    @model_validator(mode="after")
    def _an_axis_each(self) -> Self:
        one_for_each_column(self.columns, "axes", self.axes)
        return self

    @property
    def axes_in_body(self) -> Floats:
        """A unit vector for each column."""
        return unit(np.array(self.axes)) @ self.sensor_to_body.T


class WheelCommand(Settings):
    columns: Names
    kind: Literal["speed", "acceleration"]
    unit: str

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        factor(self.unit, self.si_unit)
        return self

    @property
    def si_unit(self) -> str:
        return "rad/s" if self.kind == "speed" else "rad/s2"


class Wheels(Actuators):
    unit: Annotated[str, unit_of("rad/s")]
    inertia_kg_m2: OneOrEach | None = None
    inertia_relative_sigma: Annotated[float, Field(ge=0, le=1)] = 0.0
    axis_sigma_deg: Annotated[float, Field(ge=0, le=10)] = 0.0
    noise_rad_s: OneOrEach | None = None
    max_speed_rad_s: Positive | None = None
    command: WheelCommand | None = None

    @model_validator(mode="after")
    def _one_for_each_wheel(self) -> Self:
        if self.command:
            one_for_each_column(self.columns, "command.columns", self.command.columns)
        if self.inertia_kg_m2 is not None and len(self.inertia_kg_m2) != 1:
            one_for_each_column(self.columns, "inertia_kg_m2", self.inertia_kg_m2)
        return self


class Torquers(Actuators):
    unit: Annotated[str, unit_of("A m2")]
    duty_cycle: Annotated[float, Field(gt=0, le=1)] = 1.0
    gain_sigma: Annotated[float, Field(ge=0, le=1)] = ROD_GAIN_SIGMA
    axis_sigma_deg: Annotated[float, Field(ge=0, le=20)] = float(np.degrees(ROD_AXIS_SIGMA_RAD))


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


class CancellerOnboard(Onboard):
    """The dipole that the canceller is set to cancel. It is `applied` if it ran and is not logged under [torquers]."""

    constant_A_m2: Vector | None = None
    coefficients_A_m2: Coefficients | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        go_with(self, "constant_A_m2", (), ("coefficients_A_m2",))
        return self


class Dipole(Settings):
    regressors: Annotated[Names, Field(max_length=40)] = ()
    walk_A_m2_per_sqrt_s: NotNegative | None = None
    held_A_m2: Vector | None = None
    onboard: CancellerOnboard | None = None
