"""Each sensor's rows with its model, its noise, and what is believed of its parameters beforehand."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, as_floats, length, rms
from analysis.estimation.observations import MagnetometerSamples
from analysis.estimation.problem import MeasurementSet
from analysis.estimation.record import Record, Rows, as_logged
from analysis.models.attitude_sensor import AttitudeSensor
from analysis.models.base import SensorModel
from analysis.models.field_error import FIELD_ERROR_TIME_S, field_error_time_s
from analysis.models.gyro import Gyro
from analysis.models.horizon_sensor import HorizonSensor
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import Drift, NoiseLevel, parameter
from analysis.models.sun_sensor import UNSTATED_SUN_NOISE, SunSensors
from analysis.models.triad import calibrated
from analysis.rotations import as_matrices, rotation_vectors
from analysis.samples import HorizonSamples, SunSamples
from analysis.sampling import typical_step_s

MEMS_BIAS_SIGMA_RAD_S, MEMS_SCALE_SIGMA = 0.02, 0.02
UNCHECKED_BIAS_SIGMA_RAD_S, UNCHECKED_SCALE_SIGMA = 0.002, 0.01
"""With no other sensor to check it, a gyro is taken to have what a calibration on the ground would leave."""
MISALIGNMENT_SIGMA_RAD = np.radians(3)
CORRELATED_NOISES = {"gyro": "gyro.filtered_noise", "attitude_sensor": "attitude_sensor.offset"}
"""By sensor, the parameter whose drift is its correlated noise."""
JITTER = "stamps.jitter"
FILTER_STEPS = 4
MAX_BIAS_RAD_PER_STEP, MAX_BIAS_NOISES = 0.05, 40.0
"""A gyro's bias is part of what it reads, and is small enough for the sampling that was chosen for it."""
ORBIT_DRIFT_FIELD_TIMES = 3.0
"""An error that follows the orbit, as a bias does with its temperature, outlasts the field's error this many times."""
LEFT_BIAS_SHARE = 0.01
"""Of the field: the bias that may be left in a magnetometer which is said to be calibrated."""


def sensor_measurements(record: Record, rows: Mapping[str, Rows]) -> dict[str, MeasurementSet]:
    given, found = record.observations, []
    if given.gyro and "gyro" in rows:
        found.append(_gyro(record, rows))
    if given.attitude and (each := rows.get("attitude_sensor")):
        attitude, tracker_axes = as_matrices(each.values), _axes(given.attitude.sensor_to_body)
        noise = each.noise(
            given.attitude.noise_rad, lambda r: integrated_angles_rad(as_matrices(r.values)) @ tracker_axes.T, 0.1
        )
        # Its slow error depends on where it points, and so lasts as long as the body takes to rotate a fair way.
        lasting_s = np.clip(1 / record.rate_scale_rad_s, 5 * record.timeline.step_s, record.timeline.duration_s / 20)
        slow_error = Drift(NoiseLevel(noise.min(), maximum=0.03, optional=True), lasting_s)
        model = AttitudeSensor(offset_sigma_rad=given.attitude.offset_sigma_rad, drift=slow_error)
        found.append(measurements_of(model, each._replace(values=attitude), noise, tracker_axes))
    if given.magnetometer and (each := rows.get("magnetometer")):
        found.append(_magnetometer(record, given.magnetometer, each, is_alone=len(rows) == 1))
    if given.sun and (each := rows.get("sun_sensors")):
        found.append(_sun(given.sun, each))
    if given.horizon and (each := rows.get("horizon_sensor")):
        found.append(_horizon(given.horizon, each))
    if given.stamp_jitter_s and not record.window_s:
        found = [_with_jitter(each, found[0], given.stamp_jitter_s) for each in found]
    return {each.name: with_delay(each) if k else each for k, each in enumerate(found)}


def _with_jitter(sensor: MeasurementSet, main: MeasurementSet, sigma_s: float) -> MeasurementSet:
    if np.isin(sensor.time_s, main.time_s).mean() < 0.5:
        return sensor
    white = Drift(NoiseLevel(sigma_s, sigma_s / 3, 3 * sigma_s), 1e-3 * typical_step_s(main.time_s))
    return replace(sensor, jitter=parameter(JITTER, "s", 0.0, 0.0, drift=white))


