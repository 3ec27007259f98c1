"""Rotations that SciPy's `Rotation` does not offer. A matrix `a_to_b` takes components in a to components in b."""

import math

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete, in_place, midway, skew, unit


def transform(a_to_b: Floats, vectors: Floats) -> Floats:
    """Apply one matrix to each row of `vectors`: (n, 3, 3) and (n, 3). NaN passes through."""
    return vectors @ a_to_b.T if a_to_b.ndim == 2 else np.asarray(np.einsum("...ij,...j->...i", a_to_b, vectors))


def inverse(a_to_b: Floats) -> Floats:
    return np.swapaxes(a_to_b, -1, -2)


def about_z(angle_rad: Floats) -> Floats:
    """Matrices that rotate vectors right-handedly about z."""
    return Rotation.from_rotvec(np.outer(angle_rad, [0.0, 0.0, 1.0])).as_matrix()


def as_matrices(quaternion_xyzw: Floats) -> Floats:
    """Rotation matrices; NaN where the quaternion is."""
    matrices, known = np.full((len(quaternion_xyzw), 3, 3), np.nan), complete(quaternion_xyzw)
    matrices[known] = Rotation.from_quat(quaternion_xyzw[known]).as_matrix()
    return matrices


def unbroken_quaternions(attitude: Rotation) -> Floats:
    """x, y, z, w, with the signs that make a smooth course."""
    xyzw = attitude.as_quat()
    return np.asarray(
        xyzw * np.cumprod(np.r_[1.0, np.where(np.sum(xyzw[1:] * xyzw[:-1], axis=1) < 0, -1.0, 1.0)])[:, None]
    )


def body_rates(attitude: Rotation, step_s: float) -> Floats:
    """The rate in body axes at each of these evenly spaced attitudes: the mean of the steps on either side."""
    over_step = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / step_s
    return midway(np.vstack([over_step[:1], over_step, over_step[-1:]]))


def split_polar(matrix: Floats) -> tuple[Floats, Floats]:
    """`matrix = orthogonal @ symmetric`, the second positive definite. The first may be a mirror."""
    orthogonal, symmetric = polar(matrix)
    return np.asarray(orthogonal, float), np.asarray(symmetric, float)


def angle_deg(rotation: Floats) -> float:
    """The angle of a rotation matrix."""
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


def rotated(body_to_frame: Floats, rotation_vectors: Floats) -> Floats:
    """Each attitude matrix after a rotation about the body's own axes. One matrix serves for all rows."""
    moved = np.empty((len(rotation_vectors), 3, 3))
    moved[:] = body_to_frame
    _rotate_each(moved, np.array(rotation_vectors, order="C"), np.empty((3, 3)))
    return moved


def rotation_matrix(rotation_vector: Floats) -> Floats:
    return np.asarray(rotated(np.eye(3), rotation_vector[None])[0])


def rotation_vectors(first: Floats, second: Floats) -> Floats:
    """For each row, the rotation in body axes that takes the first attitude matrix to the second."""
    vectors = np.empty((len(second), 3))
    first = first if first.shape == second.shape else np.broadcast_to(first, second.shape)
    _vectors_between(np.require(first, float, ["C", "W"]), np.require(second, float, ["C", "W"]), vectors)
    return vectors


def right_jacobian(rotation_vector: Floats) -> Floats:
    """From a change in a small rotation vector to the further rotation that it makes, about the rotated axes."""
    crossing = skew(rotation_vector)
    return np.asarray(np.eye(3) - crossing / 2 + crossing @ crossing / 6)


def integrated(increments: Floats) -> Floats:
    """The n + 1 attitude matrices that n rotation vectors in body axes lead through, from the identity."""
    attitudes = np.tile(np.eye(3), (len(increments) + 1, 1, 1))
    _integrate(attitudes, np.array(increments, order="C"), np.empty((3, 3)))
    return attitudes


@in_place
def _rotate_each(attitudes: Floats, vectors: Floats, work: Floats) -> None:
    for k in range(len(vectors)):
        rotate_in_place(attitudes[k], vectors[k, 0], vectors[k, 1], vectors[k, 2], work)


@in_place
def _vectors_between(first: Floats, second: Floats, out: Floats) -> None:
    for k in range(len(out)):
        rotation_vector_between(first[k], second[k], out[k])


@in_place
def _integrate(attitudes: Floats, increments: Floats, work: Floats) -> None:
    for k in range(len(increments)):
        for i in range(3):
            for j in range(3):
                attitudes[k + 1, i, j] = attitudes[k, i, j]
        rotate_in_place(attitudes[k + 1], increments[k, 0], increments[k, 1], increments[k, 2], work)


@in_place
def rotate_in_place(body_to_frame: Floats, x: float, y: float, z: float, step: Floats) -> None:
    """Rotate the body by the rotation vector (x, y, z) in its own axes. `step` is left holding that rotation."""
    angle = math.sqrt(x * x + y * y + z * z)
    a, b = (1.0, 0.5) if angle < 1e-8 else (math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2)
    step[0, 0], step[0, 1], step[0, 2] = 1 - b * (y * y + z * z), b * x * y - a * z, b * x * z + a * y
    step[1, 0], step[1, 1], step[1, 2] = b * x * y + a * z, 1 - b * (x * x + z * z), b * y * z - a * x
    step[2, 0], step[2, 1], step[2, 2] = b * x * z - a * y, b * y * z + a * x, 1 - b * (x * x + y * y)
    for i in range(3):
        u, v, w = body_to_frame[i, 0], body_to_frame[i, 1], body_to_frame[i, 2]
        for j in range(3):
            body_to_frame[i, j] = u * step[0, j] + v * step[1, j] + w * step[2, j]


@in_place
def rotation_vector_between(first: Floats, second: Floats, out: Floats) -> None:
    """The rotation vector, in body axes, that takes attitude matrix `first` to `second`."""
    cosine = -0.5
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        out[i] = 0.0
        for m in range(3):
            out[i] += (first[m, k] * second[m, j] - first[m, j] * second[m, k]) / 2
            cosine += first[m, i] * second[m, i] / 2
    sine = math.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2)
    if sine < 1e-12 and cosine < 0:  # a half turn, about an axis that these terms do not show
        out[0] = math.pi
    elif sine > 0:
        for i in range(3):
            out[i] *= math.atan2(sine, cosine) / sine


@in_place
def cross(a: Floats, b: Floats, i: int) -> float:
    """Component i of a x b."""
    return float(a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3])


@in_place
def cross_entry(a: Floats, i: int, j: int) -> float:
    """Entry (i, j) of the matrix that takes b to a x b."""
    return 0.0 if i == j else float(a[3 - i - j] * (1 if (i - j) % 3 == 1 else -1))
