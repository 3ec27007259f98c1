"""The sun sensors and the horizon sensor, as the attitude filters take them."""

from functools import partial

import numpy as np

from analysis import HorizonSamples, SunSamples
from analysis.environment.sun import illumination, sun_gcrs_m
from analysis.models.sun_sensor import sunlight
from ingest.errors import InputError
from pipelines.mission.sensors import HorizonSensor, SunSensors
from pipelines.steps.context import PLACING
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.resampling import excluded_rows
from pipelines.telemetry.source import Absent, Channel

SECTIONS = ("sun_sensors", "horizon_sensor")


def sun_and_horizon(
    inertial: Inertial, absent: list[Absent]
) -> tuple[SunSamples | None, HorizonSamples | None, list[Channel]]:
    """With the channels that they came from. Both need an orbit."""
    context, mission = inertial.context, inertial.context.mission
    if not inertial.is_on_orbit:
        if mission.sun_sensors or mission.horizon_sensor:
            context.telemetry.note("orbit", "The sun and horizon sensors are not used, since they need a dated orbit.")
        return None, None, []
    cells, sensor = (None if context.error_at(name, *PLACING) else getattr(mission, name) for name in SECTIONS)
    sun = context.optional(partial(_sun, inertial, cells), absent) if cells else None
    horizon = context.optional(partial(_horizon, inertial, sensor), absent) if sensor else None
    return sun[0] if sun else None, horizon[0] if horizon else None, [found[1] for found in (sun, horizon) if found]


def _sun(inertial: Inertial, section: SunSensors) -> tuple[SunSamples, Channel]:
    telemetry = inertial.context.telemetry
    for key in ("peak", "noise"):
        if len(getattr(section, key) or [0]) not in (1, len(section.columns)):
            place = inertial.context.mission_file.at(f"sun_sensors.{key}")
            raise InputError(place, "it does not fit the columns.", "Give one number, or one for each.")
    logged = telemetry.in_span(telemetry.channel("sun_sensors.columns", section.columns))
    excluded = excluded_rows(telemetry, "sun_sensors", section, logged)
    position_m, sun_m = inertial.position_m(logged), sun_gcrs_m(inertial.true_time(logged))
    samples = SunSamples(
        time_s=logged.time_s,
        shares=np.where(excluded[:, None], np.nan, logged.values / section.peak),
        normals=np.array(section.normals) @ section.sensor_to_body.T,
        sunlight=sunlight(sun_m - position_m, illumination(position_m, sun_m)),
        position_m=position_m,
        half_angle_rad=np.radians(section.half_angle_deg),
        noise=None if section.noise is None else np.divide(section.noise, section.peak),
        relative_noise=section.relative_noise,
    )
    return samples, logged


def _horizon(inertial: Inertial, section: HorizonSensor) -> tuple[HorizonSamples, Channel]:
    telemetry = inertial.context.telemetry
    logged = telemetry.in_span(telemetry.channel("horizon_sensor.columns", section.columns, section.unit, "rad"))
    excluded = excluded_rows(telemetry, "horizon_sensor", section, logged)
    samples = HorizonSamples(
        time_s=logged.time_s,
        roll_pitch_rad=np.where(excluded[:, None], np.nan, logged.values),
        position_m=inertial.position_m(logged),
        noise_rad=section.noise_rad,
        sensor_to_body=section.sensor_to_body,
        offset_sigma_rad=section.offset_sigma_rad,
    )
    return samples, logged
