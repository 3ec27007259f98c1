"""A finished fit: the smoothed motion, and any function of the parameters, each with its covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, Mask, covariance_root, length, rms, symmetric
from analysis.estimation.fit import Fit
from analysis.estimation.linear import Smoothed, covariance_of_sum, run_smoother
from analysis.estimation.noise import OUTLIER_SIGMAS, leave_one_out_sigmas
from analysis.estimation.problem import Estimate, Problem
from analysis.estimation.selection import significance
from analysis.estimation.smoother import improved
from analysis.filtering.innovations import inflation_for
from analysis.models.parameters import Values
from analysis.results import Parameter
from analysis.rotations import inverse
from analysis.verdict_rules import SIGNIFICANT_SIGMAS, swing_rows

OBSERVABLE_SHARE = 0.5
MAX_ALIGNMENT_SIGMA_RAD = np.radians(0.5)
STEADY_SLIP_SIGMAS = 10.0
LIFTED_PRIOR = 100.0
ROWS_AT_ONCE = 20_000
AT_THE_END = ("gyro.bias",)
"""A bias that walks is sent up as it was last. Any other drifting parameter is its mean since its last jump."""


class Innovations(NamedTuple):
    """One sensor's innovations in sigmas, (n, m) with NaN where it had no reading, and the rows that are outliers."""

    time_s: Floats
    sigmas: Floats
    gated: Mask


