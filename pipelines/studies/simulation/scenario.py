"""The scenario file: what really happens to the spacecraft that a mission file describes."""

import datetime as dt
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from analysis.environment.frames import EARTH_RADIUS_M
from ingest.settings import Settings
from pipelines.mission.dynamics import Controller
from pipelines.mission.value_types import (
    Direction,
    FilePath,
    Inertia,
    NotNegative,
    Positive,
    Vector,
    as_list,
    exactly_one,
    go_with,
    one_or_three,
    sized,
)
from pipelines.studies.simulation.scenario_hardware import (
    AttitudeSensor,
    FineSunSensor,
    Gyro,
    HorizonSensor,
    Magnetometer,
    StarCamera,
    SunSensors,
    Torquers,
    Wheels,
)
from pipelines.studies.simulation.scenario_values import (
    ZERO,
    Angle,
    Drawn,
    Gaps,
    Lasting,
    Modest,
    Period,
    Sampled,
    Tensor,
)

MIN_PERIGEE_KM = 100.0


class Orbit(Sampled):
    """The true orbit. With neither `tle` nor `altitude_km`, it is the mission file's."""

    tle: FilePath | None = None
    altitude_km: Annotated[float, Field(le=50_000)] | None = None
    inclination_deg: Annotated[float, Field(ge=0, le=179)] | None = None
    eccentricity: Annotated[float, Field(ge=0, lt=0.9)] | None = None
    node_deg: Angle | None = None
    perigee_deg: Angle | None = None
    anomaly_deg: Angle | None = None
    noise_m: NotNegative = 5.0

    @model_validator(mode="after")
    def _is_an_orbit(self) -> Self:
        go_with(self, "altitude_km", ("inclination_deg",), ("eccentricity", "node_deg", "perigee_deg", "anomaly_deg"))
        if self.altitude_km is None:
            return self
        exactly_one(self, "tle", "altitude_km")
        radius_km, key = EARTH_RADIUS_M / 1e3, "altitude_km with eccentricity" if self.eccentricity else "altitude_km"
        if (perigee_km := (radius_km + self.altitude_km) * (1 - (self.eccentricity or 0)) - radius_km) < MIN_PERIGEE_KM:
            raise ValueError(
                f"{key} puts the lowest point at {perigee_km:,.0f} km, and no orbit lasts under {MIN_PERIGEE_KM:g}"
            )
        return self


class FieldError(Settings):
    wander_nT: NotNegative = 30.0
    wander_time_s: Lasting = 300.0
    auroral_nT: NotNegative = 0.0
    lab_nT: Direction | None = None


class Drag(Settings):
    density_kg_m3: Annotated[float, Field(gt=0, le=1e-6)]
    area_m2: Positive
    offset_m: Vector
    coefficient: Positive = 2.2
    day_night_ratio: Annotated[float, Field(ge=1, le=100)] = 1.0


class SolarPressure(Settings):
    area_m2: Annotated[Modest, Field(gt=0)]
    offset_m: Vector
    coefficient: Annotated[float, Field(gt=0, le=2)] = 1.3


class FlexibleMode(Settings):
    """`inertia_share` is the share of the moment about `axis` that swings."""

    axis: Direction
    frequency_hz: Annotated[float, Field(ge=1e-3, le=20)]
    inertia_share: Annotated[float, Field(gt=0, le=0.5)]
    damping_ratio: Annotated[float, Field(ge=0, le=0.2)] = 0.005


class Body(Settings):
    inertia_kg_m2: Inertia | None = None
    inertia_relative_sigma: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    inertia_max_relative_error: Positive | None = None
    gravity_gradient: bool | None = None
    drag: Drag | None = None
    solar_pressure: SolarPressure | None = None
    flexible_mode: FlexibleMode | None = None


class Leg(Settings):
    """A slew by `angle_deg`, a spin at `rate_deg_s`, or a rest. With no duration it lasts to the end."""

    axis: Direction | None = None
    angle_deg: Modest | None = None
    rate_deg_s: Annotated[float, Field(ge=-360, le=360)] | None = None
    duration_s: Lasting | None = None
    ramp_s: Positive | None = None

    @model_validator(mode="after")
    def _is_one_turn(self) -> Self:
        if self.angle_deg is not None and (self.rate_deg_s is not None or self.duration_s is None):
            raise ValueError("angle_deg needs duration_s, and no rate_deg_s")
        if self.ramp_s and self.duration_s and 2 * self.ramp_s > self.duration_s:
            raise ValueError("ramp_s can be at most half of duration_s")
        return self


class Sway(Settings):
    amplitude_deg: Vector
    period_s: Annotated[tuple[Lasting, ...], sized(3)]


