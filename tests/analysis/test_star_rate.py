from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.linalg import block_diag
from scipy.special import erf, j1

from analysis import Detector, Fault, GyroSamples, Parameter, StarCamera, Stars, estimate_star_rate, measure_stamps
from analysis.simulation.stamps import star_images
from analysis.star_rate.smoother import START_SIGMA, Nodes, Rows, smooth

DETECTOR = Detector(gain_e_per_adu=4, read_noise_e=10, saturation_adu=65535)
AXES = np.array([[[0, 0, 1], [0, 1, 0]], [[0, 0, 1], [1, 0, 0]]])
CAMERA = StarCamera(exposure_s=8.8, pixel_rad=7.2e-6, axes={1: AXES[0], 2: AXES[1]}, detector=DETECTOR)
SLOPE = (8.8 / 7.2e-6) ** 2 / 12
BIAS = np.array([1e-6, -0.7e-6, 0.4e-6])


def gaussian_stars(rng, streak_px, sigma_px=1.1, light_e=1e5, shape=(25, 15), shift_px=0.0):
    """A Gaussian along an even streak, in closed form."""

    def profile(side, length_px):
        offset = np.arange(side) - (side - 1) / 2 - rng.uniform(-0.5, 0.5, (len(length_px), 1)) - shift_px
        half = np.maximum(np.abs(length_px), 1e-4)[:, None] / 2
        return (erf((offset + half) / sigma_px / 2**0.5) - erf((offset - half) / sigma_px / 2**0.5)) / (4 * half)

    light = profile(shape[0], streak_px[:, 1])[:, :, None] * profile(shape[1], streak_px[:, 0])[:, None]
    return (rng.poisson(light_e * light + 40) + rng.normal(0, 10, light.shape)) / 4 + 300


def wandering(rng, time_s):
    phases = 2 * np.pi * (time_s[:, None, None] / rng.uniform(700, 3000, (3, 2)) + rng.random((3, 2)))
    return np.sum(rng.uniform(0.4e-6, 1.2e-6, (3, 2)) * np.sin(phases), axis=2)


def stars_at(rng, excess_rad_s, *, images=False, focus_px2=0.0):
    field, colour_nm = rng.integers(2, size=len(excess_rad_s)), rng.uniform(650, 950, len(excess_rad_s))
    rate_rad_s = np.einsum("nda,na->nd", AXES[field], excess_rad_s)
    if images:
        return Stars(images_adu=gaussian_stars(rng, rate_rad_s * 8.8 / 7.2e-6), field=field + 1)
    variance = 1 + focus_px2 + 1e-3 * (colour_nm[:, None] - 800) + SLOPE * rate_rad_s**2
    return Stars(variance_px2=variance + rng.normal(0, 0.008, variance.shape), colour_nm=colour_nm, field=field + 1)


def observed(seed, *, rate=wandering, time_s=None, calibrated=True, images=False, focus_px2=0.0):
    rng, time_s = np.random.default_rng(seed), np.arange(2000.0) if time_s is None else time_s
    true, known = rate(rng, time_s), rng.uniform(-3e-6, 3e-6, (600, 3))
    stars = replace(stars_at(rng, true, images=images, focus_px2=focus_px2), time_s=time_s)
    gyro = GyroSamples(time_s=time_s, rate_body_rad_s=true + BIAS + rng.normal(0, 1.45e-6, true.shape))
    calibration = replace(stars_at(rng, known, images=images), excess_rad_s=known) if calibrated else None
    return true, {"stars": stars, "camera": CAMERA, "gyro": gyro, "calibration": calibration}


def assert_follows(true, given, most_rad_s=6e-8):
    result = estimate_star_rate(**given)
    assert result.verdict == "good", result.reasons
    error = result.excess_rad_s - true
    assert np.sqrt(np.mean(error**2, axis=0)).max() < most_rad_s
    assert 0.3 < np.sqrt(np.mean((error / result.sigma_rad_s) ** 2)) < 1.5
    assert np.all(np.abs(result.parameters["gyro_bias"].value - BIAS) < 4 * result.parameters["gyro_bias"].sigma)
    return result


