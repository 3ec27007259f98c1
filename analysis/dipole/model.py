"""The filter together with the constants around it: logged terms, unlogged steps, gyro bias and inertia."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from analysis.arrays import SYMMETRIC_BASIS, Floats, Mask, rms
from analysis.dipole.constant_filter import DIPOLE, MOMENTUM, Drive, Filter, Noise
from analysis.dipole.inputs import Record
from analysis.filtering.kalman import FilterLog
from analysis.filtering.regression import Gains, Signatures, innovation_signatures, signatures
from analysis.filtering.robust import RobustFit, solve
from analysis.models.rigid_body import gravity_gradient_Nm
from analysis.rotations import turn

Term = str | int
"""A regressor by its name, or a step by the row just before which it happens."""

NUISANCES = 11
"""Gyro bias (3), the inertia's scale (1) and entries (6), and the wheels' inertia (1); each in its own sigmas."""
GYRO_BIAS, SCALE, SHAPE, WHEELS = slice(0, 3), 3, slice(4, 10), 10

WIDE_DIPOLE = 1e4
"""Of the dipole that would matter: a prior that says nothing, and keeps the arithmetic sound."""


class Pass(NamedTuple):
    state: Floats
    gains: Gains
    log: FilterLog


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """One set of values for all that the filter is told. A regressor counts from its mean.

    Motion alone cannot tell a heavier body from a weaker dipole. So the filter runs on a body of the stated size, with
    the wheels and torquers divided by `scale`, and every dipole that it finds is to be multiplied by that.
    """

    record: Record
    stated_inertia: Floats
    nuisance_sigma: Floats
    shape_mixes: Floats = field(default_factory=lambda: np.eye(6))
    nuisance: Floats = field(default_factory=lambda: np.zeros(NUISANCES))
    terms: dict[Term, Floats] = field(default_factory=dict)
    first_dipole: Floats = field(default_factory=lambda: np.zeros(3))
    torque_noise: float = 0.0
    walk: float = 0.0
    field_wander_T: float = 0.0
    attitude_bias_rad: Floats = field(default_factory=lambda: np.zeros(3))

    @property
    def errors(self) -> Floats:
        """The nuisances in their own units."""
        return self.nuisance * self.nuisance_sigma

    @property
    def scale(self) -> float:
        return float(np.exp(self.errors[SCALE]))

    @property
    def shape_changes(self) -> Floats:
        """(6, 3, 3): the inertia's change per unit of each mix of entries, with the change of size taken out."""
        stated = self.stated_inertia
        entries = SYMMETRIC_BASIS.T.reshape(6, 3, 3) * np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
        return np.tensordot(self.shape_mixes.T, entries - np.multiply.outer([1, 1, 1, 0, 0, 0], stated / 3), 1)

    @property
    def inertia(self) -> Floats:
        return np.asarray(self.stated_inertia + np.tensordot(self.errors[SHAPE], self.shape_changes, 1))

    @property
    def fine_wheels(self) -> Floats:
        return np.asarray(self.record.fine_wheels * np.exp(self.errors[WHEELS]) / self.scale)

    @property
    def steps(self) -> list[int]:
        return sorted(term for term in self.terms if isinstance(term, int))

    @property
    def coefficients(self) -> dict[str, Floats]:
        return {term: value for term, value in self.terms.items() if isinstance(term, str)}

    @property
    def notable_dipole(self) -> float:
        """One whose torque is like the gravity gradient's in low orbit on this body, were it 3 % off a sphere."""
        return float(3.6e-6 * 0.03 * np.trace(self.stated_inertia) / 3 / self.record.typical_field_T)

    def place(self, term: Term) -> Mask:
        """Where a term lies among the constants, which start with the nuisances."""
        first = NUISANCES + 3 * list(self.terms).index(term)
        return np.isin(np.arange(NUISANCES + 3 * len(self.terms)), first + np.arange(3))

    def centre(self, name: str) -> float:
        return float(self.record.regressors[name].mean())

    def gravity_gradient(self, inertia: Floats) -> Floats:
        position = self.record.fine_position
        return np.zeros(self.record.fine_field.shape) if position is None else gravity_gradient_Nm(inertia, position)

    def drive(self) -> Drive:
        record, inertia, wheels = self.record, self.inertia, self.fine_wheels
        known, jump = record.torquers_over_step / self.scale, np.zeros(record.gyro.shape)
        for name, coefficient in self.coefficients.items():
            known = known + np.outer(record.regressors_over_step[name] - self.centre(name), coefficient)
        for row in self.steps:
            jump[row] = self.terms[row]
        return Drive(
            time_s=record.time_s,
            momentum=(record.gyro - self.errors[GYRO_BIAS]) @ inertia + wheels[::2],
            wheels=wheels,
            field=record.fine_field,
            torque=self.gravity_gradient(inertia),
            known_dipole=known,
            jump=jump,
            jump_variance=np.zeros(len(jump)),
            restart=record.restart,
        )

    def noise(self) -> Noise:
        return Noise(
            whiten=np.linalg.inv(np.linalg.cholesky(self.record.momentum_noise)),
            torque_density=self.torque_noise**2,
            walk_density=self.walk**2,
            first_momentum_variance=1e4 * float(np.trace(self.record.momentum_noise)),
            first_dipole_variance=(WIDE_DIPOLE * self.notable_dipole) ** 2,
        )

    def filter(self, drive: Drive | None = None) -> Pass:
        drive, noise, inverse_inertia = drive or self.drive(), self.noise(), np.linalg.inv(self.inertia).astype(float)
        track = Filter(drive, inverse_inertia, noise, self.first_dipole).take(0, len(drive.time_s))
        sensitivity = np.hstack([noise.whiten, np.zeros((3, 3))])
        gains = Gains(track.log.transition, sensitivity, track.gain, track.variance, track.innovation)
        return Pass(track.state, gains, track.log)


