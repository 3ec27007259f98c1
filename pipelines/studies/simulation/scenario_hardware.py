"""The sections of the scenario file that give the sensors' and the actuators' true errors."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ingest.settings import Settings
from pipelines.mission.value_types import (
    Invertible,
    Noise,
    NotNegative,
    Positive,
    Vector,
    as_list,
    sized,
)
from pipelines.studies.simulation.scenario_values import (
    ZERO,
    AxisErrors,
    Drawn,
    Errors,
    Lag,
    Lasting,
    Modest,
    Sampled,
    Sensor,
    Share,
    SmallAngles,
    rising,
)

Tilt = Annotated[float, Field(ge=0, le=10)]


class Magnetometer(Sensor):
    bias_nT: Drawn = ZERO
    matrix: Invertible | None = None
    distortion: Annotated[float, Field(ge=0, le=0.15)] = 0.0
    misalignment_deg: Drawn = ZERO
    coefficients_nT: dict[str, Drawn] = {}
    noise_nT: Noise | None = None
    drift_nT: NotNegative = 0.0
    drift_time_s: Lasting = 1200.0
    spike_share: Share = 0.0
    spike_nT: Positive = 30_000.0

    @model_validator(mode="after")
    def _one_matrix(self) -> Self:
        if self.matrix and (self.distortion or any(self.misalignment_deg)):
            raise ValueError("give matrix, or distortion and misalignment_deg")
        return self


class Gyro(Sensor):
    bias_rad_s: Drawn = ZERO
    scale_error: AxisErrors = ZERO
    non_orthogonality_deg: SmallAngles = ZERO
    misalignment_deg: SmallAngles = ZERO
    bias_walk_rad_s_per_sqrt_s: NotNegative | None = None
    noise_rad_s: Noise | None = None
    coefficients_rad_s: dict[str, Drawn] = {}


class Harmonic(Settings):
    amplitude_rad: Vector
    period_s: Positive


class AttitudeSensor(Sensor):
    harmonic: Harmonic | None = None
    noise_rad: Noise | None = None
    bias_rad: Drawn = ZERO
    sun_exclusion_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    lost_share: Share = 0.0


class Wheels(Sensor):
    noise_rad_s: NotNegative | None = None
    inertia_relative_sigma: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    misalignment_deg: SmallAngles = ZERO
    axis_error_deg: Tilt = 0.0
    scale_error: Errors = (0.0,)
    step_rad_s: Positive | None = None
    start_rad_s: Annotated[tuple[Annotated[float, Field(ge=-1e4, le=1e4)], ...], BeforeValidator(as_list)] = (0.0,)


class Dumping(Settings):
    """The rods take momentum from the wheels, from when it passes `start_N_m_s` until it is under `stop_N_m_s`."""

    gain_per_s: Annotated[float, Field(gt=0, le=10)]
    start_N_m_s: Annotated[Modest, Field(ge=0)] = 0.0
    stop_N_m_s: NotNegative = 0.0

    @model_validator(mode="after")
    def _stops_lower(self) -> Self:
        if self.stop_N_m_s > self.start_N_m_s:
            raise ValueError("stop_N_m_s cannot be above start_N_m_s")
        return self


class Torquers(Sampled):
    """`lag_s` is how long after its row a command starts to act."""

    command_A_m2: NotNegative = 0.0
    hold_s: Positive = 60.0
    b_dot_A_m2_s_per_T: Annotated[Modest, Field(ge=0)] = 0.0
    dumping: Dumping | None = None
    limit_A_m2: Positive | None = None
    gain_error: Errors = (0.0,)
    axis_error_deg: Tilt = 0.0
    duty_cycle: Annotated[float, Field(gt=0, le=1)] | None = None
    lag_s: Lag = (0.0,)

    @property
    def is_closed_loop(self) -> bool:
        return bool(self.b_dot_A_m2_s_per_T or self.dumping)


class SunSensors(Sensor):
    albedo: Share = 0.0
    gain_error: Errors = (0.0,)
    normal_error_deg: Tilt = 0.0


class FineSunSensor(Sensor):
    misalignment_deg: SmallAngles = ZERO
    noise_rad: NotNegative | None = None


class HorizonSensor(Sensor):
    half_angle_deg: Annotated[float, Field(gt=0, le=90)] = 20.0


class StarCamera(Sensor):
    rows: Annotated[int, Field(ge=5, le=99)] = 25
    columns: Annotated[int, Field(ge=5, le=99)] = 15
    aperture_m: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    blur_px: NotNegative = 0.3
    defocus_px: NotNegative = 0.0
    colours_nm: Annotated[tuple[Annotated[float, Field(ge=200, le=5000)], ...], sized(2), AfterValidator(rising)] = (
        650,
        950,
    )
    colour_sigma_nm: NotNegative = 3.0
    light_e: Annotated[tuple[Annotated[float, Field(ge=1, le=1e9)], ...], sized(2), AfterValidator(rising)] = (
        3e4,
        7e5,
    )
    sky_e: Annotated[float, Field(ge=0, le=1e6)] = 50.0
    second_star_share: Share = 0.02
    cosmic_ray_share: Share = 0.02
    bright_share: Share = 0.01
    calibration_stars: Annotated[int, Field(ge=0, le=20_000)] = 0
