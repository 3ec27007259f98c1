"""The rules that decide whether a dipole may be believed, and the words that say why not."""

import numpy as np

from analysis.arrays import Floats, length, rms, symmetric
from analysis.dipole.diagnostics import DipoleDiagnostics
from analysis.dipole.history import DipoleHistory
from analysis.estimation.joint import Joint
from analysis.estimation.selection import MAX_JUMPS
from analysis.estimation.verdict import CHECK_BODY, MAX_SIGMAS, assess, dynamic_misfit, too_fast
from analysis.results import Objection, Parameter, Verdict, show_direction

MIN_NODES = 100
MAX_SIGMA_SHARE = 0.2
MAX_UNEXPLAINED_SHARE = 0.1
TORQUE_TIME_S = 1000.0
"""A sixth of a low orbit, about the time in which the field turns enough for a dipole to show."""
MIN_SINCE_STEP_S = 0.6 * TORQUE_TIME_S
NOTABLE_ACCELERATION_RAD_S2 = 1e-7
"""What gravity gradient in low orbit does to a body 3 % off a sphere. A dipole that does less is negligible."""


def object_to_fit(joint: Joint | None) -> list[Objection]:
    """What keeps the joint fit from giving any dipole."""
    if joint is None or len(joint.record.timeline.time_s) < MIN_NODES:
        return [
            Objection(Verdict.WEAK, f"Fewer than {MIN_NODES} rows have a rate and an attitude. Give an orbit or more.")
        ]
    if reason := too_fast(joint, joint.dynamic):
        return [Objection(Verdict.WEAK, reason)]
    if joint.record.has_direction and (against := assess(joint).objections):
        return [Objection(Verdict.WEAK, f"It rests on the attitude, which is {against[0].verdict}.")]
    if joint.has_reversed_wheels:
        reason = (
            "The motion fits clearly better with the wheels turning the other way. Negate their axes, or their speeds."
        )
        return [Objection(Verdict.FAILED, reason)]
    if misfit := dynamic_misfit(joint):
        return [Objection(Verdict.FAILED, f"{misfit} {CHECK_BODY}")]
    if joint.spacecraft is None or joint.spacecraft.dipole is None:
        return [Objection(Verdict.WEAK, "The field's direction is not known at these rows. Check the orbit's span.")]
    return []


def object_to_dipole(
    joint: Joint,
    history: DipoleHistory,
    diagnostics: DipoleDiagnostics,
    constant: Parameter,
    covariance: Floats,
    apart_sigmas: float | None,
) -> list[Objection]:
    """The first kind that applies: error bars mean nothing until the model fits."""
    moment_kg_m2 = history.factor * np.trace(symmetric(history.solution.estimate.values["inertia"])) / 3
    notable_A_m2 = NOTABLE_ACCELERATION_RAD_S2 * moment_kg_m2 / diagnostics.field_T
    if misfit := _misfit(joint, history, diagnostics.field_T, max(float(length(constant.value)), notable_A_m2)):
        return [Objection(Verdict.FAILED, f"{misfit} {CHECK_BODY}")]
    if weak := _late_step(history) or _unobservable(history, constant.value, covariance, notable_A_m2):
        return [Objection(Verdict.WEAK, weak)]
    if apart_sigmas is not None and apart_sigmas > MAX_SIGMAS:
        reason = (
            f"The joint fit and a plain fit to the change of momentum are {apart_sigmas:.0f} sigma apart. {CHECK_BODY}"
        )
        return [Objection(Verdict.FAILED, reason)]
    return []


def _misfit(joint: Joint, history: DipoleHistory, field_T: float, size_A_m2: float) -> str | None:
    unexplained_Nm = history.factor * history.solution.fit.tuning.levels["torque"] / np.sqrt(TORQUE_TIME_S)
    magnetic_Nm = max(rms(length(history.base_A_m2)), size_A_m2) * field_T
    if (sigmas := joint.sigmas_from_stated_inertia) > MAX_SIGMAS:
        return f"The motion fits only an inertia {sigmas:.0f} sigma from the one stated."
    if unexplained_Nm > MAX_UNEXPLAINED_SHARE * magnetic_Nm:
        return (
            f"A torque of {unexplained_Nm:.1e} N m is not in the model, beside {magnetic_Nm:.1e} N m from the dipole."
        )
    if len(history.steps) >= MAX_JUMPS or history.walk_A_m2_per_sqrt_s * np.sqrt(TORQUE_TIME_S) > size_A_m2:
        return "The motion fits only a dipole that changes by more than its own size within minutes."
    return None


def _late_step(history: DipoleHistory) -> str | None:
    """The constant rests on the rows since the last step, and too few could be an error of the field or the gyro."""
    since_s = (
        history.solution.problem.motion.timeline.time_s[-1] - history.steps[-1].time_s if history.steps else np.inf
    )
    if since_s >= MIN_SINCE_STEP_S:
        return None
    return (
        f"The dipole seems to step {since_s:.0f} s before the data end, which is too late to confirm or to measure. "
        f"Give {MIN_SINCE_STEP_S / 60:g} minutes or more after it, or end the span before it."
    )


def _unobservable(history: DipoleHistory, constant_A_m2: Floats, covariance: Floats, notable_A_m2: float) -> str | None:
    variances, axes = np.linalg.eigh(covariance)
    size_A_m2, sigma_A_m2 = float(length(constant_A_m2)), np.sqrt(variances[-1])
    if sigma_A_m2 <= max(MAX_SIGMA_SHARE * size_A_m2, notable_A_m2):
        return None
    remedy = (
        "A dipole along the field makes no torque, and a steady spin averages away what lies across its axis. "
        "Give an orbit or more since the last step, turning slowly, with the field across that axis for part of it."
    )
    if size_A_m2 * history.factor_sigma > 0.7 * sigma_A_m2:
        source = "wheels' inertia" if "wheels" in history.scale.evidence else "inertia"
        remedy = f"That comes from the {source}, whose error passes straight into the dipole. State a better one."
    axis = axes[:, -1] * np.sign(axes[np.argmax(np.abs(axes[:, -1])), -1])
    return (
        f"The dipole along body axis {show_direction(axis)} is uncertain by {sigma_A_m2:.2g} A m2, beside a size of "
        f"{size_A_m2:.2g} A m2. {remedy}"
    )
