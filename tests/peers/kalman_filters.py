"""Our two filters and their smoother, each beside the same model on FilterPy. The answers are checked to agree."""

from dataclasses import replace

import numpy as np
from filterpy.kalman import KalmanFilter

from analysis import AttitudeSamples, GyroSamples, MotionSamples
from analysis.attitude.start import cold_start
from analysis.attitude.timeline import prepare
from analysis.dipole.inputs import usable_record
from analysis.dipole.model import Model
from analysis.filtering.smoother import smooth
from tests.flights import inertial_position, wheel_survey
from tests.simulated import inertial_field

EYE = np.eye(3)


def skew(v):
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def turned(v):
    angle, k = np.sqrt(v @ v) + 1e-30, skew(v)
    return EYE + np.sin(angle) / angle * k + 2 * (np.sin(angle / 2) / angle) ** 2 * k @ k


def smoothed_by(peer, rows):
    """FilterPy's smoother has no inputs, so for a nonlinear model only its covariances can be compared."""
    states, covariances, transitions, noises = map(np.array, zip(*rows, strict=True))
    return peer.rts_smoother(states, covariances, transitions, noises)[1]


def agree(ours, theirs):
    (our_state, our_covariance), (state, covariance) = ours(), theirs()
    sigma = np.sqrt(np.diag(our_covariance))
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), sigma, rtol=0.01)
    np.testing.assert_allclose(state / sigma[-len(state) :], our_state / sigma[-len(state) :], atol=0.1)
    return ours, theirs


def dipole_pair(rows=6000):
    flight = wheel_survey(0, rows, steps=0)
    samples = MotionSamples(
        time_s=flight.time_s,
        gyro_rad_s=flight.gyro_rad_s,
        body_to_frame_xyzw=flight.tracker_xyzw,
        field_frame_nT=inertial_field()(flight.time_s),
        position_frame_m=inertial_position()(flight.time_s),
        wheel_momentum_Nms=flight.wheels_Nms,
    )
    record = usable_record(samples, flight.inertia)
    model = Model(record=record, stated_inertia=flight.inertia, nuisance_sigma=np.zeros(11), walk=1e-4)
    drive, noise, inverse = model.drive(), model.noise(), np.linalg.inv(flight.inertia)

    def ours():
        done = model.filter(drive)
        return done.state[-1], smooth(done.log).covariance[rows // 2]

    def slope(momentum, dipole, at):
        return (
            skew(momentum) @ inverse @ (momentum - drive.wheels[at]) + skew(dipole) @ drive.field[at] + drive.torque[at]
        )

    def theirs():
        peer, log = KalmanFilter(6, 3), []
        peer.x, peer.H, peer.R = np.r_[drive.momentum[0], np.zeros(3)], np.eye(3, 6), record.momentum_noise
        peer.P = np.diag(np.repeat([noise.first_momentum_variance, noise.first_dipole_variance], 3))
        slopes, walk = np.zeros((6, 6)), np.diag(np.repeat([0, noise.walk_density], 3))
        for k, step_s in enumerate(record.step_s):
            if k:
                momentum, dipole = peer.x[:3], peer.x[3:]
                a = slope(momentum, dipole, 2 * k - 2)
                b = slope(momentum + step_s / 2 * a, dipole, 2 * k - 1)
                c = slope(momentum + step_s / 2 * b, dipole, 2 * k - 1)
                later = momentum + step_s / 6 * (a + 2 * b + 2 * c + slope(momentum + step_s * c, dipole, 2 * k))
                slopes[:3, :3] = skew(momentum) @ inverse - skew(inverse @ (momentum - drive.wheels[2 * k - 1]))
                slopes[:3, 3:] = -skew(drive.field[2 * k - 1])
                peer.F, peer.Q = np.eye(6) + step_s * slopes + step_s**2 / 2 * slopes @ slopes, walk * step_s
                peer.predict()
                peer.x[:3] = later
            peer.update(drive.momentum[k])
            log.append((peer.x, peer.P, peer.F, peer.Q))
        return peer.x, smoothed_by(peer, log)[rows // 2]

    return agree(ours, theirs)


def attitude_pair(rows=6000):
    flight = wheel_survey(0, rows, steps=0)
    gyro = GyroSamples(time_s=flight.time_s, rate_body_rad_s=flight.gyro_rad_s)
    tracker = AttitudeSamples(time_s=flight.time_s, body_to_frame_xyzw=flight.tracker_xyzw)
    setup = replace(cold_start(prepare(gyro, tracker, None), True, 0.0)[0], acceleration_sigma_rad_s2=1e-4)
    line, tuning = setup.timeline, setup.tuning()

    def ours():
        history = setup.smoothed()
        return history.state[-1, 3:], np.diag(history.sigma[rows // 2] ** 2)

    def theirs():
        peer, log, attitude = KalmanFilter(12, 6), [], setup.starts.attitude[0]
        peer.x = np.r_[np.zeros(3), setup.starts.rate_rad_s[0], np.zeros(3), setup.groups["bias"].guess]
        peer.P = np.diag(np.r_[np.full(3, setup.starts.angle_sigma_rad[0]), tuning.prior_sigma[3:]] ** 2)
        peer.H = np.block([[0 * EYE, EYE, 0 * EYE, EYE], [EYE, np.zeros((3, 9))]])
        peer.R = np.diag(setup.noise[:2].ravel() ** 2)
        per_jerk = np.pad(np.kron([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]], EYE), (0, 3))
        for k in range(rows):  # one second apart
            if k:
                rate, acceleration = peer.x[3:6], peer.x[6:9]
                half = turned((rate + acceleration / 2 + skew(rate) @ acceleration / 12) / 2)
                whole = half @ half
                attitude, peer.F, peer.Q = attitude @ whole, np.eye(12), line.jerk[k] * per_jerk
                peer.F[:3, :9] = np.vstack([whole, (whole + 4 * half + EYE) / 6, (2 * half + EYE) / 6]).T
                peer.F[3:6, 6:9] = EYE
                peer.predict()
                peer.x[:3] = 0
            error = attitude.T @ line.tracker[k]
            reading = np.nan_to_num(line.gyro_rad_s[k], nan=0.0) + np.isnan(line.gyro_rad_s[k]) * (peer.H[:3] @ peer.x)
            peer.update(np.concatenate([reading, (error - error.T)[[2, 0, 1], [1, 2, 0]] / 2]))
            attitude = attitude @ turned(peer.x[:3])
            log.append((peer.x.copy(), peer.P, peer.F, peer.Q))
        return peer.x[3:], smoothed_by(peer, log)[rows // 2]

    return agree(ours, theirs)
