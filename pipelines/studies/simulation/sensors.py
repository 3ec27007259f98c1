"""What each sensor logs of a simulated pass, in the mission's own columns, units and conventions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length, unit
from analysis.environment import frames
from analysis.models.sun_sensor import FULL_SUN
from analysis.models.triad import calibrated
from analysis.rotations import rotation_matrix, transform
from analysis.simulation.sensors import cloud_factor, horizon_angles_rad, sun_angles_rad, sun_cell_shares
from ingest.errors import InputError
from pipelines.core.units import factor
from pipelines.mission.environment import OrbitSection
from pipelines.mission.sensors import AttitudeSensor, FineSunSensor, Gyro
from pipelines.mission.value_types import Quaternion
from pipelines.steps.order import uplinkable_parameters
from pipelines.studies.simulation.environment import Space
from pipelines.studies.simulation.scenario_values import Sampled
from pipelines.studies.simulation.sensor_errors import (
    gyro_errors,
    magnetometer_errors,
    misalignment_rad,
    sun_cell_errors,
)
from pipelines.studies.simulation.sensor_noise import (
    magnetometer_noise_nT,
    stated_noise,
    tracker_error_rad,
    wheel_noise_rad_s,
    white,
)
from pipelines.studies.simulation.star_camera import Telescope
from pipelines.studies.simulation.true_pass import TruePass, applied_offset
from pipelines.telemetry.regressors import SUNLIT

HALF_SECOND = np.timedelta64(500, "ms")
RATES_PER_ROW = 4
"""A gyro's mean is taken from a spline through this many flown rates a row."""


@dataclass(frozen=True, eq=False)
class Log:
    """Columns at every row of the pass. One `on_true_time` does not share the spacecraft's clock.

    `lag_s` is how long before each row its values were taken, and `interval_s` the span that they are a mean of.
    """

    sampled: Sampled
    columns: Mapping[str, Floats]
    on_true_time: bool = False
    has_images: bool = False
    lag_s: float = 0.0
    interval_s: float = 0.0


def logs_of(true_pass: TruePass) -> Iterator[Log]:
    def lagged(section: str, logs: Callable[[TruePass], Iterator[Log]]) -> Iterator[Log]:
        return (replace(log, lag_s=true_pass.setup.lag_s(section)) for log in logs(true_pass.as_seen_by(section)))

    yield from _magnetometers(true_pass)
    for part, (_, stated) in true_pass.setup.parts.items():
        if isinstance(stated, Gyro):
            yield _gyro(true_pass, part, stated)
        elif isinstance(stated, AttitudeSensor):
            yield from lagged(part, partial(_attitude_sensor, part=part, sensor=stated))
        elif isinstance(stated, FineSunSensor):
            yield from lagged(part, partial(_fine_sun_sensor, part=part, sensor=stated))
    yield from _guidance(true_pass)
    yield from lagged("wheels", _wheels)
    yield from _commands(true_pass)
    yield from lagged("sun_sensors", _sun_sensors)
    yield from lagged("horizon_sensor", _horizon_sensor)
    yield from lagged("star_camera", _stars)
    yield from _surroundings(true_pass)
    described = true_pass.setup.scenario.signals
    for name, values in true_pass.signals.items():
        if signal := described.get(name):
            yield Log(
                signal, {name: values + true_pass.setup.random(f"{name} noise").normal(0, signal.noise, len(values))}
            )
        elif name != SUNLIT:
            yield Log(Sampled(), {name: values})


def gyro_rad_s(true_pass: TruePass, rate_rad_s: Floats, part: str = "gyro") -> Floats:
    """The raw reading, turned into body axes."""
    setup = true_pass.setup
    noise = white(setup, part, rate_rad_s.shape, stated_noise(setup, part, "noise_rad_s"))
    mounting = setup.parts[part][1].sensor_to_body if part in setup.parts else np.eye(3)
    return np.asarray(gyro_errors(true_pass, part).reading(rate_rad_s, true_pass.signals) + noise @ mounting.T)


