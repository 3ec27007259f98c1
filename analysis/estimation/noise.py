"""Tuning every noise level to the data at once, and down-weighting outliers, from one pass of the smoother.

At the likeliest level, a noise's smoothed values have as much energy as they have degrees of freedom. Each level is
moved by the ratio of the two (MacKay, 1992), which takes far fewer passes than a search of the likelihood would.
"""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from analysis.estimation.fit import Fit, Tuning
from analysis.estimation.problem import Problem
from analysis.filtering.robust import robust_sigma
from analysis.models.parameters import NoiseLevel

DOWN_WEIGHTED_SIGMAS = 4.0
"""Past this a row's variance grows with the fourth power of its residual, so a wild row ends with no influence."""
OUTLIER_SIGMAS = 6.0
MAX_FALL, MAX_RISE = 8.0, 30.0
"""Of a sigma in one pass."""
FULL_PASSES = 5
MAX_OUTLIER_RISE = 1e3
"""Of a variance in one pass. A spike makes its neighbours look wild too, until it has lost its weight."""


def declared_levels(problem: Problem) -> dict[str, NoiseLevel]:
    return {**problem.motion.levels, **{name: drift.level for name, drift in problem.drifts.items()}}


def leave_one_out_sigmas(fit: Fit, sensor: str) -> Floats:
    """(n, m): each reading less what all the others predict, in sigmas of that difference. NaN where not used."""
    place, variance = fit.linearisation.sensors[sensor].place, fit.sensor_variance(sensor)
    information = np.where(np.isfinite(fit.variance[place]), fit.smoothed.information[place], np.nan)
    predicted = np.maximum(1 / information - fit.variance[place], 0.0)
    return np.asarray(fit.smoothed.score[place, 0] / information / np.sqrt(variance.ravel() + predicted)).reshape(
        variance.shape
    )


class NoiseTuner:
    """It remembers which way each level last moved, and takes longer strides while that stays the same."""

    def __init__(self) -> None:
        self._strides: dict[str, tuple[float, float]] = {}
        self._passes = 0

    def tuned(self, fit: Fit) -> tuple[Tuning, bool]:
        """The next tuning, and whether the present one is as good to within its own uncertainty."""
        levels, factors, outliers, is_settled = dict(fit.tuning.levels), {}, {}, True
        for name, declared in declared_levels(fit.problem).items():
            if name in fit.linearisation.noises and levels[name] and declared.minimum < declared.maximum:
                energy, freedom = _process_statistics(fit, name)
                if declared.expected:
                    energy, freedom = energy + 2 * (declared.expected / levels[name]) ** 2, freedom + 2
                else:
                    energy += 1  # a uniform prior on the sigma, so that it never falls out of sight
                levels[name], is_near = self._moved(name, levels[name], energy, freedom, declared)
                is_settled &= is_near

        # Two rows that contradict each other would take turns as the outlier, so the weights move ever more slowly.
        self._passes += 1
        pace = min(FULL_PASSES / self._passes, 1.0) ** 2
        for sensor in fit.problem.sensors:
            name, limits = sensor.name, NoiseLevel(1.0, sensor.min_noise_factor)
            factors[name] = np.array(fit.tuning.noise_factors.get(name, np.ones(sensor.noise.shape[1])))
            for k, (energy, freedom) in enumerate(zip(*_sensor_statistics(fit, name), strict=True)):
                factors[name][k], is_near = self._moved(f"{name}.{k}", factors[name][k], energy, freedom, limits)
                is_settled &= is_near
            before = fit.tuning.outlier_variances.get(name, np.zeros(len(sensor.time_s)))
            wanted = np.minimum(_outlier_variances(fit, name), MAX_OUTLIER_RISE * (1 + before))
            outliers[name] = (1 + before) ** (1 - pace) * (1 + wanted) ** pace - 1
            is_settled &= bool(np.sum(np.abs(1 / (1 + before) - 1 / (1 + outliers[name]))) < 1 + 0.002 * len(before))
            is_settled &= bool(np.all(wanted < MAX_OUTLIER_RISE * (1 + before)))
        return replace(fit.tuning, levels=levels, noise_factors=factors, outlier_variances=outliers), is_settled

    def _moved(self, name: str, level: float, energy: float, freedom: float, limits: NoiseLevel) -> tuple[float, bool]:
        if not freedom > 1e-6:
            return level, True
        step = float(np.log(max(energy, 1e-9) / freedom)) / 2
        last_step, stride = self._strides.get(name, (0.0, 1.0))
        # By the secant through this step and the last, as Aitken's method does.
        stride = float(np.clip(stride / max(1 - step / last_step, 0.3), 0.5, 6.0)) if last_step else 1.0
        self._strides[name] = (step, stride)
        factor = np.clip(np.exp(np.clip(stride * step, -9, 9)), 1 / MAX_FALL, MAX_RISE)
        moved = float(np.clip(level * factor, limits.minimum, limits.maximum))
        # The difference has a sigma of root 2 freedom, and an error of 3 % in a level is of no account.
        return moved, moved == level or abs(energy - freedom) < max(0.7 * np.sqrt(freedom), 0.06 * freedom, 0.5)


def _process_statistics(fit: Fit, name: str) -> tuple[float, float]:
    place, per_unit = fit.linearisation.noises[name]
    adjoint, variance = fit.smoothed.adjoint[:, place], fit.tuning.levels[name] ** 2
    energies = variance * np.einsum("nic,nic->c", adjoint, per_unit @ adjoint)
    freedom = variance * np.einsum("nij,nij->", per_unit, fit.smoothed.curvature[:, place, place])
    return float(energies[0]), float(max(freedom - energies[1:].sum(), 0.02 * freedom))


def _sensor_statistics(fit: Fit, name: str) -> tuple[Floats, Floats]:
    rows = fit.linearisation.sensors[name]
    own = rows.variance * fit.tuning.noise_factors.get(name, 1.0) ** 2
    own = np.where(np.isfinite(own), own, 0.0)
    squares = fit.smoothed.score[rows.place].reshape(*own.shape, -1) ** 2
    freedom = fit.smoothed.information[rows.place].reshape(own.shape) - squares[:, :, 1:].sum(axis=2)
    return np.sum(own * squares[:, :, 0], axis=0), np.sum(own * freedom, axis=0)


def _outlier_variances(fit: Fit, name: str) -> Floats:
    """Each row goes by its worst component, against the sensor's usual misfit if that is more than its noise."""
    sigmas, variance = leave_one_out_sigmas(fit, name), fit.sensor_variance(name)
    excess = np.nan_to_num(sigmas / np.maximum(robust_sigma(sigmas), 1.0)) / DOWN_WEIGHTED_SIGMAS
    place, worst = fit.linearisation.sensors[name].place, np.abs(excess).argmax(axis=1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        predicted = (1 / fit.smoothed.information[place] - fit.variance[place]).reshape(variance.shape) / variance
    extra = np.maximum(excess**4 - 1, 0.0) * (1 + np.clip(np.nan_to_num(predicted), 0.0, 1e12))
    return np.asarray(np.minimum(np.take_along_axis(extra, worst, 1)[:, 0], 1e12))
