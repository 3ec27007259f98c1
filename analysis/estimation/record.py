"""From the observations to measurements on one timeline: screened, averaged, and each with its model and its noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, as_floats, complete, length, rms, unit
from analysis.estimation.averaging import MAX_ROWS, PREFERRED_ROWS, Windows, rows_for_band, window_s
from analysis.estimation.observations import MagnetometerSamples, Observations
from analysis.estimation.problem import Measurements
from analysis.estimation.screening import attitude_jumps
from analysis.estimation.timeline import MIN_ARC_ROWS, Timeline
from analysis.filtering.signal import spikes, white_noise
from analysis.models.attitude_sensor import AttitudeSensor
from analysis.models.base import SensorModel, Surroundings
from analysis.models.gyro import Gyro
from analysis.models.horizon_sensor import HorizonSensor
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import Drift, NoiseLevel, parameter
from analysis.models.sun_sensor import UNSTATED_SUN_NOISE, SunSensors, is_lit
from analysis.models.triad import calibrated
from analysis.rotations import as_matrices, rotation_vectors, unbroken_quaternions
from analysis.samples import HorizonSamples, SunSamples
from analysis.sampling import typical_step_s

MEMS_BIAS_SIGMA_RAD_S, MEMS_SCALE_SIGMA = 0.02, 0.02
UNCHECKED_BIAS_SIGMA_RAD_S, UNCHECKED_SCALE_SIGMA = 0.002, 0.01
"""With no other sensor to check it, a gyro is taken to have what a calibration on the ground would leave."""
MISALIGNMENT_SIGMA_RAD = np.radians(3)
MAX_GAP_STEPS, MAX_COAST_STEPS = 30, 150
"""How long a gap is bridged with a gyro or an attitude sensor, and by the dynamics with neither."""
MIN_RELATIVE_NOISE = 1e-7
"""Keeps the arithmetic sound on simulated data with no noise."""
CORRELATED_NOISES = {"gyro": "gyro.filtered_noise", "attitude_sensor": "attitude_sensor.offset"}
"""By sensor, the parameter whose drift is its correlated noise."""
FILTER_STEPS = 4
ORBIT_DRIFT_TIME_S = 600.0
"""How long an error lasts that follows the orbit: a bias with its temperature, or the Earth's flattening."""
LEFT_BIAS_SHARE = 0.01
"""Of the field: the bias that may be left in a magnetometer which is said to be calibrated."""
IDLE_NOISES = 3.0
"""Wheels whose momentum varies by less than this many times its noise keep their speeds."""


class Rows(NamedTuple):
    """One sensor's sound rows. `count` is how many of those logged went into each, and `logged` has them."""

    time_s: Floats
    values: Floats
    surroundings: Surroundings
    count: Floats
    logged: "Rows | None" = None

    def take(self, rows: np.ndarray) -> "Rows":
        picked = self.surroundings.mapped(lambda values: values[rows])
        return Rows(self.time_s[rows], self.values[rows], picked, self.count[rows], self.logged)

    def averaged(self, length_s: float, origin_s: float) -> "Rows":
        windows = Windows.of(self.time_s, length_s, origin_s)
        return Rows(
            windows.time_s, windows.mean(self.values), self.surroundings.mapped(windows.mean), 1.0 * windows.count, self
        )

    def noise(self, stated: ArrayLike | None, signal: Callable[["Rows"], Floats], size: float) -> Floats:
        """(n, m). Unless it is stated, it is how far `signal` strays from a smooth curve in the rows as logged."""
        logged = signal(self.logged or self)
        each = white_noise((self.logged or self).time_s, logged) if stated is None else np.asarray(stated)
        each = np.maximum(np.broadcast_to(each, logged.shape[1]), MIN_RELATIVE_NOISE * size + 1e-300)
        return np.asarray(each / np.sqrt(self.count)[:, None])


