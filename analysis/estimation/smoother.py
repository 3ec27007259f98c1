"""The iterated smoother: Gauss-Newton on the motion and the constants, with the noise tuned as it goes.

A start that is still far off shows as noise, which loosens the fit. It tightens as the constants settle.
"""

from dataclasses import replace

import numpy as np

from analysis.arrays import length, symmetric
from analysis.estimation.fit import Fit, Tuning
from analysis.estimation.noise import NoiseTuner, declared_levels
from analysis.estimation.problem import Estimate, Problem

EASED_AFTER, MAX_ITERATIONS = 10, 35
MAX_ROTATION_RAD = 0.8
MAX_RELATIVE_CHANGE = 0.3
"""How far one iteration may rotate the body, and change an inertia or a sensor's matrix."""
SETTLED_SIGMAS = 0.5
NOTABLE_COST, HOPELESS_COST = 4.0, 300.0
LINEAR_RAD = 2e-3
"""After a rotation this small, the linearisation errs by a few millionths."""
MIN_SHARE = 1 / 4


class Diverged(ArithmeticError):
    """The iteration left the numbers behind."""


def fit_at(problem: Problem, estimate: Estimate, tuning: Tuning) -> Fit:
    """A drift is a state only while it has a level, or may jump."""
    levels = {name: tuning.levels.get(name, level.first) for name, level in declared_levels(problem).items()}
    drifting = [name for name, drift in problem.drifts.items() if levels[name] or drift.step_sigma]
    estimate = problem.conformed(estimate, drifting)
    fit = Fit(problem, estimate, problem.linearised(estimate), replace(tuning, levels=levels))
    if not np.isfinite(fit.products).all():
        raise Diverged
    return fit


def converge(
    problem: Problem, estimate: Estimate, tuning: Tuning, iterations: int = MAX_ITERATIONS, to_beat: float = np.inf
) -> tuple[Fit, bool]:
    """The last fit, and whether the estimate and the noise had settled by then.

    It gives up once its cost falls too slowly ever to come near `to_beat`.
    """
    tuner, last_sigmas, share, last_cost = NoiseTuner(), np.zeros(1), 1.0, np.inf
    for count in range(1, iterations + 1):
        fit = fit_at(problem, estimate, tuning)
        tuning, is_settled = tuner.tuned(fit)
        sigmas = fit.change_sigmas
        rotation_rad = np.quantile(length(fit.smoothed.state[:, :3, 0]), 0.99)
        rotation_rad *= problem.motion.first_attitude_sigma_rad > 0
        # Robust weights can hunt for ever by a part of a sigma, so the tolerance eases as the iterations go by.
        ease = max(count / EASED_AFTER, 1.0) ** 2
        is_settled = (is_settled or count > 2 * EASED_AFTER) and bool(rotation_rad < LINEAR_RAD * ease)
        is_settled &= bool(np.abs(sigmas).max(initial=0.0) < SETTLED_SIGMAS * min(ease, 3.0))
        is_hopeless = count > 2 and fit.cost - to_beat > max(3 * (last_cost - fit.cost), HOPELESS_COST)
        if is_settled or is_hopeless or count == iterations:
            break
        # In a curved valley a whole step overshoots, which shows as a step back or as a rise in the cost.
        is_overshot = count > 3 and (np.sum(sigmas * last_sigmas) < 0 or fit.cost > last_cost + NOTABLE_COST)
        share = max(share / 2, MIN_SHARE) if is_overshot else min(1.5 * share, 1.0)
        last_sigmas, last_cost = sigmas, fit.cost
        estimate = improved(fit, share)
    return fit, is_settled


def improved(fit: Fit, share: float = 1.0) -> Estimate:
    """After this share of the fit's step, shortened if it goes further than the linearisation can be trusted."""
    problem, values, by_states = fit.problem, fit.estimate.values, fit.smoothed.state[:, :, 0]
    if not np.isfinite(by_states).all():
        raise Diverged
    after = problem.values_of(fit.z + fit.change)
    excess = float(np.quantile(length(by_states[:, :3]), 0.99)) / MAX_ROTATION_RAD
    for name in (name for name, value in values.items() if name.endswith(("inertia", ".scale")) and len(value) == 6):
        ratios = np.linalg.eigvals(np.linalg.solve(symmetric(values[name]), symmetric(after[name])))
        excess = max(excess, np.abs(ratios - 1).max() / MAX_RELATIVE_CHANGE)
    for name in (sensor.delay.name for sensor in problem.sensors if sensor.delay):
        excess = max(excess, abs(after[name][0] - values[name][0]) / problem.motion.timeline.step_s)
    share /= max(excess, 1.0)
    return problem.moved(fit.estimate, fit.linearisation.states, share * by_states, share * fit.change)
