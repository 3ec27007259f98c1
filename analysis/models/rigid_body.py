"""A rigid body with wheels: Euler's equation and the gravity gradient. All in body axes and SI units.

    momentum = inertia rate + wheels
    d(momentum)/dt = dipole x field + other torque - rate x momentum

The equations are compiled, so that loops along time and the models for all rows share them.
"""

import math

import numpy as np

from analysis.arrays import Floats, by_symmetric, crossed, in_place, length, skew, symmetric, symmetric_entries
from analysis.environment.frames import EARTH_GM_M3_S2
from analysis.models.base import BodyState, Jacobians, Linearised, TorqueModel, summed
from analysis.models.parameters import ParameterSpec, Values
from analysis.rotations import cross, cross_entry, transform


def is_physical_inertia(inertia_kg_m2: Floats) -> bool:
    """Symmetric and positive definite, with no principal moment above the sum of the others, bar rounding."""
    low, middle, high = np.linalg.eigvalsh(inertia_kg_m2)
    is_symmetric = np.allclose(inertia_kg_m2, inertia_kg_m2.T, rtol=0, atol=1e-6 * abs(high))
    return bool(is_symmetric and low > 0 and high <= 1.01 * (low + middle))


def inertia_parameter(inertia_kg_m2: Floats, *, shape_sigma: float | Floats, size_sigma: float) -> ParameterSpec:
    """The six entries. Each may be off by `shape_sigma` of its moments at a fixed trace, and all by `size_sigma`.

    `shape_sigma` may also be a root, 6 by 6, of those shares' covariance.
    """
    entries, moments = symmetric_entries(inertia_kg_m2), np.diag(inertia_kg_m2)
    each = np.diag(symmetric_entries(np.sqrt(np.outer(moments, moments))))
    shape = each - np.outer(entries, each[:3].sum(axis=0)) / moments.sum()
    root = np.column_stack([np.dot(shape, shape_sigma), size_sigma * entries])
    return ParameterSpec("inertia", "kg m2", entries, root[:, root.any(axis=0)])


def angular_acceleration(values: Values, rate_rad_s: Floats, torque_Nm: Linearised) -> Linearised:
    """Euler's equation. The parameter `stored_momentum` is that of wheels whose speeds do not change."""
    inertia = symmetric(values["inertia"])
    momentum, to_rate = transform(inertia, rate_rad_s) + values["stored_momentum"], np.linalg.inv(inertia).astype(float)
    acceleration = transform(to_rate, torque_Nm.value - crossed(rate_rad_s, momentum))

    def jacobians() -> Jacobians:
        turning = skew(rate_rad_s)
        own = {
            "rate": skew(momentum) - turning @ inertia,
            "inertia": -by_symmetric(acceleration) - turning @ by_symmetric(rate_rad_s),
            "stored_momentum": -turning,
        }
        return {name: to_rate @ jacobian for name, jacobian in summed(own, torque_Nm.jacobians()).items()}

    return Linearised(acceleration, jacobians)


class GravityGradient(TorqueModel):
    """`torque = 3 GM / r^5 (position x inertia position)`."""

    name = "gravity gradient"
    parameters = ()

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        position, inertia = state.to_body("position_m"), symmetric(values["inertia"])

        def jacobians() -> Jacobians:
            strength = 3 * EARTH_GM_M3_S2 / length(position.value)[:, None, None] ** 5
            crossing = strength * skew(position.value)
            by_position = crossing @ inertia - strength * skew(position.value @ inertia)
            return {"inertia": crossing @ by_symmetric(position.value), **position.chained(by_position)}

        return Linearised(gravity_gradient_Nm(inertia, position.value), jacobians)


def gravity_gradient_Nm(inertia_kg_m2: Floats, position_body_m: Floats) -> Floats:
    """For positions (n, 3) from the Earth's centre. There is one inertia, or one for each."""
    torque_Nm = np.empty(position_body_m.shape)
    _gravity_gradients(
        np.ascontiguousarray(inertia_kg_m2).reshape(-1, 3, 3), np.ascontiguousarray(position_body_m), torque_Nm
    )
    return torque_Nm


@in_place
def _gravity_gradients(inertias: Floats, positions: Floats, out: Floats) -> None:
    for k in range(len(positions)):
        gravity_gradient(inertias[k % len(inertias)], positions[k], out[k])


@in_place
def gravity_gradient(inertia: Floats, position: Floats, out: Floats) -> None:
    radius_squared = position[0] ** 2 + position[1] ** 2 + position[2] ** 2
    strength = 3 * EARTH_GM_M3_S2 / (radius_squared**2 * math.sqrt(radius_squared))
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        out[i] = 0.0
        for m in range(3):
            out[i] += strength * position[m] * (position[j] * inertia[k, m] - position[k] * inertia[j, m])


@in_place
def momentum_change(momentum: Floats, rate: Floats, dipole: Floats, field: Floats, torque: float, i: int) -> float:
    """Component i of d(momentum)/dt, given that of the other torque."""
    return cross(dipole, field, i) + torque - cross(rate, momentum, i)


@in_place
def body_rate(momentum: Floats, wheels: Floats, inverse_inertia: Floats, out: Floats) -> None:
    for i in range(3):
        out[i] = 0.0
        for j in range(3):
            out[i] += inverse_inertia[i, j] * (momentum[j] - wheels[j])


@in_place
def advance(
    momentum: Floats,
    dipole: Floats,
    wheels: Floats,
    field: Floats,
    torque: Floats,
    inverse_inertia: Floats,
    step_s: float,
    work: Floats,
) -> None:
    """One Runge-Kutta step of `momentum`, in place.

    `wheels`, `field` and `torque` are (3, 3): at the step's start, middle and end. `work` is (4, 3).
    """
    trial, rate, slope, total = work[0], work[1], work[2], work[3]
    for stage in range(4):
        at, reach, weight = (stage + 1) // 2, (0.0, 0.5, 0.5, 1.0)[stage], (1.0, 2.0, 2.0, 1.0)[stage]
        for i in range(3):
            trial[i] = momentum[i] + reach * step_s * slope[i] if stage else momentum[i]
        body_rate(trial, wheels[at], inverse_inertia, rate)
        for i in range(3):
            slope[i] = momentum_change(trial, rate, dipole, field[at], torque[at, i], i)
            total[i] = weight * slope[i] + (total[i] if stage else 0.0)
    for i in range(3):
        momentum[i] += step_s * total[i] / 6


@in_place
def momentum_jacobians(momentum: Floats, rate: Floats, field: Floats, inverse_inertia: Floats, out: Floats) -> None:
    """Fill (3, 6) with the Jacobians of d(momentum)/dt in the momentum and in the dipole."""
    for i in range(3):
        for j in range(3):
            out[i, j] = -cross_entry(rate, i, j)
            out[i, 3 + j] = -cross_entry(field, i, j)
            for m in range(3):
                out[i, j] += cross_entry(momentum, i, m) * inverse_inertia[m, j]
