"""The significance and hold-out tests, which decide whether a model keeps an extra term.

Extra terms nearly always improve the fitted rows, and usually worsen later ones. So a term stays only if it stands
three sigmas from zero and improves the prediction of rows that come after those fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Mask, complete
from analysis.filtering.resampling import later_loss
from analysis.filtering.robust import RobustFit
from analysis.verdict_rules import SIGNIFICANT_SIGMAS

MIN_LOGGED_SHARE = 0.5
ROWS_PER_PARAMETER = 10
MIN_OWN_SHARE = 1e-3
"""The part of a regressor's spread that earlier regressors must leave unexplained."""


@dataclass(frozen=True)
class Decision:
    """What became of a candidate. `regressor` is None for the clock offset."""

    regressor: str | None
    kept: bool
    why: str

    def __str__(self) -> str:
        term = "The clock offset" if self.regressor is None else f"The term for {self.regressor}"
        return f"{term} is {'kept' if self.kept else 'left out'}: {self.why}."


def judge_term(
    regressor: str | None, sigmas: float, fit: RobustFit, place: Mask, needed: float = SIGNIFICANT_SIGMAS
) -> Decision:
    """`sigmas` is the term's distance from zero on its best axis."""
    found = f"{sigmas:.1f} sigma from zero"
    if sigmas < needed:
        why = f"these data show no clear effect of it ({found}; a term is kept from {needed:g} sigma)"
        return Decision(regressor, False, why)
    if later_loss(fit, np.zeros_like(place)) >= later_loss(fit, place):
        why = f"it is {found}, but does not help to predict later rows, so the effect is not a steady one"
        return Decision(regressor, False, why)
    return Decision(regressor, True, f"it is {found}, and helps to predict later rows")


def usable_regressors(regressors: Mapping[str, Floats]) -> tuple[list[str], list[Decision]]:
    """The regressors that can be told from a constant and from each other, and why the others cannot."""
    usable: list[str] = []
    decisions = []
    for name, everywhere in regressors.items():
        table = np.column_stack([everywhere, *(regressors[other] for other in usable)])
        values, *others = table[complete(table)].T
        if len(values) < MIN_LOGGED_SHARE * len(everywhere):
            why = f"it is logged for only {len(values)} of the {len(everywhere)} rows"
        elif len(values) < ROWS_PER_PARAMETER * (12 + 3 * len(usable)):
            why = f"{len(values)} rows are too few for another term"
        elif np.ptp(values) == 0:
            why = "it never changes"
        elif _own_share(values, others) < MIN_OWN_SHARE:
            why = f"it only repeats what {', '.join(usable)} already show"
        else:
            usable.append(name)
            continue
        decisions.append(Decision(name, False, why))
    return usable, decisions


def ranges_of(regressors: Mapping[str, Floats]) -> dict[str, tuple[float, float]]:
    """Of those that were logged at all."""
    logged = {name: values[np.isfinite(values)] for name, values in regressors.items()}
    return {name: (float(values.min()), float(values.max())) for name, values in logged.items() if len(values)}


def _own_share(values: Floats, others: list[Floats]) -> float:
    design = np.column_stack(
        [np.ones(len(values)), *((other - other.mean()) / (other.std() or 1.0) for other in others)]
    )
    return float(np.std(values - design @ np.linalg.lstsq(design, values)[0]) / np.std(values))
