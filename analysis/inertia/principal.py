"""An inertia's principal moments and axes, with their error bars."""

import numpy as np

from analysis.arrays import Floats
from analysis.models.inertia_limits import moments_and_axes
from analysis.results import Parameter

DRAWS = 2000


def principal_moments_and_axes(inertia: Floats, covariance: Floats, unit: str) -> dict[str, Parameter]:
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
