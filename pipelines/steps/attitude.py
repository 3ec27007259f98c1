"""The attitude step."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from analysis import AttitudeHistory, Motion, Result, Verdict
from analysis.arrays import Floats, complete, length, rms, unit
from analysis.attitude.estimate import GYRO_TERM, attitude_of
from analysis.rotations import as_matrices, inverse, transform
from pipelines.core.outcome import Outcome, Series, skipped
from pipelines.mission.schema import Mission
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.columns import columns_of
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step, with_regressors
from pipelines.steps.joint import JointRun, joint_run, lacking_without_gyro
from pipelines.steps.plots.attitude import AttitudePlots
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.resampling import attitude_at
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters, as_values, coefficients

TITLE = "Attitude"
LAGGING = ("attitude_sensor", "magnetometer", "sun_sensors", "horizon_sensor", "wheels")


def run_attitude(context: Context) -> dict[str, Outcome]:
    mission = context.mission
    sensor = mission.measuring_attitude_sensor
    if not (sensor or mission.has_direction_sensor):
        return {"attitude": skipped(TITLE, "It needs an attitude sensor, a magnetometer, or sun or horizon sensors.")}
    if not sensor and not mission.gyro and (lacking := lacking_without_gyro(mission, context.inertial)):
        return {"attitude": skipped(TITLE, f"It needs a [gyro] or an [attitude_sensor]; or else {lacking}.")}
    placing = ORBIT_AND_TIME if not sensor or sensor.frame != "gcrs" else ()
    dynamics = () if sensor or mission.gyro else ("wheels", "torquers")
    if stopped := context.stopped(TITLE, "gyro", "attitude_sensor", *placing, *dynamics):
        return {"attitude": stopped}

    run = context.shared(joint_run)
    if run.main is None or not run.has_direction or (run.body_absent and not run.has_rate):
        return {"attitude": _cannot_run(context, run)}
    result = attitude_of(run.joint, run.main.time_s)
    if result.motion is None:
        return {"attitude": Outcome(title=TITLE, result=result)}
    outcome = _outcome(context, run.inertial, result, result.motion, run.main)
    return {"attitude": with_regressors(outcome, run.gyro_regressors, GYRO_TERM)}


def attitude_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    of_sensors = _sensor_errors(mission)
    lagging = [name for name in LAGGING if getattr(mission, name)]
    lagging += [*mission.other_gyros, *mission.other_attitude_sensors, *mission.fine_sun_sensors]
    delays = {f"delay.{name}": Quantity("s", np.zeros(())) for name in lagging}
    if mission.gyro is None:
        model = CorrectionModel.of_plain_values("each value as the attitude's results define it")
        plain = UplinkableParameters(
            quantities=delays | of_sensors, correction_model=model, key="attitude_sensor", applied=False
        )
        return {"attitude": plain} if of_sensors or mission.measuring_attitude_sensor else {}
    said = mission.gyro.onboard
    uplinkable = UplinkableParameters(
        quantities={
            "gyro_bias": Quantity("rad/s", np.zeros(3)),
            "gyro_matrix": Quantity("", np.eye(3), optional=True),
            **coefficients(mission.gyro.regressors, "rad/s"),
            **delays,
            **of_sensors,
        },
        correction_model=CorrectionModel(
            "rate", "gyro_bias", "gyro", "gyro_matrix", remark=", with the gyro already turned into body axes"
        ),
        key="gyro.onboard",
        declared=as_values({"gyro_bias": said.bias_rad_s, "gyro_matrix": said.matrix}, said.coefficients_rad_s)
        if said
        else {},
        applied=said.applied if said else None,
        term_prefix=GYRO_TERM,
    )
    return {"attitude": uplinkable}


def _sensor_errors(mission: Mission) -> dict[str, Quantity]:
    """What stands beside the attitude's parameters wherever the fit determines it."""
    aligned = (*mission.other_gyros, *mission.other_attitude_sensors, *mission.fine_sun_sensors)
    neutral: dict[str, tuple[str, Floats]] = {f"alignment.{name}": ("rad", np.zeros(3)) for name in aligned}
    for name in mission.other_gyros:
        neutral |= {f"bias.{name}": ("rad/s", np.zeros(3)), f"matrix.{name}": ("", np.eye(3))}
    if cells := mission.sun_sensors:
        normals = unit(np.array(cells.normals)) @ cells.sensor_to_body.T
        neutral |= {"sun_cell_gains": ("", np.ones(len(normals))), "sun_cell_normals": ("", normals)}
    return {name: Quantity(*each, is_beside=True) for name, each in neutral.items()}


