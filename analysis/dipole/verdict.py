"""Whether a dipole may be believed, and the words that say why not."""

import numpy as np

from analysis import verdict_rules as rules
from analysis.arrays import Floats, length, rms, symmetric, unit
from analysis.dipole.cross_checks import magnetic_model
from analysis.dipole.diagnostics import DipoleDiagnostics
from analysis.dipole.history import DipoleHistory
from analysis.estimation.balance import MomentumBalance
from analysis.estimation.joint import Joint
from analysis.estimation.selection import MAX_JUMPS
from analysis.estimation.verdict import CHECK_BODY, assess, dynamic_misfit, shown, steady_spin, too_fast, too_few_nodes
from analysis.models.field_error import FIELD_ERROR_TIME_S
from analysis.results import Objection, Parameter, failed, show_axis, weak
from analysis.verdict_rules import DIPOLE_TIME_S, duration


def object_to_fit(joint: Joint | None) -> list[Objection]:
    """What keeps the joint fit from giving any dipole."""
    if (few := too_few_nodes(joint, "a rate and an attitude")) or joint is None:
        return weak(few)
    if reason := too_fast(joint, joint.dynamic) or steady_spin(joint):
        return weak(reason)
    if joint.record.has_direction and (against := assess(joint).objections):
        return weak(f"It rests on the attitude, which is {against[0].verdict}.")
    if joint.has_reversed_wheels:
        reason = "The motion fits clearly better with the wheels turning the other way."
        return failed(reason, "Negate their axes, or their speeds.")
    if misfit := dynamic_misfit(joint):
        return failed(misfit, CHECK_BODY)
    if joint.spacecraft is None or joint.spacecraft.dipole is None:
        return weak("The field's direction is not known at these rows. Check the orbit's span.")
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
    # The gravity gradient goes with the square of the orbit's rate. That rate, over a low orbit's, is read from the
    # field-model error's time constant, which goes with the orbit's period.
    rate_ratio = min(FIELD_ERROR_TIME_S / joint.record.observations.reference_field.time_constant_s, 1.0)
    notable_A_m2 = rules.NOTABLE_ACCELERATION_RAD_S2 * rate_ratio**2 * moment_kg_m2 / diagnostics.field_T
    size_A_m2 = max(float(length(constant.value)), notable_A_m2)
    return (
        weak(_sensor_step(history))
        or failed(_misfit(joint, history, diagnostics.field_T, size_A_m2), CHECK_BODY)
        or weak(_late_step(history) or _unobservable(history, constant.value, covariance, notable_A_m2))
        or failed(rules.disagreement(apart_sigmas, "The joint fit and a fit to the change of momentum"), CHECK_BODY)
    )


def _misfit(joint: Joint, history: DipoleHistory, field_T: float, size_A_m2: float) -> str | None:
    unexplained_Nm = history.factor * history.solution.fit.tuning.levels["torque"] / np.sqrt(DIPOLE_TIME_S)
    magnetic_Nm = max(rms(length(history.base_A_m2)), size_A_m2) * field_T
    if apart := rules.disagreement(joint.sigmas_from_stated_inertia, "The stated inertia and the one that fits"):
        return apart
    if unexplained_Nm > rules.MAX_RESIDUAL_SHARE * magnetic_Nm:
        return (
            f"A torque of {unexplained_Nm:.1e} N m is not in the model, beside {magnetic_Nm:.1e} N m from the dipole."
        )
    if len(history.steps) >= MAX_JUMPS or history.walk_A_m2_per_sqrt_s * np.sqrt(DIPOLE_TIME_S) > size_A_m2:
        return "The motion fits only a dipole that changes by more than its own size within minutes."
    return None


def _sensor_step(history: DipoleHistory) -> str | None:
    if (step := next(iter(history.sensor_steps), None)) is None:
        return None
    after_s = step.time_s - history.solution.problem.motion.timeline.time_s[0]
    return (
        f"What looks like a step in the dipole or the momentum, {after_s:,.0f} s after the first row, fits as well as "
        f"a step in the readings of the {shown(step.sensor)}. Check those, and analyse the spans before and after it "
        "apart."
    )


def _since_step_s(history: DipoleHistory) -> float:
    """How long the rows last on which the constant rests."""
    timeline = history.solution.problem.motion.timeline
    return timeline.take(slice(history.last_step_node, None)).duration_s


def _late_step(history: DipoleHistory) -> str | None:
    if not history.steps or (since_s := _since_step_s(history)) >= rules.MIN_SINCE_STEP_S:
        return None
    return (
        f"The dipole seems to step {since_s:.0f} s before the data end, which is too late to confirm or to measure. "
        f"Give {duration(rules.MIN_SINCE_STEP_S - since_s)} more, or end the span before it."
    )


def _unobservable(history: DipoleHistory, constant_A_m2: Floats, covariance: Floats, notable_A_m2: float) -> str | None:
    variances, axes = np.linalg.eigh(covariance)
    size_A_m2, sigma_A_m2 = float(length(constant_A_m2)), np.sqrt(variances[-1])
    if sigma_A_m2 <= (limit_A_m2 := max(rules.MAX_DIPOLE_SIGMA_SHARE * size_A_m2, notable_A_m2)):
        return None
    if size_A_m2 * history.factor_sigma > 0.7 * sigma_A_m2:
        source = "wheels' inertia" if "wheels" in history.scale.evidence else "inertia"
        remedy = (
            f"That comes from the {source}, whose error of {history.factor_sigma:.0%} passes straight into the dipole. "
            f"State one that is known to better than {rules.MAX_DIPOLE_SIGMA_SHARE:.0%}."
        )
        remedy += " Check the torquers' unit and duty_cycle too." * ("torquers" in history.scale.evidence)
    else:
        remedy = _lacking(history, axes[:, -1], sigma_A_m2 / limit_A_m2)
    return (
        f"The dipole along body axis {show_axis(axes[:, -1])} is uncertain by {sigma_A_m2:.2g} A m2, beside a size of "
        f"{size_A_m2:.2g} A m2. {remedy}"
    )


def _lacking(history: DipoleHistory, axis: Floats, sigma_over_limit: float) -> str:
    """What would make the dipole along this axis observable: another direction of the field, less spin, or time."""
    (values, state), since = MomentumBalance(history.solution).midway, slice(history.last_step_node, None)
    field = unit(magnetic_model(history.solution).field.body_nT(values, state).value[since])
    if (across := rms(length(np.cross(axis, field)))) < 0.3:
        return (
            f"The field stayed about {np.degrees(np.arcsin(across)):.0f} deg from that axis, and a dipole along the "
            "field makes no torque. Add a span in which the field lies across it."
        )
    span_s, rate_rad_s = _since_step_s(history), state.rate_rad_s[since].mean(axis=0)
    more = rules.more_data(sigma_over_limit, span_s)
    if span_s < DIPOLE_TIME_S:  # while the field has hardly turned, the sigma falls much faster than that
        return f"The field turns too little in {duration(span_s)}. Give {duration(DIPOLE_TIME_S)} or more."
    if length(np.cross(axis, rate_rad_s)) * DIPOLE_TIME_S > 20 * np.pi:
        spin = (
            f"A spin of {np.degrees(length(rate_rad_s)):.2g} deg/s averages its torque away, so a slower one is best."
        )
        return f"{spin} {more or ''}".strip()
    return more or "Its torque is far below the noise in the momentum, so a longer span alone will not do."
