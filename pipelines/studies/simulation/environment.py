"""What surrounds the simulated spacecraft: its orbit, the field and the Sun; or a laboratory's field."""

from dataclasses import dataclass

import numpy as np
from sgp4.api import Satrec
from sgp4.conveniences import sat_epoch_datetime

from analysis.arrays import Floats, Times, unit
from analysis.environment import frames
from analysis.environment.errors import OutsideModel
from analysis.environment.orbit import TleOrbit, velocity_gcrs_m_s
from analysis.environment.sun import illumination, sun_gcrs_m
from analysis.models.sun_sensor import sunlight
from analysis.noises import correlated_noise
from analysis.rotations import inverse, turn
from analysis.simulation.elements import element_set
from ingest.errors import InputError
from ingest.times.span import parse_time
from ingest.tle import read_tles
from pipelines.studies.simulation.setup import Stage
from pipelines.telemetry.environment import load_field_model
from pipelines.telemetry.orbit import OLDEST_TLE_DAYS
from pipelines.telemetry.reference_field import EARTH_FRAMES, site_field_nT

DEFAULT_START = "2026-01-01T00:00:00Z"
LAB_DIRECTION = (0.6, 0.0, -0.8)
"""Of a field that is known only by its magnitude: north and down, as at middle latitudes."""


@dataclass(frozen=True, eq=False)
class Space:
    """In GCRS."""

    element_sets: list[tuple[str, str]]
    orbit: TleOrbit
    position_m: Floats
    velocity_m_s: Floats
    sunlight: Floats
    sunlit: Floats

    @property
    def tle_text(self) -> str:
        return "".join(f"{first}\n{second}\n" for first, second in self.element_sets)

    @property
    def orbit_to_gcrs(self) -> Floats:
        return frames.orbit_to_inertial(self.position_m, self.velocity_m_s)


@dataclass(frozen=True, eq=False)
class World:
    """At each row. The fields are in GCRS, or on a bench in the laboratory's axes; `field_nT` is the true one."""

    time: Times
    time_s: Floats
    model_nT: Floats
    field_nT: Floats
    space: Space | None

    def to_frame(self, frame: frames.AnyFrame) -> Floats | None:
        """Matrices from our frame into another; None if there is no such frame here."""
        if self.space is None or frame == "lab":
            return np.tile(np.eye(3), (len(self.time), 1, 1)) if self.space is None and frame == "lab" else None
        if frame == "orbit":
            return inverse(self.space.orbit_to_gcrs)
        return np.asarray(inverse(frames.to_itrs(frame, self.time)) @ frames.to_itrs("gcrs", self.time))


def world_of(stage: Stage, duration_s: float) -> World:
    scenario, section = stage.scenario, stage.mission.field
    time_s = np.asarray(np.arange(stage.rows_in(duration_s) + 1) * stage.step_s, float)
    if stage.mission.orbit and stage.mission.orbit.oem:
        raise InputError(stage.mission_file.at("orbit.oem"), "an OEM cannot be simulated.", "Give a tle in its place.")
    given = (
        None if scenario.orbit.altitude_km else scenario.orbit.tle or (stage.mission.orbit and stage.mission.orbit.tle)
    )
    element_sets = read_tles(given) if given else []
    epochs = (sat_epoch_datetime(Satrec.twoline2rv(*lines)).replace(microsecond=0) for lines in element_sets)
    start = np.datetime64(parse_time(scenario.start or max(epochs, default=DEFAULT_START), "start"), "ns")
    time = start + np.rint(time_s * 1e6).astype("timedelta64[us]")
    is_bench = (
        section.frame == "lab" or bool(section.site) or not (stage.mission.orbit or section.frame in EARTH_FRAMES)
    )
    model = load_field_model(section.coefficients)
    try:
        space = _space(stage, time, element_sets or _own_elements(stage, start))
        if space and not (is_bench and (section.site or section.magnitude_nT)):
            itrs_nT = model.field_itrs_nT(time, frames.convert(space.position_m, time, "gcrs", "itrs"))
            model_nT = frames.convert(itrs_nT, time, "itrs", "gcrs")
            model_nT = turn(inverse(space.orbit_to_gcrs), model_nT) if is_bench else model_nT
        elif is_bench:
            site_nT = site_field_nT(section.site, time, model.field_itrs_nT) if section.site else None
            model_nT = np.tile(_lab_field_nT(stage) if site_nT is None else site_nT, (len(time), 1))
        else:
            raise stage.fault(
                "orbit", "the mission flies in orbit, and has no element set.", "Give altitude_km or tle."
            )
    except OutsideModel as error:
        raise stage.fault("start", f"{error}.", "Choose another start, or another orbit.") from None
    error_nT = correlated_noise(stage.random("field"), time_s, scenario.field.wander_nT, scenario.field.wander_time_s)
    return World(time, time_s, model_nT, model_nT + error_nT, None if is_bench else space)


def _own_elements(stage: Stage, start: np.datetime64) -> list[tuple[str, str]]:
    """Angles that are left out are drawn."""
    orbit = stage.scenario.orbit
    if orbit.altitude_km is None or orbit.inclination_deg is None:
        return []
    given, drawn = (orbit.node_deg, orbit.perigee_deg, orbit.anomaly_deg), stage.random("orbit").uniform(0, 360, 3)
    node, perigee, anomaly = np.radians([d if g is None else g % 360 for g, d in zip(given, drawn, strict=True)])
    lines = element_set(
        start,
        altitude_m=1e3 * orbit.altitude_km,
        eccentricity=orbit.eccentricity or 0.0,
        inclination_rad=np.radians(orbit.inclination_deg),
        node_rad=node,
        perigee_rad=perigee,
        anomaly_rad=anomaly,
    )
    return [lines]


def _space(stage: Stage, time: Times, element_sets: list[tuple[str, str]]) -> Space | None:
    if not element_sets:
        return None
    orbit = TleOrbit(element_sets)
    if (age_days := orbit.age_days(time).max()) > OLDEST_TLE_DAYS:
        cause = f"the run reaches {age_days:,.0f} days from an element set, and the limit is {OLDEST_TLE_DAYS:g}."
        raise stage.fault("start", cause, "Start nearer to its epoch, or give the orbit by altitude_km.")
    position_m, sun_m = orbit.position_m(time, "gcrs"), sun_gcrs_m(time)
    velocity_m_s, sunlit = velocity_gcrs_m_s(orbit, time), illumination(position_m, sun_m)
    return Space(element_sets, orbit, position_m, velocity_m_s, sunlight(sun_m - position_m, sunlit), sunlit)


def _lab_field_nT(stage: Stage) -> Floats:
    given, magnitude_nT = stage.scenario.field.lab_nT, stage.mission.field.magnitude_nT
    if given:
        return magnitude_nT * unit(np.array(given)) if magnitude_nT else np.array(given)
    if not magnitude_nT and stage.mission.magnetometer:
        raise stage.fault("field", "nothing says what the field is.", "Give lab_nT, or an [orbit] for a cage to play.")
    return np.asarray((magnitude_nT or 0.0) * np.array(LAB_DIRECTION))
