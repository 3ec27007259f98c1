"""The trend of one parameter."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.trend.change_points import FALSE_ALARM, Segment, find_segments, line_design
from analysis.trend.random_effects import estimate_level, fit_random_effects


@dataclass(frozen=True, eq=False, kw_only=True)
class Level:
    """The passes from `first` up to `end` as one estimate, with a number for each entry.

    If any entry `drifts`, all are lines and `value` holds at `at_s`; otherwise it is the mean, and the slopes are zero.
    `scatter` is one sigma between passes beyond their error bars, and `scatters` says where that is more than chance.
    `shared` is the part of `sigma` that the passes may have in common.
    """

    first: int
    end: int
    at_s: float
    value: Floats
    sigma: Floats
    half_width_95: Floats
    scatter: Floats
    scatters: Mask
    shared: Floats
    drifts: Mask
    slope_per_s: Floats
    slope_sigma_per_s: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """A change between the pass `row` and the one before it."""

    row: int
    change: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class Trend:
    """`levels` are parted by `steps`."""

    levels: tuple[Level, ...]
    steps: tuple[Step, ...]

    @property
    def latest(self) -> Level:
        return self.levels[-1]


def find_trend(
    time_s: Floats, values: Floats, sigmas: Floats, *, unseen_share: float = 0.0, known_steps: Collection[int] = ()
) -> Trend:
    """From passes that share no data, at rising times. `values` and `sigmas` are (passes, entries).

    `unseen_share` is the share of all passes that gave no value because their fit chose other terms.
    `known_steps` are the rows before which a step is known by other means.
    """
    if values.ndim != 2 or values.shape != sigmas.shape or not 0 < len(time_s) == len(values):
        raise ValueError(f"values and sigmas must be ({len(time_s)}, entries), not {values.shape} and {sigmas.shape}")
    if not (np.isfinite(values).all() and np.isfinite(sigmas).all() and (sigmas > 0).all()):
        raise ValueError("values must be finite, and sigmas finite and positive")
    if not (np.diff(time_s) > 0).all() or not 0 <= unseen_share < 1:
        raise ValueError("time_s must rise, and unseen_share be from 0 up to 1")
    segments, steps = find_segments(time_s, values, sigmas, known_steps), []
    for pair in pairwise(segments):
        between_s = float(time_s[pair[1].first - 1 : pair[1].first + 1].mean())
        before, after = (_level(segment, time_s, values, sigmas, between_s, 0.0) for segment in pair)
        steps.append(Step(after.first, after.value - before.value, np.hypot(before.sigma, after.sigma)))
    levels = (_level(each, time_s, values, sigmas, float(time_s[each.end - 1]), unseen_share) for each in segments)
    return Trend(tuple(levels), tuple(steps))


def _level(segment: Segment, time_s: Floats, values: Floats, sigmas: Floats, at_s: float, unseen_share: float) -> Level:
    rows, is_sloped = slice(segment.first, segment.end), bool(segment.drifts.any())
    design, span_s = line_design(time_s[rows], is_sloped, at_s), np.ptp(time_s[rows])
    fits = [
        fit_random_effects(design, value, sigma) for value, sigma in zip(values[rows].T, sigmas[rows].T, strict=True)
    ]
    found = [estimate_level(fit, sigma, unseen_share) for fit, sigma in zip(fits, sigmas[rows].T, strict=True)]
    return Level(
        first=segment.first,
        end=segment.end,
        at_s=at_s,
        value=np.array([each.value for each in found]),
        sigma=np.array([each.sigma for each in found]),
        half_width_95=np.array([each.half_width_95 for each in found]),
        scatter=np.array([fit.scatter for fit in fits]),
        scatters=np.array([fit.scatter_p_value < FALSE_ALARM / len(fits) for fit in fits]),
        shared=np.array([each.shared for each in found]),
        drifts=segment.drifts,
        slope_per_s=np.array([fit.value(1) / span_s if is_sloped else 0.0 for fit in fits]),
        slope_sigma_per_s=np.array([fit.half_width(1) / span_s if is_sloped else 0.0 for fit in fits]),
    )
