"""Which regressors, and whether a clock offset, earn a place in the calibration."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.resampling import allowing_for_dropped
from analysis.filtering.terms import LEAST_SIGMAS, Decision, judge_term, usable_regressors
from analysis.magcal.model import Sensor, Solution
from analysis.magcal.problem import CLOCK_TOLERANCE_S, Problem

FIXED_CLOCK_SIGMA_S = 1.0
"""A clock offset known this well is reported even if it is near zero: that the clock is right is worth knowing."""

VAGUE_CLOCK_SIGMA_S = 5.0
VAGUE_CLOCK_SIGMAS = 10.0
"""A slowly moving bias mimics a clock offset of tens of seconds, so a vague one must stand much further out."""


def choose_terms(problem: Problem, plain: Solution) -> tuple[Solution, Floats, list[Decision]]:
    """Fit every usable candidate, then drop the least deserving, one at a time, until all that are left deserve it.

    Gives the solution with its covariance.
    """
    regressors, decisions = usable_regressors(problem.samples.regressors)
    samples = problem.samples.knowing(tuple(regressors))
    sensor = replace(
        plain.sensor,
        coefficients_nT={name: np.zeros(3) for name in regressors},
        centres={name: float(samples.regressors[name].mean()) for name in regressors},
        clock_offset_s=None if problem.expected_at is None else 0.0,
    )
    solution = problem.solve(sensor)
    fullest, covariance = solution.sensor, problem.covariance(solution)
    fullest_covariance = covariance
    while True:
        sensor = solution.sensor
        terms: list[str | None] = [*sensor.coefficients_nT, *([] if sensor.clock_offset_s is None else [None])]
        judged = sorted((_judge(term, solution, covariance) for term in terms), key=lambda pair: pair[0])
        worst = next((decision for _, decision in judged if not decision.kept), None)
        if worst is None:
            covariance = _widened(sensor, covariance, fullest, fullest_covariance)
            return solution, covariance, [decision for _, decision in reversed(judged)] + decisions
        decisions.append(worst)
        if worst.regressor is None:
            sensor = replace(sensor, clock_offset_s=None)
        else:
            others = {name: value for name, value in sensor.coefficients_nT.items() if name != worst.regressor}
            sensor = replace(sensor, coefficients_nT=others)
        solution = problem.solve(sensor, near=solution.samples)
        covariance = problem.covariance(solution)


def _widened(sensor: Sensor, covariance: Floats, fullest: Sensor, fullest_covariance: Floats) -> Floats:
    if len(sensor.coefficients_nT) == len(fullest.coefficients_nT):
        return covariance
    dropped = [fullest.place(name) for name in fullest.coefficients_nT if name not in sensor.coefficients_nT]
    kept = ~np.any([*dropped, fullest.place(None) & (sensor.clock_offset_s is None)], axis=0)
    return allowing_for_dropped(
        covariance, fullest_covariance[np.ix_(kept, kept)], fullest.pack()[kept] - sensor.pack()
    )


def _judge(term: str | None, solution: Solution, covariance: Floats) -> tuple[float, Decision]:
    """The term's distance from zero in sigmas, on its best axis, and what follows."""
    place = solution.sensor.place(term)
    value, sigma = solution.fit.parameters[place], np.sqrt(np.diag(covariance))[place]
    sigmas = float(np.max(np.abs(value) / sigma))
    if term is not None:
        return sigmas, judge_term(term, sigmas, solution.fit, place)
    found = f"{round(value[0], 2) + 0.0:.2f} ± {max(sigma[0], 0.01):.2f} s"
    if abs(value[0] - solution.samples.clock_offset_s) > max(CLOCK_TOLERANCE_S, sigma[0] / 2):
        return 0.0, Decision(term, False, "the fit did not settle on one value")
    if sigma[0] <= FIXED_CLOCK_SIGMA_S:
        return sigmas, Decision(term, True, f"the data fix it at {found}")
    needed = VAGUE_CLOCK_SIGMAS if sigma[0] > VAGUE_CLOCK_SIGMA_S else LEAST_SIGMAS
    return sigmas, judge_term(term, sigmas, solution.fit, place, found, needed)
