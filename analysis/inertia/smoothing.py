"""Zero-phase Butterworth smoothing, with the cut-off that the data call for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import butter, periodogram, sosfiltfilt
from scipy.signal.windows import tukey

from analysis.arrays import Floats
from analysis.inertia.inputs import Stretch

ORDER = 2
CUT_OFFS = np.geomspace(0.004, 0.8, 24)
"""As shares of the Nyquist frequency."""

MEDIAN_POWER = np.log(2)
"""Of a periodogram of noise, over its mean."""


@dataclass(frozen=True)
class Smoother:
    share_of_nyquist: float

    @classmethod
    def suiting(cls, stretches: Sequence[Stretch], differences: int) -> "Smoother":
        """The one that leaves the least error in the acceleration, whose noise is white noise so often differenced."""
        risk = np.zeros(len(CUT_OFFS))
        for stretch in stretches:
            cycles, power = periodogram(np.diff(stretch.rate, axis=0), window=("tukey", 0.5), detrend=False, axis=0)
            shape, high = (2 * np.sin(np.pi * cycles)) ** (2 * differences), cycles > 0.2
            noise = shape * np.median(power[high] / shape[high, None], axis=0).sum() / MEDIAN_POWER
            gain = 1 / (1 + (np.tan(np.pi * cycles) / np.tan(np.pi * CUT_OFFS[:, None] / 2)) ** (2 * ORDER))
            risk += (gain**2 - 2 * gain) @ power.sum(axis=1) + 2 * gain @ noise
        return cls(float(CUT_OFFS[np.argmin(risk)]))

    def __call__(self, values: Floats) -> Floats:
        padding = min(len(values) - 1, self._settling_rows)
        return np.asarray(sosfiltfilt(self._sections, values, axis=0, padtype="even", padlen=padding))

    def faded(self, values: Floats) -> Floats:
        """For differenced noise, which would swamp the ends: they are faded out first. An equation stays true."""
        fade = tukey(len(values), min(2 * self._settling_rows / len(values), 1.0))
        return self((fade * values.T).T)

    @property
    def _settling_rows(self) -> int:
        return round(4 / self.share_of_nyquist)

    @cached_property
    def _sections(self) -> Floats:
        return np.asarray(butter(ORDER, self.share_of_nyquist, output="sos"))
