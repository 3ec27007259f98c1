"""Reaction wheels, whose tachometers read what the body does not hold: `wheels = momentum - inertia rate`.

Taking them as a sensor means that no wheel speed is ever differenced, and that their noise is a measurement's.
"""

import numpy as np

from analysis.arrays import Floats, by_symmetric, symmetric, symmetric_entries
from analysis.models.base import BodyState, Jacobians, Linearised, summed
from analysis.models.flexing import Flexing
from analysis.models.parameters import ParameterSpec, Values, parameter
from analysis.models.triad import Triad

MISALIGNMENT_SIGMA_RAD = np.radians(0.5)
"""Of the whole set against the sensor that defines the body's axes."""
TRACELESS = np.eye(6) - np.outer([1, 1, 1, 0, 0, 0], [1, 1, 1, 0, 0, 0]) / 3


def wheel_momentum_Nms(speed_rad_s: Floats, inertia_kg_m2: Floats, axes_body: Floats) -> Floats:
    """The sum of all wheels, (n, 3), from each one's speed (n, wheels) and its unit axis (wheels, 3)."""
    return (speed_rad_s * inertia_kg_m2) @ axes_body


class Wheels(Triad):
    """Its readings are the wheels' summed momentum in body axes. They set the unit in which the inertia is found.

    The bias is a constant momentum that is not logged, or a tachometer's offset. `scale_sigma` is for errors in
    single wheels' axes and inertias, which skew the sum.
    """

    name = "wheels"

    def __init__(
        self, inertia: ParameterSpec, *, bias_sigma_Nms: float, scale_sigma: float, flexing: Flexing | None = None
    ) -> None:
        skewing = scale_sigma * TRACELESS[:, : 6 * (scale_sigma > 0)]
        super().__init__(
            parameter("wheels.bias", "N m s", np.zeros(3), bias_sigma_Nms, optional=True),
            ParameterSpec("wheels.scale", "", symmetric_entries(np.eye(3)), skewing),
            parameter("wheels.misalignment", "rad", np.zeros(3), MISALIGNMENT_SIGMA_RAD),
        )
        self.flexing = flexing
        self.parameters += (inertia, *(flexing.parameters if flexing else ()))

    def predict(self, values: Values, state: BodyState) -> Linearised:
        total = state.from_frame(Linearised(np.asarray(state.momentum_frame_Nms), lambda: {"momentum": np.eye(3)}))
        inertia = symmetric(values["inertia"])

        flexed = self.flexing.momentum_Nms(values, state) if self.flexing else Linearised(np.zeros(3), dict)

        def jacobians() -> Jacobians:
            rigid = {"rate": -inertia, "inertia": -by_symmetric(state.rate_rad_s)}
            return summed(total.jacobians(), rigid, flexed.chained(-np.eye(3)))

        return self.reading(values, Linearised(total.value - state.rate_rad_s @ inertia - flexed.value, jacobians), {})
