"""Position against time, from element sets, an ephemeris or a log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from sgp4.api import SGP4_ERRORS, Satrec

from analysis.arrays import Floats, Indices, Mask, Times, length, seconds_since
from analysis.environment.errors import OutsideModel
from analysis.environment.frames import EARTH_GM_M3_S2, EarthFrame, convert
from analysis.environment.timescales import julian_utc
from analysis.sampling import follow_smooth, typical_step_s

MAX_POSITION_STEP_S = 360.0
"""A cubic through a low orbit sampled this slowly is still within a few km."""

MAX_EXTRAPOLATION_S = 30.0
"""An orbit is carried one step past its ends, since a faster sensor nearly always has rows there."""

MAX_STATE_STEP_RAD = 0.45
"""This arc is 6.5 minutes of a low orbit. A cubic through positions and velocities is then within 1 km."""

MAX_APOGEE_RATIO = 1.2
"""No perturbation lifts a satellite this far above its element set's apogee within the set's life.

Within a day of the epoch the set is believed: at eccentricities near 1, its mean apogee is no guide.
"""

MAX_TLE_AGE_DAYS = 30.0
"""At this age, an element set of a low orbit is hundreds of km or more off along the track."""

ALONG_TRACK_SIGMA_S = (0.1, 0.2, 0.04)
"""An element set's assumed error along the track, by powers of its age in days: 0.75 km new, 16 km after five days."""

DRAG_RELATIVE_SIGMA = 0.3
"""The air's density changes with the Sun's activity, so the drag that a set predicts is about this uncertain."""

HALF_SECOND = np.timedelta64(500, "ms")


class Orbit(Protocol):
    def position_m(self, time: Times, frame: EarthFrame) -> Floats:
        """Positions (n, 3) at rising times; NaN where the orbit is not known."""


class TleOrbit:
    """SGP4, each sample from the element set whose epoch is nearest. The lines must already be verified."""

    def __init__(self, element_sets: Sequence[tuple[str, str] | Satrec]) -> None:
        sets = (given if isinstance(given, Satrec) else Satrec.twoline2rv(*given) for given in element_sets)
        # Of sets with one epoch, the last is the correction.
        by_epoch = {s.jdsatepoch + s.jdsatepochF: s for s in sets}
        self._epochs_jd = np.array(sorted(by_epoch))
        self._sets = [by_epoch[epoch] for epoch in self._epochs_jd]

    def age_days(self, time: Times) -> Floats:
        """How far each time is from the epoch of the set that serves it."""
        return np.asarray(np.abs(np.add(*julian_utc(time)) - self._epochs_jd[self._nearest(time)]))

    def along_track_sigma_s(self, time: Times) -> float:
        """One sigma of how early or late the satellite is on its track, at the time that is furthest from an epoch."""
        ages_days = self.age_days(time)
        age_days, oldest = float(ages_days.max()), time[[ages_days.argmax()]]
        elements, motions = self._sets[self._nearest(oldest)[0]], []
        for day in ((elements.jdsatepoch, elements.jdsatepochF), np.ravel(julian_utc(oldest))):
            elements.sgp4(*day)
            motions.append(elements.nm)
        by_drag_s = np.nan_to_num(abs(motions[1] / motions[0] - 1)) * age_days * 86400 / 2
        return float(np.hypot(np.polyval(ALONG_TRACK_SIGMA_S[::-1], age_days), DRAG_RELATIVE_SIGMA * by_drag_s))

    def position_m(self, time: Times, frame: EarthFrame) -> Floats:
        midnight, fraction = julian_utc(time)
        nearest = self._nearest(time)
        teme_km = np.empty((len(time), 3))
        for index in np.unique(nearest):
            rows = nearest == index
            elements = self._sets[index]
            codes, teme_km[rows], _ = elements.sgp4_array(midnight[rows], fraction[rows])
            # Past its decay, SGP4's drag polynomial carries a satellite outwards again, with no error code.
            radius_km = length(teme_km[rows])
            is_far = radius_km > MAX_APOGEE_RATIO * (1 + elements.alta) * elements.radiusearthkm
            is_lost = (codes != 0) | (is_far & (np.abs(midnight[rows] + fraction[rows] - self._epochs_jd[index]) > 1))
            if is_lost.any():
                first = np.flatnonzero(is_lost)[0]
                when, age_days = time[rows][first].astype("datetime64[s]"), self.age_days(time[rows])[first]
                radius = f"it gives a radius of {radius_km[first]:,.0f} km, which is not this orbit's"
                cause = SGP4_ERRORS[codes[first]] if codes[first] else radius
                raise OutsideModel(f"SGP4 fails at {when}Z: {cause}. The element set is {age_days:.1f} days from then")
        return convert(teme_km * 1e3, time, "teme", frame)

    def _nearest(self, time: Times) -> Indices:
        return np.searchsorted((self._epochs_jd[1:] + self._epochs_jd[:-1]) / 2, np.add(*julian_utc(time)))


