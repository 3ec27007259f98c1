"""The two ways in which the motion is carried from one node to the next: kinematics, or Euler's equation.

Both work on all steps at once. The attitude's error is a small rotation about the inertial frame's axes, in which it
stays the same however fast the body spins.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, Mask, crossed, length, skew, symmetric
from analysis.estimation.band import SignalBand
from analysis.estimation.timeline import Inputs, Timeline
from analysis.models.base import BodyState, Jacobians, Linearised, Surroundings, TorqueModel, total_torque_Nm
from analysis.models.parameters import NoiseLevel, ParameterSpec, Values
from analysis.models.rigid_body import angular_acceleration
from analysis.rotations import inverse, rotated, transform

MAX_SUBSTEP_RAD = 0.1
"""Of one Runge-Kutta step. Its error adds up over thousands of turns, and at 0.25 it shows in the inertia."""
MAX_SUBSTEPS = 16
WIDE_ATTITUDE_RAD = 0.3
"""The prior on an arc's first attitude. It is centred on the latest estimate, so it only damps the iteration."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The states at some rows: `attitude` takes body vectors into the inertial frame, and `vectors` has the others."""

    attitude: Floats
    vectors: Mapping[str, Floats]

    def take(self, rows: Indices | slice) -> "Trajectory":
        return Trajectory(self.attitude[rows], {name: values[rows] for name, values in self.vectors.items()})

    def state(self, surroundings: Surroundings) -> BodyState:
        return BodyState(self.attitude, self.vectors["rate"], surroundings, self.vectors.get("momentum"))