def as_logged(rows: Rows) -> Floats:
    return rows.values


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """`sensors` begins with the main one, whose clock the others' delays are counted from.

    wheels: their rows, if their speeds change. idle_wheels: otherwise, their mean momentum.
    screened: by sensor, the times of rows that were left out as wild. lasting_jumps_s: of the attitude sensor.
    """

    observations: Observations
    timeline: Timeline
    sensors: Mapping[str, Measurements]
    wheels: Rows | None
    idle_wheels: Floats
    window_s: float
    rate_rad_s: float
    screened: Mapping[str, Floats]
    lasting_jumps_s: Floats

    @property
    def has_rate(self) -> bool:
        return bool(self.sensors.keys() & {"gyro", "attitude_sensor"})

    @property
    def has_direction(self) -> bool:
        return bool(self.sensors.keys() - {"gyro"})

    @cached_property
    def rate_scale_rad_s(self) -> float:
        """A rate that is large for this record, even if the body is at rest."""
        return self.rate_rad_s + 0.002 / self.timeline.step_s

    def notes(self) -> list[str]:
        note = f"Rows are averaged over {self.window_s:.3g} s before the fit, so all of them count."
        return [note] if self.window_s else []

    def within(self, arc: slice) -> "Record":
        """With only this arc's nodes and rows. Sensors with none there are left out."""
        timeline = self.timeline.take(arc)
        sensors = {name: each.take(timeline.nearest(each.time_s)[2]) for name, each in self.sensors.items()}
        wheels = self.wheels.take(timeline.nearest(self.wheels.time_s)[2]) if self.wheels else None
        return replace(
            self,
            timeline=timeline,
            sensors={name: each for name, each in sensors.items() if len(each.time_s)},
            wheels=wheels if wheels and len(wheels.time_s) >= MIN_ARC_ROWS else None,
        )


def sound_rows(time_s: ArrayLike, values: ArrayLike, width: int, surroundings: Surroundings | None = None) -> Rows:
    """Those that hold only finite numbers; none, if they are too few to use."""
    time_s = as_floats(time_s, "time_s", (-1,))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")
    given = surroundings or Surroundings()
    rows = Rows(time_s, as_floats(values, "a sensor's values", (len(time_s), width)), given, np.ones(len(time_s)))
    sound = np.all([*map(complete, (rows.values, *given.vectors.values(), *given.logged.values()))], axis=0)
    return rows.take(sound & (sound.sum() >= MIN_ARC_ROWS))


def prepared(given: Observations) -> Record | None:
    """None if no sensor has enough rows in a run."""
    rows, screened = _sound(given), {}
    for name in rows.keys() & {"gyro", "wheels"}:
        each = rows[name]
        is_wild = spikes(each.time_s, each.values, each.noise(None, as_logged, rms(each.values))[0])
        rows[name], screened[name] = each.take(~is_wild), each.time_s[is_wild]
    jumps_s, wheels = np.empty(0), rows.pop("wheels", None)
    if tracker := rows.get("attitude_sensor"):
        attitude = Rotation.from_quat(tracker.values)
        is_wild, jumps_s = attitude_jumps(
            tracker.time_s, attitude.as_matrix(), rows["gyro"][:2] if "gyro" in rows else None
        )
        screened["attitude_sensor"] = tracker.time_s[is_wild]
        rows["attitude_sensor"] = tracker.take(~is_wild)._replace(values=unbroken_quaternions(attitude[~is_wild]))
    if not rows:
        return None

    idle_wheels = wheels.values.mean(axis=0) if wheels else np.zeros(3)
    if wheels and rms(wheels.values.std(axis=0)) <= IDLE_NOISES * rms(white_noise(*wheels[:2])) + 1e-9 * rms(
        idle_wheels
    ):
        wheels = None
    carriers = [name for name in ("gyro", "attitude_sensor") if name in rows] or list(rows)
    base = rows[min(carriers, key=lambda name: typical_step_s(rows[name].time_s) * (1 - 0.1 * (name == carriers[0])))]
    rate_rad_s = _fast_rate_rad_s(rows, given.magnetometer)
    # Euler's equation follows each command only if each has a node.
    has_commands = bool(
        given.body and not wheels and given.body.surroundings.logged.keys() & {"torquers", "torque_command"}
    )
    preferred_rows = MAX_ROWS if has_commands or len(jumps_s) or not rate_rad_s else PREFERRED_ROWS
    if list(rows) == ["gyro"] and not has_commands:  # no attitude is wanted, so only the band of the motion matters
        preferred_rows = min(preferred_rows, _rows_for_band(base))
    length_s = window_s(base.time_s, rate_rad_s, preferred_rows)
    origin_s, base_s = base.time_s[0] - typical_step_s(base.time_s) / 2, base.time_s
    for name, each in rows.items():
        is_smooth = name in ("gyro", "attitude_sensor", "magnetometer")
        rows[name] = (
            each.averaged(length_s, origin_s)
            if is_smooth
            else each.take(Windows.of(each.time_s, length_s, origin_s).first)
        )
    has_rate = carriers[0] in ("gyro", "attitude_sensor")
    times_s = [Windows.of(base_s, length_s, origin_s).time_s, *(rows[name].time_s for name in carriers)]
    timeline = Timeline.over(times_s, MAX_GAP_STEPS if has_rate else MAX_COAST_STEPS)
    if len(timeline.time_s) == 0:
        return None
    timeline.is_start[timeline.nearest(jumps_s)[0]] = True
    record = Record(
        observations=given,
        timeline=timeline,
        sensors={},
        wheels=wheels.averaged(length_s, origin_s) if wheels else None,
        idle_wheels=idle_wheels,
        window_s=length_s,
        rate_rad_s=rate_rad_s,
        screened=screened,
        lasting_jumps_s=jumps_s,
    )
    return replace(record, sensors=_measurements(record, rows)).within(slice(None))


