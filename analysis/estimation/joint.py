"""The joint fit from start to finish: on kinematics first, where the sampling allows, and then on the rigid body."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Mask, length, relative_entries, symmetric
from analysis.estimation import initialisation
from analysis.estimation.fit import Fit, Tuning
from analysis.estimation.motion import Trajectory
from analysis.estimation.observations import BodySamples, Observations
from analysis.estimation.problem import Estimate, Problem
from analysis.estimation.record import Record, prepared
from analysis.estimation.selection import selected
from analysis.estimation.smoother import Diverged, converge, improved
from analysis.estimation.solution import Solution
from analysis.estimation.spacecraft import Spacecraft, kinematic_problem, rigid_body
from analysis.estimation.timeline import Inputs
from analysis.estimation.unscented_start import unscented_starts
from analysis.models.inertia_limits import clipped_to_physical as clipped
from analysis.rotations import turn

MAX_KINEMATIC_RAD, MAX_DYNAMIC_RAD = np.radians(20), np.radians(65)
"""How far the body may rotate between nodes. Past the first, an interpolated rate errs as a misalignment would."""
TRIAL_ITERATIONS = 10
AMBIGUOUS_COST = 30.0
"""Two distinct solutions whose -2 log likelihoods are this close cannot be told apart."""
MAX_UNEXPLAINED = 0.3
"""Of the balance of momentum. A first inertia that leaves more is no evidence against a stated one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint:
    """What came of each stage. A stage that did not apply, or diverged, has no solution.

    is_ambiguous: for each arc, whether a distinct start fitted as well.
    first_inertia: by least squares, with the share that it left unexplained.
    """

    record: Record
    kinematic: Solution | None = None
    dynamic: Solution | None = None
    spacecraft: Spacecraft | None = None
    is_ambiguous: Mask
    first_inertia: tuple[Floats, float] | None = None


def rotation_per_step_rad(record: Record) -> float:
    """That nine nodes in ten stay under."""
    return float(np.quantile(length(initialisation.gyro_rates_rad_s(record)), 0.9) * record.timeline.step_s)


def solve(observations: Observations) -> Joint | None:
    """None if no sensor has enough rows."""
    if (record := prepared(observations)) is None:
        return None
    joint, rotation_rad = (
        Joint(record=record, is_ambiguous=np.zeros(len(record.timeline.arcs), bool)),
        rotation_per_step_rad(record),
    )
    if rotation_rad > MAX_DYNAMIC_RAD:
        return joint
    with np.errstate(all="ignore"):
        first = None
        if (
            record.has_rate
            and record.has_direction
            and (rotation_rad <= MAX_KINEMATIC_RAD or not observations.body or record.wheels)
        ):
            joint, first = _on_kinematics(joint)
        if observations.body:
            joint = _on_rigid_body(joint, observations.body, first)
        return joint


def _on_kinematics(joint: Joint) -> tuple[Joint, Fit | None]:
    record = joint.record
    try:
        if "attitude_sensor" in record.sensors:
            start, tuning = initialisation.start_from_rates(record), Tuning()
        else:
            start, tuning, is_ambiguous = _best_starts(
                record, lambda part: (kinematic_problem(part), initialisation.wahba_starts(part))
            )
            joint = replace(joint, is_ambiguous=is_ambiguous)
        fit, _ = converge(kinematic_problem(record), start, tuning)
        return replace(joint, kinematic=Solution(*selected(fit))), fit
    except (Diverged, np.linalg.LinAlgError):
        return joint, None


