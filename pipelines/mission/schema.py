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
from pipelines.mission.sensors import (
    AttitudeSensor,
    FineSunSensor,
    Gyro,
    HorizonSensor,
    Magnetometer,
    OneOfSeveral,
    StarCamera,
    SunSensors,
)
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
    attitude_sensors: Annotated[tuple[AttitudeSensor, ...], Field(alias="attitude_sensor", max_length=4)] = ()
    gyros: Annotated[tuple[Gyro, ...], Field(alias="gyro", max_length=4)] = ()
    sun_sensors: SunSensors | None = None
    fine_sun_sensor: Annotated[tuple[FineSunSensor, ...], Field(max_length=8)] = ()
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

    @field_validator("source", "magnetometer", "attitude_sensors", "gyros", "fine_sun_sensor", "uplink", mode="before")
    @classmethod
    def _one_or_several(cls, tables: Any) -> Any:
        return [tables] if isinstance(tables, dict) else tables

    @field_validator("magnetometer", "attitude_sensors", "gyros", "fine_sun_sensor")
    @classmethod
    def _told_apart(cls, sensors: tuple[OneOfSeveral, ...], info: ValidationInfo) -> tuple[OneOfSeveral, ...]:
        names = {sensor.name.casefold() for sensor in sensors if sensor.name}
        if len(sensors) > 1 and len(names) < len(sensors):
            kind = str(info.field_name).removesuffix("s").replace("_", " ")
            raise ValueError(f"each of several {kind}s needs a name of its own")
        return sensors

    @field_validator("gyros")
    @classmethod
    def _first_gyro_flies(cls, gyros: tuple[Gyro, ...]) -> tuple[Gyro, ...]:
        if any(gyro.onboard or gyro.regressors for gyro in gyros[1:]):
            raise ValueError("only the first of several gyros takes onboard and regressors")
        return gyros

    @field_validator("attitude_sensors")
    @classmethod
    def _all_measure(cls, sensors: tuple[AttitudeSensor, ...]) -> tuple[AttitudeSensor, ...]:
        if len(sensors) > 1 and any(sensor.use == "comparison" for sensor in sensors):
            raise ValueError('several attitude sensors are all fitted, so none can have use = "comparison"')
        if len({sensor.frame == "lab" for sensor in sensors}) > 1:
            raise ValueError('frame "lab" cannot be related to the Earth\'s, so all or none of them must be in it')
        return sensors

    @property
    def gyro(self) -> Gyro | None:
        """The first, which is the one that the analyses besides the joint fit use."""
        return next(iter(self.gyros), None)

    @property
    def attitude_sensor(self) -> AttitudeSensor | None:
        """The first, which defines the body's axes."""
        return next(iter(self.attitude_sensors), None)

    @property
    def other_gyros(self) -> dict[str, Gyro]:
        """By their names in the results, as the next two are."""
        return {f"gyro_{gyro.name}": gyro for gyro in self.gyros[1:]}

    @property
    def other_attitude_sensors(self) -> dict[str, AttitudeSensor]:
        return {f"attitude_sensor_{sensor.name}": sensor for sensor in self.attitude_sensors[1:]}

    @property
    def fine_sun_sensors(self) -> dict[str, FineSunSensor]:
        return {"fine_sun_sensor" + (f"_{each.name}" if each.name else ""): each for each in self.fine_sun_sensor}

    @property
    def has_direction_sensor(self) -> bool:
        return bool(self.magnetometer or self.sun_sensors or self.fine_sun_sensor or self.horizon_sensor)

    def coupled_torquers(self, sensor: Magnetometer) -> tuple[str, ...]:
        """The rods' columns that may shift this magnetometer's reading, besides any among its own regressors."""
        columns = self.torquers.columns if self.torquers and sensor.torquer_coupling != "none" else ()
        return tuple(column for column in columns if column not in sensor.regressors)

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
        rate = {"rad/s": self.gyro.unit} if self.gyro and self.gyro.kind != "increment" else {}
        return ({"nT": own[0].unit} if own else {}) | rate
