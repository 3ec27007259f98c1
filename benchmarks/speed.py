"""Speed, as ratios to a peer measured in the same run.

python -m benchmarks.speed
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import ppigrf
from chaosmagpy.model_utils import synth_values
from scipy.optimize import least_squares

from analysis import Detector, measure_stamps
from analysis.environment.frames import geocentric_to_itrs_m
from analysis.environment.geomagnetic import igrf14
from analysis.simulation.stamps import read_out, star_images
from benchmarks.sparse_peer import race
from tests.peers.kalman_filters import smoother_pair
from tests.peers.unscented_filter import unscented_pair

POSTPASS = Path(sys.executable).with_name("postpass")


def best_s(work, repeats=3):
    def once():
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(repeats))


def command_s(*words):
    return best_s(lambda: subprocess.run(words, check=True, capture_output=True))


def field(points=20_000):
    """Our time, ppigrf's and chaosmagpy's."""
    latitude, longitude = np.random.default_rng(0).uniform(-89, 89, (2, points))
    position_m = geocentric_to_itrs_m(latitude, longitude, np.full(points, 6.9e6))
    dates = np.datetime64("2025-06-10", "ns") + np.arange(points).astype("timedelta64[s]")
    ours = best_s(lambda: igrf14().field_itrs_nT(dates, position_m))
    g, h = igrf14().g_nT[-2], igrf14().h_nT[-2]
    terms = [part[n, m] for n in range(1, 14) for m in range(n + 1) for part in (g, h)[: 1 + bool(m)]]
    return (
        ours,
        best_s(lambda: ppigrf.igrf_gc(6900, 90 - latitude, longitude, datetime(2025, 6, 10))),
        best_s(lambda: synth_values(np.array(terms), 6900.0, 90 - latitude, longitude)),
    )


def first_run_s(folder):
    """With an empty cache of compiled code."""
    cold = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
    command = [POSTPASS, "demo", "-o", f"{folder}/first"]
    return best_s(lambda: subprocess.run(command, check=True, capture_output=True, env=cold), repeats=1)


def stamps(count=300):
    """The peer fits an upright Gaussian on a flat sky to each, from a good start."""
    rng, detector = np.random.default_rng(0), Detector(gain_e_per_adu=4, read_noise_e=10, saturation_adu=65535)
    light = star_images(
        (25, 15),
        np.full(count, 0.45),
        rng.uniform(-0.5, 0.5, (count, 2)) + np.array([7, 12]),
        rng.uniform(0, 3, (count, 2)),
        0.3,
    )
    images, (down, across) = read_out(rng, 1e5 * light + 50, detector, 300), np.indices((25, 15))

    def misfit(p, image):
        return (p[0] + p[1] * np.exp(-((across - p[2]) ** 2 / p[4] + (down - p[3]) ** 2 / p[5]) / 2) - image).ravel()

    def peer():
        return [least_squares(misfit, [300, image.max(), 7, 12, 1, 1], args=(image,), method="lm") for image in images]

    return best_s(lambda: measure_stamps(images, detector, window_px=2)), best_s(peer)


def ratio(value):
    return f"{value:.1f}" if value > 0.5 else f"1/{1 / value:.0f}"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        imports = "importing pandas, scipy.signal, numba and matplotlib.pyplot"
        import_s = command_s(sys.executable, "-c", "import pandas, scipy.signal, numba, matplotlib.pyplot")
        field_s, ppigrf_s, chaos_s = field()
        ours_s, peer_s, left = race()
        sparse_peer = "`scipy.optimize.least_squares`, sparse" + f", stopped {left:.2g} short in chi-squared" * (
            left > 1
        )
        rows = [
            ("the joint fit of a fast tumble, 5,700 rows", sparse_peer, ours_s, peer_s),
            ("IGRF at 20,000 points, each at its own date", "ppigrf at one date", field_s, ppigrf_s),
            ("the same", "chaosmagpy at one date", field_s, chaos_s),
            (
                "attitude filter and smoother, 12 states",
                "FilterPy, on the same matrices",
                *map(best_s, smoother_pair()),
            ),
            ("unscented filter, 9 states", "FilterPy, the model in NumPy", *map(best_s, unscented_pair())),
            ("measuring 300 stamps", "`scipy.optimize.least_squares` on each", *stamps()),
            ("`postpass demo`, compiled", imports, command_s(POSTPASS, "demo", "-o", f"{scratch}/demo"), import_s),
            ("`postpass demo`, compiling", "the same imports", first_run_s(scratch), import_s),
            ("`postpass --help`", "the same imports", command_s(POSTPASS, "--help"), import_s),
        ]
    print("| work | peer | our time over the peer's |\n|---|---|---|")
    for work, peer, ours_s, peer_s in rows:
        print(f"| {work} | {peer} | {ratio(ours_s / peer_s)} ({ours_s:.2g} s against {peer_s:.2g} s) |")


if __name__ == "__main__":
    main()
