"""The steps that every Kalman filter here shares, for compiled loops. They work in place, on buffers made once."""

from analysis.arrays import Floats, in_place


@in_place
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    """out = left @ right. For a filter's few states, plain loops that pass over zeros beat BLAS."""
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            entry = left[i, k]
            if entry != 0.0:
                for j in range(right.shape[1]):
                    out[i, j] += entry * right[k, j]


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
def scalar_update(
    state: Floats, covariance: Floats, sensitivity: Floats, innovation: float, variance: float, scratch: Floats
) -> float:
    """Take in one measurement with this noise variance, and give the innovation's. `scratch` is as long as `state`."""
    size, cross_covariance, total = len(state), scratch, variance
    for i in range(size):
        cross_covariance[i] = 0.0
    for j in range(size):
        if sensitivity[j] != 0.0:
            for i in range(size):
                cross_covariance[i] += covariance[j, i] * sensitivity[j]
    for i in range(size):
        total += sensitivity[i] * cross_covariance[i]
    for i in range(size):
        gain = cross_covariance[i] / total
        state[i] += gain * innovation
        for j in range(size):
            covariance[i, j] -= gain * cross_covariance[j]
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
