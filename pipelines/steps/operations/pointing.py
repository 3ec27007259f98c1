"""The pointing step: the error from the target, and how each slew settled."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import complete, length
from analysis.operations.slews import (
    Command,
    Slew,
    commands_in_error,
    commands_in_guidance,
    is_error_quaternion,
    slews_of,
)
from analysis.results import Result, Verdict
from ingest.errors import counted
from pipelines.core.alerts import Alert
from pipelines.core.display import figure
from pipelines.core.outcome import Outcome, Row, Signal, skipped
from pipelines.mission.value_types import Quaternion
from pipelines.steps.context import Context
from pipelines.steps.operations.describing import describing_step, observed, solved, stamp
from pipelines.steps.plots.operations import error_plot
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.resampling import attitude_at
from pipelines.telemetry.screening import quaternions

TITLE = "Pointing"


def describe_pointing(context: Context) -> Outcome:
    tolerance_deg = context.mission.pointing.tolerance_deg
    tolerance_rad = float(np.radians(tolerance_deg))
    if logged := _logged_error(context):
        turns = Rotation.from_quat(logged.values)
        error, source = replace(logged, values=turns.as_rotvec()), "the logged error quaternion"
        commands = commands_in_error(logged.time_s, turns, tolerance_rad)
    elif context.mission.guidance and (stopped := context.stopped(TITLE, "attitude_sensor", "guidance")):
        return stopped
    elif guided := _error_from_guidance(context, tolerance_rad):
        error, commands, source = guided
    else:
        return skipped(TITLE, "It needs an error quaternion under [pointing], or [guidance] and an attitude.")
    size = Signal(error.time_s, length(error.values))
    slews = slews_of(error.time_s, error.values, commands, tolerance_rad)
    median_deg, within = float(np.degrees(np.median(size.values))), float(np.mean(size.values <= tolerance_rad))
    summary = [
        f"By {source}, the error's median is {figure(median_deg)} deg, and it is within {tolerance_deg:g} deg "
        f"in {100 * within:.0f} % of the rows."
    ]
    if times_s := [slew.settling_s for slew in slews if slew.settling_s is not None]:
        took = " to ".join(dict.fromkeys(figure(time_s) for time_s in (min(times_s), max(times_s))))
        summary.append(f"{len(times_s)} of {counted(len(slews), 'slew')} settled, in {took} s.")
    metrics = {"within_tolerance_percent": 100 * within}
    attitude = context.earlier.get("attitude")
    if attitude and attitude.result.verdict == Verdict.GOOD and context.mission.attitude_sensor:
        metrics |= {name: value for name, value in attitude.result.metrics.items() if "error_from_sensor" in name}
    # A slew that the end of the data cuts short has not failed.
    unsettled = [stamp(context.telemetry, slew.time_s) for slew in slews if _has_missed(slew, slews)]
    message = f"{counted(len(unsettled), 'slew')} did not settle within {tolerance_deg:g} deg, the first at "
    return Outcome(
        title=TITLE,
        result=Result(
            verdict=Verdict.GOOD,
            formula="error = angle of the rotation from the target to the attitude",
            parameters={"median_error": observed(median_deg, "deg")},
            metrics=metrics,
        ),
        summary=summary,
        alerts=[Alert("yellow", "pointing", f"{message}{unsettled[0]}.")] if unsettled else [],
        signals={"pointing.error": size},
        lists={"slews": [_row(context, slew) for slew in slews]},
        plots=[error_plot(context.telemetry, size, [slew.time_s for slew in slews], tolerance_deg)],
    )


STEP = describing_step("pointing", TITLE, describe_pointing)


def _has_missed(slew: Slew, slews: list[Slew]) -> bool:
    return slew.settling_s is None and (slew is not slews[-1] or slew.steady_error_rad is not None)


def _logged_error(context: Context) -> Channel | None:
    telemetry, mission = context.telemetry, context.mission
    if declared := mission.pointing.error:
        # The sizes of an error are the same whichever way it rotates.
        convention = Quaternion(**dict(declared), rotates="body_to_frame", frame="lab")
        return telemetry.in_span(quaternions(telemetry, "pointing.error", convention))
    if mission.attitude_sensor and all(map(telemetry.has, mission.attitude_sensor.columns)):
        logged = quaternions(telemetry, "attitude_sensor", mission.attitude_sensor)
        return telemetry.in_span(logged) if is_error_quaternion(logged.time_s, logged.values) else None
    return None


def _error_from_guidance(context: Context, tolerance_rad: float) -> tuple[Channel, list[Command], str] | None:
    if (target := context.inertial.guidance()) is None:
        return None
    ours = solved(context, "q_x", "q_y", "q_z", "q_w")
    if (attitude := ours or context.inertial.attitude_sensor()) is None:
        return None
    wanted = attitude_at(context.telemetry, target, attitude)
    if not (known := complete(wanted)).any():
        return None
    attitude = attitude.take(known)
    error_rad = (Rotation.from_matrix(wanted[known]).inv() * Rotation.from_quat(attitude.values)).as_rotvec()
    commands = commands_in_guidance(target.time_s, Rotation.from_quat(target.values), tolerance_rad)
    source = "the attitude solution" if ours else "the attitude sensor"
    return replace(attitude, values=error_rad), commands, f"{source} and the guidance"


def _row(context: Context, slew: Slew) -> Row:
    def degrees(angle_rad: float | None) -> float | None:
        return None if angle_rad is None else float(np.degrees(angle_rad))

    return {
        "time": stamp(context.telemetry, slew.time_s),
        "angle_deg": degrees(slew.angle_rad),
        "settling_s": slew.settling_s,
        "overshoot_deg": degrees(slew.overshoot_rad),
        "steady_error_deg": degrees(slew.steady_error_rad),
        "jitter_deg": degrees(slew.jitter_rad),
    }
