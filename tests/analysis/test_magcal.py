from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis import Reference, calibrate_magnetometer
from analysis.magcal import calibrate, ekf
from analysis.magcal.held_matrix import EarlierCalibration
from analysis.magcal.model import CLOCK, Calibration, residuals
from analysis.magcal.observability import uniform_directions
from analysis.magcal.samples import CalibrationSamples
from tests.simulated import awkward_bench, inertial_field, sigmas_off, tumble

BIAS_NT = np.array([3e4, -1e4, 5e3])
SHORT = {"rows": 1500, "spin_deg_s": 5}


def worst_sigmas(simulated, result):
    return sigmas_off(result, simulated.truth).max()


def on_bench(field_nT, noise_nT=100, seed=0, **options):
    reading_nT = field_nT + BIAS_NT + np.random.default_rng(seed).normal(0, noise_nT, field_nT.shape)
    return calibrate_magnetometer(np.arange(len(field_nT)), reading_nT, Reference(magnitude_nT=5e4), **options)


def ring(axis, elevation_deg=0, rows=400):
    angle, elevation = np.linspace(0, 6 * np.pi, rows), np.radians(elevation_deg)
    about_z = np.c_[
        np.cos(angle) * np.cos(elevation), np.sin(angle) * np.cos(elevation), np.full(rows, np.sin(elevation))
    ]
    return 5e4 * np.roll(about_z, "zxy".index(axis), axis=1)


def sphere(rows=1000):
    return 5e4 * np.random.default_rng(0).permutation(uniform_directions(rows))


@pytest.mark.parametrize("aligned", [False, True])
def test_jacobian_matches_finite_differences(aligned):
    rng = np.random.default_rng(0)
    field, logged = rng.normal(size=(30, 3)) * 3, {"i": rng.normal(size=30)}
    sensor = Calibration.of(rng.normal(size=3), np.eye(3) + rng.normal(0, 0.1, (3, 3)), aligned, logged)
    sensor = replace(sensor, estimated=(*sensor.estimated, CLOCK))
    # The Jacobian leaves out terms of the order of the residual, so the readings lie close to the model.
    reading = np.linalg.solve(sensor.matrix, field.T).T + sensor.bias_nT + rng.normal(0, 1e-6, (30, 3))
    expected, rate = np.c_[np.linalg.norm(field, axis=1), field], rng.normal(size=(30, 4))
    samples = CalibrationSamples(np.arange(30), np.arange(30.0), reading, logged, expected, rate)

    def residual(step):
        return residuals(sensor.unpack(sensor.pack() + step), samples, 0.0)[0]

    differences = [(residual(step) - residual(-step)) / 2e-6 for step in 1e-6 * np.eye(len(sensor.pack()))]
    jacobian = residuals(sensor, samples, 0.0, sensor.estimated)[1]
    assert jacobian == pytest.approx(np.stack(differences, axis=-1), abs=1e-4)


def test_the_residual_is_the_distance_from_the_ellipsoid():
    axes_nT, angle = np.array([6e4, 4e4, 5e4]), np.linspace(0, 6, 40)
    point = axes_nT * np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    normal = point / axes_nT**2 / np.linalg.norm(point / axes_nT**2, axis=1)[:, None]
    expected = np.c_[np.full(40, 5e4), np.full((40, 3), np.nan)]
    samples = CalibrationSamples(np.arange(40), angle, point + 1000 * normal, {}, expected, np.zeros((40, 4)))
    assert residuals(Calibration.of(np.zeros(3), np.diag(5e4 / axes_nT)), samples, 0.0)[0] == pytest.approx(1000, abs=3)


def test_data_with_no_noise_give_the_exact_answer():
    simulated = tumble(0, noise_nT=0, model_error_nT=0, spike_share=0, clock_s=8.25, **SHORT)
    result = simulated.calibrate()
    assert result.verdict == "good"
    assert result.parameters["bias"].value == pytest.approx(simulated.truth["bias"], abs=0.05)
    assert result.parameters["matrix"].value == pytest.approx(simulated.truth["matrix"], abs=1e-6)
    assert result.parameters["clock_offset"].value == pytest.approx(8.25, abs=0.001)
    assert result.field_body_nT == pytest.approx(simulated.field_body_nT, abs=0.05)


@pytest.mark.parametrize("setting", [{}, {"noise_nT": 1500}, {"spike_share": 0.15}, {"distortion": 0.3}])
def test_a_large_bias_needs_no_guess(setting):
    simulated = tumble(1, **SHORT, **setting)
    simulated.reading_nT += 2e5
    simulated.truth["bias"] += 2e5
    result = simulated.calibrate()
    assert result.verdict == "good"
    assert worst_sigmas(simulated, result) < 4


