"""Starting with no attitude or rate. One direction leaves a rotation and a spin about itself open, so many are tried.

The likeliest are then filtered back to the first node, since a wide start's own cost is mostly luck. Those that stay
distinct are filtered over the whole arc under several noise levels at once, and smoothed.
"""

from collections import deque
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Indices, length, skew, unit
from analysis.estimation.initialisation import AMBIGUOUS_COST, DISTINCT_RAD, apart_rad
from analysis.estimation.problem import Estimate, Problem
from analysis.estimation.record import Record
from analysis.estimation.unscented import Belief
from analysis.estimation.unscented_arc import Direction, FilteredArc
from analysis.results import Parameter
from analysis.rotations import rotated, rotation_vectors

SEARCH_RAD = 2 * np.pi
"""How far the reference direction rotates during the search. In low orbit the field takes half an orbit for it."""
ROUNDS = ((6, (0, -1, 1), 3.0), (8, (0, -1, 1), 30.0), (8, (-2, 2, -4, 4, -7, 7), 8.0), (8, (0, -1, 1), 0.7))
"""How many rotations, which spins, and how many times the dipole's scale. It ends once two starts find one fit."""
SPIN_SPACING = 2.3
"""Over the rate of the reference direction."""
SEARCH_WALK, SEARCH_FLOOR_RAD = 0.01, 0.01
WALKS, FLOORS_RAD = (0.001, 0.01, 0.1), (0.0, 0.005, 0.03)
"""The levels of `FilteredArc.run`. Some noise lets a filter that began badly find its way."""
FINALISTS, MAX_SOLUTIONS = 6, 3
MAX_MISFIT = 1.5
RESTART_INFLATION, MAX_RESTART_RAD = 4.0, 0.2
MIN_RATE_ROWS = 8


class FilterSolution(NamedTuple):
    """The smoothed motion; and the filter's belief and dipole, in the fit's unit of mass, at the last node."""

    estimate: Estimate
    last: Belief
    dipole: Parameter | None


def unscented_solutions(record: Record, problem: Problem) -> list[FilterSolution]:
    """For one arc with no gyro or attitude sensor: the filter's distinct solutions, the likeliest first."""
    with np.errstate(all="ignore"):
        arc = FilteredArc(record, problem)
        if not len((found := _search(arc)).cost):
            return []
        levels = np.array(list(product(WALKS, FLOORS_RAD)))
        first = found.take(np.repeat(np.arange(len(found.cost)), len(levels)))
        walk, floor_rad = np.hsplit(np.tile(levels, (len(found.cost), 1)), 2)
        steps = list(arc.run(first, range(len(arc.time_s)), walk, floor_rad))
        cost, solutions = steps[-1][0].cost, list[FilterSolution]()
        bests = np.argsort(cost.reshape(-1, len(levels)))[:, 0] + len(levels) * np.arange(len(found.cost))
        for row in bests[_alike(cost[bests])]:
            estimate = arc.estimate(first, steps, row)
            if all(apart_rad(estimate, other.estimate) > DISTINCT_RAD for other in solutions):
                last = steps[-1][0].take(slice(row, row + 1))
                solutions.append(FilterSolution(estimate, last, _dipole(arc, problem, last)))
        return solutions


def _dipole(arc: FilteredArc, problem: Problem, belief: Belief) -> Parameter | None:
    if (place := arc.filter.places.get(name := "dipole.constant")) is None:
        return None
    sigma = length(problem.parameters[name].root @ belief.root[0, :, place].T)
    return Parameter(arc.filter.values_of(belief.state[0])[name], sigma, "A m2")


