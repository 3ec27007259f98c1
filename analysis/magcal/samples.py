"""What a calibration is fitted to: readings, the field that they should show, and the candidate regressors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.arrays import Floats, Indices, Mask, complete, rms
from analysis.held_out import random_subset


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference:
    """The field that each reading should show. NaN marks rows where it is not known.

    magnitude_nT: one number, or one for each row.
    body_nT: the vector in body axes, (n, 3), if the attitude is known. It makes the misalignment observable.
    wander_nT: one sigma of the field-model error, which changes over minutes. It is about 30 for IGRF in low orbit.
    sigma_nT: one sigma of a constant error in the magnitude, which is not observable.
    clock_sigma_s: one sigma of how early or late it is, as a TLE is along the track. It counts where no offset is kept.
    frame_nT, disturbance_nT: the vector along an orbit in an Earth-centred frame, (n, 3); and one sigma of the uniform
        field that a magnetic storm would add to it, which counts where the data show one or it `is_disturbed`.
    """

    magnitude_nT: Floats | float
    body_nT: Floats | None = None
    wander_nT: float = 0.0
    sigma_nT: float = 0.0
    clock_sigma_s: float = 0.0
    frame_nT: Floats | None = None
    disturbance_nT: float = 0.0
    is_disturbed: bool = False


ReferenceAt = Callable[[float], Reference]
"""The reference for every row, were the true time later than the stamp by this many seconds."""


@dataclass(frozen=True, eq=False)
class CalibrationSamples:
    """Rows to fit, in the sensor's nominal axes.

    `expected_nT` is (n, 4): the reference's magnitude, then its vector or NaN. It and its rate hold at
    `clock_offset_s`. `rows` gives each row's place in the caller's arrays.
    """

    rows: Indices
    time_s: Floats
    reading_nT: Floats
    regressors: Mapping[str, Floats]
    expected_nT: Floats
    expected_rate_nT_s: Floats
    clock_offset_s: float = 0.0

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def typical_field_nT(self) -> float:
        return rms(self.expected_nT[:, 0])

    @property
    def has_vector(self) -> Mask:
        return complete(self.expected_nT)

    def take(self, keep: Mask | Indices) -> "CalibrationSamples":
        return replace(
            self,
            rows=self.rows[keep],
            time_s=self.time_s[keep],
            reading_nT=self.reading_nT[keep],
            regressors={name: values[keep] for name, values in self.regressors.items()},
            expected_nT=self.expected_nT[keep],
            expected_rate_nT_s=self.expected_rate_nT_s[keep],
        )

    def complete_rows(self, regressors: tuple[str, ...]) -> "CalibrationSamples":
        """The rows at which the reference and these regressors are all known."""
        return self.take(complete(np.column_stack([self.expected_nT[:, 0], *(self.regressors[n] for n in regressors)])))

    def thinned(self, max_rows: int) -> "CalibrationSamples":
        return self if len(self) <= max_rows else self.take(random_subset(np.arange(len(self)), max_rows))
