"""The joint fit of a fast tumble, and SciPy's `least_squares` on the same models from the same start.

The peer is given our Jacobians as a sparse matrix, the right one of the starts, and the noise levels that we tuned.
"""

import time
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from analysis.estimation.fit import Fit
from analysis.estimation.initialisation import apart_rad, momentum_starts
from analysis.estimation.joint import solve
from analysis.estimation.smoother import fit_at
from analysis.rotations import right_jacobian
from tests.fast_tumble import STATED_INERTIA_KG_M2, tumble

DRIFTING, PATIENCE = ["field.error"], 12
"""The peer is stopped after this many times our time."""


def as_matrix(rows, width):
    columns = rows.columns[rows.pattern]
    places = np.repeat(np.arange(len(columns)), columns.shape[1]), columns.ravel()
    return sparse.csr_array((rows.values.ravel(), places), (len(columns), width))


def blocks(matrices):
    return sparse.bsr_array((matrices, np.arange(len(matrices)), np.arange(len(matrices) + 1))).tocsr()


def whitened(problem, estimate, tuning):
    """The residuals of the steps, the measurements and the priors, and their Jacobian in the states and constants."""
    fit = Fit(problem, estimate, problem.linearised(estimate), tuning)
    system, width = fit.linearisation.system, 1 + len(fit.z)
    nodes, size = system.defect.shape
    forced = sparse.kron(sparse.eye_array(nodes), np.eye(size, len(system.by_constants.values) // nodes))
    carried = blocks(system.transition) @ sparse.eye_array(nodes * size, k=-size)
    steps = sparse.hstack(
        [sparse.eye_array(nodes * size) - carried, -forced @ as_matrix(system.by_constants, width)[:, 1:]]
    )
    by_step = blocks(np.linalg.inv(np.linalg.cholesky(fit.process_noise())))
    node = np.repeat(np.arange(nodes), np.diff(system.first))[np.argsort(system.order)]
    places = np.repeat(np.arange(len(node)), size), (size * node[:, None] + np.arange(size)).ravel()
    by_states = sparse.csr_array((-system.sensitivity.ravel(), places), (len(node), nodes * size))
    by_row, by_prior = fit.variance**-0.5, fit.precision(tuning.prior_factors) ** 0.5
    seen = sparse.diags_array(by_row) @ sparse.hstack([by_states, as_matrix(system.residual, width)[:, 1:]])
    priors = sparse.hstack([sparse.csr_array((len(fit.z), nodes * size)), sparse.diags_array(by_prior)])
    residuals = np.r_[-by_step @ system.defect.ravel(), by_row * system.residual.values[:, 0], by_prior * fit.z]
    return residuals, sparse.vstack([by_step @ steps, seen, priors], "csr")


def race(rows=5700):
    """Our seconds, the peer's, and how far the peer's chi-squared then still was above ours."""
    observations = tumble(0, rows).observations()
    solve(tumble(0, 100).observations())  # loads the compiled code
    started = time.perf_counter()
    joint = solve(observations)
    ours_s, problem, tuning = time.perf_counter() - started, joint.dynamic.problem, joint.dynamic.fit.tuning
    found = problem.conformed(joint.dynamic.estimate, DRIFTING)
    ours = np.sum(whitened(problem, found, tuning)[0] ** 2)
    start = min(momentum_starts(joint.record, STATED_INERTIA_KG_M2), key=lambda each: apart_rad(each, found))
    start = problem.conformed(fit_at(problem, start, tuning).estimate, DRIFTING)
    states, shape, best, last = problem.linearised(start).states, (rows, 9), np.inf, {}

    def residuals(unknowns):
        nonlocal best
        if best < ours + 1 or time.perf_counter() - started > PATIENCE * ours_s:
            raise TimeoutError
        by_states = unknowns[: np.prod(shape)].reshape(shape)
        values, jacobian = whitened(
            problem, problem.moved(start, states, by_states, unknowns[by_states.size :]), tuning
        )
        chain = np.tile(np.eye(9), (rows, 1, 1))
        chain[:, :3, :3] = right_jacobian(-by_states[:, :3])
        last["jacobian"] = jacobian @ sparse.block_diag(
            [blocks(chain), sparse.diags_array(1.0 - problem.is_considered)]
        )
        best = min(best, values @ values)
        return values

    started, first = time.perf_counter(), np.zeros(np.prod(shape) + len(problem.is_considered))
    with suppress(TimeoutError):
        options = {"x_scale": "jac", "tr_solver": "lsmr", "tr_options": {"maxiter": 2000}, "ftol": None, "xtol": None}
        least_squares(residuals, first, lambda _: sparse.csr_matrix(last["jacobian"]), **options)
    return ours_s, time.perf_counter() - started, float(best - ours)
