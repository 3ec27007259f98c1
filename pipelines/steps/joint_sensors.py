"""Each sensor as the joint fit is given it: its channel, with what the mission file states of it."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from analysis import AttitudeSamples, GyroSamples, MagnetometerCalibration
from analysis.arrays import Floats, length, rms
from analysis.estimation.observations import GyroPrior, MagnetometerSamples
from analysis.filtering.signal import correlation_time_s, white_noise
from analysis.filtering.terms import usable_regressors
from analysis.models.base import Surroundings
from analysis.models.field_error import FIELD_ERROR_TIME_S, STORM_NT, ReferenceFieldModel, field_error_time_s
from analysis.sampling import typical_step_s
from pipelines.mission.sensors import AttitudeSensor, Gyro, Magnetometer
from pipelines.steps.context import Context
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.regressors import Regressor

CLOCK_SIGMA_S = 2.0
"""Of the stamps against the orbit, after the check by magnitudes. A fresh TLE alone is off by a tenth of it."""
LAB_DIRECTION_SIGMA_RAD = np.radians(5)
"""A room's steel bends the field by degrees, and its north is seldom true north."""


def usable_values(regressors: Mapping[str, Regressor]) -> dict[str, Floats]:
    values = {name: regressor.values for name, regressor in regressors.items()}
    return {name: values[name] for name in usable_regressors(values)[0]}


def gyro_samples(section: Gyro, gyro: Channel) -> GyroSamples:
    return GyroSamples(
        time_s=gyro.time_s,
        rate_body_rad_s=gyro.values,
        noise_rad_s=section.noise_rad_s,
        bias_walk_rad_s_per_sqrt_s=section.bias_walk_rad_s_per_sqrt_s,
        sensor_to_body=section.sensor_to_body,
    )


def tracker_samples(section: AttitudeSensor, tracker: Channel) -> AttitudeSamples:
    return AttitudeSamples(
        time_s=tracker.time_s,
        body_to_frame_xyzw=tracker.values,
        noise_rad=section.noise_rad,
        offset_sigma_rad=section.offset_sigma_rad,
        sensor_to_body=section.sensor_to_body,
    )


def other_gyros(context: Context) -> dict[str, tuple[GyroSamples, GyroPrior]]:
    return {
        name: (gyro_samples(section, logged), GyroPrior(scale_sigma=section.scale_sigma))
        for name, section in context.mission.other_gyros.items()
        if (logged := context.telemetry.optional(partial(context.sensors.gyro, section)))
    }


def other_trackers(context: Context, *, is_placed: bool) -> dict[str, AttitudeSamples]:
    """Unless the spacecraft `is_placed` in space and time, only an inertial frame can be used."""
    return {
        name: tracker_samples(section, logged)
        for name, section in context.mission.other_attitude_sensors.items()
        if (is_placed or section.frame == "gcrs")
        and (logged := context.telemetry.optional(partial(context.inertial.attitude_sensor, section)))
    }


def field_rate_nT_s(time_s: Floats, field_nT: Floats) -> Floats:
    """How a clock offset moves the reference field. It is zero beside a gap."""
    if len(time_s) < 2:
        return 0 * field_nT
    is_next = np.diff(time_s, prepend=-np.inf) + np.diff(time_s, append=np.inf) < 9 * typical_step_s(time_s)
    return np.asarray(np.nan_to_num(np.gradient(field_nT, time_s, axis=0)) * is_next[:, None])


def magnetometer_samples(context: Context, sensor: Magnetometer) -> MagnetometerSamples | None:
    """With the calibration that the fit starts from; None if that is not sound, or the field's direction not known."""
    first = context.earlier[sensor.analysis_name].result
    found = (
        first if isinstance(first, MagnetometerCalibration) and first.evidence and first.can_start_joint_fit else None
    )
    if not sensor.calibrated and found is None:
        return None
    readings = context.sensors.magnetometer(sensor)
    logged, unusable = readings.logged, readings.excluded
    if (reference_nT := context.inertial.field_nT(logged)) is None:
        return None
    vectors = {"field_nT": reference_nT, "field_rate_nT_s": field_rate_nT_s(logged.time_s, reference_nT)}
    regressors, torquers = context.measurements.regressors, context.mission.coupled_torquers(sensor)
    stated_nT = rms(np.array(sensor.noise_nT or 0.0))
    if found is None or found.evidence is None:
        body_nT = context.measurements.corrections[sensor.analysis_name].apply(logged, readings.raw_nT)
        return MagnetometerSamples(
            time_s=logged.time_s,
            reading_nT=np.where(unusable[:, None], np.nan, body_nT),
            surroundings=Surroundings(vectors, usable_values(regressors.rods_at(sensor, logged, unusable))),
            noise_nT=stated_nT or None,
            torquers=torquers,
        )
    candidates, noise_nT = regressors.of_magnetometer(sensor, logged, unusable), found.metrics["white_noise_nT"]
    if found.regressor_means.keys() & torquers:  # rods that switch from row to row pass for noise until they are fitted
        sound = np.isfinite(left_nT := found.evidence.residual_nT)
        noise_nT = max(stated_nT, float(white_noise(logged.time_s[sound], left_nT[sound, None])[0]))
    return MagnetometerSamples(
        time_s=logged.time_s,
        reading_nT=np.where((unusable | found.evidence.outlier)[:, None], np.nan, readings.raw_nT),
        surroundings=Surroundings(vectors, usable_values(candidates)),
        bias_nT=found.evidence.sensor.bias_nT,
        matrix=found.parameters["matrix"].value,
        noise_nT=noise_nT,
        is_calibrated=False,
        nonlinearity_sigma=sensor.nonlinearity_sigma,
        torquers=torquers,
    )


def reference_field_model(context: Context, sensor: Magnetometer | None, *, has_tracker: bool) -> ReferenceFieldModel:
    if sensor is None:
        return ReferenceFieldModel()
    logged, section, lasting_s = context.sensors.magnetometer(sensor).logged, context.mission.field, FIELD_ERROR_TIME_S
    known, first = (
        context.measurements.reference_field(logged, is_sample=True),
        context.earlier[sensor.analysis_name].result,
    )
    if section.site and isinstance(first, MagnetometerCalibration) and first.evidence:
        # A room's field differs from place to place, so its error changes as fast as the sensor is carried about.
        lasting_s = correlation_time_s(
            logged.time_s, np.where(first.evidence.outlier, np.nan, first.evidence.residual_nT)
        )
    elif context.inertial.is_on_orbit:
        position_m = context.telemetry.optional(partial(context.inertial.position_m, logged))
        lasting_s = lasting_s if position_m is None else field_error_time_s(logged.time_s, position_m)
    size_nT = rms(length(np.asarray(context.inertial.field_nT(logged))))
    tle_error = context.measurements.environment.orbit.tle_error(logged.time)
    is_modelled = context.inertial.is_on_orbit and not (section.columns or section.site)
    return ReferenceFieldModel(
        time_constant_s=lasting_s,
        direction_sigma_rad=LAB_DIRECTION_SIGMA_RAD * bool(section.site and has_tracker),
        scale_sigma=(known.sigma_nT if section.sigma_nT is None else section.sigma_nT) / size_nT,
        clock_sigma_s=float(np.hypot(CLOCK_SIGMA_S, tle_error[1] if tle_error else 0.0)) * known.has_own_clock,
        disturbance_nT=STORM_NT * is_modelled if section.disturbance_nT is None else section.disturbance_nT,
        is_disturbed=section.disturbance_nT is not None,
    )
