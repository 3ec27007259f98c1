"""The shared filter steps, against FilterPy and against plain linear algebra."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from analysis.filtering.kalman import integrated_noise, new_log, predict, scalar_update
from analysis.filtering.regression import Gains, jump_scores, signatures
from analysis.filtering.signal import local_density, spikes, white_noise
from analysis.filtering.smoother import covariance_of_sum, smooth

RNG = np.random.default_rng(0)
ROWS, SIZE = 30, 4
TRANSITION = np.eye(SIZE) + 0.2 * RNG.normal(size=(SIZE, SIZE)) * (RNG.random((SIZE, SIZE)) < 0.7)
PROCESS = 0.1 * np.cov(RNG.normal(size=(SIZE, 9)))
SENSITIVITY, MEASURED = np.eye(SIZE)[:2], RNG.normal(size=(ROWS, 2))


def our_filter(measured, pushes=None):
    state, covariance, log, states = np.zeros(SIZE), np.eye(SIZE), new_log(ROWS, SIZE), np.zeros((ROWS, SIZE))
    gains = Gains(np.tile(TRANSITION, (ROWS, 1, 1)), SENSITIVITY, np.zeros((ROWS, 2, SIZE)), *np.zeros((2, ROWS, 2)))
    for k in range(ROWS):
        before = TRANSITION @ state + (0 if pushes is None else pushes[k])
        state = before.copy()
        predict(covariance, TRANSITION, PROCESS, np.zeros((SIZE, SIZE)))
        log.transition[k], log.predicted[k] = TRANSITION, covariance
        for m, row in enumerate(SENSITIVITY):
            innovation = measured[k, m] - row @ state
            gains.variance[k, m] = scalar_update(state, covariance, row, innovation, 0.5, gains.gain[k, m])
            gains.innovation[k, m] = innovation / np.sqrt(gains.variance[k, m])
        states[k], log.filtered[k], log.correction[k] = state, covariance, state - before
    return states, log, gains


def test_filter_and_smoother_are_filterpys():
    peer = KalmanFilter(SIZE, 2)
    peer.x, peer.F, peer.Q, peer.H, peer.R = np.zeros(SIZE), TRANSITION, PROCESS, SENSITIVITY, 0.5 * np.eye(2)
    means, covariances, _, _ = peer.batch_filter(MEASURED)
    states, log, _ = our_filter(MEASURED)
    assert states == pytest.approx(means)
    assert log.filtered == pytest.approx(covariances)
    smoothed, (means, covariances, _, _) = smooth(log), peer.rts_smoother(means, covariances)
    assert states + smoothed.shift == pytest.approx(means)
    assert smoothed.covariance == pytest.approx(covariances)


@pytest.mark.parametrize("order", [2, 3])
def test_integrated_noise_is_filterpys(order):
    transition, noise = np.zeros((2, order, order))
    integrated_noise(order, 0.7, transition, noise)
    assert noise == pytest.approx(Q_continuous_white_noise(order, 0.7))
    assert transition[0] == pytest.approx([1, 0.7, 0.245][:order])


def test_covariance_of_a_mean_is_that_of_the_joint_posterior():
    to_noise = np.eye(ROWS * SIZE) - np.kron(np.eye(ROWS, k=-1), TRANSITION)
    weights = np.kron(np.eye(ROWS), np.linalg.inv(PROCESS))
    weights[:SIZE, :SIZE] = np.linalg.inv(TRANSITION @ TRANSITION.T + PROCESS)
    joint = np.linalg.inv(to_noise.T @ weights @ to_noise + np.kron(np.eye(ROWS), SENSITIVITY.T @ SENSITIVITY / 0.5))
    shares = (np.arange(ROWS) >= 10) / 20
    mean = np.kron(shares, np.eye(SIZE))
    assert covariance_of_sum(smooth(our_filter(MEASURED)[1]), shares) == pytest.approx(mean @ joint @ mean.T)


def test_a_signature_is_what_telling_the_filter_would_take_from_its_innovations():
    push, shift = RNG.normal(size=(ROWS, SIZE)), RNG.normal(size=(ROWS, 2))
    (states, _, gains), (told_states, _, told) = our_filter(MEASURED), our_filter(MEASURED - shift, push)
    found = signatures(gains, push[:, :, None], shift[:, :, None])
    assert found.innovation[:, :, 0] == pytest.approx(gains.innovation - told.innovation)
    assert found.error[:, :, 0] == pytest.approx(told_states - states)


def test_a_jump_score_is_what_a_regression_on_that_jump_explains():
    gains, push = our_filter(MEASURED)[2], np.zeros((ROWS, SIZE, 2))
    push[12, 2:] = np.eye(2)
    design = signatures(gains, push, np.zeros((ROWS, 2, 2))).innovation.reshape(-1, 2)
    explained = design @ np.linalg.lstsq(design, gains.innovation.ravel())[0]
    assert jump_scores(gains, 2)[12] == pytest.approx(explained @ explained, rel=1e-4)


def test_a_signal_shows_its_noise_its_spikes_and_where_it_moves():
    rng = np.random.default_rng(1)
    time_s = np.cumsum(rng.uniform(0.5, 1.5, 2000))
    values = (np.sin(time_s / 6) * (time_s > 380 * np.pi))[:, None] + rng.normal(0, 0.01, (2000, 1))
    values[[0, 500, 1500]] += 1
    spike = spikes(time_s, values, noise := white_noise(time_s, values))
    assert noise == pytest.approx(0.01, rel=0.1)
    assert {0, 500, 1500} <= set(np.flatnonzero(spike))
    assert spike.sum() < 10
    density = local_density(time_s[~spike], values[~spike], noise, 2)
    assert np.median(density[1400:]) > 100 * np.median(density[:1000])
