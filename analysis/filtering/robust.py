"""Robust nonlinear least squares.

SciPy's `least_squares` needs the residuals' scale beforehand, and factors the whole Jacobian at each step. Here the
scale is part of the answer, and the normal equations are what the error bars and the choice of terms go on to use.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from analysis.arrays import Floats, Mask

HUBER_SIGMAS = 1.345
"""Residuals beyond this count linearly. It keeps 95 % of the efficiency of least squares on Gaussian noise."""

OUTLIER_SIGMAS = 6.0
"""Residuals beyond this do not count at all: a spike also corrupts its own row of the Jacobian."""

MAD_TO_SIGMA = 1.4826
MAX_STEPS = 60
MAX_ROUNDS = 3

Model = Callable[[Floats], tuple[Floats, Floats]]
"""From parameters (p,) to residuals (n, k), NaN where not measured, and their Jacobian (n, k, p)."""


@dataclass(frozen=True, eq=False)
class Prior:
    """A pull towards `mean`, which adds the residuals `weight @ (parameters - mean)`.

    `root` is a root of the covariance of the error in `mean`, which the error bars carry as far as the pull acts.
    """

    mean: Floats
    weight: Floats
    root: Floats


@dataclass(frozen=True, eq=False)
class RobustFit:
    """A solution. `residual` and `jacobian` are divided by `scale`, the robust sigma of each of the k components.

    Both are zero where `used` is false: at outliers, and where nothing was measured.
    """

    parameters: Floats
    residual: Floats
    jacobian: Floats
    scale: Floats
    used: Mask
    converged: bool
    prior_information: Floats


def robust_sigma(residual: Floats) -> Floats:
    """One sigma about zero for each column, from the median size. NaN is ignored."""
    sizes = [np.abs(column[np.isfinite(column)]) for column in residual.T]
    return np.array([MAD_TO_SIGMA * np.median(size) if size.size else 0.0 for size in sizes])


def huber_weight(residual: Floats) -> Floats:
    return HUBER_SIGMAS / np.maximum(np.abs(residual), HUBER_SIGMAS)


def robust_weight(residual: Floats) -> Floats:
    """Huber's weight for residuals in sigmas, and none for an outlier."""
    return np.asarray((np.abs(residual) < OUTLIER_SIGMAS) * huber_weight(residual))


def huber_loss(residual: Floats) -> float:
    size = np.abs(residual)
    bent = np.minimum(size, HUBER_SIGMAS)
    return float(np.nansum(bent * (size - bent / 2)))


def normal_equations(residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """The information matrix and the gradient of the Huber loss, for scaled residuals."""
    rows = jacobian.reshape(-1, jacobian.shape[-1])
    weighted = rows * huber_weight(residual).reshape(-1, 1)
    return weighted.T @ rows, weighted.T @ residual.ravel()


def solve(information: Floats, right: Floats, damping: float = 1e-12) -> Floats:
    """Solve in units that make the diagonal one. The damping leaves at zero whatever the data do not touch."""
    size = np.sqrt(np.diag(information))
    size[size == 0] = 1.0
    balanced = information / np.outer(size, size) + damping * np.eye(len(size))
    return np.asarray((np.linalg.solve(balanced, (right.T / size).T).T / size).T)


def fit_robust(
    model: Model, start: Floats, *, min_scale: float, gross: float = np.inf, prior: Prior | None = None
) -> RobustFit:
    """Minimise the Huber loss, then again without the outliers that this shows.

    Residuals above `gross` at the start sit out the first round, so that a burst of wild rows cannot drag it.
    """
    prior = prior or Prior(start, np.zeros((0, len(start))), np.zeros((len(start), 0)))
    model = _remembering_last(model)
    raw = model(start)[0]
    used = _within(raw, np.maximum(gross, robust_sigma(raw)))
    fit = _descend(model, start, used, min_scale, prior)
    for _ in range(MAX_ROUNDS):
        used = _within(model(fit.parameters)[0], OUTLIER_SIGMAS * fit.scale)
        if np.mean(used != fit.used) < 1e-4:
            break
        fit = _descend(model, fit.parameters, used, min_scale, prior)
    return fit


def _remembering_last(model: Model) -> Model:
    """Each round starts where the one before ended, so it need not evaluate the model there again."""
    cached = lru_cache(maxsize=1)(lambda parameters: model(np.array(parameters)))
    return lambda parameters: cached(tuple(parameters))


def _within(residual: Floats, limit: Floats) -> Mask:
    """A row whose first component is wild is wild altogether; the others may fail alone, as a tracker does."""
    within = np.abs(residual) <= limit
    return np.asarray(within & within[:, :1])


def _descend(model: Model, parameters: Floats, used: Mask, min_scale: float, prior: Prior) -> RobustFit:
    """Levenberg-Marquardt on reweighted normal equations, taking the scale anew after each step."""

    def loss(residual: Floats, at: Floats) -> float:
        return huber_loss(residual[used]) + float((at - prior.mean) @ precision @ (at - prior.mean)) / 2

    raw, raw_jacobian = model(parameters)
    damping, converged = 1e-9, False
    for step in range(MAX_STEPS + 1):
        scale = np.maximum(robust_sigma(np.where(used, raw, np.nan)), min_scale)
        precision = prior.weight.T @ prior.weight / scale[0] ** 2
        residual = np.where(used, raw / scale, 0.0)
        jacobian = np.where(used[..., None], raw_jacobian / scale[:, None], 0.0)
        information, gradient = normal_equations(residual, jacobian)
        information += precision
        gradient += precision @ (parameters - prior.mean)
        converged = bool(gradient @ solve(information, gradient) < 1e-3)  # the next step is 0.03 formal sigma
        if converged or step == MAX_STEPS:
            break
        while damping < 1e6:
            trial = parameters - solve(information, gradient, damping)
            raw, raw_jacobian = model(trial)
            if np.isfinite(raw[used]).all() and loss(raw / scale, trial) < loss(residual, parameters):
                parameters, damping = trial, max(damping / 10, 1e-12)
                break
            damping *= 30
        else:
            converged = True  # no step of any length helps
            break
    return RobustFit(parameters, residual, jacobian, scale, used, converged, precision)
