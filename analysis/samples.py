"""What the estimators are given. Each sensor has its own rising times, in seconds from one origin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, as_floats, relative_entries
from analysis.models.horizon_sensor import HORIZON_OFFSET_RAD
from analysis.models.rigid_body import is_physical_inertia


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


@dataclass(frozen=True, eq=False, kw_only=True)
class SunSamples:
    """`shares` (n, cells) are the currents over that of full Sun at 1 au; `normals` (cells, 3) are in body axes.

    sunlight: (n, 3) in the inertial frame, towards the Sun and as long as the share of its light at 1 au that arrives.
    position_m: (n, 3) from the Earth's centre, in that frame, for the Earth's light.
    noise, relative_noise: one sigma, as a share of full Sun and of the reading. With neither, 2 % of both is taken.
    """

    time_s: ArrayLike
    shares: ArrayLike
    normals: ArrayLike
    sunlight: ArrayLike
    position_m: ArrayLike
    half_angle_rad: float = np.pi / 2
    noise: ArrayLike | None = None
    relative_noise: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonSamples:
    """`nadir = (-sin pitch, sin roll cos pitch, cos roll cos pitch)` in the sensor's axes; NaN with no Earth.

    offset_sigma_rad: an error that no number of readings averages out. It is added to the attitude's sigma.
    """

    time_s: ArrayLike
    roll_pitch_rad: ArrayLike
    position_m: ArrayLike
    noise_rad: ArrayLike | None = None
    sensor_to_body: ArrayLike | None = None
    offset_sigma_rad: float = HORIZON_OFFSET_RAD


@dataclass(frozen=True, eq=False, kw_only=True)
class RigidBody:
    """The inertia about the centre of mass, wheels included, with one sigma as a share of it.

    The sigma is taken to hold for the overall scale and, besides that, for each entry. A covariance of the nine
    entries, by rows, replaces it.
    """

    inertia_kg_m2: ArrayLike
    inertia_relative_sigma: float
    wheel_inertia_relative_sigma: float = 0.0
    inertia_covariance: ArrayLike | None = None

    def spread(self) -> tuple[Floats, Floats]:
        """The sigmas of the scale and of six independent changes of shape; and those, as columns of entries' shares."""
        if self.inertia_covariance is None:
            return np.full(7, self.inertia_relative_sigma), np.eye(6)
        inertia = np.asarray(self.inertia_kg_m2, float)
        to_shares = relative_entries(inertia)
        to_scale = to_shares[:3].mean(axis=0)
        to_shape = to_shares - np.outer(to_shares @ inertia.ravel(), to_scale)
        covariance = as_floats(self.inertia_covariance, "inertia_covariance", (9, 9))
        variances, mixes = np.linalg.eigh(to_shape @ covariance @ to_shape.T)
        return np.sqrt(np.abs(np.r_[to_scale @ covariance @ to_scale, variances])), mixes

    def check(self) -> None:
        if not is_physical_inertia(as_floats(self.inertia_kg_m2, "inertia_kg_m2", (3, 3))):
            raise ValueError("inertia_kg_m2 must be symmetric, with no principal moment above the sum of the other two")