def _on_rigid_body(joint: Joint, body: BodySamples, first: Fit | None) -> Joint:
    record = joint.record
    start = joint.kinematic.estimate if joint.kinematic else initialisation.start_from_rates(record)
    inputs = Inputs(record.timeline, body.time_s, body.surroundings)
    found = (
        initialisation.least_squares_inertia(record, start.trajectory.vectors["rate"], inputs)
        if record.has_rate
        else None
    )
    joint = replace(joint, first_inertia=found)
    inertia, is_stated = _prior_inertia(record, body, found)
    is_cold = record.has_direction and not joint.kinematic and "attitude_sensor" not in record.sensors
    spacecraft = rigid_body(
        record, inertia, is_stated=is_stated, loose=is_cold and record.has_rate, rate_rad_s=start.trajectory.vectors["rate"]
    )

    def trials(part: Record) -> tuple[Problem, Sequence[Estimate]]:
        problem = rigid_body(part, inertia, is_stated=is_stated, loose=part.has_rate).problem
        if not part.has_rate:
            return problem, unscented_starts(part, problem)
        return problem, initialisation.momentum_starts(part, inertia)

    try:
        tuning = Tuning()
        if is_cold:
            start, tuning, is_ambiguous = _best_starts(record, trials)
            joint = replace(joint, is_ambiguous=is_ambiguous)
        elif joint.kinematic:
            known = joint.kinematic.fit.tuning
            tuning = replace(known, prior_factors={}, levels={n: v for n, v in known.levels.items() if n != "attitude"})
        if found and found[1] < MAX_UNEXPLAINED and record.wheels:
            start = Estimate(
                {
                    **start.values,
                    "inertia": spacecraft.problem.values_of(
                        spacecraft.problem.z_of({"inertia": clipped(found[0])[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]})
                    )["inertia"],
                },
                start.trajectory,
            )
        fit, _ = converge(spacecraft.problem, _with_momentum(record, start, inertia), tuning)
        return replace(joint, spacecraft=spacecraft, dynamic=Solution(*selected(fit)))
    except (Diverged, np.linalg.LinAlgError):
        return replace(joint, spacecraft=spacecraft)


def _prior_inertia(record: Record, body: BodySamples, found: tuple[Floats, float] | None) -> tuple[Floats, bool]:
    """The stated inertia, unless there is none in the fit's units, or the motion plainly contradicts it."""
    stated = None if body.stated is None else np.asarray(body.stated.inertia_kg_m2, float)
    if record.wheels and body.wheels and not body.wheels.is_absolute:
        stated = None
    if found is None or (stated is not None and (found[1] > MAX_UNEXPLAINED or not body.stated.inertia_relative_sigma)):
        return stated, True
    first = clipped(found[0])
    if stated is None:
        return first, False
    if not record.wheels and "torque_command" not in body.surroundings.logged:
        first = first * np.trace(stated)
    apart = np.abs(relative_entries(stated) @ (first - stated).ravel()).max()
    is_near = apart < 5 * body.stated.inertia_relative_sigma + found[1] + 0.1
    return (stated, True) if is_near else (first, False)


def _with_momentum(record: Record, start: Estimate, inertia: Floats) -> Estimate:
    if not record.wheels:
        return start
    time_s, body = record.timeline.time_s, start.trajectory
    inertia = symmetric(start.values["inertia"]) if "inertia" in start.values else inertia
    wheels = np.column_stack([np.interp(time_s, record.wheels.time_s, axis) for axis in record.wheels.values.T])
    momentum = turn(body.attitude, body.vectors["rate"] @ inertia + wheels)
    return Estimate(start.values, Trajectory(body.attitude, {**body.vectors, "momentum": momentum}))


def _best_starts(
    record: Record, trials: Callable[[Record], tuple[Problem, Sequence[Estimate]]]
) -> tuple[Estimate, Tuning, Mask]:
    """Each arc is fitted alone from each of its starts. The constants and the noise are then the longest arc's."""
    bests, is_ambiguous = [], []
    for arc in record.timeline.arcs:
        part = record.within(arc)
        if not part.has_direction:
            bests.append((initialisation.start_from_rates(part), Tuning()))
            is_ambiguous.append(True)
            continue
        problem, starts = trials(part)
        fits = []
        for start in starts:
            try:
                fits.append(converge(problem, start, Tuning(), TRIAL_ITERATIONS)[0])
            except (Diverged, np.linalg.LinAlgError):
                continue
        if not fits:
            raise Diverged
        best, *others = sorted(fits, key=lambda fit: fit.cost)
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
