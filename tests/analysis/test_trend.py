import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import block_diag

from analysis.trend.estimate import find_trend
from analysis.trend.random_effects import fit_random_effects
from tests.passes import Series

# Cadmium's heat of vaporisation from nine laboratories, after Paule and Mandel.
VALUES = np.array([61.0, 61.4, 62.21, 62.3, 62.34, 62.6, 62.7, 62.84, 65.9])
SIGMAS = np.sqrt([0.2025, 1.21, 0.09, 0.2025, 0.3844, 0.5625, 0.0676, 0.0225, 1.8225])


def trend(values, sigmas=1.0, **options):
    values = np.array(values, float)[:, None]
    return find_trend(np.arange(len(values)) * 6e3, values, np.reshape(sigmas, (-1, 1)) + 0 * values, **options)


def noise(count):
    return np.random.default_rng(1).normal(size=count)


def test_the_interval_holds_95_per_cent_of_a_direct_integral():
    level = fit_random_effects(np.ones((9, 1)), VALUES, SIGMAS)
    means, scatters = np.linspace(56, 69, 2601), np.linspace(0, 30, 3001)[:, None]
    variances = SIGMAS**2 + scatters**2
    prior = scatters[:, 0] * np.sqrt(np.sum(variances**-2.0, axis=1))
    constant = prior / np.sqrt(variances.prod(axis=1))
    density = [constant @ np.exp(-np.sum((VALUES - mean) ** 2 / variances, axis=1) / 2) for mean in means]
    so_far = integrate.cumulative_trapezoid(density, means, initial=0)
    ends = level.value(0) + level.half_width(0, 1.96) * np.array([-1, 1])
    assert np.diff(np.interp(ends, means, so_far / so_far[-1])) == pytest.approx(0.95, abs=1e-3)
    assert level.value(0) == pytest.approx(np.average(means, weights=density), abs=1e-3)


def test_it_agrees_with_another_method_of_another_program():
    """statsmodels 0.15.0, `combine_effects` by Paule and Mandel's method: 62.408, and 95 % within 0.779."""
    level = fit_random_effects(np.ones((9, 1)), VALUES, SIGMAS)
    assert level.chi_square == pytest.approx(24.80189774)
    assert level.value(0) == pytest.approx(62.408, abs=0.05)
    assert level.half_width(0, 1.96) == pytest.approx(0.779, rel=0.3)


