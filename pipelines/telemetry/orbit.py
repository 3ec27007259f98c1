"""The orbit of one run: element sets, an ephemeris or logged positions, read when first needed."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from analysis.arrays import Floats, Times, complete, length
from analysis.environment import frames
from analysis.environment.errors import OutsideModel
from analysis.environment.orbit import MAX_TLE_AGE_DAYS, Arc, EphemerisOrbit, LoggedOrbit, Orbit, TleOrbit
from ingest.errors import InputError, counted, listed
from ingest.files import sha256_of
from ingest.ndm.states import read_oem
from ingest.times.stamps import show_time
from ingest.tle import read_element_sets
from pipelines.mission.environment import OrbitSection
from pipelines.mission.load import MissionFile
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.source import Telemetry

STALE_TLE_DAYS = 5.0

RADII_M = (6.40e6, 1e8)
"""The range of radii that counts as an orbit: from 40 km up to well past the geostationary ring."""

MAX_STATE_RADIUS_M = 2e9
"""The Earth cannot hold a satellite this far out. A low orbit written in metres for km lies farther still."""


class MissionOrbit:
    """`provenance` names the files used, and `track_time` holds the times of the first channel that was placed."""

    def __init__(self, mission_file: MissionFile, telemetry: Telemetry) -> None:
        self._mission_file, self._telemetry = mission_file, telemetry
        self._logged: Channel | None = None
        self.provenance: dict[str, Any] = {}
        self.track_time: Times | None = None

    @cached_property
    def propagator(self) -> Orbit:
        section = self._mission_file.mission.orbit
        if section is None:
            raise InputError(self._mission_file.path, "it has no [orbit], which this run needs.", "Add one.")
        if not self._telemetry.dated:
            cause = "the telemetry has no dates, so it cannot be placed on an orbit."
            raise InputError(self._mission_file.at("orbit"), cause, "Give since under [[source]], or a [field].")
        if section.oem:
            return self._ephemeris(section.oem)
        return TleOrbit(read_element_sets(section.tle)) if section.tle else self._logged_orbit(section)

    def require_coverage(self, main: Channel, position_m: Callable[[], Floats]) -> None:
        """`position_m` gives the positions at the channel's rows. It is called only for a logged orbit."""
        section = self._mission_file.mission.orbit
        if isinstance(self.propagator, TleOrbit) and section and section.tle:
            self._report_age(section.tle, self.propagator.age_days(main.time), main.time)
        elif isinstance(self.propagator, EphemerisOrbit) and section and section.oem:
            self._report_cover(section.oem, self.propagator, main)
        elif self._logged:
            self._telemetry.require_overlap(main, self._logged, complete(position_m()))
        self.track_time = main.time if self.track_time is None else self.track_time

    def tle_error(self, time: Times) -> tuple[float, float] | None:
        """The greatest age in days of the element sets that give the reference field, and their sigma in seconds."""
        mission = self._mission_file.mission
        has_own_field = any((mission.field.columns, mission.field.magnitude_nT, mission.field.site))
        if has_own_field or not mission.orbit or not isinstance(self.propagator, TleOrbit):
            return None
        return float(self.propagator.age_days(time).max()), self.propagator.along_track_sigma_s(time)

    def stale_tle_days(self, time: Times) -> float | None:
        """That age, if it makes the orbit a likelier cause of a misfit than the clock."""
        error = self.tle_error(time)
        return error[0] if error and error[0] > STALE_TLE_DAYS else None

    def position_m(self, time: Times, frame: frames.EarthFrame) -> Floats:
        try:
            return self.propagator.position_m(time, frame)
        except OutsideModel as error:
            raise InputError(
                self._mission_file.at("orbit.tle"), f"{error}.", "Add element sets of that date."
            ) from None

    def _report_age(self, path: Path, age_days: Floats, time: Times) -> None:
        oldest_days = float(age_days.max())
        if oldest_days > MAX_TLE_AGE_DAYS:
            when = time[age_days.argmax()].astype("datetime64[s]")
            raise InputError(
                path,
                f"the element set nearest to the row at {when}Z is {oldest_days:,.0f} days from it, and the limit is "
                f"{MAX_TLE_AGE_DAYS:g}.",
                "Add element sets of that date. If that date is wrong, correct time under [[source]], or pass over "
                "those rows with --start or --stop.",
            )
        largest_days = max(oldest_days, self.provenance.get("tle", {}).get("largest_age_days", 0.0))
        self.provenance["tle"] = {"name": path.name, "sha256": sha256_of(path), "largest_age_days": largest_days}
        stale = " That can put the spacecraft tens of km off: add a nearer one." * (oldest_days > STALE_TLE_DAYS)
        self._telemetry.note(
            "orbit.tle", f"The nearest element set is at most {oldest_days:.2f} days from the data.{stale}"
        )

    def _ephemeris(self, path: Path) -> EphemerisOrbit:
        arcs, broken_lines = [], []
        for states in read_oem(path):
            radius_m = length(states.position_m)
            if (off := (radius_m < RADII_M[0]) | (radius_m > MAX_STATE_RADIUS_M)).any():
                cause = f"this is {radius_m[off][0] / 1e3:,.1f} km from the Earth's centre, which is no orbit."
                raise InputError(f"{path}, line {states.lines[off][0]}", cause, "An OEM must be in km and km/s.")
            first, last = (np.datetime64(time_ns, "ns") for time_ns in states.useable_ns)
            time = states.time_ns.astype("datetime64[ns]")
            arcs.append(arc := Arc(time, states.position_m, states.velocity_m_s, states.frame, (first, last)))
            broken_lines += states.lines[1:][arc.is_broken].tolist()
        short_steps = sum(int((~arc.is_too_long).sum()) for arc in arcs)
        if not short_steps:
            step_s = min(np.diff(arc.time).min() for arc in arcs) / np.timedelta64(1, "s")
            cause = f"its states are {step_s:,.0f} s or more apart, too far to interpolate."
            raise InputError(path, cause, "Export the orbit with a state every minute.")
        if 2 * len(broken_lines) > short_steps:
            cause = f"its velocities do not lead to the next position, in {counted(len(broken_lines), 'step')}."
            raise InputError(f"{path}, line {broken_lines[0]}", cause, "They must be in km/s, in the REF_FRAME.")
        if broken_lines:
            self._telemetry.note(
                "orbit.oem",
                f"In {counted(len(broken_lines), 'step')} of {path.name} (first to line {broken_lines[0]}) the "
                "velocities do not lead to the next position, so the orbit is not known there.",
            )
        self.provenance["oem"] = {"name": path.name, "sha256": sha256_of(path)}
        return EphemerisOrbit(arcs)

    def _report_cover(self, path: Path, orbit: EphemerisOrbit, main: Channel) -> None:
        known = np.any([arc.serves(main.time) for arc in orbit.arcs], axis=0)
        if not known.any():
            first = min(max(arc.time[0], arc.useable[0]) for arc in orbit.arcs)
            last = max(min(arc.time[-1], arc.useable[1]) for arc in orbit.arcs)
            useable = " to ".join(show_time(int(end.astype(np.int64))) for end in (first, last))
            raise InputError(
                path,
                f"it gives no position for the rows from {show_time(main.time_ns[0])} to "
                f"{show_time(main.time_ns[-1])}. Its useable states lie from {useable}.",
                "Give an OEM that covers those rows with a state every minute, or correct time under [[source]].",
            )
        if not known.all():
            self._telemetry.note(
                "orbit.oem",
                f"{int((~known).sum()):,} of the {len(known):,} rows of the {main.key.partition('.')[0]} have no "
                f"position: they lie beyond the useable span of {path.name}, between its segments, or in a step "
                "that cannot be interpolated.",
            )

    def _logged_orbit(self, section: OrbitSection) -> LoggedOrbit:
        logged, position_m = self._logged_position_m(section)
        radius_m = length(position_m)
        sound = (radius_m > RADII_M[0]) & (radius_m < RADII_M[1])
        # A receiver with no fix writes zeros; anything else out of range is a wrong unit or column.
        fixed = logged.values.any(axis=1)
        if 2 * sound.sum() <= fixed.sum():
            typical_km = np.nanmedian(np.r_[radius_m[fixed], 0.0]) / 1e3
            raise InputError(
                f"{listed(logged.places)}, columns {listed(logged.columns)}",
                f"these put the spacecraft {typical_km:,.1f} km from the Earth's centre, which is no orbit.",
                f"Check the columns and their unit at {self._mission_file.at(logged.key)}.",
            )
        sound &= fixed
        if not sound.all():
            self._telemetry.note(logged.key, f"{counted(int((~sound).sum()), 'position')} off any orbit left out.")
        self._logged = logged.take(sound)
        return LoggedOrbit(self._logged.time, position_m[sound], section.frame or "itrs")

    def _logged_position_m(self, section: OrbitSection) -> tuple[Channel, Floats]:
        if section.position:
            logged = self._telemetry.channel("orbit.position", section.position, section.unit or "", "m")
            return logged, logged.values
        kind = "geodetic" if section.geodetic else "geocentric"
        columns = getattr(section, kind).model_dump(exclude_none=True)
        given = [key.rpartition("_")[2] for key in columns]
        logged = self._telemetry.channel(f"orbit.{kind}", list(columns.values()), given, ["deg", "deg", "m"])
        if (beyond := np.abs(logged.values[:, 0]) > 90).mean() > 0.01:
            cause = f"a latitude of {logged.values[beyond, 0][0]:g} deg is past the pole."
            raise InputError(f"{listed(logged.places)}, column {logged.columns[0]}", cause, "Check the columns' order.")
        to_itrs_m = frames.geodetic_to_itrs_m if section.geodetic else frames.geocentric_to_itrs_m
        return logged, to_itrs_m(*logged.values.T) * ~beyond[:, None]
