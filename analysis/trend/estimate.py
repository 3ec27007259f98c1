"""The trend of one parameter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.trend.change_points import FALSE_ALARM, Segment, find_segments
from analysis.trend.passes import Passes
from analysis.trend.random_effects import estimate_level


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
    time_s: Floats,
    values: Floats,
    sigmas: Floats,
    *,
    unseen_share: float = 0.0,
    known_steps: Collection[int] = (),
    covariances: Floats | None = None,
    shared: Floats | None = None,
) -> Trend:
    """From passes that share no data, at rising times. `values` and `sigmas` are (passes, entries).

    `unseen_share` is the share of all passes that gave no value because their fit chose other terms.
    `known_steps` are the rows before which a step is known by other means.
    With `covariances` (passes, entries, entries) in place of the sigmas, each pass counts along the directions that it
    measured. `shared` (passes, entries, k) then adds errors that come from k standard normal causes common to all.
    """
    if values.ndim != 2 or values.shape != sigmas.shape or not 0 < len(time_s) == len(values):
        raise ValueError(f"values and sigmas must be ({len(time_s)}, entries), not {values.shape} and {sigmas.shape}")
    if not (np.isfinite(values).all() and np.isfinite(sigmas).all() and (sigmas > 0).all()):
        raise ValueError("values must be finite, and sigmas finite and positive")
    if not (np.diff(time_s) > 0).all() or not 0 <= unseen_share < 1:
        raise ValueError("time_s must rise, and unseen_share be from 0 up to 1")
    unshared = np.zeros((*values.shape, 0))
    if covariances is None:
        entries = (slice(k, k + 1) for k in range(values.shape[1]))
        groups = [Passes(time_s, values[:, k], sigmas[:, k, None] ** 2, unshared[:, k]) for k in entries]
    else:
        groups = [Passes(time_s, values, covariances, unshared if shared is None else shared)]
    segments, steps = find_segments(groups, known_steps), []
    for pair in pairwise(segments):
        between_s = float(time_s[pair[1].first - 1 : pair[1].first + 1].mean())
        before, after = (_level(segment, groups, between_s, 0.0) for segment in pair)
        steps.append(Step(after.first, after.value - before.value, np.hypot(before.sigma, after.sigma)))
    levels = (_level(each, groups, float(time_s[each.end - 1]), unseen_share) for each in segments)
    return Trend(tuple(levels), tuple(steps))


def _level(segment: Segment, groups: Sequence[Passes], at_s: float, unseen_share: float) -> Level:
    parts, is_sloped = [group[segment.first : segment.end] for group in groups], bool(segment.drifts.any())
    fits, size, span_s = (
        [part.fit(part.line(is_sloped, at_s)) for part in parts],
        parts[0].size,
        np.ptp(parts[0].time_s),
    )
    entries = [(each, k) for each in fits for k in range(size)]
    found = [estimate_level(each.fit, each.common_variance(k), unseen_share, k) for each, k in entries]
    slopes = [(e.fit.value(size + k), e.fit.half_width(size + k)) for e, k in entries] if is_sloped else None
    slope, slope_sigma = np.transpose(slopes) / span_s if slopes else np.zeros((2, len(entries)))
    return Level(
        first=segment.first,
        end=segment.end,
        at_s=at_s,
        value=np.array([each.value for each in found]),
        sigma=np.array([each.sigma for each in found]),
        half_width_95=np.array([each.half_width_95 for each in found]),
        scatter=np.array([each.fit.scatter * each.shape[k] for each, k in entries]),
        scatters=np.array([each.fit.scatter_p_value < FALSE_ALARM / len(fits) for each, _ in entries]),
        shared=np.array([each.shared for each in found]),
        drifts=segment.drifts,
        slope_per_s=slope,
        slope_sigma_per_s=slope_sigma,
    )
