"""What `estimate_without_gyro` is given."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from analysis.samples import HorizonSamples, SunSamples


@dataclass(frozen=True, eq=False, kw_only=True)
class GyrolessSamples:
    """n rows, which must include the times of `sun` and `horizon`. Rows with no measurement carry the motion over gaps.

    field_frame_nT, position_frame_m: in one inertial frame. With no position there is no gravity gradient.
    field_body_nT: a calibrated magnetometer, NaN where it has no sample. `field_is_aligned` if it needs no turning.
    wheel_momentum_Nms: the wheels' sum, in body axes.
    torque_Nm, torquer_dipole_A_m2: commands, as means from each row to the next.
    torque_relative_sigma: of the torque delivered on each axis; its direction is taken to be off by half as much.
    """

    time_s: ArrayLike
    field_frame_nT: ArrayLike
    position_frame_m: ArrayLike | None = None
    field_body_nT: ArrayLike | None = None
    field_noise_nT: float | None = None
    field_is_aligned: bool = True
    sun: SunSamples | None = None
    horizon: HorizonSamples | None = None
    wheel_momentum_Nms: ArrayLike | None = None
    torque_Nm: ArrayLike | None = None
    torque_relative_sigma: float = 0.0
    torquer_dipole_A_m2: ArrayLike | None = None
