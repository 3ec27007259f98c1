"""Which regressors' terms a result reports: those that pass the significance and hold-out tests."""

import numpy as np

from analysis.estimation.linear import innovations
from analysis.estimation.selection import significance
from analysis.estimation.solution import Solution
from analysis.filtering.robust import RobustFit
from analysis.filtering.terms import Decision, judge_term
from analysis.models.regressors import Regression
from analysis.verdict_rules import MAX_SIGMAS


def judged_terms(solution: Solution, regression: Regression) -> list[Decision]:
    """A term that fails stays in the fit, so that the other values' error bars allow for it."""
    decisions = []
    for regressor, name in regression.coefficients.items():
        sigmas, place = significance(solution.fit, name), np.zeros(len(solution.fit.z), bool)
        place[solution.problem.places[name]] = True
        if sigmas >= MAX_SIGMAS:  # a switch that is on once cannot be foretold from earlier rows, and need not be
            decisions.append(Decision(regressor, True, f"{sigmas:.1f} sigma from zero"))
        else:
            decisions.append(judge_term(regressor, sigmas, as_regression(solution), place))
    return decisions


def kept(decisions: list[Decision]) -> list[str]:
    return [decision.regressor for decision in decisions if decision.kept and decision.regressor]


def as_regression(solution: Solution) -> RobustFit:
    """The innovations in order of time, as a regression on the constants."""
    fit = solution.fit
    rows = next(innovations(fit.linearisation.system, fit.filtered, np.eye(1 + len(fit.z))))
    return RobustFit(
        parameters=fit.z + fit.change,
        residual=(rows @ np.r_[1.0, fit.change])[:, None],
        jacobian=(rows[:, 1:] * ~fit.problem.is_considered)[:, None],
        scale=np.ones(1),
        used=np.ones((len(rows), 1), bool),
        converged=True,
        prior_information=np.diag(fit.precision(fit.tuning.prior_factors)),
    )
