"""Actuators that act from outside: magnetic torquers, and thrusters or anything else with a logged torque command."""

import numpy as np

from analysis.arrays import Floats
from analysis.models.base import BodyState, Linearised, TorqueModel
from analysis.models.magnetic_torque import MomentModel
from analysis.models.parameters import ParameterSpec, Values
from analysis.rotations import transform

ROD_GAIN_SIGMA, ROD_AXIS_SIGMA_RAD = 0.15, np.radians(1.5)
"""A rod's dipole follows its coil's temperature, its driver and its duty cycle, so data sheets are this far off."""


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


class Torquers(MomentModel):
    """`moment = matrix commands`, with the commands logged as "torquers", in A m2 for each rod."""

    def __init__(self, axes_body: Floats, *, common_sigma: float = 0.0) -> None:
        self.parameters = (delivery("torquers.matrix", axes_body, ROD_GAIN_SIGMA, ROD_AXIS_SIGMA_RAD, common_sigma),)

    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised:
        return delivered("torquers.matrix", values, state.surroundings.logged["torquers"])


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
