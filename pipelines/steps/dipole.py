"""The residual dipole step."""

from dataclasses import replace

import numpy as np

from analysis import (
    AttitudeHistory,
    GyrolessHistory,
    Motion,
    MotionSamples,
    Result,
    RigidBody,
    Verdict,
    estimate_dipole,
)
from analysis.arrays import Floats, length
from ingest.times.stamps import Nanoseconds
from pipelines.core.outcome import Outcome, Series, skipped, xyz_columns
from pipelines.mission.schema import Mission
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step, with_regressors
from pipelines.steps.magcal_reference import FIELD_MODEL_ERROR_NT
from pipelines.steps.plots.dipole import DipolePlots, history_plot
from pipelines.telemetry.channel import MissingChannel
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters, as_values, coefficients

TITLE = "Residual dipole"
SAME_ROWS = 3.0
"""On the sigma of an estimated inertia, since the filter meets the same rows and the same wheels again."""

MAX_ATTITUDE_SIGMA_RAD = np.radians(3)
TUNING = {
    "tuning.walk": Quantity("A m2 / s(1/2)", np.zeros(()), metric="onboard_walk_A_m2_per_sqrt_s"),
    "tuning.torque_noise": Quantity("N m s(1/2)", np.zeros(()), metric="torque_noise_N_m_sqrt_s"),
    "tuning.momentum_noise": Quantity("N m s", np.zeros(()), metric="momentum_noise_N_m_s"),
}


def run_dipole(context: Context) -> dict[str, Outcome]:
    mission, attitude = context.mission, context.earlier["attitude"].result
    if isinstance(attitude, GyrolessHistory) and attitude.verdict != Verdict.SKIPPED:
        return {"dipole": _from_gyroless(context, attitude)}
    if attitude.verdict == Verdict.FAILED and not mission.gyro and mission.body.inertia_kg_m2:
        return {"dipole": _resting_on(attitude)}
    if lacking := _lacking(mission):
        return {"dipole": skipped(TITLE, lacking)}
    if (known := _body(context)) is None:
        return {"dipole": skipped(TITLE, "It needs inertia_kg_m2 under [body].")}
    if attitude.verdict == Verdict.SKIPPED or mission.gyro is None:
        return {"dipole": skipped(TITLE, "It needs the attitude, which was skipped.")}
    if stopped := context.stopped(TITLE, "wheels", "torquers", *ORBIT_AND_TIME):
        return {"dipole": stopped}
    if attitude.verdict != Verdict.GOOD or not isinstance(attitude, AttitudeHistory) or attitude.motion is None:
        return {"dipole": _resting_on(attitude)}
    try:
        return {"dipole": _estimate(context, attitude, attitude.motion, known)}
    except MissingChannel as error:
        return {"dipole": skipped(TITLE, error)}


def dipole_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    said = mission.dipole.onboard
    uplinkable = UplinkableParameters(
        quantities={
            "constant": Quantity("A m2", np.zeros(3)),
            **coefficients(mission.dipole.regressors, "A m2"),
            **TUNING,
        },
        correction_model=CorrectionModel(
            "dipole", "constant", remark=", in body axes; a canceller must make its negative"
        ),
        key="dipole.onboard",
        declared=as_values({"constant": said.constant_A_m2}, said.coefficients_A_m2) if said else {},
        applied=said.applied if said else None,
    )
    return {"dipole": uplinkable}


STEP = Step("dipole", run_dipole, ("attitude", "inertia"), dipole_parameters)


def _lacking(mission: Mission) -> str | None:
    if mission.gyro is None:
        return (
            "It needs a [gyro]." if mission.measuring_attitude_sensor else "It needs the attitude, which was skipped."
        )
    if mission.wheels and mission.wheels.inertia_kg_m2 is None:
        return "It needs inertia_kg_m2 under [wheels]."
    if mission.torque_command:
        return "It has no model of the torque under [torque_command], which would pass for a dipole."
    return None


def _from_gyroless(context: Context, attitude: GyrolessHistory) -> Outcome:
    result, series, telemetry = attitude.dipole, context.earlier["attitude"].series, context.telemetry
    if context.mission.dipole.held_A_m2:
        return skipped(TITLE, "The mission file holds it fixed.")
    if not result or not series or not attitude.motion or result.dipole_A_m2 is None or result.sigma_A_m2 is None:
        return _resting_on(attitude)
    axis = TimeAxis.of(telemetry.span_ns, telemetry.dated)
    outcome = Outcome(
        title=TITLE,
        result=result,
        series=_series(series.time_ns, result.dipole_A_m2, result.sigma_A_m2),
        plots=[history_plot(axis, attitude.motion.time_s, result.dipole_A_m2, result.sigma_A_m2)],
    )
    if context.mission.dipole.regressors:
        return outcome.objected(Verdict.WEAK, "With no gyro its terms cannot be found, and this is the mean with them.")
    return outcome