class Motion(Settings):
    """A free tumble, unless there are `legs`."""

    attitude_xyzw: Annotated[tuple[float, ...], sized(4)] | None = None
    rate_deg_s: Annotated[tuple[Angle, ...], BeforeValidator(as_list), AfterValidator(one_or_three)] = ZERO
    legs: Annotated[tuple[Leg, ...], Field(min_length=1, max_length=1000)] | None = None
    repeat: bool | None = None
    in_orbit_frame: bool | None = None
    sway: Sway | None = None
    lead_s: NotNegative | None = None
    free_s: NotNegative | None = None
    most_torque_N_m: Positive | None = None
    controller: Controller | None = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        go_with(
            self, "legs", (), ("repeat", "in_orbit_frame", "sway", "lead_s", "free_s", "most_torque_N_m", "controller")
        )
        if self.attitude_xyzw and abs(sum(part**2 for part in self.attitude_xyzw) - 1) > 0.02:
            raise ValueError("attitude_xyzw must have a length of 1")
        if self.legs and any(self.rate_deg_s) and not self.free_s:
            raise ValueError("rate_deg_s is that of a free tumble, so with legs it needs free_s")
        if self.legs and any(leg.duration_s is None for leg in self.legs[: None if self.repeat else -1]):
            raise ValueError("only the last of the legs can do without duration_s, and not with repeat")
        return self


class Switch(Settings):
    period_s: Positive
    on_s: Positive
    first_s: Modest | None = None


class Sine(Settings):
    amplitude: Modest
    period_s: Positive


class Solar(Settings):
    peak: Modest
    normals: Annotated[tuple[Direction, ...], Field(min_length=1)]


class Signal(Sampled):
    """A logged switch, current or temperature: the sum of its parts."""

    mean: Modest = 0.0
    switch: Switch | None = None
    sine: Sine | None = None
    solar: Solar | None = None
    torquers_on: Modest = 0.0
    noise: NotNegative = 0.0


class DipoleStep(Settings):
    at_s: Positive
    change_A_m2: Drawn


class Spikes(Settings):
    size_A_m2: Positive
    every_s: Positive
    lasting_s: Positive


class Dipole(Settings):
    constant_A_m2: Drawn = ZERO
    coefficients_A_m2: dict[str, Drawn] = {}
    steps: Annotated[tuple[DipoleStep, ...], Field(max_length=1000)] = ()
    walk_A_m2_per_sqrt_s: NotNegative = 0.0
    noise_A_m2: NotNegative = 0.0
    spikes: Spikes | None = None
    eddy_S_m4: Tensor = 0.0
    induced_A_m2_per_T: Tensor = 0.0


class ScanLoop(Settings):
    """Apart from the pass, hold the scan for `duration_s` on the stars and the gyro."""

    duration_s: Annotated[float, Field(ge=100, le=200_000)]
    response_s: Annotated[float, Field(ge=2)] = 10.0
    offset_rad_s: Annotated[float, Field(ge=-1e-4, le=1e-4)] = 8e-8
    jerk_rad_s2_per_sqrt_s: Annotated[float, Field(gt=0, le=1e-5)] = 3e-10


class Compensation(Settings):
    """After the pass, fly on for `duration_s` with the canceller."""

    duration_s: Annotated[float, Field(ge=10)]
    limit_A_m2: Positive = 0.6
    step_A_m2: Positive = 5e-5


class Stamps(Settings):
    """Each row is read `jitter_s` (a sigma) off its time, and stamped with that instant cut down to `cut_to_s`."""

    cut_to_s: Period = 1.0
    jitter_s: Annotated[float, Field(ge=0, le=600)] = 0.0


class Scenario(Settings):
    duration_s: Annotated[float, Field(ge=1)]
    period_s: Period = 1.0
    start: (
        Annotated[
            AwareDatetime, Field(ge=dt.datetime(1958, 1, 1, tzinfo=dt.UTC), lt=dt.datetime(2056, 1, 1, tzinfo=dt.UTC))
        ]
        | None
    ) = None
    clock_offset_s: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    gaps_s: Gaps = ()
    stamps: Stamps | None = None
    orbit: Orbit = Orbit()
    field: FieldError = FieldError()
    body: Body = Body()
    motion: Motion = Motion()
    manoeuvres: Annotated[dict[str, Motion], Field(max_length=20)] = {}
    signals: Annotated[dict[str, Signal], Field(max_length=200)] = {}
    dipole: Dipole = Dipole()
    magnetometer: Magnetometer = Magnetometer()
    gyro: Gyro = Gyro()
    attitude_sensor: AttitudeSensor = AttitudeSensor()
    other_gyros: Gyro = Gyro()
    other_attitude_sensors: AttitudeSensor = AttitudeSensor()
    wheels: Wheels = Wheels()
    torquers: Torquers = Torquers()
    sun_sensors: SunSensors = SunSensors()
    fine_sun_sensor: FineSunSensor = FineSunSensor()
    horizon_sensor: HorizonSensor = HorizonSensor()
    star_camera: StarCamera = StarCamera()
    scan_loop: ScanLoop | None = None
    canceller: Compensation | None = None

    @property
    def logs(self) -> dict[str, Sampled]:
        """Each section that says how something is logged, by its key."""
        sections = {key: section for key, section in self if isinstance(section, Sampled)}
        return sections | {f"signals.{name}": signal for name, signal in self.signals.items()}
