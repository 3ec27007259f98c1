"""Which motion and which torque models a record calls for, and what is believed of their parameters beforehand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from analysis.arrays import Floats, length, rms, symmetric
from analysis.estimation.band import SignalBand, clear_derivative, signal_band
from analysis.estimation.body_samples import BodySamples
from analysis.estimation.custom_torque import with_custom_torques
from analysis.estimation.initialisation import measured_rates_rad_s, momentum_balance, tracker_rates_rad_s
from analysis.estimation.motion import WIDE_ATTITUDE_RAD, Dynamics, Kinematics, Motion
from analysis.estimation.problem import MeasurementSet, Problem
from analysis.estimation.record import Record, as_logged, measurements_of
from analysis.estimation.sensors import integrated_angles_rad, with_delay
from analysis.estimation.timeline import Inputs, interpolated
from analysis.filtering.signal import local_density
from analysis.models.aerodynamic_torque import AerodynamicTorque
from analysis.models.air_damping import AirDamping
from analysis.models.base import Surroundings, TorqueModel
from analysis.models.flexing import DERIVATIVES, Flexing
from analysis.models.magnetic_torque import EddyMoment, InducedMoment, MagneticTorque, MomentModel, ResidualMoment
from analysis.models.parameters import Drift, NoiseLevel, ParameterSpec, Values, parameter
from analysis.models.rigid_body import GravityGradient, inertia_parameter
from analysis.models.solar_torque import SolarTorque
from analysis.models.torquers import CommandedTorque, KnownMoment, Torquers
from analysis.models.wheels import Wheels
from analysis.sampling import hold, typical_step_s

JERK_MARGIN = 10.0
"""Real motion is not white jerk: a controller's jitter hides just under the noise. So smooth less than is likeliest."""
COMMANDS = ("torquers", "canceller", "torque_command")
WIDE_DIPOLE_A_M2_PER_KG_M2 = 100.0
UNKNOWN_SIGMA = 1.0
"""Of the inertia's entries and its size, as shares of a first estimate that no stated inertia backs."""

ENVIRONMENT_TORQUES: dict[str, tuple[str, Callable[[float], TorqueModel]]] = {
    "gravity_gradient": ("position_m", lambda _: GravityGradient()),
    "drag": ("velocity_m_s", AerodynamicTorque),
    "solar_pressure": ("sunlight", SolarTorque),
}
"""By its key under [body]: the vector that a torque needs, and its model, from the body's mean moment of inertia."""


def adjustable_priors() -> list[str]:
    """The parameters of the body and its torques whose prior sigma a mission file may state."""
    torques = (make(1.0) for _, make in ENVIRONMENT_TORQUES.values())
    models: tuple[TorqueModel | MomentModel, ...] = (
        *torques,
        AirDamping(1.0),
        ResidualMoment(sigma_A_m2=1.0),
        EddyMoment(1.0),
        InducedMoment(1.0),
    )
    return [*(spec.name for model in models for spec in model.parameters), "flexing.matrix", "torquers.delay"]


@dataclass(frozen=True, eq=False)
class MassScale:
    """No motion shows a factor on every inertia, momentum, dipole and torque at once.

    So the fit holds the wheels' inertia as given, or with no wheels the body's trace. That factor is then found from
    all that is stated: each of `evidence` gives its logarithm from the fitted values, with one sigma.
    """

    evidence: Mapping[str, tuple[Callable[[Values], float], float]]

    def factor(self, values: Values, *only: str) -> float:
        """From all the evidence, or that named. The considered parameter `mass_scale` carries its uncertainty."""
        used = [each for name, each in self.evidence.items() if name in only or not only]
        if not used:
            return 1.0
        weights = np.array([max(sigma, 1e-7) ** -2 for _, sigma in used])
        logarithms = np.array([find(values) for find, _ in used])
        mean = weights @ logarithms / weights.sum()
        # Sizes that contradict each other, as when the rods' duty cycle is not stated, inflate it by Birge's ratio.
        inflation = max(weights @ (logarithms - mean) ** 2 / max(len(used) - 1, 1), 1.0)
        return float(np.exp(mean + values["mass_scale"][0] * np.sqrt(inflation / weights.sum())))


@dataclass(frozen=True, eq=False)
class Spacecraft:
    """A problem on the rigid body, with what its results need to be put in true units.

    Unless it `has_units`, nothing ties the fit to kilograms.
    """

    problem: Problem
    scale: MassScale
    dipole: ResidualMoment | None
    has_units: bool


def kinematic_problem(record: Record) -> Problem:
    return _problem(_kinematics(record, _levels(record, False), measured_rates_rad_s(record)), record.sensors)


