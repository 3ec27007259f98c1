"""Faults that show in one channel: a stuck axis, mixed sensors, a spin too fast to follow, undeclared torquers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from analysis import consistency
from analysis.arrays import Floats, length
from analysis.filtering.damage import wraps_at
from analysis.verdict_rules import MAX_DYNAMIC_RAD, MIN_ROWS, NEGLIGIBLE_SHARE
from pipelines.checks.interleaving import interleaved_sensors
from pipelines.checks.sampling import SampledSensors, Signal
from pipelines.core.findings import CheckResult
from pipelines.mission.sensors import Gyro, Magnetometer

MAX_ROWS = 3000
BURST_NT, BURST_SIGMAS = 4000.0, 12.0
"""A torquer moves the field by more than any storm does, and far more than the noise."""


def sensor_faults(readings: SampledSensors) -> Iterator[CheckResult]:
    mission, telemetry = readings.measurements.mission, readings.measurements.telemetry
    sensors: list[tuple[str, Magnetometer | Gyro | None, str]] = [("gyro", mission.gyro, "rad/s")]
    for name, section, unit in [*sensors, *(("magnetometer", sensor, "nT") for sensor in mission.magnetometer)]:
        key = f"{name}.columns"
        if section and (
            logged := readings.attempt(
                partial(telemetry.channel, key, section.columns, section.unit, unit, section.select)
            )
        ):
            yield from _stuck(key, section.columns, logged.values)
            yield from _wrapped(key, section.columns, logged.values)
    yield from interleaved_sensors(readings)
    if gyro := readings.gyro:
        others = [("magnetometer", signal) for _, signal in readings.magnetometers]
        for name, signal in [*others, ("attitude_sensor", readings.tracker), ("gyro", gyro)]:
            if signal and (rotation_rad := np.median(length(gyro.values)) * signal.step_s) > MAX_DYNAMIC_RAD:
                angle, sensor_name = f"{np.degrees(rotation_rad):.0f} deg", name.replace("_", " ")
                turns = f"By the gyro, the body rotates {angle} between two rows of the {sensor_name}."
                remedy = f"log it every {signal.step_s * MAX_DYNAMIC_RAD / rotation_rad:.2g} s or faster"
                yield CheckResult(f"{name}.time", "doubtful", f"{turns} That is too fast to follow: {remedy}.")
    if mission.torquers is None and mission.has_reference_field:
        for sensor, field in readings.magnetometers[:1]:
            yield from readings.attempt(partial(list, _bursts(readings, sensor, field))) or ()


def _stuck(key: str, columns: tuple[str, ...], values: Floats) -> Iterator[CheckResult]:
    """Find a stuck axis. A wholly stuck sensor is left to the analyses."""
    moves = np.diff(values, axis=0) != 0
    changing_share = moves.mean(axis=0) if len(moves) > MIN_ROWS else np.ones(3)
    if changing_share.max() > 0.5 and changing_share.min() == 0:
        dead, alive = columns[int(changing_share.argmin())], columns[int(changing_share.argmax())]
        yield CheckResult(key, "wrong", f"{dead} never changes, while {alive} does: it is stuck, or the wrong column.")


def _wrapped(key: str, columns: tuple[str, ...], values: Floats) -> Iterator[CheckResult]:
    """Find counts that lost their sign and were then scaled, which the screen cannot undo."""
    for name, column in zip(columns, values.T, strict=True):
        if (
            len(column) > MIN_ROWS
            and 0 <= column.min() < 0.1 * column.max()
            and wraps_at(column * (1e3 / column.max()), 1e3)
        ):
            evidence = (
                f"{name} is never negative, and leaps between zero and its largest value, as signed counts do that "
                "were read as unsigned and then scaled. Export them as signed, or as whole counts with their unit."
            )
            yield CheckResult(key, "wrong", evidence)
            return


def _bursts(readings: SampledSensors, sensor: Magnetometer, field: Signal) -> Iterator[CheckResult]:
    """Look for bursts in the field that last longer than a spike.

    Undeclared torquers would bias the residual dipole.
    """
    rows = slice(None, None, len(field.time_s) // MAX_ROWS + 1)
    magnitude_nT = length(
        readings.measurements.reference_field(readings.channel_at(field.time_s[rows]), is_sample=True).at(0.0)
    )
    left = consistency.magnitude_residual(field.values[rows], magnitude_nT, is_calibrated=sensor.calibrated)
    if left is None:
        return
    off_nT = np.nan_to_num(np.abs(left) / (2 * magnitude_nT))
    is_burst = off_nT > max(BURST_NT, BURST_SIGMAS * np.median(off_nT))
    is_burst = median_filter(is_burst, 3) if rows.step == 1 else is_burst
    if is_burst.mean() > NEGLIGIBLE_SHARE and np.sum(np.diff(1 * is_burst) == 1) >= 3:
        evidence = (
            f"In {is_burst.mean():.0%} of the rows the field leaps by some {np.median(off_nT[is_burst]):,.0f} nT, as "
            "when torquers run, and none are declared. Give their commands under [torquers], and their flag as "
            "exclude_when under [magnetometer]."
        )
        yield CheckResult(
            "torquers", "wrong" if readings.measurements.mission.body.inertia_kg_m2 else "doubtful", evidence
        )
