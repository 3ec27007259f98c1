"""The dipole canceller in closed loop: the pass is analysed, and the flight goes on with what the ground found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length, rms
from analysis.dipole.constant_filter import Noise
from analysis.models.parameters import Values
from analysis.models.regressors import with_terms
from analysis.models.rigid_body import gravity_gradient_Nm
from analysis.models.triad import calibrated
from analysis.models.wheels import wheel_momentum_Nms
from analysis.results import Result, Verdict
from analysis.simulation.canceller import Canceller, Sensed, feed_back
from pipelines.mission.dynamics import Wheels
from pipelines.steps.order import uplinkable_parameters
from pipelines.studies.simulation.actuators import stated_duty_cycle
from pipelines.studies.simulation.scenario import Compensation
from pipelines.studies.simulation.scoring import estimate
from pipelines.studies.simulation.sensor_errors import gyro_errors, magnetometer_errors
from pipelines.studies.simulation.sensor_noise import magnetometer_noise_nT, wheel_noise_rad_s
from pipelines.studies.simulation.sensors import gyro_rad_s, logs_of
from pipelines.studies.simulation.true_pass import TruePass
from pipelines.uplink.parameters import terms_of

NONE, FORWARD, BOTH = "none", "feed-forward", "feed-forward and feedback"
TUNING = ("onboard_walk_A_m2_per_sqrt_s", "torque_noise_N_m_sqrt_s", "momentum_noise_N_m_s")


@dataclass(frozen=True, eq=False)
class CompensationResult:
    """The true field, and the dipole left by each way of compensating, in body axes and from the upload on."""

    time_s: Floats
    field_T: Floats
    residual_A_m2: Mapping[str, Floats]
    tuning: Mapping[str, float]

    def torque_Nm(self, way: str) -> Floats:
        return length(np.cross(self.residual_A_m2[way], self.field_T))

    def summary(self) -> dict[str, Any]:
        dipoles = {way: rms(length(left)) for way, left in self.residual_A_m2.items()}
        ways = {
            way: {
                "dipole_rms_A_m2": dipole,
                "dipole_cut_by": dipoles[NONE] / dipole,
                "torque_rms_N_m": rms(self.torque_Nm(way)),
                "torque_cut_by": rms(self.torque_Nm(NONE)) / rms(self.torque_Nm(way)),
            }
            for way, dipole in dipoles.items()
        }
        return {"ways": ways, "tuning": self.tuning}


def compare_compensation(true_pass: TruePass, settings: Compensation) -> CompensationResult:
    """`true_pass` is the pass and the time after it, with no canceller.

    Wheels hold the body to its guidance, so its attitude, and with that every signal, is the same in all three ways.
    """
    setup, mission = true_pass.setup, true_pass.setup.mission
    if not (mission.wheels and mission.gyro and mission.magnetometer and setup.scenario.motion.legs):
        raise setup.fault("canceller", "it needs a gyro, a magnetometer, and wheels that follow legs.")
    if mission.dipole.onboard and mission.dipole.onboard.applied:
        raise setup.fault("canceller", "the mission file says that a canceller already runs.", "Set applied = false.")
    if setup.scenario.torquers.is_closed_loop:
        raise setup.fault("canceller", "it cannot be flown beside B-dot or momentum dumping.", "Leave one of them out.")
    ground = estimate(true_pass)
    if (dipole := ground["dipole"]).verdict != Verdict.GOOD:
        cause = f"the pass gives nothing to feed forward, since the dipole is {dipole.verdict}. {dipole.reasons[0]}"
        raise setup.fault("canceller", cause, "Make the pass longer or richer.")
    after = slice(setup.rows_in(setup.scenario.duration_s), None)
    logged = {
        **true_pass.signals,
        **{name: values for log in logs_of(true_pass) for name, values in log.columns.items()},
    }
    values = _values(dipole)
    expected_A_m2 = with_terms(np.broadcast_to(values["constant"], true_pass.base_A_m2.shape), terms_of(values), logged)
    expected_A_m2, noise = expected_A_m2[after], _tuned(dipole, setup.scenario.duration_s)
    readings = (
        _rate_rad_s(true_pass, ground["attitude"], logged),
        _wheels_Nms(true_pass, mission.wheels),
        _field_nT(true_pass, ground, logged),
    )
    canceller, true_A_m2 = Canceller(settings.limit_A_m2, settings.step_A_m2), true_pass.dipole_A_m2[after]
    tuning = {key: dipole.metrics[key] for key in TUNING}
    return CompensationResult(
        time_s=true_pass.world.time_s[after] - true_pass.world.time_s[after][0],
        field_T=1e-9 * true_pass.in_body(true_pass.world.field_nT)[after],
        residual_A_m2={
            NONE: true_A_m2,
            FORWARD: true_A_m2 + canceller.makes(-expected_A_m2),
            BOTH: true_A_m2 + _fed_back_A_m2(true_pass, readings, noise, canceller, expected_A_m2),
        },
        tuning=tuning,
    )


def _values(result: Result) -> Values:
    return {name: parameter.value for name, parameter in result.parameters.items()}


@dataclass(frozen=True, eq=False)
class _Reading:
    """A sensor's calibrated reading on board: `gain` times the truth, plus `at_zero`, its error at each row."""

    gain: Floats
    at_zero: Floats

    def of(self, truth: Floats, row: int) -> Floats:
        return np.asarray(self.gain @ truth + self.at_zero[row])


