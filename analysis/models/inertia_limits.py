"""Inertias that a real body can have, and their principal moments and axes."""

import numpy as np
from scipy.optimize import NonlinearConstraint, linear_sum_assignment, minimize

from analysis.arrays import Floats, length
from analysis.results import Parameter

LEAST_SHARE = 1e-6
"""Of the trace: how far inside the limits an inertia is put."""

DRAWS = 2000


def spare(inertia: Floats) -> Floats:
    """Half of what each two principal moments have over the third. If none is negative, no moment is either."""
    return np.asarray(np.trace(inertia) / 2 - np.linalg.eigvalsh(inertia))


def clipped(inertia: Floats) -> Floats:
    """A rough way to a possible inertia, from any symmetric matrix."""
    moments, axes = np.linalg.eigh(inertia)
    moments = np.abs(moments)
    spread = np.maximum(moments.sum() / 2 - moments, 0.01 * moments.sum())
    return np.asarray(axes * (spread.sum() - spread) @ axes.T)


def step_to_physical(inertia: Floats, basis: Floats, covariance: Floats) -> Floats:
    """The likeliest change, along `basis` (k, 3, 3), after which the triangle inequalities hold."""
    margin = LEAST_SHARE * abs(np.trace(inertia))
    if spare(inertia).min() >= margin:
        return np.zeros(len(basis))
    variances, axes = np.linalg.eigh(covariance)
    root, flat = axes * np.sqrt(np.maximum(variances, 1e-18 * variances.max())), basis.reshape(len(basis), 9)
    rough = clipped(inertia) * (1 if len(basis) == 6 else np.trace(inertia) / np.trace(clipped(inertia)))
    start = np.linalg.solve(root, np.linalg.lstsq(flat.T, (rough - inertia).ravel())[0])
    reach, size = float(length(start)), abs(np.trace(inertia))

    def room(sigmas: Floats) -> Floats:
        return np.asarray((spare(inertia + np.tensordot(root @ sigmas * reach, basis, 1)) - 2 * margin) / size)

    def cost(sigmas: Floats) -> float:
        return float(sigmas @ sigmas)

    limits = NonlinearConstraint(room, 0.0, np.inf)
    found = minimize(cost, start / reach, method="SLSQP", constraints=limits, tol=1e-14)
    return np.asarray(root @ (found.x * reach if room(found.x).min() * size > -margin else start))


def moments_and_axes(inertia: Floats) -> tuple[Floats, Floats]:
    """The principal axes as the rows of a rotation, each standing for the body axis that it is nearest."""
    moments, columns = np.linalg.eigh(inertia)
    _, order = linear_sum_assignment(columns**2, maximize=True)
    axes = columns.T[order] * np.where(np.diag(columns.T[order]) < 0, -1, 1)[:, None]
    axes[2] = np.cross(axes[0], axes[1])
    return moments[order], axes


def principal(inertia: Floats, covariance: Floats, unit: str) -> dict[str, Parameter]:
    """`covariance` is of the nine entries. Seeded draws give the sigmas, since close moments are far from linear."""
    moments, axes = moments_and_axes(inertia)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(9), covariance, DRAWS, "ignore", method="eigh")
    drawn_moments, drawn_columns = np.linalg.eigh(inertia + errors.reshape(-1, 3, 3))
    ranks = np.argsort(np.argsort(moments))
    drawn_moments, drawn_axes = drawn_moments[:, ranks], drawn_columns.transpose(0, 2, 1)[:, ranks]
    drawn_axes *= np.where(np.sum(drawn_axes * axes, axis=2, keepdims=True) < 0, -1, 1)
    return {
        "principal_moments": Parameter(moments, np.sqrt(np.mean((drawn_moments - moments) ** 2, axis=0)), unit),
        "principal_axes": Parameter(axes, np.sqrt(np.mean((drawn_axes - axes) ** 2, axis=0)), ""),
    }
