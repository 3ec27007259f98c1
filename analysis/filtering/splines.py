"""A smooth vector in time, fitted together with some constants: cubic B-splines with a penalty on their bending.

The normal equations are a band with a border, so time and memory grow only in step with the span.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array, diags_array

from analysis.arrays import Floats, Indices, Mask, in_place
from analysis.filtering.robust import solve

BAND = 12
"""Four coefficients are in play at a time, each with three axes."""

Places = NDArray[np.integer]
GAP_KNOTS = 20
SLACK = 1e3
"""A prior on each coefficient, for an axis that nothing measures. So scale the vector to be near one."""


@dataclass(frozen=True, eq=False)
class Knots:
    """Evenly spaced within each stretch. `first` counts the coefficients before each, and ends with their total."""

    spacing_s: float
    start_s: Floats
    stop_s: Floats
    first: Indices

    @classmethod
    def over(cls, time_s: Floats, spacing_s: float) -> "Knots":
        """`time_s` must not fall. A long gap in it starts a new stretch, which owes nothing to the last."""
        stretches = np.split(time_s, np.flatnonzero(np.diff(time_s) > GAP_KNOTS * spacing_s) + 1)
        start_s, stop_s = np.array([stretch[[0, -1]] for stretch in stretches]).T
        return cls(spacing_s, start_s, stop_s, np.r_[0, np.cumsum((stop_s - start_s) // spacing_s + 4)].astype(np.intp))

    @property
    def size(self) -> int:
        return 3 * int(self.first[-1])

    @property
    def time_s(self) -> Floats:
        """At which each coefficient counts most."""
        stretch = np.repeat(np.arange(len(self.start_s)), np.diff(self.first))
        return np.asarray(self.start_s[stretch] + (np.arange(len(stretch)) - self.first[stretch] - 1) * self.spacing_s)

    def covers(self, time_s: Floats) -> Mask:
        stretch = np.searchsorted(self.start_s, time_s, side="right") - 1
        return np.asarray((stretch >= 0) & (time_s <= self.stop_s[stretch]))

    def design(self, time_s: Floats, axes: Floats) -> csr_array:
        """The vector's component along each of `axes` (n, 3) is this times the coefficients."""
        stretch = np.searchsorted(self.start_s, time_s, side="right") - 1
        knot, t = np.divmod((time_s - self.start_s[stretch]) / self.spacing_s, 1)
        weights = np.column_stack([(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 3 * (t + t**2 - t**3) + 1, t**3]) / 6
        columns = 3 * (self.first[stretch] + knot.astype(np.intp))[:, None] + np.arange(BAND)
        entries = (weights[:, :, None] * axes[:, None, :]).ravel()
        return csr_array((entries, columns.ravel(), BAND * np.arange(len(t) + 1)), shape=(len(t), self.size))

    def each_axis(self, time_s: Floats) -> csr_array:
        """Rows for x, y and z at each time in turn."""
        return self.design(np.repeat(time_s, 3), np.tile(np.eye(3), (len(time_s), 1)))

    @cached_property
    def bending(self) -> csr_array:
        """Second differences within each stretch, with rows for x, y and z in turn."""
        inner = np.setdiff1d(np.arange(self.first[-1]), np.r_[self.first[1:] - 1, self.first[1:] - 2])
        rows = (3 * inner[:, None] + np.arange(3)).ravel()
        return csr_array(diags_array([1.0, -2, 1], offsets=[0, 3, 6], shape=(self.size, self.size)).tocsr()[rows])

    def penalty(self, stiffness: Floats, constants: int) -> "Normal":
        """`stiffness` weighs the bending on each axis."""
        rows = self.bending.shape[0]
        normal = Normal.of(self.bending, np.zeros((rows, constants)), np.tile(stiffness, rows // 3))
        normal.band[0] += SLACK**-2
        return normal

    def pull_of_penalty(self, stiffness: Floats, coefficients: Floats) -> Floats:
        bent = (self.bending @ coefficients).reshape(-1, 3)
        return np.asarray(self.bending.T @ (stiffness * bent).ravel() + coefficients / SLACK**2)


@dataclass(frozen=True, eq=False)
class Normal:
    """The information matrix: the lower `band` of the coefficients', its `border`, and the constants' `corner`."""

    band: Floats
    border: Floats
    corner: Floats

    @classmethod
    def of(cls, design: csr_array, constants: Floats, weight: Floats) -> "Normal":
        band = np.zeros((BAND, design.shape[1]))
        _add_products(design.indptr, design.indices, design.data, weight, band)
        weighted = weight[:, None] * constants
        return cls(band, np.asarray(design.T @ weighted), constants.T @ weighted)

    def __add__(self, other: "Normal") -> "Normal":
        return Normal(self.band + other.band, self.border + other.border, self.corner + other.corner)

    def solve(self, for_curve: Floats, for_constants: Floats) -> tuple[Floats, Floats]:
        constants = self.constants_covariance @ (for_constants - self._pull.T @ for_curve)
        return cho_solve_banded((self._root, True), for_curve) - self._pull @ constants, constants

    @cached_property
    def constants_covariance(self) -> Floats:
        return solve(self._constants_information, np.eye(len(self.corner)))

    def variance(self, design: csr_array, unknown: int | None = None) -> Floats:
        """Of each row of `design` times the coefficients; as if any constants after the first `unknown` were known."""
        found = np.zeros(design.shape[0])
        _quadratic_forms(design.indptr, design.indices, design.data, self._inverse_band, found)
        moved, information = design @ self._pull[:, :unknown], self._constants_information[:unknown, :unknown]
        return np.asarray(found + np.sum(moved @ solve(information, np.eye(len(information))) * moved, axis=1))

    @cached_property
    def _constants_information(self) -> Floats:
        return self.corner - self.border.T @ self._pull

    @cached_property
    def _root(self) -> Floats:
        return np.asarray(cholesky_banded(self.band * np.r_[1 + 1e-12, np.ones(BAND - 1)][:, None], lower=True))

    @cached_property
    def _pull(self) -> Floats:
        return np.asarray(cho_solve_banded((self._root, True), self.border)) if self.border.size else self.border

    @cached_property
    def _inverse_band(self) -> Floats:
        inverse = np.zeros(self.band.shape)
        _takahashi(np.ascontiguousarray(self._root), inverse)
        return inverse


def stiffness_for(knots: Knots, normal: Normal, coefficients: Floats, stiffness: Floats) -> Floats:
    """One step of Fellner and Schall's iteration towards the likeliest weight of the penalty on each axis."""
    freedom = np.sum(1 - stiffness * normal.variance(knots.bending).reshape(-1, 3), axis=0)
    bent = np.sum((knots.bending @ coefficients).reshape(-1, 3) ** 2, axis=0)
    return np.asarray(
        np.clip(np.maximum(freedom, 0.5) / (bent + 1e-300), stiffness / 30, np.minimum(30 * stiffness, 1e11))
    )


@in_place
def _add_products(starts: Places, columns: Places, entries: Floats, weight: Floats, band: Floats) -> None:
    for row in range(len(weight)):
        for a in range(starts[row], starts[row + 1]):
            if entries[a] != 0.0:
                for b in range(a, starts[row + 1]):
                    band[columns[b] - columns[a], columns[a]] += weight[row] * entries[a] * entries[b]


@in_place
def _quadratic_forms(starts: Places, columns: Places, entries: Floats, band: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for a in range(starts[row], starts[row + 1]):
            if entries[a] != 0.0:
                for b in range(a, starts[row + 1]):
                    out[row] += (1 + (b > a)) * entries[a] * entries[b] * band[columns[b] - columns[a], columns[a]]


@in_place
def _takahashi(root: Floats, inverse: Floats) -> None:
    """The band of a matrix's inverse, from its Cholesky factor's."""
    size = root.shape[1]
    for j in range(size - 1, -1, -1):
        end = min(j + BAND, size)
        for i in range(end - 1, j - 1, -1):
            total = 1 / root[0, j] if i == j else 0.0
            for k in range(j + 1, end):
                total -= root[k - j, j] * inverse[abs(i - k), min(i, k)]
            inverse[i - j, j] = total / root[0, j]
