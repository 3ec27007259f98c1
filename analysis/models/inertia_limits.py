"""The triangle inequalities that every real body's inertia obeys, and its principal moments and axes."""

import numpy as np
from scipy.optimize import NonlinearConstraint, linear_sum_assignment, minimize

from analysis.arrays import Floats, length

MIN_MARGIN = 1e-6
"""How far inside the limits an inertia is put, as a share of its trace."""


def triangle_margins(inertia: Floats) -> Floats:
    """Half of the amount by which each two principal moments exceed the third. None is negative in a real body."""
    return np.asarray(np.trace(inertia) / 2 - np.linalg.eigvalsh(inertia))


def clipped_to_physical(inertia: Floats) -> Floats:
    """A physically possible inertia that is roughly like this symmetric matrix."""
    moments, axes = np.linalg.eigh(inertia)
    moments = np.abs(moments)
    spread = np.maximum(moments.sum() / 2 - moments, 0.01 * moments.sum())
    return np.asarray(axes * (spread.sum() - spread) @ axes.T)


def step_to_physical(inertia: Floats, basis: Floats, covariance: Floats) -> Floats:
    """The likeliest change, along `basis` (k, 3, 3), after which the triangle inequalities hold."""
    margin = MIN_MARGIN * abs(np.trace(inertia))
    if triangle_margins(inertia).min() >= margin:
        return np.zeros(len(basis))
    variances, axes = np.linalg.eigh(covariance)
    root, flat = axes * np.sqrt(np.maximum(variances, 1e-18 * variances.max())), basis.reshape(len(basis), 9)
    rough = clipped_to_physical(inertia) * (
        1 if len(basis) == 6 else np.trace(inertia) / np.trace(clipped_to_physical(inertia))
    )
    start = np.linalg.solve(root, np.linalg.lstsq(flat.T, (rough - inertia).ravel())[0])
    reach, size = float(length(start)), abs(np.trace(inertia))

    def margins(sigmas: Floats) -> Floats:
        return np.asarray(
            (triangle_margins(inertia + np.tensordot(root @ sigmas * reach, basis, 1)) - 2 * margin) / size
        )

    def cost(sigmas: Floats) -> float:
        return float(sigmas @ sigmas)

    limits = NonlinearConstraint(margins, 0.0, np.inf)
    found = minimize(cost, start / reach, method="SLSQP", constraints=limits, tol=1e-14)
    return np.asarray(root @ (found.x * reach if margins(found.x).min() * size > -margin else start))


def moments_and_axes(inertia: Floats) -> tuple[Floats, Floats]:
    """The principal moments, and their axes as the rows of a rotation, ordered by the body axis nearest to each."""
    moments, columns = np.linalg.eigh(inertia)
    _, order = linear_sum_assignment(columns**2, maximize=True)
    axes = columns.T[order] * np.where(np.diag(columns.T[order]) < 0, -1, 1)[:, None]
    axes[2] = np.cross(axes[0], axes[1])
    return moments[order], axes
