"""One reaction wheel's spikes, stalls, zero crossings and saturation, and its response to commands."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.operations.runs import is_outage, largest_nearby, runs_of

AT_REST_RAD_S = 1.0
"""About 10 rpm, below which a tachometer says little."""

SPIKE_OVER_MOTION, SPIKE_SIGMAS = 4.0, 8.0
MIN_STALL_S, MIN_STALL_ROWS = 10.0, 3
SATURATED_SHARE = 0.98
MIN_EXPLAINED_SHARE = 0.95


@dataclass(frozen=True)
class WheelEvent:
    time_s: float
    kind: Literal["spike", "stall", "zero_crossing", "saturation"]
    duration_s: float = 0.0


def noise_rad_s(speed_rad_s: Floats) -> float:
    """The white noise, from the median second difference."""
    return float(1.4826 * np.median(np.abs(np.diff(speed_rad_s, 2))) / np.sqrt(6)) if len(speed_rad_s) > 2 else 0.0


def spikes(time_s: Floats, speed_rad_s: Floats) -> Mask:
    """The single rows that leave and come back much faster than the wheel moves around them."""
    found = np.zeros(len(time_s), bool)
    if len(time_s) < 5:
        return found
    step_rad_s, step_s, outage = np.diff(speed_rad_s), np.diff(time_s), is_outage(time_s)
    excursion = np.minimum(np.abs(step_rad_s[:-1]), np.abs(step_rad_s[1:])) * (step_rad_s[:-1] * step_rad_s[1:] < 0)
    motion = largest_nearby(np.abs(step_rad_s) / step_s, (-1, 2))[:-1] * np.minimum(step_s[:-1], step_s[1:])
    floor = max(SPIKE_SIGMAS * noise_rad_s(speed_rad_s), 2 * AT_REST_RAD_S)
    found[1:-1] = (excursion > np.maximum(SPIKE_OVER_MOTION * motion, floor)) & ~outage[:-1] & ~outage[1:]
    return found


def wheel_events(
    time_s: Floats, speed_rad_s: Floats, max_speed_rad_s: float | None = None, asked_rad_s: Floats | None = None
) -> list[WheelEvent]:
    """`asked_rad_s` is the speed that the commands would give a wheel at rest within `MIN_STALL_S`.

    Without it, only a wheel that drops to rest from speed in one step is taken to have stalled.
    """
    is_spike = spikes(time_s, speed_rad_s)
    events = [WheelEvent(at_s, "spike") for at_s in time_s[is_spike]]
    time_s, speed = time_s[~is_spike], speed_rad_s[~is_spike]
    outages = np.r_[0, np.cumsum(is_outage(time_s))]
    turning = np.flatnonzero(np.abs(speed) > max(AT_REST_RAD_S, 4 * noise_rad_s(speed)))
    for k in np.flatnonzero(np.diff(np.sign(speed[turning])) * (np.diff(outages[turning]) == 0)):
        row = turning[k] + np.argmax(speed[turning[k] : turning[k + 1] + 1] * speed[turning[k]] <= 0)
        share = speed[row - 1] / (speed[row - 1] - speed[row])
        events.append(WheelEvent(time_s[row - 1] + share * (time_s[row] - time_s[row - 1]), "zero_crossing"))
    resting = np.abs(speed) < AT_REST_RAD_S
    if asked_rad_s is not None:
        resting &= np.abs(asked_rad_s[~is_spike]) > 5 * AT_REST_RAD_S
    for run in runs_of(time_s, resting):
        duration_s, before = float(np.ptp(time_s[run])), max(run.start - 1, 0)
        dropped = abs(speed[before]) > 20 * AT_REST_RAD_S and outages[before] == outages[run.start]
        is_long = duration_s >= MIN_STALL_S and run.stop - run.start >= MIN_STALL_ROWS
        if is_long and (dropped or asked_rad_s is not None):
            events.append(WheelEvent(time_s[run.start], "stall", duration_s))
    for run in runs_of(time_s, np.abs(speed) >= SATURATED_SHARE * (max_speed_rad_s or np.inf)):
        events.append(WheelEvent(time_s[run.start], "saturation", float(np.ptp(time_s[run]))))
    return sorted(events, key=lambda event: event.time_s)


def response(commanded: Floats, achieved: Floats) -> tuple[float | None, float] | None:
    """The least-squares gain from command to response, and the RMS of their difference. None with no command.

    A command that changes between its logged rows biases the gain low, so a poor fit gives no gain.
    """
    known = np.isfinite(commanded) & np.isfinite(achieved)
    commanded, achieved = commanded[known], achieved[known]
    if len(commanded) < 5 or not commanded.any():
        return None
    gain = float(commanded @ achieved / (commanded @ commanded))
    is_explained = gain * (commanded @ achieved) >= MIN_EXPLAINED_SHARE * (achieved @ achieved)
    return gain if is_explained else None, float(np.sqrt(np.mean((achieved - commanded) ** 2)))


def growth_per_orbit(time_s: Floats, momentum_Nms: Floats, period_s: float) -> float | None:
    """From the mean over the first orbit to that over the last, so that the cyclic part cancels.

    None with less than one and a half orbits, or an outage in either.
    """
    orbits = float(np.ptp(time_s)) / period_s - 1
    first, last = time_s < time_s[0] + period_s, time_s > time_s[-1] - period_s
    if orbits < 0.5 or (is_outage(time_s) & (first[:-1] | last[1:])).any():
        return None
    return float(momentum_Nms[last].mean() - momentum_Nms[first].mean()) / orbits