def _named(columns: Sequence[str], values: Floats, logged_in: str = "", base_unit: str = "") -> dict[str, Floats]:
    return dict(zip(columns, values.T / (factor(logged_in, base_unit) if logged_in else 1.0), strict=True))


def _as_logged(true_pass: TruePass, analysis: str, raw: Floats) -> Floats:
    """The readings after the correction on board, if the mission file says that it is applied."""
    uplinkable = uplinkable_parameters(true_pass.setup.mission)[analysis]
    matrix = uplinkable.declared.get(uplinkable.correction_model.matrix, np.eye(3)) if uplinkable.applied else np.eye(3)
    return calibrated(raw, matrix, applied_offset(true_pass.setup, uplinkable, true_pass.signals))


def _magnetometers(true_pass: TruePass) -> Iterator[Log]:
    """The rods' commands are those of the flight's own rows, whatever the lag."""
    setup, seen = true_pass.setup, true_pass.as_seen_by("magnetometer")
    for sensor in setup.mission.magnetometer:
        field_nT, signals = seen.in_body(seen.world.field_nT), {**true_pass.signals, **true_pass.rods_seen_by(sensor)}
        raw_nT = magnetometer_errors(true_pass, sensor).reading(field_nT, signals)
        raw_nT += magnetometer_noise_nT(setup, sensor, len(raw_nT))
        logged_nT = _as_logged(replace(true_pass, signals=signals), sensor.analysis_name, raw_nT)
        columns = _named(sensor.columns, logged_nT, sensor.unit, "nT")
        yield Log(setup.scenario.magnetometer, columns, lag_s=setup.lag_s("magnetometer"))


def _gyro(true_pass: TruePass, part: str, gyro: Gyro) -> Log:
    setup, interval_s = true_pass.setup, gyro.interval_s or 0.0
    if interval_s:
        rows = np.arange(RATES_PER_ROW * (len(true_pass.world.time_s) - 1) + 1) / RATES_PER_ROW
        angle_rad = make_interp_spline(setup.step_s * rows, true_pass.track_at(rows).rate).antiderivative()
        middle_s = setup.step_s * true_pass.read_at_rows(part) - gyro.delay_s
        rate_rad_s = (angle_rad(middle_s + interval_s / 2) - angle_rad(middle_s - interval_s / 2)) / interval_s
    else:
        rate_rad_s = true_pass.as_seen_by(part).track.rate
    logged_rad_s = gyro_rad_s(true_pass, rate_rad_s, part)
    if gyro.onboard and gyro.onboard.applied:
        logged_rad_s = _as_logged(true_pass, "attitude", logged_rad_s)
    else:
        logged_rad_s = logged_rad_s @ gyro.sensor_to_body
    columns, lag_s = _named(gyro.columns, logged_rad_s, gyro.unit, "rad/s"), setup.lag_s(part) + gyro.delay_s
    return Log(getattr(setup.scenario, setup.key_of(part)), columns, lag_s=lag_s, interval_s=interval_s)


def _attitude_sensor(true_pass: TruePass, part: str, sensor: AttitudeSensor) -> Iterator[Log]:
    setup, world, rows = true_pass.setup, true_pass.world, len(true_pass.world.time_s)
    true, error = getattr(setup.scenario, setup.key_of(part)), tracker_error_rad(setup, rows, part)
    measured = true_pass.track.body_to_frame @ Rotation.from_rotvec(error).as_matrix() @ sensor.sensor_to_body
    is_lost = setup.random(f"{part} losses").random(rows) < true.lost_share
    if world.space and true.sun_exclusion_deg:
        light = world.space.sunlight
        is_lost |= np.sum(measured[:, :, 2] * light, axis=1) > np.cos(np.radians(true.sun_exclusion_deg)) * length(
            light
        )
    columns = _quaternions(true_pass, "attitude_sensor", sensor, measured)
    sampled = true.model_copy(update={"delay_s": sensor.delay_s} if true.delay_s is None else {})
    yield Log(sampled, {name: np.where(is_lost, np.nan, values) for name, values in columns.items()})


