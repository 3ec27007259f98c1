"""How the true magnetic field differs from its reference: IGRF along an orbit, a cage's command or a site's field."""

import numpy as np

from analysis.arrays import Floats, length, skew, unit
from analysis.models.base import BodyState, Jacobians, Linearised
from analysis.models.parameters import Drift, NoiseLevel, Values, parameter
from analysis.rotations import right_jacobian, rotation_matrix

FIELD_ERROR_NT = 30.0
"""What IGRF leaves out on each axis in low orbit on a quiet day, and about what a good cage or a quiet room adds."""
FIELD_ERROR_TIME_S = 200.0
"""How long that error lasts: in low orbit, the time to cross a current system or a crustal anomaly."""
STORM_NT = 200.0
"""What the ring current of a strong storm adds in low orbit. It is nearly uniform there, and lasts for hours."""
LOW_ORBIT_RAD_S = 1.1e-3


def field_error_time_s(time_s: Floats, position_m: Floats) -> float:
    """`FIELD_ERROR_TIME_S` for an orbit of any period: the time to cover the same angle about the Earth's centre."""
    rates_rad_s = length(np.diff(unit(position_m), axis=0)) / np.diff(time_s)
    moving = rates_rad_s[rates_rad_s > 0]
    return FIELD_ERROR_TIME_S * (LOW_ORBIT_RAD_S / float(np.median(moving)) if len(moving) else 1.0)


class ReferenceFieldModel:
    """`field = (1 + scale) rotation(direction) (reference + clock_offset * its rate) + disturbance + error`.

    The error is a first-order Gauss-Markov process. The direction and scale are those of a room, whose steel bends
    the field by degrees. The disturbance is constant in the frame, and optional unless it `is_disturbed`.
    """

    def __init__(
        self,
        *,
        error_nT: float = FIELD_ERROR_NT,
        time_constant_s: float = FIELD_ERROR_TIME_S,
        direction_sigma_rad: float = 0.0,
        scale_sigma: float = 0.0,
        clock_sigma_s: float = 0.0,
        disturbance_nT: float = 0.0,
        is_disturbed: bool = False,
    ) -> None:
        self.time_constant_s = time_constant_s
        drift = Drift(NoiseLevel(error_nT, expected=error_nT), time_constant_s) if error_nT else None
        self.parameters = (
            parameter("field.error", "nT", np.zeros(3), 0.0, drift=drift),
            parameter("field.direction", "rad", np.zeros(3), direction_sigma_rad),
            parameter("field.scale", "", 0.0, scale_sigma, considered=True),
            parameter("field.clock_offset", "s", 0.0, clock_sigma_s),
            parameter("field.disturbance", "nT", np.zeros(3), disturbance_nT, optional=not is_disturbed),
        )

    def body_nT(self, values: Values, state: BodyState) -> Linearised:
        vectors = state.surroundings.vectors
        rate_nT_s = vectors.get("field_rate_nT_s", np.zeros((1, 3)))
        distortion = (1 + values["field.scale"]) * rotation_matrix(values["field.direction"])
        modelled_nT = (vectors["field_nT"] + values["field.clock_offset"] * rate_nT_s) @ distortion.T

        def jacobians() -> Jacobians:
            return {
                "field.error": np.eye(3),
                "field.disturbance": np.eye(3),
                "field.direction": -skew(modelled_nT) @ right_jacobian(-values["field.direction"]),
                "field.scale": modelled_nT[:, :, None] / (1 + values["field.scale"]),
                "field.clock_offset": (rate_nT_s @ distortion.T)[:, :, None],
            }

        return state.to_body(Linearised(modelled_nT + values["field.disturbance"] + values["field.error"], jacobians))
