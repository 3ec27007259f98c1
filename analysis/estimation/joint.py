"""The joint fit from start to finish: on kinematics first, where the sampling allows, and then on the rigid body."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.arrays import Floats, Mask, length, relative_entries, rms, symmetric, symmetric_entries
from analysis.estimation import initialisation
from analysis.estimation.band import within_band
from analysis.estimation.body_samples import BodySamples
from analysis.estimation.fit import Fit, Tuning
from analysis.estimation.initialisation import AMBIGUOUS_COST
from analysis.estimation.motion import Trajectory
from analysis.estimation.observations import Observations
from analysis.estimation.preparation import prepared
from analysis.estimation.problem import Estimate, Problem
from analysis.estimation.record import Record, Rows
from analysis.estimation.selection import selected
from analysis.estimation.sensors import CORRELATED_NOISES
from analysis.estimation.smoother import Diverged, converge, improved
from analysis.estimation.solution import Solution
from analysis.estimation.spacecraft import Spacecraft, gyro_band, kinematic_problem, rigid_body
from analysis.estimation.timeline import Inputs, interpolated
from analysis.estimation.unscented_start import unscented_solutions
from analysis.models.inertia_limits import clipped_to_physical, triangle_margins
from analysis.results import Parameter
from analysis.rotations import transform
from analysis.verdict_rules import MAX_DYNAMIC_RAD, MAX_KINEMATIC_RAD, MAX_SIGMAS, MAX_UNEXPLAINED_SHARE

TRIAL_ITERATIONS = 10
FAILURES = (Diverged, np.linalg.LinAlgError)
MAX_UNEXPLAINED = 0.3
"""Of the balance of momentum. A first inertia that leaves more is no evidence against a stated one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint:
    """What came of each stage. A stage that did not apply, or diverged, has no solution.

    rotation_per_step_rad: the rotation between nodes that nine steps in ten stay under.
    is_steady_spin: that rotation is large, but the rate hardly moves in the body. Kinematics then bridge it, and
        Euler's equation is not fitted, since it would take noise for a nutation.
    is_ambiguous: for each arc, whether a distinct start fitted as well.
    first_inertia: by least squares, with the share of the balance of momentum that it left.
    unscented_dipole: where the unscented filter gave the start, its last value on the longest arc.
    """

    record: Record
    rotation_per_step_rad: float
    is_ambiguous: Mask
    is_steady_spin: bool = False
    kinematic: Solution | None = None
    dynamic: Solution | None = None
    spacecraft: Spacecraft | None = None
    first_inertia: tuple[Floats, float] | None = None
    unscented_dipole: Parameter | None = None
    has_reversed_wheels: bool = False

    @property
    def sigmas_from_stated_inertia(self) -> float:
        """On the worst entry, once both are in the same units."""
        body = self.record.observations.body
        if not (
            body
            and body.stated
            and self.dynamic
            and self.spacecraft
            and (sigma := float(body.stated.spread()[0].max()))
        ):
            return 0.0
        stated, values = np.asarray(body.stated.inertia_kg_m2, float), self.dynamic.estimate.values
        found = self.spacecraft.scale.factor(values) * symmetric(values["inertia"])
        return float(np.abs(relative_entries(stated) @ (found - stated).ravel()).max() / (2**0.5 * sigma))


def solve(observations: Observations) -> Joint | None:
    """None if no sensor has enough rows."""
    if (record := prepared(observations)) is None:
        return None
    rotation_rad = float(np.quantile(length(initialisation.measured_rates_rad_s(record)), 0.9) * record.timeline.step_s)
    if not record.has_rate:
        rotation_rad = initialisation.direction_rate_rad_s(record) * record.timeline.step_s
    joint = Joint(
        record=record, rotation_per_step_rad=rotation_rad, is_ambiguous=np.zeros(len(record.timeline.arcs), bool)
    )
    if rotation_rad > (MAX_DYNAMIC_RAD if record.has_rate else MAX_KINEMATIC_RAD):
        return joint
    if rotation_rad > MAX_KINEMATIC_RAD and _is_steady_spin(record):
        joint = replace(joint, is_steady_spin=True)
    needs_dynamics = observations.body is not None and record.wheels is None and not joint.is_steady_spin
    with np.errstate(all="ignore"), threadpool_limits(1):  # on matrices this narrow, threads only wait for each other
        if (
            record.has_rate
            and record.has_direction
            and (rotation_rad <= MAX_KINEMATIC_RAD or not needs_dynamics or "attitude_sensor" in record.sensors)
        ):
            with suppress(*FAILURES):
                joint = _on_kinematics(joint)
        with suppress(*FAILURES):
            joint = (
                _on_rigid_body(joint, observations.body) if observations.body and not joint.is_steady_spin else joint
            )
    return joint