def _problem(motion: Motion, sensors: Mapping[str, MeasurementSet]) -> Problem:
    """Under a steady rate, a delay cannot be told from a misalignment, so it is only considered."""
    is_steady = bool(motion.signal_band and motion.signal_band.is_steady)
    delays = (each.delay and replace(each.delay, considered=is_steady) for each in sensors.values())
    return Problem(
        motion, tuple(replace(each, delay=delay) for each, delay in zip(sensors.values(), delays, strict=True))
    )


def rigid_body(
    record: Record, first_inertia: Floats, *, is_stated: bool, loose: bool = False, rate_rad_s: Floats | None = None
) -> Spacecraft:
    """The inertia's prior is the stated one if `is_stated`, and else a wide one about `first_inertia`."""
    body = record.observations.body
    assert body is not None
    sigmas, mixes = body.stated.spread() if body.stated and is_stated else (np.full(7, UNKNOWN_SIGMA), np.eye(6))
    shape, size_sigma = mixes * sigmas[1:], float(sigmas[0])
    wheel_sigma = body.wheels.relative_sigma if body.wheels and record.wheels else None
    held_sigma = size_sigma if wheel_sigma is None else wheel_sigma
    has_units = (
        body.wheels.is_absolute
        if body.wheels and record.wheels
        else body.stated is not None or "torque_command" in body.surroundings.logged
    )
    free_size_sigma = 0.0 if wheel_sigma is None else float(np.hypot(size_sigma, wheel_sigma))
    inertia = inertia_parameter(first_inertia, shape_sigma=shape, size_sigma=free_size_sigma)
    inputs, moment = Inputs(record.timeline, body.time_s, body.surroundings), float(np.trace(first_inertia)) / 3
    torques, dipole = _torques(record, body, inputs, moment, held_sigma if has_units else 1e6)
    own = (inertia, parameter("mass_scale", "", 0.0, 1.0, considered=True))

    sensors, rate_noise = dict(record.sensors), min(_rate_noises_rad_s(record))
    levels = _levels(record, loose)
    first_torque = moment * rate_noise / record.timeline.step_s**0.5
    levels["torque"] = NoiseLevel(
        first_torque * (0.1 if record.wheels else 1.0), 1e-7 * first_torque, 1e5 * first_torque
    )
    if record.wheels and body.wheels:
        size = rms(length(record.wheels.values)) + moment * record.rate_scale_rad_s
        noise = record.wheels.noise(None, as_logged, size)
        wheels = partial(Wheels, inertia, bias_sigma_Nms=size, scale_sigma=body.wheels.skew_sigma)
        noise = np.maximum(noise, noise.max(axis=1, keepdims=True) / 2)
        sensors["wheels"] = with_delay(measurements_of(wheels(), record.wheels, noise))
        rate_rad_s, to_rate = (
            measured_rates_rad_s(record) if rate_rad_s is None else rate_rad_s,
            np.asarray(np.linalg.inv(first_inertia), float),
        )
        mismatch = momentum_balance(record, rate_rad_s, inputs) @ np.r_[inertia.mean, 1.0] @ to_rate
        kinematics = _kinematics(record, levels, rate_rad_s, (sensors["wheels"], to_rate), mismatch)
        if (band := kinematics.signal_band) and band.top_rad_s:
            row_s = typical_step_s((record.wheels.logged or record.wheels).time_s)
            model = wheels(flexing=Flexing(first_inertia, top_rad_s=band.top_rad_s, row_s=row_s))
            logged = _rate_derivatives(record, rate_rad_s, sensors["wheels"], to_rate, band.top_rad_s)
            sensors["wheels"] = replace(sensors["wheels"], model=model, surroundings=Surroundings(logged=logged))
        motion: Motion = replace(
            kinematics, torques=torques, inputs=inputs, own_parameters=own, momentum_scale_Nms=size
        )
    else:
        if "gyro" in sensors and record.observations.gyro and record.observations.gyro.noise_rad_s is None:
            # What looked like its noise may have been a motion that only Euler's equation follows.
            sensors["gyro"] = replace(sensors["gyro"], min_noise_factor=1e-3)
        idle = record.idle_wheels * bool(body.wheels and body.wheels.is_absolute)
        stored = parameter("stored_momentum", "N m s", idle, moment * record.rate_scale_rad_s, optional=True)
        motion = Dynamics(
            timeline=record.timeline,
            levels=levels,
            rate_scale_rad_s=record.rate_scale_rad_s,
            first_attitude_sigma_rad=WIDE_ATTITUDE_RAD * record.has_direction,
            signal_band=gyro_band(record),
            torques=torques,
            inputs=inputs,
            own_parameters=(*own, stored),
        )
    problem = replace(_problem(motion, sensors), prior_sigmas=body.prior_sigmas if has_units else {})
    stated = body.stated if body.stated and has_units else None
    stated_size = (float(np.trace(np.asarray(stated.inertia_kg_m2))), float(stated.spread()[0][0])) if stated else None
    scale = _mass_scale(problem.parameters, body, wheel_sigma, stated_size)
    problem = with_custom_torques(problem, body.custom_torques if has_units else (), scale.factor)
    return Spacecraft(problem, scale, dipole, has_units)


