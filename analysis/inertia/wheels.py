"""What errors in the wheels' axes and inertias do to the body's. No motion can show most of them."""

import numpy as np

from analysis.arrays import Floats, as_floats, unit
from analysis.inertia.equation import ENTRIES, Equation
from analysis.inertia.inputs import InertiaSamples
from analysis.rotations import perpendiculars

SKEW_PER_TURN = 0.5
"""Axes that are each a little off look like a turn of the whole set, which is seen, and a skew of it, which is not."""


def from_the_wheels(equation: Equation, fitted: Floats, samples: InertiaSamples) -> Floats:
    """The covariance of the inertia's nine entries, without that of a factor common to all wheels."""
    inertia, turn, place = equation.inertia, equation["wheel_turn"], equation.place("wheel_turn")
    seen_rad = np.sqrt(max(turn @ turn - 2 * np.trace(fitted[np.ix_(place, place)]), 0.0))
    # Each is a matrix on the wheels' momentum. The first is for a sensor that is turned, and not the wheels.
    errors = [2 * np.cross(seen_rad * unit(turn), np.eye(3)), *(SKEW_PER_TURN * seen_rad * ENTRIES)]
    if samples.wheel_axes is not None:
        axes = unit(as_floats(samples.wheel_axes, "wheel_axes", (-1, 3)))
        shares = np.linalg.pinv(axes).T
        larger = axes[:, :, None] * shares[:, None]
        errors += list(samples.wheel_inertia_relative_sigma * (larger - larger.mean(axis=0)))
        tilted = perpendiculars(axes)[:, :, :, None] * shares[:, None, None]
        errors += list(samples.wheel_axis_sigma_rad * tilted.reshape(-1, 3, 3))
    changes = np.array(errors) @ inertia
    flat = ((changes + changes.mT) / 2).reshape(-1, 9)
    return np.asarray(flat.T @ flat)
