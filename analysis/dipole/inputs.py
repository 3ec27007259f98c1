"""What `estimate_dipole` is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, kw_only=True)
class MotionSamples:
    """n rows of motion and surroundings. A row with any NaN is passed over.

    gyro_rad_s: the gyro in body axes, corrected but not smoothed; `gyro_bias_sigma_rad_s` is what may be left in it.
    body_to_frame_xyzw: the attitude. field_frame_nT, position_frame_m: in that inertial frame; no position means
        no gravity gradient.
    wheel_momentum_Nms: the wheels' sum, in body axes.
    torquer_dipole_A_m2: the mean commanded dipole from each row to the next.
    regressors: logged quantities that may add to the dipole. One with two levels holds from its row to the next.
    field_wander_nT: the size, on each axis, of the field's error that changes over minutes; 30 for IGRF in low orbit.
    attitude_bias_sigma_rad: of a constant error in the attitude, about each body axis.
    """

    time_s: ArrayLike
    gyro_rad_s: ArrayLike
    body_to_frame_xyzw: ArrayLike
    field_frame_nT: ArrayLike
    position_frame_m: ArrayLike | None = None
    wheel_momentum_Nms: ArrayLike | None = None
    torquer_dipole_A_m2: ArrayLike | None = None
    regressors: Mapping[str, ArrayLike] = field(default_factory=dict)
    gyro_bias_sigma_rad_s: float = 0.0
    field_wander_nT: float = 0.0
    attitude_bias_sigma_rad: ArrayLike = (0.0, 0.0, 0.0)
