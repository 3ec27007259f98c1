"""What each sensor logs of a simulated pass, in the mission's own columns, units and conventions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from analysis import noises
from analysis.arrays import Floats, length, symmetric
from analysis.environment import frames
from analysis.models.triad import calibrated
from analysis.rotations import rotation_matrix, transform
from analysis.simulation.sensors import TriadErrors, cloud_factor, horizon_angles_rad, sun_cell_shares
from ingest.errors import InputError
from pipelines.core.units import factor
from pipelines.mission.environment import OrbitSection
from pipelines.mission.sensors import Magnetometer
from pipelines.mission.value_types import Quaternion
from pipelines.steps.order import uplinkable_parameters
from pipelines.studies.simulation.dynamics import stated_noise
from pipelines.studies.simulation.environment import Space
from pipelines.studies.simulation.scenario import Sampled
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.star_camera import Telescope
from pipelines.studies.simulation.true_pass import TruePass, applied_offset, drawn_terms
from pipelines.telemetry.regressors import SUNLIT

HALF_SECOND = np.timedelta64(500, "ms")


@dataclass(frozen=True, eq=False)
class Log:
    """Columns at every row of the pass. One `on_true_time` does not share the spacecraft's clock.

    `lag_s` is how long before each row its values were taken.
    """

    sampled: Sampled
    columns: Mapping[str, Floats]
    on_true_time: bool = False
    has_images: bool = False
    lag_s: float = 0.0


def magnetometer_errors(true_pass: TruePass, sensor: Magnetometer) -> TriadErrors:
    setup, true, name = true_pass.setup, true_pass.setup.scenario.magnetometer, sensor.analysis_name
    soft_iron = np.eye(3) + symmetric(setup.random(f"{name} matrix").normal(0, true.distortion, 6))
    misalignment = rotation_matrix(np.radians(setup.draw(f"{name} misalignment", true.misalignment_deg)))
    drift_nT = noises.correlated_noise(
        setup.random(f"{name} drift"), true_pass.world.time_s, true.drift_nT, true.drift_time_s
    )
    return TriadErrors(
        np.array(true.matrix) if true.matrix else misalignment @ sensor.sensor_to_body @ soft_iron,
        setup.draw(f"{name} bias", true.bias_nT) + drift_nT,
        drawn_terms(setup, name, true.coefficients_nT),
    )


def gyro_errors(true_pass: TruePass) -> TriadErrors:
    """The gyro's matrix and its bias with its random walk, in body axes."""
    setup, true, stated = true_pass.setup, true_pass.setup.scenario.gyro, true_pass.setup.mission.gyro
    walks = (true.bias_walk_rad_s_per_sqrt_s, stated.bias_walk_rad_s_per_sqrt_s if stated else None, 0.0)
    drift_rad_s = noises.random_walk(
        setup.random("gyro walk"), true_pass.world.time_s, next(w for w in walks if w is not None)
    )
    # Half of each angle by which two axes are out of square falls on either side of the diagonal.
    skewing = np.radians(setup.draw("gyro non-orthogonality", true.non_orthogonality_deg)) / 2
    misalignment = rotation_matrix(np.radians(setup.draw("gyro misalignment", true.misalignment_deg)))
    matrix = misalignment @ symmetric(np.r_[1 + _gyro_scale_errors(setup), skewing])
    return TriadErrors(matrix, setup.draw("gyro bias", true.bias_rad_s) + drift_rad_s, {})


def _gyro_scale_errors(setup: SimulationSetup) -> Floats:
    if len(given := setup.scenario.gyro.scale_error) != 2:
        return setup.draw("gyro scale", given)
    rng = setup.random("gyro scale")
    return np.asarray(rng.uniform(given[0], given[1], 3) * rng.choice([-1, 1], 3))


