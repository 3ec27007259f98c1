"""An attitude history, row by row."""

from dataclasses import dataclass

from analysis.arrays import Floats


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