@dataclass(frozen=True, eq=False)
class Regression:
    """A pass of the filter, and what its innovations say of the constants.

    `design` (n, 3, p) is their signature there. `change` is to be added to them,
    and `left` (n, 3) is the innovations once it is. `cost` is -2 log likelihood.
    """

    model: Model
    done: Pass
    design: Floats
    change: Floats
    covariance: Floats
    left: Floats
    cost: float

    @property
    def improved(self) -> Model:
        model = self.model
        terms = {term: value + self.change[model.place(term)] for term, value in model.terms.items()}
        return replace(model, nuisance=model.nuisance + self.change[:NUISANCES], terms=terms)

    def signatures(self) -> Signatures:
        """Call this before smoothing uses up the filter's log."""
        return signatures(self.done.gains, *_effects(self.model, self.done))

    def as_fit(self) -> RobustFit:
        """In the form that the test on later rows takes. The steps stay as they are: no earlier row foretells one."""
        improved = self.improved
        is_step = np.r_[np.zeros(NUISANCES, bool), np.repeat([isinstance(term, int) for term in improved.terms], 3)]
        return RobustFit(
            parameters=np.concatenate([improved.nuisance, *improved.terms.values()]),
            residual=self.left,
            jacobian=-self.design * (1 - is_step),
            scale=np.ones(3),
            used=np.ones(self.left.shape, bool),
            converged=True,
            prior_information=np.diag(_prior(self.model)[0]),
        )


def regress(model: Model) -> Regression:
    done = model.filter()
    found = innovation_signatures(done.gains, *_effects(model, done))
    design, innovation = found.reshape(-1, found.shape[2]), done.gains.innovation.ravel()
    precision, value = _prior(model)
    information = design.T @ design + np.diag(precision)
    change = solve(information, design.T @ innovation - precision * value)
    left = innovation - design @ change
    cost = left @ left + precision @ (value + change) ** 2 + np.log(np.abs(done.gains.variance)).sum()
    cost += np.linalg.slogdet(information)[1]
    covariance = solve(information, np.eye(len(information)))
    return Regression(
        model, done, found, change, covariance, left.reshape(-1, 3), float(np.nan_to_num(cost, nan=np.inf))
    )