@pytest.mark.long
def test_error_bars_cover_the_truth_and_are_not_padded():
    passes = [tumble(seed, **SHORT) for seed in range(25)]
    sigmas = np.concatenate([sigmas_off(simulated.calibrate(), simulated.truth) for simulated in passes])
    assert 0.6 < np.sqrt(np.mean(sigmas**2)) < 1.15


def test_only_regressors_that_act_are_kept_and_the_bias_holds_at_zero():
    simulated = tumble(2, currents=True, clock_s=-12)
    useless = {"constant": np.ones(len(simulated.time_s)), "twin": 2 * simulated.regressors["temp_degC"] + 273}
    result = simulated.calibrate(regressors=simulated.regressors | useless)
    kept = {"coefficient.panel_x_A", "coefficient.panel_y_A", "coefficient.temp_degC"}
    assert set(result.parameters) == {"bias", "matrix", "clock_offset", *kept}
    assert worst_sigmas(simulated, result) < 4
    assert np.sqrt(np.diag(result.covariance))[12:15] == pytest.approx(result.parameters["coefficient.panel_x_A"].sigma)
    assert all(why in " ".join(result.notes) for why in ("never changes", "only repeats", "decoy_A is left out"))


def test_a_regressor_whose_effect_does_not_last_is_left_out():
    current = np.random.default_rng(1).normal(size=2000)
    result = on_bench(
        sphere(2000) + np.outer(current * (np.arange(2000) < 900), [200, 0, 0]), regressors={"i": current}, noise_nT=150
    )
    assert "coefficient.i" not in result.parameters


def test_a_switch_with_a_large_effect_is_not_mistaken_for_outliers():
    radio = (np.arange(1000) % 200 < 20) * 1.0
    result = on_bench(sphere() + np.outer(radio, [2e4, 0, -8e3]), regressors={"radio": radio})
    assert result.parameters["coefficient.radio"].value == pytest.approx([2e4, 0, -8e3], abs=100)


@pytest.mark.long
def test_a_drifting_bias_is_not_mistaken_for_a_clock_offset():
    results = [tumble(seed, rows=2000, spin_deg_s=20, drift_nT=1500).calibrate() for seed in range(4)]
    assert not any(abs(r.parameters["clock_offset"].value) > 5 for r in results if "clock_offset" in r.parameters)


@pytest.mark.parametrize(("clock_s", "answer"), [(0, "no sign that the clock is wrong"), (20, "stamps are early")])
def test_the_note_says_whether_the_clock_is_wrong(clock_s, answer):
    assert answer in " ".join(tumble(2, clock_s=clock_s).calibrate().notes)


def test_drift_mends_the_series_and_leaves_the_parameters():
    simulated = tumble(3, spin_deg_s=20, drift_nT=1000, spike_share=0)
    constant, drifting = simulated.calibrate(), simulated.calibrate(drift_knot_s=200)
    errors = [np.linalg.norm(r.field_body_nT - simulated.field_body_nT, axis=1).mean() for r in (constant, drifting)]
    assert errors[1] < errors[0] / 3
    assert drifting.metrics["residual_after_nT"] < 130 < constant.metrics["residual_after_nT"]
    assert np.array_equal(drifting.parameters["bias"].value, constant.parameters["bias"].value)


def test_excluded_rows_count_for_nothing():
    field_nT, running = sphere(), np.arange(1000) < 600
    field_nT[running] += 3e3
    result = on_bench(field_nT, excluded=running)
    assert result.parameters["bias"].value == pytest.approx(BIAS_NT, abs=40)
    assert result.metrics["residual_after_nT"] == pytest.approx(100, rel=0.15)


def test_a_burst_is_left_out_and_noted_but_one_at_the_end_is_not_good():
    field_nT = sphere()
    field_nT[:150] += 2e4
    early, late = on_bench(field_nT), on_bench(field_nT[::-1])
    assert (early.verdict, late.verdict) == ("good", "weak")
    assert early.parameters["bias"].value == pytest.approx(BIAS_NT, abs=40)
    assert "bursts" in " ".join(early.notes)
    assert "of the last 50 rows" in late.reasons[0]


def test_attitude_shows_the_misalignment_and_a_rough_one_spoils_nothing():
    simulated = tumble(4, misalignment_deg=2, **SHORT)
    exact = simulated.calibrate(vector=True)
    simulated.attitude = simulated.attitude * Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.04, (1500, 3)))
    rough = simulated.calibrate(vector=True)
    assert exact.metrics["misalignment_deg"] == pytest.approx(2, abs=0.1)
    assert max(worst_sigmas(simulated, exact), worst_sigmas(simulated, rough)) < 4
    assert rough.parameters["bias"].value == pytest.approx(simulated.truth["bias"], abs=60)