def _search(arc: FilteredArc) -> Belief:
    """The distinct beliefs at the first node that fit about as well as the best."""
    directions = sorted(arc.directions, key=lambda each: each.sensor.name == "sun_sensors")  # theirs is the roughest
    begins = [int(arc.filter.dynamics.timeline.nearest(each.sensor.time_s[:1])[0][0]) for each in directions]
    last = min(
        int(np.searchsorted(arc.time_s, arc.time_s[begins[0]] + SEARCH_RAD / arc.reference_rad_s)), len(arc.time_s) - 1
    )
    usable = [(each, begin) for each, begin in zip(directions, begins, strict=True) if begin <= (begins[0] + last) / 2]
    backwards, finalists = range(last, -1, -1), []

    def after(belief: Belief, nodes: range) -> Belief:
        ends = deque(arc.run(belief, nodes, np.array(SEARCH_WALK), np.array(SEARCH_FLOOR_RAD)), maxlen=1)
        return ends[0][0] if ends else belief

    for count, (rotations, spins, dipoles) in enumerate(ROUNDS):
        direction, begin = usable[count % len(usable)]
        ends = after(_hypotheses(arc, direction, rotations, spins, dipoles), range(begin, last + 1))
        finalists.append(after(_restarted(ends.take(np.argsort(ends.cost)[:FINALISTS])), backwards))
        found = Belief.joined(finalists)
        found = found.take(_alike(found.cost))
        if len(found.cost) > 1 and found.misfit[0] < MAX_MISFIT * arc.count(backwards):
            break
    distinct: list[int] = []
    for row, attitude in enumerate(found.attitude):
        if np.all(length(rotation_vectors(attitude, found.attitude[distinct])) > DISTINCT_RAD):
            distinct.append(row)
    return _restarted(found.take(np.array(distinct[:MAX_SOLUTIONS], np.intp)))


def _alike(cost: Floats) -> Indices:
    """The rows that cannot be told from the best, in order. None has diverged."""
    order = np.argsort(cost)
    return order[: np.sum(cost < cost[order[0]] + AMBIGUOUS_COST)]


def _restarted(belief: Belief) -> Belief:
    """With its covariance inflated, so that the rows which it has seen count for little when it meets them again."""
    sigma = belief.sigma
    inflation = np.clip(MAX_RESTART_RAD / sigma[:, :3].max(axis=1, keepdims=True), 1.0, RESTART_INFLATION) + 0 * sigma
    inflation[:, 6:] = np.clip(1 / sigma[:, 6:], 1.0, inflation[:, 6:])  # no parameter gets wider than its prior
    return Belief.of(belief.attitude, belief.state, belief.root * inflation[:, None])


def _hypotheses(
    arc: FilteredArc, direction: Direction, rotations: int, spins: tuple[int, ...], dipoles: float
) -> Belief:
    """At the sensor's first row."""
    spacing_rad_s, rate_rad_s = SPIN_SPACING * arc.reference_rad_s, _first_rate_rad_s(direction, arc.reference_rad_s)
    body = unit(np.median(direction.body[:3], axis=0))  # since any one row may be a spike
    angles_rad, speeds = np.array(list(product(2 * np.pi * np.arange(rotations) / rotations, spins))).T
    attitude = rotated(Rotation.align_vectors(direction.frame[0], body)[0].as_matrix(), np.outer(angles_rad, body))
    state = np.zeros((len(speeds), len(arc.prior_sigma)))
    state[:, 3:6] = rate_rad_s + np.outer(speeds * spacing_rad_s, body)
    root, along = np.diag(arc.prior_sigma * np.where(arc.is_dipole, dipoles, 1.0)), np.outer(body, body)
    across_rad = 0.4 if direction.sensor.name == "sun_sensors" else 0.1
    root[:3, :3] = 2.2 / rotations * along + across_rad * (np.eye(3) - along)
    root[3:6, 3:6] = 0.3 * spacing_rad_s * along + np.hypot(0.1 * length(rate_rad_s), 0.4 * spacing_rad_s) * np.eye(3)
    return Belief.of(attitude, state, np.tile(root, (len(state), 1, 1)))


def _first_rate_rad_s(direction: Direction, reference_rad_s: float) -> Floats:
    """The steady rate that best explains the direction in the body, until that or the reference has moved a radian."""
    time_s = direction.sensor.time_s - direction.sensor.time_s[0]
    has_moved = (length(direction.body - direction.body[0]) > 0.9) | (time_s * reference_rad_s > 0.7)
    count = max([*np.flatnonzero(has_moved)[2:3], len(time_s)][0], MIN_RATE_ROWS)
    body, step_s = direction.body[:count], np.diff(time_s[:count])[:, None]
    swept = np.cumsum(np.vstack([np.zeros(3), (body[1:] + body[:-1]) / 2 * step_s]), axis=0)
    # direction = first direction + swept x rate, with a weak pull of the rate to zero.
    design = np.dstack([skew(swept), np.tile(np.eye(3), (len(body), 1, 1))]).reshape(-1, 6)
    pull = np.eye(3, 6) * 1e-3 * len(body) ** 0.5 / reference_rad_s
    return np.asarray(np.linalg.lstsq(np.vstack([design, pull]), np.r_[body.ravel(), np.zeros(3)])[0][:3], float)
