"""Euler's equation over each step, with its Jacobians in the inertia and in all that could be taken for inertia.

    residual = d(momentum)/dt + rate x momentum - torques from outside
    momentum = inertia rate + wheels + stored momentum

The Jacobian in the inertia is the regressor of Nainer and others (2019).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from analysis.arrays import Floats, by_symmetric, midway, rms, skew, symmetric, symmetric_entries
from analysis.filtering.signal import white_noise
from analysis.inertia.inputs import InertiaSamples
from analysis.inertia.instrumental.band import Band
from analysis.inertia.instrumental.stretches import Stretch
from analysis.inertia.scale import Scale
from analysis.models.aerodynamic_torque import AerodynamicTorque
from analysis.models.base import BodyState, TorqueModel, total_torque_Nm
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.magnetic_torque import MagneticTorque, ResidualMoment
from analysis.models.parameters import Values, prior_means
from analysis.models.rigid_body import GravityGradient
from analysis.models.torquers import CommandedTorque, Rods, Torquers
from analysis.models.wheels import MISALIGNMENT_SIGMA_RAD, TRACELESS

IDLE_NOISES = 3.0
"""Wheels whose speed varies by less than this many times their noise are steady, and give no scale."""
MIN_CORRELATION = 0.5
"""Wheels whose changes correlate this well with the body's acceleration are driven, however noisy they look."""
UNSTATED_GYRO_SIGMA = 0.01
"""A gyro with no stated errors is taken to have a bias and a scale error of this share of the rate."""
EXOGENOUS = ("constant", "dipole.constant", "drag.arm", "torquers.matrix", "torque_command.matrix")
"""These unknowns' Jacobians hold no noise of the motion's sensors, so they are their own instruments."""
OWN_SIZES = {"constant": 3, "stored": 3, "gyro.bias": 3, "wheels.misalignment": 3, "wheels.timing": 2}


