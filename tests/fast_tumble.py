"""A 3U CubeSat with an uncalibrated gyro and a late magnetometer, integrated by SciPy with none of our own models."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from analysis import GyroSamples, RigidBody
from analysis.estimation.body_samples import BodySamples
from analysis.estimation.observations import GyroPrior, MagnetometerSamples, Observations
from analysis.models.base import Surroundings
from analysis.models.field_error import ReferenceFieldModel

INERTIA_KG_M2 = np.array([[0.0330, 0.0004, -0.0006], [0.0004, 0.0387, 0.0003], [-0.0006, 0.0003, 0.0109]])
STATED_INERTIA_KG_M2 = np.diag([0.0340, 0.0380, 0.0107])
DIPOLE_A_M2 = np.array([0.012, -0.02, 0.015])
GYRO_BIAS_RAD_S = np.array([3e-3, -4e-3, 2e-3])
GYRO_MATRIX = np.array([[1.02, 0.003, -0.002], [0.003, 0.985, 0.004], [-0.002, 0.004, 1.01]])
"""Symmetric, because with no attitude sensor the body's axes are the gyro's."""
HARD_IRON_NT = np.array([2500.0, -1800.0, 3100.0])
SOFT_IRON = np.array([[1.03, 0.02, -0.01], [0.02, 0.97, 0.015], [-0.01, 0.015, 1.02]])
MAGNETOMETER_MATRIX = Rotation.from_rotvec([0.8, -1.1, 0.6], degrees=True).as_matrix() @ SOFT_IRON
LAG_S, GYRO_NOISE_RAD_S, MAGNETOMETER_NOISE_NT = 0.3, 5e-4, 150.0
TUMBLE_DEG_S = (24.0, -14.0, 29.0)
ORBIT_S = 5700.0
PRIORS = {"dipole.constant": (3.0, 2), "dipole.eddy": (300.0, 1), "dipole.induced": (300.0, 2)}
"""Each sigma, and the power of time that it goes with in the same field and at the same inertia."""


def field_nT(time_s):
    """A tilted dipole's field along a circular polar orbit, in the inertial frame."""
    angle_rad = 2 * np.pi * np.asarray(time_s) / ORBIT_S
    up, axis = np.stack([np.cos(angle_rad), 0 * angle_rad, np.sin(angle_rad)], axis=-1), np.array([0, 0.28, -0.96])
    return 24_000 * (3 * (up @ axis)[..., None] * up - axis)


@dataclass(frozen=True, eq=False)
class Tumble:
    """The true attitude at the gyro's stamps, what the sensors read, and the reference field at those stamps."""

    time_s: np.ndarray
    attitude: Rotation
    gyro_rad_s: np.ndarray
    reading_nT: np.ndarray
    reference_nT: np.ndarray

    def observations(self, slowed_by=1.0, with_priors=False):
        """The magnetometer's first calibration is a little off, and knows nothing of its misalignment.

        `slowed_by` stretches the time, and with it every rate and time constant that is stated. The priors on
        the magnetic moments are those of real materials, unless `with_priors` states them and stretches them too.
        """
        time_s, step_s = slowed_by * self.time_s, 0.01
        rate_nT_s = (field_nT(self.time_s + step_s) - field_nT(self.time_s - step_s)) / (2 * step_s * slowed_by)
        return Observations(
            gyro=GyroSamples(
                time_s=time_s, rate_body_rad_s=self.gyro_rad_s / slowed_by, noise_rad_s=GYRO_NOISE_RAD_S / slowed_by
            ),
            gyro_prior=GyroPrior(scale_sigma=0.03),
            magnetometer=MagnetometerSamples(
                time_s=time_s,
                reading_nT=self.reading_nT,
                surroundings=Surroundings(
                    {"field_nT": self.reference_nT, "field_rate_nT_s": rate_nT_s * self.reference_nT.any()}
                ),
                bias_nT=HARD_IRON_NT + 100,
                matrix=1.003 * SOFT_IRON,
                noise_nT=MAGNETOMETER_NOISE_NT,
                is_calibrated=False,
            ),
            reference_field=ReferenceFieldModel(time_constant_s=200 * slowed_by, clock_sigma_s=2 * slowed_by),
            body=BodySamples(
                time_s=time_s,
                surroundings=Surroundings({"field_nT": self.reference_nT}),
                stated=RigidBody(inertia_kg_m2=STATED_INERTIA_KG_M2, inertia_relative_sigma=0.05),
                prior_sigmas={name: sigma / slowed_by**power for name, (sigma, power) in PRIORS.items() if with_priors},
            ),
        )


def tumble(seed, rows, rate_deg_s=TUMBLE_DEG_S, dipole_A_m2=DIPOLE_A_M2):
    """Logged at 1 Hz, under the dipole's torque alone."""
    rng, time_s, inverse = np.random.default_rng(seed), np.arange(float(rows)), np.linalg.inv(INERTIA_KG_M2)

    def skew(x, y, z):
        return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])

    def derivative(at_s, state):
        body_to_frame, rate_rad_s = state[:9].reshape(3, 3), state[9:]
        torque_Nm, cross_rate = skew(*dipole_A_m2) @ (1e-9 * field_nT(at_s) @ body_to_frame), skew(*rate_rad_s)
        acceleration = inverse @ (torque_Nm - cross_rate @ INERTIA_KG_M2 @ rate_rad_s)
        return np.concatenate([(body_to_frame @ cross_rate).ravel(), acceleration])

    first = np.r_[Rotation.from_quat(rng.normal(size=4)).as_matrix().ravel(), np.radians(rate_deg_s)]
    motion = solve_ivp(derivative, (-1, rows), first, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11).sol
    now, earlier = motion(time_s).T, motion(time_s - LAG_S).T
    body_nT = np.einsum("ni,nij->nj", field_nT(time_s - LAG_S), earlier[:, :9].reshape(-1, 3, 3))
    gyro_noise, magnetometer_noise = rng.normal(size=(2, rows, 3))
    return Tumble(
        time_s,
        Rotation.from_matrix(now[:, :9].reshape(-1, 3, 3)),
        now[:, 9:] @ np.linalg.inv(GYRO_MATRIX).T + GYRO_BIAS_RAD_S + GYRO_NOISE_RAD_S * gyro_noise,
        body_nT @ np.linalg.inv(MAGNETOMETER_MATRIX).T + HARD_IRON_NT + MAGNETOMETER_NOISE_NT * magnetometer_noise,
        field_nT(time_s),
    )
