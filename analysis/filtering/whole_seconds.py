"""The instants of reading behind stamps that were cut to whole seconds.

A loop whose period is not quite a whole number of seconds repeats or skips a stamp whenever it crosses a second's
edge. Those crossings fix the line of time against row number, and how ragged they are gives the jitter about it.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from analysis.arrays import Floats, Indices

MAX_PERIOD_ERROR = 0.01
"""From a whole number of seconds. A log that skips more often than this may be losing rows on a schedule."""
MIN_CROSSINGS = 4.0
"""Fewer could be lost rows that happen to be evenly spaced."""
MIN_JITTER_S, MAX_JITTER_S = 1e-3, 0.08
MAX_JITTER_SIGMAS = 5.0


class Instants(NamedTuple):
    """How long after its stamp each row was read, by the line; and one sigma of the jitter about that line."""

    late_s: Floats
    jitter_s: float


def instants_of(stamp_s: Floats, rows_at_stamp: Indices) -> Instants | None:
    """For the first row at each of these rising stamps. None unless a steady loop explains the repeats and skips.

    Each stretch between gaps has its own line. One that is too short for that is put in the middle of its seconds.
    """
    if len(stamp_s) < 2 or np.any(stamp_s % 1):
        return None
    step_s = np.diff(stamp_s)
    late_s, jitters_s, period_s = np.full(len(stamp_s), 0.5), [], float(np.median(step_s))
    for run in np.split(np.arange(len(stamp_s)), np.flatnonzero(step_s > period_s + 1) + 1):
        counts = rows_at_stamp[run]
        if line := _line(np.repeat(stamp_s[run] - stamp_s[run[0]], counts), period_s):
            late_s[run] = line.late_s[np.cumsum(counts) - counts]
            jitters_s.append(line.jitter_s)
    return Instants(late_s, max(jitters_s)) if jitters_s else None


def _line(stamp_s: Floats, nominal_period_s: float) -> Instants | None:
    """The likeliest, for every row of a stretch in which none is lost."""
    steps = len(stamp_s) - 1
    if not MIN_CROSSINGS <= abs(stamp_s[-1] - nominal_period_s * steps) <= MAX_PERIOD_ERROR * stamp_s[-1]:
        return None
    place = np.linspace(-1, 1, len(stamp_s))
    first_late_s = np.polyval(np.polyfit(place, stamp_s + 0.5, 1), place) - stamp_s

    def instants(unknowns: Floats) -> Instants:
        jitter_s = float(np.clip(np.exp(unknowns[2]), MIN_JITTER_S, 1.0))
        return Instants(first_late_s + unknowns[0] + unknowns[1] * place, jitter_s)

    def cost(unknowns: Floats) -> float:
        late_s, jitter_s = instants(unknowns)
        outside_s = np.abs(late_s - 0.5) - 0.5
        return float(-np.log(ndtr(-outside_s / jitter_s) - ndtr(-(outside_s + 1) / jitter_s) + 1e-300).sum())

    simplex = np.array([0.0, 0.0, np.log(MAX_JITTER_S)]) + np.vstack([np.zeros(3), np.diag([0.05, 0.05, -1.0])])
    found = instants(minimize(cost, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex}).x)
    is_within = np.abs(found.late_s - 0.5).max() < 0.5 + MAX_JITTER_SIGMAS * found.jitter_s
    # Unevenly spaced lost rows also need jitter to fit, but true jitter would repeat and skip stamps at every crossing.
    is_ragged = np.sum(np.diff(stamp_s) != nominal_period_s) > _expected_irregular_steps(found) / 2
    return found if is_within and is_ragged and found.jitter_s < MAX_JITTER_S else None


def _expected_irregular_steps(line: Instants) -> float:
    """A row that is near a second's edge falls on either side of it by chance."""
    chance = ndtr(-np.abs(line.late_s - np.rint(line.late_s)) / line.jitter_s)
    return float(2 * np.sum(chance * (1 - chance)))