def test_mounting_is_part_of_the_matrix_and_an_undeclared_one_fails():
    simulated, mounting = tumble(5, **SHORT), Rotation.from_euler("zx", [90, 180], degrees=True).as_matrix()
    simulated.reading_nT = simulated.reading_nT @ mounting
    for vector in (False, True):
        result = simulated.calibrate(vector, sensor_to_body=mounting)
        assert result.verdict == "good"
        assert result.parameters["matrix"].value == pytest.approx(simulated.truth["matrix"] @ mounting, abs=3e-3)
    assert simulated.calibrate(vector=True).verdict == "failed"


def test_a_wrong_attitude_is_suspected_and_not_used():
    simulated = tumble(6, **SHORT)
    result = replace(simulated, attitude=simulated.attitude.inv()).calibrate(vector=True)
    assert list(result.evidence.suspects) == ["attitude"]
    assert worst_sigmas(simulated, result) < 4


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("elevation_deg", [0, 60])
def test_a_ring_is_weak_and_its_axis_is_named(axis, elevation_deg):
    result = on_bench(ring(axis, elevation_deg))
    assert result.verdict == "weak"
    assert f"[near +{axis}]" in result.reasons[0]
    assert f"such as body {axis}" not in result.reasons[0]
    assert result.parameters["bias"].sigma["xyz".index(axis)] > 1000


def test_following_the_advice_makes_it_good():
    assert on_bench(np.r_[ring("z", 60), ring("x", 10), ring("y", 10)]).verdict == "good"


POOR = {
    "two great circles, which leave one skew open": lambda: on_bench(np.r_[ring("z"), ring("x")]),
    "a ring and a few spikes": lambda: on_bench(np.where((np.arange(400) % 70 == 0)[:, None], sphere(400), ring("z"))),
    "a very noisy ring": lambda: on_bench(ring("z", 40), noise_nT=4000),
    "lying still": lambda: on_bench(np.tile([0, 0, 5e4], (500, 1))),
    "six faces": lambda: on_bench(np.repeat(5e4 * np.r_[np.eye(3), -np.eye(3)], 80, axis=0)),
    "a patch": lambda: on_bench(sphere()[sphere()[:, 2] > 3e4]),
    "twenty rows": lambda: on_bench(sphere(20)),
    "a dead axis": lambda: on_bench(sphere() * [1, 1, 0], noise_nT=0),
    "an axis that is only noise": lambda: on_bench(sphere() * [1, 1, 0]),
    "no field at all": lambda: on_bench(np.zeros((500, 3)), noise_nT=3e4),
    "the wrong unit": lambda: on_bench(sphere() / 100, noise_nT=1),
    "every row excluded": lambda: on_bench(sphere(), excluded=np.ones(1000)),
}


@pytest.mark.parametrize("name", POOR)
def test_data_that_do_not_determine_it_are_never_good(name):
    result = POOR[name]()
    assert result.verdict in ("weak", "failed")
    assert result.reasons


@pytest.mark.long
def test_whatever_the_geometry_a_good_result_is_near_the_truth():
    good = [(result, truth) for result, truth in map(awkward_bench, range(40)) if result.verdict == "good"]
    assert 10 < len(good) < 30
    assert max(sigmas_off(*pair).max() for pair in good) < 5


def test_even_coverage_has_the_closed_form_dilution():
    assert on_bench(sphere(3000)).metrics["dilution"] == pytest.approx(np.sqrt(3), rel=0.05)


def test_the_filter_ends_at_the_truth_within_bounds_that_shrink():
    simulated = tumble(7, model_error_nT=0, **SHORT)
    run = simulated.calibrate().evidence.ekf
    assert np.all(np.abs(run.bias_nT[-1] - simulated.truth["bias"]) < 4 * run.bias_sigma_nT[-1])
    assert np.all(np.abs(run.matrix[-1] - simulated.truth["matrix"]) < 4 * run.matrix_sigma[-1])
    assert run.bias_sigma_nT[-1].max() < 30 < run.bias_sigma_nT[5].max()


def test_a_filter_that_disagrees_fails_the_result(monkeypatch):
    def astray(samples, noise_nT):
        return ekf.run_ekf(replace(samples, reading_nT=samples.reading_nT + 2000), noise_nT)

    monkeypatch.setattr(calibrate, "run_ekf", astray)
    result = on_bench(sphere())
    assert result.verdict == "failed"
    assert "disagree" in result.reasons[0]


