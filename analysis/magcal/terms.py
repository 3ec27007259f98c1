"""Which regressors, and whether a clock offset, earn a place in the model.

Extra terms nearly always improve the fitted rows, and usually worsen later ones. So a term stays only if it stands
three honest sigmas from zero and improves the prediction of rows that come after those fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.resampling import later_loss
from analysis.magcal.model import Solution
from analysis.magcal.problem import CLOCK_TOLERANCE_S, Problem

LEAST_SIGMAS = 3.0
FIXED_CLOCK_SIGMA_S = 1.0
"""A clock offset known this well is reported even if it is near zero: that the clock is right is worth knowing."""

VAGUE_CLOCK_SIGMA_S = 5.0
VAGUE_CLOCK_SIGMAS = 10.0
"""A slowly moving bias mimics a clock offset of tens of seconds, so a vague one must stand much further out."""

LEAST_LOGGED_SHARE = 0.5
ROWS_PER_PARAMETER = 10
LEAST_OWN_SHARE = 1e-3
"""The part of a regressor's spread that earlier regressors must leave unexplained."""


@dataclass(frozen=True)
class Decision:
    """What became of a candidate. `regressor` is None for the clock offset."""

    regressor: str | None
    kept: bool
    why: str


def choose_terms(problem: Problem, plain: Solution) -> tuple[Solution, list[Decision]]:
    """Fit every usable candidate, then drop the least deserving, one at a time, until all that are left deserve it."""
    regressors, decisions = _usable(problem)
    samples = problem.samples.knowing(tuple(regressors))
    sensor = replace(
        plain.sensor,
        coefficients_nT={name: np.zeros(3) for name in regressors},
        centres={name: float(samples.regressors[name].mean()) for name in regressors},
        clock_offset_s=None if problem.expected_at is None else 0.0,
    )
    solution = problem.solve(sensor)
    while True:
        sensor, covariance = solution.sensor, problem.covariance(solution)
        terms: list[str | None] = [*sensor.coefficients_nT, *([] if sensor.clock_offset_s is None else [None])]
        judged = sorted((_judge(term, solution, covariance) for term in terms), key=lambda pair: pair[0])
        worst = next((decision for _, decision in judged if not decision.kept), None)
        if worst is None:
            return solution, [decision for _, decision in reversed(judged)] + decisions
        decisions.append(worst)
        if worst.regressor is None:
            sensor = replace(sensor, clock_offset_s=None)
        else:
            others = {name: value for name, value in sensor.coefficients_nT.items() if name != worst.regressor}
            sensor = replace(sensor, coefficients_nT=others)
        solution = problem.solve(sensor, near=solution.samples)


def _judge(term: str | None, solution: Solution, covariance: Floats) -> tuple[float, Decision]:
    """The term's distance from zero in sigmas, on its best axis, and what follows."""
    place = solution.sensor.place(term)
    value, sigma = solution.fit.parameters[place], np.sqrt(np.diag(covariance))[place]
    sigmas = float(np.max(np.abs(value) / sigma))
    found = f"{sigmas:.1f} sigma from zero"
    if term is None:
        found = f"{value[0]:.2f} ± {sigma[0]:.2f} s"
        if abs(value[0] - solution.samples.clock_offset_s) > max(CLOCK_TOLERANCE_S, sigma[0] / 2):
            return 0.0, Decision(term, False, "the fit did not settle on one value")
        if sigma[0] <= FIXED_CLOCK_SIGMA_S:
            return sigmas, Decision(term, True, f"the data fix it at {found}")
    needed = VAGUE_CLOCK_SIGMAS if term is None and sigma[0] > VAGUE_CLOCK_SIGMA_S else LEAST_SIGMAS
    if sigmas < needed:
        return sigmas, Decision(term, False, f"{found}, where {needed:g} sigma are needed")
    if later_loss(solution.fit, np.zeros_like(place)) >= later_loss(solution.fit, place):
        return sigmas, Decision(term, False, f"{found}, but it does not help to predict later rows")
    return sigmas, Decision(term, True, f"{found}, and it helps to predict later rows")


def _usable(problem: Problem) -> tuple[list[str], list[Decision]]:
    """The regressors that could be told from the bias and from each other, and why the rest could not."""
    usable: list[str] = []
    decisions = []
    for name in problem.samples.regressors:
        samples = problem.samples.knowing((*usable, name))
        if len(samples) < LEAST_LOGGED_SHARE * len(problem.samples):
            why = f"it is logged for only {len(samples)} of the {len(problem.samples)} rows"
        elif len(samples) < ROWS_PER_PARAMETER * (12 + 3 * len(usable)):
            why = f"{len(samples)} rows are too few for another term"
        elif np.ptp(samples.regressors[name]) == 0:
            why = "it never changes"
        elif _own_share(samples.regressors[name], [samples.regressors[other] for other in usable]) < LEAST_OWN_SHARE:
            why = f"it only repeats what {', '.join(usable)} already show"
        else:
            usable.append(name)
            continue
        decisions.append(Decision(name, False, why))
    return usable, decisions


def _own_share(values: Floats, others: list[Floats]) -> float:
    design = np.column_stack([np.ones(len(values)), *((other - other.mean()) / other.std() for other in others)])
    return float(np.std(values - design @ np.linalg.lstsq(design, values)[0]) / np.std(values))
