"""Letting the data choose the noises, the unlogged steps and the logged terms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import find_peaks

from analysis.arrays import Floats, length
from analysis.dipole.constant_filter import DIPOLE
from analysis.dipole.field_error import covariance_with_field_error
from analysis.dipole.model import Model, Regression, Term, regress, settle, typical_momentum_noise
from analysis.filtering.innovations import likeliest
from analysis.filtering.regression import jump_scores
from analysis.filtering.terms import Decision, judge_term, usable_regressors
from analysis.sampling import typical_step_s

STEP_SCORE = 36.0
"""Chi-squared with three degrees of freedom passes this once in ten million tries; a day has some ten thousand."""

SUSPECT_SCORE, HIDDEN_SCORE = 14.0, 7.0
"""The second is for when the walk has grown, and may be hiding steps."""

SURE_SIGMAS = 6.0
"""A switch that is on once cannot be foretold from earlier rows. This far from zero it need not be."""

MOST_ROUNDS = 6
FIELD_ERROR_SHARE = 0.005
"""The model field can be off by this share for minutes, which looks like a step of that share of the dipole."""

HOPELESS_COST = 300.0
LEAST_ROWS_APART = 10
MOST_STEPS = 100
"""Each costs memory, and past this the dipole is better told as a walk."""


@dataclass(frozen=True, eq=False)
class Search:
    """`fullest` has every usable regressor."""

    regression: Regression
    fullest: Regression
    decisions: list[Decision]


def search(model: Model) -> Search:
    """Steps and a walk can each pass for the other, so they are chosen in turn until neither changes.

    The model's own walk is kept unless the data need a larger one.
    """
    usable, decisions = usable_regressors(model.record.regressors)
    found = settle(replace(model, terms={name: np.zeros(3) for name in usable}, torque_noise=_torque_levels(model)[5]))
    walks = _walk_levels(model)
    found = _with_noises(found, walks)
    # Steps not yet found swell the walk, which then hides them. So suspects are let in first, and tried afterwards.
    for _ in range(MOST_ROUNDS):
        before = found.model
        found = _with_suspects(found, HIDDEN_SCORE if before.walk > walks[0] else SUSPECT_SCORE)
        if found.model.steps == before.steps:
            break
        found = _with_noises(found, walks)
        if (found.model.walk, found.model.torque_noise) == (before.walk, before.torque_noise):
            break
    for _ in range(MOST_ROUNDS):
        before, found = found.model, _without_doubtful_steps(found)
        if found.model.steps == before.steps:
            break
        found = _with_noises(found, walks)
    fullest = found
    while True:
        covariance = covariance_with_field_error(found) if found.model.coefficients else found.covariance
        judged = sorted(
            (_judge(name, found, covariance) for name in found.model.coefficients), key=lambda pair: pair[0]
        )
        worst = next((decision for _, decision in judged if not decision.kept), None)
        if worst is None or worst.regressor is None:
            return Search(found, fullest, [decision for _, decision in reversed(judged)] + decisions)
        decisions.append(worst)
        found = settle(_without(found.improved, worst.regressor))


def gain_with_wheels_reversed(found: Regression, least_walk: float) -> float:
    """How far -2 log likelihood falls if the wheels turn the other way.

    In a quiet hold the wheels take up all the torque, so the wrong sign fits nearly as well, with the dipole reversed.
    """
    model = found.improved
    if not model.record.fine_wheels.any():
        return 0.0
    record = replace(model.record, fine_wheels=-model.record.fine_wheels)
    other = settle(replace(model, record=record, nuisance=0 * model.nuisance), most_rounds=3)
    if other.cost > found.cost + HOPELESS_COST:
        return found.cost - other.cost
    return found.cost - _with_noises(other, _walk_levels(replace(model, walk=least_walk))).cost


def scores(found: Regression) -> Floats:
    """For each row, how strongly the data ask for a step of the dipole just before it."""
    return jump_scores(found.done.gains._replace(innovation=found.left), DIPOLE.start)


def scores_without(found: Regression, row: int) -> Floats:
    """The same, were the step at `row` not in the model and all else as it is."""
    model = found.improved
    own = found.design[:, :, model.place(row)] @ model.terms[row]
    return jump_scores(found.done.gains._replace(innovation=found.left + own), DIPOLE.start)


def _torque_levels(model: Model) -> list[float]:
    """From a torque noise that just shows over the whole record, in N m per root Hz."""
    time_s = model.record.time_s
    just_seen = typical_momentum_noise(model) * np.sqrt(typical_step_s(time_s)) / (time_s[-1] - time_s[0])
    return [0.0, *(just_seen * 3.0 ** np.arange(1, 16))]


def _walk_levels(model: Model) -> list[float]:
    just_seen = _torque_levels(model)[1] / np.ptp(model.record.time_s) / model.record.typical_field_T
    return [model.walk, *((model.walk or just_seen) * 2.0 ** np.arange(1, 32))]


def _with_noises(found: Regression, walks: list[float]) -> Regression:
    model = found.improved

    def with_likeliest(model: Model, noise: str, levels: list[float]) -> Model:
        def at(level: float) -> Model:
            return replace(model, walk=level) if noise == "walk" else replace(model, torque_noise=level)

        # A walk is claimed only if the data show it; other torques are always there, and are given the benefit.
        return at(
            likeliest(levels, lambda level: regress(at(level)).cost, getattr(model, noise), cautious=noise != "walk")
        )

    for _ in range(2):
        model = with_likeliest(model, "walk", walks)
        before, model = model.torque_noise, with_likeliest(model, "torque_noise", _torque_levels(model))
        if model.torque_noise == before:
            break
    return settle(model)


def _with_suspects(found: Regression, least_score: float) -> Regression:
    """Let in a step at every peak of the score."""
    model, score = found.improved, _allowed(scores(found), found.model.steps)
    peaks, _ = find_peaks(score, prominence=least_score, distance=2 * LEAST_ROWS_APART)
    peaks = peaks[np.argsort(-score[peaks])][: MOST_STEPS - len(model.steps)]
    if len(peaks) == 0:
        return found
    return _refined(settle(replace(model, terms=model.terms | {int(row): np.zeros(3) for row in peaks})))


def _without_doubtful_steps(found: Regression) -> Regression:
    """Of two neighbours only the lesser goes at once, since they may be sharing one true step."""
    while found.model.steps:
        covariance = covariance_with_field_error(found)
        worth = np.array([_worth(found, row, covariance) for row in found.model.steps])
        doubtful = (worth < STEP_SCORE) & (worth == minimum_filter1d(worth, 3))
        if not doubtful.any():
            break
        found = _refined(settle(_without(found.improved, *np.array(found.model.steps)[doubtful].tolist())))
    return found


def _refined(found: Regression) -> Regression:
    """Move each step that matters to where it fits best, given the others."""
    for _ in range(4):
        model, steps = found.improved, found.model.steps
        bounds = [0, *steps, len(model.record.time_s)]
        moves: dict[int, int] = {}
        for index, row in enumerate(steps):
            if _worth(found, row, found.covariance) > SUSPECT_SCORE:
                score = _allowed(scores_without(found, row), [*(s for s in steps if s != row), *moves.values()])
                best = bounds[index] + int(score[bounds[index] : bounds[index + 2]].argmax())
                moves |= {row: best} if score[best] > score[row] + 1 else {}
        if not moves:
            break
        terms = {moves.get(term, term) if isinstance(term, int) else term: size for term, size in model.terms.items()}
        trial = regress(replace(model, terms=terms))
        if trial.cost >= found.cost:
            break
        found = trial
    return found


def _allowed(score: Floats, steps: list[int]) -> Floats:
    """Zero near the ends and near other steps, where a step could not be told from them."""
    score = np.nan_to_num(score)
    for row in (0, *steps, len(score)):
        score[max(row - LEAST_ROWS_APART, 0) : row + LEAST_ROWS_APART] = 0
    return score


def _worth(found: Regression, row: int, covariance: Floats) -> float:
    place, value = found.model.place(row), found.improved.terms[row]
    # The median, since a false suspect near an end can leave the dipole wild there.
    mimicked = (FIELD_ERROR_SHARE * np.median(length(found.done.state[:, DIPOLE]))) ** 2 * np.eye(3)
    return float(value @ np.linalg.solve(covariance[np.ix_(place, place)] + mimicked, value))


def _without(model: Model, *terms: Term) -> Model:
    return replace(model, terms={other: value for other, value in model.terms.items() if other not in terms})


def _judge(name: str, found: Regression, covariance: Floats) -> tuple[float, Decision]:
    place, fit = found.model.place(name), found.as_fit()
    sigmas = float(np.max(np.abs(fit.parameters[place]) / np.sqrt(np.diag(covariance))[place]))
    if sigmas >= SURE_SIGMAS:
        return sigmas, Decision(name, True, f"{sigmas:.1f} sigma from zero")
    return sigmas, judge_term(name, sigmas, fit, place)
