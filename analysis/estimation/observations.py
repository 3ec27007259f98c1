"""Everything that one joint fit is given. Each sensor has its own rising times, in seconds from one origin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.arrays import Floats, as_floats
from analysis.models.base import Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.samples import AttitudeSamples, GyroSamples, HorizonSamples, RigidBody, SunSamples


@dataclass(frozen=True, eq=False, kw_only=True)
class GyroPrior:
    """One sigma of its bias, and of each entry of its matrix. None stands for a MEMS gyro that nothing has checked."""

    bias_sigma_rad_s: float | None = None
    scale_sigma: float | None = None
    regressors: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnetometerSamples:
    """Readings as they came, with `field_body = matrix (reading - bias_nT)` as far as it is known.

    surroundings: the reference field at its rows, and its regressors.
    is_calibrated: the bias and the soft iron are exact. is_aligned: so is the rotation.
    """

    time_s: Floats
    reading_nT: Floats
    surroundings: Surroundings
    bias_nT: Floats = field(default_factory=lambda: np.zeros(3))
    matrix: Floats = field(default_factory=lambda: np.eye(3))
    noise_nT: float | None = None
    is_calibrated: bool = True
    is_aligned: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class WheelSamples:
    """The wheels' summed momentum in body axes: in N m s if `is_absolute`, and else over one wheel's inertia.

    relative_sigma: of a factor common to all wheels. skew_sigma: of what single wheels' errors do to the sum.
    """

    time_s: Floats
    momentum: Floats
    is_absolute: bool = True
    relative_sigma: float = 0.0
    skew_sigma: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class BodySamples:
    """What Euler's equation needs.

    surroundings: at `time_s`. Its logged quantities each hold from one row to the next. They are the dipole's
        regressors, and the commands "torquers" (along `rod_axes`), "canceller" and "torque_command".
    without_torques: the names of torque models to leave out, though the surroundings would suffice for them.
    """

    time_s: Floats
    surroundings: Surroundings
    stated: RigidBody | None = None
    wheels: WheelSamples | None = None
    rod_axes: Floats = field(default_factory=lambda: np.eye(3))
    torque_relative_sigma: float = 0.0
    dipole_walk_A_m2_per_sqrt_s: float = 0.0
    held_dipole_A_m2: Floats | None = None
    without_torques: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """With no `body`, the fit rests on kinematics alone.

    stamp_jitter_s: one sigma of how far the main sensor's rows were read from their times, and with them every other
        sensor's rows that have the same times.
    """

    gyro: GyroSamples | None = None
    gyro_prior: GyroPrior = field(default_factory=GyroPrior)
    attitude: AttitudeSamples | None = None
    magnetometer: MagnetometerSamples | None = None
    sun: SunSamples | None = None
    horizon: HorizonSamples | None = None
    reference_field: ReferenceFieldModel = field(default_factory=ReferenceFieldModel)
    body: BodySamples | None = None
    stamp_jitter_s: float = 0.0


def given_rows(samples: Any, **fields: str) -> dict[str, Floats]:
    """Those of these (n, 3) fields of some samples that are not None, each under its new name."""
    shape, given = (len(samples.time_s), 3), {name: getattr(samples, source) for name, source in fields.items()}
    return {name: as_floats(rows, fields[name], shape) for name, rows in given.items() if rows is not None}
