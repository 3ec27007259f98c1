"""Passes with full covariances as a linear model, in which each counts along the directions that it measured."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from analysis.trend.random_effects import RandomEffectsFit, fit_random_effects

SHAPE_ITERATIONS = 15
SHAPE_FLOOR = 0.25
"""A few passes cannot show that an entry has no scatter, so each gets at least this share of the mean variance."""

UNMEASURED_RATIO = 30.0
"""A direction whose sigma is this many times a pass's smallest is no degree of freedom."""


@dataclass(frozen=True, eq=False)
class PassesFit:
    """A fit to each pass's components along `axes` (n, m, m), in which its errors and its scatter are independent.

    `design`, `residuals` and `sigmas` have those components as their second axis.
    An entry's scatter is `shape` times the fit's.
    """

    fit: RandomEffectsFit
    axes: Floats
    shape: Floats
    design: Floats
    residuals: Floats
    sigmas: Floats

    @property
    def deviance(self) -> float:
        return float(self.fit.deviances.min() + 2 * len(self.axes) * np.log(self.shape).sum())

    def chi_square_drop(self, entry: int) -> Floats:
        """How far chi-square would fall with a step in this entry before each pass but the first."""
        weighted = self.axes[:, :, entry] / (self.sigmas**2 + self.fit.scatters[self.fit.likeliest] ** 2)
        pull = np.cumsum(np.sum(weighted * self.residuals, axis=1))[:-1]
        absorbed = np.cumsum(np.einsum("nm,nmp->np", weighted, self.design), axis=0)[:-1]
        own = np.cumsum(np.sum(weighted * self.axes[:, :, entry], axis=1))[:-1]
        information = own - np.einsum("ki,ij,kj->k", absorbed, self.fit.covariances[self.fit.likeliest], absorbed)
        return np.asarray(pull**2 / np.maximum(information, 1e-12 * own))

    def common_variance(self, entry: int) -> float:
        """The variance of an entry's level if the passes' errors did not average down at all."""
        weights = 1 / (self.sigmas**2 + self.fit.scatter**2)
        if len(self.shape) == 1:
            return float(len(weights) / weights.sum())
        gains = self.design @ self.fit.covariances[self.fit.likeliest, entry] * np.sqrt(weights)
        return float(np.linalg.norm(gains, axis=1).sum() ** 2)


@dataclass(frozen=True, eq=False)
class Passes:
    """`values` (n, m) have their own `covariances`, and the errors `shared @ z`, with one standard normal z for all."""

    time_s: Floats
    values: Floats
    covariances: Floats
    shared: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice) -> "Passes":
        shared = self.shared[rows]
        return Passes(
            self.time_s[rows], self.values[rows], self.covariances[rows], shared[..., shared.any(axis=(0, 1))]
        )

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    def line(self, is_sloped: bool, at_s: float | None = None) -> Floats:
        """The design (n, m, p) for the levels at `at_s`, and any slopes, which are per whole span for conditioning."""
        level = np.tile(np.eye(self.size), (len(self), 1, 1))
        if not is_sloped:
            return level
        elapsed = (self.time_s - (self.time_s.mean() if at_s is None else at_s)) / np.ptp(self.time_s)
        return np.dstack([level, level * elapsed[:, None, None]])

    def step(self, cut: int) -> Floats:
        """The design for a step in each entry before the pass `cut`."""
        return np.asarray(np.eye(self.size) * (np.arange(len(self)) >= cut)[:, None, None])

    def fit(self, design: Floats) -> PassesFit:
        shared, design = self.shared.shape[2], np.dstack([design, self.shared])
        shape = self._scatter_shape(design) if self.size > 1 else np.ones(1)
        variances, vectors = np.linalg.eigh(self.covariances / np.outer(shape, shape))
        axes, sigmas = vectors.mT / shape, np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:]))
        design, values = axes @ design, (axes @ self.values[..., None])[..., 0]
        unmeasured = int(np.sum(sigmas > UNMEASURED_RATIO * sigmas[:, :1]))
        fit = fit_random_effects(design.reshape(values.size, -1), values.ravel(), sigmas.ravel(), shared, unmeasured)
        return PassesFit(fit, axes, shape, design, values - design @ fit.coefficients[fit.likeliest], sigmas)

    def _scatter_shape(self, design: Floats) -> Floats:
        """The entries' scatters in proportion to each other, by a fixed-point search for the likeliest."""
        floor = float(np.median(np.abs(np.linalg.eigvalsh(self.covariances)[:, 0])))
        values = self.values - np.median(self.values, axis=0)
        variances = np.full(self.size, floor + values.var())
        prior = np.diag(np.arange(design.shape[2])[::-1] < self.shared.shape[2])
        for _ in range(SHAPE_ITERATIONS):
            weights = np.linalg.inv(self.covariances + np.diag(variances + 1e-6 * floor))
            weighted = weights @ design
            information = np.tensordot(design, weighted, axes=([0, 1], [0, 1])) + prior
            residuals = values - design @ np.linalg.solve(information, np.einsum("nmp,nm->p", weighted, values))
            variances *= np.sum((weights @ residuals[..., None]) ** 2, axis=(0, 2)) / np.einsum("nii->i", weights)
        return np.asarray(np.sqrt(variances + SHAPE_FLOOR * (variances.mean() + floor)))
