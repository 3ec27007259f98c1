"""The gyroless filter run forward, a period at a time. It knows the readings and the on-times, and nothing true."""

from typing import Self

import numpy as np

from analysis.arrays import Floats, rms
from analysis.attitude.layout import ABSENT
from analysis.control.sensing import FlightEnvironment, Readings
from analysis.control.vehicle import Vehicle
from analysis.dipole.inputs import RigidBody
from analysis.filtering.kalman import new_log
from analysis.gyroless.inputs import GyrolessSamples, Stretch, Timeline, stretches_of
from analysis.gyroless.model import MOMENTUM, MOTION, Model
from analysis.gyroless.setup import Setup
from analysis.gyroless.start import cold_start
from analysis.gyroless.ukf import Noise, carry_on
from analysis.sightings import ALBEDO_SIGMA, ALBEDO_WALK, USUAL_ALBEDO, sightings_of

ALBEDO, DELIVERY, STATES = MOTION, MOTION + 1, MOTION + 13
"""The delivery is 3 by 4: the torque that is not as believed, for the three torques and for the thrusts' sum."""

HANDOVER_WIDENING = 3.0
TORQUE_NOISE_SHARE = 0.15
"""Of a nozzle's torque, over each period. With much less, a sudden disturbance puts the readings outside the gate."""

TIMING_SHARE = 0.01
"""The filter spreads a pulse over its period. This is the angle lost, as a share of a nozzle's turn in a period."""


class Navigator:
    """`attitude` takes body vectors into the inertial frame."""

    def __init__(
        self,
        vehicle: Vehicle,
        sky: FlightEnvironment,
        field_noise_nT: float | None,
        attitude: Floats,
        rate: Floats,
        sigma: Floats,
    ) -> None:
        """`sigma` is that of the attitude, then of the rate."""
        inertia, period_s = np.ascontiguousarray(vehicle.inertia_kg_m2), vehicle.period_s
        self.attitude, self._inverse, self._sky = attitude.copy(), np.linalg.inv(inertia), sky
        commands = np.vstack([vehicle.believed_arms_m, np.ones(4)])
        self._commands = commands * vehicle.thrust_N / period_s
        off = (vehicle.arms_hull_m[::7] - vehicle.believed_arms_m) @ np.linalg.pinv(commands)
        delivery_sigma, moments = np.sqrt(np.mean(off**2, axis=0)) + 1e-6, np.diag(inertia)
        # The inertia is no state here: its error passes for one of delivery.
        delivery_sigma[:, :3] = np.hypot(delivery_sigma[:, :3], vehicle.bounds.inertia_kg_m2 / moments)
        self._state = np.r_[np.zeros(MOMENTUM), inertia @ rate, USUAL_ALBEDO, np.zeros(12)]
        self._root = np.diag(np.r_[sigma[:3], moments * sigma[3:], ALBEDO_SIGMA, delivery_sigma.ravel()])
        self._model = Model(ABSENT, ABSENT, ABSENT, ALBEDO, DELIVERY, ABSENT, ABSENT, inertia, np.zeros(3))

        torque_Nm = vehicle.thrust_N * rms(vehicle.believed_arms_m)
        emptying_s = vehicle.fuel_kg * vehicle.exhaust_m_s / (4 * vehicle.thrust_N)
        walk = np.zeros(STATES)
        walk[MOMENTUM:MOTION], walk[ALBEDO] = TORQUE_NOISE_SHARE * torque_Nm * period_s**0.5, ALBEDO_WALK
        walk[DELIVERY + 3 :: 4] = vehicle.emptied(vehicle.fuel_kg) * rms(vehicle.tank_m) / emptying_s**0.5 / 10
        lost_rad_s = TIMING_SHARE * torque_Nm * period_s / float(moments.min())
        self._noise = Noise(walk, 0.0, 1e-9 * (field_noise_nT or 1.0), lost_rad_s)
        self._field_T, self._log, self._unseen = 1e-9 * sky.model_nT, new_log(0, 0), sightings_of(None, None)

    @classmethod
    def started(
        cls, vehicle: Vehicle, sky: FlightEnvironment, field_noise_nT: float | None, rows: slice, readings: Readings
    ) -> Self | None:
        """At the last of these rows of a free tumble, by the ground's cold start. None if that finds no attitude."""
        samples = GyrolessSamples(
            time_s=sky.time_s[rows],
            field_frame_nT=sky.model_nT[rows],
            position_frame_m=sky.position_m[rows],
            field_body_nT=readings.field_body_nT,
            field_noise_nT=field_noise_nT,
            sun=readings.sun,
            horizon=readings.horizon,
        )
        if not (stretches := stretches_of(samples)):
            return None
        share = float(np.max(np.diag(vehicle.bounds.inertia_kg_m2) / np.diag(vehicle.inertia_kg_m2)))
        body = RigidBody(inertia_kg_m2=vehicle.inertia_kg_m2, inertia_relative_sigma=share)
        setup, _ = cold_start(Setup.of(stretches[-1], samples, body, 0.0, np.zeros(3)))
        if setup is None or (history := setup.smoothed()) is None:
            return None
        rate, rate_sigma = setup.rate(history)
        sigma = np.r_[history.sigma[-1, :3], rate_sigma[-1] + share * np.linalg.norm(rate[-1]) / HANDOVER_WIDENING]
        return cls(vehicle, sky, field_noise_nT, history.attitude[-1], rate[-1], HANDOVER_WIDENING * sigma)

    @property
    def rate_rad_s(self) -> Floats:
        return np.asarray(self._inverse @ self._state[MOMENTUM:MOTION])

    def advance(self, k: int, open_s: Floats, readings: Readings | None) -> bool:
        """Into row k, with the on-times since the row before. False if the filter has run away."""
        rows, nothing = slice(k - 1, k + 1), np.zeros((2, 3))
        commands, field_T, seen = np.zeros((2, 4)), np.full((2, 3), np.nan), self._unseen
        commands[1] = self._commands @ open_s
        if readings:
            field_T[1], seen = 1e-9 * readings.field_body_nT[0], sightings_of(readings.sun, readings.horizon)
        line = Timeline(
            time_s=self._sky.time_s[rows],
            field=self._field_T[rows],
            position=self._sky.position_m[rows],
            wheels=nothing,
            torque=commands,
            torquers=nothing,
            field_body=field_T,
            sighted=np.array([[0, 0], [0, len(seen.time_s)]], np.intp),
        )
        stretch = Stretch(np.arange(k - 1, k + 1), line, seen)
        track = carry_on(stretch, self._model, self._noise, self.attitude, self._state, self._root, self._log)
        return bool(np.isfinite(track.cost[1]))
