"""Letting the data choose the model: which optional terms and random walks are there, and where a state jumps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import chi2, norm

from analysis.arrays import Floats, length
from analysis.estimation.fit import Fit
from analysis.estimation.noise import NoiseTuner, declared_levels
from analysis.estimation.smoother import converge, improved
from analysis.verdict_rules import SIGNIFICANT_SIGMAS

NARROWED_PRIOR = 0.03
"""An optional term that the data do not show keeps this share of its prior, since it may be there and small."""
ABSENT_PRIOR = 1e-3
AKAIKE_COST = 2.0
"""A gyro's walk is kept once it predicts better. Dropping one that is only nearly significant leaves the last bias,
which goes up, several sigmas off."""
JUMP_SCORE = 36.0
"""Chi-squared with three degrees of freedom passes this once in ten million tries; a day has some ten thousand."""
SUSPECT_SCORE, HIDDEN_SCORE, SWOLLEN_WALK = 20.0, 7.0, 1.3
"""Jumps not yet found swell a random walk, which then hides them. The lower score holds once it is swollen."""
MIN_JUMP_SHARE = 0.03
"""Of a drifting parameter. The reference field can be off for minutes by a sixth of this, which looks like a jump."""
MIN_NODES_APART, MAX_JUMPS, MAX_ROUNDS = 10, 100, 5


def significance(fit: Fit, *names: str) -> float:
    """How far the data put these parameters from their priors' means, as the sigmas of one normal variable."""
    index = np.concatenate([np.arange(len(fit.z))[fit.problem.places[name]] for name in names])
    prior = np.concatenate(
        [[fit.tuning.prior_factors.get(n, 1.0)] * fit.problem.parameters[n].root.shape[1] for n in names]
    )
    root, z = fit.root[index] / prior[:, None], (fit.z + fit.change)[index] / prior
    variances, axes = np.linalg.eigh(root @ root.T)
    # Wald's test, in the directions where the data say more than the prior.
    seen = (variances < 0.5) & (variances > 0)
    score = np.sum((z @ axes)[seen] ** 2 / (variances * (1 - variances))[seen]) / max(map(fit.inflation, names)) ** 2
    if not seen.any():
        return 0.0
    return float(np.sqrt(score) if score > 500 else norm.isf(chi2.sf(score, seen.sum()) / 2))


def selected(fit: Fit) -> tuple[Fit, bool]:
    """From a converged fit with every term, to one with those that the data show; and whether that converged."""
    fit = plain = _without_unseen_walks(fit)
    for state in filter(fit.jump_sigma, fit.linearisation.states):
        fit = _with_jumps(fit, state)
    fit = fit if fit is plain else _without_unseen_walks(fit)
    optional = [name for name, spec in fit.problem.parameters.items() if spec.optional and spec.root.size]
    values = fit.problem.values_of(fit.z + fit.change)
    for name in [name for name in optional if length(values[name]) < fit.problem.parameters[name].min_size]:
        optional.remove(name)
        fit = fit.with_priors({**fit.tuning.prior_factors, name: ABSENT_PRIOR})
    # The least significant goes first, since two terms may be sharing one effect.
    while (
        optional
        and significance(fit, name := min(optional, key=lambda name: significance(fit, name))) < SIGNIFICANT_SIGMAS
    ):
        optional.remove(name)
        fit = fit.with_priors({**fit.tuning.prior_factors, name: NARROWED_PRIOR})
    return converge(fit.problem, improved(fit), fit.tuning)


def _without_unseen_walks(fit: Fit) -> Fit:
    for name, declared in declared_levels(fit.problem).items():
        if declared.optional and fit.tuning.levels[name] > declared.minimum:
            levels, unseen = fit.tuning.levels, {**fit.tuning.unseen_levels, name: fit.tuning.levels[name]}
            tuning = replace(fit.tuning, levels={**levels, name: declared.minimum}, unseen_levels=unseen)
            plainer = replace(fit, tuning=tuning)
            margin = AKAIKE_COST if name == "gyro.bias" else SIGNIFICANT_SIGMAS**2
            fit = plainer if plainer.cost < fit.cost + margin else fit
    return fit


def jump_scores(fit: Fit, state: str) -> Floats:
    """For each node, the fall in -2 log likelihood if this state may jump just before it."""
    place = fit.linearisation.states[state]
    pull, curvature = fit.smoothed.adjoint[:, place, 0], fit.smoothed.curvature[:, place, place]
    floor = 1e-9 * np.einsum("nii->n", curvature)[:, None, None] + fit.jump_sigma(state) ** -2 * 1e-9
    return np.asarray(np.sum(pull * np.linalg.solve(curvature + floor * np.eye(3), pull[:, :, None])[:, :, 0], axis=1))


