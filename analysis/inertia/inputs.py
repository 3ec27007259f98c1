"""What `estimate_inertia` is given."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class ControlLaw:
    """`torque = inertia (guidance's acceleration - kp error - kd slope - ki integral)`, plus the gyroscopic term."""

    kp_per_s2: float
    kd_per_s: float
    period_s: float
    ki_per_s3: float = 0.0
    derivative_lag_s: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class InertiaSamples:
    """n rows from one sensor of the motion: give `body_to_frame_xyzw` or `gyro_rad_s`, as measured and not smoothed.

    Vectors are in body axes. A row with any NaN is passed over, unless that is in the guidance.

    wheel_momentum_Nms: the wheels' sum. If their inertia is not known, give `wheel_speed_rad_s`, summed likewise.
    torque_Nm, torquer_dipole_A_m2: commands, as means from each row to the next. The torquers need the field.
    position_m: from the Earth's centre, for the gravity gradient. field_nT: for the torque of a constant dipole.
    velocity_m_s: along the orbit, for a drag at a fixed point of the body.
    guidance_xyzw: the commanded attitude, into an inertial frame. controller: the law that followed it.
    wheel_inertia_relative_sigma, torque_relative_sigma: of a factor common to all wheels, or to the whole torque.
    wheel_axes: (wheels, 3). With them that sigma also holds between the wheels, and `wheel_axis_sigma_rad` for each.
    gyro_bias_sigma_rad_s, gyro_scale_sigma: what may be left in the gyro; the latter for each entry of its matrix.
    """

    time_s: ArrayLike
    body_to_frame_xyzw: ArrayLike | None = None
    gyro_rad_s: ArrayLike | None = None
    wheel_momentum_Nms: ArrayLike | None = None
    wheel_speed_rad_s: ArrayLike | None = None
    torque_Nm: ArrayLike | None = None
    torquer_dipole_A_m2: ArrayLike | None = None
    position_m: ArrayLike | None = None
    velocity_m_s: ArrayLike | None = None
    field_nT: ArrayLike | None = None
    guidance_xyzw: ArrayLike | None = None
    controller: ControlLaw | None = None
    wheel_inertia_relative_sigma: float = 0.0
    wheel_axes: ArrayLike | None = None
    wheel_axis_sigma_rad: float = 0.0
    torque_relative_sigma: float = 0.0
    gyro_bias_sigma_rad_s: float = 0.0
    gyro_scale_sigma: float = 0.0
