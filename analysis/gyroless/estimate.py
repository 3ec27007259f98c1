"""Attitude and dipole with no gyro as callers see them: start, tune, smooth and judge each stretch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, as_floats, complete, length, rms
from analysis.attitude.estimate import (
    AttitudeHistory,
    Innovations,
    innovation_metrics,
    sighting_innovations,
)
from analysis.attitude.motion import Motion, filled, with_offset
from analysis.attitude.verdict import FIXED_MISALIGNMENT_RAD
from analysis.dipole.estimate import ResidualDipole
from analysis.dipole.inputs import RigidBody
from analysis.filtering.innovations import widening_for
from analysis.filtering.smoother import covariance_of_sum
from analysis.gyroless import verdict as rules
from analysis.gyroless.inputs import FEWEST_ROWS, GyrolessSamples, stretches_of
from analysis.gyroless.setup import History, Setup
from analysis.gyroless.start import cold_start
from analysis.gyroless.tuning import tune
from analysis.models.rigid_body import is_physical_inertia
from analysis.results import Objection, Parameter, Verdict, parameters_with_sigmas, verdict_of
from analysis.rotations import unbroken_quaternions
from analysis.sampling import follow_straight, thinning_notes, thinning_step_s

MOST_ROWS = 50_000
LEAST_GOOD_SHARE = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class GyrolessHistory(AttitudeHistory):
    """`motion` and the dipole's series have a row for each given. There is no `dipole` if it was held."""

    dipole: ResidualDipole | None = None


@dataclass(frozen=True, eq=False)
class _Solved:
    setup: Setup
    history: History
    innovations: dict[str, Innovations]
    widening: float
    objections: list[Objection]


def estimate_without_gyro(
    samples: GyrolessSamples,
    body: RigidBody,
    *,
    walk_A_m2_per_sqrt_s: float = 0.0,
    held_dipole_A_m2: ArrayLike | None = None,
) -> GyrolessHistory:
    """Smooth attitude, rate and dipole from any of a magnetometer, sun sensors and a horizon sensor.

    No first attitude or rate is needed. The dipole's walk is estimated, and one given is its least size; or the dipole
    is held at a value.
    """
    if not is_physical_inertia(as_floats(body.inertia_kg_m2, "inertia_kg_m2", (3, 3))):
        raise ValueError("inertia_kg_m2 must be symmetric, with no principal moment above the sum of the other two")
    held = None if held_dipole_A_m2 is None else as_floats(held_dipole_A_m2, "held_dipole_A_m2", (3,))
    stretches = stretches_of(samples)
    if not (rows := sum(len(stretch.rows) for stretch in stretches)):
        reason = f"No unbroken stretch has {FEWEST_ROWS} rows with a direction. Give an orbit or more."
        return GyrolessHistory(verdict=Verdict.WEAK, reasons=(reason,))
    if thinned_s := thinning_step_s(MOST_ROWS, np.concatenate([stretch.line.time_s for stretch in stretches])):
        stretches = [each for stretch in stretches if len((each := stretch.spaced(thinned_s)).rows) >= FEWEST_ROWS]
        rows = sum(len(stretch.rows) for stretch in stretches)
    blanks = (Setup.of(stretch, samples, body, walk_A_m2_per_sqrt_s * (held is None), held) for stretch in stretches)
    if not (solved := list(filter(None, map(_solve, blanks)))):
        return GyrolessHistory(
            verdict=Verdict.FAILED, reasons=(f"The filter ran away from every start. {rules.CHECK}",)
        )

    good = [each for each in solved if not each.objections]
    good_rows, notes = sum(len(each.setup.stretch.rows) for each in good), []
    if good_rows >= LEAST_GOOD_SHARE * rows:
        shown, objections = good, []
        notes += [f"{rows - good_rows:,} rows lie in stretches that could not be solved, and have no attitude."] * (
            good_rows < rows
        )
    else:
        worst = max(
            (each for each in solved if each.objections), key=lambda each: len(each.history.state), default=None
        )
        shown, objections = solved, worst.objections if worst else [Objection(Verdict.FAILED, rules.CHECK)]
    main = max(shown, key=lambda each: len(each.history.state))
    time_s = np.asarray(samples.time_s, float)
    motion, innovations = _motion(shown, time_s), _joined([each.innovations for each in shown])
    motion = with_offset(filled(motion) if thinned_s else motion, samples.horizon)
    dipole = None if held is not None else _dipole(shown, len(time_s), objections)
    misalignment, covariance = _misalignment(main)
    return GyrolessHistory(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=(
            "With no gyro, the attitude rests on the dynamics.",
            *thinning_notes(thinned_s),
            *notes,
            *_remarks(main),
        ),
        beside=_beside(main),
        metrics=_metrics(main, motion) | innovation_metrics(innovations),
        headline=("attitude_sigma_deg",),
        motion=motion,
        misalignment=misalignment,
        misalignment_covariance=covariance,
        innovations=innovations,
        dipole=_filled_dipole(dipole, time_s) if dipole and thinned_s else dipole,
    )


