"""Change-point detection by binary segmentation, which also tells a step from a drift."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.trend.random_effects import RandomEffectsFit, fit_random_effects

FALSE_ALARM = 0.01
"""The chance that a steady parameter gets any step or drift, over all its entries."""

DRIFT_SHARE = 0.4
"""The share of that chance which is given to drifts. Steps have the rest."""

MIN_PASSES_IN_PART, MAX_HALVINGS = 6, 5


@dataclass(frozen=True, eq=False)
class Segment:
    """The rows from `first` up to `end`, with no step among them. `drifts` says which entries drift."""

    first: int
    end: int
    drifts: Mask


def line_design(time_s: Floats, is_sloped: bool, at_s: float | None = None) -> Floats:
    """The design for a level at `at_s`, and any slope. The slope is per whole span, for good conditioning."""
    level = np.ones((len(time_s), 1))
    return np.c_[level, (time_s - (time_s.mean() if at_s is None else at_s)) / np.ptp(time_s)] if is_sloped else level


def find_segments(time_s: Floats, values: Floats, sigmas: Floats, known_steps: Collection[int]) -> list[Segment]:
    """`values` and `sigmas` are (passes, entries). A step in any entry cuts them all."""
    found, waiting = [], list(pairwise(sorted({0, *known_steps, len(time_s)})))[::-1]
    while waiting:
        first, end = waiting.pop()
        entries = [
            _examine(time_s[first:end], value[first:end], sigma[first:end], FALSE_ALARM / values.shape[1])
            for value, sigma in zip(values.T, sigmas.T, strict=True)
        ]
        odds, cut, _ = min(entries)
        if odds < 1:
            waiting += [(first + cut, end), (first, first + cut)]
        else:
            found.append(Segment(first, end, np.array([drifts for _, _, drifts in entries])))
    return found


def _examine(time_s: Floats, values: Floats, sigmas: Floats, alarm: float) -> tuple[float, int, bool]:
    """The best step's p-value over that allowed, the row after it, and whether the series drifts."""
    if len(values) < 3:
        return np.inf, 0, False
    design = line_design(time_s, True)
    line = fit_random_effects(design, values, sigmas)
    drifts = line.p_value(1) < DRIFT_SHARE * alarm
    p_value, cut = _best_step(time_s, values, sigmas, False)
    if drifts:
        # Each passes the other's test, so the step must fit better than the line, or else stand out on top of it.
        stepped = np.c_[design[:, :1], np.arange(len(values)) >= cut]
        is_clear = p_value < (1 - DRIFT_SHARE) * alarm
        if not is_clear or line.deviances.min() <= fit_random_effects(stepped, values, sigmas).deviances.min():
            p_value, cut = _best_step(time_s, values, sigmas, True)
    return p_value / ((1 - DRIFT_SHARE) * alarm), cut, drifts


def _best_step(time_s: Floats, values: Floats, sigmas: Floats, is_sloped: bool) -> tuple[float, int]:
    """The best step's p-value, corrected for the number of places tried, and the row after it."""
    best = (np.inf, 0)
    for first, end, share in _parts(len(values)):
        rows, design = slice(first, end), line_design(time_s[first:end], is_sloped)
        if end - first < design.shape[1] + 2:
            continue
        # One wild pass is no step, unless nothing lies beyond it to say so.
        cuts = np.arange(1 if first == 0 else 2, end - first - (end < len(values)))
        drop = _chi_square_drop(
            design, values[rows], sigmas[rows], fit_random_effects(design, values[rows], sigmas[rows])
        )
        cut = int(cuts[np.argmax(drop[cuts - 1])])
        stepped = fit_random_effects(np.c_[design, np.arange(end - first) >= cut], values[rows], sigmas[rows])
        best = min(best, (stepped.p_value(-1) * len(cuts) / share, first + cut))
    return best


def _parts(count: int) -> Iterator[tuple[int, int, float]]:
    """The whole, and overlapping halves, quarters and so on, each with its share of the false alarms.

    In the whole, a step up and a step down would pass for scatter.
    """
    depths = [depth for depth in range(1, MAX_HALVINGS + 1) if count / 2**depth >= MIN_PASSES_IN_PART]
    yield 0, count, 0.5 if depths else 1.0
    for depth in depths:
        edges = np.linspace(0, count, 2 ** (depth + 1) + 1).round().astype(int).tolist()
        for first, end in zip(edges, edges[2:], strict=False):
            yield first, end, 0.5 / len(depths) / (len(edges) - 2)


def _chi_square_drop(design: Floats, values: Floats, sigmas: Floats, fit: RandomEffectsFit) -> Floats:
    """How far chi-square would fall with a step before each row but the first."""
    best = fit.likeliest
    weights = 1 / (sigmas**2 + fit.scatters[best] ** 2)
    pull = np.cumsum(weights * (values - design @ fit.coefficients[best]))[:-1]
    absorbed = np.cumsum(weights[:, None] * design, axis=0)[:-1]
    information = np.cumsum(weights)[:-1] - np.einsum("ki,ij,kj->k", absorbed, fit.covariances[best], absorbed)
    return np.asarray(pull**2 / np.maximum(information, 1e-12 * weights.min()))
