"""What the reference field's own error does to the estimates.

The filter takes the field as exact. An error that lasts minutes makes a false torque, `dipole x error`, that is too
slow for the filter's white torque noise to stand for it. So seeded errors of that kind are put through the same gains.
So is a constant error in the attitude, which turns the field in the body.
"""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import Floats
from analysis.dipole.constant_filter import DIPOLE, MOMENTUM
from analysis.dipole.model import Regression
from analysis.filtering.regression import Signatures, signatures
from analysis.noises import correlated_noise
from analysis.rotations import inverse

WANDER_TIME_S = 300.0
BATCHES, DRAWS = 3, 12
"""Thirty-six draws give this part of a sigma to about a tenth. A batch at a time bounds the memory."""


def field_errors(found: Regression) -> Iterator[tuple[Signatures, Floats]]:
    """For each batch of draws: their signatures, and the errors (constants, draws) that they cause.

    They are scaled so that the sum of a quantity's squared errors over all draws is its variance.
    """
    model, record, rng = found.improved, found.model.record, np.random.default_rng(0)
    # The median, since the filter's first guesses are wild.
    dipole = np.median(found.done.state[:, DIPOLE], axis=0) + model.drive().known_dipole
    impulse, rows = np.cross(dipole[:, :, None], np.eye(3)[None], axis=1) * record.step_s[:, None, None], len(dipole)
    busy_s = np.cumsum(np.minimum(np.diff(record.time_s, prepend=record.time_s[0]), WANDER_TIME_S))

    def response(error_body_T: Floats) -> tuple[Signatures, Floats]:
        push = np.zeros((rows, 6, error_body_T.shape[2]))
        push[:, MOMENTUM] = impulse @ error_body_T
        drawn = signatures(found.done.gains, push, np.zeros(error_body_T.shape))
        return drawn, found.covariance @ np.tensordot(found.design, drawn.innovation, ((0, 1), (0, 1)))

    sigma_T = model.field_wander_T / np.sqrt(BATCHES * DRAWS)
    for _ in range(BATCHES if sigma_T else 0):
        error_T = correlated_noise(rng, busy_s, sigma_T, WANDER_TIME_S, 3 * DRAWS).reshape(rows, 3, DRAWS)
        yield response(inverse(record.body_to_frame) @ error_T)
    if model.attitude_bias_rad.any():
        yield response(np.cross(record.fine_field[::2, :, None], np.diag(model.attitude_bias_rad)[None], axis=1))


def covariance_with_field_error(found: Regression) -> Floats:
    """Of the constants."""
    return np.asarray(sum((errors @ errors.T for _, errors in field_errors(found)), found.covariance))
