"""The rows of each sensor of a direction with its model, its noise, and what is believed of it beforehand."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, as_floats, length, rms, unit
from analysis.estimation.observations import FineSunSamples, MagnetometerSamples
from analysis.estimation.problem import MeasurementSet
from analysis.estimation.record import Record, Rows, as_logged, measurements_of, sensor_axes
from analysis.models.field_error import FIELD_ERROR_TIME_S, field_error_time_s
from analysis.models.fine_sun_sensor import FineSunSensor
from analysis.models.horizon_sensor import HorizonSensor, roll_and_pitch_rad
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import Drift, NoiseLevel
from analysis.models.sun_sensor import UNSTATED_SUN_NOISE, SunSensors
from analysis.models.triad import calibrated
from analysis.samples import HorizonSamples, SunSamples

MISALIGNMENT_SIGMA_RAD = np.radians(3)
ORBIT_DRIFT_FIELD_TIMES = 3.0
"""An error that follows the orbit, as a bias does with its temperature, outlasts the field's error this many times."""
LEFT_BIAS_SHARE = 0.01
"""Of the field: the bias that may be left in a magnetometer which is said to be calibrated."""
MAX_PITCH_RAD = np.radians(87)
"""Nearer to its pole, a direction's roll is not linear in the noise."""


def direction_measurements(record: Record, rows: Mapping[str, Rows]) -> Iterator[MeasurementSet]:
    given = record.observations
    if given.magnetometer and (each := rows.get("magnetometer")):
        yield _magnetometer(record, given.magnetometer, each, is_alone=len(rows) == 1)
    if given.sun and (each := rows.get("sun_sensors")):
        yield _sun(given.sun, each)
    if given.horizon and (each := rows.get("horizon_sensor")):
        yield _horizon(given.horizon, each)
    yield from (_fine_sun(record, name, each, rows[name]) for name, each in given.fine_sun.items() if name in rows)


def _magnetometer(record: Record, samples: MagnetometerSamples, rows: Rows, *, is_alone: bool) -> MeasurementSet:
    """A calibration is only a start: the same rows gave it, so its prior is wide."""
    reference_nT, gain = length(rows.surroundings.vectors["field_nT"]), np.median(np.linalg.svd(samples.matrix)[1])
    size_nT, is_free = rms(reference_nT) / gain, not samples.is_calibrated

    def excess_nT(logged: Rows) -> Floats:
        """No rotation changes the magnitude, so that shows the noise however fast the body turns."""
        field_nT = length(calibrated(logged.values, samples.matrix, samples.bias_nT))
        return np.tile((field_nT - length(logged.surroundings.vectors["field_nT"]))[:, None] / gain, 3)

    noise = rows.noise(samples.noise_nT or None, excess_nT, size_nT)
    lasting_s = ORBIT_DRIFT_FIELD_TIMES * max(record.observations.reference_field.time_constant_s, FIELD_ERROR_TIME_S)
    drift = Drift(NoiseLevel(noise.min() / 10, maximum=size_nT / 10, optional=True), lasting_s)
    body = record.observations.body
    # Alone, its rotation and the inertia's look alike, so then its axes are the body's.
    has_misalignment = not samples.is_aligned and not (
        is_alone and body and body.stated and body.stated.inertia_relative_sigma
    )
    model = Magnetometer(
        record.observations.reference_field,
        bias_nT=samples.bias_nT,
        matrix=samples.matrix,
        bias_sigma_nT=size_nT * (1.0 if is_free else LEFT_BIAS_SHARE),
        is_bias_optional=not is_free,
        scale_sigma=0.3 * gain * is_free,
        misalignment_sigma_rad=MISALIGNMENT_SIGMA_RAD * has_misalignment,
        bias_drift=drift if is_free else None,
        regressors=rows.surroundings.logged,
        size_nT=size_nT,
        nonlinearity_sigma=samples.nonlinearity_sigma,
        torquers=samples.torquers,
        min_coupling_nT=rms(noise * np.sqrt(rows.weight)[:, None]),
    )
    return measurements_of(model, rows, noise)


def _sun(samples: SunSamples, rows: Rows) -> MeasurementSet:
    is_unstated = samples.noise is None and not samples.relative_noise
    model = SunSensors(
        as_floats(samples.normals, "normals", (-1, 3)),
        half_angle_rad=samples.half_angle_rad,
        relative_noise=UNSTATED_SUN_NOISE if is_unstated else samples.relative_noise,
    )
    stated = UNSTATED_SUN_NOISE * is_unstated if samples.noise is None else samples.noise
    return measurements_of(model, rows, rows.noise(stated, as_logged, 10.0))


def _horizon(samples: HorizonSamples, rows: Rows) -> MeasurementSet:
    sigma_rad = samples.offset_sigma_rad
    lasting_s = ORBIT_DRIFT_FIELD_TIMES * field_error_time_s(rows.time_s, rows.surroundings.vectors["position_m"])
    drift = Drift(NoiseLevel(sigma_rad / 3, maximum=10 * sigma_rad, optional=True), lasting_s)
    model = HorizonSensor(sensor_axes(samples.sensor_to_body).T, offset_sigma_rad=sigma_rad, drift=drift)
    return measurements_of(model, rows, rows.noise(samples.noise_rad, as_logged, 10.0))


def _fine_sun(record: Record, name: str, samples: FineSunSamples, rows: Rows) -> MeasurementSet:
    """Its vectors become two angles, in axes whose pole is the direction from which the Sun stays farthest."""
    seen = unit(rows.values)
    axes = np.linalg.eigh(seen.T @ seen)[1]
    axes *= np.linalg.det(axes)
    noise_rad = rows.noise(samples.noise_rad, lambda logged: unit(logged.values), 10.0)
    # A unit vector's noise lies on two of its three axes.
    sigma_rad = rms(noise_rad) * (1.5**0.5 if samples.noise_rad is None else 1.0)
    # Its slow error follows the Sun's place in its view, and the Earth's light.
    drift = Drift(NoiseLevel(sigma_rad / 3, maximum=0.03, optional=True), record.pointing_time_s)
    model = FineSunSensor(name, axes, misalignment_sigma_rad=samples.misalignment_sigma_rad, drift=drift)
    angles_rad = roll_and_pitch_rad(seen @ axes)
    noise = sigma_rad / np.column_stack([np.cos(angles_rad[:, 1]), np.ones(len(seen))])
    found = measurements_of(model, rows._replace(values=angles_rad), noise)
    # Between slow rows, what looked like its noise may have been the motion.
    found = replace(found, min_noise_factor=0.01) if samples.noise_rad is None else found
    return found.take(np.abs(angles_rad[:, 1]) < MAX_PITCH_RAD)