class MotionAt(NamedTuple):
    """At some times: body-to-frame matrices and rates, with their covariances in body axes. NaN outside the arcs."""

    attitude: Floats
    attitude_covariance: Floats
    rate_rad_s: Floats
    rate_covariance: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    converged: bool

    @property
    def problem(self) -> Problem:
        return self.fit.problem

    @cached_property
    def estimate(self) -> Estimate:
        return improved(self.fit)

    def is_significant(self, *names: str, sigmas: float = SIGNIFICANT_SIGMAS) -> bool:
        """Whether the data show these parameters, together, to differ from their priors' means."""
        names = tuple(name for name in names if name in self.problem.parameters)
        return bool(names) and significance(self.fit, *names) > sigmas

    def largest_sigma(self, name: str) -> float:
        """Of a parameter's constant part, over its entries."""
        spec = self.problem.parameters[name]
        return float(length(spec.root @ self.root[self.problem.places[name]]).max() * self.fit.inflation(name))

    def is_observable(self, name: str) -> bool:
        """Whether the data say clearly more of this parameter than its prior did."""
        spec, root = self.problem.parameters[name], self.fit.root[self.problem.places[name]]
        own_sigma, prior_sigma = length(spec.root @ root), length(spec.root)
        return bool(spec.root.size and not spec.considered and np.any(own_sigma < OBSERVABLE_SHARE * prior_sigma))

    @cached_property
    def magnetometer_misalignment(self) -> tuple[Parameter | None, Floats | None]:
        """The rotation vector and its covariance, if it was estimated and is known well enough to be of use."""
        name = "magnetometer.misalignment"
        if name not in self.problem.parameters or not self.problem.parameters[name].root.size:
            return None, None
        values, covariance = self.published(lambda values: {name: values[name]})
        sigma = np.sqrt(np.diag(covariance))
        return (
            (Parameter(values[name], sigma, "rad"), covariance)
            if sigma.max() < MAX_ALIGNMENT_SIGMA_RAD
            else (None, None)
        )

    @cached_property
    def unexplained_share(self) -> float:
        """The torque that is not in the model, RMS and as a share of that which changes the body's rate."""
        fit, state, body = self.fit, str(self.problem.motion.kicked_state), self.estimate.trajectory
        place, per_unit = fit.linearisation.noises["torque"]
        noise = fit.tuning.levels["torque"] ** 2 * (per_unit @ fit.smoothed.adjoint[:, place, :1])[:, -3:, 0]
        inertia, is_step = symmetric(self.estimate.values["inertia"]), ~self.problem.motion.restarts(state)[1:]
        impulse = (noise if state == "momentum" else noise @ inertia)[1:][is_step]
        return (
            rms(impulse) / max(rms(np.diff(body.vectors["rate"], axis=0)[is_step] @ inertia), 1e-300)
            if is_step.any()
            else 0.0
        )

    @cached_property
    def slips_steadily(self) -> bool:
        """Whether the attitude's process noise adds up over some long window as no white noise would.

        A false solution does that, since it must wind about the field to follow the readings.
        """
        if not (level := self.fit.tuning.levels["attitude"]):
            return False
        place, per_unit = self.fit.linearisation.noises["attitude"]
        steps = level * (per_unit @ self.fit.smoothed.adjoint[:, place, :1])[:, :3, 0]
        sums, variances = np.cumsum(steps, axis=0), np.cumsum(per_unit[:, :1, 0], axis=0)
        return any(
            np.any(np.abs(sums[k:] - sums[:-k]) > STEADY_SLIP_SIGMAS * np.sqrt(variances[k:] - variances[:-k]))
            for k in 2 ** np.arange(4, int(np.log2(len(steps))) + 1) - 1
        )

    def logged_at_nodes(self, name: str) -> Floats:
        """A regressor's mean over the step from each node."""
        assert self.problem.motion.inputs is not None
        return np.append(means := self.problem.motion.inputs.means[name], means[-1])

    @cached_property
    def innovations(self) -> dict[str, Innovations]:
        found = {}
        for sensor in self.problem.sensors:
            place, apart = (
                self.fit.linearisation.sensors[sensor.name].place,
                leave_one_out_sigmas(self.fit, sensor.name),
            )
            is_outlier = np.nan_to_num(np.abs(apart)).max(axis=1) > OUTLIER_SIGMAS
            sigmas = np.where(is_outlier[:, None], apart, self.fit.innovation[place].reshape(apart.shape) + 0 * apart)
            rows = np.isfinite(sigmas).any(axis=1)
            found[sensor.name] = Innovations(sensor.time_s[rows], sigmas[rows], is_outlier[rows])
        return found

    @cached_property
    def state_inflation(self) -> float:
        """On the motion's sigmas, for a slow misfit. A rate sensor's innovations only show how smooth the motion is."""
        kept = [
            each.sigmas[~each.gated]
            for name, each in self.innovations.items()
            if not name.startswith(("gyro", "wheels"))
        ]
        return inflation_for([np.ones((1, 1)), *(s if np.isfinite(s).all() else s[np.isfinite(s), None] for s in kept)])

    @cached_property
    def aliased_covariance_rad2(self) -> Floats:
        """In body axes: jitter near the sample rate, which the smoother takes for the attitude sensor's noise.

        It shows as residuals that swing back. A gyro would follow it, and has a verdict rule of its own.
        """
        tracker = self.problem.sensor("attitude_sensor")
        if tracker is None or self.problem.sensor("gyro"):
            return np.zeros((3, 3))
        found, axes = self.innovations[tracker.name], np.asarray(tracker.axes)
        is_aliased = swing_rows(np.nan_to_num(found.sigmas[~found.gated])) is not None
        return np.asarray(is_aliased * axes.T * np.median(self.fit.sensor_variance(tracker.name), axis=0) @ axes)

    def published(
        self, values_of: Callable[[Values], Mapping[str, Floats]], *, without_priors: Sequence[str] = ()
    ) -> tuple[dict[str, Floats], Floats]:
        """Named functions of the parameters, and the covariance of all their entries in order."""
        fit, factors = self.fit, {**self.fit.tuning.prior_factors, **dict.fromkeys(without_priors, LIFTED_PRIOR)}
        change, root = fit.posterior(factors)
        centre, spreads, extra = self.problem.values_of(fit.z + change), {}, 3 * len(self._summaries)
        for name, spec in self.problem.parameters.items():
            spreads[name] = np.pad(spec.root @ root[self.problem.places[name]], ((0, 0), (0, extra)))
        for k, (name, (mixes, own_root)) in enumerate(self._summaries.items()):
            centre[name] = centre[name] + mixes @ np.r_[1.0, change]
            spreads[name][:, : len(root)] += mixes[:, 1:] @ root
            spreads[name][:, len(root) + 3 * k :][:, : len(own_root)] = own_root
        is_fitted = np.r_[~self.problem.is_considered, np.ones(extra, bool)]
        spreads = {name: each * np.where(is_fitted, fit.inflation(name), 1.0) for name, each in spreads.items()}

        def flat(values: Values) -> Floats:
            return np.concatenate([np.empty(0), *(np.ravel(each) for each in values_of(values).values())])

        nominal, step = flat(centre), 1e-3
        moved = [flat({n: centre[n] + step * spreads[n][:, k] for n in centre}) for k in range(len(is_fitted))]
        columns = (np.array(moved) - nominal) / step
        return dict(values_of(centre)), columns.T @ columns

    def spread(self, state: str, nodes: Indices | slice) -> tuple[Floats, Floats]:
        """A state's covariance at these nodes given the constants, and its (n, size, p) Jacobian in them."""
        place = self.fit.linearisation.states[state]
        return self._smoothed.covariance[nodes, place, place], self._smoothed.state[nodes, place, 1:]

    @cached_property
    def root(self) -> Floats:
        """Of the covariance of z, with the considered parameters."""
        return self.fit.posterior(self.fit.tuning.prior_factors)[1]

    def motion_at(self, time_s: Floats) -> MotionAt:
        found = MotionAt(*(np.empty((len(time_s), *shape)) for shape in ((3, 3), (3, 3), (3,), (3, 3))))
        for first in range(0, len(time_s), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            for whole, part in zip(found, self._motion_at(time_s[rows]), strict=True):
                whole[rows] = part
        return found

    def _motion_at(self, time_s: Floats) -> MotionAt:
        _, body, nodes, offset_s, is_near = self.problem.state_at(self.estimate, time_s)
        between = self.problem.motion.offset_variances(nodes, offset_s)
        covariances = {
            state: covariance[nodes] + np.multiply.outer(between.get(state, 0 * offset_s), np.eye(3))
            for state, covariance in self._motion_covariances.items()
        }
        in_body = inverse(body.attitude) @ covariances["attitude"] @ body.attitude
        aliased, step_s = self.aliased_covariance_rad2, self.problem.motion.timeline.step_s
        rate_covariance = covariances["rate"] + aliased * (np.pi / step_s) ** 2
        parts = (body.attitude, in_body + aliased, body.vectors["rate"], rate_covariance)
        return MotionAt(*(np.where(is_near, part.T, np.nan).T for part in parts))

    def motion_at_rows(self, time_s: Floats) -> MotionAt:
        """At the instants at which the main sensor's rows with these times were read."""
        if (jitter := self.problem.sensors[0].jitter) is None:
            return self.motion_at(time_s)
        nodes = self.problem.motion.timeline.nearest(time_s)[0]
        found = self.motion_at(time_s + self.estimate.trajectory.vectors[jitter.name][nodes, 0])
        along = found.rate_rad_s[:, :, None] * found.rate_rad_s[:, None] * self.spread(jitter.name, nodes)[0]
        return found._replace(attitude_covariance=found.attitude_covariance + along)

    def logged_noise(self, sensor: str) -> float:
        """Its RMS sigma as tuned, for one row as it was logged."""
        found = self.problem.sensor(sensor)
        return self.noise(sensor) * float(np.sqrt(found.rows_averaged if found else 1.0))

    def noise(self, sensor: str) -> float:
        """Its RMS sigma as tuned, for one row of the record."""
        variance = self.fit.linearisation.sensors[sensor].variance * self.fit.tuning.noise_factors.get(sensor, 1.0) ** 2
        return rms(np.sqrt(variance[np.isfinite(variance)])) if np.isfinite(variance).any() else np.nan

    @cached_property
    def _motion_covariances(self) -> dict[str, Floats]:
        """Of the attitude and the rate at each node, with all that the constants add."""
        covariances, is_considered = {}, self.problem.is_considered
        for state in ("attitude", "rate"):
            own, by_constants = self.spread(state, slice(None))
            fitted, considered = by_constants @ self.root[:, ~is_considered], by_constants @ self.root[:, is_considered]
            covariances[state] = self.state_inflation**2 * (own + fitted @ fitted.mT) + considered @ considered.mT
        return covariances

    @cached_property
    def _smoothed(self) -> Smoothed:
        columns = np.eye(1 + len(self.fit.z))
        return run_smoother(self.fit.linearisation.system, self.fit.filtered, columns, with_covariance=True)

    @cached_property
    def _summaries(self) -> dict[str, tuple[Floats, Floats]]:
        """For each drifting parameter that is reported: its drift for each column, and a root of its own covariance."""
        fit, found, states = self.fit, {}, self.fit.linearisation.states
        for name in (n for n in states if n in self.problem.drifts and len(self.problem.parameters[n].mean) == 3):
            if not self.problem.parameters[name].root.size or self.problem.parameters[name].considered:
                continue
            place, nodes = states[name], len(fit.estimate.trajectory.attitude)
            first = nodes - 1 if name in AT_THE_END else max(fit.tuning.jumps.get(name, ()), default=0)
            mixes = self._smoothed.state[first:, place].mean(axis=0)
            mixes[:, 0] += fit.estimate.trajectory.vectors[name][first:].mean(axis=0)
            covariance = self._smoothed.covariance[-1, place, place]
            if first < nodes - 1 and fit.tuning.levels[name]:
                weights = np.zeros((nodes, 3, self._smoothed.state.shape[1]))
                weights[first:, :, place] = np.eye(3) / (nodes - 1 - first)
                covariance = covariance_of_sum(fit.linearisation.system, fit.process_noise(), fit.variance, weights)
            found[name] = mixes, covariance_root(covariance)
        for name in (fit.tuning.unseen_levels.keys() - states.keys()) & set(AT_THE_END):
            # A walk that the data allow and do not show ends this far from its mean.
            sigma = fit.tuning.unseen_levels[name] * np.sqrt(np.ptp(self.problem.motion.timeline.time_s) / 3)
            found[name] = np.zeros((3, 1 + len(fit.z))), sigma * np.eye(3)
        return found
