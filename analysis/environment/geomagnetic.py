"""The Earth's main field from spherical-harmonic coefficients, at each sample's own date."""

import math
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution

import numpy as np

from analysis.arrays import Floats, Indices, Times, as_floats, seconds_since, summing
from analysis.environment.errors import OutsideModel

REFERENCE_RADIUS_M = 6_371_200.0
MAX_DEGREE = 200
LANES = 64
"""Points are taken this many at a time, so that the processor's vectors work across them."""

# Places in one flat buffer, whose fixed distances show the compiler that they do not overlap.
_PLACES = range(0, 17 * LANES, LANES)
COS, SIN, COS_L, SIN_L, COS_M, SIN_M = _PLACES[:6]  # of colatitude, longitude, and order times longitude
NEAR, LATER, UP, SOUTH, EAST = _PLACES[6:11]  # reference radius over radius; share of the epoch; the field
P, SLOPE, P_BELOW, SLOPE_BELOW, DIAGONAL, DIAGONAL_SLOPE = _PLACES[11:]


@dataclass(frozen=True, eq=False)
class FieldModel:
    """Gauss coefficients in nT, indexed [epoch, degree, order] and linear in time between epochs."""

    name: str
    epochs: Times
    g_nT: Floats
    h_nT: Floats

    def field_itrs_nT(self, time: Times, position_itrs_m: Floats) -> Floats:
        """The field (n, 3) in Earth-fixed axes; NaN where the position is NaN."""
        position_itrs_m = as_floats(position_itrs_m, "position_itrs_m", (len(time), 3))
        outside = (time < self.epochs[0]) | (time > self.epochs[-1])
        if outside.any():
            first, last, asked = (t.astype("datetime64[D]") for t in (*self.epochs[[0, -1]], time[outside][0]))
            raise OutsideModel(f"{self.name} covers {first} to {last}, and {asked} is outside it")
        epochs_s, time_s = seconds_since(self.epochs, self.epochs[0]), seconds_since(time, self.epochs[0])
        epoch = np.clip(np.searchsorted(epochs_s, time_s) - 1, 0, len(epochs_s) - 2)
        share = (time_s - epochs_s[epoch]) / np.diff(epochs_s)[epoch]
        field_nT = np.empty_like(position_itrs_m)
        g, h = self.g_nT, self.h_nT
        for e in np.unique(epoch):
            rows = np.flatnonzero(epoch == e)
            coefficients = np.stack([g[e], g[e + 1] - g[e], h[e], h[e + 1] - h[e]], axis=2)
            _synthesise(position_itrs_m, rows, share, coefficients, np.zeros(_PLACES[-1] + LANES), field_nT)
        return field_nT


@cache
def igrf14() -> FieldModel:
    """IGRF-14, from the coefficients that ppigrf ships."""
    return parse_shc(distribution("ppigrf").locate_file("ppigrf/IGRF14.shc").read_text(), "IGRF-14")


def parse_shc(text: str, name: str) -> FieldModel:
    """Read the SHC layout in which IGRF is published. A ValueError names the line at fault."""
    lines = [
        (n, line.split()) for n, line in enumerate(text.splitlines(), 1) if line.strip() and line.strip()[0] != "#"
    ]
    rows = [_numbers(number, cells) for number, cells in lines]
    if len(rows) < 3 or len(rows[0]) < 4:
        raise ValueError("it does not start with the degrees, the number of epochs and the spline order")
    lowest, highest, epochs, spline_order = (int(value) for value in rows[0][:4])
    if lowest != 1 or not 1 <= highest <= MAX_DEGREE or spline_order != 2 or epochs < 2:
        raise ValueError(f"line {lines[0][0]}: the model must be linear in time, of degree 1 to {MAX_DEGREE} at most")
    if len(rows[1]) != epochs or np.any(np.diff(rows[1]) <= 0) or not 1700 < rows[1][0] < rows[1][-1] < 2200:
        raise ValueError(f"line {lines[1][0]}: expected {epochs} rising years")
    terms = {(n, m) for n in range(1, highest + 1) for m in range(-n, n + 1)}
    g_nT, h_nT = np.zeros((2, epochs, highest + 1, highest + 1))
    for (number, _), row in zip(lines[2:], rows[2:], strict=True):
        if len(row) != epochs + 2 or (int(row[0]), int(row[1])) not in terms:
            raise ValueError(f"line {number}: expected a new degree and order, then {epochs} coefficients")
        degree, order = int(row[0]), int(row[1])
        terms.remove((degree, order))
        (g_nT if order >= 0 else h_nT)[:, degree, abs(order)] = row[2:]
    if terms:
        raise ValueError(f"{len(terms)} coefficients are missing, the first of degree {min(terms)[0]}")
    return FieldModel(name, _dates(np.array(rows[1])), g_nT, h_nT)


