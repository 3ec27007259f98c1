"""Our filter and smoother, and FilterPy's, on one linearised attitude problem."""

import numpy as np
from filterpy.kalman import KalmanFilter

from analysis import AttitudeSamples, GyroSamples
from analysis.estimation.fit import Tuning
from analysis.estimation.initialisation import start_from_rates
from analysis.estimation.linear import SparseRows, run_filter, run_smoother
from analysis.estimation.observations import Observations
from analysis.estimation.preparation import prepared
from analysis.estimation.smoother import fit_at
from analysis.estimation.spacecraft import kinematic_problem
from tests.flights import wheel_survey


def smoother_pair(rows=6000):
    """Each gives the smoothed states and their covariances: attitude, rate, acceleration and a walking gyro bias."""
    flight = wheel_survey(0, rows)
    gyro = GyroSamples(time_s=flight.time_s, rate_body_rad_s=flight.gyro_rad_s, bias_walk_rad_s_per_sqrt_s=1e-8)
    tracker = AttitudeSamples(time_s=flight.time_s, body_to_frame_xyzw=flight.tracker_xyzw)
    record = prepared(Observations(gyro=gyro, attitude=tracker))
    fit = fit_at(
        kinematic_problem(record),
        start_from_rates(record),
        Tuning({"attitude_sensor.offset": 0.0, "gyro.filtered_noise": 0.0}),
    )
    system, noise, variance = fit.linearisation.system, fit.process_noise() + 1e-20 * np.eye(12), fit.variance
    residual = system.residual.values[:, :1].copy()
    system = system._replace(defect=0 * system.defect, residual=SparseRows.of(residual))

    def ours():
        found = run_smoother(system, run_filter(system, noise.copy(), variance), np.eye(1), with_covariance=True)
        return found.state[:, :, 0], found.covariance

    def theirs():
        peer, by_node = KalmanFilter(12, 6), system.order.reshape(rows, 6)
        peer.P, sensitivities = np.zeros((12, 12)), system.sensitivity[by_node]
        means, covariances, _, _ = peer.batch_filter(
            residual[by_node], system.transition, noise, sensitivities, variance[by_node][:, None] * np.eye(6)
        )
        means, covariances, _, _ = peer.rts_smoother(means, covariances, system.transition, noise)
        return means[:, :, 0], covariances

    return ours, theirs
