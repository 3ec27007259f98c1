"""The band in which the equation is solved. It follows from the motion, whatever the sample rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from analysis.inertia.instrumental.stretches import MIN_STRETCH_ROWS, Stretch

MIN_ROWS = 60
MIN_CORRELATION_SHARE, CLEAR_CORRELATION = 0.85, 0.5


@dataclass(frozen=True)
class Band:
    """Decimation by `factor`, after `order` running means of that length.

    The order is one more than the times that the sensor's noise is differenced, so that this noise is averaged and not
    aliased. Decimated rows that are `order` apart then share no sample.
    """

    factor: int
    order: int

    @classmethod
    def of(cls, stretches: Sequence[Stretch], order: int) -> "Band | None":
        """The narrowest band in which the acceleration still correlates well with its value `order` rows earlier.

        In a wider band noise hides that correlation, and in a narrower one the motion has changed by then.
        """
        correlations = {}
        for factor in np.unique(np.rint(2 ** np.arange(0, 12, 0.5))):
            band = cls(int(factor), order)
            parts = [band.decimated(np.diff(each.rate_rad_s, axis=0)) for each in stretches if band.suits(each)]
            if sum(map(len, parts)) < MIN_ROWS or not any(part.any() for part in parts):
                break
            lagged = sum(np.sum(part[order:] * part[:-order]) for part in parts)
            correlations[band] = lagged / sum(np.sum(part**2) for part in parts)
            if max(correlations.values()) > max(CLEAR_CORRELATION, correlations[band] / MIN_CORRELATION_SHARE):
                break  # beyond here only a slower trend is left
        best = max(correlations.values(), default=0.0)
        good = [band for band, value in correlations.items() if value >= min(best, MIN_CORRELATION_SHARE * best)]
        return good[-1] if good else None

    def suits(self, stretch: Stretch) -> bool:
        return len(stretch.time_s) >= self.factor * MIN_STRETCH_ROWS

    def smoothed(self, values: Floats) -> Floats:
        """The running means have no phase lag. Rows at which they would overhang an end are dropped."""
        for _ in range(self.order if self.factor > 1 else 0):
            sums = np.cumsum(np.concatenate([0 * values[:1], values]), axis=0)
            values = (sums[self.factor :] - sums[: -self.factor]) / self.factor
        return values

    def decimated(self, values: Floats) -> Floats:
        return self.smoothed(values)[:: self.factor]
