"""The inertia's share of the joint fit, with least squares and instrumental variables beside it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import SYMMETRIC_BASIS, Floats, as_floats, length, symmetric
from analysis.estimation.body_samples import BodySamples, WheelSamples
from analysis.estimation.joint import Joint, solve
from analysis.estimation.observations import GyroPrior, Observations, given_rows
from analysis.estimation.solution import Solution
from analysis.estimation.spacecraft import Spacecraft
from analysis.inertia import verdict as rules
from analysis.inertia.cross_check import Guidance, instrumental_fit_of
from analysis.inertia.inputs import InertiaSamples
from analysis.inertia.instrumental.estimate import InstrumentalFit
from analysis.inertia.principal import principal_moments_and_axes
from analysis.inertia.scale import Scale
from analysis.models.base import Surroundings
from analysis.models.inertia_limits import step_to_physical
from analysis.models.parameters import Values
from analysis.results import Parameter, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.samples import AttitudeSamples, GyroSamples, RigidBody

ENTRIES = SYMMETRIC_BASIS.T.reshape(6, 3, 3)
AT_FIXED_TRACE = np.array([ENTRIES[0] - ENTRIES[2], ENTRIES[1] - ENTRIES[2], *ENTRIES[3:]])
LOPSIDED = 20.0
SKEW_PER_ROTATION = 0.5
"""Axes that are each a little off look like a rotation of the whole set, which is seen, and a skew, which is not."""
FORMULAS = {
    Scale.ABSOLUTE: "momentum = inertia rate + wheels, in body axes and about the centre of mass",
    Scale.WHEEL: "inertia = inertia_over_wheel * one wheel's inertia, in body axes",
    Scale.TRACE: "inertia = inertia_over_trace * the sum of the three moments, in body axes",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class BodyInertia(Result):
    """The first parameter is `inertia`, `inertia_over_wheel` or `inertia_over_trace`; the first may have a `dipole`.

    `suspect` is "wheel axes" or "size" if that input seems declared wrongly.
    `evidence` is the fit by instrumental variables. It feeds the report, and is not part of the stable interface.
    """

    suspect: str | None = None
    evidence: InstrumentalFit | None = None


def estimate_inertia(
    samples: InertiaSamples, *, stated_kg_m2: ArrayLike | None = None, stated_relative_sigma: float = 0.1
) -> BodyInertia:
    """Find the inertia from wheel slews, commanded torques or a free tumble. No first guess is needed.

    A stated one does not pull the answer. It is the controller's, and a check on the units.
    """
    if (samples.body_to_frame_xyzw is None) == (samples.gyro_rad_s is None):
        raise ValueError("give one of body_to_frame_xyzw and gyro_rad_s")
    if samples.wheel_momentum_Nms is not None and samples.wheel_speed_rad_s is not None:
        raise ValueError("give wheel_momentum_Nms or wheel_speed_rad_s, not both")
    if samples.torquer_dipole_A_m2 is not None and samples.field_nT is None:
        raise ValueError("torquer_dipole_A_m2 needs field_nT")
    time_s, stated, guidance = as_floats(samples.time_s, "time_s", (-1,)), None, None
    if stated_kg_m2 is not None:
        inertia = as_floats(stated_kg_m2, "stated_kg_m2", (3, 3))
        stated = RigidBody(inertia_kg_m2=inertia, inertia_relative_sigma=max(stated_relative_sigma, 1e-3))
    if samples.guidance_xyzw is not None:
        guidance = Guidance(
            time_s, as_floats(samples.guidance_xyzw, "guidance_xyzw", (len(time_s), 4)), samples.controller
        )
    return inertia_of(solve(_observations(samples, time_s, stated)), guidance)


def _observations(samples: InertiaSamples, time_s: Floats, stated: RigidBody | None) -> Observations:
    each_sigma = samples.wheel_inertia_relative_sigma * (samples.wheel_axes is not None)
    wheels = [
        WheelSamples(
            time_s=time_s,
            momentum=rows,
            is_absolute=unit == "momentum",
            relative_sigma=samples.wheel_inertia_relative_sigma,
            skew_sigma=float(np.hypot(each_sigma, samples.wheel_axis_sigma_rad)),
        )
        for unit, rows in given_rows(samples, momentum="wheel_momentum_Nms", speed="wheel_speed_rad_s").items()
    ]
    vectors = given_rows(samples, field_nT="field_nT", position_m="position_m", velocity_m_s="velocity_m_s")
    logged = given_rows(samples, torque_command="torque_Nm", torquers="torquer_dipole_A_m2")
    xyzw, rate = samples.body_to_frame_xyzw, samples.gyro_rad_s
    return Observations(
        gyro=None if rate is None else GyroSamples(time_s=time_s, rate_body_rad_s=rate),
        gyro_prior=GyroPrior(bias_sigma_rad_s=samples.gyro_bias_sigma_rad_s, scale_sigma=samples.gyro_scale_sigma),
        attitude=None if xyzw is None else AttitudeSamples(time_s=time_s, body_to_frame_xyzw=xyzw),
        body=BodySamples(
            time_s=time_s,
            surroundings=Surroundings(vectors, logged, in_body=True),
            stated=stated,
            wheels=next(iter(wheels), None),
            torque_relative_sigma=samples.torque_relative_sigma,
        ),
    )


def inertia_of(joint: Joint | None, guidance: Guidance | None = None) -> BodyInertia:
    objections = rules.object_to_fit(joint)
    if not (joint and joint.dynamic and joint.spacecraft and joint.first_inertia and joint.record.observations.body):
        return BodyInertia(
            verdict=verdict_of(objections), reasons=(objections[0].reason,), suspect=objections[0].suspect
        )
    solution, body, scale = joint.dynamic, joint.record.observations.body, _scale(joint.spacecraft)
    values, covariance, own = _published(solution, joint.spacecraft, scale)
    inertia, unit = values[scale], "kg m2" if scale == Scale.ABSOLUTE else ""
    basis = AT_FIXED_TRACE if scale == Scale.TRACE else ENTRIES
    to_basis = np.linalg.pinv(basis.reshape(-1, 9).T)
    step = step_to_physical(inertia, basis, fitted := to_basis @ own @ to_basis.T)
    sigmas, axes = rules.relative_sigmas(inertia, own)
    instrumental = instrumental_fit_of(joint, solution, guidance)
    instrumental = instrumental if instrumental and instrumental.scale == scale else None
    unexplained = solution.unexplained_share
    objections = (
        [objection for objection in objections if objection.suspect]
        or rules.object_to_observability(scale, sigmas, axes, unexplained)
        or objections
        or rules.object_to_misfit(solution, unexplained)
        or rules.object_to_shape(float(np.sqrt(abs(step @ np.linalg.lstsq(fitted, step)[0]))))
    )
    if verdict_of(objections) != Verdict.FAILED:  # a failed fit is shown as it ended, since that is the clue
        values[scale] = inertia = inertia + np.tensordot(step, basis, 1)
    parameters = parameters_with_sigmas(
        {n: (v, "A m2" if n == "dipole" else unit) for n, v in values.items()}, covariance
    )
    apart_sigmas = rules.sigmas_from_instrumental(
        parameters[scale], instrumental, body.wheels.skew_sigma if body.wheels else 0.0
    )
    objections = (
        objections
        or rules.object_to_stated(scale, parameters[scale], body.stated)
        or rules.object_to_instrumental(apart_sigmas)
    )

    notes = list(_notes(joint, solution, scale, instrumental))
    if step.any() and not objections:
        notes.append(
            "The fit broke a triangle inequality, within its bars. This is the likeliest inertia that does not."
        )
    if sigmas.max() > LOPSIDED * sigmas[5] and scale != Scale.TRACE and not objections:
        notes.append(f"It is far less well known about {rules.weak_axes(sigmas, axes, 0.0)}: add slews there.")
    beside = principal_moments_and_axes(inertia, covariance[:9, :9], unit)
    beside["least_squares"] = Parameter(joint.first_inertia[0], np.full((3, 3), np.nan), unit)
    if instrumental and instrumental.is_strong and instrumental.converged:
        beside["instrumental_variables"] = Parameter(instrumental.inertia, instrumental.sigma, unit)
    return BodyInertia(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=tuple(notes),
        formula=FORMULAS[scale],
        parameters=parameters,
        covariance=covariance,
        beside=beside,
        metrics=_metrics(solution, float(sigmas.max()), unexplained, instrumental, apart_sigmas),
        headline=("fit_sigma_percent", "unexplained_percent"),
        suspect=next((objection.suspect for objection in objections), None),
        evidence=instrumental,
    )


def _scale(spacecraft: Spacecraft) -> Scale:
    if "wheels" in spacecraft.scale.evidence:
        return Scale.ABSOLUTE if spacecraft.has_units else Scale.WHEEL
    return Scale.ABSOLUTE if "torque_command" in spacecraft.scale.evidence else Scale.TRACE


def _published(solution: Solution, spacecraft: Spacecraft, scale: Scale) -> tuple[dict[str, Floats], Floats, Floats]:
    """The values and their covariance; and that of the inertia's entries without a common error of scale."""

    def values_of(values: Values) -> dict[str, Floats]:
        inertia = symmetric(values["inertia"])
        if scale != Scale.ABSOLUTE:
            return {scale: inertia / (np.trace(inertia) if scale == Scale.TRACE else 1.0)}
        factor, found = spacecraft.scale.factor(values, "wheels", "torque_command"), {str(scale): inertia}
        if spacecraft.dipole and solution.problem.parameters["dipole.constant"].root.size:
            found["dipole"] = spacecraft.dipole.terms.published(values, [])[0]
        return {name: factor * value for name, value in found.items()}

    values, covariance = solution.published(values_of, without_priors=["inertia"])
    own = solution.published(lambda v: values_of({**v, "mass_scale": np.zeros(1)}), without_priors=["inertia"])[1]
    if solution.is_significant("wheels.misalignment") and not solution.problem.parameters["wheels.scale"].root.size:
        skewed = SKEW_PER_ROTATION * length(solution.estimate.values["wheels.misalignment"]) * ENTRIES @ values[scale]
        changes = ((skewed + skewed.mT) / 2).reshape(6, 9)
        covariance[:9, :9] += changes.T @ changes
    return values, covariance, own[:9, :9]


