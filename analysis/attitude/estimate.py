"""The attitude's share of the joint fit: the motion, the gyro's errors, and each sensor's delay."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, as_floats, complete, length, rms
from analysis.attitude.motion import Motion
from analysis.attitude.sensor_errors import sensor_errors
from analysis.estimation.joint import Joint, solve
from analysis.estimation.motion import Dynamics
from analysis.estimation.observations import MagnetometerSamples, Observations
from analysis.estimation.solution import Innovations, Solution
from analysis.estimation.terms import judged_terms, kept
from analysis.estimation.verdict import Assessment, assess, shown
from analysis.filtering.terms import Decision, ranges_of
from analysis.models.base import Surroundings
from analysis.models.gyro import Gyro
from analysis.models.parameters import Values
from analysis.models.triad import calibrated
from analysis.results import Parameter, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.rotations import unbroken_quaternions
from analysis.samples import AttitudeSamples, FieldSamples, GyroSamples, HorizonSamples, SunSamples
from analysis.verdict_rules import MAX_SIGMAS, NOTABLE_RATIO

GYRO_TERM = "gyro_coefficient."
TOO_FEW_ROWS = "No run of ten rows has both a rate and a direction. Give a longer span in which the sensors overlap."


@dataclass(frozen=True, eq=False, kw_only=True)
class AttitudeHistory(Result):
    """`rate = gyro_matrix (gyro - gyro_bias)` in body axes. The matrix is a parameter only if the data show it.

    `delay.SECTION` is how much later than the main sensor that one is stamped, for the same instant.
    `misalignment` is the rotation vector that takes the magnetometer's field into body axes, if that is observable, and
    `misalignment_covariance` its covariance. `innovations` feeds the report, and is not part of the stable interface.
    """

    motion: Motion | None = None
    misalignment: Parameter | None = None
    misalignment_covariance: Floats | None = None
    innovations: dict[str, Innovations] | None = None


def estimate_attitude(
    *,
    gyro: GyroSamples | None = None,
    attitude: AttitudeSamples | None = None,
    field: FieldSamples | None = None,
    sun: SunSamples | None = None,
    horizon: HorizonSamples | None = None,
) -> AttitudeHistory:
    """Smooth attitude and rate from an attitude sensor, or a gyro and any direction, or any richer mix.

    No first attitude is needed. Rows with NaN are passed over.
    """
    main = gyro or attitude
    if main is None or not (attitude or field or sun or horizon):
        raise ValueError("give an attitude sensor, or a gyro with a magnetometer, sun sensors or a horizon sensor")
    given = Observations(
        gyro=gyro, attitude=attitude, magnetometer=calibrated_magnetometer(field), sun=sun, horizon=horizon
    )
    return attitude_of(solve(given), np.asarray(main.time_s, float))


def calibrated_magnetometer(field: FieldSamples | None) -> MagnetometerSamples | None:
    if field is None:
        return None
    time_s = as_floats(field.time_s, "time_s", (-1,))
    return MagnetometerSamples(
        time_s=time_s,
        reading_nT=as_floats(field.field_body_nT, "field_body_nT", (len(time_s), 3)),
        surroundings=Surroundings(
            {"field_nT": as_floats(field.reference_frame_nT, "reference_frame_nT", (len(time_s), 3))}
        ),
        noise_nT=field.noise_nT,
        is_aligned=field.aligned,
    )


def attitude_of(joint: Joint | None, time_s: Floats) -> AttitudeHistory:
    """With the motion at `time_s`, which are the main sensor's rows."""
    if joint is None or not joint.record.has_direction or not (joint.record.has_rate or joint.record.observations.body):
        return AttitudeHistory(verdict=Verdict.WEAK, reasons=(TOO_FEW_ROWS,))
    solution, objections, _ = assessment = assess(joint)
    verdict, reasons = verdict_of(objections), tuple(objection.reason for objection in objections)
    if solution is None:
        return AttitudeHistory(verdict=verdict, reasons=reasons)
    gyro = solution.problem.sensor("gyro")
    model = gyro.model if gyro and isinstance(gyro.model, Gyro) else None
    decisions = judged_terms(solution, model.offset) if model else []
    parameters, covariance = _parameters(solution, model, kept(decisions))
    motion, (misalignment, misalignment_covariance) = (
        _motion(joint, assessment, solution, time_s),
        solution.magnetometer_misalignment,
    )
    field = joint.record.observations.magnetometer
    rods = field.torquers if field and field.is_calibrated else ()
    return AttitudeHistory(
        verdict=verdict,
        reasons=reasons,
        notes=tuple(_notes(joint, assessment, solution, parameters, decisions)),
        formula=_formula(parameters),
        parameters=parameters,
        covariance=covariance,
        beside=_torque_delivered(joint, solution) | sensor_errors(solution, rods),
        metrics=_metrics(joint, solution, motion),
        headline=("attitude_sigma_deg",),
        regressor_means={name: model.offset.means[name] for name in kept(decisions)} if model else {},
        regressor_ranges=ranges_of(joint.record.observations.gyro_prior.regressors),
        motion=motion,
        misalignment=misalignment,
        misalignment_covariance=misalignment_covariance,
        innovations={shown(name): found for name, found in solution.innovations.items() if len(found.time_s)},
    )


