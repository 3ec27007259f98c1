"""The iteration of Nainer and others (2019): prefilter, solve with the instruments, and refit the noise model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from analysis.arrays import Floats
from analysis.filtering.resampling import jackknifed
from analysis.filtering.robust import RobustFit, huber_weight, robust_sigma, solve
from analysis.inertia.instrumental.equation import Equation
from analysis.inertia.instrumental.instruments import lagged
from analysis.inertia.instrumental.prefilter import Prefilter, Spectrum

MIN_ROUNDS, MAX_ROUNDS = 3, 15
SETTLED_SIGMAS = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """`rounds` has the unknowns after each round. `gain` (unknowns, 3 rows) carries a whitened error into them."""

    rounds: list[Floats]
    covariance: Floats
    gain: Floats
    strength: float
    converged: bool
    prefilter: Prefilter
    spectrum: Spectrum


def iterate(
    equation: Equation,
    start: Floats,
    columns: Sequence[Floats],
    simulated: Sequence[Floats] | None,
    prefilter: Prefilter,
) -> Solution:
    """`columns` are each stretch's, linearised at `start`. The instruments are the `simulated` ones, or else lagged."""
    is_noisy, size = np.r_[False, ~equation.is_exogenous], equation.size
    rounds, ends = [start], np.cumsum([len(each) for each in columns])[:-1]
    delays = (equation.band.order, equation.band.order + 2)
    has_instrument = np.concatenate([np.arange(len(each)) >= delays[-1] * (simulated is None) for each in columns])
    while True:
        white = prefilter.whiten(columns)
        if simulated is None:
            excluded = [lagged(each[:, :, is_noisy], delays) for each in white]
        else:
            excluded = prefilter.whiten([each[:, :, is_noisy] for each in simulated])
        stacked = np.concatenate(white).reshape(-1, len(is_noisy))
        jacobian, residual = stacked[:, 1:], stacked @ np.r_[1.0, rounds[-1] - start]
        instruments = np.hstack(
            [np.concatenate(excluded).reshape(len(stacked), -1), jacobian[:, equation.is_exogenous]]
        )

        # This is two-stage least squares. With one instrument for each unknown it is the paper's solution.
        scale = max(float(robust_sigma(residual[:, None])[0]), 1e-12)
        weight = (huber_weight(residual / scale) * np.repeat(has_instrument, 3))[:, None] / scale**2
        weighted = (weight * instruments).T
        predicted = instruments @ solve(weighted @ instruments, weighted @ jacobian)
        information = (weight * predicted).T @ predicted + np.diag(equation.prior_information)
        covariance = solve(information, np.eye(len(start)))
        gain = -covariance @ (weight * predicted).T
        rounds.append(rounds[-1] + gain @ residual - covariance @ (equation.prior_information * rounds[-1]))

        residual = (stacked @ np.r_[1.0, rounds[-1] - start]).reshape(-1, 3)
        spectrum = prefilter.spectrum(np.split(residual, ends))
        moved = np.abs(rounds[-1] - rounds[-2])[:size] / np.sqrt(np.diag(covariance))[:size]
        converged = len(rounds) > MIN_ROUNDS and bool(moved.max() < SETTLED_SIGMAS)
        if converged or len(rounds) > MAX_ROUNDS:
            break
        # Full steps would hunt for ever between noise models that are about equally likely.
        prefilter = prefilter.fitted_to(spectrum, 1 / max(len(rounds) - MIN_ROUNDS, 1))

    # Cragg and Donald's statistic, for the inertia with the other unknowns partialled out.
    unpredicted = (jacobian - predicted)[:, :size]
    first_stage = (weight * unpredicted).T @ unpredicted / max(3 * has_instrument.sum() - instruments.shape[1], 1)
    worst = eigh(first_stage, solve(covariance[:size, :size], np.eye(size)), eigvals_only=True)[-1]
    fit = RobustFit(
        parameters=rounds[-1],
        residual=residual / scale,
        jacobian=predicted.reshape(len(residual), 3, -1) * has_instrument[:, None, None] / scale,
        scale=np.full(3, scale),
        used=np.ones(residual.shape, bool),
        converged=converged,
        prior_information=np.diag(equation.prior_information),
    )
    return Solution(
        rounds=rounds[1:],
        covariance=jackknifed(fit, covariance),
        gain=gain,
        strength=float(1 / worst / excluded[0].shape[2]),
        converged=converged,
        prefilter=prefilter,
        spectrum=spectrum,
    )
