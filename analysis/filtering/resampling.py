"""Error bars and prediction tests for a fit whose residuals are correlated in time.

Each refit here is one Newton step from the solution, so it costs a small solve and no pass over the data.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.ndimage import gaussian_filter1d

from analysis.arrays import Floats, Indices, Mask
from analysis.filtering.robust import HUBER_SIGMAS, RobustFit, huber_loss, huber_weight, normal_equations, solve

PIECES = 60
PIECES_LEFT_OUT = 6
"""The jackknife leaves out a tenth of the rows at a time, from 60 starting points."""

DRIFT_PIECES = 5
KNOTS_PER_CORRELATION_TIME = 10


def inflated_covariance(
    fit: RobustFit, time_s: Floats, *, correlated_sigma: float, correlation_time_s: float
) -> Floats:
    """The block jackknife's covariance, raised to that of a noise model in any direction where it is smaller.

    The jackknife sees any misfit shorter than a block, but it is itself noisy, and on a short record it misses slow
    errors that the parameters absorbed. The noise model is white noise plus a time-correlated error, whose size is
    expected to be `correlated_sigma` (in the residuals' unit) until the residuals show otherwise.
    """
    formal = _formal_covariance(fit)
    return jackknifed(fit, formal + _correlated_covariance(fit, formal, time_s, correlated_sigma, correlation_time_s))


def jackknifed(fit: RobustFit, floor: Floats) -> Floats:
    """The block jackknife's covariance, raised to `floor` in any direction where it is smaller."""
    # Reweighting overstates the curvature of the Huber loss, which is flat in the tails.
    gain = huber_weight(fit.residual)[fit.used].mean() / np.mean(np.abs(fit.residual[fit.used]) <= HUBER_SIGMAS)
    return _larger(gain**2 * _jackknife(fit), floor)


def allowing_for_drift(covariance: Floats, fit: RobustFit, drifting: slice) -> Floats:
    """Raised, where it is smaller, to what follows if some parameters take new values in each fifth of the rows.

    The residuals give the size of that drift. It passes for a slow regressor, and is too slow for the jackknife.
    """
    (informations, gradients), formal = _by_piece(fit, DRIFT_PIECES), _formal_covariance(fit)
    pull, scores = np.vstack(list(informations[:, drifting])), gradients[:, drifting].ravel()
    # How the pieces' scores answer to their drifts; with white noise alone it is also their covariance.
    unabsorbed = block_diag(*informations[:, drifting, drifting]) - pull @ formal @ pull.T
    strengths = np.linalg.eigvalsh(unabsorbed) ** 2 + np.finfo(float).tiny
    freedom = strengths.sum() ** 2 / max(float(strengths @ strengths), np.finfo(float).tiny)
    excess = scores @ scores - np.trace(unabsorbed)
    is_real = excess > 3 * np.sqrt(2 * strengths.sum())
    variance = is_real * excess / strengths.sum() * freedom / max(freedom - 2, 1.0)
    return _larger(variance * formal @ pull.T @ pull @ formal, covariance)


def allowing_for_dropped(covariance: Floats, fuller_covariance: Floats, shift: Floats) -> Floats:
    """A term that was dropped may still be there. So bars are no narrower than in the fit that had it.

    `shift` is from the values to that fit's, and counts as far as it is more than chance.
    """
    past_chance = max(1 - 1 / max(float(np.max(shift**2 / np.diag(fuller_covariance))), 1e-12), 0.0)
    return _larger(fuller_covariance, covariance + past_chance * np.outer(shift, shift))


def response_to_considered(fit: RobustFit, by_considered: Floats) -> Floats:
    """How the parameters move with others that are not estimated, in which the residuals have this Jacobian."""
    weights = huber_weight(fit.residual) / fit.scale
    pull = np.tensordot(fit.jacobian * weights[..., None], np.nan_to_num(by_considered), axes=([0, 1], [0, 1]))
    return np.asarray(-_formal_covariance(fit) @ pull)


def response_to_prior(fit: RobustFit) -> Floats:
    """How the parameters move with the prior's mean: near one where the prior, not the data, holds them."""
    return _formal_covariance(fit) @ fit.prior_information


def with_extra_term(fit: RobustFit, by_term: Floats, sigma: float = np.inf) -> RobustFit:
    """The fit with more parameters, last, in which the residuals have this Jacobian, (n, k) or (n, k, q)."""
    columns = np.where(fit.used[..., None], np.nan_to_num(np.atleast_3d(by_term)) / fit.scale[:, None], 0.0)
    jacobian, added = np.concatenate([fit.jacobian, columns], axis=2), columns.shape[2]
    prior_information = block_diag(fit.prior_information, np.eye(added) / sigma**2)
    information, gradient = normal_equations(fit.residual, jacobian)
    gradient[:-added] = 0.0  # at the solution, the prior's pull cancels it
    step = -solve(information + prior_information, gradient)
    return replace(
        fit,
        parameters=np.pad(fit.parameters, (0, added)) + step,
        residual=fit.residual + jacobian @ step,
        jacobian=jacobian,
        prior_information=prior_information,
    )


def later_loss(fit: RobustFit, held_at_zero: Mask) -> float:
    """The loss on each tenth of the second half of the rows, when only the rows before it are fitted."""
    pieces = np.array_split(np.arange(len(fit.residual)), 10)
    informations, gradients = (np.cumsum(part, axis=0) for part in _by_piece(fit, len(pieces)))
    free = ~held_at_zero
    loss = 0.0
    for k in range(len(pieces) // 2, len(pieces)):
        information, step = informations[k - 1] + fit.prior_information, np.where(free, 0.0, -fit.parameters)
        step[free] = -solve(information[np.ix_(free, free)], (gradients[k - 1] + information @ step)[free])
        loss += huber_loss(fit.residual[pieces[k]] + fit.jacobian[pieces[k]] @ step)
    return loss


def steps_when_left_out(fit: RobustFit, block: Indices) -> dict[int, Floats]:
    """For each block, how the parameters would change were it not fitted. Rows of block -1 always are."""
    information, steps = normal_equations(fit.residual, fit.jacobian)[0] + fit.prior_information, {}
    for number in np.unique(block[block >= 0]).tolist():
        own_information, gradient = normal_equations(fit.residual[block == number], fit.jacobian[block == number])
        steps[number] = solve(information - own_information, gradient, 1e-10)
    return steps


def change_when_left_out(fit: RobustFit, block: Indices) -> Floats:
    """How each residual, in its own unit, would change were its block not fitted."""
    change = np.zeros_like(fit.residual)
    for number, step in steps_when_left_out(fit, block).items():
        change[block == number] = fit.jacobian[block == number] @ step
    return change * fit.scale


def _formal_covariance(fit: RobustFit) -> Floats:
    information, _ = normal_equations(fit.residual, fit.jacobian)
    return solve(information + fit.prior_information, np.eye(len(information)))


def _by_piece(fit: RobustFit, pieces: int) -> tuple[Floats, Floats]:
    parts = map(normal_equations, np.array_split(fit.residual, pieces), np.array_split(fit.jacobian, pieces))
    informations, gradients = zip(*parts, strict=True)
    return np.array(informations), np.array(gradients)


def _jackknife(fit: RobustFit) -> Floats:
    informations, gradients = _by_piece(fit, PIECES)
    moves = []
    for first in range(PIECES):
        left_out = (first + np.arange(PIECES_LEFT_OUT)) % PIECES
        kept = np.delete(informations, left_out, axis=0).sum(axis=0) + fit.prior_information
        moves.append(solve(kept, np.delete(gradients, left_out, axis=0).sum(axis=0), 1e-10))
    return np.cov(np.array(moves), rowvar=False, bias=True) * (PIECES / PIECES_LEFT_OUT - 1)


def _correlated_covariance(
    fit: RobustFit, formal: Floats, time_s: Floats, correlated_sigma: float, correlation_time_s: float
) -> Floats:
    """The effect of a smooth, time-correlated error. Its size is measured on blocks of one correlation time."""
    starts = np.flatnonzero(np.diff((time_s - time_s[0]) // correlation_time_s, prepend=-1))
    weights = huber_weight(fit.residual) * fit.used
    covariance = np.zeros_like(formal)
    for k, scale in enumerate(fit.scale):
        count = np.maximum(np.add.reduceat(weights[:, k], starts), 1.0)
        pull = np.add.reduceat(weights[:, k, None] * fit.jacobian[:, k], starts)
        mean = np.add.reduceat(weights[:, k] * fit.residual[:, k], starts) / count
        # What the fit could not absorb measures the error; the expected size counts as one more such block.
        share = count / count.max()
        unabsorbed = share * (1 - np.einsum("bi,ij,bj->b", pull, formal, pull) / count)
        excess = max(share @ mean**2 - unabsorbed @ (1 / count), 0.0)
        # Dividing by two blocks fewer than that allows for how little a few of them say, as Student's t does.
        variance = ((correlated_sigma / scale) ** 2 + excess) / max(unabsorbed.sum() - 1, 1.0)
        moves = _smoothly(weights[:, k, None] * fit.jacobian[:, k], time_s, correlation_time_s) @ formal
        covariance += variance * moves.T @ moves
    return covariance


def _smoothly(pull: Floats, time_s: Floats, correlation_time_s: float) -> Floats:
    """The rows' pulls, summed for each of the unit noises that a smooth error is made of.

    Blocks with edges would not do: a spin averages a smooth error away far better than a stepped one.
    """
    busy_s = np.cumsum(np.minimum(np.diff(time_s, prepend=time_s[0]), 2 * correlation_time_s))
    knot = (busy_s * KNOTS_PER_CORRELATION_TIME // correlation_time_s).astype(int) + 2 * KNOTS_PER_CORRELATION_TIME
    by_knot = np.column_stack(
        [np.bincount(knot, column, knot[-1] + 2 * KNOTS_PER_CORRELATION_TIME) for column in pull.T]
    )
    smoothed = gaussian_filter1d(by_knot, KNOTS_PER_CORRELATION_TIME / (2 * np.sqrt(np.pi)), axis=0)
    return np.asarray(smoothed * np.sqrt(KNOTS_PER_CORRELATION_TIME))


def _larger(covariance: Floats, floor: Floats) -> Floats:
    """In axes that make both diagonal, the larger variance on each."""
    size = np.outer(np.sqrt(np.diag(floor)), np.sqrt(np.diag(floor)))
    balanced = (floor + floor.T) / 2 / size + 1e-10 * np.eye(len(size))
    ratios, axes = eigh(covariance / size, balanced)
    spread = balanced @ axes * np.sqrt(np.maximum(ratios, 1.0))
    return np.asarray(spread @ spread.T * size)