def logs_of(true_pass: TruePass) -> Iterator[Log]:
    def lagged(section: str, logs: Callable[[TruePass], Iterator[Log]]) -> Iterator[Log]:
        return (replace(log, lag_s=true_pass.setup.lag_s(section)) for log in logs(true_pass.as_seen_by(section)))

    yield from lagged("magnetometer", _magnetometers)
    yield from lagged("gyro", _gyro)
    yield from lagged("attitude_sensor", _attitude_sensor)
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


def gyro_rad_s(true_pass: TruePass, rate_rad_s: Floats) -> Floats:
    """The raw reading, turned into body axes."""
    setup = true_pass.setup
    noise = _white(setup, "gyro", rate_rad_s, stated_noise(setup, "gyro", "noise_rad_s"))
    mounting = setup.mission.gyro.sensor_to_body if setup.mission.gyro else np.eye(3)
    return np.asarray(gyro_errors(true_pass).reading(rate_rad_s, true_pass.signals) + noise @ mounting.T)


def wheel_noise_rad_s(true_pass: TruePass, wheels: int) -> Floats:
    noise_rad_s = stated_noise(true_pass.setup, "wheels", "noise_rad_s")
    if noise_rad_s.size not in (1, wheels):
        raise InputError(
            true_pass.setup.mission_file.at("wheels.noise_rad_s"), "it does not fit the wheels.", "Give one."
        )
    return _white(true_pass.setup, "wheels", np.empty((len(true_pass.world.time_s), wheels)), noise_rad_s)


def magnetometer_noise_nT(true_pass: TruePass, sensor: Magnetometer) -> Floats:
    setup, true, name = true_pass.setup, true_pass.setup.scenario.magnetometer, sensor.analysis_name
    white_nT = _white(setup, name, true_pass.world.field_nT, stated_noise(setup, "magnetometer", "noise_nT", sensor))
    return white_nT + noises.spikes(setup.random(f"{name} spikes"), len(white_nT), true.spike_share, true.spike_nT)


def _white(setup: SimulationSetup, name: str, like: Floats, sigma: Floats | float) -> Floats:
    return np.asarray(setup.random(f"{name} noise").normal(size=like.shape) * sigma)


def _named(columns: Sequence[str], values: Floats, logged_in: str = "", base_unit: str = "") -> dict[str, Floats]:
    return dict(zip(columns, values.T / (factor(logged_in, base_unit) if logged_in else 1.0), strict=True))


def _as_logged(true_pass: TruePass, analysis: str, raw: Floats) -> Floats:
    """The readings after the correction on board, if the mission file says that it is applied."""
    uplinkable = uplinkable_parameters(true_pass.setup.mission)[analysis]
    matrix = uplinkable.declared.get(uplinkable.correction_model.matrix, np.eye(3)) if uplinkable.applied else np.eye(3)
    return calibrated(raw, matrix, applied_offset(true_pass.setup, uplinkable, true_pass.signals))


def _magnetometers(true_pass: TruePass) -> Iterator[Log]:
    for sensor in true_pass.setup.mission.magnetometer:
        field_nT = true_pass.in_body(true_pass.world.field_nT)
        raw_nT = magnetometer_errors(true_pass, sensor).reading(field_nT, true_pass.signals)
        logged_nT = _as_logged(true_pass, sensor.analysis_name, raw_nT + magnetometer_noise_nT(true_pass, sensor))
        yield Log(true_pass.setup.scenario.magnetometer, _named(sensor.columns, logged_nT, sensor.unit, "nT"))


def _gyro(true_pass: TruePass) -> Iterator[Log]:
    if gyro := true_pass.setup.mission.gyro:
        logged_rad_s = _as_logged(true_pass, "attitude", gyro_rad_s(true_pass, true_pass.track.rate))
        logged_rad_s = logged_rad_s if gyro.onboard and gyro.onboard.applied else logged_rad_s @ gyro.sensor_to_body
        yield Log(true_pass.setup.scenario.gyro, _named(gyro.columns, logged_rad_s, gyro.unit, "rad/s"))


