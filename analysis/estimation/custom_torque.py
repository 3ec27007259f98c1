"""A torque that a user writes as one function, and the model that lets the joint fit estimate its parameters."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, rms
from analysis.estimation.problem import Problem
from analysis.models.base import BodyState, Jacobians, Linearised, TorqueModel
from analysis.models.parameters import ParameterSpec, Values, parameter, prior_means
from analysis.results import Parameter

RELATIVE_STEP = 1e-6
"""Of a forward difference. The Jacobian is then good to about as many digits, which is ample for Gauss-Newton."""
MIN_RATE_SCALE_RAD_S = 1e-3
MAX_ENTRIES = 30
VECTORS = ("field_nT", "position_m", "velocity_m_s", "sunlight")
STATE_REMEDY = ". The vectors need an [orbit] or a [field], and a column must be among the regressors under [dipole]"


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomTorque:
    """A torque from outside the body, whose parameters a run estimates together with everything else.

    name: of its result. It and the parameters' names are made of letters, digits and underscores.
    priors: each parameter's first guess and one sigma. An entry with a sigma of zero is held.
    torque_Nm: called as `torque_Nm(values, state)`, it gives the torque in body axes: (n, 3), or (3,) if constant.
        `values` holds the parameters in their priors' shapes. `state` holds `rate_rad_s` and, where the run knows them,
        `field_nT`, `position_m`, `velocity_m_s` and `sunlight`, each (n, 3) in body axes; and the dipole's regressors,
        (n,) each. Each row of the torque must be a smooth function of that row of the state alone.
    """

    name: str
    priors: Mapping[str, Parameter]
    torque_Nm: Callable[[Mapping[str, Floats], Mapping[str, Floats]], ArrayLike]

    def __post_init__(self) -> None:
        for name in (self.name, *self.priors):
            if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
                _refuse(self, f"the name {name!r} must be a letter and then up to 39 letters, digits or underscores")
        for name, prior in self.priors.items():
            if not isinstance(prior, Parameter):
                _refuse(self, f"the prior of {name} must be a Parameter(value, sigma, unit)")
            shape, sigma = np.shape(prior.value), np.asarray(prior.sigma, float)
            if len(shape) > 2 or sigma.shape not in ((), shape):
                _refuse(
                    self,
                    f"{name} has shape {shape} and its sigma {sigma.shape}. Give a number, a vector or a matrix, "
                    "with one sigma for all its entries or one for each",
                )
            if not (np.isfinite(prior.value).all() and np.isfinite(sigma).all() and (sigma >= 0).all()):
                _refuse(self, f"the value and the sigma of {name} must be finite, and the sigma must not be negative")
        if not 0 < (count := sum(spec.root.shape[1] for spec in specs_of(self).values())) <= MAX_ENTRIES:
            _refuse(self, f"it has {count} entries with a sigma above zero, and must have 1 to {MAX_ENTRIES}")


def _refuse(torque: CustomTorque, cause: str) -> NoReturn:
    raise ValueError(f"torque {torque.name!r}: {cause}")


def specs_of(torque: CustomTorque) -> dict[str, ParameterSpec]:
    """By the user's names. Their names in the fit cannot be those of any other model's parameters."""
    return {
        name: parameter(f"custom.{torque.name}.{name}", prior.unit, np.ravel(prior.value), np.ravel(prior.sigma))
        for name, prior in torque.priors.items()
    }


def with_custom_torques(
    problem: Problem, torques: Sequence[CustomTorque], factor: Callable[[Values], float]
) -> Problem:
    """`factor` takes the fit's unit of mass to kilograms."""
    if not torques:
        return problem
    means = prior_means(*problem.motion.parameters)
    of_factor = [name for name in means if _gradient(factor, means, name).any()]
    models = (CustomTorqueModel(torque, factor, of_factor) for torque in torques)
    return replace(problem, motion=replace(problem.motion, torques=(*problem.motion.torques, *models)))


