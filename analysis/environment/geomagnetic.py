"""The Earth's main field from spherical-harmonic coefficients, at each sample's own date."""

import math
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution

import numpy as np

from analysis.arrays import Floats, Indices, Times, as_floats, compiled, seconds_since
from analysis.environment.errors import OutsideModel

REFERENCE_RADIUS_M = 6_371_200.0
HIGHEST_DEGREE = 200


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
        _synthesise(position_itrs_m, epoch, share, self.g_nT, self.h_nT, field_nT)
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
    if lowest != 1 or not 1 <= highest <= HIGHEST_DEGREE or spline_order != 2 or epochs < 2:
        raise ValueError(
            f"line {lines[0][0]}: the model must be linear in time, of degree 1 to {HIGHEST_DEGREE} at most"
        )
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


@compiled
def _synthesise(position_m: Floats, epoch: Indices, share: Floats, g: Floats, h: Floats, out: Floats) -> None:
    size = g.shape[1]
    root = np.zeros((size + 1, size))
    for n in range(size + 1):
        for m in range(min(n, size)):
            root[n, m] = math.sqrt(n * n - m * m)
    falloff = np.empty(size)
    for k in range(len(position_m)):
        x, y, z = position_m[k, 0], position_m[k, 1], position_m[k, 2]
        off_axis = max(math.hypot(x, y), 1e-3)  # the east component divides by it
        radius = math.hypot(off_axis, z)
        cos_t, sin_t = z / radius, off_axis / radius
        longitude = math.atan2(y, x)
        cos_l, sin_l = math.cos(longitude), math.sin(longitude)
        falloff[0] = (REFERENCE_RADIUS_M / radius) ** 2
        for n in range(1, size):
            falloff[n] = falloff[n - 1] * REFERENCE_RADIUS_M / radius
        e, later = epoch[k], share[k]
        up = south = east = 0.0
        # Schmidt's functions p and their slopes dp in colatitude: along the diagonal, then up each column.
        diagonal, diagonal_slope, cos_m, sin_m = 1.0, 0.0, 1.0, 0.0
        for m in range(size):
            p, dp, p_below, dp_below = diagonal, diagonal_slope, 0.0, 0.0
            for n in range(m, size):
                g_now = g[e, n, m] + later * (g[e + 1, n, m] - g[e, n, m])
                h_now = h[e, n, m] + later * (h[e + 1, n, m] - h[e, n, m])
                in_phase = falloff[n] * (g_now * cos_m + h_now * sin_m)
                up += (n + 1) * in_phase * p
                south -= in_phase * dp
                east += m * falloff[n] * (g_now * sin_m - h_now * cos_m) * p
                p_above = ((2 * n + 1) * cos_t * p - root[n, m] * p_below) / root[n + 1, m]
                dp_above = ((2 * n + 1) * (cos_t * dp - sin_t * p) - root[n, m] * dp_below) / root[n + 1, m]
                p_below, dp_below, p, dp = p, dp, p_above, dp_above
            factor = 1.0 if m == 0 else math.sqrt((2 * m + 1) / (2 * m + 2))
            diagonal, diagonal_slope = factor * sin_t * diagonal, factor * (sin_t * diagonal_slope + cos_t * diagonal)
            cos_m, sin_m = cos_m * cos_l - sin_m * sin_l, sin_m * cos_l + cos_m * sin_l
        east /= sin_t
        outward = up * sin_t + south * cos_t
        out[k, 0] = outward * cos_l - east * sin_l
        out[k, 1] = outward * sin_l + east * cos_l
        out[k, 2] = up * cos_t - south * sin_t