def _solve(blank: Setup) -> _Solved | None:
    started, has_rival = cold_start(blank)
    if started is None or (tuned := tune(started)) is None:
        return None
    setup, history = tuned
    track, line, seen = history.track, setup.stretch.line, complete(history.track.field_innovation)
    innovations = sighting_innovations(setup.stretch.sightings, track.sighting_innovation, track.sighting_gated)
    if seen.any():
        found = Innovations(
            time_s=line.time_s[seen], sigmas=track.field_innovation[seen], gated=track.field_gated[seen]
        )
        innovations = {"magnetometer": found, **innovations}
    widening = widening_for([np.ones((1, 1)), *(found.sigmas[~found.gated] for found in innovations.values())])
    return _Solved(
        setup, history, innovations, widening, rules.objections(setup, history, innovations, widening, has_rival)
    )


def _placed(solved: Sequence[_Solved], rows: int, parts: Sequence[Floats]) -> Floats:
    placed = np.full((rows, parts[0].shape[1]), np.nan)
    for each, part in zip(solved, parts, strict=True):
        placed[each.setup.stretch.rows] = part
    return placed


def _motion(solved: Sequence[_Solved], time_s: Floats) -> Motion:
    def columns(each: _Solved) -> Floats:
        rate, rate_sigma = each.setup.rate(each.history)
        xyzw = unbroken_quaternions(Rotation.from_matrix(each.history.attitude))
        return np.hstack([xyzw, each.widening * each.history.sigma[:, :3], rate, each.widening * rate_sigma])

    xyzw, sigma, rate, rate_sigma = np.hsplit(_placed(solved, len(time_s), list(map(columns, solved))), [4, 7, 10])
    return Motion(
        time_s=time_s,
        quaternion_xyzw=xyzw,
        sigma_rad=sigma,
        rate_rad_s=rate,
        rate_sigma_rad_s=rate_sigma,
        corrected_gyro_rad_s=np.full(rate.shape, np.nan),
    )


