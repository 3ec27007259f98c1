"""The joint fit against an independent integration: a fast tumble, the same slowed down, and degenerate problems."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis import Parameter, Verdict
from analysis.attitude.estimate import attitude_of
from analysis.dipole.estimate import dipole_of
from analysis.estimation.joint import solve
from analysis.estimation.verdict import assess
from analysis.inertia.estimate import inertia_of
from tests import fast_tumble as true
from tests.fast_tumble import tumble

ROWS, FEW_ROWS, SLOWED_BY = 900, 150, 1000.0
TRUTH = {
    "gyro_bias": true.GYRO_BIAS_RAD_S,
    "gyro_matrix": true.GYRO_MATRIX,
    "delay.magnetometer": true.LAG_S,
    "hard_iron": true.HARD_IRON_NT,
    "magnetometer_matrix": true.MAGNETOMETER_MATRIX,
    "inertia_over_trace": true.INERTIA_KG_M2 / np.trace(true.INERTIA_KG_M2),
    "constant": true.DIPOLE_A_M2,
}
POWERS_OF_TIME = {"gyro_bias": -1, "delay.magnetometer": 1, "constant": -2}
"""In the same field and at the same inertia, a motion n times slower needs a dipole n squared times smaller."""

flown = cache(tumble)


def analysed(observations):
    joint, time_s = solve(observations), observations.gyro.time_s
    return joint, {
        "attitude": attitude_of(joint, time_s),
        "inertia": inertia_of(joint),
        "dipole": dipole_of(joint, time_s),
    }


def magnetometer_calibration(joint):
    solution = assess(joint).solution
    model = solution.problem.sensor("magnetometer").model
    values, covariance = solution.published(lambda v: {"bias": v["magnetometer.bias"], "matrix": model.matrix(v)})
    sigmas = np.sqrt(np.diag(covariance))
    return {
        "hard_iron": Parameter(values["bias"], sigmas[:3], "nT"),
        "magnetometer_matrix": Parameter(values["matrix"], sigmas[3:].reshape(3, 3), ""),
    }


@cache
def fitted_tumble(slowed_by):
    """The results by analysis, and all their parameters by name."""
    joint, results = analysed(flown(0, ROWS).observations(slowed_by, with_priors=True))
    parameters = {name: each for result in results.values() for name, each in result.parameters.items()}
    return results, parameters | magnetometer_calibration(joint)


def attitude_error_rad(motion, attitude):
    return (attitude.inv() * Rotation.from_quat(motion.quaternion_xyzw)).as_rotvec()


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.long
def test_a_tumble_of_40_deg_a_sample_gives_the_attitude_within_its_error_bars():
    results, _ = fitted_tumble(1.0)
    for name in ("attitude", "inertia"):
        assert (results[name].verdict, results[name].reasons) == (Verdict.GOOD, ())
    motion = results["attitude"].motion
    error_rad = attitude_error_rad(motion, flown(0, ROWS).attitude)
    assert np.degrees(rms(error_rad)) < 0.2
    assert 0.3 < rms(error_rad / motion.sigma_rad) < 2


@pytest.mark.parametrize(
    ("name", "max_sigma"),
    [
        ("delay.magnetometer", 0.01),
        ("gyro_bias", 1.5e-3),
        ("gyro_matrix", 2e-3),
        ("hard_iron", 100),
        ("magnetometer_matrix", 3e-3),
        ("inertia_over_trace", 1e-3),
        ("constant", 0.01),
    ],
)
@pytest.mark.parametrize("slowed_by", [1.0, SLOWED_BY])
def test_a_fast_tumble_gives_each_constant_within_a_narrow_error_bar(name, max_sigma, slowed_by):
    found, factor = fitted_tumble(slowed_by)[1][name], slowed_by ** POWERS_OF_TIME.get(name, 0)
    assert found.sigma.max() < max_sigma * factor
    np.testing.assert_array_less(np.abs(found.value - TRUTH[name] * factor), 4 * found.sigma)


def test_the_same_motion_a_thousand_times_slower_gives_the_same_attitude_within_a_sigma():
    fast, slow = (fitted_tumble(slowed_by)[0] for slowed_by in (1.0, SLOWED_BY))
    assert slow["attitude"].verdict == slow["inertia"].verdict == Verdict.GOOD
    fast, slow = fast["attitude"].motion, slow["attitude"].motion
    assert rms(attitude_error_rad(slow, Rotation.from_quat(fast.quaternion_xyzw)) / fast.sigma_rad) < 1
    assert rms(slow.sigma_rad) == pytest.approx(rms(fast.sigma_rad), rel=0.2)


def test_the_same_motion_a_thousand_times_slower_gives_the_same_verdict_on_the_dipole():
    fast, slow = (fitted_tumble(slowed_by)[0]["dipole"] for slowed_by in (1.0, SLOWED_BY))
    assert slow.verdict == fast.verdict


@pytest.mark.parametrize("name", TRUTH)
def test_the_same_motion_a_thousand_times_slower_gives_the_same_constants(name):
    fast, slow = (fitted_tumble(slowed_by)[1][name] for slowed_by in (1.0, SLOWED_BY))
    factor = SLOWED_BY ** POWERS_OF_TIME.get(name, 0)
    np.testing.assert_array_less(np.abs(slow.value / factor - fast.value), 0.3 * fast.sigma)
    np.testing.assert_allclose(slow.sigma / factor, fast.sigma, rtol=0.1)


def test_with_the_priors_of_real_materials_the_slower_motion_still_gives_the_dipole():
    _, results = analysed(flown(0, ROWS).observations(SLOWED_BY))
    found, fast = results["dipole"].parameters["constant"], fitted_tumble(1.0)[1]["constant"]
    np.testing.assert_array_less(np.abs(found.value * SLOWED_BY**2 - fast.value), 1.5 * fast.sigma)


def torque_free(rate_deg_s):
    return tumble(1, FEW_ROWS, rate_deg_s, dipole_A_m2=np.zeros(3))


def principal_spin(rate_deg_s):
    return torque_free(rate_deg_s * np.linalg.eigh(true.INERTIA_KG_M2)[1][:, 2])


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [lambda: torque_free(np.zeros(3)), lambda: principal_spin(5), lambda: principal_spin(40)],
    ids=["at rest", "pure spin of 5 deg/s", "pure spin of 40 deg/s"],
)
def test_a_steady_rate_leaves_the_attitude_and_the_inertia_unobservable(make):
    _, results = analysed(make().observations())
    for name in ("attitude", "inertia"):
        assert results[name].verdict in (Verdict.WEAK, Verdict.FAILED)
        assert results[name].reasons[0]
    dipole = results["dipole"]
    if dipole.verdict == Verdict.GOOD:
        np.testing.assert_array_less(
            np.abs(dipole.parameters["constant"].value), 5 * dipole.parameters["constant"].sigma
        )
    else:
        assert dipole.reasons[0]


def test_a_steady_fast_spin_gives_the_attitude_on_kinematics_and_no_inertia():
    axis = np.linalg.eigh(true.INERTIA_KG_M2)[1][:, 2]
    spin = tumble(2, 1500, 25 * axis, dipole_A_m2=np.zeros(3))
    joint, results = analysed(spin.observations())
    assert joint.is_steady_spin
    found = joint.kinematic.motion_at(spin.time_s)
    error_rad = (spin.attitude.inv() * Rotation.from_matrix(found.attitude)).as_rotvec()
    assert rms(error_rad / np.sqrt(np.einsum("nii->ni", found.attitude_covariance))) < 2
    assert np.degrees(rms(np.cross(error_rad, axis))) < 2  # about the spin axis, a lag passes for a rotation
    assert results["inertia"].verdict == results["dipole"].verdict == Verdict.WEAK
    assert "spins steadily at 25 deg/s" in results["inertia"].reasons[0]


def with_rows(**rows):
    """A sound tumble, with some of its arrays replaced by one row throughout."""
    arrays = {name: np.tile(np.array(row, float), (FEW_ROWS, 1)) for name, row in rows.items()}
    return replace(flown(1, FEW_ROWS), **arrays).observations()


def without_overlap():
    given = flown(1, FEW_ROWS).observations()
    return replace(given, magnetometer=replace(given.magnetometer, time_s=given.magnetometer.time_s + 10 * FEW_ROWS))


ZERO, RATE_RAD_S, FIELD_NT = (0, 0, 0), (0.1, -0.2, 0.05), (20_000, -5000, 12_000)
SOUND_GYRO = {
    "constant magnetometer": lambda: with_rows(reading_nT=FIELD_NT),
    "zero magnetometer": lambda: with_rows(reading_nT=ZERO),
    "NaN magnetometer": lambda: with_rows(reading_nT=[np.nan] * 3),
    "zero reference field": lambda: with_rows(reference_nT=ZERO),
    "zero field, read as zero": lambda: with_rows(reference_nT=ZERO, reading_nT=ZERO),
    "no overlap": without_overlap,
}
NO_SOUND_GYRO = {
    "three rows": lambda: tumble(1, 3).observations(),
    "constant gyro": lambda: with_rows(gyro_rad_s=RATE_RAD_S),
    "zero gyro": lambda: with_rows(gyro_rad_s=ZERO),
    "both constant": lambda: with_rows(gyro_rad_s=RATE_RAD_S, reading_nT=FIELD_NT),
    "both zero": lambda: with_rows(gyro_rad_s=ZERO, reading_nT=ZERO),
}


@pytest.mark.parametrize("case", SOUND_GYRO | NO_SOUND_GYRO)
def test_a_degenerate_record_gives_a_verdict_and_a_reason(case):
    _, results = analysed((SOUND_GYRO | NO_SOUND_GYRO)[case]())
    if case in SOUND_GYRO and results["inertia"].verdict == Verdict.GOOD:  # a gyro alone shows the moments' ratios
        found = results.pop("inertia").parameters["inertia_over_trace"]
        np.testing.assert_array_less(np.abs(found.value - TRUTH["inertia_over_trace"]), 5 * found.sigma)
    for name, result in results.items():
        assert result.verdict in (Verdict.WEAK, Verdict.FAILED), name
        assert result.reasons[0], name
