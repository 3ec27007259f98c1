"""A tumbling magnetometer with known faults, for tests and for the study of error bars.

The sensor model is written out here on its own, so that it shares no mistake with the estimator's.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from analysis import Reference, calibrate_magnetometer
from analysis.environment.frames import convert
from analysis.environment.geomagnetic import igrf14
from analysis.environment.orbit import TleOrbit
from analysis.sampling import follow

TLE = (
    "1 99103U 24999A   25161.54523134  .00000000  00000-0  10000-3 0  9991",
    "2 99103  97.6000 301.2557 0008000  90.0000 304.5815 15.05491974 10008",
)
EPOCH = np.datetime64("2025-06-10T12:00:00", "ns")
ORBIT_S = 5740


@cache
def inertial_field():
    """The field in GCRS against seconds from EPOCH, for two days."""
    time_s = np.arange(-600, 2 * 86400, 5)
    time = EPOCH + time_s.astype("timedelta64[s]")
    field = igrf14().field_itrs_nT(time, TleOrbit([TLE]).position_m(time, "itrs"))
    return CubicSpline(time_s, convert(field, time, "itrs", "gcrs"))


def smooth_noise(rng, rows, sigma, lasting_rows):
    """Three axes of stationary noise that stays alike for about `lasting_rows`."""
    width = lasting_rows / 3.5
    margin = int(5 * width)
    noise = gaussian_filter1d(rng.normal(size=(rows + 2 * margin, 3)), width, axis=0)[margin:-margin]
    return noise * sigma * np.sqrt(2 * np.sqrt(np.pi) * width)


@dataclass
class Pass:
    time_s: np.ndarray
    reading_nT: np.ndarray
    attitude: Rotation
    regressors: dict
    truth: dict
    field_body_nT: np.ndarray

    def reference(self, offset_s=0.0, vector=False):
        field = inertial_field()(self.time_s + offset_s)
        body = self.attitude.inv().apply(field) if vector else None
        return Reference(magnitude_nT=np.linalg.norm(field, axis=1), body_nT=body, wander_nT=30)

    def calibrate(self, vector=False, **options):
        options.setdefault("regressors", self.regressors)
        return calibrate_magnetometer(self.time_s, self.reading_nT, lambda s: self.reference(s, vector), **options)


def tumble(
    seed,
    rows=ORBIT_S,
    noise_nT=100.0,
    model_error_nT=30.0,
    drift_nT=0.0,
    spike_share=0.003,
    clock_s=0.0,
    currents=False,
    misalignment_deg=0.0,
    distortion=0.15,
    spin_deg_s=1.5,
    cone_deg=None,
):
    """A pass at 1 Hz. With `cone_deg`, the field is held within that angle of the plane across body z."""
    rng = np.random.default_rng(seed)
    time_s = rng.integers(86400) + np.arange(rows, dtype=float)
    elapsed = time_s - time_s[0]
    field = inertial_field()(time_s + clock_s)
    spin = np.radians(spin_deg_s) * rng.uniform(0.7, 1.3) * elapsed
    if cone_deg is None:
        nodding = np.c_[spin, np.full(rows, rng.uniform(0.7, 1.4)), spin * rng.uniform(0.3, 0.8)]
        attitude = Rotation.random(rng=rng) * Rotation.from_euler("ZXZ", nodding) * Rotation.random(rng=rng)
    else:
        x, y, z = field.T
        x_to_field = Rotation.from_euler("ZY", np.c_[np.arctan2(y, x), -np.arctan2(z, np.hypot(x, y))])
        wobble = np.radians(cone_deg) * np.sin(0.23 * spin)
        attitude = x_to_field * Rotation.from_euler("YZ", np.c_[wobble, spin])
    field_body = attitude.inv().apply(field + smooth_noise(rng, rows, model_error_nT, 300))

    entries = rng.uniform(-distortion, distortion, (3, 3))
    turn = Rotation.from_rotvec(np.radians(misalignment_deg) * Rotation.random(rng=rng).apply([1, 0, 0]))
    matrix = turn.as_matrix() @ (np.eye(3) + np.triu(entries) + np.triu(entries, 1).T)
    drift = smooth_noise(rng, rows, drift_nT, 1200)
    truth = {"bias": rng.uniform(-6e4, 6e4, 3), "matrix": matrix, "clock_offset": clock_s}
    reading = np.linalg.solve(matrix, field_body.T).T + truth["bias"] + drift - drift.mean(axis=0)

    regressors = {}
    if currents:
        phase = 2 * np.pi * elapsed / ORBIT_S + rng.uniform(0, 2 * np.pi)
        sun = attitude.inv().apply(Rotation.random(rng=rng).apply([1, 0, 0]))
        panels = 0.5 * np.maximum(sun, 0) * (np.sin(phase) > -0.45)[:, None]
        logs = {
            "panel_x_A": (panels[:, 0], 3500, 1e-3),
            "panel_y_A": (panels[:, 1], 3500, 1e-3),
            "decoy_A": (panels[:, 2] / 2, 0, 1e-3),
            "temp_degC": (20 + 8 * np.sin(phase - 0.7), 60, 0.05),
        }
        for name, (values, size, noise) in logs.items():
            truth[f"coefficient.{name}"] = size * np.sqrt(3) * Rotation.random(rng=rng).apply([1, 0, 0])
            reading += np.outer(values, truth[f"coefficient.{name}"])
            logged = values[3::10] + rng.normal(0, noise, len(values[3::10]))
            regressors[name] = follow(time_s[3::10], logged, time_s)

    reading += rng.normal(0, noise_nT, (rows, 3))
    spikes = rng.random(rows) < spike_share
    reading[spikes] += rng.normal(0, 2e4, (spikes.sum(), 3))
    return Pass(time_s, reading, attitude, regressors, truth, field_body)


def awkward_bench(seed):
    """A bench log of random shape, length, noise, drift and spikes, most of them too poor to calibrate.

    Gives the calibration and the true bias and matrix.
    """
    rng = np.random.default_rng(seed)
    rows = int(10 ** rng.uniform(1.65, 3.5))
    time_s = np.arange(rows) * 10 ** rng.uniform(-1, 1)
    shape = rng.choice(["ring", "patch", "two rings", "sphere", "hemisphere", "mostly still"])
    wobble, azimuth = 10 ** rng.uniform(-3, 0), np.linspace(0, rng.uniform(3, 60), rows)
    elevation = rng.uniform(-1.2, 1.2) + wobble * np.sin(azimuth * rng.uniform(0.05, 0.4))
    azimuth = 3 * wobble * np.sin(azimuth) if shape == "patch" else azimuth
    direction = np.c_[np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    if shape == "two rings":
        direction[rows // 2 :] = Rotation.random(rng=rng).apply(direction[rows // 2 :])
    if shape in ("sphere", "hemisphere"):
        direction = smooth_noise(rng, rows, 1, max(rows / rng.uniform(5, 60), 2))
        direction[:, 2] = np.abs(direction[:, 2]) if shape == "hemisphere" else direction[:, 2]
    if shape == "mostly still":
        direction[: int(rows * rng.uniform(0.5, 1))] = direction[0]
    magnitude = 4e4 + rng.choice([0, 1e4]) * np.sin(time_s / 500)
    field = Rotation.random(rng=rng).apply(direction) * (magnitude / np.linalg.norm(direction, axis=1))[:, None]

    entries = rng.uniform(-1, 1, (3, 3)) * rng.choice([0.02, 0.2])
    truth = {"bias": rng.normal(0, 4e4, 3), "matrix": np.eye(3) + np.triu(entries) + np.triu(entries, 1).T}
    noise_nT = 10 ** rng.uniform(0.5, 3.6)
    drift = smooth_noise(rng, rows, rng.choice([0, 0, noise_nT]), rows / 8)
    reading = np.linalg.solve(truth["matrix"], field.T).T + truth["bias"] + drift - drift.mean(axis=0)
    reading += rng.normal(0, noise_nT, (rows, 3))
    spikes = rng.random(rows) < rng.choice([0, 0.01, 0.05])
    reading[spikes] += rng.normal(0, 3e4, (spikes.sum(), 3))
    reference = Reference(magnitude_nT=magnitude, body_nT=field if rng.random() < 0.3 else None, wander_nT=30)
    return calibrate_magnetometer(time_s, reading, reference), truth


def sigmas_off(result, truth):
    """The size of every entry's error over its sigma."""
    return np.concatenate([np.ravel(np.abs(p.value - truth[name]) / p.sigma) for name, p in result.parameters.items()])
