"""The inertia step."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from analysis import (
    AttitudeHistory,
    BodyInertia,
    ControlLaw,
    GyrolessHistory,
    InertiaSamples,
    Result,
    Verdict,
    estimate_inertia,
)
from analysis.arrays import Floats, complete
from analysis.inertia.estimate import better_of
from analysis.rotations import as_matrices, inverse, turn
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome, skipped
from pipelines.mission.schema import Mission
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step
from pipelines.steps.hardware import may_tumble_freely
from pipelines.steps.plots.inertia import InertiaPlots
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.resampling import attitude_at
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters

TITLE = "Inertia"
UNSTATED_GYRO_BIAS_RAD_S = 2e-3
UNSTATED_GYRO_SCALE_SIGMA = 0.01
"""Both as for a MEMS gyro that nothing has checked."""

SUSPECT_KEYS = {"wheel axes": "wheels.axes", "size": "body.inertia_kg_m2"}


def run_inertia(context: Context) -> dict[str, Outcome]:
    attitude = context.earlier["attitude"].result
    if lacking := _lacking(context.mission):
        return {"inertia": skipped(TITLE, lacking)}
    if stopped := context.stopped(TITLE, "wheels", "gyro", "attitude_sensor", "torquers", *ORBIT_AND_TIME):
        return {"inertia": stopped}
    if isinstance(attitude, GyrolessHistory):
        return {"inertia": skipped(TITLE, "It needs rows from a gyro or an attitude sensor.")}
    if attitude.verdict == Verdict.FAILED or (attitude.verdict == Verdict.WEAK and not context.mission.gyro):
        reason = f"It rests on the attitude, which is {attitude.verdict}."
        return {"inertia": Outcome(title=TITLE, result=Result(verdict=Verdict.WEAK, reasons=(reason,)))}
    history = attitude if isinstance(attitude, AttitudeHistory) and attitude.verdict == Verdict.GOOD else None
    try:
        return {"inertia": _estimate(context, history)}
    except MissingChannel as error:
        return {"inertia": skipped(TITLE, error)}


def inertia_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    if mission.body.inertia_relative_sigma == 0:
        return {}
    ratios = {name: Quantity("", np.eye(3)) for name in ("inertia_over_wheel", "inertia_over_trace")}
    uplinkable = UplinkableParameters(
        quantities={"inertia": Quantity("kg m2", np.eye(3)), **ratios},
        correction_model=CorrectionModel.of_plain_values(
            "momentum = inertia rate + wheels, in body axes: no product of inertia is negated"
        ),
        key="body",
        applied=False,
    )
    return {"inertia": uplinkable}


STEP = Step(
    "inertia",
    run_inertia,
    ("attitude",),
    inertia_parameters,
)


def _lacking(mission: Mission) -> str | None:
    if mission.body.inertia_relative_sigma == 0:
        return "The mission file says that it is exact."
    if not mission.gyro and not mission.measuring_attitude_sensor:
        return "It needs a [gyro] or an [attitude_sensor]."
    if not (mission.wheels or mission.torque_command or may_tumble_freely(mission)):
        return "It needs [wheels] or a [torque_command], since this body does not tumble freely."
    return None


def _estimate(context: Context, attitude: AttitudeHistory | None) -> Outcome:
    inertial, absent = context.inertial, list[MissingChannel]()
    mission, body, each = context.mission, context.mission.body, []

    def estimate(samples: InertiaSamples) -> BodyInertia:
        context.progress("Finding the inertia")
        return estimate_inertia(samples, stated_kg_m2=body.inertia_kg_m2, stated_relative_sigma=body.relative_sigma)

    if attitude and (tracker := context.telemetry.optional(inertial.attitude_sensor, absent)):
        each.append(estimate(replace(_samples(context, tracker, tracker.values), body_to_frame_xyzw=tracker.values)))
    if mission.gyro and (gyro := context.telemetry.optional(context.sensors.gyro, absent)):
        each.append(estimate(_gyro_samples(context, gyro, attitude, mission.gyro.scale_sigma)))
    if not each:
        return skipped(TITLE, absent[0] if absent else "It needs the attitude, which was skipped.")
    return _outcome(context, better_of(each), attitude)


def _gyro_samples(
    context: Context, gyro: Channel, attitude: AttitudeHistory | None, scale_sigma: float | None
) -> InertiaSamples:
    xyzw, rate_rad_s, bias_sigma_rad_s = None, gyro.values, UNSTATED_GYRO_BIAS_RAD_S
    if attitude and attitude.motion and "gyro_bias" in attitude.parameters:
        xyzw, rate_rad_s = attitude.motion.quaternion_xyzw, attitude.motion.corrected_gyro_rad_s
        # Twice the sigma, since the same rows gave it.
        bias_sigma_rad_s = 2 * float(attitude.parameters["gyro_bias"].sigma.max())
        if matrix := attitude.parameters.get("gyro_matrix"):
            scale_sigma = 2 * float(matrix.sigma.max())
    return replace(
        _samples(context, gyro, xyzw),
        gyro_rad_s=rate_rad_s,
        gyro_bias_sigma_rad_s=bias_sigma_rad_s,
        gyro_scale_sigma=UNSTATED_GYRO_SCALE_SIGMA if scale_sigma is None else scale_sigma,
    )


def _samples(context: Context, main: Channel, body_to_frame_xyzw: Floats | None) -> InertiaSamples:
    """All but the motion itself. With no attitude, the torques from outside are left to the noise model."""
    inertial = context.inertial
    mission, telemetry = context.mission, context.telemetry
    wheels, command, guidance = mission.wheels, mission.torque_command, mission.guidance

    def in_body(vectors: Floats | None) -> Floats | None:
        if vectors is None or body_to_frame_xyzw is None:
            return None
        return turn(inverse(as_matrices(body_to_frame_xyzw)), vectors)

    field_nT = position_m = velocity_m_s = guidance_xyzw = None
    if body_to_frame_xyzw is not None:
        field_nT = in_body(context.telemetry.optional(partial(inertial.field_nT, main)))
        orbit_m = context.telemetry.optional(partial(inertial.position_m, main)) if inertial.is_on_orbit else None
        if orbit_m is not None and len(orbit_m) > 1:
            position_m = in_body(orbit_m) if mission.body.gravity_gradient else None
            velocity_m_s = in_body(np.gradient(orbit_m, main.time_s, axis=0))
    if guidance:
        logged = context.telemetry.optional(inertial.guidance)
        if logged and (known := complete(matrices := attitude_at(telemetry, logged, main))).any():
            guidance_xyzw = np.full((len(known), 4), np.nan)
            guidance_xyzw[known] = Rotation.from_matrix(matrices[known]).as_quat()
    momentum = context.measurements.actuators.wheel_momentum(main)
    return InertiaSamples(
        time_s=main.time_s,
        wheel_momentum_Nms=momentum if wheels and wheels.inertia_kg_m2 else None,
        wheel_speed_rad_s=None if wheels and wheels.inertia_kg_m2 else momentum,
        torque_Nm=None if wheels else context.measurements.actuators.commanded_torque_Nm(main),
        torquer_dipole_A_m2=None if field_nT is None else context.measurements.actuators.commanded_dipole_A_m2(main),
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        field_nT=field_nT,
        guidance_xyzw=guidance_xyzw,
        controller=ControlLaw(**guidance.controller.model_dump()) if guidance and guidance.controller else None,
        wheel_inertia_relative_sigma=wheels.inertia_relative_sigma if wheels else 0.0,
        wheel_axes=wheels.axes_in_body if wheels else None,
        wheel_axis_sigma_rad=np.radians(wheels.axis_sigma_deg) if wheels else 0.0,
        torque_relative_sigma=command.relative_sigma if command else 0.0,
    )


def _outcome(context: Context, result: BodyInertia, attitude: AttitudeHistory | None) -> Outcome:
    mission, telemetry, notes = context.mission, context.telemetry, []
    if result.evidence is None:
        return Outcome(title=TITLE, result=result)
    if attitude is None:
        notes.append("With no good attitude, the gravity gradient and the magnetic torque count as disturbance.")
    is_scale_known = attitude is not None and "gyro_matrix" in attitude.parameters
    if result.evidence.is_gyro and mission.gyro and mission.gyro.scale_sigma is None and not is_scale_known:
        notes.append(f"[gyro] states no scale_sigma, so {UNSTATED_GYRO_SCALE_SIGMA:g} is assumed.")
    if mission.wheels and mission.torque_command:
        notes.append("The torque command is taken to go to the wheels, and so not to act from outside.")
    name, before = next(iter(result.parameters)), {}
    if (stated := mission.body.inertia_kg_m2) and name != "inertia_over_wheel":
        before[name] = np.array(stated) / (1.0 if name == "inertia" else np.trace(stated))
    plots = InertiaPlots(result, result.evidence, TimeAxis.of(telemetry.span_ns, telemetry.dated), before.get(name))
    return Outcome(
        title=TITLE,
        result=replace(result, notes=(*result.notes, *notes)),
        findings=[Finding("error", SUSPECT_KEYS[result.suspect], result.reasons[0])] if result.suspect else [],
        plots=plots.all(mission.body.relative_sigma),
        before=before,
        before_is="stated",
    )