def _field_nT(true_pass: TruePass, ground: Mapping[str, Result], logged: Mapping[str, Floats]) -> _Reading:
    sensor = true_pass.setup.mission.magnetometer[0]
    found = {"matrix": sensor.sensor_to_body, "bias": np.zeros(3), **_values(ground[sensor.analysis_name])}
    true = magnetometer_errors(true_pass, sensor)
    raw_nT = true.reading(0 * true_pass.track.rate, {**true_pass.signals, **true_pass.rods_seen_by(sensor)})
    raw_nT += magnetometer_noise_nT(true_pass.setup, sensor, len(raw_nT))
    at_zero_nT = calibrated(raw_nT, found["matrix"], with_terms(found["bias"], terms_of(found), logged))
    return _Reading(found["matrix"] @ np.linalg.inv(true.matrix), at_zero_nT)


def _rate_rad_s(true_pass: TruePass, attitude: Result, logged: Mapping[str, Floats]) -> _Reading:
    found = {"gyro_matrix": np.eye(3), **_values(attitude)}
    terms = terms_of(uplinkable_parameters(true_pass.setup.mission)["attitude"].under_own_names(found))
    offset_rad_s = with_terms(found["gyro_bias"], terms, logged)
    at_zero_rad_s = calibrated(gyro_rad_s(true_pass, 0 * true_pass.track.rate), found["gyro_matrix"], offset_rad_s)
    return _Reading(found["gyro_matrix"] @ np.linalg.inv(gyro_errors(true_pass).matrix), at_zero_rad_s)


def _wheels_Nms(true_pass: TruePass, wheels: Wheels) -> _Reading:
    def momentum_Nms(speed_rad_s: Floats) -> Floats:
        return wheel_momentum_Nms(speed_rad_s, np.array(wheels.inertia_kg_m2), wheels.axes_in_body)

    true = true_pass.spacecraft.wheels
    assert true is not None
    noise_rad_s = wheel_noise_rad_s(true_pass.setup, len(true_pass.world.time_s), len(wheels.columns))
    at_zero_rad_s = true.reading_rad_s(np.zeros(3))
    gain = momentum_Nms(true.reading_rad_s(np.eye(3)) - at_zero_rad_s).T
    return _Reading(gain, momentum_Nms(at_zero_rad_s + noise_rad_s))


def _tuned(dipole: Result, pass_s: float) -> Noise:
    walk, torque_noise, momentum_noise = (dipole.metrics[key] for key in TUNING)
    return Noise(
        whiten=np.eye(3) / momentum_noise,
        torque_density=torque_noise**2,
        walk_density=walk**2,
        first_momentum_variance=1e4 * momentum_noise**2,
        first_dipole_variance=walk**2 * pass_s / 3,
    )


def _fed_back_A_m2(
    true_pass: TruePass, readings: Sequence[_Reading], noise: Noise, canceller: Canceller, expected_A_m2: Floats
) -> Floats:
    """Fly again, with the filter on board taking the `readings` of the rate, the wheels and the field."""
    mission, spacecraft, world = true_pass.setup.mission, true_pass.spacecraft, true_pass.world
    first, inertia = len(world.time_s) - len(expected_A_m2), np.array(mission.body.inertia_kg_m2)
    (rate, wheels, field), misalignment = readings, Rotation.from_rotvec(spacecraft.control.error).as_matrix()
    flight, made_A_m2 = spacecraft.flight(true_pass.cells, true_pass.track.dipole), np.zeros(expected_A_m2.shape)

    def sense(k: int) -> Sensed:
        track, row = spacecraft.fly(flight, first + k), first + k
        attitude, gravity_Nm = track.body_to_frame[row], np.zeros(3)
        if world.space and mission.body.gravity_gradient:
            gravity_Nm = gravity_gradient_Nm(
                inertia, world.space.position_m[row : row + 1] @ attitude @ misalignment[row]
            )[0]
        field_T = 1e-9 * field.of(world.field_nT[row] @ attitude, row)
        return Sensed(rate.of(track.rate[row], row), wheels.of(track.wheels[row], row), field_T, gravity_Nm)

    def command(k: int, dipole_A_m2: Floats) -> None:
        made_A_m2[k] = dipole_A_m2
        flight.track.dipole[first + k] += dipole_A_m2

    axes = mission.torquers.axes_in_body if mission.torquers else np.zeros((0, 3))
    others_A_m2 = stated_duty_cycle(true_pass.setup) * true_pass.track.rods[first:] @ axes
    feed_back(canceller, world.time_s[first:], expected_A_m2, others_A_m2, inertia, noise, sense, command)
    return made_A_m2
