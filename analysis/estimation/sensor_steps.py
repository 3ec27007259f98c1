"""Whether a step in one sensor's readings explains the record: a generalised likelihood ratio test.

The filter carries the step as more constants, so all else that the fit estimates may take a share of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from analysis.arrays import Floats, length
from analysis.estimation.fit import Fit
from analysis.estimation.linear import innovations
from analysis.estimation.selection import JUMP_SCORE
from analysis.verdict_rules import DECISIVE_RATIO, MAX_SIGMAS, MIN_ROWS, SIGNIFICANT_SIGMAS

PARTS = 7


class SensorStep(NamedTuple):
    """`size` is in the unit of the sensor's residuals. `gain` is the fall in chi-squared, and `left` what remains."""

    sensor: str
    time_s: float
    size: Floats
    gain: float
    left: float


def fitted_steps(fit: Fit, candidates: Sequence[tuple[str, float]]) -> list[SensorStep]:
    """Fit each of these steps alone, given as a sensor and a time."""
    system, columns = fit.linearisation.system, []
    for name, time_s in candidates:
        sensor = fit.problem.sensor(name)
        assert sensor is not None
        columns.append(np.zeros((len(system.order), sensor.noise.shape[1])))
        is_after = sensor.time_s[:, None] > time_s - fit.problem.motion.timeline.step_s / 2
        columns[-1][fit.linearisation.sensors[name].place] = -np.kron(is_after, np.eye(sensor.noise.shape[1]))
    extra = np.hstack(columns)
    wider = system._replace(residual=system.residual.widened(extra, 1 + len(fit.z)))
    innovation = next(innovations(wider, fit.filtered, np.eye(1 + len(fit.z) + extra.shape[1])))
    # The steps' columns, less what the solved constants can take up of them.
    own, by_steps = np.hsplit(innovation[:, 1:], [len(fit.z)])
    shared = fit.root.T @ (own.T @ by_steps)
    information, pull = by_steps.T @ by_steps - shared.T @ shared, by_steps.T @ fit.innovation[system.order]
    found, without = [], _chi_squared(fit)
    for (name, time_s), part in zip(candidates, block_diag(*(np.ones(c.shape[1]) for c in columns)) > 0, strict=True):
        size = -np.linalg.lstsq(information[np.ix_(part, part)], pull[part], rcond=1e-9)[0].astype(float)
        found.append(SensorStep(name, time_s, size, gain := float(-size @ pull[part]), without - gain))
    return found


def _chi_squared(fit: Fit) -> float:
    return float(fit.innovation @ fit.innovation + fit.precision(fit.tuning.prior_factors) @ (fit.z + fit.change) ** 2)


def explanation_of(fit: Fit, state: str, node: int, margin: float = SIGNIFICANT_SIGMAS**2) -> SensorStep | None:
    """A sensor's step that fits in place of this jump of a state, with a chi-squared at most `margin` higher."""
    jumps, time_s = fit.tuning.jumps, fit.problem.motion.timeline.time_s
    # A step in a gyro or a tachometer shows first as a jump in the rate or the momentum.
    kick = min(jumps.get(str(fit.problem.motion.kicked_state), ()), key=lambda k: abs(k - node), default=node)
    candidates = [(sensor.name, float(time_s[k])) for sensor in fit.problem.sensors for k in {node, kick}]
    others = {**jumps, state: tuple(k for k in jumps[state] if k != node)}
    best = min(fitted_steps(replace(fit, tuning=replace(fit.tuning, jumps=others)), candidates), key=lambda s: s.left)
    return best if best.left < _chi_squared(fit) + margin else None


def likeliest_step(fit: Fit, name: str) -> SensorStep | None:
    """The step in this sensor at which the likelihood's gradient is steepest, if it stands clear of the noise."""
    if (sensor := fit.problem.sensor(name)) is None or len(sensor.time_s) < MIN_ROWS:
        return None
    score = fit.smoothed.score[fit.linearisation.sensors[name].place, 0].reshape(sensor.noise.shape)
    noise = np.median(np.sqrt(fit.sensor_variance(name)), axis=0)
    gradient = length(np.cumsum(score[::-1], axis=0)[::-1] * noise)
    (step,) = fitted_steps(fit, [(name, float(sensor.time_s[gradient.argmax()]))])
    if step.gain < JUMP_SCORE or np.all(np.abs(step.size) < MAX_SIGMAS * noise * sensor.rows_averaged**0.5):
        return None
    # A real sensor's errors are not white, so the other parts of the record show what chance gives.
    parts = np.array_split(np.arange(len(gradient)), PARTS)
    others = fitted_steps(fit, [(name, float(sensor.time_s[rows[gradient[rows].argmax()]])) for rows in parts])
    return step if step.gain > DECISIVE_RATIO**2 * np.median([each.gain for each in others]) else None


def step_behind_outliers(fit: Fit, name: str, outvoted: str) -> SensorStep | None:
    """A step that the robust fit took for a motion, by leaving out the rows of another sensor that contradict it."""
    kept = {sensor: each for sensor, each in fit.tuning.outlier_variances.items() if sensor not in (name, outvoted)}
    step = likeliest_step(replace(fit, tuning=replace(fit.tuning, outlier_variances=kept)), name)
    return step if step and step.left < _chi_squared(fit) + JUMP_SCORE else None
