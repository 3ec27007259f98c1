"""The held-out rows on which a calibration is scored against the one on board."""

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.resampling import change_when_left_out
from analysis.held_out import HeldOutRows, block_numbers, random_subset
from analysis.magcal.model import CalibrationFit


def held_out_magnitudes(solution: CalibrationFit, shift_nT: Floats | None = None) -> HeldOutRows:
    """`shift_nT` is how each row's residual changes when its block is not fitted; by default, in this fit.

    Outliers are left out, since they would drown any difference.
    """
    samples, block = solution.samples, block_numbers(len(solution.samples))
    if shift_nT is None:
        shift_nT = change_when_left_out(solution.fit, block)[:, 0] * solution.sensor.median_scale_factor
    rows = random_subset(np.flatnonzero(solution.fit.used[:, 0]))
    logged = {name: values[rows] for name, values in samples.regressors.items() if np.isfinite(values[rows]).all()}
    return HeldOutRows(
        title="field magnitude less the reference",
        unit="nT",
        block=block[rows],
        target=(samples.expected_nT[:, 0] - shift_nT)[rows],
        slopes={"bias": np.ones(len(rows)), **{f"coefficient.{name}": values for name, values in logged.items()}},
        reading=samples.reading_nT[rows],
        matrix="matrix",
    )