class Equation:
    """The unknowns are one vector, which starts with the inertia's `size` entries, or five against the trace."""

    def __init__(self, samples: InertiaSamples, stretches: Sequence[Stretch], band: Band) -> None:
        self.band, self.is_gyro = band, samples.gyro_rad_s is not None
        self.has_wheels = _wheels_are_driven(stretches)
        has_command = any(np.any(stretch.surroundings.logged.get("torque_command", 0)) for stretch in stretches)
        self.scale = Scale.ABSOLUTE if self.has_wheels or has_command else Scale.TRACE
        if self.has_wheels and samples.wheel_speed_rad_s is not None:
            self.scale = Scale.WHEEL
        self.basis = TRACELESS[:, 1:] if self.scale == Scale.TRACE else np.eye(6)
        self.size = self.basis.shape[1]

        # The models' priors are not used: they are in kilograms, and the inertia may not be.
        rods = [Torquers(Rods())] * (samples.torquer_dipole_A_m2 is not None)
        models: list[tuple[TorqueModel, bool]] = [
            (GravityGradient(), samples.position_m is not None),
            (AerodynamicTorque(1.0), samples.velocity_m_s is not None),
            (
                MagneticTorque(ReferenceFieldModel(), ResidualMoment(sigma_A_m2=1.0), *rods),
                samples.field_nT is not None,
            ),
            (CommandedTorque(gain_sigma=0.0), has_command),
        ]
        self.torques = tuple(model for model, applies in models if applies)
        self.start = prior_means(*(spec for model in self.torques for spec in model.parameters))
        self.start |= {name: np.zeros(size) for name, size in OWN_SIZES.items()}
        self.start["inertia"] = symmetric_entries(np.eye(3) / 3 * (self.scale == Scale.TRACE))
        sigmas = {name: np.inf for name in ("inertia", "stored", *EXOGENOUS) if name in self.start}
        if self.scale != Scale.WHEEL:
            sigmas.pop("torque_command.matrix", None)  # the command sets the scale
        if "torquers.matrix" in sigmas:
            self.start["torquers.matrix"] = np.zeros(9)
        if self.has_wheels:
            sigmas |= {"wheels.misalignment": 2 * MISALIGNMENT_SIGMA_RAD, "wheels.timing": 0.5}
        if self.is_gyro:
            sigmas["gyro.bias"] = samples.gyro_bias_sigma_rad_s or UNSTATED_GYRO_SIGMA * max(
                rms(each.rate_rad_s) for each in stretches
            )
        self.solved = tuple(sigmas)
        self.names = np.repeat(self.solved, [self.size, *(len(self.start[name]) for name in self.solved[1:])])
        self.prior_information = np.array([sigmas[name] ** -2 for name in self.names])
        self.is_exogenous = np.isin(self.names, EXOGENOUS)

    def values(self, unknowns: Floats) -> Values:
        changes = {name: unknowns[self.names == name] for name in self.solved}
        changes["inertia"] = self.basis @ changes["inertia"]
        return {name: start + changes.get(name, 0.0) for name, start in self.start.items()}

    def inertia(self, unknowns: Floats) -> Floats:
        return symmetric(self.values(unknowns)["inertia"])

    def columns(self, unknowns: Floats, stretch: Stretch, names: Iterable[str]) -> Floats:
        """The residual and then its Jacobians in `names`, (rows, 3, columns), decimated to the band."""
        values, inertia = self.values(unknowns), self.inertia(unknowns)
        rate, wheels = stretch.rate_rad_s - values["gyro.bias"], stretch.wheels * self.has_wheels
        # The wheels' lag, and their smoothing on board, are the first two terms of a series in the band's step.
        second = np.pad(np.diff(wheels, 2, axis=0), ((1, 1), (0, 0)), "edge") * self.band.factor**2 / 4
        timing = np.stack([self.band.factor * np.gradient(wheels, axis=0, edge_order=2), second], axis=2)
        momentum = rate @ inertia + wheels + values["stored"] + timing @ values["wheels.timing"]
        momentum += np.cross(values["wheels.misalignment"], wheels)
        state = BodyState(np.eye(3), midway(rate), stretch.surroundings)
        outside = total_torque_Nm(self.torques, values, state)
        by_outside = {"constant": np.eye(3), **outside.jacobians()}
        rotating, rate_change = skew(rate), skew(np.diff(rate, axis=0))

        def needed(change: Floats) -> Floats:
            """The torque that gives a momentum, (n, 3, k), its course."""
            step = np.diff(change, axis=0)
            # An attitude sensor gives means over steps, and the mean of a product is not the product of the means.
            return (
                step / stretch.step_s + _over_step(rotating @ change) + (0 if self.is_gyro else rate_change @ step / 12)
            )

        def by_rate(change: Floats) -> Floats:
            return needed(inertia @ change) - _over_step(skew(momentum) @ change)

        own = {
            "inertia": lambda: needed(by_symmetric(rate)),
            "stored": lambda: _over_step(rotating),
            "wheels.misalignment": lambda: needed(-skew(wheels)),
            "wheels.timing": lambda: needed(timing),
            "wheels.matrix": lambda: needed(_by_matrix(wheels)),
            "gyro.bias": lambda: by_rate(np.broadcast_to(-np.eye(3), rotating.shape)),
            "gyro.matrix": lambda: by_rate(_by_matrix(rate)),
        }
        parts = [needed(momentum[:, :, None]) - (outside.value + values["constant"])[:, :, None]]
        for name in names:
            jacobian = (own[name]() if name in own else 0 * parts[0]) - by_outside.get(name, 0.0)
            parts.append(jacobian @ self.basis if name == "inertia" else jacobian)
        return self.band.decimated(np.concatenate(parts, axis=2))


def _wheels_are_driven(stretches: Sequence[Stretch]) -> bool:
    """Steady wheels give no scale. Coarsely sampled ones look like noise, but the body's rate answers them."""
    wheels = np.concatenate([stretch.wheels - stretch.wheels[0] for stretch in stretches])
    rate = np.concatenate([stretch.rate_rad_s - stretch.rate_rad_s[0] for stretch in stretches])
    noise = rms(white_noise(np.arange(float(len(wheels))), wheels))
    changes, accelerations = np.diff(wheels, axis=0), np.diff(rate, axis=0)
    is_followed = -np.mean(changes * accelerations) > MIN_CORRELATION * rms(changes) * rms(accelerations)
    return bool(is_followed or rms(wheels.std(axis=0)) > IDLE_NOISES * noise)


def _by_matrix(vectors: Floats) -> Floats:
    """The Jacobian of `matrix @ vector` in the nine entries."""
    return np.asarray(np.kron(np.eye(3), vectors[:, None]), float)


def _over_step(values: Floats) -> Floats:
    """The mean over each step of a smooth quantity, to fourth order."""
    means = midway(values)
    curvature = np.diff(means, 2, axis=0)
    return means - np.concatenate([curvature[:1], curvature, curvature[-1:]]) / 12
