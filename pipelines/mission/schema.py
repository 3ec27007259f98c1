"""The mission file's top level."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from ingest.settings import Settings, Source
from pipelines.mission.columns import Column
from pipelines.mission.dynamics import Body, Dipole, Guidance, TorqueCommand, Torquers, Wheels
from pipelines.mission.environment import FieldSection, OrbitSection
from pipelines.mission.operations import Limits, MotionSection, Pointing
from pipelines.mission.sensors import AttitudeSensor, Gyro, HorizonSensor, Magnetometer, StarCamera, SunSensors
from pipelines.mission.thrusters import Thrusters
from pipelines.mission.uplink_formats import keys_of_format
from pipelines.mission.uplink_table import TableKeys


def _in_its_format(keys: Any, info: ValidationInfo) -> TableKeys:
    return keys_of_format(keys).model_validate(keys, context=info.context)


class Mission(Settings):
    name: str = "Unnamed spacecraft"
    object_id: str | None = None
    source: tuple[Source, ...] = ()
    spans: tuple[tuple[float | datetime | str, float | datetime | str], ...] = ()
    column: Annotated[dict[str, Column], Field(max_length=1000)] = {}
    orbit: OrbitSection | None = None
    field: FieldSection = FieldSection()
    magnetometer: tuple[Magnetometer, ...] = ()
    attitude_sensor: AttitudeSensor | None = None
    gyro: Gyro | None = None
    sun_sensors: SunSensors | None = None
    horizon_sensor: HorizonSensor | None = None
    star_camera: StarCamera | None = None
    body: Body = Body()
    wheels: Wheels | None = None
    torquers: Torquers | None = None
    torque_command: TorqueCommand | None = None
    guidance: Guidance | None = None
    dipole: Dipole = Dipole()
    motion: MotionSection = MotionSection()
    pointing: Pointing = Pointing()
    limits: Limits = {}
    thrusters: Thrusters | None = None
    uplink: Annotated[tuple[Annotated[TableKeys, BeforeValidator(_in_its_format)], ...], Field(max_length=50)] = ()

    @field_validator("source", "magnetometer", "uplink", mode="before")
    @classmethod
    def _one_or_several(cls, tables: Any) -> Any:
        return [tables] if isinstance(tables, dict) else tables

    @field_validator("magnetometer")
    @classmethod
    def _told_apart(cls, magnetometers: tuple[Magnetometer, ...]) -> tuple[Magnetometer, ...]:
        names = {sensor.name.casefold() for sensor in magnetometers if sensor.name}
        if len(magnetometers) > 1 and len(names) < len(magnetometers):
            raise ValueError("each of several magnetometers needs a name of its own")
        return magnetometers

    @property
    def measuring_attitude_sensor(self) -> AttitudeSensor | None:
        """The attitude sensor, unless it is declared for comparison only."""
        return self.attitude_sensor if self.attitude_sensor and self.attitude_sensor.use == "measurement" else None

    @property
    def has_reference_field(self) -> bool:
        """Whether anything says what field a magnetometer should see."""
        return any((self.orbit, self.field.columns, self.field.magnitude_nT, self.field.site))

    @property
    def named_files(self) -> list[Path]:
        """The files that it refers to, which are not telemetry."""
        calibration = self.star_camera and self.star_camera.calibration
        orbit = self.orbit and (self.orbit.tle or self.orbit.oem)
        paths = (orbit, self.field.coefficients, calibration and calibration.file)
        return [path for path in (*paths, *(file for source in self.source for file in source.xtce_files)) if path]

    @property
    def is_in_lab_frame(self) -> bool:
        """Whether attitudes are given in a laboratory's frame, as on a bench, and not in one of the Earth's."""
        sensor, field = self.measuring_attitude_sensor, self.field
        return sensor.frame == "lab" if sensor else field.frame == "lab" or field.site is not None

    def declared_units(self, analysis: str) -> dict[str, str]:
        """The units of the gyro and of this analysis's magnetometer, by the results' unit for the same quantity."""
        own = [sensor for sensor in self.magnetometer if sensor.analysis_name == analysis] or self.magnetometer
        return ({"nT": own[0].unit} if own else {}) | ({"rad/s": self.gyro.unit} if self.gyro else {})