def settle(model: Model, most_rounds: int = 8) -> Regression:
    """Regress and filter again until the constants stop moving, since the motion is not linear in all of them."""
    for _ in range(most_rounds):
        found = regress(model)
        if np.all(np.abs(found.change) < 0.3 * np.sqrt(np.diag(found.covariance))):
            break
        # An inertia is not let leap: far from the answer, the step can point anywhere.
        leap = np.abs(found.change[SCALE:NUISANCES] * model.nuisance_sigma[SCALE:]).max() / 0.1
        model = replace(found, change=found.change / max(leap, 1.0)).improved
        if np.linalg.eigvalsh(model.inertia)[0] <= 0:
            break
    return found


def _prior(model: Model) -> tuple[Floats, Floats]:
    """The precision of each constant's prior about zero, and its present value."""
    spreads = [float(np.std(model.record.regressors[term])) if isinstance(term, str) else 1.0 for term in model.terms]
    precision = np.r_[np.ones(NUISANCES), np.repeat(spreads, 3) ** 2 / (WIDE_DIPOLE * model.notable_dipole) ** 2]
    return precision, np.concatenate([model.nuisance, *model.terms.values()])


def _effects(model: Model, done: Pass) -> tuple[Floats, Floats]:
    """How each constant pushes the state and shifts the measurement, as `signatures` takes them."""
    record, inertia, transition = model.record, model.inertia, done.gains.transition
    rows, count = len(record.time_s), NUISANCES + 3 * len(model.terms)
    push, shift = np.zeros((rows, 6, count)), np.zeros((rows, 3, count))
    whiten = done.gains.sensitivity[:, MOMENTUM]
    shift[:, :, GYRO_BIAS] = whiten @ inertia * model.nuisance_sigma[GYRO_BIAS]
    if model.nuisance_sigma[SCALE:].any():
        # From the predicted state, which shares no noise with this row's measurement.
        momentum, wheels = (done.state - done.log.correction)[:, MOMENTUM], model.fine_wheels[::2, :, None]
        rate = np.linalg.solve(inertia, momentum.T - wheels[:, :, 0].T).T
        unexplained = np.concatenate([-wheels, np.einsum("pij,nj->nip", model.shape_changes, rate), wheels], axis=2)
        torque = np.cross(np.linalg.inv(inertia) @ unexplained, momentum[:, :, None], axis=1)
        torque[:, :, 1:7] += np.stack([model.gravity_gradient(change)[::2] for change in model.shape_changes], axis=2)
        before = transition[1:, MOMENTUM, MOMENTUM] @ torque[:-1]
        push[1:, MOMENTUM, SCALE:NUISANCES] = (before + torque[1:]) * record.step_s[1:, None, None] / 2
        push[:, MOMENTUM, SCALE] -= turn(transition[:, MOMENTUM, DIPOLE], record.torquers_over_step / model.scale)
        push[:, :, :NUISANCES] *= model.nuisance_sigma
        shift[:, :, SCALE:NUISANCES] = whiten @ -unexplained * model.nuisance_sigma[SCALE:]
    for term in model.terms:
        place = slice(first := int(model.place(term).argmax()), first + 3)
        if isinstance(term, int):
            push[term, DIPOLE, place] = np.eye(3)
        else:
            logged = record.regressors_over_step[term] - model.centre(term)
            push[:, MOMENTUM, place] = transition[:, MOMENTUM, DIPOLE] * logged[:, None, None]
    return push, shift


def typical_momentum_noise(model: Model) -> float:
    return rms(np.sqrt(np.diag(model.record.momentum_noise)))
