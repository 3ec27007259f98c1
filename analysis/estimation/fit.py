"""One pass of the smoother over a linearised problem, under one choice of noise levels and priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from analysis.arrays import Floats, length
from analysis.estimation.linear import Filtered, Smoothed, innovations, run_filter, run_smoother
from analysis.estimation.problem import Estimate, Linearisation, Problem

BLOCKS = 12
PROBES = 7
"""Random mixes of the constants' errors, which show closely enough how much of the noise the constants absorb."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """What the data have chosen so far. Whatever is not named is as the problem declares it.

    levels: of each process noise.
    noise_factors: (m,), on each sensor's sigmas. outlier_variances: (n,), added to each row's, over that variance.
    prior_factors: on each parameter's prior sigma.
    jumps: for each state, the nodes just before which it may jump.
    unseen_levels: of the drifts that were dropped as not significant, as they were last tuned.
    """

    levels: Mapping[str, float] = field(default_factory=dict)
    noise_factors: Mapping[str, Floats] = field(default_factory=dict)
    outlier_variances: Mapping[str, Floats] = field(default_factory=dict)
    prior_factors: Mapping[str, float] = field(default_factory=dict)
    jumps: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    unseen_levels: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fit:
    """The linear solution about `estimate`. Each part is worked out when it is first asked for."""

    problem: Problem
    estimate: Estimate
    linearisation: Linearisation
    tuning: Tuning

    def sensor_variance(self, name: str) -> Floats:
        """(n, m), as if no row were an outlier."""
        rows = self.linearisation.sensors[name]
        return np.asarray(rows.variance * self.tuning.noise_factors.get(name, 1.0) ** 2 + rows.offset_variance)

    def jump_sigma(self, state: str) -> float:
        """Wide enough for any jump. Zero for a state that never jumps."""
        if state in self.problem.drifts:
            return self.problem.drifts[state].step_sigma
        return self.problem.motion.wide_sigmas[state] if state == self.problem.motion.kicked_state else 0.0

    @cached_property
    def variance(self) -> Floats:
        extra = self.tuning.outlier_variances
        return np.concatenate(
            [(self.sensor_variance(n).T * (1 + extra.get(n, 0.0))).T.ravel() for n in self.linearisation.sensors]
        )

    def process_noise(self) -> Floats:
        diagonal = self.linearisation.restart_variance.copy()
        for state, nodes in self.tuning.jumps.items():
            diagonal[list(nodes), self.linearisation.states[state]] += self.jump_sigma(state) ** 2
        covariance = np.zeros(self.linearisation.system.transition.shape)
        np.einsum("nii->ni", covariance)[:] = diagonal
        for name, (place, per_unit) in self.linearisation.noises.items():
            if level := self.tuning.levels.get(name, 1.0):
                covariance[:, place, place] += level**2 * per_unit
        return covariance

    @cached_property
    def filtered(self) -> Filtered:
        return run_filter(self.linearisation.system, self.process_noise(), self.variance)

    @cached_property
    def products(self) -> Floats:
        """Of the innovations' columns. Past its first row and column, this is what the data say of the constants."""
        return np.asarray(self._block_products.sum(axis=0))

    @cached_property
    def z(self) -> Floats:
        return self.problem.z_of(self.estimate.values)

    def posterior(self, prior_factors: Mapping[str, float]) -> tuple[Floats, Floats]:
        """The change in z, and a root of its covariance that includes what the considered parameters do to it."""
        precision, solved = self.precision(prior_factors), ~self.problem.is_considered
        information = (self.products[1:, 1:] + np.diag(precision))[solved]
        change, root = np.zeros(len(solved)), np.diag(precision**-0.5)
        size = np.sqrt(np.diag(information[:, solved]))
        strengths, axes = np.linalg.eigh(information[:, solved] / np.outer(size, size))
        own = axes / np.sqrt(np.maximum(strengths, 1e-14)) / size[:, None]
        change[solved] = -own @ (own.T @ (self.products[1:, 0] + precision * self.z)[solved])
        root[np.ix_(solved, ~solved)] = own @ (own.T @ information[:, ~solved]) * -(precision[~solved] ** -0.5)
        root[np.ix_(solved, solved)] = own
        return change, root

    @cached_property
    def change(self) -> Floats:
        return self._posterior[0]

    @cached_property
    def change_sigmas(self) -> Floats:
        return self.change / np.maximum(length(self.root), 1e-300)

    @cached_property
    def root(self) -> Floats:
        """Of the covariance of z, without the considered parameters' part."""
        return self._posterior[1][:, ~self.problem.is_considered]

    @cached_property
    def innovation(self) -> Floats:
        """In sigmas, with the constants at their new values."""
        system = self.linearisation.system
        in_time = next(innovations(system, self.filtered, np.r_[1.0, self.change][:, None]))
        return np.asarray(in_time[np.argsort(system.order), 0])

    @cached_property
    def cost(self) -> float:
        """-2 log likelihood, with the states and the constants integrated out."""
        precision, solved = self.precision(self.tuning.prior_factors), ~self.problem.is_considered
        variance = self.filtered.variance
        misfit = self.innovation @ self.innovation + precision @ (self.z + self.change) ** 2
        volume = np.log(precision[solved]).sum() + 2 * np.linalg.slogdet(self.root[solved])[1]
        return float(np.nan_to_num(misfit + np.log(variance[variance < np.inf]).sum() - volume, nan=np.inf))

    @cached_property
    def smoothed(self) -> Smoothed:
        """Its first column is the estimate's change. The squares of the others sum to the constants' share."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.root.shape[1], PROBES))
        mixes = np.vstack([np.eye(1, 1 + PROBES), np.column_stack([self.change, self.root @ signs / PROBES**0.5])])
        return run_smoother(self.linearisation.system, self.filtered, mixes)

    def with_priors(self, prior_factors: Mapping[str, float]) -> "Fit":
        """The filter's pass does not depend on the priors, so it is kept."""
        other = replace(self, tuning=replace(self.tuning, prior_factors=prior_factors))
        vars(other).update({name: getattr(self, name) for name in ("variance", "filtered", "_block_products", "z")})
        return other

    def inflation(self, name: str) -> float:
        """On a parameter's sigmas: how much more the record's parts disagree about it than noise explains."""
        scatter, expected = (part[:, self.problem.places[name]] for part in self._disagreement)
        total = expected.sum(axis=0)
        if not (is_seen := total > 0.05).any():
            return 1.0
        freedom = total[is_seen] ** 2 / np.sum(expected[:, is_seen] ** 2, axis=0)
        ratio = freedom @ (scatter.sum(axis=0)[is_seen] / total[is_seen]) / freedom.sum()
        is_real = ratio - 1 > 2 * np.sqrt(2 / (freedom.mean() * is_seen.sum() ** 0.5))
        return float(np.sqrt(1 + is_real * (ratio - 1) * min(total.max(), 1.0)))

    @cached_property
    def _disagreement(self) -> tuple[Floats, Floats]:
        """(blocks, p): the square of how far each part of the record pulls each constant, and what noise would give.

        Both are shares of that constant's variance.
        """
        scatter, expected = [], []
        for products in self._block_products:
            information = self.root.T @ products[1:, 1:] @ self.root
            scatter.append((self.root @ (self.root.T @ products[1:] @ np.r_[1.0, self.change])) ** 2)
            expected.append(np.sum(self.root @ (information - information @ information) * self.root, axis=1))
        variance = np.maximum(np.sum(self.root**2, axis=1), 1e-300)
        return np.array(scatter) / variance, np.maximum(expected, 0.0) / variance

    @cached_property
    def _block_products(self) -> Floats:
        blocks = innovations(self.linearisation.system, self.filtered, np.eye(1 + len(self.z)), BLOCKS)
        return np.array([rows.T @ rows for rows in blocks])

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        return self.posterior(self.tuning.prior_factors)

    def precision(self, prior_factors: Mapping[str, float]) -> Floats:
        precision = np.ones(len(self.z))
        for name in prior_factors.keys() & self.problem.places.keys():
            precision[self.problem.places[name]] = prior_factors[name] ** -2
        return precision
