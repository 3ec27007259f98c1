"""The inertia as callers see it: check the arrays, solve, keep to what a body can be, and judge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, as_floats, length, rms
from analysis.inertia import verdict as rules
from analysis.inertia.equation import Equation, Scale
from analysis.inertia.evidence import Evidence
from analysis.inertia.inputs import InertiaSamples, Stretch, even_stretches
from analysis.inertia.instruments import Guidance
from analysis.inertia.principal import principal
from analysis.inertia.remarks import remarks
from analysis.inertia.setup import allowing_for_filtered_wheels, first_equation
from analysis.inertia.solve import Solution, least_squares, solve_by_instruments
from analysis.inertia.wheels import from_the_wheels
from analysis.models.inertia_limits import step_to_physical
from analysis.results import Parameter, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.sampling import thinning_notes

FEWEST_ROWS = 60
LOPSIDED = 20.0
UNSTEADY_DRAG = 0.3
"""The share of the drag that the air's changes and the Sun's push are taken to add, and that may pass for a dipole."""

MOST_TURN_RAD = np.radians(30)
FORMULAS = {
    Scale.ABSOLUTE: "momentum = inertia rate + wheels, in body axes and about the centre of mass",
    Scale.WHEEL: "inertia = inertia_over_wheel * one wheel's inertia, in body axes",
    Scale.TRACE: "inertia = inertia_over_trace * the sum of the three moments, in body axes",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class BodyInertia(Result):
    """The first parameter is `inertia`, `inertia_over_wheel` or `inertia_over_trace`; the first may have a `dipole`.

    `suspect` is "wheel axes" or "size" if that input seems declared wrongly.
    `evidence` feeds the report, and is not part of the stable interface.
    """

    suspect: str | None = None
    evidence: Evidence | None = None


def estimate_inertia(
    samples: InertiaSamples, *, stated_kg_m2: ArrayLike | None = None, stated_relative_sigma: float = 0.1
) -> BodyInertia:
    """Find the inertia from wheel slews, commanded torques or a free tumble. No first guess is needed.

    A stated one does not pull the answer. It is the controller's, and a check on the units.
    """
    stated = None if stated_kg_m2 is None else as_floats(stated_kg_m2, "stated_kg_m2", (3, 3))
    stretches, thinned_s = even_stretches(samples)
    if declined := _declined(stretches):
        return declined
    start = least_squares(first_equation(samples, stretches, stated), stretches)
    scale, unit = start.scale, "kg m2" if start.scale == Scale.ABSOLUTE else ""
    guidance, believed = Guidance.of(samples), stated if scale == Scale.ABSOLUTE else None
    found = solve_by_instruments(start, stretches, guidance, believed)
    if wider := allowing_for_filtered_wheels(found.equation, found.formal_covariance, stretches[0].step_s):
        found = solve_by_instruments(replace(start, unknowns=wider.unknowns), stretches, guidance, believed)
    free, fitted, place = found.equation, found.covariance(), start.place("inertia")
    to_entries = start.basis.reshape(-1, 9).T
    own = to_entries @ fitted[np.ix_(place, place)] @ to_entries.T

    step = step_to_physical(free.inertia, free.basis, fitted[np.ix_(place, place)])
    pull = np.linalg.lstsq(fitted[np.ix_(place, place)], step)[0]
    evidence = Evidence.of(found)
    sigmas, turns = rules.relative_spread(free.inertia, own, abs(np.trace(free.inertia)) / 3)
    objections = (
        rules.object_to_sign(free, np.sqrt(np.diag(own)).reshape(3, 3), evidence.unexplained_share)
        or rules.object_to_precision(scale, sigmas, turns, evidence.unexplained_share)
        or rules.object_to_misfit(free, evidence.unexplained_share, found.fit.converged)
        or rules.object_to_shape(float(np.sqrt(abs(step @ pull))))
    )
    # A failed fit is shown as it ended, since that is the clue.
    equation = free if verdict_of(objections) == Verdict.FAILED else free.moved(fitted[:, place] @ pull)
    values, covariance = _with_covariance(equation, fitted, samples, max(stretches, key=len))
    parameters = parameters_with_sigmas(values, covariance)
    if stated is not None and not objections:
        stated = stated * (1 if scale == Scale.ABSOLUTE else np.trace(equation.inertia) / np.trace(stated))
        objections = rules.object_to_stated(equation.inertia, parameters[scale].sigma, stated, stated_relative_sigma)
    notes = [*thinning_notes(thinned_s), *remarks(samples, found, fitted, stretches)]
    if step.any() and not objections:
        notes.append("The fit broke a triangle inequality, within its bars. This is the likeliest that does not.")
    if sigmas.max() > LOPSIDED * sigmas[len(place) - 1] and scale != Scale.TRACE and not objections:
        notes.append(f"It is far less well known about {rules.weak_turns(sigmas, turns, 0.0)}: add slews there.")
    return BodyInertia(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=tuple(notes),
        formula=FORMULAS[scale],
        parameters=parameters,
        covariance=covariance,
        beside={
            **principal(equation.inertia, covariance[:9, :9], unit),
            "least_squares": Parameter(start.inertia, np.full((3, 3), np.nan), unit),
        },
        metrics=_metrics(found, evidence, float(sigmas.max())),
        headline=("fit_sigma_percent", "unexplained_percent"),
        suspect=next((objection.suspect for objection in objections), None),
        evidence=evidence,
    )


def better_of(results: Sequence[BodyInertia]) -> BodyInertia:
    """Of the same body's, from different sensors: the most precise, unless a good one contradicts it."""
    order = (Verdict.GOOD, Verdict.FAILED, Verdict.WEAK, Verdict.SKIPPED)
    best, *others = sorted(results, key=lambda r: (order.index(r.verdict), r.metrics.get("fit_sigma_percent", np.inf)))
    for other in (other for other in others if other.verdict == Verdict.FAILED and best.verdict == Verdict.GOOD):
        best = replace(best, notes=(*best.notes, f"The other sensor does not bear this out. {other.reasons[0]}"))
    for other in (other for other in others if other.verdict == Verdict.GOOD):
        (name, ours), (other_name, theirs) = (next(iter(r.parameters.items())) for r in (best, other))
        if name != other_name:
            continue
        apart = float(np.max(np.abs(ours.value - theirs.value) / np.hypot(ours.sigma, theirs.sigma)))
        best = replace(best, metrics={**best.metrics, "other_sensor_difference_sigmas": apart})
        if apart > rules.MOST_SIGMAS:
            reason = f"The gyro and the attitude sensor give inertias {apart:.0f} sigmas apart. Check their mountings."
            return replace(best, verdict=Verdict.FAILED, reasons=(reason,))
    return best


