"""The residual dipole step."""

from dataclasses import replace

import numpy as np

from analysis import AttitudeHistory, Motion, MotionSamples, Result, RigidBody, Verdict, estimate_dipole
from analysis.arrays import Floats, complete, length
from analysis.sampling import follow, mean_of_held, typical_step_s
from pipelines.channels import excluded_rows
from pipelines.inertial import Inertial
from pipelines.mission.dynamics import Torquers, Wheels
from pipelines.mission.schema import Mission
from pipelines.outcome import Outcome, Series, skipped, xyz_columns
from pipelines.plots.dipole import DipolePlots
from pipelines.plots.style import TimeAxis
from pipelines.reference import WANDER_NT
from pipelines.steps.frame import Context, Step, with_regressors
from pipelines.steps.onboard import uncorrected
from pipelines.telemetry import Absent, Channel, Telemetry
from pipelines.uplink.offers import Law, Offer, Quantity, as_values, coefficients

TITLE = "Residual dipole"
UNSTATED_INERTIA_SIGMA = 0.1
MOST_ATTITUDE_SIGMA_RAD = np.radians(3)
TUNING = {
    "tuning.walk": Quantity("A m2 / s(1/2)", np.zeros(()), metric="onboard_walk_A_m2_per_sqrt_s"),
    "tuning.torque_noise": Quantity("N m s(1/2)", np.zeros(()), metric="torque_noise_N_m_sqrt_s"),
    "tuning.momentum_noise": Quantity("N m s", np.zeros(()), metric="momentum_noise_N_m_s"),
}


def run_dipole(context: Context) -> dict[str, Outcome]:
    mission, attitude = context.mission, context.earlier["attitude"].result
    if lacking := _lacking(mission):
        return {"dipole": skipped(TITLE, lacking)}
    if attitude.verdict == Verdict.SKIPPED or mission.gyro is None:
        return {"dipole": skipped(TITLE, "It needs the attitude, which was skipped.")}
    if attitude.verdict != Verdict.GOOD or not isinstance(attitude, AttitudeHistory) or attitude.motion is None:
        reason = f"It rests on the attitude, which is {attitude.verdict}."
        return {"dipole": Outcome(title=TITLE, result=Result(verdict=Verdict.WEAK, reasons=(reason,), steps=()))}
    inertial = Inertial.of(context)
    try:
        return {"dipole": _estimate(inertial, inertial.gyro(mission.gyro), attitude, attitude.motion)}
    except Absent as error:
        return {"dipole": skipped(TITLE, error)}


def dipole_offers(mission: Mission) -> dict[str, Offer]:
    said = mission.dipole.onboard
    offer = Offer(
        quantities={
            "constant": Quantity("A m2", np.zeros(3)),
            **coefficients(mission.dipole.regressors, "A m2"),
            **TUNING,
        },
        law=Law("dipole", "constant", remark=", in body axes; a canceller must make its negative"),
        key="dipole.onboard",
        declared=as_values({"constant": said.constant_A_m2}, said.coefficients_A_m2) if said else {},
        applied=said.applied if said else None,
    )
    return {"dipole": offer}


STEP = Step("dipole", run_dipole, ("body", "wheels", "torquers", "dipole"), ("attitude",), dipole_offers)


def _lacking(mission: Mission) -> str | None:
    if mission.gyro is None:
        return "It needs a [gyro]."
    if mission.body.inertia_kg_m2 is None:
        return "It needs inertia_kg_m2 under [body]."
    if mission.wheels and mission.wheels.inertia_kg_m2 is None:
        return "It needs inertia_kg_m2 under [wheels]."
    if mission.torque_command:
        return "It has no model of the torque under [torque_command], which would pass for a dipole."
    return None


