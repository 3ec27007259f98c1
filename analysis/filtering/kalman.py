"""The steps that every Kalman filter here shares, for compiled loops. They work in place, on buffers made once."""

from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled, in_place


class FilterLog(NamedTuple):
    """What a filter leaves for the smoother, for each of n rows and d error states.

    transition: (n, d, d), from the row before into this one.
    predicted, filtered: (n, d, d), the covariance before and after this row's measurements.
    correction: (n, d), what those measurements added to the state.
    """

    transition: Floats
    predicted: Floats
    filtered: Floats
    correction: Floats


def new_log(rows: int, states: int) -> FilterLog:
    square = (rows, states, states)
    return FilterLog(np.zeros(square), np.zeros(square), np.zeros(square), np.zeros((rows, states)))


@in_place
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    """out = left @ right, for contiguous matrices. Plain loops that pass over zeros beat BLAS only on small ones."""
    if left.size * right.shape[1] > 400:
        _multiply_by_blas(left, right, out)
        return
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            entry = left[i, k]
            if entry != 0.0:
                for j in range(right.shape[1]):
                    out[i, j] += entry * right[k, j]


@compiled
def _multiply_by_blas(left: Floats, right: Floats, out: Floats) -> None:
    np.dot(left, right, out)


@in_place
def copy_matrix(source: Floats, out: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            out[i, j] = source[i, j]


@in_place
def predict(covariance: Floats, transition: Floats, process_noise: Floats, scratch: Floats) -> None:
    """covariance = transition @ covariance @ transition.T + process_noise. `scratch` is as large."""
    size = len(covariance)
    multiply(transition, covariance, scratch)
    for i in range(size):
        for j in range(i):
            scratch[i, j], scratch[j, i] = scratch[j, i], scratch[i, j]
    multiply(transition, scratch, covariance)
    for i in range(size):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2 + process_noise[i, j]


@in_place
def innovation_variance(covariance: Floats, sensitivity: Floats, variance: float, spread: Floats) -> float:
    """The variance of one measurement's innovation. Leaves covariance @ sensitivity in `spread`."""
    size = len(sensitivity)
    for i in range(size):
        spread[i] = 0.0
    for j in range(size):
        if sensitivity[j] != 0.0:
            for i in range(size):
                spread[i] += covariance[j, i] * sensitivity[j]
    for i in range(size):
        variance += sensitivity[i] * spread[i]
    return variance


@in_place
def scalar_update(
    state: Floats, covariance: Floats, sensitivity: Floats, innovation: float, variance: float, gain: Floats
) -> float:
    """Take in one measurement with the given noise variance. Gives the innovation's variance, and fills in `gain`."""
    size = len(state)
    total = innovation_variance(covariance, sensitivity, variance, gain)
    for i in range(size):
        share = gain[i] / total
        state[i] += share * innovation
        for j in range(size):
            covariance[i, j] -= share * gain[j]
    for i in range(size):
        gain[i] /= total
    return total


@in_place
def integrated_noise(order: int, step_s: float, transition: Floats, noise: Floats) -> None:
    """One step of a chain of `order` integrators that is driven by white noise of unit density."""
    factorials = (1.0, 1.0, 2.0)
    for i in range(order):
        for j in range(order):
            transition[i, j] = step_s ** (j - i) / factorials[j - i] if j >= i else 0.0
            power = 2 * order - 1 - i - j
            noise[i, j] = step_s**power / (power * factorials[order - 1 - i] * factorials[order - 1 - j])