def with_delay(sensor: MeasurementSet) -> MeasurementSet:
    """Sensors on one computer are read within about a sample of each other."""
    sigma_s = typical_step_s(sensor.time_s) / 4
    return replace(sensor, delay=parameter(f"delay.{sensor.name}", "s", 0.0, sigma_s))


def measurements_of(model: SensorModel, rows: Rows, noise: Floats, axes: Floats | None = None) -> MeasurementSet:
    return MeasurementSet(
        model=model,
        time_s=rows.time_s,
        readings=rows.values,
        surroundings=rows.surroundings,
        noise=noise,
        axes=axes,
        rows_averaged=float(np.median(rows.weight)),
    )


def integrated_angles_rad(attitude: Floats) -> Floats:
    """The integral of the body rate, as far as these attitudes show it."""
    return np.cumsum(np.vstack([np.zeros(3), rotation_vectors(attitude[:-1], attitude[1:])]), axis=0)


def _axes(sensor_to_body: ArrayLike | None) -> Floats:
    return np.eye(3) if sensor_to_body is None else as_floats(sensor_to_body, "sensor_to_body", (3, 3)).T


def _gyro(record: Record, rows: Mapping[str, Rows]) -> MeasurementSet:
    samples, prior, each = record.observations.gyro, record.observations.gyro_prior, rows["gyro"]
    assert samples is not None
    axes, timeline = _axes(samples.sensor_to_body), record.timeline
    noise = each.noise(samples.noise_rad_s, lambda logged: logged.values @ axes.T, record.rate_scale_rad_s)
    if (walk := samples.bias_walk_rad_s_per_sqrt_s) is not None:
        drift = Drift(NoiseLevel.fixed(walk))
    else:
        just_seen = noise.min() * timeline.step_s**0.5 / timeline.duration_s
        drift = Drift(NoiseLevel(10 * just_seen * (len(rows) > 1), maximum=1e4 * just_seen, optional=True))
    step_s, logged_noise = typical_step_s((each.logged or each).time_s), rms(noise * np.sqrt(each.weight)[:, None])
    possible = np.hypot(min(record.rate_scale_rad_s, MAX_BIAS_RAD_PER_STEP / step_s), MAX_BIAS_NOISES * logged_noise)
    typical = MEMS_BIAS_SIGMA_RAD_S if len(rows) > 1 else UNCHECKED_BIAS_SIGMA_RAD_S
    bias_sigma = np.hypot(min(typical, possible), 0.002 * record.rate_rad_s)
    scale_sigma = (
        (MEMS_SCALE_SIGMA if len(rows) > 1 else UNCHECKED_SCALE_SIGMA)
        if prior.scale_sigma is None
        else prior.scale_sigma
    )
    model = Gyro(
        bias_sigma_rad_s=bias_sigma if prior.bias_sigma_rad_s is None else prior.bias_sigma_rad_s,
        scale_sigma=scale_sigma,
        # With no attitude sensor the gyro's axes are the body's.
        misalignment_sigma_rad=scale_sigma * ("attitude_sensor" in rows),
        bias_drift=drift,
        filtered_noise=Drift(
            NoiseLevel(noise.min() / 3, maximum=100 * noise.max(), optional=True), FILTER_STEPS * timeline.step_s
        ),
        regressors=each.surroundings.logged,
    )
    return measurements_of(model, each, noise, axes)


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
    is_turned = not samples.is_aligned and not (
        is_alone and body and body.stated and body.stated.inertia_relative_sigma
    )
    model = Magnetometer(
        record.observations.reference_field,
        bias_nT=samples.bias_nT,
        matrix=samples.matrix,
        bias_sigma_nT=size_nT * (1.0 if is_free else LEFT_BIAS_SHARE),
        is_bias_optional=not is_free,
        scale_sigma=0.3 * gain * is_free,
        misalignment_sigma_rad=MISALIGNMENT_SIGMA_RAD * is_turned,
        bias_drift=drift if is_free else None,
        regressors=rows.surroundings.logged,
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
    model = HorizonSensor(_axes(samples.sensor_to_body).T, offset_sigma_rad=sigma_rad, drift=drift)
    return measurements_of(model, rows, rows.noise(samples.noise_rad, as_logged, 10.0))
