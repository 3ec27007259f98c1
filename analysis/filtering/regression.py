"""Constants and jumps that a Kalman filter does not carry, found from its innovations afterwards.

A filter is linear in its inputs. So a constant that pushes the state or shifts the measurement leaves a fixed
signature in the innovations, and estimating it is a regression on that signature. This gives the same answer as adding
a state for it, and lets terms be added and dropped without filtering again.

The filter must measure its first k states, and take them in as k scalar updates on the rows of `sensitivity`.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, compiled
from analysis.filtering.kalman import multiply


class Gains(NamedTuple):
    """How a filter treated each of n rows. `innovation` is in sigmas, and `variance` is what it was divided by.

    transition: (n, d, d). sensitivity: (k, d), the same at each row. gain: (n, k, d). variance, innovation: (n, k).
    """

    transition: Floats
    sensitivity: Floats
    gain: Floats
    variance: Floats
    innovation: Floats


class Signatures(NamedTuple):
    """Per unit of each of p constants that the filter was not told of.

    innovation: (n, k, p), in sigmas. error: (n, d, p), the true state less the filtered. correction: (n, d, p).
    """

    innovation: Floats
    error: Floats
    correction: Floats


def signatures(gains: Gains, push: Floats, shift: Floats) -> Signatures:
    """`push` (n, d, p) moves the true state on the step into each row; `shift` (n, k, p) moves its measurements."""
    found = Signatures(np.zeros(shift.shape), np.zeros(push.shape), np.zeros(push.shape))
    _signatures(gains, np.ascontiguousarray(push), np.ascontiguousarray(shift), found)
    return found


def innovation_signatures(gains: Gains, push: Floats, shift: Floats) -> Floats:
    """Their `innovation` alone, which takes far less memory. It is written over `shift`."""
    latest = np.zeros((2, 2, *push.shape[1:]))
    _signatures(gains, push, shift, Signatures(shift, latest[0], latest[1]))
    return shift


def jump_scores(gains: Gains, first_state: int) -> Floats:
    """For each row, the fall in -2 log likelihood if the states from `first_state` on are let jump just before it.

    With no jump it is chi-squared, with as many degrees of freedom as there are such states.
    """
    rows, size = gains.transition.shape[:2]
    pull, information = np.zeros((rows, size)), np.zeros((rows, size, size))
    _adjoint(gains, pull, information)
    pull, information = pull[:, first_state:], information[:, first_state:, first_state:]
    floor = 1e-9 * np.einsum("nii->n", information)[:, None, None] + np.finfo(float).tiny
    jump = np.linalg.solve(information + floor * np.eye(size - first_state), pull[:, :, None])[:, :, 0]
    return np.asarray(np.sum(pull * jump, axis=1))


@compiled
def _signatures(gains: Gains, push: Floats, shift: Floats, found: Signatures) -> None:
    rows, size, count = push.shape
    seen, kept = np.zeros(count), len(found.error)
    for k in range(rows):
        error, correction = found.error[k % kept], found.correction[k % kept]
        if k:
            multiply(gains.transition[k], found.error[(k - 1) % kept], error)
        for i in range(size):
            for p in range(count):
                error[i, p] += push[k, i, p]
        for m in range(len(gains.sensitivity)):
            for p in range(count):
                seen[p] = shift[k, m, p]
            for i in range(size):
                for p in range(count):
                    seen[p] += gains.sensitivity[m, i] * error[i, p]
            for i in range(size):
                for p in range(count):
                    error[i, p] -= gains.gain[k, m, i] * seen[p]
                    correction[i, p] += gains.gain[k, m, i] * seen[p]
            per_sigma = 1 / math.sqrt(gains.variance[k, m])
            for p in range(count):
                found.innovation[k, m, p] = seen[p] * per_sigma


@compiled
def _adjoint(gains: Gains, pulls: Floats, informations: Floats) -> None:
    """Backwards: the slope and the curvature of the log likelihood in the state just before each row's measurements."""
    size = pulls.shape[1]
    pull, information, moved = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    back, product = np.zeros((size, size)), np.zeros((size, size))
    for k in range(len(pulls) - 1, -1, -1):
        for m in range(len(gains.sensitivity) - 1, -1, -1):
            row, gain, variance = gains.sensitivity[m], gains.gain[k, m], gains.variance[k, m]
            slope, curvature = gains.innovation[k, m] / math.sqrt(variance), 1 / variance
            for i in range(size):
                moved[i] = 0.0
                for j in range(size):
                    moved[i] += information[i, j] * gain[j]
                slope -= gain[i] * pull[i]
                curvature += gain[i] * moved[i]
            for i in range(size):
                pull[i] += row[i] * slope
                for j in range(size):
                    information[i, j] += row[i] * row[j] * curvature - row[i] * moved[j] - moved[i] * row[j]
        for i in range(size):
            pulls[k, i] = pull[i]
            for j in range(size):
                informations[k, i, j] = information[i, j]
                back[i, j] = gains.transition[k, j, i]
        for i in range(size):
            pull[i] = 0.0
            for j in range(size):
                pull[i] += back[i, j] * pulls[k, j]
        multiply(information, gains.transition[k], product)
        multiply(back, product, information)
