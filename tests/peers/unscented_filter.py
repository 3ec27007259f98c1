"""The gyroless filter beside the same model on FilterPy's unscented filter. The answers are checked to agree."""

from dataclasses import replace

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from analysis import GyrolessSamples, RigidBody
from analysis.attitude.mekf import WANDER_TIME_S
from analysis.filtering.kalman import new_log
from analysis.gyroless.inputs import stretches_of
from analysis.gyroless.setup import Setup
from tests.flights import free_tumble, inertial_position, torque_Nm
from tests.peers.kalman_filters import agree, skew, turned
from tests.simulated import inertial_field


def unscented_pair(rows=300):
    """Twelve states: attitude, momentum, dipole and the field's error. Rows are one second apart."""
    flight = free_tumble(0, rows, rate_deg_s=1.0)
    field_T, position_m = 1e-9 * inertial_field()(flight.time_s), inertial_position()(flight.time_s)
    samples = GyrolessSamples(
        time_s=flight.time_s,
        field_frame_nT=1e9 * field_T,
        position_frame_m=position_m,
        field_body_nT=flight.field_body_nT,
    )
    body, inverse = RigidBody(inertia_kg_m2=flight.inertia, inertia_relative_sigma=0), np.linalg.inv(flight.inertia)
    blank = replace(Setup.of(stretches_of(samples)[0], samples, body, 1e-5, None), torque_noise=1e-8)
    setup = blank.started(flight.attitude[0].as_matrix(), 0.01 * np.eye(3), flight.rate_rad_s[0], 1e-7 * np.eye(3))
    setup.guess[6:9], setup.prior[6:9, 6:9] = flight.truth["constant"], 1e-6 * np.eye(3)
    kept = np.exp(-1 / WANDER_TIME_S)

    def ours():
        track = setup.forward(log := new_log(rows, 12))
        return track.state[-1, 3:], log.filtered[-1]

    def moved(attitude, state, k):
        momentum, first, half = state[3:6], inverse @ state[3:6], turned(inverse @ state[3:6] / 2)
        torques = []
        for share, ahead in ((0, attitude), (0.5, attitude @ half), (1, attitude @ half @ half)):
            field, position = ((1 - share) * v[k - 1] + share * v[k] for v in (field_T, position_m))
            torques.append(torque_Nm(flight.inertia, state[6:9], 1e9 * (field + state[9:]) @ ahead, position @ ahead))

        def slope(at, node):
            return skew(at) @ inverse @ at + torques[node]

        a = slope(momentum, 0)
        b = slope(momentum + a / 2, 1)
        c = slope(momentum + b / 2, 1)
        momentum = momentum + (a + 2 * b + 2 * c + slope(momentum + c, 2)) / 6
        last = inverse @ momentum
        second = skew(first) @ last + inverse @ (a - slope(momentum, 2))
        return attitude @ turned((first + last) / 2 + second / 12), momentum

    def propagate(state, _, k, before, after):
        attitude, momentum = moved(before @ turned(state[:3]), state, k)
        error = after.T @ attitude
        sines = (error - error.T)[[2, 0, 1], [1, 2, 0]] / 2
        return np.r_[sines * (1 + sines @ sines / 6), momentum, state[6:9], kept * state[9:]]

    def measure(state, k, attitude):
        return (field_T[k] + state[9:]) @ attitude @ turned(state[:3])

    def theirs():
        points = MerweScaledSigmaPoints(12, alpha=(3 / 12) ** 0.5, beta=2, kappa=0)
        peer, attitude = UnscentedKalmanFilter(12, 3, 1.0, measure, propagate, points), setup.attitude
        peer.x, peer.P, peer.R = setup.guess.copy(), setup.prior.copy(), setup.field_noise_T**2 * np.eye(3)
        peer.Q = np.diag(np.repeat([0, setup.torque_noise**2, setup.walk**2, setup.wander_T**2 * (1 - kept**2)], 3))
        for k in range(rows):
            if k:
                before, attitude = attitude, moved(attitude, peer.x, k)[0]
                peer.predict(k=k, before=before, after=attitude)
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # so that they hold the process noise too
            peer.update(1e-9 * flight.field_body_nT[k], k=k, attitude=attitude)
            attitude, peer.x[:3] = attitude @ turned(peer.x[:3]), 0
        return peer.x[3:], peer.P

    return agree(ours, theirs)
