"""The sections that describe sensors."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from analysis.models.fine_sun_sensor import SunAngles
from analysis.models.horizon_sensor import HORIZON_OFFSET_RAD
from analysis.models.magnetometer import NONLINEARITY_SIGMA
from ingest.settings import Settings
from pipelines.core.units import factor
from pipelines.mission.value_types import (
    Coefficients,
    Direction,
    FilePath,
    Invertible,
    Logged,
    Names,
    Noise,
    NotNegative,
    Onboard,
    OneOrEach,
    Positive,
    Quaternion,
    ThreeNames,
    Vector,
    go_with,
    one_for_each_column,
    sized,
    unit_of,
)


class MagnetometerOnboard(Onboard):
    matrix: Invertible | None = None
    bias_nT: Vector | None = None
    coefficients_nT: Coefficients | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        go_with(self, "bias_nT", ("matrix",), ("coefficients_nT",))
        return self


class GyroOnboard(Onboard):
    bias_rad_s: Vector | None = None
    matrix: Invertible | None = None
    coefficients_rad_s: Coefficients | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        go_with(self, "bias_rad_s", (), ("matrix", "coefficients_rad_s"))
        return self


class OneOfSeveral(Logged):
    """A sensor whose section may be repeated, each time with a name."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,32}$")] | None = None


class Magnetometer(OneOfSeveral):
    columns: ThreeNames
    unit: Annotated[str, unit_of("nT")]
    noise_nT: Noise | None = None
    regressors: Annotated[Names, Field(max_length=40)] = ()
    drift_knot_s: Annotated[float, Field(ge=1)] | None = None
    calibrated: bool = False
    nonlinearity_sigma: Annotated[float, Field(ge=0, le=0.05)] = NONLINEARITY_SIGMA
    torquer_coupling: Literal["previous", "current", "none"] = "previous"
    onboard: MagnetometerOnboard | None = None

    @model_validator(mode="after")
    def _not_its_own_regressor(self) -> Self:
        if own := set(self.regressors) & set(self.columns):
            raise ValueError(f"{own.pop()!r} is a column of this magnetometer, so it cannot be a regressor")
        return self

    @property
    def analysis_name(self) -> str:
        """The name of its calibration in the results."""
        return f"magcal-{self.name}" if self.name else "magcal"


class AttitudeSensor(OneOfSeveral, Quaternion):
    noise_rad: Noise | None = None
    offset_sigma_rad: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    delay_s: Annotated[float, Field(ge=-600, le=600)] = 0.0
    use: Literal["measurement", "comparison"] = "measurement"

    @model_validator(mode="after")
    def _mounting_fits(self) -> Self:
        if self.mounting and "body" in self.rotates:
            raise ValueError(f"with a mounting, rotates must be {self.rotates.replace('body', 'sensor')!r}")
        if np.linalg.det(self.sensor_to_body) < 0:
            raise ValueError("the mounting is a mirror, not a rotation")
        return self


class Gyro(OneOfSeveral):
    columns: ThreeNames
    kind: Literal["rate", "mean_rate", "increment"] = "rate"
    logged_unit: str = Field(alias="unit")
    interval_s: Annotated[float, Field(ge=1e-6, le=600)] | None = None
    stamped: Literal["start", "middle", "end"] | None = None
    noise_rad_s: Noise | None = None
    bias_walk_rad_s_per_sqrt_s: NotNegative | None = None
    scale_sigma: Annotated[float, Field(ge=0, le=0.2)] | None = None
    regressors: Annotated[Names, Field(max_length=40)] = ()
    onboard: GyroOnboard | None = None

    @field_validator("logged_unit")
    @classmethod
    def _fits_its_kind(cls, unit: str, info: ValidationInfo) -> str:
        if "kind" in info.data:
            factor(unit, "rad" if info.data["kind"] == "increment" else "rad/s")
        return unit

    @model_validator(mode="after")
    def _interval_is_described(self) -> Self:
        if self.kind == "rate" and (self.interval_s or self.stamped):
            raise ValueError('interval_s and stamped go only with kind = "mean_rate" or "increment"')
        if self.kind != "rate" and not (self.interval_s and self.stamped):
            raise ValueError(f'kind = "{self.kind}" needs interval_s, and stamped = "start", "middle" or "end"')
        return self

    @property
    def unit(self) -> str:
        """That of the rate which the columns stand for."""
        return self.as_rate(self.logged_unit)

    def as_rate(self, unit: str) -> str:
        """An increment's unit of angle, over its interval; or a rate's own."""
        return f"{factor(unit, 'rad') / (self.interval_s or 1.0)!r} rad/s" if self.kind == "increment" else unit

    @property
    def delay_s(self) -> float:
        """How much later than the middle of its interval each row is stamped."""
        return {"start": -0.5, "end": 0.5}.get(self.stamped or "", 0.0) * (self.interval_s or 0.0)


class SunSensors(Logged):
    columns: Names
    normals: tuple[Direction, ...]
    peak: OneOrEach
    noise: OneOrEach | None = None
    relative_noise: NotNegative = 0.0
    half_angle_deg: Annotated[float, Field(gt=0, le=90)] = 90.0

    @model_validator(mode="after")
    def _a_normal_each(self) -> Self:
        one_for_each_column(self.columns, "normals", self.normals)
        return self


class FineSunSensor(OneOfSeveral):
    columns: Names
    angles: SunAngles | None = None
    unit: Annotated[str, unit_of("rad")] | None = None
    noise_rad: Positive | None = None
    half_angle_deg: Annotated[float, Field(gt=0, le=180)] = 180.0
    misalignment_sigma_rad: Annotated[float, Field(ge=0, le=0.1)] = 0.02

    @model_validator(mode="after")
    def _vector_or_angles(self) -> Self:
        if len(self.columns) != (2 if self.angles else 3):
            raise ValueError("give three columns of a vector to the Sun, or two with their convention as angles")
        go_with(self, "angles", ("unit",))
        return self


class HorizonSensor(Logged):
    columns: Annotated[Names, sized(2)]
    unit: Annotated[str, unit_of("rad")]
    noise_rad: OneOrEach | None = None
    offset_sigma_rad: Annotated[float, Field(ge=0, le=0.1)] = HORIZON_OFFSET_RAD


class StampAxes(Settings):
    along_row: Direction
    along_column: Direction


class StampCalibration(Settings):
    file: FilePath
    excess_rad_s: ThreeNames


class SpreadColumns(Settings):
    along_row: str
    along_column: str


class StarCamera(Logged):
    image: str | None = None
    variances_px2: SpreadColumns | None = None
    colour_nm: str | None = None
    field: str | None = None
    exposure_s: Positive
    pixel_arcsec: Positive
    gain_e_per_adu: Positive | None = None
    read_noise_e: NotNegative | None = None
    saturation_adu: Positive | None = None
    moments: Literal["weighted", "plain"] = "weighted"
    window_px: Annotated[float, Field(ge=0.5, le=25)] | None = None
    scan_rate_rad_s: Vector = (0.0, 0.0, 0.0)
    requirement_rad_s: Noise | None = None
    calibration: StampCalibration | None = None
    axes: Annotated[dict[str, StampAxes], Field(max_length=20)]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.image is None) == (self.variances_px2 is None):
            raise ValueError("give one of image and variances_px2")
        if self.image and None in (self.gain_e_per_adu, self.read_noise_e, self.saturation_adu):
            raise ValueError("image needs gain_e_per_adu, read_noise_e and saturation_adu")
        return self
