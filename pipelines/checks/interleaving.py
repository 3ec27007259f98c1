"""Rows that alternate between sensors, which a fit would take for one sensor midway between them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from analysis.arrays import Floats, Mask, length, rms
from analysis.consistency import ellipsoid_misfit
from analysis.filtering.damage import roughness
from analysis.verdict_rules import DECISIVE_RATIO, MIN_ROWS
from pipelines.checks.sampling import SampledSensors, Signal
from pipelines.core.findings import CheckResult
from pipelines.mission.sensors import Magnetometer
from pipelines.telemetry.channel import Channel

MAX_ROWS = 20_000
MAX_SENSORS = 4
SMOOTHER_APART = 2.0
"""One sensor's rows get no smoother when they are split. Two that differ by 1.4 sigma get twice as smooth."""
SMOOTHER_WITHOUT_PATTERN = 3.0
"""White noise alone gets 1.6 times as smooth."""
MIN_SWITCHING_SHARE = 0.02
"""A state that changes at fewer rows than this shows as a slow misfit, for which the error bars are inflated."""
MAX_FIELD_SHARE = 0.3
"""A field that alternates by more of its spread than this may be that of a spin too fast for the sampling."""


def interleaved_sensors(readings: SampledSensors) -> Iterator[CheckResult]:
    if readings.gyro:
        yield from _interleaved(readings, "gyro", readings.gyro, lambda _: [])
    for sensor, field in readings.magnetometers:
        yield from _interleaved(readings, "magnetometer", field, partial(_declared_causes, readings, sensor))


def _declared_causes(readings: SampledSensors, sensor: Magnetometer, rows: Channel) -> list[Floats]:
    """The regressors and torquer commands, which may move the readings from row to row."""
    measurements = readings.measurements
    regressors = readings.attempt(
        lambda: measurements.regressors.at("magnetometer.regressors", sensor.regressors, rows)
    )
    commands = readings.attempt(lambda: list(np.abs(measurements.actuators.rod_commands_A_m2(rows)).T))
    return [np.nan_to_num(each) for each in (*(r.values for r in (regressors or {}).values()), *(commands or ()))]


def _fit_better_apart(readings: SampledSensors, rows: Channel, values: Floats, groups: list[Mask]) -> bool:
    """Whether each group of rows follows the field's magnitude far better with a calibration of its own."""
    if not readings.measurements.mission.has_reference_field:
        return False
    reference_nT = readings.attempt(lambda: length(readings.measurements.reference_field(rows, is_sample=True).at(0.0)))
    if reference_nT is None:
        return False

    def misfit(group: Mask) -> float:
        return ellipsoid_misfit(values[group], reference_nT[group])

    return all(DECISIVE_RATIO * misfit(group) < misfit(np.ones(len(values), bool)) for group in groups)


def _interleaved(
    readings: SampledSensors, name: str, signal: Signal, causes_at: Callable[[Channel], list[Floats]]
) -> Iterator[CheckResult]:
    values, rows = signal.values[:MAX_ROWS], readings.channel_at(signal.time_s[:MAX_ROWS])
    # A reading that is logged faster than it is updated is a staircase, which has such a pattern too.
    if len(values) < 2 * MIN_ROWS or np.mean(~np.diff(values, axis=0).any(axis=1)) > 0.3:
        return
    whole = roughness(values)
    # A fourth difference makes eight times the distance between two sensors.
    if name == "magnetometer" and whole / 8 > MAX_FIELD_SHARE * rms(length(values - values.mean(axis=0))):
        return
    period = next((k for k in (2, 3) if SMOOTHER_WITHOUT_PATTERN * roughness(values, k) < whole), None)

    def tells_apart(labels: Floats) -> bool:
        if not 1 < len(levels := np.unique(labels)) <= MAX_SENSORS:
            return False
        if period and np.mean(labels[period:] == labels[:-period]) > 0.9 and np.mean(np.diff(labels) != 0) > 0.5:
            return True
        if len(groups := [group for level in levels if (group := labels == level).sum() >= MIN_ROWS]) < 2:
            return False
        if SMOOTHER_APART * max(roughness(values[group]) for group in groups) < whole:
            return True
        # Rows that are picked unevenly are rough with the motion, but a field's magnitude does not see the motion.
        is_mixed = name == "magnetometer" and np.mean(np.diff(labels) != 0) > MIN_SWITCHING_SHARE
        return bool(is_mixed and _fit_better_apart(readings, rows, values, groups))

    selector = next((pair for pair in readings.measurements.telemetry.beside(rows) if tells_apart(pair[1])), None)
    if not (selector or period) or any(tells_apart(np.sign(each - each.mean())) for each in causes_at(rows)):
        return
    if selector:
        column, levels = selector[0], np.unique(selector[1])
        evidence = (
            f"The rows alternate between {len(levels)} sensors or states, which column {column} tells apart. Choose "
            f'one with select = {{ column = "{column}", value = {levels[0]:g} }} under [{name}]. '
            "If it is a load that switches, list it as a regressor."
        )
    else:
        evidence = (
            f"The rows alternate between {period} levels, as those of {period} sensors in one table do. Export each "
            f"sensor by itself, or name the column that tells them apart as select under [{name}]."
        )
    yield CheckResult(f"{name}.columns", "wrong", evidence)