def _attitude_sensor(true_pass: TruePass) -> Iterator[Log]:
    scenario, control = true_pass.setup.scenario, true_pass.spacecraft.control
    if sensor := true_pass.setup.mission.attitude_sensor:
        measured = (
            true_pass.track.body_to_frame @ Rotation.from_rotvec(control.error).as_matrix() @ sensor.sensor_to_body
        )
        stated_delay = {"delay_s": sensor.delay_s} if scenario.attitude_sensor.delay_s is None else {}
        sampled = scenario.attitude_sensor.model_copy(update=stated_delay)
        yield Log(sampled, _quaternions(true_pass, "attitude_sensor", sensor, measured))


def _guidance(true_pass: TruePass) -> Iterator[Log]:
    mission, control = true_pass.setup.mission, true_pass.spacecraft.control
    if mission.guidance and true_pass.setup.scenario.motion.legs:
        yield Log(Sampled(), _quaternions(true_pass, "guidance", mission.guidance, control.attitude))


def _quaternions(true_pass: TruePass, section: str, convention: Quaternion, to_ours: Floats) -> dict[str, Floats]:
    attitude = Rotation.from_matrix(_to_frame(true_pass, section, convention.frame) @ to_ours)
    xyzw = (attitude.inv() if convention.rotates.startswith("frame") else attitude).as_quat(canonical=True)
    return _named(convention.columns, xyzw[:, ["xyzw".index(part) for part in convention.order]])


def _to_frame(true_pass: TruePass, section: str, frame: frames.AnyFrame) -> Floats:
    if (matrices := true_pass.world.to_frame(frame)) is None:
        cause = f"there is no frame {frame} {'in orbit' if true_pass.world.space else 'on a bench'}."
        raise InputError(
            true_pass.setup.mission_file.at(f"{section}.frame"), cause, "Simulate a mission with one setting."
        )
    return matrices


def _wheels(true_pass: TruePass) -> Iterator[Log]:
    mission, scenario = true_pass.setup.mission, true_pass.setup.scenario
    if wheels := mission.wheels:
        if wheels.inertia_kg_m2 is None:
            place = true_pass.setup.mission_file.at("wheels")
            raise InputError(place, "their speeds cannot be simulated without their inertia.", "Give inertia_kg_m2.")
        each_Nms = true_pass.track.wheels @ np.linalg.pinv(wheels.axes_in_body)
        speed_rad_s = each_Nms / (true_pass.spacecraft.wheel_scale * np.array(wheels.inertia_kg_m2))
        speed_rad_s += wheel_noise_rad_s(true_pass, len(wheels.columns))
        yield Log(scenario.wheels, _named(wheels.columns, speed_rad_s, wheels.unit, "rad/s"))


def _commands(true_pass: TruePass) -> Iterator[Log]:
    mission, scenario = true_pass.setup.mission, true_pass.setup.scenario
    if torquers := mission.torquers:
        yield Log(scenario.torquers, _named(torquers.columns, true_pass.torquers_A_m2, torquers.unit, "A m2"))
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
        shares = sun_cell_shares(light, position_m, np.array(cells.normals), np.radians(cells.half_angle_deg), albedo)
        current = np.array(cells.peak) * shares
        sigma = np.hypot(stated_noise(setup, "sun_sensors", "noise"), cells.relative_noise * current)
        noisy = np.maximum(current + _white(setup, "sun", current, sigma), 0)
        yield Log(setup.scenario.sun_sensors, _named(cells.columns, noisy))


def _horizon_sensor(true_pass: TruePass) -> Iterator[Log]:
    setup, space = true_pass.setup, true_pass.world.space
    if space and (sensor := setup.mission.horizon_sensor):
        true, nadir_m = setup.scenario.horizon_sensor, true_pass.in_body(-space.position_m) @ sensor.sensor_to_body
        angles_rad = horizon_angles_rad(nadir_m, np.radians(true.half_angle_deg))
        angles_rad += _white(setup, "horizon", angles_rad, stated_noise(setup, "horizon_sensor", "noise_rad"))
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
    position_m = position_m + _white(true_pass.setup, "position", position_m, true_pass.setup.scenario.orbit.noise_m)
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
