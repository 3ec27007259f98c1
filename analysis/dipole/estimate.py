"""The residual dipole as callers see it: check the arrays, search, smooth, cross-check and judge."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, as_floats, length, rms
from analysis.dipole import verdict as rules
from analysis.dipole.constant_filter import DIPOLE
from analysis.dipole.history import History, smoothed_history, with_dropped_terms
from analysis.dipole.inputs import FEWEST_ROWS, MotionSamples, Record, RigidBody, usable_record
from analysis.dipole.model import Model, typical_momentum_noise
from analysis.dipole.momentum import Balance, Batch
from analysis.dipole.search import gain_with_wheels_reversed, search
from analysis.filtering.innovations import widening_for
from analysis.filtering.terms import ranges_of
from analysis.models.rigid_body import is_physical_inertia
from analysis.results import Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.sampling import GAP_STEPS, thinning_notes, typical_step_s


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """At each row used, in body axes and SI units; `unexplained_Nm` has its own times and is in the inertial frame."""

    time_s: Floats
    dipole_A_m2: Floats
    sigma_A_m2: Floats
    base_A_m2: Floats
    constant_filter_A_m2: Floats
    constant_filter_sigma_A_m2: Floats
    innovation: Floats
    magnetic_Nm: Floats
    gravity_Nm: Floats
    left_Nm: Floats
    unexplained_time_s: Floats
    unexplained_Nm: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ResidualDipole(Result):
    """`dipole = constant + sum(coefficient * regressor)`, in A m2 and body axes, without the torquers' own.

    `constant` is the mean since the last of `steps`. `dipole_A_m2` and `sigma_A_m2` are the smoothed whole at every row
    given, and NaN in gaps. `evidence` feeds the report, and is not part of the stable interface.
    """

    dipole_A_m2: Floats | None = None
    sigma_A_m2: Floats | None = None
    evidence: Evidence | None = None


def estimate_dipole(
    samples: MotionSamples, body: RigidBody, *, walk_A_m2_per_sqrt_s: float | None = None
) -> ResidualDipole:
    """Find the dipole, its logged terms and its unlogged steps. The walk is estimated; one given is its least size."""
    inertia = as_floats(body.inertia_kg_m2, "inertia_kg_m2", (3, 3))
    if not is_physical_inertia(inertia):
        raise ValueError("inertia_kg_m2 must be symmetric, with no principal moment above the sum of the other two")
    record = usable_record(samples, inertia)
    if record is None:
        reason = (
            f"Fewer than {FEWEST_ROWS} rows have a rate, a sure attitude and every other channel. Give an orbit or "
            "more."
        )
        return ResidualDipole(verdict=Verdict.WEAK, reasons=(reason,), steps=())
    if too_fast := rules.object_to_sampling(record):
        return ResidualDipole(
            verdict=Verdict.WEAK, reasons=(too_fast[0].reason, *thinning_notes(record.thinned_s)), steps=()
        )

    inertia_sigmas, shape_mixes = body.spread()
    sigmas = [*[samples.gyro_bias_sigma_rad_s] * 3, *inertia_sigmas, body.wheel_inertia_relative_sigma]
    start = Model(
        record=record,
        stated_inertia=inertia,
        nuisance_sigma=np.array(sigmas, float),
        shape_mixes=shape_mixes,
        walk=walk_A_m2_per_sqrt_s or 0.0,
        field_wander_T=1e-9 * samples.field_wander_nT,
        attitude_bias_rad=as_floats(samples.attitude_bias_sigma_rad, "attitude_bias_sigma_rad", (3,)),
    )
    chosen = search(start)
    found, model = chosen.regression, chosen.regression.improved
    widening = widening_for([found.left])
    history, balance = smoothed_history(found, widening), Balance.of(model)
    history = with_dropped_terms(history, model, chosen.fullest, widening)
    batch = Batch.of(balance)
    apart_sigmas = None if batch is None else rules.sigmas_apart(found, history, batch.constant())
    objections = (
        rules.object_to_wheels(gain_with_wheels_reversed(found, start.walk))
        or rules.object_to_misfit(found, history, widening)
        or rules.object_to_late_step(found, history)
        or rules.object_to_precision(found, history)
        or rules.object_to_second_opinion(apart_sigmas)
    )

    values = {"constant": (history.values[0], "A m2")}
    for name, value in zip(model.coefficients, history.values[1:], strict=True):
        values[f"coefficient.{name}"] = (value, "A m2 per unit")
    terms = "".join(f" + coefficient.{name} * {name}" for name in model.coefficients)
    evidence = _evidence(model, history, balance, found.left)
    notes = [f"The innovations are not white, so every error bar is widened by a factor of {widening:.1f}."] * (
        widening > 1
    )
    if walk_A_m2_per_sqrt_s is not None and model.walk > walk_A_m2_per_sqrt_s:
        notes.append(f"The dipole walks faster than stated, so {model.walk:.1e} A m2 per root second is used.")
    if history.steps:
        notes.append("The dipole made steps that nobody logged. The constant is its mean since the last of them.")
    time_s = np.asarray(samples.time_s, float)
    return ResidualDipole(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=(*thinning_notes(record.thinned_s), *notes, *map(str, chosen.decisions)),
        formula=f"dipole = constant{terms}, in A m2 and body axes; a canceller is commanded with its negative",
        parameters=parameters_with_sigmas(values, history.covariance),
        covariance=history.covariance,
        metrics=_metrics(model, history, evidence, apart_sigmas),
        headline=("magnetic_torque_N_m", "torque_left_N_m"),
        steps=history.steps,
        regressor_means={name: model.centre(name) for name in model.coefficients},
        regressor_ranges=ranges_of(record.regressors),
        trial=batch.trial() if batch else None,
        dipole_A_m2=_at_every_row(record, history.dipole, time_s),
        sigma_A_m2=_at_every_row(record, history.sigma, time_s),
        evidence=evidence,
    )


def _at_every_row(record: Record, values: Floats, time_s: Floats) -> Floats:
    """A row that was passed over, but lies in no gap, takes the value before it, or at the very start after it."""
    row = np.maximum(np.searchsorted(record.time_s, time_s, side="right") - 1, 0)
    is_near = np.abs(time_s - record.time_s[row]) < GAP_STEPS * typical_step_s(record.time_s)
    return np.where(is_near[:, None], values[row], np.nan)


def _evidence(model: Model, history: History, balance: Balance, innovation: Floats) -> Evidence:
    record, field_T = model.record, model.record.fine_field[::2]
    # The classic ground filter: a constant dipole, with the logged terms removed, that starts anew at each step.
    fixed = replace(model, walk=0.0)
    reopened = np.isin(np.arange(len(record.time_s)), model.steps) * fixed.noise().first_dipole_variance
    done = fixed.filter(fixed.drive()._replace(jump_variance=reopened.astype(float)))
    at_zero = done.state[:, DIPOLE] - sum(model.centre(name) * value for name, value in model.coefficients.items())

    over_step = history.base / model.scale
    over_step = np.vstack([over_step[:1], over_step[:-1]])
    for name, coefficient in model.coefficients.items():
        over_step = over_step + np.outer(record.regressors_over_step[name], coefficient)
    left_Nm = np.cross(history.base - history.values[0], field_T)
    if history.steps:
        settled_s = history.steps[-1].time_s + 2 * history.steps[-1].time_sigma_s
        left_Nm[record.time_s < min(settled_s, record.time_s[-2])] = np.nan
    return Evidence(
        time_s=record.time_s,
        dipole_A_m2=history.dipole,
        sigma_A_m2=history.sigma,
        base_A_m2=history.base,
        constant_filter_A_m2=model.scale * at_zero,
        constant_filter_sigma_A_m2=model.scale * np.sqrt(np.abs(np.einsum("nii->ni", done.log.filtered)[:, DIPOLE])),
        innovation=innovation,
        magnetic_Nm=np.cross(history.dipole, field_T),
        gravity_Nm=model.scale * model.gravity_gradient(model.inertia)[::2],
        left_Nm=left_Nm,
        unexplained_time_s=balance.time_s,
        unexplained_Nm=model.scale * balance.left(over_step),
    )


def _onboard_walk(model: Model, history: History) -> float:
    """For a filter that only runs forward. It must follow steps as a walk too, and never stop learning."""
    unforeseen = sum(np.mean(step.change.value**2) for step in history.steps) + np.diag(history.covariance)[:3].min()
    return float(np.sqrt((model.scale * model.walk) ** 2 + unforeseen / np.ptp(model.record.time_s)))


def _metrics(model: Model, history: History, evidence: Evidence, apart_sigmas: float | None) -> dict[str, float]:
    # What is left also holds the error of the values themselves, which the smoothed dipole cannot show.
    since = np.isfinite(evidence.left_Nm[:, 0])
    unknown_Nm = rms(length(evidence.sigma_A_m2[since])) * model.record.typical_field_T * (2 / 3) ** 0.5
    metrics = {
        "magnetic_torque_N_m": rms(length(evidence.magnetic_Nm)),
        "torque_left_N_m": float(np.hypot(rms(length(evidence.left_Nm)), unknown_Nm)),
        "gravity_gradient_N_m": rms(length(evidence.gravity_Nm)),
        "walk_A_m2_per_sqrt_s": model.scale * model.walk,
        "onboard_walk_A_m2_per_sqrt_s": _onboard_walk(model, history),
        "torque_noise_N_m_sqrt_s": model.scale * model.torque_noise,
        "momentum_noise_N_m_s": model.scale * typical_momentum_noise(model),
        "innovation_sigmas": rms(evidence.innovation),
        "rows_fitted": len(evidence.time_s),
    }
    if apart_sigmas is not None:
        metrics["unexplained_torque_N_m"] = rms(length(evidence.unexplained_Nm))
        metrics["momentum_fit_difference_sigmas"] = apart_sigmas
    return metrics
