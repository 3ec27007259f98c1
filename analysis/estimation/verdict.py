"""Whether a joint solution may be believed: the rules that every analysis which rests on it shares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis.arrays import Mask, length, rms, unit
from analysis.estimation.joint import MAX_DYNAMIC_RAD, MAX_KINEMATIC_RAD, Joint
from analysis.estimation.motion import Dynamics
from analysis.estimation.problem import MeasurementSet
from analysis.estimation.record import Record
from analysis.estimation.sensors import CORRELATED_NOISES
from analysis.estimation.solution import Solution
from analysis.results import Objection, Verdict, show_direction
from analysis.rotations import rotation_vectors

MAX_SIGMAS = 5.0
"""How far two estimates of one thing, or an estimate and what was stated, may be apart."""
MAX_OUTLIER_SHARE = 0.2
MAX_NOISE_FACTOR, NOTABLE_NOISE, MAX_NOISE = 4.0, 0.02, 0.15
"""A sensor misfits if its residuals are this many times its own noise and this share of its signal; or that share."""
MAX_INFLATION = 5.0
MAX_MATRIX_ERROR = 0.15
"""Of a gyro's scale factors, and in rad of any misalignment. More than this is a wrong unit or a wrong mounting."""
MAX_KICKS = 3
MAX_ATTITUDE_SIGMA_RAD = np.radians(5)
MIN_FIELD_ROTATION_RAD = 4.0
"""With one direction and no gyro, a false attitude can fit until that direction has turned this far: 0.4 orbits."""
MIN_SOLVED_SHARE = 0.7
LOST_ROWS = 30
CHECK_SENSORS = "Check each sensor's columns, unit, mounting and clock, and the quaternion's convention."
CHECK_BODY = (
    "Check the inertia, the wheels' axes and inertia, and whether torquers or thrusters ran without being declared."
)
LONGER = "Give half an orbit or more without long gaps."


class Assessment(NamedTuple):
    """The solution that gives the attitude and the sensors' errors; what speaks against it; and its sound arcs."""

    solution: Solution | None
    objections: list[Objection]
    is_solved: Mask


def assess(joint: Joint) -> Assessment:
    """The rigid body's solution is the sharper one. It is used unless it misfits, or kinematics contradict it."""
    record, kinematic, solution = joint.record, joint.kinematic, joint.dynamic
    if kinematic and (solution is None or dynamic_misfit(joint)):
        solution = kinematic
    is_solved = ~joint.is_ambiguous
    if (fast := too_fast(joint, solution)) or solution is None:
        reason = fast or f"The fit found no motion that follows the sensors. {CHECK_SENSORS}"
        return Assessment(solution, [Objection(Verdict.WEAK if fast else Verdict.FAILED, reason)], is_solved)
    if misfit := next(_misfits(record, solution), None):
        remedy = CHECK_SENSORS if solution is kinematic else f"{CHECK_SENSORS} {CHECK_BODY}"
        return Assessment(solution, [Objection(Verdict.FAILED, f"{misfit} {remedy}")], is_solved)
    if not record.has_rate:
        parts = map(record.within, record.timeline.arcs)
        is_solved = is_solved & [
            len(part.sensors) > 1 or _direction_rotation_rad(part) > MIN_FIELD_ROTATION_RAD for part in parts
        ]
    doubts = list(_unobservable(joint, solution, is_solved))
    return Assessment(solution, [Objection(Verdict.WEAK, reason) for reason in doubts], is_solved)


def dynamic_misfit(joint: Joint) -> str | None:
    """Why the solution on the rigid body is not to be believed, if it is not."""
    record, kinematic, dynamic = joint.record, joint.kinematic, joint.dynamic
    if dynamic is None:
        return "Euler's equation fits no rigid body to this motion."
    if misfit := next(_misfits(record, dynamic), None):
        return misfit
    if not dynamic.converged:
        return "The fit to Euler's equation did not converge."
    if kinematic and len(record.sensors) > 1 and not any(_misfits(record, kinematic)):
        ours, theirs = (each.motion_at(record.timeline.time_s) for each in (dynamic, kinematic))
        sigmas = rotation_vectors(ours.attitude, theirs.attitude) / np.sqrt(
            np.einsum("nii->ni", theirs.attitude_covariance)
        )
        if rms(sigmas) > MAX_SIGMAS / 2:
            return f"Euler's equation puts the attitude {rms(sigmas):.1f} sigma RMS from where the sensors alone do."
    return None


