"""The batch fit from start to end: magnitudes first, then vectors, then the extra terms."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.terms import Decision
from analysis.magcal.initial_guess import best_magnitude_fit, regularised_fit, vector_start, white_noise_nT
from analysis.magcal.model import CalibrationFit
from analysis.magcal.observability import Observability, assess_observability
from analysis.magcal.problem import CalibrationProblem
from analysis.magcal.term_selection import select_terms
from analysis.magcal.verdict import object_to_residual, object_to_scale_factors
from analysis.verdict_rules import CLEAR_RATIO, DECISIVE_RATIO, MIN_ROWS

MAX_DIRECTION_ERROR_RAD = np.radians(20)
"""A reference vector further than this from the readings, at their best alignment, is wrong and not just rough."""

MAX_UNREGULARISED_DILUTION = 100.0
"""Past this dilution a fit with no prior is arbitrary."""


@dataclass(frozen=True, eq=False)
class BatchSolution:
    """`problem` has the noise that was found. `is_misdirected` says that the reference vector had to be disregarded.

    If the matrix was held, `unseen_bias` has a column for each direction in which the bias is not observed.
    """

    problem: CalibrationProblem
    solution: CalibrationFit
    covariance: Floats
    observability: Observability
    decisions: list[Decision]
    is_misdirected: bool
    unseen_bias: Floats | None = None


def fit_batch(problem: CalibrationProblem) -> BatchSolution:
    samples = problem.samples
    start, is_misdirected = best_magnitude_fit(samples), False
    if samples.has_vector.sum() >= MIN_ROWS:
        aligned, angle_rad = vector_start(samples)
        if angle_rad < MAX_DIRECTION_ERROR_RAD:
            start = aligned
        else:
            is_misdirected = _spans_space(problem)
    # A stated noise as large as the readings' whole spread says that they are not in the unit stated.
    stated_nT = problem.noise_nT * (problem.noise_nT < 0.5 * np.std(samples.reading_nT, axis=0).max())
    problem = replace(problem, noise_nT=max(stated_nT, white_noise_nT(start, samples)))
    solution = problem.solve(start)
    solution, observability = _regularised_if_unobservable(problem, solution)
    if not observability.sufficient:
        untested = [
            Decision(name, False, "it cannot be tested until the field is seen from more directions")
            for name in samples.regressors
        ]
        return BatchSolution(problem, solution, problem.covariance(solution), observability, untested, is_misdirected)
    solution, covariance, decisions = select_terms(problem, solution)
    # A regressor that switches from row to row passed for noise until it had its term.
    if (noise_nT := max(stated_nT, white_noise_nT(solution.sensor, solution.samples))) < problem.noise_nT / CLEAR_RATIO:
        problem = replace(problem, noise_nT=noise_nT)
        solution, covariance, decisions = select_terms(problem, solution)
    return BatchSolution(
        problem, solution, covariance, assess_observability(solution, problem.noise_nT), decisions, is_misdirected
    )


def _regularised_if_unobservable(
    problem: CalibrationProblem, free: CalibrationFit
) -> tuple[CalibrationFit, Observability]:
    """Assess the observability, and replace a free fit that the data leave arbitrary.

    A free fit can also look observable, by blowing the noise across a ring up into a sphere. It shows in that a fit
    near unit scale factors explains the readings about as well, and sees the ring.
    """
    observability = assess_observability(free, problem.noise_nT)
    is_plausible = not object_to_scale_factors(free.sensor)
    if (
        is_plausible
        and observability.dilution <= MAX_UNREGULARISED_DILUTION
        and (free.sensor.aligned or not observability.sufficient)
    ):
        return free, observability
    regularised = regularised_fit(problem.samples, problem.noise_nT)
    seen = assess_observability(regularised, problem.noise_nT)
    if observability.sufficient:
        is_better = (
            seen.dilution > MAX_UNREGULARISED_DILUTION and regularised.fit.scale[0] < DECISIVE_RATIO * free.fit.scale[0]
        )
    else:
        is_better = not object_to_residual(regularised)
    if not is_better:
        return free, observability
    return regularised, replace(seen, dilution=max(seen.dilution, observability.dilution))


def _spans_space(problem: CalibrationProblem) -> bool:
    """Whether the reference vector leaves its plane. If not, a failed vector fit says nothing against it."""
    samples = problem.samples
    spread_nT = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(samples.expected_nT[samples.has_vector, 1:].T))[0]))
    return bool(spread_nT > 0.1 * samples.typical_field_nT)