@pytest.mark.parametrize("count", [4, 12, 500])
def test_where_scatter_swamps_the_bars_the_answers_are_students(count):
    values, time_s, sigmas = 5e4 + 50 * noise(count), np.arange(count) * 6e3, np.full(count, 0.01)
    level = trend(values, sigmas).latest
    assert level.value[0] == pytest.approx(values.mean())
    assert level.half_width_95[0] == pytest.approx(stats.t.ppf(0.975, count - 1) * stats.sem(values), rel=2e-3)
    assert level.scatter[0] == pytest.approx(values.std(ddof=1), rel=0.1)
    assert level.scatters[0]
    line = fit_random_effects(np.c_[np.ones(count), (time_s - time_s.mean()) / np.ptp(time_s)], values, sigmas)
    assert line.p_value(1) == pytest.approx(stats.linregress(time_s, values).pvalue, rel=2e-3)
    step = fit_random_effects(np.c_[np.ones(count), np.arange(count) >= 2], values, sigmas)
    assert step.p_value(1) == pytest.approx(stats.ttest_ind(values[:2], values[2:]).pvalue, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("case", [{"scatter": 3}, {"scatter": 1, "bars_vary_by": 10}, {"shared": 0.9}])
def test_a_steady_parameter_is_seldom_flagged_and_its_interval_holds(case):
    rates = Series(8, **case).rates(120)
    assert rates["either"] < 0.035
    assert 0.92 < rates["inside"] < 0.985


def test_one_pass_is_its_own_estimate():
    level = trend([7.0], 2.0).latest
    assert (level.value[0], level.sigma[0], level.half_width_95[0]) == pytest.approx((7, 2, 3.92))


def test_passes_that_agree_too_well_do_not_shrink_the_bar():
    assert trend(0.05 * noise(50)).latest.sigma[0] > 0.95


def test_steps_up_and_down_are_placed_and_only_the_last_level_is_combined():
    found = trend(noise(60) + np.repeat([0, 8, 0], [25, 10, 25]))
    assert [step.row for step in found.steps] == [25, 35]
    for step, size in zip(found.steps, (8, -8), strict=True):
        assert abs(step.change[0] - size) < 3 * step.sigma[0] < 3
    assert (found.latest.first, found.latest.drifts[0]) == (35, False)
    assert abs(found.latest.value[0]) < found.latest.half_width_95[0]


def test_a_drift_is_no_step_and_gives_the_present_value_even_beside_one():
    line = 0.5 * np.arange(40)
    for step in (0, 12):
        found = trend(noise(40) + line + step * (line >= 10))
        assert [each.row for each in found.steps] == [20] * bool(step)
        level = found.latest
        assert level.drifts[0]
        assert abs(level.slope_per_s[0] - 0.5 / 6e3) < 3 * level.slope_sigma_per_s[0]
        assert abs(level.value[0] - line[-1] - step) < level.half_width_95[0] < 2


def test_one_wild_pass_is_scatter_unless_it_is_the_last():
    inside, last = (trend(noise(30) + 30 * (np.arange(30) == row)) for row in (14, 29))
    assert (inside.steps, inside.latest.scatters[0]) == ((), True)
    assert [step.row for step in last.steps] == [29]


def test_a_known_step_cuts_even_two_passes():
    found = trend([0, 9], known_steps=[1])
    assert (found.steps[0].change[0], found.latest.value[0]) == pytest.approx((9, 9))


def test_values_that_were_kept_for_being_large_do_not_give_a_confident_wrong_mean():
    values = 2.5 + noise(300)
    kept = values[values > 3]
    level = trend(kept, unseen_share=1 - len(kept) / 300).latest
    assert 1 < level.value[0] - 2.5 < 1.2 * level.sigma[0]


@pytest.mark.parametrize("sigma", [0.0, np.nan])
def test_a_value_with_no_error_bar_is_refused(sigma):
    with pytest.raises(ValueError, match="sigmas"):
        trend([1, 2], [1, sigma])


def slanted_passes(seed, count=12):
    """Each pass is blind in a random direction, and all share an error through two common causes."""
    rng = np.random.default_rng(seed)
    roots = np.linalg.qr(rng.normal(size=(count, 3, 3)))[0] * [1, 1, 1000]
    shared = rng.normal(0, 2, (count, 3, 2))
    values = np.einsum("nij,nj->ni", roots, rng.normal(size=(count, 3))) + shared @ rng.normal(size=2)
    return values, roots @ roots.mT, shared


def trend_by_covariances(values, covariances, shared):
    sigmas = np.sqrt(np.einsum("nii->ni", covariances))
    return find_trend(np.arange(len(values), dtype=float), values, sigmas, covariances=covariances, shared=shared)


def test_full_covariances_give_the_generalised_least_squares_mean():
    values, covariances, shared = slanted_passes(0)
    whole = block_diag(*covariances) + shared.reshape(-1, 2) @ shared.reshape(-1, 2).T
    design = np.tile(np.eye(3), (len(values), 1))
    covariance = np.linalg.inv(design.T @ np.linalg.solve(whole, design))
    mean, sigma = covariance @ design.T @ np.linalg.solve(whole, values.ravel()), np.sqrt(np.diag(covariance))
    level = trend_by_covariances(values, covariances, shared).latest
    assert np.all(np.abs(level.value - mean) < 0.2 * sigma)
    assert np.all((sigma < level.sigma) & (level.sigma < 3 * sigma))


def test_a_step_shows_though_no_pass_measures_any_one_entry():
    values, covariances, shared = slanted_passes(1)
    values[6:, 0] += 20
    (step,) = trend_by_covariances(values, covariances, shared).steps
    assert step.row in (5, 6)  # the sixth pass hardly sees x
    assert step.change == pytest.approx([20, 0, 0], abs=4)
