"""The square-root unscented Kalman filter on the rigid body, for many hypotheses at once.

All sigma points of all hypotheses are rows of one `BodyState`. They follow the scaled transform with alpha^2 = 3 / n,
beta = 2 and kappa = 0. Taken about the central point every weight is positive, so the root is never downdated.
Its use with no gyro follows Int. J. of Engineering and Technology Innovation 4(1), 2014, pages 1 to 17.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, length
from analysis.estimation.motion import MAX_SUBSTEPS, Dynamics, Trajectory
from analysis.models.base import BodyState, SensorModel, Surroundings
from analysis.models.parameters import ParameterSpec, Values
from analysis.rotations import rotated, rotation_vectors

SPREAD = 3**0.5
GATE_SIGMAS = 4.0
"""A larger innovation has its variance raised until it is this large, so a spike does little and none locks out."""
MAX_SUBSTEP_RAD = 0.6
"""Of one Runge-Kutta step, which then errs by far less than any sensor of a direction does."""


class Belief(NamedTuple):
    """One row for each hypothesis.

    state: a rotation about the body's axes, which is always zero; the rate; and the z of each solved parameter.
    root: upper triangular, with `covariance = root.T @ root`.
    cost: -2 log likelihood so far, and NaN once the filter has diverged. misfit: its part that is squared innovations.
    """

    attitude: Floats
    state: Floats
    root: Floats
    cost: Floats
    misfit: Floats

    @classmethod
    def of(cls, attitude: Floats, state: Floats, root: Floats) -> "Belief":
        """From any root of the covariance."""
        return cls(attitude, state, _triangular(root), np.zeros(len(state)), np.zeros(len(state)))

    @property
    def sigma(self) -> Floats:
        return length(self.root.mT)

    def take(self, rows: Indices | slice) -> "Belief":
        return Belief(*(part[rows] for part in self))

    @classmethod
    def joined(cls, beliefs: Iterable["Belief"]) -> "Belief":
        return cls(*map(np.concatenate, zip(*beliefs, strict=True)))

    def moved(self, change: Floats) -> "Belief":
        state = self.state + change
        state[:, :3] = 0.0
        return self._replace(attitude=rotated(self.attitude, change[:, :3]), state=state)


class Reading(NamedTuple):
    """One row of one sensor, `offset_s` after the filter's time. `noise` may have a row for each hypothesis."""

    model: SensorModel
    value: Floats
    noise: Floats
    surroundings: Surroundings
    offset_s: float = 0.0