@dataclass(frozen=True, eq=False)
class LoggedOrbit:
    """Positions from a receiver or a propagator, interpolated within each stretch between gaps."""

    time: Times
    logged_m: Floats
    frame: EarthFrame

    def position_m(self, time: Times, frame: EarthFrame) -> Floats:
        logged_s, at_s = seconds_since(self.time, self.time[0]), seconds_since(time, self.time[0])
        reach_s = min(typical_step_s(logged_s), MAX_EXTRAPOLATION_S)
        position_m = follow_smooth(logged_s, self.logged_m, at_s, longest_step_s=MAX_POSITION_STEP_S, reach_s=reach_s)
        return convert(position_m, time, self.frame, frame)


@dataclass(frozen=True, eq=False)
class Arc:
    """Two or more states at rising times, of which only the span `useable` may be served."""

    time: Times
    position_m: Floats
    velocity_m_s: Floats
    frame: EarthFrame
    useable: tuple[np.datetime64, np.datetime64]

    @cached_property
    def is_too_long(self) -> Mask:
        """For each step, whether it is too long to interpolate across."""
        return self._steps_rad > MAX_STATE_STEP_RAD

    @cached_property
    def is_broken(self) -> Mask:
        """For each step short enough to tell, whether the velocities fail to lead from one position to the next."""
        moved_m = (self.velocity_m_s[1:] + self.velocity_m_s[:-1]) / 2 * np.diff(self._time_s)[:, None]
        # The trapezoid misses a circle by a twelfth of the angle's cube, and an ellipse by up to three times that.
        allowed_m = length(self.position_m[1:]) * (self._steps_rad**3 / 4 + 0.002 * self._steps_rad) + 1e3
        return (length(np.diff(self.position_m, axis=0) - moved_m) > allowed_m) & ~self.is_too_long

    def serves(self, time: Times) -> Mask:
        is_usable = np.r_[False, ~(self.is_too_long | self.is_broken), False]
        before, after = (is_usable[np.searchsorted(self.time, time, side)] for side in ("left", "right"))
        return np.asarray((before | after) & (time >= self.useable[0]) & (time <= self.useable[1]))

    def at_m(self, time: Times, frame: EarthFrame) -> Floats:
        """The arc's positions, whether or not it covers these times."""
        return convert(np.asarray(self._curve(seconds_since(time, self.time[0])), float), time, self.frame, frame)

    @cached_property
    def _time_s(self) -> Floats:
        return seconds_since(self.time, self.time[0])

    @cached_property
    def _steps_rad(self) -> Floats:
        radius_m = length(self.position_m)
        return np.asarray(
            np.diff(self._time_s) * np.sqrt(EARTH_GM_M3_S2 / np.minimum(radius_m[1:], radius_m[:-1]) ** 3)
        )

    @cached_property
    def _curve(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(self._time_s, self.position_m, self.velocity_m_s)


@dataclass(frozen=True, eq=False)
class EphemerisOrbit:
    """Each arc is interpolated by itself, and never carried past its ends. Where two overlap, the later one serves."""

    arcs: Sequence[Arc]

    def position_m(self, time: Times, frame: EarthFrame) -> Floats:
        return self._from_arcs(time, lambda arc, own: arc.at_m(own, frame))

    def velocity_gcrs_m_s(self, time: Times) -> Floats:
        """The velocity, differenced within one arc, since the jump to the next is no motion."""
        return self._from_arcs(
            time, lambda arc, own: arc.at_m(own + HALF_SECOND, "gcrs") - arc.at_m(own - HALF_SECOND, "gcrs")
        )

    def _from_arcs(self, time: Times, vectors_of: Callable[[Arc, Times], Floats]) -> Floats:
        vectors = np.full((len(time), 3), np.nan)
        for arc in self.arcs:
            if (rows := arc.serves(time)).any():
                vectors[rows] = vectors_of(arc, time[rows])
        return vectors


def velocity_gcrs_m_s(orbit: Orbit, time: Times) -> Floats:
    """The velocity by central difference, so that it serves any orbit and any logged frame."""
    if isinstance(orbit, EphemerisOrbit):
        return orbit.velocity_gcrs_m_s(time)
    return orbit.position_m(time + HALF_SECOND, "gcrs") - orbit.position_m(time - HALF_SECOND, "gcrs")