def _notes(joint: Joint, solution: Solution, scale: Scale, instrumental: InstrumentalFit | None) -> Iterator[str]:
    body, values = joint.record.observations.body, solution.estimate.values
    yield from joint.record.notes()
    if scale == Scale.TRACE:
        yield "The body is taken to tumble freely. That shows only ratios: the scale is unknown."
    elif scale == Scale.WHEEL:
        yield "The wheels' inertia is not given, so the scale is unknown. All wheels are taken to be alike."
    elif body and body.wheels and joint.record.wheels and body.wheels.relative_sigma == 0:
        yield "The wheels' inertia is taken as exact. Its error would pass straight into the body's."
    if body and body.wheels and joint.record.wheels and body.wheels.skew_sigma == 0:
        yield "No error is stated for the wheels' axes. One that is 1 deg off moves an entry by about 0.7 %."
    if solution.is_significant("wheels.bias") or solution.is_significant("stored_momentum"):
        yield "The body holds a constant momentum beyond that logged, which is allowed for: a wheel, or an offset."
    if solution.is_significant("wheels.misalignment"):
        angle_deg = np.degrees(length(values["wheels.misalignment"]))
        yield f"The wheels and the sensor are {angle_deg:.2g} deg out of line. The inertia is in the sensor's frame."
    if solution.is_significant("delay.wheels"):
        yield f"The wheels are stamped {values['delay.wheels'][0]:+.2g} s from the sensor, which is allowed for."
    if kicks := len(solution.fit.tuning.jumps.get(str(solution.problem.motion.kicked_state), ())):
        yield f"The momentum jumps {kicks} times, which is allowed for: a glitch, or a torque that is not logged."
    if instrumental and instrumental.is_strong and instrumental.converged:
        yield f"Instrumental variables check this fit. Their instrument is {instrumental.instrument}."
        yield from instrumental.notes
    elif instrumental:
        fault = "did not converge" if instrumental.is_strong else "have instruments that are too weak"
        yield f"Instrumental variables {fault} on these data, so they are no check on this fit."


def _metrics(
    solution: Solution,
    worst_sigma: float,
    unexplained: float,
    instrumental: InstrumentalFit | None,
    apart_sigmas: float | None,
) -> dict[str, float]:
    values, timeline = solution.estimate.values, solution.problem.motion.timeline
    metrics = {
        "fit_sigma_percent": 100 * worst_sigma,
        "unexplained_percent": 100 * unexplained,
        "stretches": len(timeline.arcs)
        + len(solution.fit.tuning.jumps.get(str(solution.problem.motion.kicked_state), ())),
        "rows_fitted": len(timeline.time_s),
    }
    if solution.problem.sensor("wheels"):
        metrics["wheel_misalignment_deg"] = float(np.degrees(length(values["wheels.misalignment"])))
        metrics["wheel_lag_s"] = float(values["delay.wheels"][0])
    if instrumental:
        metrics["instrument_strength"] = instrumental.instrument_strength
    return metrics | ({} if apart_sigmas is None else {"instrumental_difference_sigmas": apart_sigmas})