def _joined(parts: Sequence[dict[str, Innovations]]) -> dict[str, Innovations]:
    def whole(name: str, field: str) -> np.ndarray:
        return np.concatenate([getattr(part[name], field) for part in parts if name in part])

    return {
        name: Innovations(time_s=whole(name, "time_s"), sigmas=whole(name, "sigmas"), gated=whole(name, "gated"))
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _final(solved: _Solved, group: str) -> tuple[Floats, Floats]:
    """A constant's value and covariance."""
    place = solved.setup.place(group)
    return solved.history.state[-1, place], solved.widening**2 * solved.history.smoothed.covariance[-1, place, place]


def _misalignment(solved: _Solved) -> tuple[Parameter | None, Floats | None]:
    value, covariance = _final(solved, "misalignment")
    sigma = np.sqrt(np.diag(covariance))
    is_fixed = len(value) and sigma.max() < FIXED_MISALIGNMENT_RAD
    return (Parameter(value, sigma, "rad"), covariance) if is_fixed else (None, None)


def _beside(solved: _Solved) -> dict[str, Parameter]:
    error, covariance = _final(solved, "delivery")
    return (
        parameters_with_sigmas({"torque_delivered": (np.eye(3) + error.reshape(3, 3), "")}, covariance)
        if len(error)
        else {}
    )


def _remarks(solved: _Solved) -> list[str]:
    notes = [f"The innovations are not white, so every error bar is widened by a factor of {solved.widening:.1f}."]
    names = ("sun sensors'", "horizon sensor's", "magnetometer's")
    return notes * (solved.widening > 1) + [
        f"The {name} noise was raised by a factor of {factor:.1f}, to match the innovations."
        for name, factor in zip(names, solved.setup.louder, strict=True)
        if factor > 1
    ]


def _metrics(solved: _Solved, motion: Motion) -> dict[str, float]:
    setup = solved.setup
    metrics = {
        "attitude_sigma_deg": float(np.degrees(rms(length(motion.sigma_rad)))),
        "rate_sigma_rad_s": rms(length(motion.rate_sigma_rad_s)),
        "rows_estimated": int(complete(motion.sigma_rad).sum()),
        "torque_noise_N_m_sqrt_s": setup.torque_noise,
    }
    if "wander" in setup.sizes:
        metrics |= {
            "magnetometer_noise_nT": 1e9 * setup.field_noise_T * setup.louder[2],
            "field_wander_nT": 1e9 * setup.wander_T,
        }
    if "albedo" in setup.sizes:
        metrics["albedo"] = float(solved.history.state[:, setup.place("albedo")].mean())
    return metrics


def _dipole(solved: Sequence[_Solved], rows: int, against_attitude: Sequence[Objection]) -> ResidualDipole:
    """Its constant is the mean over the last stretch."""
    setup, history, widening = solved[-1].setup, solved[-1].history, solved[-1].widening
    place, count = setup.place("dipole"), len(history.state)
    value = history.state[:, place].mean(axis=0)
    covariance = widening**2 * covariance_of_sum(history.smoothed, np.full(count, 1 / count))[place, place]
    objections = rules.object_to_dipole(setup, history, value, covariance)
    covariance = covariance + setup.size_sigma**2 * np.outer(value, value)
    if against_attitude:
        objections = [
            replace(
                against_attitude[0],
                verdict=Verdict.WEAK,
                reason=f"It rests on the attitude, which is {verdict_of(against_attitude)}.",
            )
        ]
    magnetic, gravity, unexplained = rules.torques_Nm(setup, history)
    return ResidualDipole(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=("With no gyro it comes from the attitude's own filter, and no steps are sought.",),
        formula="dipole = constant, in A m2 and body axes; a canceller is commanded with its negative",
        parameters=parameters_with_sigmas({"constant": (value, "A m2")}, covariance),
        covariance=covariance,
        metrics={
            "magnetic_torque_N_m": magnetic,
            "gravity_gradient_N_m": gravity,
            "unexplained_torque_N_m": unexplained,
            "walk_A_m2_per_sqrt_s": setup.walk,
        },
        headline=("magnetic_torque_N_m",),
        steps=(),
        dipole_A_m2=_placed(solved, rows, [each.history.state[:, each.setup.place("dipole")] for each in solved]),
        sigma_A_m2=_placed(solved, rows, list(map(_dipole_sigma, solved))),
    )


def _filled_dipole(dipole: ResidualDipole, time_s: Floats) -> ResidualDipole:
    both = np.hstack([np.asarray(dipole.dipole_A_m2), np.asarray(dipole.sigma_A_m2)])
    values, sigmas = np.hsplit(follow_straight(time_s[complete(both)], both[complete(both)], time_s), 2)
    return replace(dipole, dipole_A_m2=values, sigma_A_m2=sigmas)


def _dipole_sigma(solved: _Solved) -> Floats:
    place, history = solved.setup.place("dipole"), solved.history
    return np.hypot(solved.widening * history.sigma[:, place], solved.setup.size_sigma * history.state[:, place])