@pytest.mark.long
def test_plain_moments_are_the_papers():
    streak_px = np.tile([3.0, 1.0], (300, 1))
    blur = measure_stamps(gaussian_stars(np.random.default_rng(0), streak_px, light_e=5e5), DETECTOR, plain=True)
    np.testing.assert_allclose(np.mean(blur.variance_px2, axis=0), 1.1**2 + streak_px[0] ** 2 / 12, atol=0.005)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("light_e", [2e4, 5e5])
def test_the_noise_follows_from_the_gain_and_the_read_noise(plain, light_e):
    images = gaussian_stars(np.random.default_rng(0), np.zeros((1000, 2)), light_e=light_e)
    blur = measure_stamps(images, DETECTOR, window_px=2, plain=plain)
    assert not blur.fault.any()
    np.testing.assert_allclose(blur.variance_px2.std(axis=0), np.median(blur.sigma_px2, axis=0), rtol=0.25)
    if not plain:
        np.testing.assert_allclose(blur.variance_px2.mean(axis=0), 1 / (1 / 1.1**2 + 1 / 2**2), atol=0.004)


@pytest.mark.parametrize(("shape", "sigma_px"), [((7, 7), 0.8), ((40, 31), 2.5)])
def test_the_window_suits_the_stamp_and_the_star(shape, sigma_px):
    blur = measure_stamps(gaussian_stars(np.random.default_rng(0), np.zeros((50, 2)), sigma_px, 1e5, shape), DETECTOR)
    assert not blur.fault.any()
    assert sigma_px < blur.window_px < 2.2 * sigma_px


def test_each_kind_of_bad_stamp_is_named():
    rng, still = np.random.default_rng(0), np.zeros((1, 2))
    images = gaussian_stars(rng, np.zeros((7, 2)))
    images[1] = np.minimum(gaussian_stars(rng, still, light_e=5e6), 65535)
    images[2] = gaussian_stars(rng, still, light_e=0)
    images[3] = gaussian_stars(rng, still, shift_px=5.5)
    images[4, 9, 10] += 20_000
    images[5] += gaussian_stars(rng, still, light_e=2e4, shift_px=3.5)[0] - 310
    images[6, 3, 3] = np.nan
    assert list(measure_stamps(images, DETECTOR, window_px=2).fault[:6]) == list(Fault)
    assert np.isnan(measure_stamps(images, DETECTOR, window_px=2).variance_px2[1:]).all()


def test_rendered_stars_are_airys():
    (image,) = star_images((21, 21), np.array([0.2]), np.array([[10.0, 10.0]]), np.zeros((1, 2)), 0.0)
    fine = (np.arange(21 * 8) - 83.5) / 8
    radius = np.pi * 0.2 * np.hypot(fine, fine[:, None])
    airy = np.pi * 0.2**2 / 4 * (2 * j1(radius) / radius) ** 2
    np.testing.assert_allclose(image, airy.reshape(21, 8, 21, 8).mean(axis=(1, 3)), atol=0.003 * airy.max())


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_stars_and_gyro_give_the_rate_the_bias_and_the_curve(seed):
    found = assert_follows(*observed(seed)).parameters
    np.testing.assert_allclose(found["A"].value, SLOPE, rtol=0.01)
    np.testing.assert_allclose(found["C"].value, 1, atol=0.003)
    np.testing.assert_allclose(found["C_colour"].value, 1e-3, rtol=0.02)


@pytest.mark.parametrize("images", [False, True])
def test_with_no_calibration_the_optics_serve(images):
    result = assert_follows(*observed(1, calibrated=False, images=images), 9e-8)
    assert "A comes from the optics" in result.notes[0]


@pytest.mark.long
def test_a_focus_that_moved_since_the_laboratory_is_followed():
    assert_follows(*observed(2, focus_px2=0.04))


