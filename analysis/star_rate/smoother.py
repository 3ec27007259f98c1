"""A vector whose derivative is a random walk on each axis, fitted with some constants by the shared Kalman smoother.

Its estimate is a cubic smoothing spline (Wahba, 1978). Scale the vector to be near one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, Mask
from analysis.estimation.linear import LinearSystem, SparseRows, innovations, run_filter, run_smoother

GAP_SCALES = 20
"""After a gap of so many time scales the vector starts anew."""
START_SIGMA = 30.0
MAX_DENSITY = 1.0
"""With more, the vector would change by its own size within one time scale, and so follow the noise."""


def in_stretches(time_s: Floats, star_s: Floats, scale_s: float) -> Mask:
    """Whether each time lies among the stars', and in no long gap."""
    padded = np.r_[-np.inf, star_s, np.inf]
    before, after = padded[np.searchsorted(star_s, time_s, side="right")], padded[np.searchsorted(star_s, time_s) + 1]
    return np.asarray(after - before <= GAP_SCALES * scale_s)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Rising times. `scale_s` is the shortest time over which the vector may change, and the unit of its derivative."""

    time_s: Floats
    scale_s: float

    def at(self, time_s: Floats) -> Indices:
        return np.searchsorted(self.time_s, time_s)

    @cached_property
    def is_start(self) -> Mask:
        return np.diff(self.time_s, prepend=-np.inf) > GAP_SCALES * self.scale_s

    @cached_property
    def step(self) -> Floats:
        """The step into each node, in time scales. It is zero at a start."""
        return np.where(self.is_start, 0.0, np.diff(self.time_s, prepend=0.0) / self.scale_s)

    @cached_property
    def transition(self) -> Floats:
        return ~self.is_start[:, None, None] * (np.eye(6) + self.step[:, None, None] * np.eye(6, k=3))

    @cached_property
    def unit_noise(self) -> Floats:
        """(n, 2, 2): one axis's process noise for a spectral density of one."""
        power = np.array([[3, 2], [2, 1]])
        return np.asarray(self.step[:, None, None] ** power / power)


class Rows(NamedTuple):
    """Scalar measurements: `value = axis @ vector[node] + by_constants @ constants`, with a variance of 1 / weight."""

    node: Indices
    axis: Floats
    by_constants: Floats
    value: Floats
    weight: Floats

    def where(self, is_kept: Mask) -> "Rows":
        return Rows._make(part[is_kept] for part in self)


class SmoothedVector(NamedTuple):
    """`vector` and its `variance` are (n, 3). `covariance` (n, 3, 3) takes all but the first three constants as known.

    roughness, freedom: for each axis, its process noise's energy at unit density, and that noise's degrees of freedom.
    """

    vector: Floats
    variance: Floats
    covariance: Floats
    constants: Floats
    constants_covariance: Floats
    roughness: Floats
    freedom: Floats

    def likelier_density(self, density: Floats) -> Floats:
        """One step of MacKay's update, as in `estimation/noise.py`."""
        wanted = np.clip(self.roughness / np.maximum(self.freedom, 0.5), density / 30, 30 * density)
        return np.asarray(np.clip(wanted, 1e-11, MAX_DENSITY))


def smooth(nodes: Nodes, density: Floats, precision: Floats, *parts: Rows) -> SmoothedVector:
    """`density` is each axis's process noise. The constants have a prior with a mean of zero and this `precision`."""
    rows, count = Rows(*map(np.concatenate, zip(*parts, strict=True))), len(nodes.time_s)
    order, noise = np.argsort(rows.node, kind="stable"), np.asarray(np.kron(nodes.unit_noise, np.diag(density)), float)
    noise[nodes.is_start] = START_SIGMA**2 * np.eye(6)
    system = LinearSystem(
        transition=nodes.transition,
        defect=np.zeros((count, 6)),
        by_constants=SparseRows.of(np.zeros((0, 1))),
        first_forced=0,
        sensitivity=np.pad(rows.axis, ((0, 0), (0, 3))),
        residual=SparseRows.of(np.column_stack([rows.value, -rows.by_constants])),
        order=order,
        first=np.searchsorted(rows.node[order], np.arange(count + 1)),
    )
    with np.errstate(divide="ignore"):
        filtered = run_filter(system, noise, 1 / rows.weight)
    (innovation,) = innovations(system, filtered, np.eye(1 + len(precision)))
    products = innovation.T @ innovation
    information = (products[1:, 1:] + precision) * (1 + 1e-12 * np.eye(len(precision)))
    # The root is upper triangular, so its first columns are those of the first constants with the others known.
    root = np.linalg.inv(np.linalg.cholesky(information)).T
    constants = -root @ (root.T @ products[1:, 0])
    mixes = np.vstack([np.eye(1, len(products)), np.column_stack([constants, root])])
    found = run_smoother(system, filtered, mixes)
    own = run_smoother(system, filtered, mixes[:, :1], with_covariance=True).covariance[:, :3, :3]

    moved, adjoint = found.state[:, :3, 1:], found.adjoint.reshape(count, 2, -1)
    energies = np.einsum("nic,nic->c", adjoint, nodes.unit_noise @ adjoint).reshape(3, -1)
    traces = np.einsum("nij,niaja->a", nodes.unit_noise, found.curvature.reshape(count, 2, 3, 2, 3))
    return SmoothedVector(
        vector=found.state[:, :3, 0].copy(),
        variance=np.einsum("naa->na", own) + np.einsum("nac,nac->na", moved, moved),
        covariance=own + moved[:, :, :3] @ moved[:, :, :3].mT,
        constants=constants,
        constants_covariance=root @ root.T,
        roughness=density**2 * energies[:, 0],
        freedom=density * (traces - energies[:, 1:].sum(axis=1)),
    )
