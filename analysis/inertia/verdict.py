"""When an inertia may be believed. docs/inertia.md lists the rules."""

import numpy as np

from analysis.arrays import SYMMETRIC_PAIRS, Floats, length, relative_entries
from analysis.inertia.equation import Equation, Scale
from analysis.results import Objection, Verdict, show_direction

MOST_RELATIVE_SIGMA = 0.03
MOST_UNEXPLAINED, NOTABLY_UNEXPLAINED = 0.5, 0.03
MOST_SIGMAS = 5.0
MOST_WHEEL_TURN_RAD = np.radians(5)
MOST_LAG_SIGMAS = 4.0
CHECK = "Check the order and the axes of the columns, and whether wheels, rods or thrusters acted that are not logged."
WRONG_SIZE = 3.0
"""No body is this many times heavier or lighter than its drawings."""


def relative_spread(inertia: Floats, covariance: Floats, size: float) -> tuple[Floats, Floats]:
    """Sigmas as shares of the moments, falling, and for each the body axis of the turn that shows it best.

    `covariance` is of the nine entries. No moment counts as less than a twentieth of `size`, which is a typical one.
    """
    moments, axes = np.linalg.eigh(inertia)
    shrink = axes / np.sqrt(np.maximum(np.abs(moments), size / 20)) @ axes.T
    both_sides = np.kron(shrink, shrink)
    variances, changes = np.linalg.eigh(both_sides @ covariance @ both_sides)
    stretches, directions = np.linalg.eigh(changes.T[::-1].reshape(9, 3, 3))
    most = np.abs(stretches).argmax(axis=1)
    sigmas = np.sqrt(np.maximum(variances[::-1], 0)) * np.abs(stretches[range(9), most])
    turns = directions[range(9), :, most]
    return sigmas, turns * np.sign(turns[range(9), np.abs(turns).argmax(axis=1)])[:, None]


def weak_turns(sigmas: Floats, turns: Floats, least_sigma: float) -> str:
    """The body axes about which the inertia is least well known, in words."""
    needed = np.empty((0, 3))
    for index in np.argsort(-sigmas):
        along = np.linalg.lstsq(needed.T, turns[index])[0] @ needed
        if sigmas[index] >= max(least_sigma, sigmas.max() / 5) and length(turns[index] - along) > 0.8:
            needed = np.vstack([needed, turns[index]])
    return "every axis" if len(needed) == 3 else " and ".join(map(show_direction, needed))


def object_to_precision(scale: Scale, sigmas: Floats, turns: Floats, unexplained: float) -> list[Objection]:
    if (worst := sigmas.max()) <= MOST_RELATIVE_SIGMA:
        return []
    where = weak_turns(sigmas, turns, MOST_RELATIVE_SIGMA)
    known = "is not determined" if worst > 0.5 else f"is known only to {100 * worst:.0f} %"
    remedy = (
        "Give a longer or faster tumble, about no principal axis; or slews with logged wheels."
        if scale == Scale.TRACE
        else f"Add brisk slews there and back about {'that axis' if where.count('(') == 1 else 'each'}."
    )
    reason = f"The inertia about {where} {known}. {remedy}"
    if unexplained > MOST_UNEXPLAINED:
        reason += f" If the body did move briskly, it does not fit a rigid one. {CHECK}"
    elif unexplained > NOTABLY_UNEXPLAINED:
        reason += f" The model misses {100 * unexplained:.0f} % of the torque: log faster, and check for delays."
    return [Objection(Verdict.WEAK, reason)]


def object_to_sign(equation: Equation, sigma: Floats, unexplained: float) -> list[Objection]:
    """`sigma` is of each entry."""
    axes = [name for k, name in enumerate("xyz") if equation.inertia[k, k] < -MOST_SIGMAS * sigma[k, k]]
    if not axes or "wheel_turn" not in equation.free or unexplained > MOST_UNEXPLAINED:
        return []
    reason = (
        f"The moment about {' and '.join(axes)} comes out negative: the body turns with the wheels, and not against "
        "them. Reverse the axes of the wheels that act there, or check the columns' order and the rate's sign."
    )
    return [Objection(Verdict.FAILED, reason, "wheel axes")]


def object_to_misfit(equation: Equation, unexplained: float, is_settled: bool) -> list[Objection]:
    """`unexplained` is the smoothed residual as a share of the torque that turns the body."""
    turn_rad, lag_s = float(length(equation["wheel_turn"])), float(equation["wheel_lag"][0])
    if turn_rad > MOST_WHEEL_TURN_RAD:
        reason = (
            f"The wheels' axes seem turned by {np.degrees(turn_rad):.0f} deg. Check them, and the sensor's mounting."
        )
    elif abs(lag_s) > MOST_LAG_SIGMAS * equation.unknowns["wheel_lag"].sigma:
        reason = f"The wheels seem stamped {lag_s:+.1f} s from the sensor, which is too far to mend. Correct the times."
    elif unexplained > MOST_UNEXPLAINED:
        reason = f"A rigid body leaves most of the torque unexplained. {CHECK}"
    elif not is_settled:
        reason = "The iteration did not settle. Check the axes, and leave out times when an unlogged torque acted."
    else:
        return []
    return [Objection(Verdict.FAILED, reason)]


def object_to_shape(apart_sigmas: float) -> list[Objection]:
    if apart_sigmas <= MOST_SIGMAS:
        return []
    reason = (
        f"No real body has this inertia: one moment is above the sum of the others, by {apart_sigmas:.0f} sigmas. "
        "Check the axes and each wheel's inertia."
    )
    return [Objection(Verdict.FAILED, reason)]


def object_to_stated(inertia: Floats, sigma: Floats, stated: Floats, relative_sigma: float) -> list[Objection]:
    """A wrong unit or inertia of the wheels fits perfectly. Only the drawings can show it."""
    times = float(np.trace(inertia) / np.trace(stated))
    allowed = np.hypot(relative_sigma * 2**0.5, relative_entries(stated) @ sigma.ravel())
    apart_sigmas = np.abs(relative_entries(stated) @ (inertia - stated).ravel()) / allowed
    if not 1 / WRONG_SIZE < times < WRONG_SIZE:
        reason = f"The body comes out {times:.3g} times as large as stated. Check the wheels' unit and both inertias."
        return [Objection(Verdict.FAILED, reason, "size")]
    if apart_sigmas.max() <= MOST_SIGMAS:
        return []
    entry = "".join("xyz"[k] for k in SYMMETRIC_PAIRS[int(apart_sigmas.argmax())])
    reason = (
        f"Entry {entry} is {apart_sigmas.max():.0f} sigmas from the stated inertia. Check that, the axes, and any "
        "wheels' inertia. If the body has really changed that much, raise its inertia_relative_sigma."
    )
    return [Objection(Verdict.FAILED, reason)]
