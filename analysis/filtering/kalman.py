"""Kalman filter steps, for compiled loops. They work in place, on buffers that the caller makes once."""

from analysis.arrays import Floats, compiled


@compiled
def scalar_update(
    state: Floats, covariance: Floats, sensitivity: Floats, innovation: float, variance: float, scratch: Floats
) -> None:
    """Take in one measurement with the given noise variance. `scratch` is as long as `state`."""
    size = len(state)
    innovation_variance = variance
    for i in range(size):
        scratch[i] = 0.0
        for j in range(size):
            scratch[i] += covariance[i, j] * sensitivity[j]
        innovation_variance += sensitivity[i] * scratch[i]
    for i in range(size):
        state[i] += scratch[i] * innovation / innovation_variance
        for j in range(size):
            covariance[i, j] -= scratch[i] * scratch[j] / innovation_variance