def _estimate(inertial: Inertial, main: Channel, attitude: AttitudeHistory, motion: Motion) -> Outcome:
    context = inertial.context
    mission, telemetry = context.mission, context.telemetry
    field_nT = inertial.field_nT(main)
    if field_nT is None or "gyro_bias" not in attitude.parameters:
        return skipped(TITLE, "It needs gyro rows, and the field's direction from an [orbit] or a [field].")
    regressors = context.regressors("dipole.regressors", mission.dipole.regressors, main)
    # A column that is mostly missing would take most rows with it.
    logged = {name: found.values for name, found in regressors.items() if np.isfinite(found.values).mean() >= 0.5}
    is_sure = length(motion.sigma_rad) < MOST_ATTITUDE_SIGMA_RAD
    has_tracker = "attitude_sensor_noise_rad" in attitude.metrics
    samples = MotionSamples(
        time_s=main.time_s,
        gyro_rad_s=motion.corrected_gyro_rad_s,
        body_to_frame_xyzw=np.where(is_sure[:, None], motion.quaternion_xyzw, np.nan),
        field_frame_nT=field_nT,
        position_frame_m=inertial.position_m(main) if inertial.is_on_orbit and mission.body.gravity_gradient else None,
        wheel_momentum_Nms=_wheel_momentum_Nms(telemetry, mission.wheels, main) if mission.wheels else None,
        torquer_dipole_A_m2=_commanded_A_m2(context, main),
        regressors=logged,
        # Twice the sigma, since the same rows gave it.
        gyro_bias_sigma_rad_s=2 * float(attitude.parameters["gyro_bias"].sigma.max()),
        field_wander_nT=attitude.metrics.get("field_wander_nT", WANDER_NT),
        # With no attitude sensor, the attitude is only as well placed as the magnetometer.
        attitude_bias_sigma_rad=attitude.misalignment.sigma
        if attitude.misalignment and not has_tracker
        else np.zeros(3),
    )
    stated_sigma = mission.body.inertia_relative_sigma
    body = RigidBody(
        inertia_kg_m2=np.array(mission.body.inertia_kg_m2),
        inertia_relative_sigma=UNSTATED_INERTIA_SIGMA if stated_sigma is None else stated_sigma,
        wheel_inertia_relative_sigma=mission.wheels.inertia_relative_sigma if mission.wheels else 0.0,
    )
    context.progress(f"Finding the dipole on {len(main.time_s):,} rows (the first run also compiles)")
    result = estimate_dipole(samples, body, walk_A_m2_per_sqrt_s=mission.dipole.walk_A_m2_per_sqrt_s)
    if result.evidence is None or result.dipole_A_m2 is None or result.sigma_A_m2 is None:
        return Outcome(title=TITLE, result=result)

    notes = [
        f"The term for {name} is left out: it is logged for under half the rows."
        for name in regressors
        if name not in logged
    ]
    if stated_sigma is None:
        notes.append(f"[body] states no inertia_relative_sigma, so {UNSTATED_INERTIA_SIGMA:g} is assumed.")
    if mission.wheels and mission.wheels.inertia_relative_sigma == 0:
        notes.append("The wheels' inertia is taken as exact. Its error would pass straight into the dipole.")
    kept = {name: values for name, values in logged.items() if f"coefficient.{name}" in result.parameters}
    plots = DipolePlots(result, result.evidence, TimeAxis.of(telemetry.span_ns, telemetry.dated), main.time_s, kept)
    columns = xyz_columns("dipole_{}_A_m2", result.dipole_A_m2) | xyz_columns("sigma_{}_A_m2", result.sigma_A_m2)
    outcome = Outcome(
        title=TITLE,
        result=replace(result, notes=(*result.notes, *notes)),
        series=Series(main.time_ns, columns),
        plots=plots.all(),
    )
    return with_regressors(outcome, regressors)


def _wheel_momentum_Nms(telemetry: Telemetry, wheels: Wheels, main: Channel) -> Floats:
    logged = telemetry.channel("wheels.columns", wheels.columns, wheels.unit, "rad/s")
    speed_rad_s = follow(logged.time_s, logged.values, main.time_s)
    telemetry.require_overlap(main, logged, complete(speed_rad_s))
    if typical_step_s(logged.time_s) > 1.5 * typical_step_s(main.time_s):
        # Between their samples the wheels' momentum is a guess, so only the gyro's nearest rows are fitted.
        nearest = np.searchsorted((main.time_s[1:] + main.time_s[:-1]) / 2, logged.time_s)
        speed_rad_s[~np.isin(np.arange(len(main.time_s)), nearest)] = np.nan
    speed_rad_s[excluded_rows(telemetry, "wheels", wheels, main)] = np.nan
    return np.asarray(speed_rad_s * np.array(wheels.inertia_kg_m2) @ wheels.axes_in_body)


def _commanded_A_m2(context: Context, main: Channel) -> Floats:
    """The logged torquers, and a canceller whose commands follow from the values on board."""
    commanded_A_m2 = -uncorrected(
        context, context.on_board["dipole"], replace(main, values=np.zeros(main.values.shape))
    )
    if torquers := context.mission.torquers:
        commanded_A_m2 += _torquer_dipole_A_m2(context.telemetry, torquers, main)
    return commanded_A_m2


def _torquer_dipole_A_m2(telemetry: Telemetry, torquers: Torquers, main: Channel) -> Floats:
    logged = telemetry.channel("torquers.columns", torquers.columns, torquers.unit, "A m2")
    command_A_m2 = mean_of_held(logged.time_s, logged.values, main.time_s)
    telemetry.require_overlap(main, logged, complete(command_A_m2) & (logged.time_s[-1] >= main.time_s[0]))
    command_A_m2[excluded_rows(telemetry, "torquers", torquers, main)] = np.nan
    return command_A_m2 @ torquers.axes_in_body
