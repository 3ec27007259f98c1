"""The air's resistance to a body that spins in a laboratory."""

import numpy as np

from analysis.arrays import by_symmetric, length, outer, symmetric, unit
from analysis.models.base import BodyState, Jacobians, Linearised, TorqueModel
from analysis.models.parameters import Values, parameter

DAMPING_PER_RAD = 0.01
"""Over the inertia, the coefficient is the share of its rate that the body loses in each radian. Air takes less."""


class AirDamping(TorqueModel):
    """`torque = -|rate| D rate`, with D symmetric."""

    name = "air damping"

    def __init__(self, mean_moment_kg_m2: float) -> None:
        sigma = DAMPING_PER_RAD * mean_moment_kg_m2
        self.parameters = (parameter("air_damping.coefficient", "kg m2", np.zeros(6), sigma, optional=True),)

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        coefficient, rate = symmetric(values["air_damping.coefficient"]), state.rate_rad_s
        speed = length(rate)[:, None]

        def jacobians() -> Jacobians:
            by_rate = speed[:, None] * coefficient + outer(rate @ coefficient, unit(rate))
            return {"air_damping.coefficient": -by_symmetric(speed * rate), "rate": -by_rate}

        return Linearised(-speed * rate @ coefficient, jacobians)
