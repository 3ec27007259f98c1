"""The unscented filter on one arc of a record: its thinned nodes, its readings, and its process noise.

Every scale comes from the inertia, the field, and how fast the reference directions rotate.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, complete, crossed, length, rms, symmetric, unit
from analysis.estimation.motion import Dynamics, Trajectory
from analysis.estimation.problem import Estimate, MeasurementSet, Problem
from analysis.estimation.record import Record
from analysis.estimation.timeline import Inputs, Timeline, interpolated
from analysis.estimation.unscented import Belief, Reading, UnscentedFilter, smoothed
from analysis.models.base import BodyState, Linearised, TorqueModel, total_torque_Nm
from analysis.models.parameters import Values, prior_means
from analysis.models.sun_sensor import ALBEDO_WALK

MAX_BODY_STEP_RAD, MAX_REFERENCE_STEP_RAD, MAX_BLUR_RAD = 0.4, 0.04, 0.01
"""In one step: how far the body and the reference may rotate, and what taking the inputs' means may lose."""
MIN_STEPS = 40
COMMAND_NOISE, WHEEL_NOISE = 0.2, 0.02
"""The shares of each step's impulse that stand for the errors of the actuators' gains and axes."""
SOLVED = ("dipole.constant", "inertia", "sun_sensors.albedo")

Step = tuple[Belief, Belief, Floats]
"""The belief after a step, that before its readings, and the covariance between the latter and the step's start."""


class Direction(NamedTuple):
    """One sensor's unit vectors, in the body and in the frame. `size` is what a radian does to its readings."""

    sensor: MeasurementSet
    body: Floats
    frame: Floats
    size: float


class WheelReaction(TorqueModel):
    """`torque = -d(wheels)/dt - rate x wheels`, for wheels that are an input. It has no Jacobians."""

    name = "wheels"
    parameters = ()

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        logged = state.surroundings.logged
        return Linearised(-logged["wheel_torque"] - crossed(state.rate_rad_s, logged["wheel_momentum"]), dict)


