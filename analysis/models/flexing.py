"""The momentum in flexible appendages, at frequencies below their first mode.

A mode of frequency w and coupling d holds `d d^T (-second / w^2 + fourth / w^4 - ...)`, in the rate's second and fourth
derivatives. Wheel speeds that were smoothed on board err by a series of the same form, so this takes that up too.
"""

import numpy as np

from analysis.arrays import Floats, by_symmetric, symmetric, symmetric_entries
from analysis.models.base import BodyState, Jacobians, Linearised
from analysis.models.parameters import Values, parameter

DERIVATIVES = {"rate_second_derivative": 2, "rate_fourth_derivative": 4}
MODAL_SHARE = 0.2
"""Of the inertia: what the wings of a small satellite hold."""
MIN_MODE_RAD_S, MIN_MODE_RAD_PER_ROW = 0.2, 0.1
"""No mode is taken to be slower than both: a period of half a minute, and one of sixty rows of the wheels' log."""


class Flexing:
    """`momentum = F second + remainder F (MODAL_SHARE inertia)^-1 F fourth`, with F symmetric.

    The derivatives are logged, in a unit of time that is one over the top of the motion's band. The fourth is too noisy
    to fit, so its term is considered, at the size that a mode with this F would give it.
    """

    def __init__(self, inertia_kg_m2: Floats, *, top_rad_s: float, row_s: float) -> None:
        moments, self._per_modal = np.diag(inertia_kg_m2), np.linalg.inv(MODAL_SHARE * inertia_kg_m2)
        over_mode = min(top_rad_s / min(MIN_MODE_RAD_S, MIN_MODE_RAD_PER_ROW / row_s), 1.0)
        sigma = MODAL_SHARE * over_mode**2 * symmetric_entries(np.sqrt(np.outer(moments, moments)))
        self.parameters = (
            parameter("flexing.matrix", "kg m2", np.zeros(6), sigma, optional=True),
            parameter("flexing.remainder", "", 0.0, 1.0, considered=True),
        )

    def momentum_Nms(self, values: Values, state: BodyState) -> Linearised:
        matrix, remainder = symmetric(values["flexing.matrix"]), values["flexing.remainder"]
        second, fourth = (state.surroundings.logged[name] for name in DERIVATIVES)
        following = fourth @ matrix @ self._per_modal

        def jacobians() -> Jacobians:
            by_inner = remainder * matrix @ self._per_modal @ by_symmetric(fourth)
            return {
                "flexing.matrix": by_symmetric(second + remainder * following) + by_inner,
                "flexing.remainder": (following @ matrix)[:, :, None],
            }

        return Linearised((second + remainder * following) @ matrix, jacobians)
