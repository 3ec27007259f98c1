"""The unscented filter run forward, a period at a time. It knows the readings and the on-times, and nothing true."""

from typing import Self

import numpy as np

from analysis.arrays import Floats, rms, symmetric_entries
from analysis.control.sensing import FlightEnvironment, Readings, Sensors
from analysis.control.vehicle import Vehicle
from analysis.estimation.body_samples import BodySamples
from analysis.estimation.motion import Dynamics
from analysis.estimation.observations import MagnetometerSamples, Observations
from analysis.estimation.preparation import prepared
from analysis.estimation.spacecraft import rigid_body
from analysis.estimation.timeline import Inputs, Timeline
from analysis.estimation.unscented import Belief, Reading, UnscentedFilter
from analysis.estimation.unscented_start import unscented_solutions
from analysis.models.base import SensorModel, Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.horizon_sensor import HorizonSensor
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import parameter, prior_means
from analysis.models.sun_sensor import ALBEDO_SIGMA, ALBEDO_WALK, SunSensors, is_lit
from analysis.models.torquers import CommandedTorque
from analysis.samples import RigidBody

HANDOVER_INFLATION = 3.0
TORQUE_NOISE_SHARE = 0.15
"""Of a nozzle's torque, over each period. With much less, a sudden disturbance puts the readings outside the gate."""

TIMING_SHARE = 0.01
"""The filter spreads a pulse over its period. This is the angle lost, as a share of a nozzle's rotation in a period."""


