"""Which regressors, and whether a clock offset, pass the significance and hold-out tests."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.resampling import allowing_for_dropped
from analysis.filtering.terms import Decision, judge_term, usable_regressors
from analysis.magcal.model import CLOCK, Calibration, CalibrationFit
from analysis.magcal.problem import CLOCK_TOLERANCE_S, CalibrationProblem
from analysis.verdict_rules import SIGNIFICANT_SIGMAS

PRECISE_CLOCK_SIGMA_S = 1.0
"""A clock offset known this well is reported even if it is near zero: that the clock is right is worth knowing."""

VAGUE_CLOCK_SIGMA_S = 5.0
VAGUE_CLOCK_SIGMAS = 10.0
"""A slowly moving bias mimics a clock offset of tens of seconds, so a vague one needs more sigmas."""


def select_terms(problem: CalibrationProblem, plain: CalibrationFit) -> tuple[CalibrationFit, Floats, list[Decision]]:
    """Fit every usable candidate, then drop the least significant, one at a time, until all that are left pass.

    Gives the fit, its covariance, and the decision on each candidate.
    """
    regressors, decisions = usable_regressors(problem.samples.regressors)
    samples = problem.samples.complete_rows(tuple(regressors))
    logged = {name: samples.regressors[name] for name in regressors}
    sensor = Calibration.of(plain.sensor.bias_nT, plain.sensor.matrix, plain.sensor.aligned, logged)
    sensor = replace(sensor, estimated=(*sensor.estimated, *[CLOCK] * (problem.expected_at is not None)))
    solution = problem.solve(sensor)
    full, covariance = solution.sensor, problem.covariance(solution)
    full_covariance = covariance
    while True:
        sensor = solution.sensor
        terms: list[str | None] = [*sensor.coefficients_nT, *[None] * (CLOCK in sensor.estimated)]
        judged = sorted((_judge(term, solution, covariance) for term in terms), key=lambda pair: pair[0])
        worst = next((decision for _, decision in judged if not decision.kept), None)
        if worst is None:
            covariance = _inflated_for_dropped_terms(sensor, covariance, full, full_covariance)
            return solution, covariance, [decision for _, decision in reversed(judged)] + decisions
        decisions.append(worst)
        solution = problem.solve(sensor.without(_name(sensor, worst.regressor)), near=solution.samples)
        covariance = problem.covariance(solution)


def _inflated_for_dropped_terms(
    sensor: Calibration, covariance: Floats, full: Calibration, full_covariance: Floats
) -> Floats:
    if len(sensor.coefficients_nT) == len(full.coefficients_nT):
        return covariance
    kept = full.place(*sensor.estimated)
    return allowing_for_dropped(covariance, full_covariance[np.ix_(kept, kept)], full.pack()[kept] - sensor.pack())


def _name(sensor: Calibration, term: str | None) -> str:
    return CLOCK if term is None else sensor.terms[term]


def _judge(term: str | None, solution: CalibrationFit, covariance: Floats) -> tuple[float, Decision]:
    """The term's distance from zero in sigmas, on its best axis, and the decision on it."""
    place = solution.sensor.place(_name(solution.sensor, term))
    value, sigma = solution.fit.parameters[place], np.sqrt(np.diag(covariance))[place]
    sigmas = float(np.max(np.abs(value) / sigma))
    if term is not None:
        return sigmas, judge_term(term, sigmas, solution.fit, place)
    has_converged = abs(value[0] - solution.samples.clock_offset_s) <= max(CLOCK_TOLERANCE_S, sigma[0] / 2)
    if not has_converged:
        return 0.0, Decision(None, False, "its fit did not converge, so these data cannot check the time stamps")
    needed = VAGUE_CLOCK_SIGMAS if sigma[0] > VAGUE_CLOCK_SIGMA_S else SIGNIFICANT_SIGMAS
    kept = bool(sigma[0] <= PRECISE_CLOCK_SIGMA_S) or judge_term(None, sigmas, solution.fit, place, needed=needed).kept
    return sigmas, Decision(None, kept, _about_the_clock(value[0], sigma[0], kept))


def _about_the_clock(offset_s: float, sigma_s: float, kept: bool) -> str:
    """The answer to "is my clock wrong?"."""
    found = f"{round(offset_s, 2) + 0.0:+.2f} ± {max(sigma_s, 0.01):.2f} s"
    if abs(offset_s) < SIGNIFICANT_SIGMAS * sigma_s:
        return (
            f"there is no sign that the clock is wrong. The fit gives {found}, so an error under about "
            f"{max(SIGNIFICANT_SIGMAS * sigma_s, 0.01):,.{0 if sigma_s > 3 else 2}f} s would not show in these data"
        )
    if kept:
        return (
            f"the time stamps are {'early' if offset_s > 0 else 'late'} against the reference field, with true time = "
            f"stamp {found}. The calibration allows for it. Check the clock, and on an orbit the age of the TLE"
        )
    return (
        f"these data cannot tell whether the clock is wrong. The fit gives {found}, but a slowly drifting bias would "
        "look the same. The stamps are used as they are; to settle it, use a longer span or compare the clock with UTC"
    )
