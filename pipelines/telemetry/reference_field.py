"""The field that a magnetometer should have seen: along the orbit, in a cage or at a laboratory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Times, complete, length
from analysis.environment import frames
from analysis.sampling import follow
from ingest.errors import InputError
from pipelines.mission.environment import Site
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.environment import Environment
from pipelines.telemetry.source import Telemetry

SITE_SIGMA_NT = 200.0
"""What IGRF leaves out on the ground: the crust. Steel in a building can add far more."""

NED_TO_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
EARTH_FRAMES: tuple[frames.EarthFrame, ...] = ("gcrs", "teme", "itrs")


@dataclass(frozen=True)
class ReferenceField:
    """The reference field.

    `at` gives its rows at a clock offset, in `frame`; with no frame, only the magnitude counts.
    """

    at: Callable[[float], Floats]
    frame: str | None
    has_own_clock: bool = False
    sigma_nT: float = 0.0


def reference_field_at(
    telemetry: Telemetry, environment: Environment, main: Channel, *, is_sample: bool = False
) -> ReferenceField:
    """The reference field at the main channel's rows. With `is_sample`, their coverage is not checked."""
    section = telemetry.mission_file.mission.field
    if magnitude_nT := section.magnitude_nT:
        if section.sigma_nT is None:
            telemetry.note("field.magnitude_nT", "The matrix's overall scale is only as good as the magnitude given.")
        return ReferenceField(lambda _: np.tile([magnitude_nT, 0.0, 0.0], (len(main.time_s), 1)), None)
    if section.site:
        return _site_field(telemetry, environment, main, section.site)
    if section.columns:
        logged = telemetry.channel("field.columns", section.columns, section.unit or "", "nT")
        if not is_sample:
            telemetry.require_overlap(main, logged, complete(follow(logged.time_s, logged.values, main.time_s)))
        # Rows that share their stamps share a clock.
        has_own_clock = not np.isin(main.time_ns, logged.time_ns).all()
        return ReferenceField(
            lambda s: follow(logged.time_s, logged.values, main.time_s + s), section.frame, has_own_clock
        )

    if not is_sample:
        environment.require_coverage(main)

    def along_orbit(offset_s: float) -> Floats:
        return environment.at(main.shifted_time(offset_s), keep=offset_s == 0).model_field_itrs_nT

    return ReferenceField(along_orbit, "itrs", has_own_clock=True)


def _site_field(telemetry: Telemetry, environment: Environment, main: Channel, site: Site) -> ReferenceField:
    if site.date is None and not telemetry.dated:
        cause = "the telemetry has no dates, and the field at a site changes by up to 150 nT a year."
        raise InputError(telemetry.mission_file.at("field.site"), cause, "Add the test's day, as date = 2025-03-01.")
    site_nT = site_field_nT(site, main.time, environment.field_model.itrs_nT)
    message = f"The model gives {length(site_nT):,.0f} nT at the site. Steel nearby can change that by thousands."
    telemetry.note("field.site", message)
    lab_nT = np.tile(site_nT, (len(main.time_s), 1))
    return ReferenceField(lambda _: lab_nT, "lab" if site.axes else None, sigma_nT=SITE_SIGMA_NT)


def site_field_nT(site: Site, time: Times, field_itrs_nT: Callable[[Times, Floats], Floats]) -> Floats:
    """The model field at a site in the laboratory's axes, on the site's own date or else at the first time."""
    day = time[:1] if site.date is None else np.array([site.date], "datetime64[ns]")
    position_m = frames.geodetic_to_itrs_m(*np.array([[site.latitude_deg], [site.longitude_deg], [site.height_m]]))
    ned_nT = frames.itrs_to_north_east_down(site.latitude_deg, site.longitude_deg) @ field_itrs_nT(day, position_m)[0]
    return np.asarray(NED_TO_ENU @ ned_nT if site.axes == "enu" else ned_nT)