def _is_steady_spin(record: Record) -> bool:
    if record.wheels or (band := gyro_band(record)) is None:
        return False
    timeline, rate_rad_s, body = record.timeline, initialisation.measured_rates_rad_s(record), record.observations.body
    signal_rad_s = within_band(timeline, rate_rad_s, band.is_signal)
    curvature_rad_s = np.concatenate([np.diff(signal_rad_s[arc], 2, axis=0) for arc in timeline.arcs])
    # In a tumble the rate moves in the body as fast as the body turns, so this is about a step's rotation, cubed.
    if 2 * rms(length(curvature_rad_s)) * timeline.step_s > (MAX_KINEMATIC_RAD / 2) ** 3:
        return False
    inputs = body and Inputs(timeline, body.time_s, body.surroundings)
    return not inputs or initialisation.least_squares_inertia(record, rate_rad_s, inputs)[1] > MAX_UNEXPLAINED_SHARE


def _mimicking_motion(record: Record) -> str:
    """The main sensor's correlated noise, which kinematics cannot tell from the motion itself."""
    return CORRELATED_NOISES[next(iter(record.sensors))]


def _on_kinematics(joint: Joint) -> Joint:
    record, tuning = joint.record, Tuning({_mimicking_motion(joint.record): 0.0})
    if "attitude_sensor" in record.sensors:
        start = initialisation.start_from_rates(record)
    else:
        # A steady spin's momentum lies along its rate, as a sphere's does.
        by_momentum = partial(initialisation.momentum_starts, inertia=np.eye(3))
        starts = by_momentum if joint.is_steady_spin else initialisation.wahba_starts
        start, tuning, is_ambiguous = _best_starts(record, lambda part: (kinematic_problem(part), starts(part)), tuning)
        joint = replace(joint, is_ambiguous=is_ambiguous)
    fit, _ = converge(kinematic_problem(record), start, tuning)
    return replace(joint, kinematic=Solution(*selected(fit)))


def _on_rigid_body(joint: Joint, body: BodySamples) -> Joint:
    record, tuning = joint.record, Tuning()
    start = joint.kinematic.estimate if joint.kinematic else initialisation.start_from_rates(record)
    rate_rad_s, inputs = start.trajectory.vectors["rate"], Inputs(record.timeline, body.time_s, body.surroundings)
    first = initialisation.least_squares_inertia(record, rate_rad_s, inputs) if record.has_rate else None
    is_clear = first is not None and first[1] < MAX_UNEXPLAINED
    is_reversed = bool(first and is_clear and record.wheels and np.diag(first[0]).min() < -0.5 * np.abs(first[0]).max())
    joint = replace(joint, first_inertia=first, has_reversed_wheels=is_reversed)
    if is_reversed or (prior := _prior_inertia(record, body, first)) is None:
        return joint
    inertia, is_stated = prior
    is_cold = record.has_direction and not joint.kinematic and "attitude_sensor" not in record.sensors
    # At a fast spin, a stamp's rounding alone lets the attitude slip.
    is_loose = record.has_rate and record.has_direction and joint.rotation_per_step_rad > MAX_KINEMATIC_RAD
    build = partial(rigid_body, first_inertia=inertia, is_stated=is_stated, loose=is_loose)
    spacecraft = build(record, rate_rad_s=rate_rad_s)
    joint, filtered_dipoles = replace(joint, spacecraft=spacecraft), dict[float, Parameter | None]()

    def trials(part: Record) -> tuple[Problem, Sequence[Estimate]]:
        problem = build(part).problem
        if part.has_rate:
            return problem, initialisation.momentum_starts(part, inertia)
        solutions = unscented_solutions(part, problem)
        filtered_dipoles[part.timeline.duration_s] = solutions[0].dipole if solutions else None
        return problem, [_with_momentum(part, each.estimate, inertia) for each in solutions]

    with suppress(*FAILURES):
        if is_cold:
            start, tuning, is_ambiguous = _best_starts(record, trials, tuning)
            of_longest = filtered_dipoles.get(max(filtered_dipoles, default=0.0))
            joint = replace(joint, is_ambiguous=is_ambiguous, unscented_dipole=of_longest)
        elif joint.kinematic:
            known = joint.kinematic.fit.tuning
            tuning = replace(
                known,
                levels={
                    name: level
                    for name, level in known.levels.items()
                    if name not in ("attitude", _mimicking_motion(record))
                },
            )
        if first and is_clear and record.wheels and spacecraft.problem.parameters["inertia"].root.size:
            inertia = clipped_to_physical(first[0])
            start = replace(start, values={**start.values, "inertia": symmetric_entries(inertia)})
        fit, _ = converge(spacecraft.problem, _with_momentum(record, start, inertia), tuning)
        joint = replace(joint, dynamic=Solution(*selected(fit)))
        if record.wheels and not is_clear:
            joint = replace(joint, has_reversed_wheels=_fits_better_reversed(record, record.wheels, fit, build))
    return joint


