"""Can the calibration's error bars and verdicts be believed? Monte Carlo over rich, poor and misfitting passes.

python -m benchmarks.error_bars [RUNS]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one process a core

import numpy as np

from tests.simulated import ORBIT_S, awkward_bench, sigmas_off, tumble

SETTINGS = {
    "one orbit, white noise alone": {"model_error_nT": 0},
    "one orbit": {},
    "three orbits, currents, temperature, clock": {"rows": 3 * ORBIT_S, "currents": True, "clock_s": -7},
    "one orbit, currents, temperature, clock": {"currents": True, "clock_s": 12},
    "eight minutes of fast tumble": {"rows": 480, "spin_deg_s": 12},
    "noise of 1,500 nT": {"noise_nT": 1500},
    "bias drifting by 1,000 nT": {"drift_nT": 1000, "spin_deg_s": 20},
    "model error of 150 nT": {"model_error_nT": 150},
    "15 % spikes": {"spike_share": 0.15},
    "matrix entries off by up to 0.3": {"distortion": 0.3},
    "attitude logged, 2 deg misalignment": {"vector": True, "misalignment_deg": 2, "rows": 2500},
    "field within 30 deg of a plane": {"cone_deg": 30},
    "field within 15 deg of a plane": {"cone_deg": 15},
    "field within 3 deg of a plane": {"cone_deg": 3},
}


def one_run(seed, setting):
    """The errors in sigmas if the verdict is good, else None. With no setting, an awkward bench log."""
    if setting is None:
        result, truth = awkward_bench(seed)
    else:
        simulated = tumble(seed, **{key: value for key, value in setting.items() if key != "vector"})
        result, truth = simulated.calibrate(vector=setting.get("vector", False)), simulated.truth
    return sigmas_off(result, truth) if result.verdict == "good" else None


def main(runs):
    studies = [(name, setting, runs) for name, setting in SETTINGS.items()] + [("awkward bench logs", None, 5 * runs)]
    print("| setting | good | values inside 1.96 sigma | good runs with a value past 5 sigma |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name, setting, count in studies:
            good = [sigmas for sigmas in pool.map(one_run, range(count), [setting] * count) if sigmas is not None]
            inside = f"{100 * np.mean(np.concatenate(good) < 1.96):.1f} %" if good else ""
            print(f"| {name} | {len(good)} of {count} | {inside} | {sum(s.max() > 5 for s in good)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
