"""Rigid bodies with known dipoles, for tests and for the study of error bars.

The physics is written out here on its own, and integrated otherwise than the estimators do.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from analysis import (
    AttitudeSamples,
    FieldSamples,
    GyroSamples,
    MotionSamples,
    RigidBody,
    estimate_attitude,
    estimate_dipole,
)
from analysis.environment.orbit import TleOrbit
from tests.simulated import EPOCH, TLE, inertial_field, smooth_noise

CUBESAT_KG_M2 = np.array([[0.0412, 0.0004, -0.0006], [0.0004, 0.0437, 0.0003], [-0.0006, 0.0003, 0.0079]])
NO_DELAYS = {"delay.magnetometer": 0.0, "delay.attitude_sensor": 0.0}
SURVEYOR_KG_M2 = np.array([[1.42, 0.004, -0.003], [0.004, 1.44, 0.002], [-0.003, 0.002, 1.46]])


@cache
def inertial_position():
    time_s = np.arange(-600, 2 * 86400, 10)
    return CubicSpline(time_s, TleOrbit([TLE]).position_m(EPOCH + time_s.astype("timedelta64[s]"), "gcrs"))


def cross(a, b):
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def torque_Nm(inertia, dipole, field_nT, position_m):
    radius_m = np.sqrt(np.sum(position_m**2, axis=-1, keepdims=True))
    return cross(dipole, 1e-9 * field_nT) + 3 * 3.986004418e14 / radius_m**5 * cross(position_m, position_m @ inertia)


@dataclass
class Flight:
    """The truth at 1 Hz, and sensors that can be changed before `attitude_history` or `residual_dipole`."""

    time_s: np.ndarray
    attitude: Rotation
    rate_rad_s: np.ndarray
    inertia: np.ndarray
    dipole_A_m2: np.ndarray
    truth: dict
    gyro_rad_s: np.ndarray
    field_body_nT: np.ndarray = None
    tracker_xyzw: np.ndarray = None
    wheels_Nms: np.ndarray = None
    torquers_A_m2: np.ndarray = None
    regressors: dict = field(default_factory=dict)
    step_times_s: tuple = ()

    def attitude_history(self):
        time_s, field_nT = self.time_s, inertial_field()(self.time_s)
        sensors = {
            "gyro": (self.gyro_rad_s, lambda v: GyroSamples(time_s=time_s, rate_body_rad_s=v)),
            "attitude": (self.tracker_xyzw, lambda v: AttitudeSamples(time_s=time_s, body_to_frame_xyzw=v)),
            "field": (
                self.field_body_nT,
                lambda v: FieldSamples(time_s=time_s, field_body_nT=v, reference_frame_nT=field_nT),
            ),
        }
        return estimate_attitude(
            **{name: make(values) for name, (values, make) in sensors.items() if values is not None}
        )

    def error_rad(self, motion):
        known = np.isfinite(motion.quaternion_xyzw[:, 0])
        error = np.full((len(known), 3), np.nan)
        error[known] = (self.attitude[known].inv() * Rotation.from_quat(motion.quaternion_xyzw[known])).as_rotvec()
        return error

    def residual_dipole(self, history=None, inertia_sigma=0.0, gravity=True, **options):
        history = history or self.attitude_history()
        samples = MotionSamples(
            time_s=self.time_s,
            gyro_rad_s=history.motion.corrected_gyro_rad_s,
            body_to_frame_xyzw=history.motion.quaternion_xyzw,
            field_frame_nT=inertial_field()(self.time_s),
            position_frame_m=inertial_position()(self.time_s) if gravity else None,
            wheel_momentum_Nms=self.wheels_Nms,
            torquer_dipole_A_m2=self.torquers_A_m2,
            regressors=self.regressors,
            gyro_bias_sigma_rad_s=2 * history.parameters["gyro_bias"].sigma.max(),
            field_wander_nT=history.metrics.get("field_wander_nT", 0.0),
        )
        return estimate_dipole(
            samples, RigidBody(inertia_kg_m2=self.inertia, inertia_relative_sigma=inertia_sigma), **options
        )


def free_tumble(seed, rows=5700, rate_deg_s=2.0, model_error_nT=0.0, bias_walk=0.0, inertia_error=0.0):
    """A 3U CubeSat with a MEMS gyro and a magnetometer. `inertia_error` spoils the inertia that is stated."""
    rng = np.random.default_rng(seed)
    time_s = rng.integers(86400) + np.arange(rows, dtype=float)
    true_field = CubicSpline(time_s, inertial_field()(time_s) + smooth_noise(rng, rows, model_error_nT, 300))
    dipole, inverse = rng.normal(0, 0.02, 3), np.linalg.inv(CUBESAT_KG_M2)

    def slopes(t, state):
        matrix, rate = state[:9].reshape(3, 3), state[9:]
        torque = torque_Nm(CUBESAT_KG_M2, dipole, true_field(t) @ matrix, inertial_position()(t) @ matrix)
        return np.concatenate([cross(matrix, rate).ravel(), inverse @ (torque - cross(rate, CUBESAT_KG_M2 @ rate))])

    first = np.r_[
        Rotation.random(rng=rng).as_matrix().ravel(), Rotation.random(rng=rng).apply([np.radians(rate_deg_s), 0, 0])
    ]
    states = solve_ivp(slopes, time_s[[0, -1]], first, "DOP853", time_s, rtol=1e-8, atol=1e-10).y.T
    attitude = Rotation.from_matrix(states[:, :9].reshape(-1, 3, 3))
    bias = rng.normal(0, 2e-3, 3) + np.cumsum(rng.normal(0, bias_walk, (rows, 3)), axis=0)
    stretch = np.sqrt(1 + inertia_error * (rng.normal() + np.array([0.1, 0.1, 0.5]) * rng.normal(size=3)))
    return Flight(
        time_s=time_s,
        attitude=attitude,
        rate_rad_s=states[:, 9:],
        inertia=CUBESAT_KG_M2 * np.outer(stretch, stretch),
        dipole_A_m2=np.tile(dipole, (rows, 1)),
        truth={"constant": dipole, "gyro_bias": bias[-1], "gyro_matrix": np.eye(3), **NO_DELAYS},
        gyro_rad_s=states[:, 9:] + bias + rng.normal(0, 1e-4, (rows, 3)),
        field_body_nT=attitude.inv().apply(true_field(time_s)) + rng.normal(0, 100, (rows, 3)),
    )


def wheel_survey(seed, rows=9000, steps=1, walk=8e-6, torquers=False, canceller=None, later_s=0):
    """A 35 kg body that its wheels hold to a slow scan, with a tracker and a fine gyro. Wheels take up the torque.

    `canceller` gives its own dipole from the regressors.
    """
    rng, fine = np.random.default_rng(seed), 4
    time_s = later_s + rng.integers(86400) + np.arange(rows, dtype=float)
    fine_s = time_s[0] + np.arange(rows * fine) / fine
    first, nod_s = Rotation.random(rng=rng), rng.uniform(300, 600)

    def pointing(t):
        t = t - time_s[0]
        return first * Rotation.from_euler(
            "XZ", np.c_[0.5 * np.sin(t / nod_s) * np.exp(-t / 3000), 2 * np.pi * t / 6000]
        )

    rate = (pointing(time_s - 0.05).inv() * pointing(time_s + 0.05)).as_rotvec() / 0.1
    elapsed = np.arange(rows)
    regressors = {
        "heater": ((elapsed + rng.integers(900)) % rng.integers(700, 1300) < 350) * 1.0,
        "decoy": ((elapsed + rng.integers(900)) % 1900 < 600) * 1.0,
        "array_A": np.abs(np.sin(elapsed / 950 + rng.uniform(0, 3))) * (elapsed % 5740 < 3800),
    }
    truth = {f"coefficient.{name}": rng.normal(0, 4e-3, 3) * (name != "decoy") for name in regressors}
    step_rows = np.sort(((np.arange(steps) + rng.uniform(0.3, 0.7, steps)) * 0.9 * rows / max(steps, 1)).astype(int))
    base = rng.normal(0, 0.02, 3) + np.cumsum(rng.normal(0, walk, (rows, 3)), axis=0)
    for row in step_rows:
        base[row:] += Rotation.random(rng=rng).apply([6e-3, 0, 0])
    truth |= {"constant": base[max(step_rows, default=0) :].mean(axis=0), "gyro_bias": rng.normal(0, 5e-6, 3)}
    dipole = base + sum(np.outer(values, truth[f"coefficient.{name}"]) for name, values in regressors.items())
    commands = np.repeat(rng.normal(0, 0.03, (rows // 50, 3)), 50, axis=0) if torquers else None

    # Each row's dipole holds until the next, so its torque is integrated a row at a time.
    driven = (commands if torquers else 0) + (canceller(regressors) if canceller else 0)
    attitude, held = pointing(fine_s + 0.5 / fine), np.repeat(dipole + driven, fine, axis=0)
    in_body = [attitude.inv().apply(vector()(fine_s + 0.5 / fine)) for vector in (inertial_field, inertial_position)]
    impulse = np.cumsum(attitude.apply(torque_Nm(SURVEYOR_KG_M2, held, *in_body)), axis=0)[fine - 1 :: fine] / fine
    momentum = pointing(time_s).inv().apply(np.vstack([np.zeros(3), impulse[:-1]]) + rng.normal(0, 2e-3, 3))
    tracker_error = Rotation.from_rotvec(rng.normal(0, [2e-5, 2e-5, 1.5e-4], (rows, 3)))
    return Flight(
        time_s=time_s,
        attitude=pointing(time_s),
        rate_rad_s=rate,
        inertia=SURVEYOR_KG_M2,
        dipole_A_m2=dipole,
        truth=truth | {"gyro_matrix": np.eye(3), **NO_DELAYS},
        gyro_rad_s=rate + truth["gyro_bias"] + rng.normal(0, 1.45e-6, (rows, 3)),
        tracker_xyzw=(pointing(time_s) * tracker_error).as_quat(canonical=True),
        wheels_Nms=momentum - rate @ SURVEYOR_KG_M2 + rng.normal(0, 3.6e-6, (rows, 3)),
        torquers_A_m2=commands,
        regressors=regressors,
        step_times_s=tuple(time_s[step_rows]),
    )
