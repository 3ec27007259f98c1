"""Position against time, from element sets or from a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from analysis.arrays import Floats, Indices, Times, seconds_since
from analysis.environment.errors import OutsideModel
from analysis.environment.frames import EarthFrame, convert
from analysis.environment.timescales import julian_utc
from analysis.sampling import follow_smooth, typical_step_s

LONGEST_POSITION_STEP_S = 360.0
"""A cubic through a low orbit sampled this slowly is still within a few km."""

LONGEST_REACH_S = 30.0
"""An orbit is carried one step past its ends, since a faster sensor nearly always has rows there."""


class Orbit(Protocol):
    def position_m(self, time: Times, frame: EarthFrame) -> Floats:
        """Positions (n, 3) at rising times; NaN where the orbit is not known."""


class TleOrbit:
    """SGP4, each sample from the element set whose epoch is nearest. The lines must already be verified."""

    def __init__(self, element_sets: Sequence[tuple[str, str]]) -> None:
        # Of sets with one epoch, the last is the correction.
        by_epoch = {s.jdsatepoch + s.jdsatepochF: s for s in (Satrec.twoline2rv(*lines) for lines in element_sets)}
        self._epochs_jd = np.array(sorted(by_epoch))
        self._sets = [by_epoch[epoch] for epoch in self._epochs_jd]

    def age_days(self, time: Times) -> Floats:
        """How far each time is from the epoch of the set that serves it."""
        return np.asarray(np.abs(np.add(*julian_utc(time)) - self._epochs_jd[self._nearest(time)]))

    def position_m(self, time: Times, frame: EarthFrame) -> Floats:
        midnight, fraction = julian_utc(time)
        nearest = self._nearest(time)
        teme_km = np.empty((len(time), 3))
        for index in np.unique(nearest):
            rows = nearest == index
            codes, teme_km[rows], _ = self._sets[index].sgp4_array(midnight[rows], fraction[rows])
            if codes.any():
                first = np.flatnonzero(codes)[0]
                when = time[rows][first].astype("datetime64[s]")
                raise OutsideModel(f"SGP4 fails at {when}Z: {SGP4_ERRORS[codes[first]]}")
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
        reach_s = min(typical_step_s(logged_s), LONGEST_REACH_S)
        position_m = follow_smooth(
            logged_s, self.logged_m, at_s, longest_step_s=LONGEST_POSITION_STEP_S, reach_s=reach_s
        )
        return convert(position_m, time, self.frame, frame)


def velocity_gcrs_m_s(orbit: Orbit, time: Times) -> Floats:
    """By central difference, so that it serves any orbit and any logged frame."""
    half_step = np.timedelta64(500, "ms")
    return orbit.position_m(time + half_step, "gcrs") - orbit.position_m(time - half_step, "gcrs")