def _parameters(solution: Solution, gyro: Gyro | None, terms: list[str]) -> tuple[dict[str, Parameter], Floats | None]:
    delays = [s.delay.name for s in solution.problem.sensors if s.delay and solution.is_observable(s.delay.name)]
    has_matrix = solution.is_significant("gyro.scale", "gyro.misalignment", sigmas=MAX_SIGMAS)
    mean_rate_rad_s = solution.estimate.trajectory.vectors["rate"].mean(axis=0)

    def values_of(values: Values) -> dict[str, Floats]:
        found = {}
        if gyro:
            (bias, coefficients), matrix = gyro.offset.published(values, terms), gyro.matrix(values)
            # With no matrix sent up, the bias must also take out what the scale error does at the mean rate.
            found["gyro_bias"] = bias + (not has_matrix) * (np.linalg.solve(matrix, mean_rate_rad_s) - mean_rate_rad_s)
            found |= {"gyro_matrix": matrix} if has_matrix else {}
            found |= {GYRO_TERM + name: value for name, value in coefficients.items()}
        return found | {name: values[name].reshape(()) for name in delays}

    if gyro is None and not delays:
        return {}, None
    values, covariance = solution.published(values_of)
    units = {"gyro_bias": "rad/s", "gyro_matrix": "", "gyro_coefficient": "rad/s per unit", "delay": "s"}
    return parameters_with_sigmas(
        {n: (v, units[n.partition(".")[0]]) for n, v in values.items()}, covariance
    ), covariance


def _torque_delivered(joint: Joint, solution: Solution) -> dict[str, Parameter]:
    """The matrix from the commanded torque to that which acted."""
    if not joint.spacecraft or "torque_command.matrix" not in solution.problem.parameters:
        return {}
    scale = joint.spacecraft.scale
    values, covariance = solution.published(
        lambda values: {"matrix": scale.factor(values) * values["torque_command.matrix"].reshape(3, 3)}
    )
    return parameters_with_sigmas({"torque_delivered": (values["matrix"], "")}, covariance)


def _formula(parameters: dict[str, Parameter]) -> str:
    if "gyro_bias" not in parameters:
        return ""
    terms = "".join(f" - {name} * {name.partition('.')[2]}" for name in parameters if name.startswith(GYRO_TERM))
    rate = f"gyro_matrix (gyro - gyro_bias{terms})" if "gyro_matrix" in parameters else f"gyro - gyro_bias{terms}"
    return f"rate = {rate}, with the gyro in rad/s and body axes"


def _motion(joint: Joint, assessment: Assessment, solution: Solution, time_s: Floats) -> Motion:
    timeline, found = joint.record.timeline, solution.motion_at_rows(time_s)
    nodes = timeline.nearest(time_s)[0]
    is_shown = complete(found.attitude)
    if not assessment.objections:
        is_shown &= assessment.is_solved[np.cumsum(timeline.is_start)[nodes] - 1]
    xyzw, corrected_rad_s = np.full((len(time_s), 4), np.nan), np.full((len(time_s), 3), np.nan)
    if is_shown.any():
        xyzw[is_shown] = unbroken_quaternions(Rotation.from_matrix(found.attitude[is_shown]))
    given, gyro = joint.record.observations, solution.problem.sensor("gyro")
    if given.gyro and gyro and isinstance(gyro.model, Gyro) and len(time_s) == np.shape(given.gyro.time_s)[0]:
        values = solution.estimate.at(nodes)[0]
        offset_rad_s = gyro.model.offset.at(values, given.gyro_prior.regressors).value
        corrected_rad_s = calibrated(
            np.asarray(given.gyro.rate_body_rad_s, float), gyro.model.matrix(values), offset_rad_s
        )
        corrected_rad_s[np.isin(time_s, joint.record.screened["gyro"])] = np.nan

    def shown_rows(values: Floats) -> Floats:
        return np.where(is_shown[:, None], values, np.nan)

    return Motion(
        time_s=time_s,
        quaternion_xyzw=xyzw,
        sigma_rad=shown_rows(np.sqrt(np.abs(np.einsum("nii->ni", found.attitude_covariance)))),
        rate_rad_s=shown_rows(found.rate_rad_s),
        rate_sigma_rad_s=shown_rows(np.sqrt(np.abs(np.einsum("nii->ni", found.rate_covariance)))),
        corrected_gyro_rad_s=shown_rows(corrected_rad_s),
    )


