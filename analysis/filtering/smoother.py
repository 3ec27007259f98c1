"""The Rauch-Tung-Striebel smoother, in error states so that it serves linear, extended and multiplicative filters."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled, in_place
from analysis.filtering.kalman import FilterLog, multiply

MOST_LOG_BYTES = 200_000_000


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


def blocks_for(rows: int, states: int) -> list[slice]:
    """Runs of rows whose logs each fit in memory. Each shares its last row with the next."""
    step = max(MOST_LOG_BYTES // (24 * states**2), 1)
    return [slice(first, min(first + step + 1, rows)) for first in range(0, max(rows - 1, 1), step)]


def smooth_in_blocks(blocks: list[slice], log_of: Callable[[slice], FilterLog]) -> Iterator[tuple[slice, Smoothed]]:
    """The same answer as from one log, last block first. `log_of` filters a block again."""
    later = None
    for block in reversed(blocks):
        log = log_of(block)
        if later:
            log.correction[-1] += later[0]
            log.filtered[-1] = later[1]
        done = smooth(log)
        if later:
            done.shift[-1] = later[0]
        later = done.shift[0].copy(), done.covariance[0].copy()
        yield block, done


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
    root, whiten, whiten_t = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    gain_t, product, change = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    next_transition = transition[rows - 1].copy()
    for k in range(rows - 2, -1, -1):
        _inverse_root(predicted[k + 1], root, whiten, whiten_t)
        multiply(next_transition, covariance[k], gain_t)
        multiply(whiten, gain_t, product)
        multiply(whiten_t, product, gain_t)
        for i in range(size):
            for j in range(size):
                next_transition[i, j], transition[k, i, j] = transition[k, i, j], gain_t[j, i]
                change[i, j] = covariance[k + 1, i, j] - predicted[k + 1, i, j]
        multiply(change, gain_t, product)
        multiply(transition[k], product, change)
        for i in range(size):
            for j in range(size):
                covariance[k, i, j] += (change[i, j] + change[j, i]) / 2


@in_place
def _inverse_root(matrix: Floats, root: Floats, inverse: Floats, inverse_t: Floats) -> None:
    """The inverse of Cholesky's factor, and its transpose. A state that the others fix to rounding gets no share."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = rest * inverse[j, j]
            else:
                inverse[i, i] = inverse_t[i, i] = 1 / math.sqrt(rest) if rest > 1e-14 * matrix[i, i] else 0.0
        for j in range(i):
            rest = 0.0
            for k in range(j, i):
                rest -= root[i, k] * inverse_t[j, k]
            inverse[i, j] = inverse_t[j, i] = rest * inverse[i, i]


@in_place
def _carry_back(gain: Floats, corrections: Floats, shifts: Floats) -> None:
    size, count = corrections.shape[1], corrections.shape[2]
    for k in range(len(gain) - 2, -1, -1):
        for i in range(size):
            for p in range(count):
                total = 0.0
                for j in range(size):
                    total += gain[k, i, j] * (shifts[k + 1, j, p] + corrections[k + 1, j, p])
                shifts[k, i, p] = total