def _fine_sun_sensor(true_pass: TruePass, part: str, sensor: FineSunSensor) -> Iterator[Log]:
    """It logs nothing unless it has the whole Sun in view."""
    setup, space = true_pass.setup, true_pass.world.space
    if space:
        to_body = rotation_matrix(misalignment_rad(setup, part)) @ sensor.sensor_to_body
        is_lit = length(space.sunlight) > FULL_SUN
        sun = unit(np.where(is_lit[:, None], true_pass.in_body(space.sunlight), np.nan) @ to_body)
        sun[sun[:, 2] < np.cos(np.radians(sensor.half_angle_deg))] = np.nan
        sun = unit(sun + white(setup, part, sun.shape, stated_noise(setup, part, "noise_rad")))
        logged = sun_angles_rad(sun, sensor.angles) if sensor.angles else sun
        yield Log(setup.scenario.fine_sun_sensor, _named(sensor.columns, logged, sensor.unit or "", "rad"))


def _guidance(true_pass: TruePass) -> Iterator[Log]:
    mission, control = true_pass.setup.mission, true_pass.spacecraft.control
    if mission.guidance and true_pass.setup.scenario.motion.legs:
        yield Log(Sampled(), _quaternions(true_pass, "guidance", mission.guidance, control.attitude))


def _quaternions(true_pass: TruePass, section: str, convention: Quaternion, to_ours: Floats) -> dict[str, Floats]:
    attitude = Rotation.from_matrix(_to_frame(true_pass, section, convention.frame) @ to_ours)
    logged = convention.as_logged(attitude.inv() if convention.rotates.startswith("frame") else attitude)
    return _named(convention.columns, logged, convention.unit or "", "rad")


def _to_frame(true_pass: TruePass, section: str, frame: frames.AnyFrame) -> Floats:
    if (matrices := true_pass.world.to_frame(frame)) is None:
        cause = f"there is no frame {frame} {'in orbit' if true_pass.world.space else 'on a bench'}."
        raise InputError(
            true_pass.setup.mission_file.at(f"{section}.frame"), cause, "Simulate a mission with one setting."
        )
    return matrices


def _wheels(true_pass: TruePass) -> Iterator[Log]:
    setup, true = true_pass.setup, true_pass.setup.scenario.wheels
    if (stated := setup.mission.wheels) and (wheels := true_pass.spacecraft.wheels):
        speed_rad_s = wheels.reading_rad_s(true_pass.track.wheels)
        speed_rad_s += wheel_noise_rad_s(setup, *speed_rad_s.shape)
        if true.step_rad_s:
            speed_rad_s = true.step_rad_s * np.rint(speed_rad_s / true.step_rad_s)
        yield Log(true, _named(stated.columns, speed_rad_s, stated.unit, "rad/s"))


def _commands(true_pass: TruePass) -> Iterator[Log]:
    mission, scenario = true_pass.setup.mission, true_pass.setup.scenario
    if torquers := mission.torquers:
        yield Log(scenario.torquers, _named(torquers.columns, true_pass.track.rods, torquers.unit, "A m2"))
    if command := mission.torque_command:
        yield Log(
            Sampled(), _named(command.columns, true_pass.track.torque @ command.sensor_to_body, command.unit, "N m")
        )


