"""The motion step: how fast the body turns, about which axis, and whether that changes."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete, length, midway
from analysis.estimation.sensors import UNCHECKED_SCALE_SIGMA
from analysis.filtering.signal import saturated
from analysis.operations.runs import runs_of
from analysis.operations.spin import RateTrend, mean_axis, rate_trend, standard_error
from analysis.results import Parameter, Result, Verdict, show_direction
from analysis.sampling import GAP_STEPS, typical_step_s
from pipelines.core.alerts import Alert
from pipelines.core.display import figure
from pipelines.core.outcome import Outcome, Signal, skipped
from pipelines.steps.context import Context
from pipelines.steps.operations.describing import describing_step, duration, solved, stamp
from pipelines.steps.plots.operations import rate_plot
from pipelines.telemetry.channel import Channel

TITLE = "Motion"
MIN_ROWS = 5
MAX_SATURATED_SHARE = 0.01
MIN_SPIN_RAD_S = np.radians(1.0)
"""Below this, an uncalibrated gyro's bias may be most of the reading, so nothing is said of an axis or a spin-up."""

RATE, QUATERNION = [f"rate_{axis}_rad_s" for axis in "xyz"], [f"q_{part}" for part in "xyzw"]


def describe_motion(context: Context) -> Outcome:
    section = context.mission.gyro
    if stopped := context.stopped(TITLE, "gyro" if section else "attitude_sensor"):
        return stopped
    rate, source = _rate(context)
    if rate is None:
        return skipped(TITLE, "It needs a [gyro], or an attitude.")
    clipped = _clipped_rows(context)
    rate = rate.take(complete(rate.values))
    # A clipped reading is no measurement, but it is a lower bound that must still trip a limit.
    time_s, size_rad_s = rate.time_s, length(rate.values)
    if clipped:
        time_s, rows = np.unique(np.r_[time_s, clipped.time_s], return_index=True)
        size_rad_s = np.r_[size_rad_s, length(clipped.values)][rows]
    if len(time_s) < MIN_ROWS:
        return skipped(TITLE, f"It needs {MIN_ROWS} usable rows of the rate, and has {len(time_s)}.")
    outcome = _outcome(context, rate, time_s, size_rad_s, source)
    if clipped and len(clipped.time_s) > MAX_SATURATED_SHARE * len(time_s):
        reason = f"The gyro is saturated in {len(clipped.time_s):,} rows, so the true rate is higher than stated."
        return replace(
            outcome.objected(Verdict.WEAK, reason), alerts=[*outcome.alerts, Alert("yellow", "gyro", reason)]
        )
    return outcome


STEP = describing_step("motion", TITLE, describe_motion)


def _rate(context: Context) -> tuple[Channel | None, str]:
    if fitted := solved(context, *RATE):
        return fitted, "the attitude solution"
    if context.mission.gyro:
        return context.sensors.gyro(), "the gyro"
    if (attitude := context.inertial.attitude_sensor()) is None or len(attitude.time_s) < 2:
        return None, ""
    turns, step_s = Rotation.from_quat(attitude.values), np.diff(attitude.time_s)
    rate_rad_s = (turns[:-1].inv() * turns[1:]).as_rotvec() / step_s[:, None]
    rate_rad_s[step_s > GAP_STEPS * typical_step_s(attitude.time_s)] = np.nan
    between = replace(attitude.take(slice(-1)), time_s=midway(attitude.time_s), values=rate_rad_s)
    return between, "the attitude sensor's steps"


def _clipped_rows(context: Context) -> Channel | None:
    if (section := context.mission.gyro) is None:
        return None
    telemetry = context.telemetry
    asked = ("gyro.columns", section.columns, section.unit, "rad/s", section.select)
    logged = telemetry.optional(lambda: telemetry.in_span(telemetry.screened(*asked).keeping("clipped")))
    return logged.take(at_rail) if logged and (at_rail := saturated(logged.values)).any() else None


