"""The reference field as the magnetometer calibration takes it: its magnitude, and its body vector if that is known."""

from collections.abc import Callable

from analysis import Reference
from analysis.arrays import Floats, length
from analysis.magcal.samples import ReferenceAt
from analysis.models.field_error import FIELD_ERROR_NT, STORM_NT
from analysis.rotations import inverse, transform
from pipelines.steps.context import Context
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.reference_field import EARTH_FRAMES
from pipelines.telemetry.resampling import attitude_at


def reference_for(context: Context, main: Channel, *, has_direction: bool = True) -> Reference | ReferenceAt:
    """The reference at the main channel's rows: in body axes too, if an attitude allows."""
    field = context.measurements.reference_field(main)
    to_body = _to_body(context, main, field.frame) if has_direction else None
    orbit = context.measurements.environment.orbit
    tle_error, is_on_orbit = orbit.tle_error(main.time) if field.has_own_clock else None, orbit.track_time is not None
    stated_sigma_nT, disturbance_nT = context.mission.field.sigma_nT, context.mission.field.disturbance_nT

    def at(offset_s: float) -> Reference:
        vector_nT = field.at(offset_s)
        return Reference(
            magnitude_nT=length(vector_nT),
            body_nT=to_body(vector_nT, offset_s) if to_body else None,
            wander_nT=FIELD_ERROR_NT,
            sigma_nT=field.sigma_nT if stated_sigma_nT is None else stated_sigma_nT,
            clock_sigma_s=tle_error[1] if tle_error else 0.0,
            frame_nT=vector_nT if is_on_orbit and field.frame in EARTH_FRAMES else None,
            disturbance_nT=STORM_NT if disturbance_nT is None else disturbance_nT,
            is_disturbed=disturbance_nT is not None,
        )

    return at if field.has_own_clock else at(0.0)


def _to_body(context: Context, main: Channel, frame: str | None) -> Callable[[Floats, float], Floats] | None:
    """How to rotate the field into body axes at a clock offset. The attitude is taken to share the sensor's clock."""
    sensor, telemetry = context.mission.attitude_sensor, context.telemetry
    if frame == "body":
        return lambda vector_nT, _: vector_nT
    if sensor is None or sensor.use == "comparison" or context.error_at("attitude_sensor"):
        return None
    earth_frame = next((known for known in EARTH_FRAMES if known == frame), None)
    if frame != sensor.frame and not (earth_frame and sensor.frame != "lab" and telemetry.dated):
        telemetry.note(
            "attitude_sensor.frame",
            f"The field's direction is not known in frame {sensor.frame}, so the attitude is not used.",
        )
        return None
    if (logged := telemetry.optional(context.sensors.attitude_sensor)) is None:
        return None
    frame_to_body = inverse(attitude_at(telemetry, logged, main))

    def to_body(vector_nT: Floats, offset_s: float) -> Floats:
        if earth_frame and sensor.frame != "lab":
            environment = context.measurements.environment.at(main.shifted_time(offset_s), keep=offset_s == 0)
            vector_nT = environment.in_frame(vector_nT, earth_frame, sensor.frame)
        return transform(frame_to_body, vector_nT)

    return to_body
