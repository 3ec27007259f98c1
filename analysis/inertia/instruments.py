"""Motions that are like the real one and hold none of the sensor's noise, from which instruments are built."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, Slerp

from analysis.arrays import Floats, as_floats, complete
from analysis.inertia.inputs import ControlLaw, InertiaSamples, Stretch
from analysis.sampling import gap_starts
from analysis.simulation.flight import Cells, Control, Environment, Flight, Runaway
from analysis.simulation.guidance import rate_and_acceleration

MOST_STEPS_A_ROW = 8
"""A faster controller is run this often: an instrument need only be like the motion."""


class Instrument(StrEnum):
    CLOSED_LOOP = "the closed loop, simulated without noise along the guidance"
    GUIDANCE = "the guidance, as if followed perfectly"
    PAST = "the motion of a moment earlier"


@dataclass(frozen=True, eq=False)
class Guidance:
    time_s: Floats
    attitude: Rotation
    law: ControlLaw | None

    @classmethod
    def of(cls, samples: InertiaSamples) -> "Guidance | None":
        if samples.guidance_xyzw is None:
            return None
        time_s = np.asarray(samples.time_s, float)
        xyzw = as_floats(samples.guidance_xyzw, "guidance_xyzw", (len(time_s), 4))
        known = complete(xyzw)
        return cls(time_s[known], Rotation.from_quat(xyzw[known]), samples.controller) if known.sum() > 1 else None

    def covers(self, stretch: Stretch) -> bool:
        first, last = np.searchsorted(self.time_s, stretch.time_s[[1, -2]])
        return bool(
            first > 0 and last < len(self.time_s) and not np.isin(gap_starts(self.time_s), range(first, last)).any()
        )

    def followed(self, stretch: Stretch, inertia: Floats) -> Stretch:
        """The wheels hold what the body does not, of the momentum that the stretch starts with."""
        attitude = self._at(stretch.time_s)
        rate, _ = rate_and_acceleration(attitude, stretch.step_s, 1)
        momentum = attitude.inv().apply(attitude[0].apply(inertia @ rate[0] + stretch.wheels[0]))
        return replace(stretch, rate=rate, wheels=momentum - rate @ inertia)

    def flown(self, stretch: Stretch, inertia: Floats, believed: Floats) -> Stretch | None:
        """The paper's auxiliary model: a rigid body with no disturbance. None if there is no law, or it is unstable."""
        if (law := self.law) is None:
            return None
        step_s = max(min(law.period_s, stretch.step_s), stretch.step_s / MOST_STEPS_A_ROW)
        every = max(round(law.period_s / step_s), 1)
        time_s = stretch.time_s[0] + step_s * np.arange(math.ceil(np.ptp(stretch.time_s) / step_s) + 1)
        attitude, nothing = self._at(time_s), np.zeros((len(time_s), 3))
        rate, acceleration = rate_and_acceleration(attitude, step_s, every)
        control = Control(
            first_row=0,
            every=every,
            attitude=attitude.as_matrix(),
            rate=rate,
            acceleration=acceleration,
            error=nothing,
            inertia=np.ascontiguousarray(believed),
            kp=float(law.kp_per_s2),
            kd=float(law.kd_per_s),
            ki=float(law.ki_per_s3),
            lag_s=float(law.derivative_lag_s),
            max_torque=np.inf,
            by_wheels=True,
            delivered=np.eye(3),
        )
        empty_space = Environment(step_s, nothing, nothing, nothing, np.zeros(3))
        no_cells = Cells(np.zeros((0, 3)), np.zeros((0, 3)), nothing)
        flight = Flight(inertia, empty_space, control, no_cells, nothing, control.attitude[0], rate[0])
        flight.track.wheels[0] = stretch.wheels[0]
        try:
            track = flight.fly(len(time_s) - 1)
        except Runaway:
            return None
        at_rows = CubicSpline(time_s, np.hstack([track.rate, track.wheels]))(stretch.time_s)
        return replace(stretch, rate=at_rows[:, :3], wheels=at_rows[:, 3:])

    def _at(self, time_s: Floats) -> Rotation:
        return Slerp(self.time_s, self.attitude)(np.clip(time_s, self.time_s[0], self.time_s[-1]))