def jump_sizes(fit: Fit, state: str) -> tuple[Floats, Floats]:
    """(jumps, 3) and their covariances."""
    place, nodes, variance = fit.linearisation.states[state], list(fit.tuning.jumps[state]), fit.jump_sigma(state) ** 2
    sizes, curvature = variance * fit.smoothed.adjoint[nodes, place], fit.smoothed.curvature[nodes, place, place]
    return sizes[:, :, 0], variance * (np.eye(3) - variance * curvature) + sizes[:, :, 1:] @ sizes[:, :, 1:].mT


def jump_chances(fit: Fit, state: str) -> dict[int, Floats]:
    """For each jump, the chance that it came just before each node, from passes without every other jump."""
    nodes, chances = fit.tuning.jumps.get(state, ()), {}
    bounds, every = [0, *nodes, len(fit.estimate.trajectory.attitude)], np.arange(len(fit.estimate.trajectory.attitude))
    for parity in range(min(len(nodes), 2)):
        scores = np.nan_to_num(jump_scores(_with(fit, state, nodes[1 - parity :: 2]), state))
        for index in range(parity, len(nodes), 2):
            is_own = (every > (bounds[index] + nodes[index]) / 2) & (every < (nodes[index] + bounds[index + 2]) / 2)
            chance = np.exp(np.where(is_own, scores - scores[is_own].max(), -np.inf) / 2)
            chances[nodes[index]] = chance / chance.sum()
    return dict(sorted(chances.items()))


def _with(fit: Fit, state: str, nodes: Iterable[int]) -> Fit:
    return replace(fit, tuning=replace(fit.tuning, jumps={**fit.tuning.jumps, state: tuple(sorted(set(nodes)))}))


def _retuned(fit: Fit, passes: int = 6) -> Fit:
    tuner = NoiseTuner()
    for _ in range(passes):
        tuning, is_settled = tuner.tuned(fit)
        if is_settled:
            break
        fit = replace(fit, tuning=tuning)
    return fit


def _with_jumps(fit: Fit, state: str) -> Fit:
    """Jumps and a random walk can each pass for the other, so suspects are let in first and tried afterwards."""
    declared, trial = declared_levels(fit.problem).get(state), fit
    for _ in range(MAX_ROUNDS):
        level = trial.tuning.levels.get(state, 0.0)
        may_hide = declared is not None and level > SWOLLEN_WALK * declared.minimum
        if not (
            suspects := _suspects(trial, state, HIDDEN_SCORE if may_hide else SUSPECT_SCORE if level else JUMP_SCORE)
        ):
            break
        trial = _retuned(_with(trial, state, (*trial.tuning.jumps.get(state, ()), *suspects)))
        if not trial.tuning.levels.get(state, 0.0) < level / SWOLLEN_WALK:
            break
    if trial is fit:
        return fit
    for _ in range(MAX_ROUNDS):
        before, trial = trial.tuning.jumps[state], _confirmed(trial, state)
        best = [int(chance.argmax()) for chance in jump_chances(trial, state).values()]
        if not best:
            return fit
        trial = _retuned(_with(trial, state, best))
        if len(trial.tuning.jumps[state]) == len(before):
            break
    return trial


def _suspects(fit: Fit, state: str, min_score: float) -> list[int]:
    scores, known = np.nan_to_num(jump_scores(fit, state)), fit.tuning.jumps.get(state, ())
    for node in (0, *known, len(scores)):
        scores[max(node - MIN_NODES_APART, 0) : node + MIN_NODES_APART] = 0
    peaks, _ = find_peaks(scores, prominence=min_score, distance=2 * MIN_NODES_APART)
    return [int(node) for node in peaks[np.argsort(-scores[peaks])][: MAX_JUMPS - len(known)]]


def _confirmed(fit: Fit, state: str) -> Fit:
    """Of two neighbours only the lesser goes at once, since they may be sharing one true jump."""
    while nodes := fit.tuning.jumps[state]:
        sizes, covariances = jump_sizes(fit, state)
        typical = np.median(length(fit.estimate.at(slice(None))[0][state])) if state in fit.problem.drifts else 0.0
        covariances = covariances + (MIN_JUMP_SHARE * typical) ** 2 / JUMP_SCORE * np.eye(3)
        scores = np.abs(np.sum(sizes * (np.linalg.pinv(covariances) @ sizes[:, :, None])[:, :, 0], axis=1))
        beside = np.minimum(np.r_[scores[1:], np.inf], np.r_[np.inf, scores[:-1]])
        if not (is_doubtful := (scores < JUMP_SCORE) & ((scores <= beside) | (scores < HIDDEN_SCORE))).any():
            break
        fit = _with(fit, state, np.array(nodes)[~is_doubtful].tolist())
    return fit