def _resting_on(attitude: Result) -> Outcome:
    reason = f"It rests on the attitude, which is {attitude.verdict}."
    return Outcome(title=TITLE, result=Result(verdict=Verdict.WEAK, reasons=(reason,), steps=()))


def _series(time_ns: Nanoseconds, dipole_A_m2: Floats, sigma_A_m2: Floats) -> Series:
    return Series(time_ns, xyz_columns("dipole_{}_A_m2", dipole_A_m2) | xyz_columns("sigma_{}_A_m2", sigma_A_m2))


def _estimate(
    context: Context, attitude: AttitudeHistory, motion: Motion, known: tuple[RigidBody, list[str]]
) -> Outcome:
    inertial, main = context.inertial, context.sensors.gyro()
    mission, telemetry = context.mission, context.telemetry
    (body, notes), field_nT = known, inertial.field_nT(main) if main else None
    if main is None or field_nT is None or "gyro_bias" not in attitude.parameters:
        return skipped(TITLE, "It needs gyro rows, and the field's direction from an [orbit] or a [field].")
    regressors = context.measurements.regressors.at("dipole.regressors", mission.dipole.regressors, main)
    # A column that is mostly missing would take most rows with it.
    logged = {name: found.values for name, found in regressors.items() if np.isfinite(found.values).mean() >= 0.5}
    is_sure = length(motion.sigma_rad) < MAX_ATTITUDE_SIGMA_RAD
    has_tracker = "attitude_sensor_noise_rad" in attitude.metrics
    samples = MotionSamples(
        time_s=main.time_s,
        gyro_rad_s=motion.corrected_gyro_rad_s,
        body_to_frame_xyzw=np.where(is_sure[:, None], motion.quaternion_xyzw, np.nan),
        field_frame_nT=field_nT,
        position_frame_m=inertial.position_m(main) if inertial.is_on_orbit and mission.body.gravity_gradient else None,
        wheel_momentum_Nms=context.measurements.actuators.wheel_momentum(main),
        torquer_dipole_A_m2=context.measurements.actuators.commanded_dipole_A_m2(main),
        regressors=logged,
        # Twice the sigma, since the same rows gave it.
        gyro_bias_sigma_rad_s=2 * float(attitude.parameters["gyro_bias"].sigma.max()),
        field_wander_nT=attitude.metrics.get("field_wander_nT", FIELD_MODEL_ERROR_NT),
        # With no attitude sensor, the attitude is only as well placed as the magnetometer.
        attitude_bias_sigma_rad=attitude.misalignment.sigma
        if attitude.misalignment and not has_tracker
        else np.zeros(3),
    )
    context.progress(f"Finding the dipole on {len(main.time_s):,} rows (the first run also compiles)")
    result = estimate_dipole(samples, body, walk_A_m2_per_sqrt_s=mission.dipole.walk_A_m2_per_sqrt_s)
    if result.evidence is None or result.dipole_A_m2 is None or result.sigma_A_m2 is None:
        return Outcome(title=TITLE, result=result)

    notes += [
        f"The term for {name} is left out: it is logged for under half the rows."
        for name in regressors
        if name not in logged
    ]
    kept = {name: values for name, values in logged.items() if f"coefficient.{name}" in result.parameters}
    plots = DipolePlots(result, result.evidence, TimeAxis.of(telemetry.span_ns, telemetry.dated), main.time_s, kept)
    outcome = Outcome(
        title=TITLE,
        result=replace(result, notes=(*result.notes, *notes)),
        series=_series(main.time_ns, result.dipole_A_m2, result.sigma_A_m2),
        plots=plots.all(),
    )
    return with_regressors(outcome, regressors)


def _body(context: Context) -> tuple[RigidBody, list[str]] | None:
    """With the notes that go with it. A good estimate replaces the stated inertia."""
    body, wheels, found = context.mission.body, context.mission.wheels, context.earlier["inertia"].result
    inertia, covariance, notes = None if body.inertia_kg_m2 is None else np.array(body.inertia_kg_m2), None, []
    if found.verdict == Verdict.GOOD and "inertia" in found.parameters and found.covariance is not None:
        inertia, covariance = found.parameters["inertia"].value, SAME_ROWS**2 * found.covariance[:9, :9]
        notes.append("The inertia is the one estimated here.")
    elif body.inertia_relative_sigma is None:
        notes.append(f"[body] states no inertia_relative_sigma, so {body.relative_sigma:g} is assumed.")
    if wheels and wheels.inertia_relative_sigma == 0:
        notes.append("The wheels' inertia is taken as exact. Its error would pass straight into the dipole.")
    if inertia is None:
        return None
    rigid = RigidBody(
        inertia_kg_m2=inertia,
        inertia_relative_sigma=body.relative_sigma,
        wheel_inertia_relative_sigma=wheels.inertia_relative_sigma if wheels else 0.0,
        inertia_covariance=covariance,
    )
    return rigid, notes
