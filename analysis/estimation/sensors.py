"""Each sensor's rows with its model, its noise, and what is believed of its parameters beforehand."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, rms
from analysis.estimation.directions import direction_measurements
from analysis.estimation.observations import GyroPrior
from analysis.estimation.problem import MeasurementSet
from analysis.estimation.record import Record, Rows, measurements_of, sensor_axes
from analysis.models.attitude_sensor import AttitudeSensor
from analysis.models.gyro import Gyro
from analysis.models.parameters import Drift, NoiseLevel, parameter
from analysis.rotations import as_matrices, rotation_vectors
from analysis.samples import AttitudeSamples, GyroSamples
from analysis.sampling import typical_step_s

MEMS_BIAS_SIGMA_RAD_S, MEMS_SCALE_SIGMA = 0.02, 0.02
UNCHECKED_BIAS_SIGMA_RAD_S, UNCHECKED_SCALE_SIGMA = 0.002, 0.01
"""With no other sensor to check it, a gyro is taken to have what a calibration on the ground would leave."""
ALIGNMENT_SIGMA_RAD = np.radians(1)
"""Between two sensors that are mounted as drawn, and were not surveyed."""
CORRELATED_NOISES = {"gyro": "gyro.filtered_noise", "attitude_sensor": "attitude_sensor.offset"}
"""By sensor, the parameter whose drift is its correlated noise."""
JITTER = "stamps.jitter"
FILTER_STEPS = 4
MAX_BIAS_RAD_PER_STEP, MAX_BIAS_NOISES = 0.05, 40.0
"""A gyro's bias is part of what it reads, and is small enough for the sampling that was chosen for it."""


def sensor_measurements(record: Record, rows: Mapping[str, Rows]) -> dict[str, MeasurementSet]:
    given = record.observations
    found = [_gyro(record, rows, name, *each) for name, each in given.gyros.items() if name in rows]
    found += [_tracker(record, name, each, rows[name]) for name, each in given.attitudes.items() if name in rows]
    found += direction_measurements(record, rows)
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


def integrated_angles_rad(attitude: Floats) -> Floats:
    """The integral of the body rate, as far as these attitudes show it."""
    return np.cumsum(np.vstack([np.zeros(3), rotation_vectors(attitude[:-1], attitude[1:])]), axis=0)


def _tracker(record: Record, name: str, samples: AttitudeSamples, rows: Rows) -> MeasurementSet:
    axes = sensor_axes(samples.sensor_to_body)
    noise = rows.noise(samples.noise_rad, lambda each: integrated_angles_rad(as_matrices(each.values)) @ axes.T, 0.1)
    slow_error = Drift(NoiseLevel(noise.min(), maximum=0.03, optional=True), record.pointing_time_s)
    sigma_rad = samples.offset_sigma_rad or ALIGNMENT_SIGMA_RAD * (name != "attitude_sensor")
    model = AttitudeSensor(name, offset_sigma_rad=sigma_rad, drift=slow_error)
    return measurements_of(model, rows._replace(values=as_matrices(rows.values)), noise, axes)


def _gyro(
    record: Record, rows: Mapping[str, Rows], name: str, samples: GyroSamples, prior: GyroPrior
) -> MeasurementSet:
    each, is_checked = rows[name], bool(rows.keys() - record.observations.gyros.keys())
    axes, timeline = sensor_axes(samples.sensor_to_body), record.timeline
    noise = each.noise(samples.noise_rad_s, lambda logged: logged.values @ axes.T, record.rate_scale_rad_s)
    if (walk := samples.bias_walk_rad_s_per_sqrt_s) is not None:
        drift = Drift(NoiseLevel.fixed(walk))
    else:
        just_seen = noise.min() * timeline.step_s**0.5 / timeline.duration_s
        drift = Drift(NoiseLevel(10 * just_seen * is_checked, maximum=1e4 * just_seen, optional=True))
    step_s, logged_noise = typical_step_s((each.logged or each).time_s), rms(noise * np.sqrt(each.weight)[:, None])
    possible = np.hypot(min(record.rate_scale_rad_s, MAX_BIAS_RAD_PER_STEP / step_s), MAX_BIAS_NOISES * logged_noise)
    typical = MEMS_BIAS_SIGMA_RAD_S if is_checked else UNCHECKED_BIAS_SIGMA_RAD_S
    bias_sigma = np.hypot(min(typical, possible), 0.002 * record.rate_rad_s)
    scale_sigma = (
        (MEMS_SCALE_SIGMA if is_checked else UNCHECKED_SCALE_SIGMA) if prior.scale_sigma is None else prior.scale_sigma
    )
    # With no attitude sensor, the first gyro's axes are the body's.
    misalignment_sigma_rad = scale_sigma * ("attitude_sensor" in rows)
    model = Gyro(
        name,
        bias_sigma_rad_s=bias_sigma if prior.bias_sigma_rad_s is None else prior.bias_sigma_rad_s,
        scale_sigma=scale_sigma,
        misalignment_sigma_rad=misalignment_sigma_rad if name == "gyro" else max(scale_sigma, ALIGNMENT_SIGMA_RAD),
        bias_drift=drift,
        filtered_noise=Drift(
            NoiseLevel(noise.min() / 3, maximum=100 * noise.max(), optional=True), FILTER_STEPS * timeline.step_s
        ),
        regressors=each.surroundings.logged,
    )
    return measurements_of(model, each, noise, axes)
