"""The field that a magnetometer should have seen: along the orbit, in a cage or at a laboratory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis import Reference
from analysis.arrays import Floats, Times, complete, length
from analysis.environment import frames
from analysis.magcal.samples import ReferenceAt
from analysis.rotations import inverse, turn
from analysis.sampling import follow
from ingest.errors import InputError
from pipelines.mission.environment import Site
from pipelines.steps.context import Context
from pipelines.telemetry.resampling import attitude_at, measured_attitude
from pipelines.telemetry.source import Channel

WANDER_NT = 30.0
"""What IGRF leaves out in low orbit on a quiet day, and about what a good cage or a quiet room adds."""

SITE_SIGMA_NT = 200.0
"""What IGRF leaves out on the ground: the crust. Steel in a building can add far more."""

NED_TO_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
EARTH_FRAMES: tuple[frames.EarthFrame, ...] = ("gcrs", "teme", "itrs")


@dataclass(frozen=True)
class KnownField:
    """`at` gives the vector for each row at a clock offset, in `frame`; with no frame, only its length is known."""

    at: Callable[[float], Floats]
    frame: str | None
    has_own_clock: bool = False
    sigma_nT: float = 0.0


def has_reference(context: Context) -> bool:
    field = context.mission.field
    return any((context.mission.orbit, field.columns, field.magnitude_nT, field.site))


def reference_for(context: Context, main: Channel) -> Reference | ReferenceAt:
    """The reference at the main channel's rows: in body axes too, if an attitude allows."""
    field = known_field(context, main)
    to_body = _to_body(context, main, field.frame)
    stated_sigma_nT = context.mission.field.sigma_nT

    def at(offset_s: float) -> Reference:
        vector_nT = field.at(offset_s)
        return Reference(
            magnitude_nT=length(vector_nT),
            body_nT=to_body(vector_nT, offset_s) if to_body else None,
            wander_nT=WANDER_NT,
            sigma_nT=field.sigma_nT if stated_sigma_nT is None else stated_sigma_nT,
        )

    return at if field.has_own_clock else at(0.0)


def shifted_time(main: Channel, offset_s: float) -> np.ndarray:
    return np.asarray(main.time + np.timedelta64(round(offset_s * 1e9), "ns"))


def known_field(context: Context, main: Channel, *, is_sample: bool = False) -> KnownField:
    """For a mere sample of rows, nothing is said of how well they are served."""
    section, telemetry, surroundings = context.mission.field, context.telemetry, context.surroundings
    if magnitude_nT := section.magnitude_nT:
        if section.sigma_nT is None:
            telemetry.note("field.magnitude_nT", "The matrix's overall scale is only as good as the magnitude given.")
        return KnownField(lambda _: np.tile([magnitude_nT, 0.0, 0.0], (len(main.time_s), 1)), None)
    if section.site:
        return _site_field(context, main, section.site)
    if section.columns:
        logged = telemetry.channel("field.columns", section.columns, section.unit or "", "nT")
        if not is_sample:
            telemetry.require_overlap(main, logged, complete(follow(logged.time_s, logged.values, main.time_s)))
        # Rows that share their stamps share a clock.
        has_own_clock = not np.isin(main.time_ns, logged.time_ns).all()
        return KnownField(lambda s: follow(logged.time_s, logged.values, main.time_s + s), section.frame, has_own_clock)

    if not is_sample:
        surroundings.follow_orbit(main)

    def along_orbit(offset_s: float) -> Floats:
        time = shifted_time(main, offset_s)
        return surroundings.model_field_itrs_nT(time, surroundings.position_m(time, "itrs"))

    return KnownField(along_orbit, "itrs", has_own_clock=True)


def _site_field(context: Context, main: Channel, site: Site) -> KnownField:
    if site.date is None and not context.telemetry.dated:
        cause = "the telemetry has no dates, and the field at a site changes by up to 150 nT a year."
        raise InputError(context.mission_file.at("field.site"), cause, "Add the test's day, as date = 2025-03-01.")
    site_nT = site_field_nT(site, main.time, context.surroundings.model_field_itrs_nT)
    message = f"The model gives {length(site_nT):,.0f} nT at the site. Steel nearby can change that by thousands."
    context.telemetry.note("field.site", message)
    lab_nT = np.tile(site_nT, (len(main.time_s), 1))
    return KnownField(lambda _: lab_nT, "lab" if site.axes else None, sigma_nT=SITE_SIGMA_NT)


def site_field_nT(site: Site, time: Times, field_itrs_nT: Callable[[Times, Floats], Floats]) -> Floats:
    """In the laboratory's axes, on the site's own date or else at the first of these times."""
    day = time[:1] if site.date is None else np.array([site.date], "datetime64[ns]")
    position_m = frames.geodetic_to_itrs_m(*np.array([[site.latitude_deg], [site.longitude_deg], [site.height_m]]))
    ned_nT = frames.itrs_to_north_east_down(site.latitude_deg, site.longitude_deg) @ field_itrs_nT(day, position_m)[0]
    return np.asarray(NED_TO_ENU @ ned_nT if site.axes == "enu" else ned_nT)


def _to_body(context: Context, main: Channel, frame: str | None) -> Callable[[Floats, float], Floats] | None:
    """How to turn the field into body axes at a clock offset. The attitude is taken to share the sensor's clock."""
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
    if (logged := context.optional(lambda: measured_attitude(telemetry, sensor))) is None:
        return None
    frame_to_body = inverse(attitude_at(telemetry, logged, main))

    def to_body(vector_nT: Floats, offset_s: float) -> Floats:
        if earth_frame and sensor.frame != "lab":
            vector_nT = context.surroundings.in_frame(
                vector_nT, shifted_time(main, offset_s), earth_frame, sensor.frame
            )
        return turn(frame_to_body, vector_nT)

    return to_body
