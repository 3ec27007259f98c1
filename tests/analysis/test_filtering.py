import numpy as np
import pytest
from scipy.optimize import least_squares

from analysis.filtering.kalman import scalar_update
from analysis.filtering.resampling import inflated_covariance, later_loss
from analysis.filtering.robust import HUBER_SIGMAS, fit_robust


def fit_linear(design, measured):
    def model(parameters):
        return (design @ parameters - measured)[:, None], design[:, None, :]

    return fit_robust(model, np.zeros(design.shape[1]), min_scale=1e-9)


def test_scalar_updates_add_up_to_the_closed_form_posterior():
    rng = np.random.default_rng(0)
    design, measured = rng.normal(size=(20, 3)), rng.normal(size=20)
    state, covariance = np.zeros(3), 4 * np.eye(3)
    for row, value in zip(design, measured, strict=True):
        scalar_update(state, covariance, row, value - row @ state, 0.25, np.zeros(3))
    expected = np.linalg.inv(np.eye(3) / 4 + design.T @ design / 0.25)
    assert covariance == pytest.approx(expected)
    assert state == pytest.approx(expected @ design.T @ measured / 0.25)


def test_robust_fit_is_scipys_huber_fit_of_the_rows_that_are_not_spikes():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(500, 3))
    measured = design @ [1, 2, 3] + rng.normal(size=500)
    measured[::50] += 100
    fit = fit_linear(design, measured)
    kept = np.arange(500) % 50 != 0
    expected = least_squares(
        lambda x: design[kept] @ x - measured[kept], np.zeros(3), loss="huber", f_scale=HUBER_SIGMAS * fit.scale[0]
    )
    assert fit.used[:, 0].tolist() == kept.tolist()
    assert fit.parameters == pytest.approx(expected.x, abs=2e-3)


@pytest.mark.parametrize("alike_rows", [1, 50])
def test_sigma_of_a_mean_counts_only_independent_rows(alike_rows):
    rng, time_s = np.random.default_rng(2), np.arange(6000.0)
    fits = [fit_linear(np.ones((6000, 1)), rng.normal(size=6000 // alike_rows).repeat(alike_rows)) for _ in range(20)]
    variances = [inflated_covariance(fit, time_s, correlated_sigma=0, correlation_time_s=300) for fit in fits]
    assert np.sqrt(np.mean(variances)) == pytest.approx(np.sqrt(alike_rows / 6000), rel=0.3)


def test_a_short_record_inherits_the_slow_error_that_it_cannot_see():
    fit = fit_linear(np.ones((100, 1)), np.random.default_rng(3).normal(size=100))
    assert np.sqrt(
        inflated_covariance(fit, np.arange(100.0), correlated_sigma=30, correlation_time_s=300)
    ) == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize(("lasts_rows", "helps"), [(1000, True), (400, False)])
def test_a_term_helps_later_rows_only_if_its_effect_lasts(lasts_rows, helps):
    rng = np.random.default_rng(4)
    regressor = rng.normal(size=1000)
    fit = fit_linear(
        np.c_[np.ones(1000), regressor], regressor * (np.arange(1000) < lasts_rows) + rng.normal(size=1000)
    )
    assert (later_loss(fit, np.array([False, False])) < later_loss(fit, np.array([False, True]))) == helps