def _metrics(joint: Joint, solution: Solution, motion: Motion) -> dict[str, float]:
    record, levels, known = joint.record, solution.fit.tuning.levels, complete(motion.sigma_rad)
    metrics = {
        "attitude_sigma_deg": float(np.degrees(rms(length(motion.sigma_rad[known])))) if known.any() else np.nan,
        "rate_sigma_rad_s": rms(length(motion.rate_sigma_rad_s[known])) if known.any() else np.nan,
        "rows_estimated": int(known.sum()),
        "restarts": len(record.timeline.arcs) - 1,
    }
    for name, unit in (("gyro", "rad_s"), ("attitude_sensor", "rad"), ("magnetometer", "nT")):
        if name in record.sensors:
            metrics[f"{name}_noise_{unit}"] = solution.logged_noise(name)
    if "gyro" in record.sensors:
        metrics["gyro_bias_walk_rad_s_per_sqrt_s"] = levels["gyro.bias"]
    if "magnetometer" in record.sensors and "field.error" in levels:
        metrics["field_wander_nT"] = levels["field.error"]
    if "sun_sensors" in record.sensors:
        metrics["albedo"] = float(np.mean(solution.estimate.at(slice(None))[0]["sun_sensors.albedo"]))
    if not record.has_rate and joint.spacecraft:
        metrics["torque_noise_N_m_sqrt_s"] = levels["torque"]
    for name, found in solution.innovations.items():
        metrics[f"{name}_innovation_sigmas"] = rms(found.sigmas[~found.gated]) if not found.gated.all() else np.nan
        metrics[f"{name}_outliers"] = int(found.gated.sum()) + len(record.screened.get(name, ()))
    return metrics


def _notes(
    joint: Joint,
    assessment: Assessment,
    solution: Solution,
    parameters: dict[str, Parameter],
    decisions: list[Decision],
) -> Iterator[str]:
    record, tuning = joint.record, solution.fit.tuning
    yield from record.notes()
    if not record.has_rate:
        yield "With no gyro, the attitude rests on the dynamics."
    elif isinstance(solution.problem.motion, Dynamics):
        yield "With no wheel changing its speed, Euler's equation carries the attitude between samples."
    if len(record.timeline.arcs) > 1:
        yield f"The motion starts afresh after each of {len(record.timeline.arcs) - 1} long gaps or jumps."
    if not assessment.is_solved.all() and not assessment.objections:
        yield f"{np.sum(~assessment.is_solved)} stretches between gaps are too short to solve, and have no attitude."
    for name, factors in tuning.noise_factors.items():
        if factors.max() > NOTABLE_RATIO:
            yield f"To match the residuals, the {shown(name)} noise was raised by up to {factors.max():.1f} times."
    if solution.state_inflation > 1:
        yield f"The residuals are not white, so the sigmas are inflated {solution.state_inflation:.1f} times."
    if solution.aliased_covariance_rad2.any():
        yield "The body jitters too fast for the sampling. That jitter is not in the history, but is in its sigmas."
    if walk := tuning.levels.get("gyro.bias"):
        yield f"The gyro's bias walks by {walk:.1e} rad/s per root second. Its value is that at the end."
    if "gyro_bias" in parameters and "gyro_matrix" not in parameters:
        yield "The data show no gyro scale error or misalignment. Under a steady spin, any would be part of the bias."
    if "gyro" in record.sensors and "attitude_sensor" not in record.sensors:
        yield "With no attitude sensor, the body's axes are the gyro's."
    if (offset := solution.problem.parameters.get("attitude_sensor.offset")) and not offset.root.size:
        yield "The body's axes are the attitude sensor's. State offset_sigma_rad to allow for an error in its mounting."
    if solution.is_significant("field.disturbance"):
        size_nT = length(solution.estimate.values["field.disturbance"])
        yield f"The field is {size_nT:,.0f} nT from its model throughout, as in a magnetic storm. That is allowed for."
    yield from map(str, decisions)
