"""Array types, and the small vector operations that every estimator needs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Times = NDArray[np.datetime64]
"""UTC, as datetime64[ns]."""

SYMMETRIC_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
SYMMETRIC_BASIS = np.array([[float({i, j} == set(pair)) for pair in SYMMETRIC_PAIRS] for i, j in np.ndindex(3, 3)])
"""From a symmetric matrix's six entries to its nine, by rows."""

_SKEW_BASIS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)

Arrays = TypeVar("Arrays", bound=NamedTuple)
Kernel = TypeVar("Kernel", bound=Callable[..., object])


def compiled(kernel: Kernel) -> Kernel:
    """Compile a per-sample loop with numba, cached on disk, and keep its signature for the type checker.

    Dividing by zero gives infinity, as in NumPy, for the verdict rules to catch.
    """
    return _jit(kernel, _nrt=True)


def in_place(kernel: Kernel) -> Kernel:
    """As `compiled`, for a step that makes no array. It counts no references, which costs more than small sums do."""
    return _jit(kernel, _nrt=False)


def summing(kernel: Kernel) -> Kernel:
    """As `in_place`, but free to add in any order, which lets it use the processor's vectors."""
    return _jit(kernel, _nrt=False, fastmath={"reassoc", "contract"})


def _jit(kernel: Kernel, **options: object) -> Kernel:
    """The cache lies beside the source, or if that is read-only in the user's cache folder."""
    jit = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, **options)
    try:
        return cast(Kernel, jit(cache=True)(kernel))
    except RuntimeError:  # neither can be written to, so each run compiles
        return cast(Kernel, jit()(kernel))


def rows_of(arrays: Arrays, rows: Indices | Mask | slice) -> Arrays:
    """These rows of each array of a named tuple, as compiled loops need them."""
    return arrays._make(np.ascontiguousarray(part[rows]) for part in arrays)


def as_floats(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """`values` as contiguous float64 of the given shape, in which -1 stands for any length."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    if array.ndim != len(shape) or any(want not in (-1, got) for want, got in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} must have shape {str(shape).replace('-1', 'n')}, not {array.shape}")
    return array


def relative_entries(inertia: Floats) -> Floats:
    """(6, 9): from a change in a symmetric matrix's nine entries to six, each as a share of its two diagonal ones."""
    sizes = np.sqrt(np.outer(np.diag(inertia), np.diag(inertia))).ravel()
    return np.asarray((SYMMETRIC_BASIS / SYMMETRIC_BASIS.sum(axis=0)).T / sizes)


def symmetric(entries: Floats) -> Floats:
    """The matrix with these six entries, in the order of `SYMMETRIC_PAIRS`; or one for each row of them."""
    return np.asarray(entries @ SYMMETRIC_BASIS.T).reshape(*np.shape(entries)[:-1], 3, 3)


def symmetric_entries(matrix: Floats) -> Floats:
    return np.asarray(matrix[*np.transpose(SYMMETRIC_PAIRS)], float)


def by_symmetric(vectors: Floats) -> Floats:
    """The Jacobian, (n, 3, 6), of `symmetric(entries) @ vector` in the entries."""
    return np.asarray(vectors @ SYMMETRIC_BASIS.reshape(3, 18)).reshape(-1, 3, 6)


def covariance_root(covariance: Floats) -> Floats:
    """A matrix for which `root @ root.T` is the covariance, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.abs(variances)))


def skew(vectors: Floats) -> Floats:
    """The matrices for which `skew(a) @ b` is the cross product of a and b."""
    return (vectors @ _SKEW_BASIS).reshape(*vectors.shape[:-1], 3, 3)


def crossed(left: Floats, right: Floats) -> Floats:
    """As `np.cross`, whose call costs five times as much. That counts in a filter's step, which has few rows."""
    return np.asarray(np.einsum("...ij,...j->...i", skew(left), right))


def length(vectors: Floats) -> Floats:
    """Euclidean length along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def unit(vectors: Floats) -> Floats:
    """Unit vectors along the last axis. A zero vector stays zero."""
    return vectors / np.maximum(length(vectors), np.finfo(float).tiny)[..., None]


def uniform_directions(count: int) -> Floats:
    """A Fibonacci lattice on the unit sphere."""
    z = (2 * np.arange(count) + 1) / count - 1
    longitude = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(longitude), np.sqrt(1 - z**2) * np.sin(longitude), z])


def outer(left: Floats, right: Floats) -> Floats:
    """Row by row outer product: (n, i) and (n, j) give (n, i, j)."""
    return left[:, :, None] * right[:, None, :]


def midway(values: Floats) -> Floats:
    """The mean of each row and the next."""
    return (values[1:] + values[:-1]) / 2


def rms(values: Floats) -> float:
    """Root mean square of the values that are not NaN."""
    return float(np.sqrt(np.nanmean(np.square(values))))


def complete(values: Floats) -> Mask:
    """Which rows hold only finite numbers."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def seconds_since(time: Times, origin: np.datetime64) -> Floats:
    return np.asarray((time - origin) / np.timedelta64(1, "s"))