class FilteredArc:
    """`reference_rad_s` is how fast the reference directions rotate, and `time_s` has the nodes that are filtered."""

    def __init__(self, record: Record, problem: Problem) -> None:
        body, self._every_s = record.observations.body, record.timeline.time_s
        assert body is not None
        values = {"stored_momentum": np.zeros(3)} | prior_means(*problem.parameters.values())
        self.directions = [_direction(sensor, values) for sensor in record.sensors.values()]
        references = [(each.sensor.time_s, each.frame) for each in self.directions]
        field_nT = body.surroundings.vectors.get("field_nT")
        references += [] if field_nT is None or body.surroundings.in_body else [(body.time_s, unit(field_nT))]
        self.reference_rad_s = max(1 / record.timeline.duration_s, *(_speed_rad_s(*each, 0.5) for each in references))

        inertia, wheels = symmetric(values["inertia"]), np.zeros((len(self._every_s), 3))
        if record.wheels:
            wheels = interpolated(self._every_s, record.wheels.time_s, record.wheels.values)
        to_rate, commanded = np.linalg.inv(inertia), _commanded_impulse_Nms(record, problem, values)
        nodes, self._blur_rad_s = self._thinned(record, (commanded - wheels) @ to_rate)
        self.time_s, step_s = self._every_s[nodes], np.diff(self._every_s[nodes])[:, None]
        timeline = Timeline(self.time_s, nodes == 0)
        inputs = Inputs(timeline, body.time_s, body.surroundings)
        # A torque whose parameters are all optional is zero at their means.
        torques = [each for each in problem.motion.torques if {spec.optional for spec in each.parameters} != {True}]
        if record.wheels:
            mean, change = (wheels[nodes[1:]] + wheels[nodes[:-1]]) / 2, np.diff(wheels[nodes], axis=0)
            inputs.means = {**inputs.means, "wheel_momentum": mean, "wheel_torque": change / step_s}
            torques.append(WheelReaction())
        dynamics = Dynamics(timeline=timeline, levels={}, rate_scale_rad_s=0.0, torques=tuple(torques), inputs=inputs)
        solved = tuple(spec for name, spec in problem.parameters.items() if name in SOLVED and spec.root.size)
        self.filter = UnscentedFilter(dynamics, values, solved)
        self._readings = [_readings(each, timeline) for each in self.directions]

        self.prior_sigma = np.r_[np.zeros(6), np.ones(sum(spec.root.shape[1] for spec in solved))]
        self.is_dipole = np.zeros(len(self.prior_sigma), bool)
        if field_nT is not None and (place := self.filter.places.get("dipole.constant")):
            # The dipole that would accelerate the body by the square of the reference's rate.
            dipole_A_m2 = np.trace(inertia) / 3 * self.reference_rad_s**2 / (1e-9 * rms(length(field_nT)))
            self.prior_sigma[place] = dipole_A_m2 / problem.parameters["dipole.constant"].root.max()
            self.is_dipole[place] = True
        self._walk = np.sqrt(self.reference_rad_s * step_s) * self.prior_sigma * self.is_dipole
        self._walk[:, 3:6] = self.reference_rad_s**1.5 * np.sqrt(step_s)
        self._noise = np.zeros(self._walk.shape)
        self._noise[:, :3] = length(np.add.reduceat(self._blur_rad_s, nodes[:-1]))[:, None] * record.timeline.step_s
        for share, impulse in ((COMMAND_NOISE, commanded), (WHEEL_NOISE, wheels)):
            change_rad_s = length(np.diff(impulse[nodes], axis=0) @ to_rate)
            # Where the log has a gap, the largest command may have been given.
            self._noise[:, 3:6] += np.where(inputs.is_unknown[1:], change_rad_s.max(), share * change_rad_s)[:, None]
        if place := self.filter.places.get("sun_sensors.albedo"):
            self._noise[:, place] = ALBEDO_WALK * np.sqrt(step_s) / problem.parameters["sun_sensors.albedo"].root

    def count(self, nodes: range) -> int:
        """How many numbers are read at these nodes."""
        return sum(int(np.isfinite(each[k].value).sum()) for each in self._readings for k in nodes if k in each)

    def run(self, belief: Belief, nodes: range, walk: Floats, floor_rad: Floats) -> Iterator[Step]:
        """Filter along these nodes, forwards or backwards.

        walk: the torque noise and the dipole's walk, in units that the reference's rate sets.
        floor_rad: added to every sensor's noise, for the errors that are not states. Both are (hypotheses, 1).
        """
        for start, end in pairwise(nodes):
            noise = np.hypot(self._noise[min(start, end)], walk * self._walk[min(start, end)])
            predicted, cross_covariance = self.filter.predicted(belief, start, end, noise)
            readings = [
                each[end]._replace(noise=np.hypot(each[end].noise, floor_rad * direction.size))
                for direction, each in zip(self.directions, self._readings, strict=True)
                if end in each
            ]
            belief = self.filter.updated(predicted, readings)
            yield belief, predicted, cross_covariance

    def estimate(self, first: Belief, steps: list[Step], row: int) -> Estimate:
        """One hypothesis of a run over the whole arc, smoothed, and carried to every node of the record."""
        filtered, predicted, cross_covariances = zip(*steps, strict=True)
        after, before = (
            Belief.joined(each.take(slice(row, row + 1)) for each in run) for run in ((first, *filtered), predicted)
        )
        attitude, state = smoothed(after, before, np.array([each[row] for each in cross_covariances]))
        dynamics = self.filter.dynamics
        nodes = dynamics.timeline.nearest(self._every_s)[0]
        start = Trajectory(attitude[nodes], {"rate": state[nodes, 3:6]})
        body = dynamics.near(self.filter.values_of(state[nodes]), start, nodes, self._every_s - self.time_s[nodes])
        rate, means = body.vectors["rate"] + self._blur_rad_s, self.filter.values_of(state.mean(axis=0))
        vectors = {"rate": rate, "acceleration": np.gradient(rate, self._every_s, axis=0)}
        return Estimate({name: means[name] for name in self.filter.places}, replace(body, vectors=vectors))

    def _thinned(self, record: Record, forced_rad_s: Floats) -> tuple[Indices, Floats]:
        """The nodes to filter at; and at every node, the part of the forced rate that is lost between those."""
        time_s, step_s = self._every_s, record.timeline.step_s
        rate_rad_s = min(_speed_rad_s(each.sensor.time_s, each.body, 0.9) for each in self.directions)
        longest_s = 1 / max(rate_rad_s / MAX_BODY_STEP_RAD, self.reference_rad_s / MAX_REFERENCE_STEP_RAD)
        stride = max(min(int(longest_s / step_s), len(time_s) // MIN_STEPS), 1)
        while True:
            nodes = np.r_[np.arange(0, len(time_s) - 1, stride), len(time_s) - 1]
            blur_rad_s = forced_rad_s - interpolated(time_s, time_s[nodes], forced_rad_s[nodes])
            if stride == 1 or rms(length(np.add.reduceat(blur_rad_s, nodes[:-1]))) * step_s < MAX_BLUR_RAD:
                return nodes, blur_rad_s
            stride = 2 * stride // 3


def _direction(sensor: MeasurementSet, values: Values) -> Direction:
    found = sensor.model.direction(values, sensor.readings, sensor.surroundings)
    assert found is not None
    return Direction(sensor, unit(found[0]), unit(found[1]), float(np.median(length(found[0]))))


def _readings(direction: Direction, timeline: Timeline) -> dict[int, Reading]:
    """By node, the sensor's row that is nearest to it."""
    sensor = direction.sensor
    nodes, offset_s, _ = timeline.nearest(sensor.time_s)
    readings = {}
    for row in (order := np.lexsort((np.abs(offset_s), nodes)))[np.diff(nodes[order], prepend=-1) > 0]:
        there = sensor.surroundings.mapped(itemgetter(slice(row, row + 1)))
        readings[int(nodes[row])] = Reading(sensor.model, sensor.readings[row], sensor.noise[row], there, offset_s[row])
    return readings


def _commanded_impulse_Nms(record: Record, problem: Problem, values: Values) -> Floats:
    """Up to each node, in body axes. The torquers' is that at one fixed attitude, which gives only its size."""
    time_s, inputs, rest = record.timeline.time_s, problem.motion.inputs, np.zeros((len(record.timeline.time_s) - 1, 3))
    assert inputs is not None
    driven, attitude = inputs.at(time_s[:-1], slice(None)), np.tile(np.eye(3), (len(rest), 1, 1))
    idle = replace(driven, logged={name: 0 * each for name, each in driven.logged.items()})
    on, off = (total_torque_Nm(problem.motion.torques, values, BodyState(attitude, rest, s)) for s in (driven, idle))
    return np.cumsum(np.vstack([np.zeros(3), (on.value - off.value) * np.diff(time_s)[:, None]]), axis=0)


def _speed_rad_s(time_s: Floats, directions: Floats, quantile: float) -> float:
    speeds = length(np.diff(directions, axis=0)) / np.diff(time_s)
    return float(np.quantile(speeds[complete(speeds)], quantile)) if complete(speeds).any() else 0.0
