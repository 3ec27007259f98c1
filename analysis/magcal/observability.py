"""Whether the calibration is observable from the directions in which the field was seen.

It is judged from geometry alone, because a wrong calibration can leave a small residual.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import SYMMETRIC_BASIS, Floats, length, outer, uniform_directions, unit
from analysis.magcal.model import CalibrationFit
from analysis.rotations import perpendiculars
from analysis.verdict_rules import MAX_DILUTION

RING_FLATNESS = 0.05
"""Directions lie on a ring if their smallest variance is under this share of the next."""

MAX_ASSESSED_ROWS = 4000
HIGH_LEVERAGE_SHARE = 0.02
"""The rows that have most leverage are left out, so that a few spikes cannot pass for a manoeuvre."""


@dataclass(frozen=True, eq=False)
class Observability:
    """How well the field directions determine a calibration. Vectors are in the sensor's nominal axes.

    dilution: the largest ratio of a calibration's error, RMS over all directions, to the residual that it leaves on
        these rows. Uniform coverage gives 1.7 for magnitudes, and a hemisphere 19.
    weakest_direction: where the magnitude is least constrained.
    gap_deg, rotation_axis: how near the field came to that direction, and the axis that would rotate it there.
    ring_axis: if the field kept to one ring, as under a steady spin, its axis.
    """

    dilution: float
    weakest_direction: Floats
    gap_deg: float
    rotation_axis: Floats
    ring_axis: Floats | None

    @property
    def sufficient(self) -> bool:
        return self.dilution <= MAX_DILUTION


def assess_observability(solution: CalibrationFit, noise_nT: float) -> Observability:
    sensor, samples = solution.sensor, solution.inliers.thinned(MAX_ASSESSED_ROWS)
    field = unit(sensor.field_nT(samples)) * samples.expected_nT[:, :1] / samples.typical_field_nT
    basis = _error_basis(sensor.aligned)
    across = samples.has_vector & sensor.aligned
    if across.any():
        field[across] = samples.expected_nT[across, 1:] / samples.typical_field_nT

    def information(field: Floats, keep: Floats) -> Floats:
        along = _jacobian(unit(field), field, basis) * keep[:, None]
        total = along.T @ along / len(field)
        for axis in np.swapaxes(perpendiculars(field), 0, 1) if across.any() else ():
            rows = (_jacobian(axis, field, basis) * keep[:, None])[across]
            total += rows.T @ rows / len(rows)
        return np.asarray(total)

    leverage = _variance(information(field, np.ones(len(field))), field, basis)
    keep = (leverage <= np.quantile(leverage, 1 - HIGH_LEVERAGE_SHARE)).astype(float)
    seen = information(field, keep)
    # Noise scatters the readings and so mimics coverage. Adding as much again shows by how much.
    scatter = np.sqrt(3) * noise_nT * sensor.matrix.T / samples.typical_field_nT
    noisier = np.mean([information(field + shift * ~across[:, None], keep) for shift in [*scatter, *-scatter]], axis=0)
    least = min(np.linalg.eigvalsh(seen)[0], np.linalg.eigvalsh(2 * seen - noisier)[0])

    candidates = uniform_directions(2000)
    weakest = candidates[np.argmax(_variance(seen, candidates, basis))]
    visited = unit(field[keep > 0])
    nearest = visited[np.argmax(visited @ weakest)]
    gap_deg = np.degrees(np.arctan2(length(np.cross(weakest, nearest)), weakest @ nearest))
    spreads, axes = np.linalg.eigh(np.cov(visited.T))
    return Observability(
        dilution=float(max(least, 1e-8) ** -0.5),
        weakest_direction=weakest,
        gap_deg=float(gap_deg),
        rotation_axis=unit(np.cross(weakest, nearest)),
        ring_axis=axes[:, 0] if spreads[0] < RING_FLATNESS * spreads[1] else None,
    )


def _error_basis(aligned: bool) -> Floats:
    """Errors of the matrix, as columns of nine entries, that each change a unit field by one, RMS over the sphere."""
    basis = np.eye(9) if aligned else SYMMETRIC_BASIS
    return np.asarray(basis * np.sqrt(3 / basis.sum(axis=0)))


def _jacobian(axis: Floats, field: Floats, basis: Floats) -> Floats:
    """The Jacobian of the field's component along `axis` in the errors of bias and matrix."""
    return np.hstack([axis, outer(axis, field).reshape(-1, 9) @ basis])


def _variance(information: Floats, field: Floats, basis: Floats) -> Floats:
    """The predicted variance of the magnitude of each of these fields."""
    rows = _jacobian(unit(field), field, basis)
    return np.asarray(np.sum(rows @ np.linalg.inv(information + 1e-8 * np.eye(len(information))) * rows, axis=1))
