"""The rate as a spacecraft could estimate it: forward only, from its gyro and its stars. In pixels an exposure.

Each axis has a rate, an unforeseen acceleration and the gyro's bias. A star shows only the rate's square, so one
Kalman filter would push the wrong way once the rate had crossed zero unnoticed. Here there is one for each sign.
"""

import math

import numpy as np

from analysis.arrays import Floats, compiled
from analysis.filtering.kalman import integrated_noise, predict, scalar_update

NODES = np.linspace(-5, 5, 200)
"""The points, in sigmas, at which each filter's rate is weighed against a star."""

OUTLIER_CHANCE = 1e-3


class ForwardRateFilter:
    """`jerk_density` is that of the white noise which drives the unforeseen acceleration."""

    def __init__(self, gyro_noise: Floats, bias_sigma: float, jerk_density: float) -> None:
        self._gyro_variance, self._jerk_density = gyro_noise**2, jerk_density
        self._state, self._chance = np.zeros((3, 2, 3)), np.full((3, 2), 0.5)
        self._covariance = np.tile(np.diag([bias_sigma**2, 1e3 * jerk_density, bias_sigma**2]), (3, 2, 1, 1))

    def advance(self, step_s: float, commanded: Floats, gyro: Floats) -> None:
        """`commanded` is the acceleration that the wheels gave over the step; `gyro` is less the scan."""
        given = (step_s, self._jerk_density, commanded, gyro, self._gyro_variance)
        _advance(self._state, self._covariance, self._chance, *given)

    def see(self, axis: int, square: float, sigma: float, age_s: float, commanded: float) -> None:
        """Update with a star's squared streak, from the middle of an exposure `age_s` ago."""
        state, covariance, back = self._state[axis], self._covariance[axis], np.array([1.0, -age_s, 0.0])
        spread = covariance @ back / np.sqrt(covariance @ back @ back)[:, None]
        nodes = state[:, None] + NODES[:, None] * spread[:, None]
        rate = nodes @ back - age_s * commanded
        fits = np.exp(-(((square - rate**2) / sigma) ** 2) / 2) + OUTLIER_CHANCE
        weight = self._chance[axis, :, None] * np.exp(-(NODES**2) / 2) * fits
        unseen = covariance - spread[:, :, None] * spread[:, None]
        for side, is_own in enumerate((rate < 0, rate >= 0)):
            own = weight * (is_own + 1e-12)
            self._chance[axis, side], own = own.sum() / weight.sum(), own / own.sum()
            state[side] = np.tensordot(own, nodes, 2)
            off = nodes - state[side]
            covariance[side] = np.tensordot(own.sum(axis=1), unseen, 1) + np.einsum("fn,fni,fnj->ij", own, off, off)

    @property
    def mean(self) -> Floats:
        """(3, 3): by axis, the rate, the acceleration and the bias."""
        return np.asarray(np.einsum("af,afs->as", self._chance, self._state))


@compiled
def _advance(
    state: Floats,
    covariance: Floats,
    chance: Floats,
    step_s: float,
    jerk: float,
    commanded: Floats,
    gyro: Floats,
    variance: Floats,
) -> None:
    transition, noise, scratch, work = np.eye(3), np.zeros((3, 3)), np.zeros((3, 3)), np.zeros(3)
    integrated_noise(2, step_s, transition, noise)
    noise *= jerk
    seen = np.array([1.0, 0.0, 1.0])
    for axis in range(3):
        for side in range(2):
            own = state[axis, side]
            own[0] += step_s * (own[1] + commanded[axis])
            predict(covariance[axis, side], transition, noise, scratch)
            innovation = gyro[axis] - own[0] - own[2]
            total = scalar_update(own, covariance[axis, side], seen, innovation, variance[axis], work)
            chance[axis, side] *= math.exp(-min(innovation**2 / total, 100.0) / 2) / math.sqrt(total)
        chance[axis] /= chance[axis].sum()