@pytest.mark.long
def test_gaps_and_stars_that_share_a_time():
    true, given = observed(3, time_s=np.r_[np.arange(1200.0), 90_000 + np.arange(1200.0)])
    given["stars"] = replace(given["stars"], time_s=given["stars"].time_s // 2 * 2)
    assert_follows(true, given)


@pytest.mark.long
def test_the_error_bars_hold_on_spans_in_which_the_gyro_sees_no_bend():
    in_sigmas = []
    for seed in range(24):
        true, given = observed(seed, time_s=np.arange(300.0))
        known = Parameter(BIAS + np.random.default_rng(999 + seed).normal(0, 5e-8, 3), np.full(3, 5e-8), "rad/s")
        result = estimate_star_rate(**given, gyro_bias=known)
        assert result.verdict == "good", result.reasons
        in_sigmas.append(np.abs(result.excess_rad_s - true) / result.sigma_rad_s)
    assert np.mean(np.less(in_sigmas, 1.96)) > 0.92
    assert np.max(in_sigmas) < 5


def test_a_rate_that_crosses_zero_soon_after_the_start_does_not_bounce():
    assert_follows(*observed(38, time_s=np.arange(600.0)))


def test_a_slight_bend_is_not_taken_for_a_straight_line():
    assert_follows(*observed(64, time_s=np.arange(600.0)))


def test_stars_too_sparse_to_follow_the_rate_are_weak():
    result = estimate_star_rate(**observed(601, time_s=30 * np.arange(400.0))[1])
    assert result.verdict == "weak"
    assert "too fast for these stars" in result.reasons[0]


def steady(rng, time_s):
    return wandering(rng, time_s) * [1, 1, 0] + [0, 0, 1e-6]


def test_a_rate_that_never_changes_has_no_sign_unless_the_bias_is_known():
    true, given = observed(0, rate=steady)
    result = estimate_star_rate(**given)
    assert result.verdict == "weak"
    assert "[near +z] fits as well with the other sign" in result.reasons[0]
    assert_follows(true, given | {"gyro_bias": Parameter(BIAS, np.full(3, 5e-8), "rad/s")})


def test_a_bias_from_the_same_gyro_rows_does_not_count_them_twice():
    true, given = observed(0, time_s=np.arange(600.0))
    sigma_rad_s = np.full(3, 1.45e-6 / 600**0.5)
    from_true_rate = Parameter(np.mean(given["gyro"].rate_body_rad_s - true, axis=0), sigma_rad_s, "rad/s")
    found = estimate_star_rate(**given, gyro_bias=from_true_rate).parameters["gyro_bias"]
    np.testing.assert_allclose(found.sigma, sigma_rad_s, rtol=0.1)


def test_with_no_gyro_there_are_only_sizes():
    true, given = observed(0)
    result = estimate_star_rate(**given | {"gyro": None})
    assert (result.verdict, result.is_signed) == ("good", False)
    assert "sign is unknown" in result.notes[0]
    assert np.sqrt(np.mean((result.excess_rad_s - np.abs(true)) ** 2)) < 8e-8
    assert np.mean(np.abs(result.excess_rad_s - np.abs(true)) < 3 * result.sigma_rad_s) > 0.95
    assert estimate_star_rate(**given | {"gyro": None, "calibration": None}).verdict == "weak"


def one_field(given):
    stars = given["stars"]
    return {"stars": replace(stars, variance_px2=np.where(stars.field[:, None] == 1, stars.variance_px2, np.nan))}


def gyro_through(matrix):
    return lambda given: {"gyro": replace(given["gyro"], rate_body_rad_s=given["gyro"].rate_body_rad_s @ matrix)}


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(
    "spoil",
    [
        one_field,
        gyro_through(np.eye(3)[[1, 0, 2]]),
        gyro_through(57.3 * np.eye(3)),
        gyro_through(np.eye(3) / 57.3),
        lambda _: {"camera": replace(CAMERA, axes={1: AXES[0, ::-1], 2: AXES[1, ::-1]})},
        lambda _: {"camera": replace(CAMERA, exposure_s=0.88)},
        lambda given: {"stars": replace(given["stars"], variance_px2=np.full((2000, 2), np.nan))},
    ],
    ids=["one field", "gyro swapped", "gyro large", "gyro small", "rows for columns", "exposure", "no stars"],
)
def test_what_is_declared_wrongly_is_never_good(spoil, calibrated):
    _, given = observed(0, calibrated=calibrated)
    assert estimate_star_rate(**given | spoil(given)).verdict in ("weak", "failed")


@pytest.mark.parametrize("course", [0.8 * (np.arange(2000) > 1000), np.linspace(0, 1.2, 2000)], ids=["step", "ramp"])
def test_a_bias_that_moves_by_less_than_the_noise_is_weak(course):
    _, given = observed(1)
    gyro = replace(given["gyro"], rate_body_rad_s=given["gyro"].rate_body_rad_s + np.outer(course, [0, 1.45e-6, 0]))
    assert estimate_star_rate(**given | {"gyro": gyro}).verdict == "weak"


@pytest.mark.parametrize("kept", [np.r_[:1300], np.r_[:700, 1300:2000]], ids=["ends early", "gap"])
def test_stars_away_from_the_gyro_get_no_rate(kept):
    true, given = observed(1)
    gyro = GyroSamples(time_s=given["gyro"].time_s[kept], rate_body_rad_s=given["gyro"].rate_body_rad_s[kept])
    result = estimate_star_rate(**given | {"gyro": gyro})
    assert np.isnan(result.excess_rad_s).any(axis=1).sum() == pytest.approx(2000 - len(kept), abs=20)
    assert np.nanmax(np.abs(result.excess_rad_s - true) / result.sigma_rad_s) < 5
    assert "where the gyro has no samples" in result.notes[-1]


def test_a_wrong_scan_rate_cannot_pass_for_a_bias():
    _, given = observed(0)
    assert estimate_star_rate(**given, scan_rate_rad_s=[0, 0, 1e-3]).verdict != "good"


def test_the_smoother_gives_scipys_smoothing_spline_in_each_stretch():
    rng = np.random.default_rng(0)
    time_s, density = np.sort(np.r_[rng.uniform(0, 40, 40), rng.uniform(500, 530, 30)]), np.array([0.01, 0.1, 1.0])
    values = np.sin(time_s / 5)[:, None] + rng.normal(0, 0.1, (70, 3))
    rows = Rows(
        np.arange(70).repeat(3), np.tile(np.eye(3), (70, 1)), np.zeros((210, 0)), values.ravel(), np.full(210, 100.0)
    )
    found = smooth(Nodes(time_s, 5.0), density, np.eye(0), rows).vector
    for part in (slice(40), slice(40, 70)):
        for axis in range(3):
            spline = make_smoothing_spline(time_s[part] / 5, values[part, axis], lam=0.01 / density[axis])
            np.testing.assert_allclose(found[part, axis], spline(time_s[part] / 5), atol=1e-4)


def test_the_smoothers_variances_are_those_of_the_dense_gaussian_process():
    rng, time_s, density = np.random.default_rng(0), np.arange(30.0) / 5, np.array([0.01, 0.1, 1.0])
    rows = Rows(np.arange(30), rng.normal(size=(30, 3)), rng.normal(size=(30, 5)), rng.normal(size=30), np.ones(30))
    early, late = np.minimum.outer(time_s, time_s), np.maximum.outer(time_s, time_s)
    prior = np.kron(early**2 * (3 * late - early) / 6, np.diag(density))
    prior = block_diag(prior + np.kron(START_SIGMA**2 * (1 + early * late), np.eye(3)), np.eye(5))
    design = np.hstack([block_diag(*rows.axis), rows.by_constants])
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + np.eye(30))
    covariance, found = prior - gain @ design @ prior, smooth(Nodes(time_s, 1.0), density, np.eye(5), rows)
    np.testing.assert_allclose(np.r_[found.vector.ravel(), found.constants], gain @ rows.value, atol=1e-6)
    np.testing.assert_allclose(found.variance.ravel(), np.diag(covariance)[:90], rtol=1e-4)
    given_last = covariance - covariance[:, -2:] @ np.linalg.solve(covariance[-2:, -2:], covariance[-2:])
    np.testing.assert_allclose(found.covariance[9], given_last[27:30, 27:30], rtol=1e-4)