def _declined(stretches: Sequence[Stretch]) -> BodyInertia | None:
    if sum(map(len, stretches)) < FEWEST_ROWS:
        reason = f"Fewer than {FEWEST_ROWS} rows, in unbroken runs, have every channel. Give a longer span."
    elif not any(np.ptp(stretch.rate, axis=0).any() for stretch in stretches):
        reason = "The rate never changes. Add brisk slews there and back about three axes."
    elif max(np.median(length(stretch.rate)) * stretch.step_s for stretch in stretches) > MOST_TURN_RAD:
        reason = f"The body turns over {np.degrees(MOST_TURN_RAD):.0f} deg between samples. Log it faster."
    else:
        return None
    return BodyInertia(verdict=Verdict.WEAK, reasons=(reason,))


def _with_covariance(
    equation: Equation, fitted: Floats, samples: InertiaSamples, longest: Stretch
) -> tuple[dict[str, tuple[Floats, str]], Floats]:
    """The parameters, with what no motion can show added to their covariance."""
    inertia, is_absolute = equation.inertia, equation.scale == Scale.ABSOLUTE
    values = {str(equation.scale): (inertia, "kg m2" if is_absolute else "")}
    unknowns = np.eye(len(fitted))
    slopes = equation.basis.reshape(-1, 9).T @ unknowns[equation.place("inertia")]
    if is_absolute and "dipole" in equation.free:
        values["dipole"], slopes = (equation["dipole"], "A m2"), np.vstack([slopes, unknowns[equation.place("dipole")]])
    covariance, flat = slopes @ fitted @ slopes.T, np.concatenate([value.ravel() for value, _ in values.values()])
    if "dipole" in values:
        drag_as_dipole = rms(np.cross(equation["drag"], longest.velocity)) / rms(length(longest.field))
        covariance[9:, 9:] += (UNSTEADY_DRAG * drag_as_dipole) ** 2 * np.eye(3)
    if is_absolute and "wheel_turn" in equation.free:
        covariance += samples.wheel_inertia_relative_sigma**2 * np.outer(flat, flat)
    if "wheel_turn" in equation.free:
        covariance[:9, :9] += from_the_wheels(equation, fitted, samples)
    return values, covariance


def _metrics(found: Solution, evidence: Evidence, worst_sigma: float) -> dict[str, float]:
    equation, step_s = found.equation, found.prefilter.step_s
    metrics = {
        "fit_sigma_percent": 100 * worst_sigma,
        "unexplained_percent": 100 * evidence.unexplained_share,
        "cut_off_rad_s": np.pi * equation.smoother.share_of_nyquist / step_s,
        "disturbance_corner_rad_s": found.prefilter.corner_rad_s,
        "iterations": len(found.history) - 1,
        "stretches": len(found.stretches),
        "rows_fitted": len(found.fit.residual),
    }
    if equation.scale == Scale.ABSOLUTE:
        metrics["torque_N_m"] = rms(length(evidence.modelled))
    if "wheel_turn" in equation.free:
        metrics["wheel_misalignment_deg"] = float(np.degrees(length(equation["wheel_turn"])))
        metrics["wheel_lag_s"] = equation["wheel_lag"][0]
    return {name: float(value) for name, value in metrics.items()}
