"""From samples to the inertia: least squares for a start, then the better instrument, then the error bars."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import SYMMETRIC_BASIS, Floats, length, midway
from analysis.filtering.robust import solve
from analysis.inertia.inputs import InertiaSamples
from analysis.inertia.instrumental.band import Band
from analysis.inertia.instrumental.equation import UNSTATED_GYRO_SIGMA, Equation
from analysis.inertia.instrumental.instruments import Instrument, guided, is_stable
from analysis.inertia.instrumental.prefilter import Prefilter, Spectrum
from analysis.inertia.instrumental.solve import Solution, iterate
from analysis.inertia.instrumental.stretches import Stretch, even_stretches
from analysis.inertia.scale import Scale
from analysis.verdict_rules import MAX_SIGMAS

MIN_STRENGTH = 10.0
"""Staiger and Stock's rule of thumb: weaker instruments keep over a tenth of the bias of least squares."""
MAX_ROTATION_RAD = np.radians(30)
LOW_PASS = Band(factor=4, order=2)
"""Least squares and the plotted torques are smoothed by this much more, down to the motion's own frequencies."""


@dataclass(frozen=True, eq=False, kw_only=True)
class InstrumentalFit:
    """The matrices are (3, 3), in the axes of the motion's sensor and in the unit that `scale` names.

    sigma: it leaves out an error that is common to all the wheels' inertias.
    instrument_strength: Cragg and Donald's statistic, the first stage's F in the inertia's weakest direction.
    history: the inertia by least squares, and then after each round.
    measured_torque, modelled_torque: (n, 3) at `time_s`, low-passed alike. They are the torque of the wheels and from
        outside, and what the body needs for its motion. In a free tumble they are the inertia times the acceleration,
        and the gyroscopic torque with that from outside.
    """

    scale: Scale
    inertia: Floats
    sigma: Floats
    converged: bool
    instrument_strength: float
    instrument: Instrument
    notes: tuple[str, ...]
    history: Floats
    spectrum: Spectrum
    prefilter: Prefilter
    time_s: Floats
    measured_torque: Floats
    modelled_torque: Floats

    @property
    def is_strong(self) -> bool:
        return self.instrument_strength >= MIN_STRENGTH


def instrumental_inertia(samples: InertiaSamples, *, stated_kg_m2: Floats | None) -> InstrumentalFit | None:
    """The stated inertia serves only as the controller's own, in the simulated closed loop.

    The result is None if there are too few rows, no change of rate, or over 30 deg of rotation between rows.
    """
    stretches = even_stretches(samples)
    band = Band.of(stretches, order=2 if samples.gyro_rad_s is not None else 3)
    if band is None or _rotation_rad(stretches) > MAX_ROTATION_RAD:
        return None
    stretches = [stretch for stretch in stretches if band.suits(stretch)]
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            return _fit(samples, stretches, Equation(samples, stretches, band), stated_kg_m2)
    except (np.linalg.LinAlgError, FloatingPointError):  # the motion leaves the equation singular
        return None


def _fit(
    samples: InertiaSamples, stretches: Sequence[Stretch], equation: Equation, stated: Floats | None
) -> InstrumentalFit:
    size, notes = equation.size, []
    start, residual = _least_squares(equation, stretches)
    prefilter = Prefilter.first_guess(residual, equation.band.factor * stretches[0].step_s)
    columns = [equation.columns(start, stretch, equation.solved) for stretch in stretches]
    found, instrument = iterate(equation, start, columns, None, prefilter), Instrument.LAGGED
    rounds = found.rounds
    if equation.is_gyro:  # its bias multiplies the inertia, so linearise again
        columns = [equation.columns(rounds[-1], stretch, equation.solved) for stretch in stretches]
        found = iterate(equation, rounds[-1], columns, None, found.prefilter)
        linearised_at, rounds = rounds[-1], rounds + found.rounds
    else:
        linearised_at = start

    if samples.guidance_xyzw is not None:
        inertia, law = equation.inertia(rounds[-1]), samples.controller
        if law is not None and not is_stable(law):
            notes.append("The stated controller is unstable, so it is not simulated.")
            law = None
        believed = stated if stated is not None and equation.scale == Scale.ABSOLUTE else inertia
        flown = [guided(samples, stretch, inertia, law, believed) for stretch in stretches]
        simulated = [equation.columns(rounds[-1], each, equation.solved) for each in flown if each is not None]
        other = iterate(equation, linearised_at, columns, simulated, found.prefilter) if all(flown) else None
        # Noise cannot reach the guidance at all, so it is preferred unless it is far less precise.
        if (
            other
            and other.strength >= min(MIN_STRENGTH, found.strength)
            and np.trace(other.covariance[:size, :size]) < 4 * np.trace(found.covariance[:size, :size])
        ):
            found, instrument = other, Instrument.CLOSED_LOOP if law else Instrument.GUIDANCE
            rounds = found.rounds
        else:
            notes.append("The guidance has gaps, or the body did not follow it closely, so it is not the instrument.")
    if found.strength < MIN_STRENGTH:
        notes.append("The instruments are weak: the motion is too small beside the noise, or not about every axis.")
    if is_astray := bool(np.any(rounds[-1] ** 2 * equation.prior_information > MAX_SIGMAS**2)):
        notes.append("The fit needs a gyro bias, or a lag or misalignment of the wheels, that is too large to believe.")
    if equation.is_gyro and not samples.gyro_scale_sigma:
        notes.append(f"The gyro's scale factors are taken as known to {UNSTATED_GYRO_SIGMA:.0%}.")

    time_s, measured, modelled = _torques(equation, stretches, rounds[-1])
    return InstrumentalFit(
        scale=equation.scale,
        inertia=equation.inertia(rounds[-1]),
        sigma=_sigma(samples, stretches, equation, found),
        converged=found.converged and not is_astray,
        instrument_strength=found.strength,
        instrument=instrument,
        notes=tuple(notes),
        history=np.array([equation.inertia(unknowns) for unknowns in (start, *rounds)]),
        spectrum=found.spectrum,
        prefilter=found.prefilter,
        time_s=time_s,
        measured_torque=measured,
        modelled_torque=modelled,
    )


