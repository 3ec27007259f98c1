"""Kinematic comparisons among the gyro, the attitude sensor, the field's rotation in the body, and the wheels."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from analysis import consistency
from analysis.arrays import Floats, length, unit
from analysis.rotations import as_matrices, split_polar
from analysis.verdict_rules import MIN_ATTITUDE_MISFIT
from pipelines.checks.alternatives import (
    RATE_UNITS,
    line,
    mounting_line,
    other_axes,
    other_clocks,
    other_mounting,
    other_units,
)
from pipelines.checks.comparison import Alternative, Comparison
from pipelines.checks.sampling import SampledSensors, Signal, rotations_between, spans_s
from pipelines.core import units
from pipelines.mission.dynamics import Wheels
from pipelines.mission.sensors import AttitudeSensor, Gyro, Magnetometer

MAX_SPAN_S = 10.0
NODES = 9


def kinematic_comparisons(readings: SampledSensors) -> Iterator[Comparison]:
    mission, gyro, tracker = readings.measurements.mission, readings.gyro, readings.tracker
    sensor = mission.measuring_attitude_sensor
    if mission.gyro and gyro and sensor and tracker:
        yield _gyro_and_tracker(readings, mission.gyro, gyro, sensor, tracker)
    if mission.gyro and gyro:
        yield from (_gyro_and_field(mission.gyro, gyro, *each) for each in readings.magnetometers)
    if (wheels := mission.wheels) and (moving := gyro or tracker):
        read = partial(readings.measurements.telemetry.channel, "wheels.columns", wheels.columns, wheels.unit, "rad/s")
        if (logged := readings.attempt(partial(read, wheels.select))) and (speeds := Signal.of(logged)):
            yield _wheels_and_body(readings, wheels, speeds, moving)


def rotation_per_sample_rad(signal: Signal, is_attitude: bool) -> float:
    """The rotation between samples below which 80 % of them lie."""
    rows = np.searchsorted(signal.time_s, signal.some_times_s()).clip(1)
    first, second = signal.values[rows - 1], signal.values[rows]
    if is_attitude:
        return float(np.quantile(length(rotations_between(as_matrices(first), as_matrices(second))), 0.8))
    return float(np.quantile(length(second - first), 0.8) / (np.std(signal.values, axis=0).max() * 2**0.5 + 1e-300))


def _other_gyro_units(section: Gyro, score: Callable[[float], float]) -> Iterator[Alternative]:
    if section.kind != "increment":
        return other_units("gyro", section.unit, RATE_UNITS, score)
    stated = f"{units.factor(section.unit, 'rad/s') * (section.interval_s or 1.0)!r} rad"
    return other_units("gyro", stated, ("rad", "deg", "mrad", "0.001 deg"), score)


def _mean_over(signal: Signal, start_s: Floats, end_s: Floats, shift_s: float = 0.0) -> Floats:
    samples = signal.at(np.linspace(start_s, end_s, NODES, axis=1) - shift_s)
    return np.asarray(np.trapezoid(samples, axis=1) / (NODES - 1))


def _rates_at(readings: SampledSensors, moving: Signal, time_s: Floats) -> tuple[Floats, list[tuple[str, str, Floats]]]:
    """The body rate from the gyro, or else from the attitude sensor.

    The latter's is also given under each other quaternion convention.
    """
    sensor = readings.measurements.mission.measuring_attitude_sensor
    if moving is readings.gyro or sensor is None:
        return moving.at(time_s), []
    (rising_s, where), half_s = np.unique(time_s, return_inverse=True), max(moving.step_s, 1.0)
    before, after = (readings.attitudes(sensor, moving, rising_s + shift_s) for shift_s in (-half_s, half_s))

    def rates(first: Floats, second: Floats) -> Floats:
        return np.asarray(rotations_between(first, second)[where] / (2 * half_s))

    declared, pairs = rates(before.declared, after.declared), zip(before.others, after.others, strict=True)
    others = [
        (key, suggestion, rates(a, b)) for (key, suggestion, a), (_, _, b) in pairs if key != "attitude_sensor.frame"
    ]
    if sensor.mounting:
        undone = declared @ sensor.sensor_to_body
        for to_body in (sensor.sensor_to_body.T, np.eye(3)):
            others.append(("attitude_sensor.mounting", mounting_line("attitude_sensor", to_body), undone @ to_body.T))
    return declared, others


def _gyro_and_tracker(
    readings: SampledSensors, section: Gyro, gyro: Signal, sensor: AttitudeSensor, tracker: Signal
) -> Comparison:
    start_s, end_s = spans_s(tracker, MAX_SPAN_S, rotation_per_sample_rad(tracker, True) / tracker.step_s)
    starts, ends = (readings.attitudes(sensor, tracker, time_s) for time_s in (start_s, end_s))

    def rate_of(first: Floats, second: Floats) -> Floats:
        return rotations_between(first, second) / (end_s - start_s)[:, None]

    ours, theirs = _mean_over(gyro, start_s, end_s), rate_of(starts.declared, ends.declared)

    def misfit_with(matrix: Floats) -> float:
        return consistency.rate_mismatch(ours @ matrix.T, theirs)

    best_rotation = split_polar(consistency.affine_fit_mismatch(theirs, ours)[1] + 1e-9 * np.eye(3))[0]
    alternatives = [
        *other_axes("gyro", section, section.columns, misfit_with),
        *other_mounting("gyro", section, best_rotation, misfit_with),
        *other_mounting("attitude_sensor", sensor, best_rotation.T, lambda matrix: misfit_with(matrix.T)),
        *_other_gyro_units(section, lambda times: misfit_with(times * np.eye(3))),
        *(
            Alternative(key, suggestion, consistency.rate_mismatch(ours, rate_of(first, second)))
            for (key, suggestion, first), (_, _, second) in zip(starts.others, ends.others, strict=True)
            if key != "attitude_sensor.frame"  # a frame that turns slowly is much like a bias
        ),
        *other_clocks(
            "gyro",
            "attitude_sensor",
            lambda s: consistency.rate_mismatch(_mean_over(gyro, start_s, end_s, s), theirs),
            min(gyro.step_s, tracker.step_s) / 4,
        ),
    ]
    return Comparison(
        "The gyro and the attitude sensor's rate", misfit_with(np.eye(3)), alternatives, negligible=MIN_ATTITUDE_MISFIT
    )


def _gyro_and_field(section: Gyro, gyro: Signal, sensor: Magnetometer, field: Signal) -> Comparison:
    start_s, end_s = spans_s(field, MAX_SPAN_S, rotation_per_sample_rad(field, False) / field.step_s)
    step_s, before, after = end_s - start_s, field.at(start_s), field.at(end_s)

    def misfit(on_gyro: Floats, on_field: Floats, rate_rad_s: Floats) -> float:
        rotation_rad = rate_rad_s @ on_gyro.T * step_s[:, None]
        chord = 2 * np.tan(np.minimum(length(rotation_rad), 3.0) / 2)[:, None] * unit(rotation_rad)
        return consistency.vector_rotation_mismatch(chord, step_s, before @ on_field.T, after @ on_field.T)

    rate_rad_s, same = _mean_over(gyro, start_s, end_s), np.eye(3)
    known: dict[bytes, float] = {}

    def with_gyro(matrix: Floats) -> float:
        key = (matrix.round(6) + 0.0).tobytes()
        if key not in known:
            known[key] = misfit(matrix, same, rate_rad_s)
        return known[key]

    alternatives = [
        *other_axes("gyro", section, section.columns, with_gyro),
        # A rate is an axial vector, and a field that is wholly reversed turns just the same.
        *(
            each
            for each in other_axes(
                "magnetometer",
                sensor,
                sensor.columns,
                lambda m: np.nan if np.allclose(m, -same) else with_gyro(np.linalg.det(m) * m.T),
            )
        ),
        *_other_gyro_units(section, lambda times: with_gyro(times * same)),
        *other_clocks(
            "gyro",
            "magnetometer",
            lambda s: misfit(same, same, _mean_over(gyro, start_s, end_s, s)),
            max(gyro.step_s, field.step_s),
        ),
    ]
    alternatives = [each for each in alternatives if not np.isnan(each.misfit)]
    return Comparison("The gyro and the field's rotation in the body", with_gyro(same), alternatives)


def _wheels_and_body(readings: SampledSensors, section: Wheels, speeds: Signal, moving: Signal) -> Comparison:
    mission, source = readings.measurements.mission, "gyro" if moving is readings.gyro else "attitude_sensor"
    if source == "gyro":
        fast_rad_s = float(np.quantile(length(moving.values), 0.9))
    else:
        fast_rad_s = rotation_per_sample_rad(moving, True) / moving.step_s
    start_s, end_s = spans_s(speeds, max(MAX_SPAN_S, 4 * moving.step_s), fast_rad_s / 4)
    nodes_s, axes = np.linspace(start_s, end_s, NODES, axis=1), section.axes_in_body
    (rates, other_rates), logged = _rates_at(readings, moving, nodes_s), speeds.at(nodes_s)
    each = np.array(section.inertia_kg_m2 or 1.0)
    inertia = np.array(mission.body.inertia_kg_m2) if mission.body.inertia_kg_m2 and section.inertia_kg_m2 else None

    def misfit(speeds_rad_s: Floats, rates_rad_s: Floats = rates) -> float:
        return consistency.momentum_mismatch(rates_rad_s, speeds_rad_s * each @ axes, end_s - start_s, inertia)

    count, stated = len(axes), np.array(section.axes)
    alternatives = [Alternative(key, suggestion, misfit(logged, other)) for key, suggestion, other in other_rates]
    for signs in [-np.ones(count), *(1 - 2 * np.eye(count))][: count + 1 if count <= 8 else 1]:
        suggestion = [
            [int(x) if x.is_integer() else x for x in axis] for axis in (stated * signs[:, None] + 0.0).tolist()
        ]
        alternatives.append(Alternative("wheels.axes", line("wheels", "axes", suggestion), misfit(logged * signs)))
    for first, second in combinations(range(count), 2) if count <= 8 else ():
        order = np.arange(count)
        order[[first, second]] = second, first
        said_columns = line("wheels", "columns", [section.columns[k] for k in order])
        alternatives.append(Alternative("wheels.axes", said_columns, misfit(logged[:, :, order])))
    if inertia is not None:
        alternatives += other_units("wheels", section.unit, RATE_UNITS, lambda times: misfit(times * logged))
    if mission.gyro and source == "gyro":
        alternatives += other_axes("gyro", mission.gyro, mission.gyro.columns, lambda m: misfit(logged, rates @ m.T))
        if inertia is not None:
            alternatives += _other_gyro_units(mission.gyro, lambda times: misfit(logged, times * rates))
    alternatives += other_clocks(
        "wheels", source, lambda s: misfit(speeds.at(nodes_s - s)), 2 * max(speeds.step_s, moving.step_s)
    )
    return Comparison("The wheels' momentum and the body's", misfit(logged), alternatives)
