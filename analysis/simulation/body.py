"""The true body of a simulation: its inertia, and the drag on it."""

import numpy as np
from numpy.random import Generator

from analysis.arrays import Floats, length, symmetric
from analysis.models.rigid_body import is_physical_inertia

MAX_DRAWS = 1000


def drawn_inertia(rng: Generator, stated: Floats, relative_sigma: float) -> Floats | None:
    """A physically possible inertia with errors in its scale and in each entry; None if hardly any such exists."""
    sizes = np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
    for _ in range(MAX_DRAWS):
        scale = np.exp(rng.normal(0, relative_sigma))
        inertia = scale * (stated + sizes * symmetric(rng.normal(0, relative_sigma, 6)))
        if is_physical_inertia(inertia):
            return np.asarray(inertia)
    return None


def drag_force_N(velocity_m_s: Floats, *, density_kg_m3: float, area_m2: float, coefficient: float) -> Floats:
    """The force of still air, in the velocity's axes."""
    pressure_Pa = 0.5 * density_kg_m3 * length(velocity_m_s)[:, None] * velocity_m_s
    return -coefficient * area_m2 * pressure_Pa
