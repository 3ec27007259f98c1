"""What surrounds the simulated spacecraft: its orbit, the field and the Sun; or a laboratory's field."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from sgp4.api import Satrec
from sgp4.conveniences import sat_epoch_datetime

from analysis.arrays import Floats, Times, unit
from analysis.environment import frames
from analysis.environment.errors import OutsideModel
from analysis.environment.orbit import MAX_TLE_AGE_DAYS, TleOrbit, velocity_gcrs_m_s
from analysis.environment.sun import illumination, sun_gcrs_m
from analysis.models.sun_sensor import sunlight
from analysis.noises import correlated_noise
from analysis.rotations import inverse, transform
from analysis.simulation.elements import element_set
from ingest.errors import InputError
from ingest.times.span import parse_time
from ingest.tle import read_tles
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.telemetry.environment import load_field_model
from pipelines.telemetry.reference_field import EARTH_FRAMES, site_field_nT

DEFAULT_START = "2026-01-01T00:00:00Z"
LAB_DIRECTION = (0.6, 0.0, -0.8)
"""The direction of a field that is known only by its magnitude: north and down, as at middle latitudes."""
OVAL_LATITUDE_DEG, OVAL_WIDTH_DEG, OVAL_TIME_S = 70.0, 5.0, 30.0
"""Where the auroral ovals lie, and how long a low orbit takes to cross one sheet of their currents."""


@dataclass(frozen=True, eq=False)
class Space:
    """The true orbit and sunlight at each row, in GCRS."""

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
    """The environment at each row, in GCRS or the laboratory's axes. `field_nT` is the true field."""

    time: Times
    time_s: Floats
    model_nT: Floats
    field_nT: Floats
    space: Space | None

    def earlier(self, lag_s: Floats) -> "World":
        """The environment this long before each row. `time_s` still counts the rows."""
        at_s = np.clip(self.time_s - lag_s, 0, self.time_s[-1])

        def moved(values: Floats, degree: int = 3) -> Floats:
            return np.asarray(make_interp_spline(self.time_s, values, min(degree, len(values) - 1))(at_s))

        space = self.space and replace(
            self.space,
            position_m=moved(self.space.position_m),
            velocity_m_s=moved(self.space.velocity_m_s),
            sunlight=moved(self.space.sunlight, 1),  # a cubic would overshoot at an eclipse's edge
            sunlit=moved(self.space.sunlit, 1),
        )
        time = self.time - np.rint(1e9 * lag_s).astype("timedelta64[ns]")
        return World(time, self.time_s, moved(self.model_nT), moved(self.field_nT), space)

    def to_frame(self, frame: frames.AnyFrame) -> Floats | None:
        """Matrices from our frame into another; None if there is no such frame here."""
        if self.space is None or frame == "lab":
            return np.tile(np.eye(3), (len(self.time), 1, 1)) if self.space is None and frame == "lab" else None
        if frame == "orbit":
            return inverse(self.space.orbit_to_gcrs)
        return np.asarray(inverse(frames.to_itrs(frame, self.time)) @ frames.to_itrs("gcrs", self.time))