def _sun_sensors(true_pass: TruePass) -> Iterator[Log]:
    setup, space = true_pass.setup, true_pass.world.space
    if space and (cells := setup.mission.sun_sensors):
        light = true_pass.in_body(space.sunlight) @ cells.sensor_to_body
        position_m = true_pass.in_body(space.position_m) @ cells.sensor_to_body
        albedo = setup.scenario.sun_sensors.albedo * cloud_factor(setup.random("clouds"), true_pass.world.time_s)
        gains, normals = sun_cell_errors(setup, cells)
        shares = sun_cell_shares(light, position_m, normals, np.radians(cells.half_angle_deg), albedo)
        current = np.array(cells.peak) * gains * shares
        sigma = np.hypot(stated_noise(setup, "sun_sensors", "noise"), cells.relative_noise * current)
        noisy = np.maximum(current + white(setup, "sun", current.shape, sigma), 0)
        yield Log(setup.scenario.sun_sensors, _named(cells.columns, noisy))


def _horizon_sensor(true_pass: TruePass) -> Iterator[Log]:
    setup, space = true_pass.setup, true_pass.world.space
    if space and (sensor := setup.mission.horizon_sensor):
        true, nadir_m = setup.scenario.horizon_sensor, true_pass.in_body(-space.position_m) @ sensor.sensor_to_body
        angles_rad = horizon_angles_rad(nadir_m, np.radians(true.half_angle_deg))
        angles_rad += white(setup, "horizon", angles_rad.shape, stated_noise(setup, "horizon_sensor", "noise_rad"))
        yield Log(true, _named(sensor.columns, angles_rad, sensor.unit, "rad"))


def _stars(true_pass: TruePass) -> Iterator[Log]:
    """The stars' log. Each star is stamped at the middle of its exposure, and streaked by the mean rate during it."""
    if section := (setup := true_pass.setup).mission.star_camera:
        rows, telescope = setup.rows_in(section.exposure_s) | 1, Telescope(setup, section)
        excess_rad_s = uniform_filter1d(true_pass.track.rate, rows, axis=0, mode="nearest") - section.scan_rate_rad_s
        stars = telescope.stars(setup.random("stars"), excess_rad_s, in_flight=True)
        yield Log(setup.scenario.star_camera, telescope.columns(stars), has_images=section.image is not None)


def _surroundings(true_pass: TruePass) -> Iterator[Log]:
    """The logged positions and reference field, which keep true time."""
    mission, world = true_pass.setup.mission, true_pass.world
    if world.space and mission.orbit and not mission.orbit.tle:
        yield Log(true_pass.setup.scenario.orbit, _positions(true_pass, world.space, mission.orbit), on_true_time=True)
    if (field := mission.field).columns and field.frame:
        if field.frame == "body":
            logged_nT = true_pass.in_body(world.model_nT)
        else:
            logged_nT = transform(_to_frame(true_pass, "field", field.frame), world.model_nT)
        columns = _named(field.columns, logged_nT, field.unit or "", "nT")
        yield Log(Sampled(), columns, on_true_time=field.frame not in ("lab", "body"))


def _positions(true_pass: TruePass, space: Space, section: OrbitSection) -> dict[str, Floats]:
    time, frame, logged_in = true_pass.world.time, section.frame or "itrs", section.unit or ""
    position_m = frames.convert(space.position_m, time, "gcrs", frame)
    position_m = position_m + white(
        true_pass.setup, "position", position_m.shape, true_pass.setup.scenario.orbit.noise_m
    )
    if section.position:
        columns = _named(section.position, position_m, logged_in, "m")
        if section.velocity:
            later_m, earlier_m = (space.orbit.position_m(time + sign * HALF_SECOND, frame) for sign in (1, -1))
            columns |= _named(section.velocity, later_m - earlier_m, logged_in, "m")
        return columns
    names = (section.geodetic or section.geocentric or section).model_dump(exclude_none=True)
    geocentric = (*frames.latitude_longitude_deg(position_m), length(position_m))
    parts = zip(names.items(), frames.itrs_to_geodetic(position_m) if section.geodetic else geocentric, strict=True)
    return {column: values / (1e3 if key.endswith("km") else 1.0) for (key, column), values in parts}
