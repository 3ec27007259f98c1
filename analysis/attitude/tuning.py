"""Letting the data choose the filter's noises and its optional states."""

from dataclasses import replace

import numpy as np

from analysis.attitude.layout import GYRO
from analysis.attitude.setup import History, Setup
from analysis.filtering.innovations import REAL_GAIN, likeliest
from analysis.filtering.robust import robust_sigma
from analysis.sampling import typical_step_s
from analysis.sightings import excess_by_kind

SCALE_SIGMA = 0.03
"""What is expected of a gyro's scale error, and of its misalignment in radians."""

WANDER_FACTORS = (1.0, 3.0, 10.0, 30.0, 100.0)
TOO_NOISY = 1.15
"""Innovations this much larger than expected raise a sensor's noise."""


def tune(setup: Setup, seek_bias_walk: bool) -> tuple[Setup, History]:
    # A start that is still off passes for a walking bias or a scale error, so it must settle before they are tried.
    for _ in range(2 if "wander" in setup.groups or len(setup.sightings.time_s) else 0):
        setup = setup.warmed(setup.smoothed())
    stated_noise = setup.noise
    setup = _with_honest_sightings(_with_honest_noise(setup))
    if setup.noise is not stated_noise:
        setup = setup.warmed(setup.smoothed())
    if "bias" in setup.groups:
        setup = _with_bias_walk(setup) if seek_bias_walk else setup
        scaled = setup.with_group("scale", np.zeros(setup.scale_basis.shape[2]), SCALE_SIGMA)
        # A bias that was fitted to a steady spin has swallowed the scale error, and must be free to give it back.
        spin_rad_s = float(np.nanmedian(np.linalg.norm(setup.timeline.gyro_rad_s, axis=1)))
        bias = setup.groups["bias"]
        scaled = scaled.with_group("bias", bias.guess, np.hypot(bias.sigma, SCALE_SIGMA * spin_rad_s))
        walks = {setup.bias_walk, 0.0} if seek_bias_walk else {setup.bias_walk}  # a walk can mimic a scale error
        if min(replace(scaled, bias_walk=walk).cost() for walk in walks) < setup.cost() - REAL_GAIN:
            setup = scaled.warmed(scaled.smoothed())
            setup = _with_bias_walk(setup) if seek_bias_walk else setup
    if "wander" in setup.groups:
        setup = _with_wander(setup)
    if setup.noise is not stated_noise:  # the richer model may no longer need the wider noise
        setup = _with_honest_noise(replace(setup, noise=stated_noise))
    return setup, setup.smoothed()


def _with_honest_sightings(setup: Setup) -> Setup:
    for _ in range(3 if len(setup.sightings.time_s) else 0):
        excess = excess_by_kind(setup.sightings, setup.forward().sighting_innovation)
        if excess.max() < TOO_NOISY:
            break
        setup = replace(
            setup, sightings=setup.sightings.noisier(np.where(excess < TOO_NOISY, 1.0, np.minimum(excess, 3)))
        )
    return setup


def _with_honest_noise(setup: Setup) -> Setup:
    for _ in range(5):
        innovation = setup.forward().innovation
        excess = np.array([robust_sigma(innovation[:, sensor]) for sensor in range(3)])
        if excess.max() < TOO_NOISY:
            break
        setup = replace(setup, noise=setup.noise * np.where(excess < TOO_NOISY, 1.0, np.minimum(excess, 10)))
    return setup


def _with_bias_walk(setup: Setup) -> Setup:
    """Tried from where a walk would just show over the whole record, up to where it would within a few rows."""
    time_s = setup.timeline.time_s
    just_seen = setup.noise[GYRO].min() * np.sqrt(typical_step_s(time_s)) / (time_s[-1] - time_s[0])
    levels = [0.0, *(just_seen * 3.0 ** np.arange(1, 10))]
    return replace(setup, bias_walk=likeliest(levels, lambda walk: replace(setup, bias_walk=walk).cost()))


def _with_wander(setup: Setup) -> Setup:
    def times(factor: float) -> Setup:
        return setup.with_group("wander", np.zeros(3), factor * setup.groups["wander"].sigma)

    return times(likeliest(WANDER_FACTORS, lambda factor: times(factor).cost()))
