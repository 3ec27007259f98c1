"""Rotations that SciPy's `Rotation` does not offer. A matrix `a_to_b` turns components in a into components in b."""

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, unit


def turn(a_to_b: Floats, vectors: Floats) -> Floats:
    """Apply one matrix to each row of `vectors`: (n, 3, 3) and (n, 3). NaN passes through."""
    return np.asarray(np.einsum("...ij,...j->...i", a_to_b, vectors))


def inverse(a_to_b: Floats) -> Floats:
    return np.swapaxes(a_to_b, -1, -2)


def about_z(angle_rad: Floats) -> Floats:
    """Matrices that turn vectors right-handedly about z."""
    return Rotation.from_rotvec(np.outer(angle_rad, [0.0, 0.0, 1.0])).as_matrix()


def split_polar(matrix: Floats) -> tuple[Floats, Floats]:
    """`matrix = orthogonal @ symmetric`, the second positive definite. The first may be a mirror."""
    orthogonal, symmetric = polar(matrix)
    return np.asarray(orthogonal, float), np.asarray(symmetric, float)


def angle_deg(rotation: Floats) -> float:
    """How far a rotation matrix turns."""
    return float(np.degrees(Rotation.from_matrix(rotation).magnitude()))


def perpendiculars(directions: Floats) -> Floats:
    """Two unit vectors at right angles to each row and to each other, as (n, 2, 3).

    They run east and north about the axis on which the rows spin, if they do, so they stay still in the outer frame.
    """
    directions = unit(directions)
    steps = np.nan_to_num(np.diff(directions, axis=0))
    pole = np.linalg.eigh(steps.T @ steps)[1][:, 0] + [1e-7, 2e-7, 3e-7]  # never exactly along a row
    east = unit(np.cross(pole, directions))
    return np.stack([east, np.cross(directions, east)], axis=1)
