"""The nodes at which the motion is estimated, and what acts on the body between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.arrays import Floats, Indices, Mask, complete
from analysis.models.base import Surroundings
from analysis.models.torquers import COMMAND_RATE
from analysis.sampling import GAP_STEPS, typical_step_s

MIN_ARC_ROWS = 10


@dataclass(frozen=True, eq=False)
class Timeline:
    """An arc is a run of nodes with no long gap. The motion starts afresh in each, and the constants carry on."""

    time_s: Floats
    is_start: Mask

    @classmethod
    def over(cls, times_s: Sequence[Floats], max_gap_steps: float) -> "Timeline":
        """At the rows of the first of these sensors, and as densely wherever only the others have rows."""
        step_s, every_s = typical_step_s(times_s[0]), np.unique(np.concatenate(times_s))
        longest_s = max(max_gap_steps * step_s, GAP_STEPS * max(map(typical_step_s, times_s)))
        arcs = []
        for rows_s in np.split(every_s, np.flatnonzero(np.diff(every_s) > longest_s) + 1):
            if len(rows_s) >= MIN_ARC_ROWS:
                own_s = times_s[0][(times_s[0] >= rows_s[0]) & (times_s[0] <= rows_s[-1])]
                ends_s = [end_s for end_s in rows_s[[0, -1]] if np.all(np.abs(own_s - end_s) > step_s / 2)]
                arcs.append(_filled(np.sort(np.r_[own_s, ends_s]), step_s))
        arcs = [arc for arc in arcs if len(arc) >= MIN_ARC_ROWS]
        is_start = np.concatenate([np.empty(0, bool), *(np.arange(len(arc)) == 0 for arc in arcs)])
        return cls(np.concatenate([np.empty(0), *arcs]), is_start)

    @cached_property
    def step_s(self) -> float:
        return typical_step_s(self.time_s)

    @cached_property
    def arcs(self) -> list[slice]:
        edges = [*np.flatnonzero(self.is_start).tolist(), len(self.time_s)]
        return list(map(slice, edges, edges[1:]))

    @property
    def duration_s(self) -> float:
        """Without the gaps between arcs."""
        return float(np.diff(self.time_s)[~self.is_start[1:]].sum())

    def take(self, nodes: slice | Mask) -> "Timeline":
        """Whole arcs."""
        return Timeline(self.time_s[nodes], self.is_start[nodes])

    def nearest(self, time_s: Floats) -> tuple[Indices, Floats, Mask]:
        """Each time's node, how long after it that time is, and whether that is on an arc."""
        nodes = np.searchsorted((self.time_s[1:] + self.time_s[:-1]) / 2, time_s)
        offset_s = time_s - self.time_s[nodes]
        is_near = np.abs(offset_s) <= 0.8 * self.step_s
        return nodes, np.where(is_near & (np.abs(offset_s) > 1e-6 * self.step_s), offset_s, 0.0), is_near

    def derivative(self, values: Floats) -> Floats:
        """In time, of a smooth quantity that has a row for each node."""
        return np.concatenate([CubicSpline(self.time_s[arc], values[arc])(self.time_s[arc], 1) for arc in self.arcs])

    def step_of(self, nodes: Indices, offset_s: Floats) -> Indices:
        """The step in which each such time lies."""
        return np.asarray(np.clip(nodes - (offset_s < 0), 0, len(self.time_s) - 2))


def _filled(time_s: Floats, step_s: float) -> Floats:
    """With evenly spaced times in each gap."""
    place = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(time_s) / step_s), 1))]
    return np.asarray(np.interp(np.arange(place[-1] + 1), place, time_s))


class Inputs:
    """The surroundings at any time on a timeline. `is_unknown` marks the nodes into which some input is not known."""

    def __init__(self, timeline: Timeline, time_s: Floats, surroundings: Surroundings) -> None:
        """Each of the logged quantities holds from its row to the next."""
        edges_s, self._in_body = timeline.time_s, surroundings.in_body
        means = {name: _step_means(time_s, logged, edges_s) for name, logged in surroundings.logged.items()}
        self.is_unknown = np.r_[False, ~np.all([complete(edges_s[1:]), *map(complete, means.values())], axis=0)]
        self.means = {name: np.nan_to_num(each) for name, each in means.items()}
        if (rods := means.get("torquers")) is not None:
            self.means[COMMAND_RATE] = np.nan_to_num(
                np.diff(rods, axis=0, prepend=rods[:1]) / np.diff(edges_s)[:, None]
            )
        self._names, self._spline = list(surroundings.vectors), None
        if self._names:
            known = np.flatnonzero(np.all([*map(complete, surroundings.vectors.values())], axis=0))
            if not self._in_body:  # the environment is smooth, so a few rows for each node are enough
                known = known[np.diff(time_s[known] // (timeline.step_s / 3), append=np.inf) > 0]
            known_s = time_s[known]
            self._spline = CubicSpline(known_s, np.hstack([rows[known] for rows in surroundings.vectors.values()]))
            after = np.clip(np.searchsorted(known_s, edges_s), 1, len(known_s) - 1)
            distance_s = np.minimum(np.abs(known_s[after] - edges_s), np.abs(known_s[after - 1] - edges_s))
            is_far = distance_s > (2 if self._in_body else 20) * typical_step_s(known_s)
            self.is_unknown |= is_far | np.r_[False, is_far[:-1]]
            self._span_s = known_s[0] - timeline.step_s, known_s[-1] + timeline.step_s

    def at(self, time_s: Floats, steps: Indices | slice) -> Surroundings:
        parts = np.hsplit(self._spline(np.clip(time_s, *self._span_s)), len(self._names)) if self._spline else []
        logged = {name: means[steps] for name, means in self.means.items()}
        return Surroundings(dict(zip(self._names, parts, strict=True)), logged, self._in_body)


def _step_means(time_s: Floats, logged: Floats, edges_s: Floats) -> Floats:
    """NaN over a step of which a tenth or more is not logged."""
    columns = np.column_stack([complete(logged), np.nan_to_num(logged.reshape(len(logged), -1))])
    columns[:, 1:] *= columns[:, :1]
    knots_s = np.r_[time_s, time_s[-1] + typical_step_s(time_s)]
    integral = np.cumsum(np.vstack([0 * columns[:1], columns * np.diff(knots_s)[:, None]]), axis=0)
    sums = np.diff([np.interp(edges_s, knots_s, column) for column in integral.T]).T
    logged_s = np.where(sums[:, :1] > 0.9 * np.diff(edges_s)[:, None], sums[:, :1], np.nan)
    return np.asarray(sums[:, 1:] / logged_s).reshape(-1, *logged.shape[1:])


def interpolated(at_s: Floats, time_s: Floats, values: Floats) -> Floats:
    """Each column linearly, and held beyond the ends."""
    return np.column_stack([np.interp(at_s, time_s, column) for column in values.T])
