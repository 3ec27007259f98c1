"""What a reader should know about a calibration, whatever its verdict."""

from collections.abc import Iterator

import numpy as np

from analysis.magcal.batch import Search
from analysis.magcal.model import Solution
from analysis.magcal.problem import MOST_FITTED_ROWS

NOTABLE_MISFIT = 1.25
"""Of the residual over the white noise."""

BURST_ROWS = 10
NOT_ALIGNED = "Alignment was not estimated: magnitudes cannot show a rotation. The matrix keeps the one given."


def remarks(found: Search, has_drift: bool, saturated_rows: int) -> Iterator[str]:
    solution = found.solution
    if not solution.sensor.aligned:
        yield NOT_ALIGNED
    if solution.fit.prior_information.any():
        yield "The values were held near unit gains to keep them finite, and may be a mirror image of the truth."
    else:
        yield from _misfit(solution, found.problem.noise_nT)
    if has_drift:
        yield "The series and the residual after include a drifting bias. The parameters are the constant fit's."
    if saturated_rows:
        yield f"The sensor is saturated in {saturated_rows:,} rows, which count as outliers."
    if len(found.problem.samples) == MOST_FITTED_ROWS:
        yield f"{MOST_FITTED_ROWS:,} rows, drawn at random, were fitted."
    yield from map(str, found.decisions)


def _misfit(solution: Solution, noise_nT: float) -> Iterator[str]:
    if (ratio := solution.fit.scale[0] / noise_nT) > NOTABLE_MISFIT:
        yield (
            f"The residual is {ratio:.1f} times the white noise, so the bias moves or the reference errs. "
            "The values are means over this span, and the error bars are those of the means."
        )
    edges = np.flatnonzero(np.diff(np.r_[True, solution.fit.used[:, 0], True]))
    if (longest := np.max(edges[1::2] - edges[::2], initial=0)) >= BURST_ROWS:
        yield (
            f"Outliers come in bursts of up to {longest:,} rows, which were left out. Torquers or other equipment "
            "may have run: exclude those rows by their flag, or list it as a regressor."
        )
