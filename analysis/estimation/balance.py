"""The balance of angular momentum in the inertial frame, between windows of nodes.

It rests on the measured momentum and has no filter in it. So it checks the joint fit, and gives its torque budget.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.arrays import Floats, Indices, symmetric
from analysis.estimation.solution import Solution
from analysis.models.base import BodyState
from analysis.models.parameters import Values
from analysis.rotations import inverse, transform

WINDOWS, MIN_WINDOW_NODES = 200, 4
MAX_WINDOW_SHARE = 1 / 32


@dataclass(frozen=True, eq=False)
class MomentumBalance:
    """All in the fit's own unit of mass. A torque has a row for the middle of each step between nodes."""

    solution: Solution

    @cached_property
    def midway(self) -> tuple[Values, BodyState]:
        motion, time_s = self.solution.problem.motion, self.solution.problem.motion.timeline.time_s
        values, start = self.solution.estimate.at(slice(0, -1))
        half_s = np.where(self._is_broken[1:], 0.0, np.diff(time_s) / 2)
        body = motion.near(values, start, np.arange(len(half_s)), half_s)
        assert motion.inputs is not None
        return values, body.state(motion.inputs.at(time_s[:-1] + half_s, slice(None)))

    @cached_property
    def torques_Nm(self) -> dict[str, Floats]:
        """Each model's, in body axes."""
        return {torque.name: torque.torque_Nm(*self.midway).value for torque in self.solution.problem.motion.torques}

    @cached_property
    def windows(self) -> list[Indices]:
        """For each unbroken run of nodes, (windows, nodes in each)."""
        count = len(self._is_broken)
        size = max(count // WINDOWS, min(MIN_WINDOW_NODES, int(MAX_WINDOW_SHARE * count)), 1) * 2
        runs = np.split(np.arange(count), np.flatnonzero(self._is_broken)[1:])
        return [run[: len(run) // size * size].reshape(-1, size) for run in runs if len(run) >= 2 * size]

    @cached_property
    def time_s(self) -> Floats:
        """Midway between each two windows."""
        means = [self._time_s[nodes].mean(axis=1) for nodes in self.windows]
        return np.concatenate([np.empty(0), *((mean[1:] + mean[:-1]) / 2 for mean in means)])

    def mean_torque(self, torque_body: Floats) -> Floats:
        """From window to window and in the inertial frame, of torques (steps, 3, k) in body axes."""
        impulses = self.midway[1].body_to_frame @ torque_body * np.diff(self._time_s)[:, None, None]
        return self._rate_of(np.cumsum(np.concatenate([0 * impulses[:1], impulses]), axis=0))

    @cached_property
    def unexplained_Nm(self) -> Floats:
        modelled = sum(self.torques_Nm.values(), np.zeros((len(self._time_s) - 1, 3)))
        return self._rate_of(self._measured_momentum()) - self.mean_torque(modelled[:, :, None])[:, :, 0]

    def _measured_momentum(self) -> Floats:
        """The smoothed one, plus what the wheels or the gyro read beyond it."""
        solution, values, body = self.solution, self.solution.estimate.values, self.solution.estimate.trajectory
        has_wheels, inertia = "momentum" in body.vectors, symmetric(values["inertia"])
        in_body = (
            transform(inverse(body.attitude), body.vectors["momentum"])
            if has_wheels
            else body.vectors["rate"] @ inertia + values["stored_momentum"]
        )
        if sensor := solution.problem.sensor("wheels" if has_wheels else "gyro"):
            there, moving, nodes, _, is_near = solution.problem.state_at(
                solution.estimate, sensor.time_s - sensor.delay_s(values)
            )
            left = sensor.readings - sensor.model.predict(there, moving.state(sensor.surroundings)).value
            is_sound = is_near & (solution.fit.tuning.outlier_variances.get(sensor.name, np.zeros(len(nodes))) < 1)
            count = np.maximum(np.bincount(nodes[is_sound], minlength=len(in_body)), 1)
            extra = np.column_stack(
                [np.bincount(nodes[is_sound], axis[is_sound], len(in_body)) / count for axis in left.T]
            )
            in_body = in_body + (extra if has_wheels else extra @ inertia)
        return transform(body.attitude, in_body)

    @property
    def _time_s(self) -> Floats:
        return self.solution.problem.motion.timeline.time_s

    @cached_property
    def _is_broken(self) -> np.ndarray:
        """The nodes at which the momentum starts afresh or jumps."""
        motion = self.solution.problem.motion
        is_broken = motion.restarts(str(motion.kicked_state)).copy()
        is_broken[list(self.solution.fit.tuning.jumps.get(str(motion.kicked_state), ()))] = True
        return is_broken

    def _rate_of(self, momentum: Floats) -> Floats:
        rates = [np.empty((0, *momentum.shape[1:]))]
        for nodes in self.windows:
            rates.append(
                (np.diff(momentum[nodes].mean(axis=1), axis=0).T / np.diff(self._time_s[nodes].mean(axis=1))).T
            )
        return np.concatenate(rates)
