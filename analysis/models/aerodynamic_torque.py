"""Drag at a fixed point of the body."""

import numpy as np

from analysis.arrays import Floats, skew, unit
from analysis.models.base import BodyState, Linearised, TorqueModel
from analysis.models.parameters import Values, parameter

ARM_NM_PER_KG_M2 = 3e-6
"""Over the inertia: what the air at 400 km does to a CubeSat. Larger and higher craft feel less."""
BULGE, BULGE_SIGMA = (0.35, 0.2), 0.2
"""At 400 to 600 km the air is two to four times as dense by day as by night, and densest two hours after noon."""


def drag_torque_Nm(offset_m: Floats, force_N: Floats) -> Floats:
    """`offset_m` is the centre of pressure, from the centre of mass."""
    return np.asarray(np.cross(offset_m, force_N), float)


class AerodynamicTorque(TorqueModel):
    """`torque = arm x flow`, where `arm` is the offset times the force, and `flow` a unit vector against the velocity.

    Only that product shows in the motion, so no area or density is needed. `arm` is for the mean density, which is
    multiplied by `1 + bulge . (noon, dusk)`: the parts of the local vertical towards the Sun and 90 deg east of it.
    At nadir, a density that follows the Sun would otherwise pass for solar pressure.
    """

    name = "aerodynamic"

    def __init__(self, mean_moment_kg_m2: float) -> None:
        sigma_Nm = ARM_NM_PER_KG_M2 * mean_moment_kg_m2
        self.parameters = (
            parameter("drag.arm", "N m", np.zeros(3), sigma_Nm, optional=True),
            parameter("drag.bulge", "", np.array(BULGE), BULGE_SIGMA),
        )

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        vectors, arm = state.surroundings.vectors, values["drag.arm"]
        flow = state.to_body(Linearised(-unit(vectors["velocity_m_s"]), dict))
        heights = np.zeros((len(flow.value), 2))
        if "to_sun" in vectors:
            up, noon = unit(vectors["position_m"]), vectors["to_sun"]
            heights = np.einsum("ni,kni->nk", up, [noon, np.cross([0.0, 0.0, 1.0], noon)])
        density, mean_Nm = (1 + heights @ values["drag.bulge"])[:, None], drag_torque_Nm(arm, flow.value)
        return Linearised(
            density * mean_Nm,
            lambda: {
                "drag.arm": -skew(density * flow.value),
                "drag.bulge": mean_Nm[:, :, None] * heights[:, None],
                **flow.chained(density[:, :, None] * skew(arm)),
            },
        )
