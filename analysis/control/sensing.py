"""What the magnetometer, the sun sensors and the horizon sensor read while the loop is closed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from analysis.arrays import Floats
from analysis.models.sun_sensor import TYPICAL_ALBEDO
from analysis.samples import HorizonSamples, SunSamples
from analysis.simulation.sensors import cloud_factor, horizon_angles_rad, sun_cell_shares


class FlightEnvironment(NamedTuple):
    """The environment at each period, in the inertial frame, with the attitude to hold and its rate."""

    time_s: Floats
    model_nT: Floats
    field_nT: Floats
    position_m: Floats
    sunlight: Floats
    target: Floats
    target_rate_rad_s: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SunSensorSpec:
    """The sun sensors' geometry and noise, as in `SunSamples`."""

    normals: Floats
    half_angle_rad: float
    noise: Floats
    relative_noise: float


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonSensorSpec:
    """A horizon sensor, as in `HorizonSamples`. It sees the Earth while the nadir is within `half_angle_rad`."""

    sensor_to_body: Floats
    half_angle_rad: float
    noise_rad: Floats
    offset_sigma_rad: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensors:
    """All are read together, at every `every`-th period. The magnetometer is calibrated."""

    field_noise_nT: float | None
    sun: SunSensorSpec | None
    horizon: HorizonSensorSpec | None
    every: int = 1


class Readings(NamedTuple):
    field_body_nT: Floats
    sun: SunSamples | None
    horizon: HorizonSamples | None


class SimulatedSensors:
    """One flight's sensors, with their noise, the clouds and the horizon's offset drawn."""

    def __init__(self, sensors: Sensors, sky: FlightEnvironment, rng: Generator) -> None:
        self.sensors, self._sky, rows = sensors, sky, len(sky.time_s)
        self._field_noise_nT = rng.normal(size=(rows, 3)) * (sensors.field_noise_nT or np.nan)
        if sun := sensors.sun:
            self._sun_noise = rng.normal(size=(rows, len(sun.normals)))
            self._albedo = rng.uniform(0, 2 * TYPICAL_ALBEDO) * cloud_factor(rng, sky.time_s)
        if horizon := sensors.horizon:
            offset_rad = rng.normal(0, horizon.offset_sigma_rad, 2)
            self._horizon_error_rad = offset_rad + rng.normal(size=(rows, 2)) * horizon.noise_rad

    def read(self, rows: slice, attitudes: Floats) -> Readings:
        """`attitudes` has a matrix for each of the rows."""
        sky, sun, horizon = self._sky, self.sensors.sun, self.sensors.horizon

        def in_body(vectors: Floats) -> Floats:
            return np.asarray((vectors[rows, None] @ attitudes)[:, 0])

        position_m, currents, angles = in_body(sky.position_m), None, None
        if sun:
            light, albedo = in_body(sky.sunlight), self._albedo[rows]
            shares = sun_cell_shares(light, position_m, sun.normals, sun.half_angle_rad, albedo)
            currents = SunSamples(
                time_s=sky.time_s[rows],
                shares=shares + self._sun_noise[rows] * np.hypot(sun.noise, sun.relative_noise * shares),
                normals=sun.normals,
                sunlight=sky.sunlight[rows],
                position_m=sky.position_m[rows],
                half_angle_rad=sun.half_angle_rad,
                noise=sun.noise,
                relative_noise=sun.relative_noise,
            )
        if horizon:
            angles_rad = horizon_angles_rad(-position_m @ horizon.sensor_to_body, horizon.half_angle_rad)
            angles = HorizonSamples(
                time_s=sky.time_s[rows],
                roll_pitch_rad=angles_rad + self._horizon_error_rad[rows],
                position_m=sky.position_m[rows],
                noise_rad=horizon.noise_rad,
                sensor_to_body=horizon.sensor_to_body,
            )
        return Readings(in_body(sky.field_nT) + self._field_noise_nT[rows], currents, angles)
