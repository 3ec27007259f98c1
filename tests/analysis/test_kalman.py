import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from scipy.signal import lfilter

from analysis.filtering.kalman import integrated_noise
from analysis.filtering.signal import correlation_time_s, local_density, spikes, white_noise


@pytest.mark.parametrize("order", [2, 3])
def test_integrated_noise_is_filterpys(order):
    transition, noise = np.zeros((2, order, order))
    integrated_noise(order, 0.7, transition, noise)
    assert noise == pytest.approx(Q_continuous_white_noise(order, 0.7))
    assert transition[0] == pytest.approx([1, 0.7, 0.245][:order])


def test_a_signal_shows_its_noise_its_spikes_and_where_it_moves():
    rng = np.random.default_rng(1)
    time_s = np.cumsum(rng.uniform(0.5, 1.5, 2000))
    values = (np.sin(time_s / 6) * (time_s > 380 * np.pi))[:, None] + rng.normal(0, 0.01, (2000, 1))
    values[[0, 500, 1500]] += 1
    spike = spikes(time_s, values, noise := white_noise(time_s, values))
    assert noise == pytest.approx(0.01, rel=0.1)
    assert {0, 500, 1500} <= set(np.flatnonzero(spike))
    assert spike.sum() < 10
    density = local_density(time_s[~spike], values[~spike], noise, 2)
    assert np.median(density[1400:]) > 100 * np.median(density[:1000])


def test_a_gauss_markov_process_shows_its_time_constant_under_white_noise():
    rng, time_s = np.random.default_rng(0), 0.5 * np.arange(100_000)
    process = lfilter([1], [1, -np.exp(-0.5 / 40)], rng.normal(size=len(time_s)))
    assert correlation_time_s(time_s, process + rng.normal(0, 10, len(time_s))) == pytest.approx(40, rel=0.3)