def test_uncertainty_in_the_reference_passes_into_the_scale():
    result = calibrate_magnetometer(np.arange(1000), sphere(), Reference(magnitude_nT=5e4, sigma_nT=500), noise_nT=10)
    assert np.diag(result.parameters["matrix"].sigma) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"time_s": np.zeros(1000)}, "must rise"),
        ({"reading_nT": np.zeros((3, 1000))}, "reading_nT must have shape"),
        ({"sensor_to_body": 2 * np.eye(3)}, "orthogonal"),
    ],
)
def test_wrong_arguments_are_named(change, complaint):
    arguments = {"time_s": np.arange(1000), "reading_nT": sphere(), "reference": Reference(magnitude_nT=5e4)}
    with pytest.raises(ValueError, match=complaint):
        calibrate_magnetometer(**arguments | change)


def earlier_with(matrix, sigma):
    return EarlierCalibration(bias_nT=BIAS_NT + 1500, matrix=matrix, matrix_covariance=sigma**2 * np.eye(9))


def test_with_the_matrix_held_a_ring_gives_the_bias_in_its_plane_and_says_so():
    result = on_bench(ring("y"), earlier=earlier_with(np.eye(3), 1e-4))
    bias = result.parameters["bias"]
    assert (result.verdict, result.metrics["bias_directions_observed"]) == ("weak", 2)
    assert bias.value == pytest.approx(BIAS_NT + np.array([0, 1500, 0]), abs=50)
    assert bias.sigma[1] == pytest.approx(5e4, rel=0.01)


def test_a_held_matrix_passes_its_error_to_the_bias():
    # The ring has height h and radius r. A scale error e moves the z bias by e h if in z, or e r^2 / 2h in x or y.
    result = on_bench(ring("z", 30), earlier=earlier_with(np.eye(3), 0.01), nonlinearity_sigma=0.0)
    assert result.verdict == "good"
    assert result.parameters["bias"].sigma[2] == pytest.approx(0.01 * 5e4 * np.hypot(0.5, 1.5 / np.sqrt(2)), rel=0.05)
    assert np.diag(result.parameters["matrix"].sigma) == pytest.approx(0.01, rel=1e-3)


def test_the_error_bars_allow_for_a_non_linear_sensor():
    field_nT = sphere(3000)
    result = on_bench(field_nT + 0.01 * field_nT**3 / 5e4**2, noise_nT=30)
    assert sigmas_off(result, {"bias": BIAS_NT, "matrix": np.eye(3)}).max() < 3


@pytest.mark.parametrize("error", ["storm", "old TLE"])
def test_the_error_bars_allow_for_an_error_in_the_reference(error):
    simulated = tumble(8, rows=2000 if error == "storm" else 400, spin_deg_s=10, noise_nT=20, spike_share=0)
    field_nT = inertial_field()(simulated.time_s)
    if error == "storm":
        stormy_nT = field_nT + np.array([0, 0, 200])
        reference = Reference(
            magnitude_nT=np.linalg.norm(stormy_nT, axis=1), wander_nT=30, frame_nT=field_nT, disturbance_nT=200
        )
    else:

        def reference(offset_s):
            return replace(simulated.reference(offset_s + 20), clock_sigma_s=20)

    result = calibrate_magnetometer(simulated.time_s, simulated.reading_nT, reference)
    assert result.verdict == "good"
    assert sigmas_off(result, simulated.truth | {"clock_offset": -20}).max() < 3


def test_a_regressor_that_switches_every_row_is_not_taken_for_noise():
    rod = np.random.default_rng(1).choice([-1.0, 1.0], 1000)
    result = on_bench(sphere() + np.outer(rod, [1500, 0, -800]), regressors={"rod": rod})
    assert result.metrics["white_noise_nT"] == pytest.approx(100, rel=0.15)


def test_a_held_matrix_keeps_the_rotation_that_was_measured():
    simulated, mounting = tumble(4, rows=300, spin_deg_s=10, misalignment_deg=2), np.eye(3)[[1, 2, 0]]
    truth = {"bias": simulated.truth["bias"] @ mounting, "matrix": simulated.truth["matrix"] @ mounting}
    simulated.reading_nT = simulated.reading_nT @ mounting
    earlier = replace(earlier_with(truth["matrix"], 1e-4), bias_nT=truth["bias"] + 500, is_aligned=True)
    result = simulated.calibrate(vector=True, sensor_to_body=mounting, earlier=earlier)
    assert result.verdict == "good"
    assert result.parameters["matrix"].value == pytest.approx(truth["matrix"], abs=1e-7)
    assert sigmas_off(result, truth).max() < 4
