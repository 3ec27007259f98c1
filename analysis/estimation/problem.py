"""A joint estimation problem: a motion, its measurements and their parameters; and its linearisation at an estimate."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, Mask
from analysis.estimation.band import within_band
from analysis.estimation.linear import LinearSystem, SparseRows
from analysis.estimation.motion import Motion, Trajectory
from analysis.models.base import Jacobians, SensorModel, Surroundings
from analysis.models.parameters import Drift, ParameterSpec, Values
from analysis.rotations import inverse, rotated, rotation_vectors, transform


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementSet:
    """One sensor's rows. A reading that is NaN is passed over.

    noise: (n, m), one sigma of each residual, along the rows of `axes` if that is given.
    min_noise_factor: how far tuning may lower it. rows_averaged: how many logged rows went into most of these.
    delay: how much later than the main sensor it is stamped, for the same instant.
    jitter: how much later than its time each row was read. Sensors that are read in one loop share it.
    """

    model: SensorModel
    time_s: Floats
    readings: Floats
    surroundings: Surroundings
    noise: Floats
    axes: Floats | None = None
    min_noise_factor: float = 1.0
    rows_averaged: float = 1.0
    delay: ParameterSpec | None = None
    jitter: ParameterSpec | None = None

    @property
    def name(self) -> str:
        return self.model.name

    def delay_s(self, values: Values) -> float:
        return float(values[self.delay.name][0]) if self.delay else 0.0

    def take(self, rows: Mask) -> "MeasurementSet":
        return replace(
            self,
            time_s=self.time_s[rows],
            readings=self.readings[rows],
            surroundings=self.surroundings.mapped(lambda values: values[rows]),
            noise=self.noise[rows],
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The constants, and at each node the motion and how far each drifting parameter is from its constant."""

    values: Values
    trajectory: Trajectory

    def at(self, nodes: Indices | slice) -> tuple[Values, Trajectory]:
        there = self.trajectory.take(nodes)
        drifted = {name: value + there.vectors[name] for name, value in self.values.items() if name in there.vectors}
        return {**self.values, **drifted}, there


