"""Letting the data choose the gyroless filter's noises."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, length, rms
from analysis.attitude.tuning import TOO_NOISY, WANDER_FACTORS
from analysis.filtering.innovations import likeliest
from analysis.filtering.robust import robust_sigma
from analysis.gyroless.setup import History, Setup
from analysis.sightings import excess_by_kind

TUNING_STEP_S = 5.0
LEVELS = np.r_[0.0, 10.0 ** np.arange(-8.5, -3.9, 0.5)]
"""Of the white torque over a typical moment, in rad/s a root second."""

WALK_TIME_S = 500.0
"""A walk matches a white torque that does as much over this long."""


def tune(setup: Setup) -> tuple[Setup, History] | None:
    """None if the filter runs away."""
    whole, moment = setup.stretch, float(np.trace(setup.inertia)) / 3
    torques, least_walk = moment * LEVELS, setup.walk
    walks = [least_walk, *(w for w in torques / (WALK_TIME_S * rms(length(whole.line.field))) if w > 1.5 * least_walk)]
    # From a loose filter, which is the least likely to lose its way.
    setup = replace(setup, torque_noise=1e-6 * moment)
    speed = float(length(np.linalg.solve(setup.inertia, setup.guess[3:6] - whole.line.wheels[0])))
    setup = replace(setup, stretch=whole.thinned(min(TUNING_STEP_S, 0.15 / (speed + 1e-9))))
    for _ in range(3):
        if (history := setup.smoothed()) is None:
            return None
        setup = _with_likeliest(setup.warmed(history), "torque_noise", list(torques))
        if "dipole" in setup.sizes:
            walking = _with_likeliest(replace(setup, torque_noise=setup.torque_noise / 30), "walk", walks)
            setup = min(setup, walking, key=Setup.cost)
        before, setup = setup.louder, replace(setup, louder=np.maximum(setup.louder * _excess(setup), 1.0))
        if np.array_equal(before, setup.louder):
            break
    if "wander" in setup.sizes:
        setup = _with_likeliest(setup, "wander_T", [factor * setup.wander_T for factor in WANDER_FACTORS])
    setup = replace(setup, stretch=whole)
    return None if (history := setup.smoothed()) is None else (setup, history)


def _with_likeliest(setup: Setup, name: str, levels: list[float]) -> Setup:
    def at(level: float) -> Setup:
        return replace(setup, **{name: level})  # type: ignore[arg-type]

    near = getattr(setup, name) or levels[len(levels) // 3]
    return at(likeliest(levels, lambda level: at(level).cost(), near))


def _excess(setup: Setup) -> Floats:
    """The size of each sensor's innovations in sigmas, where that is clearly not one."""
    track = setup.forward()
    by_kind = excess_by_kind(setup.stretch.sightings, track.sighting_innovation)
    excess = np.r_[by_kind, robust_sigma(track.field_innovation.reshape(-1, 1))]
    return np.where((excess > 1 / TOO_NOISY) & (excess < TOO_NOISY), 1.0, np.minimum(excess, 10))
