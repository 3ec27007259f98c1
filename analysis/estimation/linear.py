"""The Kalman filter and smoother for one linearised problem, with the constants found by regression.

    state[k] = transition[k] state[k - 1] + defect[k] + by_constants[k] constants + process noise
    residual = sensitivity state[node] + (its Jacobian) constants + measurement noise

A filter is linear in its inputs. So it carries one column for the data and one for each constant, and the constants
follow by least squares on its innovations (de Jong, 1991). The backward pass is the Bryson-Frazier smoother, which
inverts nothing and so allows process noises of zero. Time and memory grow in line with the nodes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, summing
from analysis.filtering.kalman import multiply, sandwich


class SparseRows(NamedTuple):
    """A wide matrix whose rows come in a few patterns: row i has `values[i]` in the `columns[pattern[i]]`."""

    values: Floats
    columns: Indices
    pattern: Indices

    @classmethod
    def of(cls, dense: Floats) -> "SparseRows":
        return cls(np.ascontiguousarray(dense), np.arange(dense.shape[1])[None], np.zeros(len(dense), np.intp))

    def widened(self, extra: Floats, first_column: int) -> "SparseRows":
        """With these dense columns too, numbered from `first_column`."""
        numbers = np.tile(first_column + np.arange(extra.shape[1]), (len(self.columns), 1))
        return SparseRows(np.hstack([self.values, extra]), np.hstack([self.columns, numbers]), self.pattern)


class LinearSystem(NamedTuple):
    """For n nodes of d states, m scalar measurements and p constants.

    transition: (n, d, d), into each node. defect: (n, d).
    by_constants: (n * r, 1 + p), with zero first, for the r states from `first_forced` on, which the constants move.
    sensitivity: (m, d). residual: (m, 1 + p), the residual and then its Jacobian in the constants.
    order, first: node k has the measurements `order[first[k] : first[k + 1]]`.
    """

    transition: Floats
    defect: Floats
    by_constants: SparseRows
    first_forced: int
    sensitivity: Floats
    residual: SparseRows
    order: Indices
    first: Indices


class Filtered(NamedTuple):
    """The part of the filter that the data do not change: the `covariance` (n, d, d) after each node's measurements.

    For each measurement: the `gain` (m, d), and its innovation's `variance` (m,), which is infinite if it was not used.
    """

    covariance: Floats
    gain: Floats
    variance: Floats


class Smoothed(NamedTuple):
    """For c mixes of the filter's columns: `state` (n, d, c), and if asked for its `covariance` given the constants.

    adjoint (n, d, c), curvature (n, d, d): the log likelihood's gradient and curvature in each node's process noise.
    score (m, c), information (m,): the same in each measurement's noise.
    """

    state: Floats
    covariance: Floats
    adjoint: Floats
    curvature: Floats
    score: Floats
    information: Floats


def run_filter(system: LinearSystem, process_noise: Floats, variance: Floats) -> Filtered:
    """`process_noise` (n, d, d) is on the step into each node, and is overwritten by the result's covariance.

    A measurement of infinite variance is passed over.
    """
    size = system.defect.shape[1]
    done = Filtered(process_noise, np.zeros(system.sensitivity.shape), np.array(variance))
    _filter_covariance(system, done, np.empty((2, size, size)))
    return done


def innovations(system: LinearSystem, done: Filtered, mixes: Floats, blocks: int = 1) -> Iterator[Floats]:
    """In sigmas and in order of time, a block of nodes at once, for some mixes (1 + p, c) of the filter's columns.

    Neither these nor the states are kept, since with a column for each constant they would fill most of the memory.
    """
    (nodes, size), columns = system.defect.shape, mixes.shape[1]
    states, edges = (
        np.zeros((2, size, columns)),
        np.searchsorted(system.first, np.linspace(0, len(done.gain), blocks + 1)),
    )
    is_whole = np.array_equal(mixes, np.eye(len(mixes)))
    for start, stop in zip(np.r_[0, edges[1:-1]], np.r_[edges[1:-1], nodes], strict=True):
        found = np.zeros((system.first[stop] - system.first[start], columns))
        _filter_means(system, done, np.ascontiguousarray(mixes), is_whole, start, stop, states, found)
        yield found


def run_smoother(system: LinearSystem, done: Filtered, mixes: Floats, *, with_covariance: bool = False) -> Smoothed:
    """`mixes` (1 + p, c) picks what to smooth: a first column of one and the constants gives the estimate itself.

    `with_covariance` gives the covariance in place of the adjoints, the curvatures and the scores.
    """
    (nodes, size), count, columns = system.defect.shape, len(done.variance), mixes.shape[1]
    kept = 2 if with_covariance else nodes
    state, in_time = np.zeros((nodes, size, columns)), np.zeros((count, columns))
    _filter_means(
        system, done, np.ascontiguousarray(mixes), np.array_equal(mixes, np.eye(len(mixes))), 0, nodes, state, in_time
    )
    found = Smoothed(
        state,
        np.empty((nodes * with_covariance, size, size)),
        np.zeros((kept, size, columns)),
        np.zeros((kept, size, size)),
        in_time,
        np.zeros(count),
    )
    _backward(system, done, found, np.zeros((size, columns)), np.zeros((2, size, size)), np.zeros(size))
    return found._replace(score=np.empty(0) if with_covariance else in_time[np.argsort(system.order)])


def covariance_of_sum(system: LinearSystem, process_noise: Floats, variance: Floats, weights: Floats) -> Floats:
    """Of `sum(weights[k] @ state[k])` given the constants. More states carry that sum; the last node is left out."""
    (nodes, size), extra = system.defect.shape, weights.shape[1]
    transition = np.pad(system.transition, ((0, 0), (0, extra), (0, extra)))
    transition[1:, size:, :size], transition[1:, size:, size:] = weights[:-1], np.eye(extra)
    wider = system._replace(
        transition=transition,
        defect=np.zeros((nodes, size + extra)),
        sensitivity=np.pad(system.sensitivity, ((0, 0), (0, extra))),
    )
    done = run_filter(wider, np.pad(process_noise, ((0, 0), (0, extra), (0, extra))), variance)
    return np.array(done.covariance[-1, size:, size:])


@summing
def _filter_covariance(system: LinearSystem, done: Filtered, work: Floats) -> None:
    nodes, size = system.defect.shape
    for k in range(nodes):
        covariance = done.covariance[k]
        if k:
            sandwich(system.transition[k], done.covariance[k - 1], work[1], work[0], False)
            for i in range(size):
                for j in range(size):
                    covariance[i, j] += work[1, i, j]
        for index in range(system.first[k], system.first[k + 1]):
            m = system.order[index]
            if not done.variance[m] < np.inf:
                done.variance[m] = np.inf
                continue
            row, gain, predicted = system.sensitivity[m], done.gain[m], 0.0
            for i in range(size):
                entry = row[i]
                if entry != 0.0:
                    for j in range(size):
                        gain[j] += entry * covariance[i, j]
            for i in range(size):
                predicted += row[i] * gain[i]
            done.variance[m] += max(predicted, 0.0)
            per_total = 1 / done.variance[m]
            for i in range(size):
                share = gain[i] * per_total
                for j in range(size):
                    covariance[i, j] -= share * gain[j]
            for i in range(size):
                gain[i] *= per_total


@summing
def _add_row(matrix: SparseRows, row: int, mixes: Floats, is_whole: bool, out: Floats) -> None:
    """out += matrix[row] @ mixes. If `is_whole`, the mixes are the identity."""
    columns = matrix.columns[matrix.pattern[row]]
    for i in range(len(columns)):
        entry, column = matrix.values[row, i], columns[i]
        if is_whole:
            out[column] += entry
        elif entry != 0.0:
            for j in range(len(out)):
                out[j] += entry * mixes[column, j]


@summing
def _filter_means(
    system: LinearSystem,
    done: Filtered,
    mixes: Floats,
    is_whole: bool,
    start: int,
    stop: int,
    states: Floats,
    out: Floats,
) -> None:
    """Node k's state goes to `states[k % len(states)]`, so two are enough unless all are wanted."""
    kept, size, columns = states.shape
    forced = len(system.by_constants.values) // len(system.defect)
    for k in range(start, stop):
        state = states[k % kept]
        if k:
            multiply(system.transition[k], states[(k - 1) % kept], state, False)
        for i in range(size):
            entry = system.defect[k, i]
            for j in range(1 if is_whole else columns):
                state[i, j] += entry * mixes[0, j]
        for i in range(forced):
            _add_row(system.by_constants, k * forced + i, mixes, is_whole, state[system.first_forced + i])
        for index in range(system.first[k], system.first[k + 1]):
            m = system.order[index]
            if not done.variance[m] < np.inf:
                continue
            innovation, per_sigma = out[index - system.first[start]], 1 / math.sqrt(done.variance[m])
            _add_row(system.residual, m, mixes, is_whole, innovation)
            for i in range(size):
                entry = system.sensitivity[m, i]
                if entry != 0.0:
                    for j in range(columns):
                        innovation[j] -= entry * state[i, j]
            for i in range(size):
                share = done.gain[m, i]
                for j in range(columns):
                    state[i, j] += share * innovation[j]
            for j in range(columns):
                innovation[j] *= per_sigma


