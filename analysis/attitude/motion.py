"""An attitude history, as either filter gives it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete
from analysis.attitude.sensors import AttitudeSamples
from analysis.rotations import unbroken_quaternions
from analysis.sampling import follow_attitude, follow_straight, hold
from analysis.sightings import HorizonSamples


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion:
    """The smoothed history at each sample of the gyro, or without one of the attitude sensor. NaN where unknown.

    `quaternion_xyzw` rotates body vectors into the inertial frame. Sigmas and rates are in body axes.
    `corrected_gyro_rad_s` is the gyro's own reading with its errors removed, and NaN at its spikes.
    """

    time_s: Floats
    quaternion_xyzw: Floats
    sigma_rad: Floats
    rate_rad_s: Floats
    rate_sigma_rad_s: Floats
    corrected_gyro_rad_s: Floats


def with_offset(motion: Motion, finest: AttitudeSamples | HorizonSamples | None) -> Motion:
    """The other sensors are too coarse to show the finest one's offset, so the attitude takes it whole."""
    return replace(motion, sigma_rad=np.hypot(motion.sigma_rad, finest.offset_sigma_rad)) if finest else motion


def filled(motion: Motion) -> Motion:
    """With the rows that thinning passed over. Their sigmas allow for the change in rate between kept rows."""
    known = complete(motion.quaternion_xyzw)
    if known.sum() < 2:
        return motion
    known_s, rate_rad_s, at_s = motion.time_s[known], motion.rate_rad_s[known], motion.time_s
    matrices = follow_attitude(known_s, motion.quaternion_xyzw[known], at_s)
    xyzw, reached = np.full((len(at_s), 4), np.nan), complete(matrices)
    xyzw[reached] = unbroken_quaternions(Rotation.from_matrix(matrices[reached]))
    step_s = hold(known_s, np.diff(known_s, append=known_s[-1]), at_s)[:, None]
    changes = np.diff(rate_rad_s, axis=0, append=rate_rad_s[-1:])
    change_rad_s = np.column_stack([hold(known_s, axis, at_s) for axis in changes.T]) * ~known[:, None]
    return replace(
        motion,
        quaternion_xyzw=xyzw,
        sigma_rad=np.hypot(follow_straight(known_s, motion.sigma_rad[known], at_s), change_rad_s * step_s / 8),
        rate_rad_s=follow_straight(known_s, rate_rad_s, at_s),
        rate_sigma_rad_s=np.hypot(follow_straight(known_s, motion.rate_sigma_rad_s[known], at_s), change_rad_s / 4),
    )
