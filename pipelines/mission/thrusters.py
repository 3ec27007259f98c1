"""`[thrusters]`: four canted nozzles, the bounds on what is not known, and the burn that tests their controller."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from ingest.settings import Settings
from pipelines.mission.value_types import ROUNDING_ALLOWED, Mounting, as_list, go_with, one_or_three, sized

Size = Annotated[float, Field(ge=1e-9, le=1e9)]
Place = Annotated[tuple[Annotated[float, Field(ge=-100, le=100)], ...], sized(3)]
Margin = Annotated[float, Field(ge=0, le=100)]
Span = Annotated[float, Field(ge=1, le=1e5)]
YEARS = Field(ge=dt.datetime(1958, 1, 1, tzinfo=dt.UTC), lt=dt.datetime(2056, 1, 1, tzinfo=dt.UTC))


class ErrorBounds(Settings):
    """The most by which each may be off, either way. None is a sigma."""

    inertia_share: Annotated[float, Field(ge=0, lt=1)] | None = None
    cant_deg: Annotated[float, Field(ge=0, le=30)]
    spacing_m: Margin
    centre_of_mass_m: Annotated[tuple[Margin, ...], BeforeValidator(as_list), AfterValidator(one_or_three)]
    thrust_share: Annotated[float, Field(ge=0, lt=1)] = 0.0


class GivenGains(Settings):
    attitude_N_m_per_rad: Size
    rate_N_m_s_per_rad: Size


class BurnSection(Settings):
    duration_s: Span
    modulation: Literal["on", "off"] = "off"
    attitude_xyzw: Annotated[tuple[Annotated[float, Field(ge=-1, le=1)], ...], sized(4)] = (0.0, 0.0, 0.0, 1.0)
    pointing_deg: Annotated[float, Field(gt=0, le=90)]
    rate_deg_s: Annotated[float, Field(gt=0, le=90)]
    tumble_deg_s: Annotated[float, Field(ge=0, le=360)] = 5.0
    capture_s: Span = 200.0
    sensor_period_s: Annotated[float, Field(ge=0.02, le=60)] | None = None
    start: Annotated[AwareDatetime, YEARS] | None = None
    altitude_km: Annotated[float, Field(ge=150, le=5000)] | None = None
    inclination_deg: Annotated[float, Field(ge=0, le=179)] | None = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        go_with(self, "altitude_km", ("inclination_deg",))
        if abs(sum(part**2 for part in self.attitude_xyzw) ** 0.5 - 1) > ROUNDING_ALLOWED:
            raise ValueError("attitude_xyzw must have a length of 1")
        return self


class Thrusters(Settings):
    thrust_N: Size
    specific_impulse_s: Annotated[float, Field(ge=1, le=1e5)]
    period_s: Annotated[float, Field(ge=0.02, le=60)]
    shortest_pulse_s: Margin = 0.0
    spacing_m: Annotated[float, Field(ge=1e-3, le=100)]
    cant_deg: Annotated[float, Field(ge=0, le=60)]
    cant_towards: Annotated[tuple[Annotated[float, Field(ge=-1e3, le=1e3)], ...], sized(2)]
    mounting: Mounting | None = None
    mass_kg: Size
    fuel_kg: Size
    centre_of_mass_m: Place
    tank_m: Place
    angle_weight_N_m: Size
    rate_weight_N_m: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    bandwidth_rad_s: Size | None = None
    most_disturbance_gain: Size | None = None
    gains: GivenGains | None = None
    errors: ErrorBounds
    burn: BurnSection

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        every = (self.burn.sensor_period_s or self.period_s) / self.period_s
        faults = {
            "cant_towards is a direction, and cannot be zero": not any(self.cant_towards),
            "fuel_kg can be at most nine tenths of mass_kg, which includes it": self.fuel_kg > 0.9 * self.mass_kg,
            "shortest_pulse_s must be under half of period_s": self.shortest_pulse_s >= self.period_s / 2,
            "errors.spacing_m must be under spacing_m": self.errors.spacing_m >= self.spacing_m,
            "burn.sensor_period_s must be a multiple of period_s": abs(every - round(every)) > 1e-6 or every < 0.5,
            "burn.capture_s must be ten periods or more": self.burn.capture_s < 10 * self.period_s,
            "bandwidth_rad_s limits a design, so it cannot go with gains": bool(self.gains and self.bandwidth_rad_s),
        }
        for fault in (fault for fault, is_so in faults.items() if is_so):
            raise ValueError(fault)
        return self