class SensorRows(NamedTuple):
    """Where a sensor's (n, m) residuals lie among all; their variance, and what being between nodes adds to it."""

    place: slice
    variance: Floats
    offset_variance: Floats


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`states` has each state's place. `noises` has, for a level of one, each process noise's place and covariance."""

    system: LinearSystem
    states: Mapping[str, slice]
    noises: Mapping[str, tuple[slice, Floats]]
    restart_variance: Floats
    sensors: Mapping[str, SensorRows]


@dataclass(frozen=True, eq=False)
class Problem:
    """The constants are solved for in units of their priors: `value = mean + root @ z`.

    `prior_sigmas` replace those that the models declare.
    """

    motion: Motion
    sensors: tuple[MeasurementSet, ...]
    prior_sigmas: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, ParameterSpec]:
        own = (
            spec for sensor in self.sensors for spec in (*sensor.model.parameters, sensor.delay, sensor.jitter) if spec
        )
        specs = {spec.name: spec for spec in (*own, *self.motion.parameters)}
        return specs | {
            name: specs[name].with_sigma(sigma) for name, sigma in self.prior_sigmas.items() if name in specs
        }

    @cached_property
    def drifts(self) -> dict[str, Drift]:
        return {name: spec.drift for name, spec in self.parameters.items() if spec.drift}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each parameter in z."""
        return _laid_out({name: spec.root.shape[1] for name, spec in self.parameters.items()})

    @cached_property
    def is_considered(self) -> Mask:
        return np.concatenate([np.full(spec.root.shape[1], spec.considered) for spec in self.parameters.values()])

    def sensor(self, name: str) -> MeasurementSet | None:
        return next((sensor for sensor in self.sensors if sensor.name == name), None)

    def z_of(self, values: Values) -> Floats:
        """A parameter that is not given is at its mean."""
        parts = [np.linalg.lstsq(s.root, values.get(s.name, s.mean) - s.mean)[0] for s in self.parameters.values()]
        return np.concatenate(parts) * ~self.is_considered

    def values_of(self, z: Floats) -> dict[str, Floats]:
        return {name: spec.mean + spec.root @ z[self.places[name]] for name, spec in self.parameters.items()}

    def conformed(self, estimate: Estimate, drifting: Collection[str]) -> Estimate:
        """With just this problem's parameters and states. Those that it lacks are at their means, or zero."""
        nodes, given = len(self.motion.timeline.time_s), estimate.trajectory.vectors
        sizes = dict.fromkeys(list(self.motion.wide_sigmas)[1:], 3) | {
            n: len(self.parameters[n].mean) for n in drifting
        }
        vectors = {name: given.get(name, np.zeros((nodes, size))) for name, size in sizes.items()}
        return Estimate(self.values_of(self.z_of(estimate.values)), replace(estimate.trajectory, vectors=vectors))

    def moved(self, estimate: Estimate, states: Mapping[str, slice], by_states: Floats, by_z: Floats) -> Estimate:
        old = estimate.trajectory
        attitude = rotated(old.attitude, transform(inverse(old.attitude), by_states[:, :3]))
        vectors = {name: values + by_states[:, states[name]] for name, values in old.vectors.items()}
        if "momentum" in vectors:  # it rotates with the attitude, so that what the wheels see of it changes linearly
            in_body = transform(
                inverse(old.attitude), vectors["momentum"] - np.cross(by_states[:, :3], old.vectors["momentum"])
            )
            vectors["momentum"] = transform(attitude, in_body)
        return Estimate(self.values_of(self.z_of(estimate.values) + by_z), Trajectory(attitude, vectors))

    def state_at(self, estimate: Estimate, time_s: Floats) -> tuple[Values, Trajectory, Indices, Floats, Mask]:
        """The values and the motion at these times, and what `Timeline.nearest` says of them."""
        nodes, offset_s, is_near = self.motion.timeline.nearest(time_s)
        values, start = estimate.at(nodes)
        return values, self.motion.near(values, start, nodes, offset_s), nodes, offset_s, is_near

    def linearised(self, estimate: Estimate) -> Linearisation:
        vectors, band = estimate.trajectory.vectors, self.motion.signal_band
        states = _laid_out({"attitude": 3} | {name: values.shape[1] for name, values in vectors.items()})
        places = _laid_out({sensor.name: sensor.noise.size for sensor in self.sensors})
        size, count = (max(place.stop for place in each.values()) for each in (states, places))
        rate_noise = band and vectors["rate"] - within_band(self.motion.timeline, vectors["rate"], band.is_signal)
        sensitivity, node, sensors, blocks = np.zeros((count, size)), np.zeros(count, np.intp), {}, []
        for sensor, place in zip(self.sensors, places.values(), strict=True):
            left, jacobians, nodes, *variances = self._measure(sensor, estimate, rate_noise)
            _among_states(jacobians, states, sensitivity[place].reshape(*left.shape, size))
            blocks.append((left, jacobians))
            node[place], sensors[sensor.name] = np.repeat(nodes, left.shape[1]), SensorRows(place, *variances)
        order = np.argsort(node, kind="stable")
        first = np.searchsorted(node[order], np.arange(len(estimate.trajectory.attitude) + 1))
        transition, defect, by_constants, first_forced, noises, restart_variance = self._propagate(
            estimate, states, size
        )
        residual = self._among_constants(blocks, -1.0)
        system = LinearSystem(transition, defect, by_constants, first_forced, sensitivity, residual, order, first)
        return Linearisation(system, states, noises, restart_variance, sensors)

    def _among_constants(self, blocks: Sequence[tuple[Floats, Jacobians]], sign: float) -> SparseRows:
        """Rows that have each block's values, and then its Jacobians in z with this sign."""
        every = np.arange(len(self.is_considered)) + 1
        solved = [{n: every[self.places[n]] for n in jacobians if n in self.parameters} for _, jacobians in blocks]
        sizes, width = [first.size for first, _ in blocks], 1 + max(sum(map(len, each.values())) for each in solved)
        values, columns = np.zeros((sum(sizes), width)), np.zeros((len(blocks), width), np.intp)
        for k, (rows, (first, jacobians)) in enumerate(zip(np.split(values, np.cumsum(sizes)), blocks, strict=False)):
            block = rows.reshape(*first.shape, width)
            block[:, :, 0] = np.nan_to_num(first)
            for name, place in _laid_out({name: len(each) for name, each in solved[k].items() if len(each)}).items():
                root, jacobian = sign * self.parameters[name].root, jacobians[name]
                columns[k, 1:][place] = solved[k][name]
                block[:, :, 1:][:, :, place] = (jacobian.reshape(-1, len(root)) @ root).reshape(
                    *jacobian.shape[:-1], -1
                )
        return SparseRows(values, columns, np.repeat(np.arange(len(blocks)), sizes))

    def _measure(
        self, sensor: MeasurementSet, estimate: Estimate, rate_noise: Floats | None
    ) -> tuple[Floats, Jacobians, Indices, Floats, Floats]:
        """Its residuals, their Jacobians, their nodes, and the variances of `SensorRows`."""
        time_s = sensor.time_s - sensor.delay_s(estimate.values)
        if sensor.jitter and (jitter_s := estimate.trajectory.vectors.get(sensor.jitter.name)) is not None:
            time_s = time_s + jitter_s[self.motion.timeline.nearest(time_s)[0], 0]
        values, body, nodes, offset_s, is_near = self.state_at(estimate, time_s)
        state, model = body.state(sensor.surroundings), sensor.model
        left = model.residual(sensor.readings, model.predict(values, state).value)
        # Jacobians are taken without the noise in the rate and in the drifts, or a gain would be fitted to that noise.
        quiet = state if rate_noise is None else replace(state, rate_rad_s=state.rate_rad_s - rate_noise[nodes])
        jacobians = model.predict(estimate.values, quiet).jacobians()
        if sensor.axes is not None:
            left, jacobians = left @ sensor.axes.T, {name: sensor.axes @ each for name, each in jacobians.items()}

        by_attitude, by_rate = (jacobians.get(name, np.zeros((1, 3))) for name in ("attitude", "rate"))
        if sensor.delay or sensor.jitter:
            acceleration = body.vectors["acceleration"]
            if rate_noise is not None:
                smooth = estimate.trajectory.vectors["rate"] - rate_noise
                acceleration = self.motion.timeline.derivative(smooth)[nodes]
            change = by_attitude @ quiet.rate_rad_s[:, :, None] + by_rate @ acceleration[:, :, None]
            jacobians |= {spec.name: sign * change for spec, sign in ((sensor.delay, -1), (sensor.jitter, 1)) if spec}
        spreads = self.motion.offset_variances(nodes, offset_s)
        between = sum(np.sum(jacobians[n] ** 2, axis=-1) * v[:, None] for n, v in spreads.items() if n in jacobians)
        jacobians["attitude"] = by_attitude @ inverse(body.attitude)
        if offset_s.any():  # from the state at the reading's instant to that at its node
            h = offset_s[:, None, None]
            by_node_rate = h * jacobians["attitude"] @ rotated(body.attitude, -h[:, 0] * body.vectors["rate"] / 2)
            jacobians |= {"rate": by_rate + by_node_rate, "acceleration": h * (by_rate + by_node_rate / 2)}
        variance = model.sigma(sensor.readings, sensor.noise, values, state) ** 2
        variance = np.where(np.isfinite(left) & is_near[:, None], variance, np.inf)
        return left, jacobians, nodes, variance, between + np.zeros(left.shape)

    def _propagate(
        self, estimate: Estimate, states: Mapping[str, slice], size: int
    ) -> tuple[Floats, Floats, SparseRows, int, dict[str, tuple[slice, Floats]], Floats]:
        motion, now, moving = self.motion, estimate.trajectory, slice(0, 3 * len(self.motion.wide_sigmas))
        nodes, steps = len(now.attitude), motion.steps(*estimate.at(slice(0, -1)))
        transition, (defect, restart_variance) = np.zeros((nodes, size, size)), np.zeros((2, nodes, size))
        transition[1:, moving, moving] = steps.transition
        _among_states(steps.forcing, states, transition[1:, steps.forced])
        defect[1:, :3] = transform(now.attitude[1:], rotation_vectors(now.attitude[1:], steps.end.attitude))
        is_carried = np.ones((nodes, moving.stop), bool)
        for name, sigma in motion.wide_sigmas.items():
            place, restarts = states[name], motion.restarts(name)
            if name != "attitude":
                defect[1:, place] = steps.end.vectors[name] - now.vectors[name][1:]
            transition[restarts, place], defect[restarts, place] = 0.0, 0.0
            restart_variance[restarts, place], is_carried[restarts, place] = sigma**2, False
        forced = is_carried[:, steps.forced]
        by_constants = self._among_constants([(0.0 * forced[:1], {}), (0.0 * forced[1:], steps.forcing)], 1.0)
        by_constants.values[~forced.ravel()] = 0.0
        noises = {}
        for name, (place, each) in steps.noises.items():
            covariance = np.concatenate([0 * each[:1], each])
            covariance[~is_carried[:, place]] = covariance.mT[~is_carried[:, place]] = 0.0
            noises[name] = (place, covariance)

        step_s = np.diff(motion.timeline.time_s, prepend=-np.inf)
        for name in states.keys() & self.drifts.keys():
            place, deviation, lasting_s = states[name], now.vectors[name], self.drifts[name].time_constant_s
            if np.isfinite(lasting_s):
                kept, variance = np.exp(-step_s / lasting_s), -np.expm1(-2 * step_s / lasting_s)
            else:
                kept, variance = 1.0 * np.isfinite(step_s), np.nan_to_num(step_s, posinf=0.0)
            identity = np.eye(deviation.shape[1])
            transition[:, place, place] = kept[:, None, None] * identity
            defect[:, place] = kept[:, None] * np.roll(deviation, 1, axis=0) - deviation
            noises[name] = (place, variance[:, None, None] * identity)
        return transition, defect, by_constants, steps.forced.start, noises, restart_variance


def _among_states(jacobians: Jacobians, states: Mapping[str, slice], out: Floats) -> None:
    for name in jacobians.keys() & states.keys():
        out[:, :, states[name]] = jacobians[name]


def _laid_out(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