def shown(sensor: str) -> str:
    return sensor.replace("_", " ")


def too_fast(joint: Joint, solution: Solution | None) -> str | None:
    is_dynamic = solution is None or isinstance(solution.problem.motion, Dynamics)
    # An attitude sensor needs no bridge between its own samples, only an unambiguous rotation.
    limit_rad = MAX_DYNAMIC_RAD if is_dynamic or "gyro" not in joint.record.sensors else MAX_KINEMATIC_RAD
    limit_rad = limit_rad if joint.record.has_rate else MAX_KINEMATIC_RAD
    if joint.rotation_per_step_rad <= limit_rad:
        return None
    how = (
        "Euler's equation can bridge"
        if limit_rad == MAX_DYNAMIC_RAD
        else "can be bridged without " + ("Euler's equation" if joint.record.has_rate else "a gyro")
    )
    return (
        f"The body rotates {np.degrees(joint.rotation_per_step_rad):.0f} deg between samples, and "
        f"{np.degrees(limit_rad):.0f} deg is the most that {how}. Log faster, or slow the spin."
    )


def _signal(sensor: MeasurementSet) -> float:
    """The size against which its noise is large or small."""
    if sensor.name == "magnetometer":
        return rms(length(sensor.surroundings.vectors["field_nT"]))
    return rms(length(sensor.readings)) if sensor.name in ("gyro", "wheels") else 1.0


def _misfits(record: Record, solution: Solution) -> Iterator[str]:
    tuning, values = solution.fit.tuning, solution.estimate.values
    for sensor in solution.problem.sensors:
        name, found = shown(sensor.name), solution.innovations[sensor.name]
        if len(found.gated) and (share := found.gated.mean()) > MAX_OUTLIER_SHARE:
            yield f"{share:.0%} of the rows of the {name} contradict the other samples."
        correlated = tuning.levels.get(CORRELATED_NOISES.get(sensor.name, ""), 0.0)
        factor = float(np.hypot(np.max(tuning.noise_factors.get(sensor.name, 1.0)), correlated / rms(sensor.noise)))
        noise = np.hypot(solution.noise(sensor.name), correlated) / max(_signal(sensor), 1e-300)
        if (factor > MAX_NOISE_FACTOR and noise > NOTABLE_NOISE) or (factor > 1.5 and noise > MAX_NOISE):
            yield f"The residuals of the {name} are {factor:.1f} times its own noise, so the sensors disagree."
        for part in (f"{sensor.name}.scale", f"{sensor.name}.misalignment"):
            if part in values and part != "magnetometer.scale":
                error = np.abs(values[part] - solution.problem.parameters[part].mean).max()
                if error > MAX_MATRIX_ERROR * (2 if part == "magnetometer.misalignment" else 1):
                    what = (
                        f"a scale error of {error:.0%}"
                        if part.endswith("scale")
                        else f"a misalignment of {np.degrees(error):.0f} deg"
                    )
                    yield f"The readings of the {name} fit only with {what}."
    if (gyro := solution.problem.sensor("gyro")) and "gyro.bias" in solution.estimate.trajectory.vectors:
        bias, rate = (rms(solution.estimate.trajectory.vectors[name].std(axis=0)) for name in ("gyro.bias", "rate"))
        if bias > max(MAX_NOISE * rms(gyro.readings.std(axis=0)), 30 * rms(gyro.noise), 0.5 * rate):
            yield "The gyro fits only with a bias that changes as much as the rate itself."
    if solution.state_inflation > MAX_INFLATION:
        yield f"The residuals drift {solution.state_inflation:.1f} times as far as noise would: the sensors disagree."
    if magnetometer := solution.problem.sensor("magnetometer"):
        yield from _field_misfit(solution, magnetometer)
    if isinstance(solution.problem.motion, Dynamics):
        if (kicks := len(tuning.jumps.get("rate", ()))) > MAX_KICKS:
            yield f"The rate jumps {kicks} times with no logged torque, as it would if the time stamps skipped."
        if (slip_rad := tuning.levels["attitude"] * record.timeline.step_s**0.5) > NOTABLE_NOISE:
            yield (
                f"The attitude slips by {np.degrees(slip_rad):.1f} deg a sample against the rate, as it would if the "
                "stamps were not the instants of reading."
            )
        elif solution.slips_steadily:
            yield "The attitude fits only by slipping steadily against the rate, as a false solution does."