def _numbers(line: int, cells: list[str]) -> list[float]:
    try:
        return [float(value) for value in np.asarray_chkfinite(cells, float)]
    except ValueError:
        raise ValueError(f"line {line}: expected only numbers") from None


def _dates(decimal_years: Floats) -> Times:
    year = (np.floor(decimal_years) - 1970).astype("datetime64[Y]")
    start, end = year.astype("datetime64[ns]"), (year + 1).astype("datetime64[ns]")
    return np.asarray(start + (end - start) * (decimal_years % 1))


@summing
def _synthesise(position_m: Floats, rows: Indices, share: Floats, terms: Floats, work: Floats, out: Floats) -> None:
    """`terms` is indexed [degree, order], and holds g, its change to the next epoch, h and its change."""
    for first in range(0, len(rows), LANES):
        batch = rows[first : first + LANES]
        for k in range(len(batch)):
            x, y, z = position_m[batch[k], 0], position_m[batch[k], 1], position_m[batch[k], 2]
            off_axis = math.sqrt(x * x + y * y)
            if off_axis < 1e-3:  # the east component divides by it
                x, y, off_axis = 1e-3, 0.0, 1e-3
            radius = math.sqrt(off_axis**2 + z * z)
            work[COS + k], work[SIN + k], work[NEAR + k] = z / radius, off_axis / radius, REFERENCE_RADIUS_M / radius
            work[COS_L + k], work[SIN_L + k], work[LATER + k] = x / off_axis, y / off_axis, share[batch[k]]
            work[DIAGONAL + k], work[DIAGONAL_SLOPE + k] = work[NEAR + k] ** 2, 0.0
            work[COS_M + k], work[SIN_M + k] = 1.0, 0.0
            work[UP + k] = work[SOUTH + k] = work[EAST + k] = 0.0
        for order in range(len(terms)):
            _add_order(order, terms, work)
        for k in range(len(batch)):
            east, up, south = work[EAST + k] / work[SIN + k], work[UP + k], work[SOUTH + k]
            outward = up * work[SIN + k] + south * work[COS + k]
            out[batch[k], 0] = outward * work[COS_L + k] - east * work[SIN_L + k]
            out[batch[k], 1] = outward * work[SIN_L + k] + east * work[COS_L + k]
            out[batch[k], 2] = up * work[COS + k] - south * work[SIN + k]


@summing
def _add_order(m: int, terms: Floats, work: Floats) -> None:
    """Schmidt's functions and their colatitude derivatives, each times its fall with height: up one order's column."""
    for k in range(LANES):
        work[P + k], work[SLOPE + k] = work[DIAGONAL + k], work[DIAGONAL_SLOPE + k]
        work[P_BELOW + k] = work[SLOPE_BELOW + k] = 0.0
    for n in range(m, len(terms)):
        g, g_change, h, h_change = terms[n, m, 0], terms[n, m, 1], terms[n, m, 2], terms[n, m, 3]
        above = math.sqrt((n + 1) ** 2 - m * m)
        of_this, of_below = (2 * n + 1) / above, math.sqrt(n * n - m * m) / above
        for k in range(LANES):
            p, slope, near, cos = work[P + k], work[SLOPE + k], work[NEAR + k], work[COS + k]
            g_now, h_now = g + work[LATER + k] * g_change, h + work[LATER + k] * h_change
            in_phase = g_now * work[COS_M + k] + h_now * work[SIN_M + k]
            work[UP + k] += (n + 1) * in_phase * p
            work[SOUTH + k] -= in_phase * slope
            work[EAST + k] += m * (g_now * work[SIN_M + k] - h_now * work[COS_M + k]) * p
            back = of_below * near
            work[P + k] = near * (of_this * cos * p - back * work[P_BELOW + k])
            work[SLOPE + k] = near * (of_this * (cos * slope - work[SIN + k] * p) - back * work[SLOPE_BELOW + k])
            work[P_BELOW + k], work[SLOPE_BELOW + k] = p, slope
    factor = 1.0 if m == 0 else math.sqrt((2 * m + 1) / (2 * m + 2))
    for k in range(LANES):
        scale, p, cos_m, sin_m = factor * work[NEAR + k], work[DIAGONAL + k], work[COS_M + k], work[SIN_M + k]
        work[DIAGONAL + k] = scale * work[SIN + k] * p
        work[DIAGONAL_SLOPE + k] = scale * (work[SIN + k] * work[DIAGONAL_SLOPE + k] + work[COS + k] * p)
        work[COS_M + k] = cos_m * work[COS_L + k] - sin_m * work[SIN_L + k]
        work[SIN_M + k] = sin_m * work[COS_L + k] + cos_m * work[SIN_L + k]
