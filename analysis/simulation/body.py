"""The true body of a simulation: its inertia, its eddy and induced moments, and the drag on it."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length, symmetric, symmetric_entries
from analysis.models.base import BodyState, Surroundings
from analysis.models.inertia_limits import triangle_margins
from analysis.models.magnetic_torque import EddyMoment, InducedMoment
from analysis.models.rigid_body import is_physical_inertia

MAX_DRAWS = 1000


def drawn_inertia(rng: Generator, stated: Floats, relative_sigma: float, max_error: float = np.inf) -> Floats | None:
    """A physically possible inertia with errors in its scale and in each entry; None if hardly any such exists.

    No entry is off by more than `max_error` of its two moments' geometric mean.
    """
    sizes = np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
    for _ in range(MAX_DRAWS):
        scale = np.exp(rng.normal(0, relative_sigma))
        inertia = scale * (stated + sizes * symmetric(rng.normal(0, relative_sigma, 6)))
        is_possible = is_physical_inertia(inertia) and (triangle_margins(inertia).min() >= 0 or not relative_sigma)
        if is_possible and np.all(np.abs(inertia - stated) <= max_error * sizes):
            return np.asarray(inertia)
    return None


def drawn_tensor(rng: Generator, typical: float) -> Floats:
    """A symmetric matrix with random principal axes, and principal values of 0.5 to 1.5 times `typical`."""
    axes = Rotation.random(rng=rng).as_matrix()
    return np.asarray(axes * (typical * rng.uniform(0.5, 1.5, 3)) @ axes.T)


def magnetisation(eddy_S_m4: Floats, induced_A_m2_per_T: Floats) -> Floats:
    """The matrices M for which the two moments add up to `(M[0] + sum(rate[k] M[k + 1])) field`; none if they are zero.

    Both models are linear in the field, and at most linear in the rate. So their values at unit vectors give the
    compiled propagator their equations exactly.
    """
    values = {"dipole.eddy": symmetric_entries(eddy_S_m4), "dipole.induced": symmetric_entries(induced_A_m2_per_T)}
    rates, fields = np.repeat(np.eye(4)[:, 1:], 3, axis=0), np.tile(np.eye(3), (4, 1))
    state = BodyState(np.eye(3), rates, Surroundings())
    moments = [model.moment_A_m2(values, state, fields).value for model in (EddyMoment(1.0), InducedMoment(1.0))]
    matrices = np.ascontiguousarray(np.sum(moments, axis=0).reshape(4, 3, 3).mT)
    matrices[1:] -= matrices[0]
    return matrices if matrices.any() else matrices[:0]


def drag_force_N(velocity_m_s: Floats, *, density_kg_m3: float, area_m2: float, coefficient: float) -> Floats:
    """The force of still air, in the velocity's axes."""
    pressure_Pa = 0.5 * density_kg_m3 * length(velocity_m_s)[:, None] * velocity_m_s
    return -coefficient * area_m2 * pressure_Pa
