"""The steps of a square-root unscented filter, for compiled loops.

Row 0 of a set of points is the centre; rows 1 + 2i and 2 + 2i lie SPREAD times column i of the root to either side.
That is the scaled transform with alpha^2 = 3 / states, beta = 2 and kappa = 0. Taken about the centre, every weight is
positive, so the root comes from one triangularisation and is never downdated.
"""

import math

import numpy as np

from analysis.arrays import Floats, in_place, summing

SPREAD = math.sqrt(3.0)


@in_place
def spread_points(root: Floats, points: Floats) -> None:
    """Fill (2d + 1, d) with offsets from the centre."""
    points[0] = 0.0
    for column in range(len(root)):
        for i in range(len(root)):
            points[1 + 2 * column, i] = SPREAD * root[i, column]
            points[2 + 2 * column, i] = -SPREAD * root[i, column]


@in_place
def summarise(points: Floats, entry: int, out: Floats) -> float:
    """For one entry of transformed points, give the mean less the centre. `out` (2d + 1) gets a root of its variance:
    first the part that is linear in each column of the old root, then the rest.
    """
    size, centre, shift = len(points) // 2, points[0, entry], 0.0
    for column in range(size):
        plus, minus = points[1 + 2 * column, entry] - centre, points[2 + 2 * column, entry] - centre
        out[column], out[size + column] = (plus - minus) / (2 * SPREAD), (plus + minus) / (2 * SPREAD)
        shift += (plus + minus) / (2 * SPREAD**2)
    out[2 * size] = math.sqrt(2 - SPREAD**2 / size) * shift
    return shift


@in_place
def triangularise(wide: Floats, rows: int, columns: int) -> None:
    """In place, by Householder's reflections: the first `rows` columns become a lower root of wide wide^T."""
    for i in range(rows):
        lead = wide[i, i:columns]
        norm = math.sqrt(_dot(lead, lead))
        if norm == 0.0:
            continue
        sign = 1.0 if lead[0] >= 0 else -1.0
        lead[0] += sign * norm
        scale = 1 / (norm * abs(lead[0]))
        for row in range(i + 1, rows):
            other = wide[row, i:columns]
            share = scale * _dot(lead, other)
            if share != 0.0:
                for j in range(len(lead)):
                    other[j] -= share * lead[j]
            other[0] *= -sign
        lead[:] = 0.0
        lead[0] = norm


@summing
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@in_place
def implied_transition(linear: Floats, root: Floats, out: Floats) -> None:
    """The matrix that takes the old root to the points' linear part. With it the usual smoother is unscented."""
    size = len(root)
    for i in range(size):
        for j in range(size - 1, -1, -1):
            rest = linear[i, j]
            for k in range(j + 1, size):
                rest -= out[i, k] * root[k, j]
            out[i, j] = rest / root[j, j]


@in_place
def square(root: Floats, out: Floats) -> None:
    for i in range(len(root)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = _dot(root[i, : j + 1], root[j, : j + 1])


@in_place
def update(root: Floats, wide: Floats, count: int, innovation: Floats, correction: Floats) -> float:
    """Take in `count` measurements, and give -2 log likelihood. `innovation` comes back in sigmas.

    The first rows of `wide` hold what `summarise` gave for each, then its noise's sigma in a column of its own.
    """
    size = len(root)
    columns = 2 * size + 1 + count
    for i in range(size):
        wide[count + i, :columns] = 0.0
        for j in range(i + 1):
            wide[count + i, j] = root[i, j]
    triangularise(wide, count + size, columns)
    cost = 0.0
    correction[:] = 0.0
    for m in range(count):
        for j in range(m):
            innovation[m] -= wide[m, j] * innovation[j]
        innovation[m] /= wide[m, m]
        cost += innovation[m] ** 2 + 2 * np.log(wide[m, m])
        for i in range(size):
            correction[i] += wide[count + i, m] * innovation[m]
    for i in range(size):
        for j in range(size):
            root[i, j] = wide[count + i, count + j] if j <= i else 0.0
    return cost