class Steps(NamedTuple):
    """Where each node leads by the next, and the `transition` (n, states, states) of the motion's states.

    forcing: the Jacobians in the parameters of the `forced` states, which are the only ones that they move.
    noises: by the name of each process noise, the states that it reaches, and their covariance for a level of one.
    """

    end: Trajectory
    transition: Floats
    forced: slice
    forcing: Jacobians
    noises: Mapping[str, tuple[slice, Floats]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion(ABC):
    """`levels` has a noise level for "torque", in N m per root Hz, and for "attitude", in rad per root second.

    The latter loosens the joints between nodes while a start settles. `rate_scale_rad_s` sizes the wide priors.
    With no sensor of a direction, any frame will do, and a `first_attitude_sigma_rad` of zero picks one.
    `signal_band` is as in `band.py`, where the rate is too noisy to take Jacobians at.
    """

    timeline: Timeline
    levels: Mapping[str, NoiseLevel]
    rate_scale_rad_s: float
    first_attitude_sigma_rad: float = WIDE_ATTITUDE_RAD
    signal_band: SignalBand | None = None
    torques: tuple[TorqueModel, ...] = ()
    inputs: Inputs | None = None
    own_parameters: tuple[ParameterSpec, ...] = ()

    @property
    def parameters(self) -> tuple[ParameterSpec, ...]:
        return (*self.own_parameters, *(spec for torque in self.torques for spec in torque.parameters))

    @property
    @abstractmethod
    def wide_sigmas(self) -> dict[str, float]:
        """For each state in order, the prior with which it starts afresh."""

    @property
    @abstractmethod
    def kicked_state(self) -> str | None:
        """The state that an impulse which nobody logged would make jump."""

    @abstractmethod
    def restarts(self, state: str) -> Mask:
        """The nodes at which this state owes nothing to the one before."""

    @abstractmethod
    def steps(self, values: Values, start: Trajectory) -> Steps:
        """From every node but the last."""

    @abstractmethod
    def near(self, values: Values, start: Trajectory, nodes: Indices, offset_s: Floats) -> Trajectory:
        """Within a step of these nodes, with the "acceleration" among its vectors."""

    def offset_variances(self, nodes: Indices, offset_s: Floats) -> dict[str, Floats]:
        """What the process noise adds to each axis of a state, so far from its node."""
        return {}

    def surroundings(self, time_s: Floats, steps: Indices | slice) -> Surroundings:
        return self.inputs.at(time_s, steps) if self.inputs else Surroundings()

    def torque_Nm(self, values: Values, body: Trajectory, time_s: Floats, steps: Indices | slice) -> Linearised:
        return total_torque_Nm(self.torques, values, body.state(self.surroundings(time_s, steps)))

    def _random_walk(self, first_state: int) -> tuple[slice, Floats]:
        return slice(first_state, first_state + 3), np.diff(self.timeline.time_s)[:, None, None] * np.eye(3)

    def _is_unknown(self) -> Mask:
        return self.timeline.is_start | (self.inputs.is_unknown if self.inputs else False)


def _in_frame(jacobians: Jacobians, body_to_frame: Floats) -> Jacobians:
    """With the attitude's Jacobian about the frame's axes."""
    return jacobians | ({"attitude": jacobians["attitude"] @ inverse(body_to_frame)} if "attitude" in jacobians else {})


@dataclass(frozen=True, eq=False, kw_only=True)
class Kinematics(Motion):
    """The angular acceleration is a random walk, driven by white jerk of density `jerk` (rad2/s5) into each node.

    With `momentum_scale_Nms`, the total angular momentum is a state too, and follows the torques. That is the rigid
    body with wheels, whose motor torque nobody knows.
    """

    jerk: Floats
    momentum_scale_Nms: float = 0.0

    @property
    def wide_sigmas(self) -> dict[str, float]:
        rate = self.rate_scale_rad_s
        sigmas = {"attitude": self.first_attitude_sigma_rad, "rate": rate, "acceleration": rate / self.timeline.step_s}
        return sigmas | ({"momentum": self.momentum_scale_Nms} if self.momentum_scale_Nms else {})

    @property
    def kicked_state(self) -> str | None:
        return "momentum" if self.momentum_scale_Nms else None

    def restarts(self, state: str) -> Mask:
        return self._is_unknown() if state == "momentum" else self.timeline.is_start

    def near(self, values: Values, start: Trajectory, nodes: Indices, offset_s: Floats) -> Trajectory:
        if not offset_s.any():
            return start
        rate, acceleration, step_s = start.vectors["rate"], start.vectors["acceleration"], offset_s[:, None]
        # Magnus's series, whose last term is the coning.
        rotation = step_s * (rate + step_s * (acceleration / 2 + step_s * np.cross(rate, acceleration) / 12))
        moved = replace(start, vectors={**start.vectors, "rate": rate + step_s * acceleration})
        moved = replace(moved, attitude=rotated(start.attitude, rotation))
        if "momentum" not in start.vectors:
            return moved
        time_s, steps = self.timeline.time_s[nodes] + offset_s, self.timeline.step_of(nodes, offset_s)
        impulse = step_s * transform(moved.attitude, self.torque_Nm(values, moved, time_s, steps).value)
        return replace(moved, vectors={**moved.vectors, "momentum": start.vectors["momentum"] + impulse})

    def steps(self, values: Values, start: Trajectory) -> Steps:
        step_s, size, nodes = np.diff(self.timeline.time_s), 3 * len(self.wide_sigmas), np.arange(len(start.attitude))
        moving = Trajectory(start.attitude, {name: start.vectors[name] for name in ("rate", "acceleration")})
        middle, end = (self.near(values, moving, nodes, share * step_s) for share in (0.5, 1.0))
        h, transition = step_s[:, None, None], np.tile(np.eye(size), (len(step_s), 1, 1))
        transition[:, :3, 3:6] = h * (start.attitude + 4 * middle.attitude + end.attitude) / 6  # Simpson's rule
        transition[:, :3, 6:9] = h**2 * (2 * middle.attitude + end.attitude) / 6
        transition[:, 3:6, 6:9] = h * np.eye(3)
        jerk = _integrated_noise(3, step_s, rotated(middle.attitude, step_s[:, None] * end.vectors["rate"] / 4))
        noises = {"jerk": (slice(0, 9), jerk * self.jerk[1:, None, None]), "attitude": self._random_walk(0)}
        if not self.momentum_scale_Nms:
            return Steps(end, transition, slice(0, 0), {}, noises)

        torque = self.torque_Nm(values, middle, self.timeline.time_s[:-1] + step_s / 2, slice(None))
        by_torque, to_impulse = torque.jacobians(), h * middle.attitude
        by_torque["attitude"] = by_torque.get("attitude", 0.0) - skew(torque.value)
        forcing = {name: to_impulse @ each for name, each in _in_frame(by_torque, middle.attitude).items()}
        transition[:, 9:, :3], transition[:, 9:, 3:6] = forcing.pop("attitude"), forcing.pop("rate", 0.0)
        momentum = start.vectors["momentum"] + transform(to_impulse, torque.value)
        end = replace(end, vectors={**end.vectors, "momentum": momentum})
        return Steps(end, transition, slice(9, 12), forcing, noises | {"torque": self._random_walk(9)})

    def offset_variances(self, nodes: Indices, offset_s: Floats) -> dict[str, Floats]:
        jerk, span_s = self.jerk[nodes], np.abs(offset_s)
        return {"attitude": jerk * span_s**5 / 20, "rate": jerk * span_s**3 / 3}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics(Motion):
    """Euler's equation for a body whose wheels, if any, keep their speeds. It bridges large rotations between nodes."""

    @property
    def wide_sigmas(self) -> dict[str, float]:
        return {"attitude": self.first_attitude_sigma_rad, "rate": self.rate_scale_rad_s}

    @property
    def kicked_state(self) -> str | None:
        return "rate"

    def restarts(self, state: str) -> Mask:
        return self._is_unknown()

    def near(self, values: Values, start: Trajectory, nodes: Indices, offset_s: Floats) -> Trajectory:
        time_s, steps, end = self.timeline.time_s[nodes], self.timeline.step_of(nodes, offset_s), start
        count = _substeps(start, offset_s) if offset_s.any() else 0
        for k in range(count):
            end = self.runge_kutta(values, end, time_s + k * offset_s / count, offset_s / count, steps)[0]
        acceleration = self._acceleration(values, end, self.surroundings(time_s + offset_s, steps)).value
        return Trajectory(end.attitude, {**start.vectors, "rate": end.vectors["rate"], "acceleration": acceleration})

    def steps(self, values: Values, start: Trajectory) -> Steps:
        time_s, end = self.timeline.time_s[:-1], start
        step_s = np.where(self._is_unknown()[1:], 0.0, np.diff(self.timeline.time_s))
        # Jacobians need less accuracy than the motion, so each serves for two substeps.
        count, stages = _substeps(start, step_s), []
        for first in range(0, count, 2):
            h, pair = step_s / count, min(count - first, 2)
            for k in range(first, first + pair):
                end, at_start, at_middle = self.runge_kutta(values, end, time_s + k * h, h, slice(None))
            attitude, acceleration = at_start if pair == 2 else at_middle
            stages.append((pair * h, attitude, _in_frame(acceleration.jacobians(), attitude)))
        transition, forcing = _variation(stages)
        to_rate = np.kron(np.eye(2), np.linalg.inv(symmetric(values["inertia"])))
        halfway = rotated(start.attitude, step_s[:, None] * start.vectors["rate"] / 2)
        both = slice(0, 6)
        noises = {"torque": (both, _integrated_noise(2, step_s, halfway, to_rate)), "attitude": self._random_walk(0)}
        return Steps(end, transition, both, forcing, noises)

    def _acceleration(self, values: Values, body: Trajectory, surroundings: Surroundings) -> Linearised:
        torque = total_torque_Nm(self.torques, values, body.state(surroundings))
        return angular_acceleration(values, body.vectors["rate"], torque)

    def runge_kutta(
        self, values: Values, start: Trajectory, time_s: Floats, step_s: Floats, steps: Indices | slice
    ) -> tuple[Trajectory, tuple[Floats, Linearised], tuple[Floats, Linearised]]:
        """One step of Munthe-Kaas's method. Also gives the attitude and the acceleration at its start and middle."""
        h, first_rate = step_s[:, None], start.vectors["rate"]
        (change, total), stages = np.zeros((2, 2, *first_rate.shape)), []
        around = {reach: self.surroundings(time_s + reach * step_s, steps) for reach in (0.0, 0.5, 1.0)}
        for reach, weight in ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1)):
            rotation, rate = reach * h * change[0], first_rate + reach * h * change[1]
            body = Trajectory(rotated(start.attitude, rotation) if reach else start.attitude, {"rate": rate})
            acceleration, coning = self._acceleration(values, body, around[reach]), crossed(rotation, rate)
            change = np.array([rate + coning / 2 + crossed(rotation, coning) / 12, acceleration.value])
            total += weight / 6 * h * change
            stages.append((body.attitude, acceleration))
        return Trajectory(rotated(start.attitude, total[0]), {"rate": first_rate + total[1]}), stages[0], stages[2]