class CustomTorqueModel(TorqueModel):
    """The user's torque over `factor`, so that its parameters are in true units and carry the inertia's uncertainty.

    `of_factor` names the parameters on which the factor depends. The Jacobians are forward differences.
    """

    def __init__(self, torque: CustomTorque, factor: Callable[[Values], float], of_factor: Sequence[str]) -> None:
        self._torque, self._specs, self._factor, self._of_factor = torque, specs_of(torque), factor, of_factor
        self.name, self.parameters = self.label(torque), tuple(self._specs.values())

    @staticmethod
    def label(torque: CustomTorque) -> str:
        """Its name in the torque budget, which is that of no other model."""
        return f"{torque.name} (custom)"

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        vectors = {name: state.to_body(name).value for name in VECTORS if name in state.surroundings.vectors}
        logged = {name: rows for name, rows in state.surroundings.logged.items() if rows.ndim == 1}
        given, factor = {**logged, **vectors, "rate_rad_s": state.rate_rad_s}, self._factor(values)
        torque_Nm = self._called(values, given)

        def differences(moved: Sequence[tuple[Values, Values]], steps: Floats | float) -> Floats:
            changes = [self._called({**values, **own}, {**given, **there}) - torque_Nm for own, there in moved]
            return np.stack(changes, axis=-1) / (steps * factor)

        def jacobians() -> Jacobians:
            step = RELATIVE_STEP * max(rms(state.rate_rad_s), MIN_RATE_SCALE_RAD_S)
            found = {"rate": differences([({}, {"rate_rad_s": state.rate_rad_s + d}) for d in step * np.eye(3)], step)}
            if vectors and not state.surroundings.in_body:
                rotated = ({n: v + np.cross(v, d) for n, v in vectors.items()} for d in RELATIVE_STEP * np.eye(3))
                found["attitude"] = differences([({}, each) for each in rotated], RELATIVE_STEP)
            for spec in self.parameters:
                value, is_free = values[spec.name], spec.root.any(axis=1)
                steps = RELATIVE_STEP * np.maximum(np.abs(value), spec.root.sum(axis=1)) * is_free
                moved = [({spec.name: value + d}, dict[str, Floats]()) for d in np.diag(steps)]
                found[spec.name] = differences(moved, np.where(is_free, steps, 1.0))
            by_factor = -torque_Nm[:, :, None] / factor**2
            return found | {name: by_factor * _gradient(self._factor, values, name) for name in self._of_factor}

        return Linearised(torque_Nm / factor, jacobians)

    def _called(self, values: Values, given: Values) -> Floats:
        torque, shape = self._torque, given["rate_rad_s"].shape
        own = {
            name: values[spec.name].reshape(np.shape(torque.priors[name].value)) for name, spec in self._specs.items()
        }
        found = np.asarray(torque.torque_Nm(_Given(torque, own, ""), _Given(torque, given, STATE_REMEDY)), float)
        if found.shape not in (shape, (3,)):
            _refuse(torque, f"torque_Nm must give shape (n, 3) or (3,), and gave {found.shape} for n = {shape[0]} rows")
        # Away from the first guess, a value that is not finite only tells the fit that its step was too long.
        if (
            not np.isfinite(found).all()
            and all(np.array_equal(values[spec.name], spec.mean) for spec in self.parameters)
            and all(np.isfinite(rows).all() for rows in given.values())
        ):
            _refuse(torque, "torque_Nm gave NaN or infinity at the priors' values")
        return np.broadcast_to(found, shape)


class _Given(dict[str, Floats]):
    """Arrays that the user's function cannot change, and that say what there is when it asks for something else."""

    def __init__(self, torque: CustomTorque, arrays: Values, remedy: str) -> None:
        super().__init__({name: np.broadcast_to(array, array.shape) for name, array in arrays.items()})
        self._torque, self._remedy = torque, remedy

    def __missing__(self, name: str) -> NoReturn:
        _refuse(self._torque, f"torque_Nm asked for {name!r}, and there is only {', '.join(self)}{self._remedy}")


def _gradient(factor: Callable[[Values], float], values: Values, name: str) -> Floats:
    step = RELATIVE_STEP * (np.abs(values[name]).max() or 1.0)
    moved = [factor({**values, name: values[name] + d}) for d in step * np.eye(len(values[name]))]
    return np.asarray((np.array(moved) - factor(values)) / step)