def _least_squares(equation: Equation, stretches: Sequence[Stretch]) -> tuple[Floats, Floats]:
    """The unknowns, with those of the sensors left at zero, and the residual in the band."""
    unknowns, is_fitted = np.zeros(len(equation.names)), equation.is_exogenous | (equation.names == "inertia")
    columns = [equation.columns(unknowns, each, dict.fromkeys(equation.names[is_fitted])) for each in stretches]
    smooth = np.concatenate([LOW_PASS.smoothed(each) for each in columns]).reshape(-1, 1 + is_fitted.sum())
    unknowns[is_fitted] = -solve(smooth[:, 1:].T @ smooth[:, 1:], smooth[:, 1:].T @ smooth[:, 0])
    return unknowns, np.concatenate(columns) @ np.r_[1.0, unknowns[is_fitted]]


def _sigma(samples: InertiaSamples, stretches: Sequence[Stretch], equation: Equation, found: Solution) -> Floats:
    """The fit's own sigma, with the considered errors of the gyro's, the wheels' and the command's matrices."""
    unknowns, is_angle = found.rounds[-1], equation.names == "wheels.misalignment"
    # Wheels that are each a little off show as a misalignment of the set, and hide a skew of about half that size.
    seen_rad2 = max(np.sum(unknowns[is_angle] ** 2 - 2 * np.diag(found.covariance)[is_angle]), 0.0)
    between = samples.wheel_inertia_relative_sigma * (samples.wheel_axes is not None)
    considered = {
        "gyro.matrix": (samples.gyro_scale_sigma or UNSTATED_GYRO_SIGMA) * equation.is_gyro,
        "wheels.matrix": np.sqrt(seen_rad2 + samples.wheel_axis_sigma_rad**2 + between**2) / 2 * equation.has_wheels,
        "torque_command.matrix": samples.torque_relative_sigma * ("torque_command.matrix" in equation.start),
    }
    considered = {name: sigma for name, sigma in considered.items() if sigma > 0 and name not in equation.solved}
    white = np.concatenate(found.prefilter.whiten([equation.columns(unknowns, each, considered) for each in stretches]))
    moves = found.gain @ white.reshape(3 * len(white), -1)[:, 1:] * np.repeat(list(considered.values()), 9)
    to_entries = SYMMETRIC_BASIS @ equation.basis @ np.eye(equation.size, len(unknowns))
    variance = np.diag(to_entries @ (found.covariance + moves @ moves.T) @ to_entries.T).reshape(3, 3)
    # The steps' integrals are of fourth order. What they miss looks like inertia, so no residual shows it.
    phase4 = max(_rotation_rad(stretches) ** 4, _wheel_phase4(stretches, equation.band) if equation.has_wheels else 0.0)
    truncation = phase4 / 60 * np.trace(equation.inertia(unknowns)) / 3
    return np.asarray(np.sqrt(variance + truncation**2))


def _torques(equation: Equation, stretches: Sequence[Stretch], unknowns: Floats) -> tuple[Floats, Floats, Floats]:
    inertia, pieces = equation.inertia(unknowns), []
    for stretch in stretches:
        rate, residual = stretch.rate_rad_s, equation.columns(unknowns, stretch, ())[:, :, 0]
        body = np.diff(rate @ inertia, axis=0) / stretch.step_s
        body += midway(np.cross(rate, rate @ inertia)) * (equation.scale != Scale.TRACE)
        time_s, body = np.hsplit(
            equation.band.decimated(np.column_stack([midway(stretch.time_s) - stretch.time_s[0], body])), [1]
        )
        # The prefilter hardly sees a stretch's mean disturbance, so the fit does not give it.
        other = body - residual + residual.mean(axis=0)
        pair = (body, other) if equation.scale == Scale.TRACE else (other, body)
        pieces.append(LOW_PASS.smoothed(np.hstack([time_s, *pair])) + stretch.time_s[0] * np.eye(7)[0])
    time_s, measured, modelled = np.hsplit(np.concatenate(pieces), [1, 4])
    return time_s[:, 0], measured, modelled


def _rotation_rad(stretches: Sequence[Stretch]) -> float:
    return max(float(np.median(length(stretch.rate_rad_s))) * stretch.step_s for stretch in stretches)


def _wheel_phase4(stretches: Sequence[Stretch], band: Band) -> float:
    """The mean of (frequency step)^4 in the wheels' motion. Their noise drops out of products with the body's rate."""

    def product(times: int) -> float:
        both = (band.decimated(np.diff(np.hstack([each.wheels, each.rate_rad_s]), times, axis=0)) for each in stretches)
        return sum(float(np.sum(part[:, :3] * part[:, 3:])) for part in both)

    return abs(product(3)) / max(abs(product(1)), 1e-300)
