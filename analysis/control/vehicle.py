"""Four canted nozzles on a square, the body that they push, and how wrong each number may be.

The nozzles lie in the plate's x-z plane and push along its +y. An array of `errors` has ERRORS entries on its last
axis, each from -1 to 1 as a share of its bound.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from analysis.arrays import Floats, symmetric, unit

CANT, THRUST, SPACING, CENTRE, INERTIA = slice(0, 4), slice(4, 8), slice(8, 9), slice(9, 12), slice(12, 18)
ERRORS = 18
QUADRANTS = np.array([[1.0, 0, 1], [-1, 0, 1], [-1, 0, -1], [1, 0, -1]])
"""Where nozzles 1 to 4 lie on the plate."""

AHEAD = np.array([0.0, 1, 0])


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorBounds:
    """The most by which each number may be off, either way. Each nozzle's cant and thrust are off on their own."""

    inertia_kg_m2: Floats
    cant_rad: float
    spacing_m: float
    centre_m: Floats
    thrust_share: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Vehicle:
    """The spacecraft before any of `fuel_kg` is used. Vectors are in body axes.

    centre_m: of mass, from the middle of the square. tank_m: from the centre of mass; the fuel is a point there.
    cant_towards: the plate's x and z of the way in which nozzle 1's push leans. The others are its mirror images.
    """

    inertia_kg_m2: Floats
    mass_kg: float
    fuel_kg: float
    centre_m: Floats
    tank_m: Floats
    spacing_m: float
    cant_rad: float
    cant_towards: tuple[float, ...]
    plate_to_body: Floats
    thrust_N: float
    exhaust_m_s: float
    period_s: float
    shortest_pulse_s: float
    bounds: ErrorBounds

    def emptied(self, used_kg: float) -> float:
        """The fuel used over the mass left. The centre of mass and the inertia are both linear in it."""
        return used_kg / (self.mass_kg - used_kg)

    def pushes(self, errors: Floats) -> Floats:
        """(..., 4, 3): each nozzle's force for a newton commanded."""
        cant_rad = (self.cant_rad + self.bounds.cant_rad * errors[..., CANT])[..., None]
        lean = QUADRANTS * unit(np.array([self.cant_towards[0], 0.0, self.cant_towards[1]]))
        strength = 1 + self.bounds.thrust_share * errors[..., THRUST, None]
        return np.asarray(strength * (np.cos(cant_rad) * AHEAD + np.sin(cant_rad) * lean) @ self.plate_to_body.T)

    def arms_m(self, errors: Floats, used_kg: float) -> Floats:
        """(..., 3, 4): each nozzle's torque for a newton commanded."""
        half_m = (self.spacing_m + self.bounds.spacing_m * errors[..., SPACING, None]) / 2
        centre_m = self.centre_m + self.bounds.centre_m * errors[..., CENTRE] - self.emptied(used_kg) * self.tank_m
        places_m = half_m * QUADRANTS @ self.plate_to_body.T - centre_m[..., None, :]
        return np.swapaxes(np.cross(places_m, self.pushes(errors)), -1, -2)

    def inertia(self, errors: Floats, used_kg: float) -> Floats:
        """(..., 3, 3) in kg m2, about the centre of mass as it then is."""
        off = symmetric(errors[..., INERTIA]) * self.bounds.inertia_kg_m2
        point = self.tank_m @ self.tank_m * np.eye(3) - np.outer(self.tank_m, self.tank_m)
        return np.asarray(self.inertia_kg_m2 + off - self.mass_kg * self.emptied(used_kg) * point)

    @cached_property
    def believed_arms_m(self) -> Floats:
        """The moment arms that the flight software assumes: with no error, and half of the fuel gone."""
        return self.arms_m(np.zeros(ERRORS), self.fuel_kg / 2)

    @cached_property
    def allocation_per_m(self) -> Floats:
        """(4, 3): the least thrusts, of either sign, that make a torque."""
        return np.asarray(np.linalg.pinv(self.believed_arms_m), float)

    @cached_property
    def inertia_hull(self) -> Floats:
        """Matrices whose convex hull holds every inertia within the bounds, with any of the fuel used."""
        errors = np.zeros((64, ERRORS))
        errors[:, INERTIA] = list(product((-1, 1), repeat=6))
        return np.concatenate([self.inertia(errors, used_kg) for used_kg in (0.0, self.fuel_kg)])

    @cached_property
    def arms_hull_m(self) -> Floats:
        """Matrices whose convex hull holds all moment arms. These are linear in each single error but the cant.

        A cant moves a push along an arc. That lies in the triangle of its ends and the crossing of their tangents.
        """
        errors = nozzle_corners((-1, 0, 1))
        to_crossing = np.where(errors[:, None, CANT] == 0, 1 / np.cos(self.bounds.cant_rad), 1.0)
        return np.concatenate([self.arms_m(errors, used_kg) * to_crossing for used_kg in (0.0, self.fuel_kg)])


def nozzle_corners(cants: tuple[int, ...] = (-1, 1)) -> Floats:
    """Every combination of errors at their bounds, with none in the inertia."""
    return np.array(list(product(*[cants] * 4, *[(-1, 1)] * 8, *[(0,)] * 6)), float)
