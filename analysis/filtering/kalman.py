"""The steps that every Kalman filter here shares, for compiled loops. They work in place, on buffers made once."""

from analysis.arrays import Floats, in_place, summing


@summing
def multiply(left: Floats, right: Floats, out: Floats, transposed: bool) -> None:
    """out = left @ right, or with `left` transposed. For a few states, plain loops that pass over zeros beat BLAS."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(right.shape[0]):
            entry = left[k, i] if transposed else left[i, k]
            if entry != 0.0:
                for j in range(out.shape[1]):
                    out[i, j] += entry * right[k, j]


@summing
def sandwich(outer: Floats, inner: Floats, out: Floats, work: Floats, transposed: bool) -> None:
    """out = outer @ inner @ outer.T for a symmetric `inner`, or with `outer` transposed. `out` may be `inner`."""
    multiply(outer, inner, work, transposed)
    for i in range(len(work)):
        for j in range(i):
            work[i, j], work[j, i] = work[j, i], work[i, j]
    multiply(outer, work, out, transposed)
    for i in range(len(work)):
        for j in range(i):
            out[i, j] = out[j, i] = (out[i, j] + out[j, i]) / 2


@in_place
def copy_matrix(source: Floats, out: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            out[i, j] = source[i, j]


@in_place
def predict(covariance: Floats, transition: Floats, process_noise: Floats, scratch: Floats) -> None:
    """covariance = transition @ covariance @ transition.T + process_noise. `scratch` is as large."""
    sandwich(transition, covariance, covariance, scratch, False)
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            covariance[i, j] += process_noise[i, j]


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
