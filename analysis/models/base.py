"""What every model is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, skew
from analysis.models.parameters import ParameterSpec, Values
from analysis.rotations import inverse, transform

Jacobians = dict[str, Floats]
"""By the name of a parameter, or of "attitude", "rate" or "momentum". Each broadcasts to (rows, outputs, inputs).

The attitude's is in a small rotation of the body about its own axes.
"""


class Linearised(NamedTuple):
    """A prediction for each row. Its Jacobians are worked out only if they are asked for."""

    value: Floats
    jacobians: Callable[[], Jacobians]

    def chained(self, by_value: Floats) -> Jacobians:
        """The Jacobians of a function of this value, from that function's own Jacobian."""
        return {name: by_value @ jacobian for name, jacobian in self.jacobians().items()}


def summed(*parts: Jacobians) -> Jacobians:
    total: Jacobians = {}
    for part in parts:
        for name, jacobian in part.items():
            total[name] = total[name] + jacobian if name in total else jacobian
    return total


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What is known at each row besides the motion.

    vectors: (n, 3) each, in the inertial frame; or in body axes, if `in_body`. Models look for
        field_nT, field_rate_nT_s: the reference field and its change;
        position_m, velocity_m_s: from the Earth's centre;
        sunlight: towards the Sun, and as long as the share of its light at 1 au that arrives;
        to_sun: a unit vector, in eclipse too, and only in GCRS.
    logged: regressors, (n,), and commands, (n, k). For a torque, each is its mean over the step that starts there.
    """

    vectors: Mapping[str, Floats] = field(default_factory=dict)
    logged: Mapping[str, Floats] = field(default_factory=dict)
    in_body: bool = False

    def mapped(self, change: Callable[[Floats], Floats]) -> "Surroundings":
        """With every array put through `change`, which may pick or average rows."""
        return Surroundings(
            {name: change(values) for name, values in self.vectors.items()},
            {name: change(values) for name, values in self.logged.items()},
            self.in_body,
        )


@dataclass(frozen=True, eq=False)
class BodyState:
    """The motion at n rows. The rate is in body axes, and the total angular momentum in the inertial frame."""

    body_to_frame: Floats
    rate_rad_s: Floats
    surroundings: Surroundings
    momentum_frame_Nms: Floats | None = None

    def to_body(self, vector: str | Linearised) -> Linearised:
        """A vector of the surroundings, by its name or as some model gives it, in body axes."""
        given = Linearised(self.surroundings.vectors[vector], dict) if isinstance(vector, str) else vector
        return given if self.surroundings.in_body else self.from_frame(given)

    def from_frame(self, vector: Linearised) -> Linearised:
        frame_to_body = inverse(self.body_to_frame)
        in_body = transform(frame_to_body, vector.value)
        return Linearised(in_body, lambda: {"attitude": skew(in_body), **vector.chained(frame_to_body)})


class SensorModel(ABC):
    """What a sensor reads. `name` is its section of the mission file, and begins its parameters' names."""

    name: str
    parameters: tuple[ParameterSpec, ...]

    @abstractmethod
    def predict(self, values: Values, state: BodyState) -> Linearised:
        """The readings, without noise."""

    def residual(self, readings: Floats, predicted: Floats) -> Floats:
        """(n, m): each reading less its prediction."""
        return readings - predicted

    def sigma(self, readings: Floats, noise: Floats, values: Values, state: BodyState) -> Floats:
        """One sigma of each residual, given the sensor's `noise`. It is infinite where a reading says nothing."""
        return noise

    def direction(self, values: Values, readings: Floats, surroundings: Surroundings) -> tuple[Floats, Floats] | None:
        """A vector as the readings roughly give it in the body, and as it is known in the frame; for a cold start."""
        return None


class TorqueModel(ABC):
    """A torque from outside the body. `name` labels it in the torque budget."""

    name: str
    parameters: tuple[ParameterSpec, ...]

    @abstractmethod
    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        """In body axes."""


def total_torque_Nm(torques: tuple[TorqueModel, ...], values: Values, state: BodyState) -> Linearised:
    parts = [torque.torque_Nm(values, state) for torque in torques]
    total = sum((part.value for part in parts), np.zeros(state.rate_rad_s.shape))
    return Linearised(total, lambda: summed(*(part.jacobians() for part in parts)))
