"""Whether a joint solution may be believed, as every analysis that rests on it must ask."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis import verdict_rules as rules
from analysis.arrays import Mask, length, rms, unit
from analysis.estimation.joint import Joint
from analysis.estimation.motion import Dynamics
from analysis.estimation.problem import MeasurementSet
from analysis.estimation.record import Record
from analysis.estimation.sensor_steps import likeliest_step, step_behind_outliers
from analysis.estimation.sensors import CORRELATED_NOISES
from analysis.estimation.solution import Solution
from analysis.results import Objection, failed, show_axis, weak
from analysis.rotations import rotation_vectors
from analysis.sampling import hold, typical_step_s
from analysis.verdict_rules import MAX_SIGMAS, duration

CHECK_SENSORS = "Check each sensor's columns, unit, mounting and clock, and the quaternion's convention."
CHECK_BODY = (
    "Check the inertia, the wheels' axes and inertia, and whether torquers or thrusters ran without being declared."
)
ADD_DIRECTION = "Add a second direction, from sun or horizon sensors or an attitude sensor."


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
        lost = failed("The fit found no motion that follows the sensors.", CHECK_SENSORS)
        return Assessment(solution, weak(fast) or weak(_too_little_overlap(record)) or lost, is_solved)
    if misfit := next(_misfits(record, solution), None):
        remedy = CHECK_SENSORS if solution is kinematic else f"{CHECK_SENSORS} {CHECK_BODY}"
        return Assessment(solution, weak(_undersampled(record)) or failed(misfit, remedy), is_solved)
    if not record.has_rate:
        parts = map(record.within, record.timeline.arcs)
        is_solved = is_solved & [
            len(part.sensors) > 1 or _direction_rotation_rad(part) > rules.MIN_FIELD_ROTATION_RAD for part in parts
        ]
    elif all("sun_sensor" in name for name in _directions(record)):
        # The Sun stands still, so only the torques could show a rotation about it, and false attitudes fit those too.
        is_solved = is_solved & (not _directions(record))
    objections = weak(_too_little_overlap(record)) or weak(_unobservable(joint, solution, is_solved))
    if "gyro" not in record.sensors:  # nothing else would tell such a motion from the attitude sensor's noise
        objections += weak(_undersampled(record))
    return Assessment(solution, sum(map(weak, _lost_sensors(record, solution)), objections), is_solved)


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


def too_few_nodes(joint: Joint | None, what: str) -> str | None:
    """Whether the record is too short for Euler's equation. `what` says what its rows must have."""
    if joint is None:
        return f"No unbroken run of ten rows has {what}. Give {rules.MIN_RIGID_BODY_ROWS} or more without long gaps."
    timeline = joint.record.timeline
    return rules.too_few_rows(len(timeline.time_s), f"have {what}", timeline.step_s, rules.MIN_RIGID_BODY_ROWS)


def steady_spin(joint: Joint) -> str | None:
    if not joint.is_steady_spin:
        return None
    return (
        f"The body spins steadily at {np.degrees(joint.record.rate_rad_s):.0f} deg/s, with no nutation that stands "
        "clear of the gyro's noise and drift. Only a nutation shows the inertia, or a torque across the spin axis. "
        "Give a span just after a disturbance, or a slower tumble."
    )


def too_fast(joint: Joint, solution: Solution | None) -> str | None:
    record, is_dynamic = joint.record, solution is None or isinstance(solution.problem.motion, Dynamics)
    limit_rad, how = rules.MAX_KINEMATIC_RAD, "can be bridged without Euler's equation"
    if not record.has_rate:
        how = "can be bridged without a gyro"
    elif is_dynamic or joint.is_steady_spin or "gyro" not in record.sensors:
        # A steady spin, or an attitude sensor alone, needs only an unambiguous rotation.
        limit_rad, how = rules.MAX_DYNAMIC_RAD, "Euler's equation can bridge"
    if (times := joint.rotation_per_step_rad / limit_rad) <= 1:
        return None
    return (
        f"The body rotates {np.degrees(joint.rotation_per_step_rad):.0f} deg between samples, and "
        f"{np.degrees(limit_rad):.0f} deg is the most that {how}. Log every {record.timeline.step_s / times:.2g} s or "
        f"faster, not every {record.timeline.step_s:.2g} s, or slow the spin to match."
    )


def _undersampled(record: Record) -> str | None:
    if gyro := record.sensors.get("gyro"):
        return rules.undersampled(gyro.readings, "The gyro's readings", typical_step_s(gyro.time_s))
    return None


def _directions(record: Record) -> dict[str, MeasurementSet]:
    return {name: each for name, each in record.sensors.items() if name not in record.observations.gyros}


