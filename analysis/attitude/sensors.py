"""What the attitude estimator is given. Each sensor has its own rising times, in seconds from one origin."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, kw_only=True)
class GyroSamples:
    """Instantaneous rates, (n, 3), already turned into body axes.

    noise_rad_s: one sigma a sample, a number or one for each sensor axis. Estimated if left out.
    bias_walk_rad_s_per_sqrt_s: zero for a constant bias. Estimated if left out.
    sensor_to_body: the mounting, which only tells where the noise's axes lie.
    """

    time_s: ArrayLike
    rate_body_rad_s: ArrayLike
    noise_rad_s: ArrayLike | None = None
    bias_walk_rad_s_per_sqrt_s: float | None = None
    sensor_to_body: ArrayLike | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class AttitudeSamples:
    """Quaternions, (n, 4), that rotate body vectors into the inertial frame, in either sign.

    noise_rad: one sigma about each sensor axis. Estimated if left out.
    sensor_to_body: the mounting, which only tells where the noise's axes lie.
    offset_sigma_rad: its bias and its mounting's error, about each axis. It is added to the attitude's sigma.
    """

    time_s: ArrayLike
    body_to_frame_xyzw: ArrayLike
    noise_rad: ArrayLike | None = None
    sensor_to_body: ArrayLike | None = None
    offset_sigma_rad: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldSamples:
    """A calibrated magnetometer's field in body axes, and the reference in the inertial frame; both (n, 3).

    aligned: whether its misalignment is already known and removed. If not, it is estimated.
    """

    time_s: ArrayLike
    field_body_nT: ArrayLike
    reference_frame_nT: ArrayLike
    noise_nT: float | None = None
    aligned: bool = False
