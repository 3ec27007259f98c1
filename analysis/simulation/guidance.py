"""A commanded attitude: slews and spins about body axes, one after another."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats
from analysis.rotations import body_rates


@dataclass(frozen=True, eq=False)
class Slew:
    """A rotation from rest to rest: the rate rises as a half cosine over `ramp_s`, holds, and falls alike."""

    rate_body_rad_s: Floats
    duration_s: float
    ramp_s: float

    def after(self, elapsed_s: Floats) -> Rotation:
        def risen_s(since_s: Floats) -> Floats:
            on_ramp_s = np.clip(since_s, 0, self.ramp_s)
            eased_s = (on_ramp_s - self.ramp_s / np.pi * np.sin(np.pi * on_ramp_s / self.ramp_s)) / 2
            return np.asarray(eased_s + np.maximum(since_s - self.ramp_s, 0))

        at_full_rate_s = risen_s(elapsed_s) - risen_s(elapsed_s - self.duration_s + self.ramp_s)
        return Rotation.from_rotvec(np.outer(at_full_rate_s, self.rate_body_rad_s))


def follow_slews(slews: Iterable[Slew], time_s: Floats) -> Rotation:
    """The attitude relative to that at time zero. It rests before then, and after the last slew."""
    xyzw, reached, start_s = np.tile([0.0, 0, 0, 1], (len(time_s), 1)), Rotation.identity(), 0.0
    for slew in slews:
        first, end = np.searchsorted(time_s, [start_s, start_s + slew.duration_s])
        xyzw[first:end] = (reached * slew.after(np.r_[time_s[first:end] - start_s, 0.0])).as_quat()[:-1]
        if end == len(time_s):
            return Rotation.from_quat(xyzw)
        reached, start_s = reached * slew.after(np.array([slew.duration_s]))[0], start_s + slew.duration_s
    xyzw[np.searchsorted(time_s, start_s) :] = reached.as_quat()
    return Rotation.from_quat(xyzw)


def rate_and_acceleration(attitude: Rotation, step_s: float, held_rows: int) -> tuple[Floats, Floats]:
    """The rate and acceleration in the attitude's own axes. The latter is the mean while a command holds."""
    rate = body_rates(attitude, step_s)
    later = rate[np.minimum(np.arange(len(rate)) + held_rows, len(rate) - 1)]
    return rate, (later - rate) / (held_rows * step_s)
