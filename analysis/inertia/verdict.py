"""The rules that decide whether an inertia may be believed, and the words that say why not."""

import numpy as np

from analysis.arrays import SYMMETRIC_PAIRS, Floats, length, relative_entries
from analysis.estimation.joint import Joint
from analysis.estimation.solution import Solution
from analysis.estimation.verdict import MAX_SIGMAS, dynamic_misfit, too_fast
from analysis.inertia.instrumental.estimate import InstrumentalFit
from analysis.inertia.scale import Scale
from analysis.results import Objection, Parameter, Verdict, show_direction
from analysis.samples import RigidBody

MIN_NODES = 60
MAX_RELATIVE_SIGMA = 0.03
MAX_UNEXPLAINED = 0.5
MAX_WHEEL_MISALIGNMENT_RAD = np.radians(5)
WRONG_SIZE = 3.0
"""No body is this many times heavier or lighter than its drawings."""
CHECK = "Check the order and the axes of the columns, and whether wheels, rods or thrusters acted that are not logged."
SLEW = "Add brisk slews there and back about three axes."


def object_to_fit(joint: Joint | None) -> list[Objection]:
    """What keeps the joint fit from giving any inertia."""
    if joint is None or not joint.record.has_rate or len(joint.record.timeline.time_s) < MIN_NODES:
        return [
            Objection(Verdict.WEAK, f"Fewer than {MIN_NODES} rows, in unbroken runs, have a rate. Give a longer span.")
        ]
    if reason := too_fast(joint, joint.dynamic):
        return [Objection(Verdict.WEAK, reason)]
    if joint.has_reversed_wheels:
        reason = (
            "The body turns with the wheels, and not against them, so a moment comes out negative. Reverse the wheels' "
            "axes, or check the columns' order and the rate's sign."
        )
        return [Objection(Verdict.FAILED, reason, "wheel axes")]
    if joint.spacecraft is None:
        return [
            Objection(Verdict.WEAK, f"The motion is not that of a rigid body under the logged torques. {SLEW} {CHECK}")
        ]
    misfit = dynamic_misfit(joint)
    return [Objection(Verdict.FAILED, f"{misfit} {CHECK}")] if misfit else []


