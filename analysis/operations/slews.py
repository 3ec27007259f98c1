"""Slews, from the pointing error. An error is a rotation vector in body axes, from the target to the attitude."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length
from analysis.operations.runs import is_outage, largest_nearby, runs_of

JUMP_OVER_MOTION = 1.5
NEAR_IDENTITY_RAD = np.radians(5)
MIN_STEADY_ROWS = 3


@dataclass(frozen=True, eq=False)
class Command:
    """A change of target, from `time_s` to `end_s`. `rotation_rad` is the rotation that it asks of the body."""

    time_s: float
    end_s: float
    rotation_rad: Floats


@dataclass(frozen=True)
class Slew:
    """`settling_s` is None if it never settles, and the steady error and jitter are if it never comes to rest."""

    time_s: float
    angle_rad: float
    settling_s: float | None
    overshoot_rad: float
    steady_error_rad: float | None
    jitter_rad: float | None


def commands_in_error(time_s: Floats, error: Rotation, tolerance_rad: float) -> list[Command]:
    """The jumps of an error quaternion that the body's motion around them cannot explain.

    A wrong row jumps out and back, so that each of its two steps explains the other.
    """
    if len(time_s) < 3:
        return []
    step_rad, step_s, size_rad = (error[:-1].inv() * error[1:]).magnitude(), np.diff(time_s), error.magnitude()
    motion_rad = largest_nearby(step_rad / step_s, (-2, -1, 1, 2)) * step_s
    jumps = (step_rad > 2 * tolerance_rad + JUMP_OVER_MOTION * motion_rad) & ~is_outage(time_s)
    rows = np.flatnonzero(jumps & (size_rad[1:] > tolerance_rad)) + 1
    return [Command(time_s[row], time_s[row], -error[int(row)].as_rotvec()) for row in rows]


def commands_in_guidance(time_s: Floats, target: Rotation, tolerance_rad: float) -> list[Command]:
    """The steps and ramps of a target, beyond the slow rate at which it tracks something."""
    if len(time_s) < 3:
        return []
    rate_rad_s = (target[:-1].inv() * target[1:]).magnitude() / np.diff(time_s)
    moving = (rate_rad_s > 3 * np.quantile(rate_rad_s, 0.1) + 1e-3 * rate_rad_s.max()) & ~is_outage(time_s)
    commands = [
        Command(time_s[run.start + 1], time_s[run.stop], (target[run.start].inv() * target[run.stop]).as_rotvec())
        for run in runs_of(time_s[1:], moving)
    ]
    return [command for command in commands if np.linalg.norm(command.rotation_rad) > 2 * tolerance_rad]


def is_error_quaternion(time_s: Floats, quaternion_xyzw: Floats) -> bool:
    """Whether it jumps from near the identity: again and again, or once and is then steered back. No attitude does."""
    is_near = np.abs(quaternion_xyzw[:, 3]) > np.cos(NEAR_IDENTITY_RAD / 2)
    if is_near.mean() < 0.1:
        return False
    commands = commands_in_error(time_s, Rotation.from_quat(quaternion_xyzw), NEAR_IDENTITY_RAD)
    rows = np.searchsorted(time_s, [command.time_s for command in commands])
    from_identity = is_near[rows - 1]
    if len(rows) == 1 and from_identity[0] and is_near[rows[0] :].sum() >= MIN_STEADY_ROWS:
        back = rows[0] + np.argmax(is_near[rows[0] :])
        jumped_rad, left_rad = Rotation.from_quat(quaternion_xyzw[[rows[0], back - 1]]).magnitude()
        return bool(left_rad < jumped_rad / 2 and is_near[back:].mean() > 0.5)  # a false lock ends in a jump
    return bool(from_identity.sum() >= 2 and from_identity.mean() > 0.5)


def slews_of(time_s: Floats, error_rad: Floats, commands: Sequence[Command], tolerance_rad: float) -> list[Slew]:
    """The response to each command, until the next one, an outage or the end of the data."""
    starts = np.searchsorted(time_s, [command.time_s for command in commands])
    outages = np.flatnonzero(is_outage(time_s)) + 1
    ends = np.unique(np.r_[starts, outages, len(time_s)])
    slews = []
    for command, first in zip(commands, starts, strict=True):
        if first == len(time_s) or (first in (0, *outages) and time_s[first] > command.time_s):
            continue  # its start was not seen
        rows = slice(first, ends[np.searchsorted(ends, first, "right")])
        slews.append(_response(time_s[rows], error_rad[rows], command, tolerance_rad))
    return slews


def _response(time_s: Floats, error_rad: Floats, command: Command, tolerance_rad: float) -> Slew:
    size_rad, angle_rad = length(error_rad), float(np.linalg.norm(command.rotation_rad))
    outside = np.flatnonzero(size_rad > tolerance_rad)
    settled = int(outside[-1]) + 1 if len(outside) else 0
    has_settled, arrived = settled < len(time_s), int(np.searchsorted(time_s, command.end_s))
    # The first rows within the tolerance still hold the approach.
    first_steady = (max(settled, arrived) + len(time_s)) // 2 if has_settled else max(len(time_s) * 4 // 5, arrived)
    steady, steady_rad, jitter_rad = error_rad[first_steady:], None, None
    if len(steady) >= MIN_STEADY_ROWS:
        scatter_rad = float(np.sqrt(steady.var(axis=0).sum()))
        if has_settled or scatter_rad < tolerance_rad / 2:
            steady_rad, jitter_rad = float(np.linalg.norm(steady.mean(axis=0))), scatter_rad
    return Slew(
        time_s=command.time_s,
        angle_rad=angle_rad,
        settling_s=float(time_s[settled] - command.time_s) if has_settled else None,
        overshoot_rad=_overshoot_rad(error_rad[arrived:], command.rotation_rad),
        steady_error_rad=steady_rad,
        jitter_rad=jitter_rad,
    )


def _overshoot_rad(error_rad: Floats, rotation_rad: Floats) -> float:
    """How far the body goes past the target along its final approach, which need not be the commanded axis."""
    size_rad, angle_rad = length(error_rad), float(np.linalg.norm(rotation_rad))
    if len(near := np.flatnonzero(size_rad < angle_rad / 3)) == 0:
        return 0.0
    approach = -error_rad[near[0] - 1] / size_rad[near[0] - 1] if near[0] else rotation_rad / angle_rad
    return max(float((error_rad[near[0] :] @ approach).max()), 0.0)
