"""Whether an inertia may be believed, and the words that say why not."""

import numpy as np

from analysis import verdict_rules as rules
from analysis.arrays import SYMMETRIC_PAIRS, Floats, length, relative_entries
from analysis.estimation.joint import Joint
from analysis.estimation.solution import Solution
from analysis.estimation.verdict import dynamic_misfit, steady_spin, too_fast, too_few_nodes
from analysis.inertia.instrumental.estimate import InstrumentalFit
from analysis.inertia.scale import Scale
from analysis.results import Objection, Parameter, failed, show_axis, weak
from analysis.samples import RigidBody

CHECK = "Check the order and the axes of the columns, and whether wheels, rods or thrusters acted that are not logged."


def object_to_fit(joint: Joint | None) -> list[Objection]:
    """What keeps the joint fit from giving any inertia."""
    if (few := too_few_nodes(joint if joint and joint.record.has_rate else None, "a rate")) or joint is None:
        return weak(few)
    if reason := too_fast(joint, joint.dynamic) or steady_spin(joint):
        return weak(reason)
    if joint.has_reversed_wheels:
        reason = "The body turns with the wheels, and not against them, so a moment comes out negative."
        return failed(
            reason, "Reverse the wheels' axes, or check the columns' order and the rate's sign.", "wheel axes"
        )
    if joint.spacecraft is None:
        reason = "The motion is not that of a rigid body under the logged torques."
        remedy = f"If its rate of up to {np.degrees(joint.record.rate_rad_s):.2g} deg/s is only a hold, add slews."
        return weak(reason, f"{remedy} {CHECK}")
    return failed(dynamic_misfit(joint), CHECK)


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
    return sigmas, directions[range(9), :, most]


def weak_axes(sigmas: Floats, axes: Floats, min_sigma: float) -> str:
    """The body axes about which the inertia is least well known, in words."""
    needed = np.empty((0, 3))
    for index in np.argsort(-sigmas):
        along = np.linalg.lstsq(needed.T, axes[index])[0] @ needed
        if sigmas[index] >= max(min_sigma, sigmas.max() / 5) and length(axes[index] - along) > 0.8:
            needed = np.vstack([needed, axes[index]])
    return "every axis" if len(needed) == 3 else " and ".join(map(show_axis, needed))


def object_to_observability(scale: Scale, sigmas: Floats, axes: Floats, unexplained: float) -> list[Objection]:
    if (worst := sigmas.max()) <= (limit := rules.MAX_INERTIA_SIGMA_SHARE):
        return []
    where, more = weak_axes(sigmas, axes, limit), rules.more_data(worst / limit)
    known = f"is known only to {worst:.1%}, and the limit is {limit:.0%}" if more else "is not observable"
    if scale != Scale.TRACE:
        remedy = f"Add brisk slews there and back about {'that axis' if where.count('(') == 1 else 'each'}."
    else:
        remedy = (
            "Ratios show only as the spin axis moves in the body, so a wider nutation or slews with wheels do best."
        )
    misfit = f"If the body did move briskly, it does not fit a rigid one. {CHECK}"
    remedies = [more, remedy, misfit if unexplained > rules.MAX_UNEXPLAINED_SHARE else None]
    return weak(f"The inertia about {where} {known}.", " ".join(filter(None, remedies)))


def object_to_misfit(solution: Solution, unexplained: float) -> list[Objection]:
    """`unexplained` is the torque that is not in the model, as a share of that which changes the rate."""
    angle_rad = float(length(solution.estimate.values.get("wheels.misalignment", np.zeros(3))))
    if angle_rad > rules.MAX_WHEEL_MISALIGNMENT_RAD:
        reason = f"The wheels' axes seem rotated by {np.degrees(angle_rad):.0f} deg."
        return failed(reason, "Check them, and the sensor's mounting.")
    if unexplained > rules.MAX_UNEXPLAINED_SHARE:
        return failed(f"{unexplained:.0%} of the change in rate needs a torque that is not logged.", CHECK)
    return []


def object_to_shape(apart_sigmas: float) -> list[Objection]:
    reason = rules.disagreement(apart_sigmas, "This inertia and the nearest possible one")
    return failed(reason, "No real body has a moment above the sum of the others. Check the axes and the wheels.")


def object_to_stated(scale: Scale, found: Parameter, body: RigidBody | None) -> list[Objection]:
    """A wrong unit or inertia of the wheels fits perfectly. Only the drawings can show it."""
    if body is None:
        return []
    stated = np.asarray(body.inertia_kg_m2, float)
    stated = stated * (1 if scale == Scale.ABSOLUTE else np.trace(found.value) / np.trace(stated))
    times = float(np.trace(found.value) / np.trace(stated))
    allowed = np.hypot(body.inertia_relative_sigma * 2**0.5, relative_entries(stated) @ found.sigma.ravel())
    apart_sigmas = np.abs(relative_entries(stated) @ (found.value - stated).ravel()) / allowed
    if rules.is_wrong_size(times):
        reason = f"The body comes out {times:.3g} times as large as stated."
        return failed(reason, "Check the wheels' unit and both inertias.", "size")
    entry = "".join("xyz"[k] for k in SYMMETRIC_PAIRS[int(apart_sigmas.argmax())])
    return failed(
        rules.disagreement(apart_sigmas.max(), f"Entry {entry} and that of the stated inertia"),
        "Check that, the axes, and any wheels' inertia. If the body has really changed that much, raise its "
        "inertia_relative_sigma.",
    )


def sigmas_from_instrumental(found: Parameter, instrumental: InstrumentalFit | None, skew_sigma: float) -> float | None:
    """None unless that method converged on strong instruments: only then is it a check.

    It takes the wheels' axes as stated, so their `skew_sigma` is allowed for.
    """
    if not (instrumental and instrumental.converged and instrumental.is_strong):
        return None
    sigma = np.sqrt(found.sigma**2 + instrumental.sigma**2 + (skew_sigma * np.trace(found.value) / 3) ** 2)
    return float(np.max(np.abs(found.value - instrumental.inertia) / sigma))


def object_to_instrumental(apart_sigmas: float | None) -> list[Objection]:
    return failed(rules.disagreement(apart_sigmas, "The joint fit and instrumental variables"), CHECK)
