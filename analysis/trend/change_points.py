"""Cutting a series at its steps, and telling a step from a drift."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.trend.random_effects import Pooled, pool

FALSE_ALARM = 0.01
"""The chance that a steady parameter gets any step or drift, over all its entries."""

DRIFT_SHARE = 0.4
"""Of that chance. Steps have the rest."""

FEWEST_IN_PART, DEEPEST_PART = 6, 5


@dataclass(frozen=True, eq=False)
class Stretch:
    """The rows from `first` up to `end`, with no step among them. `drifts` says which entries drift."""

    first: int
    end: int
    drifts: Mask


def line_design(time_s: Floats, is_sloped: bool, at_s: float | None = None) -> Floats:
    """The level at `at_s`; then any slope, by the rows' whole span, which keeps the matrix well conditioned."""
    level = np.ones((len(time_s), 1))
    return np.c_[level, (time_s - (time_s.mean() if at_s is None else at_s)) / np.ptp(time_s)] if is_sloped else level


def stretches_of(time_s: Floats, values: Floats, sigmas: Floats, known_steps: Collection[int]) -> list[Stretch]:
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
            found.append(Stretch(first, end, np.array([drifts for _, _, drifts in entries])))
    return found


def _examine(time_s: Floats, values: Floats, sigmas: Floats, alarm: float) -> tuple[float, int, bool]:
    """The best step's chance over that allowed, the row after it, and whether the series drifts."""
    if len(values) < 3:
        return np.inf, 0, False
    design = line_design(time_s, True)
    line = pool(design, values, sigmas)
    drifts = line.chance_of(1) < DRIFT_SHARE * alarm
    chance, cut = _best_step(time_s, values, sigmas, False)
    if drifts:
        # Each passes the other's test, so the step must fit better than the line, or else stand out on top of it.
        stepped = np.c_[design[:, :1], np.arange(len(values)) >= cut]
        is_clear = chance < (1 - DRIFT_SHARE) * alarm
        if not is_clear or line.deviances.min() <= pool(stepped, values, sigmas).deviances.min():
            chance, cut = _best_step(time_s, values, sigmas, True)
    return chance / ((1 - DRIFT_SHARE) * alarm), cut, drifts


def _best_step(time_s: Floats, values: Floats, sigmas: Floats, is_sloped: bool) -> tuple[float, int]:
    """The chance of so clear a step in any of the places tried, and the row after it."""
    best = (np.inf, 0)
    for first, end, share in _parts(len(values)):
        rows, design = slice(first, end), line_design(time_s[first:end], is_sloped)
        if end - first < design.shape[1] + 2:
            continue
        # One wild pass is no step, unless nothing lies beyond it to say so.
        cuts = np.arange(1 if first == 0 else 2, end - first - (end < len(values)))
        clarity = _clarity(design, values[rows], sigmas[rows], pool(design, values[rows], sigmas[rows]))
        cut = int(cuts[np.argmax(clarity[cuts - 1])])
        stepped = pool(np.c_[design, np.arange(end - first) >= cut], values[rows], sigmas[rows])
        best = min(best, (stepped.chance_of(-1) * len(cuts) / share, first + cut))
    return best


def _parts(count: int) -> Iterator[tuple[int, int, float]]:
    """The whole, and overlapping halves, quarters and so on, each with its share of the false alarms.

    In the whole, a step up and a step down would pass for scatter.
    """
    depths = [depth for depth in range(1, DEEPEST_PART + 1) if count / 2**depth >= FEWEST_IN_PART]
    yield 0, count, 0.5 if depths else 1.0
    for depth in depths:
        edges = np.linspace(0, count, 2 ** (depth + 1) + 1).round().astype(int).tolist()
        for first, end in zip(edges, edges[2:], strict=False):
            yield first, end, 0.5 / len(depths) / (len(edges) - 2)


def _clarity(design: Floats, values: Floats, sigmas: Floats, pooled: Pooled) -> Floats:
    """How far chi-square would fall with a step before each row but the first."""
    best = pooled.likeliest
    weights = 1 / (sigmas**2 + pooled.scatters[best] ** 2)
    pull = np.cumsum(weights * (values - design @ pooled.coefficients[best]))[:-1]
    absorbed = np.cumsum(weights[:, None] * design, axis=0)[:-1]
    information = np.cumsum(weights)[:-1] - np.einsum("ki,ij,kj->k", absorbed, pooled.covariances[best], absorbed)
    return np.asarray(pull**2 / np.maximum(information, 1e-12 * weights.min()))
