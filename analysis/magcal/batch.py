"""From rows to the solution worth reporting: magnitudes first, then vectors, then extra terms."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.terms import Decision
from analysis.magcal.initial_guess import best_magnitude_fit, restrained_fit, vector_start, white_noise_nT
from analysis.magcal.model import Solution
from analysis.magcal.observability import Coverage, judge_coverage
from analysis.magcal.problem import Problem
from analysis.magcal.term_selection import choose_terms
from analysis.magcal.verdict import FEWEST_ROWS, object_to_gains, object_to_residual

MOST_DIRECTION_MISFIT_RAD = np.radians(20)
"""A reference vector further than this from the readings, at their best alignment, is wrong and not just rough."""

RESTRAINED_DILUTION = 100.0
"""Past this a free fit is arbitrary."""

AS_GOOD = 3.0
"""A fit whose residual is within this factor of another's explains the readings about as well."""


@dataclass(frozen=True, eq=False)
class Search:
    """`problem` has the noise that was found. `is_misdirected` says that the reference vector had to be disregarded."""

    problem: Problem
    solution: Solution
    covariance: Floats
    coverage: Coverage
    decisions: list[Decision]
    is_misdirected: bool


def search(problem: Problem) -> Search:
    samples = problem.samples
    start, is_misdirected = best_magnitude_fit(samples), False
    if samples.has_vector.sum() >= FEWEST_ROWS:
        aligned, angle_rad = vector_start(samples)
        if angle_rad < MOST_DIRECTION_MISFIT_RAD:
            start = aligned
        else:
            is_misdirected = _spans_space(problem)
    # A stated noise as large as the readings' whole spread says that they are not in the unit stated.
    stated_nT = problem.noise_nT * (problem.noise_nT < 0.5 * np.std(samples.reading_nT, axis=0).max())
    problem = replace(problem, noise_nT=max(stated_nT, white_noise_nT(start, samples)))
    solution = problem.solve(start)
    solution, coverage = _free_or_restrained(problem, solution)
    if not coverage.sufficient:
        untested = [Decision(name, False, "not tested, for want of coverage") for name in samples.regressors]
        return Search(problem, solution, problem.covariance(solution), coverage, untested, is_misdirected)
    solution, covariance, decisions = choose_terms(problem, solution)
    return Search(problem, solution, covariance, judge_coverage(solution, problem.noise_nT), decisions, is_misdirected)


def _free_or_restrained(problem: Problem, free: Solution) -> tuple[Solution, Coverage]:
    """Judge the coverage, and replace a free fit that the data leave arbitrary.

    A free fit can also fake coverage, by blowing the noise across a ring up into a sphere. It shows in that a fit
    near unit gains explains the readings about as well, and sees the ring.
    """
    coverage = judge_coverage(free, problem.noise_nT)
    is_plausible = not object_to_gains(free.sensor)
    if is_plausible and coverage.dilution <= RESTRAINED_DILUTION and (free.sensor.aligned or not coverage.sufficient):
        return free, coverage
    restrained = restrained_fit(problem.samples, problem.noise_nT)
    seen = judge_coverage(restrained, problem.noise_nT)
    if coverage.sufficient:
        is_better = seen.dilution > RESTRAINED_DILUTION and restrained.fit.scale[0] < AS_GOOD * free.fit.scale[0]
    else:
        is_better = not object_to_residual(restrained)
    return (
        (restrained, replace(seen, dilution=max(seen.dilution, coverage.dilution))) if is_better else (free, coverage)
    )


def _spans_space(problem: Problem) -> bool:
    """Whether the reference vector leaves its plane. If not, a failed vector fit says nothing against it."""
    samples = problem.samples
    spread_nT = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(samples.expected_nT[samples.has_vector, 1:].T))[0]))
    return bool(spread_nT > 0.1 * samples.typical_field_nT)
