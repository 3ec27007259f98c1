"""The wheels step: each wheel's events and its response to commands, and the momentum that they store."""

from collections import Counter

import numpy as np

from analysis.arrays import Floats, length, midway
from analysis.models.wheels import wheel_momentum_Nms
from analysis.operations.runs import is_outage
from analysis.operations.wheel_events import MIN_STALL_S, WheelEvent, growth_per_orbit, response, spikes, wheel_events
from analysis.results import Result, Verdict
from analysis.sampling import hold
from ingest.errors import counted
from pipelines.core.alerts import Alert
from pipelines.core.display import figure
from pipelines.core.outcome import Outcome, Row, Signal, skipped
from pipelines.mission.dynamics import Wheels
from pipelines.steps.context import Context
from pipelines.steps.operations.describing import describing_step, observed, stamp
from pipelines.steps.plots.operations import RPM_PER_RAD_S, speed_plot
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.screening import excluded_rows, without_wheel_repeats

TITLE = "Wheels"
EARTH_MU_M3_S2 = 3.986004418e14


def describe_wheels(context: Context) -> Outcome:
    if (section := context.mission.wheels) is None:
        return skipped(TITLE, "It needs [wheels].")
    if (error := context.error_at("wheels")) and error.key == "wheels.unit":
        return context.stopped(TITLE, "wheels") or skipped(TITLE, error.message)
    telemetry = context.telemetry
    logged = telemetry.screened("wheels.columns", section.columns, section.unit, "rad/s", section.select).keeping(
        "spike"
    )
    speeds = telemetry.in_span(without_wheel_repeats(telemetry, logged))
    speeds = speeds.take(~excluded_rows(telemetry, "wheels", section, speeds))
    if len(speeds.time_s) < 5:
        return skipped(TITLE, f"It needs 5 usable rows of the wheels, and has {len(speeds.time_s)}.")
    commands = _commands(context, section, speeds)
    # A commanded acceleration asks a resting wheel for the speed that it would reach in the time of a stall.
    reach = MIN_STALL_S if section.command and section.command.kind == "acceleration" else 1.0
    events: list[tuple[str, WheelEvent]] = []
    for k, column in enumerate(speeds.columns):
        asked_rad_s = None if commands is None else reach * commands[:, k]
        found = wheel_events(speeds.time_s, speeds.values[:, k], section.max_speed_rad_s, asked_rad_s)
        events += [(column, event) for event in found]
    events.sort(key=lambda pair: pair[1].time_s)
    is_sound = ~np.any([spikes(speeds.time_s, speed) for speed in speeds.values.T], axis=0)
    sound, kinds = speeds.take(is_sound), Counter(event.kind.replace("_", " ") for _, event in events)
    largest_rad_s = float(np.abs(sound.values).max())
    parameters, signals = {"largest_speed": observed(largest_rad_s, "rad/s")}, {}
    seen = ", ".join(counted(count, kind) for kind, count in kinds.items()) or "no event"
    summary = [f"The wheels reach {figure(largest_rad_s * RPM_PER_RAD_S)} rpm, with {seen}."]
    if section.max_speed_rad_s is None:
        summary.append("Saturation is not sought, since [wheels] states no max_speed_rad_s.")
    if section.inertia_kg_m2 and not error:
        stored_Nms = length(wheel_momentum_Nms(sound.values, np.array(section.inertia_kg_m2), section.axes_in_body))
        signals["wheels.momentum"] = Signal(sound.time_s, stored_Nms)
        parameters["momentum"] = observed(float(stored_Nms.mean()), "N m s")
        summary.append(f"They store {stored_Nms.mean():.3g} N m s on average.")
        period_s = _period_s(context, sound)
        if period_s and (growth_Nms := growth_per_orbit(sound.time_s, stored_Nms, period_s)) is not None:
            parameters["momentum_growth"] = observed(growth_Nms, "N m s per orbit")
            summary.append(f"That changes by {growth_Nms:+.2g} N m s in each orbit.")
    rows: list[Row] = [
        {
            "time": stamp(context.telemetry, event.time_s),
            "column": column,
            "kind": event.kind,
            "duration_s": event.duration_s,
        }
        for column, event in events
    ]
    firsts = {(row["column"], row["kind"]): row["time"] for row in reversed(rows)}
    return Outcome(
        title=TITLE,
        result=Result(
            verdict=Verdict.GOOD, formula="momentum = |sum(inertia x speed x axis)|, less spikes", parameters=parameters
        ),
        summary=summary,
        alerts=[
            Alert("yellow", f"{column}", f"A {kind}, first at {time}.")
            for (column, kind), time in firsts.items()
            if kind in ("stall", "saturation")
        ],
        signals=signals,
        lists={"events": rows}
        | ({} if commands is None else {"responses": _responses(section, sound, commands[is_sound])}),
        plots=[speed_plot(telemetry, speeds, events)],
    )


STEP = describing_step("wheels", TITLE, describe_wheels)


def _commands(context: Context, section: Wheels, speeds: Channel) -> Floats | None:
    if (command := section.command) is None:
        return None
    telemetry = context.telemetry
    logged = telemetry.optional(
        lambda: telemetry.channel("wheels.command.columns", command.columns, command.unit, command.si_unit)
    )
    return np.column_stack([hold(logged.time_s, each, speeds.time_s) for each in logged.values.T]) if logged else None


def _responses(section: Wheels, speeds: Channel, commands: Floats) -> list[Row]:
    achieved, key = speeds.values, "rms_error_rad_s"
    if section.command and section.command.kind == "acceleration":
        achieved = np.diff(achieved, axis=0) / np.diff(speeds.time_s)[:, None]
        achieved[is_outage(speeds.time_s)] = np.nan
        commands, key = midway(commands), "rms_error_rad_s2"
    fits = {column: response(commands[:, k], achieved[:, k]) for k, column in enumerate(speeds.columns)}
    return [{"column": column, "gain": fit[0], key: fit[1]} for column, fit in fits.items() if fit]


def _period_s(context: Context, speeds: Channel) -> float | None:
    """The period of a circular orbit at the mean radius."""
    if not context.inertial.is_on_orbit:
        return None
    some = speeds.take(slice(None, None, max(len(speeds.time_s) // 500, 1)))
    where = context.telemetry.optional(lambda: context.inertial.environment_at(some).position_m("gcrs"))
    radius_m = length(where)[np.isfinite(length(where))] if where is not None else np.empty(0)
    return float(2 * np.pi * np.sqrt(radius_m.mean() ** 3 / EARTH_MU_M3_S2)) if len(radius_m) else None