def with_delay(sensor: Measurements) -> Measurements:
    """Sensors on one computer are read within about a sample of each other."""
    sigma_s = typical_step_s(sensor.time_s) / 4
    return replace(sensor, delay=parameter(f"delay.{sensor.name}", "s", 0.0, sigma_s))


def _sound(given: Observations) -> dict[str, Rows]:
    rows = {}
    if gyro := given.gyro:
        rows["gyro"] = sound_rows(
            gyro.time_s, gyro.rate_body_rad_s, 3, Surroundings(logged=given.gyro_prior.regressors)
        )
    if tracker := given.attitude:
        rows["attitude_sensor"] = sound_rows(tracker.time_s, tracker.body_to_frame_xyzw, 4)
    if field := given.magnetometer:
        rows["magnetometer"] = sound_rows(field.time_s, field.reading_nT, 3, field.surroundings)
    if sun := given.sun:
        vectors = {name: as_floats(getattr(sun, name), name, (-1, 3)) for name in ("sunlight", "position_m")}
        every = sound_rows(
            sun.time_s, np.nan_to_num(np.asarray(sun.shares)), len(np.asarray(sun.normals)), Surroundings(vectors)
        )
        lit = is_lit(every.values, every.surroundings.vectors["sunlight"], sun.half_angle_rad)
        rows["sun_sensors"] = every._replace(values=np.where(lit, every.values, np.nan)).take(lit.any(axis=1))
    if horizon := given.horizon:
        position = Surroundings({"position_m": as_floats(horizon.position_m, "position_m", (-1, 3))})
        rows["horizon_sensor"] = sound_rows(horizon.time_s, horizon.roll_pitch_rad, 2, position)
    if given.body and (wheels := given.body.wheels):
        rows["wheels"] = sound_rows(wheels.time_s, wheels.momentum, 3)
    return {name: each for name, each in rows.items() if len(each.time_s) >= MIN_ARC_ROWS}


def _rows_for_band(gyro: Rows) -> int:
    runs = np.split(gyro.values, np.flatnonzero(np.diff(gyro.time_s) > MAX_GAP_STEPS * typical_step_s(gyro.time_s)) + 1)
    longest = max(runs, key=len)
    return rows_for_band(longest) * len(gyro.time_s) // len(longest)


def _fast_rate_rad_s(rows: Mapping[str, Rows], magnetometer: MagnetometerSamples | None) -> float:
    """The rate below which 99 % of the samples lie, as far as the sensors show it without a fit."""
    if gyro := rows.get("gyro"):
        return float(np.quantile(length(gyro.values), 0.99))
    if tracker := rows.get("attitude_sensor"):
        time_s, directions = tracker.time_s, 2 * tracker.values
    elif magnetometer and (field := rows.get("magnetometer")):
        time_s, directions = field.time_s, unit(calibrated(field.values, magnetometer.matrix, magnetometer.bias_nT))
    else:
        return 0.0
    return float(np.quantile(length(np.diff(directions, axis=0)) / np.diff(time_s), 0.99))