STEP = Step(
    "attitude",
    run_attitude,
    ("magcal",),
    attitude_parameters,
)


def _cannot_run(context: Context, run: JointRun) -> Outcome:
    if stopped := context.stopped(TITLE, "magnetometer", "sun_sensors", "horizon_sensor"):
        return stopped
    if absent := next(iter(run.absent), run.body_absent):
        return skipped(TITLE, absent)
    verdicts = {context.earlier[sensor.analysis_name].result.verdict for sensor in context.mission.magnetometer}
    if verdicts & {Verdict.WEAK, Verdict.FAILED}:
        reason = "It rests on the magnetometer, whose calibration is not good."
        return Outcome(title=TITLE, result=Result(verdict=Verdict.WEAK, reasons=(reason,)))
    return skipped(
        TITLE, "The field's direction is not known: add an [orbit], or a [field] with columns or a site's axes."
    )


def _outcome(context: Context, inertial: Inertial, result: AttitudeHistory, motion: Motion, main: Channel) -> Outcome:
    body_to_frame = as_matrices(motion.quaternion_xyzw)
    sensor, guidance, telemetry = context.mission.attitude_sensor, context.mission.guidance, context.telemetry

    def error_from(logged: Channel | None) -> Floats | None:
        """The rotation from another attitude to ours, in body axes."""
        if logged is None:
            return None
        turns, error_rad = (
            inverse(attitude_at(telemetry, logged, main)) @ body_to_frame,
            np.full((len(main.time_s), 3), np.nan),
        )
        error_rad[complete(turns)] = Rotation.from_matrix(turns[complete(turns)]).as_rotvec()
        return error_rad if complete(turns).any() else None

    compared_rad = guided_rad = None
    if sensor and sensor.use == "comparison":
        compared_rad = error_from(context.telemetry.optional(inertial.attitude_sensor))
    if guidance:
        guided_rad = error_from(context.telemetry.optional(inertial.guidance))

    metrics, headline = dict(result.metrics), result.headline
    pointing_deg = {} if guided_rad is None else {"the guidance": np.degrees(length(guided_rad))}
    if compared_rad is not None:
        metrics["error_from_sensor_deg"] = np.degrees(rms(length(compared_rad)))
        metrics["largest_error_from_sensor_deg"] = np.degrees(np.nanmax(length(compared_rad)))
        headline += ("error_from_sensor_deg",)
    if result.misalignment:
        metrics["magnetometer_misalignment_deg"] = float(np.degrees(length(result.misalignment.value)))
    axis = unit(np.array(context.mission.body.pointing_axis))
    position_m = context.telemetry.optional(partial(inertial.position_m, main)) if inertial.is_on_orbit else None
    if position_m is not None:
        pointing = transform(body_to_frame, axis)
        for name, target_m in (("nadir", -position_m), ("the Sun", inertial.environment_at(main).to_sun_gcrs_m)):
            pointing_deg[name] = np.degrees(
                np.arctan2(length(np.cross(pointing, target_m)), np.sum(pointing * target_m, 1))
            )
    plots = AttitudePlots(
        motion=motion,
        innovations=result.innovations or {},
        axis=TimeAxis.of(telemetry.span_ns, telemetry.dated),
        body_to_local=body_to_frame if position_m is None else inertial.from_gcrs(main, "orbit") @ body_to_frame,
        local_frame="orbit" if position_m is not None else "laboratory" if inertial.is_lab else "inertial",
        pointing_axis=axis,
        pointing_deg=pointing_deg,
        compared_rad=compared_rad,
    )
    return Outcome(
        title=TITLE,
        result=replace(result, metrics=metrics, headline=headline),
        series=Series(
            main.time_ns,
            columns_of(result),
            {"frame": "lab" if inertial.is_lab else "gcrs", "clock_offset_s": str(inertial.clock_offset_s)},
        ),
        plots=plots.all() if complete(body_to_frame).any() else (),
    )
