"""The smoothed residual dipole against time, with its steps, in true A m2."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from analysis.estimation.selection import jump_chances, jump_sizes
from analysis.estimation.sensor_steps import SensorStep, explanation_of
from analysis.estimation.solution import Solution
from analysis.estimation.spacecraft import MassScale
from analysis.models.regressors import Regression, with_terms
from analysis.results import Jump, Parameter
from analysis.verdict_rules import MAX_RATE_JUMPS, SIGNIFICANT_SIGMAS

DIPOLE = "dipole.constant"


@dataclass(frozen=True, eq=False, kw_only=True)
class DipoleHistory:
    """`base_A_m2` is the dipole at each node with every kept regressor at zero, and `sigma_A_m2` is that of the whole.

    `factor` takes the fit's own dipoles and torques to true ones, and has a relative sigma of `factor_sigma`.
    `sensor_steps` are what explains the fit's other jumps, which are not among `steps`.
    """

    solution: Solution
    scale: MassScale
    terms: Regression
    factor: float
    factor_sigma: float
    base_A_m2: Floats
    sigma_A_m2: Floats
    coefficients: Mapping[str, Floats]
    steps: tuple[Jump, ...]
    sensor_steps: tuple[SensorStep, ...]

    @classmethod
    def of(cls, solution: Solution, scale: MassScale, terms: Regression, kept: list[str]) -> "DipoleHistory":
        problem, fit, time_s = solution.problem, solution.fit, solution.problem.motion.timeline.time_s
        found, covariance = solution.published(lambda values: {"factor": np.array(scale.factor(values))})
        factor, factor_sigma = float(found["factor"]), float(np.sqrt(covariance[0, 0]) / found["factor"])
        base, coefficients = terms.published(solution.estimate.at(slice(None))[0], kept)
        logged = {name: solution.logged_at_nodes(name) for name in kept}

        own, by_z = solution.spread(DIPOLE, slice(None))
        by_z = by_z.copy()
        weights = {terms.coefficients[name]: logged[name] - terms.means[name] for name in kept}
        for name, weight in {DIPOLE: np.ones(1), **weights}.items():
            by_z[:, :, problem.places[name]] += weight[:, None, None] * problem.parameters[name].root
        variance = fit.inflation(DIPOLE) ** 2 * (
            np.abs(np.einsum("nii->ni", own)) + np.sum((by_z @ solution.root) ** 2, axis=2)
        )
        if not fit.tuning.levels[DIPOLE]:  # a walk that the data allow and do not show strays this far from its mean
            variance = variance + fit.tuning.unseen_levels.get(DIPOLE, 0.0) ** 2 * np.ptp(time_s) / 6

        steps, sensor_steps, chances = [], [], jump_chances(fit, DIPOLE)
        for (node, chance), size, spread in zip(
            chances.items(), *(jump_sizes(fit, DIPOLE) if chances else ((), ())), strict=True
        ):
            # A step's time is known only to some seconds. The best estimate there is part of the way up.
            taken = np.cumsum(chance)
            base = base + np.outer(taken - (np.arange(len(taken)) >= node), size)
            variance = variance + np.outer(np.abs(taken * (1 - taken)), size**2)
            if fault := explanation_of(fit, DIPOLE, node):
                sensor_steps.append(fault)
                continue
            sigma = np.hypot(np.sqrt(np.abs(np.diag(spread))), factor_sigma * size)
            time_sigma_s = float(
                np.sqrt(chance @ (time_s - time_s[node]) ** 2 + problem.motion.timeline.step_s**2 / 12)
            )
            steps.append(
                Jump(
                    time_s=float(time_s[node]),
                    time_sigma_s=time_sigma_s,
                    change=Parameter(factor * size, factor * sigma, "A m2"),
                )
            )
        # A true impulse does the dipole no harm, so a tachometer's step must fit clearly better than that.
        for node in fit.tuning.jumps.get("momentum", ())[:MAX_RATE_JUMPS]:
            sensor_steps += filter(None, [explanation_of(fit, "momentum", node, -(SIGNIFICANT_SIGMAS**2))])
        return cls(
            solution=solution,
            scale=scale,
            terms=terms,
            factor=factor,
            factor_sigma=factor_sigma,
            base_A_m2=factor * base,
            sigma_A_m2=factor * np.sqrt(variance + (factor_sigma * with_terms(base, coefficients, logged)) ** 2),
            coefficients={name: factor * value for name, value in coefficients.items()},
            steps=tuple(steps),
            sensor_steps=tuple(sensor_steps),
        )

    @property
    def walk_A_m2_per_sqrt_s(self) -> float:
        return self.factor * self.solution.fit.tuning.levels[DIPOLE]

    @property
    def last_step_node(self) -> int:
        return max(self.solution.fit.tuning.jumps.get(DIPOLE, ()), default=0)

    def at(self, time_s: Floats, regressors: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The whole dipole and its sigma at these rows. They are NaN in gaps, and where an input is not known."""
        motion = self.solution.problem.motion
        nodes, _, is_near = motion.timeline.nearest(time_s)
        is_known = (is_near & ~(motion.restarts(str(motion.kicked_state)) & ~motion.timeline.is_start)[nodes])[:, None]
        dipole_A_m2 = with_terms(self.base_A_m2[nodes], self.coefficients, regressors)
        return np.where(is_known, dipole_A_m2, np.nan), np.where(is_known, self.sigma_A_m2[nodes], np.nan)
