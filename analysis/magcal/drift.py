"""A hard-iron bias that drifts, linearly between knots. It improves the reconstructed field, and never goes up."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analysis.arrays import Floats, length
from analysis.filtering.robust import OUTLIER_SIGMAS, huber_weight, robust_sigma
from analysis.magcal.model import Calibration, CalibrationFit, residuals
from analysis.magcal.samples import CalibrationSamples

MAX_ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class BiasDrift:
    """The calibration as refitted with the drift, and what is added to its bias at each knot."""

    sensor: Calibration
    knot_time_s: Floats
    knot_bias_nT: Floats

    def bias_nT(self, time_s: Floats) -> Floats:
        return np.column_stack([np.interp(time_s, self.knot_time_s, axis) for axis in self.knot_bias_nT.T])

    def field_nT(self, samples: CalibrationSamples) -> Floats:
        return self.sensor.field_nT(replace(samples, reading_nT=samples.reading_nT - self.bias_nT(samples.time_s)))


def fit_drift(constant: CalibrationFit, knot_s: float, noise_nT: float) -> BiasDrift:
    """Reweighted Gauss-Newton from the constant fit, on sparse matrices since each row touches two knots."""
    sensor, samples = constant.sensor, constant.samples
    # Only knots beside a row exist, so a month between two passes costs nothing.
    cell, share = np.divmod((samples.time_s - samples.time_s[0]) / knot_s, 1.0)
    knots, left = np.unique(np.r_[cell, cell + 1], return_inverse=True)
    rows = np.tile(np.arange(len(samples)), 2)
    hats = sparse.csr_array((np.r_[1 - share, share], (rows, left)), shape=(len(samples), len(knots)))

    # The drift is expected to be about as large as the constant fit's misfit. Without this prior it would be
    # unobservable along any axis that the field does not visit between two knots.
    expected_nT = 3 * constant.fit.scale[0]
    parameters, knot_bias_nT = sensor.pack(), np.zeros((len(knots), 3))
    prior_information = np.r_[np.zeros(len(parameters)), np.full(knot_bias_nT.size, expected_nT**-2.0)]
    for _ in range(MAX_ITERATIONS):
        without_drift = replace(samples, reading_nT=samples.reading_nT - hats @ knot_bias_nT)
        residual, jacobian = residuals(sensor.unpack(parameters), without_drift, noise_nT, sensor.estimated)
        scale = np.maximum(robust_sigma(residual), noise_nT)
        used = np.abs(residual) <= OUTLIER_SIGMAS * constant.fit.scale
        residual, jacobian = np.where(used, residual, 0.0), np.where(used[..., None], jacobian, 0.0)
        root_weight = np.sqrt(huber_weight(residual / scale)) / scale
        weighted = jacobian * root_weight[..., None]
        design = sparse.vstack([_with_knots(weighted[:, k], hats) for k in range(len(scale))], format="csr")
        gradient = (
            design.T @ (residual * root_weight).T.ravel()
            + prior_information * np.r_[parameters, knot_bias_nT.T.ravel()]
        )
        step = -spsolve(sparse.csc_array(design.T @ design + sparse.diags_array(prior_information)), gradient)
        parameters = parameters + step[: len(parameters)]
        knot_step_nT = step[len(parameters) :].reshape(3, -1).T
        knot_bias_nT = knot_bias_nT + knot_step_nT
        if length(knot_step_nT).max() < 0.01 * scale[0]:
            break
    return BiasDrift(sensor.unpack(parameters), samples.time_s[0] + knots * knot_s, knot_bias_nT)


def _with_knots(jacobian: Floats, hats: sparse.csr_array) -> sparse.csr_array:
    """Append the Jacobian in each knot's bias: that in the constant bias, times the knot's hat function."""
    by_knot = [sparse.diags_array(jacobian[:, axis]) @ hats for axis in range(3)]
    return sparse.csr_array(sparse.hstack([sparse.csr_array(jacobian), *by_knot]))
