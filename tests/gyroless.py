"""A simulated flight as the joint fit is given it when there is no gyro."""

import numpy as np

from analysis import HorizonSamples, RigidBody, SunSamples
from analysis.estimation.body_samples import BodySamples
from analysis.estimation.observations import MagnetometerSamples, Observations
from analysis.estimation.preparation import prepared
from analysis.estimation.spacecraft import rigid_body
from analysis.models.base import Surroundings
from analysis.models.horizon_sensor import roll_and_pitch_rad
from analysis.models.sun_sensor import sun_shares
from tests.flights import inertial_position
from tests.simulated import inertial_field

NORMALS = np.array([[x, y, z] for x in (1, -1) for y in (1, -1) for z in (1, -1)]) / 3**0.5
SUN, HALF_ANGLE_RAD = np.array([0.6, 0.64, 0.48]), np.radians(70)


def observations_of(flight, every=3, *, sensors=("magnetometer",), inertia_sigma=0.0, logged=None, **body):
    """The third quarter is in eclipse. `body` has further fields of `BodySamples`."""
    rng, rows = np.random.default_rng(0), slice(None, None, every)
    time_s, to_body = flight.time_s[rows], flight.attitude[rows].inv()
    field_nT, position_m = inertial_field()(time_s), inertial_position()(time_s)
    light = np.tile(SUN, (len(time_s), 1))
    light[len(light) // 2 : 3 * len(light) // 4] = 0
    shares = sun_shares(to_body.apply(light), NORMALS, HALF_ANGLE_RAD) * rng.normal(1, 0.03, (len(light), 8))
    nadir = to_body.apply(-position_m)
    angles_rad = roll_and_pitch_rad(nadir) + rng.normal(0, 3e-3, (len(nadir), 2))
    angles_rad[nadir[:, 2] < 0.5 * np.linalg.norm(nadir, axis=1)] = np.nan
    given = {
        "magnetometer": MagnetometerSamples(
            time_s=time_s,
            reading_nT=flight.field_body_nT[rows],
            surroundings=Surroundings({"field_nT": field_nT}),
            is_aligned=True,
        ),
        "sun": SunSamples(
            time_s=time_s,
            shares=shares,
            normals=NORMALS,
            sunlight=light,
            position_m=position_m,
            half_angle_rad=HALF_ANGLE_RAD,
            relative_noise=0.03,
        ),
        "horizon": HorizonSamples(
            time_s=time_s, roll_pitch_rad=angles_rad, position_m=position_m, noise_rad=3e-3, offset_sigma_rad=0
        ),
    }
    surroundings = Surroundings({"field_nT": field_nT, "position_m": position_m}, logged or {})
    stated = RigidBody(inertia_kg_m2=flight.inertia, inertia_relative_sigma=inertia_sigma)
    return Observations(
        **{name: given[name] for name in sensors},
        body=BodySamples(time_s=time_s, surroundings=surroundings, stated=stated, **body),
    )


def problem_of(observations):
    """Its record, and the problem on the rigid body."""
    record = prepared(observations)
    return record, rigid_body(record, observations.body.stated.inertia_kg_m2, is_stated=True).problem
