"""The Kalman filter and smoother for one linearised problem, with the constants found by regression.

    state[k] = transition[k] state[k - 1] + defect[k] + by_constants[k] constants + process noise
    residual = sensitivity state[node] + (its Jacobian) constants + measurement noise

A filter is linear in its inputs. So it carries one column for the data and one for each constant, and the constants
follow by least squares on its innovations (de Jong, 1991). The backward pass is the Bryson-Frazier smoother, which
inverts nothing and so allows process noises of zero. Time and memory grow in line with the nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, summing


class LinearSystem(NamedTuple):
    """For n nodes of d states, m scalar measurements and p constants.

    transition: (n, d, d), into each node. defect: (n, d). by_constants: (n, first states, 1 + p), with zero first.
    sensitivity: (m, d). residual: (m, 1 + p), the residual and then its Jacobian in the constants.
    order, first: node k has the measurements `order[first[k] : first[k + 1]]`.
    """

    transition: Floats
    defect: Floats
    by_constants: Floats
    sensitivity: Floats
    residual: Floats
    order: Indices
    first: Indices


class Filtered(NamedTuple):
    """After each node's measurements: `state` (n, d, 1 + p) and `covariance` (n, d, d).

    For each measurement: `gain` (m, d), `innovation` (m, 1 + p) in sigmas, and the `variance` (m,) it was divided by,
    which is infinite if it was not used.
    """

    state: Floats
    covariance: Floats
    gain: Floats
    innovation: Floats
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
    """`process_noise` (n, d, d) is on the step into each node. A measurement of infinite variance is passed over."""
    (nodes, size), (count, columns) = system.defect.shape, system.residual.shape
    done = Filtered(
        np.empty((nodes, size, columns)),
        np.empty((nodes, size, size)),
        np.zeros((count, size)),
        np.zeros((count, columns)),
        np.full(count, np.inf),
    )
    _forward(system, process_noise, variance, done, np.empty((size, size)))
    return done


def run_smoother(system: LinearSystem, done: Filtered, mixes: Floats, *, with_covariance: bool = False) -> Smoothed:
    """`mixes` (1 + p, c) picks what to smooth: a first column of one and the constants gives the estimate itself."""
    (nodes, size), count, columns = system.defect.shape, len(done.variance), mixes.shape[1]
    found = Smoothed(
        (done.state.reshape(nodes * size, -1) @ mixes).reshape(nodes, size, columns),
        np.empty((nodes * with_covariance, size, size)),
        np.empty((nodes, size, columns)),
        np.empty((nodes, size, size)),
        done.innovation @ mixes,
        np.zeros(count),
    )
    _backward(system, done, found, np.zeros((size, columns)), np.zeros((2, size, size)), np.zeros(size))
    return found


def covariance_of_sum(system: LinearSystem, process_noise: Floats, variance: Floats, weights: Floats) -> Floats:
    """Of `sum(weights[k] @ state[k])` given the constants. More states carry that sum; the last node is left out."""
    (nodes, size), extra = system.defect.shape, weights.shape[1]
    transition = np.pad(system.transition, ((0, 0), (0, extra), (0, extra)))
    transition[1:, size:, :size], transition[1:, size:, size:] = weights[:-1], np.eye(extra)
    wider = system._replace(
        transition=transition,
        defect=np.zeros((nodes, size + extra)),
        by_constants=np.zeros((nodes, 0, 1)),
        sensitivity=np.pad(system.sensitivity, ((0, 0), (0, extra))),
        residual=np.zeros((len(variance), 1)),
    )
    done = run_filter(wider, np.pad(process_noise, ((0, 0), (0, extra), (0, extra))), variance)
    return np.asarray(done.covariance[-1, size:, size:])


@summing
def _product(left: Floats, right: Floats, out: Floats, transposed: bool) -> None:
    """out = left @ right, or with `left` transposed. It passes over the zeros that transition matrices are full of."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(right.shape[0]):
            entry = left[k, i] if transposed else left[i, k]
            if entry != 0.0:
                for j in range(out.shape[1]):
                    out[i, j] += entry * right[k, j]


@summing
def _sandwich(outer: Floats, inner: Floats, out: Floats, work: Floats, transposed: bool) -> None:
    """out = outer @ inner @ outer.T for a symmetric `inner`, or with `outer` transposed."""
    _product(outer, inner, work, transposed)
    for i in range(len(work)):
        for j in range(i):
            work[i, j], work[j, i] = work[j, i], work[i, j]
    _product(outer, work, out, transposed)
    for i in range(len(work)):
        for j in range(i):
            out[i, j] = out[j, i] = (out[i, j] + out[j, i]) / 2


@summing
def _forward(system: LinearSystem, noise: Floats, variance: Floats, done: Filtered, work: Floats) -> None:
    nodes, size, columns = done.state.shape
    for k in range(nodes):
        state, covariance, pushed = done.state[k], done.covariance[k], system.by_constants[k]
        if k:
            _product(system.transition[k], done.state[k - 1], state, False)
            _sandwich(system.transition[k], done.covariance[k - 1], covariance, work, False)
        else:
            state[:], covariance[:] = 0.0, 0.0
        for i in range(size):
            state[i, 0] += system.defect[k, i]
            for j in range(size):
                covariance[i, j] += noise[k, i, j]
        for i in range(len(pushed)):
            for j in range(columns):
                state[i, j] += pushed[i, j]
        for index in range(system.first[k], system.first[k + 1]):
            m = system.order[index]
            if not variance[m] < np.inf:
                continue
            row, gain, innovation = system.sensitivity[m], done.gain[m], done.innovation[m]
            for j in range(columns):
                innovation[j] = system.residual[m, j]
            for i in range(size):
                entry = row[i]
                if entry != 0.0:
                    for j in range(size):
                        gain[j] += entry * covariance[i, j]
                    for j in range(columns):
                        innovation[j] -= entry * state[i, j]
            predicted = 0.0
            for i in range(size):
                predicted += row[i] * gain[i]
            done.variance[m] = total = variance[m] + max(predicted, 0.0)
            per_total, per_sigma = 1 / total, 1 / math.sqrt(total)
            for i in range(size):
                share = gain[i] * per_total
                for j in range(size):
                    covariance[i, j] -= share * gain[j]
                for j in range(columns):
                    state[i, j] += share * innovation[j]
            for i in range(size):
                gain[i] *= per_total
            for j in range(columns):
                innovation[j] *= per_sigma


@summing
def _backward(system: LinearSystem, done: Filtered, out: Smoothed, moved: Floats, work: Floats, pull: Floats) -> None:
    nodes, size, columns = out.state.shape
    for k in range(nodes - 1, -1, -1):
        adjoint, curvature, covariance = out.adjoint[k], out.curvature[k], done.covariance[k]
        if k < nodes - 1:
            _product(system.transition[k + 1], out.adjoint[k + 1], adjoint, True)
            _sandwich(system.transition[k + 1], out.curvature[k + 1], curvature, work[0], True)
        else:
            adjoint[:], curvature[:] = 0.0, 0.0
        _product(covariance, adjoint, moved, False)
        for i in range(size):
            for j in range(columns):
                out.state[k, i, j] += moved[i, j]
        if len(out.covariance):
            _sandwich(covariance, curvature, work[1], work[0], False)
            for i in range(size):
                for j in range(size):
                    out.covariance[k, i, j] = covariance[i, j] - work[1, i, j]
        for index in range(system.first[k + 1] - 1, system.first[k] - 1, -1):
            m = system.order[index]
            if not done.variance[m] < np.inf:
                continue
            row, gain, score = system.sensitivity[m], done.gain[m], out.score[m]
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
