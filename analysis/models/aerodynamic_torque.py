"""Drag at a fixed point of the body."""

import numpy as np

from analysis.arrays import Floats, skew, unit
from analysis.models.base import BodyState, Linearised, TorqueModel
from analysis.models.parameters import Values, parameter

ARM_NM_PER_KG_M2 = 3e-6
"""Over the inertia: what the air at 400 km does to a CubeSat. Larger and higher craft feel less."""


def drag_torque_Nm(offset_m: Floats, force_N: Floats) -> Floats:
    """`offset_m` is the centre of pressure, from the centre of mass."""
    return np.asarray(np.cross(offset_m, force_N), float)


class AerodynamicTorque(TorqueModel):
    """`torque = arm x flow`, where `arm` is the offset times the force, and `flow` a unit vector against the velocity.

    Only that product shows in the motion, so no area or density is needed.
    """

    name = "aerodynamic"

    def __init__(self, mean_moment_kg_m2: float) -> None:
        sigma_Nm = ARM_NM_PER_KG_M2 * mean_moment_kg_m2
        self.parameters = (parameter("drag.arm", "N m", np.zeros(3), sigma_Nm, optional=True),)

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        arm, flow = (
            values["drag.arm"],
            state.to_body(Linearised(-unit(state.surroundings.vectors["velocity_m_s"]), dict)),
        )
        return Linearised(
            drag_torque_Nm(arm, flow.value), lambda: {"drag.arm": -skew(flow.value), **flow.chained(skew(arm))}
        )
