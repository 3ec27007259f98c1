"""`[orbit]` and `[field]`: where the spacecraft is, and what field it should see."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.environment.frames import EarthFrame
from ingest.settings import Settings
from pipelines.mission.value_types import FilePath, NotNegative, ThreeNames, exactly_one, go_with, unit_of


class GeodeticColumns(Settings):
    latitude_deg: str
    longitude_deg: str
    height_km: str | None = None
    height_m: str | None = None

    @model_validator(mode="after")
    def _one_height(self) -> Self:
        exactly_one(self, "height_km", "height_m")
        return self


class GeocentricColumns(Settings):
    latitude_deg: str
    longitude_deg: str
    radius_km: str | None = None
    radius_m: str | None = None

    @model_validator(mode="after")
    def _one_radius(self) -> Self:
        exactly_one(self, "radius_km", "radius_m")
        return self


class OrbitSection(Settings):
    tle: FilePath | None = None
    oem: FilePath | None = None
    position: ThreeNames | None = None
    velocity: ThreeNames | None = None
    unit: Annotated[str, unit_of("m")] | None = None
    frame: EarthFrame | None = None
    geodetic: GeodeticColumns | None = None
    geocentric: GeocentricColumns | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        exactly_one(self, "tle", "oem", "position", "geodetic", "geocentric")
        go_with(self, "position", ("unit", "frame"), ("velocity",))
        return self


class Site(Settings):
    """A laboratory. `axes` says how its frame lies, if an attitude is logged in it."""

    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]
    height_m: Annotated[float, Field(ge=-5000, le=50_000)] = 0.0
    date: Annotated[dt.date, Field(gt=dt.date(1700, 1, 1), lt=dt.date(2200, 1, 1))] | None = None
    axes: Literal["ned", "enu"] | None = None


class FieldSection(Settings):
    columns: ThreeNames | None = None
    unit: Annotated[str, unit_of("nT")] | None = None
    frame: Literal["lab", "body", "gcrs", "teme", "itrs"] | None = None
    magnitude_nT: Annotated[float, Field(ge=500)] | None = None
    site: Site | None = None
    coefficients: FilePath | None = None
    sigma_nT: NotNegative | None = None
    disturbance_nT: Annotated[float, Field(ge=0, le=5000)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.columns, self.magnitude_nT, self.site or self.coefficients)) > 1:
            raise ValueError("give only one of columns, magnitude_nT and site; coefficients serve an orbit or a site")
        go_with(self, "columns", ("unit", "frame"))
        return self
