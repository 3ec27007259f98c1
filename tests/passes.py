"""Series of passes with a known truth of zero, for the tests and the study of trends."""

from dataclasses import dataclass

import numpy as np

from analysis.trend.estimate import find_trend


@dataclass(frozen=True)
class Series:
    """In units of the typical error bar. `shared` is the share of each bar that all passes have in common."""

    passes: int
    scatter: float = 0.0
    shared: float = 0.0
    bars_vary_by: float = 2.0
    heavy_tails: bool = False
    step: float = 0.0
    drift: float = 0.0

    def trend(self, seed):
        """The step is at the middle and the drift is over the whole; the truth ends at zero. Only x has them."""
        rng, count = np.random.default_rng(seed), self.passes
        time_s = np.cumsum(rng.uniform(3e3, 4e4, count))
        own = np.sqrt(1 - self.shared**2) * self.bars_vary_by ** rng.uniform(-1, 1, (count, 3))
        between = rng.standard_t(4, (count, 3)) / np.sqrt(2) if self.heavy_tails else rng.normal(size=(count, 3))
        values = rng.normal(0, own) + self.scatter * between + rng.normal(0, self.shared, 3)
        values[: count // 2, 0] -= self.step
        values[:, 0] += self.drift * (time_s - time_s[-1]) / np.ptp(time_s)
        return find_trend(time_s, values, np.hypot(own, self.shared))

    def rates(self, trials):
        """The share of series with a step; with a drift; with either; and of 95 % intervals that hold the truth."""
        trends = [self.trend(seed) for seed in range(trials)]
        stepped = np.array([bool(trend.steps) for trend in trends])
        drifted = np.array([any(level.drifts.any() for level in trend.levels) for trend in trends])
        inside = np.array([np.abs(trend.latest.value) < trend.latest.half_width_95 for trend in trends])
        inside = inside[:, 0] if self.step or self.drift else inside
        return {
            "step": stepped.mean(),
            "drift": drifted.mean(),
            "either": np.mean(stepped | drifted),
            "inside": inside.mean(),
        }