def _measurements(record: Record, rows: Mapping[str, Rows]) -> dict[str, Measurements]:
    given, found = record.observations, []
    if given.gyro and "gyro" in rows:
        found.append(_gyro(record, rows))
    if given.attitude and (each := rows.get("attitude_sensor")):
        attitude, tracker_axes = as_matrices(each.values), _axes(given.attitude.sensor_to_body)
        noise = each.noise(
            given.attitude.noise_rad, lambda r: turned_angles_rad(as_matrices(r.values)) @ tracker_axes.T, 0.1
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
    return {each.name: with_delay(each) if k else each for k, each in enumerate(found)}


def measurements_of(model: SensorModel, rows: Rows, noise: Floats, axes: Floats | None = None) -> Measurements:
    return Measurements(
        model=model,
        time_s=rows.time_s,
        readings=rows.values,
        surroundings=rows.surroundings,
        noise=noise,
        axes=axes,
        rows_averaged=float(np.median(rows.count)),
    )


def turned_angles_rad(attitude: Floats) -> Floats:
    """The integral of the body rate, as far as these attitudes show it."""
    return np.cumsum(np.vstack([np.zeros(3), rotation_vectors(attitude[:-1], attitude[1:])]), axis=0)


def _axes(sensor_to_body: ArrayLike | None) -> Floats:
    return np.eye(3) if sensor_to_body is None else as_floats(sensor_to_body, "sensor_to_body", (3, 3)).T


def _gyro(record: Record, rows: Mapping[str, Rows]) -> Measurements:
    samples, prior, each = record.observations.gyro, record.observations.gyro_prior, rows["gyro"]
    assert samples is not None
    axes, timeline = _axes(samples.sensor_to_body), record.timeline
    noise = each.noise(samples.noise_rad_s, lambda logged: logged.values @ axes.T, record.rate_scale_rad_s)
    if (walk := samples.bias_walk_rad_s_per_sqrt_s) is not None:
        drift = Drift(NoiseLevel.fixed(walk))
    else:
        just_seen = noise.min() * timeline.step_s**0.5 / timeline.duration_s
        drift = Drift(NoiseLevel(10 * just_seen * (len(rows) > 1), maximum=1e4 * just_seen, optional=True))
    bias_sigma = np.hypot(
        MEMS_BIAS_SIGMA_RAD_S if len(rows) > 1 else UNCHECKED_BIAS_SIGMA_RAD_S, 0.002 * record.rate_rad_s
    )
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


def _magnetometer(record: Record, samples: MagnetometerSamples, rows: Rows, *, is_alone: bool) -> Measurements:
    """A calibration is only a start: the same rows gave it, so its prior is wide."""
    reference_nT, gain = length(rows.surroundings.vectors["field_nT"]), np.median(np.linalg.svd(samples.matrix)[1])
    size_nT, is_free = rms(reference_nT) / gain, not samples.is_calibrated

    def excess_nT(logged: Rows) -> Floats:
        """No rotation changes the magnitude, so that shows the noise however fast the body turns."""
        field_nT = length(calibrated(logged.values, samples.matrix, samples.bias_nT))
        return np.tile((field_nT - length(logged.surroundings.vectors["field_nT"]))[:, None] / gain, 3)

    noise = rows.noise(samples.noise_nT or None, excess_nT, size_nT)
    drift = Drift(NoiseLevel(noise.min() / 10, maximum=size_nT / 10, optional=True), ORBIT_DRIFT_TIME_S)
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


def _sun(samples: SunSamples, rows: Rows) -> Measurements:
    is_unstated = samples.noise is None and not samples.relative_noise
    model = SunSensors(
        as_floats(samples.normals, "normals", (-1, 3)),
        half_angle_rad=samples.half_angle_rad,
        relative_noise=UNSTATED_SUN_NOISE if is_unstated else samples.relative_noise,
    )
    stated = UNSTATED_SUN_NOISE * is_unstated if samples.noise is None else samples.noise
    return measurements_of(model, rows, rows.noise(stated, as_logged, 10.0))


def _horizon(samples: HorizonSamples, rows: Rows) -> Measurements:
    sigma_rad = samples.offset_sigma_rad
    drift = Drift(NoiseLevel(sigma_rad / 3, maximum=10 * sigma_rad, optional=True), ORBIT_DRIFT_TIME_S)
    model = HorizonSensor(_axes(samples.sensor_to_body).T, offset_sigma_rad=sigma_rad, drift=drift)
    return measurements_of(model, rows, rows.noise(samples.noise_rad, as_logged, 10.0))