@dataclass(frozen=True, eq=False)
class UnscentedFilter:
    """The parameters in `solved` are states, in units of their priors. All others keep their `values`."""

    dynamics: Dynamics
    values: Values
    solved: tuple[ParameterSpec, ...]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each solved parameter in the state."""
        ends = np.cumsum([6, *(spec.root.shape[1] for spec in self.solved)]).tolist()
        return {spec.name: slice(*ends[k : k + 2]) for k, spec in enumerate(self.solved)}

    def values_of(self, state: Floats) -> Values:
        own = {spec.name: spec.mean + state[..., self.places[spec.name]] @ spec.root.T for spec in self.solved}
        return {**self.values, **own}

    def predicted(self, belief: Belief, start: int, end: int, noise: Floats) -> tuple[Belief, Floats]:
        """From one node to the next or the last; and the covariance between the states before and after.

        `noise` is one sigma of what the step adds to each state.
        """
        (count, size), (attitude, points) = belief.state.shape, _sigma_points(belief)
        values, time_s, step = self.values_of(points), self.dynamics.timeline.time_s, min(start, end)
        body, step_s = Trajectory(attitude, {"rate": points[:, 3:6]}), time_s[end, None] - time_s[start]
        rotation_rad = np.sort(length(belief.state[:, 3:6]))[count // 2] * abs(step_s[0])
        substeps = 1 + int(np.fmin(rotation_rad / MAX_SUBSTEP_RAD, MAX_SUBSTEPS))
        for k in range(substeps):
            at_s = time_s[start] + k * step_s / substeps
            body = self.dynamics.runge_kutta(values, body, at_s, step_s / substeps, slice(step, step + 1))[0]
        centre = body.attitude[:: 2 * size + 1]
        points[:, :3] = rotation_vectors(np.repeat(centre, 2 * size + 1, axis=0), body.attitude)
        points[:, 3:6] = body.vectors["rate"]
        points = points.reshape(count, -1, size)
        shift, rows = _moments(points - points[:, :1])
        root = _triangular(np.concatenate([rows, np.broadcast_to(noise, shift.shape)[:, None] * np.eye(size)], axis=1))
        after = Belief(centre, points[:, 0], root, belief.cost, belief.misfit).moved(shift)
        return after, belief.root.mT @ rows[:, :size]

    def updated(self, belief: Belief, readings: Sequence[Reading]) -> Belief:
        """With these readings taken in. Entries that are NaN are passed over."""
        if not readings:
            return belief
        (count, size), (attitude, points) = belief.state.shape, _sigma_points(belief)
        values, means, parts = self.values_of(points), self.values_of(belief.state), []
        for model, value, noise, surroundings, offset_s in readings:
            rate, is_read = points[:, 3:6], np.isfinite(value)
            then = rotated(attitude, offset_s * rate) if offset_s else attitude
            each = model.predict(values, BodyState(then, rate, surroundings)).value.reshape(count, 2 * size + 1, -1)
            shift, rows = _moments(model.residual(each, each[:, :1]))
            central = BodyState(then[:: 2 * size + 1], belief.state[:, 3:6], surroundings)
            sigma = model.sigma(value, noise, means, central) + np.zeros(shift.shape)
            innovation = model.residual(value, each[:, 0] + shift)
            parts.append(np.concatenate([innovation[:, None], sigma[:, None], rows], axis=1)[:, :, is_read])
        stacked = np.concatenate(parts, axis=2)
        innovation, sigma, rows, width = stacked[:, 0], stacked[:, 1], stacked[:, 2:], stacked.shape[2]
        spread = length(rows.mT)
        if (is_mute := np.isinf(sigma)).any():  # it costs about what a usual reading does, and moves nothing
            innovation, sigma = (np.where(is_mute, SPREAD * spread, part) for part in (innovation, sigma))
            rows = rows * ~is_mute[:, None]
        sigma = np.sqrt(np.maximum(sigma**2, (innovation / GATE_SIGMAS) ** 2 - spread**2))

        joint = np.zeros((count, 2 * size + 1 + width, width + size))
        joint[:, :-width, :width], joint[:, :size, width:] = rows, belief.root
        joint[:, -width:, :width] = sigma[:, None] * np.eye(width)
        joint = _triangular(joint)
        whitened = np.linalg.solve(joint[:, :width, :width].mT, innovation[:, :, None]).mT
        misfit, volume = (
            np.sum(whitened**2, axis=(1, 2)),
            np.log(np.einsum("hii->hi", joint)[:, :width] ** 2).sum(axis=1),
        )
        after = Belief(*belief[:2], joint[:, width:, width:], belief.cost + misfit + volume, belief.misfit + misfit)
        return after.moved((whitened @ joint[:, :width, width:])[:, 0])


def smoothed(filtered: Belief, predicted: Belief, cross_covariance: Floats) -> tuple[Floats, Floats]:
    """Rauch, Tung and Striebel's attitudes and states. Here the rows are one hypothesis's nodes, or its steps."""
    gains = np.linalg.solve(predicted.root, np.linalg.solve(predicted.root.mT, cross_covariance.mT)).mT
    corrections, changes = filtered.state[1:] - predicted.state, np.zeros(filtered.state.shape)
    corrections[:, :3] = rotation_vectors(predicted.attitude, filtered.attitude[1:])
    for k in reversed(range(len(gains))):
        changes[k] = gains[k] @ (changes[k + 1] + corrections[k])
    return filtered.moved(changes)[:2]


def _sigma_points(belief: Belief) -> tuple[Floats, Floats]:
    """Their attitudes and states. Each hypothesis has its centre, then the points to one side, then to the other."""
    count, size = belief.state.shape
    offsets = np.concatenate([np.zeros((count, 1, size)), SPREAD * belief.root, -SPREAD * belief.root], axis=1)
    points = (belief.state[:, None] + offsets).reshape(-1, size)
    return rotated(np.repeat(belief.attitude, 2 * size + 1, axis=0), points[:, :3]), points


def _moments(deviations: Floats) -> tuple[Floats, Floats]:
    """From the points less their centre: the mean, and a root of the covariance that begins with its linear part."""
    size = deviations.shape[1] // 2
    plus, minus = deviations[:, 1 : 1 + size] / (2 * SPREAD), deviations[:, 1 + size :] / (2 * SPREAD)
    shift = (curvature := plus + minus).sum(axis=1, keepdims=True) / SPREAD
    return shift[:, 0], np.concatenate([plus - minus, curvature, (2 - SPREAD**2 / size) ** 0.5 * shift], axis=1)


def _triangular(root: Floats) -> Floats:
    return np.asarray(np.linalg.qr(root, mode="r"), float)
