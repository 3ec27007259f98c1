"""Whether short passes' biases, and the trends that combine them, hold the truth.

Each mission has one tumble of ten minutes, and then passes of two to four minutes under a steady spin.
"""

import sys
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import covariance_root
from analysis.magcal.calibrate import DIRECTIONS_OBSERVED
from analysis.magcal.held_matrix import EarlierCalibration
from analysis.trend.estimate import find_trend
from tests.simulated import Pass, inertial_field, smooth_noise, tumble

PASSES = 8


def short_pass(rng, truth):
    time_s = rng.integers(86400) + np.arange(rng.integers(120, 240), dtype=float)
    spin = Rotation.from_rotvec(np.outer(np.radians(20) * time_s, Rotation.random(rng=rng).apply([0, 0, 1])))
    attitude = Rotation.random(rng=rng) * spin
    field_nT = attitude.inv().apply(inertial_field()(time_s) + smooth_noise(rng, len(time_s), 30, 300))
    reading_nT = np.linalg.solve(truth["matrix"], field_nT.T).T + truth["bias"] + rng.normal(0, 100, field_nT.shape)
    return Pass(time_s, reading_nT, attitude, {}, truth, field_nT)


def mission(seed, is_held):
    rng, first = np.random.default_rng(seed), tumble(seed, rows=600, spin_deg_s=5)
    found = first.calibrate()
    matrix_covariance = found.covariance[3:12, 3:12]
    earlier = EarlierCalibration(
        bias_nT=found.parameters["bias"].value,
        matrix=found.parameters["matrix"].value,
        matrix_covariance=matrix_covariance,
    )
    truth = first.truth | {"bias": first.truth["bias"] + rng.normal(0, 1000, 3)}
    results = [short_pass(rng, truth).calibrate(earlier=earlier if is_held else None) for _ in range(PASSES)]
    results = [each for each in results if each.verdict == "good" or each.metrics.get(DIRECTIONS_OBSERVED)]
    errors = np.array([each.parameters["bias"].value - truth["bias"] for each in results])
    covariances = np.array([each.covariance[:3, :3] for each in results])
    variances, axes = np.linalg.eigh(covariances)
    sigmas_off = (np.einsum("nij,ni->nj", axes, errors) / np.sqrt(variances))[variances < 3000**2]
    to_causes = np.linalg.pinv(covariance_root(matrix_covariance), 1e-5).T * is_held
    shared = np.array([each.covariance[:3, 3:12] @ to_causes for each in results])
    sigmas, own = np.sqrt(np.einsum("nii->ni", covariances)), covariances - shared @ shared.mT
    trend = find_trend(np.arange(len(results), dtype=float), errors, sigmas, covariances=own, shared=shared)
    return SimpleNamespace(good=sum(each.verdict == "good" for each in results), off=np.abs(sigmas_off), trend=trend)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 25
    for is_held in (True, False):
        runs = [mission(seed, is_held) for seed in range(seeds)]
        off, levels = np.concatenate([run.off for run in runs]), [run.trend.latest for run in runs]
        print(
            f"matrix {'held' if is_held else 'free'}: {sum(run.good for run in runs)} of {seeds * PASSES} passes good; "
            f"{np.mean(off < 1.96):.1%} of {len(off)} observed directions inside 95 %, worst {off.max():.1f} sigma; "
            f"trends inside {np.mean([np.abs(level.value) < level.half_width_95 for level in levels]):.1%}, "
            f"median sigma {np.median([level.sigma for level in levels]):.0f} nT, "
            f"{sum(bool(run.trend.steps or run.trend.latest.drifts.any()) for run in runs)} falsely flagged"
        )
