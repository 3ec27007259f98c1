"""From the settled model to the dipole against time, and the values to send up."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats
from analysis.dipole.constant_filter import DIPOLE
from analysis.dipole.field_error import field_errors
from analysis.dipole.model import SCALE, Model, Regression
from analysis.dipole.search import scores_without
from analysis.filtering.resampling import allowing_for_dropped
from analysis.filtering.smoother import carry_back, covariance_of_sum, smooth
from analysis.results import Jump, Parameter


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """At each row of the record, in A m2: the whole residual dipole, and `base`, its part with every regressor at zero.

    `values` holds the constant and then each coefficient, and `covariance` covers them.
    """

    dipole: Floats
    sigma: Floats
    base: Floats
    values: Floats
    covariance: Floats
    steps: tuple[Jump, ...]


def smoothed_history(found: Regression, widening: float) -> History:
    """This uses up the filter's log. Each quantity is linear in the constants, so their doubt is carried into it."""
    model, record, identity = found.improved, found.model.record, np.eye(len(found.change))
    chances = {row: _chance_of_time(found, row) for row in model.steps}
    weights = (np.arange(len(record.time_s)) >= max(model.steps, default=0)).astype(float)
    weights /= weights.sum()
    by_field = [(drawn.error[:, DIPOLE], drawn.correction, errors) for drawn, errors in field_errors(found)]
    _, error, correction = found.signatures()
    smoothed = smooth(found.done.log)
    slopes = error[:, DIPOLE] - carry_back(smoothed.gain, correction)[:, DIPOLE]
    del error, correction  # the largest arrays of a long run
    base = (found.done.state + smoothed.shift)[:, DIPOLE] + slopes @ found.change
    for name, coefficient in model.coefficients.items():
        base, slopes = (
            base - model.centre(name) * coefficient,
            slopes - model.centre(name) * identity[model.place(name)],
        )

    def true_size(value: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        return model.scale * value, model.scale * (
            slopes + value[..., None] * model.nuisance_sigma[SCALE] * identity[SCALE]
        )

    published = [true_size(weights @ base, np.tensordot(weights, slopes, 1))]
    published += [true_size(value, identity[model.place(name)]) for name, value in model.coefficients.items()]
    mapping = np.vstack([slope for _, slope in published])
    covariance = mapping @ found.covariance @ mapping.T
    covariance[:3, :3] += model.scale**2 * covariance_of_sum(smoothed, weights)[DIPOLE, DIPOLE]
    covariance *= widening**2
    for left, correction, errors in by_field:
        moves = mapping @ errors
        moves[:3] -= model.scale * np.tensordot(weights, left - carry_back(smoothed.gain, correction)[:, DIPOLE], 1)
        covariance += moves @ moves.T

    variance, steps = np.einsum("nii->ni", smoothed.covariance)[:, DIPOLE].copy(), []
    for row, chance in chances.items():
        # A step's time is known only to some seconds. The best estimate there is part of the way up.
        taken = np.cumsum(chance)
        base = base + np.outer(taken - (np.arange(len(base)) >= row), model.terms[row])
        variance += np.outer(taken * (1 - taken), model.terms[row] ** 2)
        size, slope = true_size(model.terms[row], identity[model.place(row)])
        sigma = widening * np.sqrt(np.diag(slope @ found.covariance @ slope.T))
        time_sigma_s = widening * float(np.sqrt(chance @ (record.time_s - record.time_s[row]) ** 2))
        steps.append(
            Jump(time_s=float(record.time_s[row]), time_sigma_s=time_sigma_s, change=Parameter(size, sigma, "A m2"))
        )

    dipole = base
    for name, coefficient in model.coefficients.items():
        dipole = dipole + np.outer(record.regressors[name], coefficient)
        slopes = slopes + record.regressors[name][:, None, None] * identity[model.place(name)]
    dipole, slopes = true_size(dipole, slopes)
    variance = model.scale**2 * variance + np.sum(slopes @ found.covariance * slopes, axis=2)
    return History(
        dipole=dipole,
        sigma=widening * np.sqrt(np.abs(variance)),
        base=model.scale * base,
        values=np.array([value for value, _ in published]),
        covariance=covariance,
        steps=tuple(steps),
    )


def with_dropped_terms(history: History, model: Model, fullest: Regression, widening: float) -> History:
    """Without a term the constant holds at that term's mean, and is no surer than with it."""
    names, record = list(fullest.model.coefficients), model.record
    if len(names) == len(model.coefficients):
        return history
    means = [
        0.0 if n in model.coefficients else record.regressors[n][max(model.steps, default=0) :].mean() for n in names
    ]
    kept = np.eye(1 + len(names))[[1 + names.index(name) for name in model.coefficients]]
    mapping, fuller = np.kron(np.vstack([[1.0, *means], kept]), np.eye(3)), smoothed_history(fullest, widening)
    shift = mapping @ fuller.values.ravel() - history.values.ravel()
    covariance = allowing_for_dropped(history.covariance, mapping @ fuller.covariance @ mapping.T, shift)
    return replace(history, covariance=covariance)


def _chance_of_time(found: Regression, row: int) -> Floats:
    """For each row, the chance that this step happened just before it."""
    steps, score = found.model.steps, np.nan_to_num(scores_without(found, row))
    rows, index = np.arange(len(score)), steps.index(row)
    between = (rows > [0, *steps][index]) & (rows < [*steps, len(score)][index + 1])
    chance = np.exp(np.where(between, score - score[between].max(), -np.inf) / 2)
    return np.asarray(chance / chance.sum())
