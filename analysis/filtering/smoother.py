"""The Rauch-Tung-Striebel smoother, in error states so that it serves linear, extended and multiplicative filters."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled
from analysis.filtering.kalman import FilterLog, copy_matrix, multiply


class Smoothed(NamedTuple):
    """`shift` (n, d) is added to each filtered state. `gain[k]` carries a change at row k + 1 back to row k."""

    shift: Floats
    covariance: Floats
    gain: Floats


def smooth(log: FilterLog) -> Smoothed:
    """To save memory this uses up the log's `transition` and `filtered`."""
    _backward(log.transition, log.predicted, log.filtered)
    gain = log.transition
    return Smoothed(carry_back(gain, log.correction[:, :, None])[:, :, 0], log.filtered, gain)


def carry_back(gain: Floats, corrections: Floats) -> Floats:
    """What later corrections (n, d, p) add to each row's state, for p filters that share their gains."""
    shifts = np.zeros(corrections.shape)
    _carry_back(gain, np.ascontiguousarray(corrections), shifts)
    return shifts


def covariance_of_sum(smoothed: Smoothed, weights: Floats) -> Floats:
    """Of the weighted sum of the smoothed states, whose errors are far from independent."""
    weighted = smoothed.covariance * weights[:, None, None]
    with_later = np.einsum("k,kij->ij", weights, carry_back(smoothed.gain, weighted))
    return np.asarray(np.einsum("k,kij->ij", weights, weighted) + with_later + with_later.T)


@compiled
def _backward(transition: Floats, predicted: Floats, covariance: Floats) -> None:
    """Turn `covariance` from filtered to smoothed, and `transition` into the gains."""
    rows, size = predicted.shape[0], predicted.shape[1]
    root, solved, change = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    gain, product, next_transition = np.zeros((size, size)), np.zeros((size, size)), transition[rows - 1].copy()
    for k in range(rows - 2, -1, -1):
        multiply(next_transition, covariance[k], solved)
        _solve_in_place(predicted[k + 1], solved, root)
        for i in range(size):
            for j in range(size):
                gain[i, j] = solved[j, i]
                change[i, j] = covariance[k + 1, i, j] - predicted[k + 1, i, j]
        multiply(change, solved, product)
        multiply(gain, product, change)
        for i in range(size):
            for j in range(size):
                covariance[k, i, j] += (change[i, j] + change[j, i]) / 2
        copy_matrix(transition[k], next_transition)
        copy_matrix(gain, transition[k])


@compiled
def _solve_in_place(matrix: Floats, right: Floats, root: Floats) -> None:
    """By Cholesky's method. A state that the others fix to within rounding gets no share."""
    size = len(matrix)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = rest * root[j, j]
            else:  # the diagonal holds reciprocals
                root[i, i] = 1 / math.sqrt(rest) if rest > 1e-14 * matrix[i, i] else 0.0
    for i in range(size):
        for k in range(i):
            for j in range(size):
                right[i, j] -= root[i, k] * right[k, j]
        for j in range(size):
            right[i, j] *= root[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            for j in range(size):
                right[i, j] -= root[k, i] * right[k, j]
        for j in range(size):
            right[i, j] *= root[i, i]


@compiled
def _carry_back(gain: Floats, corrections: Floats, shifts: Floats) -> None:
    later = np.zeros(corrections.shape[1:])
    for k in range(len(gain) - 2, -1, -1):
        for i in range(corrections.shape[1]):
            for j in range(corrections.shape[2]):
                later[i, j] = shifts[k + 1, i, j] + corrections[k + 1, i, j]
        multiply(gain[k], later, shifts[k])
