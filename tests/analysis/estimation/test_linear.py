"""The filter and smoother against one dense least-squares problem, and against FilterPy."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from analysis.estimation.linear import (
    LinearSystem,
    SparseRows,
    covariance_of_sum,
    innovations,
    run_filter,
    run_smoother,
)
from tests.peers.kalman_filters import smoother_pair

NODES, STATES, CONSTANTS, COUNT = 12, 3, 2, 20


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    node = rng.integers(NODES, size=COUNT)
    order = np.argsort(node, kind="stable")
    transition = rng.normal(0, 0.5, (NODES, STATES, STATES))
    transition[0] = 0
    by_constants = rng.normal(size=(NODES, 2, 1 + CONSTANTS)) * [0, 1, 1]
    system = LinearSystem(
        transition,
        rng.normal(size=(NODES, STATES)),
        SparseRows.of(by_constants.reshape(2 * NODES, -1)),
        1,
        rng.normal(size=(COUNT, STATES)),
        SparseRows.of(rng.normal(size=(COUNT, 1 + CONSTANTS))),
        order,
        np.searchsorted(node[order], np.arange(NODES + 1)),
    )
    roots = rng.normal(size=(NODES, STATES, STATES))
    return system, roots @ roots.mT, rng.uniform(0.1, 1, COUNT), node


def dense(system, noise, variance, node):
    """All states and then the constants, with their covariance."""
    size = NODES * STATES
    joints, seen = np.eye(size, size + CONSTANTS), np.zeros((COUNT, size + CONSTANTS))
    for k in range(NODES):
        rows = slice(k * STATES, (k + 1) * STATES)
        joints[rows, (k - 1) * STATES : k * STATES] -= system.transition[k][:, : STATES * (k > 0)] if k else 0
        joints[k * STATES + 1 : k * STATES + 3, size:] = -system.by_constants.values[2 * k : 2 * k + 2, 1:]
    for m, k in enumerate(node):
        seen[m, k * STATES : (k + 1) * STATES], seen[m, size:] = system.sensitivity[m], -system.residual.values[m, 1:]
    design, weight = np.vstack([joints, seen]), np.linalg.inv(block_diag(*noise, np.diag(variance)))
    covariance = np.linalg.inv(design.T @ weight @ design)
    return covariance @ design.T @ weight @ np.r_[system.defect.ravel(), system.residual.values[:, 0]], covariance


def test_states_and_constants_are_those_of_least_squares(problem):
    system, noise, variance, _ = problem
    solution, covariance = dense(*problem)
    done = run_filter(system, noise.copy(), variance)
    rows = np.vstack(list(innovations(system, done, np.eye(1 + CONSTANTS), blocks=3)))
    constants = np.linalg.lstsq(rows[:, 1:], -rows[:, 0])[0]
    own = np.linalg.inv(rows[:, 1:].T @ rows[:, 1:])
    found = run_smoother(system, done, np.eye(1 + CONSTANTS), with_covariance=True)
    np.testing.assert_allclose(np.r_[(found.state @ np.r_[1, constants]).ravel(), constants], solution, atol=1e-9)
    whole = found.covariance + found.state[:, :, 1:] @ own @ found.state[:, :, 1:].mT
    blocks = [covariance[k * STATES : (k + 1) * STATES, k * STATES : (k + 1) * STATES] for k in range(NODES)]
    np.testing.assert_allclose(whole, blocks, atol=1e-9)


def test_the_covariance_of_a_sum_of_states_is_that_of_the_joint_posterior(problem):
    system, noise, variance, _ = problem
    size, weights = NODES * STATES, np.random.default_rng(1).normal(size=(NODES, 2, STATES))
    weights[-1] = 0
    given_constants, flat = np.linalg.inv(np.linalg.inv(dense(*problem)[1])[:size, :size]), np.hstack(list(weights))
    np.testing.assert_allclose(covariance_of_sum(system, noise, variance, weights), flat @ given_constants @ flat.T)


def test_a_score_gives_the_residual_of_a_fit_without_that_measurement(problem):
    system, noise, variance, node = problem
    found = run_smoother(system, run_filter(system, noise.copy(), variance), np.eye(1 + CONSTANTS, 1))
    without = run_filter(system, noise.copy(), np.where(np.arange(COUNT) == 7, np.inf, variance))
    predicted = system.sensitivity[7] @ run_smoother(system, without, np.eye(1 + CONSTANTS, 1)).state[node[7], :, 0]
    assert found.score[7, 0] / found.information[7] == pytest.approx(system.residual.values[7, 0] - predicted)


def test_an_attitude_problem_is_smoothed_as_filterpy_does():
    (states, covariances), (peer_states, peer_covariances) = (work() for work in smoother_pair(rows=150))
    sigma = np.sqrt(np.einsum("nii->ni", peer_covariances))[10:]
    assert np.abs((states - peer_states)[10:] / sigma).max() < 0.01
    np.testing.assert_allclose(np.sqrt(np.einsum("nii->ni", covariances))[10:], sigma, rtol=0.01)