def _rate_derivatives(
    record: Record, rate_rad_s: Floats, wheels: MeasurementSet, to_rate: Floats, top_rad_s: float
) -> dict[str, Floats]:
    """At the wheels' rows. A regressor's noise biases its term, so wheels that are quieter than the gyro give them."""
    timeline, gyro = record.timeline, record.sensors.get("gyro")
    if gyro and rms(wheels.noise @ to_rate) < rms(gyro.noise):
        rate_rad_s = -interpolated(timeline.time_s, wheels.time_s, wheels.readings) @ to_rate
    return {
        name: interpolated(wheels.time_s, timeline.time_s, clear_derivative(timeline, rate_rad_s, top_rad_s, order))
        for name, order in DERIVATIVES.items()
    }


def _torques(
    record: Record, body: BodySamples, inputs: Inputs, moment_kg_m2: float, common_sigma: float
) -> tuple[tuple[TorqueModel, ...], ResidualMoment | None]:
    """`common_sigma` is how far the fit's unit of mass may be off, which shows as a gain on every command."""
    vectors = body.surroundings.vectors if record.has_direction or body.surroundings.in_body else {}
    active = {name for name in COMMANDS if name in inputs.means and inputs.means[name].any()}
    torques = [
        make(moment_kg_m2)
        for key, (vector, make) in ENVIRONMENT_TORQUES.items()
        if vector in vectors and key not in body.without_torques
    ]
    if not body.surroundings.vectors.keys() & {"position_m", "velocity_m_s"}:  # nothing says that it is in orbit
        torques.append(AirDamping(moment_kg_m2))
    if "torque_command" in active:
        torques.append(CommandedTorque(gain_sigma=body.torque_relative_sigma, common_sigma=common_sigma))
    if "field_nT" not in vectors:
        return tuple(torques), None

    walk = body.dipole_walk_A_m2_per_sqrt_s
    wide_A_m2 = body.prior_sigmas.get("dipole.constant", WIDE_DIPOLE_A_M2_PER_KG_M2 * moment_kg_m2)
    largest = max(walk, wide_A_m2 / record.timeline.duration_s**0.5)
    drift = Drift(NoiseLevel(max(walk, 1e-4 * largest), walk, largest, optional=True), step_sigma=0.01 * wide_A_m2)
    regressors = {name: means for name, means in inputs.means.items() if means.ndim == 1}
    if body.held_dipole_A_m2 is not None:
        dipole = ResidualMoment(sigma_A_m2=0.0, mean_A_m2=body.held_dipole_A_m2)
    else:
        dipole = ResidualMoment(sigma_A_m2=wide_A_m2, drift=drift, regressors=regressors)
    moments: list[MomentModel] = [dipole, EddyMoment(moment_kg_m2), InducedMoment(moment_kg_m2)]
    moments += [Torquers(body.rods, common_sigma=common_sigma)] if "torquers" in active else []
    moments += [KnownMoment(common_sigma=common_sigma)] if "canceller" in active else []
    return (*torques, MagneticTorque(record.observations.reference_field, *moments)), dipole


def _mass_scale(
    parameters: Mapping[str, ParameterSpec],
    body: BodySamples,
    wheel_sigma: float | None,
    stated_size: tuple[float, float] | None,
) -> MassScale:
    def by_gain(name: str) -> Callable[[Values], float]:
        nominal = parameters[name].mean
        return lambda values: -float(np.log(np.maximum(values[name] @ nominal / (nominal @ nominal), 1e-9)))

    evidence: dict[str, tuple[Callable[[Values], float], float]] = {}
    if wheel_sigma is not None:
        evidence["wheels"] = (lambda _: 0.0, wheel_sigma)
    if stated_size:
        stated_trace, stated_sigma = stated_size
        evidence["body"] = (
            lambda values: float(np.log(stated_trace / np.trace(symmetric(values["inertia"])))),
            stated_sigma,
        )
    rods_sigma = body.rods.gain_sigma / len(body.rods.axes_body) ** 0.5
    for name, sigma in zip(COMMANDS, (rods_sigma, 0.0, body.torque_relative_sigma), strict=True):
        if f"{name}.matrix" in parameters:
            evidence[name] = (by_gain(f"{name}.matrix"), sigma)
    return MassScale(evidence)