def relative_sigmas(inertia: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Sigmas as shares of the moments, falling, and for each the body axis of the rotation that shows it best.

    `covariance` is of the nine entries. No moment counts as less than a twentieth of their mean.
    """
    moments, axes = np.linalg.eigh(inertia)
    shrink = axes / np.sqrt(np.maximum(np.abs(moments), np.abs(moments).mean() / 20)) @ axes.T
    both_sides = np.kron(shrink, shrink)
    variances, changes = np.linalg.eigh(both_sides @ covariance @ both_sides)
    stretches, directions = np.linalg.eigh(changes.T[::-1].reshape(9, 3, 3))
    most = np.abs(stretches).argmax(axis=1)
    sigmas = np.sqrt(np.maximum(variances[::-1], 0)) * np.abs(stretches[range(9), most])
    found = directions[range(9), :, most]
    return sigmas, found * np.sign(found[range(9), np.abs(found).argmax(axis=1)])[:, None]


def weak_axes(sigmas: Floats, axes: Floats, min_sigma: float) -> str:
    """The body axes about which the inertia is least well known, in words."""
    needed = np.empty((0, 3))
    for index in np.argsort(-sigmas):
        along = np.linalg.lstsq(needed.T, axes[index])[0] @ needed
        if sigmas[index] >= max(min_sigma, sigmas.max() / 5) and length(axes[index] - along) > 0.8:
            needed = np.vstack([needed, axes[index]])
    return "every axis" if len(needed) == 3 else " and ".join(map(show_direction, needed))


def object_to_observability(scale: Scale, sigmas: Floats, axes: Floats, unexplained: float) -> list[Objection]:
    if (worst := sigmas.max()) <= MAX_RELATIVE_SIGMA:
        return []
    where = weak_axes(sigmas, axes, MAX_RELATIVE_SIGMA)
    known = "is not observable" if worst > 0.5 else f"is known only to {100 * worst:.0f} %"
    remedy = (
        "Give a longer or faster tumble, about no principal axis; or slews with logged wheels."
        if scale == Scale.TRACE
        else f"Add brisk slews there and back about {'that axis' if where.count('(') == 1 else 'each'}."
    )
    reason = f"The inertia about {where} {known}. {remedy}"
    if unexplained > MAX_UNEXPLAINED:
        reason += f" If the body did move briskly, it does not fit a rigid one. {CHECK}"
    return [Objection(Verdict.WEAK, reason)]


def object_to_misfit(solution: Solution, unexplained: float) -> list[Objection]:
    """`unexplained` is the torque that is not in the model, as a share of that which changes the rate."""
    angle_rad = float(length(solution.estimate.values.get("wheels.misalignment", np.zeros(3))))
    if angle_rad > MAX_WHEEL_MISALIGNMENT_RAD:
        reason = (
            f"The wheels' axes seem rotated by {np.degrees(angle_rad):.0f} deg. Check them, and the sensor's mounting."
        )
    elif unexplained > MAX_UNEXPLAINED:
        reason = f"Most of the change in rate needs a torque that is not logged. {CHECK}"
    else:
        return []
    return [Objection(Verdict.FAILED, reason)]


def object_to_shape(apart_sigmas: float) -> list[Objection]:
    if apart_sigmas <= MAX_SIGMAS:
        return []
    reason = (
        f"No real body has this inertia: one moment is above the sum of the others, by {apart_sigmas:.0f} sigmas. "
        "Check the axes and each wheel's inertia."
    )
    return [Objection(Verdict.FAILED, reason)]


def object_to_stated(scale: Scale, found: Parameter, body: RigidBody | None) -> list[Objection]:
    """A wrong unit or inertia of the wheels fits perfectly. Only the drawings can show it."""
    if body is None:
        return []
    stated = np.asarray(body.inertia_kg_m2, float)
    stated = stated * (1 if scale == Scale.ABSOLUTE else np.trace(found.value) / np.trace(stated))
    times = float(np.trace(found.value) / np.trace(stated))
    allowed = np.hypot(body.inertia_relative_sigma * 2**0.5, relative_entries(stated) @ found.sigma.ravel())
    apart_sigmas = np.abs(relative_entries(stated) @ (found.value - stated).ravel()) / allowed
    if not 1 / WRONG_SIZE < times < WRONG_SIZE:
        reason = f"The body comes out {times:.3g} times as large as stated. Check the wheels' unit and both inertias."
        return [Objection(Verdict.FAILED, reason, "size")]
    if apart_sigmas.max() <= MAX_SIGMAS:
        return []
    entry = "".join("xyz"[k] for k in SYMMETRIC_PAIRS[int(apart_sigmas.argmax())])
    reason = (
        f"Entry {entry} is {apart_sigmas.max():.0f} sigmas from the stated inertia. Check that, the axes, and any "
        "wheels' inertia. If the body has really changed that much, raise its inertia_relative_sigma."
    )
    return [Objection(Verdict.FAILED, reason)]


def sigmas_from_instrumental(found: Parameter, instrumental: InstrumentalFit | None, skew_sigma: float) -> float | None:
    """None unless that method converged on strong instruments: only then is it a check.

    It takes the wheels' axes as stated, so their `skew_sigma` is allowed for.
    """
    if not (instrumental and instrumental.converged and instrumental.is_strong):
        return None
    sigma = np.sqrt(found.sigma**2 + instrumental.sigma**2 + (skew_sigma * np.trace(found.value) / 3) ** 2)
    return float(np.max(np.abs(found.value - instrumental.inertia) / sigma))


def object_to_instrumental(apart_sigmas: float | None) -> list[Objection]:
    if apart_sigmas is None or apart_sigmas <= MAX_SIGMAS:
        return []
    return [
        Objection(
            Verdict.FAILED, f"The joint fit and instrumental variables are {apart_sigmas:.0f} sigma apart. {CHECK}"
        )
    ]
