"""A short pass's bias, with the matrix held at an earlier calibration's.

The earlier bias is only the starting point. It has no weight: a direction that the pass does not observe keeps that
value, with a sigma as large as the field.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, covariance_root, unit
from analysis.filtering.robust import Prior
from analysis.filtering.terms import Decision
from analysis.magcal.batch import BatchSolution
from analysis.magcal.initial_guess import white_noise_nT
from analysis.magcal.model import BIAS, MISALIGNMENT, SCALE, Calibration
from analysis.magcal.observability import assess_observability
from analysis.magcal.problem import CalibrationProblem
from analysis.magcal.term_selection import select_terms
from analysis.results import Objection, show_axis, weak
from analysis.rotations import split_polar

MAX_BIAS_DILUTION = 5.0
"""A direction is observed if the field's RMS component along it is a fifth of the field. Under that, the bias could
lie on either side of a ring of readings."""

UNSEEN_CHANGE_SHARE = 0.1
"""Of the field: how far the bias may have moved in a direction that is not observed. It changes the magnitudes in
the second order."""

HOLDING_WEIGHT = 1e4


@dataclass(frozen=True, eq=False, kw_only=True)
class EarlierCalibration:
    """A good calibration from other rows. `bias_nT` holds at its regressors' means.

    `matrix` is as published, with its nine entries' covariance. `is_aligned` says that its rotation was measured.
    """

    bias_nT: Floats
    matrix: Floats
    matrix_covariance: Floats
    is_aligned: bool = False
    clock_offset_s: float = 0.0


def fit_bias(problem: CalibrationProblem, earlier: EarlierCalibration, mounting: Floats) -> BatchSolution:
    """From magnitudes alone: on a short pass an attitude's slow error would pass for a bias."""
    rotation, soft_iron = split_polar(earlier.matrix)
    matrix, to_body = (mounting.T @ earlier.matrix, mounting) if earlier.is_aligned else (soft_iron, rotation)
    start = Calibration.of(earlier.bias_nT, matrix, earlier.is_aligned)
    samples = replace(problem.samples, expected_nT=problem.samples.expected_nT * [1, np.nan, np.nan, np.nan])
    normal, field_nT = unit(start.field_nT(samples) @ matrix), samples.typical_field_nT
    strengths, axes = np.linalg.eigh(normal.T @ normal / len(normal))
    unseen = axes[:, strengths < MAX_BIAS_DILUTION**-2]

    def prior_for(sensor: Calibration) -> Prior:
        identity, place = np.eye(len(sensor.pack())), sensor.place(SCALE, MISALIGNMENT)
        held_bias, held_matrix = identity[:, sensor.place(BIAS)] @ unseen, identity[:, place]
        to_parameters = np.linalg.pinv(sensor.published_jacobian(to_body)[3:12, place])
        weight = HOLDING_WEIGHT * np.sqrt(len(samples)) * np.c_[held_bias, field_nT * held_matrix].T
        root = np.c_[field_nT * held_bias, held_matrix @ to_parameters @ covariance_root(earlier.matrix_covariance)]
        return Prior(sensor.pack(), weight, root)

    curvature_nT = field_nT * UNSEEN_CHANGE_SHARE**2 / 2 * unseen.shape[1]
    problem = replace(
        problem,
        samples=samples,
        expected_at=None,
        noise_nT=max(problem.noise_nT, white_noise_nT(start, samples)),
        reference_sigma_nT=float(np.hypot(problem.reference_sigma_nT, curvature_nT)),
        prior_for=prior_for,
    )
    solution = problem.solve(start)
    if unseen.size:
        covariance, why = problem.covariance(solution), "it cannot be tested until the whole bias is observable"
        decisions = [Decision(name, False, why) for name in samples.regressors]
    else:
        solution, covariance, decisions = select_terms(problem, solution)
    observability = assess_observability(solution, problem.noise_nT)
    return BatchSolution(problem, solution, covariance, observability, decisions, False, unseen)


def object_to_unseen_bias(unseen: Floats, bias_nT: Floats, covariance: Floats) -> list[Objection]:
    """`unseen` has a column for each direction that is not observed. `covariance` is the bias's."""
    if not unseen.size:
        return []
    axes = np.linalg.eigh(covariance)[1].T[: 3 - unseen.shape[1]]
    found = " and ".join(
        f"{axis @ bias_nT:,.0f} ± {np.sqrt(axis @ covariance @ axis):,.0f} nT along {show_axis(axis)}"
        for axis in (each * np.sign(each[np.argmax(np.abs(each))]) for each in axes)
    )
    return weak(
        f"The field kept to too few directions to show the whole bias. In sensor axes, this pass gives {found}. At "
        "right angles to that the value is the earlier one, and its error bar says that it was not measured.",
        "`postpass trend` combines such passes.",
    )
