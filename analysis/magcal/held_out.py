"""The rows on which a calibration is scored against the one on board."""

import numpy as np

from analysis.filtering.resampling import change_when_left_out
from analysis.held_out import Trial, in_blocks, some_of
from analysis.magcal.model import Solution


def magnitude_trial(solution: Solution) -> Trial:
    """Outliers are left out, since they would drown any difference."""
    samples, block = solution.samples, in_blocks(len(solution.samples))
    unseen_nT = change_when_left_out(solution.fit, block)[:, 0] * solution.sensor.typical_gain
    rows = some_of(np.flatnonzero(solution.fit.used[:, 0]))
    logged = {name: values[rows] for name, values in samples.regressors.items() if np.isfinite(values[rows]).all()}
    return Trial(
        title="field magnitude less the reference",
        unit="nT",
        block=block[rows],
        target=(samples.expected_nT[:, 0] - unseen_nT)[rows],
        slopes={"bias": np.ones(len(rows)), **{f"coefficient.{name}": values for name, values in logged.items()}},
        reading=samples.reading_nT[rows],
        matrix="matrix",
    )