class Navigator:
    """Its states are the motion, the albedo, and a matrix that gives the torque delivered.

    That is 3 by 4: for the three torques that are believed, and for the thrusts' sum. Beside the thrusters' the
    environment's torques are slight, and are left to the torque noise.
    """

    def __init__(
        self, vehicle: Vehicle, sky: FlightEnvironment, sensors: Sensors, attitude: Floats, rate: Floats, sigma: Floats
    ) -> None:
        """`sigma` is that of the attitude, then of the rate."""
        self._sensors, self._sky = _models(sensors), sky
        specs = {spec.name: spec for model, _ in self._sensors for spec in model.parameters}
        period_s, moments = vehicle.period_s, np.diag(vehicle.inertia_kg_m2)
        commands = np.vstack([vehicle.believed_arms_m, np.ones(4)])
        off = (vehicle.arms_hull_m[::7] - vehicle.believed_arms_m) @ np.linalg.pinv(commands)
        delivery_sigma = np.sqrt(np.mean(off**2, axis=0)) + 1e-6
        # The inertia is no state here: its error passes for one of delivery.
        delivery_sigma[:, :3] = np.hypot(delivery_sigma[:, :3], vehicle.bounds.inertia_kg_m2 / moments)
        delivery = parameter("torque_command.matrix", "", np.eye(3, 4).ravel(), delivery_sigma.ravel())
        albedo = [spec for name, spec in specs.items() if name == "sun_sensors.albedo"]

        timeline = Timeline(sky.time_s, np.arange(len(sky.time_s)) == 0)
        inputs = Inputs(timeline, sky.time_s, Surroundings(logged={"torque_command": np.zeros((len(sky.time_s), 4))}))
        torques = (CommandedTorque(gain_sigma=0.0),)
        dynamics = Dynamics(timeline=timeline, levels={}, rate_scale_rad_s=0.0, torques=torques, inputs=inputs)
        body = {"inertia": symmetric_entries(vehicle.inertia_kg_m2), "stored_momentum": np.zeros(3)}
        self._filter = UnscentedFilter(dynamics, prior_means(*specs.values()) | body, (delivery, *albedo))
        self._logged, self._commands = inputs.means["torque_command"], commands * vehicle.thrust_N / period_s

        torque_Nm = vehicle.thrust_N * rms(vehicle.believed_arms_m)
        emptying_s = vehicle.fuel_kg * vehicle.exhaust_m_s / (4 * vehicle.thrust_N)
        delivery_walk = np.zeros((3, 4))
        delivery_walk[:, 3] = vehicle.emptied(vehicle.fuel_kg) * rms(vehicle.tank_m) / emptying_s**0.5 / 10
        walks = np.r_[(delivery_walk / delivery_sigma).ravel(), [ALBEDO_WALK / ALBEDO_SIGMA] * len(albedo)]
        lost_rad = TIMING_SHARE * torque_Nm * period_s**2 / moments.min()
        self._noise = np.r_[[lost_rad] * 3, TORQUE_NOISE_SHARE * torque_Nm * period_s / moments, walks * period_s**0.5]
        state, root = np.r_[np.zeros(3), rate, 0 * walks], np.diag(np.r_[sigma, np.ones(len(walks))])
        self._belief = Belief.of(attitude[None], state[None], root[None])

    @classmethod
    def started(
        cls, vehicle: Vehicle, sky: FlightEnvironment, sensors: Sensors, rows: slice, readings: Readings
    ) -> Self | None:
        """At the last of these rows of a free tumble, by the ground's cold start. None if that finds no attitude."""
        share = float(np.max(np.diag(vehicle.bounds.inertia_kg_m2) / np.diag(vehicle.inertia_kg_m2)))
        stated = RigidBody(inertia_kg_m2=vehicle.inertia_kg_m2, inertia_relative_sigma=share)
        field = MagnetometerSamples(
            time_s=sky.time_s[rows],
            reading_nT=readings.field_body_nT,
            surroundings=Surroundings({"field_nT": sky.model_nT[rows]}),
            noise_nT=sensors.field_noise_nT,
        )
        body = BodySamples(
            time_s=sky.time_s[rows], surroundings=Surroundings({"position_m": sky.position_m[rows]}), stated=stated
        )
        given = Observations(magnetometer=field, sun=readings.sun, horizon=readings.horizon, body=body)
        if (record := prepared(given)) is None:
            return None
        problem = rigid_body(record, vehicle.inertia_kg_m2, is_stated=True).problem
        if not (solutions := unscented_solutions(record, problem)):
            return None
        last = solutions[0].last
        rate, sigma = last.state[0, 3:6], HANDOVER_INFLATION * last.sigma[0, :6]
        sigma[3:] += share * np.linalg.norm(rate)
        return cls(vehicle, sky, sensors, last.attitude[0], rate, sigma)

    @property
    def attitude(self) -> Floats:
        """It takes body vectors into the inertial frame."""
        return np.asarray(self._belief.attitude[0])

    @property
    def rate_rad_s(self) -> Floats:
        return self._belief.state[0, 3:6]

    def advance(self, k: int, open_s: Floats, readings: Readings | None) -> bool:
        """Into row k, with the on-times since the row before. False if the filter has diverged."""
        self._logged[k - 1] = self._commands @ open_s
        predicted, _ = self._filter.predicted(self._belief, k - 1, k, self._noise)
        self._belief = self._filter.updated(predicted, self._read(k, readings) if readings else [])
        return bool(np.isfinite(self._belief.state).all())

    def _read(self, k: int, readings: Readings) -> list[Reading]:
        sky, values = self._sky, {"magnetometer": readings.field_body_nT[0]}
        vectors = {"field_nT": sky.model_nT, "position_m": sky.position_m, "sunlight": sky.sunlight}
        there = Surroundings({name: each[k : k + 1] for name, each in vectors.items()})
        if sun := readings.sun:
            shares = np.asarray(sun.shares)
            lit = is_lit(shares, there.vectors["sunlight"], sun.half_angle_rad)
            values["sun_sensors"] = np.where(lit, shares, np.nan)[0]
        if horizon := readings.horizon:
            values["horizon_sensor"] = np.asarray(horizon.roll_pitch_rad)[0]
        every = (Reading(model, values[model.name], noise, there) for model, noise in self._sensors)
        return [reading for reading in every if np.isfinite(reading.value).any()]


def _models(sensors: Sensors) -> list[tuple[SensorModel, Floats]]:
    """Each with its noise."""
    models: list[tuple[SensorModel, Floats]] = []
    if sensors.field_noise_nT:
        magnetometer = Magnetometer(
            ReferenceFieldModel(),
            bias_nT=np.zeros(3),
            matrix=np.eye(3),
            bias_sigma_nT=0.0,
            scale_sigma=0.0,
            misalignment_sigma_rad=0.0,
        )
        models.append((magnetometer, np.full(3, sensors.field_noise_nT)))
    if sun := sensors.sun:
        cells = SunSensors(sun.normals, half_angle_rad=sun.half_angle_rad, relative_noise=sun.relative_noise)
        models.append((cells, sun.noise))
    if horizon := sensors.horizon:
        models.append((HorizonSensor(horizon.sensor_to_body), horizon.noise_rad))
    return models
