"""Change-point detection by binary segmentation, which also tells a step from a drift."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analysis.arrays import Mask
from analysis.trend.passes import Passes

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


def find_segments(groups: Sequence[Passes], known_steps: Collection[int]) -> list[Segment]:
    """Each group holds some of the entries, of all the passes. A step in any entry cuts them all."""
    found, waiting = [], list(pairwise(sorted({0, *known_steps, len(groups[0])})))[::-1]
    alarm = FALSE_ALARM / sum(group.size for group in groups)
    while waiting:
        first, end = waiting.pop()
        entries = [_examine(group[first:end], entry, alarm) for group in groups for entry in range(group.size)]
        odds, cut, _ = min(entries)
        if odds < 1:
            waiting += [(first + cut, end), (first, first + cut)]
        else:
            found.append(Segment(first, end, np.array([drifts for _, _, drifts in entries])))
    return found


def _examine(passes: Passes, entry: int, alarm: float) -> tuple[float, int, bool]:
    """The best step's p-value over that allowed, the row after it, and whether the entry drifts."""
    if len(passes) < 3:
        return np.inf, 0, False
    line = passes.fit(passes.line(True))
    drifts = line.fit.p_value(passes.size + entry) < DRIFT_SHARE * alarm
    p_value, cut = _best_step(passes, entry, False)
    if drifts:
        # Each passes the other's test, so the step must fit better than the line, or else stand out on top of it.
        is_clear = p_value < (1 - DRIFT_SHARE) * alarm
        if not is_clear or line.deviance <= passes.fit(np.dstack([passes.line(False), passes.step(cut)])).deviance:
            p_value, cut = _best_step(passes, entry, True)
    return p_value / ((1 - DRIFT_SHARE) * alarm), cut, drifts


def _best_step(passes: Passes, entry: int, is_sloped: bool) -> tuple[float, int]:
    """The best step's p-value, corrected for the number of places tried, and the row after it."""
    best = (np.inf, 0)
    for first, end, share in _parts(len(passes)):
        if len(part := passes[first:end]) < 3 + is_sloped:
            continue
        # One wild pass is no step, unless nothing lies beyond it to say so.
        cuts, design = np.arange(1 if first == 0 else 2, end - first - (end < len(passes))), part.line(is_sloped)
        cut = int(cuts[np.argmax(part.fit(design).chi_square_drop(entry)[cuts - 1])])
        stepped = part.fit(np.dstack([design, part.step(cut)[:, :, entry]])).fit
        best = min(best, (stepped.p_value(design.shape[2]) * len(cuts) / share, first + cut))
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
