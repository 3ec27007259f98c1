"""What a reader should know about a calibration, whatever its verdict."""

from collections.abc import Iterator

import numpy as np

from analysis.magcal.batch import BatchSolution
from analysis.magcal.model import CalibrationFit
from analysis.magcal.problem import MAX_FITTED_ROWS
from analysis.verdict_rules import NOTABLE_RATIO

BURST_ROWS = 10
NOT_ALIGNED = (
    "Alignment was not estimated: a misalignment is not observable from the field's magnitude alone. The matrix holds "
    "the soft iron and scale factors, and keeps the rotation that was given."
)


def calibration_notes(found: BatchSolution, has_drift: bool, saturated_rows: int) -> Iterator[str]:
    solution = found.solution
    if not solution.sensor.aligned:
        yield NOT_ALIGNED
    if solution.fit.prior_information.any() and found.unseen_bias is None:
        yield (
            "The data do not determine the scale factors, so the fit held them near 1. Do not use these values: even "
            "the side on which the bias lies may be wrong."
        )
    else:
        yield from _misfit(solution, found.problem.noise_nT)
    if has_drift:
        yield "The field series and residual_after allow for a drifting bias. The parameters are for a constant one."
    if saturated_rows:
        yield f"The sensor is saturated in {saturated_rows:,} rows, which count as outliers."
    if len(found.problem.samples) == MAX_FITTED_ROWS:
        yield f"{MAX_FITTED_ROWS:,} rows, drawn at random, were fitted."
    yield from map(str, found.decisions)


def _misfit(solution: CalibrationFit, noise_nT: float) -> Iterator[str]:
    if (ratio := solution.fit.scale[0] / noise_nT) > NOTABLE_RATIO:
        yield (
            f"The residual is {ratio:.1f} times the white noise, so the bias changes or the reference field is off. "
            "The values and their error bars are those of the mean over this span. If a logged current or temperature "
            "moves the bias, list it as a regressor."
        )
    edges = np.flatnonzero(np.diff(np.r_[True, solution.fit.used[:, 0], True]))
    if (longest := np.max(edges[1::2] - edges[::2], initial=0)) >= BURST_ROWS:
        yield (
            f"Outliers come in bursts of up to {longest:,} rows, which were left out. Torquers or other equipment "
            "may have run: exclude those rows by their flag, or list it as a regressor."
        )