def world_of(setup: SimulationSetup, duration_s: float) -> World:
    scenario, section = setup.scenario, setup.mission.field
    time_s = np.asarray(np.arange(setup.rows_in(duration_s) + 1) * setup.step_s, float)
    if setup.mission.orbit and setup.mission.orbit.oem:
        raise InputError(setup.mission_file.at("orbit.oem"), "an OEM cannot be simulated.", "Give a tle in its place.")
    given = (
        None if scenario.orbit.altitude_km else scenario.orbit.tle or (setup.mission.orbit and setup.mission.orbit.tle)
    )
    element_sets = read_tles(given) if given else []
    epochs = (sat_epoch_datetime(Satrec.twoline2rv(*lines)).replace(microsecond=0) for lines in element_sets)
    start = np.datetime64(parse_time(scenario.start or max(epochs, default=DEFAULT_START), "start"), "ns")
    time = start + np.rint(time_s * 1e6).astype("timedelta64[us]")
    is_bench = (
        section.frame == "lab" or bool(section.site) or not (setup.mission.orbit or section.frame in EARTH_FRAMES)
    )
    model = load_field_model(section.coefficients)
    try:
        space = _space(setup, time, element_sets or _own_elements(setup, start))
        if space and not (is_bench and (section.site or section.magnitude_nT)):
            itrs_nT = model.field_itrs_nT(time, frames.convert(space.position_m, time, "gcrs", "itrs"))
            model_nT = frames.convert(itrs_nT, time, "itrs", "gcrs")
            model_nT = transform(inverse(space.orbit_to_gcrs), model_nT) if is_bench else model_nT
        elif is_bench:
            site_nT = site_field_nT(section.site, time, model.field_itrs_nT) if section.site else None
            model_nT = np.tile(_lab_field_nT(setup) if site_nT is None else site_nT, (len(time), 1))
        else:
            raise setup.fault(
                "orbit", "the mission flies in orbit, and has no element set.", "Give altitude_km or tle."
            )
    except OutsideModel as error:
        raise setup.fault("start", f"{error}.", "Choose another start, or another orbit.") from None
    error_nT = correlated_noise(setup.random("field"), time_s, scenario.field.wander_nT, scenario.field.wander_time_s)
    if scenario.field.auroral_nT:
        if is_bench or space is None:
            raise setup.fault("field.auroral_nT", "there is no aurora on a bench.")
        error_nT += _auroral_nT(setup, time_s, unit(model_nT), unit(space.position_m))
    return World(time, time_s, model_nT, model_nT + error_nT, None if is_bench else space)


def _auroral_nT(setup: SimulationSetup, time_s: Floats, along: Floats, up: Floats) -> Floats:
    """The field of currents along the field lines, which lies across them. The latitude is a dipole's, from the dip."""
    dip_rad = np.arcsin(np.clip(np.abs(np.sum(along * up, axis=1)), 0, 1))
    latitude_deg = np.degrees(np.arctan(np.tan(dip_rad) / 2))
    in_oval = np.exp(-(((latitude_deg - OVAL_LATITUDE_DEG) / OVAL_WIDTH_DEG) ** 2) / 2)
    error_nT = correlated_noise(setup.random("aurora"), time_s, setup.scenario.field.auroral_nT, OVAL_TIME_S)
    return np.asarray(in_oval[:, None] * np.cross(along, error_nT))


def _own_elements(setup: SimulationSetup, start: np.datetime64) -> list[tuple[str, str]]:
    """An element set for the scenario's own orbit. Angles that are left out are drawn at random."""
    orbit = setup.scenario.orbit
    if orbit.altitude_km is None or orbit.inclination_deg is None:
        return []
    given, drawn = (orbit.node_deg, orbit.perigee_deg, orbit.anomaly_deg), setup.random("orbit").uniform(0, 360, 3)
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


def _space(setup: SimulationSetup, time: Times, element_sets: list[tuple[str, str]]) -> Space | None:
    if not element_sets:
        return None
    orbit = TleOrbit(element_sets)
    if (age_days := orbit.age_days(time).max()) > MAX_TLE_AGE_DAYS:
        cause = f"the run reaches {age_days:,.0f} days from an element set, and the limit is {MAX_TLE_AGE_DAYS:g}."
        raise setup.fault("start", cause, "Start nearer to its epoch, or give the orbit by altitude_km.")
    position_m, sun_m = orbit.position_m(time, "gcrs"), sun_gcrs_m(time)
    velocity_m_s, sunlit = velocity_gcrs_m_s(orbit, time), illumination(position_m, sun_m)
    return Space(element_sets, orbit, position_m, velocity_m_s, sunlight(sun_m - position_m, sunlit), sunlit)


def _lab_field_nT(setup: SimulationSetup) -> Floats:
    given, magnitude_nT = setup.scenario.field.lab_nT, setup.mission.field.magnitude_nT
    if given:
        return magnitude_nT * unit(np.array(given)) if magnitude_nT else np.array(given)
    if not magnitude_nT and setup.mission.magnetometer:
        raise setup.fault("field", "nothing says what the field is.", "Give lab_nT, or an [orbit] for a cage to play.")
    return np.asarray((magnitude_nT or 0.0) * np.array(LAB_DIRECTION))
