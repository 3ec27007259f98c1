"""Actuators that act from outside: magnetic torquers, and thrusters or anything else with a logged torque command."""

from dataclasses import dataclass, field

import numpy as np

from analysis.arrays import Floats, crossed, skew
from analysis.models.base import BodyState, Jacobians, Linearised, TorqueModel
from analysis.models.magnetic_torque import MomentModel
from analysis.models.parameters import ParameterSpec, Values, parameter
from analysis.rotations import transform

ROD_GAIN_SIGMA, ROD_AXIS_SIGMA_RAD = 0.15, np.radians(1.5)
"""A rod's dipole follows its coil's temperature, its driver and its duty cycle, so data sheets are this far off."""
DUTY_SIGMA = 0.3
COMMAND_RATE = "torquers.rate"
"""What the commands, which are logged as "torquers", changed by into each step, over its length."""


def delivery(name: str, axes: Floats, gain_sigma: float, axis_sigma_rad: float, common_sigma: float) -> ParameterSpec:
    """The matrix, 3 by k and by rows, from k commands to the vector that they make. `axes` (k, 3) is its prior mean.

    Each command has its own error of gain and of axis, and all share one of `common_sigma`.
    """
    along = np.einsum("ki,kj->kij", axes, axes)
    each = gain_sigma * along + axis_sigma_rad * (np.eye(3) - along)
    root = np.einsum("kij,kl->ikjl", each, np.eye(len(axes))).reshape(axes.size, axes.size)
    root = np.column_stack([root, common_sigma * axes.T.ravel()])
    return ParameterSpec(name, "", axes.T.ravel(), root[:, root.any(axis=0)])


def delivered(name: str, values: Values, commands: Floats) -> Linearised:
    return Linearised(
        transform(values[name].reshape(*values[name].shape[:-1], 3, -1), commands),
        lambda: {name: np.einsum("ij,nk->nijk", np.eye(3), commands).reshape(len(commands), 3, -1)},
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Rods:
    """What is stated of the torquers. Each command acts for `duty_cycle` of the `period_s` after its row.

    With no period, the commands are taken to act just when they are logged.
    """

    axes_body: Floats = field(default_factory=lambda: np.eye(3))
    gain_sigma: float = ROD_GAIN_SIGMA
    axis_sigma_rad: float = ROD_AXIS_SIGMA_RAD
    duty_cycle: float = 1.0
    period_s: float = 0.0


class Torquers(MomentModel):
    """`moment = stated duty cycle * matrix (commands - delay * their rate)`, with the commands in A m2 for each rod.

    Rods that are on for only the first part of each period act early, by `lead = (1 - duty cycle) period / 2`. The body
    has not yet rotated so far by then, which takes `lead * rate x moment` off the moment.
    """

    def __init__(self, rods: Rods, *, common_sigma: float = 0.0) -> None:
        self.rods = rods
        self.parameters = (
            delivery("torquers.matrix", rods.axes_body, rods.gain_sigma, rods.axis_sigma_rad, common_sigma),
            parameter("torquers.delay", "s", 0.0, rods.period_s / 2, optional=True),
            parameter("torquers.duty_cycle", "", rods.duty_cycle, DUTY_SIGMA * bool(rods.period_s), optional=True),
        )

    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised:
        logged, half_s = state.surroundings.logged, self.rods.period_s / 2
        commands = self.rods.duty_cycle * logged["torquers"]
        change = self.rods.duty_cycle * logged.get(COMMAND_RATE, 0 * commands)
        held = delivered("torquers.matrix", values, commands - values["torquers.delay"] * change)
        lead_s, moment_rate = half_s * (1 - values["torquers.duty_cycle"]), crossed(state.rate_rad_s, held.value)

        def jacobians() -> Jacobians:
            by_held = np.eye(3) - lead_s * skew(state.rate_rad_s)
            return {
                **held.chained(by_held),
                "torquers.delay": -by_held @ delivered("torquers.matrix", values, change).value[:, :, None],
                "torquers.duty_cycle": half_s * moment_rate[:, :, None],
                "rate": lead_s * skew(held.value),
            }

        return Linearised(held.value - lead_s * moment_rate, jacobians)


class KnownMoment(MomentModel):
    """A canceller's dipole that follows from the values on board. It is logged as "canceller", in A m2."""

    def __init__(self, *, common_sigma: float = 0.0) -> None:
        self.parameters = (delivery("canceller.matrix", np.eye(3), 0.0, 0.0, common_sigma),)

    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised:
        return delivered("canceller.matrix", values, state.surroundings.logged["canceller"])


class CommandedTorque(TorqueModel):
    """`torque = matrix command`, logged as "torque_command". Its axes err half as much as its gains."""

    name = "commanded"

    def __init__(self, *, gain_sigma: float, common_sigma: float = 0.0) -> None:
        self.parameters = (delivery("torque_command.matrix", np.eye(3), gain_sigma, gain_sigma / 2, common_sigma),)

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        return delivered("torque_command.matrix", values, state.surroundings.logged["torque_command"])