def gyro_band(record: Record) -> SignalBand | None:
    """Where the gyro's rate is signal. None with no gyro, or no sensor of a direction beside it."""
    if (gyro := record.sensors.get("gyro")) is None:
        return None
    return signal_band(record.timeline, measured_rates_rad_s(record), [rms(gyro.noise)], _angle_noises_rad(record), [])


def _levels(record: Record, loose: bool) -> dict[str, NoiseLevel]:
    slip = 0.003 / record.timeline.step_s**0.5
    return {"attitude": NoiseLevel(slip, maximum=30 * slip, optional=True) if loose else NoiseLevel.fixed(0.0)}


def _angle_noises_rad(record: Record) -> tuple[float, ...]:
    """Of each sensor of a direction, as if it had a row at each node."""
    noises = []
    for name, sensor in record.sensors.items():
        size = rms(length(sensor.readings - sensor.readings.mean(axis=0))) if name == "magnetometer" else 1.0
        if name in ("attitude_sensor", "magnetometer", "horizon_sensor"):
            size = (
                max(size, rms(length(sensor.surroundings.vectors["field_nT"])) / 3) if name == "magnetometer" else size
            )
            noises.append(
                rms(sensor.noise) / (size or np.inf) * (len(record.timeline.time_s) / len(sensor.time_s)) ** 0.5
            )
    return (min(noises, default=0.03),) if record.has_direction else ()


def _rate_noises_rad_s(record: Record) -> list[float]:
    """How well each sensor shows the rate over a few nodes; or a single direction, over the many that it needs."""
    nodes = 10 if record.has_rate else 1000
    gyro = [rms(record.sensors["gyro"].noise)] if "gyro" in record.sensors else []
    return gyro or [noise / (nodes * record.timeline.step_s) for noise in _angle_noises_rad(record)]


def _kinematics(
    record: Record,
    levels: Mapping[str, NoiseLevel],
    rate_rad_s: Floats,
    wheels: tuple[MeasurementSet, Floats] | None = None,
    mismatch_rad_s: Floats | None = None,
) -> Kinematics:
    """`wheels` come with the matrix that makes their readings rates."""
    time_s, rate_noises = record.timeline.time_s, []
    gyro, tracker = record.sensors.get("gyro"), record.sensors.get("attitude_sensor")
    jerk = np.full(len(time_s), 0.0 if record.has_rate else record.rate_rad_s**5)
    for sensor, to_rate in [*([(gyro, np.eye(3))] if gyro else []), *([wheels] if wheels else [])]:
        noise = np.median(sensor.noise, axis=0)
        rate = sensor.readings @ (to_rate if sensor.axes is None else sensor.axes.T)
        noise = np.sqrt(noise**2 @ to_rate**2)
        density = local_density(sensor.time_s, rate, noise, 2)
        # Jitter that stands well above the noise needs no margin, which would only pad the error bars.
        hidden = JERK_MARGIN * noise.min() ** 2 / typical_step_s(sensor.time_s) ** 3
        jerk = np.maximum(jerk, _between(time_s, sensor.time_s, np.minimum(JERK_MARGIN * density, density + hidden)))
        rate_noises.append(rms(noise))
    has_gyro = np.isfinite(hold(gyro.time_s, gyro.time_s, time_s)) if gyro else np.zeros(len(time_s), bool)
    if tracker and not has_gyro.all():
        angles_rad = integrated_angles_rad(tracker.readings) @ np.asarray(tracker.axes).T
        density = JERK_MARGIN * local_density(tracker.time_s, angles_rad, np.median(tracker.noise, axis=0), 3)
        jerk = np.where(has_gyro, jerk, np.maximum(jerk, _between(time_s, tracker.time_s, density)))
    mismatches = [] if mismatch_rad_s is None else [mismatch_rad_s]
    if gyro and tracker and (by_tracker := tracker_rates_rad_s(record)) is not None:
        is_tracked = np.isfinite(hold(tracker.time_s, tracker.time_s, time_s))
        mismatch = measured_rates_rad_s(record) - by_tracker
        mismatches.append(
            np.column_stack([np.interp(time_s, time_s[is_tracked], axis[is_tracked]) for axis in mismatch.T])
            if is_tracked.any()
            else 0 * mismatch
        )
    return Kinematics(
        timeline=record.timeline,
        levels=levels,
        rate_scale_rad_s=record.rate_scale_rad_s,
        first_attitude_sigma_rad=WIDE_ATTITUDE_RAD * record.has_direction,
        jerk=jerk,
        signal_band=signal_band(record.timeline, rate_rad_s, rate_noises, _angle_noises_rad(record), mismatches),
    )


def _between(at_s: Floats, time_s: Floats, density: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(at_s, time_s, np.log(density))))