def _too_little_overlap(record: Record) -> str | None:
    """A gyro's errors show only in the rows of the other sensors that it spans."""
    gyro, others = record.sensors.get("gyro"), list(_directions(record).values())
    if gyro is None or not others:
        return None
    rows = {
        each: int(each.rows_averaged * np.isfinite(hold(gyro.time_s, gyro.time_s, each.time_s)).sum())
        for each in others
    }
    best = max(others, key=rows.__getitem__)
    count = min(rows[best], int(gyro.rows_averaged * len(gyro.time_s)))
    if count == 0:
        return f"The rows of the gyro and of the {shown(best.name)} do not overlap in time. Check both files' clocks."
    step_s = max(typical_step_s(each.time_s) / each.rows_averaged for each in (gyro, best))
    return rules.too_few_rows(count, f"have both the gyro and the {shown(best.name)}", step_s)


def _signal(sensor: MeasurementSet) -> float:
    """The size against which its noise is large or small."""
    if sensor.name == "magnetometer":
        return rms(length(sensor.surroundings.vectors["field_nT"]))
    return rms(length(sensor.readings)) if sensor.name.startswith(("gyro", "wheels")) else 1.0


def _misfits(record: Record, solution: Solution) -> Iterator[str]:
    tuning, values = solution.fit.tuning, solution.estimate.values
    for sensor in solution.problem.sensors:
        name, found = shown(sensor.name), solution.innovations[sensor.name]
        correlated = tuning.levels.get(CORRELATED_NOISES.get(sensor.name, ""), 0.0)
        factor = float(np.hypot(np.max(tuning.noise_factors.get(sensor.name, 1.0)), correlated / rms(sensor.noise)))
        share = np.hypot(solution.noise(sensor.name), correlated) / max(_signal(sensor), 1e-300)
        yield from filter(None, [rules.too_many_outliers(found.gated, name), rules.inconsistent(name, factor, share)])
        scale, angle_rad = (
            np.abs(values[part] - solution.problem.parameters[part].mean).max() if part in values else 0.0
            for part in (f"{sensor.name}.scale", f"{sensor.name}.misalignment")
        )
        if scale > rules.MAX_SCALE_ERROR and sensor.name != "magnetometer":
            yield f"The readings of the {name} fit only with a scale error of {scale:.0%}."
        if angle_rad > rules.MAX_MISALIGNMENT_RAD:
            yield f"The readings of the {name} fit only with a misalignment of {np.degrees(angle_rad):.0f} deg."
    if (gyro := solution.problem.sensor("gyro")) and "gyro.bias" in solution.estimate.trajectory.vectors:
        bias, rate = (rms(solution.estimate.trajectory.vectors[name].std(axis=0)) for name in ("gyro.bias", "rate"))
        if bias > max(rules.MAX_RESIDUAL_SHARE * rms(gyro.readings.std(axis=0)), 30 * rms(gyro.noise), 0.5 * rate):
            yield "The gyro fits only with a bias that changes as much as the rate itself."
    yield from filter(None, [rules.not_white(solution.state_inflation)])
    if magnetometer := solution.problem.sensor("magnetometer"):
        yield from _field_misfit(solution, magnetometer)
    if isinstance(solution.problem.motion, Dynamics):
        if (kicks := len(tuning.jumps.get("rate", ()))) > rules.MAX_RATE_JUMPS:
            yield f"The rate jumps {kicks} times with no logged torque, as it would if the time stamps skipped."
        if (slip_rad := tuning.levels["attitude"] * record.timeline.step_s**0.5) > rules.NEGLIGIBLE_SHARE:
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
    if len(magnetometer.readings) > 1 and not np.ptp(magnetometer.readings, axis=0).any():
        yield "The magnetometer's readings never change, so it is stuck."
    if vectors and expected:
        excess_nT = rms(uniform_filter1d(length(vectors[0]) - length(vectors[1]), 10))
        error_nT = np.hypot(levels["field.error"], levels.get("magnetometer.bias", 0.0))
        if error_nT > 6 * max(expected.level.first, excess_nT) or error_nT > rules.MAX_RESIDUAL_SHARE * _signal(
            magnetometer
        ):
            yield f"The field's direction is off by {error_nT:,.0f} nT, and its magnitude by only {excess_nT:,.0f} nT."


def _direction_rotation_rad(record: Record) -> float:
    rotations = [0.0]
    for sensor in record.sensors.values():
        vectors = sensor.surroundings.vectors
        reference = unit(vectors.get("field_nT", vectors.get("sunlight", vectors.get("position_m", np.zeros((1, 3))))))
        rotations.append(float(length(np.diff(reference, axis=0)).sum()))
    return max(rotations)


