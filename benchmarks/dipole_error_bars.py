"""Can the attitude's and the dipole's error bars and verdicts be believed? Monte Carlo, with errors not modelled too.

python -m benchmarks.dipole_error_bars [RUNS]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one process a core

import numpy as np

from tests.flights import free_tumble, wheel_survey
from tests.simulated import sigmas_off

SETTINGS = {
    "tumble, gyro and magnetometer": (free_tumble, {}),
    "the same, field 100 nT off the model": (free_tumble, {"model_error_nT": 100}),
    "the same, walking gyro bias": (free_tumble, {"bias_walk": 1e-6}),
    "the same, inertia 5 % off": (free_tumble, {"inertia_error": 0.05}),
    "ten minutes of tumble": (free_tumble, {"rows": 600}),
    "wheels, tracker, switches, one step": (wheel_survey, {}),
    "the same, no step": (wheel_survey, {"steps": 0}),
    "the same, five steps and torquers": (wheel_survey, {"steps": 5, "torquers": True}),
}


def one_run(seed, setting):
    """For each of attitude and dipole that is good: its errors in sigmas, and how its series or its steps fared."""
    simulate, options = setting
    flight = simulate(seed, **options)
    history = flight.attitude_history()
    if history.verdict != "good":
        return None, None
    ratio = np.sqrt(np.nanmean((flight.error_rad(history.motion) / history.motion.sigma_rad) ** 2))
    dipole = flight.residual_dipole(history, options.get("inertia_error", 0.0))
    has_its_steps = len(dipole.steps) == len(flight.step_times_s)
    of_dipole = (sigmas_off(dipole, flight.truth), has_its_steps) if dipole.verdict == "good" else None
    return (sigmas_off(history, flight.truth), ratio), of_dipole


def cells(found, summarise):
    if not (good := [each for each in found if each]):
        return "0 | | |"
    sigmas, extras = zip(*good, strict=True)
    inside = 100 * np.mean(np.concatenate(sigmas) < 1.96)
    return f"{len(good)} | {inside:.0f} % | {sum(each.max() > 5 for each in sigmas)} | {summarise(extras)}"


def main(runs):
    of_attitude = "attitude good | gyro values inside | past 5 sigma | attitude error over sigma"
    print(f"| setting | {of_attitude} | dipole good | values inside | past 5 sigma | right number of steps |")
    print("|---" * 9 + "|")
    with ProcessPoolExecutor() as pool:
        for name, setting in SETTINGS.items():
            attitudes, dipoles = zip(*pool.map(one_run, range(runs), [setting] * runs), strict=True)
            spread = cells(attitudes, lambda ratios: f"{np.median(ratios):.2f}, at most {max(ratios):.1f}")
            print(f"| {name} | {spread} | {cells(dipoles, sum)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
