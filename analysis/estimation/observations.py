"""Everything that one joint fit is given. Each sensor has its own rising times, in seconds from one origin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.arrays import Floats, as_floats
from analysis.estimation.body_samples import BodySamples
from analysis.models.base import Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.samples import AttitudeSamples, GyroSamples, HorizonSamples, SunSamples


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
    nonlinearity_sigma: of each coefficient of its non-linearity. torquers: the regressors that are rods' commands.
    """

    time_s: Floats
    reading_nT: Floats
    surroundings: Surroundings
    bias_nT: Floats = field(default_factory=lambda: np.zeros(3))
    matrix: Floats = field(default_factory=lambda: np.eye(3))
    noise_nT: float | None = None
    is_calibrated: bool = True
    is_aligned: bool = False
    nonlinearity_sigma: float = 0.0
    torquers: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class FineSunSamples:
    """`sun_body` (n, 3) points to the Sun in nominal body axes, and is NaN with no Sun.

    sunlight: (n, 3), as in `SunSamples`. noise_rad: about each axis across the Sun's direction.
    """

    time_s: Floats
    sun_body: Floats
    sunlight: Floats
    noise_rad: float | None = None
    misalignment_sigma_rad: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """With no `body`, the fit rests on kinematics alone.

    stamp_jitter_s: one sigma of how far the main sensor's rows were read from their times, and with them every other
        sensor's rows that have the same times.
    other_gyros, other_attitudes, fine_sun: by their names in the fit. The first two count only beside the first of
        their kind, and such an attitude sensor's `offset_sigma_rad` is the prior on its alignment.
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
    other_gyros: Mapping[str, tuple[GyroSamples, GyroPrior]] = field(default_factory=dict)
    other_attitudes: Mapping[str, AttitudeSamples] = field(default_factory=dict)
    fine_sun: Mapping[str, FineSunSamples] = field(default_factory=dict)

    @property
    def gyros(self) -> dict[str, tuple[GyroSamples, GyroPrior]]:
        return {"gyro": (self.gyro, self.gyro_prior), **self.other_gyros} if self.gyro else {}

    @property
    def attitudes(self) -> dict[str, AttitudeSamples]:
        return {"attitude_sensor": self.attitude, **self.other_attitudes} if self.attitude else {}


def given_rows(samples: Any, **fields: str) -> dict[str, Floats]:
    """Those of these (n, 3) fields of some samples that are not None, each under its new name."""
    shape, given = (len(samples.time_s), 3), {name: getattr(samples, source) for name, source in fields.items()}
    return {name: as_floats(rows, fields[name], shape) for name, rows in given.items() if rows is not None}