@summing
def _backward(system: LinearSystem, done: Filtered, out: Smoothed, moved: Floats, work: Floats, pull: Floats) -> None:
    """The scores are in order of time. If only two adjoints and curvatures are kept, they take turns."""
    (nodes, size, columns), kept = out.state.shape, len(out.adjoint)
    for k in range(nodes - 1, -1, -1):
        adjoint, curvature, covariance = out.adjoint[k % kept], out.curvature[k % kept], done.covariance[k]
        if k < nodes - 1:
            multiply(system.transition[k + 1], out.adjoint[(k + 1) % kept], adjoint, True)
            sandwich(system.transition[k + 1], out.curvature[(k + 1) % kept], curvature, work[0], True)
        multiply(covariance, adjoint, moved, False)
        for i in range(size):
            for j in range(columns):
                out.state[k, i, j] += moved[i, j]
        if len(out.covariance):
            sandwich(covariance, curvature, work[1], work[0], False)
            for i in range(size):
                for j in range(size):
                    out.covariance[k, i, j] = covariance[i, j] - work[1, i, j]
        for index in range(system.first[k + 1] - 1, system.first[k] - 1, -1):
            m = system.order[index]
            if not done.variance[m] < np.inf:
                continue
            row, gain, score = system.sensitivity[m], done.gain[m], out.score[index]
            information, per_sigma = 1 / done.variance[m], 1 / math.sqrt(done.variance[m])
            for j in range(columns):
                score[j] *= per_sigma
            for i in range(size):
                total, entry = 0.0, gain[i]
                for j in range(size):
                    total += curvature[i, j] * gain[j]
                pull[i] = total
                information += entry * total
                for j in range(columns):
                    score[j] -= entry * adjoint[i, j]
            out.information[m] = information
            for i in range(size):
                pull[i] -= row[i] * information / 2
            for i in range(size):
                entry = row[i]
                if entry != 0.0:
                    for j in range(columns):
                        adjoint[i, j] += entry * score[j]
                    for j in range(size):
                        curvature[i, j] -= entry * pull[j]
                    for j in range(size):
                        curvature[j, i] -= entry * pull[j]