def _field_misfit(solution: Solution, magnetometer: MeasurementSet) -> Iterator[str]:
    """The magnitude shows the reference's error whatever the attitude. A false attitude needs far more error."""
    levels, expected = solution.fit.tuning.levels, solution.problem.drifts.get("field.error")
    vectors = magnetometer.model.direction(solution.estimate.values, magnetometer.readings, magnetometer.surroundings)
    if vectors and expected:
        excess_nT = rms(uniform_filter1d(length(vectors[0]) - length(vectors[1]), 10))
        error_nT = np.hypot(levels["field.error"], levels.get("magnetometer.bias", 0.0))
        if error_nT > 6 * max(expected.level.first, excess_nT) or error_nT > MAX_NOISE * _signal(magnetometer):
            yield f"The field's direction is off by {error_nT:,.0f} nT, and its magnitude by only {excess_nT:,.0f} nT."


def _direction_rotation_rad(record: Record) -> float:
    rotations = [0.0]
    for sensor in record.sensors.values():
        vectors = sensor.surroundings.vectors
        reference = unit(vectors.get("field_nT", vectors.get("sunlight", vectors.get("position_m", np.zeros((1, 3))))))
        rotations.append(float(length(np.diff(reference, axis=0)).sum()))
    return max(rotations)


def _unobservable(joint: Joint, solution: Solution, is_solved: Mask) -> Iterator[str]:
    record, timeline = joint.record, joint.record.timeline
    nodes = np.repeat(is_solved, [arc.stop - arc.start for arc in timeline.arcs])
    covariance = solution.motion_at(timeline.time_s[nodes] if nodes.any() else timeline.time_s).attitude_covariance
    sigma_rad = np.sqrt(np.abs(np.einsum("nii->n", covariance)))
    if not (typical_rad := np.quantile(sigma_rad, 0.8)) <= MAX_ATTITUDE_SIGMA_RAD:
        axis = np.linalg.eigh(np.nan_to_num(covariance[np.argmax(sigma_rad)]))[1][:, -1]
        yield (
            f"The attitude is uncertain by {np.degrees(typical_rad):.0f} deg or more over a fifth of the span, at "
            f"worst about body axis {show_direction(axis)}. A rotation about the field is observable only as the field "
            f"itself turns, and here it turns by {np.degrees(_direction_rotation_rad(record)):.0f} deg. {LONGER}"
        )
    elif nodes.mean() < MIN_SOLVED_SHARE:
        cause = (
            "two different attitudes fit alike"
            if joint.is_ambiguous.any()
            else "one direction turns too little to rule out a false attitude"
        )
        yield f"The solution is ambiguous: {cause}. {LONGER}"
    elif not solution.converged:
        yield f"The fit did not converge. {LONGER} {CHECK_SENSORS}"
    if len(record.lasting_jumps_s) and "gyro" in record.sensors:
        yield (
            "The attitude sensor jumps where the gyro shows no rotation, and stays there, so one side of the jump is "
            "wrong. End the span before it, or exclude the false lock by a flag."
        )
    for name in record.sensors.keys() - {"gyro"} if "attitude_sensor" not in record.sensors else ():
        gated = solution.innovations[name].gated
        if (
            len(gated) > LOST_ROWS
            and uniform_filter1d(1.0 * gated, LOST_ROWS).max() > 0.95
            and (not record.has_rate or gated[-LOST_ROWS:].mean() > 0.95)
        ):
            yield (
                f"The {shown(name)} stopped fitting for a while, so either it or the attitude is lost there. Check for "
                "a saturated gyro or running torquers, and flag that time."
            )
