"""The unscented filter beside the same model on FilterPy's. The answers are checked to agree."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from analysis.estimation.unscented import Belief, Reading, UnscentedFilter
from analysis.models.base import Surroundings
from analysis.models.parameters import prior_means
from tests.flights import free_tumble, inertial_position, torque_Nm
from tests.gyroless import observations_of, problem_of
from tests.simulated import inertial_field

FIRST_SIGMA, NOISE, FIELD_NOISE_NT = np.repeat([0.01, 3e-4, 1e-3], 3), np.repeat([0.0, 3e-7, 1e-5], 3), 100.0

EYE = np.eye(3)


def skew(v):
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def turned(v):
    angle, k = np.sqrt(v @ v) + 1e-30, skew(v)
    return EYE + np.sin(angle) / angle * k + 2 * (np.sin(angle / 2) / angle) ** 2 * k @ k


def agree(ours, theirs):
    (our_state, our_covariance), (state, covariance) = ours(), theirs()
    sigma = np.sqrt(np.diag(our_covariance))
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), sigma, rtol=0.01)
    np.testing.assert_allclose(state / sigma[-len(state) :], our_state / sigma[-len(state) :], atol=0.1)
    return ours, theirs


def unscented_pair(rows=300):
    """Nine states: attitude, rate and dipole. Rows are one second apart."""
    flight = free_tumble(0, rows, rate_deg_s=1.0)
    field_nT, position_m = inertial_field()(flight.time_s), inertial_position()(flight.time_s)
    record, problem = problem_of(observations_of(flight, every=1))
    dipole, model = problem.parameters["dipole.constant"], record.sensors["magnetometer"].model
    unscented = UnscentedFilter(problem.motion, prior_means(*problem.parameters.values()), (dipole,))
    unit = np.r_[np.ones(6), np.diag(dipole.root)]
    first_attitude, inverse = flight.attitude[0].as_matrix(), np.linalg.inv(flight.inertia)
    first = np.r_[np.zeros(3), flight.rate_rad_s[0], flight.truth["constant"]]

    def ours():
        belief = Belief.of(first_attitude[None], (first / unit)[None], np.diag(FIRST_SIGMA / unit)[None])
        for k in range(1, rows):
            there = Surroundings({"field_nT": field_nT[k : k + 1]})
            belief, _ = unscented.predicted(belief, k - 1, k, NOISE / unit)
            belief = unscented.updated(belief, [Reading(model, flight.field_body_nT[k], FIELD_NOISE_NT, there)])
        root = belief.root[0] * unit
        return (belief.state[0] * unit)[3:], root.T @ root

    def moved(attitude, state, k):
        rate, half = state[3:6], turned(state[3:6] / 2)
        torques = []
        for share, ahead in ((0, attitude), (0.5, attitude @ half), (1, attitude @ half @ half)):
            field, position = ((1 - share) * v[k - 1] + share * v[k] for v in (field_nT, position_m))
            torques.append(torque_Nm(flight.inertia, state[6:], field @ ahead, position @ ahead))

        def acceleration(at, node):
            return inverse @ (torques[node] - skew(at) @ flight.inertia @ at)

        a = acceleration(rate, 0)
        b = acceleration(rate + a / 2, 1)
        c = acceleration(rate + b / 2, 1)
        last = rate + (a + 2 * b + 2 * c + acceleration(rate + c, 2)) / 6
        second = skew(rate) @ last + a - acceleration(last, 2)
        return attitude @ turned((rate + last) / 2 + second / 12), last

    def propagate(state, _, k, before, after):
        attitude, rate = moved(before @ turned(state[:3]), state, k)
        error = after.T @ attitude
        sines = (error - error.T)[[2, 0, 1], [1, 2, 0]] / 2
        return np.r_[sines * (1 + sines @ sines / 6), rate, state[6:]]

    def measure(state, k, attitude):
        return field_nT[k] @ attitude @ turned(state[:3])

    def theirs():
        points = MerweScaledSigmaPoints(9, alpha=(3 / 9) ** 0.5, beta=2, kappa=0)
        peer, attitude = UnscentedKalmanFilter(9, 3, 1.0, measure, propagate, points), first_attitude
        peer.x, peer.P, peer.Q = first.copy(), np.diag(FIRST_SIGMA**2), np.diag(NOISE**2)
        peer.R = FIELD_NOISE_NT**2 * np.eye(3)
        for k in range(1, rows):
            before, attitude = attitude, moved(attitude, peer.x, k)[0]
            peer.predict(k=k, before=before, after=attitude)
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # so that they hold the process noise too
            peer.update(flight.field_body_nT[k], k=k, attitude=attitude)
            attitude, peer.x[:3] = attitude @ turned(peer.x[:3]), 0
        return peer.x[3:], peer.P

    return agree(ours, theirs)
