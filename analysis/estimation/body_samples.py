"""What Euler's equation is given: the body, its wheels and its surroundings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from analysis.arrays import Floats
from analysis.estimation.custom_torque import CustomTorque
from analysis.models.base import Surroundings
from analysis.models.torquers import Rods
from analysis.samples import RigidBody


@dataclass(frozen=True, eq=False, kw_only=True)
class WheelSamples:
    """The wheels' summed momentum in body axes: in N m s if `is_absolute`, and else over one wheel's inertia.

    relative_sigma: of a factor common to all wheels. skew_sigma: of what single wheels' errors do to the sum.
    """

    time_s: Floats
    momentum: Floats
    is_absolute: bool = True
    relative_sigma: float = 0.0
    skew_sigma: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class BodySamples:
    """What Euler's equation needs.

    surroundings: at `time_s`. Its logged quantities each hold from one row to the next. They are the dipole's
        regressors, and the commands "torquers", "canceller" and "torque_command".
    without_torques: the names of torque models to leave out, though the surroundings would suffice for them.
    prior_sigmas: by a parameter's name, one sigma in place of its model's own.
    """

    time_s: Floats
    surroundings: Surroundings
    stated: RigidBody | None = None
    wheels: WheelSamples | None = None
    rods: Rods = field(default_factory=Rods)
    torque_relative_sigma: float = 0.0
    dipole_walk_A_m2_per_sqrt_s: float = 0.0
    held_dipole_A_m2: Floats | None = None
    without_torques: frozenset[str] = frozenset()
    prior_sigmas: Mapping[str, float] = field(default_factory=dict)
    custom_torques: Sequence[CustomTorque] = ()
