"""Solar radiation pressure at a fixed point of the body."""

import numpy as np

from analysis.arrays import skew
from analysis.models.base import BodyState, Linearised, TorqueModel
from analysis.models.parameters import Values, parameter

ARM_NM_PER_KG_M2 = 3e-7
"""Over the inertia: 4.6e-6 Pa on a 3U CubeSat with its panels out, a few centimetres from its centre of mass."""


class SolarTorque(TorqueModel):
    """`torque = arm x light`, where `arm` is the offset times the force at 1 au, and `light` points away from the Sun.

    `light` is a unit vector in full sunlight at 1 au, and zero in eclipse.
    """

    name = "solar pressure"

    def __init__(self, mean_moment_kg_m2: float) -> None:
        sigma_Nm = ARM_NM_PER_KG_M2 * mean_moment_kg_m2
        self.parameters = (parameter("solar_pressure.arm", "N m", np.zeros(3), sigma_Nm, optional=True),)

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        arm, to_sun = values["solar_pressure.arm"], state.to_body("sunlight")
        return Linearised(
            np.asarray(np.cross(to_sun.value, arm), float),
            lambda: {"solar_pressure.arm": skew(to_sun.value), **to_sun.chained(-skew(arm))},
        )