def _variation(stages: Sequence[tuple[Floats, Floats, Jacobians]]) -> tuple[Floats, Jacobians]:
    """The variational equation of the attitude and the rate, over stages in each of which its coefficients are held.

    A stage has its length in seconds, and the attitude and the acceleration's Jacobians at its middle.
    """
    transition, identity, to_end = np.eye(6), np.eye(6), []
    for span_s, attitude, jacobians in reversed(stages):
        system, h = np.zeros((len(span_s), 6, 6)), span_s[:, None, None]
        system[:, :3, 3:], system[:, 3:, :3] = attitude, jacobians.pop("attitude", 0.0)
        system[:, 3:, 3:] = jacobians.pop("rate")
        system *= h
        integral = transition @ (identity + system @ (identity + system @ (identity + system / 4) / 3) / 2)
        to_end.append(h * integral[:, :, 3:])
        transition = transition + integral @ system
    gains = np.concatenate(to_end[::-1], axis=2)

    def stacked(name: str) -> Floats:
        return np.hstack([np.broadcast_to(each[name], (len(gains), *each[name].shape[-2:])) for *_, each in stages])

    return transition, {name: gains @ stacked(name) for name in stages[0][2]}


def _substeps(start: Trajectory, step_s: Floats) -> int:
    rotation_rad = np.quantile(length(start.vectors["rate"]) * np.abs(step_s), 0.99)
    return int(np.clip(np.ceil(np.nan_to_num(rotation_rad) / MAX_SUBSTEP_RAD), 1, MAX_SUBSTEPS))


def _integrated_noise(order: int, step_s: Floats, body_to_frame: Floats, gain: Floats | None = None) -> Floats:
    """The covariance that unit white noise in body axes leaves in the attitude and its next derivatives."""
    depth, factorial = np.arange(order)[::-1], np.array([1.0, 1, 2])[:order][::-1]
    power = depth[:, None] + depth + 1
    chain = step_s[:, None, None] ** power / (power * np.outer(factorial, factorial))
    covariance = (chain[:, :, None, :, None] * np.eye(3)[:, None]).reshape(len(step_s), 3 * order, 3 * order)
    if gain is not None:
        covariance = gain @ covariance @ gain.T
    covariance[:, :3] = body_to_frame @ covariance[:, :3]
    covariance[:, :, :3] = covariance[:, :, :3] @ inverse(body_to_frame)
    return np.asarray(covariance)