def _unobservable(joint: Joint, solution: Solution, is_solved: Mask) -> str | None:
    record, timeline = joint.record, joint.record.timeline
    nodes = np.repeat(is_solved, [arc.stop - arc.start for arc in timeline.arcs])
    covariance = solution.motion_at(timeline.time_s[nodes] if nodes.any() else timeline.time_s).attitude_covariance
    sigma_rad = np.sqrt(np.abs(np.einsum("nii->n", covariance)))
    if not (typical_rad := np.quantile(sigma_rad, 0.8)) <= rules.MAX_SIGMA_SHARE:
        axis = np.linalg.eigh(np.nan_to_num(covariance[np.argmax(sigma_rad)]))[1][:, -1]
        return (
            f"The attitude is uncertain by {np.degrees(typical_rad):.0f} deg or more over a fifth of the span, at "
            f"worst about body axis {show_axis(axis)}. {_lacking(record)}"
        )
    if nodes.mean() < rules.MIN_SOLVED_SHARE:
        cause = (
            "two different attitudes fit alike"
            if joint.is_ambiguous.any()
            else "one direction turns too little to rule out a false attitude"
        )
        return f"The solution is ambiguous over {1 - nodes.mean():.0%} of the span: {cause}. {_lacking(record)}"
    return None if solution.converged else f"The fit did not converge. {_lacking(record)} {CHECK_SENSORS}"


def _lacking(record: Record) -> str:
    """What would make the attitude observable: rows of a direction, longer arcs, or a better sensor."""
    timeline, directions = record.timeline, _directions(record)
    is_seen = np.any([np.isfinite(hold(s.time_s, s.time_s, timeline.time_s)) for s in directions.values()], axis=0)
    names = " and ".join(f"the {shown(name)}" for name in directions)
    if is_seen.mean() < 0.8:
        return f"Rows of {names} cover only {is_seen.mean():.0%} of the span. Keep to that part, or add the rest."
    if "attitude_sensor" in directions:
        return "The attitude sensor covers the span, so more rows will not help. Check its noise and offset_sigma_rad."
    # The arc in which the middle node lies, with the arcs in order of length.
    arcs = sorted(timeline.arcs, key=lambda arc: arc.stop - arc.start)
    arc = arcs[np.searchsorted(np.cumsum([arc.stop - arc.start for arc in arcs]), len(timeline.time_s) / 2)]
    span_s, turned_rad = float(np.ptp(timeline.time_s[arc])), _direction_rotation_rad(record.within(arc))
    where = f"these {duration(span_s)}" if len(arcs) == 1 else f"a typical {duration(span_s)} between gaps"
    found = f"In {where} the reference direction turns by {np.degrees(turned_rad):.0f} deg"
    if turned_rad >= rules.MIN_FIELD_ROTATION_RAD:
        return f"{found}, which is enough. The limit is the sensors' noise or their sampling. {ADD_DIRECTION}"
    found += ", and a rotation about it is observable only as it turns."
    if (needed_s := span_s * rules.MIN_FIELD_ROTATION_RAD / max(turned_rad, 1e-9)) > 86400:
        return f"{found} {ADD_DIRECTION}"
    return f"{found} Give about {duration(needed_s)} without a long gap, or add a second direction."


def _small_jump_s(solution: Solution) -> list[float]:
    """The time of a step in the attitude sensor that the screen passed, if the attitude's sigma does not cover it."""
    sensor, step = solution.problem.sensor("attitude_sensor"), likeliest_step(solution.fit, "attitude_sensor")
    if sensor and not step and solution.innovations["gyro"].gated.any():
        step = step_behind_outliers(solution.fit, sensor.name, "gyro")
    if not (sensor and step):
        return []
    sigma_rad = np.sqrt(np.einsum("nii->i", solution.motion_at(np.array([step.time_s])).attitude_covariance))
    return [step.time_s] if np.any(np.abs(step.size @ np.asarray(sensor.axes)) > MAX_SIGMAS * sigma_rad) else []


def _lost_sensors(record: Record, solution: Solution) -> Iterator[str]:
    if "gyro" in record.sensors and (jumps_s := [*record.lasting_jumps_s] or _small_jump_s(solution)):
        yield (
            f"The attitude sensor jumps {jumps_s[0] - record.timeline.time_s[0]:,.0f} s after the first row, where the "
            "gyro shows no rotation, and stays there, so one side of the jump is wrong. End the span before it, or "
            "exclude the false lock by a flag."
        )
    for name in _directions(record) if "attitude_sensor" not in record.sensors else ():
        gated = solution.innovations[name].gated
        if (
            len(gated) > rules.MIN_ROWS
            and uniform_filter1d(1.0 * gated, rules.MIN_ROWS).max() > 0.95
            and (not record.has_rate or gated[-rules.MIN_ROWS :].mean() > 0.95)
        ):
            yield (
                f"The {shown(name)} stopped fitting for a while, so either it or the attitude is lost there. Check for "
                "a saturated gyro or running torquers, and flag that time."
            )