def _prior_inertia(record: Record, body: BodySamples, first: tuple[Floats, float] | None) -> tuple[Floats, bool] | None:
    """The stated inertia, unless there is none in the fit's units or the motion plainly contradicts it; and whether it
    is the stated one. None if neither will do.
    """
    stated = body.stated if not (record.wheels and body.wheels and not body.wheels.is_absolute) else None
    is_driven = record.wheels is not None or "torque_command" in body.surroundings.logged
    if stated is None:
        is_possible = (
            first and np.isfinite(first[1]) and (first[0].any() if is_driven else np.linalg.eigvalsh(first[0])[0] > 0)
        )
        return (clipped_to_physical(first[0]), False) if first and is_possible else None
    inertia = np.asarray(stated.inertia_kg_m2, float)
    if first is None or first[1] > MAX_UNEXPLAINED or not stated.inertia_relative_sigma:
        return inertia, True
    found = clipped_to_physical(first[0])
    found = found if is_driven else found * np.trace(inertia) / np.trace(found)
    apart = np.abs(relative_entries(inertia) @ (found - inertia).ravel()).max()
    # Least squares is crude, and blind along an axis about which the body did not move.
    is_near = apart < 5 * stated.inertia_relative_sigma + first[1] + 0.1
    is_impossible = triangle_margins(first[0]).min() < -0.05 * np.trace(first[0])
    return (inertia, True) if is_near or is_impossible else (found, False)


def _with_momentum(record: Record, start: Estimate, inertia: Floats) -> Estimate:
    if not record.wheels:
        return start
    time_s, body = record.timeline.time_s, start.trajectory
    wheels = interpolated(time_s, record.wheels.time_s, record.wheels.values)
    momentum = transform(body.attitude, body.vectors["rate"] @ inertia + wheels)
    return Estimate(start.values, Trajectory(body.attitude, {**body.vectors, "momentum": momentum}))


def _fits_better_reversed(record: Record, wheels: Rows, fit: Fit, build: Callable[..., Spacecraft]) -> bool:
    """In a quiet hold the wheels take up all torque, so the wrong sign nearly fits, with the dipole reversed."""
    other, found = replace(record, wheels=wheels._replace(values=-wheels.values)), improved(fit)
    problem = build(other, rate_rad_s=found.trajectory.vectors["rate"]).problem
    start = _with_momentum(other, found, symmetric(found.values["inertia"]))
    return converge(problem, start, fit.tuning, TRIAL_ITERATIONS, fit.cost)[0].cost < fit.cost - AMBIGUOUS_COST


def _best_starts(
    record: Record, trials: Callable[[Record], tuple[Problem, Sequence[Estimate]]], first: Tuning
) -> tuple[Estimate, Tuning, Mask]:
    """Each arc is fitted alone from each of its starts. The constants and the noise are then the longest arc's."""
    bests, is_ambiguous = [], []
    for arc in record.timeline.arcs:
        part = record.within(arc)
        if not part.has_direction:
            bests.append((initialisation.start_from_rates(part), Tuning()))
            is_ambiguous.append(True)
            continue
        best, *others = _tried(*trials(part), first)
        rivals = (improved(fit) for fit in others if fit.cost < best.cost + AMBIGUOUS_COST)
        bests.append((improved(best), best.tuning))
        is_ambiguous.append(
            any(initialisation.apart_rad(bests[-1][0], rival) > initialisation.DISTINCT_RAD for rival in rivals)
        )
    longest, tuning = max(bests, key=lambda best: len(best[0].trajectory.attitude))
    parts = [estimate.trajectory for estimate, _ in bests]
    shared = [name for name in longest.trajectory.vectors if all(name in part.vectors for part in parts)]
    vectors = {name: np.concatenate([part.vectors[name] for part in parts]) for name in shared}
    trajectory = Trajectory(np.concatenate([part.attitude for part in parts]), vectors)
    return Estimate(longest.values, trajectory), replace(tuning, outlier_variances={}), np.array(is_ambiguous)


def _tried(problem: Problem, starts: Sequence[Estimate], first: Tuning) -> list[Fit]:
    """The likeliest first. A false start can lead for a while, so if there is a sign of that, all are given longer."""
    fits: list[Fit] = []
    for start in starts:
        with suppress(*FAILURES):
            cost_to_beat = min((fit.cost for fit in fits), default=np.inf)
            fits.append(converge(problem, start, first, TRIAL_ITERATIONS, cost_to_beat)[0])
    if not fits:
        raise Diverged
    fits.sort(key=lambda fit: fit.cost)
    # A fit's cost is that at the end of its next step, which holds only if that step is short.
    if np.abs(fits[0].change_sigmas).max(initial=0.0) > MAX_SIGMAS or Solution(fits[0], converged=False).slips_steadily:
        for k, fit in enumerate(fits):
            with suppress(*FAILURES):
                fits[k] = converge(problem, improved(fit), fit.tuning)[0]
    return sorted(fits, key=lambda fit: fit.cost)