def _outcome(context: Context, rate: Channel, time_s: Floats, size_rad_s: Floats, source: str) -> Outcome:
    mean_rad_s, sigma_rad_s, notes = float(size_rad_s.mean()), float(standard_error(size_rad_s)), []
    if source == "the gyro" and (gyro := context.mission.gyro):
        scale_sigma = UNCHECKED_SCALE_SIGMA if gyro.scale_sigma is None else gyro.scale_sigma
        sigma_rad_s = float(np.hypot(sigma_rad_s, scale_sigma * mean_rad_s))
        notes.append("The rate and its axis are as the gyro reads them: its bias is in them, and not in their sigmas.")
    parameters = {"rate": Parameter(np.array(mean_rad_s), np.array(sigma_rad_s), "rad/s")}
    metrics = {"largest_rate_rad_s": float(size_rad_s.max())}
    summary = [
        f"The body turns at {_deg_s(mean_rad_s)} on average and {_deg_s(size_rad_s.max())} at most, by {source}."
    ]
    if axis := mean_axis(rate.values):
        parameters["spin_axis"] = Parameter(axis.direction, axis.sigma, "")
        if axis.is_steady and mean_rad_s > MIN_SPIN_RAD_S:
            metrics["nutation_deg"] = cone_deg = float(np.degrees(axis.cone_rad))
            summary.append(f"It spins about {show_direction(axis.direction)}, with {cone_deg:.1f} deg of nutation.")
    attitude = solved(context, *QUATERNION, *RATE)
    in_space = attitude and mean_axis(Rotation.from_quat(attitude.values[:, :4]).apply(attitude.values[:, 4:]))
    if in_space and in_space.is_steady:
        parameters["spin_axis_inertial"] = Parameter(in_space.direction, in_space.sigma, "")
    stretches = runs_of(time_s, np.ones(len(time_s), bool))
    last_rad_s = float(np.mean(size_rad_s[stretches[-1]][-max(len(time_s) // 12, 1) :]))
    if len(stretches) > 1:
        first, last = (_deg_s(size_rad_s[rows].mean()) for rows in (stretches[0], stretches[-1]))
        summary.append(f"Of {len(stretches)} stretches of data, the first averages {first} and the last {last}.")
    alerts = []
    if trend := rate_trend(time_s, size_rad_s):
        is_rising = trend.slope_rad_s2 > 0
        name = "spin_up_time_constant" if is_rising else "decay_time_constant"
        parameters[name] = Parameter(np.array(trend.time_constant_s), np.array(trend.time_constant_sigma_s), "s")
        summary.append(
            f"The rate {'rises' if is_rising else 'decays'} from {_deg_s(trend.first_rad_s)} to "
            f"{_deg_s(trend.last_rad_s)} in {duration(trend.span_s)}, with a time constant of "
            f"{duration(trend.time_constant_s)}."
        )
        if is_rising and trend.last_rad_s > MIN_SPIN_RAD_S:
            alerts.append(Alert("yellow", "spin-up", summary[-1]))
    if target_deg_s := context.mission.motion.target_rate_deg_s:
        summary.append(_against_target(float(np.radians(target_deg_s)), last_rad_s, trend))
    return Outcome(
        title=TITLE,
        result=Result(
            verdict=Verdict.GOOD,
            formula="rate = mean |body rate|; spin_axis = mean direction of the body rate, in body axes",
            parameters=parameters,
            metrics=metrics,
            notes=tuple(notes),
        ),
        summary=summary,
        alerts=alerts,
        signals={"motion.rate": Signal(time_s, size_rad_s)},
        lists={
            "stretches": [
                {
                    "time": stamp(context.telemetry, time_s[rows][0]),
                    "duration_s": float(np.ptp(time_s[rows])),
                    "rate_deg_s": float(np.degrees(size_rad_s[rows].mean())),
                }
                for rows in stretches
            ]
        },
        plots=[rate_plot(context.telemetry, rate, Signal(time_s, size_rad_s), source)],
    )


def _against_target(target_rad_s: float, last_rad_s: float, trend: RateTrend | None) -> str:
    ends, target = f"It ends at {_deg_s(last_rad_s)}", f"the target of {_deg_s(target_rad_s)}"
    if last_rad_s <= target_rad_s:
        return f"{ends}, within {target}."
    if trend is None or trend.slope_rad_s2 > 0:
        return f"{ends}, above {target}, and shows no steady decay."
    if (wait_s := trend.time_to_s(target_rad_s)) is None:
        return f"{ends}. These data are too short to say when it will reach {target}."
    return f"{ends}. If the decay goes on, it reaches {target} in {duration(wait_s[0])} to {duration(wait_s[1])}."


def _deg_s(rate_rad_s: float) -> str:
    return f"{figure(float(np.degrees(rate_rad_s)))} deg/s"
